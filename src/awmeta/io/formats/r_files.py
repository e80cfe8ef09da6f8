"""The studies and tables among the objects of an R file.

Classes are known by their slots, so subclasses such as DESeqDataSet need no entry of their own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._wording import listing
from .. import files
from ..files import Opened, ReaderNotes, Unreadable, decoding
from ..frames import frame_of, restore_dates, unique, with_unique_samples
from ..headings import ROW_PREFIX, Headings
from ..table import FrameTable, Table, as_text
from .matrix import Matrix
from .r_objects import NULL, RValue, parse

Found = Matrix | Table | Unreadable

_MATRICES, _LABELS = Headings("esets|data(sets|list)?"), Headings("classes|(data)?labels?(list)?")
_GENES = Headings("gene(name|id)?s")


def read_r_file(file: Opened) -> dict[str, Found]:
    """Return what the file holds by name, with the reason for each study that cannot be read."""
    with decoding("R file"):
        root = parse(file.source)
        objects = root.items() if root.type == "LIST" else [(file.source.stem, root)]
        found = [
            entry
            for name, value in objects
            for entry in _walk(value, (name,), ReaderNotes(file=file.source.name))
        ]
    if not found:
        raise Unreadable(
            f"its objects ({listing(name for name, _ in objects)}) include no ExpressionSet, "
            "SummarizedExperiment, matrix or data frame. Save one of those."
        )
    names = [path[-1] for path, _ in found]
    if len(set(names)) < len(names):
        names = unique([".".join(path[len(objects) == 1 :]) for path, _ in found])
    return {name: content for name, (_, content) in zip(names, found, strict=True)}


def _walk(
    value: RValue, path: tuple[str, ...], notes: ReaderNotes
) -> Iterator[tuple[tuple[str, ...], Found]]:
    if len(path) > files.NESTING:
        raise Unreadable(
            f"its lists are nested more than {files.NESTING} deep, the limit. Save the study "
            "alone with saveRDS."
        )
    kind = (value.classes or ["list" if value.type == "VEC" else "matrix"])[0]
    try:
        content = _convert(value, ReaderNotes(notes, format=f"R {kind}", object="$".join(path)))
    except Unreadable as problem:
        content = Unreadable(f"the {kind} {path[-1]!r} {problem}")
    if content is not None:
        yield path, content
    elif value.type == "VEC" or value.attribute("listData"):
        parts = dict(value.items())
        if studies := _parallel_lists(
            parts, ReaderNotes(notes, format="R list", object="$".join(path))
        ):
            yield from (((*path, name), study) for name, study in studies.items())
            return
        # Beside its studies, a MetaIntegrator object holds only what was computed from them.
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
        raise Unreadable("is not read directly. Save Seurat::as.SingleCellExperiment() of it.")
    if "data.frame" in value.classes or value.attribute("nrows"):
        return FrameTable.of(_data_frame(value), notes)
    if _is_matrix(value):
        return _plain_matrix(value, notes)
    return _list_class(value, notes) if value.type == "VEC" else None


def _list_class(value: RValue, notes: ReaderNotes) -> Found | None:
    """Read the lists that edgeR, limma, tximport and MetaDE use, and a matrix with its sheet."""
    parts = dict(value.items())
    if "table" in parts and "comparison" in parts:
        return FrameTable.of(_data_frame(parts["table"]), notes)
    if "p.value" in parts and "coefficients" in parts and value.classes:
        raise Unreadable("is a fitted model. Save topTable(fit, coef, number = Inf) instead.")
    for assay, targets in (("counts", "samples"), ("E", "targets"), ("M", "targets")):
        if _is_matrix(parts.get(assay, NULL)) and (value.classes or "abundance" in parts):
            obs, var = (_data_frame(parts.get(name, NULL)) for name in (targets, "genes"))
            return _assemble([(assay, parts[assay])], obs, var, notes, name_layer=False)
    if _is_matrix(parts.get("x", NULL)) and parts.get("y", NULL).is_atomic:
        columns = {"label": parts["y"].column()}
        if "censoring.status" in parts:
            columns["censoring.status"] = parts["censoring.status"].column()
        return _assemble([("x", parts["x"])], pd.DataFrame(columns), None, notes, name_layer=False)
    if _is_matrix(parts.get("expr", NULL)) and parts.keys() & {"class", "pheno", "keys"}:
        return _meta_integrator(parts, notes)
    if {"pheno", "formattedName"} <= parts.keys():
        raise Unreadable("has no matrix in `expr`, as for most RNA-seq series. Add its counts.")
    if len(parts) == 2:
        matrix, sheet = sorted(parts.values(), key=lambda part: not _is_matrix(part))
        samples = sheet.attribute("row.names").strings()
        if _is_matrix(matrix) and samples and samples == _dimnames(matrix)[1]:
            return _assemble([("", matrix)], _data_frame(sheet), None, notes, name_layer=False)
    return None


def _meta_integrator(parts: dict[str, RValue], notes: ReaderNotes) -> Matrix:
    """`class` is 0 for controls and 1 for cases, and `keys` has each probe's genes."""
    study = _assemble([("", parts["expr"])], None, None, notes, name_layer=False)
    pheno = _data_frame(parts.get("pheno", NULL))
    if len(pheno.columns):
        names = [] if isinstance(pheno.index, pd.RangeIndex) else list(map(str, pheno.index))
        study.obs = _named(_aligned(pheno, names, study.obs.index, "pheno"), "")
    if labels := parts.get("class"):
        study.obs["class"] = _along(labels, study.obs.index, "class")
    if keys := parts.get("keys"):
        study.var["keys"] = _along(keys, study.var.index, "keys")
        genes = [as_text(key).replace(",", " /// ") for key in study.var["keys"]]
        if any(genes):
            study.var["probe"] = list(study.var.index)
            study.var.index = pd.Index([gene or "---" for gene in genes], dtype=str)
            notes.add("genes", "the rows are named by their keys")
    return study


