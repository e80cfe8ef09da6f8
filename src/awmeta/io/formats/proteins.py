"""Tables of protein groups from MaxQuant, FragPipe and DIA-NN.

These have many numeric columns, of which only a few hold the samples' intensities.
"""

import re
from typing import NamedTuple

from ...messages import Message
from ..files import Unreadable
from ..frames import gene_table, sample_table
from ..headings import SYMBOL, Headings, plain
from ..table import Table, is_missing
from .matrix import Matrix, only_genes


class Program(NamedTuple):
    name: str
    #: The headings of the column of protein ids, in lower case without spaces or punctuation. A
    #: leading "t" is the prefix "T: " of a table that was saved by the program Perseus.
    ids: tuple[str, ...]
    #: The program's measures of abundance, the preferred one first. Each maps to a regex that
    #: captures the sample name in a heading, such as "S1" in "LFQ intensity S1". A space in the
    #: regex also matches a dot or an underscore.
    quantities: dict[str, str]


_PROGRAMS = (
    Program(
        "MaxQuant",
        ("proteinids", "tproteinids", "majorityproteinids", "tmajorityproteinids"),
        {
            "LFQ intensity": r"LFQ intensity (.+)",
            "Ratio H_L normalized": r"Ratio H.L normalized (.+)",
            "Reporter intensity corrected": r"Reporter intensity corrected (\d.*)",
            "Reporter intensity": r"Reporter intensity (\d.*)",
            "Intensity": r"Intensity (.+)",
            "iBAQ": r"iBAQ (?!peptides$)(.+)",
        },
    ),
    Program(
        "FragPipe",
        ("proteinid",),
        {
            "MaxLFQ Intensity": r"(.+?)(?<!Unique)(?<!Total) Max ?LFQ Intensity",
            "Intensity": r"(.+?)(?<!Unique)(?<!Total)(?<!LFQ) Intensity",
        },
    ),
    Program(
        "DIA-NN",
        ("proteingroup",),
        {"MaxLFQ": r"(?!(?:First )?Protein |Genes$|N (?:Proteotypic )?Sequences$)(.+)"},
    ),
)
_NORMALIZED = re.compile("LFQ|normalized")
#: This column marks a DIA-NN report with a row per precursor, rather than per protein group.
_PRECURSORS = Headings("precursorid")
#: FragPipe marks contaminants with "contam_" in its column "Protein", and not in "Protein ID".
_FULL_ID = Headings("protein")
_DESCRIBES = Headings("genes?", "(first)?protein(names?|description)", "description|entryname")
#: The kinds of row to leave out. Each has the heading of a column that flags such rows with "+",
#: and the prefixes that mark their protein ids.
_LEFT_OUT = {
    "decoys": (Headings("c?(reverse|decoy)"), ("REV__", "rev_")),
    "contaminants": (Headings("c?(potential)?contaminant"), ("CON__", "contam_", "Cont_", "cRAP")),
    "only identified by site": (Headings("c?onlyidentifiedbysite"), ()),
}


class ProteinColumns(NamedTuple):
    program: str
    ids: int
    #: Column numbers by quantity and sample name, as in ``quantities["LFQ intensity"]["S1"]``. Only
    #: quantities that are reported for all samples are included.
    quantities: dict[str, dict[str, int]]

    @property
    def samples(self) -> dict[str, int]:
        return next(iter(self.quantities.values()))


def protein_columns(table: Table) -> ProteinColumns | None:
    """Return the columns of ids and intensities, or None if no known program wrote the table."""
    header = table.header
    about_proteins = {plain(h): c for c, h in enumerate(header) if "protein" in h.lower()}
    for program in _PROGRAMS:
        ids = [about_proteins[heading] for heading in program.ids if heading in about_proteins]
        if not ids or _PRECURSORS.among(header):
            continue
        found = {name: _samples(pattern, header) for name, pattern in program.quantities.items()}
        # DIA-NN heads each sample's column with just a file name, so almost any heading matches.
        # Its tables are therefore recognized by the column "First.Protein.Description".
        if program.name == "DIA-NN":
            if "firstproteindescription" not in about_proteins:
                continue
            for columns in found.values():
                for remarks in [
                    name for name, column in columns.items() if _is_text(table, column)
                ]:
                    del columns[remarks]
        if best := next((samples for samples in found.values() if len(samples) > 1), None):
            whole = {
                name: columns for name, columns in found.items() if columns.keys() == best.keys()
            }
            return ProteinColumns(program.name, ids[0], whole)
    return None


