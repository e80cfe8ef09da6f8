"""Step I: one study's null statistics as a histogram, from which every p-value is read.

A statistic's bin, its key, comes from the leading bits of a float. Bins are 1/8192 of
``typical_size`` wide near zero and widen with the value, so an outlier costs the rest nothing.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel
from .._types import FloatArray, IntArray, Side

Keys = NDArray[np.uint16]

N_KEYS = 2**16
UNDEFINED = N_KEYS - 1
_ZERO = N_KEYS // 2 - 1
_BITS_OF_ONE = 127 << 23
#: An irrational stretch keeps round values off the bins' edges, where rounding would split ties.
_STRETCH = 1.01**0.5


def to_keys(statistics: FloatArray, typical_size: float) -> Keys:
    keys = np.empty(statistics.shape, dtype=np.uint16)
    flat = np.ascontiguousarray(statistics, dtype=np.float64).reshape(-1)
    _fill_keys(flat, _STRETCH / typical_size, keys.reshape(-1))
    return keys


@kernel
def _fill_keys(statistics: FloatArray, scale: float, keys: Keys) -> None:
    for i in range(len(statistics)):
        value = statistics[i]
        bits = np.int32(np.float32(1.0 + abs(value) * scale).view(np.int32) - _BITS_OF_ONE)
        # Bins per doubling: 8192 for the first three, then 2048 for two, 512 for four, then 64.
        fine = min(np.int32(bits >> 10), np.int32((bits >> 12) + 18432))
        coarse = min(np.int32((bits >> 14) + 26112), np.int32((bits >> 17) + 30144))
        size = min(fine, coarse, np.int32(_ZERO))
        key = np.int32(_ZERO + size) if value > 0 else np.int32(_ZERO - size)
        keys[i] = key if value == value else np.int32(UNDEFINED)


@kernel
def count_keys(keys: Keys, counts: IntArray) -> None:
    for key in keys:
        counts[key] += 1


class Pool:
    """The null statistics of all genes under all labelings.

    Each is counted `weight` times: B over the number of labelings, where all of them were listed.
    """

    def __init__(self, counts: IntArray, weight: float) -> None:
        self._counts = counts[:UNDEFINED]
        self._weight = weight
        self._tails: dict[Side, IntArray] = {}
        self.size = weight * int(self._counts.sum())
        self.n_undefined = int(counts[UNDEFINED])

    def observed_log_p(self, keys: Keys, side: Side) -> FloatArray:
        """ln of (count + 1) / (N + 1)."""
        at_least = self._tail(side).take(keys, mode="clip")
        log_p = np.log((self._weight * at_least + 1) / (self.size + 1))
        log_p[keys == UNDEFINED] = np.nan
        return log_p

    def null_table(
        self, side: Side, transform: Callable[[FloatArray], np.ndarray], undefined: float
    ) -> np.ndarray:
        """By key, `transform` of a null statistic's ln p, which is count / (N + 1)."""
        used = np.flatnonzero(self._counts != 0)
        values = transform(np.log(self._weight * self._tail(side)[used] / (self.size + 1)))
        table = np.full(N_KEYS, undefined, dtype=values.dtype)
        table[used] = values
        return table

    def _tail(self, side: Side) -> IntArray:
        """By key, how many null statistics are at least as extreme."""
        if side not in self._tails:
            counts = self._counts
            if side == "less":
                tail = np.cumsum(counts, dtype=np.int64)
            elif side == "greater":
                tail = np.cumsum(counts[::-1], dtype=np.int64)[::-1]
            else:
                outer = np.cumsum(counts[:_ZERO] + counts[:_ZERO:-1], dtype=np.int64)
                tail = np.concatenate([outer, outer[-1:] + counts[_ZERO], outer[::-1]])
            self._tails[side] = tail
        return self._tails[side]
