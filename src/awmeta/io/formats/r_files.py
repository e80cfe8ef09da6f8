"""Finding the studies and tables among the objects in an .rds, .rda or .RData file.

Classes are recognized by their slots, so subclasses such as DESeqDataSet need no code of their own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...messages import Message
from .. import files
from ..files import OpenedFile, ReaderNotes, Unreadable, decoding
from ..frames import frame_of, restore_dates, unique, with_unique_samples
from ..headings import ROW_PREFIX, Headings
from ..table import FrameTable, Table, as_text
from .matrix import Matrix
from .r_objects import NULL, RValue, parse

Found = Matrix | Table | Unreadable

_MATRICES, _LABELS = Headings("esets|data(sets|list)?"), Headings("classes|(data)?labels?(list)?")
_GENES = Headings("gene(name|id)?s")
_BESIDE_COUNTS = ("abundance", "length", "offset")
#: The classes in which HTqPCR and ReadqPCR keep the cycles of qPCR.
_QPCR_CLASSES = {"qPCRset", "qPCRBatch"}


def read_r_file(file: OpenedFile) -> dict[str, Found]:
    """Return an R file's studies and tables by name, with an error object for any unreadable."""
    with decoding("R file"):
        root = parse(file.source)
        objects = root.items() if root.type == "LIST" else [(file.source.stem, root)]
        found = [
            entry
            for name, value in objects
            for entry in _walk(value, (name,), ReaderNotes(file=file.source.name))
        ]
    if not found:
        raise Unreadable("no_study_in_r_file", objects=[name for name, _ in objects])
    names = [path[-1] for path, _ in found]
    if len(set(names)) < len(names):
        start = 1 if len(objects) == 1 else 0  # Drop the prefix if all share one top-level object.
        names = unique([".".join(path[start:]) for path, _ in found])
    return {name: content for name, (_, content) in zip(names, found, strict=True)}


def _walk(
    value: RValue, path: tuple[str, ...], notes: ReaderNotes
) -> Iterator[tuple[tuple[str, ...], Found]]:
    """Yield each study or table in an R object, with its path: ("x", "GSE1") for ``x$GSE1``."""
    if len(path) > files.NESTING:
        raise Unreadable("file_exceeds_limit.r_lists", limit=files.NESTING)
    kind = (value.classes or ["list" if value.type == "VEC" else "matrix"])[0]
    try:
        content = _convert(value, ReaderNotes(notes, format=f"R {kind}", object="$".join(path)))
    except Unreadable as problem:
        content = Unreadable("about_r_object", kind=kind, name=path[-1], cause=problem.message)
    if content is not None:
        yield path, content
    elif value.type == "VEC" or value.attribute("listData"):
        parts = dict(value.items())
        if studies := _parallel_lists(
            parts, ReaderNotes(notes, format="R list", object="$".join(path))
        ):
            yield from (((*path, name), study) for name, study in studies.items())
            return
        # Objects of the R package MetaIntegrator keep their studies in `originalData`. Their other
        # elements are results, and are skipped.
        for number, (name, item) in enumerate(
            (parts.get("originalData") or value).items(), start=1
        ):
            yield from _walk(item, (*path, name or f"study{number}"), notes)


def _convert(value: RValue, notes: ReaderNotes) -> Found | None:
    if value.attribute("assayData") and value.attribute("phenoData"):
        return _expression_set(value, notes)
    if value.attribute("colData") and value.attribute("assays"):
        return _summarized_experiment(value, notes)
    if "Seurat" in value.classes:
        raise Unreadable("unsupported_r_object.seurat")
    if "data.frame" in value.classes or value.attribute("nrows"):
        return FrameTable.of(_data_frame(value), notes)
    if _is_matrix(value):
        return _plain_matrix(value, notes)
    return _list_class(value, notes) if value.type == "VEC" else None


