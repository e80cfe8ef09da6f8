"""Tables that programs write, and that pandas can load whole: Parquet, and millions of variants."""

import io
from itertools import islice
from typing import Any

import pandas as pd

from ..._memory import reuse_freed_memory
from ..._threads import map_threads
from ..files import (
    UNPACKED_BYTES,
    OpenedFile,
    Unreadable,
    check_size,
    decoding,
    unpacked_allowance,
)
from ..layout import find_separator, read_table, split
from ..results.variant_headings import TEXT_COLUMNS, is_of_variants, variant_columns
from ..table import FrameTable, Table, as_text, parsing_threads

#: A smaller file of variants is read like any other text, which allows for far more forms.
_LARGE_BYTES = 2_000_000
_FIRST_BYTES = 20_000
#: A file is parsed in blocks of whole lines, which threads share.
_BLOCK_BYTES, _BLOCKS_AT_ONCE = 2**21, 16
_MISSING = ["", "NA", "na", "NaN", "nan", "-nan", ".", "#NA", "N/A"]
#: What a number takes in memory.
_CELL_BYTES = 8


def read_parquet(file: OpenedFile) -> Table:
    try:
        from pyarrow import parquet
    except ImportError:
        raise Unreadable("needs_pyarrow.file") from None
    with decoding("Parquet file"), file.source.open() as stream:
        stored = parquet.ParquetFile(stream)
        groups = map(stored.metadata.row_group, range(stored.num_row_groups))
        n_bytes = _CELL_BYTES * stored.metadata.num_rows * stored.metadata.num_columns
        n_bytes = max(n_bytes, sum(group.total_byte_size for group in groups))
        check_size(n_bytes, min(UNPACKED_BYTES, unpacked_allowance(file.source.size)))
        return FrameTable.of(stored.read().to_pandas(), file.notes)


def _first_lines(file: OpenedFile) -> list[str]:
    return file.source.read(_FIRST_BYTES).decode("utf-8-sig", "replace").splitlines()[:-1]


def _header(lines: list[str]) -> tuple[list[str], str]:
    separator = find_separator(lines)
    return split(lines[0].removeprefix("#"), separator), separator


def has_many_variants(file: OpenedFile) -> bool:
    if (
        file.kind != "text"
        or file.source.size < _LARGE_BYTES
        or len(lines := _first_lines(file)) < 2
    ):
        return False
    header, separator = _header(lines)
    first_row = split(lines[1], separator)
    return len(first_row) == len(header) and is_of_variants(header, [[cell] for cell in first_row])


def read_variants(file: OpenedFile) -> Table:
    """Load the table at once. If anything in it is unusual, the reader of all text takes over."""
    header, separator = _header(_first_lines(file))
    roles = variant_columns(header)
    # Columns that have no role, such as the sample size, keep the type that pandas finds.
    types: dict[int, Any] = {
        column: object if role == "variant" else "category" if role in TEXT_COLUMNS else float
        for role, column in roles.items()
    }
    # An id of "." stays text, because a column of text alone is far quicker to handle.
    missing = {k: [""] if k == roles.get("variant") else _MISSING for k in range(len(header))}

    def parse(block: bytes) -> pd.DataFrame:
        part = pd.read_csv(
            io.BytesIO(block),
            sep=r"\s+" if separator == " " else separator,
            names=range(len(header)),
            dtype=types,
            na_values=missing,
            keep_default_na=False,
            encoding_errors="replace",
            low_memory=False,
        )
        if not isinstance(part.index, pd.RangeIndex):
            raise ValueError("pandas took the first of a row's too many cells for its name")
        # Spreadsheets save empty rows as bare separators.
        return part.dropna(how="all") if part[len(header) - 1].hasnans else part

    reuse_freed_memory()
    parts: list[pd.DataFrame] = []
    try:
        with file.source.open() as stream:
            stream.readline()
            blocks = iter(lambda: stream.read(_BLOCK_BYTES) + stream.readline(), b"")
            while some := list(islice(blocks, _BLOCKS_AT_ONCE)):
                parts += filter(len, map_threads(parse, some, parsing_threads()))
    except ValueError:
        return read_table(file.lines, file.notes)
    if parts:
        frame = pd.DataFrame(
            {k: _joined([part[k] for part in parts]) for k in parts[0]}, copy=False
        )
        # A file that ends within a row leaves the last cell empty.
        if frame.iloc[-1:, -1].hasnans <= frame.iloc[:-1, -1].hasnans:
            frame.columns = pd.Index(header)
            return FrameTable(frame, file.notes)
    return read_table(file.lines, file.notes)


def _joined(parts: list[pd.Series]) -> Any:
    if not isinstance(parts[0].dtype, pd.CategoricalDtype):
        return pd.concat(parts, ignore_index=True)
    # Where a part has only numbers, such as chromosomes 1 to 22, newer pandas makes them integers.
    alike = [
        pd.Categorical.from_codes(
            part.cat.codes, pd.Index([*map(_category_text, part.cat.categories)], dtype=object)
        )
        for part in parts
    ]
    return pd.api.types.union_categoricals(alike, sort_categories=True)


def _category_text(category: Any) -> str:
    # `as_text` would strip spaces, and so could make two categories one.
    return category if isinstance(category, str) else as_text(category)
