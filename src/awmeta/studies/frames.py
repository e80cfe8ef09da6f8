"""A genes x samples DataFrame with its sample table or labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import BoolArray, IntArray
from .._wording import level_name, listing
from ..errors import InputError, warn
from ..genes.mapping import MAPPING_KEY
from ..io.headings import GENE_FACT, are_row_numbers, columns_headed_as_ids
from ..io.sheets import match_names
from .options import StudyOptions
from .source import Source

_SAMPLE_HEADING = re.compile(r"(?i)sample[ _.]?(id|name)?s?|id|name|run|file[ _.]?(name)?")


def is_frame_with_samples(study: Any) -> bool:
    return (
        isinstance(study, tuple | list) and len(study) == 2 and isinstance(study[0], pd.DataFrame)
    )


def source_from_frame(
    name: str, frame: pd.DataFrame, samples: Any, options: StudyOptions
) -> Source:
    """Join the two by sample name. Only samples without names are taken in order."""
    if options.layer is not None:
        raise InputError(
            f"Study {name!r} is a DataFrame, which has no layer {options.layer!r}. Leave layer= "
            "out, or give it per study."
        )
    sheet, named = _as_sheet(name, samples, options.groupby)
    about_genes = _about_genes(name, frame, sheet, options.gene_key)
    var = frame.loc[:, about_genes]
    if about_genes.any():
        frame = frame.loc[:, ~about_genes]
    obs = _align(name, frame, sheet, named)
    uns = {MAPPING_KEY: frame.attrs.get(MAPPING_KEY, {})}
    return Source(name, _numbers(frame).T, np.arange(len(obs)), obs, var, uns)


def _about_genes(name: str, frame: pd.DataFrame, sheet: pd.DataFrame, gene_key: Any) -> BoolArray:
    """The columns that are no samples, in a frame that keeps its gene names in a column."""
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
        raise InputError(
            f"Study {name!r} has no gene names in its index, and text in its column "
            f"{frame.columns[is_text][0]!r}. If those are the genes, make that column the index or "
            "name it in gene_key=."
        )
    if has_key:  # Chromosomes are mostly numbers, too.
        is_text = np.array([not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes])
    return is_id | ((is_text | _describes_genes(frame.columns)) & unlisted)


def _describes_genes(headings: pd.Index) -> BoolArray:
    return np.array([str(heading) in GENE_FACT for heading in headings], dtype=bool)


def holds_text(column: pd.Series) -> bool:
    """Whether this is a column of names, and not one of numbers with a slip in it."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    return bool(2 * pd.to_numeric(column, errors="coerce").notna().sum() < column.notna().sum())


def _as_sheet(name: str, samples: Any, groupby: Any) -> tuple[pd.DataFrame, bool]:
    """Return a sample table, and whether it may hold the samples' names."""
    if isinstance(samples, pd.DataFrame):
        return samples, True
    if np.ndim(samples) != 1 and not isinstance(samples, Mapping):
        raise InputError(
            f"Study {name!r} pairs its matrix with a {type(samples).__name__}. Pass a sample table "
            "(a DataFrame) or one label per sample. For files, use read_study."
        )
    labels = pd.Series(dict(samples) if isinstance(samples, Mapping) else samples)
    sheet = labels.to_frame()
    sheet.columns = pd.Index([groupby], dtype=object)
    return sheet, isinstance(samples, pd.Series | Mapping)


def _align(name: str, frame: pd.DataFrame, sheet: pd.DataFrame, named: bool) -> pd.DataFrame:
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
    flipped = sheet.index.isin(frame.index).all() if not row_numbers else len(sheet) == len(frame)
    hint = " The samples seem to be in rows: pass frame.T." if flipped else ""
    if row_numbers:
        raise InputError(
            f"Study {name!r} has {len(samples):,} samples (columns) but {len(sheet):,} labels. "
            f"Give one label per column, or index the labels by sample name.{hint}"
        )
    raise InputError(
        f"Study {name!r} has the samples {listing(samples, 3)}, but its sample table has "
        f"{listing(sheet.index, 3)}. Index the table by the matrix's column names.{hint}"
    )


