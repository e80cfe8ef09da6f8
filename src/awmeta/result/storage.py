"""A result on disk. Every format version must open for ever; docs/results.md describes them."""

import json
import os
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from .._types import IntArray
from .._wording import level_key, listing
from ..errors import InputError
from ..genes.matching import find_genes
from ..genes.probes import name_probes
from ..io.headings import LABELS
from ..studies.containers import id_columns
from ..studies.gene_mapping import named_as_in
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


# Writing a result into an AnnData, where scanpy looks for ranked genes.


def annotate(result: ResultData, adata: AnnData, key_added: str) -> None:
    """Add the table's columns to `var`, and the tested genes, best first, to `uns`."""
    if not isinstance(adata, AnnData):
        raise InputError(f"annotate writes into one AnnData, not a {type(adata).__name__}.")
    if Record.of(result.params).sets:
        raise InputError(
            "annotate writes genes into an AnnData, and this result's rows are gene sets."
        )
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise InputError(f"key_added={key_added!r} must be a name without a slash.")
    places = _find(result, adata)
    table = result.table.reset_index(drop=True).reindex(places).set_axis(adata.var_names)
    ranked = table[table["rank"].notna()].sort_values("rank", kind="stable")
    if ranked.empty:
        raise InputError(
            f"The AnnData has none of the tested genes. It has {listing(adata.var_names, 3)}; the "
            f"result has {listing(result.table.index, 3)}. Put the same kind of name in var_names."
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


def _find(result: ResultData, adata: AnnData) -> IntArray:
    """Each variable's row in the table or -1, by its name or the analysis's `gene_key`."""
    keys = [
        key
        for key in _values(Record.of(result.params).options.gene_key)
        if key in adata.var.columns
    ]
    keys += id_columns(adata.var)
    candidates = [name_probes(pd.Index(adata.var[key].array), is_annotation=True) for key in keys]
    matches = []
    for probes in [*candidates, name_probes(adata.var_names, is_annotation=False)]:
        names = probes.genes
        if "mapped_by" not in adata.var:
            names = named_as_in(result.studies, names, is_study=True)
        places = find_genes(names, result.table.index)
        matches.append(places if probes.gene_of is None else np.append(places, -1)[probes.gene_of])
    return max(matches, key=lambda places: int((places >= 0).sum()))


def _contrast(result: ResultData, obs: pd.DataFrame) -> tuple[str, str, str]:
    """The column, group and reference, spelled as in `obs` so that scanpy's plots find them."""
    columns = _values(Record.of(result.params).options.groupby)
    groupby = next((key for key in columns if key in obs.columns), columns[0] if columns else "")
    present = obs[groupby].dropna().unique() if groupby in obs.columns else []
    spelling = {level_key(level): str(level) for level in present}

    def level(fact: str, otherwise: str) -> str:
        used = [str(one) for one in result.studies.get(fact, [])] or [otherwise]
        return next((spelling[key] for key in map(level_key, used) if key in spelling), used[0])

    return str(groupby), level("group", str(groupby) or "combined"), level("reference", "rest")


def _values(option: Any) -> list[Any]:
    values = option.values() if isinstance(option, dict) else [option]
    return [value for value in values if value is not None]


def _records(ranked: pd.DataFrame, group: str) -> dict[str, np.recarray]:
    """Record arrays with one field per group, as `scanpy.tl.rank_genes_groups` leaves them."""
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
    """An .h5ad file holds missing text only in a categorical."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean").array
    return pd.Categorical(column.astype(object))
