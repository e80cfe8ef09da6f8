"""Long tables, with a row for each sample and gene, as the tidyverse and Olink write them."""

import numpy as np
import pandas as pd

from ..._types import IntArray
from ..._wording import listing
from ...messages import Message
from .. import files
from ..files import Unreadable
from ..frames import gene_table, sample_table
from ..headings import GENE_ID, PROBE, STUDY, SYMBOL, UNNAMED, Headings, names_genes, plain
from ..table import Table, mostly_numeric
from .matrix import Matrix
from .panels import without_olink_controls

# Each list of headings is in order of preference.
_SAMPLES = (
    Headings("samples?(id|name)?"),
    Headings("(library|array|specimen)(id|name)?|gsm|geoaccession|run|r?file(name)?"),
    Headings("(subject|patient|donor|participant)(id|name)?"),
)
_GENES = (
    Headings("genes?|assay|target(name)?|analyte"),
    SYMBOL,
    Headings("protein(name|group)s?"),
    GENE_ID,
    PROBE,
)
_VALUES = (
    Headings("value|npx"),
    Headings("(raw|read|expected|est)?counts?|numreads"),
    Headings("c[tq](value)?"),
    Headings("(log2?)?(expr(ession|s)?|intensity|abundance|quantity|signal)(value|level)?"),
    Headings("(log2?)?([tc]pm|[fr]pkm)"),
)
#: The scale that a heading of the values states.
_STATED_SCALES = {"npx": "log", "ct": "ct", "cq": "ct", "ctvalue": "ct", "cqvalue": "ct"}
#: Columns that tell the rows of one gene apart, as when two panels measure it.
_PROBES = Headings("olinkid|probe(set)?s?(id|name)?|idref|(transcript|gene|feature)id|ensembl.*")
#: A table with more columns than this is a matrix, and is not looked at further.
_MOST_COLUMNS = 200
#: In a long table, each sample and each gene has at least this many rows on average.
_FEWEST_ROWS = 2


