"""Whole `aw_meta` calls beside MetaDE, the literal NumPy version, and bare histogram counting."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import best_time, r_finds
from scipy import stats

import awmeta

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.reference.permutation_aw import Literal

METADE = """
suppressMessages(library(MetaDE))
files <- sort(list.files(commandArgs(TRUE)[1], "^study", full.names = TRUE))
studies <- lapply(files, function(file) {
  list(x = as.matrix(read.csv(file, row.names = 1)), y = rep(0:1, each = 10))
})
set.seed(1)
seconds <- system.time(capture.output(fit <- MetaDE.rawdata(
  studies, ind.method = rep("modt", length(studies)), meta.method = "AW", nperm = 100
)))[["elapsed"]]
found <- fit$meta.analysis
write.csv(data.frame(p = c(found$pval), fdr = c(found$FDR)), commandArgs(TRUE)[2])
cat(seconds)
"""


def run_metade(studies):
    with tempfile.TemporaryDirectory() as folder:
        for name, study in studies.items():
            study.to_df().T.to_csv(Path(folder, f"{name}.csv"))
        output = Path(folder, "result.csv")
        command = ["Rscript", "-e", METADE.strip(), folder, str(output)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return float(printed.split()[-1]), pd.read_csv(output)


def against_metade(n_genes, n_studies):
    studies = awmeta.simulate(n_genes, n_studies, 10)
    seconds = best_time(
        lambda: awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=100), repeats=30
    )
    title = f"{n_genes:,} genes x {n_studies} studies, 100 permutations: {seconds * 1e3:.0f} ms"
    if not r_finds("MetaDE"):
        print(f"{title}. R does not find MetaDE, so there is no comparison with it.")
        return
    peer_seconds, peer = run_metade(studies)
    table = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=100).table
    ours, theirs = table["padj"].to_numpy() <= 0.05, peer["fdr"].to_numpy() <= 0.05
    correlation = stats.spearmanr(table["pvalue"], peer["p"]).statistic
    print(f"{title}, {peer_seconds / seconds:,.0f} times faster than MetaDE ({peer_seconds:.1f} s)")
    print(
        f"  On their own permutations they call {ours.sum():,} and {theirs.sum():,} genes, "
        f"{(ours & theirs).sum():,} in common; rank correlation of p-values {correlation:.4f}"
    )
    if correlation < 0.98 or (ours & theirs).sum() < 0.9 * (ours | theirs).sum():
        sys.exit("The answers do not agree.")


def against_literal(n_genes=10_000, n_studies=4, n_perms=100):
    studies = awmeta.simulate(n_genes, n_studies, 10, variance_spread=0.5)
    rng = np.random.default_rng(0)
    rows = {name: np.array([rng.permutation(20) for _ in range(n_perms)]) for name in studies}

    def tuned():
        return awmeta.aw_meta(studies, "condition", test="penalized_t", permutations=rows)

    seconds = best_time(tuned, repeats=50)
    start = time.perf_counter()
    matrices, labels = [study.X for study in studies.values()], [np.repeat([0, 1], 10)] * n_studies
    expected, weights = Literal(matrices, labels, rows.values()).aw()
    literal_seconds = time.perf_counter() - start

    result = tuned()
    errors = np.quantile(np.abs(result.table["pvalue"] / expected - 1), [0.5, 0.99, 1])
    hits = (result.table["qvalue"] <= 0.05).to_numpy()
    same = (result.weights.to_numpy() == weights.T).all(axis=1)[hits].mean()
    print(
        f"{n_genes:,} genes x {n_studies} studies, the same {n_perms} permutations: "
        f"{literal_seconds / seconds:,.0f} times faster than literal code ({literal_seconds:.1f} s)"
        f"\n  p-values differ by {errors[0]:.3%} (median), {errors[1]:.2%} (99th percentile), "
        f"{errors[2]:.1%} (worst); {same:.2%} of the significant genes have equal weights"
    )
    if errors[1] > 0.01 or same < 0.98:
        sys.exit("The answers do not agree.")


def against_bincount():
    studies = awmeta.simulate(20_000, 10, 10)
    seconds = best_time(
        lambda: awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=500), repeats=2
    )
    keys = np.random.default_rng(0).integers(2**16, size=10**7)
    counting = 1023 * best_time(lambda: np.bincount(keys), repeats=20)
    print(
        f"20,000 genes x 10 studies, 500 permutations, all 1,023 subsets: {seconds:.1f} s, "
        f"{seconds / counting:.2f} of 1,023 np.bincount calls on 1e7 keys ({counting:.1f} s)"
    )


if __name__ == "__main__":
    against_metade(10_000, 4)
    against_metade(2_000, 8)
    against_literal()
    against_bincount()
