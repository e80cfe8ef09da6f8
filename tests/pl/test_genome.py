import numpy as np
import pytest

from awmeta import pl
from awmeta.pl._data import place_labels

from . import cases
from .drawn import faults, words


def test_volcano_places_and_colours_every_tested_gene():
    result = cases.missing_genes()[0]
    table = result.table.dropna(subset="qvalue")
    kinds = table["direction"].astype(str).where(table["qvalue"] <= 0.1, "not significant")
    drawn = {p.get_label(): p.get_offsets() for p in pl.volcano(result, fdr=0.1).collections}
    assert set(drawn) == {"up", "down", "mixed", "not significant"}
    for kind, genes in table.groupby(kinds):
        expected = np.column_stack([genes["pooled_effect"], -genes["log10_pvalue_tail"]])
        np.testing.assert_allclose(drawn[kind], expected, atol=1e-12)


def test_volcano_keeps_crowded_names_apart_after_resizing():
    result = cases.plain()[0]
    ax = pl.volcano(result, n_labels=25)
    assert set(result.significant().index[:10]) <= set(words(ax))
    ax.figure.set_size_inches(4, 2.5)
    assert faults(ax) == []


def test_crowded_labels_stay_inside_and_apart_or_are_left_out():
    rng = np.random.default_rng(0)
    points, sizes = rng.uniform(0, 100, (40, 2)), rng.uniform((10, 8), (40, 9), (40, 2))
    bounds = np.array([(0, 0), (100, 100)])
    offsets = place_labels(points, sizes, bounds, others=points)
    placed = ~np.isnan(offsets[:, 0])
    assert placed[0] and 3 < placed.sum() < 40
    centres, half_sizes = (points + offsets)[placed], sizes[placed] / 2
    assert (centres - half_sizes >= 0).all() and (centres + half_sizes <= 100).all()
    overlaps = (np.abs(centres[:, None] - centres) < half_sizes[:, None] + half_sizes).all(axis=2)
    np.testing.assert_array_equal(overlaps, np.eye(placed.sum(), dtype=bool))
    assert not (np.abs(centres[:, None] - points) < half_sizes[:, None]).all(axis=2).any()


def test_a_label_moves_off_other_points_if_it_can():
    point, size, bounds = np.zeros((1, 2)), np.array([(20, 8)]), np.array([(-99, -99), (99, 99)])
    (alone,) = place_labels(point, size, bounds, others=point)
    (moved,) = place_labels(point, size, bounds, others=alone[None])
    assert alone[0] > 0 > moved[0]


def test_volcano_reaches_a_pvalue_that_underflows():
    ax = pl.volcano(cases.underflow()[0])
    assert max(p.get_offsets()[:, 1].max() for p in ax.collections) == pytest.approx(399.5, abs=0.1)


def test_volcano_draws_what_a_result_has():
    for case, label in [(cases.without_pvalues, "}$ q"), (cases.without_effects, "Selected")]:
        ax = pl.volcano(case()[0])
        assert label in ax.get_xlabel() + ax.get_ylabel()
        assert sum(len(points.get_offsets()) for points in ax.collections) == 400


def test_histograms_count_each_study_and_the_combination():
    result = cases.odd_names()[0]
    panels = pl.pvalues(result, bins=4)
    assert list(panels) == [*cases.ODD_STUDIES, "all combined"]
    columns = [*result.study_pvalues.T.to_numpy(), result.table["pvalue"].to_numpy()]
    for ax, p in zip(panels.values(), columns, strict=True):
        expected = np.bincount(np.minimum(4 * p, 3).astype(int))
        np.testing.assert_array_equal(ax.patches[0].get_data().values, expected)
        assert ax.lines[0].get_ydata()[0] == 100