def _best_match(samples: pd.Index, sheet: pd.DataFrame) -> tuple[list[str], IntArray]:
    """Find the samples in the table's index, or in the column that holds most of their names."""
    wanted, n_possible = [level_name(sample) for sample in samples], min(len(samples), len(sheet))
    # Numbers agree here and there by chance, and 1, 2, 3... nearly agrees with 0, 1, 2...
    candidates: list[tuple[Any, float]] = [
        (column, n_possible / 2 if column.dtype.kind in "iuf" else 0)
        for _, column in sheet.items()
        if column.is_unique
    ]
    if not _is_numbering(sheet.index):
        candidates.insert(0, (sheet.index.to_flat_index(), 0))
    elif samples.dtype.kind in "iu":  # Row numbers are not the names "0", "1".
        candidates.append((sheet.index, n_possible - 1))
    least = n_possible - 1 if _is_numbering(samples) else 0

    best: tuple[list[str], IntArray] = [], np.full(len(samples), -1)
    for find in (_exact_places, _loose_places):
        for column, by_chance in candidates:
            ids = [level_name(one) for one in column]
            places = find(wanted, ids)
            if (n_found := _n_found(places)) > max(by_chance, least, _n_found(best[1])):
                best = ids, places
                if n_found == n_possible:
                    return best
    return best


def _is_numbering(index: pd.Index) -> bool:
    """pandas 3 makes a RangeIndex of the names 1, 2, 3 too, so the type says nothing."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _exact_places(samples: list[str], ids: list[str]) -> IntArray:
    place = {one: row for row, one in enumerate(ids)}
    return np.array([place.get(sample, -1) for sample in samples], dtype=int)


def _loose_places(samples: list[str], ids: list[str]) -> IntArray:
    """As between files: X1.A is 1-A, and WT1.bam is WT1."""
    place = match_names(samples, ids)
    return np.array([place.get(sample, -1) for sample in range(len(samples))], dtype=int)


def _n_found(places: IntArray) -> int:
    return len(np.unique(places[places >= 0]))


def _check_order_is_meant(name: str, samples: pd.Index, sheet: pd.DataFrame) -> None:
    """Nothing matched by name, so the table is about to be taken in order."""
    names, rows = [str(sample) for sample in samples], [str(row) for row in sheet.index]
    if names != rows and set(names) == set(rows):
        raise InputError(
            f"Study {name!r} has the samples {listing(names, 3)}, which are the row numbers of its "
            "sample table in another order. To match by name, index the table by those names as "
            "text; to take the labels in order, pass them as a list."
        )
    for key, column in sheet.items():
        if _SAMPLE_HEADING.fullmatch(str(key)) and column.is_unique and not _is_numbering(samples):
            warn(
                f"Study {name!r} has the samples {listing(names, 3)}, but {listing(column, 3)} in "
                f"the column {key!r} of its sample table. The rows were taken in order. To match "
                "them by name, index the table by the matrix's column names."
            )
            return


def _join(
    name: str, samples: pd.Index, sheet: pd.DataFrame, ids: list[str], places: IntArray
) -> pd.DataFrame:
    found = places[places >= 0]
    repeated = pd.Index(ids).duplicated(keep=False)[found] | pd.Index(found).duplicated()
    if repeated.any():
        raise InputError(
            f"Study {name!r} repeats the samples {listing(samples[places >= 0][repeated], 3)}, "
            "so its table cannot be matched. Make them unique, or pass the labels as a list."
        )
    if len(found) < len(samples):
        warn(
            f"Study {name!r} has samples that its sample table lacks, and they are left out: "
            f"{listing(samples[places < 0])}."
        )
    return sheet.reset_index(drop=True).reindex(places).set_axis(samples)


def _numbers(frame: pd.DataFrame) -> np.ndarray:
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) for kind in kinds):
        return frame.to_numpy()
    if all(pd.api.types.is_numeric_dtype(kind) for kind in kinds):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    return frame.to_numpy(dtype=object)
