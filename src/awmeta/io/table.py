"""A table with a header, before any meaning is given to its columns, and the numbers in it."""

import csv
import io
import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from .._threads import map_threads, thread_count
from .._types import FloatArray
from .files import ReaderNotes, Unreadable
from .writing import unshield

# Numbers as people write them: decimal commas, grouped thousands, words for missing.

#: What stands for no value, in lower case. "None" and "-" can be levels of a treatment.
NO_LABEL = frozenset({"", "na", "n/a", "nan", "#n/a", "<na>", "null"})
NO_NUMBER = NO_LABEL | {
    *("none", "-", "--", "---", ".", "?", "\u2013", "\u2014", "-nan", "n.a.", "nd", "n.d."),
    *("missing", "#num!", "#div/0!", "#value!", "#nv"),
}
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_ANY_STYLE = re.compile(
    rf"(?ai)[-+\u2212]?((\d++({_SPACES}\d{{3}})*+([.,]\d*+)*+|[.,]\d++)(e[-+\u2212]?\d+)?|inf(inity)?)"
)
#: A column of such numbers is refused cell by cell. As text it would vanish from the study.
_DECORATION = "()<>~%*- "
_PLAIN = re.compile(r"(?a)-?\d++\.?\d*+(e[-+]?\d+)?")
_TIMES_TEN = re.compile(r"\s*[x\u00d7*]\s*10\^?(?=-\d)")
#: So many values with exactly three digits after the mark, beside whole ones, are no accident.
_ENOUGH_GROUPS = 20


def looks_numeric(cell: str) -> bool:
    return _ANY_STYLE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in NO_NUMBER


def mostly_numeric(cells: Iterable[str]) -> bool:
    """Tell a column of numbers, even one with a slip in it, from a column of text."""
    votes = [looks_numeric(cell.strip(_DECORATION)) for cell in cells if not is_missing(cell)]
    return 2 * sum(votes) > len(votes)


@dataclass(frozen=True)
class NumberStyle:
    """The decimal mark, and the mark between thousands if there is one."""

    decimal: str = "."
    thousands: str = ""

    @cached_property
    def _group_mark(self) -> re.Pattern[str]:
        return re.compile(_SPACES[:-1] + self.thousands + "]")

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        whole = rf"([1-9]\d{{0,2}}({self._group_mark.pattern}\d{{3}})+|\d+)"
        mark = re.escape(self.decimal)
        return re.compile(rf"(?ai)[-+]?(({whole}({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?|inf(inity)?)")

    def parse(self, cell: str) -> float:
        """Return the number or NaN. Raise ValueError for anything else."""
        if self.decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        if is_missing(cell):
            return math.nan
        cell = _TIMES_TEN.sub("e", cell.replace("\u2212", "-").replace("\u2013", "-"))
        if not self._pattern.fullmatch(cell):
            raise ValueError(cell)
        return float(self._group_mark.sub("", cell).replace(self.decimal, "."))

    def __str__(self) -> str:
        grouped = f", {self.thousands!r} between thousands" if self.thousands else ""
        return f"decimal {'point' if self.decimal == '.' else 'comma'}{grouped}"


def detect_style(cells: Iterable[str], separator: str) -> NumberStyle:
    """Work out from the cells what a point and a comma mean in them."""
    cells = [cell for cell in cells if looks_numeric(cell)]
    points, commas = ([cell for cell in cells if mark in cell] for mark in ".,")
    for decimal, other, marked, rest in ((".", ",", points, commas), (",", ".", commas, points)):
        if any(_must_be_decimal(cell, decimal, other) for cell in marked):
            return _with_decimal(decimal, other, marked, rest)
    for mark, marked in ((",", commas), (".", points)):
        if any(cell.count(mark) > 1 and _is_grouped(cell, mark) for cell in marked):
            return NumberStyle("." if mark == "," else ",", mark)
    return _by_custom(cells, points, commas, separator)


