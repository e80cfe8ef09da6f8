"""The base classes of the methods that combine p-values.

They handle one- and two-sided tests, genes that some studies lack, and both the closed-form and the
permutation null.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._types import Alternative, BoolArray, FloatArray, IntArray, Side
from ...errors import InputError, warn
from ...null.correlated import correlated_log_p
from ...null.permutation import Block, Counted, PermutationNull
from ...null.pool import LookupTable
from ..base import CombinedResult, Method, StudyResults


class PValueMethod(Method):
    """A method that combines each gene's p-values, and has a formula for the combined p-value.

    Arrays have studies on the first axis and genes on the last. Under a permutation null, the
    permutations are an axis between them. NaN marks a study that did not measure the gene.

    Unless a method says otherwise, its null hypothesis is that the gene changes in no study.
    """

    takes_correlation = True
    #: Whether large values of the statistic are significant. True for Fisher's, but not for min p.
    larger_is_stronger: ClassVar[bool] = True
    #: Whether the statistic has only a few possible values.
    discrete: ClassVar[bool] = False
    #: Whether the score of 1 - p is minus the score of p, as for Stouffer's z.
    symmetric: ClassVar[bool] = False

    def bind(self, results: StudyResults) -> None:
        """Validate the method's options for these studies, and set defaults such as weights."""

    def sides(self, results: StudyResults) -> tuple[Side, ...]:
        """Return the tails to test. If there are two, each gene keeps its more significant one."""
        return sides_of(results.alternative)

    def transform(self, log_p: FloatArray, study: int) -> FloatArray:
        """Turn each of one study's ln p into the score to combine, such as Stouffer's z.

        It may be slow: permuted statistics are binned, and only one p-value per bin is transformed.
        """
        return log_p

    def statistic(self, scores: FloatArray) -> FloatArray:
        """Combine the scores over studies, in a form that cannot underflow; NaN if undefined."""
        return sum_over_studies(scores)

    @abstractmethod
    def log_pvalue(self, statistic: FloatArray, measured: BoolArray) -> FloatArray:
        """Return the closed-form ln p of each statistic, given which studies measured its gene."""

    def shown(self, statistic: FloatArray) -> FloatArray:
        """Return the statistic as the result table shows it: min p, say, rather than its log."""
        return statistic

    def select(self, log_p: FloatArray) -> BoolArray:
        """Return a mask of the studies that contribute to each gene's statistic."""
        return ~np.isnan(log_p)

    def observe(self, log_p: FloatArray, scores: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Call `statistic` and `select`. Override this if one computation gives both results."""
        return self.statistic(scores), self.select(log_p)

    def tiebreak(self, log_p: FloatArray, combined_log_p: FloatArray) -> FloatArray:
        """Return values that order genes with equal p-values, smallest first."""
        return combined_log_p

    def combine(self, results: StudyResults) -> CombinedResult:
        self.bind(results)
        sides = self.sides(results)
        if results.null is None:
            combined = self._closed_form(results.log_p, sides)
            log_p = _for_sides(combined, sides)
            if results.correlation is not None:
                log_p = correlated_log_p(
                    np.where(results.tested, log_p, np.nan),
                    results.measured,
                    results.correlation,
                    lambda drawn: _for_sides(self._closed_form(drawn, sides), sides),
                )
            return replace(combined, statistic=self.shown(combined.statistic), log_p=log_p)
        combined, counted = self.count(results, results.null)
        extended = self._closed_form(results.null.extended_log_p, sides)
        combined = combined.permuted(counted, _for_sides(extended, sides))
        # A gene that beats every permutation may have the smallest attainable p-value in several
        # studies. Those ties hide which studies and which direction are strongest, so select the
        # studies and the direction from per-study p-values extrapolated below that minimum.
        at_floor = combined.at_floor
        assert at_floor is not None
        undecided = combined.undecided
        if undecided is not None and extended.undecided is not None:
            undecided = np.where(at_floor, extended.undecided, undecided)
        selected = np.where(at_floor, extended.selected, combined.selected)
        return replace(combined, selected=selected, undecided=undecided, tiebreak=extended.tiebreak)

    def count(self, results: StudyResults, null: PermutationNull) -> tuple[CombinedResult, Counted]:
        """Combine each gene's p-values, and count the permuted statistics at least as extreme."""
        sides = self.sides(results)
        combined = self._closed_form(results.log_p, sides)
        assert combined.log_p is not None
        tables = [null.score_tables(side, self.transform) for side in sides]
        strength = _Strength(self, tables, by_closed_form=not null.complete)
        observed = -combined.log_p if strength.by_closed_form else strength.of(combined.statistic)
        counted = null.pooled_log_p(strength, observed, results.tested)
        if self.discrete and strength.by_closed_form:
            # Genes in different numbers of studies share one permutation null, but a gene in 2
            # studies can never be as extreme as 5 votes of 5. Such genes make the permutation
            # p-values of the others too small, so the closed-form p-value is a lower limit.
            counted = counted._replace(log_p=np.maximum(counted.log_p, _for_sides(combined, sides)))
        return replace(combined, statistic=self.shown(combined.statistic)), counted

    def _closed_form(
        self, log_p: Callable[[Side], FloatArray], sides: Sequence[Side]
    ) -> CombinedResult:
        by_side = [self._one_side(log_p, side) for side in sides]
        return by_side[0] if len(sides) == 1 else stronger_side(*by_side)

    def _one_side(self, log_p_of: Callable[[Side], FloatArray], side: Side) -> CombinedResult:
        log_p = log_p_of(side)
        scores = self._scores(log_p)
        if self.symmetric and side != "two-sided" and (rounded_to_one := log_p > -1e-300).any():
            other_side = log_p_of("less" if side == "greater" else "greater")
            scores = np.where(rounded_to_one, np.fmin(scores, -self._scores(other_side)), scores)
        statistic, selected = self.observe(log_p, scores)
        combined_log_p = self.log_pvalue(statistic, ~np.isnan(log_p))
        tiebreak = self.tiebreak(log_p, combined_log_p)
        return CombinedResult(statistic, combined_log_p, selected, tiebreak=tiebreak)

    def _scores(self, log_p: FloatArray) -> FloatArray:
        return np.array([self.transform(row, study) for study, row in enumerate(log_p)])


def sides_of(alternative: Alternative) -> tuple[Side, ...]:
    return ("greater", "less") if alternative == "concordant" else (alternative,)


def _for_sides(combined: CombinedResult, sides: Sequence[Side]) -> FloatArray:
    """Return ln p, with p doubled (Bonferroni) if both up and down were tested.

    The doubled p-value is exact unless a gene can be that extreme in both directions at once.
    """
    assert combined.log_p is not None
    return np.minimum(combined.log_p + np.log(len(sides)), 0.0)


def sum_over_studies(scores: FloatArray) -> FloatArray:
    """Sum the scores over the studies, ignoring NaN. The sum is NaN if all are missing."""
    missing = np.isnan(scores)
    if not missing.any():
        return scores.sum(axis=0)
    return np.where(missing.all(axis=0), np.nan, np.where(missing, 0.0, scores).sum(axis=0))


def study_ranks(log_p: FloatArray) -> IntArray:
    """Rank each gene's studies from 1 for the smallest p. Ties keep their order; NaN is last."""
    return log_p.argsort(axis=0, kind="stable").argsort(axis=0) + 1


def stronger_side(up: CombinedResult, down: CombinedResult) -> CombinedResult:
    """Keep each gene's `up` or `down` result: that with the smaller `log_p`, then `tiebreak`.

    If both tie, the gene is marked `undecided`. It then takes the direction of the first study that
    is selected in only one of the two results.
    """
    assert up.log_p is not None and down.log_p is not None
    assert up.tiebreak is not None and down.tiebreak is not None
    same_p = np.isclose(up.log_p, down.log_p, rtol=1e-12, atol=0)
    tied = same_p & np.isclose(up.tiebreak, down.tiebreak, rtol=1e-12, atol=0)
    take_up = np.where(same_p, up.tiebreak < down.tiebreak, up.log_p < down.log_p)
    first_difference = (up.selected != down.selected).argmax(axis=0)
    take_up = np.where(tied, up.selected[first_difference, np.arange(len(tied))], take_up)
    return CombinedResult(
        statistic=np.where(take_up, up.statistic, down.statistic),
        log_p=np.where(take_up, up.log_p, down.log_p),
        selected=np.where(take_up, up.selected, down.selected),
        tiebreak=np.where(take_up, up.tiebreak, down.tiebreak),
        undecided=tied,
    )


@dataclass(frozen=True)
class _Strength:
    """Computes a method's statistic under permutations, oriented so that larger is stronger."""

    method: PValueMethod
    #: `tables[tail][study]` maps a permuted test statistic, by its histogram bin, to the score that
    #: the method combines, such as -ln p for Fisher's.
    tables: list[list[LookupTable]]
    #: Whether to use -ln of the closed-form p-value in place of the statistic. That is needed to
    #: compare genes that are measured in different numbers of studies.
    by_closed_form: bool

    def of(self, statistic: FloatArray) -> FloatArray:
        return statistic if self.method.larger_is_stronger else -statistic

    def __call__(self, block: Block) -> FloatArray:
        strengths = []
        for tables in self.tables:
            scores = block.look_up(tables)
            statistic = self.method.statistic(scores)
            if self.by_closed_form:
                strengths.append(-self.method.log_pvalue(statistic, ~np.isnan(scores)))
            else:
                strengths.append(self.of(statistic))
        return strengths[0] if len(strengths) == 1 else np.fmax(*strengths)


class StudyWeighted(PValueMethod):
    """A method that gives each study one fixed weight for all genes."""

    #: The name of the method option that sets the weights. `given` is the user's value for it.
    option: ClassVar[str] = "weights"
    given: Any
    weights: FloatArray

    @abstractmethod
    def default_weights(self, results: StudyResults) -> FloatArray: ...

    def bind(self, results: StudyResults) -> None:
        if self.given is None:
            self.weights = self.default_weights(results)
            return
        self.weights = results.per_study(self.option, self.given)
        if (wrong := ~(np.isfinite(self.weights) & (self.weights > 0))).any():
            raise InputError(
                "bad_method_option.weights",
                option=self.option,
                studies=np.array(results.names)[wrong].tolist(),
            )

    def combine(self, results: StudyResults) -> CombinedResult:
        combined = super().combine(results)
        used = dict(zip(results.names, self.weights.tolist(), strict=True))
        return replace(combined, details={self.option: {k: used[k] for k in results.given_order}})

    def sizes(self, results: StudyResults, otherwise: float) -> FloatArray:
        """Return the sample sizes. If they are unknown, warn and give each study `otherwise`."""
        if results.sizes is not None:
            return np.asarray(results.sizes, dtype=np.float64)
        warn("no_sizes_for_weights", title=self.title, option=self.option)
        return np.full(len(results.names), otherwise)
