"""Opening a file: unpacking it within size limits, identifying its kind, and decoding its text.

This module also defines how all readers report: `Unreadable` for errors, and `ReaderNotes` for
warnings and for a record of what they decided.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import weakref
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..errors import CodedException, InputError, is_doubt, warn
from ..messages import Message, find_template

PathLike = str | os.PathLike[str]

# The limits on a file's size. Each is far above real data; docs/files.md lists them.

#: The most bytes that a file may have once it is unpacked.
UNPACKED_BYTES = 4 * 2**30
#: Any compressed file, however small, may unpack to this many bytes.
ALWAYS_UNPACKED_BYTES = 256 * 2**20
#: Beyond `ALWAYS_UNPACKED_BYTES`, a file may unpack to this many times its compressed size.
PACKING_RATIO = 500
#: The most characters in one line of text.
LINE_LENGTH = 32_000_000
LINES = 5_000_000
COLUMNS = 1_000_000
WORKSHEET_CELLS = 40_000_000
#: The most files in one archive or folder.
ARCHIVE_FILES = 20_000
#: How deeply R lists or HDF5 groups may be nested.
NESTING = 30


def unpacked_allowance(packed_bytes: int) -> int:
    """Return the most bytes that a file of this size may unpack to, given `PACKING_RATIO`."""
    return max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed_bytes)


# Errors, warnings and notes that name the file.


class Unreadable(CodedException):
    """Why a file cannot be read. An enclosing ``with blaming(file)`` adds the file's name."""


#: Exceptions that do not mean a damaged file, so the function `decoding` re-raises them. `Warning`
#: is listed because warnings are raised as exceptions under ``python -W error``.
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
        cause = Message("file_not_accessible", reason=error.strerror or str(error))
        raise InputError("cannot_read", file=file, cause=cause) from None
    except MemoryError:
        raise InputError("cannot_read", file=file, cause=Message("file_exceeds_memory")) from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report any failure of a library inside this block as a damaged file of this `kind`.

    Libraries raise nearly any type of exception on broken input, so the types cannot be listed.
    """
    try:
        yield
    except _NOT_DAMAGE:
        raise
    # BaseException is caught because a panic in a library written in Rust is not an Exception.
    except BaseException as error:
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise Unreadable("damaged_file.library", kind=kind, detail=detail) from error


#: The start of a note's topic if the note is a doubt. The doubt's code follows it.
_DOUBT = "doubt_"


class ReaderNotes(dict[str, str]):
    """Notes on how a file was read, by topic, such as ``{"separator": "tabs"}``."""

    def add(self, topic: str, note: str | Message) -> None:
        """Append a note to its topic, unless it is there already."""
        text = str(note)
        if text not in self.get(topic, ""):
            self[topic] = f"{self[topic]}; {text}" if topic in self else text

    def warn(self, topic: str, key: str, /, **fields: Any) -> None:
        """Record the message `key` as a note, and issue it as a warning that names the file.

        If `awmeta.messages` has a text with the code ``<key>.advice``, the warning ends with it.
        """
        self.add(topic, note := Message(key, **fields))
        self.issue(note)

    def issue(self, note: Message) -> None:
        """Issue the warning for a note. A doubt is kept, for the analysis to repeat."""
        advice_key = f"{note.key}.advice"
        advice = Message(advice_key, **note.fields) if find_template(advice_key) else ""
        warning = Message("warning_about_file", file=self["file"], cause=note, advice=advice)
        if is_doubt(note):
            name = shared_name(self["file"])
            self[_DOUBT + note.code] = str(warning).replace(self["file"], name, 1)
        warn(warning)


def doubts_in(notes: Mapping[str, str]) -> dict[str, str]:
    """Return the notes that hold a reader's doubts."""
    return {topic: text for topic, text in notes.items() if topic.startswith(_DOUBT)}


def repeat_doubts(notes: Mapping[str, str]) -> None:
    """Raise the doubts about a file that was read earlier, so that they stop its analysis too."""
    for topic, text in doubts_in(notes).items():
        warn("earlier_doubt", doubt=topic.removeprefix(_DOUBT), text=text)


def shared_name(path: str) -> str:
    """Name a file as a result may: without the folders of an absolute path, such as the home."""
    return Path(path).name if Path(path).is_absolute() else path


# Finding a file, unpacking it, and identifying its kind from its first bytes.


def _open_zstandard(stream: IO[bytes]) -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.open(stream)


