"""In how many studies each gene changes: tests of partial conjunction."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..methods.base import StudyResults
from ..null.correlated import dependent_sets
from .calling import dependent_pairs
from .patterns import DIRECTIONS

#: The error rate of ``n_at_least``, the lower confidence limit on how many studies a gene changes
#: in.
_BOUND_LEVEL = 0.05
#: A study adds nothing if larger studies predict all but this share of its z-scores' variance.
_LEAST_OWN_SHARE = 0.2

#: A function that combines each gene's p-values into one. It takes a studies x genes array, with
#: each column sorted ascending and padded with NaN, and each gene's number of p-values.
Combiner = Callable[[FloatArray, IntArray], FloatArray]


def _bonferroni(ascending: FloatArray, n: IntArray) -> FloatArray:
    return n * ascending[0]


def _simes(ascending: FloatArray, n: IntArray) -> FloatArray:
    return n * np.fmin.reduce(ascending / np.arange(1, len(ascending) + 1)[:, None], axis=0)


def _fisher(ascending: FloatArray, n: IntArray) -> FloatArray:
    return special.gammaincc(n, -np.nansum(np.log(ascending), axis=0))


class _Test(NamedTuple):
    combine: Combiner
    #: Whether the FDR adjustment ignores genes that cannot be significant, as AdaFilter does.
    filters: bool = False


REPLICATION_TESTS = {
    "adafilter": _Test(_bonferroni, filters=True),
    "fisher": _Test(_fisher),
    "simes": _Test(_simes),
    "bonferroni": _Test(_bonferroni),
}


class Replication:
    """The test of whether each gene changes in at least `r` studies."""

    def __init__(self, results: StudyResults, r: int, method: str, concordant: bool) -> None:
        self.results, self.r, self.test = results, r, REPLICATION_TESTS[method]
        self.n_studies = results.measured.sum(axis=0)
        self.tested = (self.n_studies >= r) & results.tested
        sides = _sides(results, concordant)
        if (dependent := dependent_pairs(results)).any():
            z = _new_evidence(results, dependent)
            sides = {
                sign: special.ndtr(-sign * z) if sign else 2 * special.ndtr(-abs(z))
                for sign in sides
            }
        self.signs = np.array(list(sides))
        #: Directions x studies x genes: each gene's p-values, smallest first.
        self.ascending = np.array([sides.pop(sign) for sign in list(sides)])
        self.ascending.sort(axis=1)
        self.by_side = self._pvalues(r)

    def _pvalues(self, r: int, genes: IntArray | slice = slice(None)) -> FloatArray:
        """Return directions x genes: the p-values for a change in at least `r` studies, or NaN."""
        # Bonferroni's test reads only the first of the p-values, which spares copying the others.
        rest = self.ascending[:, r - 1 : r if self.test.combine is _bonferroni else None, genes]
        rows = [self.test.combine(side, self.n_studies[genes] - r + 1) for side in rest]
        # Testing both directions and keeping the better one needs a Bonferroni factor of 2.
        return len(self.signs) * np.where(np.isnan(rest[:, 0]), np.nan, rows)

    def qvalues(self) -> FloatArray:
        filters = np.zeros(self.by_side.shape)
        if self.test.filters and self.r > 1:
            n_left = self.n_studies - self.r + 1
            filters = len(self.signs) * n_left * self.ascending[:, self.r - 2]
        qvalues, pvalues = np.full(len(self.tested), np.nan), self.by_side.min(axis=0)
        qvalues[self.tested] = _filtered_step_up(pvalues[self.tested], filters[:, self.tested])
        return qvalues

    def columns(self) -> dict[str, Any]:
        """Return the columns of `replicability`'s table."""
        if self.signs.any():
            signs = self.signs[self.by_side.argmin(axis=0)][None]
        else:
            signs = _strongest_signs(self.results, self.r)
        bounds, passes = np.zeros(len(self.tested), dtype=int), np.ones(self.by_side.shape, bool)
        for r in range(1, len(self.results.names) + 1):
            genes = np.flatnonzero(passes.any(axis=0))
            passes[:, genes] &= self._pvalues(r, genes) <= _BOUND_LEVEL
            bounds += passes.any(axis=0)
        return {
            "pvalue": np.where(self.tested, np.minimum(self.by_side.min(axis=0), 1.0), np.nan),
            "qvalue": self.qvalues(),
            "direction": _direction(signs * self.tested),
            "n_at_least": pd.arrays.IntegerArray(bounds, ~self.tested),
        }


