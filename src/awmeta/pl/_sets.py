"""Figures of the results of `awmeta.pathways` and `awmeta.signature`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._wording import counted, none_significant, percent, stated
from ..analysis.rerun import check_of_sets
from ..errors import check_count, check_flag
from ..interpret.signatures import Signature, check_signature
from ..messages import Argument, Message
from ..numerics.ranks import roc_curve
from ..result import MetaResult
from ..result.data import representatives
from ._canvas import (
    CELLS,
    GUIDE,
    LITTLE_TO_MUCH,
    LOW_TO_HIGH,
    Panels,
    canvas,
    colour_key,
    divide,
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
from ._style import (
    INK,
    SYMBOLS,
    UNMEASURED,
    accuracy,
    accuracy_in_words,
    group_colours,
    symbol_words,
    with_shared_docs,
)

#: The -log10 p at which the colour scale ends. Permutations rarely resolve smaller p-values.
_COLOUR_LIMIT = 5


@with_shared_docs
def pathways(
    result: MetaResult,
    *,
    fdr: float = 0.05,
    n_sets: int = 25,
    grouped: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heatmap of the top gene sets in each study.

    A cell's colour shows the set's p-value and direction in that study. A marker shows that the
    method selected the study for the set.

    Parameters
    ----------
    result
        From `awmeta.pathways`.
    fdr
        Draw the sets whose q-value is at most this.
    n_sets
        Draw at most this many of the top sets.
    grouped
        Draw only one representative of each group of overlapping sets.
    {ax_returns}
    The Axes.

    {examples}
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8)
    >>> sets = {f"set{i}": studies["study1"].var_names[20 * i : 20 * i + 20] for i in range(50)}
    >>> ax = awmeta.pl.pathways(awmeta.pathways(studies, "condition", sets))
    """
    check_of_sets(result, Message("this_figure"))
    grouped = check_flag(Argument("grouped"), grouped)
    hits = representatives(result, fdr) if grouped else result.significant(fdr)
    shown = hits.head(check_count("n_sets", n_sets))
    if shown.empty:
        return draw_empty(ax, none_significant(fdr, "gene set"))
    rows, columns = short_labels(shown.index, 50), short_labels(result.studies.index)
    notes = [_note(row) for _, row in shown.iterrows()]
    width = max(1.7, 0.3 * len(columns)) + width_in_inches(rows) + width_in_inches(notes) + 0.4
    ax = canvas(ax, width, 0.22 * len(rows) + width_in_inches(columns) + 1.1)

    directional = bool(result.table["direction"].notna().any())
    strength = -np.log10(np.maximum(result.study_pvalues.loc[shown.index], 10.0**-_COLOUR_LIMIT))
    strength *= np.sign(result.study_statistics.loc[shown.index])
    if directional:
        colours, ticks = LOW_TO_HIGH, [-_COLOUR_LIMIT, 0, _COLOUR_LIMIT]
        label = "$-\\log_{10}$ p, with the sign of the change"
    else:
        colours, ticks = LITTLE_TO_MUCH.with_extremes(bad=UNMEASURED), [0, _COLOUR_LIMIT]
        label = "$-\\log_{10}$ p"
    image = ax.imshow(strength, colours, vmin=ticks[0], vmax=ticks[-1], **CELLS)
    ax.hlines(np.arange(1, len(rows)) - 0.5, -0.5, len(columns) - 0.5, color="white")
    ax.vlines(np.arange(1, len(columns)) - 0.5, -0.5, len(rows) - 0.5, color="white")
    remove_frame(ax)
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    label_columns(ax, np.arange(len(columns)), columns)
    label_ticks(ax.yaxis, np.arange(len(rows)), rows)
    label_ticks(right_labels(ax), np.arange(len(rows)), notes)
    mark_letters(ax, shown["pattern"], symbol_words(result))
    colour_key(ax, image, label, ticks)
    part = f"{len(shown):,} of " if len(shown) < len(hits) else ""
    what = counted(len(hits), "group" if grouped else "set")
    ax.set_ylabel(f"{part}{what} at {percent(fdr)} FDR" if len(shown) > 8 or part else "")
    return ax


