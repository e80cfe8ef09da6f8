"""Opening a file: unpacking it within the limits, telling its kind, and decoding its text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tarfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..errors import CodedException, InputError, warn

# How large a file may be. Each limit is far above real data; docs/files.md lists them.

UNPACKED_BYTES = 4 * 2**30
#: A file may unpack to this many bytes whatever its own size.
ALWAYS_UNPACKED_BYTES = 256 * 2**20
PACKING_RATIO = 500
LINE_LENGTH = 32_000_000
LINES = 5_000_000
COLUMNS = 1_000_000
WORKSHEET_CELLS = 40_000_000
ARCHIVE_FILES = 20_000
NESTING = 30


def unpacked_allowance(packed_bytes: int) -> int:
    """Return the most that a file of this size may unpack to, by the ratio alone."""
    return max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed_bytes)


# How readers report: errors and warnings that name the file, and notes of what was decided.


class Unreadable(CodedException):
    """Why a file cannot be read, and the way out. `blaming` adds the file's name."""


#: A warning arrives as an exception where the caller has turned warnings into errors.
_NOT_DAMAGE = (
    *(Unreadable, InputError, Warning),
    *(MemoryError, PermissionError, KeyboardInterrupt, SystemExit),
)


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Turn what goes wrong while reading into an `InputError` that names the file."""
    try:
        yield
    except Unreadable as problem:
        raise InputError("cannot_read", file=file, cause=problem.message) from problem.__cause__
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot read {file}: {reason}. Check the path and its rights.") from None
    except MemoryError:
        raise InputError(
            f"Cannot read {file}: it does not fit in memory. Allow the job more, or save only "
            "the samples that you need."
        ) from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report a library's failure as damage. Libraries raise nearly anything on broken input."""
    try:
        yield
    except _NOT_DAMAGE:
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise Unreadable(
            f"the {kind} is truncated or damaged ({detail}). Download or save it again."
        ) from error


class ReaderNotes(dict[str, str]):
    """What a file was read as and what was decided on the way, as text by topic."""

    def add(self, topic: str, text: str) -> None:
        if text not in self.get(topic, ""):
            self[topic] = f"{self[topic]}; {text}" if topic in self else text

    def warn(self, topic: str, text: str, advice: str = "") -> None:
        self.add(topic, text)
        warn(f"{self['file']}: {text}. {advice}".rstrip())


# A file's bytes, unpacked within the limits, and what kind of file they are.

PathLike = str | os.PathLike[str]

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_KINDS = {
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"\x89HDF\r\n": "hdf5",
    rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d+\r?\n": "r",
    rb"(?s).{257}ustar[\x00 ]": "tar",
}
_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "a Feather file",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"BAM\x01": "a BAM file of reads, which must be counted first",
    rb"\[CEL\]|\x40\0\0\0\x04\0\0\0|\x3b\x01\0\0\0\x01": "a raw CEL file, which needs normalizing",
}
_WORKBOOK_ENTRIES = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MOST_LAYERS = 3
_CHUNK = 2**24


@dataclass(frozen=True)
class InputFile:
    """Something that can be opened as plain bytes, any number of times."""

    name: str
    open: Callable[[], IO[bytes]]
    size: int

    @property
    def stem(self) -> str:
        return Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", self.name)).stem

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def locate(path: PathLike) -> tuple[Path, str | None]:
    """Return the file, and the part of it that ``file::part`` names."""
    if not isinstance(path, str | os.PathLike):
        raise Unreadable(f"a path is needed, not a {type(path).__name__}.")
    text = os.fspath(path)
    if re.match(r"(https?|ftp):/", text):
        raise Unreadable("addresses are not fetched. Download the file and pass its path.")
    file, _, part = text.partition("::")
    for candidate, inside in ((text, None), (file, part)):
        if candidate and Path(candidate).expanduser().exists():
            return Path(candidate).expanduser(), inside
    if re.fullmatch(r"(GSE|GDS)\d+", text):
        raise Unreadable(
            "there is no such file. An accession is fetched only where expression values are "
            "wanted, and only if it is given as plain text."
        )
    raise Unreadable(f"there is no such file. Check the path; the working folder is {Path.cwd()}.")


def open_file(path: Path) -> InputFile:
    if path.is_file():
        return InputFile(str(path), lambda: path.open("rb"), path.stat().st_size)
    with path.open("rb") as pipe:  # It can be read only once.
        return in_memory(str(path), _read_bounded(pipe))