def _list_class(value: RValue, notes: ReaderNotes) -> Found | None:
    """Read a list made for edgeR, limma, tximport or MetaDE, or ``list(matrix, sample_sheet)``."""
    parts = dict(value.items())
    if "table" in parts and "comparison" in parts:
        return FrameTable.of(_data_frame(parts["table"]), notes)
    if "p.value" in parts and "coefficients" in parts and value.classes:
        raise Unreadable("unsupported_r_object.fit")
    for assay, targets in (("counts", "samples"), ("E", "targets"), ("M", "targets")):
        if _is_matrix(parts.get(assay, NULL)) and (value.classes or "abundance" in parts):
            obs, var = (_data_frame(parts.get(name, NULL)) for name in (targets, "genes"))
            # tximport's lengths and edgeR's offsets say how to compare the counts of two samples.
            names = [assay, *(name for name in _BESIDE_COUNTS if _is_matrix(parts.get(name, NULL)))]
            assays = [(name, parts[name]) for name in names]
            return _assemble(assays, obs, var, notes, name_layer=len(assays) > 1)
    if _is_matrix(parts.get("x", NULL)) and parts.get("y", NULL).is_atomic:
        columns = {"label": parts["y"].column()}
        if "censoring.status" in parts:
            columns["censoring.status"] = parts["censoring.status"].column()
        return _assemble([("x", parts["x"])], pd.DataFrame(columns), None, notes, name_layer=False)
    if _is_matrix(parts.get("expr", NULL)) and parts.keys() & {"class", "pheno", "keys"}:
        return _meta_integrator(parts, notes)
    if {"pheno", "formattedName"} <= parts.keys():
        raise Unreadable("r_object_without_values.expr")
    if len(parts) == 2:
        matrix, sheet = sorted(parts.values(), key=lambda part: not _is_matrix(part))
        samples = sheet.attribute("row.names").strings()
        if _is_matrix(matrix) and samples and samples == _dimnames(matrix)[1]:
            return _assemble([("", matrix)], _data_frame(sheet), None, notes, name_layer=False)
    return None


def _meta_integrator(parts: dict[str, RValue], notes: ReaderNotes) -> Matrix:
    """Read a data set of the R package MetaIntegrator.

    Its element `class` is 0 for controls and 1 for cases, and `keys` holds each probe's genes.
    """
    study = _assemble([("", parts["expr"])], None, None, notes, name_layer=False)
    pheno = _data_frame(parts.get("pheno", NULL))
    if len(pheno.columns):
        names = [] if isinstance(pheno.index, pd.RangeIndex) else list(map(str, pheno.index))
        study.obs = _with_text_index(_aligned(pheno, names, study.obs.index, "pheno"), "")
    if labels := parts.get("class"):
        study.obs["class"] = _aligned_vector(labels, study.obs.index, "class")
    if keys := parts.get("keys"):
        study.var["keys"] = _aligned_vector(keys, study.var.index, "keys")
        genes = [as_text(key).replace(",", " /// ") for key in study.var["keys"]]
        if any(genes):
            study.var["probe"] = list(study.var.index)
            study.var.index = pd.Index([gene or "---" for gene in genes], dtype=str)
            notes.add("genes", "the rows are named by their keys")
    return study


def _parallel_lists(parts: dict[str, RValue], notes: ReaderNotes) -> dict[str, Found]:
    """Read a list of matrices with a matching list of labels, as metaMA and MetaDE store them."""
    matrices, labels, genes = (
        next((part for name, part in parts.items() if name in headings), NULL)
        for headings in (_MATRICES, _LABELS, _GENES)
    )
    if not matrices.type == labels.type == "VEC" or len(matrices) != len(labels):
        return {}
    pairs = list(zip(matrices.items(), labels.items(), strict=True))
    if not all(
        (_is_matrix(matrix) or "data.frame" in matrix.classes) and classes.is_atomic
        for (_, matrix), (_, classes) in pairs
    ):
        return {}
    studies: dict[str, Found] = {}
    for number, ((name, matrix), (_, classes)) in enumerate(pairs, start=1):
        classes, name = (name and labels.get(name)) or classes, name or f"study{number}"
        try:
            studies[name] = _labelled(matrix, classes, genes.strings(), ReaderNotes(notes))
        except Unreadable as problem:
            studies[name] = Unreadable(
                "about_r_object", kind="study", name=name, cause=problem.message
            )
    return studies


def _labelled(matrix: RValue, labels: RValue, genes: list[str], notes: ReaderNotes) -> Matrix:
    obs, row_names = None, _dimnames(matrix)[0]
    if "data.frame" in matrix.classes:
        frame = _data_frame(matrix)
        if any(kind.kind not in "iuf" for kind in frame.dtypes):
            raise Unreadable("unsupported_r_object.text_columns")
        obs = pd.DataFrame(index=frame.columns)
        row_names = list(map(str, frame.index)) if frame.index.dtype.kind != "i" else []
    var = pd.DataFrame(index=row_names or genes) if row_names or genes else None
    if row_names and len(genes) == len(row_names) and genes != row_names:
        var = pd.DataFrame({"gene": genes}, index=row_names)
    study = _assemble([("", matrix)], obs, var, notes, name_layer=False)
    column = unique([*study.obs.columns, "label"])[-1]
    study.obs[column] = _aligned_vector(labels, study.obs.index, "labels")
    return study


