"""Mapping the genes of studies, result tables and gene sets to current human symbols.

This module serves the option ``map_genes=True`` of an analysis, and the function `map_genes`. The
rules for each name are in `genes.mapping`.
"""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..datasets.reading import read_studies
from ..errors import InputError
from ..genes.mapping import MAPPING_KEY, Renamer, merge_metadata, rename_rows
from ..genes.mapping_tables import HGNC_TITLE
from ..genes.probes import Probes
from ..genes.sets import GeneSets
from ..io import read_gmt
from ..io.files import ReaderNotes, blaming
from ..io.formats.contents import read_contents
from ..io.headings import are_row_numbers
from ..io.results import columns
from ..io.results.tables import read_de_tables
from ..io.table import FrameTable, Table, as_text
from ..messages import Message, entry_point
from .containers import id_columns, load_study, name_listed
from .frames import holds_text, is_frame_with_samples
from .measuring import gene_names
from .options import StudyOptions, check_study_names
from .source import Source, find_column
from .study import StudyMetadata

# The option ``map_genes=True``.


def map_sources(
    sources: Mapping[str, Source], options: StudyOptions
) -> tuple[dict[str, Source], StudyOptions]:
    """Return the studies with their genes renamed, and the options without ``gene_key``.

    ``gene_key`` names a column of gene names, and is obsolete once the new names are the row names.
    """
    renamer, mapped = Renamer(), dict(sources)
    for name, source in sources.items():
        gene_key = options.for_study(name).gene_key
        # If the user has already called the function `map_genes` on a study, keep those names: that
        # call may have specified a species or a custom table of gene names.
        if gene_key is not None or not source.uns.get(MAPPING_KEY, {}).get("species"):
            mapped[name] = _map_source(source, gene_key, renamer)
    renamer.warn()
    return mapped, replace(options, gene_key=None)


def _map_source(source: Source, gene_key: Any, renamer: Renamer) -> Source:
    report, metadata = renamer.rows(source.name, gene_names(source, gene_key), gene_key is not None)
    metadata = merge_metadata(metadata, source.uns.get(MAPPING_KEY, {}))
    var = rename_rows(source.var, report, gene_key)
    return replace(source, var=var, uns=source.uns | {MAPPING_KEY: metadata}, whole=None)


def map_tables(
    given: Any, probes: Mapping[str, Probes], wanted: bool
) -> tuple[dict[str, Probes], dict[str, dict[str, Any]]]:
    """Map the genes of result tables, if that is `wanted` and has not been done already.

    Return two dictionaries by table name: which gene each row belongs to, and a record of how the
    names were mapped, either here or by an earlier call of the function `map_genes`.
    """
    tables = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or len(tables) != len(probes):
        tables = [given] * len(probes)
    renamer, mapped, metadata = Renamer(), dict(probes), {}
    for name, table in zip(probes, tables, strict=True):
        metadata[name] = getattr(table, "attrs", {}).get(MAPPING_KEY, {})
        if wanted and not metadata[name].get("species"):
            renaming = renamer.names(name, probes[name].genes.tolist())
            mapped[name] = _with_new_names(probes[name], renaming.genes)
            metadata[name] = merge_metadata(renaming.metadata(), metadata[name])
    renamer.warn()
    return mapped, metadata


def _with_new_names(probes: Probes, names: list[str]) -> Probes:
    """Rename the genes that rows are assigned to, merging genes that get the same name."""
    positions, genes = pd.factorize(pd.Index(names, dtype=object))
    gene_of = positions if probes.gene_of is None else np.append(positions, -1)[probes.gene_of]
    n_merged = probes.n_merged + len(names) - len(genes)
    return replace(probes, genes=genes, gene_of=gene_of, n_merged=n_merged)


def map_names_like_result(
    studies: pd.DataFrame, names: pd.Index, is_study: bool = False
) -> pd.Index:
    """Convert distinct gene names to current symbols, if an earlier analysis did so with its own.

    `studies` is that analysis's `MetaResult.studies`, which records whether it mapped its genes to
    HGNC symbols. If it did not, `names` is returned unchanged.
    """
    if not any(HGNC_TITLE in str(tables) for tables in studies.get("gene_tables", ())):
        return names
    return pd.Index(Renamer().names("", names.tolist(), is_study).genes, dtype=object)


def map_sets_like_result(studies: pd.DataFrame, sets: GeneSets) -> GeneSets:
    """Convert the sets' genes to current symbols, if `studies` shows that an analysis did so."""
    names = map_names_like_result(studies, sets.genes)
    return sets if names is sets.genes else sets.renamed(names)


def changed_gene_tables(then: pd.DataFrame, now: Mapping[str, StudyMetadata]) -> Message | None:
    """Return a message if the gene name tables, such as HGNC's, changed since a result was made.

    `then` is the result's table of studies, and `now` describes the same studies read again.
    """
    for name, before in then.get("gene_tables", {}).items():
        if before and (after := now[name]["notes"].get("gene_tables")) and after != before:
            return Message("studies_changed.gene_tables", study=name, before=before, after=after)
    return None