def shows_decimal_mark(cell: str) -> bool:
    return _must_be_decimal(cell, ".", ",") or _must_be_decimal(cell, ",", ".")


def _must_be_decimal(cell: str, mark: str, other: str) -> bool:
    is_last_mark = cell.count(mark) == 1 and cell.rfind(other) < cell.find(mark)
    return is_last_mark and not _is_grouped(cell, mark)


def _is_grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+\u2212]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) is not None


def _with_decimal(decimal: str, other: str, marked: list[str], rest: list[str]) -> NumberStyle:
    """The other mark groups thousands if every use fits; a use that does not is refused later."""
    wholes = [cell.partition(decimal)[0] for cell in rest]
    if rest and all(_is_grouped(whole, other) for whole in wholes):
        return NumberStyle(decimal, other)
    return NumberStyle(other if len(rest) > len(marked) else decimal)


def _by_custom(
    cells: list[str], points: list[str], commas: list[str], separator: str
) -> NumberStyle:
    """Decide when every mark is followed by three digits, as in 1,234."""
    if not points and not commas:
        return NumberStyle()
    mark, marked = (",", commas) if commas else (".", points)
    wholes = [cell.lstrip("-") for cell in cells if cell.lstrip("-").isdecimal()]
    if not (points and commas):
        n_small = sum(int(whole) > 0 for whole in wholes if len(whole) <= 3)
        like_counts = len(marked) >= _ENOUGH_GROUPS and 20 * n_small >= len(marked)
        if any(len(whole) > 3 for whole in wholes) or (not wholes and separator == ";"):
            return NumberStyle(mark)
        if mark == "." and separator != ";" and not like_counts:
            return NumberStyle(mark)
        if mark == "," and (like_counts or (n_small and separator == ",")):
            return NumberStyle(".", ",")
    raise Unreadable(
        f"in numbers such as {marked[0]!r}, {mark!r} could mark decimals or thousands. Save the "
        "table with decimal points and no marks between thousands, or as .xlsx."
    )


# A table with a header, from text, a worksheet or a data frame, before any meaning is given.

#: Joins the cells of a row once quotes are resolved. Text with this character is refused earlier.
CELL = "\x1f"
_ROW = "\x1e"
#: Only a table typed by hand has rows that stop early. Padding a wide one could take any time.
_WIDEST_RAGGED = 2000
_INVISIBLE = {0x00A0: " ", 0x200B: None, 0xFEFF: None}
_PREVIEW_CELLS = 5_000
_BLOCK_CELLS = 1_000_000
#: From this size on threads pay: pandas parses without the GIL.
_LARGE_CELLS, _MOST_THREADS = 5_000_000, 4
#: pandas' parser pays for each column, so it is worth using only on many rows.
_FAST_ROWS = 100
_FAST_MISSING = sorted({*NO_NUMBER, *map(str.upper, NO_NUMBER), "NaN"})


def tidy(cell: str) -> str:
    """Trim a cell, and undo the two ways of telling a spreadsheet that it is text."""
    if cell.isascii() and cell[:1].isalnum():  # Nearly all cells.
        return cell.rstrip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return unshield(cell)


