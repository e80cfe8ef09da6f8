"""Writing tables (.csv, .tsv, .xlsx) and .h5ad files.

A failed write leaves any earlier file of that name as it was. Tables are written so that a
spreadsheet does not take a gene or sample name for a formula.
"""

import codecs
import gzip
import io
import math
import os
import re
import secrets
import shutil
import tempfile
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from numbers import Real
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import orjson
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from .._threads import slices
from ..errors import InputError

#: The name of a workbook's first sheet, which holds the table.
TABLE_SHEET = "awmeta"
#: The worksheets that explain a result table. They hold no data, so awmeta's readers skip them.
NOTE_SHEETS = ("Columns", "Studies", "Methods")

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
#: A spreadsheet runs a field of a text file as a formula if it starts with one of these signs.
#: Such text is escaped with a leading apostrophe. Text like '=x gets a second apostrophe, so that
#: removing one on reading always restores the original.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
#: Finds a cell that needs quotes or an apostrophe, among cells that each follow a null character.
_NEEDS_CARE = re.compile(r"""[,"\t\r\n]|\0['=+\-@]""")
_ROWS_AT_ONCE, _CELLS_AT_ONCE = 65_536, 200_000
_MOST_CACHED_BYTES = 2**25
#: A temporary file reuses at most this many characters of the output's name, as file systems limit
#: the length of names.
_KEPT_NAME_LENGTH = 60


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError("bad_output_path.no_folder", file=str(path), folder=str(target.parent))
    if target.is_dir():
        raise InputError("bad_output_path.is_folder", file=str(path))
    # The temporary file keeps the extension, because some writers choose the format from it.
    temporary = target.with_name(f".{secrets.token_hex(4)}.{target.name[-_KEPT_NAME_LENGTH:]}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_anndata(adata: AnnData, path: str | os.PathLike[str], mark: str = "") -> None:
    """Write an .h5ad file, with an attribute named `mark` if that is given."""
    if "_index" in (*adata.obs.columns, *adata.var.columns):
        raise InputError("reserved_column_name")
    with (
        replacing(path) as temporary,
        _DeferringFile(temporary, "w+") as content,
        h5py.File(content, "w") as file,
    ):
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        if mark:
            file.attrs[mark] = True
        for name in ("X", "obs", "var"):
            write_elem(file, name, getattr(adata, name))
        for name in ("layers", "obsm", "varm", "obsp", "varp", "uns"):
            # anndata 0.13 also lists X as a layer with the key None, which must not be written.
            entries = {key: value for key, value in getattr(adata, name).items() if key is not None}
            write_elem(file, name, entries)


class _UncachedFile(io.FileIO):
    """A file that goes to the disk as it grows, so that the system needs no memory to cache it."""

    n_cached = 0

    def write(self, data: Any) -> int:
        n_written = super().write(data)
        self.n_cached += n_written
        if self.n_cached > _MOST_CACHED_BYTES and hasattr(os, "posix_fadvise"):
            os.fsync(self.fileno())
            os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self.n_cached = 0
        return n_written


class _DeferringFile(_UncachedFile):
    """A file that raises an error of writing only when it is closed.

    The HDF5 library crashes the process if it fails to write, as on a full disk.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        return 0 if self.error else super().truncate(size)

    def close(self) -> None:
        super().close()
        if (error := self.error) is not None:
            self.error = None
            raise error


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
        raise InputError("bad_output_path.table_ending", file=str(path))
    labels = ["" if label is None else label for label in frame.index.names]
    # `reset_index` would copy every column.
    table = frame.copy(deep=False)
    for level, label in enumerate(labels):
        table.insert(level, label, frame.index.get_level_values(level), allow_duplicates=True)
    with replacing(path) as temporary:
        if separator is None:
            _write_workbook(table, notes or {}, temporary)
        else:
            _write_text(table, temporary, separator, compress=name.endswith(".gz"))


def escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `escape_formula` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _write_text(table: pd.DataFrame, path: Path, separator: str, *, compress: bool) -> None:
    """Write what pandas' `to_csv` would, which takes ten times as long over floats."""
    header = [_field(str(label), separator) for label in table.columns]
    texts = [
        table.columns,
        *(column for _, column in table.select_dtypes(exclude="number").items()),
    ]
    with (
        gzip.open(path, "wb") if compress else io.BufferedWriter(_UncachedFile(path, "w")) as stream
    ):
        # Excel garbles non-ASCII text unless the file starts with a byte-order mark. A compressed
        # file needs no mark, because Excel cannot open it anyway.
        if not compress and not all("".join(map(str, cells.tolist())).isascii() for cells in texts):
            stream.write(codecs.BOM_UTF8)
        stream.write(separator.encode().join(header) + b"\n")
        for rows in slices(len(table), _ROWS_AT_ONCE):
            stream.writelines(_lines(table.iloc[rows], separator))


def _lines(table: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """Yield the table's rows as text, several at a time."""
    # Each part is a column of text, or neighbouring columns of floats, which are spelled together.
    parts: list[Any] = []
    for are_floats, run in groupby((column for _, column in table.items()), _has_finite_floats):
        columns = list(run)
        if are_floats:
            parts.append([column.to_numpy() for column in columns])
        else:
            parts += [_fields(column, separator) for column in columns]
    for rows in slices(len(table), 1 + _CELLS_AT_ONCE // table.shape[1]):
        cells = [
            _spelled_floats([column[rows] for column in part], separator)
            if isinstance(part, list)
            else part[rows].tolist()
            for part in parts
        ]
        yield b"\n".join(map(separator.encode().join, zip(*cells, strict=True))) + b"\n"


def _has_finite_floats(column: pd.Series) -> bool:
    return column.dtype == np.float64 and not np.isinf(column.to_numpy()).any()


def _spelled_floats(columns: list[np.ndarray], separator: str) -> list[bytes]:
    """Return each row's floats as text, with the fewest digits that give them back exactly."""
    text = orjson.dumps(np.column_stack(columns), option=orjson.OPT_SERIALIZE_NUMPY)
    # Deleting the letters of "null" leaves the field of a missing value empty.
    text = text.translate(bytes.maketrans(b",", separator.encode()), b"nul")
    return text[2:-2].split(f"]{separator}[".encode())


def _fields(column: pd.Series, separator: str) -> np.ndarray:
    """Return the column's cells as they are written."""
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        # In a column of mixed types, 1 and True must not be taken for one value.
        codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), column.tolist()
    else:
        codes, distinct = pd.factorize(column)
        distinct = distinct.tolist()
    joined = "\0".join(["", *map(str, distinct)])
    if pd.api.types.is_numeric_dtype(column) or not (
        _NEEDS_CARE.search(joined) or joined.count("\0") > len(distinct)
    ):
        spelled = joined.encode().split(b"\0")[1:]
    else:
        spelled = [
            _field(str(cell), separator) if not isinstance(cell, Real) else str(cell).encode()
            for cell in distinct
        ]
    return np.array([*spelled, b""], dtype=object)[codes]


def _field(text: str, separator: str) -> bytes:
    text = escape_formula(text)
    if any(sign in text for sign in f'{separator}"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


# Excel workbooks.

#: The most rows and columns that Excel allows on a sheet, and the most characters in a cell.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CELL_LENGTH = 1_048_576, 16_384, 32_767
#: Excel's cell format "Text". In any other, Excel turns SEPT2 into a date when the cell is edited.
_TEXT_FORMAT = "@"
#: Text longer than this gets the format "General", since old Excel shows it as ### in "Text" cells.
_LONGEST_IN_TEXT_FORMAT = 255
#: Columns with these headings hold p-values or q-values, and are shown in scientific notation.
_PROBABILITY_HEADING = re.compile(r"(?!log10_)(.+_)?(pvalue|qvalue|padj)(_.*)?")
#: A column is shown to three decimals only if its median absolute value is at least this.
_SMALLEST_WITH_THREE_DECIMALS = 0.01
#: The maximum column width, in characters, on the main worksheet and on the explanatory ones.
_MAX_TABLE_WIDTH, _MAX_NOTE_WIDTH = 40, 100
#: Widths in characters: of a number, of the filter button in a heading, and of a column's margin.
_NUMBER_WIDTH, _FILTER_BUTTON_WIDTH, _MARGIN_WIDTH = 9, 3, 2
#: Excel measures column widths in digits of its default font, which are this many pixels wide.
_PIXELS_PER_CHARACTER = 7


def _write_workbook(table: pd.DataFrame, notes: Mapping[str, pd.DataFrame], path: Path) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    _check_fits_on_sheet(table)
    content = io.BytesIO()
    # With `constant_memory`, XlsxWriter keeps the finished rows in temporary files, which it leaves
    # behind after a failure. So it is given a folder for them that is always removed.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        book = Workbook(content, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        _add_sheet(book, TABLE_SHEET, table, is_note=False)
        for title, frame in notes.items():
            _add_sheet(book, title, frame, is_note=True)
        try:
            book.close()
        except FileCreateError as error:
            os_error = error.args[0]
            # The traceback keeps XlsxWriter's unclosed zip file alive. If that were
            # garbage-collected after the buffer `content` is closed, a second, confusing error
            # would be printed.
            traceback.clear_frames(os_error.__traceback__)
            raise os_error from None
    path.write_bytes(content.getbuffer())


def _check_fits_on_sheet(table: pd.DataFrame) -> None:
    """Refuse a table that is too large for Excel, which XlsxWriter would silently cut short."""
    n_rows, n_columns = table.shape
    if n_rows + 1 > _MAX_ROWS or n_columns > _MAX_COLUMNS:
        raise InputError("too_large_for_worksheet.table", n_rows=n_rows, n_columns=n_columns)
    for name, column in table.select_dtypes(exclude="number").items():
        if (length := _longest_text(column)) > _MAX_CELL_LENGTH:
            raise InputError("too_large_for_worksheet.cell", column=name, length=length)


def _add_sheet(book: Any, title: str, table: pd.DataFrame, *, is_note: bool) -> None:
    """Add a sheet with frozen headings. The main table gets filters, and notes get wrapped text."""
    sheet = book.add_worksheet(title)
    sheet.freeze_panes(1, 1)
    if not is_note:
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)

    alignment = {"valign": "top", "text_wrap": True} if is_note else {}
    heading_style = book.add_format({"num_format": _TEXT_FORMAT, "bold": True})
    text_style = book.add_format({"num_format": _TEXT_FORMAT, **alignment})
    general_style = book.add_format(alignment) if alignment else None
    number_styles = []
    for position, (name, column) in enumerate(table.items()):
        width = min(_width(str(name), column), _MAX_NOTE_WIDTH if is_note else _MAX_TABLE_WIDTH)
        sheet.set_column_pixels(position, position, width * _PIXELS_PER_CHARACTER)
        sheet.write_string(0, position, str(name), heading_style)
        if number_format := _number_format(str(name), column):
            number_styles.append(book.add_format({"num_format": number_format, **alignment}))
        else:
            number_styles.append(general_style)

    # The generic `sheet.write` is avoided, because it turns some text into formulas or links.
    for row, values in enumerate(table.astype(object).to_numpy(), start=1):
        for position, value in enumerate(values):
            if isinstance(value, bool):
                sheet.write_boolean(row, position, value, general_style)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(row, position, value, number_styles[position])
            elif pd.isna(value) is True:
                continue
            elif text := str(value):
                style = text_style if len(text) <= _LONGEST_IN_TEXT_FORMAT else general_style
                sheet.write_string(row, position, text, style)
            else:
                sheet.write_blank(row, position, None, text_style)


def _width(heading: str, column: pd.Series) -> int:
    content = _NUMBER_WIDTH if pd.api.types.is_numeric_dtype(column) else _longest_text(column)
    return max(content, len(heading) + _FILTER_BUTTON_WIDTH) + _MARGIN_WIDTH


def _longest_text(column: pd.Series) -> int:
    """Return the length of a column's longest cell in UTF-16 units, which is how Excel counts."""
    return max((len(str(cell).encode("utf-16-le")) // 2 for cell in column.tolist()), default=0)


def _number_format(heading: str, column: pd.Series) -> str | None:
    """Return Excel's display format for a column, or None for "General". No value is rounded."""
    if not pd.api.types.is_float_dtype(column):
        return None
    if _PROBABILITY_HEADING.fullmatch(heading):
        return "0.00E+00"
    sizes = np.abs(column.dropna().to_numpy(dtype=float))
    is_whole = (sizes == sizes.round()).all()
    return None if is_whole or np.median(sizes) < _SMALLEST_WITH_THREE_DECIMALS else "0.000"
