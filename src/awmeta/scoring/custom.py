"""A test that the user supplies as a function of the two groups' values, as in `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray, Side
from ..errors import InputError, warn
from ..messages import Argument, Message
from ..numerics.tails import all_sides
from ..studies.design import matched_samples
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import GroupSizeRule
from .linear_model import LinearModel

TestFunction = Callable[[FloatArray, FloatArray], Any]

#: Replaces an infinite statistic, which the histogram of permuted statistics could not hold.
_LARGEST = 1e30
#: P-values are taken to be one-sided if swapping the groups changes more than `_ONE_SIDED_SHARE`
#: of them by more than `_ONE_SIDED_CHANGE`.
_ONE_SIDED_SHARE, _ONE_SIDED_CHANGE = 0.25, 0.3
#: The share of normal values that lie within one standard deviation of their mean.
_WITHIN_ONE_SD = 0.68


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
                raise self.refusal(Argument("pair_by"), Message("design_not_for_test.unmatched"))
            self.samples = np.column_stack(matched).ravel()
        self.rule = GroupSizeRule(study.design, study.values)

        self.statistic, self.pvalue = self._call(*self._split(self.study.true_labeling[0]))
        self.has_closed_form = self.pvalue is not None
        mirrored, mirrored_pvalue = self._call(*reversed(self._split(self.study.true_labeling[0])))
        self.directional = self._has_direction(mirrored)
        if self.has_closed_form:
            changed = np.abs(self.pvalue - mirrored_pvalue) > _ONE_SIDED_CHANGE
            if changed.mean() > _ONE_SIDED_SHARE:
                raise InputError("bad_test_function.one_sided", study=study.name)
        self.typical_size = self._null_size()

    def _split(self, labeling: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return copies of the two groups' values. In a paired study, each has pair i in row i."""
        in_group = self.study.design.response[labeling[self.samples]] == 1
        return self.study.values[self.samples[in_group]], self.study.values[self.samples[~in_group]]

    def _call(self, group: FloatArray, reference: FloatArray) -> tuple[FloatArray, Any]:
        """Call the user's function, and return its checked statistics and p-values (or None)."""
        try:
            output = self.function(group, reference)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                "bad_test_function.raised", study=self.study.name, error=repr(error)
            ) from error
        pvalue = None
        if hasattr(output, "statistic"):
            output, pvalue = output.statistic, getattr(output, "pvalue", None)
        elif isinstance(output, tuple) and len(output) == 2:
            output, pvalue = output
        statistic = np.clip(self._per_gene(output), -_LARGEST, _LARGEST)
        if pvalue is not None:
            pvalue = self._per_gene(pvalue)
            if np.any((pvalue < 0) | (pvalue > 1 + 1e-9)):
                raise InputError("bad_test_function.pvalue_range", study=self.study.name)
        return statistic, pvalue

    def _per_gene(self, output: Any) -> FloatArray:
        n_genes = self.study.values.shape[1]
        try:
            values: FloatArray = np.ma.filled(np.ma.asarray(output, dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError("bad_test_function.not_numbers", study=self.study.name) from error
        if values.shape != (n_genes,):
            raise InputError(
                "bad_test_function.shape",
                study=self.study.name,
                shape=values.shape,
                n_genes=n_genes,
            )
        return values

    def _has_direction(self, mirrored: FloatArray) -> bool:
        """Return whether the statistic is signed. `mirrored` is its value with the groups swapped.

        Swapping must either flip the sign, or leave a non-negative statistic unchanged.
        """
        known = np.isfinite(self.statistic + mirrored)
        if not known.any():
            raise InputError("bad_test_function.all_missing", study=self.study.name)
        given, mirrored = self.statistic[known], mirrored[known]
        noise = 1e-9 * np.median(np.abs(given)) + 1e-12
        if given.min() >= -noise and np.allclose(given, mirrored, rtol=1e-6, atol=noise):
            return False
        if np.mean((given * mirrored > 0) & (np.abs(given) > noise)) < 0.5:
            return True
        raise InputError("bad_test_function.not_centred", study=self.study.name)

    def _null_size(self) -> float:
        """Estimate the statistic's null standard deviation robustly, from one permutation."""
        rng, labeling = np.random.default_rng(0), self.study.true_labeling[0]
        for block in self.blocks.split():
            labeling[block] = rng.permutation(block)
        sizes = np.abs(self.score(labeling[np.newaxis]))
        sizes = sizes[(sizes > 0) & (sizes < _LARGEST)]
        return float(np.quantile(sizes, _WITHIN_ONE_SD)) if sizes.size else 1.0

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
        if n_lost := np.count_nonzero(undefined & np.isfinite(fit.effect)):
            warn("test_function_skipped_genes", study=self.study.name, n_genes=int(n_lost))
        if not self.directional:
            return self.result(statistic, log_p=log_p)
        effect, variance = np.where(np.isnan(statistic), np.nan, [fit.effect, fit.variance])
        return self.result(statistic, effect, np.sqrt(variance), log_p)

    def _log_p(self, statistic: FloatArray, pvalue: FloatArray) -> dict[Side, FloatArray]:
        log_p = np.log(np.clip(pvalue, np.finfo(float).smallest_subnormal, 1.0))
        log_p[np.isnan(statistic)] = np.nan
        return all_sides(statistic, log_p - np.log(2)) if self.directional else {"two-sided": log_p}
