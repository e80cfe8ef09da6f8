"""Turn a study's permuted statistics into p-values (step I of Li & Tseng 2011).

A study's "pool" holds the statistics of all its genes under all "labelings" (permutations of the
sample labels). It is stored as a histogram. A statistic's "key" is the number of its bin, and comes
from the leading bits of a float. Near zero, a bin is 1/8192 of the test's typical statistic wide.
Bins widen for larger values, so outliers take no resolution from the rest.

In the far tails, where a single count changes a p-value visibly, the statistics themselves are
kept, with their permutation and gene. Any other statistic's p-value follows from its bin number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel
from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.tails import fit_tail

#: Test statistics divided by their typical size under the null. They are rounded to float32, so
#: that values that differ only by float64 rounding error become equal.
Scaled = NDArray[np.float32]
Keys = NDArray[np.uint16]

N_KEYS = 2**16
#: Up to this many of a study's highest permuted statistics, and as many of its lowest, are kept and
#: ranked one by one instead of by histogram bin.
FAR_TAIL = 200
#: The histogram bin numbers of NaN and of zero.
_UNDEFINED = N_KEYS - 1
_ZERO = N_KEYS // 2 - 1
#: The bit pattern of 1.0 as a float32.
_BITS_OF_ONE = 127 << 23
#: Statistics are multiplied by this irrational number so that round values do not lie on the edge
#: of a bin, where rounding error could put equal values into different bins.
_STRETCH = 1.01**0.5
#: Histogram bins widen away from zero. Each doubling of 1 + |statistic| gets 8192 bins up to 2^3,
#: 2048 up to 2^5, 512 up to 2^9, and 64 beyond. These offsets keep the bin numbers consecutive.
_AFTER_3 = 3 * (8192 - 2048)
_AFTER_5 = _AFTER_3 + 5 * (2048 - 512)
_AFTER_9 = _AFTER_5 + 9 * (512 - 64)
#: This many statistics are scaled at once, so that they stay in the fastest CPU cache.
_TILE = 2048


def scale(statistics: FloatArray, typical_size: float) -> Scaled:
    with np.errstate(over="ignore"):
        return (statistics * (_STRETCH / typical_size)).astype(np.float32)


def keys_of(statistics: FloatArray, typical_size: float, out: Keys | None = None) -> Keys:
    """Return the histogram bin of each statistic, after scaling it by `typical_size`."""
    return _keys_of(statistics, _STRETCH / typical_size, out)


def count_keys(keys: Keys, counts: IntArray) -> IntArray:
    """Add bin numbers `keys` to the histogram `counts`; return the indices of tail values."""
    keys = keys.reshape(-1)
    add_counts(keys, counts)
    places = np.flatnonzero(_is_far(keys, *_far_keys(counts)))
    return places[keys[places] != _UNDEFINED]


class FarEntries(NamedTuple):
    """A study's most extreme permuted statistics, with the permutation and gene of each."""

    statistics: Scaled
    labelings: IntArray
    columns: IntArray


class LookupTable(NamedTuple):
    """Maps a study's permuted statistics to a value such as ln p.

    `by_key` has one value per histogram bin. The most extreme statistics, listed in `far`, have
    their own values in `by_far`.
    """

    by_key: np.ndarray
    far: FarEntries
    by_far: np.ndarray

    def look_up(
        self, keys: Keys, labelings: IntArray, positions: IntArray, found: np.ndarray
    ) -> None:
        """Translate permuted statistics into this table's values, such as their ln p.

        `keys` holds the histogram bin of each statistic. The values are written to `found`, which
        has one row per permutation and one column for every gene of the meta-analysis.
        `positions` gives the index of each of the study's genes among all genes.
        """
        in_place = len(positions) == found.shape[1] and (positions[1:] > positions[:-1]).all()
        if not in_place:
            found[:] = self.by_key[_UNDEFINED]
        _look_up(keys, self.by_key, positions, bool(in_place), found)
        rows, entries = np.divmod(
            np.flatnonzero(labelings[:, None] == self.far.labelings), len(self.by_far) or 1
        )
        found[rows, positions[self.far.columns[entries]]] = self.by_far[entries]


