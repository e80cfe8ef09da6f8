"""Worksheets as tables."""

import datetime
import io
import re
import zipfile
from typing import Any

from . import limits
from .layout import find_table
from .problems import Notes, Unreadable, decoding
from .source import Source
from .table import CELL, Table, as_text
from .writing import shield

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_SPACE_FOR_CONTROLS = dict.fromkeys((0x00, 0x1E, 0x1F), " ")


def read_worksheets(source: Source, only: str | None) -> dict[str, Table | Unreadable]:
    """Return each sheet's table, or why it has none. Empty and hidden sheets are passed over."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = source.read()
    with decoding("workbook"):
        _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    tables: dict[str, Table | Unreadable] = {}
    for name in [only] if only in book.sheet_names else visible:
        with decoding("workbook"):
            sheet = book.get_sheet_by_name(name)
            cells, first_row = sheet.to_python(), (sheet.start or (0, 0))[0] + 1
        rows = [(n, CELL.join(map(_spell, row))) for n, row in enumerate(cells, start=first_row)]
        if any(record.strip(CELL) for _, record in rows):
            notes = Notes(file=source.name, worksheet=name)
            try:
                tables[name] = find_table(rows, "", notes)
            except Unreadable as problem:
                tables[name] = Unreadable(f"on the sheet {name!r}, {problem}")
    return tables


def _spell(value: Any) -> str:
    if isinstance(value, str):
        text = value.translate(_SPACE_FOR_CONTROLS)
        return shield(text) if text.startswith("'") else text  # Here an apostrophe is meant.
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return as_text(value)


def _check_extent(data: bytes) -> None:
    """Measure each sheet first: the library fills the whole rectangle, and aborts if it cannot."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        for name in book.namelist():
            if name.endswith(".xml") and _extent(book, name) > limits.WORKSHEET_CELLS:
                raise Unreadable(
                    f"a sheet spans more than {limits.WORKSHEET_CELLS:,} cells, the limit. Delete "
                    "stray cells far from the table, or save it as CSV."
                )


def _extent(book: zipfile.ZipFile, name: str) -> int:
    n_rows = n_columns = 0
    tail = b""
    with book.open(name) as stream:
        while (chunk := stream.read(2**22)) and n_rows * n_columns <= limits.WORKSHEET_CELLS:
            if places := _FILLED_CELL.findall(tail + chunk):
                letters, numbers = map(set, zip(*places, strict=True))
                n_rows = max(n_rows, *map(int, numbers))
                n_columns = max(n_columns, *map(_column_number, letters))
            tail = chunk[-200:]
    return n_rows * n_columns


def _column_number(letters: bytes) -> int:
    return sum(26**place * (code - 64) for place, code in enumerate(reversed(letters.upper()[:9])))
