"""Welch's t, which gives each group its own variance, and a moderated version of it.

A "labeling" is one permutation of the study's sample labels.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..errors import InputError
from ..numerics.tails import all_sides, log_t_tail
from ..studies.design import resolution_of
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import LEAST_GROUP, RESIDUAL_FLOOR, TwoGroups
from .linear_model import LinearModel, warn_of_perfect_fits
from .moderated import fit_prior, log_variance_moments


class WelchT(Scorer):
    title = "Welch t"
    citation = "Welch (1947), Biometrika 34:28"
    assumes = "normal errors, whose variance may differ between the groups"
    prefers_closed_form = True
    pools_variances = False

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        resolution = resolution_of(study.values)
        self.groups = TwoGroups(study.values, study.design, resolution)
        self.squares = np.square(self.groups.centred)

    def _compare(self, labelings: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the effect, and the squared standard errors of the group and reference means."""
        groups = self.groups
        effect = groups.sum_in_group(labelings, groups.centred)
        variance = groups.sum_in_group(labelings, self.squares)
        reference_variance = np.empty_like(effect)
        counts = groups.group_sizes(labelings)
        _compare_means(
            effect,
            variance,
            reference_variance,
            counts,
            groups.size,
            groups.total,
            groups.resolution,
        )
        return effect, variance, reference_variance

    def score(self, labelings: IntArray) -> FloatArray:
        effect, variance, reference_variance = self._compare(labelings)
        variance += reference_variance
        effect /= np.sqrt(variance, out=variance)
        return effect

    def observe(self) -> StudyResult:
        (effect,), (variance,), (reference_variance,) = self._compare(self.study.true_labeling)
        error = np.sqrt(variance + reference_variance)
        t = effect / error
        count = np.where(np.isnan(t), np.nan, self.groups.group_sizes(self.study.true_labeling)[0])
        share = variance / (variance + reference_variance)
        df = 1 / (share**2 / (count - 1) + (1 - share) ** 2 / (self.groups.size - count - 1))
        warn_of_perfect_fits(self.study, t**2, df / 2)
        return self.result(t, t * error, error, all_sides(t, log_t_tail(t, df)), df)


@kernel
def _compare_means(
    sums: FloatArray,
    squares: FloatArray,
    reference_variances: FloatArray,
    counts: FloatArray,
    size: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
) -> None:
    """Overwrite `sums` with effects, and `squares` with the variances of the group's mean."""
    for b in range(len(sums)):
        effect, variance, reference_variance = sums[b], squares[b], reference_variances[b]
        count = counts[b % len(counts)]
        for g in range(len(size)):
            n1, n0 = count[g], size[g] - count[g]
            # Division is slow, so one division gives 1/n and 1/(n (n - 1)) for both groups.
            pairs1, pairs0 = n1 * (n1 - 1), n0 * (n0 - 1)
            inverse = 1 / (pairs1 * pairs0) if min(n1, n0) >= LEAST_GROUP else np.nan
            scale1, scale0 = inverse * pairs0, inverse * pairs1
            group_sum = 0.0 if abs(effect[g]) <= resolution[g] else effect[g]
            mean1, mean0 = group_sum * scale1 * (n1 - 1), -group_sum * scale0 * (n0 - 1)
            within1 = variance[g] - group_sum * mean1
            within0 = total[g] - variance[g] + group_sum * mean0
            floor = RESIDUAL_FLOOR * total[g] / 2
            effect[g] = mean1 - mean0
            variance[g] = (within1 if within1 > floor else floor) * scale1
            reference_variance[g] = (within0 if within0 > floor else floor) * scale0


#: A group needs at least this many residual degrees of freedom to estimate its variance.
_LEAST_DF = 0.5
#: The grid of ln t on which `log_moments` integrates. Outside it, the integrands are below 1e-12.
_STEP = 0.25
_LOG_T = np.arange(-35, 70, _STEP)


class _Group(NamedTuple):
    """One group's residual variances and their degrees of freedom, as labelings x genes."""

    variance: FloatArray
    df: FloatArray
    #: The variance times this factor is the group's part of the effect's squared standard error.
    #: Without covariates, the factor is 1 / n.
    unscaled: FloatArray
    #: Corrections to the mean and the variance of ln `variance`, which is not exactly chi-squared
    #: if there are covariates. The shape is 2 x labelings x 1, as `fit_prior` takes them.
    offsets: FloatArray | None = None

    def moderated(self) -> tuple[FloatArray, FloatArray]:
        """Return the group's part of the effect's variance, after shrinkage, and the prior df."""
        prior_df, prior = fit_prior(self.variance, np.round(self.df), self.offsets)
        gene_weight = self.df / (self.df + prior_df)
        return (prior + gene_weight * (self.variance - prior)) * self.unscaled, prior_df


