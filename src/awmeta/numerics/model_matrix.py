"""A weighted model matrix that stays quick to fit with thousands of pairs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .._types import FloatArray


def minus_fitted(values: np.ndarray, columns: np.ndarray, slopes: np.ndarray) -> FloatArray:
    """Return the residuals of a regression of `values` on `columns`."""
    fitted = np.dot(columns, slopes)  # With one column, this is faster than the @ operator.
    return np.subtract(values, fitted, out=fitted)


@dataclass(frozen=True)
class ModelMatrix:
    """Orthonormal columns. Those of the pairs, which are 0 outside their pair, are kept sparse."""

    #: The intercept, unless there are pairs; the covariates; and last the tested columns.
    columns: FloatArray
    pairs: sparse.csr_array | None = None

    @classmethod
    def of(cls, columns: FloatArray, pairs: sparse.csr_array | None, noise: FloatArray) -> Self:
        """Divide each sample's row by its `noise`, and make the columns orthonormal in turn.

        Each column keeps pointing the way that its original does.
        """
        columns = columns / noise
        if pairs is not None:
            pairs = pairs.multiply(1 / noise)
            pairs = pairs.multiply(pairs.power(2).sum(axis=0) ** -0.5).tocsr()
            columns -= pairs @ (pairs.T @ columns)
        basis, triangle = np.linalg.qr(columns)
        return cls(basis * np.copysign(1, triangle.diagonal()), pairs)

    def weighted(self, noise: FloatArray) -> Self:
        return self.of(self.columns, self.pairs, noise)

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        n_pairs = 0 if self.pairs is None else self.pairs.shape[1]
        return len(self.columns) - self.columns.shape[1] - n_pairs

    @property
    def leverages(self) -> FloatArray:
        of_pairs = 0 if self.pairs is None else self.pairs.power(2).sum(axis=1)
        return np.vecdot(self.columns, self.columns) + of_pairs

    def explained(self, values: FloatArray, noise: FloatArray | float = 1.0) -> FloatArray:
        """Return the sum of squares that the model explains in each column of `values / noise`."""
        squares = (((self.columns / noise).T @ values) ** 2).sum(axis=0)
        if self.pairs is not None:
            squares += ((self.pairs.multiply(1 / noise).T.tocsr() @ values) ** 2).sum(axis=0)
        return squares

    def within_pairs(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of a regression on the pairs alone, in the precision of `values`."""
        if self.pairs is None:
            return values
        pairs = self.pairs.astype(values.dtype)
        fitted = pairs @ (pairs.T @ values)
        return np.subtract(values, fitted, out=fitted)

    def residuals(self, values: np.ndarray) -> FloatArray:
        columns = self.columns.astype(values.dtype, copy=False)
        return minus_fitted(self.within_pairs(values), columns, columns.T @ values)
