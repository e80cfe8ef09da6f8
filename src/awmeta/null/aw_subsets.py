"""Kernels that visit every subset of the studies.

A score is -ln p as a whole number of `SCORE_UNITS` per nat, so that sums are exact. A subset is a
bit mask. Subsets are visited in Gray-code order: each sum is the one before plus or minus a study.
`Grid` rows say how a subset's sums fall into its histogram, whose last bin takes undefined sums.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray

Scores = NDArray[np.int32]
#: Per subset: the slope of the fine bins, then the slope and intercept of the coarse ones.
Grid = NDArray[np.float32]

SCORE_UNITS = 2**16
#: Above any sum of defined scores, and `MAX_STUDIES` of them still fit in 32 bits.
UNDEFINED_SCORE = 2**26
MAX_STUDIES = 16
#: Entries taken through all subsets together: enough to repay fetching each histogram.
_TILE = 2**14
#: Subsets x entries between chances to interrupt.
_WORK_AT_ONCE = 2**29


def to_scores(log_p: FloatArray) -> Scores:
    scores = np.rint(log_p * -SCORE_UNITS)
    scores[np.isnan(scores)] = UNDEFINED_SCORE
    return scores.astype(np.int32)


def subset_sizes(n_studies: int) -> IntArray:
    return np.bitwise_count(np.arange(2**n_studies)).astype(np.intp)


def make_grid(n_studies: int, largest_score: float, n_bins: int) -> Grid:
    """Give 7/8 of the bins to sums that independent studies exceed about once in 200,000."""
    size = np.maximum(subset_sizes(n_studies), 1)
    top = size * (largest_score + 1)
    knee = np.minimum((size + 5 * np.sqrt(size) + 6) * SCORE_UNITS, top * 7 / 8)
    fine_bins, coarse_bins = (n_bins - 2) * 7 / 8, (n_bins - 2) / 8
    slope = coarse_bins / (top - knee)
    return np.column_stack([fine_bins / knee, slope, fine_bins - slope * knee]).astype(np.float32)


@kernel_part
def bin_of(total: np.int32, fine: float, coarse: float, intercept: float, n_bins: int) -> np.int32:
    value = np.float32(total)
    return np.int32(min(min(value * fine, value * coarse + intercept), np.float32(n_bins - 1)))


@kernel_part
def _next_subset(
    step: int, scores: Scores, start: Any, grid: Grid, n_bins: int, sums: Scores, bins: IntArray
) -> int:
    """Move `sums` and `bins` on to the subset of this step, and return it."""
    subset = step ^ (step >> 1)
    study = 0
    while not (step >> study) & 1:
        study += 1
    sign = np.int32(1 if (subset >> study) & 1 else -1)
    row, first = scores[study], np.uint64(start)
    fine, coarse, intercept = grid[subset, 0], grid[subset, 1], grid[subset, 2]
    for i in range(len(sums)):
        total = np.int32(sums[i] + sign * row[first + np.uint64(i)])
        sums[i] = total
        bins[i] = bin_of(total, fine, coarse, intercept, n_bins)
    return subset


def _tiles(scores: Scores) -> Iterator[tuple[int, Scores, IntArray]]:
    """Where each tile of the entries starts, with fresh sums and bins for `_next_subset`."""
    n_studies, n_entries = scores.shape
    n_tiles = -(-n_entries // min(_TILE, _WORK_AT_ONCE >> n_studies))
    for start, stop in pairwise(n_entries * tile // n_tiles for tile in range(n_tiles + 1)):
        yield start, *_start_walk(stop - start)


def _start_walk(n_entries: int) -> tuple[Scores, IntArray]:
    return np.zeros(n_entries, dtype=np.int32), np.empty(n_entries, dtype=np.uint16)


def count_sums(scores: Scores, grid: Grid, counts: IntArray) -> None:
    """Add studies x entries `scores` to the subsets x bins histogram."""
    for start, sums, bins in _tiles(scores):
        _count_tile(scores, start, grid, counts, sums, bins)


@kernel
def _count_tile(
    scores: Scores, start: int, grid: Grid, counts: IntArray, sums: Scores, bins: IntArray
) -> None:
    for step in range(1, len(counts)):
        histogram = counts[_next_subset(step, scores, start, grid, counts.shape[1], sums, bins)]
        for i in range(len(bins)):
            histogram[bins[i]] += 1


def lower_to_minimum(scores: Scores, grid: Grid, tails: IntArray, lowest: IntArray) -> None:
    """Lower each entry of `lowest` to its smallest value in the subsets x bins `tails`."""
    for start, sums, bins in _tiles(scores):
        _lower_tile(scores, start, grid, tails, lowest[start : start + len(sums)], sums, bins)


@kernel
def _lower_tile(
    scores: Scores,
    start: int,
    grid: Grid,
    tails: IntArray,
    best: IntArray,
    sums: Scores,
    bins: IntArray,
) -> None:
    for step in range(1, len(tails)):
        tail = tails[_next_subset(step, scores, start, grid, tails.shape[1], sums, bins)]
        for i in range(len(bins)):
            bins[i] = tail[bins[i]]
        for i in range(len(bins)):  # Apart from the look-up, this vectorizes.
            best[i] = min(best[i], bins[i])


class Ranked(NamedTuple):
    """Each entry's V, and sizes x genes of the best subset of each size, with p 0 beyond a pool."""

    v: FloatArray
    p: FloatArray
    sums: Scores
    subsets: IntArray


