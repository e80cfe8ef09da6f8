"""Figures of all genes at once: volcano and Manhattan plots, p-values and counts of genes.

The counts by pattern or by method are UpSet plots (Lex et al. 2014), turned on their side.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .._wording import counted, none_significant, percent
from ..analysis.rerun import check_result
from ..errors import InputError, check_count
from ..result import MetaResult
from ..result.data import shown_names
from ._canvas import (
    ABOVE,
    FONT_SIZE,
    GUIDE,
    Panels,
    canvas,
    divide,
    draw_empty,
    label_columns,
    label_points,
    legend,
    marker_key,
    remove_frame,
    short_labels,
    tiles,
    title,
    width_in_inches,
)
from ._data import gene_rows, histograms
from ._dots import Dots
from ._style import (
    BACKGROUND,
    INK,
    MIXED,
    MUTED,
    SYMBOLS,
    UNMEASURED,
    method_name,
    pattern_colour,
    row_name,
    symbol_words,
    with_shared_docs,
)


@with_shared_docs
def volcano(
    result: MetaResult,
    *,
    fdr: float = 0.05,
    n_labels: int = 10,
    genes: Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each gene's -log10 combined p-value against its pooled effect.

    If any p-values are smaller than the permutations can give, they are extrapolated, and their
    part of the plot is shaded. A result without p-values shows its q-values. A result without
    standard errors shows the mean effect, and one without effects the number of selected studies on
    the x axis.

    Parameters
    ----------
    {result}
    fdr
        Colour the genes whose q-value is at most this, by direction.
    n_labels
        Label this many of the top significant genes, as far as there is room.
    genes
        Label these genes instead.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> ax = awmeta.pl.volcano(result, n_labels=5)
    """
    check_result(result)
    return _draw_dots(Dots.volcano(result, fdr), result, n_labels, genes, ax, (5.2, 4.6))


