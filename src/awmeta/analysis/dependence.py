"""Studies that are not independent: their correlation, and which methods can allow for it."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._types import FloatArray
from ..errors import InputError
from ..methods.base import Method, StudyResults
from ..null.correlated import (
    FEW_STUDIES,
    FEWEST_SHARED_GENES,
    central_correlation,
    central_correlations,
    folded_correlation,
    made_positive,
    without_biology,
)
from ..settings import Combining
from ..studies.subjects import most_correlation, share_subjects, subject_correlation

#: The rounding error allowed in a user's correlation matrix, as when checking that it is symmetric.
_TOLERANCE = 1e-6
#: Among many studies, a pair's correlation is estimated if a quick screen finds it to be this
#: large, and this many standard errors from 0.
_LEAST_SCREENED, _STANDARD_ERRORS = 0.05, 5.0


def known_correlation(results: StudyResults, settings: Combining) -> FloatArray | None:
    """Return the studies' correlation matrix, as implied by shared subjects or given by the user.

    Return None if there is neither, as with ``correlation="auto"``, which is estimated later.
    """
    studies = list(results.matrices.values())
    if all(study.design.subjects is None for study in studies) or not share_subjects(studies):
        return given_correlation(settings.correlation, results.names, results.given_order)
    if settings.correlation is not None:
        raise InputError("dependence_given_twice")
    correlation = np.eye(len(results.names))
    rows = [results.names.index(name) for name in results.matrices]
    correlation[np.ix_(rows, rows)] = subject_correlation(studies)
    return made_positive(correlation)


def check_methods(methods: Iterable[Method], settings: Combining, joint: bool = False) -> None:
    """Refuse any method that cannot allow for dependent studies.

    A method is accepted if it uses the studies' correlation matrix, or if it permutes labels and
    `joint` is true, meaning that a shared subject gets the same permuted label in all its studies.
    """
    for method in methods:
        if not (method.takes_correlation or (joint and method.permutes_labels)):
            if settings.correlation is None:
                raise InputError("method_needs_independence.subjects", method=method.name)
            raise InputError("method_needs_independence.correlation", method=method.name)


def named_correlation(given: Any, order: Sequence[str]) -> Any:
    """Label a correlation matrix with the studies' names, so that studies can be left out of it."""
    if given is None or isinstance(given, str):
        return given
    try:
        frame = pd.DataFrame(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("bad_correlation.not_numbers") from None
    numbered = [isinstance(axis, pd.RangeIndex) for axis in frame.axes]
    if frame.shape[0] != frame.shape[1] or (all(numbered) and len(frame) != len(order)):
        raise InputError("bad_correlation.shape", shape=frame.shape, studies=order)
    labels = list(order) if all(numbered) else frame.columns if numbered[0] else frame.index
    for axis in np.flatnonzero(numbered):
        frame = frame.set_axis(labels, axis=axis)
    return frame.rename(index=str, columns=str)


def given_correlation(given: Any, names: Sequence[str], order: Sequence[str]) -> FloatArray | None:
    """Check the user's correlation matrix, and return its rows and columns for `names`."""
    frame = named_correlation(given, order)
    if not isinstance(frame, pd.DataFrame):
        return None
    for axis in frame.axes:
        if not axis.is_unique or not set(names) <= set(axis):
            raise InputError("bad_correlation.names", named=axis, studies=order)
    matrix = frame.loc[list(names), list(names)].to_numpy()
    with np.errstate(invalid="ignore"):
        wrong = ~(np.abs(matrix - matrix.T) <= _TOLERANCE) | (np.abs(matrix) > 1 + _TOLERANCE)
    wrong |= np.diag(np.abs(np.diag(matrix) - 1) > _TOLERANCE)
    if wrong.any():
        k, m = np.argwhere(wrong)[0]
        raise InputError(
            "bad_correlation.value", value=matrix[k, m], study=names[k], other_study=names[m]
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if np.linalg.eigvalsh(matrix)[0] < -_TOLERANCE:
        raise InputError("bad_correlation.impossible")
    return matrix


def as_recorded(results: StudyResults) -> Mapping[str, Mapping[str, float]] | None:
    """Return the studies' correlation matrix as ``{study: {study: r}}``, for a result to store."""
    if results.correlation is None:
        return None
    order = list(results.given_order)
    frame = pd.DataFrame(results.correlation, results.names, results.names)
    return frame.loc[order, order].to_dict()


def _pairs_to_estimate(absolute: FloatArray, signed: FloatArray) -> Iterable[Sequence[int]]:
    """Return all pairs of a few studies. Of many, return those that clearly correlate.

    Estimating all pairs of many studies would take long, and their chance errors would add up.
    """
    if len(absolute) <= FEW_STUDIES:
        return combinations(range(len(absolute)), 2)
    has_signs = np.isfinite(signed).any(axis=1)
    r, n_genes = central_correlations(signed)
    if not has_signs.all():
        have_signs = np.outer(has_signs, has_signs)
        r, n_genes = np.where(have_signs, (r, n_genes), central_correlations(absolute))
    is_clear = (np.abs(r) > _LEAST_SCREENED) & (np.abs(r) * np.sqrt(n_genes) > _STANDARD_ERRORS)
    return np.argwhere(np.triu(is_clear & (n_genes >= FEWEST_SHARED_GENES), 1)).tolist()


def estimated_correlation(results: StudyResults) -> FloatArray:
    """Estimate the studies' correlation from z-scores near 0, which are mostly unchanged genes.

    Where both studies' samples are at hand, it cannot exceed what the look-alike ones would give.
    """
    absolute = -special.ndtri_exp(results.log_p("two-sided") - np.log(2))
    signed = absolute * (np.nan if results.signs is None else results.signs)
    correlation = np.eye(len(absolute))
    by_row = [*map(results.matrices.get, results.names)]
    for k, m in _pairs_to_estimate(absolute, signed):
        matrices = by_row[k], by_row[m]
        most = most_correlation(matrices[0], matrices[1]) if matrices[0] and matrices[1] else 1.0
        if not most:
            continue
        both, with_signs = (np.isfinite(z[k] + z[m]) for z in (absolute, signed))
        if with_signs.sum() >= FEWEST_SHARED_GENES:
            pair = signed[[k, m]][:, with_signs]
            r = central_correlation(*pair)
        elif both.sum() >= FEWEST_SHARED_GENES:
            pair = absolute[[k, m]][:, both]
            r = folded_correlation(*pair)
        elif both.any():
            raise InputError(
                "too_few_shared_genes",
                study=results.names[k],
                other_study=results.names[m],
                n_genes=both.sum(),
                least=FEWEST_SHARED_GENES,
            )
        else:
            continue
        correlation[k, m] = correlation[m, k] = np.clip(without_biology(r, *pair), -most, most)
    return made_positive(correlation)
