"""The numbers behind the figures: their genes, values, row order and label positions.

Nothing here needs matplotlib, so that the HTML report and R's ggplot figures can draw the same data
as `awmeta.pl`.
"""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..analysis.rerun import analysed_studies
from ..errors import InputError
from ..genes.matching import find_genes
from ..io.headings import OTHER_NAMES
from ..result import MetaResult
from ..result.display import MOST_LETTERS
from ..result.record import Record
from ..studies.study import Study
from ._style import row_name

# Checking what a figure is given, and finding the values behind a result.


def check_columns(table: object, columns: list[str], error_key: str) -> None:
    """Raise the error `error_key` unless the table is a DataFrame with these columns."""
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError(error_key, columns=columns)


def gene_rows(result: MetaResult, genes: str | Iterable[str]) -> IntArray:
    """Return the row numbers of these genes in the result's table.

    Each name is tried as an exact row name, then with `find_genes` (the looser matching that lines
    up genes between studies), and last in the table's ``symbol`` column.
    """
    names = pd.Index([genes] if isinstance(genes, str) else [str(gene) for gene in genes])
    known = result.table.index
    rows = known.get_indexer(names)
    for i in np.flatnonzero(rows < 0):
        rows[i] = find_genes(names[[i]], known)[0]
        if rows[i] < 0:
            rows[i] = _row_of_symbol(result, names[i])
        if rows[i] < 0:
            gene, row = names[i], row_name(result)
            if similar := difflib.get_close_matches(gene, list(known), n=3):
                raise InputError("gene_not_in_result.similar", row=row, gene=gene, similar=similar)
            raise InputError("gene_not_in_result.examples", row=row, gene=gene, examples=known)
    return pd.unique(rows)


def _row_of_symbol(result: MetaResult, symbol: str) -> int:
    """Return the row of the gene with this symbol or other name, in any letter case, or else -1."""
    rows = np.empty(0, dtype=int)
    for _, names in result.table.filter(["symbol", OTHER_NAMES]).items():
        if symbol and not len(rows):
            listed = ";" + names.str.upper() + ";"
            rows = np.flatnonzero(listed.str.contains(f";{symbol.upper()};", regex=False))
    if len(rows) > 1:
        raise InputError("symbol_of_several_genes", symbol=symbol, genes=result.table.index[rows])
    return int(rows[0]) if len(rows) else -1


def has_samples(result: MetaResult) -> bool:
    """Return whether any study was given as expression values, and not as a result table."""
    record = Record.of(result.params)
    return record.from_matrices and len(record.tables) < len(result.studies)


def expression(result: MetaResult, studies: Any, rows: IntArray) -> list[tuple[Study, FloatArray]]:
    """Return each study as it was analysed, with its log2 values of the genes in `rows`.

    The values are samples x genes, and NaN for a gene that the study lacks. The studies are in the
    result's order. Those given as result tables have no samples, and are left out.
    """
    if not has_samples(result):
        raise InputError("no_samples_to_draw")
    prepared = analysed_studies(result, studies)
    by_name = {study.name: study for study in prepared.studies}
    gene_positions = prepared.genes.get_indexer(result.table.index[rows])
    blocks = []
    for study in (by_name[name] for name in result.studies.index if name in by_name):
        columns = pd.Index(study.gene_positions).get_indexer(gene_positions)
        blocks.append((study, np.where(columns >= 0, study.values[:, columns], np.nan)))
    return blocks


# The p-value histograms.


def jitter(n_points: int, width: float) -> FloatArray:
    """Return offsets that spread points evenly over `width`, and are the same on every run.

    The offsets come from multiples of the golden ratio modulo 1, a low-discrepancy sequence.
    """
    return width * ((np.arange(n_points) * (math.sqrt(5) - 1) / 2 + 0.5) % 1 - 0.5)


def histograms(result: MetaResult, bins: int) -> dict[str, np.ndarray]:
    """Count the p-values in equal bins, for each study that has any and for their combination."""
    columns = dict(result.study_pvalues.items())
    combined = "combined"
    while combined in columns:  # A study may itself be called "combined".
        combined = f"all {combined}"
    columns[combined] = result.table["pvalue"]
    return {
        str(name): np.histogram(column.dropna(), bins, (0, 1))[0]
        for name, column in columns.items()
        if column.notna().any()
    }