def _parallel_lists(parts: dict[str, RValue], notes: ReaderNotes) -> dict[str, Found]:
    """A list of matrices beside a list of their labels, as metaMA and MetaDE keep them."""
    matrices, labels, genes = (
        next((part for name, part in parts.items() if name in headings), NULL)
        for headings in (_MATRICES, _LABELS, _GENES)
    )
    if not matrices.type == labels.type == "VEC" or len(matrices) != len(labels):
        return {}
    pairs = list(zip(matrices.items(), labels.items(), strict=True))
    if not all(
        (_is_matrix(matrix) or "data.frame" in matrix.classes) and own.is_atomic
        for (_, matrix), (_, own) in pairs
    ):
        return {}
    studies: dict[str, Found] = {}
    for number, ((name, matrix), (_, own)) in enumerate(pairs, start=1):
        own, name = (name and labels.get(name)) or own, name or f"study{number}"
        try:
            studies[name] = _labelled(matrix, own, genes.strings(), ReaderNotes(notes))
        except Unreadable as problem:
            studies[name] = Unreadable(f"the study {name!r} {problem}")
    return studies


def _labelled(matrix: RValue, labels: RValue, genes: list[str], notes: ReaderNotes) -> Matrix:
    obs, own = None, _dimnames(matrix)[0]
    if "data.frame" in matrix.classes:
        frame = _data_frame(matrix)
        if any(kind.kind not in "iuf" for kind in frame.dtypes):
            raise Unreadable("has columns of text. Make the genes its row names.")
        obs = pd.DataFrame(index=frame.columns)
        own = list(map(str, frame.index)) if frame.index.dtype.kind != "i" else []
    var = pd.DataFrame(index=own or genes) if own or genes else None
    if own and len(genes) == len(own) and genes != own:
        var = pd.DataFrame({"gene": genes}, index=own)
    study = _assemble([("", matrix)], obs, var, notes, name_layer=False)
    column = unique([*study.obs.columns, "label"])[-1]
    study.obs[column] = _along(labels, study.obs.index, "labels")
    return study


def _along(vector: RValue, index: pd.Index, what: str) -> Any:
    frame = pd.DataFrame({what: vector.column() if vector.is_atomic else []})
    return _aligned(frame, vector.attribute("names").strings(), index, what)[what].array


def _aligned(frame: pd.DataFrame, names: list[str], index: pd.Index, what: str) -> pd.DataFrame:
    """By name where the names are those of the matrix, and otherwise in order, as R would."""
    if len(set(names)) == len(names) and set(names) >= set(index):
        return frame.set_axis(names).loc[index]
    if len(frame) != len(index):
        raise Unreadable(
            f"has {len(frame):,} entries in its {what} for {len(index):,}. Mend it in R."
        )
    return frame.set_axis(index)


