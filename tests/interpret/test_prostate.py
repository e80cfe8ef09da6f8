"""Every tool on real studies, whose gene lists differ."""

import pytest

import awmeta


@pytest.fixture(scope="module")
def prostate(public_data):
    studies = awmeta.datasets.prostate()
    return awmeta.aw_meta(studies, "condition", test="moderated_t"), studies


def test_amacr_is_stable_robust_and_up_everywhere(prostate):
    assert awmeta.weight_variability(*prostate, n_boot=10).loc["AMACR"].median() == 0
    assert awmeta.leave_one_out(*prostate).loc["AMACR", "robust"]
    assert awmeta.modules(*prostate, n_boot=10).loc["AMACR", "module_pattern"].count("U") >= 3


def test_the_weak_study_agrees_least(prostate):
    pairs = awmeta.integrative_correlation(*prostate).pairs
    assert pairs.sum().idxmin() == "study7"


def test_muscle_genes_fall_in_tumours(prostate, public_data):
    table = awmeta.enrich(
        prostate[0], public_data / "gene_sets/ReactomePathways.gmt", by="direction"
    ).set_index(["category", "gene_set"])
    assert table.loc[("down", "Smooth Muscle Contraction"), "padj"] < 0.01
