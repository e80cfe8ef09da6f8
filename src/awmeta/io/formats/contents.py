"""Opening a file or folder and listing its "parts": its matrices, tables and class labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

from ..files import (
    InputFile,
    OpenedFile,
    PathLike,
    Unreadable,
    check_count,
    is_visible,
    kind_of,
    locate,
    members,
    open_file,
    unpack,
)
from ..layout import read_table
from ..results.columns import with_galaxy_header
from ..table import Table, TextTable
from ..workbook import read_worksheets
from . import FORMATS, Format, single_cell
from .broad import Classes
from .matrix import Matrix

#: One item in a file or folder, such as a worksheet or an R object. An unreadable item is stored as
#: its `Unreadable` error, which is raised only if that item is needed.
Part = Matrix | Table | Classes | Unreadable
T = TypeVar("T")

#: Where Cell Ranger's count and multi, and STARsolo, put the filtered cells below a subfolder.
_FOLDERS_OF_CELLS = (
    *("", "filtered_*_bc_matri*/", "outs/filtered_*_bc_matrix/"),
    *(
        f"{above}{count}sample_filtered_*_bc_matrix/"
        for above in ("", "*/", "per_sample_outs/*/", "outs/per_sample_outs/*/")
        for count in ("", "count/")
    ),
    *("filtered/", "Gene*/filtered/", "*Solo.out/Gene*/filtered/"),
)
#: The ending of salmon's and RSEM's file of transcripts, with that of their file of genes.
_OF_GENES = {"quant.sf": "quant.genes.sf", ".isoforms.results": ".genes.results"}
#: Only files that match these patterns are read from a folder's subfolders. salmon, kallisto, STAR,
#: RSEM, the Genomic Data Commons (GDC) and 10x Genomics write one subfolder per sample.
_FILES_IN_SUBFOLDERS = (
    *(
        "quant.sf*",
        "quant.genes.sf*",
        "*.RCC*",
        "abundance.tsv*",
        "*ReadsPerGene.out.tab*",
        "*.genes.results*",
    ),
    *("*star_gene_counts.tsv*", "*.htseq.counts*", "*.FPKM*.txt*", "*.mirnas.quantification.txt*"),
    *(
        f"{folder}{file}"
        for folder in _FOLDERS_OF_CELLS
        for file in ("matrix.mtx*", "barcodes.tsv*", "features.tsv*", "genes.tsv*")
    ),
)


@dataclass
class Contents:
    """The parts of a file or folder by name, such as its worksheets, R objects or files."""

    path: Path
    parts: dict[str, Part]
    #: Whether the parts are the files of a folder or an archive.
    is_folder: bool = False

    def __str__(self) -> str:
        return str(self.path)

    def single(self, candidates: dict[str, T], what: str) -> T:
        """Return the only candidate, or raise an error that says how to choose among them."""
        if len(candidates) > 1 and self.path.is_dir():
            raise Unreadable("several_parts_in_file.folder", what=what, parts=list(candidates))
        if len(candidates) > 1:
            raise Unreadable(
                "several_parts_in_file.file",
                what=what,
                parts=list(candidates),
                example=f"{self.path.name}::{next(iter(candidates))}",
            )
        self.check_any(candidates, what)
        return next(iter(candidates.values()))

    def check_any(self, candidates: dict[str, T], what: str) -> None:
        if candidates:
            return
        if any(isinstance(part, Classes) for part in self.parts.values()):
            raise Unreadable("is_class_file")
        raise self.first_problem() or Unreadable(
            "no_usable_part", what=what, parts=list(self.parts)
        )

    def first_problem(self) -> Unreadable | None:
        return next((part for part in self.parts.values() if isinstance(part, Unreadable)), None)


def read_contents(path: PathLike | Contents) -> Contents:
    """Open a file or folder, or just one item in it, as in ``"tables.xlsx::Sheet2"``."""
    if isinstance(path, Contents):  # `awmeta.datasets` passes downloads that it has opened already.
        return path
    file, wanted = locate(path)
    if not file.is_dir():
        contents = _read_file(file, wanted)
    elif single_cell.is_zarr(file):
        contents = Contents(file, {file.stem: single_cell.read_zarr(file)})
    else:
        contents = Contents(file, _read_members(_files_in(file), file), is_folder=True)
    if wanted:
        starting = [name for name in contents.parts if name.rpartition("/")[2].startswith(wanted)]
        if wanted not in contents.parts and len(starting) == 1 and contents.is_folder:
            (wanted,) = starting
        if wanted not in contents.parts:
            raise Unreadable("unknown_file_part", part=wanted, parts=list(contents.parts))
        contents = Contents(file, {wanted: contents.parts[wanted]})
    return contents


def _read_file(file: Path, wanted: str | None) -> Contents:
    source = unpack(open_file(file))
    kind = kind_of(source)
    if kind not in ("zip", "tar"):
        return Contents(file, _read_parts(source, kind, wanted))
    parts = _read_members(members(source, kind), file)
    return Contents(file, parts, is_folder=len(parts) > 1)


def _files_in(folder: Path) -> Iterable[InputFile]:
    nested = [path for pattern in _FILES_IN_SUBFOLDERS for path in folder.glob(f"*/{pattern}")]
    paths = [path for path in {*folder.iterdir(), *nested} if path.is_file()]
    check_count(len(paths))
    for path in sorted(paths):
        name = path.relative_to(folder).as_posix()
        if is_visible(name):
            source = open_file(path)
            yield InputFile(name, source.open, source.size)


def _without_transcripts(sources: list[InputFile]) -> list[InputFile]:
    """Leave out a sample's file of transcripts if its file of genes lies beside it."""
    names = {source.name for source in sources}
    return [
        source
        for source in sources
        if not any(
            ending in source.name and source.name.replace(ending, of_genes) in names
            for ending, of_genes in _OF_GENES.items()
        )
    ]


