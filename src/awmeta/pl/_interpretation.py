"""Figures of what `modules`, `leave_one_out`, `integrative_correlation` and `enrich` return."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .._wording import none_significant, percent
from ..analysis.rerun import check_result
from ..errors import InputError, check_count
from ..result import MetaResult
from ._canvas import (
    ABOVE,
    CELLS,
    FONT_SIZE,
    LITTLE_TO_MUCH,
    LOW_TO_HIGH,
    canvas,
    colour_key,
    draw_empty,
    inches_from,
    label_columns,
    label_ticks,
    legend,
    marker_key,
    remove_frame,
    right_labels,
    short_labels,
    width_in_inches,
)
from ._data import Bands, check_columns, expression, gene_rows
from ._heatmap import draw_expression, label_bands
from ._style import (
    BACKGROUND,
    INK,
    MUTED,
    SYMBOLS,
    UNMEASURED,
    decimal,
    symbol_words,
    with_shared_docs,
)

#: With up to this many studies, the cells of a correlation matrix are large enough for numbers.
_MOST_STUDIES_WITH_NUMBERS = 12
#: The area of the largest dot in the enrichment figure, in square points.
_LARGEST_DOT = 150


@with_shared_docs
def modules(
    result: MetaResult,
    table: pd.DataFrame,
    studies: Any = None,
    *,
    n_modules: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """Draw each module's up/down pattern across studies or, given `studies`, its expression.

    Parameters
    ----------
    {result}
    table
        The result's modules, from `awmeta.modules`. Genes in no module are left out.
    studies
        The studies that were analysed, for a heatmap of every sample.
    n_modules
        Draw this many of the largest modules.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> ax = awmeta.pl.modules(result, awmeta.modules(result, studies, n_boot=20))
    """
    check_result(result)
    check_columns(table, ["module", "module_pattern", "pattern"], "wrong_figure_input.modules")
    most = check_count("n_modules", n_modules)
    members = table[table["module"].between(1, most)].sort_values(["module", "pattern"])
    if members.empty:
        return draw_empty(ax, "No gene belongs to a module")
    rows = gene_rows(result, members.index)
    groups = members["module"].astype(str) + ": " + members["module_pattern"].astype(str)
    if studies is not None:
        ax = draw_expression(result, expression(result, studies, rows), rows, groups, ax)
    else:
        ax = _draw_patterns(result, rows, groups, ax)
    n_found = table["module"].max()
    part = f" ({most} of {n_found} modules)" if n_found > most else ""
    ax.set_ylabel(f"Module, pattern and genes{part}")
    return ax


def _draw_patterns(
    result: MetaResult, rows: np.ndarray, groups: pd.Series, ax: Axes | None
) -> Axes:
    names = short_labels(result.studies.index)
    width = max(2.4, 0.2 * len(names)) + width_in_inches(["U" * (len(names) + 10)], "monospace")
    ax = canvas(ax, width + 1.6, 4.4 + width_in_inches(names))
    fills = {symbol: colour for symbol, (colour, _) in SYMBOLS.items()}
    fills |= {".": BACKGROUND, "?": UNMEASURED}
    bands = Bands.of(groups, n_labels=28)
    grid = np.array([list(pattern) for pattern in result.table["pattern"].iloc[rows[bands.lines]]])
    codes = pd.Index(list(fills)).get_indexer(grid.ravel()).reshape(grid.shape)
    image = to_rgba_array(list(fills.values()))[codes]
    extent = (0, len(names), len(grid), 0)
    ax.imshow(image, extent=extent, **CELLS)
    ax.vlines(np.arange(1, len(names)), 0, len(grid), color="white", linewidth=2)
    remove_frame(ax)
    ax.xaxis.tick_top()
    label_columns(ax, np.arange(len(names)) + 0.5, names)
    label_bands(ax, bands)
    keys = [
        (symbol_words(result)[symbol], Patch(facecolor=fill))
        for symbol, fill in fills.items()
        if symbol in grid
    ]
    legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@with_shared_docs
def leave_one_out(table: pd.DataFrame, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """Count the significant genes that are kept, lost and gained when each study is left out.

    Parameters
    ----------
    table
        From `awmeta.leave_one_out`.
    fdr
        Genes whose q-value is at most this are significant. By default, the FDR that `table` was
        made with.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> ax = awmeta.pl.leave_one_out(awmeta.leave_one_out(result, studies))
    """
    check_columns(table, ["qvalue", "n_lost"], "wrong_figure_input.leave_one_out")
    fdr = table.attrs.get("fdr", 0.05) if fdr is None else fdr
    row = table.attrs.get("row", "gene")
    without = table.filter(regex="^without_")
    before, after = (table["qvalue"] <= fdr).to_numpy()[:, None], (without <= fdr).to_numpy()
    if not before.any() and not after.any():
        return draw_empty(ax, none_significant(fdr, row))
    untested = without.isna().to_numpy()
    parts: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "kept": (before & after, {"color": INK}),
        "lost": (before & ~after & ~untested, {"color": MUTED}),
        "no longer tested": (before & untested, {"color": UNMEASURED}),
        "gained": (~before & after, {"color": "white", "edgecolor": INK, "linewidth": 0.6}),
    }
    names = short_labels(column.removeprefix("without_") for column in without.columns)
    ax = canvas(ax, 5.2 + width_in_inches(names), 1.1 + 0.26 * len(names))
    places, left, keys = np.arange(len(names)), np.zeros(len(names)), []
    for label, (genes, style) in parts.items():
        if (counts := genes.sum(axis=0)).any():
            keys.append((label, ax.barh(places, counts, 0.7, left, label=label, **style)[0]))
            left = left + counts
    ax.set(xlim=(0, 1.02 * left.max()), ylim=(len(names) - 0.5, -0.5))
    ax.set(xlabel=f"{row.capitalize()}s at {percent(fdr)} FDR", ylabel="Without")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    label_ticks(ax.yaxis, places, names)
    kept = [f"{count:,} of {before.sum():,} kept" for count in (before & after).sum(axis=0)]
    label_ticks(right_labels(ax), places, kept)
    legend(ax, keys, ncols=4, **ABOVE)
    return ax


@with_shared_docs
def correlation(correlations: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the integrative correlation of each pair of studies.

    Parameters
    ----------
    correlations
        The output of `awmeta.integrative_correlation`, or its studies x studies matrix ``pairs``.
    {ax_returns}
    The Axes. Values are written in the cells for up to 12 studies.

    {examples}
    >>> ax = awmeta.pl.correlation(awmeta.integrative_correlation(awmeta.simulate(n_genes=1000)))
    """
    pairs = (
        correlations
        if isinstance(correlations, pd.DataFrame)
        else getattr(correlations, "pairs", None)
    )
    if pairs is None or len(pairs) < 2 or list(pairs.index) != list(pairs.columns):
        raise InputError("wrong_figure_input.correlation")
    return draw_pairs(pairs, "Integrative correlation", ax)


