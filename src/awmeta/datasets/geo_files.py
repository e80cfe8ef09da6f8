"""GEO's files: their addresses, and their copies in a mirror's folder or in the cache."""

import gzip
import hashlib
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from ..errors import InputError
from ..io.files import blaming
from ..io.writing import replacing
from . import download
from .download import CUT, DownloadError, save, without_password

# Where GEO keeps each file. The addresses follow GEOquery's getGEOfile.R and rnaseq.R.

_TREE = "https://ftp.ncbi.nlm.nih.gov/geo"
_SITE = "https://www.ncbi.nlm.nih.gov/geo"
_BRANCHES = {"GSE": "series", "GDS": "datasets", "GPL": "platforms"}

HUMAN_COUNTS = "{series}_raw_counts_GRCh38.p13_NCBI.tsv.gz"
HUMAN_GENES = "Human.GRCh38.p13.annot.tsv.gz"


class GeoFile(NamedTuple):
    #: Its place in GEO's tree, in a mirror and in the cache.
    path: str
    #: What its text starts with, and has near its end if it is whole, as patterns.
    start: bytes = b""
    end: bytes = b""
    #: The address of a file that GEO's site makes on request, and the tree lacks.
    query: str = ""
    #: GEO has it elsewhere or far too large, but a copy of the tree may have nothing else.
    only_in_mirrors: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def urls(self, mirror: str) -> list[str]:
        """A mirror may be a plain file server, or answer queries as GEO does."""
        if mirror:
            return [f"{mirror.rstrip('/')}/{place}" for place in (self.path, self.query) if place]
        if self.only_in_mirrors:
            return []
        return [f"{_SITE}/{self.query}" if self.query else f"{_TREE}/{self.path}"]


def _home(accession: str) -> str:
    return f"{_BRANCHES[accession[:3]]}/{re.sub(r'[0-9]{1,3}$', 'nnn', accession)}/{accession}"


def matrix_folder(series: str) -> GeoFile:
    return GeoFile(f"{_home(series)}/matrix/")


def supplement_folder(series: str) -> GeoFile:
    return GeoFile(f"{_home(series)}/suppl/")


def download_page(series: str) -> GeoFile:
    return GeoFile("", query=f"download/?acc={series}")


def series_matrix(series: str, name: str) -> GeoFile:
    return GeoFile(matrix_folder(series).path + name, b'"?!s', b"!series_matrix_table_end")


def data_set(accession: str) -> GeoFile:
    return GeoFile(f"{_home(accession)}/soft/{accession}.soft.gz", rb"\^", b"!dataset_table_end")


def platform_files(platform: str) -> list[GeoFile]:
    """NCBI's annotation, which is newer but which many platforms lack; then the submitter's."""
    home, end = _home(platform), b"!platform_table_end|!platform_data_row_count = 0"
    query = f"query/acc.cgi?targ=self&acc={platform}&form=text&view=full"
    return [
        GeoFile(f"{home}/annot/{platform}.annot.gz", rb"\^", end),
        GeoFile(f"{home}/soft/{platform}_family.soft.gz", rb"\^", only_in_mirrors=True),
        GeoFile(f"{home}/soft/{platform}.soft", rb"\^", end, query),
    ]


def counts(series: str, name: str) -> list[GeoFile]:
    query = f"download/?type=rnaseq_counts&acc={series}&format=file&file={name}"
    return _made_by_ncbi(series, name, query)


def genes_of_counts(series: str, name: str) -> list[GeoFile]:
    return _made_by_ncbi(series, name, f"download/?format=file&type=rnaseq_counts&file={name}")


def _made_by_ncbi(series: str, name: str, query: str) -> list[GeoFile]:
    return [
        GeoFile(f"download/{name}", b'"?geneid', query=query),
        GeoFile(supplement_folder(series).path + name, b'"?geneid', only_in_mirrors=True),
    ]


# GEO's files on this machine: in a mirror's folder, or downloaded whole into the cache.

T = TypeVar("T")

MIRROR_VARIABLE = "AWMETA_GEO_MIRROR"
_LINK = re.compile(r"""(?i)href\s*=\s*["']?([^"'\s>]+)""")
#: Only such names are taken from a page, so that none leads out of the cache or to another host.
_FILE_NAME = re.compile(r"\w[\w.+-]*")
_CHUNK = 2**20
_TAIL = 2**12


class WebPageError(InputError):
    """A page came in place of a file."""


class _NotData(DownloadError):
    pass