def in_memory(name: str, data: bytes) -> InputFile:
    return InputFile(name, partial(io.BytesIO, data), len(data))


def unpack(source: InputFile) -> InputFile:
    """Take off gzip, bzip2 and xz, which are known by their content."""
    allowance = min(UNPACKED_BYTES, unpacked_allowance(source.size))
    for _ in range(_MOST_LAYERS + 1):
        head = source.read(16)
        opener = next((o for magic, o in _UNPACKERS.items() if re.match(magic, head)), None)
        if opener is None:
            return source
        source = _unpack_once(source, opener, allowance)
    raise Unreadable(f"it is compressed more than {_MOST_LAYERS} times over. Unpack it first.")


def _unpack_once(source: InputFile, opener: Callable[..., Any], allowance: int) -> InputFile:
    def reopen() -> IO[bytes]:
        packed = source.open()
        stream = opener(packed)
        weakref.finalize(stream, packed.close)  # The unpackers leave open what they are given.
        return stream

    # A large file is only measured here, so that refusing it takes no memory.
    chunks, size = [], 0
    with decoding("compressed file"), reopen() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, allowance)
            if size <= ALWAYS_UNPACKED_BYTES:
                chunks.append(chunk)
    if size <= ALWAYS_UNPACKED_BYTES:
        return in_memory(source.name, b"".join(chunks))
    return InputFile(source.name, reopen, size)


def check_size(size: int, allowance: int) -> None:
    if size > allowance:
        raise Unreadable(
            f"it unpacks to more than {allowance / 2**20:,.0f} MiB, the limit for this file. If it "
            "really is a study, save it as an uncompressed .h5ad file, or save fewer samples."
        )


def _read_bounded(stream: IO[bytes]) -> bytes:
    data = bytearray()
    while chunk := stream.read(_CHUNK):
        data += chunk
        check_size(len(data), ALWAYS_UNPACKED_BYTES)
    return bytes(data)


def kind_of(source: InputFile) -> str:
    """Return "text", "workbook", "r", "hdf5", "zip" or "tar"."""
    head = source.read(512)
    if not head:
        raise Unreadable("the file is empty. Download or save it again.")
    for magic, what in _FOREIGN.items():
        if re.match(magic, head):
            raise Unreadable(f"it is {what}. Save the table as CSV, TSV, .xlsx or .h5ad.")
    kind = next((kind for magic, kind in _KINDS.items() if re.match(magic, head)), "text")
    if kind != "hdf5":
        check_size(source.size, UNPACKED_BYTES)
    if kind != "zip":
        return kind
    with decoding("workbook or zip file"), source.open() as stream, zipfile.ZipFile(stream) as file:
        _check_entries([entry.file_size for entry in file.infolist()], source)
        return "workbook" if _WORKBOOK_ENTRIES & set(file.namelist()) else "zip"


def _check_entries(sizes: list[int], archive: InputFile) -> None:
    check_size(sum(sizes), min(UNPACKED_BYTES, unpacked_allowance(archive.size)))
    check_count(len(sizes))


def check_count(n_files: int) -> None:
    if n_files > ARCHIVE_FILES:
        raise Unreadable(
            f"it holds more than {ARCHIVE_FILES:,} files, the limit. Put the files of one "
            "study in a folder of their own."
        )


def members(archive: InputFile, kind: str) -> list[InputFile]:
    """Return the files of a zip or tar archive. Nothing is written to disk."""
    with decoding("archive"), archive.open() as stream:
        if kind == "zip":
            with zipfile.ZipFile(stream) as zipped:
                names = [name for name in zipped.namelist() if not name.endswith("/")]
                return [in_memory(name, zipped.read(name)) for name in names if is_visible(name)]
        files, total = [], 0
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for count, entry in enumerate(tar, start=1):
                total += entry.size
                _check_entries([total], archive)
                check_count(count)
                content = tar.extractfile(entry) if entry.isfile() else None
                if content is not None and is_visible(entry.name):
                    files.append(in_memory(entry.name, content.read()))
        return files


def is_visible(name: str) -> bool:
    """Tell data from what file managers and editors leave behind."""
    return not any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


# The one place where bytes become lines of text.

