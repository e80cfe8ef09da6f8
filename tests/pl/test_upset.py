from collections import Counter

import numpy as np
import pytest

import awmeta
from awmeta import pl

from . import cases
from .drawn import faults

MEANINGS = {"up": "U", "down": "D", "not measured": "?"}
MEANINGS |= dict.fromkeys(["changed", "selected", "significant"], "X")
MEANINGS |= dict.fromkeys(["no change shown", "not selected", "not significant"], ".")


def counts_by_pattern(panels, n_columns):
    bars = panels["counts"].patches
    grid = np.full((len(bars), n_columns), " ")
    for points in panels["patterns"].collections:
        columns, rows = points.get_offsets().T.astype(int)
        grid[rows, columns] = MEANINGS[points.get_label()]
    return {"".join(row): bar.get_width() for row, bar in zip(grid, bars, strict=True)}


@pytest.mark.parametrize("case", [cases.missing_genes, cases.without_effects])
def test_bars_count_the_patterns_beside_them(case):
    result = case()[0]
    drawn = counts_by_pattern(pl.categories(result, fdr=0.1, n_patterns=99), len(result.studies))
    assert drawn == Counter(result.table.query("qvalue <= 0.1")["pattern"])
    assert list(drawn.values()) == sorted(drawn.values(), reverse=True)


def test_genes_beyond_the_last_bar_are_counted():
    result = cases.plain()[0]
    ax = pl.categories(result, n_patterns=2)["counts"]
    rest = len(result.significant()) - sum(bar.get_width() for bar in ax.patches)
    assert f"Not shown: {rest} genes" in ax.get_xlabel()


def test_compare_counts_the_genes_of_exactly_these_methods():
    pvalues = cases.plain()[0].study_pvalues
    results = {name: awmeta.combine(pvalues, method=name) for name in ["aw", "minp", "maxp"]}
    found = np.column_stack([result.table["qvalue"] <= 0.05 for result in results.values()])
    expected = Counter("".join(np.where(row, "X", ".")) for row in found if row.any())
    panels = pl.compare(results)
    assert counts_by_pattern(panels, 3) == expected
    assert panels["patterns"].get_xticklabels()[2].get_text() == f"max p ({found[:, 2].sum()})"
    assert faults(panels) == []
