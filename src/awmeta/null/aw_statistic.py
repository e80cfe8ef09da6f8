"""The AW statistic V, the smallest Fisher p-value of any subset of the studies.

The best subset of each size consists of the smallest p-values, so only one subset per size is
tried. A p-value above 1/e never improves a subset (docs/exact-null.md).

`best_subsets` uses plain NumPy, which is fast enough for the observed genes and needs no compiling.
`search` uses compiled loops, for millions of permuted or simulated genes.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._jit import kernel, kernel_part
from .._threads import slices
from .._types import BoolArray, FloatArray, IntArray
from ..numerics.tails import log_gamma_tail, log_gamma_tails

#: A thread handles this many p-values per call. Smaller calls would mostly wait for Python's GIL.
_BLOCK = 2**18
#: The number of genes that a kernel handles at once, so that they stay in the fastest CPU cache.
TILE = 256
#: Replaces NaN during sorting. It is larger than every p-value and every ln p, so it sorts last.
UNMEASURED = 2.0


def best_subsets(log_p: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the log AW statistic, and a mask of the studies in the subset that gives it.

    Studies are the first axis of `log_p`. If p-values are equal, the earlier study is preferred.
    """
    ordered = np.sort(log_p, axis=0)
    sizes = np.arange(1, len(log_p) + 1).reshape(-1, *[1] * (log_p.ndim - 1))
    useful = (ordered < -1) | ((sizes == 1) & ~np.isnan(ordered))
    tails = np.full(ordered.shape, np.inf)
    sums = -np.cumsum(ordered, axis=0)[useful]
    tails[useful] = log_gamma_tails(np.broadcast_to(sizes, useful.shape)[useful], sums)
    best = tails.argmin(axis=0)[None]
    selected = log_p <= np.take_along_axis(ordered, best, axis=0)
    # Studies with equal p-values are selected together. The exception is a best subset of size one,
    # where only the first of the tied studies is kept.
    selected &= (best > 0) | (sizes == selected.argmax(axis=0) + 1)
    return np.where(useful[0], tails.min(axis=0), np.nan), selected


def smallest_tail(log_p: FloatArray) -> FloatArray:
    """Return the same log AW statistic as `best_subsets`, but faster for large arrays."""
    log_v = np.empty(log_p.shape[1:])
    columns = log_p.reshape(len(log_p), log_v.size)
    for entries in blocks(log_v.size, len(log_p)):
        values = np.fmin(columns[:, entries], UNMEASURED, order="C", dtype=np.float64)
        search(values, True, log_v.reshape(-1)[entries])
    return log_v


def critical_sums(depths: ArrayLike, n_studies: int) -> FloatArray:
    """Return the sum of -ln p that j studies need to reach a Fisher p-value of v.

    Rows are for j = 0 to `n_studies`, and columns for the values of -ln v in `depths`. The sum is
    capped at -j ln v, because by then one of the j studies has p <= v on its own.
    """
    j, depth = np.meshgrid(np.arange(n_studies + 1.0), depths, indexing="ij")
    c = j * depth
    log_factorials = np.array([math.lgamma(n + 1) for n in range(n_studies)])
    moving = log_gamma_tails(j, c) < -depth
    # The log of the Gamma tail is concave, so Newton's method converges from any start.
    while moving.any():
        shape, x = j[moving], c[moving]
        log_tail = log_gamma_tails(shape, x)
        log_density = (shape - 1) * np.log(x) - x - log_factorials[shape.astype(int) - 1]
        step = (log_tail + depth[moving]) * np.exp(log_tail - log_density)
        c[moving] = x + step
        moving[moving] = np.abs(step) > 1e-9 * x
    return c.reshape(n_studies + 1, *np.shape(depths))


def without_each_study(log_p: FloatArray) -> FloatArray:
    """Return studies x genes: the log AW statistic of all the studies but that one."""
    order = np.argsort(log_p.T, axis=1, kind="stable")
    scores = np.ascontiguousarray(-np.take_along_axis(log_p.T, order, axis=1))
    _leave_each_out(scores, np.empty((4, len(log_p))))
    log_v = np.empty(scores.shape)
    np.put_along_axis(log_v, order, scores, axis=1)
    return log_v.T


@kernel
def _leave_each_out(scores: FloatArray, work: FloatArray) -> None:
    """Replace each gene's descending -ln p by the log AW statistic without that study.

    Without a study, a subset that held it takes the next best one instead. The subset's ln p is
    concave in the score that it loses, so a straight line bounds it from below, and few subsets
    need to be computed.
    """
    sums, tails, slopes, row = work[0], work[1], work[2], work[3]
    for g in range(len(scores)):
        n, total, best, best_size = 0, 0.0, math.inf, 0
        # Here `n` counts the useful studies, and one more that may stand in for a lost one.
        while n < len(row) and scores[g, n] >= 0 and (n < 2 or row[n - 1] > 1):
            row[n] = scores[g, n]
            total += row[n]
            sums[n], tails[n] = total, log_gamma_tail(n + 1.0, total)
            if tails[n] < best:
                best, best_size = tails[n], n + 1
            n += 1
        for j in range(n - 1):
            rise = log_gamma_tail(j + 1.0, sums[j + 1] - row[0]) - tails[j]
            slopes[j] = rise / max(row[0] - row[j + 1], 1e-300)
        for k in range(len(row)):
            scores[g, k] = best if n else math.nan
        smaller, last = math.inf, best_size - 1
        for k in range(best_size):
            # `smaller` is the best of the subsets that never held study k.
            least = smaller
            for i in range(k - 1, n - 1):
                j = last if i < k else i  # The last study's best size is tried first.
                if k <= j < n - 1 and tails[j] + slopes[j] * (row[k] - row[j + 1]) < least:
                    tail = log_gamma_tail(j + 1.0, sums[j + 1] - row[k])
                    if tail < least:
                        least, last = tail, j
            scores[g, k] = least if n > 1 else math.nan
            smaller = min(smaller, tails[k])


