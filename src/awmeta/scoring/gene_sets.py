"""Tests of gene sets, laid over a test of genes: does a set move more than the other genes do?"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from .._types import FloatArray, IntArray, Side
from ..numerics.tails import all_sides, log_t_tail
from ..studies.study import Study, StudyResult

#: Labelings at a time, so that their genes' statistics stay near the cache.
_AT_ONCE = 16
#: Where nothing shows a set's own correlation, its variance is uncertain, which makes its score a
#: t with few degrees of freedom. These fit the tails of Reactome's sets in random splits of real
#: samples. A null that is fitted to the sets themselves takes the changed ones for noise.
TABLE_DF = 7
#: In those splits, a study's z-scores seldom have a larger variance. The rest is true change.
_MOST_NULL_VARIANCE = 1.4


class Members:
    """The sets that one study can test, over the genes that it has a statistic for."""

    def __init__(self, members: sparse.csr_array, positions: IntArray, columns: IntArray) -> None:
        #: The places of these sets among all sets, and of these genes among the study's.
        self.positions, self.columns = positions, columns
        self._members = members[positions][:, columns]
        self.sizes = np.diff(self._members.indptr)

    def excess(self, values: FloatArray) -> FloatArray:
        """Each set's mean less that of all genes, for one row of the study's genes."""
        values = values[self.columns]
        known = np.isfinite(values)
        centred = np.where(known, values - (values[known].mean() if known.any() else 0), 0)
        with np.errstate(invalid="ignore"):
            return (self._members @ centred) / (self._members @ known)

    def moments(self, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Labelings x sets of the `excess`, and a column of the variances over the genes."""
        by_gene = np.ascontiguousarray(statistics.T[self.columns])
        centre = by_gene.mean(axis=0)
        if not np.isfinite(centre).all():  # An undefined statistic counts as an average one.
            known = np.isfinite(by_gene)
            centre = np.where(known, by_gene, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
            by_gene = np.where(known, by_gene, centre)
        by_gene -= centre
        variance = np.einsum("gb,gb->b", by_gene, by_gene) / len(by_gene)
        return (self._members @ by_gene).T / self.sizes, variance[:, np.newaxis]

    def residual_correlation(self, study: Study) -> FloatArray:
        """The mean correlation of each set's genes, once the design is taken out of them.

        A tiny study's residuals are too noisy to lower an assumed correlation, but they may raise
        it: the ribosome's genes correlate ten times as much as those of a typical set.
        """
        basis, present = study.design.basis, ~np.isnan(study.values)
        residuals = basis.residuals(np.nan_to_num(study.values), basis.columns, present * 1.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            excess, variance = self.moments(residuals / np.linalg.norm(residuals, axis=0))
            inflation = self.sizes * np.square(excess).sum(axis=0) / variance.sum()
        return (inflation - 1) / np.maximum(self.sizes - 1, 1)

    def stated_test(
        self,
        statistic: FloatArray,
        correlation: float | FloatArray,
        directional: bool,
        most_df: float = np.inf,
    ) -> tuple[FloatArray, dict[Side, FloatArray]]:
        """The t test of each set against the rest, if its genes correlate so (Wu & Smyth 2012).

        It works on normal scores, so that one extreme gene cannot carry a set.
        """
        scores = normal_scores(statistic)
        n_genes, inside = len(self.columns), self.sizes
        outside = n_genes - inside
        difference = self.excess(scores) * n_genes / outside
        between = difference**2 * inside * outside / n_genes
        variance = (n_genes * scores[self.columns].var() - between) / (n_genes - 2)
        inflation = 1 + (inside - 1) * correlation
        with np.errstate(invalid="ignore", divide="ignore"):
            t = difference / np.sqrt(variance * (inflation / inside + 1 / outside))
        log_p = all_sides(t, log_t_tail(t, min(n_genes - 2.0, most_df)))
        return (t, log_p) if directional else (_never_negative(t), {"two-sided": log_p["greater"]})

    def table_test(
        self, statistic: FloatArray, correlation: float, directional: bool
    ) -> tuple[FloatArray, dict[Side, FloatArray]]:
        """`stated_test` of a table's -ln p, which is signed if `directional`.

        Only the noise correlates, so the more the genes change, the less their scores do.
        """
        log_p = -np.abs(statistic[self.columns])
        z = -special.ndtri_exp(log_p - np.log(2)) * np.sign(statistic[self.columns])
        quartiles = np.quantile(z if directional else [z, -z], [0.25, 0.75])
        variance = (np.ptp(quartiles) / (2 * special.ndtri(0.75))) ** 2
        dilution = max(variance / _MOST_NULL_VARIANCE, 1.0)
        return self.stated_test(statistic, correlation / dilution, directional, TABLE_DF * dilution)


def normal_scores(statistic: FloatArray) -> FloatArray:
    """The normal quantile of each value's rank; NaN stays."""
    known = ~np.isnan(statistic)
    _, places, counts = np.unique(statistic[known], return_inverse=True, return_counts=True)
    scores = np.full(len(statistic), np.nan)
    scores[known] = special.ndtri((counts.cumsum() - counts / 2) / known.sum())[places]
    return scores


def _never_negative(statistic: FloatArray) -> FloatArray:
    """For a test without a direction. It keeps the order, and large values as they are."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp(0, statistic)


class RelabeledSets:
    """A set's mean statistic less that of all genes, over the root of two variances.

    One is that of the mean under relabeling, which takes in how the set's genes correlate. The
    other is what a set of random genes gains where the statistics spread more than they usually do
    under relabeling. Efron & Tibshirani (2007) multiply the two. That takes the genes' true changes
    to correlate as their noise does, which is the very sign of a changed pathway.
    """

    typical_size = 1.0

    def __init__(self, genes: StudyResult, members: Members, labelings: IntArray) -> None:
        assert genes.scorer is not None and genes.statistic is not None
        self.study, self.gene_test = genes.scorer.study, genes.scorer
        self.members, self.directional = members, genes.directional
        self.true_moments = self._moments(genes.statistic[np.newaxis])
        # The true labels count as one more labeling, which keeps them exchangeable with the rest.
        parts = [self.true_moments, *self._relabeled(labelings)]
        excess, variance = map(np.vstack, zip(*parts, strict=True))
        noise = np.mean(np.square(excess), axis=0)
        self.noise, self.usual_variance = np.where(noise > 0, noise, np.nan), np.median(variance)
        self.sampling = 1 / members.sizes - 1 / len(members.columns)

    def _moments(self, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
        # The root of an F is as little skewed as the size of a t.
        return self.members.moments(statistics if self.directional else np.sqrt(statistics))

    def _relabeled(self, labelings: IntArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        for start in range(0, len(labelings), _AT_ONCE):
            yield self._moments(self.gene_test.score(labelings[start : start + _AT_ONCE]))

    def _statistic(self, excess: FloatArray, variance: FloatArray) -> FloatArray:
        changes = np.maximum(variance - self.usual_variance, 0)
        z = excess / np.sqrt(self.noise + changes * self.sampling)
        return z if self.directional else _never_negative(z)

    def score(self, labelings: IntArray) -> FloatArray:
        return np.vstack([self._statistic(*moments) for moments in self._relabeled(labelings)])

    def observed(self) -> FloatArray:
        return self._statistic(*self.true_moments)[0]
