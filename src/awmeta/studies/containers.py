"""Accept studies in any of the supported forms, and turn each into a named `Source`.

Studies can come as a list, a mapping, a path or one object with a column of study names. Each can
be an AnnData, a file, a data frame with its labels, or a table of test results.
"""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ..datasets.accessions import as_accession
from ..datasets.reading import read_studies, read_study
from ..errors import InputError, warn
from ..io.files import ReaderNotes, repeat_doubts
from ..io.foreign import as_native
from ..io.headings import are_consecutive_row_numbers, are_row_numbers, columns_headed_as_ids
from ..io.reading import study_of_long_frame
from ..io.results.columns import is_result_table
from ..io.results.contrasts import side_by_side
from ..io.table import FrameTable, as_text
from ..messages import Message
from .frames import is_frame_with_samples, source_from_frame
from .offsets import with_corrected_counts
from .options import StudyOptions
from .source import Source, read_labels, type_of


class OneStudy(dict[str, Any]):
    """``{name: study}`` for a study that is tested alone, where two or more are not required."""


class Inputs(NamedTuple):
    """The caller's studies by name, sorted into expression values and result tables."""

    sources: dict[str, Source]
    #: The result tables, as data frames or paths. They have not been read yet.
    tables: dict[str, Any]
    given_order: tuple[str, ...]


def collect_inputs(studies: Any, options: StudyOptions) -> Inputs:
    """Name the caller's studies, load the expression studies, and set the result tables aside."""
    studies, tables = as_native(studies), {}
    if options.study_key is not None:
        sources = _split_by_study_key(studies, options)
        names = tuple(sources)
    else:
        named, sources = name_studies(studies), {}
        options.check_names(names := tuple(named))
        for name, given in named.items():
            study, study_options = _load_unless_table(given, options), options.for_study(name)
            if study is None:
                options.check_none_for_table(name)
                tables[name] = as_native(given)
            else:
                sources[name] = _as_source(name, study, study_options)
    if len(names) < 2 and not isinstance(studies, OneStudy):
        raise InputError("one_study", studies=names)
    return Inputs(name_rows(sources, options, names) if sources else {}, tables, names)


def collect_sources(studies: Any, options: StudyOptions) -> dict[str, Source]:
    """Load the expression studies. Result tables are an error here, as they have no samples."""
    sources, tables, _ = collect_inputs(studies, options)
    if tables:
        raise InputError("needs_samples", studies=list(tables))
    return sources


def one_source(study: Any, options: StudyOptions) -> Source:
    """Load a single study, and make sure that its rows have gene names."""
    return name_rows({"new": _as_source("new", load_study(study), options)}, options, ["new"])[
        "new"
    ]


def load_study(study: Any) -> Any:
    """Read a study from a path, accession, long table or rpy2 object. Others pass unchanged."""
    if isinstance(study, str | os.PathLike):
        return read_study(study)
    study = as_native(study)
    if isinstance(study, AnnData) and isinstance(notes := study.uns.get("awmeta_source"), Mapping):
        repeat_doubts(notes)
    if isinstance(study, pd.DataFrame) and (long := study_of_long_frame(study)) is not None:
        return long
    return study


def _load_unless_table(given: Any, options: StudyOptions) -> Any:
    """Return the study, read from its file if need be, or None if it is a table of test results."""
    try:
        study = load_study(given)
    except InputError as error:
        if error.code == "is_result_table":
            return None
        raise
    if not isinstance(study, pd.DataFrame) or not side_by_side(list(map(str, study.columns))):
        return study
    # Some column names look like those of p-values. But if `groupby` is not given, a data frame
    # without a sample table may also be an expression matrix, so inspect its contents.
    is_matrix = options.groupby is None and not is_result_table(FrameTable.of(study, ReaderNotes()))
    return study if is_matrix else None


def name_studies(studies: Any) -> dict[str, Any]:
    if isinstance(studies, str | os.PathLike):
        studies = read_studies(studies)
    if isinstance(studies, Mapping):
        named = {str(name): study for name, study in studies.items()}
        if len(named) < len(studies):
            raise InputError("repeated_study_name.as_text", studies=list(studies))
        return named
    is_pair = isinstance(studies, tuple) and is_frame_with_samples(studies)
    if is_pair or isinstance(studies, AnnData | pd.DataFrame):
        raise InputError("single_study")
    if not isinstance(studies, Iterable):
        raise InputError("not_a_list_of_studies", given=type_of(studies))
    return name_listed(studies)