class Table(ABC):
    """Cells stay text until a reader says that a column holds numbers."""

    header: list[str]
    notes: ReaderNotes

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def row(self, row: int) -> list[str]: ...

    @abstractmethod
    def text(self, column: int) -> list[str]: ...

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> FloatArray:
        """Return columns x rows, or refuse the first cell that is no number."""

    @abstractmethod
    def take(self, rows: Sequence[int]) -> Self: ...

    def place(self, row: int) -> str:
        return f"row {row + 1:,}"

    def style(self, cells: list[str]) -> NumberStyle:
        return detect_style(cells, "")

    def check_complete(self, column: int) -> None:  # noqa: B027
        """Refuse a row that ends before this column. Only text can have one."""

    def check_has_rows(self) -> None:
        if not self.header or not len(self):
            raise Unreadable(
                "it has no rows of data, so it may be truncated. Download or save it again."
            )

    def check_last_row(self) -> None:
        """People leave out empty cells at the end of a row, but a lone short last row is a cut."""
        try:
            self.take(range(len(self) - 1)).check_complete(len(self.header) - 1)
        except Unreadable:
            return
        self.check_complete(len(self.header) - 1)

    @cached_property
    def preview(self) -> list[Sequence[str]]:
        """Each column's cells in rows spread over the table: all rows if it is small."""
        step = max(1, len(self) // max(20, _PREVIEW_CELLS // len(self.header)))
        rows = [self.row(row) for row in range(0, len(self), step)]
        return list(zip(*rows, strict=True)) if rows else [() for _ in self.header]

    def parse(self, cells: list[str], column: int, style: NumberStyle) -> list[float]:
        return [self._parse_cell(cell, row, column, style) for row, cell in enumerate(cells)]

    def _parse_cell(self, cell: str, row: int, column: int, style: NumberStyle) -> float:
        try:
            return style.parse(cell)
        except ValueError:
            raise Unreadable(
                f"{self.place(row)}, column {self.header[column]!r}, holds {cell[:60]!r} among "
                f"numbers with a {style}. Correct it, or write NA if the value is missing."
            ) from None


@dataclass(eq=False)
class TextTable(Table):
    """Rows are kept as strings, joined by `CELL`, which costs no more memory than the file."""

    header: list[str]
    records: list[str]
    lines: list[int]
    separator: str
    notes: ReaderNotes
    #: No row has fewer fields than this.
    shortest_row: int = 0

    def __len__(self) -> int:
        return len(self.records)

    def row(self, row: int) -> list[str]:
        cells = [tidy(cell) for cell in self.records[row].split(CELL)[: len(self.header)]]
        return cells + [""] * (len(self.header) - len(cells))

    def text(self, column: int) -> list[str]:
        rows = (record.split(CELL, column + 1) for record in self.records)
        return [tidy(cells[column]) if column < len(cells) else "" for cells in rows]

    def take(self, rows: Sequence[int]) -> Self:
        records, lines = [self.records[r] for r in rows], [self.lines[r] for r in rows]
        return replace(self, records=records, lines=lines)

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]:,}"

    def style(self, cells: list[str]) -> NumberStyle:
        return detect_style(cells, self.separator)

    def check_widths(self) -> None:
        """Refuse a row with more cells than the header has names."""
        width = self.shortest_row = len(self.header)
        for row, record in enumerate(self.records):
            n_fields = record.count(CELL) + 1
            self.shortest_row = min(self.shortest_row, n_fields)
            if n_fields > width and record.split(CELL, width)[width].replace(CELL, "").strip():
                raise Unreadable(
                    f"{self.place(row)} has {n_fields:,} fields, but the header has {width:,}. "
                    "Name every column, and put quotes around a field that holds the separator."
                )
        if width > _WIDEST_RAGGED:
            self.check_complete(width - 1)

    def check_complete(self, column: int) -> None:
        if column < self.shortest_row:
            return
        for row, record in enumerate(self.records):
            if record.count(CELL) < column:
                cause = "The file looks truncated: download or save it again"
                if row < len(self) - 1:
                    cause = "Add the missing cells, with NA where there is no value"
                raise Unreadable(
                    f"{self.place(row)} has {record.count(CELL) + 1:,} fields, but the header has "
                    f"{len(self.header):,}. {cause}."
                )

    def numbers(self, columns: Sequence[int]) -> FloatArray:
        self.check_complete(max(columns))
        style = self._style_of(columns)
        if style != NumberStyle():
            self.notes.add("numbers", str(style))
        values = np.empty((len(columns), len(self)))
        step = max(_FAST_ROWS, _BLOCK_CELLS // len(self.header))

        has_gaps = any(is_missing(cell) for column in columns for cell in self.preview[column])

        def fill(start: int) -> None:
            rows = range(start, min(start + step, len(self)))
            block = None if has_gaps else self._parse_quickly(rows, columns, style, gaps=False)
            if block is None:
                block = self._parse_quickly(rows, columns, style, gaps=True)
            if block is None:
                block = np.array([self._parse_row(row, columns, style) for row in rows]).T
            values[:, start : rows.stop] = block

        n_threads = min(_MOST_THREADS, thread_count(None)) if values.size > _LARGE_CELLS else 1
        map_threads(fill, range(0, len(self), step), n_threads)
        return values

    def _style_of(self, columns: Sequence[int]) -> NumberStyle:
        """Look at the preview, and at rows with marks in them, which it could have missed."""
        cells = [cell for column in columns for cell in self.preview[column]]
        if len(self.preview[0]) < len(self):
            for mark in ",.":
                rows = (row for row, record in enumerate(self.records) if mark in record)
                for row in map(self.row, islice(rows, len(self.preview[0]))):
                    cells += [row[column] for column in columns]
        return self.style(cells)

    def _parse_quickly(
        self, rows: range, columns: Sequence[int], style: NumberStyle, *, gaps: bool
    ) -> FloatArray | None:
        """Return the block if all of it is plain numbers. Looking for gaps costs time."""
        if len(rows) * len(columns) < _PREVIEW_CELLS or style.thousands:
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(_ROW.join(self.records[rows.start : rows.stop]).encode()),
                sep=CELL,
                lineterminator=_ROW,
                quoting=csv.QUOTE_NONE,
                header=None,
                usecols=list(columns),
                decimal=style.decimal,
                na_filter=gaps,
                na_values=_FAST_MISSING if gaps else None,
                keep_default_na=False,
                low_memory=False,
            )
        except ValueError:
            return None
        if len(frame) != len(rows) or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
            return None
        return frame.to_numpy().T

    def _parse_row(self, row: int, columns: Sequence[int], style: NumberStyle) -> list[float]:
        cells = self.row(row)
        return [self._parse_cell(cells[column], row, column, style) for column in columns]


