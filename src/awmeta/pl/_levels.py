"""The figure of several levels of a column, such as cell types."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._options import as_list
from .._wording import none_significant, percent
from ..errors import InputError, check_count
from ..result import MetaResult, MetaResults
from ..result.data import shown_names
from ._canvas import (
    CELLS,
    LOW_TO_HIGH,
    canvas,
    colour_key,
    draw_empty,
    label_columns,
    label_ticks,
    remove_frame,
    short_labels,
    width_in_inches,
)
from ._sets import mark_letters
from ._style import with_shared_docs


@with_shared_docs
def levels(
    results: Mapping[str, MetaResult],
    *,
    genes: Iterable[str] | None = None,
    n_genes: int = 30,
    fdr: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the effects of genes in every level, such as every cell type.

    The colour is the mean effect over the studies, and a triangle marks a call of `sharing`.

    Parameters
    ----------
    results
        From `awmeta.aw_meta_by`.
    genes
        The genes to draw, by name or symbol. By default, the levels take turns to give their best.
    n_genes
        How many genes to draw by default.
    fdr
        The false discovery rate of the calls.
    {ax_returns}
    The Axes.

    {examples}
    >>> studies = awmeta.simulate(n_genes=500, n_samples=12)
    >>> for study in studies.values():
    ...     study.obs["tissue"] = ["blood", "skin"] * 12
    >>> ax = awmeta.pl.levels(awmeta.aw_meta_by(studies, "condition", by="tissue"))
    """
    is_valid = isinstance(results, Mapping) and len(results) > 0
    if not is_valid or not all(isinstance(result, MetaResult) for result in results.values()):
        raise InputError("wrong_figure_input.levels")
    results = MetaResults(results)
    record, calls = results.record, results.sharing(fdr).calls
    names = pd.concat(map(shown_names, results.values())).groupby(level=0).first()
    if genes is None:
        chosen = _best(results, calls, check_count("n_genes", n_genes))
    else:
        chosen = _named(as_list(genes), names)
    if chosen.empty:
        return draw_empty(ax, none_significant(fdr, record.row))
    effects = pd.DataFrame({level: result.table["effect"] for level, result in results.items()})
    effects, calls = effects.loc[chosen].where(calls.loc[chosen].notna()), calls.loc[chosen]

    rows, columns = short_labels(names[chosen], 40), short_labels(results, 32)
    width = max(1.2, 0.3 * len(columns)) + width_in_inches(rows) + 1.9
    ax = canvas(ax, width, max(2.6, 0.18 * len(rows)) + width_in_inches(columns) + 0.6)
    limit = max(float(f"{np.nanquantile(np.abs(effects.fillna(0)), 0.98):.2g}"), 0.1)
    image = ax.imshow(effects.to_numpy(float), LOW_TO_HIGH, vmin=-limit, vmax=limit, **CELLS)
    remove_frame(ax)
    label_ticks(ax.yaxis, np.arange(len(rows)), rows)
    label_columns(ax, np.arange(len(columns)), columns)
    colour_key(ax, image, record.effect_title, [-limit, 0, limit], beside=True)
    letters = np.select([calls > 0, calls < 0, calls == 0], ["U", "D", "."], "?")
    words = {"U": f"up, {percent(fdr)} FDR", "D": "down", "X": "changed"}
    mark_letters(ax, pd.Series(map("".join, letters)), words)
    return ax


def _best(results: MetaResults, calls: pd.DataFrame, n_genes: int) -> pd.Index:
    """Choose each level's best called genes, and put those with the same calls together."""
    ranks = pd.DataFrame({level: result.table["rank"] for level, result in results.items()})
    turns = ranks.astype(float).reindex_like(calls).where(calls.fillna(0) != 0).rank().min(axis=1)
    chosen = calls.loc[turns.dropna().sort_values(kind="stable").index[:n_genes]].fillna(0)
    called = chosen != 0
    keys = [*(-chosen).T.to_numpy()[::-1], *(~called).T.to_numpy()[::-1], -called.sum(axis=1)]
    return chosen.index[np.lexsort(keys)]


def _named(genes: list[str], names: pd.Series) -> pd.Index:
    known = dict(zip(names, names.index, strict=True)) | {name: name for name in names.index}
    if unknown := [gene for gene in genes if gene not in known]:
        raise InputError("genes_in_no_level", genes=unknown)
    return pd.Index([known[gene] for gene in genes])