class ModeratedWelchT(WelchT):
    """Welch's t, with each group's variances shrunk towards a separate prior."""

    title = "moderated Welch t"
    citation = "adapted from Welch (1947) and Smyth (2004)"
    assumes = "normal errors, and for each group one prior distribution of the genes' variances"
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = LinearModel(study) if study.design.is_adjusted else None

    def score(self, labelings: IntArray) -> FloatArray:
        effect, groups = self._fit(labelings)
        return effect / np.sqrt(sum(group.moderated()[0] for group in groups))

    def observe(self) -> StudyResult:
        effect, groups = self._fit(self.study.true_labeling)
        if self.model is not None and np.isnan(groups[0].variance).all():
            raise InputError(
                "no_df_for_group_variance",
                study=self.study.name,
                argument=self.study.design.adjusted_by,
            )
        parts, prior_dfs = zip(*(group.moderated() for group in groups), strict=True)
        (error,), (share,) = np.sqrt(sum(parts)), parts[0] / sum(parts)
        t = effect[0] / error
        # As in limma, the prior df cannot exceed the total residual df of all genes.
        priors = np.minimum(
            np.ravel(prior_dfs), np.sum((groups[0].df + groups[1].df) * np.isfinite(t))
        )

        def satterthwaite(share: FloatArray) -> FloatArray:
            # A gene's variances in the two groups are correlated, so counting both priors' df in
            # full would overstate the information. Each prior's df is multiplied by its group's
            # share of the squared standard error.
            terms = zip((share, 1 - share), groups, priors, strict=True)
            return 1 / np.add(*(w**2 / (group.df[0] + w * prior) for w, group, prior in terms))

        # If the noisier group's variance is underestimated by chance, both t and its df rise, so
        # small p-values are anticonservative. To prevent that, cap the df at those for the median
        # over all genes of `share`, the first group's part of the squared standard error.
        typical = np.nanmedian(share) if np.isfinite(share).any() else share
        df = np.minimum(satterthwaite(share), satterthwaite(typical))
        return self.result(t, t * error, error, all_sides(t, log_t_tail(t, df)), df)

    def _fit(self, labelings: IntArray) -> tuple[FloatArray, list[_Group]]:
        if self.model is not None:
            return self._fit_with_covariates(self.model, labelings)
        effect, *parts = self._compare(labelings)
        count = self.groups.group_sizes(labelings)
        sizes = [np.maximum(size, 2) for size in (count, self.groups.size - count)]
        return effect, [
            _Group(np.where(np.isnan(effect + sum(parts)), np.nan, part * n), n - 1, 1 / n)
            for part, n in zip(parts, sizes, strict=True)
        ]

    def _fit_with_covariates(
        self, model: LinearModel, labelings: IntArray
    ) -> tuple[FloatArray, list[_Group]]:
        """Fit by least squares, and estimate each group's variance from its own residuals."""
        fit, basis, present = model.fit(labelings), model.basis, self.groups.present
        gaps = None if self.groups.complete else present
        variance, df, unscaled = np.full((3, 2, *fit.effect.shape), np.nan)
        offsets = np.zeros((2, 2, len(labelings), 1))
        for b, columns in enumerate(basis.relabeled(labelings)):
            if np.isnan(columns).any():
                continue
            members = self.groups.in_group[labelings[b]] == np.array([[1.0], [0.0]])
            squares = members @ basis.residuals(self.groups.centred, columns, gaps) ** 2
            leverages = members @ (1 / len(columns) + (columns**2).sum(axis=1, keepdims=True))
            df[:, b] = members @ present - leverages
            squares = np.maximum(squares, RESIDUAL_FLOOR * self.groups.total / 2)
            variance[:, b] = squares / np.where(df[:, b] >= _LEAST_DF, df[:, b], np.nan)
            offsets[:, :, b, 0] = [
                log_variance_offsets(columns[member], len(columns)) for member in members
            ]
            shares = members @ columns[:, -1:] ** 2
            if gaps is not None:
                contrasts = basis.residuals(columns[:, -1:] * present, basis.covariates, gaps)
                shares = members @ contrasts**2 / np.maximum((contrasts**2).sum(axis=0), 1e-300)
            unscaled[:, b] = shares
        variance[:, np.isnan(variance.sum(axis=0) + fit.variance)] = np.nan
        parts = zip(variance, np.fmax(df, _LEAST_DF), unscaled * fit.unscaled, offsets, strict=True)
        return fit.effect, [_Group(*part) for part in parts]


def log_variance_offsets(columns: FloatArray, n_samples: int) -> FloatArray:
    """Return the mean and variance of a group's ln(residual variance), minus chi-squared theory's.

    `columns` are the group's rows of the orthonormal model matrix. With covariates, the residual
    variance is a sum of unequally weighted squares. Ignoring that makes the genes' variances look
    too alike: with 3 + 3 samples and one covariate, 19 times too many p-values fall below 1e-4.
    """
    weights = np.linalg.eigvalsh(np.eye(len(columns)) - 1 / n_samples - columns @ columns.T)
    if (df := weights.sum()) < _LEAST_DF:
        return np.zeros(2)
    return np.subtract(log_moments(weights[weights > 1e-9] / df), log_variance_moments(df.round()))


def log_moments(weights: FloatArray) -> tuple[float, float]:
    """Return the mean and the variance of ln Q, where Q = sum(w z^2) for standard normal z.

    By Frullani's integral, the integral of exp(-t) - exp(-Q t) over ln t is ln Q. With a further
    factor ln t it is -ln Q (gamma + ln Q / 2), where gamma is Euler's constant. Taking expectations
    gives both moments, because E exp(-Q t) is the product of (1 + 2 w t)^(-1/2) over the weights.
    """
    t = np.exp(_LOG_T)
    terms = _STEP * (np.exp(-t) - np.exp(-np.log1p(2 * np.outer(weights, t)).sum(axis=0) / 2))
    mean = terms.sum()
    return mean, -2 * (terms @ _LOG_T + np.euler_gamma * mean) - mean**2
