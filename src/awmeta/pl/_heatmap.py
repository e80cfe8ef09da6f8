"""Heatmaps of expression, as in Figures 1 to 3 of Li & Tseng (2011), and of `study_calls`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.transforms import blended_transform_factory

from .._types import FloatArray, IntArray
from .._wording import counted, none_significant, percent
from ..analysis.rerun import check_result
from ..errors import InputError, check_count
from ..result import MetaResult
from ..result.data import shown_names
from ..studies.study import Study
from ._canvas import (
    CELLS,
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
    short_label,
    short_labels,
    width_in_inches,
)
from ._data import (
    MOST_NAMED_GENES,
    Z_SCORE_LIMIT,
    Bands,
    by_pattern,
    expression,
    gene_rows,
    runs,
    sample_order,
    study_widths,
    z_scores,
)
from ._style import (
    INK,
    SYMBOLS,
    UNMEASURED,
    sample_colours,
    sample_key,
    symbol_words,
    with_letter,
    with_shared_docs,
)

if TYPE_CHECKING:
    from ..interpret import StudyCalls

#: The colour of a study in which a gene was measured, but not called as changed.
_NO_CALL = "#f6f6f6"
#: In the `study_calls` figure, less probable calls are paler. The legend shows these probabilities.
_LEGEND_PROBABILITIES = (1.0, 0.5)


@with_shared_docs
def heatmap(
    result: MetaResult,
    studies: Any,
    *,
    fdr: float = 0.05,
    concordant: bool | None = True,
    n_genes: int | None = None,
    genes: Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the significant genes in every sample, grouped by the studies that support them.

    Each gene is standardized within each study. A black bar marks the studies with a letter.
    Each block of rows is labelled with its pattern, such as "UD." for up, down and neither.
    Up to 60 genes are also labelled by name. With more genes, a thin block is stretched until its
    label fits, and "." in a pattern also stands for a study that did not measure the gene.

    Parameters
    ----------
    result
        From `aw_meta`.
    {studies}
    fdr
        Draw the genes whose q-value is at most this.
    concordant
        True, as in Li & Tseng (2011), for genes whose letters agree in direction; False
        for those where they disagree; None for both. Ignored where the test has no direction.
    n_genes
        Draw only this many of the top genes.
    genes
        Draw these genes instead, significant or not.
    {ax_returns}
    The Axes, with one image per study.

    {examples_with_result}
    >>> ax = awmeta.pl.heatmap(result, studies, n_genes=40)
    """
    check_result(result)
    rows, groups, if_empty = heatmap_rows(result, fdr, concordant, n_genes, genes)
    blocks = expression(result, studies, rows)
    if not len(rows):
        return draw_empty(ax, if_empty)
    ax = draw_expression(result, blocks, rows, groups, ax)
    ax.set_ylabel("Pattern and number of genes" if len(rows) > 10 else "")
    return ax


def heatmap_rows(
    result: MetaResult,
    fdr: float,
    concordant: bool | None,
    n_genes: int | None,
    genes: Iterable[str] | None,
) -> tuple[IntArray, pd.Series, str]:
    """Return the heatmap's rows in the result, their patterns, and a message for an empty plot."""
    if result.table["direction"].isna().all():
        concordant = None
    if genes is None:
        genes = result.significant(fdr, concordant=concordant).index
    elif not len(genes := [genes] if isinstance(genes, str) else list(genes)):
        raise InputError("no_genes_to_draw")
    most = None if n_genes is None else check_count("n_genes", n_genes)
    rows, groups = by_pattern(result, gene_rows(result, genes)[:most])
    kind = {True: "concordant gene", False: "discordant gene", None: "gene"}[concordant]
    return rows, groups, none_significant(fdr, kind)


