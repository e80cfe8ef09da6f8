"""Every way of handing over studies, brought to named `Source` objects with named genes."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._options import as_list
from .._wording import listing
from ..datasets.accessions import as_accession
from ..datasets.reading import read_studies, read_study
from ..errors import InputError, warn
from ..io.files import ReaderNotes
from ..io.headings import are_row_numbers, columns_headed_as_ids, counts_rows
from ..io.r.session import without_r
from ..io.results.columns import is_result_table
from ..io.results.contrasts import side_by_side
from ..io.table import FrameTable, as_text
from .frames import is_frame_with_samples, source_from_frame
from .options import StudyOptions
from .source import Source, read_labels

# Studies whose rows have numbers for names. Row 5 of one is seldom row 5 of another.


def name_rows(
    sources: Mapping[str, Source], options: StudyOptions, all_studies: Collection[str]
) -> dict[str, Source]:
    """Name numbered rows by their column of identifiers, or else by position if that is safe."""
    offered: dict[str, list[pd.Index]] = {}
    numbered = []
    for name, source in sources.items():
        key, var = options.for_study(name).gene_key, source.var
        if key is not None:
            is_column = isinstance(key, str) and list(var.columns).count(key) == 1
            offered[name] = [pd.Index(var[key].array) if is_column else var.index]
        elif keys := id_columns(var):
            offered[name] = [_as_names(var[key]) for key in keys]
            numbered.append(name)
        elif not are_row_numbers(var.index):
            offered[name] = [var.index]

    named = dict(sources)
    if unnamed := {name: sources[name].var.index for name in sources if name not in offered}:
        if options.study_key is not None:  # The parts of one object share its rows.
            return named
        columns = dict.fromkeys(key for name in unnamed for key in sources[name].var.columns)
        way_out = "Make the gene names the row names, or name their column in gene_key="
        way_out += f" (there are {listing(columns)})." if columns else "."
        rows = match_by_position(unnamed, all_studies, way_out)
        return {name: replace(one, var=one.var.set_axis(rows)) for name, one in named.items()}

    # The study with the least choice settles the kind of identifier.
    settled = offered[min(offered, key=lambda name: (len(offered[name]), name))][0]
    known = _as_names(settled) if numbered else []
    for name in numbered:
        ids = max(offered[name], key=lambda ids: int(ids.unique().isin(known).sum()))
        named[name] = _renamed(sources[name], ids)
    return named


def id_columns(var: pd.DataFrame) -> list[str]:
    """The columns that name the genes in place of an index that only numbers them."""
    return columns_headed_as_ids(var) if are_row_numbers(var.index, beside_ids=True) else []


def match_by_position(
    numbered: Mapping[str, pd.Index], studies: Collection[str], way_out: str
) -> pd.Index:
    """Return the rows that all studies share, with a warning, or refuse to guess them."""
    rows = numbered[min(numbered)]
    lengths = {len(own) for own in numbered.values()}
    if len(numbered) < len(studies):
        problem = "and the others have gene names"
    elif len(lengths) > 1:
        problem = f"and differ in length ({min(lengths):,} to {max(lengths):,} rows)"
    elif all(map(counts_rows, numbered.values())) or all(
        own.astype(str).equals(rows.astype(str)) for own in numbered.values()
    ):
        if len(rows) > 1:
            warn(
                f"No study has gene names, so their {len(rows):,} rows were matched by position. "
                f"That is wrong unless all list the same genes in the same order. {way_out}"
            )
        return rows
    else:
        problem = "and were filtered or sorted each on its own"
    raise InputError(
        f"Genes cannot be matched: {listing(numbered)} {'has' if len(numbered) == 1 else 'have'} "
        f"no row names but row numbers ({listing(rows, 3)}), {problem}. {way_out} If these "
        "numbers are the genes' identifiers, give them as a column or an index named 'gene'."
    )


def _as_names(column: pd.Series | pd.Index) -> pd.Index:
    return pd.Index([as_text(value) for value in column.tolist()], name=column.name)


def _renamed(source: Source, ids: pd.Index) -> Source:
    notes = dict(source.uns.get("awmeta_source", {}), gene_column=ids.name)
    var = source.var.drop(columns=ids.name).set_axis(ids)
    return replace(source, var=var, uns=source.uns | {"awmeta_source": notes})


# What a DESeqDataSet's own model allows for, and the analysis does not.


def warn_of_unused_model(name: str, notes: Mapping[str, Any], options: StudyOptions) -> None:
    """The R package notes the design's variables and the assays that DESeq2 would fit with."""
    model = notes.get("deseq2")
    if not isinstance(model, Mapping) or options.groupby is None:
        return
    covariates = as_list(options.covariates)
    used = [options.groupby, options.pair_by, options.study_key, *covariates]
    if unused := [term for term in model.get("terms", ()) if term not in used]:
        wanted = ", ".join(f'"{column}"' for column in [*covariates, *unused])
        warn(
            f"Study {name!r} is a DESeqDataSet whose design also has {listing(unused)}, which "
            f"this analysis does not adjust for. To do so, pass covariates=[{wanted}]."
        )
    if len(offsets := model.get("offsets", ())):
        warn(
            f"Study {name!r} is a DESeqDataSet whose {listing(offsets)} are not used: its counts "
            "are normalized anew. To keep them, give DESeq2's results to the function combine."
        )


