"""`map_genes`, as a function and as an option of an analysis."""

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
from ..genes.mapping import MAPPING_KEY, Renamer, rename_rows, with_earlier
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

# What ``map_genes=True`` does in an analysis, and to names that must meet its result.


def map_sources(
    sources: Mapping[str, Source], options: StudyOptions
) -> tuple[dict[str, Source], StudyOptions]:
    """The studies under their new names, and the options that match them on those."""
    renamer, mapped = Renamer(), dict(sources)
    for name, source in sources.items():
        key = options.for_study(name).gene_key
        # A study that was mapped beforehand may have had its species or a table named.
        if key is not None or not source.uns.get(MAPPING_KEY, {}).get("species"):
            mapped[name] = map_source(source, key, renamer)
    renamer.warn()
    return mapped, replace(options, gene_key=None)


def map_source(source: Source, gene_key: Any, renamer: Renamer) -> Source:
    report, metadata = renamer.rows(source.name, gene_names(source, gene_key), gene_key is not None)
    metadata = with_earlier(metadata, source.uns.get(MAPPING_KEY, {}))
    var = rename_rows(source.var, report, gene_key)
    return replace(source, var=var, uns=source.uns | {MAPPING_KEY: metadata})


def map_tables(
    given: Any, probes: Mapping[str, Probes], wanted: bool
) -> tuple[dict[str, Probes], dict[str, dict[str, Any]]]:
    """Each table's rows by gene, and the metadata of its mapping, now or beforehand."""
    tables = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or len(tables) != len(probes):
        tables = [given] * len(probes)
    renamer, mapped, metadata = Renamer(), dict(probes), {}
    for (name, own), table in zip(probes.items(), tables, strict=True):
        metadata[name] = getattr(table, "attrs", {}).get(MAPPING_KEY, {})
        if wanted and not metadata[name].get("species"):
            renaming = renamer.names(name, own.genes.tolist())
            mapped[name] = _regrouped(own, [one.gene for one in renaming.outcomes])
            metadata[name] = with_earlier(renaming.metadata(), metadata[name])
    renamer.warn()
    return mapped, metadata


def _regrouped(probes: Probes, names: list[str]) -> Probes:
    places, genes = pd.factorize(pd.Index(names, dtype=object))
    gene_of = places if probes.gene_of is None else np.append(places, -1)[probes.gene_of]
    n_merged = probes.n_merged + len(names) - len(genes)
    return replace(probes, genes=genes, gene_of=gene_of, n_merged=n_merged)


def named_as_in(studies: pd.DataFrame, names: pd.Index, is_study: bool = False) -> pd.Index:
    """Distinct `names`, mapped if the `studies` of a result were mapped by the public tables."""
    if not any(HGNC_TITLE in str(tables) for tables in studies.get("gene_tables", ())):
        return names
    renaming = Renamer().names("", names.tolist(), is_study)
    return pd.Index([one.gene for one in renaming.outcomes], dtype=object)


def sets_as_in(studies: pd.DataFrame, sets: GeneSets) -> GeneSets:
    names = named_as_in(studies, sets.genes)
    return sets if names is sets.genes else sets.renamed(names)


def changed_gene_tables(then: pd.DataFrame, now: Mapping[str, StudyMetadata]) -> Message | None:
    """Explain studies that differ from a result's, if the gene tables have changed since."""
    for name, before in then.get("gene_tables", {}).items():
        if before and (after := now[name]["notes"].get("gene_tables")) and after != before:
            return Message("studies_changed.gene_tables", study=name, before=before, after=after)
    return None


# `map_genes`, which gives back whatever holds the genes, under their new names.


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
        Such as "human", "mouse" or "Danio rerio". "auto" takes the one that knows the most names.
        It also takes ``{study: value}``.
    table
        A path, DataFrame or mapping. Two columns, the names and what they become, replace both
        public tables. One with HGNC's or babelgene's columns replaces that table alone.
    gene_key
        The column with the names to map, in place of the row names. It also takes
        ``{study: value}``.

    Returns
    -------
    What was given, renamed. Each study's ``var`` and each result table gains ``original_name``;
    ``mapped_by``, which is the rule that applied or the reason why none did; and ``could_be``, the
    other genes that the name may mean. The counts and the tables' versions are in
    ``uns["gene_mapping"]`` or ``attrs["gene_mapping"]``, and follow into `MetaResult.studies`.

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
        parts = read_any(given, gene_key if isinstance(gene_key, str) else None)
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
    keys = {str(k): v for k, v in gene_key.items()} if isinstance(gene_key, Mapping) else None
    mapped = {
        name: map_one(str(name), one, gene_key if keys is None else keys.get(str(name)), renamer)
        for name, one in named.items()
    }
    if is_mapping:
        return mapped
    return list(mapped.values()) if is_list else next(iter(mapped.values()))


