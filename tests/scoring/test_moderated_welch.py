"""The moderated Welch t keeps its level in the far tail. test_contract.py checks its statistic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from awmeta.errors import InputError
from awmeta.scoring import make_scorer
from awmeta.scoring.welch import log_moments

from .examples import two_groups


@pytest.mark.parametrize(
    ("n_cases", "n_controls", "spread", "adjusted"),
    [(3, 3, 1, False), (4, 12, 2, False), (8, 22, 2, False), (10, 10, 1, False), (8, 22, 2, True)],
)
def test_the_level_holds_down_to_one_in_ten_thousand(n_cases, n_controls, spread, adjusted):
    """Satterthwaite's formula on the posterior df would reject 4 times too often in two cases."""
    rng, n_genes = np.random.default_rng(0), 300_000
    values = rng.normal(size=(n_controls + n_cases, n_genes)) / np.sqrt(rng.chisquare(4, n_genes))
    values[n_controls:] *= spread
    study = two_groups(values, n_controls)
    if adjusted:
        age = study.design.response[:, None] + rng.normal(size=(len(values), 1))
        study = replace(study, design=replace(study.design, covariates=age))
    p = np.exp(make_scorer("moderated_welch", study).observe().log_p["two-sided"])
    assert 0.045 < (p <= 0.05).mean() < 0.055
    assert (p <= 1e-3).mean() < 1.3e-3
    assert (p <= 1e-4).mean() < 1.6e-4


@pytest.mark.parametrize(("n_each", "n_covariates"), [(3, 1), (4, 2), (4, 3)])
def test_the_level_holds_when_covariates_leave_tiny_groups_little(n_each, n_covariates):
    rng, n_genes = np.random.default_rng(0), 30_000
    for _ in range(8):
        values = rng.normal(size=(2 * n_each, n_genes)) / np.sqrt(rng.chisquare(4, n_genes))
        study = two_groups(values, n_each)
        design = replace(study.design, covariates=rng.normal(size=(2 * n_each, n_covariates)))
        log_p = make_scorer("moderated_welch", replace(study, design=design)).observe().log_p
        p = np.exp(log_p["two-sided"])
        assert 0.035 < (p <= 0.05).mean() < 0.06 and (p <= 1e-3).mean() < 1.6e-3


def test_a_group_that_the_covariates_use_up_is_refused():
    study = two_groups(np.random.default_rng(0).normal(size=(8, 100)), 6)
    study = replace(study, design=replace(study.design, covariates=np.eye(8)[:, 7:]))
    with pytest.raises(InputError, match="covariates= leaves a group too few samples"):
        make_scorer("moderated_welch", study).observe()


def test_the_log_of_a_weighted_sum_of_squares():
    for df in (1, 2, 7, 300):
        exact = special.digamma(df / 2) - np.log(df / 2), special.polygamma(1, df / 2)
        assert_allclose(log_moments(np.full(df, 1 / df)), exact, rtol=1e-9)
    weights = np.array([0.9, 0.09, 0.01])
    logs = np.log(np.random.default_rng(0).chisquare(1, (400_000, 3)) @ weights)
    assert_allclose(log_moments(weights), [logs.mean(), logs.var()], rtol=0.01)
