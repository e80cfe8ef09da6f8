"""The tests whose statistics come from the linear model: penalized t, t, F and Pearson's r."""

import math

import numpy as np

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray
from ..numerics.ranks import middle_values
from ..numerics.tails import all_sides, log_f_tail, log_t_tail
from ..studies.study import StudyResult
from .base import Scorer
from .least_squares import Fit
from .linear_model import LinearScorer, fill_variance, warn_of_perfect_fits

#: The penalized t reports one residual df for all genes: the smallest of any gene. If missing
#: values make that less than this share of the df without missing values, no df is reported.
_NEARLY_COMPLETE = 0.75


class PenalizedT(LinearScorer):
    """Li and Tseng's (2011) statistic, effect / (s + s0).

    s is the gene's standard error, and s0 is the median of s over all genes.
    """

    title = "penalized t"
    citation = "Li & Tseng (2011), Annals of Applied Statistics 5:994"
    assumes = "that the labels are exchangeable for a gene that does not change"
    has_closed_form = False

    def score(self, labelings: IntArray) -> FloatArray:
        complete = self.model.complete
        if complete and not self.model.incomplete:
            effects, variance = complete.effects(labelings), np.empty(self.study.values.shape[1])
            _penalize_complete(effects, variance, variance.view(np.int64), *complete.constants)
            return effects
        fit = self.model.fit(labelings)
        _penalize_rows(fit.effect, fit.variance, fit.variance.view(np.int64))
        return fit.effect

    def observe(self) -> StudyResult:
        fit = self.model.fit(self.study.true_labeling).first()
        (statistic,) = self.score(self.study.true_labeling)
        least = np.fmin.reduce(fit.df, initial=self.model.basis.df)
        df = (
            np.broadcast_to(least, statistic.shape)
            if least >= _NEARLY_COMPLETE * self.model.basis.df
            else None
        )
        return self.result(statistic, fit.effect, np.sqrt(fit.variance), df=df)


@kernel_part
def _penalize(effect: FloatArray, variance: FloatArray, middle: tuple[float, float]) -> None:
    """Overwrite the genes' effects under one permutation with their penalized t statistics."""
    penalty = (math.sqrt(middle[0]) + math.sqrt(middle[1])) / 2
    for g in range(len(effect)):
        effect[g] /= math.sqrt(variance[g]) + penalty


@kernel
def _penalize_rows(effects: FloatArray, variances: FloatArray, bits: IntArray) -> None:
    """`bits` is `variances` viewed as integers. Each median is the first guess for the next."""
    middle = (0.0, 0.0)
    for b in range(len(effects)):
        middle = middle_values(bits[b], middle[1])
        _penalize(effects[b], variances[b], middle)


@kernel
def _penalize_complete(
    effects: FloatArray,
    variance: FloatArray,
    bits: IntArray,
    total: FloatArray,
    resolution: FloatArray,
    unit: float,
    df: int,
) -> None:
    """Compute the penalized t without missing values, reusing one row of variances for speed."""
    middle = (0.0, 0.0)
    for b in range(len(effects)):
        fill_variance(effects[b], variance, total, resolution, unit, df)
        middle = middle_values(bits, middle[1])
        _penalize(effects[b], variance, middle)


class StudentT(LinearScorer):
    """Student's t with a pooled variance."""

    title = "t"
    citation = "Student (1908), Biometrika 6:1"

    def score(self, labelings: IntArray) -> FloatArray:
        return self.model.fit(labelings).t()

    def observe(self) -> StudyResult:
        fit = self.model.fit(self.study.true_labeling).first()
        t = fit.t()
        warn_of_perfect_fits(self.study, t**2, fit.df)
        return self.result(
            t, fit.effect, np.sqrt(fit.variance), all_sides(t, log_t_tail(t, fit.df)), fit.df
        )


class FTest(LinearScorer):
    """The F test of any difference among several classes."""

    title = "F"
    citation = "Fisher (1925), Statistical Methods for Research Workers"
    kind = "classes"
    directional = False

    def _statistic(self, fit: Fit) -> FloatArray:
        return np.square(fit.effect) / fit.variance * (1 / self.model.basis.n_tested)

    def score(self, labelings: IntArray) -> FloatArray:
        return self._statistic(self.model.fit(labelings))

    def observe(self) -> StudyResult:
        fit = self.model.fit(self.study.true_labeling).first()
        f, n_tested = self._statistic(fit), self.model.basis.n_tested
        warn_of_perfect_fits(self.study, f * n_tested, fit.df)
        return self.result(f, log_p={"two-sided": log_f_tail(f, n_tested, fit.df)}, df=fit.df)


class PearsonR(StudentT):
    """Pearson's correlation with a trait, or the partial correlation if there are covariates.

    The statistic is the correlation's t. Unlike r, its null distribution hardly depends on the
    number of values, so genes with missing values can share a permutation null with the others.
    """

    title = "Pearson correlation"
    citation = "Pearson (1895), Proc R Soc Lond 58:240"
    assumes = "a linear relation with normal errors"
    effect_title = "correlation"
    kind = "trait"
    prefers_permutation = True

    def observe(self) -> StudyResult:
        fit = self.model.fit(self.study.true_labeling).first()
        t = fit.t()
        warn_of_perfect_fits(self.study, t**2, fit.df)
        return as_correlation(self, t, fit.df, log_t_tail(t, fit.df))


def as_correlation(
    scorer: Scorer, t: FloatArray, df: FloatArray, log_tail: FloatArray
) -> StudyResult:
    """Report r as the effect, with sqrt((1 - r^2) / df) as its standard error."""
    error = 1 / np.sqrt(df + t**2)
    return scorer.result(t, t * error, error, all_sides(t, log_tail), df)