@with_shared_docs
def manhattan(
    result: MetaResult,
    *,
    n_labels: int = 10,
    genes: Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each variant's -log10 combined p-value along the genome.

    The dashed line is genome-wide significance, a p-value of 5e-8.

    Parameters
    ----------
    {result}
    n_labels
        Label the best variant of this many of the significant peaks, as far as there is room.
    genes
        Label these variants instead.
    {ax_returns}
    The Axes.

    {examples}
    >>> import pandas as pd
    >>> study = pd.DataFrame({"SNP": ["rs1", "rs2"], "CHR": [1, 2], "BP": 500, "P": [1e-9, 0.5]})
    >>> result = awmeta.combine({"first": study, "second": study.assign(P=[0.01, 0.3])})
    >>> ax = awmeta.pl.manhattan(result)
    """
    check_result(result)
    if not Dots.have_places(result):
        raise InputError("no_positions_to_draw")
    return _draw_dots(Dots.manhattan(result), result, n_labels, genes, ax, (7.2, 3.4))


def _draw_dots(
    plot: Dots,
    result: MetaResult,
    n_labels: int,
    genes: Iterable[str] | None,
    ax: Axes | None,
    inches: tuple[float, float],
) -> Axes:
    named = plot.best[: check_count("n_labels", n_labels, least=0)]
    named = named if genes is None else gene_rows(result, genes)
    ax = canvas(ax, *inches)
    ax.set(xlabel=plot.x_label, ylabel=f"$-\\log_{{10}}$ {plot.evidence}")
    if plot.has_effects:
        ax.axvline(0, zorder=0, color=UNMEASURED, linewidth=0.8)
    elif plot.chromosomes:
        label_columns(ax, list(plot.chromosomes.values()), short_labels(plot.chromosomes))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if plot.threshold is not None:
        ax.axhline(plot.threshold, zorder=0, **GUIDE)
    points = np.column_stack([plot.x, plot.y])
    for depth, layer in enumerate(plot.layers):
        style: dict[str, Any] = {"label": layer.kind, "zorder": 1 - depth / 10, "rasterized": True}
        ax.scatter(plot.x[layer.genes], plot.y[layer.genes], 9, layer.colour, lw=0, **style)
    keys = [(layer.label, marker_key(layer.colour)) for layer in plot.layers if layer.label]
    legend(ax, keys, ncols=2, **ABOVE)
    ax.margins(x=0.01 if plot.chromosomes else 0.08, y=0.18)
    ax.set_ylim(bottom=0)
    if plot.floor is not None:
        ax.axhspan(plot.floor, ax.get_ylim()[1], zorder=0, color=BACKGROUND, linewidth=0)
    named = named[plot.drawn[named]]
    labels = short_labels(shown_names(result).iloc[named], 20)
    label_points(ax, points[named], labels, points[plot.drawn & (plot.kinds != "not significant")])
    return ax


@with_shared_docs
def pvalues(result: MetaResult, *, bins: int = 20, ax: Axes | None = None) -> Panels:
    """Draw a histogram of each study's p-values, and of the combined ones.

    The histogram of well-behaved p-values is flat, apart from a peak at zero. The dashed line is
    the height that the bars would have if no gene had changed.

    Parameters
    ----------
    {result}
    bins
        The number of bars.
    {ax_returns}
    The Axes by study name, then ``"combined"``. A panel with no p-values to show is left out.

    {examples}
    >>> studies = awmeta.simulate(n_genes=1000, n_studies=2)
    >>> list(awmeta.pl.pvalues(awmeta.aw_meta(studies, "condition", test="t")))
    ['study1', 'study2', 'combined']
    """
    check_result(result)
    counts = checked_histograms(result, check_count("bins", bins))
    return draw_histograms(counts, result.studies.index, row_name(result), ax)


def draw_histograms(
    counts: dict[str, np.ndarray], studies: pd.Index, row: str, ax: Axes | None
) -> Panels:
    panels = tiles(ax, list(counts), 1.7, 1.75)
    for (name, panel), label in zip(panels.items(), short_labels(counts, 20), strict=True):
        heights = counts[name]
        colour = MUTED if name in studies else INK
        panel.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, color=colour)
        panel.axhline(heights.mean(), **GUIDE).set_color(MUTED if colour == INK else INK)
        panel.set(xlim=(0, 1), xlabel="p-value")
        panel.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        panel.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel(f"{row.capitalize()}s")
        title(panel, label)
    return panels


def checked_histograms(result: MetaResult, bins: int) -> dict[str, np.ndarray]:
    """Return the p-value histograms' bin counts. Raise an error if the result has no p-values."""
    counts = histograms(result, bins)
    if not counts:
        raise InputError("no_pvalues_to_draw")
    return counts


@with_shared_docs
def categories(
    result: MetaResult, *, fdr: float = 0.05, n_patterns: int = 20, ax: Axes | None = None
) -> Panels:
    """Count the significant genes by the studies that support them, and in which direction.

    Parameters
    ----------
    {result}
    fdr
        Count the genes whose q-value is at most this.
    n_patterns
        Draw this many of the commonest patterns. The axis label says how many are left out.
    {ax_returns}
    The Axes ``"patterns"`` and ``"counts"``; only ``"counts"`` if no gene is significant.

    {examples_with_result}
    >>> list(awmeta.pl.categories(result))
    ['patterns', 'counts']
    """
    check_result(result)
    names = short_labels(result.studies.index)
    words = symbol_words(result)
    panels = _upset(result.categories(fdr), names, words, row_name(result), fdr, n_patterns, ax)
    if "patterns" in panels:
        drawn = {points.get_label() for points in panels["patterns"].collections}
        keys = [
            (words[symbol], marker_key(*style))
            for symbol, style in SYMBOLS.items()
            if words[symbol] in drawn
        ]
        if any(to_hex(bar.get_facecolor()) == MIXED for bar in panels["counts"].patches):
            keys.append(("mixed", marker_key(MIXED, "s")))
        legend(panels["counts"], keys, ncols=3, **ABOVE)
    return panels


@with_shared_docs
def compare(
    results: Mapping[str, MetaResult],
    *,
    fdr: float = 0.05,
    n_patterns: int = 20,
    ax: Axes | None = None,
) -> Panels:
    """Draw an UpSet plot of how the methods' lists of significant genes overlap.

    Parameters
    ----------
    results
        Results by name, as `compare` or `aw_meta_by` returns them.
    fdr
        Genes whose q-value is at most this are significant.
    n_patterns
        Draw this many of the largest intersections. The axis label says how many are left out.
    {ax_returns}
    The Axes ``"patterns"`` and ``"counts"``; only ``"counts"`` if no gene is significant.

    {examples}
    >>> results = awmeta.compare(awmeta.simulate(n_genes=1000), "condition", n_perms=50)
    >>> panels = awmeta.pl.compare(results)
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("wrong_figure_input.compare")
    for result in results.values():
        check_result(result)
    hits_by_method = [result.significant(fdr).index for result in results.values()]
    genes = hits_by_method[0].append(hits_by_method[1:]).unique()
    symbols = np.column_stack([np.where(genes.isin(hits), "X", ".") for hits in hits_by_method])
    counts = pd.Series(Counter(sorted("".join(row) for row in symbols)), dtype=int)
    titles = short_labels(map(method_name, results))
    names = [f"{name} ({len(hits):,})" for name, hits in zip(titles, hits_by_method, strict=True)]
    counts = counts.sort_values(ascending=False, kind="stable")
    words = {"X": "significant", ".": "not significant"}
    return _upset(counts, names, words, row_name(result), fdr, n_patterns, ax)


def _upset(
    counts: pd.Series,
    columns: Sequence[str],
    words: Mapping[str, str],
    row: str,
    fdr: float,
    n_patterns: int,
    ax: Axes | None,
) -> Panels:
    """Draw an UpSet plot: a row of markers per pattern (such as "UU.D"), and its count as a bar."""
    most = check_count("n_patterns", n_patterns)
    if counts.empty:
        return Panels(counts=draw_empty(ax, none_significant(fdr, row)))
    shown, rest = counts.iloc[:most], counts.iloc[most:]

    widths = [0.22 * len(columns) + 0.1, 3.2]
    ax = canvas(ax, sum(widths) + 0.2, 0.2 * len(shown) + max(width_in_inches(columns), 0.4) + 0.9)
    panels = divide(ax, ["patterns", "counts"], 2, width_ratios=widths, wspace=0.02)
    for panel in panels.values():
        panel.set(ylim=(len(shown) - 0.5, -0.5), yticks=[])
    _draw_patterns(panels["patterns"], list(shown.index), columns, words)
    _draw_counts(panels["counts"], shown)
    label = f"{row.capitalize()}s at {percent(fdr)} FDR"
    if len(rest):
        label += f"\nNot shown: {counted(rest.sum(), row)} in {counted(len(rest), 'other pattern')}"
    panels["counts"].set_xlabel(label)
    return panels


def _draw_patterns(
    ax: Axes, patterns: Sequence[str], columns: Sequence[str], words: Mapping[str, str]
) -> None:
    grid = np.array([list(pattern) for pattern in patterns])
    for row in range(0, len(patterns), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=BACKGROUND, linewidth=0, zorder=0)
    for symbol, (colour, marker) in SYMBOLS.items():
        rows, places = np.nonzero(grid == symbol)
        if len(rows):
            size = 14 if symbol in ".?" else 42
            ax.scatter(
                places, rows, size, colour, marker=marker, linewidths=0.8, label=words[symbol]
            )
    remove_frame(ax)
    ax.set_xlim(-0.6, len(columns) - 0.4)
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    label_columns(ax, np.arange(len(columns)), columns)


def _draw_counts(ax: Axes, counts: pd.Series) -> None:
    colours = [pattern_colour(pattern) for pattern in counts.index]
    bars = ax.barh(np.arange(len(counts)), counts.to_numpy(dtype=int), 0.7, color=colours)
    ax.bar_label(bars, [f"{count:,}" for count in counts], padding=2, size=FONT_SIZE - 1)
    ax.set_xlim(0, 1.15 * counts.max())
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