def _read_members(sources: Iterable[InputFile], folder: Path) -> dict[str, Part]:
    cells, sources = single_cell.split_off_cells(_without_transcripts(list(sources)))
    parts: dict[str, Part] = {}
    for packed in sources:
        try:
            source = unpack(packed)
            found = _read_parts(source, kind_of(source), None)
        except Unreadable as problem:
            found = {"": Unreadable("in_part_of_file", part=packed.name, cause=problem.message)}
        for name, part in found.items():
            if (
                len(found) == 1
                and isinstance(part, Matrix)
                and part.notes["format"] == single_cell.FORMAT
            ):
                cells[packed.name] = part
            else:
                parts[packed.name if len(found) == 1 else f"{packed.name}/{name}"] = part
    if cells:
        for name, part in parts.items():
            if isinstance(part, Unreadable) and name.endswith(".h5"):
                raise part  # Skipping this file would silently drop a sample.
        parts[folder.resolve().name] = single_cell.join_cells(cells, str(folder))
    return parts


def _read_parts(source: InputFile, kind: str, wanted: str | None) -> dict[str, Part]:
    if kind in ("zip", "tar"):
        raise Unreadable("nested_archive")
    file = OpenedFile(source, kind, wanted)
    found = _load(format_of(file).read)(file)
    parts = found if isinstance(found, dict) else {source.stem: found}
    return {n: with_galaxy_header(p) if isinstance(p, TextTable) else p for n, p in parts.items()}


def format_of(file: OpenedFile) -> Format:
    def fits(test: str) -> bool:
        return _load(test)(file) if ":" in test else test == file.kind

    return next(entry for entry in FORMATS if fits(entry.recognize))


def _load(function: str) -> Any:
    return resolve_name(f"{__package__}.{function}")


def read_workbook(file: OpenedFile) -> dict[str, object]:
    return dict(read_worksheets(file.source, file.wanted))


def read_text(file: OpenedFile) -> Table:
    return read_table(file.lines, file.notes)
