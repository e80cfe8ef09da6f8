"""Writing files so that a failure loses nothing and text stays text."""

import gzip
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from ..errors import InputError

# Workbooks that are ready to read, in which text stays text.

TABLE_SHEET = "awmeta"
#: These explain the table, so our readers pass over them.
NOTE_SHEETS = ("Columns", "Studies", "Methods")

# XML cannot hold control characters; workbooks spell them _x0001_ (ECMA-376, ST_Xstring).
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
#: Excel's limits.
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
#: In characters: of a column of the table, and of one whose text wraps.
_WIDEST, _WIDEST_NOTE = 40, 100
_PROBABILITY = re.compile(r"(?!log10_)(.+_)?(pvalue|qvalue|padj)(_.*)?")


def write_workbook(table: pd.DataFrame, notes: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"A table of {len(table):,} rows and {table.shape[1]:,} columns does not fit on a "
            "worksheet. Write it as .csv."
        )
    for name, column in table.select_dtypes(exclude="number").items():
        if _longest(column) > _CELL_LENGTH:
            raise InputError(
                f"The column {name!r} has a text of {_longest(column):,} characters, more than a "
                "cell of a worksheet holds. Write the table as .csv."
            )
    book = Workbook(write_only=True)
    _fill(book.create_sheet(TABLE_SHEET), table, is_note=False)
    for title, frame in notes.items():
        _fill(book.create_sheet(title), frame, is_note=True)
    book.save(path)


def _longest(column: pd.Series) -> int:
    return max(map(len, map(str, column.tolist())), default=0)


def _fill(sheet: Any, table: pd.DataFrame, *, is_note: bool) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    look = {"alignment": Alignment(vertical="top", wrap_text=True)} if is_note else {}
    writers = []
    for place, (name, column) in enumerate(table.items(), start=1):
        content = 9 if pd.api.types.is_numeric_dtype(column) else _longest(column)
        # The button of the filter covers three characters of a heading.
        width = min(max(content, len(str(name)) + 3) + 2, _WIDEST_NOTE if is_note else _WIDEST)
        sheet.column_dimensions[get_column_letter(place)].width = width
        writers.append(_cell_writer(sheet, _number_format(str(name), column), **look))
    sheet.freeze_panes = "B2"
    if not is_note:
        sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    sheet.append([_cell_writer(sheet, None, font=Font(bold=True))(str(n)) for n in table.columns])
    for row in table.astype(object).to_numpy():
        sheet.append([write(value) for write, value in zip(writers, row, strict=True)])


def _number_format(name: str, column: pd.Series) -> str | None:
    """Only how a number is shown: its cell keeps every digit."""
    if not pd.api.types.is_float_dtype(column):
        return None
    if _PROBABILITY.fullmatch(name):
        return "0.00E+00"
    sizes = np.abs(column.dropna().to_numpy(dtype=float))
    is_whole = (sizes == sizes.round()).all()
    return None if is_whole or np.median(sizes) < 0.01 else "0.000"


def _cell_writer(sheet: Any, number_format: str | None, **look: Any) -> Callable[[Any], Any]:
    """A row is written as it is appended, so a column can use its styled cells again."""
    from openpyxl.cell import WriteOnlyCell

    text, number = WriteOnlyCell(sheet), WriteOnlyCell(sheet)
    # Under any other format, Excel turns SEPT2 into a date as soon as the cell is edited. Under
    # this one, its old versions show a text of over 255 characters as ###.
    text.number_format, number.number_format = "@", number_format or "General"
    long_text = WriteOnlyCell(sheet)
    for name, style in look.items():
        for cell in (text, number, long_text):
            setattr(cell, name, style)

    def write(value: Any) -> Any:
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            if not number.has_style:
                return value
            number.value = value
            return number
        if pd.isna(value) is True:
            return None
        spelled = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        cell = text if len(spelled) <= 255 else long_text
        cell.value, cell.data_type = spelled, "s"
        return cell

    return write


# A spreadsheet runs a field that starts like a formula, unless an apostrophe comes first.
# Apostrophes already there get one more, so that reading can always take one off.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file inside it.")
    # The name keeps its ending, by which some writers choose the format.
    temporary = target.with_name(f".{secrets.token_hex(4)}.{target.name[-60:]}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    notes: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write .csv, .tsv (either with .gz) or .xlsx, with the index as the first column.

    A workbook gets a further sheet for each of the `notes`.
    """
    name = Path(path).name.lower()
    separator = _SEPARATORS.get(Path(name.removesuffix(".gz")).suffix)
    if separator is None and not name.endswith(".xlsx"):
        raise InputError(
            f"Cannot write {path}: end the name in .csv, .tsv (either with .gz) or .xlsx."
        )
    labels = ["" if label is None else label for label in frame.index.names]
    table = frame.reset_index(names=labels, allow_duplicates=True)
    with replacing(path) as temporary:
        if separator is None:
            write_workbook(table, notes or {}, temporary)
        else:
            _write_text(table, temporary, separator, compress=name.endswith(".gz"))


def shield(cell: Any) -> Any:
    """Mark text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unshield(text: str) -> str:
    """Undo `shield`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _write_text(table: pd.DataFrame, path: Path, separator: str, *, compress: bool) -> None:
    header = [shield(str(label)) for label in table.columns]
    is_ascii = "".join(header).isascii()
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = table.iloc[:, position].astype(object).map(shield)
            table.isetitem(position, cells)
            is_ascii = is_ascii and "".join(map(str, cells.tolist())).isascii()
    # Without a byte-order mark, Excel reads UTF-8 in the local code page. It opens no .gz.
    encoding = "utf-8" if is_ascii or compress else "utf-8-sig"
    opener: Any = gzip.open if compress else open
    with opener(path, "wt", encoding=encoding, newline="") as stream:
        table.to_csv(stream, sep=separator, header=header, index=False, lineterminator="\n")


# Writing .h5ad files so that a full disk is an ordinary error.

_MAPPINGS = ("layers", "obsm", "varm", "obsp", "varp", "uns")


def write_anndata(adata: AnnData, path: str | os.PathLike[str]) -> None:
    """Build the file in memory: HDF5 crashes the process after a write of its own has failed."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in ("X", "obs", "var"):
            write_elem(file, name, getattr(adata, name))
        for name in _MAPPINGS:
            # anndata 0.13 lists X among the layers, under None.
            entries = {key: one for key, one in getattr(adata, name).items() if key is not None}
            write_elem(file, name, entries)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())
