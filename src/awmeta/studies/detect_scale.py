"""Telling counts, intensities and logarithms apart, and bringing each to counts or log2."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray
from ..io.formats.geo import descriptions, stated_bases
from .counts import is_whole
from .sample_table import PreparationLog
from .source import Source

# What gives away protein intensities, ratios and logged counts, in samples x genes.

#: The signs show in this many values, so a large study costs no more than a small one.
_ENOUGH_VALUES = 50_000
#: A gene with this many reads in its other samples does not fall to none by chance.
_NO_CHANCE_ZERO = 1000
#: Counts that have zeros have values down to the first too, and seldom start from the second.
_FEW_READS, _MANY_READS = 5, 100
#: More than the genes that are truly off in some samples, such as XIST and those of the Y.
_COMMON_DROP_OUT = 0.1
#: The median gene of a targeted panel may have this many reads.
_DEEPEST_PANEL = 2e4
#: A median gene with this many reads would take a library of some ten billion.
_BEYOND_COUNTS = 1e6
_FEWEST_FOR_RATIOS = 100
#: Up to here a logarithm with three decimals still tells whole numbers apart.
_LARGEST_TELLING_COUNT = 200
#: A fifth of all numbers lie this close to a whole one.
_NEAR_WHOLE = 0.1
_TELLING_COUNTS = 12
#: Libraries are seldom as alike as this, and if they are, their depth does little harm.
_EQUAL_TOTALS = 1.2
#: A floor holds this many times the values of any other level.
_PILE = 3


class Logarithm(NamedTuple):
    base: float = 2
    offset: float = 1

    def __str__(self) -> str:
        return f"{'ln' if self.base == math.e else f'log{self.base}'}(count + {self.offset})"

    def undo(self, values: FloatArray) -> None:
        np.power(self.base, values, out=values)
        values -= self.offset
        np.maximum(values, 0, out=values)
        np.round(values, 2, out=values)  # Whole counts come back whole, and zeros as zeros.


_LOGARITHMS = (Logarithm(), Logarithm(2, 0.5), Logarithm(math.e), Logarithm(10))


def looks_like_intensities(values: FloatArray) -> bool:
    """Counts thin out through 3, 2 and 1 to zero. Intensities drop there from thousands."""
    values = _some_genes(values)
    seen = values > 0
    if not seen.any() or (lowest := np.quantile(values[seen], 0.01)) <= _FEW_READS:
        return False
    drop_out, typical = _drop_out(values), np.median(values[seen])
    if not drop_out.any():
        return bool(lowest >= _MANY_READS and typical >= _BEYOND_COUNTS)
    level = np.median(values[seen & drop_out])
    if drop_out.mean() >= _COMMON_DROP_OUT:
        # Among counts, and arrays whose negative values were raised to 0, the strong genes stay.
        totals = np.nansum(values, axis=0)
        is_strong = totals > np.quantile(totals, 0.9)
        if level >= _MANY_READS and drop_out[is_strong].sum() > _COMMON_DROP_OUT * is_strong.sum():
            return True
    elif typical < _DEEPEST_PANEL and is_whole(values):
        return False
    return bool(lowest >= _MANY_READS and level >= _NO_CHANCE_ZERO)


def has_zeros_for_gaps(logs: FloatArray) -> bool:
    """Whether many genes drop to 0 from far above, as logged intensities do if 0 is "not seen"."""
    logs = _some_genes(logs)
    if _drop_out(logs).mean() < _COMMON_DROP_OUT:
        return False
    return bool(np.quantile(logs[logs > 0], 0.01) >= math.log2(_MANY_READS))


def _drop_out(values: FloatArray) -> BoolArray:
    """The genes that are 0 in some samples only. A sample that is all zeros does not count."""
    seen = values > 0
    return (values[seen.any(axis=1)] == 0).any(axis=0) & seen.any(axis=0)


def looks_like_ratios(values: FloatArray) -> bool:
    """Most ratios are near 1. Logarithms and TPM with such a median reach down to 0."""
    values = _some_genes(values)
    present = values[~np.isnan(values)]
    if len(present) < _FEWEST_FOR_RATIOS or 2 * (present > 2).sum() > len(present):
        return False
    low, median, high = np.quantile(present, [0.05, 0.5, 0.95])
    return bool(0.7 < median < 1.4 and low > 0.1 and 1 < high < 10)


def carries_depth(values: FloatArray, logarithm: Logarithm) -> bool:
    """Older arrays have whole intensities too, but scaled to one total and raised to a floor."""
    totals = [np.nansum(logarithm.base**row) for row in values]
    some = _some_genes(values)
    lowest, n_values = np.unique(some[~np.isnan(some)], return_counts=True)
    has_floor = lowest[0] > 0 and n_values[0] > _PILE * n_values[1:].max()
    return bool(max(totals) > _EQUAL_TOTALS * min(totals) and not has_floor)


def count_logarithm(values: FloatArray) -> Logarithm | None:
    """The logarithm under which the small values are whole numbers, if there is one."""
    values = _some_genes(values)
    for logarithm in _LOGARITHMS:
        small = values[values < math.log(_LARGEST_TELLING_COUNT, logarithm.base)]
        counts = logarithm.base**small - logarithm.offset
        counts = counts[counts > 0.5]
        nearest = np.rint(counts).astype(int)
        n_values = np.bincount(nearest)
        n_whole = np.bincount(nearest, np.abs(counts - nearest) < _NEAR_WHOLE)
        # Each count has one vote, so that a floor at which many values lie decides nothing.
        shares = n_whole[n_values > 0] / n_values[n_values > 0]
        if len(shares) >= _TELLING_COUNTS and shares[: 3 * _TELLING_COUNTS].mean() > 0.75:
            return logarithm
    return None


def _some_genes(values: FloatArray) -> FloatArray:
    return values[:, :: 1 + values.size // _ENOUGH_VALUES]


#: No log2 intensity or log count reaches this.
_LARGEST_LOG = 50
#: Estimated counts total more than this per sample; TPM totals exactly one million.
_SMALLEST_LIBRARY = 2e6
_FEWEST_ZEROS = 0.01
_TO_LOG2 = {"log10": math.log2(10), "ln": math.log2(math.e)}


def choose_scale(
    asked: str, values: FloatArray, low: float, high: float, notes: PreparationLog
) -> str:
    """The scale of samples x genes, given their extremes: the one asked for, if it can be."""
    source = notes.source
    if source.scale is not None:
        return source.scale
    if (asked == "counts" and low < 0) or (asked == "log_counts" and low < -1):
        raise source.error(
            f'has negative values, down to {low:.4g}, so they cannot be scale="{asked}". '
            "Name the layer with the raw counts in layer=, or leave scale= out."
        )
    if asked in ("log10", "ln", "log_counts") and high > _LARGEST_LOG:
        raise source.error(
            f'has values up to {high:.4g}, too large for the logarithms of scale="{asked}". '
            "Leave scale= out, or give it per study."
        )
    if asked == "linear" and low >= 0 and looks_like_ratios(values):
        notes.warn(
            'seems to hold ratios around 1, whose changes shrink when scale="linear" adds 1 before '
            'the logarithm. Pass scale="intensity", which adds nothing.'
        )
    if asked != "auto":
        return asked
    scale = detect_scale(values, low, high, notes)
    logged = source.uns.get("log1p")
    if scale == "log" and isinstance(logged, dict) and logged.get("base") != 2:
        notes.warn(
            "went through scanpy's log1p, so its effects are not in log2 units. Name a layer of "
            'counts in layer=, or pass scale="ln" to convert the values.'
        )
    elif scale == "log" and "stated_scale" not in source.uns.get("awmeta_source", ()):
        bases = stated_bases(descriptions(source.obs), max(high, -low))
        if other := next((base for base in bases if base != "log"), None):
            notes.warn(
                f"was taken to be in log2 units, but its data_processing speaks of {other}. Say "
                f'which holds with scale="{other}" or scale="log".'
            )
    return scale


def detect_scale(values: FloatArray, low: float, high: float, notes: PreparationLog) -> str:
    """Name the scale of samples x genes, given their extremes, and warn where in doubt."""
    if stated := _stated_scale(notes.source.uns.get("awmeta_source"), low, high):
        return stated
    if low >= 0 and high > _LARGEST_LOG and looks_like_intensities(values):
        return "intensity"
    if low >= 0 and all(is_whole(row) for row in values):
        if high <= _LARGEST_LOG or not _is_array_of_geo(notes.source):
            return "counts"
        notes.warn(
            "has whole numbers, but GEO lists it as an array, so they were read as rounded "
            'intensities. Confirm that with scale="linear", or pass scale="counts".'
        )
        return "linear"
    if low >= 0 and looks_like_ratios(values):
        notes.warn(
            "has only positive values that gather around 1, so they were read as ratios and "
            'logged. Confirm that with scale="intensity", or pass scale="log" for logarithms.'
        )
        return "intensity"
    if high > _LARGEST_LOG:
        return _counts_or_linear(values, low, high, notes)
    logarithm = count_logarithm(values) if low >= -1 else None
    if logarithm and carries_depth(values, logarithm):
        notes.warn(
            f"holds {logarithm}, which still carries each sample's depth, so the counts were "
            'restored and normalized. Confirm that with scale="log_counts", or pass scale="log" '
            "to use the values as they are."
        )
        return "log_counts"
    if low == 0 and has_zeros_for_gaps(values):
        notes.warn(
            "has logarithms that drop to 0 from far above, as where 0 stands for a protein that "
            "was not seen. Taken as values, such zeros swamp the effects. Replace them by NA, or "
            'confirm them with scale="log".'
        )
    return "log"


def _is_array_of_geo(source: Source) -> bool:
    """GEO gives sequenced samples the type SRA, and makes no data sets of them."""
    accession = str(source.uns.get("awmeta_source", {}).get("accession", ""))
    is_hybridized = bool(accession) and set(source.obs.get("type", ())) == {"RNA"}
    return is_hybridized or accession.startswith("GDS")


def _stated_scale(read: object, low: float, high: float) -> str | None:
    """What the file said of its values, unless they have been transformed since it was read."""
    stated = read.get("stated_scale") if isinstance(read, Mapping) else None
    if not isinstance(read, Mapping) or stated is None:
        return None
    if stated == "intensity":
        return stated if low >= 0 and high > _LARGEST_LOG else None
    return stated if max(high, -low) <= 1.01 * float(read["largest_value"]) else None


def _counts_or_linear(values: FloatArray, low: float, high: float, notes: PreparationLog) -> str:
    totals = np.array([np.nansum(row) for row in values])
    if low >= 0 and np.median(totals) > _SMALLEST_LIBRARY:
        n_zeros = sum(np.count_nonzero(row == 0) for row in values)
        if n_zeros >= _FEWEST_ZEROS * _n_present(values):
            return "counts"

    doubt = None
    if sum(np.count_nonzero(row >= 30) for row in values) < 0.01 * _n_present(values):
        doubt = f"99% of them are under 30, as logarithms would be (the largest is {high:.4g})"
    elif totals.max() > 2 * totals.min():
        doubt = "its sample totals differ more than twofold, as those of raw counts would"
    if doubt:
        notes.warn(
            f"was read as normalized, unlogged values, but {doubt}. Say what they are with "
            'scale="linear", scale="log" or scale="counts".'
        )
    return "linear"


def convert(values: FloatArray, scale: str) -> int:
    """Bring the values to counts or log2, in place. Return how many negative ones were lost."""
    n_negative = 0
    if scale in _TO_LOG2:
        values *= _TO_LOG2[scale]
    elif scale == "log_counts":
        (count_logarithm(values) or Logarithm()).undo(values)
    elif scale in ("linear", "intensity"):
        for row in values:
            n_negative += int(np.count_nonzero(row < 0))
            positive = (
                np.maximum(row, 0) + 1 if scale == "linear" else np.where(row > 0, row, np.nan)
            )
            np.log2(positive, out=row)
    return n_negative


def _n_present(values: FloatArray) -> int:
    return values.size - sum(int(np.count_nonzero(np.isnan(row))) for row in values)
