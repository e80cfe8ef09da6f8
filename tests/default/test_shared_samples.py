"""Samples that occur in two studies count once, unasked."""

import pytest

import awmeta
from awmeta import DataWarning, InputError
from awmeta.report.methods_text import methods_paragraph

from .scenarios import NOISE, Scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")


@pytest.fixture(scope="module")
def studies():
    studies = simulate(Scenario(), 0, 1500)[0]
    return studies | {"copy": studies["s0"].copy(), "half": studies["s1"][::2].copy()}


@pytest.fixture(scope="module")
def result(studies):
    with pytest.warns(DataWarning, match="only once"):
        return awmeta.aw_meta(studies, "condition")


def test_the_people_are_counted_once(result):
    assert result.params["null_correlation"]["copy"]["s0"] > 0.99
    assert result.params["null_correlation"]["half"]["s1"] == pytest.approx(0.71, abs=0.03)
    assert "110 samples in all, from 80 subjects" in methods_paragraph(result, 0.05)


def test_a_copy_replicates_nothing(studies, result):
    distinct = {name: studies[name] for name in ("s0", "s1", "s2", "s3")}
    plain, unmended = (
        awmeta.aw_meta(given, "condition", checks=False) for given in (distinct, studies)
    )
    n_plain, n_mended, n_unmended = (
        awmeta.replicability(x)["qvalue"].le(0.05).sum() for x in (plain, result, unmended)
    )
    assert 0.8 * n_plain < n_mended <= 1.05 * n_plain < 0.9 * n_unmended


def test_a_signature_is_not_validated_on_samples_that_chose_it(studies, result):
    validation = awmeta.signature(result, studies).validation
    assert validation["n_cases"].tolist() == [0, 5, 10, 10, 0, 0]
    assert validation["auc"].isna().tolist() == [True, False, False, False, True, True]


def test_a_method_that_needs_independence_stops():
    studies = simulate(NOISE["The same controls in all studies, copied"], 0, 600)[0]
    with pytest.raises(InputError, match=r"share 10 samples.*method="):
        awmeta.aw_meta(studies, "condition", method="sum_ranks")