def _note(row: pd.Series) -> str:
    similar = f", +{len(row['similar']):,} similar" if row.get("similar") else ""
    return f"{stated('q', row['qvalue'])}, {counted(row['n_genes'], 'gene')}{similar}"


def mark_letters(ax: Axes, patterns: pd.Series, words: dict[str, str]) -> None:
    grid, keys = np.array([list(pattern) for pattern in patterns]), []
    for symbol in "UDX":
        marker, meaning = SYMBOLS[symbol][1], words[symbol]
        rows, columns = np.nonzero(grid == symbol)
        if len(rows):
            ax.scatter(columns, rows, 26, "white", marker=marker, ec=INK, lw=0.6, label=meaning)
            key = marker_key(INK, marker, mfc="white", mew=0.6)
            keys.append((meaning, key))
    untested = [("not tested", Patch(facecolor=UNMEASURED))] if "?" in grid else []
    corner = {"bbox_to_anchor": (0.3, 0), "bbox_transform": inches_from(ax, 1, 0)}
    legend(ax, [*keys, *untested], loc="upper left", **corner)


@with_shared_docs
def signature(signature: Signature, *, ax: Axes | None = None) -> Panels:
    """Draw each held-out study's ROC curve, and a forest plot of the areas under the curves.

    Parameters
    ----------
    signature
        From `awmeta.signature`.
    {ax_returns}
    The Axes ``"roc"`` and ``"auc"``. A prognostic signature has only ``"concordance"``; see
    `survival` for its curves.

    {examples_with_result}
    >>> list(awmeta.pl.signature(awmeta.signature(result, studies)))
    ['roc', 'auc']
    """
    check_signature(signature, Message("this_figure"))
    table = signature.validation
    names, notes = (
        short_labels(table.index),
        [accuracy_in_words(row) for _, row in table.iterrows()],
    )
    width = (2.8 if signature.is_prognostic else 5.5) + width_in_inches(names)
    height = max(1.8 if signature.is_prognostic else 3.2, 0.8 + 0.2 * len(names))
    ax = canvas(ax, width + width_in_inches(notes), height)
    # The palette's first colour is too pale for a line, so it is skipped.
    colours = group_colours(len(table) + 1)[1:]
    if signature.is_prognostic:
        panels, measure = Panels(concordance=ax), "concordance"
    else:
        panels, measure = divide(ax, ["roc", "auc"], 2, width_ratios=[1.2, 1]), "auc"
        _draw_roc_curves(panels["roc"], signature, colours)
    forest = panels[measure]
    for place, colour in enumerate(colours):
        value, low, high = accuracy(table.iloc[place])
        if np.isfinite(value):
            forest.hlines(place, low, high, color=colour, linewidth=1.4)
            forest.plot(value, place, "s", color=colour, markersize=6)
    forest.axvline(0.5, zorder=0, **GUIDE)
    forest.set_xlim(min(0.45, table[f"{measure}_low"].min() - 0.03), 1.03)
    forest.set_ylim(len(names) - 0.4, -0.6)
    forest.set_xlabel(f"Held-out {'AUC' if measure == 'auc' else measure}, 95% interval")
    label_ticks(forest.yaxis, np.arange(len(names)), names)
    label_ticks(right_labels(forest), np.arange(len(names)), notes)
    forest.spines["left"].set_visible(False)
    forest.tick_params(axis="y", length=0)
    return panels


def _draw_roc_curves(ax: Axes, signature: Signature, colours: list[str]) -> None:
    for (name, auc), colour in zip(signature.validation["auc"].items(), colours, strict=True):
        samples = signature.held_out[signature.held_out["study"] == name].dropna(subset="score")
        if np.isfinite(auc):
            groups = (
                samples["score"][samples["is_case"] == side].to_numpy() for side in (True, False)
            )
            ax.add_line(Line2D(*roc_curve(*groups), color=colour, lw=1.4, label=name))
    ax.plot([0, 1], [0, 1], zorder=0, **GUIDE)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), box_aspect=1)
    ax.set(xlabel="1 \N{MINUS SIGN} specificity", ylabel="Sensitivity")
