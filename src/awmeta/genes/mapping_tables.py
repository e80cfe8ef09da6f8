"""Reading the tables that gene names are mapped by.

- `public_nomenclature` reads the human genes of the HUGO Gene Nomenclature Committee (HGNC).
- `public_orthologues` reads HCOP's orthologues, as the R package babelgene publishes them.
- `read_user_table` reads a table that the user gives in place of either or both.
"""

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

from ..datasets import download
from ..datasets.download import PublicFile, reason_of
from ..errors import InputError
from ..io.files import ReaderNotes, Unreadable, blaming, locate
from ..io.formats.contents import read_contents
from ..io.frames import restore_dates
from ..io.headings import UNNAMED, Headings, are_row_numbers
from ..io.table import FrameTable, Table
from ..io.writing import replacing
from ..messages import Message
from .matching import without_version
from .nomenclature import (
    LEAST_SUPPORT,
    MISSING,
    ORTHOLOGUE_COLUMNS,
    Lookup,
    Nomenclature,
    Orthologues,
)

# HGNC's table of human genes.

HGNC_TITLE = "HGNC's complete set"
#: A dated release from HGNC's archive, so that an analysis gives the same genes on every machine.
HGNC_URL = (
    "https://storage.googleapis.com/public-download-files/hgnc/archive/archive/quarterly/tsv/"
    "hgnc_complete_set_2026-07-07.txt"
)
#: The table's path inside the cache, and inside the folder that ``AWMETA_DATA`` names.
_HGNC_PATH = "genes/hgnc_complete_set.txt.gz"
_HGNC_COLUMNS = ("hgnc_id", "symbol", "alias_symbol", "prev_symbol", "entrez_id", "ensembl_gene_id")
_HGNC_DATE_COLUMN = "date_modified"
#: HGNC has listed more genes than this since 2017, so a download with fewer is incomplete.
_FEWEST_HGNC_GENES = 40_000


def public_nomenclature() -> Nomenclature:
    """Return HGNC's table. It is read again only if its file has changed since the last call."""
    path = hgnc_file()
    return _read_hgnc(path, path.stat().st_mtime_ns, path.stat().st_size)


def hgnc_file() -> Path:
    """Return the path of HGNC's table in ``AWMETA_DATA`` or the cache, downloading it if needed.

    The user may supply another release, so there is no hash to check it against. A cached copy is
    used until the user deletes it.
    """
    folder = download.data_folder()
    if folder is None:
        path = download.cache_folder() / _HGNC_PATH
        if not path.is_file():
            _download_hgnc(path)
        return path
    for path in (folder / _HGNC_PATH, folder / _HGNC_PATH.removesuffix(".gz")):
        if path.is_file():
            return path
    raise InputError("not_in_data_folder.hgnc", folder=str(folder), file=_HGNC_PATH, url=HGNC_URL)


