"""Find hidden factors, such as batches, as principal components of a study's residuals.

Samples are weighted by their noise, so that a sample that is merely noisier than the others is not
mistaken for a factor.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import FloatArray

#: With fewer genes than this, a principal component cannot be distinguished from noise.
FEWEST_GENES = 50
#: Genes with missing values are dropped if at least this many complete genes remain.
_ENOUGH_COMPLETE = 1000
#: The 99th percentile of the Tracy-Widom distribution, which the largest eigenvalue of pure noise
#: follows.
_NOISE_QUANTILE = 2.02
#: A sample's estimated noise variance is kept within this factor of the median sample's.
_MOST_UNEQUAL = 25.0
#: The number of iterations when estimating the samples' noise, and in the robust regression.
_ROUNDS = 20
#: The tuning constant of Tukey's bisquare weights that gives 95% efficiency for normal errors.
_BISQUARE = 4.685
#: Turns a median absolute deviation into the standard deviation of normal errors.
MAD_TO_SD = 1.4826
#: Regression slopes on noisy gene loadings are attenuated, so they are divided by the loadings'
#: reliability (signal / total variance). This minimum reliability caps the correction at fourfold.
_LEAST_RELIABLE = 0.25


@dataclass(frozen=True)
class Residuals:
    """A study's residuals after fitting a design, with each gene scaled to unit residual SD."""

    #: Samples x genes: the scaled expression values, from which the design has not been removed.
    values: FloatArray
    #: The model matrix, of full rank: the intercept and covariates, then the tested columns.
    design: FloatArray
    n_tested: int
    #: Samples x samples: the product of two samples' residuals, averaged over the genes.
    products: FloatArray

    @classmethod
    def of(cls, values: FloatArray, nuisance: FloatArray, tested: FloatArray) -> Self:
        """Fit the columns `nuisance` and `tested` to samples x genes `values`.

        `nuisance` must span the intercept. Genes that the design fits exactly are left out.
        """
        values = _without_gaps(values)
        design = np.column_stack([nuisance, tested])
        residuals = _complement(design) @ values
        spread = np.sqrt(np.einsum("ig,ig->g", residuals, residuals))
        varies = spread > 1e-5 * np.linalg.norm(values, axis=0)
        spread = spread[varies] / np.sqrt(max(len(values) - design.shape[1], 1))
        residuals = residuals[:, varies] / spread
        products = residuals @ residuals.T / max(len(spread), 1)
        return cls(values[:, varies] / spread, design, tested.shape[1], products)

    @property
    def df(self) -> int:
        return len(self.design) - self.design.shape[1]

    @property
    def n_genes(self) -> int:
        return self.values.shape[1]

    def count(self) -> int:
        """Count the components that stand above noise, up to half the degrees of freedom.

        This is Horn's parallel analysis, which keeps the eigenvalues above the largest one of
        shuffled data. Here the Tracy-Widom distribution gives that cut-off, so nothing is shuffled.
        """
        if self.n_genes < FEWEST_GENES or self.df < 3:
            return 0
        strengths, _ = self._decompose(self._sample_noise(0))
        roots = np.sqrt([self.n_genes, self.df])
        edge = roots.sum() * (roots.sum() + _NOISE_QUANTILE * np.cbrt((1 / roots).sum()))
        above = strengths * self.df / strengths.sum() > edge / self.n_genes
        return min(int(above.sum()), self.df // 2)

    def factors(self, count: int) -> FloatArray:
        """Estimate `count` hidden factors, and return them as samples x factors.

        The residuals lack the part of a factor, such as a batch, that is confounded with the tested
        groups. Most genes do not truly change, so their apparent group effects are proportional to
        their loadings on the factor. Regressing the effects on the loadings thus recovers the
        confounded part (Wang, Zhao, Hastie & Owen 2017).
        """
        noise = self._sample_noise(count)
        components = self._decompose(noise)[1][:, :count]
        basis = np.linalg.qr(self.design / noise)[0]
        tested, values = basis[:, -self.n_tested :], self.values / noise
        loadings, effects = components.T @ values, tested.T @ values
        values -= basis @ (basis.T @ values) + components @ loadings
        df = self.df - count
        variances = np.einsum("ig,ig->g", values, values) / df
        slopes = np.array([_slopes(row, loadings, variances, df) for row in effects])
        return noise * (components + tested @ slopes)

    def _decompose(self, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residuals' eigenvalues, largest first, and their eigenvectors.

        Each sample is first divided by its noise SD, `noise`.
        """
        complement = _complement(self.design / noise)
        strengths, vectors = np.linalg.eigh(
            complement @ (self.products / (noise * noise.T)) @ complement
        )
        return strengths[::-1][: self.df], vectors[:, ::-1][:, : self.df]

    def _sample_noise(self, count: int) -> FloatArray:
        """Estimate each sample's noise SD, after removing the design and `count` components."""
        variances = np.ones(len(self.design))
        for _ in range(_ROUNDS):
            strengths, vectors = self._decompose(np.sqrt(variances)[:, None])
            shares = vectors[:, count:] ** 2
            # A sample with zero residuals would get a variance update of 0 / 0. `slack` makes it 1.
            slack = 1e-3
            relative = strengths[count:] / max(strengths[count:].mean(), 1e-12)
            variances *= (shares @ relative + slack) / (shares.sum(axis=1) + slack)
            variances = np.clip(variances / np.median(variances), 1 / _MOST_UNEQUAL, _MOST_UNEQUAL)
        return np.sqrt(variances)[:, None]


def _without_gaps(values: FloatArray) -> FloatArray:
    """Return centred values without NaN.

    Genes with missing values are dropped. If that would leave too few, their missing values are
    replaced by the gene's mean instead.
    """
    complete = ~np.isnan(values).any(axis=0)
    if complete.sum() >= min(_ENOUGH_COMPLETE, values.shape[1] / 2):
        values = values[:, complete]
        return values - values.mean(axis=0)
    return np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)


def _complement(columns: FloatArray) -> FloatArray:
    """Return the matrix that turns values into their residuals after regression on `columns`."""
    basis = np.linalg.qr(columns)[0]
    return np.eye(len(basis)) - basis @ basis.T


def _slopes(
    effects: FloatArray, loadings: FloatArray, variances: FloatArray, df: int
) -> FloatArray:
    """Regress the genes' effects on their loadings robustly, and return the slopes.

    Noise in the loadings biases the slopes towards zero, and the last step corrects for that.
    """
    scales = np.sqrt(variances + 4 * np.median(variances) / df + 1e-12)
    effects, loadings = effects / scales, loadings / scales
    weights = np.ones(len(effects))
    for _ in range(_ROUNDS):
        weighted = loadings * weights
        slopes = np.linalg.lstsq(weighted @ loadings.T, weighted @ effects, rcond=None)[0]
        misfit = np.abs(effects - slopes @ loadings)
        reach = _BISQUARE * MAD_TO_SD * np.median(misfit) + 1e-12
        weights = np.maximum(1 - (misfit / reach) ** 2, 0) ** 2
    # The scaled loadings have an error variance of (the gene's true variance / its scale^2).
    # `noise` estimates its mean over the genes, by Stein's identity for chi-squared variables.
    shares = variances / scales**2
    noise = np.mean(shares + 2 * shares**2 / df)
    strengths, axes = np.linalg.eigh(loadings @ loadings.T / len(effects))
    reliable = np.maximum(1 - noise / np.maximum(strengths, 1e-12), _LEAST_RELIABLE)
    return axes @ (axes.T @ slopes / reliable)