# The function `map_genes`.


@entry_point
def map_genes(
    studies: Any,
    *,
    species: str | int | Mapping[str, str | int] = "auto",
    table: Any = None,
    gene_key: str | Mapping[str, str | None] | None = None,
) -> Any:
    """Rename genes to current human symbols, from older symbols, ids and other species.

    An analysis does this itself with ``map_genes=True``. Call the function to see what becomes of
    each row, or to name the species or a table. No row is dropped or merged, and the input is not
    changed. The public tables are downloaded on first use, or read from ``AWMETA_DATA``.

    Parameters
    ----------
    studies
        One study or result table, or a mapping or list of them, as `aw_meta` and `combine` take
        them. Or gene sets: ``{name: genes}``, or the path of a GMT file.
    species
        Such as "human", "mouse" or "Danio rerio". "auto" takes the species with the most matches.
        It also takes ``{study: value}``.
    table
        Your own table of gene names, as a path, DataFrame or mapping. A table of two columns, old
        and new names, is used instead of both HGNC's symbols and babelgene's orthologs. A table in
        the format of HGNC or of babelgene replaces only that source.
    gene_key
        The column with the names to map, in place of the row names. It also takes
        ``{study: value}``.

    Returns
    -------
    The input in the same form, with new gene names. Each study's ``var`` and each result table
    gains ``original_name``; ``mapped_by``, which is the rule that applied or the reason why none
    did; and ``could_be``, the other genes that the name may mean. The counts and the tables'
    versions are in ``uns["gene_mapping"]`` or ``attrs["gene_mapping"]``, and an analysis copies
    them to `MetaResult.studies`.

    Examples
    --------
    >>> import pandas as pd
    >>> import awmeta
    >>> results = pd.DataFrame({"pvalue": [0.01, 0.2]}, index=["SEPT9", "XYZ"])
    >>> awmeta.map_genes(results, table={"SEPT9": "SEPTIN9"})["mapped_by"].to_dict()
    {'SEPTIN9': 'table', 'XYZ': 'unmapped'}
    """
    renamer = Renamer(species, table)
    mapped = _map_all(studies, renamer, species, gene_key)
    renamer.warn()
    return mapped


