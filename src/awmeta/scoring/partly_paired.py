"""The linear model of a study in which only some samples have a partner."""

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..studies.design import Design, resolution_of
from ..studies.partial_pairs import StratumFit, consensus_correlation, strata_in_batches
from .group_variances import LEAST_DF, LEAST_INFORMATION, GroupFit
from .least_squares import RESIDUAL_FLOOR, Fit, GroupSizeRule, unless_flat


class PartlyPaired:
    """Fits each gene by generalized least squares, at the consensus correlation of all genes.

    `weights` is samples x genes, with 0 for a missing value, or one column for all genes.
    """

    def __init__(self, design: Design, values: FloatArray, weights: FloatArray) -> None:
        self.design, self.values, self.weights = design, values, weights
        self.correlation = consensus_correlation(design, values, weights)
        self.rule = GroupSizeRule(design, values)
        centred = design.blocks.centre(values, np.isfinite(values) * 1.0)
        resolution = resolution_of(values) * np.sqrt(weights.mean(axis=0))
        self.floor = RESIDUAL_FLOOR * unless_flat((weights * centred**2).sum(axis=0), resolution)

    def fit(self, labelings: IntArray) -> Fit:
        """Fit with one residual variance for each gene, as limma does."""
        effect, *by_stratum = self._fit(labelings)
        squares, df, unscaled = (array.sum(axis=1) for array in by_stratum)
        df = np.where(df > 0.5, df.round(), np.nan)
        return Fit(effect, np.maximum(squares, self.floor) / df * unscaled, unscaled, df)

    def fit_strata(self, labelings: IntArray) -> GroupFit:
        """Fit with two variances for each gene: one within the subjects, and one between them."""
        effect, *by_stratum = self._fit(labelings)
        squares, df, unscaled = (np.add.reduceat(array, [0, 1], axis=1) for array in by_stratum)
        df = np.where(df.min(axis=1, keepdims=True) >= LEAST_DF, df, np.nan)
        return GroupFit(effect, np.maximum(squares, self.floor / 2) / df, df, unscaled)

    def _fit(self, labelings: IntArray) -> StratumFit:
        """Return the fits with the labelings as first axis, and NaN for untestable genes."""
        basis, fits = self.design.basis, []
        for tested in basis.tested(labelings)[0] / basis.unit:
            batches = strata_in_batches(self.design, tested, self.values, self.weights)
            parts = []
            for effect, *by_stratum in (strata.fit(self.correlation) for strata in batches):
                parts.append([effect, *np.broadcast_arrays(*by_stratum)])
            fits.append([np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)])
        effect, squares, df, unscaled = map(np.array, zip(*fits, strict=True))
        effect[~self._has_contrast(labelings)] = np.nan
        self.rule.apply(labelings, effect)
        return StratumFit(
            effect, np.where(np.isnan(effect)[:, None], np.nan, squares), df, unscaled
        )

    def _has_contrast(self, labelings: IntArray) -> BoolArray:
        """Mark, as labelings x genes, where missing values leave the effect estimable."""
        basis, present = self.design.basis, np.isfinite(self.values) * 1.0
        estimable = np.ones((len(labelings), present.shape[1]), dtype=bool)
        gaps = np.flatnonzero(~present.all(axis=0))
        for row, tested in zip(estimable, basis.tested(labelings)[0], strict=True):
            columns = tested[:, None] * present[:, gaps]
            left = basis.residuals(columns, basis.covariates, present[:, gaps])
            row[gaps] = (left**2).sum(axis=0) > LEAST_INFORMATION
        return estimable
