"""Steps II and III of the paper over all subsets, in two passes that store no null value.

The first pass fills each subset's histogram. The second reads every null entry's V from them, and
counts the Vs in a histogram too. Bins are too coarse where a count is small, so the few entries
that reach the far tail of any subset are set aside and ranked one by one, along with the genes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._jit import kernel
from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.tails import log_gamma_tails
from . import aw_subsets
from .aw_exact import aw_null_logcdf
from .aw_subsets import UNDEFINED_SCORE, Grid, Scores
from .passes import Block, Tally
from .permutation import Counted, PermutationNull
from .pool import FAR_TAIL, LookupTable

#: Bins in all histograms together, so that memory does not grow with the number of subsets.
_ALL_BINS = 2**23
#: A V's key is the leading bits of its float32: 2048 keys per halving, down to 2^-31.
_V_SHIFT = 12
_V_BASE = (127 - 31) << 11
_N_V_KEYS = 2**16
_NO_V = _N_V_KEYS - 1
#: V's rounding to float32 must not split a tie.
_FLOAT32_ROUNDING = 2.0**-23


@dataclass(frozen=True)
class BestSubsets:
    """Step II for the genes, on one side."""

    v: FloatArray
    selected: BoolArray
    #: ln of the Gamma tail of the selected studies' sum.
    log_tail: FloatArray
    #: Whether some subset's sum lies beyond its pool.
    beyond: BoolArray


def bins_per_subset(n_studies: int, n_entries: int) -> int:
    wanted = min(max(n_entries // 64, 4096), 8192)
    return max(min(wanted, _ALL_BINS >> n_studies), 1024)


class ExhaustiveSearch:
    def __init__(self, null: PermutationNull, sides: Sequence[Side]) -> None:
        self._null = null
        n_studies, n_genes = null.statistics.shape
        tables = [null.score_tables(side, _to_scores, UNDEFINED_SCORE) for side in sides]
        largest_score = aw_subsets.SCORE_UNITS * np.log(max(pool.size for pool in null.pools) + 1)
        n_bins = bins_per_subset(n_studies, null.n_perms * n_genes)
        grid = aw_subsets.make_grid(n_studies, largest_score, n_bins)

        sum_counter = _SumCounter(tables, grid, (len(sides), 2**n_studies, n_bins))
        tails = null.run(sum_counter, "Ranking subsets").counts
        v_keys = np.empty(tails.shape, dtype=np.uint16)
        for side in range(len(sides)):
            _accumulate(tails[side], v_keys[side])
        exact_below = (FAR_TAIL + 0.5) / (int(tails[0, :, 0].max()) + 1)

        prunes = n_studies >= aw_subsets.FEWEST_STUDIES
        bounds = [aw_subsets.lower_bounds(keys) for keys in v_keys] if prunes else None
        v_counter = _VCounter(tables, grid, v_keys, bounds, exact_below, null.tested, null.complete)
        tally = null.run(v_counter, "Finding the best subsets")
        self._v_counts = tally.counts
        extreme = np.concatenate(tally.kept, axis=1)
        self._extreme_v, self._extreme_classes = _v_of_keys(extreme[0]), extreme[1]
        extreme_scores = extreme[2:].reshape(len(sides), n_studies, extreme.shape[1])
        self.best = [
            self._rank(null.study_log_p(side), scores, grid, its_tails, exact_below)
            for side, scores, its_tails in zip(sides, extreme_scores, tails, strict=True)
        ]

    def log_pvalues(self, v: FloatArray) -> Counted:
        """Step III: ln of the share of null Vs at most as large."""
        tested = self._null.tested
        n_studies = (~np.isnan(self._null.statistics)).sum(axis=0)
        observed = self._comparable(np.minimum(v * (1 + _FLOAT32_ROUNDING), 1), n_studies)
        values, counts = [], []
        for n, histogram in enumerate(self._v_counts[1:], start=1):
            used = np.flatnonzero(histogram != 0)
            values.append(self._comparable(_v_of_keys(used), n))
            counts.append(histogram[used])
        pooled = self._extreme_classes > 0
        values.append(self._comparable(self._extreme_v[pooled], self._extreme_classes[pooled]))
        counts.append(np.ones(len(values[-1]), dtype=np.int64))

        null_values = np.concatenate(values)
        order = np.argsort(null_values, kind="stable")
        at_most = np.concatenate([[0], np.cumsum(np.concatenate(counts)[order])])
        reached = at_most[np.searchsorted(null_values[order], observed, side="right")]
        log_p = np.where(tested, np.log((reached + 1) / (at_most[-1] + 1)), np.nan)
        beyond = np.logical_or.reduce([best.beyond for best in self.best])
        log_lowest_v = -np.log(max(pool.size for pool in self._null.pools) + 1)
        log_lowest = aw_null_logcdf(log_lowest_v, n_studies.max()) + np.log(len(self.best))
        return Counted(log_p, beyond, float(log_lowest))

    def _comparable(self, v: FloatArray, n_studies: IntArray | int) -> FloatArray:
        """The minimum over more subsets is smaller: put each V on the scale of its own null."""
        if self._null.complete or len(v) == 0:
            return v
        return aw_null_logcdf(np.log(v), np.maximum(n_studies, 1))

    def _rank(
        self, log_p: FloatArray, extreme: Scores, grid: Grid, tails: IntArray, exact_below: float
    ) -> BestSubsets:
        n_studies, n_genes = log_p.shape
        v, best_p, best_sum, best_subset = aw_subsets.rank_exactly(
            extreme, aw_subsets.to_scores(log_p), grid, tails, exact_below
        )
        null_v, v = np.split(v, [len(self._extreme_v)])
        np.minimum(self._extreme_v, null_v, out=self._extreme_v)
        # Among the sizes that tie, the smallest Gamma tail wins.
        tied = (best_p == best_p.min(axis=0)) & np.isfinite(best_p)
        log_tails = np.full(log_p.shape, np.inf)
        sums = best_sum[tied] / aw_subsets.SCORE_UNITS
        log_tails[tied] = log_gamma_tails(np.nonzero(tied)[0] + 1, sums)
        winner = log_tails.argmin(axis=0), np.arange(n_genes)
        selected = (best_subset[winner] >> np.arange(n_studies, dtype=np.int32)[:, None]) & 1
        return BestSubsets(v, selected.astype(bool), log_tails[winner], best_p[winner] == 0)


def _to_scores(log_p: FloatArray, study: int) -> Scores:
    return aw_subsets.to_scores(log_p)


def _v_of_keys(keys: IntArray) -> FloatArray:
    """The smallest V that has each key."""
    return ((keys.astype(np.int32) + _V_BASE) << _V_SHIFT).view(np.float32).astype(np.float64)


@kernel
def _accumulate(counts: IntArray, v_keys: IntArray) -> None:
    """Turn each subset's counts into counts at least as large, and give the keys of their p_U."""
    for subset in range(len(counts)):
        tail, keys = counts[subset], v_keys[subset]
        total = 0
        for i in range(len(tail) - 2, -1, -1):
            total += tail[i]
            tail[i] = total
        for i in range(len(tail)):
            bits = np.float32(tail[i] * (1 / (total + 1))).view(np.int32)
            keys[i] = max((bits >> _V_SHIFT) - _V_BASE, 0)
        keys[-1] = _NO_V


