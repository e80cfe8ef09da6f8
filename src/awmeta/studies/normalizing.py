"""Bring the samples of a study to one overall level, where they differ in depth or brightness."""

import numpy as np

from .._types import FloatArray
from .design import Design

#: The number of steps that find the commonest effect among the genes.
_ROUNDS = 20
#: Above this log2 value, the 1 that is added to unlogged values hardly matters.
_BRIGHT = 4.0


def normalize_samples(values: FloatArray, design: Design, scale: str) -> FloatArray:
    """Return samples x genes log2 `values` without each sample's overall offset."""
    if scale != "linear":
        return values - _offsets(values, design)
    # Unlogged values had 1 added before the logarithm. That hides a difference in depth from the
    # low values, so the offsets come from the other genes, and apply before the 1.
    means = np.nanmean(values, axis=0)
    offsets = _offsets(values[:, means >= min(np.median(means), _BRIGHT)], design)
    return np.log2((np.exp2(values) - 1) * np.exp2(-offsets) + 1)


def _offsets(values: FloatArray, design: Design) -> FloatArray:
    """Return a column with each sample's offset, in log2, from the study's average sample.

    This is the median log ratio of Anders & Huber (2010). If many genes truly rise and few fall,
    the median takes part of the rise for an offset, so that unchanged genes seem to fall. The
    offsets are therefore corrected to make the commonest effect zero.
    """
    ratios = values - np.nanmean(values, axis=0)
    offsets = np.nanmedian(ratios, axis=1, keepdims=True)
    basis, ratios = design.basis, np.nan_to_num(ratios - offsets)
    variances = np.square(basis.residuals(ratios, basis.columns)).sum(axis=0) / max(basis.df, 1)
    variances += np.median(variances) / 2 + 1e-12
    effects, commonest = basis.contrasts.T @ ratios, np.zeros((basis.n_tested, 1))
    for _ in range(_ROUNDS):
        weights = np.exp(-np.square(effects - commonest) / (2 * variances)) / variances + 1e-300
        commonest = np.average(effects, axis=1, weights=weights, keepdims=True)
    offsets += basis.contrasts @ commonest
    return offsets - offsets.mean()
