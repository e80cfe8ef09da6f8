"""Wilcoxon's rank-sum and signed-rank tests, and Spearman's correlation.

A "labeling" is one permutation of the study's sample labels.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._jit import kernel
from .._types import BoolArray, FloatArray, IntArray, Side
from ..messages import Argument, Message
from ..numerics.ranks import centred_ranks, in_order, tie_bounds
from ..numerics.tails import from_tails, log_t_tail
from ..studies.design import TILE, matched_samples, resolution_of
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import LEAST_GROUP, RESIDUAL_FLOOR
from .linear_model import LinearModel
from .linear_tests import as_correlation

#: Exact p-values are used below this many values per group, or pairs, as in R's wilcox.test.
_EXACT_BELOW = 50


class RankSums:
    """The rank-sum statistic for two independent groups."""

    def __init__(self, study: Study) -> None:
        self.in_group = study.design.response
        self.ranks = centred_ranks(study.values)
        self.present = np.isfinite(study.values).astype(float)
        self.complete = bool(self.present.all())
        self.size = size = self.present.sum(axis=0)
        squares = np.square(self.ranks).sum(axis=0)
        self.untied = 12 * squares == size**3 - size
        self.variance_per_pair = np.where(squares > 0, squares, np.nan) / (size * (size - 1))

    def sums(self, labelings: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the rank sum minus its null mean, and its null standard deviation."""
        in_group = self.in_group[labelings]
        count = (in_group[:1] if self.complete else in_group) @ self.present
        others = self.size - count
        count[np.minimum(count, others) < LEAST_GROUP] = np.nan
        count *= others
        count *= self.variance_per_pair
        return in_group @ self.ranks, np.sqrt(count, out=count)

    def exact_nulls(self) -> list[tuple[BoolArray, FloatArray]]:
        """Return (mask of genes, their exact null distribution) for each pair of group sizes.

        A distribution lists the probabilities of all rank sums, from the smallest to the largest.
        """
        count = self.in_group @ self.present
        sizes = np.sort([count, self.size - count], axis=0).astype(int)
        exact = self.untied & (sizes[0] >= LEAST_GROUP) & (sizes[1] < _EXACT_BELOW)
        keys = np.where(exact, sizes[0] * _EXACT_BELOW + sizes[1], 0)
        wanted = [divmod(int(key), _EXACT_BELOW) for key in np.unique(keys[exact])]
        nulls = _rank_sum_nulls(set(wanted))
        return [(keys == m * _EXACT_BELOW + n, nulls[m, n]) for m, n in wanted]


