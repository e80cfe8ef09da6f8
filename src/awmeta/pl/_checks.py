"""The figures of the quality checks that `awmeta.check` runs on the studies."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_hex

from .._wording import level_key
from ..errors import InputError, check_choice
from ..result.study_check import StudyCheck
from ._canvas import (
    ABOVE,
    LITTLE_TO_MUCH,
    Panels,
    canvas,
    draw_empty,
    label_points,
    label_ticks,
    legend,
    marker_key,
    short_label,
    short_labels,
    tiles,
    title,
    width_in_inches,
)
from ._data import jitter
from ._genome import draw_histograms
from ._interpretation import draw_pairs
from ._style import INK, MUTED, UP, group_colours, with_shared_docs

#: The most samples that are labelled in one panel. More labels would hide the points.
_MOST_NAMED = 6


@with_shared_docs
def check(found: StudyCheck, show: str = "components", *, ax: Axes | None = None) -> Axes | Panels:
    """Draw one of the diagnostic plots of the studies' quality checks.

    Parameters
    ----------
    found
        From `awmeta.check`.
    show
        "components": each study's first two principal components, coloured by group. Samples that
        a check flagged are circled and labelled. "pvalues": each study's p-value histogram.
        "agreement": the correlation of each pair of studies' gene statistics. "similarity": each
        sample's correlation with the most similar sample of another study.
    {ax_returns}
    The Axes; for "components" and "pvalues", the Axes by study name.

    {examples}
    >>> found = awmeta.check(awmeta.simulate(n_genes=500, n_studies=2), "condition")
    >>> list(awmeta.pl.check(found))
    ['study1', 'study2']
    """
    if not isinstance(found, StudyCheck):
        raise InputError("wrong_figure_input.check")
    check_choice("show", show, figures_of(found))
    return FIGURES[show](found, ax)


def figures_of(found: StudyCheck) -> list[str]:
    """Return the figures that can be drawn. Those that compare studies need several."""
    return list(FIGURES) if len(found.studies) > 1 else ["components", "pvalues"]


def _components(found: StudyCheck, ax: Axes | None) -> Panels:
    panels = tiles(ax, list(found.studies.index), 2.3, 2.6, most_columns=3)
    groups = found.samples["group"]
    has_levels = not pd.api.types.is_numeric_dtype(groups)
    group_keys = groups.map(level_key)
    palette = dict(zip(group_keys.unique(), group_colours(group_keys.nunique()), strict=True))
    for (name, panel), label in zip(panels.items(), short_labels(panels), strict=True):
        samples = found.samples[found.samples["study"] == name]
        points = samples[["pc1", "pc2"]].to_numpy(float)
        x, y = points.T
        title(panel, label)
        if has_levels:
            panel.scatter(
                x, y, s=16, c=group_keys[samples.index].map(palette).tolist(), linewidths=0
            )
            levels = samples["group"].unique()
            entries = [
                (short_label(level, 14), marker_key(palette[level_key(level)])) for level in levels
            ]
        else:
            colours = LITTLE_TO_MUCH(Normalize()(samples["group"].to_numpy(float)))
            panel.scatter(x, y, s=16, c=colours, edgecolors=MUTED, linewidths=0.3)
            ends = ((samples["group"].min(), 0.0), (samples["group"].max(), 1.0))
            entries = [
                (f"{value:.3g}", marker_key(to_hex(LITTLE_TO_MUCH(end)))) for value, end in ends
            ]
        legend(panel, entries, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.1))
        shares = found.studies.loc[name, ["share_pc1", "share_pc2"]]
        panel.set(xlabel=f"PC1 ({shares.iloc[0]:.0%})", ylabel=f"PC2 ({shares.iloc[1]:.0%})")
        panel.set(xticks=[], yticks=[])
        panel.margins(0.12)
        flagged = (samples["findings"] != "").to_numpy()
        panel.scatter(
            x[flagged], y[flagged], s=60, facecolors="none", edgecolors=INK, linewidths=0.8
        )
        # Only a few flagged samples are labelled. Those with the rarest kind of QC finding go
        # first, so that fifty duplicated samples do not take all labels from a single outlier.
        counts = samples["findings"].map(samples["findings"].value_counts()).to_numpy()
        named = [row for row in np.argsort(counts, kind="stable") if flagged[row]][:_MOST_NAMED]
        if named:
            label_points(
                panel, points[named], short_labels(samples["sample"].iloc[named], 16), points
            )
    return panels


def _pvalues(found: StudyCheck, ax: Axes | None) -> Panels:
    counts = {str(name): column.to_numpy() for name, column in found.pvalues.items()}
    return draw_histograms(counts, found.studies.index, "gene", ax)


def _agreement(found: StudyCheck, ax: Axes | None) -> Axes:
    names = found.studies.index
    triangle = found.pairs.pivot(index="other_study", columns="study", values="correlation")
    return draw_pairs(triangle.reindex(index=names, columns=names), "Correlation", ax)


def _similarity(found: StudyCheck, ax: Axes | None) -> Axes:
    names, samples = short_labels(found.studies.index), found.samples
    ax = canvas(ax, 4.5 + width_in_inches(names), 1.0 + 0.35 * len(names))
    if samples["match_correlation"].isna().all():
        return draw_empty(ax, "The studies share too few genes")
    rows = found.studies.index.get_indexer(samples["study"]) + jitter(len(samples), 0.6)
    duplicates = samples[samples["findings"].str.contains("duplicate")]
    sharing = found.pairs[found.pairs["n_duplicates"] > 0][["study", "other_study"]]
    pairs = set(map(frozenset, sharing.to_numpy()))
    copies = {
        sample
        for row in duplicates.itertuples()
        if frozenset((row.study, row.match_study)) in pairs
        for sample in ((row.study, row.sample), (row.match_study, row.match_sample))
    }
    is_copy = [sample in copies for sample in zip(samples["study"], samples["sample"], strict=True)]
    ax.scatter(samples["match_correlation"], rows, s=10, c=np.where(is_copy, UP, MUTED), lw=0)
    ax.set(xlim=(min(samples["match_correlation"].min(), 0), 1.03), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel("Correlation with the best match in another study")
    label_ticks(ax.yaxis, np.arange(len(names)), names)
    if copies:
        legend(ax, [("duplicate", marker_key(UP))], **ABOVE)
    return ax


FIGURES: dict[str, Callable[[StudyCheck, Axes | None], Axes | Panels]] = {
    "components": _components,
    "pvalues": _pvalues,
    "agreement": _agreement,
    "similarity": _similarity,
}
