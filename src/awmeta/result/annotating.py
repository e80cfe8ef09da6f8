"""Write a result into the user's AnnData, where scanpy's tables and plots can read it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._types import IntArray
from .._wording import level_key
from ..errors import InputError
from ..genes.matching import find_genes
from ..genes.probes import name_probes
from ..studies.containers import id_columns
from ..studies.gene_mapping import map_names_like_result
from .data import ResultData
from .record import Record


def annotate(result: ResultData, adata: AnnData, key_added: str) -> None:
    """Add the table's columns to `adata.var`, and the ranked genes to `adata.uns` for scanpy."""
    table = _by_variable(result, adata, key_added)
    ranked = table[table["rank"].notna()].sort_values("rank", kind="stable")
    groupby, group, reference = _contrast(result, adata.obs)
    columns = {f"{key_added}_{name}": _storable(column) for name, column in table.items()}
    adata.var = adata.var.assign(**columns)
    adata.uns[key_added] = _ranking(result, groupby, reference, {group: ranked})


def annotate_levels(
    results: Mapping[str, ResultData], by: Any, adata: AnnData, key_added: str
) -> None:
    """Add one ranking to `adata.uns`, with a group for each level of the column `by`."""
    tables = {level: _by_variable(result, adata, key_added) for level, result in results.items()}
    # scanpy's plots need every gene in every group, so each ranking ends with the untested ones.
    column, spelling = _column_and_spelling(by, adata.obs)
    ranked = {
        spelling.get(level_key(level), level): table.sort_values("rank", kind="stable")
        for level, table in tables.items()
    }
    adata.uns[key_added] = _ranking(next(iter(results.values())), column, "rest", ranked)


def _by_variable(result: ResultData, adata: AnnData, key_added: str) -> pd.DataFrame:
    """Return the result's table with a row for each variable of `adata`."""
    if not isinstance(adata, AnnData):
        raise InputError("cannot_annotate.not_anndata", given=type(adata).__name__)
    if Record.of(result.params).row != "gene":
        raise InputError("cannot_annotate.gene_sets")
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise InputError("cannot_annotate.bad_key", value=key_added)
    rows = _rows_in_result(result, adata)
    table = result.table.reset_index(drop=True).reindex(rows).set_axis(adata.var_names)
    if table["rank"].isna().all():
        raise InputError(
            "cannot_annotate.no_shared_gene", genes=adata.var_names, in_result=result.table.index
        )
    return table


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
    groupby, spelling = _column_and_spelling(Record.of(result.params).options.groupby, obs)

    def level(column: str, otherwise: str) -> str:
        used = [str(value) for value in result.studies.get(column, [])] or [otherwise]
        return next((spelling[key] for key in map(level_key, used) if key in spelling), used[0])

    return str(groupby), level("group", str(groupby) or "combined"), level("reference", "rest")


def _column_and_spelling(option: Any, obs: pd.DataFrame) -> tuple[str, dict[str, str]]:
    """Return the column of `obs` that an option names, and how each of its levels is spelled."""
    columns = _option_values(option)
    column = next((key for key in columns if key in obs.columns), columns[0] if columns else "")
    present = obs[column].dropna().unique() if column in obs.columns else []
    return str(column), {level_key(level): str(level) for level in present}


def _option_values(option: Any) -> list[Any]:
    """Return the values of an option that is given either once or for each study."""
    values = option.values() if isinstance(option, dict) else [option]
    return [value for value in values if value is not None]


def _ranking(
    result: ResultData, groupby: str, reference: str, ranked: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """Return each group's ranked genes, as `scanpy.tl.rank_genes_groups` stores them."""
    params = {
        "groupby": groupby,
        "reference": reference,
        "method": Record.of(result.params).settings.method,
        "use_raw": False,
        "corr_method": "qvalue",
    }
    fields = [_fields(table) for table in ranked.values()]
    return {"params": params} | {
        name: np.rec.fromarrays(
            [of_group[name] for of_group in fields],
            dtype=[(group, values.dtype) for group in ranked],
        )
        for name, values in fields[0].items()
    }


def _fields(ranked: pd.DataFrame) -> dict[str, np.ndarray]:
    scores = -ranked.get("log10_pvalue_tail", ranked["log10_pvalue"])
    return {
        "names": ranked.index.to_numpy(dtype=object),
        "scores": (ranked["statistic"] if scores.isna().all() else scores).to_numpy(dtype=float),
        "logfoldchanges": ranked["effect"].to_numpy(dtype=float),
        "pvals": ranked["pvalue"].to_numpy(dtype=float),
        "pvals_adj": ranked["qvalue"].to_numpy(dtype=float),
    }


def _storable(column: pd.Series) -> Any:
    """Convert a column to a type in which an .h5ad file can hold its missing values."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean").array
    return pd.Categorical(column.astype(object))
