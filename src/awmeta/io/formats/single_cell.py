"""The formats of single-cell work: Cell Ranger's counts, and AnnData's .h5ad and .zarr."""

import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._wording import listing
from ...messages import Message
from .. import files
from ..files import (
    UNPACKED_BYTES,
    InputFile,
    OpenedFile,
    ReaderNotes,
    Unreadable,
    check_size,
    decoding,
    read_lines,
    unpack,
)
from ..frames import gene_table, sample_table
from ..layout import find_separator, split
from ..table import tidy
from .matrix import Matrix

# Cell Ranger's counts: either a Matrix Market file with lists of barcodes and genes, or HDF5.

FORMAT = "10x single cells"
_FILE = re.compile(
    r"(?i)(?P<prefix>.*?)[._-]?(?:(?:matrix)?\.(?P<counts>mtx)"
    r"|(?:(?P<cells>barcodes)|(?P<genes>features|genes))\.(?:tsv|txt|csv))(?:\.(?:gz|bz2|xz))?"
)
#: The parts of a path that Cell Ranger and STARsolo add after the sample's name.
_CELL_RANGER_WORDS = re.compile(
    r"(^|/)outs(?=/|$)|((^|/)count/)?(sample_)?[._-]?(filtered|raw)_(feature|gene)_bc(_matri\w+)?.*"
    r"|([._-]?Solo\.out/|^|/)Gene\w*/(filtered|raw).*|^filtered(?=/|$)"
)
_FILTERED = re.compile(r"filtered_.*_bc|(^|/)filtered/matrix")
_RAW = re.compile(r"raw_(feature|gene)_bc|(^|/)Gene\w*/raw/")
#: The files that Cell Ranger and STARsolo write beside the counts.
_SIDE_FILES = re.compile(
    r"(metrics_summary\.csv|molecule_info\.h5|web_summary\.html|\.bam|\.bai|\.cloupe|\.stats"
    r"|\.out|SJ\.out\.tab|Summary\.csv|UMIperCellSorted\.txt|(^|/)(config\.csv|_\w+))$"
)
#: STARsolo's folder for one way of counting: Gene for exons, or GeneFull for introns too.
_SOLO_FOLDER = re.compile(r"(?:^|/)(Gene\w*)/filtered/")
_EXPRESSION = "Gene Expression"
#: The fewest bytes that a Matrix Market line (row, column, count) can take: "1 1 1" and a line end.
_SHORTEST_ENTRY = 6


def split_off_cells(sources: list[InputFile]) -> tuple[dict[str, Matrix], list[InputFile]]:
    """Read each .mtx file with its barcodes and genes. Return the matrices and the other files."""
    if any(_FILTERED.search(source.name) for source in sources):
        sources = _only_filtered(sources)
    files: dict[str, dict[str, InputFile]] = {"counts": {}, "cells": {}, "genes": {}}
    for source in sources:
        if found := _FILE.fullmatch(source.name[-500:]):
            files[str(found.lastgroup)][found["prefix"]] = source
    if not files["cells"] and not files["genes"]:
        return {}, sources
    parts, used = {}, set()
    for prefix, counts in files["counts"].items():
        cells, genes = (files[kind].get(prefix) for kind in ("cells", "genes"))
        if len(files["genes"]) == 1:  # On GEO, one gene list often serves a whole series.
            (genes,) = files["genes"].values()
        if cells is None or genes is None:
            raise Unreadable("matrix_market_without_names.in_folder", part=counts.name)
        try:
            parts[counts.name] = _read_matrix_market(counts, cells, genes)
        except Unreadable as problem:
            raise Unreadable("in_10x_files", part=counts.name, cause=problem.message) from None
        used |= {counts.name, cells.name, genes.name}
    return parts, [source for source in sources if source.name not in used]


def _only_filtered(sources: list[InputFile]) -> list[InputFile]:
    """Leave out the empty droplets, the side files, and all but one of STARsolo's ways to count."""
    ways = [found[1] if (found := _SOLO_FOLDER.search(s.name)) else "" for s in sources]
    chosen = min(filter(None, ways), default="")
    return [
        source
        for source, way in zip(sources, ways, strict=True)
        if way in ("", chosen) and not (_RAW.search(source.name) or _SIDE_FILES.search(source.name))
    ]