def _sides(results: StudyResults, concordant: bool) -> dict[int, FloatArray]:
    """Return the studies' p-values for each direction to test: 1 up, -1 down, or 0 for either."""
    pvalues = np.exp(results.log_p(results.shown_side))
    if results.wanted_sign or not concordant or results.signs is None:
        return {results.wanted_sign or 0: pvalues}
    pvalues /= 2
    # This is p / 2 in the direction of the change, and 1 - p / 2 in the other.
    return {sign: np.abs((results.signs != sign) - pvalues) for sign in (1, -1)}


def _new_evidence(results: StudyResults, dependent: BoolArray) -> FloatArray:
    """Return z-scores in which the samples that studies share count only once.

    The dependent studies are taken from the largest to the smallest. Each keeps the part of its
    z-score that the earlier ones do not predict, which is independent of theirs. That part never
    counts for more than the z-score itself, nor in the other direction, so the test stays valid
    when a gene does change in an earlier study.
    """
    z, correlation = results.z_scores(), results.correlation
    assert correlation is not None
    if results.signs is None:
        correlation = np.abs(correlation)
    sizes = np.zeros(len(z)) if results.sizes is None else results.sizes
    new = z.copy()
    for members in dependent_sets(dependent):
        order = np.array(sorted(members, key=lambda k: (-sizes[k], results.names[k])))
        _keep_new_parts(new, z, order, correlation)
    return new


def _keep_new_parts(
    new: FloatArray, z: FloatArray, order: IntArray, correlation: FloatArray
) -> None:
    patterns, pattern_of = np.unique(np.isfinite(z[order]).T, axis=0, return_inverse=True)
    for number, is_measured in enumerate(patterns):
        genes = np.flatnonzero(pattern_of.ravel() == number)
        earlier: list[int] = []
        for k in order[is_measured]:
            slopes = np.linalg.solve(correlation[np.ix_(earlier, earlier)], correlation[earlier, k])
            own_share, scores = 1 - slopes @ correlation[earlier, k], z[k, genes]
            if own_share < _LEAST_OWN_SHARE:
                new[k, genes] = 0
                continue
            added = (scores - slopes @ z[earlier][:, genes]) / np.sqrt(own_share)
            new[k, genes] = np.clip(added, np.minimum(scores, 0), np.maximum(scores, 0))
            earlier.append(k)


def _filtered_step_up(pvalues: FloatArray, filters: FloatArray) -> FloatArray:
    """Adjust the p-values by Benjamini and Hochberg's method, with AdaFilter's count of tests.

    `pvalues` test for a change in r studies, and `filters` (directions x genes) in r - 1. A gene
    whose value in `filters` exceeds a p-value threshold cannot be significant at that threshold, so
    it is left out of the number of tests. If up and down are both tested, each counts as half a
    test, because the p-values have been doubled already.
    """
    order = np.argsort(pvalues)
    ascending = pvalues[order]
    # Permutation p-values are discrete, so one often equals a value in `filters` exactly. Widen the
    # limits slightly, so that rounding does not decide such ties.
    limits = ascending * (1 + 1e-12)
    n_passing = np.searchsorted(np.sort(filters, axis=None), limits, side="right") / len(filters)
    scaled = ascending * np.maximum(n_passing / np.arange(1, len(order) + 1), 1.0)
    qvalues = np.empty(len(order))
    qvalues[order] = np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)
    return qvalues


def _strongest_signs(results: StudyResults, r: int) -> FloatArray:
    """Return the signs of each gene's `r` most significant studies, as r x genes."""
    if results.signs is None:
        return np.zeros((1, len(results.genes)))
    strongest = np.argsort(results.log_p("two-sided"), axis=0, kind="stable")[:r]
    return np.take_along_axis(results.signs, strongest, axis=0)


def _direction(signs: FloatArray) -> pd.Categorical:
    up, down = (signs > 0).any(axis=0), (signs < 0).any(axis=0)
    return pd.Categorical.from_codes(up + 2 * down - 1, dtype=DIRECTIONS)
