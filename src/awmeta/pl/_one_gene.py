"""Figures of one gene across the studies: its forest plot, and its expression by sample."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._types import FloatArray
from .._wording import probability, stated
from ..analysis.rerun import check_result
from ..errors import InputError
from ..result import MetaResult
from ..result.data import POOLED, PREDICTION, full_table, shown_names
from ..result.record import Record
from ..studies.design import Design
from ._canvas import (
    FONT_SIZE,
    GUIDE,
    Panels,
    canvas,
    inches_from,
    label_columns,
    label_points,
    label_ticks,
    legend,
    marker_key,
    right_labels,
    short_label,
    short_labels,
    tiles,
    title,
    width_in_inches,
)
from ._data import expression, gene_rows, jitter
from ._forest_data import Z_95, ForestRows
from ._style import (
    BACKGROUND,
    INK,
    MUTED,
    SYMBOLS,
    decimal,
    group_sizes,
    sample_colours,
    symbol_words,
    with_shared_docs,
)

#: The name of the forest plot's row for the prediction interval.
PREDICTED = "New study (95%)"
#: A funnel plot names its points if there are at most this many.
_MOST_NAMED_STUDIES = 15


@with_shared_docs
def forest(result: MetaResult, gene: str, *, ax: Axes | None = None) -> Axes:
    """Draw a gene's effect in each study, with 1.96 standard errors either side.

    Columns on the right give the group sizes, the effect in numbers, the study's weight in the
    pooled effect and its own p-value, and mark the studies that AW selected. Studies with a letter
    in the gene's pattern are filled, and the others open circles. The diamond spans the 95%
    interval of ``pooled_effect``, whose unit the whole figure has. The bar below it is where a new
    study's true effect is expected, at 95%. If there is no pooled effect, a small diamond marks the
    studies' mean instead. For a result without effects, the x axis shows each study's -log10 p.

    Parameters
    ----------
    {result}
    gene
        The gene's name.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> ax = awmeta.pl.forest(result, result.significant().index[0])
    """
    row = row_of(result, gene)
    summary, rows = full_table(result).iloc[row], ForestRows.of(result)
    pooled = pd.notna(summary.get("pooled_effect"))
    pvalues, effects, errors = (
        result.study_pvalues.to_numpy()[row],
        rows.effects[row],
        rows.errors[row],
    )
    pattern, names, margins = summary["pattern"], short_labels(result.studies.index), Z_95 * errors
    sizes = zip(pattern, group_sizes(result.studies), strict=True)
    columns = {
        "Samples": ["" if symbol == "?" else short_label(size, 26) for symbol, size in sizes],
        "Effect": [_interval(x, x - m, x + m) for x, m in zip(effects, margins, strict=True)],
        "Weight": ["" if np.isnan(weight) else f"{weight:.0f}%" for weight in rows.weights[row]],
        "p": ["" if np.isnan(p) else probability(p) for p in pvalues],
    }
    if rows.selected is not None:
        columns["AW"] = ["selected" if is_selected else "" for is_selected in rows.selected[row]]
    has_effects = np.isfinite(effects).any()
    mean = np.nan if Record.of(result.params).pools_standardized else summary["effect"]
    if has_effects and pooled:
        names.append("Pooled (95%)")
        columns["Effect"].append(_interval(*summary[POOLED]))
        if prediction := predicted(summary):
            names.append(PREDICTED)
            columns["Effect"].append(f"{decimal(prediction[0])} to {decimal(prediction[1])}")
    elif has_effects and np.isfinite(mean):
        names.append("Mean of all")
        columns["Effect"].append(decimal(mean))
    columns = {name: [name, *cells] for name, cells in columns.items() if any(cells)}
    indents = np.cumsum([0.1, *(width_in_inches(cells) + 0.2 for cells in columns.values())])
    ax = canvas(ax, 3.0 + width_in_inches(names) + indents[-1], 1.75 + 0.24 * len(names))

    if has_effects:
        spread = f" ± {Z_95} SE" if np.isfinite(errors).any() else ""
        ax.set_xlabel(rows.title + spread)
        _draw_estimates(ax, pattern, effects, margins)
        if pooled:
            _draw_diamond(ax, summary, len(pattern))
            if prediction := predicted(summary):
                ax.hlines(len(pattern) + 1, *prediction, color=MUTED, linewidth=4)
        elif np.isfinite(mean):
            ax.plot(mean, len(pattern), "D", color=INK, markersize=6)
    else:
        ax.set_xlabel("$-\\log_{10}$ p")
        strengths = -np.log10(np.maximum(pvalues, np.finfo(float).smallest_subnormal))
        _draw_estimates(ax, pattern, strengths, np.full(len(names), np.nan))
    notes = rows.notes(result, row)
    _draw_notes(
        ax,
        [
            note if has_effects or np.isnan(p) else ""
            for note, p in zip(notes, pvalues, strict=True)
        ],
    )
    _draw_key(ax, pattern, symbol_words(result))
    ax.axvline(0, ymax=len(names) / (len(names) + 1), zorder=0, **GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_ylim(len(names) - 0.4, -1.4)
    label_ticks(ax.yaxis, np.arange(len(names)), names)
    for indent, cells in zip(indents, columns.values(), strict=False):
        label_ticks(right_labels(ax, indent), np.arange(len(cells)) - 1, cells)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    statistics = [combined_significance(summary), heterogeneity(summary) if pooled else ""]
    lines = [short_label(shown_names(result).iloc[row], 40), ", ".join(filter(None, statistics))]
    ax.set_title("\n".join(lines), size=FONT_SIZE, color=INK, x=0, ha="left")
    return ax


@with_shared_docs
def gene(result: MetaResult, studies: Any, gene: str, *, ax: Axes | None = None) -> Panels:
    """Draw a gene's expression in every sample, with a panel for each study.

    The values are those analysed, on the log2 scale, before any adjustment for covariates. A line
    marks each group's mean. In survival data, censored samples are open circles.

    Parameters
    ----------
    result
        From `aw_meta`.
    {studies}
    gene
        The gene's name.
    {ax_returns}
    The Axes by study name.

    {examples}
    >>> studies = awmeta.simulate(n_genes=1000, n_studies=3)
    >>> result = awmeta.aw_meta(studies, "condition", test="t")
    >>> list(awmeta.pl.gene(result, studies, result.significant().index[0]))
    ['study1', 'study2', 'study3']
    """
    row = row_of(result, gene)
    summary, words = result.table.iloc[row], symbol_words(result)
    notes = ForestRows.of(result).notes(result, row)
    blocks = expression(result, studies, np.array([row]))
    colours = sample_colours([study for study, _ in blocks])
    names = short_labels(result.studies.index, 18)
    level_width = width_in_inches(
        short_labels({level for study, _ in blocks for level in study.design.levels}, 14)
    )
    size = max(1.7, width_in_inches(names) + 0.7), 2.5 + (level_width if level_width > 0.5 else 0)
    panels = tiles(ax, [study.name for study, _ in blocks], *size)
    for panel, (study, values), study_colours in zip(panels.values(), blocks, colours, strict=True):
        i = result.studies.index.get_loc(study.name)
        symbol = summary["pattern"][i]
        lines = [names[i], notes[i]]
        if not np.isnan(values).all():
            pvalue = result.study_pvalues.iloc[row, i]
            lines[1:] = ["" if np.isnan(pvalue) else stated("p", pvalue), words[symbol]]
        title(panel, "\n".join(lines), INK if symbol in ".?" else SYMBOLS[symbol][0])
        if np.isnan(values).all():
            panel.set_axis_off()
            continue
        if study.design.levels:
            _draw_groups(
                panel,
                study.design,
                values[:, 0],
                study_colours,
                study.metadata.get("interaction_levels", ""),
            )
        else:
            _draw_against_trait(panel, study.design, values[:, 0])
            panel.set_xlabel(short_label(study.metadata["contrast"], 18))
        panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel.set_ylabel(f"{short_label(shown_names(result).iloc[row], 18)} (log2)")
    return panels


@with_shared_docs
def funnel(result: MetaResult, gene: str, *, ax: Axes | None = None) -> Axes:
    """Draw a gene's effect in each study against its standard error.

    If the studies shared one true effect, 95% of them would lie within the funnel. If the imprecise
    studies at the bottom lie to one side, small studies report other effects than large ones.
    ``meta_regression(result, "error")`` tests that.

    Parameters
    ----------
    {result}
    gene
        The gene's name.
    {ax_returns}
    The Axes.

    {examples_with_result}
    >>> ax = awmeta.pl.funnel(result, result.significant().index[0])
    """
    row = row_of(result, gene)
    summary, rows = full_table(result).iloc[row], ForestRows.of(result)
    if pd.isna(centre := summary.get("pooled_effect")):
        raise InputError("no_funnel", gene=gene)
    points = np.column_stack([rows.effects[row], rows.errors[row]])
    drawn = np.flatnonzero(np.isfinite(points).all(axis=1))
    ax, depth = canvas(ax, 4.6, 3.8), 1.15 * points[drawn, 1].max()
    corners = centre + Z_95 * depth * np.array([-1, 0, 1])
    ax.fill(corners, [depth, 0, depth], color=BACKGROUND, linewidth=0, zorder=0)
    ax.axvline(centre, color=INK, linewidth=0.8, zorder=1)
    ax.axvline(0, zorder=1, **GUIDE)
    for k in drawn:
        ax.plot(*points[k], **_marker(summary["pattern"][k]))
    if len(drawn) <= _MOST_NAMED_STUDIES:
        label_points(
            ax, points[drawn], short_labels(result.studies.index[drawn], 18), points[drawn]
        )
    ax.set(xlabel=rows.title, ylabel="Standard error", ylim=(depth, 0))
    _draw_key(ax, summary["pattern"], symbol_words(result))
    name = short_label(shown_names(result).iloc[row], 40)
    title(ax, f"{name}: pooled {_interval(*summary[POOLED])}")
    return ax


def predicted(summary: pd.Series) -> tuple[float, float] | None:
    """Return a gene's prediction interval, if its row of the result has one."""
    low, high = summary.reindex(PREDICTION)
    return None if pd.isna(low) else (low, high)


