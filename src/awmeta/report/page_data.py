"""The data that the report's scripts work on: the genes' numbers, their dots, and the gene sets."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import pandas as pd

from ..pl._dots import Dots
from ..pl._forest_data import ForestRows
from ..pl._style import group_sizes, has_pooled
from ..result import MetaResult
from ..result.data import best_first, full_table
from ..result.display import MOST_LETTERS
from ..result.record import Record
from .support import SupportingAnalyses

#: The significant digits that the page stores for `result.table` and for per-study values.
#: Per-study values get fewer digits, because they make up most of the file and are shown rounded.
_TABLE_DIGITS, _STUDY_DIGITS = 8, 4
#: The page lists at most this many genes, and this many genes times studies. That keeps it under
#: 25 MB, which mail servers still accept.
_MOST_ROWS, _MOST_CELLS = 70_000, 700_000


def most_listed(result: MetaResult) -> int:
    """Return how many of the result's best rows the page has room for."""
    return min(_MOST_ROWS, _MOST_CELLS // len(result.studies))


def packed_data(
    result: MetaResult,
    fdr: float,
    support: SupportingAnalyses,
    dots: Mapping[str, Dots],
    sets: list[dict[str, Any]] | None,
) -> str:
    """Return the data as compressed JSON in base64, which `page/data.js` unpacks."""
    record, forest = Record.of(result.params), ForestRows.of(result)
    rows = best_first(result.table["rank"])[: most_listed(result)]
    table = full_table(result).iloc[rows]
    if support.calls is not None:
        table = table.assign(calls=support.call_patterns(rows))
    if support.replication is not None:
        replication = support.replication.iloc[rows]
        table = table.assign(
            replication_qvalue=replication["qvalue"], n_at_least=replication["n_at_least"]
        )

    def by_study(values: Any) -> list[orjson.Fragment]:
        return [_numbers(study, _STUDY_DIGITS) for study in np.asarray(values)[rows].T]

    frames = {
        "pvalue": result.study_pvalues,
        "effect": result.study_effects,
        "error": result.study_errors,
        "probability": None if support.calls is None else support.calls.probability.round(2),
        "share": forest.weights.round() if np.isfinite(forest.weights).any() else None,
        "weight": None if forest.selected is None else result.weights,
    }
    standardized = None
    if record.pools_standardized:
        standardized = {"effect": by_study(forest.effects), "error": by_study(forest.errors)}
    data = {
        "names": [str(gene) for gene in table.index],
        "row": record.row,
        "rowKey": record.row_key,
        "fdr": float(fdr),
        "studies": list(result.studies.index),
        "sizes": group_sizes(result.studies),
        "effectName": forest.title,
        "hasPooled": has_pooled(result),
        "testedLetters": record.tested_letters,
        "showsLetters": len(result.studies) <= MOST_LETTERS,
        "tooLow": forest.too_low,
        "standardized": standardized,
        # Significance is decided here, because the browser gets only rounded q-values, which could
        # put a gene on the wrong side of `fdr`.
        "significant": _flags(table["qvalue"] <= fdr),
        "replicated": None
        if support.replication is None
        else _flags(table["replication_qvalue"] <= fdr),
        "table": {str(name): _column(column) for name, column in table.items()},
        "byStudy": {name: by_study(frame) for name, frame in frames.items() if frame is not None},
        "dots": {
            name: {
                "x": _numbers(plot.x[rows], _STUDY_DIGITS),
                "y": _numbers(plot.y[rows], _STUDY_DIGITS),
            }
            for name, plot in dots.items()
        },
        "sets": sets,
    }
    return base64.b64encode(zlib.compress(orjson.dumps(data), level=3)).decode()


def _flags(column: pd.Series) -> list[int]:
    return column.astype(int).tolist()


def _column(column: pd.Series) -> orjson.Fragment:
    if pd.api.types.is_float_dtype(column):
        return _numbers(column.to_numpy(dtype=float), _TABLE_DIGITS)
    return orjson.Fragment(column.to_json(orient="values"))


def _numbers(values: np.ndarray, digits: int) -> orjson.Fragment:
    """Return the values as a JSON list. Infinity, which JSON lacks, is written as 1e999."""
    text = ",".join(map(f"%.{digits}g".__mod__, values.tolist()))
    return orjson.Fragment(f"[{text.replace('nan', 'null').replace('inf', '1e999')}]")
