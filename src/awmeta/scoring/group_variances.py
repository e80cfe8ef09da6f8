"""Weighted least squares for two groups, each of which has its own residual variance.

A "labeling" is one permutation of the study's sample labels.
"""

from typing import NamedTuple

import numpy as np

from .._threads import slices
from .._types import FloatArray, IntArray
from ..numerics.model_matrix import minus_fitted
from ..studies.design import Design, resolution_of
from .least_squares import LEAST_GROUP, RESIDUAL_FLOOR, unless_flat

#: Genes are fitted in batches whose arrays hold about this many values.
_VALUES_PER_BATCH = 2**18
#: This share of a gene's mean weight is added to the diagonal of its normal equations. They can
#: then be solved even if missing values leave a covariate without information.
_RIDGE = 1e-11
#: A gene is not tested if its missing values leave less than this share of the usual information.
LEAST_INFORMATION = 1e-6
#: A group needs at least this many residual degrees of freedom to estimate its variance.
LEAST_DF = 0.25


class GroupFit(NamedTuple):
    """`effect` is labelings x genes. The others are labelings x 2 groups x genes, cases first.

    If all genes have the same weights, `df` and `unscaled` have one column for all of them.
    """

    effect: FloatArray
    #: Each group's residual variance, NaN for a gene that cannot be tested.
    variance: FloatArray
    df: FloatArray
    #: `variance` times this is the group's part of the effect's squared standard error.
    unscaled: FloatArray


def fit_groups(
    design: Design, values: FloatArray, weights: FloatArray, labelings: IntArray
) -> GroupFit:
    """Fit each gene under each labeling.

    `weights` is samples x genes, with 0 for a missing value, or one column for all genes.
    """
    basis = design.basis
    tested = basis.tested(labelings)[0] / basis.unit
    members = design.response[labelings][:, None, :] == np.array([[1.0], [0.0]])
    size = max(_VALUES_PER_BATCH // max(len(values), basis.nuisance.shape[1] ** 2), 64)
    batches = []
    for genes in slices(values.shape[1], size):
        batch_weights = weights if weights.shape[1] == 1 else weights[:, genes]
        batch = _Batch(design, values[:, genes], batch_weights)
        fits = [batch.fit(*pair) for pair in zip(tested, members.astype(float), strict=True)]
        batches.append([np.array(part) for part in zip(*fits, strict=True)])
    effect, variance, df, unscaled = (
        np.concatenate(p, axis=-1) for p in zip(*batches, strict=True)
    )
    width = weights.shape[1]
    return GroupFit(effect, variance, df[..., :width], unscaled[..., :width])


class _Batch:
    """Some genes, with the intercept and the covariates regressed out of them.

    If all genes have the same weights, the arrays that depend only on weights have one column.
    """

    def __init__(self, design: Design, values: FloatArray, weights: FloatArray) -> None:
        self.columns, self.weights = design.basis.nuisance, weights
        n_samples, n_columns = self.columns.shape
        products = np.einsum("ij,ik->ijk", self.columns, self.columns).reshape(n_samples, -1)
        self.mean_weight = weights.mean(axis=0)
        ridge = _RIDGE * np.outer(
            np.where(self.mean_weight > 0, self.mean_weight, 1), np.eye(n_columns)
        )
        equations = (weights.T @ products + ridge).reshape(-1, n_columns, n_columns)
        self.inverses = np.linalg.inv(equations)
        self.present = (weights > 0).astype(float)
        #: One minus each value's leverage, which is its share of the residual degrees of freedom.
        self.free = self.present - weights * (products @ self.inverses.reshape(-1, n_columns**2).T)

        # Weights that all genes share mean that no value is missing.
        present = np.isfinite(values) if weights.shape == values.shape else None
        residuals = self._residuals(design.blocks.centre(values, present))
        self.weighted = weights * residuals
        self.squares = np.multiply(self.weighted, residuals, out=residuals)
        self.resolution = resolution_of(values) * np.sqrt(self.mean_weight)
        self.total = unless_flat(self.squares.sum(axis=0), 1e3 * self.resolution)

    def _residuals(self, values: FloatArray) -> FloatArray:
        if len(self.inverses) == 1:
            slopes = self.inverses[0] @ (self.columns * self.weights).T @ values
        else:
            sums = self.columns.T @ (self.weights * values)
            slopes = np.einsum("gjk,kg->jg", self.inverses, sums)
        return minus_fitted(values, self.columns, slopes)

    def fit(self, tested: FloatArray, members: FloatArray) -> tuple[FloatArray, ...]:
        """Return one labeling's part of a `GroupFit`. `members` marks the two groups' samples."""
        contrast = self._residuals(tested[:, None])
        if len(self.inverses) == 1:
            crossed = (members * contrast.T) @ self.weighted
        else:
            crossed = members @ (contrast * self.weighted)
        by_group = members @ (self.weights * contrast**2)
        information, score = by_group.sum(axis=0), crossed.sum(axis=0)
        testable = information > LEAST_INFORMATION * self.mean_weight * (tested @ tested)
        testable &= (members @ self.present).min(axis=0) >= LEAST_GROUP
        information = np.where(testable, information, np.nan)

        is_rounding = np.abs(score) <= self.resolution * np.sqrt(information)
        effect = np.where(is_rounding, 0.0, score) / information
        squares = members @ self.squares - effect * (2 * crossed - effect * by_group)
        df = members @ self.free - by_group / information
        df = np.where(df.min(axis=0) >= LEAST_DF, df, np.nan)
        variance = np.maximum(squares, RESIDUAL_FLOOR * self.total / 2) / df
        return effect, variance, df, by_group / information**2
