"""The studies' effects with their variances, and the weighted means of them.

Arrays are studies x entries, where an entry is one gene under the true or permuted labels. A study
that lacks an entry has effect 0 and infinite variance there, so that it gets no weight. tau2 is the
variance of the true effects between the studies.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._threads import cached_property
from .._types import BoolArray, FloatArray, IntArray
from ..null.correlated import dependent_sets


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

    @cached_property
    def sets(self) -> list[IntArray]:
        """The sets of dependent studies. Each is treated apart, which keeps the matrices small."""
        return dependent_sets(self.correlation != 0)

    def fit(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray, FloatArray]:
        precisions = self._precisions(tau2)
        weights = self._weighed(np.ones(self.effects.shape), tau2, precisions)
        total = weights.sum(axis=0)
        mean = (weights * self.effects).sum(axis=0) / total
        misfit = self.effects - mean
        return mean, total, (misfit * self._weighed(misfit, tau2, precisions)).sum(axis=0)

    def weights(self, tau2: FloatArray | float) -> FloatArray:
        return self._weighed(np.ones(self.effects.shape), tau2, self._precisions(tau2))

    def typical_variance(self) -> FloatArray:
        """Return the typical within-study variance s2: E[Cochran's Q] = df (1 + tau2 / s2)."""
        precisions, diagonal, df = self._precisions(0.0), 1 / self.variances, self.n_studies - 1
        weights = self._weighed(np.ones(self.effects.shape), 0.0, precisions)
        for members, precision in zip(self.sets, precisions, strict=True):
            diagonal[members] = np.einsum("ekk->ke", precision)
        gain = diagonal.sum(axis=0) - (weights**2).sum(axis=0) / weights.sum(axis=0)
        return np.divide(df, gain, out=np.full_like(gain, np.inf), where=(df > 0) & (gain > 0))

    def _log_determinant(self, tau2: FloatArray) -> FloatArray:
        of_sets = (np.linalg.slogdet(self._scaled(tau2, members)[0])[1] for members in self.sets)
        return sum(of_sets, start=super()._log_determinant(tau2))

    def _weighed(
        self, values: FloatArray, tau2: FloatArray | float, precisions: list[FloatArray]
    ) -> FloatArray:
        """Multiply each gene's values by the inverse of its covariance matrix."""
        weighed = values / (self.variances + tau2)
        for members, precision in zip(self.sets, precisions, strict=True):
            weighed[members] = np.einsum("ekm,me->ke", precision, values[members])
        return weighed

    def _precisions(self, tau2: FloatArray | float) -> list[FloatArray]:
        """Return, for each set, each gene's inverse covariance matrix, 0 for absent studies."""
        parts = (self._scaled(tau2, members) for members in self.sets)
        return [np.linalg.inv(r) * scale[:, :, None] * scale[:, None] for r, scale in parts]

    def _scaled(self, tau2: FloatArray | float, members: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each gene's correlation matrix of these studies' effects, and 1 / their SDs."""
        variances, identity = self.variances[members], np.eye(len(members))
        scale = (variances + tau2).T ** -0.5
        shared = np.sqrt(np.where(np.isfinite(variances), variances, 0.0)).T * scale
        between = self.correlation[np.ix_(members, members)] - identity
        return identity + between * shared[:, :, None] * shared[:, None], scale
