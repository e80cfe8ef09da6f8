"""`Matrix`, the study that every format's reader returns, and how to find one in a table.

This module also joins a table of gene annotation, such as a GEO platform, to a matrix.
"""

import re
from collections.abc import Collection, Sequence, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._wording import listing
from ...messages import Message
from ..files import ReaderNotes, Unreadable, shared_name
from ..frames import gene_table, sample_table, unique
from ..headings import (
    GENE_ID,
    GENE_METADATA,
    SAMPLE_ID,
    SAMPLE_METADATA,
    SUMMARY_ROW,
    SYMBOL,
    UNNAMED,
    are_row_numbers,
    names_genes,
    plain,
)
from ..table import Table, is_missing, looks_numeric, mostly_numeric

#: The layer with each sample's gene lengths, under the name that DESeq2 gives it.
GENE_LENGTHS = "avgTxLength"
_GENE_LIKE = re.compile(r"ENS[A-Z]*[GT]\d{6}|FBgn\d|WBGene\d|ILMN_\d|AT\dG\d{5}|.+_at$")
_SAMPLE_LIKE = re.compile(r"GSM\d|[SED]RR\d|TCGA[-.]|GTEX[-.]|.*[ACGT]{12}")
_FRACTION = re.compile(r"-?\d+[.,]\d+")
#: At most this many rows under the header are read as sample metadata, such as group or sex.
_MOST_METADATA_ROWS = 30
#: Gene ids are looked for in this many leading columns of an annotation table.
_KEY_COLUMNS = 12
#: How to find the gene symbols in Affymetrix's lists of transcripts, by the column's heading.
_SYMBOL_IN_ASSIGNMENT = {
    "geneassignment": re.compile(r"(?:^|/// )[^/ ]+ // ([^ ]+)"),
    "spotid": re.compile(r"// RefSeq // (?:(?!//).)*\(([^() ]+)\), "),
}


@dataclass(eq=False)
class Matrix:
    """Samples x genes, with a row of `obs` for each sample and a row of `var` for each gene."""

    values: Any
    obs: pd.DataFrame
    var: pd.DataFrame
    notes: ReaderNotes
    layers: dict[str, Any] = field(default_factory=dict)
    #: The AnnData, if the file held one. It is kept so that slots such as ``obsm`` are not lost.
    whole: Any = None


def read_matrix(
    table: Table, samples_in_rows: bool | None = None, listed: Collection[int] = ()
) -> Matrix:
    """Read a table of genes and samples. If `samples_in_rows` is None, detect its orientation.

    `listed` holds the columns that a sample sheet names. They are read as samples even if their
    headings suggest gene metadata.
    """
    names = name_column(table)
    if samples_in_rows is None:
        samples_in_rows = _has_samples_in_rows(table, names)
    table.notes.setdefault("format", "expression table")
    if samples_in_rows:
        table.notes.add("layout", "samples are in rows")
        return _read_by_samples(table, names)
    return _read_by_genes(table, names, listed)


def _read_by_genes(table: Table, names: int, listed: Collection[int]) -> Matrix:
    notes = table.notes
    table, sample_metadata = _split_off_sample_metadata(table, names)
    listed = [c for c in listed if c != names and _holds_numbers(table.preview[c])]
    samples = sorted({*sample_columns(table, names), *listed})
    _check_samples(table, names, samples)
    table, genes = only_genes(table, table.text(names))
    values = table.numbers(samples)

    others = _other_columns(table, names, samples)
    if others:
        kept = listing(table.header[column] for column in others)
        notes.add("columns", f"these describe the genes and are no samples: {kept}")
    var = gene_table(genes, [(table.header[c], table.text(c)) for c in others], notes)
    if table.header[names] in GENE_ID and are_row_numbers(genes, beside_ids=True):
        # The gene names look like row numbers, but a heading such as "Entrez" says that they are
        # ids. Giving the index a name keeps later checks from taking them for row numbers.
        var.index.name = unique([*var.columns, "gene"])[-1]
    metadata = [(name, [cells[c] for c in samples]) for name, cells in sample_metadata]
    return Matrix(
        values, sample_table([table.header[c] for c in samples], metadata, notes), var, notes
    )


