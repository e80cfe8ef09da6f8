"""The tables that genes are mapped by: HGNC's and HCOP's, or the user's own."""

import gzip
import hashlib
import io
import lzma
import os
import struct
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._wording import listing
from ..datasets import download
from ..datasets.download import save
from ..errors import InputError
from ..io.files import ReaderNotes, Unreadable, blaming, locate
from ..io.formats.contents import read_contents
from ..io.frames import restore_dates
from ..io.headings import UNNAMED, Headings, are_row_numbers
from ..io.table import FrameTable, Table
from ..io.writing import replacing
from .matching import without_version
from .nomenclature import (
    LEAST_SUPPORT,
    MISSING,
    ORTHOLOGUE_COLUMNS,
    Lookup,
    Nomenclature,
    Orthologues,
)

# The two tables behind `map_genes`: HGNC's genes, and HCOP's orthologues as babelgene has them.

HGNC_TITLE = "HGNC's complete set"
HGNC_PATH = "genes/hgnc_complete_set.txt.gz"
ORTHOLOGUE_VERSION = (
    f"HCOP's orthologues of 2022 as in babelgene (SHA-256 {download.ORTHOLOGUES.sha256[:12]})"
)

_HGNC_COLUMNS = ("hgnc_id", "symbol", "alias_symbol", "prev_symbol", "entrez_id", "ensembl_gene_id")
_HGNC_DATE = "date_modified"
#: HGNC has named more genes than this since 2017, so a shorter download was cut.
_FEWEST_HGNC_GENES = 40_000
_COMPACT_PATH = f"genes/orthologues-{download.ORTHOLOGUES.sha256[:12]}.zip"
_R_COLUMNS = (
    *("human_symbol", "human_entrez", "human_ensembl", "taxon_id", "symbol"),
    *("entrez", "ensembl", "support", "support_n"),
)
_R_INTEGERS, _R_STRINGS = 13, 16


def hgnc_file() -> Path:
    """HGNC's table changes, so no hash is pinned. A cached copy stays until it is deleted."""
    folder = download.data_folder()
    if folder is None:
        path = download.cache_folder() / HGNC_PATH
        if not path.is_file():
            _download_hgnc(path)
        return path
    for path in (folder / HGNC_PATH, folder / HGNC_PATH.removesuffix(".gz")):
        if path.is_file():
            return path
    raise InputError(
        f"AWMETA_DATA is {folder}, but {HGNC_PATH} is not there. Save {download.HGNC_URL} in its "
        "folder genes, compressed or not, or unset AWMETA_DATA to have it downloaded."
    )


