"""Converting between Python objects and the records that are exchanged with R.

A record is an object serialized as named fields (see `awmeta.io.r.wire`). `decode` reads the
records that R sends. `encode` makes the records that ``r_wrapper/R/decode.R`` turns into R objects.
"""

import dataclasses
import os
from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import awmeta

from ..io.r import wire
from ..io.r.wire import WireRecord
from ..result.record import Record

#: The keys of an AnnData's ``uns`` that the analysis reads. No other key is copied to R.
_NOTES = ("awmeta_source", "gene_mapping", "pseudobulk", "log1p")


def _decode_result(
    table: pd.DataFrame, assays: dict[str, np.ndarray], studies: pd.DataFrame, params: dict
) -> "awmeta.MetaResult":
    table = table.astype({"rank": "Int64", "concordant": "boolean"})
    table = table.rename_axis(Record.of(params).row_key)
    studies = studies.rename_axis("study")
    frames = {
        name if name == "weights" else f"study_{name}": pd.DataFrame(
            values, index=table.index, columns=studies.index
        )
        for name, values in assays.items()
    }
    return awmeta.MetaResult(table=table, studies=studies, params=params, **frames)


def _signature(validation: pd.DataFrame, **parts: Any) -> "awmeta.Signature":
    return awmeta.Signature(validation=validation.rename_axis("study"), **parts)


def _check(studies: pd.DataFrame, **parts: Any) -> "awmeta.StudyCheck":
    return awmeta.StudyCheck(studies=studies.rename_axis("study"), **parts)


def _results(results: dict[str, Any], skipped: pd.DataFrame | None) -> "awmeta.MetaResults":
    return awmeta.MetaResults(results, skipped)


decode = partial(
    wire.decode, result=_decode_result, results=_results, signature=_signature, check=_check
)


def encode(value: Any) -> Any:
    """Turn a Python object into the arrays, lists and records that `wire.pack` takes."""
    if value is None or isinstance(value, bytes):
        return value
    if isinstance(value, Integral) and abs(int(value)) > wire.MAX_EXACT_INTEGER:
        # R's doubles would round an integer this large, such as a random seed, so send it as text.
        return _record("big_integer", digits=_column([str(value)]))
    if isinstance(value, str | Real | np.bool_):
        return _column([value])
    if isinstance(value, os.PathLike):
        return encode(os.fspath(value))
    if isinstance(value, awmeta.MetaResult):
        return _result(value)
    if isinstance(value, awmeta.MetaResults):
        return _record("results", results=_container(value), skipped=_frame(value.skipped))
    if isinstance(value, awmeta.StudyCheck):
        # The findings' "samples" column holds lists, which `_frame` cannot encode, so send rows.
        return encode(vars(value) | {"findings": value.findings.to_dict("records")})
    if isinstance(value, anndata.AnnData):
        return _study(value)
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return _record("series", values=_column(value), names=_names(value.index))
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        return _array(value)
    return _container(value)


def _record(kind: str, **fields: Any) -> WireRecord:
    return WireRecord(kind, fields)


def _container(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return WireRecord("mapping", {str(key): encode(item) for key, item in value.items()})
    if not isinstance(value, list | tuple):
        raise TypeError(f"A {type(value).__name__} has no counterpart in R.")
    if value and {type(item) for item in value} in ({str}, {float}, {int}):
        return _record("vector", values=_column(value))
    return [encode(item) for item in value]


def _column(values: Any) -> Any:
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _record(
            "factor",
            codes=column.cat.codes.to_numpy(),
            levels=_strings(column.cat.categories),
            ordered=encode(bool(column.cat.ordered)),
        )
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype == object:
        column = column.convert_dtypes(convert_string=False)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _strings(index: pd.Index) -> np.ndarray:
    return index.to_numpy(dtype=object)


def _names(index: pd.Index) -> np.ndarray | None:
    """Return an index as names for R, or None if it only numbers the rows."""
    return None if index.name is None and index.dtype.kind in "iu" else _strings(index)


def _array(values: Any) -> Any:
    if not sparse.issparse(values):
        flat = np.asarray(values).ravel(order="F")
        if values.ndim <= 1:
            return flat
        return _record("array", values=flat, shape=np.array(values.shape))
    matrix = sparse.csc_matrix(values, dtype=np.float64, copy=True)
    matrix.sum_duplicates()  # This also sorts the row indices, as R's dgCMatrix requires.
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
    return _record("sparse", **parts, shape=np.array(matrix.shape))


def _frame(frame: pd.DataFrame) -> WireRecord:
    if frame.index.nlevels > 1 or frame.index.has_duplicates or frame.index.hasnans:
        frame = frame.reset_index()  # R's row names allow no MultiIndex, duplicates or NA.
    return _record(
        "frame",
        columns=[_column(column) for _, column in frame.items()],
        names=_strings(frame.columns),
        rows=_names(frame.index),
        n_rows=encode(len(frame)),
        attrs=encode(frame.attrs),
    )


def _study(study: anndata.AnnData) -> WireRecord:
    if study.isbacked:
        study = study.to_memory()
    # In anndata 0.13, `layers` also holds the main matrix X, under the key None.
    assays = {name: layer for name, layer in study.layers.items() if name is not None}
    if study.X is not None:
        name = str(study.uns.get("X_name", "exprs"))
        assays = {"X" if name in assays else name: study.X} | assays
    return _record(
        "study",
        assays=WireRecord("mapping", {name: _array(values.T) for name, values in assays.items()}),
        samples=_strings(study.obs_names),
        genes=_strings(study.var_names),
        obs=_frame(study.obs.reset_index(drop=True)),
        var=_frame(study.var.reset_index(drop=True)),
        notes=encode({key: study.uns[key] for key in _NOTES if key in study.uns}),
    )


def _result(result: "awmeta.MetaResult") -> WireRecord:
    assays = {
        "weights": result.weights,
        "pvalues": result.study_pvalues,
        "statistics": result.study_statistics,
        "effects": result.study_effects,
        "errors": result.study_errors,
    }
    return _record(
        "result",
        table=_frame(result.table),
        assays=encode({name: frame.to_numpy(np.float64) for name, frame in assays.items()}),
        studies=_frame(result.studies),
        params=encode(result.params),
    )
