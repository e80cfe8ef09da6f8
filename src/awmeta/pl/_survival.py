"""Kaplan-Meier curves of a gene or of a prognostic signature."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._wording import stated
from ..errors import InputError
from ..interpret import Signature
from ..numerics.time_to_event import kaplan_meier
from ..result import MetaResult
from ..result.data import shown_names
from ..result.record import Record
from ._canvas import Panels, legend, short_label, short_labels, tiles, title
from ._data import expression
from ._one_gene import row_of
from ._style import SYMBOLS, accuracy_in_words, with_shared_docs


@with_shared_docs
def survival(
    source: MetaResult | Signature,
    studies: Any = None,
    gene: str | None = None,
    *,
    ax: Axes | None = None,
) -> Panels:
    """Draw Kaplan-Meier curves of the samples above and below each study's median.

    The curves are not adjusted for covariates, and ticks mark censored times. The split is only for
    the picture: the p-value or concordance above a panel comes from the values themselves.

    Parameters
    ----------
    source
        A result of survival times, or its `signature`. A signature's curves are of each study as it
        was scored with the genes that the other studies chose.
    studies, gene
        With a result: the studies that were analysed, and the gene's name.
    {ax_returns}
    The Axes by study name.

    {examples}
    >>> studies = awmeta.simulate(n_genes=200, n_studies=2, n_samples=10)
    >>> for study in studies.values():
    ...     study.obs["months"], study.obs["died"] = range(1, 21), [1, 1, 1, 0] * 5
    >>> result = awmeta.aw_meta(studies, "months", event="died", checks=False)
    >>> list(awmeta.pl.survival(result, studies, result.table.index[0]))
    ['study1', 'study2']
    """
    if isinstance(source, Signature) and source.is_prognostic:
        what, samples = "Score", dict(list(source.held_out.groupby("study", sort=False)))
        notes = {
            name: f"C = {accuracy_in_words(row)}" for name, row in source.validation.iterrows()
        }
        times = dict.fromkeys(samples, "Time")
    elif isinstance(source, MetaResult) and Record.of(source.params).design_kind == "survival":
        if gene is None:
            raise InputError("wrong_figure_input.survival")
        row = row_of(source, gene)
        what, samples, times = short_label(shown_names(source).iloc[row], 14), {}, {}
        for study, values in expression(source, studies, np.array([row])):
            columns = {"time": study.design.response, "event": study.design.event}
            samples[study.name] = pd.DataFrame({**columns, "score": values[:, 0]})
            times[study.name] = short_label(study.metadata["contrast"], 24)
        pvalues = source.study_pvalues.iloc[row]
        notes = {
            name: "not tested" if np.isnan(p) else stated("p", p) for name, p in pvalues.items()
        }
    else:
        raise InputError("wrong_figure_input.survival")

    panels = tiles(ax, list(samples), 2.6, 2.5, most_columns=3)
    for label, (name, panel) in zip(short_labels(samples, 24), panels.items(), strict=True):
        title(panel, f"{label}\n{notes[name]}")
        if (known := samples[name].dropna(subset="score")).empty:
            panel.set_axis_off()
            continue
        _draw_curves(panel, known, what)
        panel.set(xlabel=times[name], ylabel="Share without event", xlim=(0, None), ylim=(0, 1.03))
        panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return panels


def _draw_curves(ax: Axes, samples: pd.DataFrame, what: str) -> None:
    is_high, keys = samples["score"] > samples["score"].median(), []
    for word, symbol, half in (("high", "U", samples[is_high]), ("low", "D", samples[~is_high])):
        if half.empty:
            continue
        time, event = half["time"].to_numpy(float), half["event"].to_numpy(bool)
        times, surviving = kaplan_meier(time, event)
        colour, label = SYMBOLS[symbol][0], f"{what} {word} (n = {len(half):,})"
        (curve,) = ax.step(times, surviving, where="post", color=colour, linewidth=1.4)
        heights = surviving[np.searchsorted(times, time[~event], side="right") - 1]
        ax.plot(time[~event], heights, "|", color=colour, markersize=5, markeredgewidth=0.7)
        keys.append((label, curve))
    legend(ax, keys, loc="best")