def name_listed(studies: Iterable[Any]) -> dict[str, Any]:
    """Name the studies of a list by their GEO accession, or else "study1", "study2" and so on."""
    named = {}
    for number, study in enumerate(studies, 1):
        if (name := str(as_accession(study) or f"study{number}")) in named:
            raise InputError("repeated_study_name.in_list", study=name)
        named[name] = study
    return named


def _split_by_study_key(studies: Any, options: StudyOptions) -> dict[str, Source]:
    if isinstance(studies, Mapping | list | tuple) and not is_frame_with_samples(studies):
        raise InputError("studies_already_separate")
    whole = load_study(studies)
    if isinstance(whole, AnnData):
        table = Source("all", None, np.arange(whole.n_obs), whole.obs, whole.var, dict(whole.uns))
    else:
        table = _as_source("all", whole, options.for_study("all"))
    labels = read_labels(table.column("study_key", options.study_key))
    if n_missing := int((labels.codes < 0).sum()):
        warn("samples_without_study", n_samples=n_missing, column=options.study_key)
    options.check_names(labels.names)

    sources, matrices = {}, {}
    for code in pd.unique(labels.codes[labels.codes >= 0]):
        name = labels.names[code]
        source = replace(table.subset(np.flatnonzero(labels.codes == code)), name=name)
        if isinstance(whole, AnnData):
            layer = options.for_study(name).layer
            # Fetch each layer once: a view of an AnnData copies its matrix on every access.
            if str(layer) not in matrices:
                matrices[str(layer)] = choose_matrix(whole, layer, name)
            matrix, var = matrices[str(layer)]
            source = replace(source, matrix=matrix, var=var, whole=None if layer else whole)
            source = with_corrected_counts(source, whole, options.for_study(name))
        sources[name] = source
    return sources


def _as_source(name: str, study: Any, options: StudyOptions) -> Source:
    if isinstance(study, AnnData):
        matrix, var = choose_matrix(study, options.layer, name)
        source = Source(name, matrix, np.arange(study.n_obs), study.obs, var, dict(study.uns))
        source = replace(source, whole=None if options.layer else study)
        return with_corrected_counts(source, study, options)
    if is_frame_with_samples(study):
        return source_from_frame(name, study[0], study[1], options)
    if isinstance(study, pd.DataFrame) and options.groupby is None:
        return source_from_frame(name, study, pd.DataFrame(index=study.columns), options)
    if isinstance(study, pd.DataFrame) and side_by_side(list(map(str, study.columns))):
        raise InputError("needs_samples", studies=[name])
    given = type_of(study)
    if isinstance(study, tuple | list) and study:
        given = Message("type_given.starts_with", whole=given, first=type_of(study[0]))
    raise InputError("not_a_study", study=name, given=given)


def describe_owner(study: str | None) -> Message:
    """Name a study at the start of a message. None stands for the cells given to `pseudobulk`."""
    return Message("owner_is.cells" if study is None else "owner_is.study", study=study)


def choose_matrix(adata: AnnData, layer: Any, study: str | None = None) -> tuple[Any, pd.DataFrame]:
    """Return the named layer, or X if `layer` is None, and its genes. Errors name the `study`."""
    matrix = None
    if isinstance(layer, str) and layer in adata.layers:
        matrix = adata.layers[layer]
    elif adata.raw is not None and (layer == "raw" or (layer is None and adata.X is None)):
        return adata.raw.X, adata.raw.var
    elif layer is None or layer == adata.uns.get("X_name"):  # R's first assay is stored as X.
        matrix = adata.X
    if matrix is None:
        raise InputError(
            "layer_not_found.default" if layer is None else "layer_not_found.named",
            owner=describe_owner(study),
            study=study,
            layer=layer,
            layers=[*filter(None, adata.layers), *["raw"] * (adata.raw is not None)],
        )
    return matrix, adata.var