def row_of(result: MetaResult, gene: str) -> int:
    check_result(result)
    if pd.api.types.is_list_like(gene):
        raise InputError("figure_shows_one_gene")
    return int(gene_rows(result, str(gene))[0])


def combined_significance(summary: pd.Series) -> str:
    """Return a gene's combined p-value and q-value as text, from its row of the result."""
    if pd.isna(summary["qvalue"]):
        return "not tested"
    q = stated("q", summary["qvalue"])
    if pd.isna(summary["pvalue"]):
        return q
    p = stated("p", summary["pvalue"], summary["log10_pvalue"])
    return f"combined {p.replace('=', '≤') if summary.get('at_floor') else p}, {q}"


def _draw_estimates(ax: Axes, pattern: str, values: FloatArray, margins: FloatArray) -> None:
    for place in np.flatnonzero(np.isfinite(values)):
        value, margin = values[place], margins[place]
        style = _marker(pattern[place])
        if np.isfinite(margin):
            ax.hlines(place, value - margin, value + margin, color=style["color"], linewidth=1.4)
        ax.plot(value, place, **style)


def _marker(symbol: str) -> dict[str, Any]:
    colour, marker = SYMBOLS[symbol]
    if symbol in ".?":
        return {"color": colour, "marker": "o", "markersize": 5, "markerfacecolor": "white"}
    return {"color": colour, "marker": marker, "markersize": 7}