class Pool:
    """A histogram of one study's permuted statistics, of all genes, with the extremes kept exact.

    A small study reuses its few distinct permutations, so each statistic counts `weight` times.
    With 3 + 3 samples (20 distinct permutations) and 1,000 permutations asked for, `weight` is 50.
    """

    def __init__(self, counts: IntArray, candidates: FarEntries, weight: float) -> None:
        self._weight = weight
        #: For each histogram bin, the number of statistics in all lower bins.
        self._below = np.zeros(N_KEYS, dtype=np.int64)
        np.cumsum(counts[:_UNDEFINED], dtype=np.int64, out=self._below[1:])
        self._low, self._high = _far_keys(counts)
        far = np.flatnonzero(_is_far(_keys_of(candidates.statistics), self._low, self._high))
        far = far[np.argsort(candidates.statistics[far])]
        statistics, labelings, columns = candidates
        self._entries = FarEntries(statistics[far], labelings[far], columns[far])
        self._far = self._entries.statistics
        self.size = weight * int(self._below[-1])
        self.n_undefined = int(counts[_UNDEFINED])

    def observed_log_p(self, statistics: Scaled, side: Side) -> FloatArray:
        """Return ln p, where p = (permuted statistics at least as extreme + 1) / (all + 1)."""
        log_p = np.log((self._weight * self._as_extreme(statistics, side) + 1) / (self.size + 1))
        log_p[np.isnan(statistics)] = np.nan
        return log_p

    def extended_log_p(self, statistics: Scaled, side: Side, log_p: FloatArray) -> FloatArray:
        """Replace the smallest `log_p` using a Pareto tail fitted to the permutation null."""
        upper = _keys_of(self._far) >= self._high
        ends = {"greater": self._far[upper], "less": -self._far[~upper]}
        if side == "two-sided":
            # Only the two tails of the null are stored, say 200 and 180 values. Then only the 180
            # largest absolute values are sure to be complete, so the rest are dropped.
            far = np.sort(np.abs(self._far))[len(upper) - min(map(len, ends.values())) :]
        else:
            far = np.sort(ends[side])
        tail = fit_tail(far[np.isfinite(far)].astype(np.float64))
        if tail is None:
            return log_p
        sizes = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[side](statistics)
        past = sizes > tail.threshold
        finite = np.minimum(sizes[past], np.finfo(np.float32).max).astype(np.float64)
        extended = log_p.copy()
        extended[past] = tail.log_count(finite) + np.log(self._weight / (self.size + 1))
        return extended

    def null_table(
        self, side: Side, transform: Callable[[FloatArray], np.ndarray], undefined: float
    ) -> LookupTable:
        """Build the table that maps each permuted statistic to `transform` of its ln p.

        Here p = (statistics at least as extreme) / (all + 1). The count needs no + 1, because a
        permuted statistic counts itself.
        """
        keys = inner = np.arange(self._low + 1, self._high)
        places = np.arange(len(inner))
        # In a two-sided test, the bins of x and -x have the same p-value.
        if side == "two-sided" and len(inner):
            sizes = np.abs(inner - _ZERO)
            keys, places = _ZERO + np.arange(sizes.min(), sizes.max() + 1), sizes - sizes.min()
        in_bins = self._both_tails(*self._tails_by_key(keys, side), side)
        at_least = np.concatenate([in_bins, self._as_extreme(self._far, side)])
        values = transform(np.log(self._weight * at_least / (self.size + 1)))
        by_key = np.full(N_KEYS, undefined, dtype=values.dtype)
        # Statistics in the tail bins normally get their values from the list `self._entries`. Fill
        # those bins anyway, as a user's test may be random and give unlisted statistics when rerun.
        if len(inner):
            by_key[: self._high], by_key[self._high : _UNDEFINED] = values[places[[0, -1]]]
            by_key[self._low + 1 : self._high] = values[places]
        return LookupTable(by_key, self._entries, values[len(keys) :].copy())

    def _as_extreme(self, statistics: Scaled, side: Side) -> IntArray:
        """Count the null statistics at least as extreme: by bin, or exactly in the far tails."""
        top = np.abs(statistics) if side == "two-sided" else statistics
        keys = np.minimum(_keys_of(top), _UNDEFINED - 1, dtype=np.int64)
        above, beneath = self._tails_by_key(keys, side)
        far = np.flatnonzero(keys >= self._high)
        above[far] = len(self._far) - np.searchsorted(self._far, top[far])
        bottom, keys = (-top, 2 * _ZERO - keys) if side == "two-sided" else (top, keys)
        far = np.flatnonzero(keys <= self._low)
        beneath[far] = np.searchsorted(self._far, bottom[far], side="right")
        return self._both_tails(above, beneath, side)

    def _tails_by_key(self, keys: IntArray, side: Side) -> tuple[IntArray, IntArray]:
        """Count the statistics in or above each bin in `keys`, and those in or below it.

        For a two-sided test, the lower-tail count is for the bin of -x instead of the bin of x.
        """
        lower = 2 * _ZERO - keys if side == "two-sided" else keys
        return self._below[-1] - self._below[keys], self._below[lower + 1]

    def _both_tails(self, above: IntArray, beneath: IntArray, side: Side) -> IntArray:
        if side == "two-sided":
            return np.minimum(above + beneath, self._below[-1])
        return above if side == "greater" else beneath


