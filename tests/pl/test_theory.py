import numpy as np
import pytest
from scipy import stats

import awmeta
from awmeta import InputError, pl

from .drawn import faults


def test_power_has_a_panel_per_effect_and_a_curve_per_method():
    table = awmeta.power(4, 5, [1.2, 1.4], test="z", n_sims=200)
    panels = pl.power(table)
    assert list(panels) == [f"4 studies, effect {effect}, 5 + 5 samples" for effect in (1.2, 1.4)]
    for ax, effect in zip(panels.values(), (1.2, 1.4), strict=True):
        assert {line.get_label() for line in ax.lines} == set(table["method"])
        for line in ax.lines:
            rows = table[(table["effect"] == effect) & (table["method"] == line.get_label())]
            np.testing.assert_array_equal(line.get_xydata(), rows[["n_affected", "power"]])
    assert faults(panels) == []


def test_power_runs_along_the_column_that_varies():
    (ax,) = pl.power(awmeta.power(3, [3, 5, 8], 1.0, 2, n_sims=200)).values()
    assert ax.get_xlabel() == "Samples per group"
    assert list(ax.lines[0].get_xdata()) == [3, 5, 8]


def test_each_region_ends_where_the_method_rejects():
    panels = pl.acceptance_regions(alpha=0.05)
    assert faults(panels) == []
    edges = {name: ax.collections[1].get_paths()[0].vertices for name, ax in panels.items()}
    p = {name: 2 * stats.norm.sf(np.abs(z)) for name, z in edges.items()}
    fisher = stats.combine_pvalues(p["fisher"], axis=1).pvalue
    np.testing.assert_allclose(fisher, 0.05, rtol=0.02)
    np.testing.assert_allclose(1 - (1 - p["minp"].min(axis=1)) ** 2, 0.05, rtol=0.04)
    np.testing.assert_allclose(p["maxp"].max(axis=1) ** 2, 0.05, rtol=0.06)


def test_the_shaded_region_of_aw_holds_its_share_of_null_scores():
    ax = pl.acceptance_regions("aw", alpha=0.1)["aw"]
    scores = np.random.default_rng(0).normal(size=(20_000, 2))
    inside = ax.collections[0].get_paths()[0].contains_points(scores)
    assert inside.mean() == pytest.approx(0.9, abs=0.007)


@pytest.mark.parametrize("method", ["random_effects", "sum_ranks"])
def test_a_method_that_needs_more_has_no_region(method):
    with pytest.raises(InputError, match="needs more than a gene's p-values"):
        pl.acceptance_regions(method)
