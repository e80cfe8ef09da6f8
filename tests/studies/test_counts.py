import subprocess

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from awmeta.studies.counts import tmm_factors

from .making import LABELS, make, make_counts, prepare_one

EDGER = """
suppressMessages(library(edgeR))
for (path in commandArgs(TRUE)) {
  table <- as.matrix(read.table(path))
  counts <- table[-1, ]
  y <- DGEList(counts, group = table[1, ])
  keep <- filterByExpr(y)
  y <- calcNormFactors(y[keep, , keep.lib.sizes = FALSE])
  writeBin(as.double(calcNormFactors(counts)), paste0(path, ".factors"))
  writeBin(as.double(which(keep)), paste0(path, ".kept"))
  writeBin(as.double(voom(y)$E), paste0(path, ".values"))
}
"""


def check_against_edger(cases, rscript, folder):
    paths = [folder / f"case{number}" for number in range(len(cases))]
    for path, (counts, is_case) in zip(paths, cases, strict=True):
        np.savetxt(path, np.vstack([is_case, counts.T]), fmt="%.17g")
    (folder / "edger.R").write_text(EDGER)
    subprocess.run([rscript, folder / "edger.R", *paths], check=True)
    for path, (counts, is_case) in zip(paths, cases, strict=True):
        study = prepare_one(make(is_case, counts), scale="counts")
        assert_allclose(tmm_factors(counts), np.fromfile(f"{path}.factors"), rtol=1e-9)
        assert_array_equal(study.gene_positions + 1, np.fromfile(f"{path}.kept"))
        assert_allclose(study.values.ravel(), np.fromfile(f"{path}.values"), atol=1e-9)


def test_filter_factors_and_log_cpm_equal_edger_and_voom(rscript, tmp_path):
    cases = [(make_counts(8, 500, seed), np.arange(8) < 3) for seed in range(10)]
    cases.append((make_counts(40) * 1.37, np.arange(40) < 17))
    mostly_zeros = make_counts(6, 2000) * (np.random.default_rng(0).random((6, 2000)) < 0.15)
    mostly_zeros[:, :60] = make_counts(6, 60, seed=1)
    cases.append((mostly_zeros, np.arange(6) < 3))
    # In the two shallow samples, these genes pass the filter's cutoff in counts per million. Some
    # of them still fail its minimum total count.
    depths = np.array([0.1, 0.1, 1, 1, 1, 1])[:, None]
    shallow = np.round(make_counts(6, 500) * depths)
    shallow[:, :3] = 0
    shallow[:2, :3] = [[7, 7, 8], [7, 8, 8]]
    cases.append((shallow, np.arange(6) < 2))
    check_against_edger(cases, rscript, tmp_path)


def test_real_counts_equal_edger(rscript, public_data, tmp_path):
    path = public_data / "colorectal" / "GSE89393_raw_counts.tsv"
    counts = pd.read_csv(path, sep="\t", index_col=0).to_numpy(float).T
    check_against_edger([(counts, np.arange(10) < 5)], rscript, tmp_path)


def test_nothing_depends_on_which_samples_are_cases():
    counts = make_counts()
    first = prepare_one(make(LABELS, counts))
    second = prepare_one(make(["case", "control"] * 4, counts))
    assert_array_equal(first.values, second.values)
    assert first.metadata["n_filtered"] == 400 - first.values.shape[1] > 50


def test_a_missing_count_stays_missing():
    counts = make_counts()
    complete = prepare_one(make(values=counts.copy()))
    counts[0, complete.gene_positions[np.argsort(complete.values[0])[100]]] = np.nan
    study = prepare_one(make(values=counts))
    assert study.metadata["scale"] == "counts"
    assert np.isnan(study.values).sum() == 1
    assert_allclose(study.library_sizes, complete.library_sizes, rtol=0.02)
