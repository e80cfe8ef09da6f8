"""Methods that sum the p-values' normal, logistic, chi-squared or Cauchy quantiles."""

from typing import Any

import numpy as np
from scipy import special

from ..._types import BoolArray, FloatArray
from ...errors import InputError
from ...numerics.pvalues import LOG_TINIEST
from ...numerics.tails import log_gamma_tails, log_t_tail
from ..base import StudyResults
from .base import PValueMethod, StudyWeighted, sum_over_studies

#: Below this ln p, p itself is about to underflow.
_FAR_TAIL = -700.0


def _below_one(log_p: FloatArray) -> FloatArray:
    """Replace p = 1 by 1 - 5e-324, just as 0 is read as 5e-324, so that its quantile is finite."""
    return np.minimum(log_p, -np.exp(LOG_TINIEST))


class Stouffer(StudyWeighted):
    """sum(w z) / sqrt(sum(w^2)), where z is the normal score of p.

    It is powerful when the gene changes by a similar amount in all studies. A p-value near 1 counts
    against a gene as much as one near 0 counts for it: 0 and 1 give z = 38.5 and z = -38.5.

    Parameters
    ----------
    weights
        A positive number per study, or "sqrt_n" for the roots of the sample sizes. By default
        equal.
    """

    title = "Stouffer's method"
    citation = "Stouffer et al. (1949)"
    symmetric = True

    def __init__(self, weights: Any = None) -> None:
        self.by_size = isinstance(weights, str) and weights == "sqrt_n"
        self.given = None if self.by_size else weights

    def default_weights(self, results: StudyResults) -> FloatArray:
        if not self.by_size:
            return np.ones(len(results.names))
        if results.sizes is None:
            raise InputError("weights_need_sizes")
        return np.sqrt(results.sizes)

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return -self.weights[study] * special.ndtri_exp(_below_one(log_p))

    def statistic(self, scores: FloatArray) -> FloatArray:
        variance = np.tensordot(self.weights**2, ~np.isnan(scores), axes=1)
        return sum_over_studies(scores) / np.sqrt(variance)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return special.log_ndtr(-statistic)


class Logit(PValueMethod):
    """-sum(ln(p / (1 - p))), whose null is close to a scaled t with 5K + 4 degrees of freedom.

    Its behaviour lies between those of Fisher's and Stouffer's methods. The p-values 0 and 1
    give the scores 744.4 and -744.4.
    """

    title = "Logit method"
    citation = "George (1977); Mudholkar & George (1979)"
    symmetric = True

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return np.log(-np.expm1(_below_one(log_p))) - log_p

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        k = np.maximum(measured.sum(axis=0), 1)
        t = statistic * np.sqrt(3 * (5 * k + 4) / (k * (5 * k + 2))) / np.pi
        log_tail = log_t_tail(t, 5.0 * k + 4)
        log_p = np.where(t > 0, log_tail, np.log1p(-np.exp(log_tail)))
        # With one study the null is exactly logistic, so the t approximation is not needed.
        return np.where(k == 1, special.log_expit(-statistic), log_p)


class Lancaster(StudyWeighted):
    """The sum of the p-values' upper chi-squared quantiles, itself chi-squared under the null.

    A study with more degrees of freedom gets more weight.

    Parameters
    ----------
    df
        A positive number per study; 2 for all is Fisher's method. By default the sample sizes.
    """

    title = "Lancaster's method"
    citation = "Lancaster (1961)"
    option = "df"

    def __init__(self, df: Any = None) -> None:
        self.given = df

    def default_weights(self, results: StudyResults) -> FloatArray:
        return self.sizes(results, otherwise=2.0)

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return 2 * _gamma_quantile(self.weights[study] / 2, log_p)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return log_gamma_tails(np.tensordot(self.weights / 2, measured, axes=1), statistic / 2)


def _gamma_quantile(shape: float, log_p: FloatArray) -> FloatArray:
    """Return the x for which ln P(Gamma(shape, 1) > x) is `log_p`."""
    x = special.gammainccinv(shape, np.exp(np.maximum(log_p, _FAR_TAIL)))
    near_one = log_p > -1e-3
    x[near_one] = special.gammaincinv(shape, -np.expm1(log_p[near_one]))
    far = log_p < _FAR_TAIL
    beyond = x[far]
    for _ in range(12):
        # Newton's method, with the log density's derivative approximating that of the log tail.
        slope = 1 - (shape - 1) / beyond
        beyond += (log_gamma_tails(shape, beyond) - log_p[far]) / slope
    x[far] = beyond
    return x


#: P-values are capped at 0.99, because the Cauchy score of p = 1 is minus infinity, which would
#: cancel the evidence of all other studies.
_LOG_CAP = np.log(0.99)
#: Below this ln p, the Cauchy statistic T is so large that arctan(1 / T) rounds to 1 / T.
_FAR_CAUCHY_TAIL = -100.0


class Cauchy(PValueMethod):
    """T, the mean of tan((1/2 - p) pi), whose tail is Cauchy's under any correlation.

    Like the minimum p, it depends mostly on the most significant study, and gains little from
    agreement between studies. P-values above 0.99 count as 0.99.
    """

    title = "the Cauchy combination"
    citation = "Liu & Xie (2020)"
    larger_is_stronger = False
    needs_independence = False

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return np.minimum(log_p, _LOG_CAP)

    def statistic(self, scores: FloatArray) -> FloatArray:
        """Return the combined ln p. The tangents are scaled by the smallest p to avoid overflow."""
        least, p = np.fmin.reduce(scores, axis=0), np.exp(scores)
        terms = np.exp(least - scores) * np.cos(np.pi * p) / (np.pi * np.sinc(p))
        scaled = sum_over_studies(terms) / np.maximum((~np.isnan(scores)).sum(axis=0), 1)
        shown = np.maximum(least, _FAR_CAUCHY_TAIL)
        return np.log(np.arctan2(np.exp(shown), scaled) / np.pi) + (least - shown)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return statistic

    def shown(self, statistic: FloatArray) -> FloatArray:
        return 1 / np.tan(np.pi * np.exp(np.maximum(statistic, _FAR_TAIL)))
