"""Checks that a result table's numbers agree with each other and with their headings."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ..._types import FloatArray, IntArray

#: The fewest rows needed to judge whether two columns, such as logFC and t, contradict each other.
FEWEST_ROWS = 10
#: Two columns, such as logFC and t, are reported as inconsistent if they disagree in more than this
#: share of rows. Rounding and unusual genes affect a few rows, a wrong column about half.
MOST_AT_ODDS = 0.25
#: To save time, two columns are compared in only about this many rows. That gives the share of rows
#: that disagree with a standard error of about two percentage points.
ROWS_COMPARED = 500
#: A share of the rows that is too small to be typical of a column.
_RARE = 0.05
#: Shrinking keeps the genes roughly in order, so that their ranks correlate at least this much.
_LEAST_RANK_CORRELATION = 0.5
#: The logarithms of the degrees of freedom that are tried first. At the last, t is as good as
#: normal.
_LOG_DFS = np.geomspace(0.6, 14, 18)
#: Rebuilt p-values are accepted if adjusting them misses the table's by this share on average.
_MOST_MISFIT = 0.01
#: Larger values are not plausible log2 fold changes. Pseudocounts keep real ones within about 30,
#: even for a gene that is absent from one group.
_LARGEST_LOG2 = 40
#: The fewest distinct effects needed to conclude that a table lacks signs (no effect is negative)
#: or was filtered by fold change (no effect is near 0). With fewer, either could be chance.
_FEWEST_DISTINCT = 20
#: P-values are suspected of being adjusted if at least this share of their distinct values occur
#: more than once. After Benjamini-Hochberg, 20% to 50% do, unless nearly all genes are changed.
_TIED = 0.12
#: The fewest p-values needed to judge from their ties whether they were adjusted.
_FEWEST_FOR_TIES = 50
#: To detect ties caused by FDR adjustment, sorted p-values are examined in windows of this many.
_WINDOW = 30


def p_at_odds(pvalues: FloatArray, t: FloatArray) -> float:
    """Return the share of rows whose two-sided p-value cannot have come from their t statistic.

    The degrees of freedom are unknown, so a p-value may lie anywhere between those of the normal
    distribution (lightest tails) and of t with one degree of freedom (heaviest tails). To allow for
    rounding, the statistic may be off by 10% plus 0.1.
    """
    rows = np.flatnonzero((pvalues > 0) & np.isfinite(t))
    rows = rows[:: 1 + len(rows) // ROWS_COMPARED]
    p, size = pvalues[rows], np.abs(t[rows])
    least = np.array([math.erfc((1.1 * value + 0.1) / math.sqrt(2)) for value in size.tolist()])
    most = 1 - 2 / np.pi * np.arctan(0.9 * size - 0.1)
    return float(((p < least) | (p > most)).mean()) if len(rows) else 0.0


def two_sided(t: FloatArray, df: float = math.inf) -> FloatArray:
    """Return the p-values of t statistics. By default they are taken to be normal."""
    from scipy import special  # Importing this takes longer than reading most tables.

    return 2 * special.stdtr(df, -np.abs(t))


def _as_z(pvalues: FloatArray) -> FloatArray:
    """Return the absolute z-scores of two-sided p-values, and NaN for those that are 0."""
    quantile = NormalDist().inv_cdf
    return np.array([-quantile(p / 2) if p > 1e-300 else np.nan for p in pvalues.tolist()])


def p_unlike_wald(pvalues: FloatArray, z: FloatArray) -> float:
    """Return the share of rows whose p-value is not that of a normal `z`, allowing for rounding."""
    gaps = np.abs(_as_z(pvalues) - np.abs(z)) - 0.1 * np.abs(z)
    gaps = gaps[np.isfinite(gaps)]
    return float((gaps > 0.1).mean()) if len(gaps) >= FEWEST_ROWS else 0.0


def were_shrunk(pvalues: FloatArray, z: FloatArray, statistics: FloatArray | None) -> bool:
    """Return whether the p-values are Wald's from before the effects behind `z` were shrunk.

    DESeq2's ``lfcShrink`` keeps the p-values, and either keeps or drops their statistics. Shrinking
    lowers nearly every z, however slightly, whereas rounding would raise as many as it lowers.
    """
    before, after = _as_z(pvalues), np.abs(z)
    known = np.isfinite(before + after)
    before, after = before[known], after[known]
    if len(before) < FEWEST_ROWS or (after < 0.999 * before).mean() < 1 - MOST_AT_ODDS:
        return False
    if statistics is None:
        ranks = [values.argsort().argsort() for values in (before, after)]
        return bool(np.corrcoef(ranks[0], ranks[1])[0, 1] > _LEAST_RANK_CORRELATION)
    statistics = statistics[known]
    is_signed = _takes_both_signs(statistics) and (statistics == 0).mean() < _RARE
    return bool(is_signed) and p_unlike_wald(pvalues[known], statistics) <= MOST_AT_ODDS


def _takes_both_signs(statistics: FloatArray) -> bool:
    """Tell t from F and chi-square, which rounding errors can also make negative in a few rows."""
    return bool(min((statistics < 0).mean(), (statistics > 0).mean()) >= _RARE)


def before_adjustment(adjusted: FloatArray, t: FloatArray) -> FloatArray | None:
    """Return the raw p-values of `t`, if adjusting them gives the `adjusted` ones, and else None.

    A table seldom states the degrees of freedom, so those that fit best are taken.
    """
    rows = np.isfinite(adjusted + t)
    given = np.log(np.maximum(adjusted[rows], 1e-300))
    telling = (given < 0) & (adjusted[rows] > 0)
    if telling.sum() < FEWEST_ROWS:
        return None
    from scipy import optimize, stats

    def misfit(log_df: float, adjust: Callable[[FloatArray], FloatArray]) -> float:
        made = np.log(np.clip(adjust(two_sided(t[rows], math.exp(log_df))), 1e-300, 1))
        return float(np.mean((np.abs(made - given) / (1 - given))[telling]))

    for adjust in (stats.false_discovery_control, lambda p: p * len(p)):
        rough = _LOG_DFS[np.argmin([misfit(log_df, adjust) for log_df in _LOG_DFS])]
        best = optimize.minimize_scalar(misfit, bounds=(0.8 * rough, 1.25 * rough), args=(adjust,))
        if best.fun < _MOST_MISFIT:
            return np.where(rows, two_sided(t, math.exp(best.x)), np.nan)
    return None


def signs_at_odds(effects: FloatArray, statistics: FloatArray) -> float:
    """Return the share of rows whose effect and test statistic differ in sign.

    The result is 0 if there are too few rows, or if the statistic has no sign, like F.
    """
    products = np.sign(effects) * np.sign(statistics)
    n_signed = int((np.abs(products) == 1).sum())
    if n_signed < FEWEST_ROWS or (statistics < 0).mean() < _RARE:
        return 0.0
    return int((products < 0).sum()) / n_signed


def is_treat(effects: FloatArray, t: FloatArray) -> bool:
    """Return whether t comes from limma's ``treat``, which tests against a fold change threshold.

    ``treat`` sets t to 0 for exactly those genes whose absolute effect is below the threshold.
    """
    within, beyond = np.abs(effects[t == 0]), np.abs(effects[np.abs(t) > 0])
    largest = np.fmax.reduce(within, initial=0)
    # Rounding can also turn t into 0, but only for tiny effects. So some gene with t = 0 must have
    # an absolute effect of at least 0.05.
    return bool(0.05 <= largest <= np.fmin.reduce(beyond, initial=np.inf))


def sign_of_adjustment(pvalues: FloatArray, effects: FloatArray) -> str | None:
    """Return the key of the message that says why the p-values look adjusted, if they do."""
    if _pile_at_one(pvalues, effects):
        return "pvalues_look_adjusted.ones"
    return "pvalues_look_adjusted.ties" if _tied_by_adjustment(pvalues, effects) else None


def _tied_by_adjustment(pvalues: FloatArray, effects: FloatArray) -> bool:
    """Return whether the p-values are tied in the way that Benjamini-Hochberg adjustment causes.

    The adjustment takes a running minimum, which leaves runs of equal values. Two other causes of
    ties must be ruled out. Rounded p-values, and those of permutation or rank tests, can take only
    certain values (a "grid"). Genes with identical low counts share both p-value and effect, so
    such genes are counted once.
    """
    usable = (pvalues > 0) & (pvalues < 1)
    if len(np.unique(pvalues[usable])) > (1 - _TIED) * usable.sum():
        return False
    sizes = np.where(np.isnan(effects), np.arange(len(effects)), np.abs(effects).round(4))
    rows = np.unique(pvalues[usable] + 1j * sizes[usable])
    values, runs = np.unique(rows.real, return_counts=True)
    if len(rows) < _FEWEST_FOR_TIES or len(runs) < 3 or (runs > 1).mean() < _TIED:
        return False
    large = values[values >= 0.1]
    if np.array_equal(large, large.round(3)) and not _crowd_near_one(pvalues):
        # Rounding to significant digits has a grid that changes at each power of ten. That makes
        # uneven ties, and with only two digits it makes ties of every kind.
        return not np.array_equal(large, large.round(2)) and _tie_off_any_grid(values, runs)
    return _tie_off_any_grid(values, runs) or _tie_unevenly(values, runs)


def _crowd_near_one(pvalues: FloatArray) -> bool:
    """Return whether the top quarter of the range is clearly fuller than the two below it."""
    top, expected = (pvalues > 0.75).sum(), ((pvalues > 0.25) & (pvalues <= 0.75)).sum() / 2
    return bool(top > 1.2 * expected + 4 * math.sqrt(expected))


def _tie_off_any_grid(values: FloatArray, runs: IntArray) -> bool:
    """Return whether the p-values are tied too often for rounding or a discrete test to explain.

    Rounding and discrete tests confine p-values to a grid, like multiples of 0.001, whose step is
    at most the smallest gap between the distinct `values`. Where the median gap is over six times
    the smallest, most grid points are unused, so chance would tie fewer than 6% of the values.
    `runs` is the number of times that each value occurs.
    """
    n_windows = (len(values) - 1) // _WINDOW
    gaps = np.diff(values)[: n_windows * _WINDOW].reshape(n_windows, _WINDOW)
    is_tied = runs[1 : 1 + gaps.size].reshape(gaps.shape) > 1
    # A rank test's p-values can be tied despite large gaps, but its gaps grow smoothly. Such
    # windows are excluded by requiring irregular gaps: over 20% must differ from the previous gap
    # by more than a factor of 4. For uniform random p-values, 40% of gaps do.
    is_jumpy = (np.abs(np.diff(np.log2(gaps))) > 2).mean(axis=1) > 0.2
    tied = is_tied[is_jumpy & (np.median(gaps, axis=1) > 6 * gaps.min(axis=1))]
    # Rounding alone ties up to 6% of these n p-values. The number of ties must exceed that by three
    # binomial standard deviations (0.7 sqrt(n)), so that a short table is not flagged by chance.
    return bool(tied.sum() > max(_TIED * tied.size, 0.06 * tied.size + 0.7 * tied.size**0.5))


def _tie_unevenly(values: FloatArray, runs: IntArray) -> bool:
    """Return whether the counts (`runs`) of adjacent distinct p-values are overdispersed.

    With rounding or a discrete test, neighbours such as 0.41 and 0.42 occur about equally often.
    Their counts a and b are then like two Poisson draws, so (a - b)^2 / (a + b) averages 1. The
    smallest value is left out, because permutation p-values pile up there.
    """
    unevenness = np.diff(runs[1:]) ** 2 / (runs[2:] + runs[1:-1])
    is_full_grid = (runs == 1).mean() < _TIED and values[0] < 0.05
    return bool(unevenness.mean() > 2 and not is_full_grid)


def _pile_at_one(pvalues: FloatArray, effects: FloatArray) -> bool:
    """Return whether nearly all large p-values are exactly 1, as after Bonferroni or Holm.

    Raw p-values, even from a discrete test, would also fill the range 0.1 to 1. Genes without any
    reads have a raw p-value of 1, so genes with a zero effect are not counted.
    """
    n_ones = int(((pvalues == 1) & ~(np.abs(effects) <= 1e-6)).sum())
    return bool(
        n_ones >= _FEWEST_FOR_TIES and n_ones > 10 * ((pvalues > 0.1) & (pvalues < 1)).sum()
    )


def too_large_for_logs(effects: FloatArray) -> bool:
    sizes = np.abs(effects[~np.isnan(effects)])
    return bool(len(sizes) and (sizes > _LARGEST_LOG2).mean() > 0.01)


def lack_a_sign(effects: FloatArray) -> bool:
    return not (effects < 0).any() and len(np.unique(effects[effects > 0])) >= _FEWEST_DISTINCT


def fold_change_cut(effects: FloatArray) -> float | None:
    """Return the fold change threshold by which a table was filtered, or None if it was not.

    Filtering leaves a gap around 0, where unchanged genes otherwise crowd. A gap is assumed if the
    smallest absolute effect is over half the twentieth smallest. In an unfiltered table, the chance
    of that is 0.5^19, or 2 in a million.
    """
    sizes = np.unique(np.abs(effects[np.isfinite(effects)]))
    if len(sizes) < 2.5 * _FEWEST_DISTINCT or 2 * sizes[0] <= sizes[_FEWEST_DISTINCT - 1]:
        return None
    return float(sizes[0])
