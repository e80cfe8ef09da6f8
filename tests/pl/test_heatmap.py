import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.stats import zscore

from awmeta import InputError, pl

from . import cases
from .drawn import faults, ticks, words


def gene_names(ax):
    """Return the heatmap's gene labels from top to bottom."""
    return [label.get_text() for label in ax.child_axes[1].get_yticklabels()]


def test_cells_are_each_study_s_z_scores_with_the_reference_first():
    result, studies = cases.plain()
    ax = pl.heatmap(result, studies, n_genes=50)
    genes = gene_names(ax)
    assert set(genes) == set(result.significant(concordant=True).index[:50])
    assert [label.get_text() for label in ax.get_xticklabels()] == list(studies)
    for image, band, study in zip(
        ax.images, ax.child_axes[0].images, studies.values(), strict=True
    ):
        samples = np.argsort(study.obs["condition"].to_numpy() == "case", kind="stable")
        expected = zscore(study[samples, genes].X.astype(float), ddof=1).T
        np.testing.assert_allclose(image.get_array(), expected, atol=1e-9)
        key = dict(zip(ax.get_legend().get_texts(), ax.get_legend().legend_handles, strict=True))
        named = {to_hex(h.get_facecolor()): t.get_text() for t, h in list(key.items())[:2]}
        marked = [named[to_hex(colour)] for colour in band.get_array()[0]]
        assert marked == ["control"] * 6 + ["case"] * 6


def test_rows_are_grouped_counted_and_marked_by_pattern():
    result, studies = cases.plain()
    ax = pl.heatmap(result, studies, n_genes=55, concordant=None)
    genes = gene_names(ax)
    patterns = result.table.loc[genes, "pattern"].to_numpy(dtype=object)
    assert (patterns[1:] != patterns[:-1]).sum() == len(set(patterns)) - 1
    for place, label in ticks(ax.yaxis).items():
        pattern, count = label.split()
        assert patterns[int(place)] == pattern and int(count) == (patterns == pattern).sum()
    for bars, study in zip(ax.collections, studies, strict=False):
        ends = [path.get_extents().intervaly for path in bars.get_paths()]
        marked = [any(top < row + 0.5 < end for top, end in ends) for row in range(len(genes))]
        letters = result.table.loc[genes, "pattern"].str[result.studies.index.get_loc(study)]
        assert marked == list(letters.isin(["U", "D"]))


def test_unmeasured_genes_are_blank():
    result, studies = cases.missing_genes()
    ax = pl.heatmap(result, studies, n_genes=40)
    blank = np.column_stack([image.get_array().mask.all(axis=1) for image in ax.images])
    assert blank.any()
    np.testing.assert_array_equal(blank, result.weights.loc[gene_names(ax)].isna())


def test_chooses_discordant_or_named_genes():
    result, studies = cases.plain()
    discordant = gene_names(pl.heatmap(result, studies, concordant=False))
    assert set(result.table.loc[discordant, "direction"]) == {"mixed"}
    worst = list(result.table.sort_values("rank").index[-2:])
    ax = pl.heatmap(result, studies, genes=[gene.swapcase() for gene in worst])
    assert sorted(gene_names(ax)) == sorted(worst)


def test_a_test_without_direction_draws_every_significant_gene():
    result, studies = cases.three_classes()
    ax = pl.heatmap(result, studies)
    assert len(np.unique(ax.images[0].get_array(), axis=0)) == len(result.significant()) > 0
    assert {"normal", "early", "late"} <= set(words(ax))


@pytest.mark.parametrize("case", [cases.missing_genes, cases.thirty_studies])
def test_rare_patterns_leave_no_band_without_a_label(case):
    result, studies = case()
    ax = pl.heatmap(result, studies, fdr=0.5, concordant=None)
    assert faults(ax) == []
    counts = dict(label.rsplit(maxsplit=1) for label in ticks(ax.yaxis).values())
    hits = result.significant(0.5)
    patterns = hits["pattern"]
    assert sum(map(int, counts.values())) == len(patterns)
    pattern_counts = {
        name.strip(): int(n) for name, n in counts.items() if not name.startswith("other")
    }
    directions = hits["direction"][patterns.str.contains("[UD]")]
    labels = directions if case is cases.thirty_studies else patterns
    assert pattern_counts == {name: (labels == name).sum() for name in pattern_counts}
    assert len(pattern_counts) < patterns.nunique()


def test_labels_thin_out_in_a_small_axes():
    ax = Figure((6, 3.5), layout="constrained").subplots()
    pl.heatmap(*cases.missing_genes(), n_genes=60, ax=ax)
    assert faults(ax) == []
    assert 5 < len(gene_names(ax)) < 30


def test_needs_the_analysed_studies():
    result, studies = cases.plain()
    with pytest.raises(InputError, match="no samples to draw"):
        pl.heatmap(cases.without_effects()[0], studies)
    with pytest.raises(InputError, match="'heart'"):
        pl.heatmap(result, {name: studies[name] for name in ["liver", "brown"]})
