"""Studies that come as a file per sample: HTSeq, STAR, featureCounts, salmon, kallisto, RSEM."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import FloatArray
from ...messages import Message
from ..files import ReaderNotes, Unreadable
from ..frames import gene_table, sample_table
from ..headings import SYMBOL, UNNAMED, Headings, names_genes, plain
from ..table import Table, TextTable, looks_numeric, mostly_numeric
from .matrix import GENE_LENGTHS, Matrix, name_column, only_genes, sample_columns

#: The heading of the counts in the files of salmon, kallisto, RSEM, and the Genomic Data Commons.
_COUNT_HEADINGS = ("numreads", "estcounts", "expectedcount", "unstranded")
#: Matches a heading such as "s1count" or "tpm". Regex group 1 is the sample's name, if any. Each
#: later group is one unit of expression, ordered from raw counts to the most processed.
_UNIT = re.compile(
    r"(.*?)(?:((?:raw|read|gene)?counts?|(?:raw)?reads)|(norm(?:ali[sz]ed)?(?:counts?)?)|(tpm)"
    r"|([fr]pkm)|([cr]pm|readspermillion\w*)|(scaledestimate)|(cov(?:erage)?))"
)
#: Headings of columns that describe the genes, such as "length" or "gene_name".
_DESCRIBES = re.compile("len(gth)?$|symbol|name$|description|type$|id$")
#: Headings that mark a table of test results.
_TESTED = re.compile("pval|padj|fdr|logfc|foldchange")
#: The count columns of STAR's ReadsPerGene.out.tab. They correspond to htseq-count's options
#: --stranded=no, yes and reverse.
_STAR_COLUMNS = {"unstranded": 1, "forward": 2, "reverse": 3}
#: A library counts as stranded if more than this share of its reads lie on one strand. An
#: unstranded library has half on each.
_STRANDED_SHARE = 0.8
#: The most columns that one sample's count file may have if it lacks a header. A wider file could
#: be a whole study, with a column of genes and four samples.
_WIDEST_UNHEADED = 4
#: Count files that share less than this fraction of their genes are refused, since they were
#: probably made with different gene annotations.
_LEAST_OVERLAP = 0.5


@dataclass
class Counts:
    """One sample's count file.

    `values` is genes x kinds of count, such as STAR's unstranded, forward and reverse counts. The
    first kind is used by default.
    """

    values: pd.DataFrame
    table: Table


def count_column(table: Table) -> int | None:
    """If the table is one sample's count file, return its column of counts, and otherwise None."""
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
    # A sample sheet, like a count file, may have a single numeric column, such as "age". But a
    # sample sheet usually has over two columns, and its last heading is a word and not a number.
    plain_list = len(table.header) == 2 or headings[0] == "geneid" or looks_numeric(headings[-1])
    if is_about_genes and headings[0] not in ("id", "name", "accession"):
        plain_list |= sum(not _DESCRIBES.search(heading) for heading in headings[1:]) == 1
    return columns[0] if len(columns) == 1 and plain_list else None


def unheaded_count_columns(tables: dict[str, Table], notes: ReaderNotes) -> dict[str, int]:
    """Find the column of counts in narrow files without a header, and return it by file name.

    The counts are the whole numbers that differ between files. Gene lengths are the same in every
    file, and TPM or FPKM values have decimals.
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
        first_file, *rest = (cells(table, column) for table in alike.values())
        differs = any(
            other.get(gene, cell) != cell for other in rest for gene, cell in first_file.items()
        )
        return differs and all(cell.isdigit() for cell in first_file.values())

    if len(found := list(filter(holds_counts, range(1, len(first.header))))) != 1:
        return {}
    notes.add("columns", f"the files have no headings; column {found[0] + 1} was taken as counts")
    return dict.fromkeys(alike, found[0])


def _best_unit(headings: list[str]) -> int | None:
    """If the headings give one sample in several units, return the index of the least processed.

    For example, "s1count" is preferred to "s1tpm".
    """
    found = [_UNIT.fullmatch(heading) for heading in headings]
    units = [match.lastindex or 0 for match in found if match]
    if not units or len(set(units)) < len(found) or len({match[1] for match in found if match}) > 1:
        return None
    return units.index(min(units))


def is_manifest(table: Table) -> bool:
    """Return whether the table is the file list of a Genomic Data Commons (GDC) download."""
    return table.header[:3] == ["id", "filename", "md5"]


def read_counts(table: Table, column: int, notes: ReaderNotes) -> Counts:
    """Return one sample's values by gene."""
    header, columns = table.header, {table.header[column]: column}
    is_star = len(header) == 4 and header[0] == "N_unmapped"
    if isinstance(table, TextTable) and (is_star or _lacks_header(table, column)):
        table = table.with_header([""] * len(header))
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
        raise Unreadable("fractional_star_counts", value=float(broken[0]))
    headings = list(columns) if len(columns) > 1 else [""]
    return Counts(pd.DataFrame(values, pd.Index(genes, dtype=object), headings), table)