def rank_exactly(
    null: Scores, observed: Scores, grid: Grid, tails: IntArray, exact_below: float
) -> Ranked:
    """Find V for the extreme null entries and then the genes, ranking the far tails one by one.

    `tails` holds counts. `null` must hold every entry with a p_U of `exact_below` or less.
    """
    scores = np.ascontiguousarray(np.concatenate([null, observed], axis=1))
    sums, subsets = np.zeros((2, *observed.shape), dtype=np.int32)
    best = Ranked(np.ones(scores.shape[1]), np.full(observed.shape, np.inf), sums, subsets)
    # The far null entries of each bin form a chain: its first entry, and each entry's next.
    firsts, nexts = np.empty(tails.shape[1], np.int64), np.empty(null.shape[1], np.int64)
    walk = _start_walk(scores.shape[1])
    _rank(scores, grid, tails, subset_sizes(len(scores)), exact_below, *best, firsts, nexts, *walk)
    return best


@kernel
def _rank(
    scores: Scores,
    grid: Grid,
    tails: IntArray,
    sizes: IntArray,
    exact_below: float,
    v: FloatArray,
    best_p: FloatArray,
    best_sum: Scores,
    best_subset: IntArray,
    firsts: IntArray,
    nexts: IntArray,
    sums: Scores,
    bins: IntArray,
) -> None:
    n_bins, n_null = len(firsts), len(nexts)
    for step in range(1, len(tails)):
        subset = _next_subset(step, scores, np.int64(0), grid, n_bins, sums, bins)
        tail, size, denominator = tails[subset], sizes[subset] - 1, tails[subset, 0] + 1.0
        slack = size  # Rounding each score can part equal sums by this much.

        first_far = n_bins - 1
        while first_far > 0 and tail[first_far - 1] <= exact_below * denominator:
            first_far -= 1
            firsts[first_far] = -1
        for i in range(n_null):
            if first_far <= bins[i] < n_bins - 1:
                nexts[i] = firsts[bins[i]]
                firsts[bins[i]] = i

        for i in range(len(sums)):
            own, g = bins[i], i - n_null
            if own == n_bins - 1 or (g < 0 and own < first_far):
                continue
            count = np.int64(tail[own])
            if own >= first_far:
                other = firsts[own]
                while other >= 0:
                    count -= sums[other] < sums[i] - slack
                    other = nexts[other]
            elif count > v[i] * denominator:
                continue
            p = (count + (g >= 0)) / denominator  # A null entry is among those counted.
            v[i] = min(v[i], p)
            p = p if count else 0.0
            if g < 0 or p > best_p[size, g]:
                continue
            if p < best_p[size, g] or sums[i] > best_sum[size, g]:
                best_p[size, g], best_sum[size, g], best_subset[size, g] = p, sums[i], subset


# Each null entry's minimum over all subsets, without visiting those that cannot win.
#
# Subsets of one size share a grid, and nearly share a null. The least value that any of them gives
# a bin is a bound for all with that sum or less. With an entry's scores sorted, the subsets of a
# size form a tree in which sums only fall, so the first one that the bound rules out ends its
# branch.

#: With fewer studies, a plain scan is as quick.
FEWEST_STUDIES = 6
_PRUNING_TILE = 512
#: A sorted score carries its study in its low bits.
_STUDY_BITS = 4
_STUDY_MASK = MAX_STUDIES - 1


def lower_bounds(tails: IntArray) -> IntArray:
    """Sizes x bins, from subsets x bins."""
    n_studies = len(tails).bit_length() - 1
    bounds = tails[(2 << np.arange(n_studies)) - 1]
    _lower_bounds(tails, subset_sizes(n_studies), bounds)
    return bounds


@kernel
def _lower_bounds(tails: IntArray, sizes: IntArray, bounds: IntArray) -> None:
    for subset in range(1, len(tails)):
        tail, bound = tails[subset], bounds[sizes[subset] - 1]
        for i in range(len(tail)):
            bound[i] = min(bound[i], tail[i])