def _draw_notes(ax: Axes, notes: list[str]) -> None:
    style: dict[str, Any] = {"size": FONT_SIZE - 1, "color": "0.4", "backgroundcolor": "white"}
    across = ax.get_yaxis_transform()
    for place, note in enumerate(notes):
        if note:
            ax.text(0.5, place, note, transform=across, ha="center", va="center", **style)


def _draw_key(ax: Axes, pattern: str, words: dict[str, str]) -> None:
    if "." in pattern:
        keys = [
            (words[symbol], marker_key(*SYMBOLS[symbol])) for symbol in "UDX" if symbol in pattern
        ]
        keys.append((words["."], marker_key(MUTED, markerfacecolor="white")))
        corner = {"bbox_to_anchor": (0, -0.4), "bbox_transform": inches_from(ax, 0, 0)}
        legend(ax, keys, loc="upper left", ncols=3, handletextpad=0.2, borderaxespad=0, **corner)


def _interval(value: float, low: float, high: float) -> str:
    if not np.isfinite(value):
        return ""
    if not np.isfinite(high - low):
        return decimal(value)
    return f"{decimal(value)} ({decimal(low)} to {decimal(high)})"


def heterogeneity(summary: pd.Series) -> str:
    return f"I² = {summary['i2']:.0f}%" if summary["n_studies"] > 1 else ""


def _draw_diamond(ax: Axes, summary: pd.Series, place: int) -> None:
    corners = summary[["pooled_low", "pooled_effect", "pooled_high", "pooled_effect"]]
    ax.fill(corners.to_numpy(dtype=float), place + np.array([0, 0.3, 0, -0.3]), color=INK, lw=0.8)


def _draw_groups(
    ax: Axes, design: Design, values: FloatArray, colours: list[str], modifier_levels: str
) -> None:
    if design.modifier is not None:  # An interaction shows the groups within each of its levels.
        names = modifier_levels.split(" less ")[::-1]
        levels = tuple(f"{name}: {level}" for name in names for level in design.levels)
        design = Design("classes", 2 * design.modifier + design.response, levels)
    # `jitter` gives consecutive indices very different x offsets. Indexing them by expression rank
    # therefore keeps samples with similar values from overlapping.
    ranks = np.argsort(np.lexsort((values, design.response)))
    x = design.response + jitter(len(values), 0.44)[ranks]
    size = 22 if len(values) < 100 else 8
    ax.scatter(x, values, size, colours, edgecolors=INK, linewidths=0.3)
    means = pd.Series(values).groupby(design.response).mean().dropna()
    ax.hlines(means, means.index - 0.33, means.index + 0.33, color=INK, linewidth=1.4)
    ax.set_xlim(-0.6, len(design.levels) - 0.4)
    counts = np.bincount(design.response[~np.isnan(values)].astype(int), None, len(design.levels))
    labels = [
        f"{name}\nn = {n:,}"
        for name, n in zip(
            short_labels(design.levels, 14 if len(design.levels) < 4 else 22), counts, strict=True
        )
    ]
    label_columns(ax, np.arange(len(design.levels)), labels)


def _draw_against_trait(ax: Axes, design: Design, values: FloatArray) -> None:
    event = np.ones(len(values), dtype=bool) if design.event is None else design.event
    faces = np.where(event, INK, "white").tolist()
    ax.scatter(design.response, values, 12, faces, edgecolors=INK, lw=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