def assemble(matrix: Any, obs: pd.DataFrame, var: pd.DataFrame, uns: dict[str, Any]) -> AnnData:
    """Build an AnnData with copies of `obs` and `var`.

    Sample and gene names are set last, because AnnData's constructor warns about repeated names.
    """
    numbered = [table.set_axis(np.arange(len(table)).astype(str)).copy() for table in (obs, var)]
    adata = AnnData(matrix, obs=numbered[0], var=numbered[1], uns=dict(uns))
    adata.obs.index, adata.var.index = obs.index.astype(str), var.index.astype(str)
    return adata


def name_rows(
    sources: Mapping[str, Source], options: StudyOptions, all_studies: Collection[str]
) -> dict[str, Source]:
    """Give gene names to the studies whose rows are only numbered.

    Row 5 of one study is seldom the same gene as row 5 of another, so a column of gene identifiers
    is used where there is one. Otherwise rows are matched by position, if that is safe.
    """
    # For each study, the row names or columns that could serve as its gene names.
    candidates: dict[str, list[pd.Index]] = {}
    numbered = []
    for name, source in sources.items():
        key, var = options.for_study(name).gene_key, source.var
        if key is not None:
            is_column = isinstance(key, str) and list(var.columns).count(key) == 1
            candidates[name] = [pd.Index(var[key].array) if is_column else var.index]
        elif keys := id_columns(var):
            candidates[name] = [_as_names(var[key]) for key in keys]
            numbered.append(name)
        elif not are_row_numbers(var.index):
            candidates[name] = [var.index]

    named = dict(sources)
    if unnamed := {name: sources[name].var.index for name in sources if name not in candidates}:
        # Studies that were split from one object have the same rows by construction.
        if options.study_key is not None:
            return named
        columns = dict.fromkeys(key for name in unnamed for key in sources[name].var.columns)
        way_out = Message(
            "name_gene_column.among" if columns else "name_gene_column.text", columns=list(columns)
        )
        rows = match_by_position(unnamed, all_studies, way_out)
        return {
            name: replace(source, var=source.var.set_axis(rows)) for name, source in named.items()
        }

    # A study may offer several ID columns, such as symbols and Ensembl IDs. The study with the
    # fewest supplies the `standard` names, and each study uses the column that shares most with it.
    standard = candidates[min(candidates, key=lambda name: (len(candidates[name]), name))][0]
    known = _as_names(standard) if numbered else []
    for name in numbered:
        ids = max(candidates[name], key=lambda ids: int(ids.unique().isin(known).sum()))
        named[name] = _renamed(sources[name], ids)
    return named


def id_columns(var: pd.DataFrame) -> list[str]:
    """Return the columns of gene identifiers, if the index holds only row numbers."""
    return columns_headed_as_ids(var) if are_row_numbers(var.index, beside_ids=True) else []


def match_by_position(
    numbered: Mapping[str, pd.Index], studies: Collection[str], way_out: Message
) -> pd.Index:
    """Return common row names for studies that have only row numbers, with a warning.

    Raise an error if the numbers cannot mean the same genes in all `studies`. `way_out` tells the
    user how to supply gene names.
    """
    rows = numbered[min(numbered)]
    lengths = {len(index) for index in numbered.values()}
    if len(numbered) < len(studies):
        problem = Message("rows_are_numbered.others_named")
    elif len(lengths) > 1:
        problem = Message("rows_are_numbered.lengths", fewest=min(lengths), most=max(lengths))
    elif all(map(are_consecutive_row_numbers, numbered.values())) or all(
        index.astype(str).equals(rows.astype(str)) for index in numbered.values()
    ):
        if len(rows) > 1:
            warn("genes_matched_by_position", n_rows=len(rows), way_out=way_out)
        return rows
    else:
        problem = Message("rows_are_numbered.filtered")
    raise InputError(
        "rows_are_numbered.one_study" if len(numbered) == 1 else "rows_are_numbered.several",
        studies=list(numbered),
        rows=rows,
        problem=problem,
        way_out=way_out,
    )


def _as_names(column: pd.Series | pd.Index) -> pd.Index:
    return pd.Index([as_text(value) for value in column.tolist()], name=column.name)


def _renamed(source: Source, ids: pd.Index) -> Source:
    notes = dict(source.uns.get("awmeta_source", {}), gene_column=ids.name)
    var = source.var.drop(columns=ids.name).set_axis(ids)
    return replace(source, var=var, uns=source.uns | {"awmeta_source": notes})
