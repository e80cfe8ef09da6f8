"""Finding the published files of a data set: in AWMETA_DATA, in the cache, or by download."""

import hashlib
import logging
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType

from .._threads import progress_bar
from .._version import __version__
from ..errors import InputError

# The one downloader: it keeps a polite pace, shows progress, and tries again.

_TIMEOUT_SECONDS = 60
#: Before the second and the third attempt.
_PAUSES_SECONDS: tuple[float, ...] = (1, 4)
#: A server that asks for a longer pause is not waited for.
_LONGEST_PAUSE_SECONDS = 60
#: NCBI allows three requests a second.
_GAP_SECONDS = 0.4
_CHUNK = 2**16
CUT = "the download was cut short"
_AGAIN = "Try again later."

_turn = threading.Lock()
_last_request = -_GAP_SECONDS


class DownloadError(OSError):
    """Its text is the cause. `pause` is None where another attempt would not help."""

    def __init__(
        self, cause: str, advice: str = _AGAIN, *, pause: float | None = None, status: int = 0
    ) -> None:
        super().__init__(cause)
        self.advice, self.pause, self.status = advice, pause, status


def save(
    url: str, path: Path, title: str = "", check: Callable[[Path], None] = lambda path: None
) -> None:
    """Download to `path`, or raise OSError. With a `title`, the user is told of it.

    `check` raises a `DownloadError` if what arrived is not what was asked for.
    """
    for attempt, pause in enumerate((*_PAUSES_SECONDS, None)):
        try:
            _attempt(url, path, title, announce=not attempt)
            check(path)
            return
        except DownloadError as error:
            if pause is None or error.pause is None or error.pause > _LONGEST_PAUSE_SECONDS:
                raise
            time.sleep(max(pause, error.pause))