# UTF-32's mark starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_DATA = {
    r"(?is)(<\?xml.*?>\s*|<!--.*?-->\s*)*+<(!doctype html|html|head|body|script|meta|table)\b": (
        "it is a web page, not the data. Download the file itself, not the page that shows it."
    ),
    r"<\?xml": "it is an XML document. Save the table as CSV, TSV or .xlsx.",
    r"version https://git-lfs": "it is a Git LFS pointer, not the data. Run `git lfs pull`.",
    r'\{\s*"|\[\s*(\{|\[\s*[^\sA-Za-z])': "it is JSON. Save the table as CSV, TSV or .xlsx.",
    r"\{\\rtf": "it is a rich text document. Save it as plain text.",
    r"40[34]:? (Not Found|Forbidden)": "it holds a server's error message. Download it again.",
    r"%%MatrixMarket": (
        "a Matrix Market file holds no names. Pass the folder that has it as matrix.mtx, beside "
        "barcodes.tsv and features.tsv."
    ),
}
# Python keeps each byte that is not UTF-8 as the character U+DC00 + byte.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
#: Western text has an accent here and there, but no long runs and no symbols inside words.
_NOT_WESTERN = re.compile(
    "[^\0-\x7f]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]|[A-Za-z][\udc80-\udc90\udc9f][a-z]"
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "gb18030", "cp932", "cp949", "big5"]
_BINARY = "it is not text, nor a format that awmeta knows. Save it as CSV, TSV, .xlsx or .h5ad."


class Opened:
    """A file as the formats see it. `wanted` is the part that ``file::part`` names."""

    def __init__(self, source: InputFile, kind: str, wanted: str | None) -> None:
        self.source, self.kind, self.wanted = source, kind, wanted
        self.notes = ReaderNotes(file=source.name)

    @cached_property
    def lines(self) -> list[str]:
        return read_lines(self.source, self.notes)


def read_lines(source: InputFile, notes: ReaderNotes) -> list[str]:
    """Return the lines without their ends, whatever the encoding and the kind of line end."""
    encoding = _marked_encoding(source.read(4096))
    try:
        lines = _split(source, encoding or "utf-8-sig")
    except UnicodeError:
        if encoding:
            raise Unreadable(
                f"its {encoding.upper()} text is truncated or damaged. Save it again as UTF-8."
            ) from None
        lines = _split_legacy(source, notes)
    if encoding:
        notes.add("encoding", encoding.upper())
    start = "\n".join(lines[:200]).lstrip()[:10_000]
    for pattern, cause in _NOT_DATA.items():
        if re.match(pattern, start):
            raise Unreadable(cause)
    if not any(line.strip() for line in lines):
        raise Unreadable("the file is empty. Download or save it again.")
    return lines


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every Latin letter.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _split(source: InputFile, encoding: str, errors: str = "strict") -> list[str]:
    lines: list[str] = []
    with io.TextIOWrapper(source.open(), encoding, errors) as stream:
        while line := stream.readline(LINE_LENGTH + 1):
            line = line.removesuffix("\n").lstrip("\ufeff")
            if len(line) > LINE_LENGTH:
                raise Unreadable(
                    f"line {len(lines) + 1:,} is longer than {LINE_LENGTH:,} characters, "
                    "the limit. Save the table with genes in rows, or as .h5ad."
                )
            if len(lines) == LINES:
                raise Unreadable(
                    f"it has more than {LINES:,} lines, the limit. A study needs one line "
                    "per gene and one column per sample."
                )
            if "\0" in line or "\x1e" in line or "\x1f" in line:
                raise Unreadable(_binary_cause(len(lines)))
            lines.append(line)
    if lines:
        lines[-1] = lines[-1].removesuffix("\x1a")  # The end mark of old Windows programs.
    return lines


def _binary_cause(n_good_lines: int) -> str:
    if n_good_lines < 2:
        return _BINARY
    return f"line {n_good_lines + 1:,} holds bytes that are not text. Download or save it again."


def _split_legacy(source: InputFile, notes: ReaderNotes) -> list[str]:
    """Read text that is not UTF-8. No code page marks itself, so the choice is put on record."""
    lines = _split(source, "utf-8-sig", "surrogateescape")
    foreign = "\n".join(islice(filter(_NOT_UTF8.search, lines), 1000))[:100_000]
    if not _NOT_WESTERN.search(foreign):
        notes.add("encoding", "bytes that are not UTF-8 were read as Windows-1252")
        return [line if line.isascii() else line.translate(_WINDOWS_1252) for line in lines]
    from charset_normalizer import from_bytes

    best = from_bytes(foreign.encode(errors="surrogateescape"), cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "cp1252"
    notes.warn(
        "encoding",
        f"the text is not UTF-8 and was read as {encoding}, which is a guess",
        "If names look wrong, save the file as UTF-8.",
    )
    return _split(source, encoding, "replace")
