"""What the methods that work from expression values share: checks and group moments."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._types import Alternative, BoolArray, FloatArray, IntArray
from .._wording import listing
from ..errors import InputError, warn
from ..studies.design import Design, DesignKind
from .base import Method, StudyResults

#: Values this close, relative to their size, are equal on paper.
ROUNDING = 1e-10

_KIND_NAMES = {
    "classes": "several classes (test='f')",
    "trait": "a continuous trait",
    "survival": "survival times",
}


class MatrixMethod(Method):
    """A method that computes its own summaries from the values, whatever `test` is."""

    designs: ClassVar[tuple[DesignKind, ...]] = ("two_groups",)
    uses_study_pvalues = False

    def check_designs(self, results: StudyResults, way_out: str = "Use method='aw'") -> None:
        require_matrices(self.name, results)
        for study in results.studies:
            if obstacle := self._obstacle(study.design):
                raise InputError(
                    f"method={self.name!r} compares independent groups of samples and cannot use "
                    f"{obstacle} in study {study.name!r}. {way_out} for this design."
                )

    def _obstacle(self, design: Design) -> str | None:
        if design.kind not in self.designs:
            return _KIND_NAMES[design.kind]
        if design.pairs is not None:
            return "the pairs of pair_by="
        if design.covariates is not None and design.covariates.size:
            return f"{design.adjusted_by.name}="
        return None

    def check_alternative(self, results: StudyResults, *allowed: Alternative) -> None:
        if results.alternative not in allowed:
            raise InputError(
                f"method={self.name!r} cannot test alternative={results.alternative!r}. "
                "Leave alternative= out, and read the column 'direction'."
            )


def require_matrices(method: str, results: StudyResults) -> None:
    if not results.studies:
        raise InputError(
            f"method={method!r} needs the expression values of each study, not only their "
            "results. Give them to aw_meta, or use a method on p-values such as method='aw'."
        )


def usable_entries(method: str, results: StudyResults, defined: BoolArray, cause: str) -> BoolArray:
    """The measured entries of tested genes that a method can use, with a warning for the rest."""
    wanted = results.measured & results.tested
    lost = (wanted & ~defined).any(axis=0)
    if lost.any():
        studies = np.array(results.names)[(wanted & ~defined).any(axis=1)]
        warn(
            f"method={method!r} left {lost.sum():,} gene(s) out of one or more of the studies "
            f"{listing(studies)} because {cause}: {listing(results.genes[lost], 5)}. "
            "Those that remain in fewer than min_studies= studies are untested."
        )
    usable = wanted & defined
    return usable & (usable.sum(axis=0) >= results.min_studies)


def toward(alternative: Alternative, signed: FloatArray) -> FloatArray:
    """Turn a signed statistic so that larger is stronger.

    One pooled statistic has one direction, so for it "concordant" is the two-sided test.
    """
    if alternative == "greater":
        return signed
    return -signed if alternative == "less" else np.abs(signed)


def in_name_order(results: StudyResults, chosen: BoolArray) -> IntArray:
    """The places of the chosen genes, in an order that does not depend on the caller's."""
    places = np.flatnonzero(chosen)
    return places[np.argsort(results.genes.to_numpy(dtype=str)[places], kind="stable")]


@dataclass(frozen=True)
class Moments:
    """Classes x labelings x genes. Where no value is missing, `counts` has one column."""

    counts: FloatArray
    #: Measured from the gene's mean over all samples; NaN for a class of under two values.
    means: FloatArray
    #: The sum of squares about the class mean.
    squares: FloatArray


def class_moments(values: FloatArray, classes: FloatArray, n_classes: int = 2) -> Moments:
    """Summarize samples x genes `values` under each row of labelings x samples `classes`."""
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


def slices(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