def _is_matrix(value: RValue) -> bool:
    is_dense = value.type in ("REAL", "INT") and len(value.attribute("dim")) == 2
    return is_dense or bool(value.attribute("Dim") and value.attribute("x"))


def _values(matrix: RValue) -> Any:
    """Return samples x genes. R's column order makes that the array as it lies."""
    if "data.frame" in matrix.classes:
        return _data_frame(matrix).to_numpy(dtype=float).T
    if not _is_matrix(matrix):
        raise Unreadable(
            f"keeps its values as {listing(matrix.classes or [matrix.type])}, which awmeta "
            "cannot read. Turn them into a plain matrix with as.matrix() before saving."
        )
    n_genes, n_samples = (matrix.attribute("dim") or matrix.attribute("Dim")).integers()
    if matrix.is_atomic:
        return matrix.numbers().reshape(n_samples, n_genes)
    from scipy import sparse

    x, shape = matrix.attribute("x").numbers(), (n_samples, n_genes)
    i, j, p = (matrix.attribute(slot) for slot in "ijp")
    if matrix.attribute("uplo"):
        raise Unreadable(
            "is symmetric or triangular. Turn it into a plain matrix with as.matrix()."
        )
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
        # As a table it can also be samples x genes, or the result of a test.
        return FrameTable.of(pd.DataFrame(_values(value).T, genes, samples), notes)
    return _assemble([("", value)], None, None, notes, name_layer=False)


def _expression_set(value: RValue, notes: ReaderNotes) -> Matrix:
    assays = sorted(value.attribute("assayData").items(), key=lambda a: (a[0] != "exprs", a[0]))
    obs, var = (
        _data_frame(value.attribute(slot).attribute("data"))
        for slot in ("phenoData", "featureData")
    )
    return _assemble(assays, obs, var, notes, name_layer=len(assays) > 1)


def _summarized_experiment(value: RValue, notes: ReaderNotes) -> Matrix:
    holder = value.attribute("assays")
    # Until Bioconductor 3.10 the assays lay in a reference class.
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
    return _assemble(assays, _data_frame(value.attribute("colData")), var, notes, name_layer=True)


def _assemble(
    assays: list[tuple[str, RValue]],
    obs: pd.DataFrame | None,
    var: pd.DataFrame | None,
    notes: ReaderNotes,
    *,
    name_layer: bool,
) -> Matrix:
    """Make a study of the first assay. The others become layers."""
    if not assays:
        raise Unreadable("holds no assay. Save it with its expression values.")
    first, matrix = assays[0]
    values = _values(matrix)
    genes, samples = _dimnames(matrix)
    var, obs = _described(var, genes, values.shape[1]), _described(obs, samples, values.shape[0])
    if isinstance(var.index, pd.RangeIndex):
        if not len(var.columns):
            raise Unreadable("has no gene names. Set its rownames() before saving.")
        notes.add("genes", "the rows have no names and were numbered")
    if isinstance(obs.index, pd.RangeIndex):
        notes.add("samples", "the columns have no names and were numbered")
    obs, var = (_named(frame, word) for frame, word in ((obs, "sample"), (var, ROW_PREFIX)))
    var.index = pd.Index(restore_dates(list(var.index), notes), dtype=str)
    layers = {
        name.replace("/", "_"): values if assay is matrix else _values(assay)
        for name, assay in assays
        if name and name_layer and _is_matrix(assay)
    }
    if any(layer.shape != values.shape for layer in layers.values()):
        raise Unreadable("has assays of different shapes. Save it again from R.")
    if len(assays) > 1:
        notes.add("assays", f"the values are {first!r}; layer= chooses among {listing(layers)}")
    return Matrix(values, with_unique_samples(obs, notes), var, notes, layers)


def _described(frame: pd.DataFrame | None, names: list[str], length: int) -> pd.DataFrame:
    """Return the table for one axis. The container's own names come before the assay's."""
    if frame is None or (not len(frame.columns) and len(frame) != length):
        frame = pd.DataFrame(index=pd.RangeIndex(length))
    if len(frame) != length or len(names) not in (0, length):
        raise Unreadable(
            f"has {length:,} rows or columns but describes {len(frame):,}. Mend it in R."
        )
    return frame.set_axis(names) if names and frame.index.dtype.kind == "i" else frame


def _named(frame: pd.DataFrame, word: str) -> pd.DataFrame:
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
        # Whole row names are Entrez ids, unless they merely count the rows.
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
