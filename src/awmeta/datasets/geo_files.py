"""The files of the Gene Expression Omnibus (GEO): where each is, and how to get a local copy.

GEO serves most files from a tree of folders, and makes others on request on its web site. The
addresses follow GEOquery's getGEOfile.R and rnaseq.R. A mirror is a folder or a server with the
same layout, which the user names in the environment variable ``AWMETA_GEO_MIRROR``.
"""

import codecs
import gzip
import hashlib
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from ..errors import InputError
from ..io.files import blaming
from ..io.writing import replacing
from ..messages import Message
from . import download
from .download import DownloadError, IncompleteDownloadError, save, without_password

T = TypeVar("T")

#: The names of NCBI's read counts for a human RNA-seq series, and of its table of human genes.
HUMAN_COUNTS = "{series}_raw_counts_GRCh38.p13_NCBI.tsv.gz"
HUMAN_GENES = "Human.GRCh38.p13.annot.tsv.gz"

_TREE = "https://ftp.ncbi.nlm.nih.gov/geo"
_SITE = "https://www.ncbi.nlm.nih.gov/geo"
_TOP_FOLDERS = {"GSE": "series", "GDS": "datasets", "GPL": "platforms"}

_LINK = re.compile(r"""(?i)href\s*=\s*["']?([^"'\s>]+)""")
#: Only plain file names are taken from a page's links, so that a link cannot lead to a path
#: outside the cache or to another host.
_FILE_NAME = re.compile(r"\w[\w.+-]*")
#: NCBI's site can answer with a page that tests for a human, and with the status 200.
_CAPTCHA = re.compile(rb"(?i)captcha")
_CHUNK_BYTES = 2**20
#: At least this many final bytes of a download are searched for GEO's end-of-table marker.
_TAIL_BYTES = 2**12


class GeoFile(NamedTuple):
    """A file, folder or page of GEO, with the patterns that show whether a download is complete."""

    #: The file's path in GEO's tree of folders, which is also its path in a mirror and the cache.
    path: str
    #: A regular expression for the start of the file's text.
    start: bytes = b""
    #: A regular expression for text near the end, which a truncated download lacks.
    end: bytes = b""
    #: For a file that GEO's web site generates on request: the end of the URL that requests it.
    query: str = ""
    #: Whether to look for this file only in a user's mirror of GEO. GEO itself offers the same data
    #: in a better or far smaller file, which a mirror may lack.
    only_in_mirrors: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def urls(self, mirror: str) -> list[str]:
        """Return the URLs to try for this file, at `mirror` or, if that is "", at GEO itself."""
        if mirror:
            return [f"{mirror.rstrip('/')}/{place}" for place in (self.path, self.query) if place]
        if self.only_in_mirrors:
            return []
        return [f"{_SITE}/{self.query}" if self.query else f"{_TREE}/{self.path}"]


def _folder_of(accession: str) -> str:
    """Return the folder of a record in GEO's tree, such as series/GSE15nnn/GSE15001."""
    return f"{_TOP_FOLDERS[accession[:3]]}/{re.sub(r'[0-9]{1,3}$', 'nnn', accession)}/{accession}"


def matrix_folder(series: str) -> GeoFile:
    return GeoFile(f"{_folder_of(series)}/matrix/")


def supplement_folder(series: str) -> GeoFile:
    return GeoFile(f"{_folder_of(series)}/suppl/")


def download_page(series: str) -> GeoFile:
    return GeoFile("", query=f"download/?acc={series}")


def series_matrix(series: str, name: str) -> GeoFile:
    return GeoFile(matrix_folder(series).path + name, b'"?!s', b"!series_matrix_table_end")


def data_set(accession: str) -> GeoFile:
    return GeoFile(
        f"{_folder_of(accession)}/soft/{accession}.soft.gz", rb"\^", b"!dataset_table_end"
    )


