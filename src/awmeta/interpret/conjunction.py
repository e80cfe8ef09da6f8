"""In how many studies each gene changes: tests of partial conjunction."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..analysis.assemble import DIRECTIONS
from ..analysis.rerun import check_result
from ..errors import InputError, check_choice, check_count, check_flag, warn
from ..messages import Argument
from ..methods.base import StudyResults
from ..result import MetaResult
from ..result.record import Record
from .calls import dependent_pairs, directed_results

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


_TESTS = {
    "adafilter": _Test(_bonferroni, filters=True),
    "fisher": _Test(_fisher),
    "simes": _Test(_simes),
    "bonferroni": _Test(_bonferroni),
}


def replicability(
    result: MetaResult,
    r: int = 2,
    *,
    method: Literal["adafilter", "fisher", "simes", "bonferroni"] = "adafilter",
    concordant: bool = True,
) -> pd.DataFrame:
    """Test whether each gene changes in at least `r` studies.

    The null hypothesis is that it changes in fewer, so no single study can make a finding. The
    test drops the gene's ``r - 1`` smallest p-values and combines the rest. Where studies share
    samples, each counts only for the evidence that it adds to the larger ones.

    Parameters
    ----------
    result
        Any meta-analysis. Only its studies' p-values and signs are used. If it is one-sided, only
        that direction counts.
    r
        The least number of studies in which a gene must change, up to the number of all studies.
    method
        "fisher", "simes" and "bonferroni" are ways to combine the remaining p-values, and give
        Benjamini and Hochberg's q-values. "adafilter" has Bonferroni's p-values, and finds more by
        adjusting only for the genes that could be significant.
    concordant
        Whether the `r` changes must have one direction.

    Returns
    -------
    A row per gene, missing if fewer than `r` studies measured it: ``pvalue``; ``qvalue``;
    ``direction``, of its `r` strongest studies; and ``n_at_least``, a 95% lower confidence limit
    for the number of studies in which it changes, which is not adjusted for the number of genes.

    References
    ----------
    Benjamini & Heller (2008), Biometrics 64:1215.

    Wang, Gui, Su, Sabatti & Owen (2022), Annals of Statistics 50:1890.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[1e-5, 1e-4, 0.3], [1e-30, 0.6, 0.8]], [[1, 2, 1], [3, 1, 1]])
    >>> table = awmeta.replicability(result)
    >>> (table["qvalue"] <= 0.05).tolist(), table["n_at_least"].tolist()
    ([True, False], [2, 1])
    """
    check_result(result)
    r, concordant = check_count("r", r), check_flag(Argument("concordant"), concordant)
    check_choice("method", method, _TESTS)
    test, record, results = _TESTS[method], Record.of(result.params), directed_results(result)
    n_studies = results.measured.sum(axis=0)
    if r > n_studies.max():
        raise InputError("too_many_replications", asked=r, most=int(n_studies.max()))
    tested = n_studies >= max(r, record.settings.min_studies)

    sides = _sides(results, concordant)
    if (dependent := dependent_pairs(result)).any():
        z = _new_evidence(results, record.correlation_of(results.names), dependent)
        sides = {
            sign: special.ndtr(-sign * z) if sign else 2 * special.ndtr(-abs(z)) for sign in sides
        }
    ascending = np.sort(list(sides.values()), axis=1)
    # Testing both directions and keeping the better one needs a Bonferroni factor of 2.
    by_side = len(sides) * np.array([_by_number(side, n_studies, test) for side in ascending])
    pvalues = by_side[:, r - 1].min(axis=0)

    filters = np.zeros((len(sides), len(pvalues)))
    if test.filters and r > 1:
        filters = len(sides) * (n_studies - r + 1) * ascending[:, r - 2]
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[tested] = _filtered_step_up(pvalues[tested], filters[:, tested])

    if len(sides) == 2 or results.wanted_sign:
        signs = np.array(list(sides))[by_side[:, r - 1].argmin(axis=0)][None]
    else:
        signs = _strongest_signs(results, r)
    bounds = np.logical_and.accumulate(by_side <= _BOUND_LEVEL, axis=1).sum(axis=1).max(axis=0)
    columns = {
        "pvalue": np.where(tested, np.minimum(pvalues, 1.0), np.nan),
        "qvalue": qvalues,
        "direction": _direction(signs * tested),
        "n_at_least": pd.arrays.IntegerArray(bounds, ~tested),
    }
    return pd.DataFrame(columns, index=result.table.index)


def _sides(results: StudyResults, concordant: bool) -> dict[int, FloatArray]:
    """Return the studies' p-values for each direction to test: 1 up, -1 down, or 0 for either."""
    if results.wanted_sign:
        return {results.wanted_sign: np.exp(results.log_p(results.shown_side))}
    if concordant and results.signs is not None:
        return {1: np.exp(results.log_p("greater")), -1: np.exp(results.log_p("less"))}
    if concordant:
        warn("directions_ignored.in_replicability")
    return {0: np.exp(results.log_p("two-sided"))}


def _new_evidence(
    results: StudyResults, correlation: FloatArray | None, dependent: BoolArray
) -> FloatArray:
    """Return z-scores in which the samples that studies share count only once.

    The dependent studies are taken from the largest to the smallest. Each keeps the part of its
    z-score that the earlier ones do not predict, which is independent of theirs. That part never
    counts for more than the z-score itself, nor in the other direction, so the test stays valid
    when a gene does change in an earlier study.
    """
    assert correlation is not None
    z = results.z_scores()
    if results.signs is None:
        correlation = np.abs(correlation)
    sizes = np.zeros(len(z)) if results.sizes is None else results.sizes
    by_size = sorted(range(len(z)), key=lambda k: (-sizes[k], results.names[k]))
    order = np.array([k for k in by_size if dependent[k].any()])
    new = z.copy()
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
    return new


def _by_number(ascending: FloatArray, n_studies: IntArray, test: _Test) -> FloatArray:
    """Return, in row r - 1, each gene's p-value for a change in at least r studies, or NaN."""
    rows = [test.combine(ascending[i:], n_studies - i) for i in range(len(ascending))]
    return np.where(np.isnan(ascending), np.nan, rows)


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
