"""Whether a table's numbers agree with each other, and look like what their headings claim."""

import math

import numpy as np

from ..._types import FloatArray, IntArray

#: A table with fewer rows than this is an excerpt or an example, and proves nothing.
FEWEST_ROWS = 10
#: Rounding and odd genes put a few rows at odds. A wrong column puts about half of them.
MOST_AT_ODDS = 0.25
#: Enough to give a share to about two points.
ROWS_COMPARED = 500
#: Pseudocounts keep real log2 fold changes within about 30, even of a gene that one group lacks.
_LARGEST_LOG2 = 40
#: Among so many distinct values, one sign throughout or a gap around 0 is no chance.
_FEWEST_DISTINCT = 20
#: Adjustment repeats a fifth to a half of the distinct values, unless nearly all genes change.
_TIED = 0.12
_FEWEST_FOR_TIES, _WINDOW = 50, 30


def p_at_odds(pvalues: FloatArray, t: FloatArray) -> float:
    """The share of rows whose two-sided p-value no t distribution gives for this statistic.

    The normal has the lightest tails and one degree of freedom the heaviest. The statistic is
    allowed a tenth, and 0.1 more, for rounding.
    """
    rows = np.flatnonzero((pvalues > 0) & np.isfinite(t))
    rows = rows[:: 1 + len(rows) // ROWS_COMPARED]
    p, size = pvalues[rows], np.abs(t[rows])
    least = np.array([math.erfc((1.1 * one + 0.1) / math.sqrt(2)) for one in size.tolist()])
    most = 1 - 2 / np.pi * np.arctan(0.9 * size - 0.1)
    return float(((p < least) | (p > most)).mean()) if len(rows) else 0.0


def signs_at_odds(effects: FloatArray, statistics: FloatArray) -> float:
    """The share of rows that point the other way, if the statistic has a sign at all."""
    products = np.sign(effects) * np.sign(statistics)
    n_signed = int((np.abs(products) == 1).sum())
    if n_signed < FEWEST_ROWS or not (statistics < 0).any():
        return 0.0
    return int((products < 0).sum()) / n_signed


def is_treat(effects: FloatArray, t: FloatArray) -> bool:
    """limma's treat measures t from a threshold, and writes 0 for every effect within it."""
    within, beyond = np.abs(effects[t == 0]), np.abs(effects[np.abs(t) > 0])
    largest = np.fmax.reduce(within, initial=0)
    # A t that was only rounded to 0 has an effect next to 0.
    return bool(0.05 <= largest <= np.fmin.reduce(beyond, initial=np.inf))


def look_adjusted(pvalues: FloatArray, effects: FloatArray) -> bool:
    """Benjamini and Hochberg's running minimum leaves runs of ties that no grid explains.

    Rounded, permuted and exact rank p-values tie too, but because they lie on a grid. Genes with
    the same few counts tie in their effects as well, and so count once.
    """
    usable = (pvalues > 0) & (pvalues < 1)
    if len(np.unique(pvalues[usable])) > (1 - _TIED) * usable.sum():
        return False
    sizes = np.where(np.isnan(effects), np.arange(len(effects)), np.abs(effects).round(4))
    rows = np.unique(pvalues[usable] + 1j * sizes[usable])
    values, runs = np.unique(rows.real, return_counts=True)
    if len(rows) < _FEWEST_FOR_TIES or len(runs) < 3 or (runs > 1).mean() < _TIED:
        return False
    return _tie_off_any_grid(values, runs) or _tie_unevenly(values, runs)


def _tie_off_any_grid(values: FloatArray, runs: IntArray) -> bool:
    """Where most gaps are six times the least, a grid would be too fine to tie 6% of the values."""
    n_windows = (len(values) - 1) // _WINDOW
    gaps = np.diff(values)[: n_windows * _WINDOW].reshape(n_windows, _WINDOW)
    is_tied = runs[1 : 1 + gaps.size].reshape(gaps.shape) > 1
    # A grid may widen, as a rank test's does, but steadily. Of random gaps, two in five are over
    # four times the one before, or under a quarter.
    is_jumpy = (np.abs(np.diff(np.log2(gaps))) > 2).mean(axis=1) > 0.2
    tied = is_tied[is_jumpy & (np.median(gaps, axis=1) > 6 * gaps.min(axis=1))]
    # Three standard deviations beyond those 6% keep a short table from passing by chance.
    return bool(tied.sum() > max(_TIED * tied.size, 0.06 * tied.size + 0.7 * tied.size**0.5))


def _tie_unevenly(values: FloatArray, runs: IntArray) -> bool:
    """On a grid, neighbours tie about equally often, as two Poisson counts: unevenness is 1.

    The first run is left out, since permuted p-values pile up at their floor.
    """
    unevenness = np.diff(runs[1:]) ** 2 / (runs[2:] + runs[1:-1])
    is_full_grid = (runs == 1).mean() < _TIED and values[0] < 0.05
    return bool(unevenness.mean() > 2 and not is_full_grid)


def pile_at_one(pvalues: FloatArray, effects: FloatArray) -> bool:
    """Bonferroni and Holm send every unchanged gene to 1. Even a discrete test spreads them.

    Genes without any count have the p-value 1 too, but no effect.
    """
    n_ones = int(((pvalues == 1) & (np.abs(effects) > 1e-6)).sum())
    return bool(
        n_ones >= _FEWEST_FOR_TIES and n_ones > 10 * ((pvalues > 0.1) & (pvalues < 1)).sum()
    )


def too_large_for_logs(effects: FloatArray) -> bool:
    sizes = np.abs(effects[~np.isnan(effects)])
    return bool(len(sizes) and (sizes > _LARGEST_LOG2).mean() > 0.01)


def lack_a_sign(effects: FloatArray) -> bool:
    return not (effects < 0).any() and len(np.unique(effects[effects > 0])) >= _FEWEST_DISTINCT


def fold_change_cut(effects: FloatArray) -> float | None:
    """The threshold at which a table was cut, if its effects leave a gap around 0.

    Unchanged genes crowd at 0, so the smallest of twenty is over half the twentieth with a
    chance of 2 in a million.
    """
    sizes = np.unique(np.abs(effects[np.isfinite(effects)]))
    if len(sizes) < 2.5 * _FEWEST_DISTINCT or 2 * sizes[0] <= sizes[_FEWEST_DISTINCT - 1]:
        return None
    return float(sizes[0])
