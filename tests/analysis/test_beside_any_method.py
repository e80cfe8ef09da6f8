"""The features that work with every method: `fdr_by`, the pooled effect and `min_effect`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import awmeta
from awmeta import InputError, combine
from tests.methods.matrices import UNCONVERGED

POOLED = ["pooled_effect", "pooled_low", "pooled_high", "i2"]


def from_effects(effects, errors=1.0, **arguments):
    errors = np.broadcast_to(errors, np.shape(effects))
    pvalues = 2 * special.ndtr(-np.abs(effects))
    return combine(pvalues, effects, errors=errors, **arguments)


@pytest.fixture(scope="module")
def effects():
    """Effects in four studies. Half of the genes measured in all four change, and no others."""
    effects = np.random.default_rng(0).normal(size=(1500, 4))
    effects[:250] += 1.5
    effects[500:, 0] = effects[1000:, 1] = np.nan
    return effects


def test_each_stratum_gets_the_q_values_that_it_has_alone(effects):
    result = from_effects(effects, fdr_by="n_studies")
    alone = pd.concat([from_effects(part).table for part in np.split(effects, 3)])
    assert_allclose(result.table[["pvalue", "padj", "qvalue"]], alone[["pvalue", "padj", "qvalue"]])
    assert len(result.significant()) > 1.1 * len(from_effects(effects).significant())
    assert result.params["fdr_by"] == "n_studies"


def test_leave_one_out_and_the_methods_paragraph_keep_the_strata(effects, tmp_path):
    result = from_effects(effects, fdr_by="n_studies")
    rerun = from_effects(effects[:, :3], fdr_by="n_studies")
    assert_allclose(awmeta.leave_one_out(result)["without_study4"], rerun.table["qvalue"])
    result.report(tmp_path / "report.html")
    assert "apart for each number of" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings(UNCONVERGED)
def test_strata_need_p_values_and_a_known_column(effects):
    with pytest.raises(InputError, match=r"fdr_by.*n_studies"):
        from_effects(effects, fdr_by="pattern")
    short = {"method": "bayes_pi", "method_options": {"burn_in": 0, "n_sweeps": 4}}
    short["accept"] = "not_converged"
    with pytest.raises(InputError, match="fdr_by= needs p-values"):
        awmeta.aw_meta(awmeta.simulate(50), "condition", test="t", fdr_by="n_studies", **short)


def test_nothing_is_pooled_without_every_error(effects):
    assert "pooled_effect" not in combine(special.ndtr(effects), effects).table
    table = from_effects([[1.0, 2, 3], [1, 2, 3]], [[1, 1, 1], [1, 1, np.nan]]).table
    assert table[POOLED].isna().to_numpy().tolist() == [[False] * 4, [True] * 4]


def test_the_interval_allows_for_dependent_studies():
    correlation = 0.5 + 0.5 * np.eye(4)
    effects = np.random.default_rng(0).multivariate_normal(np.zeros(4), correlation, 2000)

    def coverage(**arguments):
        table = from_effects(effects, method="cauchy", **arguments).table
        return ((table["pooled_low"] < 0) & (table["pooled_high"] > 0)).mean()

    assert coverage() < 0.85
    assert coverage(correlation=correlation) == pytest.approx(0.955, abs=0.015)


def test_min_effect_keeps_large_changes_either_way():
    result = from_effects([[5.0, 5], [-6, -6], [4, 5], [9, -9]])
    assert set(result.significant(min_effect=5).index) == {"gene1", "gene2"}
    with pytest.raises(InputError, match="0 or more"):
        result.significant(min_effect=-1)
    with pytest.raises(InputError, match="needs effects"):
        combine(result.study_pvalues).significant(min_effect=1)
