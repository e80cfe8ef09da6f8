"""Storing a result in an .h5ad file, or as a table.

Every version of the file format must stay readable. docs/results.md describes the versions.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.headings import LABELS
from ..io.results.variants import VARIANT_COLUMNS
from .data import ResultData, best_first

#: A single result is written in version 1. Version 2 holds one of those for each level.
FORMAT_VERSION, LEVELS_FORMAT_VERSION = 1, 2
#: The file in which the shell saves all levels of a run.
LEVELS_FILE = "levels.h5ad"
_MANY_ROWS = 100_000
_FRAMES = ("weights", "study_pvalues", "study_statistics", "study_effects", "study_errors")


def to_anndata(result: ResultData, copy: bool = True) -> anndata.AnnData:
    """Without `copy`, the matrices are the result's own, as suffices for writing them."""

    def matrix(name: str) -> np.ndarray:
        return np.array(getattr(result, name).to_numpy(dtype=float).T, order="C", copy=copy or None)

    layers = {name: matrix(name) for name in _FRAMES}
    return anndata.AnnData(
        X=matrix("weights"),
        obs=_with_plain_text(result.studies),
        var=_with_plain_text(result.table, copy),
        layers=layers,
        # The parameters are stored as JSON, because .h5ad cannot hold None, keys with a slash, or
        # very large seeds.
        uns={"awmeta": {"format_version": FORMAT_VERSION, "params": json.dumps(result.params)}},
    )


def levels_to_anndata(results: Mapping[str, ResultData], skipped: pd.DataFrame) -> anndata.AnnData:
    """Return levels x genes of q-values, with each level's whole result in ``uns``."""
    qvalues = pd.DataFrame({level: result.table["qvalue"] for level, result in results.items()})
    stored = {
        "format_version": LEVELS_FORMAT_VERSION,
        # The results are numbered, because a level's name may hold a slash.
        "results": {str(k): to_anndata(result) for k, result in enumerate(results.values())},
        "skipped": json.dumps(skipped.to_numpy().tolist()),
    }
    obs, var = (pd.DataFrame(index=axis.astype(object)) for axis in qvalues.T.axes)
    return anndata.AnnData(qvalues.to_numpy(float).T, obs, var, uns={"awmeta": stored})


def read_h5ad(path: str | os.PathLike[str]) -> tuple[dict[str, dict[str, Any]], list[Any] | None]:
    """Return the arguments for each level's `MetaResult`, and the rows of the skipped studies.

    A single result has the level "", and None for the rows.
    """
    file = Path(path).expanduser()
    if file.is_dir():
        file /= "result.h5ad" if (file / "result.h5ad").is_file() else LEVELS_FILE
    if not file.is_file():
        raise InputError("result_file_not_found", file=str(path))
    try:
        adata = anndata.read_h5ad(file)
    except Warning:
        # The user has turned warnings into errors. That is no sign of a damaged file.
        raise
    except Exception as error:  # h5py and anndata raise many kinds of error for a damaged file.
        raise InputError(
            "damaged_result_file.unreadable", file=str(path), reason=str(error)
        ) from None
    stored = adata.uns.get("awmeta")
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise InputError("file_holds_no_result", file=str(path))
    if stored["format_version"] not in (FORMAT_VERSION, LEVELS_FORMAT_VERSION):
        raise InputError(
            "newer_result_format",
            file=str(path),
            version=stored["format_version"],
            supported=LEVELS_FORMAT_VERSION,
        )
    try:
        if stored["format_version"] == FORMAT_VERSION:
            return {"": _from_anndata(adata)}, None
        levels = {
            level: _from_anndata(stored["results"][str(k)])
            for k, level in enumerate(adata.obs_names)
        }
        return levels, json.loads(stored["skipped"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            "damaged_result_file.incomplete", file=str(path), reason=str(error)
        ) from None


def _from_anndata(adata: anndata.AnnData) -> dict[str, Any]:
    table, studies = _with_native_text(adata.var), _with_native_text(adata.obs)
    frames = {
        name: pd.DataFrame(np.asarray(adata.layers[name]).T, table.index, studies.index)
        for name in _FRAMES
    }
    params = json.loads(adata.uns["awmeta"]["params"])
    return {"table": table, **frames, "studies": studies, "params": params}


def gene_table(result: ResultData) -> pd.DataFrame:
    """Return the result's table, best gene first, with each study's weight, p-value and effect."""
    parts = {
        "weight_": result.weights.astype("Int8"),
        "pvalue_": result.study_pvalues,
        "effect_": result.study_effects.dropna(axis=1, how="all"),
    }
    table, labels = result.table, result.table.columns.intersection([*LABELS, *VARIANT_COLUMNS])
    columns = [(name, table[name]) for name in [*labels, *table.columns.drop(labels)]]
    columns += [
        (f"{prefix}{name}", frame[name]) for prefix, frame in parts.items() for name in frame
    ]
    # Each column is copied only once, since there may be millions of rows.
    order = best_first(table["rank"])
    ranked = {k: column.array.take(order) for k, (_, column) in enumerate(columns)}
    frame = pd.DataFrame(ranked, table.index[order], copy=False)
    frame.columns = pd.Index([name for name, _ in columns])
    return frame


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [
        name
        for name, dtype in frame.dtypes.items()
        if pd.api.types.is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype)
    ]


def _with_plain_text(frame: pd.DataFrame, copy: bool = True) -> pd.DataFrame:
    """Convert text to the object dtype, as older anndata cannot read pandas 3's string dtype."""
    plain = frame.copy(deep=copy)
    for name in _text_columns(frame):
        # In a file, text that repeats is far quicker to write and to read as categories.
        is_repeated = not copy and len(frame) > _MANY_ROWS
        plain[name] = frame[name].astype("category" if is_repeated else object)
    for name in plain.select_dtypes("category"):
        plain[name] = plain[name].cat.rename_categories(plain[name].cat.categories.astype(object))
    plain.index = frame.index.astype(object)
    return plain


def _with_native_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert stored text back to the string dtype of the installed pandas."""
    # anndata's own writer turns text columns with repeated values into categoricals, so those are
    # converted back too. Only "direction" is meant to be categorical.
    texts = {*_text_columns(frame), *frame.select_dtypes("category")} - {"direction"}
    native = frame.astype(dict.fromkeys(texts, str))
    return native.set_axis(frame.index.astype(str))
