"""The two tables behind `map_genes`: HGNC's genes, and HCOP's orthologues as babelgene has them."""

import gzip
import hashlib
import io
import lzma
import struct
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.writing import replacing
from . import download, sources
from .transfer import save

HGNC_TITLE = "HGNC's complete set"
HGNC_PATH = "genes/hgnc_complete_set.txt.gz"
ORTHOLOGUE_VERSION = (
    f"HCOP's orthologues of 2022 as in babelgene (SHA-256 {sources.ORTHOLOGUES.sha256[:12]})"
)
#: What is kept of each orthologue, for each species.
ORTHOLOGUE_COLUMNS = ("symbol", "entrez", "ensembl", "human_entrez", "human_ensembl", "support_n")

_HGNC_COLUMNS = ("hgnc_id", "symbol", "alias_symbol", "prev_symbol", "entrez_id", "ensembl_gene_id")
_HGNC_DATE = "date_modified"
#: HGNC has named more genes than this since 2017, so a shorter download was cut.
_FEWEST_HGNC_GENES = 40_000
_COMPACT_PATH = f"genes/orthologues-{sources.ORTHOLOGUES.sha256[:12]}.zip"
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
        f"AWMETA_DATA is {folder}, but {HGNC_PATH} is not there. Save {sources.HGNC_URL} in its "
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
            f"{sources.HGNC_URL}."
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
    url = sources.HGNC_URL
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
    published = download.fetch(sources.ORTHOLOGUES)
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