def read_hgnc(path: Path) -> tuple[pd.DataFrame, str]:
    """The table's columns as text, and its version."""
    content = path.read_bytes()
    try:
        table = _parse_hgnc(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
    except Warning:  # Raised where warnings are errors. It says nothing about the file.
        raise
    except Exception as error:  # gzip, zlib and pandas each have errors of their own.
        raise InputError(
            f"{path} is not HGNC's complete set ({error}). Delete it, or replace it with "
            f"{download.HGNC_URL}."
        ) from None
    date = f"last changed {table[_HGNC_DATE].max()}, " if _HGNC_DATE in table else ""
    digest = hashlib.sha256(content).hexdigest()[:12]
    return table, f"{HGNC_TITLE} ({len(table):,} genes, {date}SHA-256 {digest})"


def _parse_hgnc(content: bytes) -> pd.DataFrame:
    headings = content[: content.find(b"\n")].decode("utf-8-sig", "replace").strip().split("\t")
    headings = [heading.strip('"') for heading in headings]
    if missing := [name for name in _HGNC_COLUMNS if name not in headings]:
        raise ValueError(f"it has no column {missing[0]}")
    if not content.endswith(b"\n"):
        raise ValueError("its last line is cut")
    kept = [name for name in (*_HGNC_COLUMNS, _HGNC_DATE) if name in headings]
    return pd.read_csv(io.BytesIO(content), sep="\t", usecols=kept, dtype=object, na_filter=False)


def _download_hgnc(target: Path) -> None:
    """Keep only the columns in use: 1 MB of 17."""
    url = download.HGNC_URL
    way_out = (
        "Try again, or save the file yourself in a folder named genes, and set the environment "
        "variable AWMETA_DATA to the folder above it."
    )
    try:
        with tempfile.TemporaryDirectory() as folder:
            save(url, Path(folder, "hgnc.txt"), HGNC_TITLE)
            table = _parse_hgnc(Path(folder, "hgnc.txt").read_bytes())
        if len(table) < _FEWEST_HGNC_GENES:
            raise ValueError(f"it has only {len(table):,} genes")
        text = table.to_csv(sep="\t", index=False, lineterminator="\n")
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as temporary:
            temporary.write_bytes(gzip.compress(text.encode(), compresslevel=6, mtime=0))
    except OSError as error:
        raise InputError(
            f"Could not download {url} to {target.parent} ({error}). {way_out}"
        ) from error
    except ValueError as error:
        raise InputError(
            f"What arrived from {url} is not HGNC's complete set ({error}), as when a download is "
            f"cut or a proxy answers with a page of its own. {way_out}"
        ) from None


def orthologues() -> dict[str, bytes]:
    """The published table in the form of `by_species`, which is cached."""
    published = download.fetch(download.ORTHOLOGUES)
    compact = download.cache_folder() / _COMPACT_PATH
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(compact) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
    columns = by_species(read_babelgene(published))
    with suppress(OSError):  # A home folder that cannot be written costs only time.
        compact.parent.mkdir(parents=True, exist_ok=True)
        with replacing(compact) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, lines in columns.items():
                archive.writestr(name, lines)
    return columns


def by_species(table: pd.DataFrame) -> dict[str, bytes]:
    """Each species' columns as lines of text under "taxon/column", to be split only on use."""
    return {
        f"{taxon}/{column}": "\n".join(rows[column].tolist()).encode()
        for taxon, rows in table.groupby("taxon_id")
        for column in ORTHOLOGUE_COLUMNS
    }


def read_babelgene(path: Path) -> pd.DataFrame:
    """The first frame of the pinned file, as text, and of no other file.

    A general reader makes an object of each of its two million strings, at many times the cost.
    The layout is that of R Internals, section 1.8: flags, a length, and the values.
    """
    content = lzma.decompress(path.read_bytes())
    place = content.index(b"orthologs_df") + len(b"orthologs_df") + 8
    pair, columns = struct.Struct(">ii").unpack_from, {}
    for name in _R_COLUMNS:
        kind, length = pair(content, place)
        place += 8
        if kind == _R_STRINGS:
            cells = []
            for _ in range(length):
                size = pair(content, place)[1]  # -1 for NA.
                cells.append(content[place + 8 : place + 8 + size])
                place += 8 + max(size, 0)
            if name in ORTHOLOGUE_COLUMNS:
                columns[name] = b"\n".join(cells).decode().split("\n")
        else:
            numbers = np.frombuffer(content, ">i4" if kind == _R_INTEGERS else ">f8", length, place)
            place += numbers.nbytes
            codes, distinct = pd.factorize(numbers.astype(np.int64))
            texts = [str(number) if number > 0 else "" for number in distinct.tolist()]
            columns[name] = np.array(texts, dtype=object)[codes].tolist()
    return pd.DataFrame(columns, dtype=object)


# The tables that names are mapped by: the public ones, or the user's in place of them.

#: As in HGNC's complete set, and in its custom downloads.
_HGNC = {
    "symbol": Headings("(approved)?symbol"),
    "prev_symbol": Headings("prev(ious)?symbols?"),
    "alias_symbol": Headings("alias(es|symbols?)?"),
    "entrez_id": Headings("entrez(gene)?(id)?", "ncbigeneid"),
    "ensembl_gene_id": Headings("ensembl(gene)?(id)?"),
    "hgnc_id": Headings("hgncid"),
}
_ORTHOLOGUES = {name: Headings(name.replace("_", "")) for name in ("taxon_id", *ORTHOLOGUE_COLUMNS)}
_LAYOUTS = (
    "Give two columns, the names and what they become; or HGNC's columns (symbol, prev_symbol, "
    "alias_symbol, entrez_id, ensembl_gene_id); or babelgene's (taxon_id, symbol, human_entrez)."
)


@dataclass(frozen=True)
class Pairs:
    """A user's table of names and what they become."""

    genes: Lookup
    version: str


OwnTable = Pairs | Nomenclature | Orthologues


def public_nomenclature() -> Nomenclature:
    path = hgnc_file()
    return _nomenclature_in(path, path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)
def _nomenclature_in(path: Path, *stamp: int) -> Nomenclature:
    table, version = read_hgnc(path)
    return Nomenclature({name: table[name].tolist() for name in table}, version)


def public_orthologues() -> Orthologues:
    return _orthologues_in(download.data_folder())


@lru_cache(maxsize=1)
def _orthologues_in(folder: Path | None) -> Orthologues:
    return Orthologues(orthologues(), ORTHOLOGUE_VERSION)


def read_own_table(given: Any) -> OwnTable:
    """Read `table=`: a path, a DataFrame, or a mapping from name to gene."""
    if isinstance(given, str | os.PathLike):
        with blaming(str(given)):
            return _read_file(given)
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["name", "gene"], dtype=object)
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"table= takes a path, a data frame or a mapping, not a {type(given).__name__}."
        )
    digest = hashlib.sha256(given.to_csv(lineterminator="\n").encode()).hexdigest()
    with blaming("table="):
        table = FrameTable.of(given, ReaderNotes(file="table="))
        return _interpret(table, f"our own table (SHA-256 {digest[:12]})", is_file=False)


