"""The adaptively weighted statistic, alone and together with Fisher's method."""

import numpy as np

from ..._threads import map_threads
from ..._types import BoolArray, FloatArray
from ...null.aw_exact import aw_null_logcdf
from ...null.aw_exhaustive import ExhaustiveSearch
from ...null.aw_statistic import best_subsets, blocks, smallest_tail
from ...null.permutation import Counted, PermutationNull
from ...numerics.tails import log_gamma_tails
from ..base import CombinedResult, StudyResults
from .base import PValueMethod, stronger_side, sum_over_studies


class AdaptivelyWeighted(PValueMethod):
    """V, the smallest p-value that Fisher's sum reaches on any subset of the studies.

    The null hypothesis is that the gene changes in no study. Studies in the best subset get weight
    1, and the others 0. A subset's p-value comes from the Gamma distribution, except under
    ``search="exhaustive"``, which counts it from that subset's permuted sums, as the paper does.
    """

    title = "the adaptively weighted statistic"
    label = "AW"
    citation = "Li & Tseng (2011), Annals of Applied Statistics 5:994"
    sentence = (
        "The studies were combined with {title} (Li & Tseng 2011), "
        "which gives each study a weight of 0 or 1 for each gene."
    )
    adaptive_weights = True
    larger_is_stronger = False
    n_threads = 1

    def bind(self, results: StudyResults) -> None:
        self.n_threads = results.n_threads

    def statistic(self, scores: FloatArray) -> FloatArray:
        return smallest_tail(scores)

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        return aw_null_logcdf(statistic, np.maximum(measured.sum(axis=0), 1))

    def shown(self, statistic: FloatArray) -> FloatArray:
        return np.exp(statistic)

    def observe(self, log_p: FloatArray, scores: FloatArray) -> tuple[FloatArray, BoolArray]:
        if log_p.ndim != 2 or not log_p.size:
            return best_subsets(log_p)
        parts = map_threads(
            lambda genes: best_subsets(log_p[:, genes]),
            blocks(log_p.shape[1], len(log_p)),
            self.n_threads,
        )
        log_v, selected = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return log_v, selected

    def count(self, results: StudyResults, null: PermutationNull) -> tuple[CombinedResult, Counted]:
        if results.search == "sorted":
            return super().count(results, null)
        search = ExhaustiveSearch(null, self.sides(results))
        sides = [
            CombinedResult(best.v, np.log(best.v), best.selected, tiebreak=best.log_tail)
            for best in search.best
        ]
        combined = sides[0] if len(sides) == 1 else stronger_side(*sides)
        return combined, search.log_pvalues(combined.statistic)


#: The harmonic mean H of Fisher's and AW's p-values is nearly a valid p-value itself. In null
#: simulations of 2 to 100 studies, P(H <= h) exceeds h by less than this factor.
_EXCESS = 1.05
#: Below this ln H, the corrected p-value 1 - (1 - H)^1.05 equals 1.05 H to machine precision.
_FAR_TAIL = -40.0


class FisherEnsemble(PValueMethod):
    """H, the harmonic mean of the p-values of Fisher's method and of the AW statistic.

    H is close to the smaller of the two. The studies' weights are those that AW chooses.
    """

    title = "the Fisher ensemble"
    citation = "adapted from Fang, Chang & Tseng (2024), Statistica Sinica"
    larger_is_stronger = False

    def statistic(self, scores: FloatArray) -> FloatArray:
        n_studies = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
        fisher = log_gamma_tails(n_studies, -sum_over_studies(scores))
        adaptive = aw_null_logcdf(smallest_tail(scores), n_studies)
        smaller, gap = np.minimum(fisher, adaptive), np.abs(fisher - adaptive)
        return smaller + np.log(2 / (1 + np.exp(-gap)))

    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        """Return ln of 1 - (1 - H)^1.05 for the harmonic mean H, or ln H for a single study."""
        power = np.where(measured.sum(axis=0) > 1, _EXCESS, 1.0)
        near = np.clip(statistic, _FAR_TAIL, 0.0)
        with np.errstate(divide="ignore"):
            log_p = np.log(-np.expm1(power * np.log1p(-np.exp(near))))
        return log_p + np.minimum(statistic - _FAR_TAIL, 0.0)

    def shown(self, statistic: FloatArray) -> FloatArray:
        return np.exp(statistic)

    def select(self, log_p: FloatArray) -> BoolArray:
        return best_subsets(log_p)[1]
