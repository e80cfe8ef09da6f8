import numpy as np
import pytest
from scipy import stats

import awmeta

#: The power in the setting of Li & Tseng's Figure 4: ten studies of 5 + 5 samples, one-sided z
#: tests, and a shift of 1.2 SD in 1, 2, 3, 5 and 10 of the studies.
FIGURE_4 = {
    "aw": [0.276, 0.528, 0.729, 0.932, 0.999],
    "fisher": [0.222, 0.486, 0.730, 0.959, 1.000],
    "minp": [0.284, 0.461, 0.595, 0.771, 0.945],
    "maxp": [0.068, 0.090, 0.121, 0.220, 0.947],
}


def test_the_setting_of_the_papers_figure_4():
    table = awmeta.power(
        10, 5, 1.2, [1, 2, 3, 5, 10], test="z", alternative="greater", n_sims=50_000
    )
    for method, rows in table.groupby("method"):
        # The expected values are themselves simulated (400,000 runs), and rounded to 0.001.
        assert (abs(rows["power"] - FIGURE_4[method]) <= 3.5 * rows["error"] + 0.0005).all()


def test_the_minimum_of_t_tests_follows_the_noncentral_t():
    (row,) = awmeta.power(3, 6, -1.5, 2, methods="minp", alpha=0.01).itertuples()
    level = 1 - 0.99 ** (1 / 3)
    critical, shifted = stats.t.isf(level / 2, 10), stats.nct(10, 1.5 * np.sqrt(3))
    missed = (shifted.cdf(critical) - shifted.cdf(-critical)) ** 2 * (1 - level)
    assert row.power == pytest.approx(1 - missed, abs=3.5 * row.error)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("effect", [-2.0, 2.0])
def test_one_small_study_has_the_power_of_its_t_test(effect, alternative):
    (row,) = awmeta.power(1, 3, effect, methods="fisher", alternative=alternative).itertuples()
    critical = stats.t.isf(0.025 if alternative == "two-sided" else 0.05, 4)
    up, down = stats.nct.sf(critical, 4, np.array([1, -1]) * effect * np.sqrt(3 / 2))
    expected = {"two-sided": up + down, "greater": up, "less": down}[alternative]
    assert row.power == pytest.approx(expected, abs=3.5 * np.sqrt(expected / 20_000))
    assert row.error == pytest.approx(stats.binom.std(20_000, row.power) / 20_000)


def test_without_an_effect_the_power_is_the_level():
    methods = ["aw", "fisher", "stouffer", "rop"]
    table = awmeta.power(4, 3, 2.0, 0, methods=methods, method_options={"r": 2})
    assert (abs(table["power"] - 0.05) < 3.5 * table["error"]).all()


def test_lists_give_every_possible_combination():
    table = awmeta.power([2, 3], [4, 8], 1.0, methods=["aw"], n_sims=2000)
    assert len(table) == (2 + 3) * 2
    by_size = table.pivot(index=["n_studies", "n_affected"], columns="n_samples", values="power")
    assert (by_size[8] > by_size[4]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_affected": 11}, "cannot exceed n_studies=10"),
        ({"n_samples": 1}, "n_samples=1"),
        ({"effect": "large"}, 'effect="large"'),
        ({"alpha": 5}, "alpha=5"),
        ({"methods": ["sum_ranks"]}, "studies from simulate"),
        ({"methods": ["bayes_pi"]}, "studies from simulate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(awmeta.InputError, match=message):
        awmeta.power(**options)
