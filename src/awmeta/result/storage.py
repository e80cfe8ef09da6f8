"""Storing a result: in an .h5ad file, as a table, or inside the user's AnnData for scanpy.

Every version of the file format must stay readable. docs/results.md describes the versions.
"""

import json
import os
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from .._types import IntArray
from .._wording import level_key
from ..errors import InputError
from ..genes.matching import find_genes
from ..genes.probes import name_probes
from ..io.headings import LABELS
from ..studies.containers import id_columns
from ..studies.gene_mapping import map_names_like_result
from .data import ResultData
from .record import Record

FORMAT_VERSION = 1
_FRAMES = ("weights", "study_pvalues", "study_statistics", "study_effects", "study_errors")


def to_anndata(result: ResultData) -> anndata.AnnData:
    layers = {name: getattr(result, name).to_numpy(dtype=float).T.copy() for name in _FRAMES}
    return anndata.AnnData(
        X=layers["weights"].copy(),
        obs=_with_plain_text(result.studies),
        var=_with_plain_text(result.table),
        layers=layers,
        # The parameters are stored as JSON, because .h5ad cannot hold None, keys with a slash, or
        # very large seeds.
        uns={"awmeta": {"format_version": FORMAT_VERSION, "params": json.dumps(result.params)}},
    )


