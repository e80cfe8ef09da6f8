"""What the figures show, worked out without matplotlib so that the report and R draw the same."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from .._wording import listing, percent
from ..analysis.rerun import analysed_studies
from ..errors import InputError
from ..genes.matching import find_genes
from ..result import MetaResult
from ..result.data import full_table
from ..result.record import Record
from ..studies.study import Study
from ._style import DIRECTIONS, INK, UNMEASURED, effect_name

# Checking what a figure is given, and finding the values behind a result.


def check_columns(table: object, columns: Iterable[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError(
            f"This figure needs the table that {source} returns, with the columns "
            f"{listing(columns)}."
        )


def gene_rows(result: MetaResult, genes: str | Iterable[str]) -> IntArray:
    """The rows of these genes, whose names match as they do between studies, or by symbol."""
    names = pd.Index([genes] if isinstance(genes, str) else [str(gene) for gene in genes])
    known = result.table.index
    rows = known.get_indexer(names)
    for i in np.flatnonzero(rows < 0):
        rows[i] = find_genes(names[[i]], known)[0]
        if rows[i] < 0:
            rows[i] = _row_of_symbol(result, names[i])
        if rows[i] < 0:
            close = difflib.get_close_matches(names[i], list(known), n=3)
            hint = f"Similar names: {listing(close)}" if close else f"It has {listing(known, 3)}"
            raise InputError(
                f"The result has no {Record.of(result.params).row} {names[i]!r}. {hint}."
            )
    return pd.unique(rows)


def _row_of_symbol(result: MetaResult, symbol: str) -> int:
    if "symbol" not in result.table or not symbol:
        return -1
    rows = np.flatnonzero(result.table["symbol"].str.upper() == symbol.upper())
    if len(rows) > 1:
        raise InputError(
            f"{symbol!r} is the symbol of {listing(result.table.index[rows])}. Name one of these."
        )
    return int(rows[0]) if len(rows) else -1


def has_samples(result: MetaResult) -> bool:
    record = Record.of(result.params)
    return record.from_matrices and len(record.tables) < len(result.studies)


def expression(result: MetaResult, studies: Any, rows: IntArray) -> list[tuple[Study, FloatArray]]:
    """Each study as it was analysed, in the result's order, with samples x `rows` log2 values.

    Result tables have no samples, and are left out.
    """
    if not has_samples(result):
        raise InputError(
            "This result was combined from p-values or result tables, so there are no samples to "
            "draw. Leave out studies=; the forest plot shows a gene across studies without them."
        )
    prepared = analysed_studies(result, studies)
    by_name = {study.name: study for study in prepared.studies}
    places = prepared.genes.get_indexer(result.table.index[rows])
    found = []
    for study in (by_name[name] for name in result.studies.index if name in by_name):
        columns = pd.Index(study.gene_positions).get_indexer(places)
        found.append((study, np.where(columns >= 0, study.values[:, columns], np.nan)))
    return found


# What the figures of all genes show. The report draws the same, without matplotlib.


@dataclass(frozen=True)
class Layer:
    kind: str
    #: For the key.
    label: str
    colour: str
    genes: BoolArray


@dataclass(frozen=True)
class Volcano:
    x: FloatArray
    y: FloatArray
    has_effects: bool
    x_label: str
    #: What `y` is -log10 of.
    evidence: str
    #: The height of the permutation floor, if any gene reaches it.
    floor: float | None
    #: Each gene's direction, or whether it is significant.
    kinds: np.ndarray
    #: The first lies on top.
    layers: list[Layer]

    @classmethod
    def of(cls, result: MetaResult, fdr: float) -> Self:
        table = full_table(result)
        x = table["selected_effect"].to_numpy(dtype=float)
        x_label = f"{effect_name(result)}, mean over the selected studies"
        if not (has_effects := bool(np.isfinite(x).any())):
            x = result.weights.sum(axis=1).to_numpy() + jitter(len(x), 0.6)
            x_label = "Selected studies"
        y, evidence, floor = _evidence(table)
        direction = table["direction"].astype(object).fillna("significant").to_numpy()
        kinds = np.where(table["qvalue"] <= fdr, direction, "not significant")
        colours, layers = {**DIRECTIONS, "significant": INK, "not significant": UNMEASURED}, []
        for kind, colour in colours.items():
            if (genes := np.isfinite(x) & np.isfinite(y) & (kinds == kind)).any():
                level = f" at {percent(fdr)} FDR" if kind.endswith("significant") else ""
                layers.append(Layer(kind, f"{kind}{level} ({genes.sum():,})", colour, genes))
        return cls(x, y, has_effects, x_label, evidence, floor, kinds, layers)

    @property
    def drawn(self) -> BoolArray:
        return np.isfinite(self.x) & np.isfinite(self.y)


def _evidence(table: pd.DataFrame) -> tuple[FloatArray, str, float | None]:
    if table["log10_pvalue"].notna().any():
        heights = -table["log10_pvalue_tail"].to_numpy(dtype=float)
        if table["at_floor"].any():
            return heights, "combined p, extrapolated above the line", -table["log10_pvalue"].min()
        return heights, "combined p", None
    # A posterior probability within rounding of 1 gives a q-value of 0.
    least = np.finfo(float).eps
    capped = ", at most 15.7" if (table["qvalue"] < least).any() else ""
    return -np.log10(np.maximum(table["qvalue"].to_numpy(dtype=float), least)), f"q{capped}", None


def jitter(n_points: int, width: float) -> FloatArray:
    """Offsets in steps of the golden ratio, which spread evenly and are the same each time."""
    return width * ((np.arange(n_points) * (math.sqrt(5) - 1) / 2 + 0.5) % 1 - 0.5)


def histograms(result: MetaResult, bins: int) -> dict[str, np.ndarray]:
    """Counts of p-values in equal bins, for each study that has any and for their combination."""
    columns = dict(result.study_pvalues.items())
    combined = "combined"
    while combined in columns:
        combined = f"all {combined}"
    columns[combined] = result.table["pvalue"]
    return {
        str(name): np.histogram(column.dropna(), bins, (0, 1))[0]
        for name, column in columns.items()
        if column.notna().any()
    }


# The rows and columns of a heatmap. The report draws the same ones, without matplotlib.

MOST_NAMED_GENES = 60
#: The ends of the colour scale, in standard deviations.
LIMIT = 2
#: So many lines of text fit beside a heatmap.
LINES = 42
#: Four studies have 30 concordant patterns. Of more, only the commonest keep a band of their own.
_MOST_BANDS, _COMMONEST, _FEWEST_GENES = 30, 24, 3


@dataclass(frozen=True)
class Bands:
    """Runs of rows with one name. A rare run is stretched until its name fits beside it."""

    names: list[str]
    #: Each band's true number of rows, and its height in lines of the picture.
    sizes: IntArray
    heights: IntArray

    @classmethod
    def of(cls, groups: pd.Series, n_labels: int = LINES) -> Self:
        """`n_labels` is how many fit beside the picture."""
        names = groups.to_numpy(dtype=object)
        starts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
        heights = sizes = np.diff(np.r_[starts, len(names)])
        if len(names) > MOST_NAMED_GENES and len(sizes) < n_labels:
            while heights.min() < (least := math.ceil(heights.sum() / n_labels)):
                heights = np.maximum(sizes, least)
        return cls(list(names[starts]), sizes, heights)

    @property
    def tops(self) -> IntArray:
        return np.cumsum(self.heights) - self.heights

    @property
    def lines(self) -> IntArray:
        """The row that each line of the picture shows."""
        starts = np.cumsum(self.sizes) - self.sizes
        parts = zip(starts, self.sizes, self.heights, strict=True)
        return np.concatenate([start + np.arange(n) * size // n for start, size, n in parts])


def by_pattern(result: MetaResult, rows: IntArray) -> tuple[IntArray, pd.Series]:
    """The rows in the order of drawing, and the name of each one's band.

    Most selected studies come first. Too many genes to name are grouped by their selected studies
    alone, since the studies that lack a gene would split every band into slivers.
    """
    patterns = pd.Series(result.table["pattern"].to_numpy(dtype=object)[rows], dtype=object)
    bands, is_rare = patterns, np.zeros(len(rows), dtype=bool)
    if len(rows) > MOST_NAMED_GENES:
        bands = patterns.str.replace("?", ".", regex=False)
        counts = bands.value_counts().sort_index().sort_values(ascending=False, kind="stable")
        if len(counts) > _MOST_BANDS:
            common = counts[counts >= _FEWEST_GENES].index[:_COMMONEST]
            is_rare = ~bands.isin(common).to_numpy()
            bands = bands.mask(is_rare, patterns.map(_other))
    places = {pattern: _place(pattern) for pattern in patterns.unique()}
    keys = [
        (band if rare else "", places[pattern])
        for band, rare, pattern in zip(bands, is_rare, patterns, strict=True)
    ]
    order = sorted(range(len(rows)), key=keys.__getitem__)
    return rows[order], bands.iloc[order]


def _place(pattern: str) -> tuple[int, list[bool], list[bool], str]:
    left_out = [symbol in ".?" for symbol in pattern]
    return sum(left_out), left_out, [symbol == "D" for symbol in pattern], pattern


def _other(pattern: str) -> str:
    if "U" in pattern:
        return "other mixed" if "D" in pattern else "other up"
    return "other down" if "D" in pattern else "other"


def sample_order(study: Study) -> IntArray:
    return np.lexsort((study.sample_positions, study.design.response))


def z_scores(study: Study, values: FloatArray) -> FloatArray:
    """Genes x samples in the order of drawing, from samples x genes."""
    frame = pd.DataFrame(values)
    return ((frame - frame.mean()) / frame.std()).to_numpy()[sample_order(study)].T


def study_widths(blocks: list[tuple[Study, FloatArray]]) -> FloatArray:
    """In proportion to their samples, a large study would squeeze a small one out of sight."""
    return np.sqrt([len(values) for _, values in blocks])


def runs(flags: BoolArray) -> IntArray:
    """The start and end of each run of True."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)
