"""Compiled loops that search all subsets of the studies for the AW statistic V.

A "score" is a study's -ln p, multiplied by `SCORE_UNITS` and rounded to an integer so that sums are
exact. An "entry" is one gene under the true or under permuted labels. A subset is a bit mask of
studies. Subsets are visited in Gray-code order, in which each differs from the previous one by a
single study.

Each subset has a histogram of its permuted sums of scores, whose last bin takes the undefined sums.
A sum's p-value is the share of permuted sums that are at least as large. V is a gene's smallest
such p-value over all subsets.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray

Scores = NDArray[np.int32]
#: Maps a sum of -ln p to its histogram bin by two straight lines. Each subset of the studies has a
#: row: the slope for the narrow bins, then the slope and intercept for the upper tail's wide bins.
Grid = NDArray[np.float32]

SCORE_UNITS = 2**16
#: Marks a missing p-value among the integer-scaled -ln p. It exceeds any sum of valid values, so a
#: sum that includes it is recognizable. Summed over `MAX_STUDIES` studies, it still fits in int32.
UNDEFINED_SCORE = 2**26
MAX_STUDIES = 16
#: This many permuted genes are counted in one subset's histogram before moving to the next subset,
#: so that the histogram is used many times while it is in the CPU cache.
_TILE = 2**14
#: Ctrl-C cannot interrupt compiled code, so one call computes at most this many subset sums.
_WORK_AT_ONCE = 2**29


def to_scores(log_p: FloatArray) -> Scores:
    scores = np.rint(log_p * -SCORE_UNITS)
    scores[np.isnan(scores)] = UNDEFINED_SCORE
    return scores.astype(np.int32)


def subset_sizes(n_studies: int) -> IntArray:
    return np.bitwise_count(np.arange(2**n_studies)).astype(np.intp)


def make_grid(n_studies: int, largest_score: float, n_bins: int) -> Grid:
    """Choose the bins of each subset's histogram of summed -ln p.

    Seven eighths of the bins are narrow, and end at `knee`: a sum with a null tail probability of
    about 1 in 200,000 for independent studies. The remaining, wider bins cover larger sums.
    """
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
    """Move to the next subset by adding or dropping one study, and return its bit mask.

    `step` counts the subsets in Gray-code order. Each gene's sum over the subset is updated in
    `sums`, and that sum's histogram bin in `bins`.
    """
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
    n_studies, n_entries = scores.shape
    n_tiles = -(-n_entries // min(_TILE, _WORK_AT_ONCE >> n_studies))
    for start, stop in pairwise(n_entries * tile // n_tiles for tile in range(n_tiles + 1)):
        yield start, *_start_walk(stop - start)


def _start_walk(n_entries: int) -> tuple[Scores, IntArray]:
    return np.zeros(n_entries, dtype=np.int32), np.empty(n_entries, dtype=np.uint16)


def count_sums(scores: Scores, grid: Grid, counts: IntArray) -> None:
    """Sum each column of `scores` over every subset of the studies, and count the sums.

    `scores` is studies x permuted genes. `counts` holds the histograms, as subsets x bins.
    """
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
    """Find each gene's smallest p-value over all subsets, and store it in `lowest` if smaller.

    `tails[subset, bin]` is the p-value of a sum in that histogram bin, encoded as an integer that
    rises with p.
    """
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
        # This loop is separate from the look-up above so that the compiler can vectorize it.
        for i in range(len(bins)):
            best[i] = min(best[i], bins[i])


class Ranked(NamedTuple):
    """AW statistics (`v`), and each observed gene's best subset of one, two, three, ... studies.

    `p`, `sums` and `subsets` are subset sizes x genes. They hold the subset's p-value, its sum of
    scaled -ln p, and its bit mask. `p` is 0 if the sum exceeds all permuted sums.
    """

    v: FloatArray
    p: FloatArray
    sums: Scores
    subsets: IntArray


def rank_exactly(
    null: Scores, observed: Scores, grid: Grid, tails: IntArray, exact_below: float
) -> Ranked:
    """Compute AW statistics, ranking the largest sums of -ln p exactly, not by histogram bin.

    The result's `v` lists the permuted genes in `null` first, then the genes in `observed`. `tails`
    holds each subset's upper-tail counts. `null` must include every permuted gene whose p-value in
    any subset is `exact_below` or less.
    """
    scores = np.ascontiguousarray(np.concatenate([null, observed], axis=1))
    sums, subsets = np.zeros((2, *observed.shape), dtype=np.int32)
    best = Ranked(np.ones(scores.shape[1]), np.full(observed.shape, np.inf), sums, subsets)
    # The permuted genes in each bin of the far tail form a linked list: `firsts` has each bin's
    # first gene, and `nexts` has the gene that follows each one.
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
        # Each study's -ln p was rounded, so sums that should be equal can differ by this much.
        slack = size

        first_far = n_bins - 1
        while first_far > 0 and tail[first_far - 1] <= exact_below * denominator:
            first_far -= 1
            firsts[first_far] = -1
        for i in range(n_null):
            if first_far <= bins[i] < n_bins - 1:
                nexts[i] = firsts[bins[i]]
                firsts[bins[i]] = i

        for i in range(len(sums)):
            entry_bin, g = bins[i], i - n_null
            if entry_bin == n_bins - 1 or (g < 0 and entry_bin < first_far):
                continue
            count = np.int64(tail[entry_bin])
            if entry_bin >= first_far:
                other = firsts[entry_bin]
                while other >= 0:
                    count -= sums[other] < sums[i] - slack
                    other = nexts[other]
            elif count > v[i] * denominator:
                continue
            # An observed gene (g >= 0) has p = (count + 1) / (total + 1). A permuted gene's
            # numerator needs no + 1, because that gene is itself among the `count` null values.
            p = (count + (g >= 0)) / denominator
            v[i] = min(v[i], p)
            p = p if count else 0.0
            if g < 0 or p > best_p[size, g]:
                continue
            if p < best_p[size, g] or sums[i] > best_sum[size, g]:
                best_p[size, g], best_sum[size, g], best_subset[size, g] = p, sums[i], subset


# A branch-and-bound search for the AW statistic, which skips subsets that cannot be the best.
#
# A subset of studies is scored by the p-value of its summed -ln p. For each size of subset, a table
# gives the smallest p-value that a sum could have in any subset of that size. This lower bound is
# tight, because subsets of equal size have nearly the same null distribution. The search starts
# from a gene's most significant studies and swaps in weaker ones, which lowers the sum. It stops
# once the bound shows that no further subset can beat the gene's best p-value so far.

#: The fewest studies for which branch and bound is faster than trying every subset.
FEWEST_STUDIES = 6
#: `lower_to_minimum_pruned` handles this many permuted genes at a time.
_PRUNING_TILE = 512
#: This many low bits hold a study's index beside its scaled -ln p, so that sorting moves both.
_STUDY_BITS = 4
_STUDY_MASK = MAX_STUDIES - 1


def lower_bounds(tails: IntArray) -> IntArray:
    """Return the smallest p-value in `tails` (subsets x bins) for each subset size and bin."""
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
    """Do `lower_to_minimum`, but skip subsets whose lower bound on p (`bounds`) is too high."""
    n_studies, n_entries = scores.shape
    n_bins = tails.shape[1]
    ordered = np.empty((n_studies, _PRUNING_TILE), dtype=np.int32)
    # Row j is for the subset of each gene's j + 1 most significant studies: its sum of -ln p, its
    # bit mask, the sum's histogram bin, and the bin of the second-best subset of that size.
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


@kernel_part
def _sort_scores(scores: Scores, start: int, n: int, ordered: Scores) -> None:
    """Sort each gene's scaled -ln p into `ordered`, largest first and missing ones last.

    This insertion sort compares whole rows at a time, so that it vectorizes over the genes.
    """
    for k in range(len(scores)):
        row, marked = scores[k, start : start + n], ordered[k]
        for i in range(n):
            marked[i] = -1 if row[i] == UNDEFINED_SCORE else np.int32(row[i] << _STUDY_BITS | k)
        for j in range(k):
            upper = ordered[j]
            for i in range(n):
                upper[i], marked[i] = max(upper[i], marked[i]), min(upper[i], marked[i])


@kernel_part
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
    """For each subset size j, sum each gene's j largest -ln p, and find the sum's histogram bin.

    `next_bins` receives the bin of the second-largest sum, in which the study ranked j is replaced
    by the study ranked j + 1.
    """
    for j in range(len(ordered)):
        fine, coarse, intercept = grid[(2 << j) - 1]
        current, following = ordered[j], ordered[min(j + 1, len(ordered) - 1)]
        for i in range(n):
            sums[j, i] = _score(current[i])
            subsets[j, i] = (
                np.int32(1) << np.int32(current[i] & _STUDY_MASK) if current[i] >= 0 else 0
            )
        if j:
            for i in range(n):
                sums[j, i] += sums[j - 1, i]
                subsets[j, i] |= subsets[j - 1, i]
        for i in range(n):
            bins[j, i] = bin_of(sums[j, i], fine, coarse, intercept, n_bins)
            swapped = np.int32(sums[j, i] - _score(current[i]) + _score(following[i]))
            next_bins[j, i] = bin_of(swapped, fine, coarse, intercept, n_bins)


@kernel_part
def _score(marked: int) -> np.int32:
    """Return a study's scaled -ln p, without the study number packed into its low bits."""
    return np.int32(marked >> _STUDY_BITS) if marked >= 0 else np.int32(UNDEFINED_SCORE)


@kernel_part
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
    """Try further subsets of j + 1 studies, and keep each gene's smallest p-value in `best`.

    The search starts from the gene's strongest studies. Each step swaps one member for the next
    weaker study: either the member that was swapped last, or the member ranked just above it. This
    reaches every subset once, unless `bound` shows that a branch cannot beat `best`.

    `member` is the index within the subset of the study swapped last, and `place` is its row in
    `ordered`. `place` must stay below `limit`, the row of the subset's next weaker study.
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
