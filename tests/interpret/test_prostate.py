"""Run the tools for interpreting a result on the prostate studies, whose gene lists differ."""

import pytest

import awmeta


@pytest.fixture(scope="module")
def prostate(public_data):
    studies = awmeta.datasets.prostate()
    return awmeta.aw_meta(studies, "condition", test="t", checks=False), studies


def test_amacr_is_stable_robust_and_up_everywhere(prostate):
    assert awmeta.weight_variability(*prostate, n_boot=10).loc["AMACR"].median() == 0
    assert awmeta.leave_one_out(*prostate).loc["AMACR", "robust"]
    assert awmeta.modules(*prostate, n_boot=10).loc["AMACR", "module_pattern"].count("U") >= 3


def test_the_studies_agree_on_the_genes_that_they_share(prostate):
    agreement = awmeta.integrative_correlation(*prostate)
    assert (agreement.pairs > 0.02).all(axis=None)
    assert agreement.genes["mean"].count() == prostate[0].table["qvalue"].count()


def test_matrix_genes_fall_in_tumours(prostate, public_data):
    table = awmeta.enrich(
        prostate[0], public_data / "gene_sets/ReactomePathways.gmt", by="direction"
    ).set_index(["category", "gene_set"])
    assert table.loc[("down", "Extracellular-matrix-organization"), "padj"] < 0.01
