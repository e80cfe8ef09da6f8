"""Competitive tests of gene sets: do a set's genes change more than the other genes do?

The tests start from the per-gene statistics of any test. A "labeling" is one permutation of a
study's sample labels.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from .._types import FloatArray, IntArray, Side
from ..numerics.ranks import normal_scores
from ..numerics.tails import all_sides, log_t_tail
from ..studies.study import Study, StudyResult

#: Label permutations are tested this many at a time, so that their statistics fit in the CPU cache.
_AT_ONCE = 16
#: The degrees of freedom of a gene set's t statistic when the study is a result table. A table
#: cannot show how a set's genes correlate, so the set's variance is uncertain and its null has
#: heavy tails. This value fits Reactome's sets when real samples are split into two random groups.
#: It is not estimated from each study, because truly changed sets would then widen the null.
TABLE_DF = 7
#: The variance of the genes' z-scores seldom exceeds this when real samples are split into two
#: random groups. Any variance beyond it is attributed to true changes.
_MOST_NULL_VARIANCE = 1.4
#: The better of a table's two p-values is multiplied by this. They correlate so well that
#: Bonferroni's 2 would waste power.
_PRICE_OF_CHOICE = 1.3


class Members:
    """Which genes belong to which sets, limited to the sets and genes that one study can test."""

    def __init__(self, members: sparse.csr_array, positions: IntArray, columns: IntArray) -> None:
        #: The indices of these sets among all sets, and of these genes among the study's genes.
        self.positions, self.columns = positions, columns
        self._members = members[positions][:, columns]
        self.sizes = np.diff(self._members.indptr)

    def excess(self, values: FloatArray) -> FloatArray:
        """Return each set's mean value minus the mean of all genes, given a value per gene."""
        values = values[self.columns]
        known = np.isfinite(values)
        centred = np.where(known, values - (values[known].mean() if known.any() else 0), 0)
        with np.errstate(invalid="ignore"):
            return (self._members @ centred) / (self._members @ known)

    def moments(self, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each set's mean minus that of all genes, and the variance over all genes.

        `statistics` is labelings x genes, and both results have a row for each labeling.
        """
        by_gene = np.ascontiguousarray(statistics.T[self.columns])
        centre = by_gene.mean(axis=0)
        # An undefined statistic is replaced by the mean of the others.
        if not np.isfinite(centre).all():
            known = np.isfinite(by_gene)
            centre = np.where(known, by_gene, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
            by_gene = np.where(known, by_gene, centre)
        by_gene -= centre
        variance = np.einsum("gb,gb->b", by_gene, by_gene) / len(by_gene)
        return (self._members @ by_gene).T / self.sizes, variance[:, np.newaxis]

    def residual_correlation(self, study: Study) -> FloatArray:
        """Return the mean correlation between the residuals of each set's genes.

        In a very small study the estimate is noisy, so callers should take the larger of it and
        their default correlation. Some sets need this: ribosomal genes correlate ten times as much
        as the genes of a typical set.
        """
        basis, present = study.design.basis, ~np.isnan(study.values)
        residuals = basis.residuals(np.nan_to_num(study.values), basis.columns, present * 1.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            excess, variance = self.moments(residuals / np.linalg.norm(residuals, axis=0))
            inflation = self.sizes * np.square(excess).sum(axis=0) / variance.sum()
        return (inflation - 1) / np.maximum(self.sizes - 1, 1)

    def t_with_correlation(
        self, statistic: FloatArray, correlation: float | FloatArray
    ) -> FloatArray:
        """Compare each set with the other genes, assuming that its genes have `correlation`.

        This is the t statistic of Wu & Smyth (2012). It is applied to normal scores, so that one
        extreme gene cannot make a set significant.
        """
        scores = normal_scores(statistic)
        n_genes, inside = len(self.columns), self.sizes
        outside = n_genes - inside
        difference = self.excess(scores) * n_genes / outside
        between = difference**2 * inside * outside / n_genes
        variance = (n_genes * scores[self.columns].var() - between) / (n_genes - 2)
        inflation = 1 + (inside - 1) * correlation
        with np.errstate(invalid="ignore", divide="ignore"):
            return difference / np.sqrt(variance * (inflation / inside + 1 / outside))

    def dilution(self, statistic: FloatArray, directional: bool) -> float:
        """Return how far true changes dilute the correlation of a result table's genes.

        `statistic` is -ln p, signed if `directional`. True changes add variance that is taken to be
        uncorrelated between genes. So if the z-scores' variance is twice the most that errors
        explain, the correlation of the errors is halved.
        """
        log_p = -np.abs(statistic[self.columns])
        z = -special.ndtri_exp(log_p - np.log(2)) * np.sign(statistic[self.columns])
        quartiles = np.quantile(z if directional else [z, -z], [0.25, 0.75])
        variance = (np.ptp(quartiles) / (2 * special.ndtri(0.75))) ** 2
        return max(variance / _MOST_NULL_VARIANCE, 1.0)


def tails_across_tables(t: FloatArray, prior_df: FloatArray) -> FloatArray:
    """Return ln P(T >= |t|) for the sets' statistics in result tables, as tables x sets.

    A set whose genes correlate more than was assumed swings widely in every table, which over many
    tables passes for a change. But it swings either way. So the other tables can raise a set's null
    variance, in two ways. Their scatter around their own mean finds a change in one table or in
    all. The tables of the opposite sign find a change in some. Each table takes the better of the
    two.
    """
    known = ~np.isnan(t)
    values, n_known = np.nan_to_num(t), known.sum(axis=0)
    total, squares = values.sum(axis=0), (values**2).sum(axis=0)
    prior = 1.0
    if (repeated := n_known > 1).any():
        n = n_known[repeated]
        scatter = (squares[repeated] - total[repeated] ** 2 / n) / (n - 1)
        typical = np.median(scatter / special.fdtri(n - 1, TABLE_DF, 0.5))
        prior = max(typical / _MOST_NULL_VARIANCE, 1.0)

    def log_tail(sum_of_squares: FloatArray, n: IntArray, df: FloatArray) -> FloatArray:
        variance = np.maximum((sum_of_squares + prior_df * prior) / (n + prior_df), prior)
        return log_t_tail(t / np.sqrt(variance), df)

    around_mean = squares - values**2 - (total - values) ** 2 / np.maximum(n_known - 1, 1)
    n_free = np.maximum(n_known - 2, 0)
    by_scatter = log_tail(around_mean, n_free, prior_df + n_free)
    up, down = values > 0, values < 0
    by_opposite = log_tail(
        np.where(up, (values**2 * down).sum(axis=0), (values**2 * up).sum(axis=0)),
        np.where(up, down.sum(axis=0), up.sum(axis=0)),
        prior_df,
    )
    better, worse = np.minimum(by_scatter, by_opposite), np.maximum(by_scatter, by_opposite)
    return np.minimum(better + np.log(_PRICE_OF_CHOICE), worse)


def with_sides(
    t: FloatArray, log_tail: FloatArray, directional: bool
) -> tuple[FloatArray, dict[Side, FloatArray]]:
    """Return the sets' statistics and ln p. Without a direction, only large statistics count."""
    log_p = all_sides(t, log_tail)
    return (t, log_p) if directional else (_never_negative(t), {"two-sided": log_p["greater"]})


def _never_negative(statistic: FloatArray) -> FloatArray:
    """Make a statistic positive by softplus, because unsigned statistics must not be negative.

    The order is preserved, and large values hardly change.
    """
    with np.errstate(invalid="ignore"):
        return np.logaddexp(0, statistic)


class RelabeledSets:
    """A gene set statistic whose null comes from permuting the sample labels.

    The statistic is d / sqrt(v1 + v2), where d is the set's mean gene statistic minus the mean of
    all genes. v1 is the variance of d over the permutations, which reflects how the set's genes
    correlate. v2 is the variance that true changes add to a random set of the same size. It comes
    from how much more the genes' statistics spread than they usually do under permutation.

    Efron & Tibshirani (2007) omit v2, and multiply v1 by the genes' observed over permuted
    variance. That assumes true changes to be as correlated as the errors, and so loses power for
    pathways whose genes change together.
    """

    typical_size = 1.0

    def __init__(self, genes: StudyResult, members: Members, labelings: IntArray) -> None:
        assert genes.scorer is not None and genes.statistic is not None
        self.study, self.gene_test = genes.scorer.study, genes.scorer
        self.members, self.directional = members, genes.directional
        self.true_moments = self._moments(genes.statistic[np.newaxis])
        # The true labels are included in the variance estimates, so that the observed statistic is
        # computed just as the permuted ones are and the permutation test stays valid.
        parts = [self.true_moments, *self._relabeled(labelings)]
        excess, variance = map(np.vstack, zip(*parts, strict=True))
        noise = np.mean(np.square(excess), axis=0)
        self.noise, self.usual_variance = np.where(noise > 0, noise, np.nan), np.median(variance)
        self.sampling = 1 / members.sizes - 1 / len(members.columns)

    def _moments(self, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
        # An unsigned statistic such as F is so skewed that a few genes would dominate a set's mean.
        # Its square root is only about as skewed as |t|.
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