def _is_text(table: Table, column: int) -> bool:
    """Return whether a column has text but no digits.

    A column that mixes text and numbers is probably a sample with a mistyped cell. It is kept as a
    sample, so that the cell is reported.
    """
    cells = table.preview[column]
    return not all(map(is_missing, cells)) and not re.search(r"\d", "".join(cells))


def _samples(pattern: str, header: list[str]) -> dict[str, int]:
    matches = map(re.compile(pattern.replace(" ", "[ ._]"), re.I).fullmatch, header)
    samples = {found[1]: column for column, found in enumerate(matches) if found}
    # For several TMT or iTRAQ experiments, MaxQuant also writes each channel's total over the
    # experiments. These totals are named by the channel number alone, and are not samples.
    if pattern.startswith("Reporter") and not all(map(str.isdigit, samples)):
        return {name: column for name, column in samples.items() if not name.isdigit()}
    return samples


def read_proteins(table: Table, columns: ProteinColumns) -> Matrix:
    notes, header, best = table.notes, table.header, next(iter(columns.quantities))
    notes.update(format=f"{columns.program} protein groups", stated_scale="intensity")
    table = _only_proteins(table, columns.ids)
    table, ids = only_genes(table, table.text(columns.ids))
    layers = {}
    for name, sample_columns in columns.quantities.items():
        in_file_order = sorted(sample_columns.values())
        layers[name] = table.numbers(in_file_order)[
            [in_file_order.index(sample_columns[s]) for s in columns.samples]
        ]
    notes.add("columns", f"the values are {best!r}")
    if len(layers) > 1:
        notes.add("columns", Message("layers_on_offer", layers=list(layers)))
    if not _NORMALIZED.search(best):
        notes["unnormalized"] = f"{best!r} differs with the loading, so an analysis normalizes it"

    described = sorted({*SYMBOL.among(header), *_DESCRIBES.among(header)})
    metadata = [(header[column], table.text(column)) for column in described]
    metadata.append(("leading_protein", [group.partition(";")[0] for group in ids]))
    for heading, _ in metadata:
        if heading.lower().startswith("gene"):
            notes.add("genes", Message("symbols_on_offer", what="the proteins", column=heading))
    headings = [("heading", [header[column] for column in columns.samples.values()])]
    obs = sample_table(list(columns.samples), headings, notes)
    var = gene_table(ids, metadata, notes)
    return Matrix(layers[best], obs, var, notes, layers if len(layers) > 1 else {})


def _only_proteins(table: Table, ids: int) -> Table:
    columns = (0, ids, *_FULL_ID.among(table.header))
    names = list(zip(*map(table.text, columns), strict=True))
    # Rows that start with "#!{" are not proteins: the program Perseus lists column types in them.
    kept = [row for row, (first, *_) in enumerate(names) if not first.startswith("#!{")]
    counts = []
    for what, (headings, prefixes) in _LEFT_OUT.items():
        marks = [table.text(column) for column in headings.among(table.header)]
        n_before = len(kept)
        kept = [
            row
            for row in kept
            if not any(name.startswith(prefixes) for name in names[row])
            and not any(cells[row].lower() in ("+", "'+", "true", "1") for cells in marks)
        ]
        counts.append(f"{what} {n_before - len(kept):,}")
    table.notes.add("genes", f"rows left out: {', '.join(counts)}")
    if not kept:
        raise Unreadable("only_decoy_proteins")
    return table.take(kept)
