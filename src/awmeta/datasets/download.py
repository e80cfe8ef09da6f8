"""Downloading files, and keeping the public ones in a cache.

`fetch` returns a local copy of a published file whose hash is known. It is built on `save`, the
only function in the package that uses the network.
"""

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
from http import HTTPStatus
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from .._threads import progress_bar
from .._version import __version__
from ..errors import CodedException, InputError
from ..messages import Message

if TYPE_CHECKING:
    from requests import Response

#: The server of every `PublicFile`.
HOST = "https://raw.githubusercontent.com"

#: How long the server may stay silent before an attempt counts as failed.
_TIMEOUT_SECONDS = 60
#: The pauses before the second and the third attempt at a download. There is no fourth.
_PAUSES_SECONDS = (1, 4)
#: If a server asks for a longer pause than this, the download fails and the user is told to wait.
_LONGEST_PAUSE_SECONDS = 60
#: The least time between two requests, because NCBI allows only three requests a second.
_REQUEST_GAP_SECONDS = 0.4
_CHUNK_BYTES = 2**16
#: Below this size, the "Downloading" message omits the size, which would read 0.0 or 0.1 MB.
_SMALLEST_ANNOUNCED_BYTES = 100_000

_request_lock = threading.Lock()
_last_request_time = -_REQUEST_GAP_SECONDS


# Published files with a known hash.


@dataclass(frozen=True)
class PublicFile:
    """A published file that is pinned to one version by its hash."""

    #: The file's path inside the cache, and inside the folder that ``AWMETA_DATA`` names.
    path: str
    #: The file's path on `HOST`: owner, repository, commit and the path in the repository.
    source: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{HOST}/{self.source}"


def fetch(file: PublicFile) -> Path:
    """Return the path of a verified local copy of a published file.

    If ``AWMETA_DATA`` is set, the file must be in that folder and nothing is downloaded.
    """
    folder = data_folder()
    return _from_cache_or_host(file) if folder is None else _from_data_folder(file, folder)


def data_folder() -> Path | None:
    """Return the folder that the environment variable ``AWMETA_DATA`` names, if it is set."""
    folder = os.environ.get("AWMETA_DATA")
    return Path(folder).expanduser() if folder else None


def cache_folder() -> Path:
    return _import_pooch().os_cache("awmeta")


def _from_data_folder(file: PublicFile, folder: Path) -> Path:
    path = folder / file.path
    if not path.is_file():
        raise InputError(
            "not_in_data_folder.pinned_file", folder=str(folder), file=file.path, url=file.url
        )
    if hashlib.sha256(path.read_bytes()).hexdigest() != file.sha256:
        raise InputError("data_file_changed", file=str(path), url=file.url)
    return path


def _from_cache_or_host(file: PublicFile) -> Path:
    def downloader(url: str, path: str, registry: object) -> None:
        save(url, Path(path))

    pooch, target = _import_pooch(), cache_folder() / file.path
    try:
        pooch.retrieve(file.url, file.sha256, target.name, target.parent, downloader=downloader)
    except OSError as error:
        raise InputError(
            "download_failed.pinned_file",
            url=file.url,
            folder=str(target.parent),
            file=file.path,
            reason=reason_of(error),
        ) from error
    except ValueError as error:  # pooch raises this when the downloaded file has another hash.
        raise InputError("unexpected_download.pinned_file", url=file.url, file=file.path) from error
    return target


def _import_pooch() -> ModuleType:
    with warnings.catch_warnings():
        # pooch imports tqdm.auto, which warns in a notebook that has no ipywidgets.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch
    return pooch


# Downloading from any address.


class DownloadError(CodedException, OSError):
    """A failed download. The caller adds the URL and raises an `InputError`.

    `retry_after` is the least number of seconds to wait before another attempt, or None if
    another attempt would not help. `status` is the HTTP status, if that was the problem.
    """

    def __init__(
        self,
        reason: Message,
        advice: Message | None = None,
        *,
        retry_after: int | None = None,
        status: int | None = None,
    ) -> None:
        super().__init__(reason)
        self.advice = advice or Message("download_advice.later")
        self.retry_after = retry_after
        self.status = status


class IncompleteDownloadError(DownloadError):
    """Only a part of the file arrived, so another attempt may succeed."""

    def __init__(self) -> None:
        super().__init__(Message("download_fault.cut"), retry_after=0)


