"""The permutation null of the AW statistic over all subsets of the studies.

These are steps II and III of Li & Tseng (2011). For each subset, a gene's sum of -ln p is ranked
among the permuted sums of that subset, which gives the subset's p-value. The AW statistic V is the
smallest of these p-values.

The permuted genes (every gene under every permutation) are too many to store, so the permutations
are run twice. The first run fills a histogram of the sums for each subset. The second reads each
permuted gene's V from those histograms, and counts the Vs in a further histogram. Bins are too
coarse in the far tail, so the few permuted genes that reach it are kept and ranked exactly,
together with the observed genes.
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

#: Each subset of the studies has a histogram of its permuted sums of -ln p. To save memory, all of
#: these together get at most this many bins, unless that leaves one with fewer than 1024.
_ALL_BINS = 2**23
#: Permuted AW statistics (V) are counted in a histogram whose bin number is the leading bits of V
#: as a float32. This shift and offset give 2048 bins per halving of V, down to 2^-31.
_V_SHIFT = 12
_V_BASE = (127 - 31) << 11
_N_V_KEYS = 2**16
#: The histogram's last bin counts the permuted genes whose AW statistic is undefined.
_NO_V = _N_V_KEYS - 1
#: The relative rounding error of a float32. Permuted AW statistics are rounded to float32, so an
#: observed one is raised by this much to keep its ties with them.
_FLOAT32_ROUNDING = 2.0**-23


@dataclass(frozen=True)
class BestSubsets:
    """Each gene's AW statistic `v` and best subset of studies, for one alternative hypothesis."""

    v: FloatArray
    selected: BoolArray
    #: ln of Fisher's closed-form p-value for the selected studies, which breaks ties in `v`.
    log_tail: FloatArray
    #: Whether, in some subset of the studies, the gene's sum of -ln p exceeds all permuted sums.
    beyond: BoolArray


def bins_per_subset(n_studies: int, n_entries: int) -> int:
    """Choose the number of bins per histogram. `n_entries` is genes x permutations."""
    wanted = min(max(n_entries // 64, 4096), 8192)
    return max(min(wanted, _ALL_BINS >> n_studies), 1024)


class ExhaustiveSearch:
    """Finds each gene's AW statistic by trying every subset of the studies.

    The constructor runs the permutations. `best` then holds one `BestSubsets` for each alternative
    hypothesis in `sides`, such as "greater".
    """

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
            self._rank(null.study_log_p(side), scores, grid, side_tails, exact_below)
            for side, scores, side_tails in zip(sides, extreme_scores, tails, strict=True)
        ]

    def log_pvalues(self, v: FloatArray) -> Counted:
        """Return ln of the share of permuted AW statistics that are at most each gene's `v`."""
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
        """Make AW statistics comparable between genes measured in different numbers of studies.

        A minimum over more subsets tends to be smaller, so each statistic is replaced by its ln p
        under the exact null for its own number of studies.
        """
        if self._null.complete or len(v) == 0:
            return v
        return aw_null_logcdf(np.log(v), np.maximum(n_studies, 1))

    def _rank(
        self, log_p: FloatArray, extreme: Scores, grid: Grid, tails: IntArray, exact_below: float
    ) -> BestSubsets:
        """Find the observed genes' best subsets of the studies.

        As a side effect, the most extreme permuted AW statistics (`self._extreme_v`), so far known
        only to their histogram bin, are replaced by their exact values.
        """
        n_studies, n_genes = log_p.shape
        v, best_p, best_sum, best_subset = aw_subsets.rank_exactly(
            extreme, aw_subsets.to_scores(log_p), grid, tails, exact_below
        )
        null_v, v = np.split(v, [len(self._extreme_v)])
        np.minimum(self._extreme_v, null_v, out=self._extreme_v)
        # If subsets of several sizes tie, the one with the smallest closed-form p-value is chosen.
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
    """Return the AW statistic at the lower edge of each histogram bin numbered in `keys`."""
    return ((keys.astype(np.int32) + _V_BASE) << _V_SHIFT).view(np.float32).astype(np.float64)


@kernel
def _accumulate(counts: IntArray, v_keys: IntArray) -> None:
    """Turn each subset's histogram of permuted sums into upper-tail counts, in place.

    A bin's upper-tail count divided by the total count is its p-value. `v_keys` receives these
    p-values as 16-bit codes, which `_v_of_keys` decodes.
    """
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
    """Counts permuted sums of -ln p, in a histogram per alternative hypothesis and study subset."""

    tables: list[list[LookupTable]]
    grid: Grid
    shape: tuple[int, int, int]

    def count(self, block: Block, tally: Tally) -> None:
        for scores, counts in zip(block.look_up_sides(self.tables), tally.counts, strict=True):
            aw_subsets.count_sums(scores.reshape(len(scores), -1), self.grid, counts)


@dataclass(frozen=True)
class _VCounter:
    """Counts the permuted AW statistics in histograms, and sets the most extreme ones aside.

    A gene measured in n studies is counted in histogram n, or in histogram 1 if no gene is missing
    anywhere. Histogram 0 takes the statistics to ignore. An extreme statistic is stored as a column
    of its bin, its histogram number, and each study's scaled -ln p for each alternative hypothesis.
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
