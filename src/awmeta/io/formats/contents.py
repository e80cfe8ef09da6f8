"""What a file or folder holds, told by its content: studies, tables and labels, by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

from ..._wording import listing
from ..files import (
    InputFile,
    Opened,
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
from ..table import Table
from ..workbook import read_worksheets
from . import FORMATS, Format, single_cell
from .broad import Classes
from .matrix import Matrix

#: A part that cannot be read is kept with its reason, which matters only if it is asked for.
Part = Matrix | Table | Classes | Unreadable
T = TypeVar("T")

#: The files of interest in each sample's folder: of salmon, kallisto, STAR, RSEM, the GDC and 10x.
_FILES_IN_SUBFOLDERS = (
    *("quant.sf*", "abundance.tsv*", "*ReadsPerGene.out.tab*", "*.genes.results*"),
    *("*star_gene_counts.tsv*", "*.htseq.counts*", "*.FPKM*.txt*", "*.mirnas.quantification.txt*"),
    *(
        f"{folder}{file}"
        for folder in ("", "filtered_*_bc_matri*/", "outs/filtered_*_bc_matrix/")
        for file in ("matrix.mtx*", "barcodes.tsv*", "features.tsv*", "genes.tsv*")
    ),
)


@dataclass
class Contents:
    path: Path
    parts: dict[str, Part]
    #: Whether the parts are files, of a folder or an archive.
    is_folder: bool = False

    def __str__(self) -> str:
        return str(self.path)

    def one(self, candidates: dict[str, T], what: str) -> T:
        """Return the only candidate, or say how to choose."""
        if len(candidates) > 1 and self.path.is_dir():
            raise Unreadable(f"it holds several {what}: {listing(candidates, 20)}. Name one file.")
        if len(candidates) > 1:
            raise Unreadable(
                f"it holds several {what}: {listing(candidates, 20)}. Name one after the path, as "
                f"in '{self.path.name}::{next(iter(candidates))}'."
            )
        self.check_any(candidates, what)
        return next(iter(candidates.values()))

    def check_any(self, candidates: dict[str, T], what: str) -> None:
        if candidates:
            return
        if any(isinstance(part, Classes) for part in self.parts.values()):
            raise Unreadable("it holds only class labels (CLS). Pass it as samples= with a study.")
        raise self.first_problem() or Unreadable(
            f"it holds no {what}; its parts are {listing(self.parts)}. Check the path."
        )

    def first_problem(self) -> Unreadable | None:
        return next((part for part in self.parts.values() if isinstance(part, Unreadable)), None)


def read_contents(path: PathLike | Contents) -> Contents:
    """Open a file, a folder, or the part of one that ``file::part`` names."""
    if isinstance(path, Contents):  # As an accession's are, which `datasets` has fetched.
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
            raise Unreadable(
                f"it has no part {wanted!r}. Choose from {listing(contents.parts, 20)}."
            )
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


def _read_members(sources: Iterable[InputFile], folder: Path) -> dict[str, Part]:
    cells, sources = single_cell.split_off_cells(list(sources))
    parts: dict[str, Part] = {}
    for packed in sources:
        try:
            source = unpack(packed)
            found = _read_parts(source, kind_of(source), None)
        except Unreadable as problem:
            found = {"": Unreadable(f"in {packed.name}, {problem}")}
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
                raise part  # It is a sample, and must not go missing.
        parts[folder.resolve().name] = single_cell.join_cells(cells, str(folder))
    return parts


def _read_parts(source: InputFile, kind: str, wanted: str | None) -> dict[str, Part]:
    if kind in ("zip", "tar"):
        raise Unreadable("there is an archive inside an archive. Unpack it first.")
    file = Opened(source, kind, wanted)
    found = _load(format_of(file).read)(file)
    return found if isinstance(found, dict) else {source.stem: found}


def format_of(file: Opened) -> Format:
    def fits(test: str) -> bool:
        return _load(test)(file) if ":" in test else test == file.kind

    return next(one for one in FORMATS if fits(one.recognize))


def _load(function: str) -> Any:
    return resolve_name(f"{__package__}.{function}")


# Workbooks and delimited text: tables that do not say what they hold.


def read_workbook(file: Opened) -> dict[str, object]:
    return dict(read_worksheets(file.source, file.wanted))


def read_text(file: Opened) -> Table:
    return read_table(file.lines, file.notes)
