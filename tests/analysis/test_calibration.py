"""Error rates on simulated data, and the paper's own simulation."""

import numpy as np
import pytest
from scipy import stats

import awmeta
from benchmarks.paper_simulation import PAPER, simulate_row

pytestmark = pytest.mark.filterwarnings("ignore:Small studies:awmeta.DataWarning")


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less", "concordant"])
@pytest.mark.parametrize("search", ["exhaustive", "sorted"])
def test_null_pvalues_are_uniform(alternative, search):
    studies = awmeta.simulate(3000, 3, [5, 6, 8], changed={}, variance_spread=0.5, rng=3)
    results = awmeta.compare(
        studies,
        "condition",
        test="penalized_t",
        alternative=alternative,
        search=search,
        n_perms=100,
    )
    for method, result in results.items():
        assert stats.kstest(result.table["pvalue"], "uniform").pvalue > 0.001, method


def test_the_false_discovery_rate_is_held():
    shares = {}
    for seed in range(20):
        studies = awmeta.simulate(1000, 4, 6, variance_spread=0.3, rng=seed)
        changed = studies["study1"].var["changed"]
        for method, result in awmeta.compare(
            studies, "condition", test="penalized_t", n_perms=50, rng=seed
        ).items():
            hits = result.significant().index
            assert len(hits) > 50
            shares.setdefault(method, []).append((~changed[hits]).mean())
    for method, false in shares.items():
        assert np.mean(false) <= 0.05 + 2 * stats.sem(false), method


def test_missing_values_leave_the_null_valid():
    rng = np.random.default_rng(0)
    studies = awmeta.simulate(16000, 3, 5, changed={})
    for study in studies.values():
        study.X[rng.random(study.shape) < 0.3] = np.nan
    for method, result in awmeta.compare(
        studies, "condition", test="penalized_t", n_perms=40
    ).items():
        assert 0.04 < (result.table["pvalue"].dropna() <= 0.05).mean() < 0.06, method


def test_a_row_of_the_papers_table():
    setting = (200, 200, 2.0)
    for method, calls in simulate_row(*setting, n_runs=12, n_perms=100).items():
        gap = np.abs(calls.mean(axis=0) - PAPER[setting][method])
        within = gap <= 3.5 * stats.sem(calls) + 0.3
        # For Pearson's method the paper counts false calls in one direction only, so skip them.
        assert within[: 2 if method == "pearson" else 3].all(), method