# Placing the labels of points. The adjustText package is not used: it leaves crowded labels
# overlapping, does not move them when a figure is resized, and needs matplotlib, which the HTML
# report avoids. All lengths are in typographic points, or in the pixels of the report's SVG.

#: The directions from a point in which its label may lie, in order of preference.
_LABEL_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1)])
#: The distances between a point and the edge of its label that are tried, nearest first.
_LABEL_GAPS = np.arange(6, 60, 5)
#: The blank margin round a label, and the space round a labelled point that no label may cover.
_LABEL_MARGIN, _POINT_RADIUS = 1.0, 2.0


def place_labels(
    points: FloatArray, sizes: FloatArray, bounds: FloatArray, others: FloatArray
) -> FloatArray:
    """Return the offset from each point to the centre of its label, or NaN if there is no room.

    Labels are placed in the order given, each as near to its point as these rules allow. A label
    must stay inside `bounds`, and must not cover another label, a labelled point, or a leader (the
    line from a point to its label). If possible, the label also avoids the points in `others`, and
    its own leader crosses no label.

    Parameters
    ----------
    points, others
        The x and y of the points to label, and of the points to avoid, with y increasing upwards.
    sizes
        The width and height of each label.
    bounds
        The lower left and upper right corners of the plot.
    """
    half_sizes = sizes / 2 + _LABEL_MARGIN
    centres = np.full(points.shape, np.nan)
    for i, (point, half_size) in enumerate(zip(points, half_sizes, strict=True)):
        offsets = _LABEL_DIRECTIONS * (half_size + _LABEL_GAPS[:, None, None])
        candidates = point + offsets.reshape(-1, 2)
        placed = ~np.isnan(centres[:, 0])
        inside = (candidates - half_size >= bounds[0]) & (candidates + half_size <= bounds[1])
        candidates = candidates[
            inside.all(axis=1)
            & ~_overlaps(candidates, points, half_size + _POINT_RADIUS)
            & ~_overlaps(candidates, centres[placed], half_size + half_sizes[placed])
            & ~_crosses(points[placed], centres[placed], candidates[:, None], half_size).any(axis=1)
        ]
        if not len(candidates):
            continue
        centres[i] = candidates[0]
        for candidate in candidates:
            covers_points = _overlaps(candidate[None], others, half_size + _LABEL_MARGIN).any()
            crosses_labels = _crosses(point, candidate, centres[placed], half_sizes[placed]).any()
            if not covers_points and not crosses_labels:
                centres[i] = candidate
                break
    return centres - points


def _overlaps(centres: FloatArray, obstacles: FloatArray, reach: FloatArray) -> BoolArray:
    """Return for each centre whether any obstacle is nearer than `reach` in both x and y."""
    is_near = np.abs(centres[:, None] - obstacles) < reach
    return np.asarray((is_near[..., 0] & is_near[..., 1]).any(axis=1))


def _crosses(
    starts: FloatArray, ends: FloatArray, centres: FloatArray, half_sizes: FloatArray
) -> BoolArray:
    """Return whether line segments touch boxes. The last axis of each array holds x and y.

    A segment misses a box only if the two are apart along x, along y, or at right angles to the
    segment (the separating axis theorem).
    """
    half_segments = (ends - starts) / 2
    distances = starts + half_segments - centres
    normals = half_segments[..., ::-1] * (1, -1)
    meet_along_axes = (np.abs(distances) <= half_sizes + np.abs(half_segments)).all(axis=-1)
    box_reach = (half_sizes * np.abs(normals)).sum(axis=-1)
    meet_along_normal = np.abs((distances * normals).sum(axis=-1)) <= box_reach
    return np.asarray(meet_along_axes & meet_along_normal)


# The rows and columns of a heatmap. A "band" is a block of adjacent genes with the same pattern of
# selected studies, such as "UU.D" (up, up, not selected, down).