def save(
    url: str, path: Path, title: str = "", check: Callable[[Path], None] = lambda path: None
) -> None:
    """Download `url` to `path`, trying again after a temporary failure, or raise an OSError.

    If a `title` is given, the download is announced under it and gets a progress bar. `check`
    examines the downloaded file, and raises a `DownloadError` if it is incomplete or wrong.
    """
    # This loop is used instead of urllib3's Retry, which retries only until the headers have
    # arrived, and so does not repeat a download that breaks off midway.
    for attempt, pause in enumerate((*_PAUSES_SECONDS, None)):
        try:
            with _request(url) as response:
                _check_status(response)
                _write_body(response, path, title, announce=attempt == 0)
            check(path)
            return
        except DownloadError as error:
            if pause is None or error.retry_after is None:
                raise
            if error.retry_after > _LONGEST_PAUSE_SECONDS:
                raise
            time.sleep(max(pause, error.retry_after))


def reason_of(error: Exception) -> Message | str:
    """Return what an error says, to be quoted in another message."""
    return error.message if isinstance(error, CodedException) else str(error)


def without_password(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", url)


def _request(url: str) -> "Response":
    """Send a request, and return the response before its body is read."""
    import requests

    _keep_request_gap()
    headers = {"User-Agent": f"awmeta/{__version__}"}
    try:
        return requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS)
    except requests.exceptions.SSLError:
        raise DownloadError(
            Message("download_fault.certificate"), Message("download_advice.certificate")
        ) from None
    except (requests.ConnectionError, requests.Timeout):
        reason, advice = Message("download_fault.no_connection"), Message("download_advice.network")
        raise DownloadError(reason, advice, retry_after=0) from None
    except requests.RequestException as error:
        raise DownloadError(Message("download_fault.request", type=type(error).__name__)) from None


def _keep_request_gap() -> None:
    """Wait until enough time has passed since the last request from any thread."""
    global _last_request_time
    with _request_lock:
        time.sleep(max(0, _last_request_time + _REQUEST_GAP_SECONDS - time.monotonic()))
        _last_request_time = time.monotonic()


def _check_status(response: "Response") -> None:
    status = response.status_code
    retry_after = _number_in_header(response, "Retry-After")
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        if retry_after > _LONGEST_PAUSE_SECONDS:
            advice = Message("download_advice.wait_seconds", seconds=retry_after)
        else:
            advice = Message("download_advice.wait_minutes")
        reason = Message("download_fault.rate_limit")
        raise DownloadError(reason, advice, retry_after=retry_after, status=status)
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        reason = Message("download_fault.server_down", status=status)
        raise DownloadError(reason, retry_after=retry_after, status=status)
    if status == HTTPStatus.NOT_FOUND:
        raise DownloadError(Message("download_fault.not_found"), status=status)
    if status != HTTPStatus.OK:
        # NCBI's servers sometimes answer 403 for a moment, so that is worth another try.
        pause = retry_after if status == HTTPStatus.FORBIDDEN else None
        reason = Message("download_fault.refused", status=status)
        raise DownloadError(reason, retry_after=pause, status=status)


def _write_body(response: "Response", path: Path, title: str, announce: bool) -> None:
    import requests

    # If the server compresses the body, Content-Length is not the size of the file that we write.
    is_compressed = "Content-Encoding" in response.headers
    size = 0 if is_compressed else _number_in_header(response, "Content-Length")
    is_shown = bool(title) and logging.getLogger("awmeta").level < logging.ERROR
    if is_shown and announce:
        megabytes = f" ({size / 1e6:,.1f} MB)" if size >= _SMALLEST_ANNOUNCED_BYTES else ""
        print(f"Downloading {title}{megabytes}", file=sys.stderr, flush=True)
    with (
        path.open("wb") as file,
        progress_bar(None if is_shown else False, title, size // 1000, "kB") as advance,
    ):
        try:
            for chunk in response.iter_content(_CHUNK_BYTES):
                kilobytes_before = file.tell() // 1000
                file.write(chunk)
                advance(file.tell() // 1000 - kilobytes_before)
        except requests.RequestException:
            raise IncompleteDownloadError from None
        if file.tell() < size:
            raise IncompleteDownloadError


def _number_in_header(response: "Response", header: str) -> int:
    """Return the value of a header as a whole number, or 0 if it is absent or something else."""
    text = response.headers.get(header, "")
    return int(text) if text.isdecimal() else 0
