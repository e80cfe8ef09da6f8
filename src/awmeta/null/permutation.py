"""The permutation null: relabel every study, pool the null values over genes, and count them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._jit import kernel
from .._memory import reuse_freed_memory
from .._threads import progress_bar
from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.ranks import count_under
from ..studies.study import StudyResult
from .labelings import Labelings
from .passes import Block, Counter, RelabeledStudy, Runner, Tally, ThreadRunner, split_into_blocks
from .pool import N_KEYS, FarEntries, LookupTable, Pool, Scaled, count_keys, scale

# The permutation floor: one p-value for the genes beyond the null, and their order past it.

#: A p-value that rests on fewer null values is coarse (Knijnenburg et al. 2009).
_LOG_ENOUGH = np.log(10)
#: The best genes with enough null values show how far the closed form is from the permutations.
_N_REFERENCE = 50
#: Of the smooth minimum, which then moves a p-value by at most 2^(1/3).
_SHARPNESS = 3


class Counted(NamedTuple):
    """Each gene's ln p as counted in a permutation null."""

    log_p: FloatArray
    #: Genes that no value of their own pool reaches.
    beyond: BoolArray
    #: About the least ln p that a gene measured in the most studies can get.
    log_lowest: float


class Floor(NamedTuple):
    log_p: FloatArray
    at_floor: BoolArray
    #: `log_p` where the null has enough values, and an extrapolation elsewhere.
    log_tail: FloatArray


def extend_past_floor(counted: Counted, closed_form: FloatArray) -> Floor:
    """Raise the genes beyond the null to one p-value, and join `closed_form` on below it.

    `closed_form` is a ln p that has no floor. It need be right only up to a factor.
    """
    # A tiny pool is soon exceeded, and must not raise the floor for everyone.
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
    # A smooth minimum: always under the floor, and in the closed form's order.
    log_tail[at_floor] = -np.logaddexp(-_SHARPNESS * joined, -_SHARPNESS * log_floor) / _SHARPNESS
    return Floor(log_p, at_floor, log_tail)


def _join(log_p: FloatArray, closed_form: FloatArray, further: FloatArray) -> FloatArray:
    """Carry on the line that leads from the genes' closed form to their small counted ln p.

    A gene's null statistics correlate between studies, so the closed form alone overstates.
    """
    small = (log_p < np.log(0.05)) & (closed_form < 0) & np.isfinite(closed_form)
    if not small.any():
        return further
    order = np.lexsort((closed_form[small], log_p[small]))
    x, y = closed_form[small][order], log_p[small][order]
    x_best, y_best = x[:_N_REFERENCE].mean(), y[:_N_REFERENCE].mean()
    slope = overall = y_best / x_best
    if len(x) >= 2 * _N_REFERENCE and x.mean() > x_best:
        # The line flattens in the tail. Few genes fix its slope poorly, hence the bounds.
        slope = np.clip((y.mean() - y_best) / (x.mean() - x_best), overall / 2, overall)
    return y_best + slope * (further - x_best)


def _between_steps(log_p: FloatArray, closed_form: FloatArray) -> FloatArray:
    """Genes with one count lie between two null values: space them out towards the stronger."""
    spaced = log_p.copy()
    steps = np.unique(log_p)
    for below, step in pairwise(steps):
        tied = log_p == step
        distinct, places = np.unique(-closed_form[tied], return_inverse=True)
        spaced[tied] = step + (below - step) * places / len(distinct)
    return spaced


# Step III for any statistic: count the null values that reach each observed one.

#: Values this close, relatively, are equal on paper and differ by rounding alone.
_TIE = 1e-10
_CELLS_PER_GENE = 4
_LARGEST = 1e200


class Exceedances:
    """Counts the null values between neighbouring observed values, and so stores none of them."""

    def __init__(
        self, strength: Callable[[Block], FloatArray], observed: FloatArray, tested: BoolArray
    ) -> None:
        self.strength = strength
        self.pooled = tested & ~np.isnan(observed)
        values = observed[self.pooled]
        lowered = np.minimum(values, _LARGEST) * (1 - _TIE * np.sign(values)) - _TIE**1.5
        self.thresholds, self.places = np.unique(lowered, return_inverse=True)
        self.shape = (len(self.thresholds) + 1,)

        # An even grid over the bulk of the thresholds leaves the binary search a step or two.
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
    """Count each value under the number of thresholds that it passes."""
    last_cell = len(guide) - 2.0
    for row in values:
        for g in range(len(row)):
            value = row[g]
            if not pooled[g] or np.isnan(value):
                continue
            cell = int(min(max((value - origin) * scale, 0.0), last_cell))
            counts[count_under(thresholds, value, guide[cell], guide[cell + 1])] += 1


