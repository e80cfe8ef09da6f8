"""Precision weights for log-CPM, from the trend of variance with count (Law et al. 2014)."""

import numpy as np

from .._types import FloatArray, IntArray
from ..studies.study import Study
from .fit import Fit
from .linear import LinearModel, has_thin_group
from .lowess import Lowess
from .weighted import WeightedGenes

_SPAN = 0.5
_LEAST_TREND = 1e-3  # A local line can reach zero at the edge of a handful of genes.


class Voom:
    """The weights depend on the labels, so the trend is fitted anew for each labeling."""

    def __init__(self, study: Study, library_sizes: FloatArray, unweighted: LinearModel) -> None:
        self.design = study.design
        self.unweighted = unweighted
        self.basis = basis = unweighted.basis
        self.present = np.isfinite(study.values).astype(float)
        log_depths = np.log2((library_sizes + 1) / 1e6)
        self.log_counts = np.nan_to_num(study.values) + log_depths[:, np.newaxis]
        self.residuals = basis.residuals(study.values, basis.covariates, self.present)
        _, self.resolution = basis.blocks.spread(study.values)
        means = np.nansum(study.values, axis=0) / np.maximum(self.present.sum(axis=0), 1)
        self.trend = Lowess(means + log_depths.mean(), _SPAN)

    def fit(self, labelings: IntArray) -> Fit:
        fits = [self._fit_one(labeling[np.newaxis]) for labeling in labelings]
        fit = Fit(*(np.concatenate(parts) for parts in zip(*fits, strict=True)))
        if len(self.unweighted.gaps):
            fit.variance[has_thin_group(self.design, labelings, self.present)] = np.nan
        return fit

    def _fit_one(self, labeling: IntArray) -> Fit:
        first = self.unweighted.fit(labeling)
        curve = self.trend.fit(np.sqrt(np.sqrt(first.variance / first.unscaled))[0])
        gaps = self.present if len(self.unweighted.gaps) else None
        misses = self.basis.residuals(self.residuals, self.basis.columns[labeling[0]], gaps)
        root_deviation = np.interp((self.log_counts - misses).T, self.trend.knots, curve).T
        variance = np.square(np.square(np.fmax(root_deviation, _LEAST_TREND)))
        weights = np.divide(self.present, variance, order="C")
        return WeightedGenes(self.basis, self.residuals, weights, self.resolution).fit(labeling)
