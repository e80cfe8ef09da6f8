"""The one place where bytes become lines of text."""

import codecs
import io
import re

from . import limits
from .problems import Notes, Unreadable
from .source import Source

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
    r'\{\s*"|\[\s*[{\[]': "it is JSON. Save the table as CSV, TSV or .xlsx.",
    r"\{\\rtf": "it is a rich text document. Save it as plain text.",
    r"40[34]:? (Not Found|Forbidden)": "it holds a server's error message. Download it again.",
    r"%%MatrixMarket": (
        "a Matrix Market file holds no names. Read its folder with scanpy.read_10x_mtx and save "
        "that as .h5ad."
    ),
}
_BINARY = "it is not text, nor a format that awmeta knows. Save it as CSV, TSV, .xlsx or .h5ad."


def read_lines(source: Source, notes: Notes) -> list[str]:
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


def _split(source: Source, encoding: str, errors: str = "strict") -> list[str]:
    lines: list[str] = []
    with io.TextIOWrapper(source.open(), encoding, errors) as stream:
        while line := stream.readline(limits.LINE_LENGTH + 1):
            line = line.removesuffix("\n").lstrip("\ufeff")
            if len(line) > limits.LINE_LENGTH:
                raise Unreadable(
                    f"line {len(lines) + 1:,} is longer than {limits.LINE_LENGTH:,} characters, "
                    "the limit. Save the table with genes in rows, or as .h5ad."
                )
            if len(lines) == limits.LINES:
                raise Unreadable(
                    f"it has more than {limits.LINES:,} lines, the limit. A study needs one line "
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


def _split_legacy(source: Source, notes: Notes) -> list[str]:
    """Read text that is not UTF-8. No code page marks itself, so the choice is put on record."""
    raw = [line.encode("latin-1") for line in _split(source, "latin-1")]
    raw[0] = raw[0].removeprefix(codecs.BOM_UTF8)
    foreign = b"\n".join(line for line in raw if not _is_utf8(line))[:100_000]
    # Western text has a letter with an accent here and there, between plain letters.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\x80-\x90\x9f][a-z]", foreign):
        from charset_normalizer import from_bytes

        best = from_bytes(foreign).best()
        encoding = best.encoding if best else "cp1252"
        notes.warn(
            "encoding",
            f"the text is not UTF-8 and was read as {encoding}, which is a guess",
            "If names look wrong, save the file as UTF-8.",
        )
        return [line.decode(encoding, "replace") for line in raw]
    notes.add("encoding", "not UTF-8, so read as Windows-1252")
    return [line.decode("utf-8" if _is_utf8(line) else "cp1252", "replace") for line in raw]


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True