def platform_files(platform: str) -> list[GeoFile]:
    """Return the files that may hold a platform's table of probes, best first.

    NCBI's annotation is newer than the submitter's table, but many platforms do not have one.
    """
    folder, end = _folder_of(platform), b"!platform_table_end|!platform_data_row_count = 0"
    query = f"query/acc.cgi?targ=self&acc={platform}&form=text&view=full"
    return [
        GeoFile(f"{folder}/annot/{platform}.annot.gz", rb"\^", end),
        GeoFile(f"{folder}/soft/{platform}_family.soft.gz", rb"\^", only_in_mirrors=True),
        GeoFile(f"{folder}/soft/{platform}.soft", rb"\^", end, query),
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


class WebPageError(InputError):
    """The server sent something other than the data, usually a web page."""


class _WrongContentError(DownloadError):
    """A downloaded file does not start as the requested file should."""


class Archive:
    """The source of GEO's files: GEO itself, or the mirror that the environment names.

    A mirror that is a folder is read in place. Files from a server are downloaded into the cache.
    """

    def __init__(self) -> None:
        self.mirror = os.environ.get("AWMETA_GEO_MIRROR", "").strip()
        self.is_folder = bool(self.mirror) and not re.match(r"(?i)https?://", self.mirror)
        self.name = f"the mirror {without_password(self.mirror)}" if self.mirror else "GEO"
        self.folder = self._mirror_folder() if self.is_folder else self._cache_folder()

    def _mirror_folder(self) -> Path:
        is_url = self.mirror.startswith("file://")
        folder = Path(url2pathname(urlparse(self.mirror).path) if is_url else self.mirror)
        if not folder.expanduser().is_dir():
            raise InputError("bad_geo_mirror", mirror=without_password(self.mirror))
        return folder.expanduser()

    def _cache_folder(self) -> Path:
        """Return the cache folder. Each mirror has its own, separate from files from GEO itself."""
        if not self.mirror:
            return download.cache_folder() / "geo"
        digest = hashlib.sha256(self.mirror.rstrip("/").encode()).hexdigest()[:12]
        return download.cache_folder() / f"geo-mirror-{digest}"

    def read(self, files: Sequence[GeoFile], reader: Callable[[Path], T]) -> T | None:
        """Read the first of these files that exists, or return None if none does.

        A file with a local copy is preferred to one that would have to be downloaded. A damaged
        copy in the cache is downloaded again.
        """
        for file in files:
            if (path := self.folder / file.path).is_file():
                try:
                    return _read(path, reader)
                except InputError:
                    if self.is_folder or _is_complete(file, path):
                        raise
                    path.unlink(missing_ok=True)
        if self.is_folder:
            return None
        for file in files:
            if self._download(file):
                return _read(self.folder / file.path, reader)
        return None

    def stored(self, folder: str) -> list[str]:
        """Return the names of the files in one of GEO's folders that have a local copy."""
        paths = (self.folder / folder).glob("[!.]*")
        return sorted(path.name for path in paths if path.is_file())

    def names(self, page: GeoFile, keep: str = "") -> list[str]:
        """Return the names of the files that a folder holds or a page links to.

        File names that match the regular expression `keep` are cached. A later call that also
        passes `keep` returns only the cached names, without using the network.
        """
        if self.is_folder:
            return self.stored(page.path) if page.path else []
        cached_listing = self.folder / page.path / ".listing"
        if keep and cached_listing.is_file():
            return cached_listing.read_text(encoding="utf-8").split()
        linked = map(_file_name_in, _LINK.findall(self._page_text(page)))
        names = sorted(set(filter(_FILE_NAME.fullmatch, linked)))
        if keep and (kept := [name for name in names if re.fullmatch(keep, name)]):
            with self._storing(cached_listing) as temporary:
                temporary.write_text("\n".join(kept), encoding="utf-8")
        return names

    def _page_text(self, page: GeoFile) -> str:
        """Download a page or a folder's listing. Return "" if the server has none."""
        url = page.urls(self.mirror)[0]
        with tempfile.TemporaryDirectory() as folder:
            try:
                save(url, Path(folder, "page"))
            except DownloadError as error:
                # Many file servers forbid listing a folder, but still serve the files in it.
                forbids_listing = self.mirror and error.status == HTTPStatus.FORBIDDEN
                if forbids_listing or error.status == HTTPStatus.NOT_FOUND:
                    return ""
                raise _download_failure(url, error) from None
            return Path(folder, "page").read_text(encoding="utf-8", errors="replace")

    def _download(self, file: GeoFile) -> bool:
        """Download a file into the cache. Return False if the server does not have it."""
        target = self.folder / file.path
        for url in file.urls(self.mirror):
            try:
                with self._storing(target) as temporary:
                    save(url, temporary, file.name, partial(_check_content, file))
            except _WrongContentError as error:
                raise WebPageError(
                    "unexpected_download.geo",
                    url=without_password(url),
                    reason=error.message,
                    file=str(target),
                ) from None
            except DownloadError as error:
                if error.status != HTTPStatus.NOT_FOUND:
                    raise _download_failure(url, error) from None
            else:
                return True
        return False

    @contextmanager
    def _storing(self, path: Path) -> Iterator[Path]:
        """Yield a temporary path, which becomes `path` in the cache if the block succeeds."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                yield temporary
        except DownloadError:
            raise
        except OSError as error:
            raise InputError(
                "cannot_cache_download",
                file=path.name,
                folder=str(self.folder),
                reason=error.strerror or str(error),
            ) from None


def open_decompressed(path: Path) -> BufferedIOBase:
    """Open a file, decompressing it if its content is gzip.

    The name's ending cannot be trusted, because a .gz file may be decompressed during download.
    """
    with path.open("rb") as file:
        is_compressed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_compressed else path.open("rb")


def _read(path: Path, reader: Callable[[Path], T]) -> T:
    with blaming(str(path)):
        return reader(path)


def _file_name_in(link: str) -> str:
    """Return the last part of a link's path, or the value of its ``file`` parameter."""
    return re.split("/|file=", unquote(link))[-1].split("&")[0]


def _download_failure(url: str, error: DownloadError) -> InputError:
    return InputError(
        "download_failed.geo", url=without_password(url), reason=error.message, advice=error.advice
    )


def _check_content(file: GeoFile, path: Path) -> None:
    """Raise a `DownloadError` unless the text at `path` starts and ends as `file` should."""
    try:
        with open_decompressed(path) as stream:
            head = stream.read(_CHUNK_BYTES)
            tail = head
            while chunk := stream.read(_CHUNK_BYTES):
                tail = tail[-_TAIL_BYTES:] + chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise IncompleteDownloadError from None
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if head and not re.match(file.start, head, re.IGNORECASE):
        if head.startswith(b"<") and _CAPTCHA.search(head):
            raise _WrongContentError(Message("download_fault.captcha"))
        if head.startswith(b"<"):
            raise _WrongContentError(Message("download_fault.web_page"))
        raise _WrongContentError(Message("download_fault.other_content"))
    if not head or not re.search(file.end, tail, re.IGNORECASE):
        raise IncompleteDownloadError


def _is_complete(file: GeoFile, path: Path) -> bool:
    try:
        _check_content(file, path)
    except DownloadError:
        return False
    return True
