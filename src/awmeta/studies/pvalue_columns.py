"""From the shapes in which p-values, effects and errors arrive to one column per study."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray
from .._wording import listing
from ..errors import InputError
from ..io.headings import PROBE, are_row_numbers, unpack_labels
from ..io.results.tables import read_de_tables, read_study_table
from ..numerics.pvalues import as_numbers
from .containers import id_columns
from .frames import holds_text

_ADJUSTED = re.compile(
    r"(?i)(?<![a-z])(p?adj(ust(ed)?)?(p(val(ue)?)?)?|fdr|q.?val(ue)?s?)(?![a-z])"
)
_FOLD_CHANGE = re.compile(r"(?i)(avg.?)?log2?.?(fc|fold.?changes?)|effect")


@dataclass(frozen=True)
class Column:
    """One study's values, and the names of their rows if it has any."""

    values: FloatArray
    rows: pd.Index | None
    #: Only a result table has these.
    effects: FloatArray | None = None
    errors: FloatArray | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    is_table: bool = False
    #: The rows' symbols and descriptions.
    labels: pd.DataFrame | None = None
    #: What the effects measure, if that is known.
    unit: str = ""


def read_columns(given: Any, argument: str) -> dict[str, Column]:
    """Split `pvalues`, `effects` or `errors` by study, in the caller's order."""
    if _is_path(given) and argument == "pvalues":
        given = read_de_tables(given)
    if isinstance(given, pd.DataFrame):
        pairs = _split_frame(given, argument)
    elif isinstance(given, Mapping):
        pairs = [(name, _one_study(str(name), given[name], argument)) for name in given]
    elif isinstance(given, list | tuple) and any(map(_has_names, given)):
        names = _default_names(len(given))
        pairs = [(k, _one_study(k, one, argument)) for k, one in zip(names, given, strict=True)]
    else:
        pairs = _split_array(given, argument)
    study_names = pd.Index([str(name) for name, _ in pairs])
    if study_names.empty:
        raise InputError(f"{argument}= holds no studies.")
    if study_names.has_duplicates:
        repeated = listing(study_names[study_names.duplicated()].unique())
        raise InputError(f"{argument}= repeats the study {repeated}. Give each its own name.")
    return {str(name): column for name, column in pairs}


def names_its_studies(given: Any) -> bool:
    return _is_path(given) or isinstance(given, pd.DataFrame | Mapping)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _has_names(study: Any) -> bool:
    return names_its_studies(study) or isinstance(study, pd.Series)


def _default_names(n_studies: int) -> list[str]:
    return [f"study{number}" for number in range(1, n_studies + 1)]


def _split_array(given: Any, argument: str) -> list[tuple[Any, Column]]:
    values = as_numbers(given, f"{argument}=")
    if isinstance(given, pd.Series) or values.ndim not in (1, 2):
        raise InputError(
            f"{argument}= must be genes x studies, or map each study to its values; it is a "
            f"{type(given).__name__} of shape {values.shape}."
        )
    columns = [Column(column, None) for column in np.atleast_2d(values).T]
    return list(zip(_default_names(len(columns)), columns, strict=True))


def _split_frame(frame: pd.DataFrame, argument: str) -> list[tuple[Any, Column]]:
    if argument == "pvalues":
        if found := [name for name in frame.columns if _FOLD_CHANGE.fullmatch(str(name))]:
            raise InputError(
                f"pvalues= has the column {listing(found)}, so it looks like one study's result "
                "table. Give a table per study, as {study: table}, or only p-values, with a "
                "column per study."
            )
        _refuse_adjusted(frame.columns, "pvalues=")
    rows = frame.index
    if keys := id_columns(frame):
        rows, frame = pd.Index(frame[keys[0]]), frame.drop(columns=keys)
    elif frame.size and are_row_numbers(rows, beside_ids=True) and holds_text(frame.iloc[:, 0]):
        rows, frame = pd.Index(frame.iloc[:, 0]), frame.iloc[:, 1:]
    return [
        (name, Column(as_numbers(column, f"Study {str(name)!r} of {argument}="), rows))
        for name, column in frame.items()
    ]


def _one_study(name: str, study: Any, argument: str) -> Column:
    owner = f"Study {name!r} of {argument}="
    if argument == "pvalues" and (_is_path(study) or isinstance(study, pd.DataFrame)):
        return _result_table(name, study)
    if isinstance(study, Mapping):
        study = pd.Series(study)
    values = np.atleast_1d(as_numbers(study, owner))
    if values.ndim != 1:
        raise InputError(f"{owner} must have one number per gene; its shape is {values.shape}.")
    if not isinstance(study, pd.Series):
        return Column(values, None)
    if argument == "pvalues":
        _refuse_adjusted([study.name], owner)
    return Column(values, study.index)


def _result_table(name: str, study: Any) -> Column:
    try:
        table = read_study_table(study, name)
    except InputError as error:
        raise InputError(f"Study {name!r}: {error}") from None
    origin = table.attrs
    metadata = {f"{column}_column": heading for column, heading in origin["columns"].items()}
    metadata.update({f"source_{key}": note for key, note in origin["source"].items()})
    metadata.update(origin.get("provenance", {}))
    effects, errors = (
        None if table[column].isna().all() else table[column].to_numpy(np.float64)
        for column in ("effect", "error")
    )
    pvalues = table["pvalue"].to_numpy(np.float64)
    # A column headed "ID" may only count the rows.
    rows = table.index.rename(None) if origin["columns"].get("gene", "") in PROBE else table.index
    labels = None
    if "labels" in origin:
        # A table that `map_genes` renamed after it was read has them under the earlier names.
        is_renamed = "labels" in getattr(study, "attrs", {}) and "original_name" in study
        keys = study["original_name"] if is_renamed and len(study) == len(table) else table.index
        labels = unpack_labels(origin["labels"], pd.Index(keys))
    # `de_table` states its unit, and the reader converts the effects of the programs it knows.
    unit = metadata.pop("source_unit", "log2 fold change" if "tool" in origin["source"] else "")
    unit = "" if effects is None else unit
    return Column(pvalues, rows, effects, errors, metadata, is_table=True, labels=labels, unit=unit)


def _refuse_adjusted(headings: Any, owner: str) -> None:
    if found := [heading for heading in headings if _ADJUSTED.search(str(heading))]:
        raise InputError(
            f"{owner} holds {listing(found)}, which names adjusted p-values. Raw ones are needed: "
            "adjusted ones are not uniform under the null. If these are raw, rename them."
        )
