"""The main figures as tables, labels and colours, from which R makes ggplot objects.

Each function takes the same arguments as the function of the same name in `awmeta.pl`.
"""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._wording import joined, none_significant, percent
from ..errors import InputError, check_count
from ..pl import _data, _genome, _heatmap, _one_gene, _style
from ..pl._data import expression, gene_rows
from ..pl._dots import Dots
from ..pl._forest_data import Z_95, ForestRows
from ..pl._style import group_sizes, symbol_words
from ..result import MetaResult
from ..result.data import POOLED, full_table, shown_names
from ..result.record import Record
from ..studies.study import Study

__all__ = ["categories", "forest", "gene", "heatmap", "pvalues", "volcano"]

Figure = dict[str, Any]
#: The number of characters in a line of the caption, chosen to fit a figure 5 inches wide.
_CAPTION_WIDTH = 70
_DIRECTIONS = {**_style.DIRECTIONS, "significant": _style.INK}


def volcano(
    result: MetaResult, *, fdr: float = 0.05, n_labels: int = 10, genes: Iterable[str] | None = None
) -> Figure:
    hits, plot = result.significant(fdr), Dots.volcano(result, fdr)
    if genes is None:
        genes = hits.index[: check_count("n_labels", n_labels, least=0)]
    colours = {**_DIRECTIONS, "not significant": _style.MUTED}
    data = pd.DataFrame(
        {
            "gene": shown_names(result).to_numpy(),
            "effect": plot.x,
            "evidence": plot.y,
            "kind": pd.Categorical(plot.kinds, colours),
            "named": np.isin(np.arange(len(plot.x)), gene_rows(result, genes)),
        }
    )
    data = data[plot.drawn]
    labels = {"x": plot.x_label, "y": f"-log10 {plot.evidence}", "colour": f"{percent(fdr)} FDR"}
    return _figure(data.sort_values("kind", ascending=False), labels, colours) | {
        "floor": plot.floor
    }


def forest(result: MetaResult, gene: str) -> Figure:
    row = _one_gene.row_of(result, gene)
    summary, shown, words = (
        full_table(result).iloc[row],
        ForestRows.of(result),
        symbol_words(result),
    )
    names, effects, margins = result.studies.index, shown.effects[row], Z_95 * shown.errors[row]
    if np.isnan(effects).all():
        raise InputError("no_ggplot.without_effects", gene=gene)
    rows: list[tuple[Any, ...]] = [
        (name, effect, effect - margin, effect + margin, words[symbol])
        for name, effect, margin, symbol in zip(
            names, effects, margins, summary["pattern"], strict=True
        )
    ]
    notes = [
        f"{name}: {note or size}"
        for name, size, note in zip(
            names, group_sizes(result.studies), shown.notes(result, row), strict=True
        )
        if (note or size) and note != words["?"]
    ]
    if pd.notna(summary.get("pooled_effect")):
        rows.append(("Pooled (95%)", *summary[POOLED], "overall"))
        if prediction := _one_gene.predicted(summary):
            rows.append((_one_gene.PREDICTED, np.nan, *prediction, "overall"))
        notes.insert(0, _one_gene.heterogeneity(summary))
    elif not Record.of(result.params).pools_standardized:
        rows.append(("Mean of all", summary["effect"], np.nan, np.nan, "overall"))
    if shown.selected is not None and shown.selected[row].any():
        notes.append(f"AW selected {joined(names[shown.selected[row]])}")
    data = pd.DataFrame(rows, columns=["study", "effect", "low", "high", "kind"])
    data["study"] = pd.Categorical(data["study"], data["study"].unique()[::-1])
    data["weight"] = pd.Series(shown.weights[row])
    labels = {"x": shown.title + (" ± 1.96 SE" if np.isfinite(margins).any() else "")}
    labels["caption"] = textwrap.fill("; ".join(filter(None, notes)), _CAPTION_WIDTH)
    colours = {words[symbol]: colour for symbol, (colour, _) in _style.SYMBOLS.items()}
    return _figure(data, labels | _titles(result, row), colours | {"overall": _style.INK})