#: A heatmap of up to this many genes labels each of them.
MOST_NAMED_GENES = 60
#: The heatmap's colour scale is clipped at plus and minus this z-score of expression.
Z_SCORE_LIMIT = 2
#: The number of lines of text that fit beside a heatmap.
_LABELS_BESIDE_HEATMAP = 42
#: A heatmap groups genes by their pattern over the studies, such as "UU.D" (up, up, not selected,
#: down). With up to this many patterns, each gets its own labelled block of rows, or band. Four
#: studies give 30 patterns of one direction: 15 non-empty subsets of studies, each up or down.
_MOST_BANDS = 30
#: With more patterns than `_MOST_BANDS`, only the 24 commonest that have at least 3 genes get a
#: band of their own. The rest are merged under labels such as "other up".
_N_COMMON_BANDS, _FEWEST_GENES_IN_BAND = 24, 3


@dataclass(frozen=True)
class Bands:
    """The groups of neighbouring rows of a heatmap that share a label, such as a pattern.

    A band of few genes is stretched, by repeating its rows, until its label fits beside it.
    """

    names: list[str]
    #: For each block of rows (band), its number of genes and its height in image rows.
    sizes: IntArray
    heights: IntArray

    @classmethod
    def of(cls, groups: pd.Series, n_labels: int = _LABELS_BESIDE_HEATMAP) -> Self:
        """Group adjacent genes by label (`groups`). `n_labels` labels fit beside the heatmap."""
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
        """Return the gene index of each image row. Genes repeat where a thin band is stretched."""
        starts = np.cumsum(self.sizes) - self.sizes
        parts = zip(starts, self.sizes, self.heights, strict=True)
        return np.concatenate([start + np.arange(n) * size // n for start, size, n in parts])


def by_pattern(result: MetaResult, rows: IntArray) -> tuple[IntArray, pd.Series]:
    """Sort the genes in `rows` by pattern, and return them with labels such as "UU.D".

    Genes with the most letters come first. Rare patterns, and those of very many studies, are
    labelled by their direction alone.
    """
    patterns = pd.Series(result.table["pattern"].to_numpy(dtype=object)[rows], dtype=object)
    counts = patterns.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    common = counts.index
    if len(result.studies) > MOST_LETTERS:
        common = common[:0]
    elif len(rows) > MOST_NAMED_GENES and len(counts) > _MOST_BANDS:
        common = common[counts >= _FEWEST_GENES_IN_BAND][:_N_COMMON_BANDS]
    is_rare = ~patterns.isin(common).to_numpy()
    others = patterns.map(_rare_band_name)
    bands = patterns.mask(is_rare, others if len(common) else others.str.removeprefix("other "))
    sort_keys = {pattern: _sort_key(pattern) for pattern in patterns.unique()}
    keys = [
        (band if rare else "", sort_keys[pattern])
        for band, rare, pattern in zip(bands, is_rare, patterns, strict=True)
    ]
    order = sorted(range(len(rows)), key=keys.__getitem__)
    return rows[order], bands.iloc[order]


def _sort_key(pattern: str) -> tuple[int, list[bool], list[bool], str]:
    left_out = [symbol in ".?" for symbol in pattern]
    return sum(left_out), left_out, [symbol == "D" for symbol in pattern], pattern


def _rare_band_name(pattern: str) -> str:
    if "U" in pattern:
        return "other mixed" if "D" in pattern else "other up"
    return "other down" if "D" in pattern else "other"


def sample_order(study: Study) -> IntArray:
    """Return the samples' drawing order: by group or trait value, with ties in input order."""
    return np.lexsort((study.sample_positions, study.design.response))


def z_scores(study: Study, values: FloatArray) -> FloatArray:
    """Standardize each gene, and transpose to genes x samples, with samples in drawing order."""
    frame = pd.DataFrame(values)
    return ((frame - frame.mean()) / frame.std()).to_numpy()[sample_order(study)].T


def study_widths(blocks: list[tuple[Study, FloatArray]]) -> FloatArray:
    """Return each study's relative width, which is the square root of its number of samples.

    If widths were proportional to sample size, a small study would vanish beside a large one.
    """
    return np.sqrt([len(values) for _, values in blocks])


def runs(flags: BoolArray) -> IntArray:
    """Return the start and the (exclusive) end of each run of True, one run to a row."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)