#: The first bytes of each kind of compressed file, with the function that opens each.
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _open_zstandard,
}
#: The first bytes of the binary formats that can be read, with the name of each kind.
_KINDS = {
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"\x89HDF\r\n": "hdf5",
    rb"PAR1\x15": "parquet",
    rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d+\r?\n": "r",
    rb"(?s).{257}ustar[\x00 ]": "tar",
}
#: The first bytes of formats that cannot be read, each with the code of its error message.
_UNSUPPORTED = {
    rb"%PDF": "unsupported_format.pdf",
    rb"ARROW1": "unsupported_format.feather",
    rb"\x80[\x02-\x05]": "unsupported_format.pickle",
    rb"BAM\x01": "unsupported_format.bam",
    rb"\[CEL\]|\x40\0\0\0\x04\0\0\0|\x3b\x01\0\0\0\x01": "unsupported_format.cel",
}
#: A zip file that contains one of these is an .xlsx, .xlsb or .ods workbook.
_WORKBOOK_ENTRIES = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
#: How many times over a file may be compressed, as in .csv.gz.gz.
_MOST_COMPRESSIONS = 3
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of an archive, whose bytes can be opened any number of times."""

    name: str
    open: Callable[[], IO[bytes]]
    size: int

    @property
    def stem(self) -> str:
        return Path(re.sub(r"(?i)\.(gz|bz2|xz|zst)$", "", self.name)).stem

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def locate(path: PathLike) -> tuple[Path, str | None]:
    """Split a path such as ``book.xlsx::liver`` into the file and the part to read, if any."""
    if not isinstance(path, str | os.PathLike):
        raise Unreadable("not_a_file_path", kind=type(path).__name__)
    text = os.fspath(path)
    if re.match(r"(https?|ftp):/", text):
        raise Unreadable("url_not_fetched")
    file, _, part = text.partition("::")
    for candidate, inside in ((text, None), (file, part)):
        if candidate and Path(candidate).expanduser().exists():
            return Path(candidate).expanduser(), inside
    if re.fullmatch(r"(GSE|GDS)\d+", text):
        raise Unreadable("no_such_file.accession")
    raise Unreadable("no_such_file.path", folder=str(Path.cwd()))


def open_file(path: Path) -> InputFile:
    if path.is_file():
        return InputFile(str(path), lambda: path.open("rb"), path.stat().st_size)
    with path.open("rb") as pipe:  # A pipe can be read only once, so its bytes are kept.
        return in_memory(str(path), _read_bounded(pipe))


def in_memory(name: str, data: bytes) -> InputFile:
    return InputFile(name, partial(io.BytesIO, data), len(data))


def unpack(source: InputFile) -> InputFile:
    """Decompress a file whose content shows that it is compressed. Return others unchanged."""
    allowance = min(UNPACKED_BYTES, unpacked_allowance(source.size))
    for _ in range(_MOST_COMPRESSIONS + 1):
        head = source.read(16)
        opener = next((o for magic, o in _UNPACKERS.items() if re.match(magic, head)), None)
        if opener is None:
            return source
        source = _unpack_once(source, opener, allowance)
    raise Unreadable("file_exceeds_limit.compressions", limit=_MOST_COMPRESSIONS)


def _unpack_once(source: InputFile, opener: Callable[..., Any], allowance: int) -> InputFile:
    def reopen() -> IO[bytes]:
        packed = source.open()
        stream = opener(packed)
        # Closing the decompressed stream does not close the underlying file.
        weakref.finalize(stream, packed.close)
        return stream

    # A small file is kept in memory. A large one is only measured here, and decompressed again when
    # it is read. A file over the size limit is thus refused before it can fill the memory.
    chunks, size = [], 0
    with decoding("compressed file"), reopen() as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            check_size(size, allowance)
            if size <= ALWAYS_UNPACKED_BYTES:
                chunks.append(chunk)
    if size <= ALWAYS_UNPACKED_BYTES:
        return in_memory(source.name, b"".join(chunks))
    return InputFile(source.name, reopen, size)


def check_size(size: int, allowance: int) -> None:
    if size > allowance:
        raise Unreadable("file_exceeds_limit.bytes", mebibytes=allowance / 2**20)


def _read_bounded(stream: IO[bytes]) -> bytes:
    data = bytearray()
    while chunk := stream.read(_CHUNK_BYTES):
        data += chunk
        check_size(len(data), ALWAYS_UNPACKED_BYTES)
    return bytes(data)


def kind_of(source: InputFile) -> str:
    """Return "text", "workbook", "r", "hdf5", "parquet", "zip" or "tar"."""
    head = source.read(512)
    if not head:
        raise Unreadable("empty_file")
    for magic, key in _UNSUPPORTED.items():
        if re.match(magic, head):
            raise Unreadable(key)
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
        raise Unreadable("file_exceeds_limit.files", limit=ARCHIVE_FILES)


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
    """Return False for the hidden and temporary files that file managers and editors leave."""
    return not any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


# Decoding bytes into lines of text.

#: Regexes for the start of text that is not a table, each with the code of its error message.
_NOT_A_TABLE = {
    r"(?is)(<\?xml.*?>\s*|<!--.*?-->\s*)*+<(!doctype html|html|head|body|script|meta|table)\b": (
        "failed_download.web_page"
    ),
    r"<\?xml": "unsupported_format.xml",
    r"version https://git-lfs": "failed_download.git_lfs",
    r'\{\s*"|\[\s*(\{|\[\s*[^\sA-Za-z])': "unsupported_format.json",
    r"\{\\rtf": "unsupported_format.rich_text",
    r"40[34]:? (Not Found|Forbidden)": "failed_download.server_error",
    r"%%MatrixMarket": "matrix_market_without_names.alone",
}
#: The encodings to try if text contains NUL bytes. UTF-16 and UTF-32 pad ASCII characters with NUL.
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "gb18030", "cp932", "cp949", "big5"]
#: Python's "surrogateescape" keeps each byte that is not UTF-8 as the character U+DC00 + byte.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
#: Signs that text is not in Windows-1252: three non-ASCII characters in a row, a byte that this
#: code page leaves undefined, or a symbol inside a word.
_NOT_WINDOWS_1252 = re.compile(
    "[^\0-\x7f]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]|[A-Za-z][\udc80-\udc90\udc9f][a-z]"
)


class OpenedFile:
    """An unpacked file, as it is passed to the functions that recognize and read each format.

    `kind` is "text", "workbook" or another result of `kind_of`. `wanted` is the part that the user
    asked for, such as "liver" in ``book.xlsx::liver``.
    """

    def __init__(self, source: InputFile, kind: str, wanted: str | None) -> None:
        self.source, self.kind, self.wanted = source, kind, wanted
        self.notes = ReaderNotes(file=source.name)

    @cached_property
    def lines(self) -> list[str]:
        return read_lines(self.source, self.notes)


def read_lines(source: InputFile, notes: ReaderNotes) -> list[str]:
    """Return the lines without their line ends, whatever the encoding and the kind of line end."""
    # Read a multiple of 4 bytes, because a partial UTF-32 character would spoil the encoding guess.
    head = source.read(min(4096, source.size // 4 * 4))
    if b"\0" in head and (encoding := _guess_encoding(head, _WIDE_ENCODINGS)):
        notes.add("encoding", encoding.upper().replace("_", "-"))
        try:
            lines = _split_lines(source, encoding, "strict")
        except UnicodeError:
            raise Unreadable("damaged_file.text", encoding=notes["encoding"]) from None
    else:
        lines = _read_utf8_or_code_page(source, notes)
    start = "\n".join(lines[:200]).lstrip()[:10_000]
    for pattern, key in _NOT_A_TABLE.items():
        if re.match(pattern, start):
            raise Unreadable(key)
    if not any(line.strip() for line in lines):
        raise Unreadable("empty_file")
    return lines


def _guess_encoding(sample: bytes, candidates: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=candidates).best()
    return best.encoding if best else None


def _read_utf8_or_code_page(source: InputFile, notes: ReaderNotes) -> list[str]:
    """Decode as UTF-8, or else as Windows-1252 if plausible, or else guess the encoding and warn.

    Guessing comes last because a table of numbers has too few letters to go by: the library
    charset-normalizer takes the unit in "10 µM" or "37°C" for a Chinese character.
    """
    lines = _split_lines(source, "utf-8-sig", "surrogateescape")
    undecoded = (line for line in lines if not line.isascii() and _NOT_UTF8.search(line))
    sample = "\n".join(islice(undecoded, 1000))[:100_000]
    if not sample:
        return lines
    if not _NOT_WINDOWS_1252.search(sample):
        notes.add("encoding", "bytes that are not UTF-8 were read as Windows-1252")
        return [line if line.isascii() else line.translate(_WINDOWS_1252) for line in lines]
    encoding = _guess_encoding(sample.encode(errors="surrogateescape"), _CODE_PAGES) or "cp1252"
    notes.warn("encoding", "encoding_guessed", encoding=encoding)
    return _split_lines(source, encoding, "replace")


def _split_lines(source: InputFile, encoding: str, errors: str) -> list[str]:
    """Decode the file line by line, so as to stop early at too long a line or too many lines."""
    lines: list[str] = []
    with io.TextIOWrapper(source.open(), encoding, errors) as stream:
        while line := stream.readline(LINE_LENGTH + 1):
            line = line.removesuffix("\n").lstrip("\ufeff")
            if len(line) > LINE_LENGTH:
                raise Unreadable("file_exceeds_limit.line", line=len(lines) + 1, limit=LINE_LENGTH)
            if len(lines) == LINES:
                raise Unreadable("file_exceeds_limit.lines", limit=LINES)
            if "\0" in line or "\x1e" in line or "\x1f" in line:
                if len(lines) < 2:
                    raise Unreadable("unsupported_format.binary")
                raise Unreadable("damaged_file.line", line=len(lines) + 1)
            lines.append(line)
    if lines:
        # Old Windows programs mark the end of a file with Ctrl-Z.
        lines[-1] = lines[-1].removesuffix("\x1a")
    return lines
