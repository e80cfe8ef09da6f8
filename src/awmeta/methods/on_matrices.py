"""Design checks and group summaries for the methods that work from expression values."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._types import Alternative, BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..messages import Argument, Message
from ..scoring import PAPERS_TEST
from ..studies.design import Design, DesignKind
from .base import Method, StudyResults

#: Values whose relative difference is below this differ only by rounding, and count as equal.
ROUNDING = 1e-10

#: Message codes that describe each design, for the error when a method does not support it.
_DESIGN_NAMES = {
    "classes": "design_not_for_method.classes",
    "trait": "design_not_for_method.trait",
    "survival": "design_not_for_method.survival",
}


class MatrixMethod(Method):
    """A method that computes its own summaries of the expression values, and ignores `test`."""

    designs: ClassVar[tuple[DesignKind, ...]] = ("two_groups",)
    uses_study_pvalues = False
    takes_covariates = False
    default_test: str | None = PAPERS_TEST

    def check_designs(self, results: StudyResults, way_out: Message | None = None) -> None:
        """Refuse result tables and unsupported designs. `way_out` replaces the advice to use AW."""
        require_matrices(self.name, results)
        for study in results.studies:
            if obstacle := self._obstacle(study.design):
                raise InputError(
                    "design_not_for_method.text",
                    method=self.name,
                    obstacle=obstacle,
                    study=study.name,
                    way_out=way_out or Message("design_not_for_method.use_aw"),
                )

    def _obstacle(self, design: Design) -> Message | Argument | None:
        """Name the part of a design that this method cannot use, if there is one."""
        if design.kind not in self.designs:
            return Message(_DESIGN_NAMES[design.kind])
        if design.pairs is not None:
            return Message("design_not_for_method.pairs")
        if design.is_adjusted:
            return design.adjusted_by
        return None

    def check_alternative(self, results: StudyResults, *allowed: Alternative) -> None:
        if results.alternative not in allowed:
            raise InputError(
                "alternative_not_for_method", method=self.name, alternative=results.alternative
            )


def require_matrices(method: str, results: StudyResults) -> None:
    if not results.studies:
        raise InputError("method_needs_expression_values", method=method)


def usable_entries(
    method: str, results: StudyResults, defined: BoolArray, reason: Message
) -> BoolArray:
    """Return a studies x genes mask of the measurements that a method can use.

    `defined` marks where the method's statistic can be computed. Tested genes for which it is
    undefined in some study are listed in a warning, with the `reason`.
    """
    wanted = results.measured & results.tested
    lost = (wanted & ~defined).any(axis=0)
    if lost.any():
        studies = np.array(results.names)[(wanted & ~defined).any(axis=1)]
        warn(
            "genes_unusable_by_method.text",
            method=method,
            n_genes=int(lost.sum()),
            studies=studies.tolist(),
            reason=reason,
            genes=results.genes[lost],
        )
    usable = wanted & defined
    return usable & results.are_enough(usable)


def toward(alternative: Alternative, signed: FloatArray) -> FloatArray:
    """Orient a signed statistic so that larger values are stronger evidence for `alternative`.

    "concordant" asks for the same direction in all studies. A pooled statistic has only one sign
    anyway, so "concordant" is treated as two-sided.
    """
    if alternative == "greater":
        return signed
    return -signed if alternative == "less" else np.abs(signed)


def in_name_order(results: StudyResults, chosen: BoolArray) -> IntArray:
    """Return the indices of the chosen genes sorted by name, so that input order has no effect."""
    places = np.flatnonzero(chosen)
    return places[np.argsort(results.genes.to_numpy(dtype=str)[places], kind="stable")]


@dataclass(frozen=True)
class Moments:
    """Summaries of each class of samples, as classes x labelings (permutations) x genes.

    If no value is missing, `counts` has a single column for all genes.
    """

    counts: FloatArray
    #: The class mean minus the gene's overall mean. NaN if the class has fewer than two values.
    means: FloatArray
    #: The sum of squares about the class mean.
    squares: FloatArray


def class_moments(values: FloatArray, classes: FloatArray, n_classes: int = 2) -> Moments:
    """Summarize samples x genes `values` by class, for each row of class numbers in `classes`."""
    missing = np.isnan(values)
    centred = np.where(missing, 0.0, values)
    centred -= centred.sum(axis=0) / np.maximum(len(values) - missing.sum(axis=0), 1)
    centred[missing] = 0.0
    members = (classes == np.arange(n_classes)[:, None, None]).astype(float)
    counts = members.sum(axis=2, keepdims=True)
    if missing.any():
        counts = counts - members @ missing.astype(float)
    counts = np.where(counts >= 2, counts, np.nan)
    sums = members @ centred
    means = sums / counts
    about_centre = members @ centred**2
    squares = about_centre - sums * means
    squares[squares <= ROUNDING * about_centre] = 0.0
    return Moments(counts, means, squares)
