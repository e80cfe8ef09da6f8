"""The studies' effects with their variances, and the weighted means of them.

Arrays are studies x entries, where an entry is one gene under the true or permuted labels. A study
that lacks an entry has effect 0 and infinite variance there, so that it gets no weight. tau2 is the
variance of the true effects between the studies.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Estimates:
    """The studies' effects and their sampling variances."""

    effects: FloatArray
    variances: FloatArray

    @staticmethod
    def of(
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        correlation: FloatArray | None = None,
    ) -> "Estimates":
        """Keep the `used` entries. `correlation` is that of the studies' sampling errors."""
        arrays = np.where(used, effects, 0.0), np.where(used, variances, np.inf)
        if correlation is None:
            return Estimates(*arrays)
        return CorrelatedEstimates(*arrays, correlation)

    def of_genes(self, genes: IntArray | slice) -> Self:
        # Indexing would store the copies gene by gene, which makes sums over studies slow.
        effects, variances = (
            np.ascontiguousarray(values[:, genes]) for values in (self.effects, self.variances)
        )
        return replace(self, effects=effects, variances=variances)

    @property
    def n_studies(self) -> FloatArray:
        return np.isfinite(self.variances).sum(axis=0).astype(float)

    def fit(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the weighted mean, the total weight, and the weighted sum of squared residuals."""
        weights = self.weights(tau2)
        total = weights.sum(axis=0)
        mean = (weights * self.effects).sum(axis=0) / total
        return mean, total, (weights * (self.effects - mean) ** 2).sum(axis=0)

    def weights(self, tau2: FloatArray | float) -> FloatArray:
        """Return each study's weight in the mean."""
        return 1 / (self.variances + tau2)

    def i2(self, tau2: FloatArray) -> FloatArray:
        """Return the percentage of the effects' variation that lies between the studies."""
        return 100 * tau2 / (tau2 + self.typical_variance())

    def on_grid(self, tau2s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the weighted mean, its variance, and -2 ln of the restricted likelihood.

        Each has a row for each row of `tau2s`.
        """
        means, variances, deviances = np.empty((3, *tau2s.shape))
        for row, tau2 in enumerate(tau2s):
            means[row], total, squares = self.fit(tau2)
            variances[row] = 1 / total
            deviances[row] = self._log_determinant(tau2) + np.log(total) + squares
        return means, variances, deviances

    def _log_determinant(self, tau2: FloatArray) -> FloatArray:
        return np.log(np.where(self.variances < np.inf, self.variances + tau2, 1.0)).sum(axis=0)

    def typical_variance(self) -> FloatArray:
        """Return Higgins and Thompson's (2002) within-study variance, or infinity for one study."""
        weights = 1 / self.variances
        # Summing over pairs of studies avoids a subtraction that would lose all precision when one
        # study outweighs the rest.
        pairs = (weights[1:] * np.cumsum(weights[:-1], axis=0)).sum(axis=0)
        scaled = (self.n_studies - 1) * weights.sum(axis=0)
        return np.divide(scaled, 2 * pairs, out=np.full_like(pairs, np.inf), where=pairs > 0)


@dataclass(frozen=True)
class CorrelatedEstimates(Estimates):
    """Generalized least squares, for studies whose errors correlate (Lin & Sullivan 2009)."""

    correlation: FloatArray

    def fit(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray, FloatArray]:
        precision = self._precision(tau2)
        weights = precision.sum(axis=2).T
        total = weights.sum(axis=0)
        mean = (weights * self.effects).sum(axis=0) / total
        misfit = self.effects - mean
        return mean, total, np.einsum("ke,ekm,me->e", misfit, precision, misfit)

    def weights(self, tau2: FloatArray | float) -> FloatArray:
        return self._precision(tau2).sum(axis=2).T

    def typical_variance(self) -> FloatArray:
        """Return the typical within-study variance s2: E[Cochran's Q] = df (1 + tau2 / s2)."""
        precision, df = self._precision(0.0), self.n_studies - 1
        weights = precision.sum(axis=2)
        gain = np.einsum("ekk->e", precision) - (weights**2).sum(axis=1) / weights.sum(axis=1)
        return np.divide(df, gain, out=np.full_like(gain, np.inf), where=(df > 0) & (gain > 0))

    def _log_determinant(self, tau2: FloatArray) -> FloatArray:
        return super()._log_determinant(tau2) + np.linalg.slogdet(self._scaled(tau2)[0])[1]

    def _precision(self, tau2: FloatArray | float) -> FloatArray:
        """Return each gene's inverse covariance matrix of the studies, 0 for absent studies."""
        scaled, scale = self._scaled(tau2)
        return np.linalg.inv(scaled) * scale[:, :, None] * scale[:, None]

    def _scaled(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return each gene's correlation matrix of the studies' effects, and 1 / their SDs."""
        scale = (self.variances + tau2).T ** -0.5
        shared = np.sqrt(np.where(np.isfinite(self.variances), self.variances, 0.0)).T * scale
        identity = np.eye(len(self.correlation))
        scaled = identity + (self.correlation - identity) * shared[:, :, None] * shared[:, None]
        return scaled, scale
