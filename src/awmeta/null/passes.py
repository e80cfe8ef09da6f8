"""One pass over all permutations: count something in every block, and add the counts up."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from threading import Semaphore
from typing import Protocol

import numpy as np

from .._threads import single_threaded_blas, thread_pool
from .._types import IntArray
from .blocks import Block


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
        """The calling thread counts too. It alone reports, as R's console is safe from no other."""
        waiting, done, started = deque(self.blocks), deque[int](), Semaphore(0)

        def report(n_perms: int) -> None:
            advance(n_perms + sum(done.popleft() for _ in range(len(done))))

        def help_count() -> Tally:
            started.release()
            return self._count(counter, waiting, done.append)

        n_helpers = min(self.n_threads, len(self.blocks)) - 1
        pool = thread_pool(max(n_helpers, 1))
        with single_threaded_blas():
            try:
                helpers = [pool.submit(help_count) for _ in range(n_helpers)]
                for _ in helpers:  # Until it has left this core, a thread would wait behind us.
                    started.acquire()
                own = self._count(counter, waiting, report)
                return add_tallies(own, *(helper.result() for helper in helpers))
            finally:
                waiting.clear()
                pool.shutdown(wait=False)

    def _count(
        self, counter: Counter, waiting: deque[Block], advance: Callable[[int], object]
    ) -> Tally:
        tally = empty_tally(counter, self.blocks)
        try:
            while block := _take(waiting):
                counter.count(block, tally)
                advance(block.stop - block.start)
        finally:
            waiting.clear()  # After an error, the other threads stop too.
        return tally


def _take(waiting: deque[Block]) -> Block | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
