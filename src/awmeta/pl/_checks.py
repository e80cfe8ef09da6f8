"""The figures of a check."""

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
    inches,
    legend,
    literal,
    literals,
    marker_key,
    name_points,
    name_ticks,
    say_empty,
    tiles,
    title,
)
from ._data import jitter
from ._genome import draw_histograms
from ._interpretation import draw_pairs
from ._style import INK, MUTED, UP, documented, group_colours

#: More names than this would cover a panel.
_MOST_NAMED = 6


@documented
def check(found: StudyCheck, show: str = "components", *, ax: Axes | None = None) -> Axes | Panels:
    """Draw what a check saw.

    Parameters
    ----------
    found
        From `awmeta.check`.
    show
        "components": each study's first two principal components by group, with the samples of
        findings ringed and named. "pvalues": each study's histogram. "agreement": the correlation
        of each pair of studies' statistics. "similarity": each sample's correlation with its best
        match in another study.
    {ax_returns}
    The Axes; for "components" and "pvalues", the Axes by study name.

    {examples}
    >>> found = awmeta.check(awmeta.simulate(n_genes=500, n_studies=2), "condition")
    >>> list(awmeta.pl.check(found))
    ['study1', 'study2']
    """
    if not isinstance(found, StudyCheck):
        raise InputError("This figure needs what check returns.")
    check_choice("show", show, FIGURES)
    return FIGURES[show](found, ax)


def _components(found: StudyCheck, ax: Axes | None) -> Panels:
    panels = tiles(ax, list(found.studies.index), 2.3, 2.6, most_columns=3)
    groups = found.samples["group"]
    has_levels = not pd.api.types.is_numeric_dtype(groups)
    keys = groups.map(level_key)
    palette = dict(zip(keys.unique(), group_colours(keys.nunique()), strict=True))
    for (name, panel), label in zip(panels.items(), literals(panels), strict=True):
        own = found.samples[found.samples["study"] == name]
        points = own[["pc1", "pc2"]].to_numpy(float)
        x, y = points.T
        title(panel, label)
        if has_levels:
            panel.scatter(x, y, s=16, c=keys[own.index].map(palette).tolist(), linewidths=0)
            levels = own["group"].unique()
            entries = [(literal(one, 14), marker_key(palette[level_key(one)])) for one in levels]
        else:
            colours = LITTLE_TO_MUCH(Normalize()(own["group"].to_numpy(float)))
            panel.scatter(x, y, s=16, c=colours, edgecolors=MUTED, linewidths=0.3)
            ends = ((own["group"].min(), 0.0), (own["group"].max(), 1.0))
            entries = [
                (f"{value:.3g}", marker_key(to_hex(LITTLE_TO_MUCH(end)))) for value, end in ends
            ]
        legend(panel, entries, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.1))
        shares = found.studies.loc[name, ["share_pc1", "share_pc2"]]
        panel.set(xlabel=f"PC1 ({shares.iloc[0]:.0%})", ylabel=f"PC2 ({shares.iloc[1]:.0%})")
        panel.set(xticks=[], yticks=[])
        panel.margins(0.12)
        flagged = (own["findings"] != "").to_numpy()
        panel.scatter(
            x[flagged], y[flagged], s=60, facecolors="none", edgecolors=INK, linewidths=0.8
        )
        # Of many, name those with the rarest finding: an outlier before fifty duplicates.
        counts = own["findings"].map(own["findings"].value_counts()).to_numpy()
        named = [row for row in np.argsort(counts, kind="stable") if flagged[row]][:_MOST_NAMED]
        if named:
            name_points(panel, points[named], literals(own["sample"].iloc[named], 16), points)
    return panels


def _pvalues(found: StudyCheck, ax: Axes | None) -> Panels:
    counts = {str(name): column.to_numpy() for name, column in found.pvalues.items()}
    return draw_histograms(counts, found.studies.index, "gene", ax)


def _agreement(found: StudyCheck, ax: Axes | None) -> Axes:
    names = found.studies.index
    half = found.pairs.pivot(index="other_study", columns="study", values="correlation")
    return draw_pairs(half.reindex(index=names, columns=names), "Correlation", ax)


def _similarity(found: StudyCheck, ax: Axes | None) -> Axes:
    names, samples = literals(found.studies.index), found.samples
    ax = canvas(ax, 4.5 + inches(names), 1.0 + 0.35 * len(names))
    if samples["match_correlation"].isna().all():
        return say_empty(ax, "The studies share too few genes")
    rows = found.studies.index.get_indexer(samples["study"]) + jitter(len(samples), 0.6)
    named = samples[samples["findings"].str.contains("duplicate")]
    sharing = found.pairs[found.pairs["n_duplicates"] > 0][["study", "other_study"]]
    pairs = set(map(frozenset, sharing.to_numpy()))
    copies = {
        end
        for one in named.itertuples()
        if frozenset((one.study, one.match_study)) in pairs
        for end in ((one.study, one.sample), (one.match_study, one.match_sample))
    }
    is_copy = [one in copies for one in zip(samples["study"], samples["sample"], strict=True)]
    ax.scatter(samples["match_correlation"], rows, s=10, c=np.where(is_copy, UP, MUTED), lw=0)
    ax.set(xlim=(min(samples["match_correlation"].min(), 0), 1.03), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel("Correlation with the best match in another study")
    name_ticks(ax.yaxis, np.arange(len(names)), names)
    if copies:
        legend(ax, [("duplicate", marker_key(UP))], **ABOVE)
    return ax


FIGURES: dict[str, Callable[[StudyCheck, Axes | None], Axes | Panels]] = {
    "components": _components,
    "pvalues": _pvalues,
    "agreement": _agreement,
    "similarity": _similarity,
}