def draw_expression(
    result: MetaResult,
    blocks: list[tuple[Study, FloatArray]],
    rows: IntArray,
    groups: pd.Series,
    ax: Axes | None,
) -> Axes:
    """Draw a heatmap of the genes in `rows`. Adjacent genes with equal `groups` share a label."""
    study_names = short_labels(study.name for study, _ in blocks)
    gene_names = (
        short_labels(shown_names(result).iloc[rows]) if len(rows) <= MOST_NAMED_GENES else []
    )
    width = max(4.8, 0.3 * len(blocks))
    bands = Bands.of(groups)
    band_label_width = width_in_inches([f"{name} 1,000" for name in bands.names], "monospace")
    height = 0.16 * len(gene_names) if gene_names else 6.2
    # Long study names may be rotated by 90 degrees, and then need extra height.
    if width_in_inches(study_names) > 0.5 * width / len(blocks):
        height += width_in_inches(study_names)
    ax = canvas(ax, width + band_label_width + width_in_inches(gene_names) + 0.4, height + 1.4)
    remove_frame(ax)
    marked = with_letter(result, rows, [study.name for study, _ in blocks])
    spans = _draw_studies(ax, blocks, marked, bands.lines)
    ax.xaxis.tick_top()
    ax.tick_params(axis="x", length=0, pad=14)
    label_columns(ax, spans.mean(axis=1), study_names)
    label_bands(ax, bands)
    if gene_names:
        label_ticks(right_labels(ax), np.arange(len(rows)) + 0.5, gene_names)
    _draw_keys(ax, blocks, symbol_words(result)["X"])
    return ax


def _draw_studies(
    ax: Axes, blocks: list[tuple[Study, FloatArray]], marked: np.ndarray, lines: IntArray
) -> FloatArray:
    """Draw the studies side by side, and return the left and right edge of each."""
    widths = study_widths(blocks)
    gap = min(0.035 * widths.sum(), 0.3 * widths.mean())
    rights = np.cumsum(widths + gap)
    spans = np.column_stack([rights - widths, rights])
    above = blended_transform_factory(ax.transAxes, inches_from(ax, 0, 1))
    group_strip = ax.inset_axes((0, 0.03, 1, 0.11), transform=above)
    group_strip.set_axis_off()
    colours = sample_colours([study for study, _ in blocks])
    for i, ((study, values), (left, right)) in enumerate(zip(blocks, spans, strict=True)):
        extent = (left, right, len(lines), 0)
        scores = z_scores(study, values)[lines]
        ax.imshow(
            scores, LOW_TO_HIGH, vmin=-Z_SCORE_LIMIT, vmax=Z_SCORE_LIMIT, extent=extent, **CELLS
        )
        group_strip.imshow(
            to_rgba_array(colours[i])[None, sample_order(study)],
            extent=(left, right, 0, 1),
            **CELLS,
        )
        _bars(ax, left - 0.42 * gap, 0.26 * gap, runs(marked[lines, i]))
    ax.set(xlim=(0, rights[-1]), ylim=(len(lines), 0))
    group_strip.set_xlim(ax.get_xlim())
    return spans


def _bars(ax: Axes, left: float, width: float, spans: IntArray) -> None:
    """Draw a black vertical bar over each span of rows, to mark where a study has a letter."""
    boxes = [[(left, a), (left + width, a), (left + width, b), (left, b)] for a, b in spans]
    ax.add_collection(PolyCollection(boxes, facecolor=INK, linewidth=0))


def label_bands(ax: Axes, bands: Bands) -> None:
    """Label each block of rows (band) with its name and gene count, and separate the blocks.

    If the labels do not all fit, the largest blocks are labelled first.
    """
    order, digits = np.argsort(-bands.sizes, kind="stable"), len(f"{bands.sizes.max():,}")
    labels = [f"{bands.names[i]} {bands.sizes[i]:>{digits},}" for i in order]
    label_ticks(ax.yaxis, (bands.tops + bands.heights / 2)[order], labels)
    ax.tick_params(axis="y", length=2, labelfontfamily="monospace")
    ax.hlines(bands.tops[1:], *ax.get_xlim(), color="white", linewidth=1)


def _draw_keys(ax: Axes, blocks: list[tuple[Study, FloatArray]], marked: str) -> None:
    colour_key(ax, ax.images[0], "z-score within study", [-Z_SCORE_LIMIT, 0, Z_SCORE_LIMIT])
    groups = sample_key([study for study, _ in blocks])
    entries: list[tuple[str, Artist]] = [
        (short_label(name, 20), Patch(facecolor=colour)) for name, colour in groups.items()
    ]
    entries.append(
        (f"{marked} in the study", marker_key(INK, "|", markeredgewidth=3, markersize=8))
    )
    if any(np.isnan(values).any() for _, values in blocks):
        entries.append(("not measured", Patch(facecolor=UNMEASURED)))
    corner = {"bbox_to_anchor": (1.7, -0.03), "bbox_transform": inches_from(ax, 0, 0)}
    legend(ax, entries, loc="upper left", ncols=2, **corner)