def _aligned_vector(vector: RValue, index: pd.Index, what: str) -> Any:
    frame = pd.DataFrame({what: vector.column() if vector.is_atomic else []})
    return _aligned(frame, vector.attribute("names").strings(), index, what)[what].array


def _aligned(frame: pd.DataFrame, names: list[str], index: pd.Index, what: str) -> pd.DataFrame:
    """Align the frame's rows with `index`: by name if the names fit, and otherwise by position."""
    if len(set(names)) == len(names) and set(names) >= set(index):
        return frame.set_axis(names).loc[index]
    if len(frame) != len(index):
        raise Unreadable(
            "inconsistent_r_object.length", n_entries=len(frame), part=what, n_expected=len(index)
        )
    return frame.set_axis(index)


def _is_matrix(value: RValue) -> bool:
    is_dense = value.type in ("REAL", "INT") and len(value.attribute("dim")) == 2
    return is_dense or bool(value.attribute("Dim") and value.attribute("x"))


def _values(matrix: RValue) -> Any:
    """Return an R matrix as samples x genes. R stores by column, so reshaping transposes it."""
    if "data.frame" in matrix.classes:
        return _data_frame(matrix).to_numpy(dtype=float).T
    if not _is_matrix(matrix):
        raise Unreadable(
            "unsupported_r_object.matrix_class", classes=matrix.classes or [matrix.type]
        )
    n_genes, n_samples = (matrix.attribute("dim") or matrix.attribute("Dim")).integers()
    if matrix.is_atomic:
        return matrix.numbers().reshape(n_samples, n_genes)
    from scipy import sparse

    x, shape = matrix.attribute("x").numbers(), (n_samples, n_genes)
    i, j, p = (matrix.attribute(slot) for slot in "ijp")
    if matrix.attribute("uplo"):
        raise Unreadable("unsupported_r_object.symmetric")
    if not p:
        return (
            sparse.csr_matrix((x, (j.integers(), i.integers())), shape) if i else x.reshape(shape)
        )
    layout = sparse.csr_matrix if i else sparse.csc_matrix
    values = layout((x, (i or j).integers(), p.integers()), shape)
    values.check_format()
    return values.tocsr()


def _dimnames(matrix: RValue) -> tuple[list[str], list[str]]:
    names = (matrix.attribute("dimnames") or matrix.attribute("Dimnames")).items()
    return (names[0][1].strings(), names[1][1].strings()) if names else ([], [])


def _plain_matrix(value: RValue, notes: ReaderNotes) -> Found:
    genes, samples = _dimnames(value)
    if value.is_atomic and genes and samples:
        # A bare matrix could be genes x samples, samples x genes, or test results. It is returned
        # as a table, so that later code decides from its row and column names, as for a text file.
        return FrameTable.of(pd.DataFrame(_values(value).T, genes, samples), notes)
    return _assemble([("", value)], None, None, notes, name_layer=False)


def _expression_set(value: RValue, notes: ReaderNotes) -> Matrix:
    assays = sorted(value.attribute("assayData").items(), key=lambda a: (a[0] != "exprs", a[0]))
    obs, var = (
        _data_frame(value.attribute(slot).attribute("data"))
        for slot in ("phenoData", "featureData")
    )
    if _QPCR_CLASSES.intersection(value.classes):
        notes["stated_scale"] = "ct"
    return _assemble(assays, obs, var, notes, name_layer=len(assays) > 1)


def _summarized_experiment(value: RValue, notes: ReaderNotes) -> Matrix:
    holder = value.attribute("assays")
    # Until Bioconductor 3.10 the assays were stored in an R reference class object, whose fields
    # are read with `get`. Later versions use an ordinary slot.
    assays = (holder.attribute("data") or holder.get(".->data") or holder.get("data")).items()
    var, genes = _data_frame(value.attribute("elementMetadata")), value.attribute("NAMES")
    if ranges := value.attribute("rowRanges"):
        var = _data_frame(ranges.attribute("elementMetadata"))
        genes = (ranges.attribute("partitioning") or ranges.attribute("ranges")).attribute("NAMES")
    if genes:
        var = (
            var.set_axis(genes.strings())
            if len(var.columns)
            else pd.DataFrame(index=genes.strings())
        )
    obs, design = _data_frame(value.attribute("colData")), value.attribute("design")
    if terms := [name for name in dict.fromkeys(design.symbols()) if name in obs]:
        notes["design"] = " + ".join(terms)
    return _assemble(assays, obs, var, notes, name_layer=True)


