"""A result on disk. Every format version must open for ever; docs/results.md describes them."""

import json
import os
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.tables.gene_labels import LABELS
from .data import ResultData

FORMAT_VERSION = 1
_FRAMES = ("weights", "study_pvalues", "study_statistics", "study_effects", "study_errors")


def to_anndata(result: ResultData) -> anndata.AnnData:
    layers = {name: getattr(result, name).to_numpy(dtype=float).T.copy() for name in _FRAMES}
    return anndata.AnnData(
        X=layers["weights"].copy(),
        obs=_with_plain_text(result.studies),
        var=_with_plain_text(result.table),
        layers=layers,
        # JSON holds what h5ad cannot: None, keys with a slash, seeds of any size.
        uns={"awmeta": {"format_version": FORMAT_VERSION, "params": json.dumps(result.params)}},
    )


def read_h5ad(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The members of the saved result."""
    file = Path(path).expanduser()
    if file.is_dir() and (file / "result.h5ad").is_file():
        file /= "result.h5ad"
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path of the saved result.")
    try:
        adata = anndata.read_h5ad(file)
    except Warning:  # Raised where warnings are errors. It says nothing about the file.
        raise
    except Exception as error:  # h5py and anndata raise many kinds for a damaged file.
        raise InputError(
            f"{path} is not a whole .h5ad file ({error}). Only a result saved as .h5ad can be "
            "opened again; a table of genes opens with pandas or a spreadsheet."
        ) from None
    stored = adata.uns.get("awmeta")
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise InputError(f"{path} holds no awmeta result. To read a study, use read_study.")
    if stored["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored['format_version']}, from a newer awmeta; this one "
            f"reads up to {FORMAT_VERSION}. Upgrade awmeta."
        )
    try:
        table, studies = _with_native_text(adata.var), _with_native_text(adata.obs)
        frames = {
            name: pd.DataFrame(np.asarray(adata.layers[name]).T, table.index, studies.index)
            for name in _FRAMES
        }
        params = json.loads(stored["params"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} has lost part of the result ({error}). Save it again.") from None
    return {"table": table, **frames, "studies": studies, "params": params}


def gene_table(result: ResultData) -> pd.DataFrame:
    """The table, best first, with each study's own columns."""
    parts = {
        "weight_": result.weights.astype("Int8"),
        "pvalue_": result.study_pvalues,
        "effect_": result.study_effects.dropna(axis=1, how="all"),
    }
    columns = [frame.add_prefix(prefix) for prefix, frame in parts.items()]
    labels = result.table.filter(LABELS)  # People look for them beside the gene.
    columns = [labels, result.table.drop(columns=labels.columns), *columns]
    return pd.concat(columns, axis=1).sort_values("rank", kind="stable")


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [
        name
        for name, dtype in frame.dtypes.items()
        if pd.api.types.is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype)
    ]


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas 3's own string type would be stored in a way that older readers refuse."""
    plain = frame.astype(dict.fromkeys(_text_columns(frame), object))
    for name in frame.select_dtypes("category"):
        plain[name] = frame[name].cat.rename_categories(frame[name].cat.categories.astype(object))
    return plain.set_axis(frame.index.astype(object))


def _with_native_text(frame: pd.DataFrame) -> pd.DataFrame:
    # anndata's own writer turns repeated text into categories, if a user saved `to_anndata()`.
    texts = {*_text_columns(frame), *frame.select_dtypes("category")} - {"direction"}
    native = frame.astype(dict.fromkeys(texts, str))
    return native.set_axis(frame.index.astype(str))
