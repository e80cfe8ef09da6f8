"""Raw tables, before their genes and samples are identified, and the parsing of their numbers.

A table comes from text, a worksheet or a data frame. Its numbers may be written with decimal
commas, with marks between the thousands, or with various words for a missing value.
"""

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
from .writing import unescape_formula

#: The words for a missing label, in lower case. "None" and "-" are not among them, because they can
#: be levels of a treatment.
NO_LABEL = frozenset({"", "na", "n/a", "nan", "#n/a", "<na>", "null"})
#: The words for a missing number, in lower case.
NO_NUMBER = NO_LABEL | {
    *("none", "-", "--", "---", ".", "?", "\u2013", "\u2014", "-nan", "n.a.", "nd", "n.d."),
    *("missing", "#num!", "#div/0!", "#value!", "#nv"),
}
#: The spaces and apostrophes that may separate thousands, as in 1'234.
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_ANY_STYLE = re.compile(
    rf"(?ai)[-+\u2212]?((\d++({_SPACES}\d{{3}})*+([.,]\d*+)*+|[.,]\d++)(e[-+\u2212]?\d+)?|inf(inity)?)"
)
#: Characters ignored when deciding whether a column is numeric. A column of "(1.5)" or "2%" thus
#: counts as numeric and fails to parse with an error, instead of silently being dropped as text.
_DECORATION = "()<>~%*- "
_PLAIN = re.compile(r"(?a)-?\d++\.?\d*+(e[-+]?\d+)?")
#: The middle of a number that is written as "1 x 10-2".
_TIMES_TEN = re.compile(r"\s*[x\u00d7*]\s*10\^?(?=-\d)")
#: "1,234" can mean 1.234 or 1234. It is read as 1234 if at least this many cells have that form and
#: other cells are whole numbers below 1,000, as expected of read counts.
_ENOUGH_GROUPS = 20


def looks_numeric(cell: str) -> bool:
    return _ANY_STYLE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in NO_NUMBER


def mostly_numeric(cells: Iterable[str]) -> bool:
    """Return whether over half of the non-missing cells are numbers. The rest may be typos."""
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
        """Return the cell's number, or NaN if it is missing. Raise ValueError for other text."""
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
    """Work out from the cells whether points and commas mark decimals or thousands."""
    cells = [cell for cell in cells if looks_numeric(cell)]
    points, commas = ([cell for cell in cells if mark in cell] for mark in ".,")
    for decimal, other, marked, rest in ((".", ",", points, commas), (",", ".", commas, points)):
        if any(_must_be_decimal(cell, decimal, other) for cell in marked):
            return _with_decimal(decimal, other, marked, rest)
    for mark, marked in ((",", commas), (".", points)):
        if any(cell.count(mark) > 1 and is_grouped(cell, mark) for cell in marked):
            return NumberStyle("." if mark == "," else ",", mark)
    return _ambiguous_style(cells, points, commas, separator)


def shows_decimal_mark(cell: str) -> bool:
    return _must_be_decimal(cell, ".", ",") or _must_be_decimal(cell, ",", ".")


def _must_be_decimal(cell: str, mark: str, other: str) -> bool:
    is_last_mark = cell.count(mark) == 1 and cell.rfind(other) < cell.find(mark)
    return is_last_mark and not is_grouped(cell, mark)


def is_grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+\u2212]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) is not None


def _with_decimal(decimal: str, other: str, marked: list[str], rest: list[str]) -> NumberStyle:
    """Return the number style, given that a cell such as 1.5 uses `decimal` as its decimal mark.

    `marked` are the cells that contain `decimal`, and `rest` those that contain the `other` mark.
    If all of `rest` are grouped like 1,234, `other` separates thousands. If not, the commoner mark
    is taken as the decimal mark, and cells with the rarer one will fail to parse.
    """
    wholes = [cell.partition(decimal)[0] for cell in rest]
    if rest and all(is_grouped(whole, other) for whole in wholes):
        return NumberStyle(decimal, other)
    return NumberStyle(other if len(rest) > len(marked) else decimal)


def _ambiguous_style(
    cells: list[str], points: list[str], commas: list[str], separator: str
) -> NumberStyle:
    """Decide whether values like 1,234 or 1.234 are decimals or thousands. Refuse if unclear."""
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
    raise Unreadable("ambiguous_decimal_mark", example=marked[0], mark=mark)


# Tables from text, worksheets and data frames.

#: A parsed row is stored as one string, with this control character between its cells. It cannot
#: occur inside a cell, because `read_lines` refuses text that contains it.
CELL = "\x1f"
_ROW = "\x1e"
#: A row may omit its trailing empty cells, as people do when typing, only in tables of up to this
#: many columns. Wider tables come from programs, and padding their rows could take very long.
_WIDEST_RAGGED = 2000
_INVISIBLE = {0x00A0: " ", 0x200B: None, 0xFEFF: None}
#: About this many cells of a table are examined to decide what its columns hold.
_PREVIEW_CELLS = 5_000
#: Numbers are parsed in blocks of about this many cells.
_BLOCK_CELLS = 1_000_000
#: Tables with more cells than this are parsed on several threads, as pandas releases the GIL.
_LARGE_CELLS, _MOST_THREADS = 5_000_000, 4
#: pandas parses at least this many rows in one call. Each call has a fixed cost per column, so
#: parsing a wide table a few rows at a time would be slow.
_FAST_ROWS = 100
_FAST_MISSING = sorted({*NO_NUMBER, *map(str.upper, NO_NUMBER), "NaN"})


