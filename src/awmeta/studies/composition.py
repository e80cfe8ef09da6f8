"""Turn each sample's numbers of cells by type into values that can be tested like genes.

Proportions sum to 1, so one type's rise makes all the others fall. Each type is therefore compared
with a reference of the other types, from which those that seem to change are left out. This assumes
that most types do not change.
"""

import numpy as np

from .._types import BoolArray, FloatArray
from .counts import depth_bias, take_log_cpm
from .design import Design

#: A type leaves the reference if its effect lies this many standard errors from the others'.
_CHANGED = 2.0
#: The key of a study's ``uns`` that lists the types which all studies together show to change.
CHANGED_TYPES = "awmeta_changed_types"


def log_ratios(counts: FloatArray, design: Design, is_changed: BoolArray) -> FloatArray:
    """Return samples x types: log2 of a type's cells over the weighted mean of its reference.

    The types that are known to be changed stay out of it, unless they are half of the study's.
    """
    logs, totals = counts.copy(), np.nansum(counts, axis=1)
    take_log_cpm(logs, totals)
    logs -= depth_bias(logs, totals)
    logs = np.where(np.isnan(logs), np.nanmean(logs, axis=0), logs)
    basis = design.basis
    residuals = basis.residuals(
        logs - np.median(logs - logs.mean(axis=0), axis=1)[:, None], basis.columns
    )
    # Shrinking the variances towards their median keeps one quiet type from being the whole
    # reference.
    variances = (residuals**2).mean(axis=0)
    weights = 1 / (variances + np.median(variances) + 1e-12)

    in_reference = ~is_changed | (2 * is_changed.sum() >= len(is_changed))
    while True:
        ratios = _against(logs, weights, in_reference)
        if 2 * (in_reference.sum() - 1) <= len(in_reference) or basis.df < 1:
            return np.where(np.isnan(counts), np.nan, ratios)
        squares = (basis.residuals(ratios, basis.columns) ** 2).sum(axis=0) / basis.df
        f = ((basis.contrasts.T @ ratios) ** 2).sum(axis=0) / (squares + 1e-12) * in_reference
        if f.max() <= _CHANGED**2 * basis.n_tested:
            return np.where(np.isnan(counts), np.nan, ratios)
        in_reference[f.argmax()] = False


def _against(logs: FloatArray, weights: FloatArray, in_reference: BoolArray) -> FloatArray:
    others = (1 - np.eye(len(weights))) * (weights * in_reference)[:, None]
    return logs - logs @ (others / np.maximum(others.sum(axis=0), 1e-300))