@dataclass(eq=False)
class FrameTable(Table):
    """A data frame from R or from the caller. Row names that say anything become column 0."""

    frame: pd.DataFrame
    notes: ReaderNotes

    def __post_init__(self) -> None:
        self.header = [as_text(name) for name in self.frame.columns]

    @classmethod
    def of(cls, frame: pd.DataFrame, notes: ReaderNotes) -> Self:
        index = frame.index
        if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
            names = ["" if name is None else name for name in index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        return cls(frame, notes)

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def preview(self) -> list[Sequence[str]]:
        step = max(1, len(self) // max(20, _PREVIEW_CELLS // max(1, len(self.header))))
        columns = self.frame.iloc[::step].astype(object).to_numpy().T
        return [[as_text(value) for value in column] for column in columns]

    def row(self, row: int) -> list[str]:
        return [as_text(value) for value in self.frame.iloc[[row]].astype(object).to_numpy()[0]]

    def text(self, column: int) -> list[str]:
        return [as_text(value) for value in self.frame.iloc[:, column].tolist()]

    def take(self, rows: Sequence[int]) -> Self:
        return replace(self, frame=self.frame.iloc[list(rows)])

    def numbers(self, columns: Sequence[int]) -> FloatArray:
        values = np.empty((len(columns), len(self)))
        for position, column in enumerate(columns):
            series = self.frame.iloc[:, column]
            if series.dtype.kind in "iuf":
                values[position] = series.to_numpy(dtype=float, na_value=np.nan)
            else:
                cells = self.text(column)
                values[position] = self.parse(cells, column, self.style(cells))
        return values


def as_text(value: Any) -> str:
    """Spell a value as a file would: whole numbers without ``.0``, nothing for missing."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)