class Archive:
    """GEO, or the mirror that the environment names."""

    def __init__(self) -> None:
        self.mirror = os.environ.get(MIRROR_VARIABLE, "").strip()
        self.is_folder = bool(self.mirror) and not re.match(r"(?i)https?://", self.mirror)
        self.name = f"the mirror {without_password(self.mirror)}" if self.mirror else "GEO"
        self.folder = self._mirror_folder() if self.is_folder else self._cache_folder()

    def _mirror_folder(self) -> Path:
        is_url = self.mirror.startswith("file://")
        folder = Path(url2pathname(urlparse(self.mirror).path) if is_url else self.mirror)
        if not folder.expanduser().is_dir():
            raise InputError(
                f"{MIRROR_VARIABLE} is {without_password(self.mirror)}, which is neither a folder "
                "nor an http or https address. Correct it, or unset it to download from GEO."
            )
        return folder.expanduser()

    def _cache_folder(self) -> Path:
        """What a mirror serves must never pass for GEO's own."""
        if not self.mirror:
            return download.cache_folder() / "geo"
        digest = hashlib.sha256(self.mirror.rstrip("/").encode()).hexdigest()[:12]
        return download.cache_folder() / f"geo-mirror-{digest}"

    def read(self, files: Sequence[GeoFile], reader: Callable[[Path], T]) -> T | None:
        """Read the first of these files that exists. One that is here already goes first."""
        for file in files:
            if (path := self.folder / file.path).is_file():
                try:
                    return _read(path, reader)
                except InputError:
                    if self.is_folder or _is_whole(file, path):
                        raise
                    path.unlink(missing_ok=True)
        for file in () if self.is_folder else files:
            if self._download(file):
                return _read(self.folder / file.path, reader)
        return None

    def stored(self, folder: str) -> list[str]:
        """The names of the files that are here already."""
        paths = (self.folder / folder).glob("[!.]*")
        return sorted(path.name for path in paths if path.is_file())

    def names(self, page: GeoFile, keep: str = "") -> list[str]:
        """The files of a folder or a page. Those that match `keep` are remembered."""
        if self.is_folder:
            return self.stored(page.path) if page.path else []
        memory = self.folder / page.path / ".listing"
        if keep and memory.is_file():
            return memory.read_text(encoding="utf-8").split()
        links = [re.split("/|file=", unquote(link))[-1] for link in _LINK.findall(self._text(page))]
        names = sorted(set(filter(_FILE_NAME.fullmatch, (link.split("&")[0] for link in links))))
        if keep and (kept := [name for name in names if re.fullmatch(keep, name)]):
            with self._storing(memory) as temporary:
                temporary.write_text("\n".join(kept), encoding="utf-8")
        return names

    def _text(self, page: GeoFile) -> str:
        url = page.urls(self.mirror)[0]
        with tempfile.TemporaryDirectory() as folder:
            try:
                save(url, Path(folder, "page"))
            except DownloadError as error:
                # Many file servers forbid listings.
                if error.status == 404 or (error.status == 403 and self.mirror):
                    return ""
                raise _failure(url, error) from None
            return Path(folder, "page").read_text(encoding="utf-8", errors="replace")

    def _download(self, file: GeoFile) -> bool:
        for url in file.urls(self.mirror):
            try:
                with self._storing(self.folder / file.path) as temporary:
                    save(url, temporary, file.name, partial(_check, file))
            except DownloadError as error:
                if isinstance(error, _NotData):
                    raise WebPageError(
                        f"{_failure(url, error)} If it gives you the file, save that as "
                        f"{self.folder / file.path}."
                    ) from None
                if error.status != 404:
                    raise _failure(url, error) from None
            else:
                return True
        return False

    @contextmanager
    def _storing(self, path: Path) -> Iterator[Path]:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                yield temporary
        except DownloadError:
            raise
        except OSError as error:
            raise InputError(
                f"Cannot keep {path.name} in the cache {self.folder}: {error.strerror or error}. "
                "Make room there, or name another place in the variable XDG_CACHE_HOME."
            ) from None


def open_plain(path: Path) -> BufferedIOBase:
    """A server may unpack a file on the way, so its name says nothing."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else path.open("rb")


def _read(path: Path, reader: Callable[[Path], T]) -> T:
    with blaming(str(path)):
        return reader(path)


def _failure(url: str, error: DownloadError) -> InputError:
    return InputError(f"Could not download {without_password(url)}: {error}. {error.advice}")


def _check(file: GeoFile, path: Path) -> None:
    try:
        with open_plain(path) as stream:
            head = stream.read(_CHUNK)
            tail = head
            while chunk := stream.read(_CHUNK):
                tail = tail[-_TAIL:] + chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DownloadError(CUT, pause=0) from None
    head = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if head and not re.match(file.start, head, re.IGNORECASE):
        came = "a web page" if head.startswith(b"<") else "something else"
        advice = "Open the address in a browser to see why."
        raise _NotData(f"{came} came in place of the data", advice)
    if not head or not re.search(file.end, tail, re.IGNORECASE):
        raise DownloadError(CUT, pause=0)


def _is_whole(file: GeoFile, path: Path) -> bool:
    try:
        _check(file, path)
    except DownloadError:
        return False
    return True
