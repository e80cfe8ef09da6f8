"""Split the p-values, effects and errors that `combine` takes into one `Column` per study.

They can come as an array, a data frame, a list, a mapping, or result tables and their paths.
"""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray
from ..errors import InputError
from ..genes.mapping import original_names
from ..io.files import shared_name
from ..io.headings import PROBE, are_row_numbers, unpack_labels
from ..io.results.tables import read_de_tables, read_study_table, split_long_frame
from ..messages import Argument, Message
from ..numerics.pvalues import as_numbers
from .containers import id_columns
from .frames import holds_text
from .source import type_of

#: Column names that mean adjusted p-values, such as padj, adj.P.Val, FDR and qvalue.
_ADJUSTED = re.compile(
    r"(?i)(?<![a-z])(p?adj(ust(ed)?)?(p(val(ue)?)?)?|fdr|q.?val(ue)?s?)(?![a-z])"
)
_FOLD_CHANGE = re.compile(r"(?i)(avg.?)?log2?.?(fc|fold.?changes?)|effect")


@dataclass(frozen=True)
class Column:
    """One study's p-values (or effects, or errors), and their row names if there are any."""

    values: FloatArray
    rows: pd.Index | None
    #: The effects and their standard errors, from a result table or from `combine`'s arguments.
    effects: FloatArray | None = None
    errors: FloatArray | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    is_table: bool = False
    #: The gene symbols and descriptions of the rows, if the table has any.
    labels: pd.DataFrame | None = None
    #: What the effects measure, if that is known.
    unit: str = ""
    #: If the rows are variants: their positions and alleles, as far as the table has them.
    variants: pd.DataFrame | None = None
    #: The names that the rows had before the user mapped them.
    original_names: np.ndarray | None = None


def read_columns(
    given: Any, argument: str, on_reading: Callable[[Column], Column] | None = None
) -> dict[str, Column]:
    """Split `pvalues`, `effects` or `errors` by study, in the caller's order.

    `on_reading` is applied to each separately given study, before the next one is read.
    """

    def read(name: str, study: Any) -> Column:
        column = _one_study(name, study, argument)
        return on_reading(column) if on_reading else column

    if _is_path(given) and argument == "pvalues":
        given = read_de_tables(given)
    if isinstance(given, pd.DataFrame) and argument == "pvalues":
        given = split_long_frame(given) or given
    if isinstance(given, pd.DataFrame):
        pairs = _split_frame(given, argument)
    elif isinstance(given, Mapping):
        pairs = [(name, read(str(name), given[name])) for name in given]
    elif isinstance(given, list | tuple) and any(map(_has_names, given)):
        names = _default_names(len(given))
        pairs = [(name, read(name, study)) for name, study in zip(names, given, strict=True)]
    else:
        pairs = _split_array(given, argument)
    study_names = pd.Index([str(name) for name, _ in pairs])
    if study_names.empty:
        raise InputError("no_studies_in_argument", argument=Argument(argument))
    if study_names.has_duplicates:
        repeated = study_names[study_names.duplicated()].unique()
        raise InputError(
            "repeated_study_name.in_argument", argument=Argument(argument), studies=repeated
        )
    return {str(name): column for name, column in pairs}


def names_its_studies(given: Any) -> bool:
    """Return whether the input gives its studies names, which an array or a list does not."""
    return _is_path(given) or isinstance(given, pd.DataFrame | Mapping)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _has_names(study: Any) -> bool:
    return names_its_studies(study) or isinstance(study, pd.Series)


def _default_names(n_studies: int) -> list[str]:
    return [f"study{number}" for number in range(1, n_studies + 1)]


def _split_array(given: Any, argument: str) -> list[tuple[Any, Column]]:
    values = as_numbers(given, Argument(argument))
    if isinstance(given, pd.Series) or values.ndim not in (1, 2):
        raise InputError(
            "not_genes_by_studies.whole",
            argument=Argument(argument),
            given=type_of(given),
            shape=values.shape,
        )
    columns = [Column(column, None) for column in np.atleast_2d(values).T]
    return list(zip(_default_names(len(columns)), columns, strict=True))


