"""The permutation null: permute each study's labels, pool the results over genes, and count.

A "labeling" is one permutation of a study's sample labels, and a "pool" holds the permuted
statistics of all genes. A "strength" is a combined statistic, oriented so that larger values are
stronger evidence. Counting cannot give a p-value below about 1 / (size of the pool), which is
called the "floor". Genes at the floor are ordered by extrapolation.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._jit import kernel
from .._threads import progress_bar
from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.ranks import count_under
from ..studies.study import StudyResult
from .labelings import Labelings
from .passes import Block, Counter, RelabeledStudy, Runner, Tally, ThreadRunner, split_into_blocks
from .pool import N_KEYS, FarEntries, LookupTable, Pool, Scaled, count_keys, scale

#: A p-value that rests on fewer than 10 null values is imprecise (Knijnenburg et al. 2009).
_LOG_ENOUGH = np.log(10)
#: Closed-form p-values are calibrated against permutation p-values on this many genes: the most
#: significant of those whose permutation p-value is still precise.
_N_REFERENCE = 50
#: An extrapolated p-value p must stay below the smallest permutation p-value f. The cap is a smooth
#: minimum, (p^-s + f^-s)^(-1/s), and this is s. It is within a factor of 2^(1/s) of min(p, f).
_SHARPNESS = 3


class Counted(NamedTuple):
    """Each gene's permutation ln p, from counting the permuted statistics at least as extreme."""

    log_p: FloatArray
    #: The genes whose statistic exceeds every permuted statistic that it was compared with.
    beyond: BoolArray
    #: Roughly the smallest ln p that the permutations can give to the genes with the most studies.
    log_lowest: float


class Floor(NamedTuple):
    """Each gene's ln p, where genes that beat every permuted value share one p-value: the floor."""

    log_p: FloatArray
    at_floor: BoolArray
    #: An ln p for ranking: `log_p`, with the ties among its smallest values broken by
    #: extrapolation.
    log_tail: FloatArray


def extend_past_floor(counted: Counted, closed_form: FloatArray) -> Floor:
    """Give the genes that beat every permuted value one p-value, and extrapolate to rank them.

    `closed_form` is each gene's approximate ln p from a formula, which can be arbitrarily small. It
    need not be accurate, because it is calibrated against the permutation p-values.
    """
    # Genes that exceed all their permuted values will share the largest p-value among them. Exclude
    # those with few permuted values, whose large p-value would become every gene's lower limit.
    shared = counted.beyond & (counted.log_p <= counted.log_lowest + _LOG_ENOUGH)
    if not shared.any():
        return Floor(counted.log_p, shared, counted.log_p)
    log_floor = counted.log_p[shared].max()
    log_p = np.maximum(counted.log_p, log_floor)
    at_floor = log_p == log_floor
    coarse = log_p < log_floor + _LOG_ENOUGH

    log_tail = log_p.copy()
    log_tail[coarse] = _between_steps(log_p[coarse], closed_form[coarse])
    joined = _join(log_p[~coarse], closed_form[~coarse], closed_form[at_floor])
    # Keep extrapolated p-values below the smallest permutation one. Unlike `min`, this avoids ties.
    log_tail[at_floor] = -np.logaddexp(-_SHARPNESS * joined, -_SHARPNESS * log_floor) / _SHARPNESS
    return Floor(log_p, at_floor, log_tail)


def _join(log_p: FloatArray, closed_form: FloatArray, further: FloatArray) -> FloatArray:
    """Convert the closed-form ln p in `further` to the scale of the permutation p-values.

    The conversion is a straight line, fitted to `log_p` against `closed_form` for the genes with p
    < 0.05. The closed form alone overstates significance, because it assumes independent studies,
    whereas a gene's permuted statistics are correlated between studies.
    """
    small = (log_p < np.log(0.05)) & (closed_form < 0) & np.isfinite(closed_form)
    if not small.any():
        return further
    order = np.lexsort((closed_form[small], log_p[small]))
    x, y = closed_form[small][order], log_p[small][order]
    x_best, y_best = x[:_N_REFERENCE].mean(), y[:_N_REFERENCE].mean()
    slope = overall = y_best / x_best
    if len(x) >= 2 * _N_REFERENCE and x.mean() > x_best:
        # Permutation ln p (y) flattens as closed-form ln p (x) falls, so the local slope is less
        # than `overall`, the slope from the origin. The local estimate is noisy, so it is clipped.
        slope = np.clip((y.mean() - y_best) / (x.mean() - x_best), overall / 2, overall)
    return y_best + slope * (further - x_best)