@lru_cache(maxsize=1)
def _read_hgnc(path: Path, modified: int, size: int) -> Nomenclature:
    """Read HGNC's table. `modified` and `size` only make `lru_cache` notice a changed file."""
    content = path.read_bytes()
    try:
        table = _parse_hgnc(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
    except Warning:  # The caller has turned warnings into errors, and the file may well be intact.
        raise
    except Exception as error:  # gzip, zlib and pandas each raise other types for a damaged file.
        raise InputError(
            "damaged_hgnc_table", file=str(path), reason=reason_of(error), url=HGNC_URL
        ) from None
    date = f"last changed {table[_HGNC_DATE_COLUMN].max()}, " if _HGNC_DATE_COLUMN in table else ""
    digest = hashlib.sha256(content).hexdigest()[:12]
    version = f"{HGNC_TITLE} ({len(table):,} genes, {date}SHA-256 {digest})"
    return Nomenclature({name: table[name].tolist() for name in table}, version)


def _parse_hgnc(content: bytes) -> pd.DataFrame:
    headings = content[: content.find(b"\n")].decode("utf-8-sig", "replace").strip().split("\t")
    headings = [heading.strip('"') for heading in headings]
    if missing := [name for name in _HGNC_COLUMNS if name not in headings]:
        raise Unreadable("hgnc_fault.missing_column", column=missing[0])
    if not content.endswith(b"\n"):
        raise Unreadable("hgnc_fault.cut")
    kept = [name for name in (*_HGNC_COLUMNS, _HGNC_DATE_COLUMN) if name in headings]
    return pd.read_csv(io.BytesIO(content), sep="\t", usecols=kept, dtype=object, na_filter=False)


def _download_hgnc(target: Path) -> None:
    """Download HGNC's table (17 MB), and save only the columns that are used (1 MB compressed)."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            download.save(HGNC_URL, Path(folder, "hgnc.txt"), HGNC_TITLE)
            table = _parse_hgnc(Path(folder, "hgnc.txt").read_bytes())
        if len(table) < _FEWEST_HGNC_GENES:
            raise Unreadable("hgnc_fault.few_genes", n_genes=len(table))
        text = table.to_csv(sep="\t", index=False, lineterminator="\n")
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as temporary:
            temporary.write_bytes(gzip.compress(text.encode(), compresslevel=6, mtime=0))
    except OSError as error:
        raise InputError(
            "download_failed.hgnc", url=HGNC_URL, folder=str(target.parent), reason=reason_of(error)
        ) from error
    except (Unreadable, ValueError) as error:
        raise InputError(
            "unexpected_download.hgnc", url=HGNC_URL, reason=reason_of(error)
        ) from None


# The table of orthologues.

BABELGENE = PublicFile(
    "genes/babelgene_sysdata.rda",
    "igordot/babelgene/ab61c529e31ce0bc1d0c17ef9c18bfa1bed41eb6/R/sysdata.rda",
    "4c74fe1a52985bf1f9890f257f8f2e2e1c0abd3f993431d4d2c1968793969f16",
)
_BABELGENE_VERSION = f"HCOP's orthologues of 2022 as in babelgene (SHA-256 {BABELGENE.sha256[:12]})"
#: The path, inside the cache, of a copy of the table that is much faster to read than the R file.
_CONVERTED_PATH = f"genes/orthologues-{BABELGENE.sha256[:12]}.zip"
#: The name of the data frame in babelgene's file, and its columns in their order there.
_BABELGENE_FRAME = b"orthologs_df"
_BABELGENE_COLUMNS = (
    *("human_symbol", "human_entrez", "human_ensembl", "taxon_id", "symbol"),
    *("entrez", "ensembl", "support", "support_n"),
)
#: In an R file, each vector and each string starts with two integers: its type and its length.
_R_HEADER = struct.Struct(">ii")
#: R's type codes for a vector of integers (INTSXP) and a vector of strings (STRSXP).
_R_INTEGERS, _R_STRINGS = 13, 16


def public_orthologues() -> Orthologues:
    """Return babelgene's table. It is read again only if ``AWMETA_DATA`` has changed."""
    return _cached_orthologues(download.data_folder())


@lru_cache(maxsize=1)
def _cached_orthologues(data_folder: Path | None) -> Orthologues:
    return Orthologues(orthologue_columns(), _BABELGENE_VERSION)


def orthologue_columns() -> dict[str, bytes]:
    """Return babelgene's orthologues as text per species and column, and cache that on disk."""
    published = download.fetch(BABELGENE)
    converted = download.cache_folder() / _CONVERTED_PATH
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(converted) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
    columns = by_species(read_babelgene(published))
    with suppress(OSError):  # If the cache is read-only, the table is converted again next time.
        converted.parent.mkdir(parents=True, exist_ok=True)
        with replacing(converted) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, lines in columns.items():
                archive.writestr(name, lines)
    return columns


def by_species(table: pd.DataFrame) -> dict[str, bytes]:
    """Split an orthologue table into one block of text for each species and column.

    The keys are like "10090/symbol" (NCBI taxon 10090 is the mouse), and a block has a line for
    each row. Only the blocks of the species in use ever need to be split into lines.
    """
    return {
        f"{taxon}/{column}": "\n".join(rows[column].tolist()).encode()
        for taxon, rows in table.groupby("taxon_id")
        for column in ORTHOLOGUE_COLUMNS
    }


def read_babelgene(path: Path) -> pd.DataFrame:
    """Read the orthologue table, as text, from the file `BABELGENE`. It works for no other file.

    A general reader of R files is many times slower, because it makes an object for each of the
    two million strings. R Internals, section 1.8, describes the format.
    """
    content = lzma.decompress(path.read_bytes())
    read_header, header_size = _R_HEADER.unpack_from, _R_HEADER.size
    offset = content.index(_BABELGENE_FRAME) + len(_BABELGENE_FRAME) + header_size
    columns = {}
    for name in _BABELGENE_COLUMNS:
        r_type, length = read_header(content, offset)
        offset += header_size
        if r_type == _R_STRINGS:
            cells = []
            for _ in range(length):
                size = max(read_header(content, offset)[1], 0)  # R gives NA a length of -1.
                offset += header_size
                cells.append(content[offset : offset + size])
                offset += size
            if name in ORTHOLOGUE_COLUMNS:
                columns[name] = b"\n".join(cells).decode().split("\n")
        else:
            dtype = ">i4" if r_type == _R_INTEGERS else ">f8"
            numbers = np.frombuffer(content, dtype, length, offset)
            offset += numbers.nbytes
            codes, distinct = pd.factorize(numbers.astype(np.int64))
            texts = [str(number) if number > 0 else "" for number in distinct.tolist()]
            columns[name] = np.array(texts, dtype=object)[codes].tolist()
    return pd.DataFrame(columns, dtype=object)


# A table of gene names that the user supplies.

#: The headings that each of HGNC's columns has in the complete set and in HGNC's custom downloads.
_HGNC_HEADINGS = {
    "symbol": Headings("(approved)?symbol"),
    "prev_symbol": Headings("prev(ious)?symbols?"),
    "alias_symbol": Headings("alias(es|symbols?)?"),
    "entrez_id": Headings("entrez(gene)?(id)?", "ncbigeneid"),
    "ensembl_gene_id": Headings("ensembl(gene)?(id)?"),
    "hgnc_id": Headings("hgncid"),
}
_ORTHOLOGUE_HEADINGS = {
    name: Headings(name.replace("_", "")) for name in ("taxon_id", *ORTHOLOGUE_COLUMNS)
}


@dataclass(frozen=True)
class Pairs:
    """A user's table of two columns: gene names, and the new name for each."""

    genes: Lookup
    version: str


UserTable = Pairs | Nomenclature | Orthologues


def read_user_table(given: Any) -> UserTable:
    """Read the argument ``table``: a path, a DataFrame, or a mapping from name to gene."""
    if isinstance(given, str | os.PathLike):
        with blaming(str(given)):
            return _read_user_file(given)
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["name", "gene"], dtype=object)
    if not isinstance(given, pd.DataFrame):
        raise InputError("bad_mapping_table.type", type=type(given).__name__)
    digest = hashlib.sha256(given.to_csv(lineterminator="\n").encode()).hexdigest()
    # A table in memory has no file name, so errors about it name the argument ``table``.
    argument = str(Message("mapping_table_argument"))
    with blaming(argument):
        table = FrameTable.of(given, ReaderNotes(file=argument))
        return _interpret(table, f"our own table (SHA-256 {digest[:12]})", is_file=False)