# The permutation null: relabel every study, and pool the null values over genes.

#: Bytes of keys to keep between passes. A study that does not fit is scored again in each pass,
#: so that memory does not grow with B.
KEPT_BYTES = 2**28
#: The sizes of a key (the number of a histogram bin), of a bin's count, and of a statistic.
KEY_BYTES, COUNT_BYTES, FLOAT_BYTES = 2, 4, 8


class PermutationNull:
    """Step I's pools, and further passes over the same permutations."""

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
        #: Studies x genes under the true labels, NaN where unmeasured.
        self.statistics = statistics
        self._runner, self._progress = runner, progress
        self._log_p: dict[Side, FloatArray] = {}

        tally = self.run(_PoolCounter((len(relabeled), N_KEYS)), "Testing each study")
        kept, self.pools = np.concatenate(tally.kept, axis=1), []
        for k, study in enumerate(relabeled):
            own = kept[1:, kept[0] == k]
            far = FarEntries(own[0].astype(np.float32), *own[1:].astype(np.intp))
            self.pools.append(Pool(tally.counts[k], far, n_perms / study.labelings.n_rows))
        #: Every tested gene has a statistic in every study, under every labeling.
        self.complete = not (np.isnan(statistics) & tested).any() and all(
            pool.n_undefined == len(study.unmeasured) * study.labelings.n_rows
            for pool, study in zip(self.pools, relabeled, strict=True)
        )

    def run(self, counter: Counter, title: str) -> Tally:
        with progress_bar(self._progress, title, self.n_perms, "permutations") as advance:
            return self._runner.run(counter, advance)

    def study_log_p(self, side: Side) -> FloatArray:
        """Studies x genes: the observed statistics' ln p in their own study's pool."""
        if side not in self._log_p:
            rows = [pool.observed_log_p(self._scaled(k), side) for k, pool in enumerate(self.pools)]
            self._log_p[side] = np.array(rows)
        return self._log_p[side]

    def extended_log_p(self, side: Side) -> FloatArray:
        """`study_log_p`, carried on past each pool by the pool's own tail."""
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
        """For `Block.look_up`: ``transform(ln p, study=k)`` of every null statistic."""
        return [
            pool.null_table(side, partial(transform, study=study), undefined)
            for study, pool in enumerate(self.pools)
        ]

    def pooled_log_p(
        self, strength: Callable[[Block], FloatArray], observed: FloatArray, tested: BoolArray
    ) -> Counted:
        """ln of (count + 1) / (N + 1), counting the null strengths at least as large.

        `strength` gives labelings x genes, NaN where undefined. It must be picklable and safe to
        call from several threads. Only the tested genes enter the pool.
        """
        exceedances = Exceedances(strength, observed, tested)
        return exceedances.log_p(self.run(exceedances, "Combining studies"))


@dataclass(frozen=True)
class _PoolCounter:
    """A kept column holds a study's number, a far statistic, its labeling and its column."""

    shape: tuple[int, int]

    def count(self, block: Block, tally: Tally) -> None:
        for k, study in enumerate(block.relabeled):
            # Each labeling once, however often the permutations use it.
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
    """Set up the null. It runs passes only within the `with` block."""
    reuse_freed_memory()
    relabeled, room = [], KEPT_BYTES
    for result, its_labelings, row in zip(results, labelings, statistics, strict=True):
        assert result.scorer is not None
        positions = result.gene_positions
        needed = KEY_BYTES * its_labelings.n_rows * len(positions)
        if fits := needed <= room:
            room -= needed
        unmeasured = np.flatnonzero(np.isnan(row)[positions])
        relabeled.append(RelabeledStudy(result.scorer, positions, its_labelings, unmeasured, fits))
    blocks = split_into_blocks(tuple(relabeled), statistics.shape[1], n_perms)
    with _runner(blocks, n_threads, client) as runner:
        yield PermutationNull(tuple(relabeled), statistics, tested, n_perms, runner, progress)


def _runner(blocks: Sequence[Block], n_threads: int, client: Any) -> Any:
    if client is None:
        return nullcontext(ThreadRunner(blocks, n_threads))
    from .cluster import cluster_runner

    return cluster_runner(client, blocks)