def _split_frame(frame: pd.DataFrame, argument: str) -> list[tuple[Any, Column]]:
    """Split a genes x studies frame, whose gene names may be in its index or in a column."""
    if argument == "pvalues":
        if found := [name for name in frame.columns if _FOLD_CHANGE.fullmatch(str(name))]:
            raise InputError("pvalues_are_one_table", columns=found)
        _refuse_adjusted(frame.columns, Argument("pvalues"))
    rows = frame.index
    if keys := id_columns(frame):
        rows, frame = pd.Index(frame[keys[0]]), frame.drop(columns=keys)
    elif frame.size and are_row_numbers(rows, beside_ids=True) and holds_text(frame.iloc[:, 0]):
        rows, frame = pd.Index(frame.iloc[:, 0]), frame.iloc[:, 1:]
    return [
        (name, Column(as_numbers(column, _describe(str(name), argument)), rows))
        for name, column in frame.items()
    ]


def _describe(study: str, argument: str) -> Message:
    return Message("owner_is.study_in_argument", study=study, argument=Argument(argument))


def _one_study(name: str, study: Any, argument: str) -> Column:
    owner = _describe(name, argument)
    if argument == "pvalues" and (_is_path(study) or isinstance(study, pd.DataFrame)):
        return _result_table(name, study)
    if isinstance(study, Mapping):
        study = pd.Series(study)
    values = np.atleast_1d(as_numbers(study, owner))
    if values.ndim != 1:
        raise InputError(
            "not_genes_by_studies.one_study", owner=owner, study=name, shape=values.shape
        )
    if not isinstance(study, pd.Series):
        return Column(values, None)
    if argument == "pvalues":
        _refuse_adjusted([study.name], owner)
    return Column(values, study.index)


def _result_table(name: str, study: Any) -> Column:
    try:
        table = read_study_table(study, name)
    except InputError as error:
        raise InputError("in_result_table", study=name, cause=error.message) from None
    origin = table.attrs
    metadata = {f"{column}_column": heading for column, heading in origin["columns"].items()}
    metadata.update({f"source_{key}": note for key, note in origin["source"].items()})
    metadata.update(origin.get("provenance", {}))
    effects, errors = (
        None if table[column].isna().all() else table[column].to_numpy(np.float64)
        for column in ("effect", "error")
    )
    pvalues = table["pvalue"].to_numpy(np.float64)
    # A gene column headed "ID" may hold mere row numbers. Later checks take numbers for Entrez ids
    # if their index has a name, so drop the name.
    rows = table.index.rename(None) if origin["columns"].get("gene", "") in PROBE else table.index
    labels = None
    if "labels" in origin:
        # If `map_genes` renamed the rows after the table was read, the gene symbols and
        # descriptions (`labels`) are still stored under the original row names.
        is_renamed = "labels" in getattr(study, "attrs", {}) and "original_name" in study
        keys = study["original_name"] if is_renamed and len(study) == len(table) else table.index
        labels = unpack_labels(origin["labels"], pd.Index(keys))
    if "source_file" in metadata:
        metadata["source_file"] = shared_name(metadata["source_file"])
    unit = metadata.pop("source_unit", "")
    unit = "" if effects is None else unit
    variants = None
    if table.index.name == "variant":
        variants = table.drop(columns=["pvalue", "effect", "error"])
    originals = original_names(study)
    originals = originals if originals is not None and len(originals) == len(rows) else None
    return Column(pvalues, rows, effects, errors, metadata, True, labels, unit, variants, originals)


def _refuse_adjusted(headings: Any, owner: Argument | Message) -> None:
    if found := [heading for heading in headings if _ADJUSTED.search(str(heading))]:
        raise InputError("pvalues_named_as_adjusted", owner=owner, columns=found)