@dataclass(frozen=True)
class _SumCounter:
    tables: list[list[LookupTable]]
    grid: Grid
    shape: tuple[int, int, int]

    def count(self, block: Block, tally: Tally) -> None:
        for scores, counts in zip(block.look_up_sides(self.tables), tally.counts, strict=True):
            aw_subsets.count_sums(scores.reshape(len(scores), -1), self.grid, counts)


@dataclass(frozen=True)
class _VCounter:
    """Counts null entries by class and by V's key, and keeps the extreme ones whole.

    An entry's class is its number of studies (1 throughout if nothing is missing), or 0 where it
    stays out of step III. A kept column holds the key, the class, then each side's scores.
    """

    tables: list[list[LookupTable]]
    grid: Grid
    v_keys: IntArray
    bounds: list[IntArray] | None
    exact_below: float
    tested: BoolArray
    complete: bool

    @property
    def shape(self) -> tuple[int, int]:
        return (2 if self.complete else len(self.tables[0]) + 1), _N_V_KEYS

    def count(self, block: Block, tally: Tally) -> None:
        found = block.look_up_sides(self.tables)
        scores = found.reshape(*found.shape[:2], -1)
        keys = np.full(scores.shape[2], _NO_V, dtype=np.uint16)
        for side, v_keys in enumerate(self.v_keys):
            if self.bounds is None:
                aw_subsets.lower_to_minimum(scores[side], self.grid, v_keys, keys)
            else:
                aw_subsets.lower_to_minimum_pruned(
                    scores[side], self.grid, v_keys, self.bounds[side], keys
                )

        if self.complete:
            classes = np.tile(self.tested.view(np.uint8), found.shape[2])
        else:
            n_studies = (found[0] != UNDEFINED_SCORE).sum(axis=0, dtype=np.uint8)
            classes = (n_studies * self.tested).reshape(-1)
        bits = int(np.float32(self.exact_below).view(np.int32))
        last_extreme = min(max((bits >> _V_SHIFT) - _V_BASE + 1, 0), _NO_V - 1)
        extreme = np.flatnonzero(keys <= last_extreme)
        kept_scores = scores.reshape(-1, len(keys))[:, extreme]
        tally.keep(np.vstack([keys[extreme], classes[extreme], kept_scores]))
        classes[extreme] = 0
        _count_by_class(keys, classes, tally.counts)


@kernel
def _count_by_class(keys: IntArray, classes: IntArray, counts: IntArray) -> None:
    for i in range(len(keys)):
        counts[classes[i], keys[i]] += 1
