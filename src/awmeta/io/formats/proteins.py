"""Tables of protein groups, where few of the many columns of numbers are the samples."""

import re
from typing import NamedTuple

from ..._wording import listing
from ..files import Unreadable
from ..frames import gene_table, sample_table
from ..headings import SYMBOL, Headings, plain
from ..table import Table, is_missing
from .matrix import Matrix, only_genes


class Program(NamedTuple):
    name: str
    #: Headings in their plain form. Perseus puts "T: " before them.
    ids: tuple[str, ...]
    #: The best first. Each pattern finds the sample in a heading; a space is any separator.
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
#: DIA-NN's other reports have a row per precursor.
_PRECURSORS = Headings("precursorid")
#: FragPipe marks its contaminants here, and not in "Protein ID".
_FULL_ID = Headings("protein")
_DESCRIBES = Headings("genes?", "(first)?protein(names?|description)", "description|entryname")
#: Why a row is no protein of the sample: a column that marks it, and how its id starts.
_LEFT_OUT = {
    "decoys": (Headings("c?(reverse|decoy)"), ("REV__", "rev_")),
    "contaminants": (Headings("c?(potential)?contaminant"), ("CON__", "contam_", "Cont_", "cRAP")),
    "only identified by site": (Headings("c?onlyidentifiedbysite"), ()),
}


class ProteinColumns(NamedTuple):
    program: str
    ids: int
    #: For each quantity that all samples have, their columns by name.
    quantities: dict[str, dict[str, int]]

    @property
    def samples(self) -> dict[str, int]:
        return next(iter(self.quantities.values()))


def protein_columns(table: Table) -> ProteinColumns | None:
    header = table.header
    about_proteins = {plain(h): c for c, h in enumerate(header) if "protein" in h.lower()}
    for program in _PROGRAMS:
        ids = [about_proteins[heading] for heading in program.ids if heading in about_proteins]
        if not ids or _PRECURSORS.among(header):
            continue
        found = {name: _samples(pattern, header) for name, pattern in program.quantities.items()}
        if program.name == "DIA-NN":  # Its samples' headings are bare, so it needs a surer sign.
            if "firstproteindescription" not in about_proteins:
                continue
            for one in found.values():
                for remarks in [name for name, column in one.items() if _is_text(table, column)]:
                    del one[remarks]
        if best := next((samples for samples in found.values() if len(samples) > 1), None):
            whole = {name: one for name, one in found.items() if one.keys() == best.keys()}
            return ProteinColumns(program.name, ids[0], whole)
    return None


def _is_text(table: Table, column: int) -> bool:
    """A column with any digit is a sample, so that a slip in it is reported."""
    cells = table.preview[column]
    return not all(map(is_missing, cells)) and not re.search(r"\d", "".join(cells))


def _samples(pattern: str, header: list[str]) -> dict[str, int]:
    matches = map(re.compile(pattern.replace(" ", "[ ._]"), re.I).fullmatch, header)
    samples = {found[1]: column for column, found in enumerate(matches) if found}
    # Beside the channels of each labelled experiment stand their totals over all experiments.
    if pattern.startswith("Reporter") and not all(map(str.isdigit, samples)):
        return {name: column for name, column in samples.items() if not name.isdigit()}
    return samples


def read_proteins(table: Table, columns: ProteinColumns) -> Matrix:
    notes, header, best = table.notes, table.header, next(iter(columns.quantities))
    notes.update(format=f"{columns.program} protein groups", stated_scale="intensity")
    table = _only_proteins(table, columns.ids)
    table, ids = only_genes(table, table.text(columns.ids))
    layers = {}
    for name, own in columns.quantities.items():
        rising = sorted(own.values())
        layers[name] = table.numbers(rising)[[rising.index(own[s]) for s in columns.samples]]
    choice = f"; layer= chooses among {listing(layers)}" if len(layers) > 1 else ""
    notes.add("columns", f"the values are {best!r}{choice}")
    if not _NORMALIZED.search(best):
        notes.warn(
            "columns",
            f"its {best!r} is not normalized between samples",
            "Normalize it first, or unequal loading will pass for change.",
        )

    described = sorted({*SYMBOL.among(header), *_DESCRIBES.among(header)})
    about = [(header[column], table.text(column)) for column in described]
    about.append(("leading_protein", [group.partition(";")[0] for group in ids]))
    for heading, _ in about:
        if heading.lower().startswith("gene"):
            notes.add("genes", f"gene_key={heading!r} matches the proteins by gene symbol")
    headings = [("heading", [header[column] for column in columns.samples.values()])]
    obs = sample_table(list(columns.samples), headings, notes)
    var = gene_table(ids, about, notes)
    return Matrix(layers[best], obs, var, notes, layers if len(layers) > 1 else {})


def _only_proteins(table: Table, ids: int) -> Table:
    columns = (0, ids, *_FULL_ID.among(table.header))
    names = list(zip(*map(table.text, columns), strict=True))
    # Perseus describes its columns in rows of their own.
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
        raise Unreadable("it holds only decoys and contaminants. Check the search that made it.")
    return table.take(kept)
