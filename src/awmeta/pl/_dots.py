"""The numbers behind the volcano and Manhattan plots of Python, R and the report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from .._wording import percent
from ..result import MetaResult
from ..result.data import full_table
from ..result.display import GENOME_WIDE
from ..result.record import Record
from ._data import jitter
from ._style import DIRECTIONS, INK, MUTED, UNMEASURED, UP, effect_name

#: The gap between two chromosomes, as a share of the genome.
_GAP = 0.006
#: Variants within this many bases belong to one peak. At most `_MOST_PEAKS` can be labelled.
_PEAK_WIDTH, _MOST_PEAKS = 500_000, 100


@dataclass(frozen=True)
class Layer:
    """The genes of a plot that share a colour, such as those that go up."""

    kind: str
    #: The text in the legend.
    label: str
    colour: str
    genes: BoolArray


@dataclass(frozen=True)
class Dots:
    """A plot with a dot for each gene or variant. Each array has an entry for every one."""

    x: FloatArray
    y: FloatArray
    has_effects: bool
    x_label: str
    #: The name of the quantity whose -log10 is `y`, such as "combined p".
    evidence: str
    #: -log10 of the smallest p-value that the permutations can give; None if no gene reaches it.
    floor: float | None
    #: "up", "down" or "mixed" for a significant gene, or just "significant" if the test has no
    #: direction. Every other gene is "not significant".
    kinds: np.ndarray
    #: The groups of points by colour. Earlier layers are drawn on top of later ones.
    layers: list[Layer]
    #: The rows that most deserve a label, best first.
    best: IntArray
    #: For a Manhattan plot: the middle of each chromosome on the x axis, and the `y` from which a
    #: variant is significant.
    chromosomes: Mapping[str, float] = field(default_factory=dict)
    threshold: float | None = None

    @classmethod
    def volcano(cls, result: MetaResult, fdr: float) -> Self:
        table = full_table(result)
        x = table.get("pooled_effect", table["effect"]).to_numpy(dtype=float)
        x_label = f"{effect_name(result)}, mean over the studies"
        if "pooled_effect" in table:
            x_label = f"{Record.of(result.params).pooled_title}, pooled over the studies"
        if not (has_effects := bool(np.isfinite(x).any())):
            x = result.weights.sum(axis=1).to_numpy() + jitter(len(x), 0.6)
            x_label = "Selected studies"
        y, y_quantity, floor = _significance(table)
        names = np.array(
            [*table["direction"].cat.categories, "significant", "not significant"], object
        )
        codes = table["direction"].cat.codes.to_numpy()
        codes = np.where(
            table["qvalue"] <= fdr, np.where(codes < 0, len(names) - 2, codes), len(names) - 1
        )
        kinds = names[codes]
        colours, layers = {**DIRECTIONS, "significant": INK, "not significant": UNMEASURED}, []
        for kind, colour in colours.items():
            if (genes := np.isfinite(x) & np.isfinite(y) & (names == kind)[codes]).any():
                level = f" at {percent(fdr)} FDR" if kind.endswith("significant") else ""
                layers.append(Layer(kind, f"{kind}{level} ({genes.sum():,})", colour, genes))
        best = table.index.get_indexer(result.significant(fdr).index)
        return cls(x, y, has_effects, x_label, y_quantity, floor, kinds, layers, best)

    @staticmethod
    def have_places(result: MetaResult) -> bool:
        return {"chromosome", "position"} <= set(result.table) and result.table[
            "pvalue"
        ].count() > 0

    @classmethod
    def manhattan(cls, result: MetaResult) -> Self:
        table = result.table
        codes, names = pd.factorize(table["chromosome"].mask(table["chromosome"] == ""))
        order = sorted(range(len(names)), key=lambda k: _chromosome_order(names[k]))
        spans = table["position"].groupby(codes).agg(["min", "max"]).reindex(order).fillna(0)
        widths = spans["max"] - spans["min"]
        widths += max(_GAP * widths.sum(), 1)
        starts = widths.cumsum() - widths
        x = table["position"].to_numpy() + (starts - spans["min"]).reindex(codes).to_numpy()
        y, y_quantity, floor = _significance(table)
        threshold, is_drawn = -math.log10(GENOME_WIDE), np.isfinite(x + y)
        is_hit, is_odd = is_drawn & (y > threshold), np.isin(codes, order[::2])
        layers = [
            Layer("significant", f"p < 5e-8 ({is_hit.sum():,})", UP, is_hit),
            Layer("odd", "", MUTED, is_drawn & ~is_hit & is_odd),
            Layer("even", "", UNMEASURED, is_drawn & ~is_hit & ~is_odd),
        ]
        hits = np.flatnonzero(is_hit)[np.argsort(-y[is_hit], kind="stable")]
        best = _peaks(hits, codes, table["position"].to_numpy())
        middles = dict(zip(names[order], starts + (spans["max"] - spans["min"]) / 2, strict=True))
        kinds = np.where(is_hit, "significant", "not significant")
        return cls(
            x, y, False, "Chromosome", y_quantity, floor, kinds, layers, best, middles, threshold
        )

    @property
    def drawn(self) -> BoolArray:
        return np.isfinite(self.x) & np.isfinite(self.y)


def _chromosome_order(name: str) -> tuple[float, str]:
    return (int(name), "") if name.isdecimal() else (math.inf, name.replace("M", "Z"))


def _peaks(hits: IntArray, chromosomes: IntArray, positions: FloatArray) -> IntArray:
    """Keep those of the `hits`, which come best first, that have no better one near them."""
    peaks: list[int] = []
    while len(hits) and len(peaks) < _MOST_PEAKS:
        peaks.append(peak := hits[0])
        is_near = np.abs(positions[hits] - positions[peak]) <= _PEAK_WIDTH
        hits = hits[~is_near | (chromosomes[hits] != chromosomes[peak])]
    return np.array(peaks, dtype=np.intp)


def _significance(table: pd.DataFrame) -> tuple[FloatArray, str, float | None]:
    """Return the volcano plot's y values (-log10 p or q), their name, and the permutation limit.

    That limit is -log10 of the smallest p-value that the permutations can give, or None if no gene
    reaches it.
    """
    if table["log10_pvalue"].notna().any():
        heights = -table["log10_pvalue_tail"].to_numpy(dtype=float)
        if table["at_floor"].any():
            return heights, "combined p, extrapolated where shaded", -table["log10_pvalue"].min()
        return heights, "combined p", None
    # A posterior probability that rounds to 1 gives a q-value of 0, which has no logarithm. Such
    # q-values are drawn at machine precision, whose -log10 is 15.7.
    least = np.finfo(float).eps
    capped = ", at most 15.7" if (table["qvalue"] < least).any() else ""
    return -np.log10(np.maximum(table["qvalue"].to_numpy(dtype=float), least)), f"q{capped}", None