# Every way of handing over studies, brought to named `Source`s.


class OneStudy(dict[str, Any]):
    """A study by its name, which is to be tested alone."""


class Inputs(NamedTuple):
    """The caller's studies by name, sorted into expression values and result tables."""

    sources: dict[str, Source]
    #: Each is a frame or a path, which has not been read yet.
    tables: dict[str, Any]
    given_order: tuple[str, ...]


def collect_inputs(studies: Any, options: StudyOptions) -> Inputs:
    studies, tables = without_r(studies), {}
    if options.study_key is not None:
        sources = _split(studies, options)
        names = tuple(sources)
    else:
        named, sources = _name(studies), {}
        options.check_names(names := tuple(named))
        for name, given in named.items():
            study, own_options = _load_unless_table(given, options), options.for_study(name)
            if study is None:
                options.check_none_for_table(name)
                tables[name] = without_r(given)
            else:
                sources[name] = _source(name, study, own_options)
    if len(names) < 2 and not isinstance(studies, OneStudy):
        raise InputError("one_study", studies=names)
    return Inputs(name_rows(sources, options, names) if sources else {}, tables, names)


def collect_sources(studies: Any, options: StudyOptions) -> dict[str, Source]:
    """`collect_inputs`, for work that needs the samples of every study."""
    sources, tables, _ = collect_inputs(studies, options)
    if tables:
        raise InputError("needs_samples", studies=list(tables))
    return sources


def _load_unless_table(given: Any, options: StudyOptions) -> Any:
    """The study, read from its file if need be, or None if it is a table of test results."""
    try:
        study = load_study(given)
    except InputError as error:
        if error.code == "is_result_table":
            return None
        raise
    if not isinstance(study, pd.DataFrame) or not side_by_side(list(map(str, study.columns))):
        return study
    # Without groups, a matrix needs no sample table, and it may have a column of p-values too.
    is_matrix = options.groupby is None and not is_result_table(FrameTable.of(study, ReaderNotes()))
    return study if is_matrix else None


def one_source(study: Any, options: StudyOptions) -> Source:
    return name_rows({"new": _source("new", load_study(study), options)}, options, ["new"])["new"]


def choose_matrix(adata: AnnData, layer: Any, owner: str) -> Any:
    matrix = None
    if isinstance(layer, str) and layer in adata.layers:
        matrix = adata.layers[layer]
    elif layer is None or layer == adata.uns.get("X_name"):  # R's first assay becomes X.
        matrix = adata.X
    if matrix is None:
        lacks = "no X" if layer is None else f"no layer {layer!r}"
        layers = listing(name for name in adata.layers if name is not None)
        raw = " To use .raw, pass adata.raw.to_adata()." if adata.raw is not None else ""
        raise InputError(f"{owner} has {lacks}. Its layers: {layers}. Name one in layer=.{raw}")
    return matrix


