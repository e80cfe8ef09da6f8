import numpy as np
import pytest

import awmeta
from awmeta import InputError, pl

from . import cases
from .drawn import ticks, words


def marks(ax):
    """Return the marker and x position of each row of a forest plot, by the row's name."""
    names = ticks(ax.yaxis)
    points = [line for line in ax.lines if len(line.get_xdata()) == 1]
    return {names[p.get_ydata()[0]]: (p.get_marker(), p.get_xdata()[0]) for p in points}


def diamond(ax):
    (shape,) = ax.patches
    return list(shape.get_xy()[:3, 0])


def test_forest_draws_each_effect_with_its_interval_and_direction():
    studies = awmeta.simulate(300, 4, 6, changed={"all": 30}, effect=4)
    gene = "gene100"
    for name, shift in ("study1", 5), ("study2", -5):
        studies[name].X[6:, studies[name].var_names.get_loc(gene)] += shift
    studies["study4"] = studies["study4"][:, 150:]
    result = awmeta.aw_meta(studies, "condition")
    table = result.table
    assert table.loc[gene, "pattern"] == "UD.?"
    ax = pl.forest(result, gene)
    effects, errors = result.study_effects.loc[gene], result.study_errors.loc[gene]
    symbols = dict(zip(effects.index, table.loc[gene, "pattern"], strict=True))
    markers = {"U": "^", "D": "v", ".": "o"}
    expected = {study: (markers[symbols[study]], x) for study, x in effects.dropna().items()}
    assert marks(ax) == expected
    assert diamond(ax) == list(table.loc[gene, ["pooled_low", "pooled_effect", "pooled_high"]])
    assert f"I² = {table.loc[gene, 'i2']:.0f}%" in ax.get_title()
    *ends, prediction = [lines.get_segments()[0][:, 0] for lines in ax.collections]
    assert list(prediction) == list(table.loc[gene, ["prediction_low", "prediction_high"]])
    limits = np.column_stack([effects - 1.96 * errors, effects + 1.96 * errors])
    np.testing.assert_allclose(ends, limits[effects.notna()])
    shown = [text.replace("\u2212", "-") for text in words(ax)]
    assert "not measured" in shown and shown.count("6 vs 6") == effects.count()
    assert shown.count("selected") == result.weights.loc[gene].sum()
    for value, (low, high) in zip(effects.dropna(), ends, strict=True):
        assert f"{value:.2f} ({low:.2f} to {high:.2f})" in shown


def test_forest_without_effects_draws_the_pvalues():
    result = cases.without_effects()[0]
    gene = result.significant().index[0]
    drawn = {study: x for study, (_, x) in marks(pl.forest(result, gene)).items()}
    assert drawn == pytest.approx(dict(-np.log10(result.study_pvalues.loc[gene])))


def test_forest_writes_a_pvalue_that_underflows():
    result = cases.underflow()[0]
    assert "combined p = 3.0e-400" in pl.forest(result, result.table.index[0]).get_title()


def test_an_unknown_gene_gets_suggestions():
    result = cases.plain()[0]
    gene = result.table.index[0]
    with pytest.raises(InputError, match=f"Similar names: '{gene}'"):
        pl.forest(result, f"{gene}x")


def test_gene_draws_every_sample_above_its_group():
    result, studies = cases.plain()
    gene = result.significant().index[0]
    for name, ax in pl.gene(result, studies, gene).items():
        x, y = ax.collections[0].get_offsets().T
        for place, label in ticks(ax.xaxis).items():
            study, (level, count) = studies[name], label.splitlines()
            assert count == "n = 6"
            values = study[study.obs["condition"] == level, gene].X.ravel()
            np.testing.assert_allclose(np.sort(y[np.round(x) == place]), np.sort(values))
            mean = ax.collections[1].get_segments()[int(place)][0, 1]
            assert mean == pytest.approx(values.mean(), rel=1e-5)


def test_gene_leaves_censored_samples_open():
    result, studies = cases.survival()
    ax = pl.gene(result, studies, result.table.index[0])["study1"]
    points, obs = ax.collections[0], studies["study1"].obs
    hollow = (points.get_facecolors() == 1).all(axis=1)
    assert sorted(points.get_offsets()[hollow, 0]) == sorted(obs["months"][~obs["died"]])
    assert ax.get_xlabel() == "months"


def test_forest_draws_the_studies_in_the_unit_of_the_pooled_effect():
    result = cases.pooled()[0]
    gene = result.table.iloc[0]
    ax = pl.forest(result, gene.name)
    assert diamond(ax) == list(gene[["ci_low", "pooled_effect", "ci_high"]])

    result = awmeta.aw_meta(cases.plain()[1], "condition", test="t", method="fixed_effects")
    gene = result.table.iloc[0]
    ax = pl.forest(result, gene.name)
    assert diamond(ax) == list(gene[["ci_low", "pooled_effect", "ci_high"]])
    assert ax.get_xlabel().startswith("Hedges' g")
    effects = np.array([x for _, x in marks(ax).values()])
    weights = np.array([np.ptp(lines.get_segments()[0][:, 0]) for lines in ax.collections]) ** -2.0
    assert effects @ weights / weights.sum() == pytest.approx(gene["pooled_effect"], rel=1e-3)
