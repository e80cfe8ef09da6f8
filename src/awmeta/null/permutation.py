"""The permutation null: relabel every study, and pool the null values over genes."""

from collections.abc import Callable, Sequence

from .._types import BoolArray, FloatArray, IntArray, Side


class Block:
    """Some of the B labelings, of all studies at once."""

    def labelings(self, study: int) -> IntArray:
        """This block's labelings x samples for one study."""
        raise NotImplementedError

    def statistics(self) -> FloatArray:
        """Studies x labelings x genes of the per-study test, NaN where undefined."""
        raise NotImplementedError

    def look_up(self, tables: Sequence[FloatArray]) -> FloatArray:
        """Studies x labelings x genes of each study's table at its null statistics."""
        raise NotImplementedError


class PermutationNull:
    n_perms: int
    #: Every tested gene has a statistic in every study, under every labeling.
    complete: bool

    def score_tables(
        self, side: Side, transform: Callable[[FloatArray, int], FloatArray]
    ) -> list[FloatArray]:
        raise NotImplementedError

    def pooled_log_p(
        self, strength: Callable[[Block], FloatArray], observed: FloatArray, tested: BoolArray
    ) -> FloatArray:
        """ln of (count + 1) / (N + 1), counting the null strengths at least as large.

        `strength` gives labelings x genes, NaN where undefined. It must be picklable and safe to
        call from several threads. Only the tested genes enter the pool.
        """
        raise NotImplementedError