def draw_pairs(pairs: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    """Draw a studies x studies matrix of correlations as a triangular heatmap."""
    names = short_labels(pairs.index)
    # The lower triangle holds each pair once.
    values = np.where(np.tri(len(names), k=-1), pairs.to_numpy(dtype=float), np.nan)[1:, :-1]
    limit = max(0.2, np.ceil(10 * np.abs(np.nan_to_num(values)).max()) / 10)
    has_numbers = len(names) <= _MOST_STUDIES_WITH_NUMBERS
    side = max(1.8, len(values) * (0.5 if has_numbers else 0.2))
    ax = canvas(ax, side + width_in_inches(names) + 1.2, side + width_in_inches(names) + 0.3)
    colours = LOW_TO_HIGH.with_extremes(bad="none")
    image = ax.imshow(values, colours, vmin=-limit, vmax=limit, **CELLS)
    remove_frame(ax)
    label_ticks(ax.yaxis, np.arange(len(values)), names[1:])
    label_columns(ax, np.arange(len(values)), names[:-1])
    if has_numbers:
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            ink = "white" if abs(value) > 0.6 * limit else INK
            ax.text(column, row, decimal(value), ha="center", va="center", size=FONT_SIZE, c=ink)
    colour_key(ax, image, label, [-limit, 0, limit], beside=True)
    return ax


@with_shared_docs
def enrichment(
    table: pd.DataFrame,
    *,
    fdr: float = 0.05,
    n_sets: int = 4,
    n_categories: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Draw the gene sets that are most enriched in each category of genes.

    A dot marks a significant enrichment. Its area shows how many of the category's genes are in the
    set, and its colour the adjusted p-value.

    Parameters
    ----------
    table
        From `awmeta.enrich`.
    fdr
        Draw the rows whose ``padj`` is at most this.
    n_sets
        Draw this many of the top sets of each category.
    n_categories
        Draw this many categories, choosing those with the strongest enrichments.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> gene_sets = {"best": result.significant().index[:40], "last": result.table.index[-40:]}
    >>> ax = awmeta.pl.enrichment(awmeta.enrich(result, gene_sets, by="direction"))
    """
    check_columns(
        table, ["category", "gene_set", "n_overlap", "pvalue", "padj"], "wrong_figure_input.enrich"
    )
    hits = table[table["padj"] <= fdr].sort_values("pvalue", kind="stable")
    if hits.empty:
        return draw_empty(ax, none_significant(fdr, "gene set"))
    categories = pd.Index(
        list(hits["category"].unique()[: check_count("n_categories", n_categories)])
    )
    best = [
        hits.loc[hits["category"] == category, "gene_set"].iloc[: check_count("n_sets", n_sets)]
        for category in categories
    ]
    sets = pd.Index(list(pd.concat(best).unique()))
    dots = hits[hits["category"].isin(categories) & hits["gene_set"].isin(sets)]

    rows, columns = short_labels(sets, 56), short_labels(categories, 32)
    width = max(0.8, 0.32 * len(columns)) + width_in_inches(rows) + 1.2
    ax = canvas(ax, width, max(2.6, 0.22 * len(rows)) + width_in_inches(columns) + 0.6)
    strength = -np.log10(np.maximum(dots["padj"].to_numpy(dtype=float), 1e-300))
    largest, top = int(dots["n_overlap"].max()), max(2.0, np.ceil(strength.max()))
    x, y = categories.get_indexer(dots["category"]), sets.get_indexer(dots["gene_set"])
    areas = _LARGEST_DOT * dots["n_overlap"] / largest
    style: dict[str, Any] = {"cmap": LITTLE_TO_MUCH, "edgecolors": INK, "linewidths": 0.5}
    points = ax.scatter(x, y, areas, strength, vmin=0, vmax=top, **style)
    ax.set(xlim=(-0.6, len(columns) - 0.4), ylim=(len(rows) - 0.4, -0.6), axisbelow=True)
    ax.grid(True, color="#ececec")
    label_ticks(ax.yaxis, np.arange(len(rows)), rows)
    label_columns(ax, np.arange(len(columns)), columns)
    if set("".join(columns)) <= set(SYMBOLS):
        ax.tick_params(axis="x", labelfontfamily="monospace")
        ax.set_xlabel("Pattern")
    colour_key(ax, points, "$-\\log_{10}$ adjusted p", [0, top], beside=True)
    keys = [
        (
            f"{n:,}",
            marker_key(INK, markersize=np.sqrt(_LARGEST_DOT * n / largest), mfc="white", mew=0.5),
        )
        for n in sorted({largest, max(1, largest // 2), max(1, largest // 5)})
    ]
    corner = {"bbox_to_anchor": (0.03, -1.5), "bbox_transform": inches_from(ax, 1, 1)}
    legend(ax, keys, loc="upper left", title="Genes", labelspacing=0.9, **corner)
    return ax
