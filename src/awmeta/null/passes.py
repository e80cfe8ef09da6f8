"""Run passes over the permutations, a block at a time, and add up what each block counts.

A "pass" is one run through all permutations, and a "labeling" is one permutation of a study's
sample labels. The permuted statistics are too many to store. So each pass either computes them
again, or reuses their histogram bin numbers ("keys", see pool.py), which take only two bytes.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from math import ceil
from typing import Protocol

import numpy as np

from .._threads import single_threaded_blas, thread_pool
from .._types import BoolArray, FloatArray, IntArray
from ..studies.study import PermutableTest, Study
from .labelings import Labelings
from .pool import Keys, LookupTable, keys_of

#: A block of permutations holds at most this many statistics (studies x permutations x genes),
#: unless that would leave it fewer than four permutations.
_MOST_ENTRIES = 2**23


@dataclass(frozen=True)
class RelabeledStudy:
    """Computes one study's test statistics under permuted sample labels."""

    scorer: PermutableTest
    #: For each of this study's genes (or gene sets), its index among those of all studies.
    gene_positions: IntArray
    labelings: Labelings
    #: The study's genes that have no statistic under the true labels, and so stay out of the null.
    unmeasured: IntArray
    #: Whether to cache each permuted statistic's histogram bin number, so that later runs through
    #: the permutations need not repeat the test.
    remembers: bool
    _kept: dict[str, np.ndarray] = field(default_factory=dict)

    def statistics(self, numbers: IntArray) -> FloatArray:
        statistics = self.scorer.score(self.labelings.rows(numbers))
        statistics[:, self.unmeasured] = np.nan
        return statistics

    def score(self, numbers: IntArray) -> tuple[FloatArray, Keys]:
        """Test the permutations in `numbers`. Return the statistics and their histogram bins."""
        statistics, size = self.statistics(numbers), self.scorer.typical_size
        if not self.remembers:
            return statistics, keys_of(statistics, size)
        kept, known = self._memory()
        if self.labelings.recur:
            kept[numbers] = keys = keys_of(statistics, size)
        else:  # Here `numbers` is a consecutive range, so write straight into the cache.
            keys = keys_of(statistics, size, out=kept[numbers[0] : numbers[-1] + 1])
        known[numbers] = True
        return statistics, keys

    def keys(self, numbers: IntArray) -> Keys:
        """Return the histogram bins of these permutations' statistics, from the cache if any."""
        if not self.remembers:
            return self.score(numbers)[1]
        kept, known = self._memory()
        # On a cluster, each worker has its own cache, which may lack some of these permutations.
        if not known[numbers].all():
            self.score(np.unique(numbers[~known[numbers]]) if self.labelings.recur else numbers)
        return kept[numbers] if self.labelings.recur else kept[numbers[0] : numbers[-1] + 1]

    def _memory(self) -> tuple[Keys, BoolArray]:
        """Return the cache of histogram bin numbers, and a mask of the permutations it holds.

        The arrays are made on first use, so that they are not pickled to a cluster's workers. If
        two threads create them at once, `setdefault` gives both threads the same arrays.
        """
        if "known" not in self._kept:
            shape = self.labelings.n_rows, len(self.gene_positions)
            self._kept.setdefault("keys", np.empty(shape, dtype=np.uint16))
            self._kept.setdefault("known", np.zeros(shape[0], dtype=bool))
        return self._kept["keys"], self._kept["known"]


@dataclass(frozen=True)
class Block:
    """Permutations `start` to `stop`, of all studies at once."""

    relabeled: tuple[RelabeledStudy, ...]
    n_genes: int
    start: int
    stop: int

    @property
    def studies(self) -> tuple[Study, ...]:
        return tuple(study.scorer.study for study in self.relabeled)

    def labelings(self, study: int) -> IntArray:
        """Return this block's label permutations for one study, as permutations x samples."""
        return self.relabeled[study].labelings.rows(self._numbers(study))

    def statistics(self) -> FloatArray:
        """Return the statistics as studies x permutations x genes, with NaN where undefined."""
        statistics = np.full(self._shape, np.nan)
        for k, study in enumerate(self.relabeled):
            statistics[k][:, study.gene_positions] = study.statistics(self._numbers(k))
        return statistics

    def look_up(self, tables: Sequence[LookupTable]) -> np.ndarray:
        """Map each permuted statistic to a value such as ln p, using one lookup table per study.

        The result is studies x permutations x genes.
        """
        return self.look_up_sides([tables])[0]

    def look_up_sides(self, sides: Sequence[Sequence[LookupTable]]) -> np.ndarray:
        """Do `look_up` for each alternative hypothesis, whose per-study tables are in `sides`."""
        found = np.empty((len(sides), *self._shape), dtype=sides[0][0].by_key.dtype)
        for k, study in enumerate(self.relabeled):
            numbers = self._numbers(k)
            keys = study.keys(numbers)
            for side, tables in enumerate(sides):
                tables[k].look_up(keys, numbers, study.gene_positions, found[side, k])
        return found

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.relabeled), self.stop - self.start, self.n_genes

    def _numbers(self, study: int) -> IntArray:
        return self.relabeled[study].labelings.numbers(self.start, self.stop)


