"""Fisher's sum of -ln p, and its one-directional, weighted and trimmed versions."""

from typing import Any

import numpy as np

from ..._types import BoolArray, FloatArray, IntArray, Side
from ...errors import InputError
from ...numerics.tails import log_gamma_tails, log_weighted_tails
from ..base import StudyResults, check_count_option
from .base import PValueMethod, StudyWeighted, study_ranks, sum_over_studies
from .order_statistics import require_studies


class Fisher(PValueMethod):
    """-sum(ln p), which is Gamma(K, 1) when the gene changes in none of its K studies.

    It is powerful when most studies show the change.
    """

    title = "Fisher's method"
    label = "Fisher"
    citation = "Fisher (1932)"

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return np.abs(log_p)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return log_gamma_tails(measured.sum(axis=0), statistic)


class Pearson(Fisher):
    """The larger of Fisher's statistics on the left-sided and the right-sided p-values.

    It favours genes that change in the same direction in all studies.
    """

    title = "Pearson's method"
    label = "Pearson"
    citation = "Pearson (1934); Owen (2009)"

    def sides(self, results: StudyResults) -> tuple[Side, ...]:
        return ("greater", "less")


class WeightedFisher(StudyWeighted):
    """-sum(w ln p): Fisher's statistic with a fixed weight w for each study.

    Parameters
    ----------
    weights
        A positive number per study. By default the sample sizes over their mean.
    """

    title = "Weighted Fisher's method"
    citation = "Good (1955)"

    def __init__(self, weights: Any = None) -> None:
        self.given = weights

    def default_weights(self, results: StudyResults) -> FloatArray:
        sizes = self.sizes(results, otherwise=1.0)
        return sizes / sizes.mean()

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return self.weights[study] * np.abs(log_p)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return log_weighted_tails(self.weights, measured, statistic)


class TrimmedFisher(PValueMethod):
    """-sum(ln p) over the r-th to the s-th smallest p-values.

    With r > 1, a single study cannot make a gene significant.

    Parameters
    ----------
    r
        The rank of the first p-value to keep. By default 2, which drops the smallest p-value unless
        it is the only one. If given, genes in fewer than `r` studies stay untested.
    s
        The rank of the last p-value to keep. By default, the largest p-value is kept too.
    """

    title = "Trimmed Fisher's method"
    citation = "adapted from Olkin & Saner (2001)"

    def __init__(self, r: int | None = None, s: int | None = None) -> None:
        self.r = None if r is None else check_count_option("r", r)
        self.s = None if s is None else check_count_option("s", s)
        if self.r is not None and self.s is not None and self.r > self.s:
            raise InputError("conflicting_method_options.r_above_s", r=r, s=s)

    def bind(self, results: StudyResults) -> None:
        if self.r is not None:
            require_studies(results, "r", self.r)

    def statistic(self, scores: FloatArray) -> FloatArray:
        places = np.arange(1, len(scores) + 1).reshape(-1, *[1] * (scores.ndim - 1))
        first, last = self._kept((~np.isnan(scores)).sum(axis=0))
        kept = (first <= places) & (places <= last)
        return sum_over_studies(np.where(kept, np.abs(np.sort(scores, axis=0)), np.nan))

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        n_studies = measured.sum(axis=0)
        log_p = np.full(statistic.shape, np.nan)
        for n in np.unique(n_studies[~np.isnan(statistic)]):
            # Under the null, the gap between the j-th and (j+1)-th largest -ln p is Exp(1) / j, and
            # the gaps are independent (Renyi 1953). Each -ln p is a sum of such gaps, so the
            # statistic is a weighted sum of independent exponentials.
            first, last = map(int, self._kept(n))
            j = np.arange(first, n + 1)
            weights = (np.minimum(j, last) - first + 1) / j
            these = n_studies == n
            present = np.ones((len(weights), these.sum()), dtype=np.bool_)
            log_p[these] = log_weighted_tails(weights, present, statistic[these])
        return log_p

    def select(self, log_p: FloatArray) -> BoolArray:
        # Studies trimmed for having the smallest p-values still count as selected, because they
        # support the result: the second smallest p-value is small only if the smallest is too.
        _, last = self._kept((~np.isnan(log_p)).sum(axis=0))
        return study_ranks(log_p) <= last

    def _kept(self, n_studies: IntArray) -> tuple[IntArray | int, IntArray]:
        """Return the ranks of the first and the last p-value to keep."""
        last = n_studies if self.s is None else np.minimum(n_studies, self.s)
        return np.minimum(last, 2) if self.r is None else self.r, last
