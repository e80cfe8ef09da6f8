import numpy as np
import pytest
from scipy import special

from awmeta import InputError, aw_null_logcdf
from awmeta.null import aw_exact, aw_many_studies
from awmeta.null.aw_statistic import best_subsets, without_each_study
from tests.reference.exact_null import log_cdf

ALL_SIZES = np.arange(1, aw_exact.MAX_STUDIES + 1)


@pytest.mark.parametrize("log_v", [-0.3, -1.03, -1.2, -2.7, -11, -650, -3000, -100000])
def test_matches_multiple_precision(log_v):
    np.testing.assert_allclose(
        aw_null_logcdf(log_v, np.arange(1, 21)), log_cdf(log_v, 20), rtol=0, atol=1e-8
    )


def test_matches_multiple_precision_where_the_recursion_cancels_most():
    np.testing.assert_allclose(
        aw_null_logcdf(-3.1, ALL_SIZES), log_cdf(-3.1, 100), rtol=0, atol=1e-8
    )


def test_two_studies_by_direct_integration():
    # V <= v if a p-value is at most v, or if both are above it and their product is at most c.
    v = np.array([0.2, 0.01, 1e-12])
    c = np.exp(-special.gammainccinv(2, v))
    expected = 2 * v - v**2 + c * np.log(c / v**2) - c + v**2
    np.testing.assert_allclose(aw_null_logcdf(np.log(v), 2), np.log(expected), atol=1e-10)


def test_above_one_over_e_it_is_the_null_of_the_minimum():
    v = np.linspace(np.exp(-1), 1, 40)[:, None]
    expected = np.log1p(-((1 - v) ** ALL_SIZES))
    np.testing.assert_allclose(aw_null_logcdf(np.log(v), ALL_SIZES), expected, rtol=0, atol=1e-8)


def test_far_out_every_subset_counts_once():
    log_ratio = aw_null_logcdf(-1e9, ALL_SIZES) + 1e9
    np.testing.assert_allclose(log_ratio, np.log(2.0**ALL_SIZES - 1), atol=1e-3)


@pytest.mark.parametrize("n_studies", [2, 3, 7, 30, 300, 1000])
def test_agrees_with_simulation(n_studies):
    n_draws = max(600_000 // n_studies, 5000)
    scores = -np.sort(-np.random.default_rng(n_studies).exponential(size=(n_draws, n_studies)))
    v = special.gammaincc(np.arange(1, n_studies + 1), scores.cumsum(axis=1)).min(axis=1)
    levels = np.array([0.002, 0.01, 0.05, 0.3, 0.6, 0.9])
    p = np.exp(aw_null_logcdf(np.log(np.quantile(v, levels)), n_studies))
    assert (np.abs(p - levels) < 4 * np.sqrt(levels * (1 - levels) / n_draws)).all()


def test_the_formula_for_many_studies_meets_the_recursion_and_bonferroni():
    log_v = -np.geomspace(0.5, 1e5, 400)
    found = aw_many_studies.log_cdf(log_v, np.full(400, 100))
    np.testing.assert_allclose(found, aw_null_logcdf(log_v, 100), rtol=0, atol=0.005)
    sizes = np.array([101, 300, 1000])
    np.testing.assert_allclose(aw_null_logcdf(-1e10, sizes) + 1e10, sizes * np.log(2), atol=0.005)
    assert (np.diff(aw_null_logcdf(-np.geomspace(1e11, 1e-3, 5000), sizes[:, None])) >= 0).all()


@pytest.mark.parametrize("n_studies", [2, 5, 150])
def test_leaving_each_study_out_equals_searching_again(n_studies):
    rng = np.random.default_rng(0)
    log_p = -rng.exponential(size=(n_studies, 200)) * rng.choice([0.2, 1, 2], 200)
    log_p[0, :50] *= 100
    log_p[:, 180:] = log_p[:, 180:].round()
    log_p[rng.random(log_p.shape) < 0.2] = np.nan
    expected = [best_subsets(np.delete(log_p, k, axis=0))[0] for k in range(n_studies)]
    np.testing.assert_allclose(without_each_study(log_p), expected, atol=1e-9)


def test_never_falls_as_v_rises():
    edges = np.append(aw_exact._edges(), 1e12)
    depths = np.interp(np.arange(0, len(edges) - 1, 0.01), np.arange(len(edges)), edges)
    log_p = aw_null_logcdf(-depths[::-1], ALL_SIZES[:, None])
    assert (np.diff(log_p) >= 0).all()
    assert (log_p[:, -1] == 0).all()


def test_the_critical_sums_are_concave_as_the_derivation_needs():
    for depth in [*np.linspace(0, 1.4, 281), *np.geomspace(1.4, 1e5, 300)]:
        sums = aw_exact.critical_sums(depth, aw_exact.MAX_STUDIES)
        assert (np.diff(sums) >= 0).all()
        assert (np.diff(sums, 2) <= 1e-13 * sums[-1]).all()


def test_other_entries_do_not_change_an_answer():
    log_v = -np.geomspace(0.01, 1e4, 50)
    np.testing.assert_array_equal(aw_null_logcdf(log_v, [[4], [100]])[0], aw_null_logcdf(log_v, 4))


def test_ends_missing_values_and_shapes():
    log_p = aw_null_logcdf([0, -np.inf, np.nan, -2, np.nan, -1e-30], [3, 3, 3, np.nan, 0, 1])
    np.testing.assert_array_equal(log_p, [0, -np.inf, np.nan, np.nan, np.nan, -1e-30])
    assert isinstance(aw_null_logcdf(-2, 3), float)
    assert aw_null_logcdf([], 3).shape == (0,)


@pytest.mark.parametrize(
    ("log_v", "n_studies", "words"),
    [
        (-1, np.inf, "whole number"),
        (-1, 0, "whole number"),
        (-1, 2.5, "whole number"),
        ([-1, -2], [2, 3, 4], "one shape"),
        (0.01, 3, "natural log"),
    ],
)
def test_refusals(log_v, n_studies, words):
    with pytest.raises(InputError, match=words):
        aw_null_logcdf(log_v, n_studies)
