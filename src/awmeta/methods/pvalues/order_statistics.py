"""Methods on the order of p-values: the r-th smallest, votes, and ranks within a study."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._jit import kernel, kernel_part
from ..._types import BoolArray, FloatArray, IntArray
from ...errors import InputError, warn
from ...null.permutation import Counted, PermutationNull
from ...numerics.ranks import centred_ranks
from ...numerics.tails import log_gamma_tails
from ..base import CombinedResult, StudyResults, check_count_option
from .base import PValueMethod, study_ranks, sum_over_studies


class _OrderedP(PValueMethod):
    """A method whose statistic is one of a gene's ordered p-values (Wilkinson 1951).

    Under the null, the r-th smallest of K uniform p-values is Beta(r, K - r + 1).
    """

    larger_is_stronger = False

    @abstractmethod
    def order(self, n_studies: IntArray) -> IntArray | int:
        """Return the rank of the p-value that is the statistic, from 1 for the smallest."""

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        n_studies = measured.sum(axis=0)
        return log_binomial_tails(self.order(n_studies), n_studies, statistic)

    def shown(self, statistic: FloatArray) -> FloatArray:
        return np.exp(statistic)

    def select(self, log_p: FloatArray) -> BoolArray:
        measured = ~np.isnan(log_p)
        return measured & (study_ranks(log_p) <= self.order(measured.sum(axis=0)))


class MinimumP(_OrderedP):
    """The smallest p-value, which is powerful when a single study shows the change."""

    title = "Minimum p"
    label = "min p"
    citation = "Tippett (1931)"

    def order(self, n_studies: IntArray) -> int:
        return 1

    def statistic(self, scores: FloatArray) -> FloatArray:
        return np.fmin.reduce(scores, axis=0)

    def count(self, results: StudyResults, null: PermutationNull) -> tuple[CombinedResult, Counted]:
        """Compute permutation p-values, and mark the genes with the smallest attainable min p.

        A study with N permuted statistics gives no p-value below 1 / (N + 1). All genes that reach
        this limit in their best study therefore tie.
        """
        combined, counted = super().count(results, null)
        floors = 1 / (np.array([pool.size for pool in null.pools]) + 1)
        beyond = (combined.selected & np.isclose(combined.statistic / floors[:, None], 1)).any(
            axis=0
        )
        chances = results.measured.sum(axis=0).max() * len(self.sides(results))
        return combined, Counted(counted.log_p, beyond, np.log(chances * floors.min()))


class MaximumP(_OrderedP):
    """The largest p-value, which is powerful when all studies show the change."""

    title = "Maximum p"
    label = "max p"
    citation = "Wilkinson (1951)"

    @classmethod
    def seems_to_need(cls, n_studies: int, options: Mapping[str, Any]) -> int:
        return n_studies

    def order(self, n_studies: IntArray) -> IntArray:
        return n_studies

    def statistic(self, scores: FloatArray) -> FloatArray:
        return np.fmax.reduce(scores, axis=0)


class RthOrderedP(_OrderedP):
    """The r-th smallest p-value, which is powerful when at least r studies show the change.

    Parameters
    ----------
    r
        By default a majority of the studies that measured the gene. If given, genes in fewer
        than `r` studies stay untested.
    """

    title = "r-th ordered p"
    citation = "Wilkinson (1951); Song & Tseng (2014)"

    def __init__(self, r: int | None = None) -> None:
        self.r = None if r is None else check_count_option("r", r)

    @classmethod
    def seems_to_need(cls, n_studies: int, options: Mapping[str, Any]) -> int:
        return int(cls(**options).order(np.array(n_studies)))

    def bind(self, results: StudyResults) -> None:
        if self.r is not None:
            require_studies(results, "r", self.r)

    def order(self, n_studies: IntArray) -> IntArray | int:
        return n_studies // 2 + 1 if self.r is None else self.r

    def statistic(self, scores: FloatArray) -> FloatArray:
        n_studies = (~np.isnan(scores)).sum(axis=0)
        place = np.broadcast_to(self.order(n_studies) - 1, n_studies.shape)
        return np.take_along_axis(np.sort(scores, axis=0), place[None], axis=0)[0]


def require_studies(results: StudyResults, option: str, least: int) -> None:
    """Check an option that needs `least` p-values per gene, and warn of genes that have fewer."""
    if least > len(results.names):
        raise InputError(
            "bad_method_option.above_n_studies",
            option=option,
            value=least,
            n_studies=len(results.names),
        )
    if n_short := (results.tested & (results.measured.sum(axis=0) < least)).sum():
        warn("too_few_studies_for_option", option=option, least=least, n_genes=int(n_short))


def log_binomial_tails(
    least: IntArray | FloatArray | int, n_trials: IntArray, log_chance: FloatArray | float
) -> FloatArray:
    """Return ln P(Binomial(n_trials, chance) >= least), or NaN for no trials. Arrays broadcast."""
    hits, trials, log_tails = (
        np.array(values, dtype=np.float64, order="C")
        for values in np.broadcast_arrays(least, n_trials, log_chance)
    )
    log_factorials = np.array([math.lgamma(n + 1) for n in range(int(trials.max(initial=0)) + 1)])
    _replace_by_tails(hits.ravel(), trials.ravel(), log_tails.reshape(-1), log_factorials)
    return log_tails


@kernel
def _replace_by_tails(
    least: FloatArray, n_trials: FloatArray, values: FloatArray, log_factorials: FloatArray
) -> None:
    for i in range(len(values)):
        log_hit = values[i]
        if not least[i] <= n_trials[i] or n_trials[i] == 0 or math.isnan(log_hit):
            values[i] = math.nan
        elif least[i] == 0 or log_hit >= 0:
            values[i] = 0.0
        else:
            r, n = int(least[i]), int(n_trials[i])
            log_miss = math.log(-math.expm1(log_hit))
            # Sum whichever binomial tail, X >= r or X < r, lies away from the mean, since its terms
            # decrease. If that is X < r, take the complement.
            if r > n * math.exp(log_hit):
                values[i] = _log_far_tail(r, n, log_hit, log_miss, log_factorials)
            else:
                other_side = _log_far_tail(n - r + 1, n, log_miss, log_hit, log_factorials)
                values[i] = math.log1p(-math.exp(other_side))


@kernel_part
def _log_far_tail(
    r: int, n: int, log_hit: float, log_miss: float, log_factorials: FloatArray
) -> float:
    odds = math.exp(log_hit - log_miss)
    relative_sum = 1.0
    for k in range(n, r, -1):
        relative_sum = 1.0 + relative_sum * (odds * (n - k + 1) / k)
    log_ways = log_factorials[n] - log_factorials[r] - log_factorials[n - r]
    return log_ways + r * log_hit + (n - r) * log_miss + math.log(relative_sum)


class VoteCount(PValueMethod):
    """The number of studies with p <= alpha, binomial when the gene changes in none of them.

    It has little power, because it has few possible values. Fisher's method orders tied genes.

    Parameters
    ----------
    alpha
        The level at which a study votes.
    """

    title = "Vote counting"
    citation = "adapted from Wilkinson (1951)"
    discrete = True

    def __init__(self, alpha: float = 0.05) -> None:
        if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
            raise InputError("bad_method_option.alpha", value=alpha)
        self.log_alpha: float = math.log(alpha)

    def select(self, log_p: FloatArray) -> BoolArray:
        # The tolerance counts a p-value equal to alpha as significant, however its log was rounded.
        return log_p <= self.log_alpha * (1 - 1e-12)

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        return np.where(np.isnan(log_p), np.nan, self.select(log_p))

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return log_binomial_tails(statistic, measured.sum(axis=0), self.log_alpha)

    def tiebreak(self, log_p: FloatArray, combined_log_p: FloatArray) -> FloatArray:
        return log_gamma_tails((~np.isnan(log_p)).sum(axis=0), -sum_over_studies(log_p))


class _OnRanks(PValueMethod):
    """A method that uses each gene's rank within a study, from 1 for the smallest p-value."""

    citation = "adapted from the R package MetaDE"
    assumes = "its null hypothesis is that a gene is no more changed than a study's other genes"
    ranks_genes = True
    takes_correlation = False