def _read_by_samples(table: Table, names: int) -> Matrix:
    genes = [
        column
        for column, heading in enumerate(table.header)
        if column != names
        and heading
        and not (
            heading in SAMPLE_METADATA or heading in SAMPLE_ID or SUMMARY_ROW.fullmatch(heading)
        )
        and _holds_numbers(table.preview[column])
    ]
    if not genes:
        raise Unreadable("no_expression_values", columns=table.header)
    values = np.ascontiguousarray(table.numbers(genes).T)
    metadata = [(table.header[c], table.text(c)) for c in _other_columns(table, names, genes)]
    if metadata:
        kept = listing(name for name, _ in metadata)
        table.notes.add("columns", f"these describe the samples and are no genes: {kept}")
    obs = sample_table(table.text(names), metadata, table.notes)
    var = gene_table([table.header[column] for column in genes], [], table.notes)
    return Matrix(values, obs, var, table.notes)


def name_column(table: Table) -> int:
    """Return the column of gene or sample names: the first, unless it holds values or metadata."""
    header, preview = table.header, table.preview
    if names_genes(header[0]) or header[0] in SAMPLE_ID:
        return 0
    if not mostly_numeric(preview[0]):
        is_metadata = header[0] in GENE_METADATA or 2 * len(set(preview[0])) <= len(preview[0])
        return next((c for c in range(len(header)) if is_metadata and names_genes(header[c])), 0)
    for column in range(1, len(header)):
        if names_genes(header[column]) and header[0] not in UNNAMED:
            return column
        if column == 1 and (names_genes(header[1]) or header[1] in SAMPLE_ID):
            return column
    if header[0] in UNNAMED and not is_row_numbers(table.text(0)):
        return 0
    for column, cells in enumerate(preview):
        is_text = not _holds_numbers(cells) and 2 * len(set(cells)) > len(cells)
        if is_text or names_genes(header[column]):
            return column
    return 0


def is_row_numbers(cells: list[str]) -> bool:
    """Return whether the cells number the rows from 0 or 1, in any order."""
    return any(set(cells) == {str(n + first) for n in range(len(cells))} for first in (0, 1))


def sample_columns(table: Table, names: int) -> list[int]:
    """Return the numeric columns whose headings do not mark them as gene ids or gene metadata."""
    columns: list[int] = []
    for column, heading in enumerate(table.header):
        cells = table.preview[column]
        if column == names or heading in GENE_METADATA or names_genes(heading):
            continue
        if column == 0 and heading in UNNAMED and all(cell.isdigit() for cell in cells):
            continue
        # An empty column counts as a sample with only missing values if it has a heading and comes
        # after another sample.
        if mostly_numeric(cells) or (heading and columns and _holds_numbers(cells)):
            columns.append(column)
    return columns


def _holds_numbers(cells: Sequence[str]) -> bool:
    return mostly_numeric(cells) or all(map(is_missing, cells))


def _other_columns(table: Table, names: int, values: list[int]) -> list[int]:
    taken = {names, *values}
    return [
        column
        for column, heading in enumerate(table.header)
        if column not in taken and (heading or not _holds_numbers(table.preview[column]))
    ]


def _has_samples_in_rows(table: Table, names: int) -> bool:
    """Guess the orientation from the row and column names, or else from the table's shape."""
    rows, columns = table.preview[names], table.header[1:]
    if _mostly(_GENE_LIKE, rows) or _mostly(_SAMPLE_LIKE, columns):
        return False
    if _mostly(_GENE_LIKE, columns) or _mostly(_SAMPLE_LIKE, rows):
        return True
    if names_genes(table.header[names]) and plain(table.header[names]) not in ("id", "name"):
        return False
    has_labels = any(heading in SAMPLE_METADATA for heading in (*columns[:20], *columns[-20:]))
    names_samples = table.header[names] in SAMPLE_ID
    if len(columns) <= len(table):
        return has_labels and names_samples and not _looks_like_sheet(table, names, columns)
    return has_labels or names_samples or len(columns) > max(1000, 5 * len(table))


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    return 2 * sum(pattern.match(name) is not None for name in names[:200]) > len(names[:200])