class SignedRanks:
    """The signed-rank statistic for the pairs of samples `first` and `second`."""

    def __init__(self, study: Study, first: IntArray, second: IntArray) -> None:
        self.in_group, self.first = study.design.response, first
        differences = study.values[first] - study.values[second]
        resolution = resolution_of(study.values)
        changed = np.abs(differences) > resolution
        self.size = size = changed.sum(axis=0)
        ranks = centred_ranks(np.where(changed, np.abs(differences), np.nan), resolution)
        self.half_ranks = np.where(changed, np.copysign(ranks + (size + 1) / 2, differences), 0) / 2
        squares = np.square(self.half_ranks).sum(axis=0)
        self.untied = 24 * squares == size * (size + 1) * (2 * size + 1)
        self.defined = (size > 0) & (np.isfinite(differences).sum(axis=0) >= LEAST_GROUP)
        self.deviation = np.where(self.defined, np.sqrt(squares), np.nan)[np.newaxis]

    def sums(self, labelings: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the sum of positive ranks minus its null mean, and its null standard deviation."""
        signs = 2 * self.in_group[labelings[:, self.first]] - 1
        return signs @ self.half_ranks, self.deviation

    def exact_nulls(self) -> list[tuple[BoolArray, FloatArray]]:
        exact = self.untied & self.defined
        nulls, null = [], np.ones(1)
        for rank in range(1, min(len(self.first) + 1, _EXACT_BELOW)):
            null = (np.pad(null, (0, rank)) + np.pad(null, (rank, 0))) / 2
            nulls.append((exact & (self.size == rank), null))
        return nulls


class Wilcoxon(Scorer):
    """The rank-sum test, or the signed-rank test for pairs. The statistic is the sum's z-score."""

    title = "Wilcoxon"
    citation = "Wilcoxon (1945), Biometrics Bulletin 1:80"
    assumes = "that the labels are exchangeable for a gene that does not change"
    takes_pairs = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.ranks: RankSums | SignedRanks
        if study.design.pairs is None:
            self.ranks = RankSums(study)
        elif matched := matched_samples(study.design):
            self.ranks = SignedRanks(study, *matched)
        else:
            raise self.refusal(Argument("pair_by"), Message("design_not_for_test.unmatched"))

    def score(self, labelings: IntArray) -> FloatArray:
        sums, deviation = self.ranks.sums(labelings)
        return np.divide(sums, deviation, out=sums)

    def observe(self) -> StudyResult:
        (sums,), (deviation,) = self.ranks.sums(self.study.true_labeling)
        z = sums / deviation
        # A rank sum is not a fold change, so the effect is the difference of the group means.
        fit = LinearModel(self.study).fit(self.study.true_labeling).first()
        effect, variance = np.where(np.isnan(z), np.nan, [fit.effect, fit.variance])
        return self.result(z, effect, np.sqrt(variance), self._log_p(sums, deviation))

    def _log_p(self, sums: FloatArray, deviation: FloatArray) -> dict[Side, FloatArray]:
        """Return exact ln p where possible, and else the continuity-corrected normal ones."""
        distance = np.abs(sums)
        outer = special.log_ndtr((0.5 - distance) / deviation)
        inner = special.log_ndtr((0.5 + distance) / deviation)
        for genes, null in self.ranks.exact_nulls():
            log_cdf = np.minimum(np.log(np.cumsum(null)), 0.0)
            centre = (len(null) - 1) / 2
            outer[genes] = log_cdf[(centre - distance[genes]).astype(int)]
            inner[genes] = log_cdf[(centre + distance[genes]).astype(int)]
        return from_tails(sums, outer, inner)


def _rank_sum_nulls(sizes: set[tuple[int, int]]) -> dict[tuple[int, int], FloatArray]:
    """Return the null distribution of Mann and Whitney's U for each pair of group sizes."""
    most_m, most_n = np.max([(0, 0), *sizes], axis=0)
    found, nulls = {}, [np.ones(1)] * (most_n + 1)
    for m in range(1, most_m + 1):
        for n in range(1, most_n + 1):
            # Mann and Whitney's recursion for groups of m and n: the largest value is either in the
            # first group, and adds n to U, or in the second, and adds nothing.
            null = np.zeros(m * n + 1)
            null[n:] = nulls[n] * (m / (m + n))
            null[: m * (n - 1) + 1] += nulls[n - 1] * (n / (m + n))
            nulls[n] = null
            if (m, n) in sizes:
                found[m, n] = null
    return found


class SpearmanR(Scorer):
    """Spearman's rank correlation with a trait. The statistic is the correlation's t."""

    title = "Spearman correlation"
    citation = "Spearman (1904), Am J Psychol 15:72"
    assumes = "a monotonic relation"
    effect_title = "rank correlation"
    kind = "trait"
    substitute = "pearson_r"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        trait, present = study.design.response, np.isfinite(study.values)
        self.size = present.sum(axis=0).astype(float)
        self.gaps = np.flatnonzero(self.size < len(trait))
        ranks = centred_ranks(study.values)
        design = replace(study.design, response=centred_ranks(trait[:, np.newaxis])[:, 0])
        self.model = LinearModel(replace(study, values=ranks, design=design))
        self.gap_ranks = np.ascontiguousarray(ranks[:, self.gaps])
        self.gap_present = present[:, self.gaps].astype(float, order="C")
        self.gap_squares = np.square(self.gap_ranks).sum(axis=0)
        self.ties = tie_bounds(np.sort(trait))

    def score(self, labelings: IntArray) -> FloatArray:
        t = self.model.fit(labelings).t()
        if len(self.gaps):
            t[:, self.gaps] = self._score_gaps(labelings)
        return t

    def _score_gaps(self, labelings: IntArray) -> FloatArray:
        """Score the genes with missing values, ranking the trait among each gene's samples."""
        orders = in_order(self.study.design.response, labelings)
        products, trait_squares = np.zeros((2, len(labelings), len(self.gaps)))
        size = self.size[self.gaps]
        _add_trait_ranks(
            orders, self.ties, self.gap_ranks, self.gap_present, size, products, trait_squares
        )
        total = trait_squares * self.gap_squares
        total[(total == 0) | (size < 3)] = np.nan
        within = np.maximum(total - products**2, RESIDUAL_FLOOR * total)
        return products * np.sqrt((size - 2) / within)

    def observe(self) -> StudyResult:
        t, df = self.score(self.study.true_labeling)[0], self.size - 2
        # For a perfect correlation, the t approximation gives far too small a p-value. One of the
        # n! orders of n samples is perfect, so no one-sided p-value may be below 1 / n!.
        log_tail = np.maximum(log_t_tail(t, df), -special.gammaln(self.size + 1))
        return as_correlation(self, t, df, log_tail)


@kernel
def _add_trait_ranks(
    orders: IntArray,
    ties: IntArray,
    ranks: FloatArray,
    present: FloatArray,
    size: FloatArray,
    products: FloatArray,
    squares: FloatArray,
) -> None:
    """Add up trait rank x gene rank in `products`, and the squared trait rank in `squares`.

    Samples are visited in ascending order of the trait, so counting a gene's non-missing samples so
    far gives the trait's rank among them.
    """
    seen, count, total = np.empty(TILE), np.zeros(TILE), np.zeros(TILE)
    for start in range(0, len(size), TILE):
        tile = slice(start, start + TILE)
        tile_size = size[tile]
        for b in range(len(orders)):
            product, square = products[b][tile], squares[b][tile]
            seen.fill(0.0)
            for tie in range(len(ties) - 1):
                for place in range(ties[tie], ties[tie + 1]):
                    here, rank = present[orders[b, place]][tile], ranks[orders[b, place]][tile]
                    for g in range(len(here)):
                        count[g] += here[g]
                        total[g] += rank[g]
                for g in range(len(product)):
                    trait_rank = seen[g] + (count[g] - tile_size[g]) / 2
                    product[g] += trait_rank * total[g]
                    square[g] += trait_rank * trait_rank * count[g]
                    seen[g] += count[g]
                    count[g] = total[g] = 0.0