def _read_file(path: str | os.PathLike[str]) -> OwnTable:
    file = locate(path)[0]
    if not file.is_file():
        raise Unreadable("table= must name one file.")
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    if digest == download.ORTHOLOGUES.sha256:
        columns = by_species(read_babelgene(file))
        return Orthologues(columns, ORTHOLOGUE_VERSION)
    contents = read_contents(path)
    tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
    version = f"the table {file.name} (SHA-256 {digest[:12]})"
    return _interpret(contents.one(tables, "tables"), version, is_file=True)


def _interpret(table: Table, version: str, is_file: bool) -> OwnTable:
    table.check_has_rows()
    places = _places(table, _ORTHOLOGUES)
    if "taxon_id" in places and places.keys() & {"human_entrez", "human_ensembl"}:
        return _orthologues(table, places, version)
    places = _places(table, _HGNC)
    used = [k for k in range(len(table.header)) if not _says_nothing(table, k)]
    # A first column of ids and a second of symbols are pairs: the ids may be of any species.
    are_pairs = len(used) == 2 and places.get("symbol") != used[0]
    if "symbol" in places and len(places) > 1 and not are_pairs:
        columns = {name: _cells(table, place) for name, place in places.items()}
        rows = [row for row, symbol in enumerate(columns["symbol"]) if symbol]
        return Nomenclature({k: [cells[r] for r in rows] for k, cells in columns.items()}, version)
    if len(used) != 2:
        raise Unreadable(f"it has the columns {listing(table.header, 12)}. {_LAYOUTS}")
    # A file may have no header, and a heading that is taken for a name does no harm.
    names, genes = ([without_version(table.header[k])] * is_file + _cells(table, k) for k in used)
    pairs = [(a, b) for a, b in zip(names, genes, strict=True) if b]
    return Pairs(Lookup([name for name, _ in pairs], [gene for _, gene in pairs]), version)


def _places(table: Table, headings: Mapping[str, Headings]) -> dict[str, int]:
    found = {name: family.among(table.header) for name, family in headings.items()}
    for columns in found.values():
        if len(columns) > 1:
            raise Unreadable(
                f"the columns {listing(table.header[k] for k in columns)} clash. Keep one."
            )
    return {name: columns[0] for name, columns in found.items() if columns}


def _says_nothing(table: Table, column: int) -> bool:
    """An empty column without a heading, or the row numbers that R and pandas write."""
    if table.header[column] not in UNNAMED or len(table.header) == 2:
        return False
    cells = table.text(column)
    return not any(cells) or are_row_numbers(cells, beside_ids=True)


def _cells(table: Table, column: int) -> list[str]:
    cells = [without_version(" ".join(cell.split())) for cell in table.text(column)]
    return restore_dates(["" if cell.upper() in MISSING else cell for cell in cells], table.notes)


def _orthologues(table: Table, places: Mapping[str, int], version: str) -> Orthologues:
    frame = pd.DataFrame({name: _cells(table, k) for name, k in places.items()}, dtype=object)
    if "support_n" not in frame:
        frame["support_n"] = str(LEAST_SUPPORT)
    for name in ("taxon_id", "support_n"):
        for row, cell in enumerate(frame[name]):
            if not cell.isdecimal():
                raise Unreadable(f"{table.place(row)} has {cell!r} as {name}. Give a whole number.")
    frame = frame.reindex(columns=list(_ORTHOLOGUES), fill_value="")
    return Orthologues(by_species(frame), version)
