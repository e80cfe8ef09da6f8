"""Build a `Source` from a genes x samples DataFrame and its sample table or labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import BoolArray, IntArray
from .._wording import level_name
from ..errors import InputError, warn
from ..genes.mapping import MAPPING_KEY
from ..io.headings import GENE_METADATA, are_row_numbers, columns_headed_as_ids
from ..io.sheets import match_names
from ..messages import Message
from .options import StudyOptions
from .source import Source, type_of

#: The usual names of a sample table's column of sample names.
_SAMPLE_HEADING = re.compile(r"(?i)sample[ _.]?(id|name)?s?|id|name|run|file[ _.]?(name)?")


def is_frame_with_samples(study: Any) -> bool:
    return (
        isinstance(study, tuple | list) and len(study) == 2 and isinstance(study[0], pd.DataFrame)
    )


def source_from_frame(
    name: str, frame: pd.DataFrame, samples: Any, options: StudyOptions
) -> Source:
    """Build a study from a genes x samples `frame`, matching `samples` by name or else by order."""
    if options.layer is not None:
        raise InputError("layer_not_found.in_frame", study=name, layer=options.layer)
    sheet, named = _as_sample_table(name, samples, options.groupby)
    is_annotation = _annotation_columns(name, frame, sheet, options.gene_key)
    var = frame.loc[:, is_annotation]
    if is_annotation.any():
        frame = frame.loc[:, ~is_annotation]
    obs = _align(name, frame, sheet, named)
    uns = {MAPPING_KEY: frame.attrs.get(MAPPING_KEY, {})}
    return Source(name, _numbers(frame).T, np.arange(len(obs)), obs, var, uns)


def _annotation_columns(
    name: str, frame: pd.DataFrame, sheet: pd.DataFrame, gene_key: Any
) -> BoolArray:
    """Mark the columns that describe the genes, such as their identifiers, and are not samples."""
    unlisted = ~frame.columns.isin(sheet.index)
    has_key = isinstance(gene_key, str) and gene_key in frame.columns
    is_id = unlisted & frame.columns.isin(columns_headed_as_ids(frame))
    if has_key:
        is_id |= frame.columns == gene_key
    elif not is_id.any() and not are_row_numbers(frame.index):
        return is_id
    unlisted &= ~frame.columns.isin(sheet.to_numpy(dtype=str).ravel())
    is_text = np.array([holds_text(column) for _, column in frame.items()], dtype=bool)
    if is_text.any() and not is_id.any():
        raise InputError("gene_names_in_column", study=name, column=frame.columns[is_text][0])
    # `holds_text` would mistake a column of chromosomes (1, 2, ..., X) for a sample's values,
    # because most of its cells are numbers. The dtype shows that it is text.
    if has_key:
        is_text = np.array([not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes])
    return is_id | ((is_text | _describes_genes(frame.columns)) & unlisted)


def _describes_genes(headings: pd.Index) -> BoolArray:
    return np.array([str(heading) in GENE_METADATA for heading in headings], dtype=bool)


def holds_text(column: pd.Series) -> bool:
    """Return whether most of a column is text, as opposed to numbers with an occasional typo."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    return bool(2 * pd.to_numeric(column, errors="coerce").notna().sum() < column.notna().sum())


def _as_sample_table(name: str, samples: Any, groupby: Any) -> tuple[pd.DataFrame, bool]:
    """Turn labels into a sample table. Also return whether its rows may carry sample names."""
    if isinstance(samples, pd.DataFrame):
        return samples, True
    if np.ndim(samples) != 1 and not isinstance(samples, Mapping):
        raise InputError("not_a_sample_table", study=name, given=type_of(samples))
    labels = pd.Series(dict(samples) if isinstance(samples, Mapping) else samples)
    sheet = labels.to_frame()
    sheet.columns = pd.Index([groupby], dtype=object)
    return sheet, isinstance(samples, pd.Series | Mapping)


def _align(name: str, frame: pd.DataFrame, sheet: pd.DataFrame, named: bool) -> pd.DataFrame:
    """Return the sample table with one row for each column of the matrix, in the same order."""
    samples = frame.columns.to_flat_index()
    if named and sheet.index.equals(samples):
        return sheet
    if named:
        ids, places = _best_match(samples, sheet)
        if (places >= 0).any():
            return _join(name, samples, sheet, ids, places)

    index = sheet.index
    row_numbers = index.name is None and index.dtype.kind in "iu" and index.is_monotonic_increasing
    if row_numbers and len(sheet) == len(samples):
        if named:
            _check_order_is_meant(name, samples, sheet)
        return sheet.set_axis(samples)
    is_transposed = (
        sheet.index.isin(frame.index).all() if not row_numbers else len(sheet) == len(frame)
    )
    hint = Message("transpose_the_frame") if is_transposed else ""
    if row_numbers:
        raise InputError(
            "label_count_differs",
            study=name,
            n_samples=len(samples),
            n_labels=len(sheet),
            hint=hint,
        )
    raise InputError("sample_names_differ.text", study=name, samples=samples, rows=index, hint=hint)