class SumOfRanks(_OnRanks):
    """The sum of a gene's ranks, which favours genes that are near the top in every study.

    Each study's ranks are rescaled to the range of the study with the most genes.
    """

    title = "Sum of ranks"
    larger_is_stronger = False

    def bind(self, results: StudyResults) -> None:
        self.n_genes = int(results.measured.sum(axis=1).max(initial=1))

    def statistic(self, scores: FloatArray) -> FloatArray:
        ranks, n_ranked = _ranks(scores)
        return sum_over_studies((ranks - 0.5) * (self.n_genes / np.maximum(n_ranked, 1)) + 0.5)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        log_p = np.array(statistic, order="C")
        _replace_by_log_cdf(log_p.reshape(-1), measured.sum(axis=0).ravel(), self.n_genes)
        return log_p


class ProductOfRanks(_OnRanks):
    """-sum(ln(rank / (G + 1))) for studies of G genes: Fisher's statistic on ranks.

    A poor rank in one study costs a gene less than it does in the sum of ranks.
    """

    title = "Product of ranks"

    def statistic(self, scores: FloatArray) -> FloatArray:
        ranks, n_ranked = _ranks(scores)
        return sum_over_studies(np.log((n_ranked + 1) / ranks))

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return log_gamma_tails(measured.sum(axis=0), statistic)