def read_any(path: str | os.PathLike[str], gene: Any = None, **beside: Any) -> dict[str, Any]:
    """The studies, result tables or gene sets of a file, by name. `gene` is a table's column."""
    if re.search(r"(?i)\.gmt(\.\w+)?$", os.fspath(path)):
        return {"gene sets": read_gmt(path)}
    try:
        return read_studies(path, **beside)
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
    """R makes a set of one gene a plain name, which alone would be a study's path."""
    return any(
        isinstance(genes, list | tuple | set | frozenset | np.ndarray | pd.Index)
        and all(map(np.isscalar, genes))
        for genes in given.values()
    )


def map_one(name: str, one: Any, gene_key: Any, renamer: Renamer) -> Any:
    if isinstance(one, str | os.PathLike):
        parts = read_any(one, gene_key)
        one = next(iter(parts.values())) if len(parts) == 1 else load_study(one)
    one = load_study(one)
    if isinstance(one, AnnData):
        return _map_anndata(name, one, gene_key, renamer)
    if is_frame_with_samples(one):
        return _map_frame(name, one[0], gene_key, renamer, is_matrix=True), one[1]
    if isinstance(one, pd.DataFrame):
        return _map_frame(name, one, gene_key, renamer)
    if isinstance(one, pd.Series):
        report, metadata = renamer.rows(name, _named(name, one.index))
        return _with_facts(one.set_axis(report.index), metadata)
    if isinstance(one, Mapping) and _are_sets(one):
        return _map_sets(name, one, renamer)
    raise InputError(
        f"map_genes cannot rename {name!r}, a {type(one).__name__}. Pass studies, result tables, "
        "or gene sets as {name: genes}."
    )


def _map_anndata(name: str, study: AnnData, gene_key: Any, renamer: Renamer) -> AnnData:
    if gene_key is None and not (gene_key := next(iter(id_columns(study.var)), None)):
        _named(name, study.var.index)
    source = Source(name, None, np.arange(study.n_obs), study.obs, study.var, dict(study.uns))
    source = map_source(source, gene_key, renamer)
    with warnings.catch_warnings():  # Repeated genes are the analysis's to merge.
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
    # A table that was read from a file has that column as its index already.
    column = None if gene_key == frame.attrs.get("columns", {}).get("gene") else gene_key
    if column is None and is_result:  # The column that `combine` would take.
        with blaming(f"the table {name!r}"):
            place = columns.find_gene_column(table) - (len(table.header) - frame.shape[1])
        column = frame.columns[place] if place >= 0 else None
    elif column is None:
        column = next(iter(id_columns(frame)), None)
    if column is None or (column == frame.index.name and column not in frame.columns):
        rows = _named(name, frame.index)
    else:
        rows = pd.Index(find_column(frame, "gene_key", column, f"The table {name!r}").array)
    report, metadata = renamer.rows(name, rows, is_annotation=gene_key is not None)
    rest = frame if column is None else frame.drop(columns=column, errors="ignore")
    # A matrix must hold nothing but its numbers.
    is_plain = rest.shape[1] > 0 and not any(holds_text(cells) for _, cells in rest.items())
    if is_matrix or (is_plain and not is_result):
        mapped = rest.set_axis(report.index)
    else:
        mapped = rename_rows(frame, report, column)
    mapped.attrs = dict(frame.attrs)
    return _with_facts(mapped, metadata)


def _named(name: str, rows: pd.Index) -> pd.Index:
    if are_row_numbers(rows):
        raise InputError(
            f"{name!r} has row numbers in place of gene names. Name the column with the genes in "
            "gene_key=. If these numbers are Entrez ids, give them as an index named 'gene'."
        )
    return rows


def _with_facts(mapped: Any, metadata: dict[str, Any]) -> Any:
    earlier = mapped.attrs.get(MAPPING_KEY, {})
    mapped.attrs = {**mapped.attrs, MAPPING_KEY: with_earlier(metadata, earlier)}
    return mapped


def _map_sets(name: str, sets: Mapping[Any, Iterable[Any]], renamer: Renamer) -> dict[Any, Any]:
    listed = {
        key: list(filter(None, map(as_text, [genes] if np.isscalar(genes) else genes)))
        for key, genes in sets.items()
    }
    names = list(dict.fromkeys(chain.from_iterable(listed.values())))
    outcomes = renamer.names(name, names, is_study=False).outcomes
    new = {old: one.gene for old, one in zip(names, outcomes, strict=True)}
    return {key: list(dict.fromkeys(map(new.get, genes))) for key, genes in listed.items()}
