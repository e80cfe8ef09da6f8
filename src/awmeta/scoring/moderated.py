"""The moderated t of Smyth (2004), with voom's weights for counts."""

import numpy as np
from scipy import special

from .._types import FloatArray, IntArray
from ..numerics.ranks import row_medians
from ..numerics.tails import all_sides, log_t_tail
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import Fit, WeightedGenes
from .linear_model import LinearModel, Voom, precision_weights
from .noise_profiles import expected_ratios
from .partly_paired import PartlyPaired

#: As in limma, the prior is fitted with every variance raised to at least this share of the median
#: variance.
_LEAST_VARIANCE = 1e-5
#: The other studies raise the prior's degrees of freedom to at most this. If all studies relied on
#: one estimate of a gene's variance, their p-values would be dependent.
_MOST_BORROWED_DF = 14


class ModeratedT(Scorer):
    title = "moderated t"
    citation = "Smyth (2004), Stat Appl Genet Mol Biol 3:3; for counts, Law et al. (2014)"
    assumes = "normal errors, and one prior distribution for the variances of all genes"
    takes_pairs = True
    takes_partial_pairs = True
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = self._model()
        if isinstance(self.model, PartlyPaired):
            self.pair_correlation = self.model.correlation

    def _model(self) -> LinearModel | Voom | WeightedGenes | PartlyPaired:
        study = self.study
        if study.design.is_partly_paired:
            return PartlyPaired(study.design, study.values, precision_weights(study))
        model = LinearModel(study)
        return model if study.library_sizes is None else Voom(study, study.library_sizes, model)

    def _moderate(self, labelings: IntArray) -> tuple[Fit, FloatArray]:
        """Return the fit with empirical Bayes variances, and the prior df of each permutation."""
        fit = self.model.fit(labelings)
        # Smyth's posterior variance is s02 + (s2 - s02) df / (df + d0), for a prior variance s02
        # with d0 degrees of freedom. This form allows d0 = inf. Working in place is twice as fast.
        s2 = fit.variance
        s2 *= 1 / fit.unscaled
        d0, s02 = fit_prior(s2, fit.df, noise_elsewhere=self.noise_elsewhere)
        s2 -= s02
        s2 *= fit.df / (fit.df + d0)
        s2 += s02
        s2 *= fit.unscaled
        return fit, d0

    def score(self, labelings: IntArray) -> FloatArray:
        return self._moderate(labelings)[0].t()

    def observe(self) -> StudyResult:
        block, prior_df = self._moderate(self.study.true_labeling)
        fit = block.first()
        t = fit.t()
        df = np.minimum(fit.df + prior_df[0], np.nansum(fit.df))
        return self.result(
            t, fit.effect, np.sqrt(fit.variance), all_sides(t, log_t_tail(t, df)), df
        )


def moderated_z(effects: FloatArray, errors: FloatArray, residual_df: float) -> FloatArray:
    """Return moderated t statistics, as z-scores, from unmoderated effects and standard errors."""
    variances, df = errors**2, np.full(1, residual_df)
    (d0,), (s02,) = fit_prior(variances[np.newaxis], df)
    t = effects / np.sqrt(s02 + (variances - s02) * df / (df + d0))
    total_df = np.minimum(df + d0, df * np.count_nonzero(~np.isnan(t)))
    return -np.sign(t) * special.ndtri_exp(log_t_tail(t, total_df))


def fit_prior(
    variances: FloatArray,
    df: FloatArray,
    offsets: FloatArray | None = None,
    noise_elsewhere: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Fit the variance prior to each row, and return its df and its variance as two columns.

    As in limma, the prior is fitted by matching the mean and the variance of the genes' ln s^2,
    after subtracting what sampling error adds to both if s^2 is chi-squared. If it is not,
    `offsets` holds corrections to those two sampling terms. With `noise_elsewhere`, the prior
    variance follows it, and has a column for each gene.
    """
    if noise_elsewhere is not None:
        ratios = expected_ratios(variances, noise_elsewhere)
        prior_df, prior = fit_prior(variances / ratios, df, offsets)
        most_df = np.maximum(fit_prior(variances, df, offsets)[0], _MOST_BORROWED_DF)
        return np.minimum(prior_df, most_df), prior * ratios
    floored = np.maximum(variances, _LEAST_VARIANCE * row_medians(variances)[:, np.newaxis])
    undefined = np.isnan(floored)
    count = np.maximum(variances.shape[1] - np.count_nonzero(undefined, axis=1), 1)

    def mean(values: FloatArray) -> FloatArray:
        if undefined.any():
            values = np.where(undefined, 0.0, values)
        return values.mean(axis=-1) * (variances.shape[1] / count)

    bias, noise = log_variance_moments(df)
    if offsets is not None:
        bias, noise = bias + offsets[0], noise + offsets[1]
    logs = np.log(floored)
    logs -= bias
    centre = mean(logs)
    logs -= centre[:, np.newaxis]
    excess = mean(np.square(logs, out=logs)) * count / np.maximum(count - 1, 1) - mean(noise)

    # If the variances differ no more than sampling explains, the prior df is infinite and all genes
    # get the mean variance.
    half_df, prior_variance = np.full(len(variances), np.inf), mean(floored)
    differ = excess > 0
    half_df[differ] = half = _inverse_trigamma(excess[differ])
    prior_variance[differ] = np.exp(centre[differ] + special.digamma(half)) / half
    return 2 * half_df[:, np.newaxis], prior_variance[:, np.newaxis]


def log_variance_moments(df: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the variance of ln(chi2 / df), from a table over whole-number df."""
    whole = np.fmax(df, 1).astype(np.intp)
    half = np.maximum(np.arange(whole.max(initial=1) + 1), 1) / 2
    return (special.digamma(half) - np.log(half))[whole], special.zeta(2, half)[whole]


def _inverse_trigamma(y: FloatArray) -> FloatArray:
    """Solve trigamma(x) = y by Newton's method on 1 / trigamma, which is convex and near linear."""
    x = 0.5 + 1 / y
    for _ in range(50):
        trigamma = special.zeta(2, x)
        step = trigamma * (trigamma / y - 1) / (2 * special.zeta(3, x))
        x += step
        if np.all(np.abs(step) <= 1e-10 * x):
            break
    return x