def _read_user_file(path: str | os.PathLike[str]) -> UserTable:
    file = locate(path)[0]
    if not file.is_file():
        raise Unreadable("bad_mapping_table.not_a_file")
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    if digest == BABELGENE.sha256:
        return Orthologues(by_species(read_babelgene(file)), _BABELGENE_VERSION)
    contents = read_contents(path)
    tables = {name: part for name, part in contents.parts.items() if isinstance(part, Table)}
    version = f"the table {file.name} (SHA-256 {digest[:12]})"
    return _interpret(contents.single(tables, "tables"), version, is_file=True)


def _interpret(table: Table, version: str, is_file: bool) -> UserTable:
    """Decide from its headings whether a table holds orthologues, human genes or pairs of names."""
    table.check_has_rows()
    columns = _find_columns(table, _ORTHOLOGUE_HEADINGS)
    if "taxon_id" in columns and columns.keys() & {"human_entrez", "human_ensembl"}:
        return _as_orthologues(table, columns, version)
    columns = _find_columns(table, _HGNC_HEADINGS)
    used = [column for column in range(len(table.header)) if not _is_filler(table, column)]
    # A table with just the columns entrez_id and symbol looks like an extract of HGNC's. Read it as
    # pairs of old and new names instead, because its ids need not be human.
    are_pairs = len(used) == 2 and columns.get("symbol") != used[0]
    if "symbol" in columns and len(columns) > 1 and not are_pairs:
        return _as_nomenclature(table, columns, version)
    if len(used) != 2:
        raise Unreadable("bad_mapping_table.columns", columns=table.header)
    return _as_pairs(table, used, version, is_file)


