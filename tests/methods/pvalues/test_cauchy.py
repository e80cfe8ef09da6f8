import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta


def test_it_is_the_formula():
    p = np.random.default_rng(0).random((500, 5)) ** 3
    p[::3, 1], p[::7, 2] = np.nan, 1.0
    t = np.nanmean(np.tan((0.5 - np.minimum(p, 0.99)) * np.pi), axis=1)
    table = awmeta.combine(p, method="cauchy").table
    assert_allclose(table["statistic"], t, rtol=1e-4)
    assert_allclose(table["pvalue"], stats.cauchy.sf(t), rtol=1e-4)


def test_the_far_tail_is_the_harmonic_mean_even_beside_a_p_value_of_1():
    log_p = [[-5000.0, 0.0, -1.0], [-90.0, -90.0, 0.0]]
    found = awmeta.combine(log_p, log_p=True, method="cauchy").table["log10_pvalue"]
    assert_allclose(found * np.log(10), [-5000 + np.log(3), -90 + np.log(1.5)], rtol=1e-12)


@pytest.mark.parametrize("r", [0, 0.5, 0.95])
def test_its_tail_holds_under_a_correlation_that_it_is_not_told(r):
    rng = np.random.default_rng(0)
    z = np.sqrt(r) * rng.normal(size=(200_000, 1)) + np.sqrt(1 - r) * rng.normal(size=(200_000, 4))
    found = awmeta.combine(2 * stats.norm.sf(np.abs(z)), method="cauchy").table["pvalue"]
    assert (found <= 0.001).mean() == pytest.approx(0.001, rel=0.25)
