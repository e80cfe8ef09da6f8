"""Studies that come as a file per sample: HTSeq, STAR, featureCounts, salmon, kallisto, RSEM."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._types import FloatArray
from ..._wording import listing
from ..files import ReaderNotes, Unreadable
from ..frames import gene_table, sample_table
from ..headings import SYMBOL, UNNAMED, names_genes, plain
from ..table import CELL, Table, TextTable, looks_numeric, mostly_numeric
from .matrix import Matrix, name_column, only_genes, sample_columns

#: The column of counts in the files of salmon, kallisto, RSEM, and STAR at the GDC.
_COUNT_HEADINGS = ("numreads", "estcounts", "expectedcount", "unstranded")
#: The sample's name, if any, and then a unit: each in a group of its own, the rawest first.
_UNIT = re.compile(
    r"(.*?)(?:((?:raw|read|gene)?counts?|(?:raw)?reads)|(norm(?:ali[sz]ed)?(?:counts?)?)|(tpm)"
    r"|([fr]pkm)|([cr]pm|readspermillion\w*)|(scaledestimate)|(cov(?:erage)?))"
)
_DESCRIBES = re.compile("len(gth)?$|symbol|name$|description|type$|id$")
_TESTED = re.compile("pval|padj|fdr|logfc|foldchange")
#: The columns of ReadsPerGene.out.tab, which are HTSeq's --stranded no, yes and reverse.
_STAR_COLUMNS = {"unstranded": 1, "forward": 2, "reverse": 3}
#: Of the reads on the two strands. An unstranded library has half on each.
_STRANDED_SHARE = 0.8
#: A study has four samples or more, so a file with no more columns than this is none.
_WIDEST_UNHEADED = 4
#: Below this share of common genes, two files are not from one pipeline.
_LEAST_OVERLAP = 0.5


@dataclass
class Counts:
    """One sample's file: genes x the columns that it offers, of which the first is the usual."""

    values: pd.DataFrame
    table: Table


def count_column(table: Table) -> int | None:
    """Return the column with a single sample's values, if the table is such a file."""
    if not isinstance(table, TextTable) or not len(table):
        return None
    headings = [plain(heading) for heading in table.header]
    for heading in _COUNT_HEADINGS:
        if heading in headings[1:]:
            return headings.index(heading, 1)
    if table.header[0] == "N_unmapped":
        return 1
    columns = sample_columns(table, 0)
    is_about_genes = names_genes(table.header[0]) and not any(map(_TESTED.search, headings))
    if is_about_genes and (column := _best_unit([headings[c] for c in columns])) is not None:
        return columns[column]
    # A sheet with one numeric column has a column of text too, or a word for a heading.
    plain_list = len(table.header) == 2 or headings[0] == "geneid" or looks_numeric(headings[-1])
    if is_about_genes and headings[0] not in ("id", "name", "accession"):
        plain_list |= sum(not _DESCRIBES.search(heading) for heading in headings[1:]) == 1
    return columns[0] if len(columns) == 1 and plain_list else None


def unheaded_count_columns(tables: dict[str, Table], notes: ReaderNotes) -> dict[str, int]:
    """In narrow files without headings, the counts are the whole numbers that differ by file.

    A gene's length is the same in each, and TPM or FPKM have decimals.
    """
    alike = {
        name: table
        for name, table in tables.items()
        if isinstance(table, TextTable)
        and 2 < len(table.header) <= _WIDEST_UNHEADED
        and not (table.header[0] in UNNAMED or names_genes(table.header[0]))
        and len(table)
        and _lacks_header(table, len(table.header) - 1)
    }
    if len(alike) < 2 or len({len(table.header) for table in alike.values()}) > 1:
        return {}
    first = next(iter(alike.values()))

    def cells(table: Table, column: int) -> dict[str, str]:
        return dict(zip(table.preview[0], table.preview[column], strict=True))

    def holds_counts(column: int) -> bool:
        own, *rest = (cells(table, column) for table in alike.values())
        differs = any(one.get(gene, cell) != cell for one in rest for gene, cell in own.items())
        return differs and all(cell.isdigit() for cell in own.values())

    if len(found := list(filter(holds_counts, range(1, len(first.header))))) != 1:
        return {}
    notes.add("columns", f"the files have no headings; column {found[0] + 1} was taken as counts")
    return dict.fromkeys(alike, found[0])


def _best_unit(headings: list[str]) -> int | None:
    """Of columns that give one sample in several units, such as count and TPM, the rawest."""
    found = [_UNIT.fullmatch(heading) for heading in headings]
    units = [one.lastindex or 0 for one in found if one]
    if not units or len(set(units)) < len(found) or len({one[1] for one in found if one}) > 1:
        return None
    return units.index(min(units))


def is_manifest(table: Table) -> bool:
    """The GDC's list of the files in a download."""
    return table.header[:3] == ["id", "filename", "md5"]


