"""Finding the table in a file: its separator, quotes, titles, header, margins and footnotes.

A "record" is one row of a table as a single string, with its cells joined by `CELL`.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import zip_longest

from . import files
from .files import ReaderNotes, Unreadable
from .headings import SAMPLE_ID, SAMPLE_METADATA, names_genes, plain
from .table import CELL, TextTable, is_missing, looks_numeric, mostly_numeric, tidy

#: A table row: its line number in the file, and its cells joined into one string by `CELL`.
Row = tuple[int, str]

_BLANK = CELL + " \t\u00a0"
_TOTAL = re.compile(r"(?i)(grand )?totals?( counts?| reads)?:?|sum")
#: Matches text that reads like a sentence, but not a name with a space such as "patient 1".
_PROSE = re.compile(r": | \S*[^\W\d]{4}|( \S+){3}")
#: Words that suggest the heading of a column of gene names, in the table's top left corner.
_LIKE_CORNER = re.compile(r"(?i)gen|id$|name|probe|ref|symbol")
#: The header is searched for among this many rows, or fewer if they exceed `_TOP_CELLS` cells.
_TOP_ROWS = 80
_TOP_CELLS = 200_000
#: How many columns are compared to decide whether a row looks like a header.
_COMPARED_COLUMNS = 40


def find_table(rows: list[Row], separator: str, notes: ReaderNotes) -> TextTable:
    """Find the header and the data among numbered rows. `separator` is empty for a worksheet."""
    rows = [row for row in rows if row[1].strip(_BLANK)]
    if not rows:
        raise Unreadable("no_table_in_file")
    n_comments = next((i for i, row in enumerate(rows) if not _is_comment(row[1])), 0)
    n_top = max(6, min(_TOP_ROWS, _TOP_CELLS // (rows[n_comments][1].count(CELL) + 1)))
    rows = rows[max(0, n_comments - 1) :]
    top = [_cells(record) for _, record in rows[:n_top]]
    start = _find_header(top)
    header, body = top[start], rows[start + 1 :]
    header[0] = header[0].removeprefix("#").strip()
    if start or n_comments > 1:
        notes.add("layout", f"the header is on line {rows[start][0]:,}")

    body = _only_data_rows(body, rows[start][1], len(header), notes)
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
    """Return the number of cells up to and including the last one that is not empty."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _most_common(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)


def _find_header(top: list[list[str]]) -> int:
    """Return the index of the header: the first nearly full row that is not a title or comment."""
    filled = [_n_filled(cells) for cells in top]
    tally = Counter(count for count in filled if count > 1)
    width = max(tally, key=lambda count: (tally[count] > 1, tally[count] * count), default=1)
    for row, cells in enumerate(top[:-1]):
        if filled[row] < min(width - 1, 0.8 * width):
            continue
        below = top[row + 1]
        below_is_header = filled[row + 1] >= width - 1 and _looks_like_header(below, top[row + 2 :])
        if cells[0].startswith("#"):
            if below_is_header or _extent(cells) != _extent(below) or filled[row] < 2:
                continue
        elif _is_title(cells, below, below_is_header, width):
            continue
        return row
    return 0


def _is_corner(cell: str) -> bool:
    """Return whether a cell is a usual first heading, such as "gene" or "sample"."""
    return names_genes(cell) or cell in SAMPLE_ID


def _is_title(cells: list[str], below: list[str], below_is_header: bool, width: int) -> bool:
    """Return whether a row is a title above the table rather than its header.

    The two are easily confused. A header from R's `write.table` lacks one cell, so it can pass
    for a title, and a row of group labels under it can then pass for the header.
    """
    filled = _n_filled(cells)
    if filled == 1 and _n_filled(below) == 1:
        return width > 1
    if not below_is_header:
        return False
    if filled < width and _is_corner(next(filter(None, below), "")):
        return True
    if filled <= 2 and _extent(cells) < _extent(below):
        return not any(cell in SAMPLE_METADATA for cell in cells)
    is_labels = len(set(cells)) < filled
    is_header = is_labels or not cells[0] or _is_corner(cells[0])
    return not is_header and (_is_corner(below[0]) or (not below[0] and len(set(below)) >= width))