class _Columns:
    """A table's columns as codes of their distinct cells. Each is read when it is first needed."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._read: dict[int, tuple[IntArray, np.ndarray]] = {}

    def _factorized(self, column: int) -> tuple[IntArray, np.ndarray]:
        if column not in self._read:
            self._read[column] = pd.factorize(np.array(self.table.text(column), dtype=object))
        return self._read[column]

    def codes(self, *columns: int) -> IntArray:
        """Number the distinct combinations of cells in these columns, in order of appearance."""
        codes = np.zeros(len(self.table), dtype=np.int64)
        for column in columns:
            own, levels = self._factorized(column)
            codes = pd.factorize(codes * len(levels) + own)[0]
        return codes

    def cells(self, column: int, rows: IntArray) -> list[str]:
        codes, levels = self._factorized(column)
        return levels[codes[rows]].tolist()

    def repeats(self, column: int) -> bool:
        return 1 < len(self._factorized(column)[1]) <= len(self.table) / _FEWEST_ROWS

    def is_constant_within(self, column: int, groups: IntArray) -> bool:
        codes, levels = self._factorized(column)
        # Labels match whatever their case, here as in a sample sheet.
        codes = pd.factorize(pd.Index(levels, dtype=object).str.lower())[0][codes]
        return bool((codes == codes[_first_rows(groups)][groups]).all())


def _first_rows(codes: IntArray) -> IntArray:
    return np.unique(codes, return_index=True)[1]


def _is_index(header: list[str], column: int) -> bool:
    return column == 0 and header[0] in UNNAMED


def read_long(table: Table) -> Matrix | None:
    """Turn a table with a row per sample and gene into a matrix. Return None for another table.

    The columns that are constant within each sample describe the samples, and likewise the genes.
    """
    if not 3 <= len(table.header) <= _MOST_COLUMNS or len(table) < _FEWEST_ROWS**2:
        return None
    columns = _Columns(table)
    if (keys := _find_keys(columns)) is None:
        return None
    header, (sample, gene) = table.header, keys
    if Headings("olinkid").among(header):
        table = without_olink_controls(table, sample)
        table.check_has_rows()
        columns = _Columns(table)
    sample_keys, gene_keys = _keys_that_tell_rows_apart(columns, sample, gene)
    samples, genes = columns.codes(*sample_keys), columns.codes(*gene_keys)
    others = [column for column in range(len(header)) if column not in keys]
    named = [column for family in _VALUES for column in family.among(header)]
    of_samples = [c for c in others if c not in named and columns.is_constant_within(c, samples)]
    of_genes = [c for c in others if c not in named and columns.is_constant_within(c, genes)]
    varying = [c for c in others if c not in (*of_samples, *of_genes) and not _is_index(header, c)]
    measures = [c for c in named or varying if mostly_numeric(table.preview[c])]
    if not measures:
        return None
    if len(measures) > 1 and not named:
        raise Unreadable("ambiguous_long_table.values", columns=[header[c] for c in measures])
    layers = _spread(columns, measures, samples, genes, keys)

    notes, first = table.notes, header[measures[0]]
    notes["format"] = "long table"
    notes.add(
        "layout", f"each row has the {first!r} of one {header[sample]!r} and {header[gene]!r}"
    )
    if scale := _STATED_SCALES.get(plain(first)):
        notes["stated_scale"] = scale
    if len(layers) > 1:
        notes.add("columns", Message("layers_on_offer", layers=list(layers)))
    if unused := [header[column] for column in varying if column not in measures]:
        notes.add("columns", f"these were not used: {listing(unused)}")
    sample_rows, gene_rows = _first_rows(samples), _first_rows(genes)
    names = map(":".join, zip(*(columns.cells(c, sample_rows) for c in sample_keys), strict=True))
    obs = sample_table(
        list(names), [(header[c], columns.cells(c, sample_rows)) for c in of_samples], notes
    )
    about_genes = [
        (header[c], columns.cells(c, gene_rows)) for c in of_genes if c not in of_samples
    ]
    var = gene_table(columns.cells(gene, gene_rows), about_genes, notes)
    return Matrix(next(iter(layers.values())), obs, var, notes, layers if len(layers) > 1 else {})


def _find_keys(columns: _Columns) -> tuple[int, int] | None:
    """Return the columns that name the samples and the genes, if the table has both."""
    header, preview = columns.table.header, columns.table.preview
    samples, genes = (
        [column for family in families for column in family.among(header)]
        for families in (_SAMPLES, _GENES)
    )
    if not samples or not genes:
        # melt() and pivot_longer() make up headings, such as "Var2", "variable" and "name".
        texts = [column for column, cells in enumerate(preview) if not mostly_numeric(cells)]
        rest = [c for c in range(len(header)) if c not in texts and not _is_index(header, c)]
        if len(texts) != 2 or len(rest) != 1 or not all(map(columns.repeats, texts)):
            return None
        by_size = sorted(texts, key=lambda column: columns.codes(column).max())
        known = [c for c in texts if names_genes(header[c]) and plain(header[c]) != "name"]
        samples = samples or [column for column in by_size if column not in known[:1]]
        genes = known + by_size[::-1]
    sample = next(filter(columns.repeats, samples), None)
    if sample is None:
        return None
    codes = columns.codes(sample)
    for gene in genes:
        if columns.repeats(gene) and not columns.is_constant_within(gene, codes):
            return sample, gene
    return None


def _keys_that_tell_rows_apart(
    columns: _Columns, sample: int, gene: int
) -> tuple[list[int], list[int]]:
    """Add the study to a sample's name, and the probe to a gene's, where the names recur."""
    header, sample_keys, gene_keys = columns.table.header, [sample], [gene]
    for study in STUDY.among(header)[:1]:
        if not columns.is_constant_within(study, columns.codes(sample)):
            sample_keys.insert(0, study)
    for probe in _PROBES.among(header):
        if columns.codes(*sample_keys, *gene_keys).max() + 1 < len(columns.table):
            gene_keys.append(probe)
    return sample_keys, gene_keys


def _spread(
    columns: _Columns,
    measures: list[int],
    samples: IntArray,
    genes: IntArray,
    keys: tuple[int, int],
) -> dict[str, np.ndarray]:
    """Return a samples x genes matrix for each of the `measures`, with NaN for absent rows."""
    table, shape = columns.table, (int(samples.max()) + 1, int(genes.max()) + 1)
    if shape[0] * shape[1] > files.WORKSHEET_CELLS:
        sizes = {"n_samples": shape[0], "n_genes": shape[1], "limit": files.WORKSHEET_CELLS}
        raise Unreadable("file_exceeds_limit.long_table", **sizes)
    if len(repeated := np.flatnonzero(pd.Index(samples * shape[1] + genes).duplicated())):
        sample, gene = (columns.cells(key, repeated[:1])[0] for key in keys)
        raise Unreadable("ambiguous_long_table.repeats", sample=sample, gene=gene)
    if n_absent := shape[0] * shape[1] - len(table):
        table.notes.add("layout", f"{n_absent:,} values have no row, and are missing")
    layers = {}
    for column in measures:
        values = layers[table.header[column].replace("/", "_")] = np.full(shape, np.nan)
        values[samples, genes] = table.numbers([column])[0]
    return layers