def read_counts(table: Table, column: int, notes: ReaderNotes) -> Counts:
    """Return one sample's values by gene."""
    header, columns = table.header, {table.header[column]: column}
    is_star = len(header) == 4 and header[0] == "N_unmapped"
    if isinstance(table, TextTable) and (is_star or _lacks_header(table, column)):
        records, lines = [CELL.join(header), *table.records], [1, *table.lines]
        table = replace(table, header=[""] * len(header), records=records, lines=lines)
        columns = _STAR_COLUMNS if is_star else {"": column}
        if is_star:
            notes.add("columns", "of STAR's three columns the unstranded counts were taken")
    elif len(header) > 2 and (plain(header[column]) in _COUNT_HEADINGS or column < len(header) - 1):
        notes.add("columns", f"the values are from {header[column]!r}")
        if plain(header[column]) == "unstranded":
            columns |= {name: c for c, name in enumerate(header) if "stranded" in name.lower()}
    names = name_column(table) if any(map(names_genes, table.header)) else 0
    table, genes = only_genes(table, table.text(names))
    if "genes" in table.notes:
        notes.add("genes", table.notes["genes"])
    values = table.numbers(list(columns.values())).T
    if is_star and len(broken := values[values % 1 > 0]):
        raise Unreadable(
            f"{broken[0]:g} is no whole number, as STAR's counts are. A spreadsheet may have put "
            "points between the thousands: use the file as STAR wrote it."
        )
    headings = list(columns) if len(columns) > 1 else [""]
    return Counts(pd.DataFrame(values, pd.Index(genes, dtype=object), headings), table)


def _lacks_header(table: Table, column: int) -> bool:
    return looks_numeric(table.header[column]) and mostly_numeric(table.preview[column])


def join_counts(samples: dict[str, Counts], notes: ReaderNotes) -> Matrix:
    """Put the samples side by side, matching their genes by name."""
    notes["format"] = "count files, one per sample"
    first_name, first = max(samples.items(), key=lambda item: len(item[1].values))
    frames, genes = {name: one.values for name, one in samples.items()}, first.values.index
    is_aligned = all(frame.index.equals(genes) for frame in frames.values())
    if not is_aligned:
        _check_genes(frames, first_name)
        genes = pd.Index(pd.unique(np.concatenate([frame.index for frame in frames.values()])))
        if short := [name for name, frame in frames.items() if len(frame) < len(genes)]:
            notes.warn(
                "genes",
                f"the files of {listing(short)} lack some genes, which are missing there, not zero",
                "Check that the files are whole and were counted against one annotation.",
            )
        frames = {name: frame.reindex(genes) for name, frame in frames.items()}
    values = np.array([frame.iloc[:, 0].to_numpy() for frame in frames.values()])
    layers = {}
    if all(frame.columns.equals(first.values.columns) for frame in frames.values()):
        for name in first.values.columns[1:]:
            layers[name] = np.array([frame[name].to_numpy() for frame in frames.values()])
    if layers:
        layers = {first.values.columns[0]: values} | layers
        notes.add("columns", f"layer= chooses among {listing(layers)}{_strand(layers)}")
    about = _about_genes(first, None if is_aligned else genes)
    obs = sample_table(list(samples), [], notes)
    return Matrix(values, obs, gene_table(list(genes), about, notes), notes, layers)


def _strand(layers: dict[str, FloatArray]) -> str:
    totals = {name: np.nansum(layers[name]) for name in list(layers)[1:3]}
    larger = max(totals, key=totals.__getitem__)
    is_stranded = len(totals) == 2 and totals[larger] > _STRANDED_SHARE * sum(totals.values())
    return f"; the libraries look stranded, which {larger!r} counts best" if is_stranded else ""


def _about_genes(counts: Counts, genes: pd.Index | None) -> list[tuple[str, list[str]]]:
    """The symbols and descriptions in one file, for its own genes or for these."""
    table, about = counts.table, []
    for column, heading in enumerate(table.header[1:], start=1):
        if heading in SYMBOL or plain(heading) in ("description", "genetype"):
            cells = pd.Series(table.text(column), counts.values.index)
            cells = cells if genes is None else cells.reindex(genes, fill_value="")
            about.append((heading, cells.tolist()))
    return about


def _check_genes(samples: dict[str, pd.DataFrame], reference: str) -> None:
    genes = samples[reference].index
    for name, counts in samples.items():
        if not counts.index.is_unique:
            raise Unreadable(
                f"the files list different genes, and that of {name!r} repeats "
                f"{listing(counts.index[counts.index.duplicated()], 3)}. Count all samples against "
                "one annotation."
            )
        if counts.index.isin(genes).mean() < _LEAST_OVERLAP:
            raise Unreadable(
                f"the file of {name!r} lists other genes ({listing(counts.index, 3)}) than that of "
                f"{reference!r} ({listing(genes, 3)}). Move it out of the folder, or pass samples= "
                "with a sheet that lists this study's files."
            )