def _looks_like_header(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row looks like a header, as when it has text above columns of numbers."""
    if _is_corner(row[0]):
        return True
    columns = zip_longest(*(cells[:_COMPARED_COLUMNS] for cells in below), fillvalue="")
    numeric, repeating = [], []
    for cell, column in zip(row, columns, strict=False):
        if mostly_numeric(column):
            numeric.append(not looks_numeric(cell) and not is_missing(cell))
        elif any(column) and len(set(column)) < len(column):
            repeating.append(cell not in column)
    return 2 * sum(numeric) >= len(numeric) if numeric else bool(repeating) and all(repeating)


def _only_data_rows(body: list[Row], header: str, width: int, notes: ReaderNotes) -> list[Row]:
    """Drop comments, subheadings, repeats of the header, footnotes and a last row of totals."""

    def is_remark(record: str) -> bool:
        text = record.strip(_BLANK)
        if record.startswith(("# ", "```")) or record == header:
            return True
        if CELL not in text and width > 1:
            # pandas may write the index's name, such as "gene", on its own row below the header.
            is_index_name = record is body[0][1] and names_genes(text)
            return record.startswith("#") or is_index_name or (_is_sentence(text) and width > 2)
        return record.startswith(CELL) and not text.strip(_BLANK + "-")

    def is_footer(record: str) -> bool:
        text = record.strip(_BLANK)
        is_short = CELL not in text or record.count(CELL) < width - 2
        is_total = _TOTAL.fullmatch(text.partition(CELL)[0].strip())
        return bool(is_total) or (width > 1 and is_short and _is_sentence(text))

    kept = [row for row in body if not is_remark(row[1])]
    while len(kept) > 1 and is_footer(kept[-1][1]):
        kept.pop()
    if len(kept) < len(body):
        numbers = sorted({row[0] for row in body} - {row[0] for row in kept})
        shown = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
        notes.add("layout", f"notes, totals or repeated headers were skipped (line {shown})")
    return kept


def _is_sentence(text: str) -> bool:
    cells = text.split(CELL)
    is_prose = _PROSE.search(", ".join(cells)) is not None
    return is_prose and not any(looks_numeric(cell.strip()) for cell in cells[1:])


def _align_header(header: list[str], top: list[list[str]], notes: ReaderNotes) -> list[str]:
    """Return one heading per column, adding "" where R wrote no heading over the row names."""
    named = header[: max(1, _extent(header))]
    extents = [_extent(cells) for cells in top]
    if not named[0]:
        return header if _most_common(extents) > len(named) else named
    if _most_common([len(cells) for cells in top]) <= len(named):
        return named
    padded, has_corner = len(header) > len(named), _is_corner(named[0])
    first, second = ([cells[i] for cells in top if len(cells) > 1] for i in (0, 1))
    names_then_numbers = not mostly_numeric(first) and mostly_numeric(second)
    if max(extents) != len(named) + 1:
        is_unclear = not padded and not has_corner and max(extents) == len(named)
        if is_unclear and names_then_numbers and not _LIKE_CORNER.search(named[0]):
            raise Unreadable("ambiguous_header.trailing_field", heading=named[0])
        return header if _most_common(extents) > len(named) else named
    # The rows have one more cell than the header has names. R writes no heading over row names, and
    # a spreadsheet then pads the header's end, so the headings may need shifting right. They are
    # not shifted if the first is like "gene", or if most rows also end in an empty cell.
    if padded and (has_corner or 2 * extents.count(len(named) + 1) < len(extents)):
        return [*named, ""]
    if has_corner and names_then_numbers and "entrez" not in plain(named[0]):
        raise Unreadable(
            "ambiguous_header.short", n_names=len(named), n_columns=len(named) + 1, heading=named[0]
        )
    notes.add("layout", "the header is one field short, so the first column holds row names")
    return ["", *named]


def _without_margin(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    margin = len(header) - 1
    for record in (CELL.join(header), *(record for _, record in body)):
        margin = min(margin, len(record) - len(record.lstrip(CELL)))
        if margin <= 0:
            return header, body
    return header[margin:], [(number, record[margin:]) for number, record in body]


# Splitting lines of text into cells.
#
# Python's csv module does not serve here. Its sniffer fails on tables with a title or a short
# header, and its reader lets one stray quote in a gene's description swallow the following rows.

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
#: The separator is chosen from this many lines, or fewer if they exceed `_SAMPLE_CHARACTERS`.
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 2_000_000
#: A quote that is not closed within this many lines is taken for an ordinary character.
_LINES_IN_A_CELL = 50


def read_table(lines: list[str], notes: ReaderNotes, first_line: int = 1) -> TextTable:
    """Split lines of text into cells, and find the table in them."""
    declared = re.fullmatch(r'"?sep=([\t;,|])"?[\t;,]*', lines[0]) if lines else None
    if declared:
        lines, first_line = lines[1:], first_line + 1
    separator = declared[1] if declared else find_separator(lines)
    notes.add("separator", _SEPARATOR_NAMES[separator])
    return find_table(list(records(lines, separator, first_line)), separator, notes)


def split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in _parse_line(line, separator)[0].split(CELL)]


def records(lines: list[str], separator: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Yield each row's line number, and its cells joined by `CELL`."""
    position = 0
    while position < len(lines):
        start, line = position, lines[position]
        # Most lines have no quotes, and need only have their separators replaced.
        if '"' not in line and separator != " " and len(line) < files.COLUMNS:
            yield start + first_line, line.replace(separator, CELL)
            position += 1
            continue
        _check_width(line, separator, start + first_line)
        record, is_open = _parse_line(line, separator)
        if is_open and not line.startswith("#"):
            continued = _continue_quote(lines, start, separator, first_line)
            if continued:
                record, position = continued
        yield start + first_line, record
        position += 1


def _check_width(line: str, separator: str, number: int) -> None:
    if len(line) >= files.COLUMNS and line.count(separator) >= files.COLUMNS:
        raise Unreadable("file_exceeds_limit.columns", line=number, limit=files.COLUMNS)


def _continue_quote(
    lines: list[str], start: int, separator: str, first_line: int
) -> tuple[str, int] | None:
    """Read a row with a line break in a quoted cell. Return its joined cells and last line's index.

    Return None if the opening quote turns out to be a stray character.
    """
    if start == len(lines) - 1:
        raise Unreadable("truncated_file.in_quotes", line=start + first_line)
    for end in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines))):
        if '"' in lines[end]:
            record, is_open = _parse_line("\n".join(lines[start : end + 1]), separator)
            # If the quoted text has as many separators per line as a table row, it is really
            # several rows between two stray quotes, and must not be read as one cell.
            swallowed = max(cell.count(separator) for cell in record.split(CELL))
            if separator != " " and swallowed >= max(2, record.count(CELL)) * (end - start) > 2:
                return None
            if not is_open:
                return record, end
    return None


