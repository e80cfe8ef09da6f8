"""Passes over the permutations: score them a block at a time, count, and add the counts up."""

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

# The studies under their labelings, served a block of permutations at a time.

#: Studies x labelings x genes in a block, unless that leaves it under four labelings.
_MOST_ENTRIES = 2**23


@dataclass(frozen=True)
class RelabeledStudy:
    scorer: PermutableTest
    #: The place of each column of its statistics among all genes, or among all gene sets.
    gene_positions: IntArray
    labelings: Labelings
    #: Columns with no statistic under the true labels. They stay out of every pool.
    unmeasured: IntArray
    #: Whether to score each labeling once and keep its keys, not once per pass.
    remembers: bool
    _kept: dict[str, np.ndarray] = field(default_factory=dict)

    def statistics(self, numbers: IntArray) -> FloatArray:
        statistics = self.scorer.score(self.labelings.rows(numbers))
        statistics[:, self.unmeasured] = np.nan
        return statistics

    def score(self, numbers: IntArray) -> tuple[FloatArray, Keys]:
        """The statistics and their keys, as labelings x the study's own genes."""
        statistics, size = self.statistics(numbers), self.scorer.typical_size
        if not self.remembers:
            return statistics, keys_of(statistics, size)
        kept, known = self._memory()
        if self.labelings.recur:
            kept[numbers] = keys = keys_of(statistics, size)
        else:  # The numbers of a block run on, so its keys need no copying.
            keys = keys_of(statistics, size, out=kept[numbers[0] : numbers[-1] + 1])
        known[numbers] = True
        return statistics, keys

    def keys(self, numbers: IntArray) -> Keys:
        if not self.remembers:
            return self.score(numbers)[1]
        kept, known = self._memory()
        if not known[numbers].all():  # On a cluster, another worker may have scored them.
            self.score(np.unique(numbers[~known[numbers]]) if self.labelings.recur else numbers)
        return kept[numbers] if self.labelings.recur else kept[numbers[0] : numbers[-1] + 1]

    def _memory(self) -> tuple[Keys, BoolArray]:
        """Made at first use, so that it is not sent to workers. Threads agree on the first."""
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
        """This block's labelings x samples for one study."""
        return self.relabeled[study].labelings.rows(self._numbers(study))

    def statistics(self) -> FloatArray:
        """Studies x labelings x genes of the per-study test, NaN where undefined."""
        statistics = np.full(self._shape, np.nan)
        for k, study in enumerate(self.relabeled):
            statistics[k][:, study.gene_positions] = study.statistics(self._numbers(k))
        return statistics

    def look_up(self, tables: Sequence[LookupTable]) -> np.ndarray:
        """Studies x labelings x genes of each study's table at its null statistics."""
        return self.look_up_sides([tables])[0]

    def look_up_sides(self, sides: Sequence[Sequence[LookupTable]]) -> np.ndarray:
        """`look_up` for several sets of tables, scoring the labelings once."""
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
    # Equal blocks, a multiple of four, keep every thread busy to the end of a short run.
    n_blocks = min(4 * ceil(n_perms / (4 * block_size(n_genes, len(relabeled)))), n_perms)
    edges = [n_perms * block // n_blocks for block in range(n_blocks + 1)]
    return [Block(relabeled, n_genes, start, stop) for start, stop in pairwise(edges)]


def block_size(n_genes: int, n_studies: int) -> int:
    """Few enough labelings to stay near the cache, enough to share each reading of the data."""
    wanted = min(max(2**18 // n_genes, 16), 64)
    return max(min(wanted, _MOST_ENTRIES // (n_genes * n_studies)), 4)


# One pass over all permutations: count something in every block, and add the counts up.


@dataclass
class Tally:
    """Whole numbers add up exactly, so no result depends on who counted which block."""

    counts: IntArray
    #: Arrays set aside along the way, in no particular order.
    kept: list[np.ndarray] = field(default_factory=list)

    def keep(self, columns: np.ndarray) -> None:
        if columns.size or not self.kept:
            self.kept.append(columns)


def add_tallies(*tallies: Tally) -> Tally:
    """The tallies stay as they are, because a cluster may have to add them again."""
    counts = reduce(np.add, (tally.counts for tally in tallies))
    return Tally(counts, [array for tally in tallies for array in tally.kept])


class Counter(Protocol):
    """What a pass counts. It is pickled to workers and called from several threads."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def count(self, block: Block, tally: Tally) -> None: ...


class Runner(Protocol):
    def run(self, counter: Counter, advance: Callable[[int], object]) -> Tally:
        """Count every block, telling `advance` how many more permutations are done."""


def empty_tally(counter: Counter, blocks: Sequence[Block]) -> Tally:
    n_entries = blocks[-1].stop * blocks[-1].n_genes
    # Half as wide is twice as many bins in the cache.
    return Tally(np.zeros(counter.shape, dtype=np.uint32 if n_entries < 2**32 else np.int64))


@dataclass(frozen=True)
class ThreadRunner:
    blocks: Sequence[Block]
    n_threads: int

    def run(self, counter: Counter, advance: Callable[[int], object]) -> Tally:
        waiting, done = deque(self.blocks), deque[int]()
        n_others = min(self.n_threads, len(self.blocks)) - 1

        def report(n_done: int = 0) -> None:
            """Only the calling thread reports: R's console is not safe from others."""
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
                for future in futures:  # One thread's error stops the others.
                    future.add_done_callback(lambda _: waiting.clear())
                own = self._count(counter, waiting, report)
                while wait(futures, timeout=0.1).not_done:
                    report()
                report()
                return add_tallies(own, *(future.result() for future in futures))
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
            except SystemError as error:  # numba's word for Ctrl-C while it returns an array.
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