def split_into_blocks(
    relabeled: tuple[RelabeledStudy, ...], n_genes: int, n_perms: int
) -> list[Block]:
    # The blocks are equally large and their number is a multiple of four, so that two or four
    # threads all stay busy until the end of a short run.
    n_blocks = min(4 * ceil(n_perms / (4 * block_size(n_genes, len(relabeled)))), n_perms)
    edges = [n_perms * block // n_blocks for block in range(n_blocks + 1)]
    return [Block(relabeled, n_genes, start, stop) for start, stop in pairwise(edges)]


def block_size(n_genes: int, n_studies: int) -> int:
    """Return the number of permutations to test at a time.

    Small blocks fit in the CPU cache, while large ones read the expression values less often.
    """
    wanted = min(max(2**18 // n_genes, 16), 64)
    return max(min(wanted, _MOST_ENTRIES // (n_genes * n_studies)), 4)


@dataclass
class Tally:
    """Counts from the permutations. As integers, they add up to the same total in any order."""

    counts: IntArray
    #: The most extreme permuted statistics, stored unbinned for exact ranking, in any order.
    kept: list[np.ndarray] = field(default_factory=list)

    def keep(self, columns: np.ndarray) -> None:
        if columns.size or not self.kept:
            self.kept.append(columns)


def add_tallies(*tallies: Tally) -> Tally:
    """Return the sum of tallies without modifying them, since a cluster may repeat the task."""
    counts = reduce(np.add, (tally.counts for tally in tallies))
    return Tally(counts, [array for tally in tallies for array in tally.kept])


class Counter(Protocol):
    """Adds a block of permutations to a `Tally`. It must be picklable and thread-safe."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def count(self, block: Block, tally: Tally) -> None: ...


class Runner(Protocol):
    def run(self, counter: Counter, advance: Callable[[int], object]) -> Tally:
        """Run `counter` on all permutations, calling `advance(n)` whenever n more are done."""


def empty_tally(counter: Counter, blocks: Sequence[Block]) -> Tally:
    n_entries = blocks[-1].stop * blocks[-1].n_genes
    # 32-bit counts are used if they cannot overflow, so that more bins fit in the CPU cache.
    return Tally(np.zeros(counter.shape, dtype=np.uint32 if n_entries < 2**32 else np.int64))


@dataclass(frozen=True)
class ThreadRunner:
    """Runs through the permutations on local threads, including the calling thread."""

    blocks: Sequence[Block]
    n_threads: int

    def run(self, counter: Counter, advance: Callable[[int], object]) -> Tally:
        waiting, done = deque(self.blocks), deque[int]()
        n_others = min(self.n_threads, len(self.blocks)) - 1

        def report(n_done: int = 0) -> None:
            """Update the progress bar, from the calling thread only: R's bar isn't thread-safe."""
            advance(n_done + sum(done.popleft() for _ in range(len(done))))

        with single_threaded_blas():
            if n_others == 0:
                return self._count(counter, waiting, advance)
            pool = thread_pool(n_others)
            try:
                futures = [
                    pool.submit(copy_context().run, self._count, counter, waiting, done.append)
                    for _ in range(n_others)
                ]
                # When a thread ends, discard the blocks still waiting. If an error ended it, the
                # other threads then run out of work and stop early.
                for future in futures:
                    future.add_done_callback(lambda _: waiting.clear())
                tally = self._count(counter, waiting, report)
                while wait(futures, timeout=0.1).not_done:
                    report()
                report()
                return add_tallies(tally, *(future.result() for future in futures))
            finally:
                waiting.clear()
                pool.shutdown(wait=False)

    def _count(
        self, counter: Counter, waiting: deque[Block], advance: Callable[[int], object]
    ) -> Tally:
        tally = empty_tally(counter, self.blocks)
        while block := _take(waiting):
            try:
                counter.count(block, tally)
            except SystemError as error:
                # If Ctrl-C arrives while a kernel returns an array, numba raises a SystemError.
                cause: BaseException | None = error
                while isinstance(cause, SystemError):
                    cause = cause.__cause__
                if isinstance(cause, KeyboardInterrupt):
                    raise cause from None
                raise
            advance(block.stop - block.start)
        return tally


def _take(waiting: deque[Block]) -> Block | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