def _read_matrix_market(counts: InputFile, cells: InputFile, genes: InputFile) -> Matrix:
    from scipy import sparse
    from scipy.io import mmread

    notes, counts = ReaderNotes(file=counts.name, format=FORMAT), unpack(counts)
    check_size(counts.size, UNPACKED_BYTES)
    head = re.match(
        rb"(?i)%%MatrixMarket matrix coordinate (?:integer|real) general\s*\n(?:%.*\n)*\s*"
        rb"(\d+)\s+(\d+)\s+(\d+)",
        counts.read(2**16),
    )
    if not head:
        raise Unreadable("damaged_file.matrix_market")
    n_genes, n_cells, n_entries = map(int, head.groups())
    if n_entries * _SHORTEST_ENTRY > counts.size:
        raise Unreadable("truncated_file.matrix_market")
    barcodes, features = _rows(cells, notes), _rows(genes, notes)
    cells_in_rows = len(barcodes) - n_genes in (0, 1) and len(barcodes) - n_cells not in (0, 1)
    if cells_in_rows:
        n_genes, n_cells = n_cells, n_genes
    barcodes, features = (
        _without_header(barcodes, n_cells, "cells"),
        _without_header(features, n_genes, "genes"),
    )
    with decoding("matrix"), counts.open() as stream:
        values = mmread(stream, spmatrix=False)
    columns = [[row[min(column, len(row) - 1)] for row in features] for column in (0, 1)]
    kinds = [row[2] if len(row) > 2 else _EXPRESSION for row in features]
    values = sparse.csr_matrix(values if cells_in_rows else values.T)
    return _cell_matrix(values, [row[0] for row in barcodes], columns[0], columns[1], kinds, notes)


def _rows(source: InputFile, notes: ReaderNotes) -> list[list[str]]:
    lines = [line for line in read_lines(unpack(source), notes) if line.strip()]
    separator = find_separator(lines)
    return [list(map(tidy, split(line, separator))) for line in lines]


def _without_header(rows: list[list[str]], n_expected: int, what: str) -> list[list[str]]:
    has_header = len(rows) == n_expected + 1 and not re.search(r"\d|[ACGT]{8}", rows[0][0])
    if len(rows) - has_header != n_expected:
        raise Unreadable(
            "cell_files_differ.lengths", n_names=len(rows), what=what, n_expected=n_expected
        )
    return rows[1:] if has_header else rows


def cell_groups(file: Any) -> list[Any]:
    """Return the HDF5 groups that hold counts. Before Cell Ranger 3 there was one per genome."""
    return [
        group
        for group in file.values()
        if hasattr(group, "keys") and {"barcodes", "indptr"} <= {*group}
    ]


def read_cell_groups(groups: list[Any], name: str) -> Iterator[tuple[str, Matrix]]:
    from scipy import sparse

    for group in groups:
        keys = ("features/id", "features/name") if "features" in group else ("genes", "gene_names")
        barcodes, ids, symbols = (_texts(group[key]) for key in ("barcodes", *keys))
        kinds = _texts(group["features/feature_type"]) if "features" in group else []
        arrays = tuple(group[key][:] for key in ("data", "indices", "indptr"))
        values = sparse.csr_matrix(arrays, shape=(len(barcodes), len(ids)))
        values.check_format()
        notes = ReaderNotes(file=name, format=FORMAT)
        yield group.name[1:], _cell_matrix(values, barcodes, ids, symbols, kinds, notes)


def _texts(dataset: Any) -> list[str]:
    return [text.decode() for text in dataset[:]]


def _cell_matrix(
    values: Any,
    barcodes: list[str],
    ids: list[str],
    symbols: list[str],
    kinds: list[str],
    notes: ReaderNotes,
) -> Matrix:
    var = gene_table(symbols, [("gene_id", ids)], notes)
    if _EXPRESSION in kinds and (others := sorted(set(kinds) - {_EXPRESSION})):
        genes = np.array(kinds) == _EXPRESSION
        values, var = values[:, genes], var[genes]
        notes.add("genes", f"{(~genes).sum():,} features of {listing(others)} were left out")
    if _RAW.search(notes["file"]):
        notes.warn("cells", "unfiltered_droplets")
    obs = sample_table(barcodes, [], notes)
    obs["sample"] = pd.Categorical([_sample_name(notes["file"])] * len(obs))
    return Matrix(values, obs, var, notes)


def _sample_name(file: str) -> str:
    file = file.replace("\\", "/")
    found = _FILE.fullmatch(file[-500:])
    prefix = found["prefix"] if found else re.sub(r"\.h5(\.gz)?$", "", file)
    return _CELL_RANGER_WORDS.sub("", prefix).strip("/").rpartition("/")[2]


