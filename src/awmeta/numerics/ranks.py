"""Order statistics: ranks, medians, binary search and the area under a ROC curve."""

from typing import Any

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray

# Ranks and orders of samples.

_GENES_AT_ONCE = 4096


def centred_ranks(values: FloatArray, tolerance: FloatArray | None = None) -> FloatArray:
    """Each gene's mid-ranks less their mean, and 0 where it is missing.

    Values that differ by no more than the gene's `tolerance` are tied.
    """
    ranks = np.zeros(values.shape)
    tolerance = np.zeros(values.shape[1]) if tolerance is None else tolerance
    for start in range(0, values.shape[1], _GENES_AT_ONCE):
        part = slice(start, start + _GENES_AT_ONCE)
        genes = np.array(values[:, part].T, order="C")
        _rank_rows(genes, np.argsort(genes, axis=1), tolerance[part])
        ranks[:, part] = genes.T
    return ranks


@kernel
def _rank_rows(rows: FloatArray, orders: IntArray, tolerance: FloatArray) -> None:
    for g in range(len(rows)):
        row, order = rows[g], orders[g]
        size = len(row)
        while size and np.isnan(row[order[size - 1]]):
            size -= 1
            row[order[size]] = 0.0
        first = 0
        while first < size:
            end = first + 1
            while end < size and row[order[end]] - row[order[first]] <= tolerance[g]:
                end += 1
            for place in range(first, end):
                row[order[place]] = (first + end - size) / 2
            first = end


def tie_bounds(ordered: FloatArray) -> IntArray:
    """Where each run of equal values starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(np.diff(ordered)) + 1, [len(ordered)]])


def in_order(keys: FloatArray | IntArray, labelings: IntArray) -> IntArray:
    """For each labeling, the samples in ascending order of the keys that it gives them."""
    return np.ascontiguousarray(np.argsort(keys[labelings], axis=1, kind="stable"))


# The exact median of each labeling's row, found by counting instead of by sorting.
#
# Floats that are not negative are ordered like their bit patterns. A pass that counts the patterns
# below a pivot is vectorized and moves nothing, and interpolation needs only a few such passes.

_UNSIGNED = 2**63 - 1  # A NaN may carry a sign. Without it, NaN lies above infinity.
_INFINITY = 0x7FF << 52
_OCTAVE = 2.0**52
_INTERPOLATIONS = 14  # Ties stall interpolation. Bisection then ends the search.


def row_medians(rows: FloatArray) -> FloatArray:
    """As ``np.nanmedian(rows, axis=1)``, for C-ordered values that are not negative."""
    medians = np.empty(len(rows))
    _fill_medians(rows.view(np.int64), medians)
    return medians


@kernel
def _fill_medians(rows: IntArray, medians: FloatArray) -> None:
    upper = 0.0
    for b in range(len(rows)):
        lower, upper = middle_values(rows[b], upper)
        medians[b] = (lower + upper) / 2


@kernel_part
def middle_values(keys: IntArray, guess: float) -> tuple[float, float]:
    """The two middle values of a row, given its bit patterns and a guess, or 0 for none.

    They are equal for an odd number of values. NaN is left out, and no value may be negative.
    """
    size = _count_below(keys, np.int64(_INFINITY))  # A literal would be compiled apart.
    if size == 0:
        return np.nan, np.nan
    pivot = np.float64(guess).view(np.int64) if guess > 0 else keys[len(keys) // 2] & _UNSIGNED
    lower, upper = _middle_keys(keys, size, pivot)
    return np.int64(upper if size % 2 else lower).view(np.float64), np.int64(upper).view(np.float64)


@kernel_part
def _count_below(keys: IntArray, pivot: int | np.int64) -> int:
    count = 0
    for i in range(len(keys)):
        count += (keys[i] & _UNSIGNED) < pivot
    return count


@kernel_part
def _neighbours(keys: IntArray, pivot: int) -> tuple[int, int]:
    """The largest key below the pivot, and the smallest of the others."""
    below, above = 0, _INFINITY
    for i in range(len(keys)):
        key = keys[i] & _UNSIGNED
        below = max(below, key if key < pivot else 0)
        above = min(above, _INFINITY if key < pivot else key)
    return below, above


@kernel_part
def _middle_keys(keys: IntArray, size: int, pivot: Any) -> tuple[int, int]:
    """The keys on either side of rank ``size // 2``, searched from a first guess."""
    rank = size // 2
    low, high, below_low, below_high = 0, _INFINITY, 0, size
    reach = 4 * _OCTAVE / size
    passes = 0
    while high - low > 1:
        pivot = min(max(pivot, low + 1), high - 1)
        count = _count_below(keys, pivot)
        if count == rank:
            return _neighbours(keys, pivot)
        if count < rank:
            low, below_low = pivot, count
        else:
            high, below_high = pivot, count
        passes += 1
        if passes > _INTERPOLATIONS:
            pivot = low + (high - low) // 2
        elif low == 0 or high == _INFINITY:
            pivot += int(max(min((rank - count) * reach, 64 * _OCTAVE), -64 * _OCTAVE))
            reach *= 3
        else:
            pivot = low + int((high - low) * ((rank - below_low) / (below_high - below_low)))
    return low, low


# Binary search for kernels: unlike `np.searchsorted`, it takes a range and compiles at once.


@kernel
def count_under(ascending: np.ndarray, value: float, low: int, high: int) -> int:
    """How many of `ascending` are under `value`, given that it is from `low` to `high`."""
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


# How well a score tells cases from controls.


def auc_with_interval(cases: FloatArray, controls: FloatArray) -> tuple[float, float, float]:
    """The chance that a case scores higher, and the 95% interval of DeLong et al. (1988)."""
    if min(len(cases), len(controls)) < 2:
        return np.nan, np.nan, np.nan
    beaten, beating = _share_below(cases, controls), _share_below(controls, cases)
    variance = beaten.var(ddof=1) / len(cases) + beating.var(ddof=1) / len(controls)
    auc, margin = float(beaten.mean()), float(special.ndtri(0.975) * np.sqrt(variance))
    return auc, max(auc - margin, 0.0), min(auc + margin, 1.0)


def roc_curve(cases: FloatArray, controls: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The shares of controls and of cases at or above each threshold, from (0, 0) to (1, 1)."""
    thresholds = np.append(np.inf, np.unique(np.append(cases, controls))[::-1])
    false, true = (
        1 - np.sort(one).searchsorted(thresholds) / len(one) for one in (controls, cases)
    )
    return false, true


def _share_below(scores: FloatArray, others: FloatArray) -> FloatArray:
    """For each score, the share of the others below it. A tie counts half."""
    others = np.sort(others)
    below = others.searchsorted(scores, "left") + others.searchsorted(scores, "right")
    return below / (2 * len(others))