def without_password(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", url)


def _attempt(url: str, path: Path, title: str, announce: bool) -> None:
    import requests

    _wait_for_turn()
    headers = {"User-Agent": f"awmeta/{__version__}"}
    try:
        response = requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS)
    except requests.exceptions.SSLError:
        advice = "Behind a proxy, name its certificate in the variable REQUESTS_CA_BUNDLE."
        raise DownloadError("the server's certificate is not trusted", advice) from None
    except (requests.ConnectionError, requests.Timeout):
        advice = "Check the network, and HTTPS_PROXY if you are behind a proxy."
        raise DownloadError("there is no connection", advice, pause=0) from None
    except requests.RequestException as error:
        raise DownloadError(f"the request failed ({type(error).__name__})") from None
    with response, path.open("wb") as file:
        _check_status(response.status_code, response.headers.get("Retry-After", ""))
        # The length is that of the packed bytes, which are unpacked on the way.
        length = response.headers.get("Content-Length", "")
        size = (
            int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else 0
        )
        shown = bool(title) and logging.getLogger("awmeta").level < logging.ERROR
        if shown and announce:
            megabytes = f" ({size / 1e6:,.1f} MB)" if size >= 1e5 else ""
            print(f"Downloading {title}{megabytes}", file=sys.stderr, flush=True)
        try:
            with progress_bar(None if shown else False, title, size // 1000, "kB") as advance:
                for chunk in response.iter_content(_CHUNK):
                    before = file.tell() // 1000
                    file.write(chunk)
                    advance(file.tell() // 1000 - before)
        except requests.RequestException:
            raise DownloadError(CUT, pause=0) from None
        if file.tell() < size:
            raise DownloadError(CUT, pause=0)


def _wait_for_turn() -> None:
    global _last_request
    with _turn:
        time.sleep(max(0, _last_request + _GAP_SECONDS - time.monotonic()))
        _last_request = time.monotonic()


def _check_status(status: int, retry_after: str) -> None:
    pause = int(retry_after) if retry_after.isdecimal() else 0
    if status == 429:
        wait = f"{pause:,} seconds" if pause > _LONGEST_PAUSE_SECONDS else "a few minutes"
        cause = "the server's rate limit was reached (HTTP 429, too many requests)"
        raise DownloadError(cause, f"Wait {wait} and try again.", pause=pause, status=status)
    if status >= 500:
        raise DownloadError(
            f"the server is busy or down (HTTP {status})", pause=pause, status=status
        )
    if status != 200:
        cause = "there is no such file" if status == 404 else "the server refused"
        raise DownloadError(f"{cause} (HTTP {status})", status=status)


# Finding a data set's files: in AWMETA_DATA, in the cache, or at their pinned source.

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicFile:
    """Where a file lies in the data folder, where on `HOST` it is published, and its hash."""

    path: str
    source: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{HOST}/{self.source}"


def fetch(file: PublicFile) -> Path:
    """Return the path of a copy that has the pinned hash."""
    folder = data_folder()
    return _download(file) if folder is None else _from_folder(file, folder)


def data_folder() -> Path | None:
    folder = os.environ.get("AWMETA_DATA")
    return Path(folder).expanduser() if folder else None


def cache_folder() -> Path:
    return _pooch().os_cache("awmeta")


def _from_folder(file: PublicFile, folder: Path) -> Path:
    path = folder / file.path
    if not path.is_file():
        raise InputError(
            f"AWMETA_DATA is {folder}, but {file.path} is not there. Save {file.url} under that "
            "name, or unset AWMETA_DATA to have it downloaded."
        )
    if hashlib.sha256(path.read_bytes()).hexdigest() != file.sha256:
        raise InputError(
            f"{path} is not the published file: its SHA-256 differs. Replace it with {file.url}, "
            "or read your own version with read_study."
        )
    return path


def _pooch() -> ModuleType:
    with warnings.catch_warnings():
        # pooch imports tqdm.auto, which complains in a notebook that has no ipywidgets.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch
    return pooch


def _for_pooch(url: str, path: str, registry: object) -> None:
    save(url, Path(path))


def _download(file: PublicFile) -> Path:
    pooch, target = _pooch(), cache_folder() / file.path
    way_out = (
        f"Save it as {file.path} in a folder, on another machine if need be, and set the "
        "environment variable AWMETA_DATA to that folder. awmeta.simulate() needs no network."
    )
    try:
        pooch.retrieve(file.url, file.sha256, target.name, target.parent, downloader=_for_pooch)
    except OSError as error:
        raise InputError(
            f"Could not download {file.url} to {target.parent} ({error}). Check "
            f"the network and try again, or fetch the file yourself. {way_out}"
        ) from error
    except ValueError as error:
        raise InputError(
            f"What arrived from {file.url} is not the published file: its SHA-256 differs, as when "
            f"a proxy answers with a page of its own. Fetch the file yourself. {way_out}"
        ) from error
    return target


# The published files of the data sets, pinned by commit and by SHA-256.

_COLORECTAL = "deepbioacademy/bulk-rnaseq-meta-analysis/c69477afe463e3d0ff1b60d84da343a658204fb9"
_FOLDERS = {
    "mouse/*": "Caleb-Huo/AWFisher/95bb1cc133dba79483f447d6b0caf6462d45c81d/data",
    "prostate/*": (
        "metaOmics/metaOmics/d066250e209ac4b0f3601e0b6ded2a08754e8df6/data/example/prostate"
    ),
    "lung/*": "bioc/lungExpression/6571992d605e1c005e58eaeb42469451c033a466/data",
    "colorectal/*_raw_counts.tsv": f"{_COLORECTAL}/data/raw_counts",
    "colorectal/*_metadata.csv": f"{_COLORECTAL}/data/metadata",
}
_HASHES = """\
8d88713d5ed99854f8a0182f39969cf3d41c19ab78cdc68b82e53cbc2ae106d8 mouse/data_mouseMetabolism.rda
eae52f711fe4507a47fe8692a8f65c9d683e784238b9613b5bbcf1369694e16e prostate/study1.csv
4a4eebed14672c93e3b3ea633782d5be698535efcb8fdd08ddb39d0cf028a50e prostate/study1.label.csv
a8a1c102aba5e8515a073aec53750adc6acd001c5fad252ca4734d750a6a0e45 prostate/study4.csv
8fa675aed7638ca326f4018fd6cbd7699eba1c22ea9e8501f98adf3c73ffc5f5 prostate/study4.label.csv
65531fa8e584072012e70c955a8b144c48e220f96f27afce9cbac213392fa8e8 prostate/study7.csv
5cf3d236ce52c7557d8b91f31726d2e1d76273fd9bd5a95cf6173727d7b1b242 prostate/study7.label.csv
ec65ed3c792ce6ee99426fc19b838ece8b798f00791f9173165a70df9656420f prostate/study8.csv
caa8e13edc82ba2692d520ab40e8a25fab4dd48623c97f86983f330c520ab212 prostate/study8.label.csv
db65f80aa7b3814ec4c3ee5f20dd5411e922e0896812cb548a5abb11f1ff2b42 lung/harvard.rda
352ff61203c53dd6a80691d6e87a39cd6e3491323d63c0a293f39cdee539e14d lung/michigan.rda
8cf1891b398a6e6e720952a1f51f3c438d1e39cb2c153532720c69ec65d70e01 lung/stanford.rda
9285a98a4d1ab3fb93976510f3fc7dd738e5b6b55364ee26b0d5fb8dbf904ba2 colorectal/GSE136630_raw_counts.tsv
9fe1d19b79564069cbda93b3a6147a0df58044c9d6fc55b8b226c28bbed633b1 colorectal/GSE136630_metadata.csv
030144c926d1bb4dcee03b2a916d23591f89e92a70aa9fb233bd2ba5071a08ad colorectal/GSE89393_raw_counts.tsv
6f0aca3e596c042eaa908dd107b83aada09b7f3c52d342c6747f60e87f581210 colorectal/GSE89393_metadata.csv
"""


def _published(path: str, sha256: str) -> PublicFile:
    folder = next(source for pattern, source in _FOLDERS.items() if fnmatchcase(path, pattern))
    return PublicFile(path, f"{folder}/{path.partition('/')[2]}", sha256)


FILES = {path: _published(path, sha256) for sha256, path in map(str.split, _HASHES.splitlines())}

REACTOME = PublicFile(
    "gene_sets/ReactomePathways.gmt",
    "markziemann/vpa-senescence/a36fe56e72ca65276969b5ac47889ccb938ddbd0/ReactomePathways.gmt",
    "dad43596299f6416b971e913ea736442e498d493e49552fbf3ffc4c407288a74",
)
ORTHOLOGUES = PublicFile(
    "genes/babelgene_sysdata.rda",
    "igordot/babelgene/ab61c529e31ce0bc1d0c17ef9c18bfa1bed41eb6/R/sysdata.rda",
    "4c74fe1a52985bf1f9890f257f8f2e2e1c0abd3f993431d4d2c1968793969f16",
)
HGNC_URL = "https://storage.googleapis.com/public-download-files/hgnc/tsv/tsv/hgnc_complete_set.txt"
