"""Welch's t, which gives each group its own variance, plain and moderated."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..errors import InputError
from ..numerics.tails import all_sides, log_t_tail
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import LEAST_GROUP, RESIDUAL_FLOOR, TwoGroups
from .linear_model import LinearModel, warn_of_perfect_fits
from .moderated import fit_prior, log_variance_moments

# Welch's t, which lets each group have its own variance.


class WelchT(Scorer):
    title = "Welch t"
    citation = "Welch (1947), Biometrika 34:28"
    assumes = "normal errors, whose variance may differ between the groups"
    prefers_closed_form = True
    pools_variances = False

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        _, resolution = study.design.blocks.spread(study.values)
        self.groups = TwoGroups(study.values, study.design, resolution)
        self.squares = np.square(self.groups.centred)

    def _compare(self, labelings: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The effect, and the squared standard errors of the group's and the reference's mean."""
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
    """Overwrite the group's `sums` with effects, and its `squares` with its mean's variances."""
    for b in range(len(sums)):
        effect, variance, reference_variance = sums[b], squares[b], reference_variances[b]
        count = counts[b % len(counts)]
        for g in range(len(size)):
            n1, n0 = count[g], size[g] - count[g]
            # One division serves for all four of 1/n and 1/(n (n - 1)).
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


# Welch's t with each group's variances shrunk towards a prior of its own.

#: With fewer residual degrees of freedom, a group has no variance of its own.
_LEAST_DF = 0.5
#: The values of ln t that `log_moments` sums over. Its integrands are under 1e-12 beyond them.
_STEP = 0.25
_LOG_T = np.arange(-35, 70, _STEP)


class _Group(NamedTuple):
    """Labelings x genes."""

    variance: FloatArray
    df: FloatArray
    #: What the variance is multiplied by in the effect's squared error: 1 / n without covariates.
    unscaled: FloatArray
    #: For `fit_prior`: 2 x labelings x 1.
    offsets: FloatArray | None = None

    def moderated(self) -> tuple[FloatArray, FloatArray]:
        """The group's part of the squared error, and each labeling's prior degrees of freedom."""
        prior_df, prior = fit_prior(self.variance, np.round(self.df), self.offsets)
        own_share = self.df / (self.df + prior_df)
        return (prior + own_share * (self.variance - prior)) * self.unscaled, prior_df


class ModeratedWelchT(WelchT):
    title = "moderated Welch t"
    citation = "adapted from Welch (1947) and Smyth (2004)"
    assumes = "normal errors, and for each group one prior distribution of the genes' variances"
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = None if study.design.covariates is None else LinearModel(study)

    def score(self, labelings: IntArray) -> FloatArray:
        effect, groups = self._fit(labelings)
        return effect / np.sqrt(sum(group.moderated()[0] for group in groups))

    def observe(self) -> StudyResult:
        effect, groups = self._fit(self.study.true_labeling)
        if self.model is not None and np.isnan(groups[0].variance).all():
            raise InputError(
                f"Study {self.study.name!r}: {self.study.design.adjusted_by.name}= leaves a "
                "group too "
                'few samples for a variance of its own. Adjust for less, or use test="moderated_t".'
            )
        parts, prior_dfs = zip(*(group.moderated() for group in groups), strict=True)
        (error,), (share,) = np.sqrt(sum(parts)), parts[0] / sum(parts)
        t = effect[0] / error
        # As in limma, a prior is worth no more than all the data that it was fitted to.
        priors = np.minimum(
            np.ravel(prior_dfs), np.sum((groups[0].df + groups[1].df) * np.isfinite(t))
        )

        def satterthwaite(share: FloatArray) -> FloatArray:
            # A gene's two variances go together, so the two priors count as one between them.
            terms = zip((share, 1 - share), groups, priors, strict=True)
            return 1 / np.add(*(w**2 / (group.df[0] + w * prior) for w, group, prior in terms))

        # A noisy group that looks quiet by chance raises both t and these degrees of freedom,
        # which makes Welch's far tail liberal. The typical gene's share does not follow it.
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
        """Least squares, with each sample's variance taken from the residuals of its own group."""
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
            offsets[:, :, b, 0] = [_offsets(columns[member], len(columns)) for member in members]
            shares = members @ columns[:, -1:] ** 2
            if gaps is not None:
                contrasts = basis.residuals(columns[:, -1:] * present, basis.covariates, gaps)
                shares = members @ contrasts**2 / np.maximum((contrasts**2).sum(axis=0), 1e-300)
            unscaled[:, b] = shares
        variance[:, np.isnan(variance.sum(axis=0) + fit.variance)] = np.nan
        parts = zip(variance, np.fmax(df, _LEAST_DF), unscaled * fit.unscaled, offsets, strict=True)
        return fit.effect, [_Group(*part) for part in parts]


def _offsets(columns: FloatArray, n_samples: int) -> FloatArray:
    """How a group's log variance departs from a chi-squared one's, given its rows of the basis.

    Covariates weigh the squares unequally. Ignoring that makes the genes' variances look alike,
    which gave 3 + 3 samples with one covariate 19 times too many p-values under 1e-4.
    """
    weights = np.linalg.eigvalsh(np.eye(len(columns)) - 1 / n_samples - columns @ columns.T)
    if (df := weights.sum()) < _LEAST_DF:
        return np.zeros(2)
    return np.subtract(log_moments(weights[weights > 1e-9] / df), log_variance_moments(df.round()))


def log_moments(weights: FloatArray) -> tuple[float, float]:
    """The mean and the variance of ln Q, for Q = sum(w z^2), by Frullani's integral.

    Over ln t, exp(-t) - exp(-Q t) integrates to ln Q, and with a factor ln t to
    -ln Q (gamma + ln Q / 2). The mean of exp(-Q t) is a product over the weights.
    """
    t = np.exp(_LOG_T)
    terms = _STEP * (np.exp(-t) - np.exp(-np.log1p(2 * np.outer(weights, t)).sum(axis=0) / 2))
    mean = terms.sum()
    return mean, -2 * (terms @ _LOG_T + np.euler_gamma * mean) - mean**2
