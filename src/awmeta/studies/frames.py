"""A genes x samples DataFrame with its sample table or labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import IntArray
from ..errors import InputError, listing, warn
from .options import StudyOptions
from .source import Source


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
    var = pd.DataFrame(index=frame.index)
    if isinstance(options.gene_key, str) and options.gene_key in frame.columns:
        in_sheet = frame.columns.isin(sheet.index)
        is_text = np.array([not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes])
        about_genes = (is_text & ~in_sheet) | (frame.columns == options.gene_key)
        var, frame = frame.loc[:, about_genes], frame.loc[:, ~about_genes]
    elif isinstance(frame.index, pd.RangeIndex):
        _check_no_gene_column(name, frame)
    obs = _align(name, frame, sheet, named)
    return Source(name, _numbers(frame).T, np.arange(len(obs)), obs, var)


def _check_no_gene_column(name: str, frame: pd.DataFrame) -> None:
    """Genes would otherwise be matched by their row numbers."""
    for key, column in frame.items():
        if column.dtype.kind == "O" and pd.to_numeric(column, errors="coerce").isna().mean() > 0.5:
            raise InputError(
                f"Study {name!r} has no gene names in its index, and text in its column {key!r}. "
                "If those are the genes, make that column the index or name it in gene_key=."
            )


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

    row_numbers = sheet.index.dtype.kind in "iu" and sheet.index.is_monotonic_increasing
    if row_numbers and len(sheet) == len(samples):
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
    candidates = [column for _, column in sheet.items() if column.is_unique]
    if isinstance(sheet.index, pd.RangeIndex) and samples.dtype.kind not in "iu":
        candidates.append(pd.Series([], dtype=object))  # Row numbers are not the names "0", "1".
    else:
        candidates.insert(0, sheet.index.to_flat_index())
    matches = []
    for spell in (str, _plain):
        wanted = [spell(sample) for sample in samples]
        for ids in candidates:
            spelled = [spell(one) for one in ids]
            place = {one: row for row, one in enumerate(spelled)}
            matches.append((spelled, np.array([place.get(one, -1) for one in wanted], dtype=int)))
    return max(matches, key=lambda match: len(set(match[1]) - {-1}))


def _plain(name: Any) -> str:
    """Undo what R does to a column name: 1-A becomes X1.A."""
    return re.sub(r"^X(?=\d)", "", re.sub(r"\W", ".", str(name).strip()))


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