def blocks(n_entries: int, n_studies: int) -> list[slice]:
    """Cut `n_entries` genes into slices of about `_BLOCK` p-values (studies x genes) each."""
    return slices(n_entries, max(_BLOCK // n_studies, 1))


def search(values: FloatArray, in_logs: bool, log_v: FloatArray) -> IntArray:
    """Write each gene's log AW statistic into `log_v`, and return the size of its best subset.

    `values` holds p-values, or their logs if `in_logs`, as studies x genes. Each column is sorted
    in place.
    """
    n_studies, n_entries = values.shape
    _sort_columns(values)
    packed, owners = np.empty(values.size + 1), np.empty(values.size + 1, dtype=np.uint32)
    ends = np.empty(n_studies, dtype=np.int64)
    _pack(values, -1.0 if in_logs else 1 / math.e, packed, owners, ends)
    totals = packed[: ends[-1]]
    if not in_logs:
        np.log(totals, out=totals)
    log_v[:] = totals[:n_entries]
    tails = np.empty(len(totals))
    _poisson_sums(totals, owners, ends, tails)
    np.log(tails[n_entries:], out=tails[n_entries:])
    if tails[n_entries:].max(initial=0) == np.inf:
        large = n_entries + np.flatnonzero(tails[n_entries:] == np.inf)
        shapes = np.searchsorted(ends, large, side="right") + 1
        tails[large], totals[large] = log_gamma_tails(shapes, totals[large]), 0.0
    sizes = np.ones(n_entries, dtype=np.uint32)
    _lower(tails, totals, owners, ends, log_v, sizes)
    return sizes


@kernel
def _sort_columns(values: FloatArray) -> None:
    for start in range(0, values.shape[1], TILE):
        _sort_tile(values, slice(start, start + TILE))


@kernel_part
def _sort_tile(values: FloatArray, tile: slice) -> None:
    """Sort some columns by Batcher's merge exchange (Knuth, algorithm 5.2.2M).

    It makes the same comparisons for any data, so it vectorizes across the columns.
    """
    n_rows = len(values)
    top = 1
    while 2 * top < n_rows:
        top *= 2
    bit = top
    while bit > 0:
        stage, wanted, distance = top, 0, bit
        while distance > 0:
            for row in range(n_rows - distance):
                if row & bit == wanted:
                    low, high = values[row][tile], values[row + distance][tile]
                    for i in range(len(low)):
                        a, b = low[i], high[i]
                        low[i] = a if a < b else b
                        high[i] = a if a > b else b
            stage, wanted, distance = stage // 2, bit, stage - bit
        bit //= 2


@kernel
def _pack(
    ordered: FloatArray, limit: float, packed: FloatArray, owners: IntArray, ends: IntArray
) -> None:
    """Copy the p-values that could be in a gene's best subset into the flat array `packed`.

    `ordered` has a sorted column for each gene. Its whole first row is copied, and then the values
    below `limit` of each further row. `owners` receives each copied value's column, and `ends` the
    index in `packed` at which each row ends.
    """
    first = ordered[0]
    for i in range(len(first)):
        packed[i], owners[i] = math.nan if first[i] == UNMEASURED else first[i], i
    start, stop = 0, len(first)
    ends[0] = stop
    for size in range(1, len(ordered)):
        row, candidates, end = ordered[size], owners[start:stop], np.uint64(stop)
        for i in range(len(candidates)):
            owner = candidates[i]
            packed[end], owners[end] = row[owner], owner
            end += np.uint64(row[owner] < limit)
        start, stop = stop, np.int64(end)  # type: ignore[assignment]
        ends[size] = stop


@kernel
def _poisson_sums(logs: FloatArray, owners: IntArray, ends: IntArray, sums: FloatArray) -> None:
    """Compute the two parts of Fisher's p-value for each gene's j best studies, for j >= 2.

    The p-value is exp(-S) * sum(S^i / i! for i < j), where S is the j studies' total -ln p. S
    overwrites the gene's j-th smallest ln p in `logs`, and the sum over i goes into `sums`.
    """
    for size in range(1, len(ends)):
        row = slice(ends[size - 1], ends[size])
        totals, poisson_sum, columns = logs[row], sums[row], owners[row]
        for i in range(len(totals)):
            # The start of `logs` has one element per gene, which holds its running sum of ln p.
            logs[columns[i]] += totals[i]
            totals[i] = -logs[columns[i]]
            poisson_sum[i] = 1.0
        for power in range(size, 0, -1):
            reciprocal = 1.0 / power
            for i in range(len(totals)):
                poisson_sum[i] = 1.0 + poisson_sum[i] * (totals[i] * reciprocal)


@kernel
def _lower(
    log_sums: FloatArray,
    totals: FloatArray,
    owners: IntArray,
    ends: IntArray,
    log_v: FloatArray,
    sizes: IntArray,
) -> None:
    """Keep in `log_v` each gene's smallest Fisher ln p, and in `sizes` the size of that subset."""
    for size in range(1, len(ends)):
        for i in range(np.uint64(ends[size - 1]), np.uint64(ends[size])):
            tail, owner = log_sums[i] - totals[i], owners[i]
            best = log_v[owner]
            sizes[owner] = max(sizes[owner], (size + 1) * (tail < best))
            log_v[owner] = tail if tail < best else best
