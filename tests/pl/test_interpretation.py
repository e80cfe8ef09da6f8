import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import awmeta
from awmeta import InputError, pl
from awmeta.pl._style import DOWN, UP

from . import cases
from .drawn import faults, ticks, words


def test_modules_show_the_patterns_or_the_expression_of_their_genes():
    result, studies = cases.plain()
    table = awmeta.modules(result, studies, n_boot=20, min_size=5)
    members = table[table["module"].between(1, 3)].sort_values(["module", "pattern"])
    ax = pl.modules(result, table, n_modules=3)
    cells = np.array([[to_hex(colour) for colour in row] for row in ax.images[0].get_array()])
    drawn = ["".join(row) for row in np.select([cells == UP, cells == DOWN], ["U", "D"], ".")]
    assert drawn == list(members["pattern"])
    first = members[members["module"] == 1]
    label = ticks(ax.yaxis)[len(first) / 2]
    assert label.split() == ["1:", first["module_pattern"].iloc[0], str(len(first))]
    with_samples = pl.modules(result, table, studies, n_modules=3)
    assert with_samples.images[0].get_array().shape == (len(members), 12)
    assert faults(ax) == faults(with_samples) == []


def test_leave_one_out_counts_what_becomes_of_the_genes():
    table = pd.DataFrame(
        {
            "qvalue": [0.01, 0.01, 0.01, 0.5],
            "without_a": [0.01, 0.2, np.nan, 0.01],
            "without_b": [0.01, 0.01, 0.2, 0.5],
            "n_lost": [0, 1, 2, 0],
        }
    )
    ax = pl.leave_one_out(table)
    drawn = {bars.get_label(): list(bars.datavalues) for bars in ax.containers}
    assert drawn == {"kept": [1, 2], "lost": [1, 1], "no longer tested": [1, 0], "gained": [1, 0]}
    assert ticks(ax.yaxis) == {0: "a", 1: "b"}
    assert "2 of 3 kept" in words(ax)


def test_leave_one_out_takes_the_table_s_own_threshold():
    result, studies = cases.long_names()
    ax = pl.leave_one_out(awmeta.leave_one_out(result, studies, fdr=0.01))
    assert ax.get_xlabel() == "Genes at 1% FDR"
    assert faults(ax) == []


def test_correlation_writes_each_pair_under_its_studies():
    found = awmeta.integrative_correlation(cases.plain()[1])
    ax = pl.correlation(found)
    rows, columns = ticks(ax.yaxis), ticks(ax.xaxis)
    assert len(ax.texts) == 3
    for text in ax.texts:
        x, y = text.get_position()
        assert text.get_text() == f"{found.pairs.loc[rows[y], columns[x]]:.2f}"


@pytest.mark.parametrize("case", [cases.long_names, cases.thirty_studies])
def test_correlation_labels_fit(case):
    pairs = case()[0].study_effects.corr()
    ax = pl.correlation(pairs)
    assert faults(ax) == []
    assert len(ax.get_xticklabels()) == len(ax.get_yticklabels()) == len(pairs) - 1


def test_enrichment_has_a_dot_for_each_significant_pair_of_the_best_sets():
    table = cases.enrichment_table()
    ax = pl.enrichment(table, fdr=1e-4, n_sets=1)
    sets, categories = ticks(ax.yaxis), ticks(ax.xaxis)
    assert set(sets.values()) == {"set 0", "set 1", "set 2"}
    expected = table[table["gene_set"].isin(sets.values()) & (table["padj"] <= 1e-4)]
    dots = ax.collections[0]
    pairs = [(categories[x], sets[y]) for x, y in dots.get_offsets()]
    assert len(pairs) == len(expected)
    rows = expected.set_index(["category", "gene_set"]).loc[pairs]
    np.testing.assert_allclose(dots.get_array(), -np.log10(rows["padj"]))
    np.testing.assert_allclose(dots.get_sizes() / rows["n_overlap"], 150 / 40)
    assert faults(ax) == []
    assert words(pl.enrichment(table.assign(padj=1))) == ["No gene set is significant at 5% FDR"]


@pytest.mark.parametrize("figure", [pl.leave_one_out, pl.correlation, pl.enrichment, pl.power])
def test_a_result_is_not_the_table_that_these_need(figure):
    with pytest.raises(InputError, match="This figure needs"):
        figure(cases.plain()[0])
