"""Finding the table among the rows of a file or worksheet: titles, header, margins, footnotes."""

import re
from collections import Counter
from itertools import zip_longest

from .headings import SAMPLE_ID, UNNAMED, names_genes, plain
from .numbers import is_missing, looks_numeric, mostly_numeric
from .problems import Notes, Unreadable
from .table import CELL, TextTable, tidy

Row = tuple[int, str]

_BLANK = CELL + " \t\u00a0"
_TOTAL = re.compile(r"(?i)(grand )?totals?( counts?| reads)?:?|sum")
_TOP_ROWS = 80
_TOP_CELLS = 200_000
_COMPARED_COLUMNS = 40


def find_table(rows: list[Row], separator: str, notes: Notes) -> TextTable:
    """Make a table of numbered rows. The separator is empty for a worksheet."""
    rows = [row for row in rows if row[1].strip(_BLANK)]
    if not rows:
        raise Unreadable("it holds no table. Check that it is the right file.")
    n_comments = next((i for i, row in enumerate(rows) if not _is_comment(row[1])), 0)
    n_top = max(6, min(_TOP_ROWS, _TOP_CELLS // (rows[n_comments][1].count(CELL) + 1)))
    rows = rows[max(0, n_comments - 1) :]
    top = [_cells(record) for _, record in rows[:n_top]]
    start = _find_header(top)
    header, body = top[start], rows[start + 1 :]
    header[0] = header[0].removeprefix("#").strip()
    if start or n_comments > 1:
        notes.add("layout", f"the header is on line {rows[start][0]:,}")

    body = _without_asides(body, rows[start][1], len(header), notes)
    header = _align_header(header, [_cells(record) for _, record in body[:n_top]], notes)
    header, body = _without_margin(header, body)
    table = TextTable(header, [r[1] for r in body], [r[0] for r in body], separator, notes)
    table.check_widths()
    return table


def _cells(record: str) -> list[str]:
    return [tidy(cell) for cell in record.split(CELL)]


def _is_comment(record: str) -> bool:
    return record.lstrip().startswith("#")


def _n_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _extent(cells: list[str]) -> int:
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _usual(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)


def _find_header(top: list[list[str]]) -> int:
    """Return the first row that has a name for nearly every column."""
    filled = [_n_filled(cells) for cells in top]
    width = _usual([count for count in filled if count > 1]) or 1
    for row, cells in enumerate(top[:-1]):
        if filled[row] < min(width - 1, 0.8 * width):
            continue
        below_is_header = filled[row + 1] >= width - 1 and _stands_out(top[row + 1], top[row + 2 :])
        if cells[0].startswith("#"):
            if below_is_header or _extent(cells) != _extent(top[row + 1]) or filled[row] < 2:
                continue
        elif filled[row] < width and _is_title(cells, top[row + 1], below_is_header):
            continue
        return row
    return 0


def _is_title(cells: list[str], below: list[str], below_is_header: bool) -> bool:
    """Tell a title from a header that lacks a name for the row names."""
    if _n_filled(below) <= _n_filled(cells):
        return _n_filled(cells) == 1
    if _n_filled(cells) <= 2 and _extent(cells) < _extent(below):
        return below_is_header
    corner = next(cell for cell in below if cell)
    return below_is_header and (names_genes(corner) or corner in SAMPLE_ID)


def _stands_out(row: list[str], below: list[list[str]]) -> bool:
    """Say whether a row differs from those below it as a header would."""
    if row[0] and (names_genes(row[0]) or row[0] in SAMPLE_ID):
        return True
    columns = zip_longest(*(cells[:_COMPARED_COLUMNS] for cells in below), fillvalue="")
    numeric, repeating = [], []
    for cell, column in zip(row, columns, strict=False):
        if mostly_numeric(column):
            numeric.append(not looks_numeric(cell) and not is_missing(cell))
        elif any(column) and len(set(column)) < len(column):
            repeating.append(cell not in column)
    return 2 * sum(numeric) >= len(numeric) if numeric else any(repeating)


def _without_asides(body: list[Row], header: str, width: int, notes: Notes) -> list[Row]:
    """Leave out comments, subheadings, repeats of the header, footnotes and a row of totals."""

    def is_aside(record: str) -> bool:
        text = record.strip(_BLANK)
        if record.startswith(("# ", "```")) or record == header:
            return True
        if CELL not in text and width > 1:
            return record.startswith("#") or (_is_sentence(text) and width > 2)
        return record.startswith(CELL) and not text.strip(_BLANK + "-")

    def is_footer(record: str) -> bool:
        is_short = record.strip(_BLANK).count(CELL) < max(1, width - 2)
        is_total = _TOTAL.fullmatch(record.lstrip(_BLANK).partition(CELL)[0].strip())
        return bool(is_total) or (width > 1 and is_short and _is_sentence(record.strip(_BLANK)))

    kept = [row for row in body if not is_aside(row[1])]
    while len(kept) > 1 and is_footer(kept[-1][1]):
        kept.pop()
    if len(kept) < len(body):
        numbers = sorted({row[0] for row in body} - {row[0] for row in kept})
        shown = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
        notes.add("layout", f"notes, totals or repeated headers were skipped (line {shown})")
    return kept


def _is_sentence(text: str) -> bool:
    cells = text.split(CELL)
    return " " in cells[0] and not any(looks_numeric(cell) for cell in cells)


def _align_header(header: list[str], top: list[list[str]], notes: Notes) -> list[str]:
    """Put the names above their columns where the header is one field short, as R writes it."""
    named = header[: _extent(header)]
    extents = [_extent(cells) for cells in top]
    if max(extents, default=0) != len(named) + 1 or not named[0]:
        return header if _usual(extents) > len(named) else named
    if _usual([len(cells) for cells in top]) <= len(named):
        return named
    # A spreadsheet pads R's short header at the wrong end.
    padded = len(header) > len(named)
    has_corner = names_genes(named[0]) or named[0] in SAMPLE_ID
    if padded and (has_corner or 2 * extents.count(len(named) + 1) < len(extents)):
        return [*named, ""]
    if has_corner and "entrez" not in plain(named[0]) and named[0] not in UNNAMED:
        first, second = ([cells[i] for cells in top if len(cells) > 1] for i in (0, 1))
        if not mostly_numeric(first) and mostly_numeric(second):
            raise Unreadable(
                f"the header has {len(named):,} names for {len(named) + 1:,} columns, and "
                f"{named[0]!r} seems to belong to the first. Add the name that is missing."
            )
    notes.add("layout", "the header is one field short, so the first column holds row names")
    return ["", *named]


def _without_margin(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop empty columns on the left."""
    margin = len(header) - 1
    for record in (CELL.join(header), *(record for _, record in body)):
        margin = min(margin, len(record) - len(record.lstrip(CELL)))
        if margin <= 0:
            return header, body
    return header[margin:], [(number, record[margin:]) for number, record in body]