def categories(result: MetaResult, *, fdr: float = 0.05, n_patterns: int = 20) -> Figure:
    every = result.categories(fdr)
    counts = every.nlargest(check_count("n_patterns", n_patterns))
    kind_of = {colour: kind for kind, colour in _DIRECTIONS.items()}
    kinds = [kind_of[_style.pattern_colour(pattern)] for pattern in counts.index]
    data = pd.DataFrame(
        {
            "pattern": pd.Categorical(counts.index, counts.index[::-1]),
            "count": counts.to_numpy(),
            "kind": np.array(kinds, str),
        }
    )
    rest = every.sum() - counts.sum()
    labels = {
        "x": f"Number at {percent(fdr)} FDR" + (f" ({rest:,} in rarer patterns)" if rest else ""),
        "y": f"Pattern: {', '.join(result.studies.index)}",
        "title": None if len(counts) else none_significant(fdr, _style.row_name(result)),
    }
    return _figure(data, labels, _DIRECTIONS)


def pvalues(result: MetaResult, *, bins: int = 20) -> Figure:
    bins = check_count("bins", bins)
    counts = pd.DataFrame(_genome.checked_histograms(result, bins))
    data = counts.assign(pvalue=(np.arange(bins) + 0.5) / bins).set_index("pvalue")
    data = data.melt(var_name="study", value_name="count", ignore_index=False).reset_index()
    data["study"] = pd.Categorical(data["study"], counts.columns)
    data["expected"] = np.repeat(counts.mean().to_numpy(), bins)
    return _figure(data, {"x": "p-value", "y": "Count"}, {"bar": _style.MUTED}) | {"bins": bins}


def heatmap(
    result: MetaResult,
    studies: Any,
    *,
    fdr: float = 0.05,
    concordant: bool | None = True,
    n_genes: int | None = None,
    genes: Iterable[str] | None = None,
) -> Figure:
    rows, bands, if_empty = _heatmap.heatmap_rows(result, fdr, concordant, n_genes, genes)
    names = shown_names(result).iloc[rows].to_numpy()
    patterns = bands.to_numpy()
    parts = []
    for study, values in expression(result, studies, rows):
        samples = _samples(study)
        parts.append(
            samples.loc[samples.index.repeat(len(rows))].assign(
                gene=np.tile(names, len(samples)),
                pattern=np.tile(patterns, len(samples)),
                z=_data.z_scores(study, values).T.ravel(),
            )
        )
    data = _joined(parts)
    data["gene"] = pd.Categorical(data["gene"], names[::-1])
    data["pattern"] = pd.Categorical(data["pattern"], pd.unique(patterns))
    colours = list(_style.LOW_TO_HIGH_STOPS)
    labels = {"fill": "z-score\nwithin study", "title": None if len(rows) else if_empty}
    return _figure(data, labels, colours) | {
        "unmeasured": _style.UNMEASURED,
        "limit": _data.Z_SCORE_LIMIT,
        "names_genes": len(rows) <= _data.MOST_NAMED_GENES,
    }


def gene(result: MetaResult, studies: Any, gene: str) -> Figure:
    row = _one_gene.row_of(result, gene)
    blocks = expression(result, studies, np.array([row]))
    data = _joined(
        [
            _samples(study).assign(value=values[_data.sample_order(study), 0])
            for study, values in blocks
        ]
    )
    labels = {"y": "Expression (log2)", **_titles(result, row)}
    if "group" not in data:
        survival = Record.of(result.params).design_kind == "survival"
        return _figure(data, labels | {"x": "Time, censored or not" if survival else "Trait"}, {})
    return _figure(data, labels, _style.group_colours(len(data["group"].cat.categories)))


def _samples(study: Study) -> pd.DataFrame:
    """Return a table of a study's samples, sorted by their group or trait."""
    levels, response = study.design.levels, study.design.response[_data.sample_order(study)]
    frame = pd.DataFrame({"study": study.name, "place": np.arange(len(response)) + 1})
    if not levels:
        return frame.assign(trait=response)
    return frame.assign(group=pd.Categorical.from_codes(response.astype(int), levels))


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the studies' tables. Studies and groups keep their order, as factor levels in R."""
    data = pd.concat(parts, ignore_index=True)
    data["study"] = pd.Categorical(data["study"], data["study"].unique())
    if "group" in data:
        levels = dict.fromkeys(level for part in parts for level in part["group"].cat.categories)
        data["group"] = pd.Categorical(data["group"].astype(object), list(levels))
    return data


def _titles(result: MetaResult, row: int) -> dict[str, str]:
    subtitle = _one_gene.combined_significance(full_table(result).iloc[row])
    return {"title": shown_names(result).iloc[row], "subtitle": subtitle.replace("≤", "<=")}


def _figure(data: pd.DataFrame, labels: dict[str, Any], colours: Any) -> Figure:
    return {"data": data.reset_index(drop=True), "labels": labels, "colours": colours}
