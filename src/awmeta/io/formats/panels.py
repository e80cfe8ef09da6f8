"""The exports of targeted panels: NanoString's RCC files, and Olink's wide table of NPX values."""

import re
from dataclasses import replace

import numpy as np

from ..files import OpenedFile, Unreadable
from ..frames import gene_table, sample_table
from ..headings import Headings, plain
from ..layout import read_table
from ..table import CELL, Table, TextTable
from .matrix import Matrix

#: The classes of NanoString's probes that measure genes. A PlexSet lane holds eight samples, whose
#: classes are numbered, as in "Endogenous3s".
_GENE_CLASS = re.compile(r"(?i)(?:endogenous|housekeeping)(?:(?P<sample>\d)s|\d*)")
#: The names of the controls that Olink adds to each plate.
_OLINK_CONTROL = re.compile(r"(?i)control_sample|(neg|plate|sample)_?(ctrl|control)")
_OLINK_ID = re.compile(r"OID\d+")
#: Olink's rows about the assays, such as their ids, are among this many at the top.
_TOP_ROWS = 6
#: Olink's rows below the samples, which also describe the assays.
_OLINK_FOOTER = Headings("(plate|max)?lod.*|missing.*|normalization|assaywarning.*|[lu]loq.*")


def _tag(line: str) -> str:
    """Return a line without the quotes and empty cells that a spreadsheet adds."""
    return line[:100].strip(' "\t,;').lower()


def is_rcc(file: OpenedFile) -> bool:
    return "<header>" in map(_tag, file.lines[:10])


def read_rcc(file: OpenedFile) -> dict[str, Table]:
    """Read each sample's genes and counts, as a table like other programs' count files."""
    tags = list(map(_tag, file.lines))
    if "<code_summary>" not in tags or "</code_summary>" not in tags:
        raise Unreadable("truncated_file.rcc")
    start, end = tags.index("<code_summary>") + 1, tags.index("</code_summary>")
    table = read_table(file.lines[start:end], file.notes, start + 1)
    if list(map(plain, table.header)) != ["codeclass", "name", "accession", "count"]:
        raise Unreadable("no_expression_values", columns=table.header)
    table.check_complete(3)
    records = list(map(CELL.join, zip(table.text(1), table.text(3), strict=True)))
    counts = replace(table, header=["gene", "count"], records=records)
    rows: dict[str, list[int]] = {}
    for row, kind in enumerate(table.text(0)):
        if found := _GENE_CLASS.fullmatch(kind):
            name = f"S{found['sample']}" if found["sample"] else file.source.stem
            rows.setdefault(name, []).append(row)
    if not rows:
        raise Unreadable("rcc_without_genes")
    file.notes.add("genes", "the controls and other probes that measure no gene were left out")
    return {name: counts.take(places) for name, places in rows.items()}


def read_olink(table: Table) -> Matrix | None:
    """Read Olink's table with a row per sample and a column per assay. Return None for another."""
    if not isinstance(table, TextTable) or not table.header:
        return None
    top = [table.header, *map(table.row, range(min(len(table), _TOP_ROWS)))]
    titles = [plain(row[0]) for row in top]
    if "olinkid" not in titles or "assay" not in titles:
        return None
    ids, names = top[titles.index("olinkid")], top[titles.index("assay")]
    assays = [column for column, cell in enumerate(ids) if _OLINK_ID.fullmatch(cell)]
    if not assays:
        return None
    n_top = max(row for row, title in enumerate(titles) if _is_about_assays(title))
    table = table.take(
        [
            row
            for row, sample in enumerate(table.text(0))
            if row >= n_top and sample and sample not in _OLINK_FOOTER
        ]
    )
    table = without_olink_controls(table, 0)
    table.check_has_rows()
    notes = table.notes
    notes.update(format="Olink NPX", stated_scale="log")
    about_assays = [(row[0], [row[column] for column in assays]) for row in top[: n_top + 1]]
    var = gene_table([names[column] for column in assays], about_assays, notes)
    others = [c for c in range(1, len(names)) if names[c] and not _OLINK_ID.fullmatch(ids[c])]
    obs = sample_table(table.text(0), [(names[c], table.text(c)) for c in others], notes)
    return Matrix(np.ascontiguousarray(table.numbers(assays).T), obs, var, notes)


def without_olink_controls(table: Table, samples: int) -> Table:
    """Leave out the rows of Olink's control samples, which have the same names on every plate."""
    rows = [row for row, name in enumerate(table.text(samples)) if not _OLINK_CONTROL.match(name)]
    if len(rows) < len(table):
        table.notes.add("samples", "Olink's control samples were left out")
    return table.take(rows)


def _is_about_assays(title: str) -> bool:
    return title in ("panel", "assay", "uniprotid", "olinkid", "unit")
