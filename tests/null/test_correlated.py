"""P-values for correlated studies, compared with exact distributions and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import awmeta
from awmeta.methods import METHODS
from awmeta.methods.pvalues.base import PValueMethod
from awmeta.null.correlated import _sets_of_studies

pytestmark = pytest.mark.filterwarnings("ignore:.*have the same p-values")

ON_PVALUES = [
    name
    for name, method in METHODS.items()
    if issubclass(method, PValueMethod) and method.takes_correlation
]
UNEVEN = np.array([[1, 0.8, 0.3, 0], [0.8, 1, 0.5, 0], [0.3, 0.5, 1, -0.4], [0, 0, -0.4, 1]])


def alike(n_studies, r):
    return r + (1 - r) * np.eye(n_studies)


def combined(z, correlation, **arguments):
    log_p = np.log(2) + stats.norm.logsf(np.abs(z))
    return awmeta.combine(log_p, z, log_p=True, correlation=correlation, checks=False, **arguments)


def null_z(correlation, n_genes, seed=0):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(len(correlation)), correlation, n_genes)


def worst_excess(pvalues, levels=(0.5, 0.05, 0.01, 0.001)):
    """Return the largest error of the rejection rates, in standard errors.

    An error of 4% of the level is allowed for, because the null itself is simulated.
    """
    levels = np.array(levels)
    off = np.abs((pvalues.to_numpy()[:, None] <= levels).mean(axis=0) - levels) - 0.04 * levels
    return (off / np.sqrt(levels / len(pvalues))).max()


@pytest.mark.parametrize("correlation", [alike(2, 0.9), UNEVEN, alike(12, 0.3)], ids=len)
def test_stouffers_sum_has_its_normal_law_far_into_the_tail(correlation):
    spread = np.sqrt(correlation.sum())
    scores = np.linspace(-1, 9, 30)
    z = np.outer(scores * spread / len(correlation), np.ones(len(correlation)))
    found = combined(z, correlation, method="stouffer", alternative="greater").table
    assert_allclose(found["pvalue"], stats.norm.sf(scores), rtol=0.25)
    assert_allclose(found["pvalue"][:15], stats.norm.sf(scores[:15]), rtol=0.1)


def test_the_minimum_has_its_law_by_quadrature():
    def exact(z):
        def beyond(shared):
            single_tail = stats.norm.sf(
                (z + np.array([1, -1]) * shared * 0.5**0.5) / 0.5**0.5
            ).sum()
            return stats.norm.pdf(shared) * -np.expm1(5 * np.log1p(-min(single_tail, 1 - 1e-16)))

        return 2 * integrate.quad(beyond, 0, 15, epsabs=0)[0]

    z = np.arange(1.0, 9)
    found = combined(np.outer(z, [1, 0, 0, 0, 0]), alike(5, 0.5), method="minp").table
    off = np.abs(found["pvalue"].to_numpy() / [exact(score) for score in z] - 1)
    # The three tolerances apply down to p-values of 1e-2, 1e-11 and 1e-14.
    assert off[:3].max() < 0.03 and off[:7].max() < 0.1 and off[7] < 0.25


def test_copies_of_one_study_count_once_and_the_tail_never_ends():
    z = np.array([1.0, 3, 6, 9, 20, 40, 100])
    found = combined(np.outer(z, np.ones(3)), np.ones((3, 3))).table["log10_pvalue"]
    exact = (np.log(2) + stats.norm.logsf(z)) / np.log(10)
    assert_allclose(found[:4], exact[:4], atol=0.06)
    # These p-values lie beyond the simulation, and are extrapolated.
    assert_allclose(found[4:], exact[4:], rtol=0.03)


@pytest.mark.parametrize(
    ("method", "alternative"),
    [("aw", "concordant"), ("fisher", "less")]
    + [(name, "two-sided") for name in ON_PVALUES if not METHODS[name].discrete],
)
def test_every_method_is_uniform_under_the_correlation(method, alternative):
    arguments = {"method": method, "alternative": alternative, "sizes": [10, 20, 30, 40]}
    found = combined(null_z(UNEVEN, 20_000), UNEVEN, **arguments)
    assert worst_excess(found.table["pvalue"], (0.2, 0.05, 0.01, 0.001)) < 3.5


def test_each_count_of_votes_gets_its_own_share():
    table = combined(null_z(UNEVEN, 100_000), UNEVEN, method="vote_count").table
    for votes in (1, 2, 3):
        pvalue = table["pvalue"][table["statistic"] == votes].iloc[0]
        assert pvalue == pytest.approx((table["statistic"] >= votes).mean(), rel=0.15)


def test_a_gene_is_judged_by_the_studies_that_it_has():
    z = null_z(UNEVEN, 200)
    z[:100, 2:], z[100:, 1:3] = np.nan, np.nan
    found = combined(z, UNEVEN).table["pvalue"]
    assert_allclose(found[:100], combined(z[:100, :2], alike(2, 0.8)).table["pvalue"])
    assert_allclose(found[100:], combined(z[100:, [0, 3]], None).table["pvalue"])


def test_more_sets_of_studies_than_get_a_null_of_their_own():
    z = null_z(alike(6, 0.5), 30_000)
    z[np.random.default_rng(1).random(z.shape) < 0.4] = np.nan
    assert worst_excess(combined(z, alike(6, 0.5)).table["pvalue"].dropna()) < 3.5


def test_a_rare_set_of_studies_never_takes_a_less_dependent_ones_null():
    correlation = 0.9 ** np.abs(np.subtract.outer(range(8), range(8)))
    measured = np.random.default_rng(0).random((8, 500)) < 0.5
    sets = list(_sets_of_studies(measured, measured.any(axis=0), correlation))
    assert len(sets) < len(np.unique(measured, axis=1).T) / 2
    for studies, genes in sets:
        dependence = ((correlation**2 @ measured[:, genes]) * measured[:, genes]).sum(axis=0)
        assert (dependence <= studies @ correlation**2 @ studies + 1e-9).all()


@pytest.mark.parametrize("spread", [0.8, 1])
def test_the_estimate_ignores_changed_genes_and_a_narrow_null(spread):
    z = spread * null_z(UNEVEN, 20_000)
    z[:2000] += 5 * spread
    found = pd.DataFrame(combined(z, "auto").params["null_correlation"])
    assert_allclose(found, UNEVEN, atol=0.06)


def test_small_changes_in_most_genes_are_not_taken_for_overlap():
    biology = np.random.default_rng(1).normal(0, 1.2, (20_000, 1))
    for correlation in (np.eye(3), alike(3, 0.6)):
        z = null_z(correlation, 20_000) + biology
        found = pd.DataFrame(combined(z, "auto").params["null_correlation"])
        assert_allclose(found, correlation, atol=0.2)


def test_without_signs_the_estimate_has_the_size():
    pvalues = 2 * stats.norm.sf(np.abs(null_z(alike(3, 0.6), 20_000)))
    found = pd.DataFrame(awmeta.combine(pvalues, correlation="auto").params["null_correlation"])
    assert_allclose(found, alike(3, 0.6), atol=0.05)