def _assemble(
    assays: list[tuple[str, RValue]],
    obs: pd.DataFrame | None,
    var: pd.DataFrame | None,
    notes: ReaderNotes,
    *,
    name_layer: bool,
) -> Matrix:
    """Make a study from the first assay. If `name_layer`, also keep each named assay as a layer."""
    if not assays:
        raise Unreadable("r_object_without_values.assay")
    first, matrix = assays[0]
    values = _values(matrix)
    genes, samples = _dimnames(matrix)
    var, obs = _axis_table(var, genes, values.shape[1]), _axis_table(obs, samples, values.shape[0])
    if isinstance(var.index, pd.RangeIndex):
        if not len(var.columns):
            raise Unreadable("no_gene_names_in_file.r_object")
        notes.add("genes", "the rows have no names and were numbered")
    if isinstance(obs.index, pd.RangeIndex):
        notes.add("samples", "the columns have no names and were numbered")
    obs, var = (
        _with_text_index(frame, word) for frame, word in ((obs, "sample"), (var, ROW_PREFIX))
    )
    var.index = pd.Index(restore_dates(list(var.index), notes), dtype=str)
    layers = {
        name.replace("/", "_"): values if assay is matrix else _values(assay)
        for name, assay in assays
        if name and name_layer and _is_matrix(assay)
    }
    if any(layer.shape != values.shape for layer in layers.values()):
        raise Unreadable("inconsistent_r_object.shapes")
    if len(assays) > 1:
        notes.add("assays", f"the values are {first!r}")
        notes.add("assays", Message("layers_on_offer", layers=list(layers)))
    return Matrix(values, with_unique_samples(obs, notes), var, notes, layers)


def _axis_table(frame: pd.DataFrame | None, names: list[str], length: int) -> pd.DataFrame:
    """Return the gene or sample metadata, using the assay's `names` if `frame` has no row names."""
    if frame is None or (not len(frame.columns) and len(frame) != length):
        frame = pd.DataFrame(index=pd.RangeIndex(length))
    if len(frame) != length or len(names) not in (0, length):
        raise Unreadable("inconsistent_r_object.metadata", length=length, n_rows=len(frame))
    return frame.set_axis(names) if names and frame.index.dtype.kind == "i" else frame


def _with_text_index(frame: pd.DataFrame, word: str) -> pd.DataFrame:
    numbered = isinstance(frame.index, pd.RangeIndex)
    names = [f"{word}{name + 1}" if numbered else str(name) for name in frame.index]
    return frame_of([(str(name), column.values) for name, column in frame.items()], names)


def _data_frame(value: RValue) -> pd.DataFrame:
    """Convert a data.frame or a Bioconductor DataFrame. Columns that are lists are left out."""
    row_names = value.attribute("row.names") or value.attribute("rownames")
    index: pd.Index | None = None
    if row_names.type == "STR":
        index = pd.Index(row_names.strings(), dtype=object)
    elif row_names and len(row_names) and (numbers := row_names.integers())[0] > 0:
        # Integer row names other than the plain 1, 2, 3... are kept, as they may be Entrez ids.
        index = (
            None if np.array_equal(numbers, np.arange(1, len(numbers) + 1)) else pd.Index(numbers)
        )
    columns = [(name, _vector(column)) for name, column in value.items()]
    columns = [(name, column) for name, column in columns if column is not None]
    frame = pd.DataFrame({place: column for place, (_, column) in enumerate(columns)}, index=index)
    return frame.set_axis([name for name, _ in columns], axis=1)


def _vector(value: RValue) -> Any:
    if "Rle" in value.classes:
        lengths = value.attribute("lengths").integers()
        runs = pd.Series(value.attribute("values").column())
        return runs.repeat(lengths).array if lengths.sum() <= files.LINES else None
    dimensions = value.attribute("dim")
    is_flat = len(dimensions) < 2 or dimensions.integers()[0] == len(value)
    return value.column() if value.is_atomic and is_flat else None
