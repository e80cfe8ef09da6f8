"""The user's own test: a function of the two groups' values, in the manner of `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray, Side
from ..errors import InputError, warn
from ..numerics.tails import all_sides
from ..studies.design import matched_samples
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import GroupSizeRule
from .linear_model import LinearModel

TestFunction = Callable[[FloatArray, FloatArray], Any]

_LARGEST = 1e30  # Stands for an infinite statistic, which no histogram could hold.
_CONTRACT = (
    "It is called as f(group, reference) with two samples x genes arrays, and must return one "
    "statistic per gene (reduce over axis 0), or the pair (statistics, two-sided p-values)."
)


class UserTest(Scorer):
    title = "user-defined"
    citation = assumes = ""
    phrase = "our own statistic"
    takes_pairs = True

    def __init__(self, study: Study, function: TestFunction) -> None:
        super().__init__(study)
        self.function = function
        self.blocks = study.design.blocks
        self.samples = self.blocks.members
        if study.design.pairs is not None:
            matched = matched_samples(study.design)
            if matched is None:
                raise self.refusal("pair_by=", "needs one sample of each group in every pair")
            self.samples = np.column_stack(matched).ravel()
        self.rule = GroupSizeRule(study.design, study.values)

        self.statistic, self.pvalue = self._call(*self._split(self.study.true_labeling[0]))
        self.has_closed_form = self.pvalue is not None
        mirrored, mirrored_pvalue = self._call(*reversed(self._split(self.study.true_labeling[0])))
        self.directional = self._has_direction(mirrored)
        if self.has_closed_form and np.mean(np.abs(self.pvalue - mirrored_pvalue) > 0.3) > 0.25:
            raise self._fault(
                "gives p-values that change when the groups are swapped. Return two-sided ones, "
                "and choose the side with alternative=."
            )
        self.typical_size = self._null_size()

    def _split(self, labeling: IntArray) -> tuple[FloatArray, FloatArray]:
        """Copies of the group's and the reference's values, row by row the same pair."""
        in_group = self.study.design.response[labeling[self.samples]] == 1
        return self.study.values[self.samples[in_group]], self.study.values[self.samples[~in_group]]

    def _call(self, group: FloatArray, reference: FloatArray) -> tuple[FloatArray, Any]:
        try:
            output = self.function(group, reference)
        except (TypeError, ValueError, IndexError) as error:
            raise self._fault(f"raised {error!r}. {_CONTRACT}") from error
        pvalue = None
        if hasattr(output, "statistic"):
            output, pvalue = output.statistic, getattr(output, "pvalue", None)
        elif isinstance(output, tuple) and len(output) == 2:
            output, pvalue = output
        statistic = np.clip(self._per_gene(output), -_LARGEST, _LARGEST)
        if pvalue is not None:
            pvalue = self._per_gene(pvalue)
            if np.any((pvalue < 0) | (pvalue > 1 + 1e-9)):
                raise self._fault(f"returned p-values outside 0 to 1. {_CONTRACT}")
        return statistic, pvalue

    def _per_gene(self, output: Any) -> FloatArray:
        n_genes = self.study.values.shape[1]
        try:
            values: FloatArray = np.ma.filled(np.ma.asarray(output, dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise self._fault(f"returned something other than numbers. {_CONTRACT}") from error
        if values.shape != (n_genes,):
            raise self._fault(f"returned shape {values.shape} for {n_genes:,} genes. {_CONTRACT}")
        return values

    def _fault(self, what: str) -> InputError:
        return InputError(f"Study {self.study.name!r}: the function given as test= {what}")

    def _has_direction(self, mirrored: FloatArray) -> bool:
        """Swapping the groups must turn the sign, or leave a statistic without one as it is."""
        known = np.isfinite(self.statistic + mirrored)
        if not known.any():
            raise self._fault("returned NaN for every gene. Missing values reach it as NaN.")
        given, mirrored = self.statistic[known], mirrored[known]
        noise = 1e-9 * np.median(np.abs(given)) + 1e-12
        if given.min() >= -noise and np.allclose(given, mirrored, rtol=1e-6, atol=noise):
            return False
        if np.mean((given * mirrored > 0) & (np.abs(given) > noise)) < 0.5:
            return True
        raise self._fault(
            "gives a statistic that keeps its sign when the groups are swapped, as a ratio or "
            "Mann and Whitney's U does. Centre it, so that 0 means no difference."
        )

    def _null_size(self) -> float:
        rng, labeling = np.random.default_rng(0), self.study.true_labeling[0]
        for block in self.blocks.split():
            labeling[block] = rng.permutation(block)
        sizes = np.abs(self.score(labeling[np.newaxis]))
        sizes = sizes[(sizes > 0) & (sizes < _LARGEST)]
        return float(np.quantile(sizes, 0.68)) if sizes.size else 1.0  # A normal's deviation.

    def _finish(self, statistics: FloatArray, labelings: IntArray) -> FloatArray:
        self.rule.apply(labelings, statistics)
        return statistics if self.directional else np.maximum(statistics, 0.0)

    def score(self, labelings: IntArray) -> FloatArray:
        rows = [self._call(*self._split(labeling))[0] for labeling in labelings]
        return self._finish(np.array(rows), labelings)

    def observe(self) -> StudyResult:
        statistic = self._finish(np.array([self.statistic]), self.study.true_labeling)[0]
        fit = LinearModel(self.study).fit(self.study.true_labeling).first()
        log_p = None if self.pvalue is None else self._log_p(statistic, self.pvalue)
        undefined = np.isnan(statistic if log_p is None else log_p["two-sided"])
        if lost := np.count_nonzero(undefined & np.isfinite(fit.effect)):
            warn(
                f"Study {self.study.name!r}: the function given as test= returned NaN for "
                f"{lost:,} genes, which count as unmeasured. Missing values reach it as NaN."
            )
        if not self.directional:
            return self.result(statistic, log_p=log_p)
        effect, variance = np.where(np.isnan(statistic), np.nan, [fit.effect, fit.variance])
        return self.result(statistic, effect, np.sqrt(variance), log_p)

    def _log_p(self, statistic: FloatArray, pvalue: FloatArray) -> dict[Side, FloatArray]:
        log_p = np.log(np.clip(pvalue, np.finfo(float).smallest_subnormal, 1.0))
        log_p[np.isnan(statistic)] = np.nan
        return all_sides(statistic, log_p - np.log(2)) if self.directional else {"two-sided": log_p}