def _between_steps(log_p: FloatArray, closed_form: FloatArray) -> FloatArray:
    """Break ties between genes with the same permutation p-value, in the order of `closed_form`.

    The tied genes are spaced evenly from their shared ln p towards the next smaller one in `log_p`.
    """
    spaced = log_p.copy()
    steps = np.unique(log_p)
    for below, step in pairwise(steps):
        tied = log_p == step
        distinct, places = np.unique(-closed_form[tied], return_inverse=True)
        spaced[tied] = step + (below - step) * places / len(distinct)
    return spaced


# The p-value of any combined statistic comes from counting the null values that reach it (step III
# of Li & Tseng 2011).

#: Values whose relative difference is below this differ only by rounding, and count as tied.
_TIE = 1e-10
#: Each null value is located among the sorted observed statistics by binary search. A lookup table
#: with this many slots per gene gives the search its starting range.
_CELLS_PER_GENE = 4
#: Observed statistics are capped at this, as infinity could not be lowered by the tie tolerance.
_LARGEST = 1e200


class Exceedances:
    """Counts the null values that reach each observed value, without storing any of them.

    The sorted observed values serve as the edges of a histogram.
    """

    def __init__(
        self, strength: Callable[[Block], FloatArray], observed: FloatArray, tested: BoolArray
    ) -> None:
        self.strength = strength
        self.pooled = tested & ~np.isnan(observed)
        values = observed[self.pooled]
        lowered = np.minimum(values, _LARGEST) * (1 - _TIE * np.sign(values)) - _TIE**1.5
        self.thresholds, self.places = np.unique(lowered, return_inverse=True)
        self.shape = (len(self.thresholds) + 1,)

        # `guide` maps evenly spaced values to positions in `thresholds`, so that each binary search
        # starts within a step or two of its answer.
        finite = self.thresholds[np.isfinite(self.thresholds)]
        low, high = np.quantile(finite, [0.001, 0.95]) if len(finite) else (0.0, 0.0)
        n_cells = _CELLS_PER_GENE * len(self.thresholds) + 1
        self.origin, self.scale = float(low), n_cells / max(float(high - low), 1e-100)
        cells = np.clip((self.thresholds - self.origin) * self.scale, 0, n_cells - 1).astype(int)
        self.guide = np.searchsorted(cells, np.arange(n_cells + 1))

    def count(self, block: Block, tally: Tally) -> None:
        values = np.ascontiguousarray(self.strength(block), dtype=np.float64)
        grid = self.origin, self.scale, self.guide
        _count_between(values, self.pooled, self.thresholds, *grid, tally.counts)

    def log_p(self, tally: Tally) -> Counted:
        at_least = np.cumsum(tally.counts[::-1], dtype=np.int64)[::-1]
        at_least[1:][self.thresholds == -np.inf] = at_least[0]
        reached = np.full(len(self.pooled), np.nan)
        reached[self.pooled] = at_least[self.places + 1]
        size = at_least[0] + 1
        return Counted(np.log((reached + 1) / size), reached == 0, -np.log(size))


@kernel
def _count_between(
    values: FloatArray,
    pooled: BoolArray,
    thresholds: FloatArray,
    origin: float,
    scale: float,
    guide: IntArray,
    counts: IntArray,
) -> None:
    """Add each null value to the histogram bin given by the number of thresholds below it."""
    last_cell = len(guide) - 2.0
    for row in values:
        for g in range(len(row)):
            value = row[g]
            if not pooled[g] or np.isnan(value):
                continue
            cell = int(min(max((value - origin) * scale, 0.0), last_cell))
            counts[count_under(thresholds, value, guide[cell], guide[cell + 1])] += 1


#: The bytes allowed for caching the histogram bin numbers of permuted statistics, which are needed
#: several times. A study whose bin numbers do not fit is retested each time, to bound memory use.
KEPT_BYTES = 2**28
#: The bytes taken by a histogram bin number, by a bin's count, and by a statistic.
KEY_BYTES, COUNT_BYTES, FLOAT_BYTES = 2, 4, 8


