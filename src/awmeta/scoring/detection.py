"""A test for genes or proteins that are detected in one group, and missing from the other.

These are often the largest changes, but a t test needs values in both groups. So they are tested by
where their missing values lie, and get a direction without an effect.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._types import FloatArray, IntArray
from ..numerics.tails import all_sides
from ..studies.study import Study, StudyResult
from ..studies.undetected import in_one_group

#: A gene is compared with this share of the genes, and with at least this many: those nearest to it
#: in abundance, since faint ones go missing more often.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 0.2, 200
#: If more than this share of the genes are missing from one group alone, then that group was
#: measured in another way, and their absence is no evidence.
_MOST_ABSENT = 0.1


def with_detection(result: StudyResult, study: Study) -> StudyResult:
    """Fill in the tests of the genes that only one group shows, which `result` could not test."""
    assert result.statistic is not None and result.log_p is not None
    if study.design.modifier is not None or not (untested := np.isnan(result.statistic)).any():
        return result
    present, is_case = ~np.isnan(study.values), study.design.response == 1
    counts = np.array([present[~is_case].sum(axis=0), present[is_case].sum(axis=0)])
    sizes = np.array([(~is_case).sum(), is_case.sum()])
    signs = np.where(untested, in_one_group(counts, sizes), 0)
    for sign in (1, -1):
        if (signs == sign).mean() > _MOST_ABSENT:
            signs[signs == sign] = 0
    if not signs.any():
        return result
    abundance = np.nansum(study.values, axis=0) / np.maximum(counts.sum(axis=0), 1)
    z = signs * -special.ndtri(_pvalues(counts, sizes, abundance) / 2)
    log_p = all_sides(z, special.log_ndtr(-np.abs(z)))
    return replace(
        result,
        statistic=np.where(signs != 0, z, result.statistic),
        log_p={side: np.where(signs != 0, log_p[side], old) for side, old in result.log_p.items()},
    )


def _pvalues(counts: IntArray, sizes: IntArray, abundance: FloatArray) -> FloatArray:
    """Return each gene's two-sided p-value, from its number of values in each of the two groups.

    Fisher's exact test takes a gene's number of missing values as given, so at 3 + 3 its p-value is
    never below 0.1. But an abundant gene seldom lacks so many values at all. So the chance of as
    small a Fisher's p-value is averaged over the genes of similar abundance, as Li & Tseng pool
    their permutations over genes.
    """
    table = _fisher_table(sizes, _odds_ratio(counts, sizes))
    totals = counts.sum(axis=0)
    exact = table[totals, counts[1]]
    order = np.argsort(abundance, kind="stable")
    width = min(max(int(_NEIGHBOURS * len(order)), _FEWEST_NEIGHBOURS), len(order))
    starts = np.clip(np.argsort(order) - width // 2, 0, len(order) - width)
    pooled = exact.copy()
    for level in np.unique(exact[counts.min(axis=0) < 2]):
        # For each number of values: the chance of a p-value up to `level`, which is the largest
        # one.
        chances = np.where(table <= level * (1 + 1e-9), table, 0.0).max(axis=1)
        running = np.append(0.0, np.cumsum(chances[totals[order]]))
        genes = exact == level
        pooled[genes] = (running[starts[genes] + width] - running[starts[genes]]) / width
    # The neighbours have a second chance of a small p-value, in their t tests, so it is doubled.
    return np.minimum(exact, 2 * np.maximum(pooled, exact / width))


def _odds_ratio(counts: IntArray, sizes: IntArray) -> float:
    """Return the odds of detection in cases over controls, in genes that both groups show.

    This is Mantel and Haenszel's estimate, with a few imaginary genes that pull it towards 1.
    """
    found = counts[:, counts.min(axis=0) > 0]
    missing = sizes[:, None] - found
    imaginary = 2 * sizes.prod()
    return float((found[1] @ missing[0] + imaginary) / (found[0] @ missing[1] + imaginary))


def _fisher_table(sizes: IntArray, odds_ratio: float) -> FloatArray:
    """Return two-sided p-values, by a gene's number of values in all samples and in the cases."""
    totals, in_cases = np.ogrid[: sizes.sum() + 1, : sizes[1] + 1]
    with np.errstate(divide="ignore"):
        ways = np.log(special.comb(sizes[1], in_cases) * special.comb(sizes[0], totals - in_cases))
    chances = special.softmax(ways + in_cases * np.log(odds_ratio), axis=1)
    order = np.argsort(chances, axis=1, kind="stable")
    ordered = np.take_along_axis(chances, order, axis=1)
    sums = np.cumsum(ordered, axis=1)
    rows = zip(ordered, sums, chances * (1 + 1e-9), strict=True)
    return np.array([total[row.searchsorted(own, "right") - 1] for row, total, own in rows]).clip(
        max=1.0
    )