def read_h5ad(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a saved result, and return the arguments for `MetaResult`."""
    file = Path(path).expanduser()
    if file.is_dir() and (file / "result.h5ad").is_file():
        file /= "result.h5ad"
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
    if stored["format_version"] != FORMAT_VERSION:
        raise InputError(
            "newer_result_format",
            file=str(path),
            version=stored["format_version"],
            supported=FORMAT_VERSION,
        )
    try:
        table, studies = _with_native_text(adata.var), _with_native_text(adata.obs)
        frames = {
            name: pd.DataFrame(np.asarray(adata.layers[name]).T, table.index, studies.index)
            for name in _FRAMES
        }
        params = json.loads(stored["params"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "damaged_result_file.incomplete", file=str(path), reason=str(error)
        ) from None
    return {"table": table, **frames, "studies": studies, "params": params}


def gene_table(result: ResultData) -> pd.DataFrame:
    """Return the result's table, best gene first, with each study's weight, p-value and effect."""
    parts = {
        "weight_": result.weights.astype("Int8"),
        "pvalue_": result.study_pvalues,
        "effect_": result.study_effects.dropna(axis=1, how="all"),
    }
    columns = [frame.add_prefix(prefix) for prefix, frame in parts.items()]
    labels = result.table.filter(LABELS)
    columns = [labels, result.table.drop(columns=labels.columns), *columns]
    return pd.concat(columns, axis=1).sort_values("rank", kind="stable")


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [
        name
        for name, dtype in frame.dtypes.items()
        if pd.api.types.is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype)
    ]


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert text to the object dtype, as older anndata cannot read pandas 3's string dtype."""
    plain = frame.astype(dict.fromkeys(_text_columns(frame), object))
    for name in frame.select_dtypes("category"):
        plain[name] = frame[name].cat.rename_categories(frame[name].cat.categories.astype(object))
    return plain.set_axis(frame.index.astype(object))


def _with_native_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert stored text back to the string dtype of the installed pandas."""
    # anndata's own writer turns text columns with repeated values into categoricals, so those are
    # converted back too. Only "direction" is meant to be categorical.
    texts = {*_text_columns(frame), *frame.select_dtypes("category")} - {"direction"}
    native = frame.astype(dict.fromkeys(texts, str))
    return native.set_axis(frame.index.astype(str))


def annotate(result: ResultData, adata: AnnData, key_added: str) -> None:
    """Add the table's columns to `adata.var`, and the ranked genes to `adata.uns` for scanpy."""
    if not isinstance(adata, AnnData):
        raise InputError("cannot_annotate.not_anndata", given=type(adata).__name__)
    if Record.of(result.params).sets:
        raise InputError("cannot_annotate.gene_sets")
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise InputError("cannot_annotate.bad_key", value=key_added)
    rows = _rows_in_result(result, adata)
    table = result.table.reset_index(drop=True).reindex(rows).set_axis(adata.var_names)
    ranked = table[table["rank"].notna()].sort_values("rank", kind="stable")
    if ranked.empty:
        raise InputError(
            "cannot_annotate.no_shared_gene", genes=adata.var_names, in_result=result.table.index
        )
    groupby, group, reference = _contrast(result, adata.obs)
    params = {
        "groupby": groupby,
        "reference": reference,
        "method": Record.of(result.params).settings.method,
        "use_raw": False,
        "corr_method": "qvalue",
    }
    columns = {f"{key_added}_{name}": _storable(column) for name, column in table.items()}
    adata.var = adata.var.assign(**columns)
    adata.uns[key_added] = {"params": params, **_records(ranked, group)}


def _rows_in_result(result: ResultData, adata: AnnData) -> IntArray:
    """Return the row of the result's table for each variable of `adata`, or -1 if it has none.

    Gene names may be in `adata.var_names`, in the `var` column named by the option `gene_key`, or
    in another column of gene identifiers. Whichever matches the most genes is used.
    """
    keys = [
        key
        for key in _option_values(Record.of(result.params).options.gene_key)
        if key in adata.var.columns
    ]
    keys += id_columns(adata.var)
    candidates = [name_probes(pd.Index(adata.var[key].array), is_annotation=True) for key in keys]
    matches = []
    for probes in [*candidates, name_probes(adata.var_names, is_annotation=False)]:
        names = probes.genes
        if "mapped_by" not in adata.var:
            names = map_names_like_result(result.studies, names, is_study=True)
        rows = find_genes(names, result.table.index)
        matches.append(rows if probes.gene_of is None else np.append(rows, -1)[probes.gene_of])
    return max(matches, key=lambda rows: int((rows >= 0).sum()))


def _contrast(result: ResultData, obs: pd.DataFrame) -> tuple[str, str, str]:
    """Return the groupby column, group and reference, spelled as scanpy will find them in `obs`."""
    columns = _option_values(Record.of(result.params).options.groupby)
    groupby = next((key for key in columns if key in obs.columns), columns[0] if columns else "")
    present = obs[groupby].dropna().unique() if groupby in obs.columns else []
    spelling = {level_key(level): str(level) for level in present}

    def level(column: str, otherwise: str) -> str:
        used = [str(value) for value in result.studies.get(column, [])] or [otherwise]
        return next((spelling[key] for key in map(level_key, used) if key in spelling), used[0])

    return str(groupby), level("group", str(groupby) or "combined"), level("reference", "rest")


def _option_values(option: Any) -> list[Any]:
    """Return the values of an option that is given either once or for each study."""
    values = option.values() if isinstance(option, dict) else [option]
    return [value for value in values if value is not None]


def _records(ranked: pd.DataFrame, group: str) -> dict[str, np.recarray]:
    """Return the ranked genes as record arrays, as `scanpy.tl.rank_genes_groups` stores them."""
    scores = -ranked.get("log10_pvalue_tail", ranked["log10_pvalue"])
    fields = {
        "names": ranked.index.to_numpy(dtype=object),
        "scores": (ranked["statistic"] if scores.isna().all() else scores).to_numpy(dtype=float),
        "logfoldchanges": ranked["effect"].to_numpy(dtype=float),
        "pvals": ranked["pvalue"].to_numpy(dtype=float),
        "pvals_adj": ranked["qvalue"].to_numpy(dtype=float),
    }
    return {
        name: np.rec.fromarrays([values], dtype=[(group, values.dtype)])
        for name, values in fields.items()
    }


def _storable(column: pd.Series) -> Any:
    """Convert a column to a type in which an .h5ad file can hold its missing values."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean").array
    return pd.Categorical(column.astype(object))
