"""Genes beyond the permutation null share its smallest p-value, the "floor", and are ordered."""

import numpy as np
import pytest
from scipy import stats

import awmeta
from awmeta.null.permutation import Counted, extend_past_floor
from awmeta.numerics.tails import fit_tail

PERMUTING = [
    {"method": "aw"},
    {"method": "aw", "search": "sorted"},
    {"method": "aw", "alternative": "concordant"},
    *({"method": name} for name in ("fisher", "minp", "maxp", "pearson", "stouffer", "rop")),
    *({"method": name} for name in ("weighted_t", "random_effects", "rank_product", "min_mcc")),
    {"method": "poe"},
]


@pytest.fixture(scope="module")
def graded():
    """Forty genes rise by 2.5 to 8 SD in every study. Two studies lack every fourth gene."""
    studies = awmeta.simulate(1200, 4, 10, changed={})
    for k, (name, study) in enumerate(studies.items()):
        cases = (study.obs["condition"] != "control").to_numpy()
        study.X[cases, :40] += np.linspace(8, 2.5, 40)
        studies[name] = study[:, np.arange(1200) % 4 != 3].copy() if k < 2 else study
    return studies


@pytest.mark.parametrize("arguments", PERMUTING, ids=lambda given: "-".join(given.values()))
def test_genes_at_the_floor_share_a_bound_and_are_ordered_past_it(graded, arguments):
    result = awmeta.aw_meta(graded, "condition", null="permutation", n_perms=30, **arguments)
    table = result.table.sort_values("rank")
    floor = table[table["at_floor"]]
    assert set(floor["n_studies"]) == {2, 4}
    assert (floor["pvalue"] == table["pvalue"].min()).all()
    assert floor["log10_pvalue_tail"].is_unique
    assert table["pvalue"].is_monotonic_increasing
    assert table["log10_pvalue_tail"].is_monotonic_increasing
    assert (table["log10_pvalue_tail"] <= table["log10_pvalue"]).all()
    enough = table[table["pvalue"] > 10 * table["pvalue"].min()]
    assert (enough["log10_pvalue_tail"] == enough["log10_pvalue"]).all()
    complete = floor[floor["n_studies"] == 4]
    places = graded["study4"].var_names.get_indexer(complete.index)
    # POE scores cannot exceed 1, so its ranking does not follow the size of large shifts.
    if arguments["method"] == "poe":
        places = -complete["statistic"]
    assert stats.spearmanr(places, complete["rank"]).statistic > 0.5
    # Under these two methods, being measured in more studies is no advantage to a gene.
    if arguments["method"] not in ("minp", "min_mcc"):
        assert (floor["n_studies"].head(5) == 4).all()


def test_the_extrapolation_agrees_with_a_hundred_times_the_permutations():
    studies = awmeta.simulate(1000, 3, 12, changed={"all": 300}, effect=1.3, variance_spread=0.3)
    many, biases = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=2000).table, []
    for seed in range(6):
        few = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=20, rng=seed).table
        counted = few["at_floor"] & (many["pvalue"] > 3 * many["pvalue"].min())
        errors = (few["log10_pvalue_tail"] - many["log10_pvalue"])[counted]
        assert len(errors) > 30 and errors.abs().max() < 1
        biases.append(errors.median())
    assert abs(np.mean(biases)) < 0.3


def test_an_analytic_null_has_no_floor(graded):
    table = awmeta.aw_meta(graded, "condition", test="t").table
    assert not table["at_floor"].any()
    assert table["log10_pvalue_tail"].equals(table["log10_pvalue"])


def test_a_tiny_pool_does_not_raise_the_floor():
    log_p = np.log([1e-6, 3e-6, 1e-2, 0.5])
    counted = Counted(log_p, np.array([True, True, True, False]), np.log(1e-6))
    floor = extend_past_floor(counted, 2 * log_p)
    np.testing.assert_allclose(np.exp(floor.log_p), [3e-6, 3e-6, 1e-2, 0.5])
    assert floor.at_floor.tolist() == [True, True, False, False]


@pytest.mark.parametrize("shape", [0.0, 0.25])
def test_the_tail_is_the_generalized_pareto(shape):
    law = stats.genpareto(shape, loc=3, scale=0.5)
    tail = fit_tail(law.ppf(np.arange(20_001) / 20_001))
    values = law.isf([1e-2, 1e-6])
    np.testing.assert_allclose(tail.log_count(values), np.log([200, 0.02]), atol=0.5)


def test_a_bounded_pool_gets_a_tail_without_an_end():
    tail = fit_tail(np.linspace(0, 1, 200))
    assert np.all(np.diff(tail.log_count(np.array([1.0, 10.0, 1e6]))) < 0)
    assert fit_tail(np.ones(200)) is None