def _split_off_sample_metadata(
    table: Table, names: int
) -> tuple[Table, list[tuple[str, list[str]]]]:
    """Separate the rows of sample metadata under the header, such as MetaDE's row of labels."""
    columns = sample_columns(table, names)
    metadata = []
    for row in range(min(_MOST_METADATA_ROWS, len(table) - 1)):
        cells = table.row(row)
        title = cells[names] or next(filter(None, cells[: min(columns, default=0)]), "label")
        given = [cells[column] for column in columns if not is_missing(cells[column])]
        is_text = len(given) > 1 and not any(map(looks_numeric, given))
        if not is_text and not (title in SAMPLE_METADATA and title in cells):
            break
        metadata.append((title, cells))
    if not metadata:
        return table, []
    titles = listing(title for title, _ in metadata)
    table.notes.add("layout", f"these rows describe the samples and are no genes: {titles}")
    return table.take(range(len(metadata), len(table))), metadata


def _looks_like_sheet(table: Table, names: int, samples: Sized) -> bool:
    described = sum(heading in SAMPLE_METADATA for heading in table.header)
    return table.header[names] in SAMPLE_ID and 4 * described >= len(samples)


def _check_samples(table: Table, names: int, samples: list[int]) -> None:
    """Refuse a table that has no usable sample columns, sample names or gene names."""
    header = table.header
    if not samples or _looks_like_sheet(table, names, samples):
        raise Unreadable("no_expression_values", columns=table.header)
    # A text column that lies between samples and has some decimal numbers is probably a damaged
    # sample, as when a spreadsheet has turned 1.5 into a date. `table.numbers` is called only to
    # raise an error that names the first bad cell.
    for column in sorted(set(range(samples[0], samples[-1])) - {names, *samples}):
        is_known = header[column] in GENE_METADATA or names_genes(header[column])
        if not is_known and any(_FRACTION.fullmatch(cell) for cell in table.preview[column]):
            table.numbers([column])
    if unnamed := [column for column in samples if not header[column]]:
        raise Unreadable("unnamed_sample_column", column=unnamed[0] + 1)
    corner = header[names]
    has_corner = corner in UNNAMED or names_genes(corner) or corner in SAMPLE_ID
    headings = [header[column] for column in samples]
    if not has_corner and _is_data(headings, corner, table.preview[names]):
        raise Unreadable("no_header_row", cells=header)
    ids = table.preview[names]
    if not names_genes(corner) and mostly_numeric(ids):
        if corner in UNNAMED:
            is_ids = not is_row_numbers(table.text(names))
        else:
            is_ids = all(cell.isdigit() for cell in ids) and len(set(ids)) > 0.9 * len(ids)
            is_ids &= re.sub(r"\d", "", corner) not in {re.sub(r"\d", "", h) for h in headings}
        if not is_ids:
            raise Unreadable("no_gene_names_in_file.numbers", heading=corner, cells=ids)


def _is_data(headings: list[str], corner: str, genes: Sequence[str]) -> bool:
    """Return whether the supposed header is really a row of data, not numeric sample names."""
    if not all(looks_numeric(heading) or is_missing(heading) for heading in headings):
        return False
    distinct_whole = all(map(str.isdigit, headings)) and len(set(headings)) == len(headings)
    return (
        not distinct_whole
        or not re.search(r"(?i)gene|probe|id$|name|symbol", corner)
        or (bool(re.search(r"\d", corner)) and any(re.search(r"\d", gene) for gene in genes))
    )


