"""Reading the worksheets of Excel and OpenDocument workbooks as tables."""

import datetime
import io
import re
import zipfile
from typing import Any

from ..errors import warn
from . import files
from .files import InputFile, ReaderNotes, Unreadable, decoding
from .layout import find_table
from .table import CELL, Table, as_text
from .writing import NOTE_SHEETS, TABLE_SHEET, escape_formula

#: A cell with content in a worksheet's XML. The groups are its column letters and row number.
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
#: The XML of a formula cell that was saved without its computed value. Cells marked t="str" are
#: excluded, because their formula was computed and gave the empty string.
_UNCALCULATED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_SPACE_FOR_CONTROLS = dict.fromkeys((0x00, 0x1E, 0x1F), " ")


def read_worksheets(source: InputFile, only: str | None) -> dict[str, Table | Unreadable]:
    """Return each sheet's table, or the reason why it has none. Skip empty and hidden sheets."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = source.read()
    with decoding("workbook"):
        has_uncalculated = _inspect_xml(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if TABLE_SHEET in visible:
        visible = [name for name in visible if name not in NOTE_SHEETS]
    tables: dict[str, Table | Unreadable] = {}
    for name in [only] if only in book.sheet_names else visible:
        with decoding("workbook"):
            cells, first_row = _cells(book, name)
        rows = [
            (n, CELL.join(map(_cell_text, row))) for n, row in enumerate(cells, start=first_row)
        ]
        if any(record.strip(CELL) for _, record in rows):
            notes = ReaderNotes(file=source.name, worksheet=name)
            try:
                tables[name] = find_table(rows, "", notes)
            except Unreadable as problem:
                tables[name] = Unreadable("on_worksheet", worksheet=name, cause=problem.message)
    if has_uncalculated:
        warn("uncalculated_formulas", file=source.name)
    return tables


def _cells(book: Any, name: str) -> tuple[list[list[Any]], int]:
    """Return a worksheet's cell values, and the row number at which they start.

    Text that is merged down a column, such as a group's name, is repeated in each of its rows.
    """
    from python_calamine import MergedCellsNotSupported

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged_ranges = sheet.merged_cell_ranges
    except MergedCellsNotSupported:  # The library cannot list the merged cells of an .ods file.
        sheet, merged_ranges = book.get_sheet_by_name(name, load_merged_cells=False), []
    cells, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for (first, start), (last, end) in merged_ranges:
        rows, column = cells[first - top : last - top + 1], start - left
        is_inside = first >= top and rows and 0 <= column < len(rows[0])
        # The top row is not copied down, or a header merged over two rows would repeat as data.
        if start == end and is_inside and first > top and isinstance(rows[0][column], str):
            for row in rows[1:]:
                row[column] = rows[0][column]
    return cells, top + 1


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        text = value.translate(_SPACE_FOR_CONTROLS)
        # `tidy()` later strips the apostrophe from text like '=x, as it is an escape in CSV files.
        # In a worksheet the apostrophe is real text, so another is added for `tidy()` to strip.
        return escape_formula(text) if text.startswith("'") else text
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return as_text(value)


def _inspect_xml(data: bytes) -> bool:
    """Refuse a sheet that is too large, and return whether any formula lacks its value.

    The size is checked first because calamine, the Excel library, allocates every cell up to the
    farthest one in use, and aborts the whole process if memory runs out.
    """
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        found = [_inspect_xml_part(book, name) for name in book.namelist() if name.endswith(".xml")]
    return any(found)


def _inspect_xml_part(book: zipfile.ZipFile, name: str) -> bool:
    n_rows = n_columns = 0
    text, has_uncalculated = b"", False
    with book.open(name) as stream:
        while chunk := stream.read(2**22):
            text = text[-200:] + chunk
            has_uncalculated |= _UNCALCULATED_FORMULA.search(text) is not None
            if places := _FILLED_CELL.findall(text):
                letters, numbers = map(set, zip(*places, strict=True))
                n_rows = max(n_rows, *map(int, numbers))
                n_columns = max(n_columns, *map(_column_number, letters))
            if n_rows * n_columns > files.WORKSHEET_CELLS:
                raise Unreadable("file_exceeds_limit.cells", limit=files.WORKSHEET_CELLS)
    return has_uncalculated


def _column_number(letters: bytes) -> int:
    """Convert a spreadsheet's column letters to a number: A is 1, and AA is 27."""
    return sum(26**place * (code - 64) for place, code in enumerate(reversed(letters.upper()[:9])))