def _best_match(samples: pd.Index, sheet: pd.DataFrame) -> tuple[list[str], IntArray]:
    """Find the matrix's sample names in the sample table: in its index or best-matching column.

    Return that column's names, and each sample's row in the table, or -1 if it has none.
    """
    wanted, n_possible = [level_name(sample) for sample in samples], min(len(samples), len(sheet))
    # Pair each column that may hold sample names with how many names it could match by chance. A
    # numeric column could match many: samples named 1, 2, 3 overlap a column of 0, 1, 2.
    candidates: list[tuple[Any, float]] = [
        (column, n_possible / 2 if column.dtype.kind in "iuf" else 0)
        for _, column in sheet.items()
        if column.is_unique
    ]
    if not _is_numbering(sheet.index):
        candidates.insert(0, (sheet.index.to_flat_index(), 0))
    # Default row numbers can match integer sample names, but not the strings "0" and "1".
    elif samples.dtype.kind in "iu":
        candidates.append((sheet.index, n_possible - 1))
    least = n_possible - 1 if _is_numbering(samples) else 0

    best: tuple[list[str], IntArray] = [], np.full(len(samples), -1)
    for find in (_exact_places, _loose_places):
        for column, by_chance in candidates:
            ids = [level_name(name) for name in column]
            places = find(wanted, ids)
            if (n_found := _n_found(places)) > max(by_chance, least, _n_found(best[1])):
                best = ids, places
                if n_found == n_possible:
                    return best
    return best


def _is_numbering(index: pd.Index) -> bool:
    """Return whether an index is just the default row numbers 0, 1, 2 and so on.

    Checking the index's type is not enough: pandas 3 also stores the sample names 1, 2, 3 as a
    RangeIndex.
    """
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _exact_places(samples: list[str], ids: list[str]) -> IntArray:
    place = {name: row for row, name in enumerate(ids)}
    return np.array([place.get(sample, -1) for sample in samples], dtype=int)


def _loose_places(samples: list[str], ids: list[str]) -> IntArray:
    """Match names that are spelled differently, such as X1.A with 1-A, or WT1.bam with WT1."""
    place = match_names(samples, ids)
    return np.array([place.get(sample, -1) for sample in range(len(samples))], dtype=int)


def _n_found(places: IntArray) -> int:
    return len(np.unique(places[places >= 0]))


def _check_order_is_meant(name: str, samples: pd.Index, sheet: pd.DataFrame) -> None:
    """Refuse or warn if a sample table that is matched by row order seems to hold sample names."""
    names, rows = [str(sample) for sample in samples], [str(row) for row in sheet.index]
    if names != rows and set(names) == set(rows):
        raise InputError("sample_names_differ.reordered", study=name, samples=names)
    for key, column in sheet.items():
        if _SAMPLE_HEADING.fullmatch(str(key)) and column.is_unique and not _is_numbering(samples):
            warn(
                "samples_taken_in_order",
                study=name,
                samples=names,
                names=column.tolist(),
                column=key,
            )
            return


def _join(
    name: str, samples: pd.Index, sheet: pd.DataFrame, ids: list[str], places: IntArray
) -> pd.DataFrame:
    """Reorder the sample table to follow the matrix. Samples that it lacks get an empty row."""
    found = places[places >= 0]
    repeated = pd.Index(ids).duplicated(keep=False)[found] | pd.Index(found).duplicated()
    if repeated.any():
        raise InputError(
            "sample_names_not_unique", study=name, samples=samples[places >= 0][repeated]
        )
    if len(found) < len(samples):
        warn("samples_not_in_table", study=name, samples=samples[places < 0])
    return sheet.reset_index(drop=True).reindex(places).set_axis(samples)


def _numbers(frame: pd.DataFrame) -> np.ndarray:
    """Return the frame as an array, with NaN for the missing values of nullable numeric columns."""
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) for kind in kinds):
        return frame.to_numpy()
    if all(pd.api.types.is_numeric_dtype(kind) for kind in kinds):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    return frame.to_numpy(dtype=object)