class PermutationNull:
    """The permutation null of all studies.

    The constructor fills each study's histogram of permuted statistics (`pools`). The method `run`
    repeats the same permutations to count other values, such as combined statistics.
    """

    def __init__(
        self,
        relabeled: tuple[RelabeledStudy, ...],
        statistics: FloatArray,
        tested: BoolArray,
        n_perms: int,
        runner: Runner,
        progress: bool | None,
    ) -> None:
        self.relabeled, self.tested, self.n_perms = relabeled, tested, n_perms
        #: The statistics under the true labels, as studies x genes, with NaN where unmeasured.
        self.statistics = statistics
        self._runner, self._progress = runner, progress
        self._log_p: dict[Side, FloatArray] = {}

        tally = self.run(_PoolCounter((len(relabeled), N_KEYS)), "Testing each study")
        kept, self.pools = np.concatenate(tally.kept, axis=1), []
        for k, study in enumerate(relabeled):
            study_entries = kept[1:, kept[0] == k]
            far = FarEntries(
                study_entries[0].astype(np.float32), *study_entries[1:].astype(np.intp)
            )
            self.pools.append(Pool(tally.counts[k], far, n_perms / study.labelings.n_rows))
        #: Whether every tested gene has a statistic in every study, under every permutation.
        self.complete = not (np.isnan(statistics) & tested).any() and all(
            pool.n_undefined == len(study.unmeasured) * study.labelings.n_rows
            for pool, study in zip(self.pools, relabeled, strict=True)
        )

    def run(self, counter: Counter, title: str) -> Tally:
        with progress_bar(self._progress, title, self.n_perms, "permutations") as advance:
            return self._runner.run(counter, advance)

    def study_log_p(self, side: Side) -> FloatArray:
        """Return the observed genes' permutation ln p in each study, as studies x genes."""
        if side not in self._log_p:
            rows = [pool.observed_log_p(self._scaled(k), side) for k, pool in enumerate(self.pools)]
            self._log_p[side] = np.array(rows)
        return self._log_p[side]

    def extended_log_p(self, side: Side) -> FloatArray:
        """Return `study_log_p`, with the smallest p-values taken from a fitted Pareto tail."""
        log_p = self.study_log_p(side).copy()
        for k, pool in enumerate(self.pools):
            log_p[k] = pool.extended_log_p(self._scaled(k), side, log_p[k])
        return log_p

    def _scaled(self, study: int) -> Scaled:
        return scale(self.statistics[study], self.relabeled[study].scorer.typical_size)

    def score_tables(
        self,
        side: Side,
        transform: Callable[..., np.ndarray],
        undefined: float = np.nan,
    ) -> list[LookupTable]:
        """Build each study's table from a permuted statistic to ``transform(ln p, study=k)``."""
        return [
            pool.null_table(side, partial(transform, study=study), undefined)
            for study, pool in enumerate(self.pools)
        ]

    def pooled_log_p(
        self, strength: Callable[[Block], FloatArray], observed: FloatArray, tested: BoolArray
    ) -> Counted:
        """Return each gene's ln p, from the permuted combined statistics of all tested genes.

        p = (permuted values at least as large as the observed one + 1) / (all permuted values + 1).

        `strength` computes a block's combined statistics as permutations x genes, with larger
        values for stronger evidence and NaN where undefined. It must be picklable and thread-safe.
        """
        exceedances = Exceedances(strength, observed, tested)
        return exceedances.log_p(self.run(exceedances, "Combining studies"))


@dataclass(frozen=True)
class _PoolCounter:
    """Fills each study's histogram of permuted statistics, and sets the most extreme ones aside.

    An extreme statistic is stored as a column of four numbers: study, value, permutation and gene.
    """

    shape: tuple[int, int]

    def count(self, block: Block, tally: Tally) -> None:
        for k, study in enumerate(block.relabeled):
            # A small study reuses its few distinct permutations. Test each of them only once.
            numbers = np.arange(block.start, min(block.stop, study.labelings.n_rows))
            if len(numbers):
                statistics, keys = study.score(numbers)
                rows, columns = np.divmod(count_keys(keys, tally.counts[k]), keys.shape[1])
                far = scale(statistics[rows, columns], study.scorer.typical_size)
                tally.keep(np.array([np.full_like(far, k), far, numbers[rows], columns]))


@contextmanager
def permutation_null(
    results: Sequence[StudyResult],
    labelings: Sequence[Labelings],
    statistics: FloatArray,
    tested: BoolArray,
    *,
    n_perms: int,
    n_threads: int,
    client: Any,
    progress: bool | None,
) -> Iterator[PermutationNull]:
    """Yield a `PermutationNull`, whose `run` works only inside the `with` block."""
    relabeled, room = [], KEPT_BYTES
    for result, study_labelings, row in zip(results, labelings, statistics, strict=True):
        assert result.scorer is not None
        positions = result.gene_positions
        needed = KEY_BYTES * study_labelings.n_rows * len(positions)
        if fits := needed <= room:
            room -= needed
        unmeasured = np.flatnonzero(np.isnan(row)[positions])
        relabeled.append(
            RelabeledStudy(result.scorer, positions, study_labelings, unmeasured, fits)
        )
    blocks = split_into_blocks(tuple(relabeled), statistics.shape[1], n_perms)
    with _runner(blocks, n_threads, client) as runner:
        yield PermutationNull(tuple(relabeled), statistics, tested, n_perms, runner, progress)


def _runner(blocks: Sequence[Block], n_threads: int, client: Any) -> Any:
    if client is None:
        return nullcontext(ThreadRunner(blocks, n_threads))
    from .cluster import cluster_runner

    return cluster_runner(client, blocks)
