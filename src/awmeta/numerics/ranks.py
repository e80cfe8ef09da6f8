"""Order statistics: ranks, medians, binary search and ROC curves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray

#: Genes are ranked this many at a time, to limit the memory for their sort orders.
_GENES_AT_ONCE = 4096


def centred_ranks(values: FloatArray, tolerance: FloatArray | None = None) -> FloatArray:
    """Rank each gene's values over the samples, and subtract the mean rank.

    Ties get their average rank, and missing values get 0. Values that differ by no more than the
    gene's `tolerance` count as tied.
    """
    ranks = np.zeros(values.shape)
    tolerance = np.zeros(values.shape[1]) if tolerance is None else tolerance
    for start in range(0, values.shape[1], _GENES_AT_ONCE):
        part = slice(start, start + _GENES_AT_ONCE)
        genes = np.array(values[:, part].T, order="C")
        _rank_rows(genes, np.argsort(genes, axis=1), tolerance[part])
        ranks[:, part] = genes.T
    return ranks


def normal_scores(values: FloatArray) -> FloatArray:
    """Replace each value by the normal quantile of its rank in its column. NaN stays NaN."""
    known = ~np.isnan(values)
    ranks = centred_ranks(values.reshape(len(values), -1)).reshape(values.shape)
    return np.where(known, special.ndtri(0.5 + ranks / np.maximum(known.sum(axis=0), 1)), np.nan)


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
    """Return the index at which each run of equal values starts, and lastly ``len(ordered)``."""
    return np.concatenate([[0], np.flatnonzero(np.diff(ordered)) + 1, [len(ordered)]])


def in_order(keys: FloatArray | IntArray, labelings: IntArray) -> IntArray:
    """For each permutation, order the samples by their permuted value of `keys`."""
    return np.ascontiguousarray(np.argsort(keys[labelings], axis=1, kind="stable"))


def order_by(key: np.ndarray, *tiebreaks: Callable[[IntArray], np.ndarray]) -> IntArray:
    """Return the order that sorts `key`, with ties settled by each of the `tiebreaks` in turn.

    A tiebreak is given the positions that are still tied, and returns their values. So a slow one,
    such as the genes' names, costs little.
    """
    order = np.argsort(key)
    ascending = key[order]
    equals_next = np.append(ascending[:-1] == ascending[1:], False)
    for tiebreak in tiebreaks:
        equals_previous = np.roll(equals_next, 1)
        if not len(tied := np.flatnonzero(equals_next | equals_previous)):
            break
        # Values are fetched much faster in the order in which they are stored.
        stored = np.argsort(order[tied])
        ranks = np.empty(len(tied), dtype=np.intp)
        ranks[stored] = np.unique(tiebreak(order[tied[stored]]), return_inverse=True)[1]
        refined = np.cumsum(~equals_previous[tied]) * len(tied) + ranks
        within = np.argsort(refined)
        order[tied] = order[tied[within]]
        equals_next[tied[:-1]] = np.diff(refined[within]) == 0
    return order


def text_ranks(texts: Sequence[str]) -> IntArray:
    """Return each text's place in sorted order. Sorting its bytes eight at a time is fastest."""
    encoded = np.array([text.encode(errors="surrogatepass") for text in texts], dtype=bytes)
    n_words = -(-encoded.itemsize // 8)
    first, *rest = (
        encoded.astype(f"S{8 * n_words}").view(">u8").reshape(-1, n_words).T.astype(np.uint64)
    )
    ranks = np.empty(len(texts), dtype=np.intp)
    ranks[order_by(first, *(words.take for words in rest))] = np.arange(len(texts))
    return ranks


# Exact row medians, found by counting instead of sorting.
#
# Non-negative floats sort like their bit patterns read as integers, which the code calls `keys`.
# The median is found by guessing a value (the pivot), counting the values below it, and improving
# the guess by interpolation. Counting is fast, because it vectorizes and moves no data.

#: A mask that clears the sign bit, which a NaN may have set. NaN then sorts above infinity.
_UNSIGNED = 2**63 - 1
#: The bit pattern of infinity.
_INFINITY = 0x7FF << 52
#: Doubling a float adds this much to its bit pattern.
_OCTAVE = 2.0**52
#: The median search switches from interpolation, which ties can stall, to bisection at this step.
_INTERPOLATIONS = 14


def row_medians(rows: FloatArray) -> FloatArray:
    """Return ``np.nanmedian(rows, axis=1)`` quickly. `rows` must not be negative."""
    medians = np.empty(len(rows))
    _fill_medians(np.require(rows, requirements=["C", "W"]).view(np.int64), medians)
    return medians


@kernel
def _fill_medians(rows: IntArray, medians: FloatArray) -> None:
    upper = 0.0
    for b in range(len(rows)):
        lower, upper = middle_values(rows[b], upper)
        medians[b] = (lower + upper) / 2


@kernel_part
def middle_values(keys: IntArray, guess: float) -> tuple[float, float]:
    """Return the two middle values of a row, which are equal if its length is odd.

    `keys` are the bit patterns of non-negative floats, and NaN is ignored. `guess` is a value near
    the median, or 0 if none is known.
    """
    # Without the cast, numba would compile `_count_below` again, specialized for this constant.
    size = _count_below(keys, np.int64(_INFINITY))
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
    """Return the largest of `keys` below `pivot`, and the smallest at or above it."""
    below, above = 0, _INFINITY
    for i in range(len(keys)):
        key = keys[i] & _UNSIGNED
        below = max(below, key if key < pivot else 0)
        above = min(above, _INFINITY if key < pivot else key)
    return below, above


@kernel_part
def _middle_keys(keys: IntArray, size: int, pivot: Any) -> tuple[int, int]:
    """Return ``sorted(keys)`` at ``size // 2 - 1`` and ``size // 2``. `pivot` is a first guess."""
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


@kernel_part
def count_under(ascending: np.ndarray, value: float, low: int, high: int) -> int:
    """Count the values in `ascending` below `value`. The answer must lie in [`low`, `high`].

    Unlike `np.searchsorted`, this binary search takes a starting range and compiles quickly.
    """
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


# ROC curves, which show how well a score separates cases from controls.


def auc_with_interval(cases: FloatArray, controls: FloatArray) -> tuple[float, float, float]:
    """Return the area under the ROC curve, and its 95% score interval (Newcombe 2006, method 5).

    The interval holds the areas whose own standard error puts them within reach of the estimate. So
    it has a width even where the scores separate the groups perfectly.
    """
    from scipy.optimize import brentq

    if min(len(cases), len(controls)) < 2:
        return np.nan, np.nan, np.nan
    auc, mean_size = float(_share_below(cases, controls).mean()), (len(cases) + len(controls)) / 2

    def excess(area: float) -> float:
        overlap = (1 - area) / (2 - area) + area / (1 + area)
        variance = area * (1 - area) * (1 + (mean_size - 1) * overlap)
        return (
            abs(auc - area) - special.ndtri(0.975) * (variance / len(cases) / len(controls)) ** 0.5
        )

    inside = np.clip(auc, 1e-12, 1 - 1e-12)
    low, high = (end if auc == end else brentq(excess, end, inside) for end in (0.0, 1.0))
    return auc, low, high


def roc_curve(cases: FloatArray, controls: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the false and true positive rates at each threshold, from (0, 0) to (1, 1)."""
    thresholds = np.append(np.inf, np.unique(np.append(cases, controls))[::-1])
    false_rates, true_rates = (
        1 - np.sort(scores).searchsorted(thresholds) / len(scores) for scores in (controls, cases)
    )
    return false_rates, true_rates


def _share_below(scores: FloatArray, others: FloatArray) -> FloatArray:
    """Return, for each score, the share of `others` below it. A tie counts half."""
    others = np.sort(others)
    below = others.searchsorted(scores, "left") + others.searchsorted(scores, "right")
    return below / (2 * len(others))