def _lacks_header(table: Table, column: int) -> bool:
    return looks_numeric(table.header[column]) and mostly_numeric(table.preview[column])


def join_counts(samples: dict[str, Counts], notes: ReaderNotes) -> Matrix:
    """Put the samples side by side, matching their genes by name."""
    notes["format"] = "count files, one per sample"
    first_name, first = max(samples.items(), key=lambda item: len(item[1].values))
    frames, genes = {name: counts.values for name, counts in samples.items()}, first.values.index
    is_aligned = all(frame.index.equals(genes) for frame in frames.values())
    if not is_aligned:
        _check_genes(frames, first_name)
        genes = pd.Index(pd.unique(np.concatenate([frame.index for frame in frames.values()])))
        if short := [name for name, frame in frames.items() if len(frame) < len(genes)]:
            notes.warn("genes", "count_files_lack_genes", samples=short)
        frames = {name: frame.reindex(genes) for name, frame in frames.items()}
    values = np.array([frame.iloc[:, 0].to_numpy() for frame in frames.values()])
    layers = {}
    if all(frame.columns.equals(first.values.columns) for frame in frames.values()):
        for name in first.values.columns[1:]:
            layers[name] = np.array([frame[name].to_numpy() for frame in frames.values()])
    if layers:
        layers = {first.values.columns[0]: values} | layers
        notes.add("columns", Message("layers_on_offer", layers=list(layers)))
        _note_strand(layers, notes)
    if is_aligned and (lengths := _effective_lengths(samples)) is not None:
        layers[GENE_LENGTHS] = lengths
    metadata = _gene_metadata(first, None if is_aligned else genes)
    obs = sample_table(list(samples), [], notes)
    return Matrix(values, obs, gene_table(list(genes), metadata, notes), notes, layers)


def _effective_lengths(samples: dict[str, Counts]) -> FloatArray | None:
    """Return each sample's gene lengths, which salmon and RSEM average over the isoforms in use."""
    lengths = []
    for counts in samples.values():
        table = counts.table
        columns = Headings("effectivelength").among(table.header)
        if not columns or not re.search(r"genes\.(sf|results)", table.notes["file"]):
            return None
        lengths.append(table.numbers(columns[:1])[0])
    return np.array(lengths)


def _note_strand(layers: dict[str, FloatArray], notes: ReaderNotes) -> None:
    """Note that the libraries look stranded if most reads are on one strand.

    The first layer has the unstranded counts, and the next two have the counts of one strand each.
    """
    totals = {name: np.nansum(layers[name]) for name in list(layers)[1:3]}
    larger = max(totals, key=totals.__getitem__)
    if len(totals) == 2 and totals[larger] > _STRANDED_SHARE * sum(totals.values()):
        notes.add("columns", f"the libraries look stranded, which {larger!r} counts best")


def _gene_metadata(counts: Counts, genes: pd.Index | None) -> list[tuple[str, list[str]]]:
    """Return a file's columns of symbols and descriptions, in the order of `genes` if given."""
    table, metadata = counts.table, []
    for column, heading in enumerate(table.header[1:], start=1):
        if heading in SYMBOL or plain(heading) in ("description", "genetype"):
            cells = pd.Series(table.text(column), counts.values.index)
            cells = cells if genes is None else cells.reindex(genes, fill_value="")
            metadata.append((heading, cells.tolist()))
    return metadata


def _check_genes(samples: dict[str, pd.DataFrame], reference: str) -> None:
    genes = samples[reference].index
    for name, counts in samples.items():
        if not counts.index.is_unique:
            repeated = counts.index[counts.index.duplicated()]
            raise Unreadable("count_files_differ.repeats", sample=name, genes=repeated)
        if counts.index.isin(genes).mean() < _LEAST_OVERLAP:
            raise Unreadable(
                "count_files_differ.genes",
                sample=name,
                genes=counts.index,
                other_sample=reference,
                other_genes=genes,
            )
