"""The default analysis of the public studies, with their true labels and with shuffled ones."""

import numpy as np
import pytest

import awmeta

from . import real_data

pytestmark = [
    pytest.mark.usefixtures("public_data"),
    pytest.mark.filterwarnings("ignore::awmeta.DataWarning"),
]


@pytest.fixture(scope="module")
def analyses(public_data):
    return real_data.public_analyses(public_data)


@pytest.mark.parametrize("name", ["prostate", "glioma", "mouse", "colorectal", "three classes"])
def test_the_genes_that_replicate_are_found(analyses, name):
    studies, arguments = analyses[name]
    result = awmeta.aw_meta(studies, **arguments)
    n_replicating, share = real_data.recall(result, studies, arguments)
    assert n_replicating > 200 and share >= 0.9
    assert awmeta.check(studies, **arguments).findings.equals(result.findings)
    if name == "prostate":
        assert result.table.loc[["AMACR", "HPN"], "rank"].max() <= 10


def test_the_colon_samples_without_epithelium_are_named(analyses):
    findings = awmeta.check(analyses["colorectal"][0], "condition").findings
    assert findings["kind"].tolist() == ["wrong_tissue"] * 2
    assert findings["samples"].tolist() == [["GSM4053410"], ["GSM2367967"]]


@pytest.mark.parametrize("name", ["prostate", "glioma", "colorectal", "mouse"])
def test_studies_without_a_shared_patient_are_estimated_to_be_independent(analyses, name):
    studies, arguments = analyses[name]
    correlation = awmeta.aw_meta(studies, **arguments, correlation="auto").params[
        "null_correlation"
    ]
    assert max(abs(r) for a, row in correlation.items() for b, r in row.items() if a != b) < 0.15


@pytest.mark.parametrize(
    ("design", "test"),
    [("survival", "auto"), ("trait", "auto"), ("survival", "logrank"), ("trait", "pearson_r")],
)
def test_shuffled_outcomes_seldom_give_a_gene(design, test):
    n_calling = 0
    for seed in range(8):
        studies, arguments = real_data.shuffled_lung(design, seed)
        result = awmeta.aw_meta(studies, **arguments, test=test, n_perms=40, checks=False)
        n_calling += len(result.significant()) > 0
    assert n_calling <= 1


def test_null_pvalues_hold_in_quiet_and_in_noisy_genes():
    shares = []
    for seed in range(8):
        studies = real_data.shuffled_groups("lung", seed)
        shares.append(real_data.rejections_by_spread(awmeta.aw_meta(studies, "condition"), studies))
    at_5_percent = np.mean(shares, axis=0)[:, 0]
    assert (at_5_percent > 0.025).all() and (at_5_percent < 0.075).all()