def _ranks(log_p: FloatArray) -> tuple[FloatArray, IntArray]:
    """Rank the genes on the last axis, and count them. Ties are averaged, and NaN stays NaN."""
    missing = np.isnan(log_p)
    # NumPy's fastest sort cannot handle NaN, so missing genes become 1, which is above any ln p.
    rows = np.fmin(log_p, 1.0).reshape(math.prod(log_p.shape[:-1]), log_p.shape[-1])
    ranks = centred_ranks(rows.T).T.reshape(log_p.shape) + (log_p.shape[-1] + 1) / 2
    return np.where(missing, np.nan, ranks), (~missing).sum(axis=-1, keepdims=True)


@kernel
def _replace_by_log_cdf(sums: FloatArray, n_studies: IntArray, n_genes: int) -> None:
    """Overwrite each rank sum s with ln F_k(s), the log chance of a sum of at most s.

    The k = `n_studies` ranks are independent and uniform on 1 to G = `n_genes`. Then F_k(s) = a
    F_{k-1}(s) + (1 - a) F_{k-1}(s - G), with a = (s - k + 1) / (k G). This follows from the
    inclusion-exclusion formula, but has no subtraction that could lose precision.
    """
    for i in range(len(sums)):
        if math.isnan(sums[i]):
            continue
        n, log_scale = n_studies[i], 0.0
        # `cdf[j]` is the chance that the ranks so far sum to at most sums[i] - j * n_genes.
        cdf = np.empty(n + 1)
        for j in range(n + 1):
            cdf[j] = sums[i] >= j * n_genes
        for k in range(1, n + 1):
            for j in range(n - k + 1):
                share = min(max((sums[i] - j * n_genes - k + 1) / (k * n_genes), 0.0), 1.0)
                cdf[j] = share * cdf[j] + (1 - share) * cdf[j + 1]
            if cdf[0] < 1e-200:
                for j in range(n - k + 1):
                    cdf[j] *= 1e200
                log_scale -= math.log(1e200)
        sums[i] = min(math.log(cdf[0]) + log_scale, 0.0)