def only_genes(table: Table, names: list[str]) -> tuple[Table, list[str]]:
    """Drop summary rows, such as HTSeq's "__no_feature", and rows without a gene name."""
    totals = {row for row, name in enumerate(names) if SUMMARY_ROW.fullmatch(name)}
    unnamed = [row for row, name in enumerate(names) if not name]
    if totals:
        left_out = listing(names[row] for row in sorted(totals))
        table.notes.add("genes", f"summary rows were left out: {left_out}")
    if unnamed:
        table.notes.warn(
            "genes",
            "unnamed_rows_dropped",
            n_unnamed=len(unnamed),
            n_rows=len(names),
            place=table.place(unnamed[0]),
        )
    if not totals and not unnamed:
        return table, names
    rows = [row for row, name in enumerate(names) if name and row not in totals]
    if not rows:
        raise Unreadable("no_gene_names_in_file.empty")
    return table.take(rows), [names[row] for row in rows]


def join_annotation(matrix: Matrix, table: Table, *, suggest_gene_key: bool = True) -> None:
    """Add an annotation table to `matrix.var`, joined on the column that matches the most genes."""
    notes, file = matrix.notes, shared_name(table.notes["file"])
    ids = [_without_version(name) for name in matrix.var.index]
    wanted = set(ids)
    candidates = [
        list(map(_without_version, table.text(c))) for c in range(len(table.header[:_KEY_COLUMNS]))
    ]
    shared = [len(wanted.intersection(cells)) for cells in candidates]
    if not any(shared):
        raise Unreadable(
            "annotation_matches_no_gene",
            genes=matrix.var.index,
            table=file,
            entries=candidates[0] if candidates else [],
        )
    key = shared.index(max(shared))
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(candidates[key]):
        rows.setdefault(name, []).append(row)
    found = [rows.get(name, []) for name in ids]
    columns = [
        (heading, _pick(table.text(column), found))
        for column, heading in enumerate(table.header)
        if column != key
    ]
    columns += _symbols_from_assignment(columns)
    added = gene_table([""] * len(ids), columns, ReaderNotes(file=file)).set_axis(matrix.var.index)
    kept = matrix.var.drop(columns=added.columns, errors="ignore")
    matrix.var = pd.concat([kept, added], axis=1)

    n_found = sum(map(bool, found))
    if 2 * n_found < len(ids):
        notes.warn(
            "annotation",
            "annotation_matches_few_genes",
            n_found=n_found,
            n_genes=len(ids),
            table=file,
        )
    else:
        notes.add("annotation", f"{n_found:,} of {len(ids):,} genes are in {file}")
    symbols = [heading for heading in added.columns if heading in SYMBOL]
    if symbols and suggest_gene_key:
        notes.add("annotation", Message("symbols_on_offer", what="genes", column=symbols[0]))


def _without_version(name: str) -> str:
    return re.sub(r"^(ENS[A-Z]*\d+)\.\d+(_\d+)?$", r"\1", name) if name.startswith("ENS") else name


def _pick(cells: list[str], found: list[list[int]]) -> list[str]:
    """Return each gene's cells (at its rows in `found`), joined with ``///`` as GEO does."""
    return [" /// ".join(dict.fromkeys(cells[row] for row in rows if cells[row])) for rows in found]


def _symbols_from_assignment(columns: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    """Make a symbol column for Affymetrix's gene arrays, whose platforms have none.

    They list each probe's transcripts as ``accession // symbol // title /// ...``, or for Clariom S
    as ``accession // RefSeq // title (symbol), mRNA. /// ...``.
    """
    if any(heading in SYMBOL for heading, _ in columns):
        return []
    for heading, cells in columns:
        if pattern := _SYMBOL_IN_ASSIGNMENT.get(plain(heading).rstrip("1")):
            symbols = [" /// ".join(dict.fromkeys(pattern.findall(cell))) for cell in cells]
            if any(symbols):
                return [("Gene symbol", symbols)]
    return []