@cache
def _field_pattern(separator: str) -> re.Pattern[str]:
    """Return a pattern for one field. Its groups are quoted text, bare text and the separator."""
    quoted = r'"((?:[^"\\]++|\\"(?![\t;,| ]|$)|\\|"")*+)"'
    if separator == " ":
        return re.compile(rf"(?:{quoted}|([^ \t]*+))([ \t]++|\Z)")
    return re.compile(rf"(?: *+{quoted} *+|([^{separator}]*+))([{separator}]|\Z)")


def _parse_line(line: str, separator: str) -> tuple[str, bool]:
    """Return the cells joined by `CELL`, and whether a quote was left open."""
    if separator == " ":
        line = line.strip()
    cells, position, is_open = [], 0, False
    # In a row of numbers usually only the first cell is quoted. Everything after the last quote is
    # therefore split in one fast step.
    last_quote = line.rfind('"')
    while position <= last_quote and (field := _field_pattern(separator).match(line, position)):
        quoted, bare, end = field.groups()
        if quoted is None:
            is_open |= bare.lstrip().startswith('"') and bare.count('"') % 2 == 1
        cells.append(bare if quoted is None else quoted.replace('""', '"').replace('\\"', '"'))
        if not end:
            return CELL.join(cells), is_open
        position = field.end()
    rest = line[position:]
    cells.append(CELL.join(rest.split()) if separator == " " else rest.replace(separator, CELL))
    return CELL.join(cells), is_open


def find_separator(lines: list[str]) -> str:
    """Choose the separator that splits the file's first lines into equal numbers of fields."""
    sample = _first_lines(lines)
    scores = {separator: _score_separator(sample, separator) for separator in _SEPARATOR_NAMES}
    if scores["\t"][0] >= 0.5:
        return "\t"
    best = max(";,|\t", key=scores.__getitem__)
    # Spaces also occur inside fields, so the space is chosen as the separator only if no other
    # fits, or if the commas are decimal commas, as in "TP53 1,5 2,7".
    decimal_commas = best == "," and scores[" "][1] > max(scores[best][1], len(sample))
    if scores[" "][0] > scores[best][0] and (scores[best][0] < 0.4 or decimal_commas):
        return " "
    return best if scores[best][0] else "\t"


def _first_lines(lines: list[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for number, line in enumerate(lines, start=1):
        if len(sample) == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2):
            break
        if line.strip(" \t,;") and not line.startswith("#"):
            for separator in "\t;,|":
                _check_width(line, separator, number)
            sample.append(line)
            size += len(line)
    return sample


def _score_separator(sample: list[str], separator: str) -> tuple[float, int]:
    """Return how evenly a separator splits the lines (0 to 1), and the count of numeric cells.

    Evenness is a mean over the lines: 1 for a line with the commonest number of fields, 0.6 for one
    field fewer (as in R's header), 0.2 for any other number, and 0 for a line that is not split.
    """
    rows = [_parse_line(line, separator)[0] for line in sample]
    widths = Counter(row.count(CELL) + 1 for row in rows if CELL in row)
    if not widths:
        return 0.0, 0
    usual = max(widths, key=lambda width: (widths[width], width))
    share = (widths[usual] + 0.5 * widths[usual - 1] + 0.25 * widths.total()) / (1.25 * len(rows))
    return share, sum(looks_numeric(cell) for row in rows for cell in row.split(CELL, 20)[:20])