def parsing_threads() -> int:
    return min(_MOST_THREADS, thread_count(None))


def tidy(cell: str) -> str:
    """Trim a cell, and remove the ``="..."`` or leading apostrophe that marks it as text."""
    if cell.isascii() and cell[:1].isalnum():  # This is the fast path, which nearly all cells take.
        return cell.rstrip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return unescape_formula(cell)


class Table(ABC):
    """A header and rows. Cells stay text until a reader asks for a column as numbers."""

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
        """Return these columns as a columns x rows array. Refuse a cell that is not a number."""

    @abstractmethod
    def take(self, rows: Sequence[int]) -> Self: ...

    def names(self, column: int) -> np.ndarray:
        """Return `text` as a new array, which is faster for the millions of rows of some frames."""
        return np.array(self.text(column), dtype=object)

    def categories(self, column: int) -> pd.Categorical:
        """Return a column of text with few distinct values. Missing ones are NaN."""
        cells = pd.Categorical(self.names(column))
        return cells.remove_categories(cells.categories.intersection(["", ".", "NA"]))

    def place(self, row: int) -> str:
        """Return where a row is in the file, in words for a message."""
        return f"row {row + 1:,}"

    def style(self, cells: list[str]) -> NumberStyle:
        return detect_style(cells, "")

    def check_complete(self, column: int) -> None:  # noqa: B027
        """Refuse a row that ends before this column. Only tables from text can have such rows."""

    def check_has_rows(self) -> None:
        if not self.header or not len(self):
            raise Unreadable("truncated_file.no_rows")

    def check_last_row(self) -> None:
        """Refuse a table in which only the last row lacks cells: the file is probably truncated.

        If earlier rows lack cells too, the file's author has just left out trailing empty cells.
        """
        try:
            self.take(range(len(self) - 1)).check_complete(len(self.header) - 1)
        except Unreadable:
            return
        self.check_complete(len(self.header) - 1)

    @cached_property
    def preview(self) -> list[Sequence[str]]:
        """Each column's cells from evenly spaced rows, or from all rows of a small table."""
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
                "text_among_numbers",
                place=self.place(row),
                column=self.header[column],
                cell=cell[:60],
                style=str(style),
            ) from None


@dataclass(eq=False)
class TextTable(Table):
    """A table read from text. To save memory, each row is one string of cells joined by `CELL`."""

    header: list[str]
    records: list[str]
    lines: list[int]
    separator: str
    notes: ReaderNotes
    #: The number of fields in the shortest row, once `check_widths` has counted them.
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

    def with_header(self, header: list[str]) -> Self:
        """Give headings to a table that has none, and whose first row was taken for them."""
        records, lines = [CELL.join(self.header), *self.records], [1, *self.lines]
        return replace(self, header=header, records=records, lines=lines)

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
                    "ragged_rows.long", place=self.place(row), n_fields=n_fields, n_columns=width
                )
        if width > _WIDEST_RAGGED:
            self.check_complete(width - 1)

    def check_complete(self, column: int) -> None:
        if column < self.shortest_row:
            return
        for row, record in enumerate(self.records):
            if record.count(CELL) < column:
                raise Unreadable(
                    "ragged_rows.short" if row < len(self) - 1 else "truncated_file.in_row",
                    place=self.place(row),
                    n_fields=record.count(CELL) + 1,
                    n_columns=len(self.header),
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

        n_threads = parsing_threads() if values.size > _LARGE_CELLS else 1
        map_threads(fill, range(0, len(self), step), n_threads)
        return values

    def _style_of(self, columns: Sequence[int]) -> NumberStyle:
        """Detect the decimal and thousands marks from evenly spaced rows (`preview`).

        Rows with a point or comma are added, since the preview could miss a rare value like 1,234.
        """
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
        """Parse a block of rows with pandas, or return None unless it holds only plain numbers.

        `gaps` allows missing values, which makes pandas slower.
        """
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
    """A table from a DataFrame. A non-default index becomes the first column in `FrameTable.of`."""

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

    def check_last_row(self) -> None:
        """A frame's rows are all whole."""

    def names(self, column: int) -> np.ndarray:
        cells = self.frame.iloc[:, column].to_numpy(dtype=object)
        try:
            return np.fromiter(map(str.strip, cells), object, len(cells))
        except TypeError:  # Some cells are numbers, or are missing.
            return super().names(column)

    def categories(self, column: int) -> pd.Categorical:
        cells = self.frame.iloc[:, column].array
        if not isinstance(cells, pd.Categorical):
            return super().categories(column)
        return pd.Categorical(cells.map(as_text, na_action="ignore"))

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
    """Return a value as text: whole numbers without ``.0``, and missing values as ""."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)