def assemble(matrix: Any, obs: pd.DataFrame, var: pd.DataFrame, uns: dict[str, Any]) -> AnnData:
    """An AnnData with its own tables. Names are set last, so that repeats draw no warning."""
    numbered = [table.set_axis(np.arange(len(table)).astype(str)).copy() for table in (obs, var)]
    adata = AnnData(matrix, obs=numbered[0], var=numbered[1], uns=dict(uns))
    adata.obs.index, adata.var.index = obs.index.astype(str), var.index.astype(str)
    return adata


def _name(studies: Any) -> dict[str, Any]:
    if isinstance(studies, str | os.PathLike):
        studies = read_studies(studies)
    if isinstance(studies, Mapping):
        named = {str(name): study for name, study in studies.items()}
        if len(named) < len(studies):
            raise InputError(f"Two studies share a name among {listing(studies)}. Rename one.")
        return named
    is_pair = isinstance(studies, tuple) and is_frame_with_samples(studies)
    if is_pair or isinstance(studies, AnnData | pd.DataFrame):
        raise InputError(
            "A meta-analysis needs two or more studies, but got a single one. Pass a list or "
            "mapping of studies, or name the column that tells them apart in study_key=."
        )
    if not isinstance(studies, Iterable):
        raise InputError(f"studies= takes a list or mapping, not a {type(studies).__name__}.")
    return name_listed(studies)


def name_listed(studies: Iterable[Any]) -> dict[str, Any]:
    """A study without a name is called by its accession, or else by its place."""
    named = {}
    for number, study in enumerate(studies, 1):
        if (name := str(as_accession(study) or f"study{number}")) in named:
            raise InputError(f"{name} is given twice. Give each study once.")
        named[name] = study
    return named


def _split(studies: Any, options: StudyOptions) -> dict[str, Source]:
    if isinstance(studies, Mapping | list | tuple) and not is_frame_with_samples(studies):
        raise InputError(
            "study_key= splits one object into studies, but these are separate already. "
            "Leave study_key= out."
        )
    whole = load_study(studies)
    if isinstance(whole, AnnData):
        table = Source("all", None, np.arange(whole.n_obs), whole.obs, whole.var, dict(whole.uns))
    else:
        table = _source("all", whole, options.for_study("all"))
    labels = read_labels(table.column("study_key", options.study_key))
    if n_missing := int((labels.codes < 0).sum()):
        warn(f"{n_missing:,} samples name no study in {options.study_key!r} and are left out.")
    options.check_names(labels.names)

    sources, matrices = {}, {}
    for code in pd.unique(labels.codes[labels.codes >= 0]):
        name = labels.names[code]
        source = replace(table.subset(np.flatnonzero(labels.codes == code)), name=name)
        if isinstance(whole, AnnData):
            warn_of_unused_model(name, whole.uns, options.for_study(name))
            layer = options.for_study(name).layer
            if str(layer) not in matrices:  # A view copies its matrix each time it is asked.
                matrices[str(layer)] = choose_matrix(whole, layer, f"Study {name!r}")
            source = replace(source, matrix=matrices[str(layer)])
        sources[name] = source
    return sources


def _source(name: str, study: Any, options: StudyOptions) -> Source:
    if isinstance(study, AnnData):
        warn_of_unused_model(name, study.uns, options)
        matrix = choose_matrix(study, options.layer, f"Study {name!r}")
        return Source(name, matrix, np.arange(study.n_obs), study.obs, study.var, dict(study.uns))
    if is_frame_with_samples(study):
        return source_from_frame(name, study[0], study[1], options)
    if isinstance(study, pd.DataFrame) and options.groupby is None:
        return source_from_frame(name, study, pd.DataFrame(index=study.columns), options)
    if isinstance(study, pd.DataFrame) and side_by_side(list(map(str, study.columns))):
        raise InputError("needs_samples", studies=[name])
    given = type(study).__name__
    if isinstance(study, tuple | list) and study:
        given += f" that starts with a {type(study[0]).__name__}"
    raise InputError(
        f"Study {name!r} is a {given}. Pass an AnnData, a path, or a pair of a "
        "genes x samples DataFrame and its sample table or labels: (frame, labels)."
    )


def load_study(study: Any) -> Any:
    if isinstance(study, str | os.PathLike):
        return read_study(study)
    return without_r(study)