def join_cells(parts: dict[str, Matrix], folder: str) -> Matrix:
    """Stack the cells of a folder's samples, and record each cell's sample in ``obs["sample"]``."""
    from scipy import sparse

    samples: dict[str, Matrix] = {}
    (first_name, first), *_ = parts.items()
    for name, part in parts.items():
        if not part.var["gene_id"].equals(first.var["gene_id"]):
            raise Unreadable("cell_files_differ.genes", part=name, other_part=first_name)
        sample = _sample_name(name) or _sample_name(folder) or "cells"
        # Cell Ranger writes each matrix as both Matrix Market and HDF5, so a second file with the
        # same sample name and barcodes is skipped. If the barcodes differ, the file is another
        # sample, and is named by its file name.
        if sample in samples and not samples[sample].obs.index.equals(part.obs.index):
            sample = name
        samples.setdefault(sample, part)
    names = [
        f"{sample}_{barcode}" if len(samples) > 1 else barcode
        for sample, part in samples.items()
        for barcode in part.obs.index
    ]
    of_cell = np.repeat(list(samples), [len(part.obs) for part in samples.values()])
    obs = pd.DataFrame({"sample": pd.Categorical(of_cell)}, index=pd.Index(names, dtype=str))
    values = sparse.vstack([part.values for part in samples.values()], format="csr")
    notes = ReaderNotes(first.notes, file=folder)
    notes.add("cells", Message("samples_of_cells", names=list(samples)))
    return Matrix(values, obs, first.var, notes)


# AnnData's .h5ad and .zarr stores. Their size and safety are checked before anndata loads them.

_ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zmetadata")


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _ZARR_METADATA)


def read_h5ad(opened: OpenedFile) -> Matrix | dict[str, Matrix]:
    import anndata
    import h5py

    with decoding("HDF5 file"), opened.source.open() as stream, h5py.File(stream) as file:
        check_hdf5(file, opened.source.size)
        if groups := cell_groups(file):
            genomes = dict(read_cell_groups(groups, opened.source.name))
            return genomes if len(genomes) > 1 else genomes.popitem()[1]
        if "obs" not in file or "var" not in file:
            raise Unreadable("unsupported_format.hdf5")
        with without_library_warnings():
            adata = anndata.read_h5ad(stream)
    return _as_matrix(adata, ReaderNotes(file=opened.source.name, format="AnnData (.h5ad)"))


def check_hdf5(file: Any, size: int) -> None:
    check_size(_declared_bytes(file, set()), files.unpacked_allowance(size))


def _declared_bytes(group: Any, seen: set[Any], depth: int = 0) -> int:
    """Return the memory that an HDF5 group's datasets need. Refuse links to other files."""
    import h5py

    if depth > files.NESTING or group.id in seen:
        raise Unreadable("file_exceeds_limit.groups", limit=files.NESTING)
    seen.add(group.id)
    total = 0
    for name in group:
        linked = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
        item = None if linked else group[name]
        if isinstance(item, h5py.Group):
            total += _declared_bytes(item, seen, depth + 1)
        elif item is None or item.external or item.is_virtual:
            raise Unreadable("unsafe_store.external_link", name=name)
        else:
            total += (item.size or 0) * item.dtype.itemsize
    return total


def read_zarr(folder: Path) -> Matrix:
    import anndata

    with decoding("Zarr store"):
        check_zarr(folder)
        with without_library_warnings():
            adata = anndata.read_zarr(folder)
    return _as_matrix(adata, ReaderNotes(file=str(folder), format="AnnData (.zarr)"))


def check_zarr(folder: Path) -> None:
    stored = [path for path in folder.rglob("*") if path.is_file()]
    declared = sum(_zarr_bytes(path, folder) for path in stored if path.name in _ZARR_METADATA)
    check_size(declared, files.unpacked_allowance(sum(path.stat().st_size for path in stored)))


def _zarr_bytes(path: Path, folder: Path) -> int:
    if len(path.relative_to(folder).parts) > files.NESTING:
        raise Unreadable("file_exceeds_limit.groups", limit=files.NESTING)
    metadata = json.loads(path.read_bytes())
    if re.search(r'"(id|name)": "(numcodecs\.)?pickle"', json.dumps(metadata)):
        raise Unreadable("unsafe_store.pickle")
    return 8 * math.prod(metadata["shape"]) if "shape" in metadata else 0


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """Silence anndata's warnings about repeated genes (merged later) and older file layouts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*names are not unique")
        warnings.filterwarnings("ignore", category=FutureWarning)
        warnings.filterwarnings("ignore", category=PendingDeprecationWarning)
        yield


def _as_matrix(adata: Any, notes: ReaderNotes) -> Matrix:
    if isinstance(adata.uns.get("awmeta"), dict) and "format_version" in adata.uns["awmeta"]:
        raise Unreadable("is_saved_result")
    return Matrix(adata.X, adata.obs, adata.var, notes, whole=adata)