def _map_all(given: Any, renamer: Renamer, species: Any, gene_key: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        parts = read_inputs(given, gene_key if isinstance(gene_key, str) else None)
        given = next(iter(parts.values())) if len(parts) == 1 else parts
    if not isinstance(given, AnnData | pd.DataFrame | pd.Series | Mapping | list | tuple):
        given = load_study(given)
    is_list = isinstance(given, list | tuple) and not is_frame_with_samples(given)
    is_mapping = isinstance(given, Mapping) and not _are_sets(given)
    if is_mapping:
        named = dict(given)
    elif is_list:
        named = name_listed(given)
    else:
        named = {"gene sets" if isinstance(given, Mapping) else "study": given}
    for argument, value in {"species": species, "gene_key": gene_key}.items():
        if isinstance(value, Mapping):
            check_study_names(argument, value, list(map(str, named)))
    if isinstance(gene_key, Mapping):
        gene_keys = {str(name): key for name, key in gene_key.items()}
    else:
        gene_keys = dict.fromkeys(map(str, named), gene_key)
    mapped = {
        name: map_input(str(name), study, gene_keys.get(str(name)), renamer)
        for name, study in named.items()
    }
    if is_mapping:
        return mapped
    return list(mapped.values()) if is_list else next(iter(mapped.values()))


def read_inputs(path: str | os.PathLike[str], gene: Any = None, **options: Any) -> dict[str, Any]:
    """Read the studies, result tables or gene sets in a file, and return them by name.

    `gene` is the column of genes in a result table. `options` are passed to `read_studies`.
    """
    if re.search(r"(?i)\.gmt(\.\w+)?$", os.fspath(path)):
        return {"gene sets": read_gmt(path)}
    try:
        return read_studies(path, **options)
    except InputError as error:
        try:
            with blaming(str(path)):
                parts = read_contents(path).parts.values()
        except InputError:
            raise error from None
        if not any(isinstance(part, Table) and columns.is_result_table(part) for part in parts):
            raise
    return read_de_tables(path, gene=gene)


def _are_sets(given: Mapping[Any, Any]) -> bool:
    """Return whether a mapping holds gene sets and not studies.

    One value that is a list of names is enough. Other sets may be plain strings, because R passes a
    set of one gene as a string, which looks like the path of a study.
    """
    return any(
        isinstance(genes, list | tuple | set | frozenset | np.ndarray | pd.Index)
        and all(map(np.isscalar, genes))
        for genes in given.values()
    )


def map_input(name: str, study: Any, gene_key: Any, renamer: Renamer) -> Any:
    """Return a copy of one study, result table or collection of gene sets with new gene names."""
    if isinstance(study, str | os.PathLike):
        parts = read_inputs(study, gene_key)
        study = next(iter(parts.values())) if len(parts) == 1 else load_study(study)
    study = load_study(study)
    if isinstance(study, AnnData):
        return _map_anndata(name, study, gene_key, renamer)
    if is_frame_with_samples(study):
        return _map_frame(name, study[0], gene_key, renamer, is_matrix=True), study[1]
    if isinstance(study, pd.DataFrame):
        return _map_frame(name, study, gene_key, renamer)
    if isinstance(study, pd.Series):
        _refuse_row_numbers(name, study.index)
        report, metadata = renamer.rows(name, study.index)
        return _with_metadata(study.set_axis(report.index), metadata)
    if isinstance(study, Mapping) and _are_sets(study):
        return _map_sets(name, study, renamer)
    raise InputError("cannot_map_object", study=name, type=type(study).__name__)


def _map_anndata(name: str, study: AnnData, gene_key: Any, renamer: Renamer) -> AnnData:
    if gene_key is None:
        gene_key = next(iter(id_columns(study.var)), None)
        if not gene_key:
            _refuse_row_numbers(name, study.var.index)
    source = Source(name, None, np.arange(study.n_obs), study.obs, study.var, dict(study.uns))
    source = _map_source(source, gene_key, renamer)
    with warnings.catch_warnings():
        # Several rows may now have the same name. That is intended: an analysis merges them.
        warnings.filterwarnings("ignore", ".* names are not unique")
        mapped = study.to_memory(copy=True) if study.isbacked else study.copy()
        mapped.var = source.var.copy()
    mapped.uns[MAPPING_KEY] = source.uns[MAPPING_KEY]
    return mapped


def _map_frame(
    name: str, frame: pd.DataFrame, gene_key: Any, renamer: Renamer, is_matrix: bool = False
) -> pd.DataFrame:
    table = FrameTable.of(frame, ReaderNotes(file=name))
    is_result = not is_matrix and len(frame) > 0 and columns.is_result_table(table)
    # `read_de_table` moves the gene column to the index. If `gene_key` names it, use the index.
    column = None if gene_key == frame.attrs.get("columns", {}).get("gene") else gene_key
    if column is None and is_result:
        # Find the gene column as the function `combine` does. `table.header` lists the frame's
        # index before its columns, so a negative `position` means that the index has the genes.
        with blaming(f"the table {name!r}"):
            position = columns.find_gene_column(table) - (len(table.header) - frame.shape[1])
        column = frame.columns[position] if position >= 0 else None
    elif column is None:
        column = next(iter(id_columns(frame)), None)
    if column is None or (column == frame.index.name and column not in frame.columns):
        _refuse_row_numbers(name, frame.index)
        rows = frame.index
    else:
        rows = pd.Index(
            find_column(
                frame, "gene_key", column, Message("owner_is.table", study=name), name
            ).array
        )
    report, metadata = renamer.rows(name, rows, is_annotation=gene_key is not None)
    rest = frame if column is None else frame.drop(columns=column, errors="ignore")
    # An expression matrix must hold only numbers, so it does not get the text columns that explain
    # the mapping, such as "original_name".
    is_numeric = rest.shape[1] > 0 and not any(holds_text(cells) for _, cells in rest.items())
    if is_matrix or (is_numeric and not is_result):
        mapped = rest.set_axis(report.index)
    else:
        mapped = rename_rows(frame, report, column)
    mapped.attrs = dict(frame.attrs)
    return _with_metadata(mapped, metadata)


def _refuse_row_numbers(name: str, rows: pd.Index) -> None:
    """Raise an error if the rows are only numbered, since numbers would be read as Entrez ids."""
    if are_row_numbers(rows):
        raise InputError("cannot_map_row_numbers", study=name)


def _with_metadata(mapped: Any, metadata: dict[str, Any]) -> Any:
    earlier = mapped.attrs.get(MAPPING_KEY, {})
    mapped.attrs = {**mapped.attrs, MAPPING_KEY: merge_metadata(metadata, earlier)}
    return mapped


def _map_sets(name: str, sets: Mapping[Any, Iterable[Any]], renamer: Renamer) -> dict[Any, Any]:
    listed = {
        key: list(filter(None, map(as_text, [genes] if np.isscalar(genes) else genes)))
        for key, genes in sets.items()
    }
    names = list(dict.fromkeys(chain.from_iterable(listed.values())))
    new_names = dict(zip(names, renamer.names(name, names, is_study=False).genes, strict=True))
    return {key: list(dict.fromkeys(map(new_names.get, genes))) for key, genes in listed.items()}