def _keys_of(values: np.ndarray, factor: float = 1.0, out: Keys | None = None) -> Keys:
    keys = np.empty(values.shape, dtype=np.uint16) if out is None else out
    flat = np.ascontiguousarray(values, dtype=np.float64).reshape(-1)
    _fill_keys(flat, factor, keys.reshape(-1), np.empty(_TILE, dtype=np.float32))
    return keys


def _is_far(keys: Keys, low: int, high: int) -> BoolArray:
    return (keys <= low) | (keys >= high)


@kernel
def _fill_keys(values: FloatArray, factor: float, keys: Keys, scaled: Scaled) -> None:
    for start in range(0, len(values), _TILE):
        tile, tile_keys = values[start : start + _TILE], keys[start : start + _TILE]
        for i in range(len(tile)):
            scaled[i] = tile[i] * factor
        # This loop uses only 32-bit numbers, so each vector instruction handles twice as many.
        for i in range(len(tile)):
            value = scaled[i]
            bits = np.int32(np.float32(np.float32(1) + abs(value)).view(np.int32) - _BITS_OF_ONE)
            fine = min(np.int32(bits >> 10), np.int32((bits >> 12) + _AFTER_3))
            coarse = min(np.int32((bits >> 14) + _AFTER_5), np.int32((bits >> 17) + _AFTER_9))
            size = min(min(fine, coarse), np.int32(_ZERO))
            key = np.int32(_ZERO + size) if value > 0 else np.int32(_ZERO - size)
            tile_keys[i] = key if value == value else np.int32(_UNDEFINED)


@kernel
def add_counts(keys: Keys, counts: IntArray) -> None:
    """Add bin numbers `keys` to the histogram `counts`, without `np.bincount`'s 64-bit copy."""
    for i in range(len(keys)):
        counts[keys[i]] += 1


@kernel
def _far_keys(counts: IntArray) -> tuple[int, int]:
    """Return the bins at which the lower and upper tails of at most `FAR_TAIL` values begin."""
    low, total = -1, 0
    while low + 1 < _UNDEFINED and (total := total + counts[low + 1]) <= FAR_TAIL:
        low += 1
    high, total = _UNDEFINED, 0
    while high > 0 and (total := total + counts[high - 1]) <= FAR_TAIL:
        high -= 1
    return low, high


@kernel
def _look_up(
    keys: Keys, by_key: np.ndarray, positions: IntArray, in_place: bool, found: np.ndarray
) -> None:
    for b in range(len(keys)):
        if in_place:
            for g in range(len(positions)):
                found[b, g] = by_key[keys[b, g]]
        else:
            for g in range(len(positions)):
                found[b, np.uint64(positions[g])] = by_key[keys[b, g]]