@kernel
def lower_to_minimum_pruned(
    scores: Scores, grid: Grid, tails: IntArray, bounds: IntArray, lowest: IntArray
) -> None:
    """Lower each entry of `lowest` to its smallest value in the subsets x bins `tails`."""
    n_studies, n_entries = scores.shape
    n_bins = tails.shape[1]
    ordered = np.empty((n_studies, _PRUNING_TILE), dtype=np.int32)
    # By size: the sum of the largest scores, their subset and bin, and the next best subset's bin.
    sums, subsets = np.empty_like(ordered), np.empty_like(ordered)
    bins, next_bins = np.empty_like(ordered), np.empty_like(ordered)
    for start in range(0, n_entries, _PRUNING_TILE):
        best = lowest[start : start + _PRUNING_TILE]
        _sort_scores(scores, start, len(best), ordered)
        _take_largest(ordered, len(best), grid, n_bins, sums, subsets, bins, next_bins)
        for j in range(n_studies):
            for i in range(len(best)):
                if bounds[j, bins[j, i]] < best[i]:
                    best[i] = min(best[i], tails[subsets[j, i], bins[j, i]])
        for j in range(n_studies - 1):
            _descend(ordered, j, grid, tails, bounds[j], sums[j], subsets[j], next_bins[j], best)


@kernel
def _sort_scores(scores: Scores, start: int, n: int, ordered: Scores) -> None:
    """Sort each entry's scores downwards, the undefined last, by whole rows so as to vectorize."""
    for k in range(len(scores)):
        row, marked = scores[k, start : start + n], ordered[k]
        for i in range(n):
            marked[i] = -1 if row[i] == UNDEFINED_SCORE else np.int32(row[i] << _STUDY_BITS | k)
        for j in range(k):
            upper = ordered[j]
            for i in range(n):
                upper[i], marked[i] = max(upper[i], marked[i]), min(upper[i], marked[i])


@kernel
def _take_largest(
    ordered: Scores,
    n: int,
    grid: Grid,
    n_bins: int,
    sums: Scores,
    subsets: Scores,
    bins: Scores,
    next_bins: Scores,
) -> None:
    for j in range(len(ordered)):
        fine, coarse, intercept = grid[(2 << j) - 1]
        own, following = ordered[j], ordered[min(j + 1, len(ordered) - 1)]
        for i in range(n):
            sums[j, i] = _score(own[i])
            subsets[j, i] = np.int32(1) << np.int32(own[i] & _STUDY_MASK) if own[i] >= 0 else 0
        if j:
            for i in range(n):
                sums[j, i] += sums[j - 1, i]
                subsets[j, i] |= subsets[j - 1, i]
        for i in range(n):
            bins[j, i] = bin_of(sums[j, i], fine, coarse, intercept, n_bins)
            swapped = np.int32(sums[j, i] - _score(own[i]) + _score(following[i]))
            next_bins[j, i] = bin_of(swapped, fine, coarse, intercept, n_bins)


@kernel
def _score(marked: int) -> np.int32:
    return np.int32(marked >> _STUDY_BITS) if marked >= 0 else np.int32(UNDEFINED_SCORE)


@kernel
def _descend(
    ordered: Scores,
    j: int,
    grid: Grid,
    tails: IntArray,
    bound: IntArray,
    sums: Scores,
    subsets: Scores,
    next_bins: Scores,
    best: IntArray,
) -> None:
    """Search the other subsets of size j + 1, for the entries where the next best could win.

    A node is a subset, its sum, the member that last moved, that member's place among the sorted
    scores, and the place of the member after it. Its children move that member, or the one before
    it, one place down. That reaches every subset once.
    """
    fine, coarse, intercept = grid[(2 << j) - 1]
    stack: list[tuple[Any, ...]] = [(0, 0, 0, 0, 0)] * (len(ordered) + 2)
    for i in range(len(best)):
        if bound[next_bins[i]] >= best[i]:
            continue
        stack[0], depth = (np.int64(subsets[i]), np.int64(sums[i]), j, j, len(ordered)), 1
        while depth:
            depth -= 1
            subset, total, member, place, limit = stack[depth]
            for _ in range(2):
                if member >= 0 and place + 1 < limit and ordered[place + 1, i] >= 0:
                    leaving, joining = ordered[place, i], ordered[place + 1, i]
                    new_total = total - _score(leaving) + _score(joining)
                    new_bin = bin_of(new_total, fine, coarse, intercept, len(bound))
                    if bound[new_bin] < best[i]:
                        new = subset ^ 1 << (leaving & _STUDY_MASK) ^ 1 << (joining & _STUDY_MASK)
                        best[i] = min(best[i], tails[new, new_bin])
                        stack[depth] = new, new_total, member, place + 1, limit
                        depth += 1
                member, place, limit = member - 1, member - 1, place