def _as_orthologues(table: Table, columns: Mapping[str, int], version: str) -> Orthologues:
    cells = {name: _clean_cells(table, column) for name, column in columns.items()}
    frame = pd.DataFrame(cells, dtype=object)
    if "support_n" not in frame:
        frame["support_n"] = str(LEAST_SUPPORT)
    for name in ("taxon_id", "support_n"):
        for row, cell in enumerate(frame[name]):
            if not cell.isdecimal():
                raise Unreadable(
                    "bad_mapping_table.not_a_number", place=table.place(row), cell=cell, column=name
                )
    frame = frame.reindex(columns=list(_ORTHOLOGUE_HEADINGS), fill_value="")
    return Orthologues(by_species(frame), version)


def _as_nomenclature(table: Table, columns: Mapping[str, int], version: str) -> Nomenclature:
    cells = {name: _clean_cells(table, column) for name, column in columns.items()}
    rows = [row for row, symbol in enumerate(cells["symbol"]) if symbol]
    return Nomenclature({name: [cells[name][row] for row in rows] for name in cells}, version)


def _as_pairs(table: Table, columns: list[int], version: str, is_file: bool) -> Pairs:
    names, genes = (_clean_cells(table, column) for column in columns)
    if is_file:
        # A file may have no header, so its first line counts as a pair too. If that line does
        # hold headings, the extra pair is harmless.
        names.insert(0, without_version(table.header[columns[0]]))
        genes.insert(0, without_version(table.header[columns[1]]))
    rows = [row for row, gene in enumerate(genes) if gene]
    return Pairs(Lookup([names[row] for row in rows], [genes[row] for row in rows]), version)


def _find_columns(table: Table, headings: Mapping[str, Headings]) -> dict[str, int]:
    found = {name: spellings.among(table.header) for name, spellings in headings.items()}
    for columns in found.values():
        if len(columns) > 1:
            repeated = [table.header[column] for column in columns]
            raise Unreadable("bad_mapping_table.same_meaning", columns=repeated)
    return {name: columns[0] for name, columns in found.items() if columns}


def _is_filler(table: Table, column: int) -> bool:
    """Return whether a column has no heading, and is empty or holds R's or pandas' row numbers."""
    if table.header[column] not in UNNAMED or len(table.header) == 2:
        return False
    cells = table.text(column)
    return not any(cells) or are_row_numbers(cells, beside_ids=True)


def _clean_cells(table: Table, column: int) -> list[str]:
    """Return a column's names without extra spaces, Ensembl versions or spreadsheet dates."""
    cells = [without_version(" ".join(cell.split())) for cell in table.text(column)]
    return restore_dates(["" if cell.upper() in MISSING else cell for cell in cells], table.notes)
