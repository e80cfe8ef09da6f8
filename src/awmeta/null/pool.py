"""Step I: one study's null statistics as a histogram, from which every p-value is read.

A statistic's bin, its key, comes from the leading bits of a float. Bins are 1/8192 of the test's
typical size near zero and widen with the value, so an outlier costs the rest nothing. In the far
tails, where one count more or less would show, the statistics themselves are kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel
from .._types import FloatArray, IntArray, Side

#: Statistics over their typical size. Rounding them to 32 bits rejoins ties that rounding split.
Scaled = NDArray[np.float32]
Keys = NDArray[np.uint16]

N_KEYS = 2**16
#: This many values at the end of a pool are ranked one by one.
FAR_TAIL = 200
_UNDEFINED = N_KEYS - 1
_ZERO = N_KEYS // 2 - 1
_BITS_OF_ONE = 127 << 23
#: An irrational stretch keeps round values off the bins' edges, where rounding would split ties.
_STRETCH = 1.01**0.5


def scale(statistics: FloatArray, typical_size: float) -> Scaled:
    scaled = np.empty(statistics.shape, dtype=np.float32)
    with np.errstate(over="ignore"):
        return np.multiply(statistics, _STRETCH / typical_size, out=scaled, casting="same_kind")


def count_statistics(statistics: Scaled, counts: IntArray) -> Scaled:
    """Add to a histogram, and return the statistics that lie in its far tails so far."""
    flat = statistics.reshape(-1)
    keys = _keys_of(flat)
    _count_keys(keys, counts)
    return flat[_is_far(keys, *_far_keys(counts))]


class Table(NamedTuple):
    """A number for every null statistic of one study."""

    by_key: np.ndarray
    #: Keys up to `low` and from `high` on are looked up among the sorted `far` statistics.
    low: int
    high: int
    far: Scaled
    by_far: np.ndarray

    def look_up(self, statistics: Scaled, positions: IntArray, found: np.ndarray) -> None:
        """Fill labelings x all genes, given the study's own genes' `positions` among them."""
        _look_up(statistics, positions, found, *self)


class Pool:
    """The null statistics of all genes under all labelings.

    Each is counted `weight` times: B over the number of labelings, where all of them were listed.
    """

    def __init__(self, counts: IntArray, candidates: Scaled, weight: float) -> None:
        self._weight = weight
        self._used = np.flatnonzero(counts[:_UNDEFINED] != 0)
        #: By key, the number of statistics with a smaller one.
        self._below = np.zeros(N_KEYS, dtype=np.int64)
        np.cumsum(counts[:_UNDEFINED], out=self._below[1:])
        self._total = int(self._below[-1])
        self._low, self._high = _far_keys(counts)
        self._far = np.sort(candidates[_is_far(_keys_of(candidates), self._low, self._high)])
        self.size = weight * self._total
        self.n_undefined = int(counts[_UNDEFINED])

    def observed_log_p(self, statistics: Scaled, side: Side) -> FloatArray:
        """ln of (count + 1) / (N + 1)."""
        keys = _keys_of(statistics)
        at_least = self._as_extreme(np.minimum(keys, _UNDEFINED - 1), statistics, side)
        log_p = np.log((self._weight * at_least + 1) / (self.size + 1))
        log_p[keys == _UNDEFINED] = np.nan
        return log_p

    def null_table(
        self, side: Side, transform: Callable[[FloatArray], np.ndarray], undefined: float
    ) -> Table:
        """`transform` of each null statistic's ln p, which is count / (N + 1)."""
        far = self._as_extreme(_keys_of(self._far), self._far, side)
        at_least = np.concatenate([self._as_extreme(self._used, None, side), far])
        values = transform(np.log(self._weight * at_least / (self.size + 1)))
        by_key = np.full(N_KEYS, undefined, dtype=values.dtype)
        by_key[self._used] = values[: len(self._used)]
        return Table(by_key, self._low, self._high, self._far, values[len(self._used) :].copy())

    def _as_extreme(self, keys: IntArray, statistics: Scaled | None, side: Side) -> IntArray:
        """How many null statistics are at least as extreme; by whole bins without `statistics`."""
        if side == "two-sided":
            size = np.abs(keys.astype(np.intp) - _ZERO)
            upper = None if statistics is None else np.abs(statistics)
            both = self._as_extreme(_ZERO + size, upper, "greater")
            both += self._as_extreme(_ZERO - size, None if upper is None else -upper, "less")
            return np.minimum(both, self._total)
        count = self._total - self._below[keys] if side == "greater" else self._below[1:][keys]
        if statistics is not None and side == "greater":
            far = keys >= self._high
            count[far] = len(self._far) - np.searchsorted(self._far, statistics[far], side="left")
        elif statistics is not None:
            far = keys <= self._low
            count[far] = np.searchsorted(self._far, statistics[far], side="right")
        return count


def _is_far(keys: Keys, low: int, high: int) -> np.ndarray:
    return ((keys >= high) & (keys != _UNDEFINED)) | (keys <= low)


@kernel
def _keys_of(statistics: Scaled) -> Keys:
    keys = np.empty(len(statistics), dtype=np.uint16)
    for i in range(len(statistics)):
        value = statistics[i]
        bits = np.int32(np.float32(np.float32(1) + abs(value)).view(np.int32) - _BITS_OF_ONE)
        # Bins per doubling: 8192 for the first three, then 2048 for two, 512 for four, then 64.
        fine = min(np.int32(bits >> 10), np.int32((bits >> 12) + 18432))
        coarse = min(np.int32((bits >> 14) + 26112), np.int32((bits >> 17) + 30144))
        size = min(fine, coarse, np.int32(_ZERO))
        key = np.int32(_ZERO + size) if value > 0 else np.int32(_ZERO - size)
        keys[i] = key if value == value else np.int32(_UNDEFINED)
    return keys


@kernel
def _count_keys(keys: Keys, counts: IntArray) -> None:
    for i in range(len(keys)):
        counts[keys[i]] += 1


@kernel
def _far_keys(counts: IntArray) -> tuple[int, int]:
    """The innermost key of each tail that holds no more than `FAR_TAIL` statistics."""
    low, total = -1, 0
    while low + 1 < _UNDEFINED and (total := total + counts[low + 1]) <= FAR_TAIL:
        low += 1
    high, total = _UNDEFINED, 0
    while high > 0 and (total := total + counts[high - 1]) <= FAR_TAIL:
        high -= 1
    return low, high


@kernel
def _look_up(
    statistics: Scaled,
    positions: IntArray,
    found: np.ndarray,
    by_key: np.ndarray,
    low: int,
    high: int,
    far: Scaled,
    by_far: np.ndarray,
) -> None:
    for b in range(len(statistics)):
        row, keys = found[b], _keys_of(statistics[b])
        if len(positions) < len(row):
            row[:] = by_key[_UNDEFINED]
        for g in range(len(positions)):
            key = keys[g]
            value = by_key[key]
            if not low < key < high and key != _UNDEFINED and len(far):
                value = by_far[min(np.searchsorted(far, statistics[b, g]), len(far) - 1)]
            row[np.uint64(positions[g])] = value
