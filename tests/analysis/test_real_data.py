"""Analyses of real studies. Expected counts come from a direct implementation of the paper."""

import os
import subprocess
import sys

import numpy as np
import pytest

import awmeta

pytestmark = [
    pytest.mark.usefixtures("public_data"),
    pytest.mark.filterwarnings("ignore:Small studies:awmeta.DataWarning"),
]


def test_mouse():
    studies = awmeta.datasets.mouse_metabolism()
    with pytest.warns(awmeta.DataWarning, match="'l.LCAD.3' is far from the rest"):
        results = [
            awmeta.aw_meta(
                studies, "genotype", reference="wt", test="penalized_t", n_perms=490, rng=seed
            )
            for seed in range(10)
        ]
    counts = [len(result.significant()) for result in results]
    assert np.mean(counts) == pytest.approx(875, rel=0.05)
    assert np.std(counts, ddof=1) < 0.02 * np.mean(counts)
    assert len(results[0].significant(concordant=True)) == pytest.approx(735, rel=0.05)
    assert results[0].findings["samples"].tolist() == [["l.LCAD.3"]]
    assert results[0].params["pi0"] == pytest.approx(0.50, abs=0.02)


def test_the_broken_mouse_array_hides_changes_in_the_liver():
    studies, options = awmeta.datasets.mouse_metabolism(), {"test": "moderated_t"}
    whole = awmeta.aw_meta(studies, "genotype", checks=False, **options)
    mended = awmeta.aw_meta(studies, "genotype", exclude="l.LCAD.3", **options)
    before, after = ((result.study_pvalues["liver"] <= 0.001).sum() for result in (whole, mended))
    assert after > 1.4 * before


def test_prostate_on_the_common_genes():
    studies = awmeta.datasets.prostate()
    common = sorted(set.intersection(*(set(study.var_names) for study in studies.values())))
    shared = {name: study[:, common] for name, study in studies.items()}
    result = awmeta.aw_meta(shared, "condition", test="penalized_t", n_perms=300, checks=False)
    assert len(common) == 4711
    assert len(result.significant()) == pytest.approx(2850, rel=0.05)
    assert len(result.significant(concordant=True)) == pytest.approx(2008, rel=0.05)
    # AMACR has p = 0.05 in study 7. Next to three extreme p-values, that is not selected.
    assert result.table.loc[["AMACR", "HPN"], "pattern"].tolist() == ["UU.U", "UU.U"]


def test_the_known_prostate_markers_come_first_however_few_the_permutations():
    studies = awmeta.datasets.prostate()
    many, few = (
        awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=n, checks=False).table
        for n in (1000, 50)
    )
    assert many.loc["AMACR", "rank"] <= 3 and many.loc["HPN", "rank"] <= 10
    assert ((many["rank"] <= 50) & (few["rank"] <= 50)).sum() >= 42
    signs = many["direction"].map({"up": 1, "down": -1}).astype(float).dropna()
    assert (signs == np.sign(many["selected_effect"][signs.index])).all()


def test_prostate_tests_every_gene_in_two_or_more_studies():
    studies = awmeta.datasets.prostate()
    with pytest.warns(awmeta.DataWarning, match="'study7'|'study8'"):
        result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=300)
    assert result.findings["kind"].tolist() == ["wrong_tissue", "mislabelled", "disagrees"]
    in_studies = sum(result.table.index.isin(study.var_names) for study in studies.values())
    np.testing.assert_array_equal(result.table["pvalue"].notna(), in_studies >= 2)
    # A subset of one study can reach the smallest permutation p-value. That must not make the
    # search prefer it to the three studies in which these genes change strongly.
    strong = result.weights.loc[["AMACR", "HPN"], ["study1", "study4", "study8"]]
    assert strong.eq(1).all(axis=None)


def test_the_findings_do_not_depend_on_the_processor():
    # NumPy sorts ties differently with and without SIMD instructions, and these data have ties.
    code = """
import awmeta
studies = awmeta.datasets.prostate()
print(awmeta.aw_meta(studies, "condition", test="t").findings.to_csv())
print(awmeta.check(studies, "condition").findings.to_csv())
"""
    wide = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    usual, plain = (
        subprocess.check_output([sys.executable, "-Wignore", "-c", code], env=os.environ | features)
        for features in ({}, {"NPY_DISABLE_CPU_FEATURES": wide})
    )
    assert b"disagrees" in usual
    assert usual == plain


def test_the_findings_do_not_depend_on_the_order_of_tied_genes():
    studies = awmeta.datasets.prostate()
    backwards = {name: study[:, ::-1] for name, study in studies.items()}
    given, turned = (awmeta.check(data, "condition") for data in (studies, backwards))
    np.testing.assert_allclose(given.pairs["correlation"], turned.pairs["correlation"], rtol=1e-9)