@with_shared_docs
def study_calls(calls: "StudyCalls", *, n_patterns: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the genes that are called as changed in any study, grouped by their pattern of calls.

    The paler a cell, the lower the probability of that call.

    Parameters
    ----------
    calls
        From `awmeta.study_calls`.
    n_patterns
        Draw the genes of this many of the commonest patterns.
    {ax_returns}
    The Axes. In a row label such as "UD.", a dot means that the gene has no call in that study, or
    that the study did not measure it.

    {examples_with_result}
    >>> ax = awmeta.pl.study_calls(awmeta.study_calls(result))
    """
    # R passes the calls as a named list, which arrives here as a mapping.
    parts = calls if isinstance(calls, Mapping) else getattr(calls, "__dict__", {})
    if not {"calls", "probability", "fdr", "signed", "row"} <= parts.keys():
        raise InputError("wrong_figure_input.study_calls")
    signs, probability = (parts[name].to_numpy(dtype=float) for name in ("calls", "probability"))
    letters = np.select([signs > 0, signs < 0], ["U" if parts["signed"] else "X", "D"], ".")
    called = np.flatnonzero((letters != ".").any(axis=1))
    if not len(called):
        return draw_empty(ax, f"No call at {percent(parts['fdr'])} FDR")
    total_probability = np.where(letters == ".", 0, probability).sum(axis=1)
    patterns = pd.Series(["".join(row) for row in letters[called]], called)
    # Among genes with the same calls, group those that the same studies did not measure. Scattered
    # grey "not measured" cells could be mistaken for differences in the calls.
    sort_keys = [-total_probability[called], *np.isnan(signs[called]).T]
    patterns = _commonest(patterns, sort_keys, check_count("n_patterns", n_patterns))
    bands = Bands.of(patterns, n_labels=30)
    rows = patterns.index.to_numpy()[bands.lines]

    names = short_labels(parts["calls"].columns)
    width = max(2.4, 0.2 * len(names)) + width_in_inches(["U" * (len(names) + 7)], "monospace")
    ax = canvas(ax, width + 2.1, 4.8 + width_in_inches(names))
    image = _colours(letters[rows], probability[rows])
    ax.imshow(image, extent=(0, len(names), len(rows), 0), **CELLS)
    ax.vlines(np.arange(1, len(names)), 0, len(rows), color="white", linewidth=2)
    remove_frame(ax)
    ax.xaxis.tick_top()
    label_columns(ax, np.arange(len(names)) + 0.5, names)
    label_bands(ax, bands)
    part = "" if len(patterns) == len(called) else f"{len(patterns):,} of "
    ax.set_ylabel(
        f"{part}{counted(len(called), parts['row'])} with a call at {percent(parts['fdr'])} FDR"
    )
    _draw_key(ax, letters[rows], np.isnan(signs[rows]).any())
    return ax


def _commonest(patterns: pd.Series, keys: list[np.ndarray], n_patterns: int) -> pd.Series:
    """Keep the genes of the `n_patterns` commonest patterns, with the commonest pattern first.

    Genes with the same pattern are sorted by the arrays in `keys`. As in `np.lexsort`, the last
    array is the primary sort key.
    """
    counts = patterns.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    places = counts.index.get_indexer(patterns)
    order = np.lexsort((*keys, places))
    return patterns.iloc[order[places[order] < n_patterns]]


def _colours(letters: np.ndarray, probability: FloatArray) -> FloatArray:
    image = np.where(np.isnan(probability)[..., None], to_rgb(UNMEASURED), to_rgb(_NO_CALL))
    for letter in "UDX":
        image[letters == letter] = _shade(letter, probability[letters == letter, None])
    return image


def _shade(letter: str, probability: FloatArray | float) -> FloatArray:
    """Return the RGB colour of a call, such as "U" (up). A less probable call is paler."""
    return 1 - (0.15 + 0.85 * probability**2) * (1 - np.array(to_rgb(SYMBOLS[letter][0])))


def _draw_key(ax: Axes, letters: np.ndarray, any_unmeasured: bool) -> None:
    keys = [
        (f"{word}, probability {probability:g}", Patch(color=tuple(_shade(letter, probability))))
        for letter, word in {"U": "up", "D": "down", "X": "changed"}.items()
        if letter in letters
        for probability in _LEGEND_PROBABILITIES
    ]
    keys.append(("no call", Patch(facecolor=_NO_CALL, edgecolor=UNMEASURED)))
    if any_unmeasured:
        keys.append(("not measured", Patch(color=UNMEASURED)))
    legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1))
