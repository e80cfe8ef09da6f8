"""Weighted regression of each gene's effects on properties of the studies, and REML for its tau2.

tau2 is the variance of the true effects around the regression line. Pooling is the regression on an
intercept alone. In the kernels, arrays have the genes as first axis, and a study that lacks a gene
has an infinite variance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray
from .estimates import CorrelatedEstimates, Estimates

#: REML looks for likelihood maxima on a grid of tau2. From one grid point to the next, tau2 plus
#: the smallest within-study variance grows by this factor.
_SCAN_RATIO = 1.3
#: A term counts as explained by the earlier ones if less than this share of its sum of squares is
#: left.
_ALIASED = 1e-10


class RegressionFit(NamedTuple):
    """Each array is values of tau2 x genes, and the last two have the terms as a first axis."""

    #: The weighted mean of the effects, and its variance.
    means: FloatArray
    mean_variances: FloatArray
    #: -2 ln of the restricted likelihood.
    deviances: FloatArray
    #: Wald's statistic for all the terms after the intercept.
    chi_squares: FloatArray
    coefficients: FloatArray
    variances: FloatArray


@dataclass(frozen=True)
class Regression(Estimates):
    """The studies' effects with a model matrix. Dependent ones are rotated to independence."""

    #: Genes x studies: the effects and their variances, after any rotation.
    y: FloatArray
    v: FloatArray
    #: Genes x terms x studies, with the intercept first. It has one entry if all genes share it.
    x: FloatArray

    @classmethod
    def on(cls, estimates: Estimates, moderators: FloatArray | None = None) -> Self:
        """`moderators` is laid out as `x`, without the intercept."""
        y, v = estimates.effects.T, estimates.variances.T
        x = np.ones((1 if moderators is None else len(moderators), 1, y.shape[1]))
        if moderators is not None:
            x = np.concatenate([x, moderators], axis=1)
        if isinstance(estimates, CorrelatedEstimates):
            # The eigenvectors of the errors' covariance stay the same when tau2 is added to it.
            y, v, x = y.copy(), v.copy(), np.broadcast_to(x, (len(y), *x.shape[1:])).copy()
            for members in estimates.sets:
                present = np.isfinite(v[:, members])
                errors = np.sqrt(np.where(present, v[:, members], 0.0))
                correlation = estimates.correlation[np.ix_(members, members)]
                covariance = correlation * errors[:, :, None] * errors[:, None]
                own, axes = np.linalg.eigh(covariance - np.eye(len(members)) * ~present[:, None])
                y[:, members] = (y[:, None, members] @ axes)[:, 0]
                v[:, members], x[..., members] = (
                    np.where(own > 0, own, np.inf),
                    x[..., members] @ axes,
                )
        y, v, x = map(np.ascontiguousarray, (y, v, x))
        return cls(estimates.effects, estimates.variances, y, v, x)

    def of_genes(self, genes: IntArray | slice) -> Self:
        x = self.x if len(self.x) == 1 else self.x[genes]
        return replace(super().of_genes(genes), y=self.y[genes], v=self.v[genes], x=x)

    def regress(self, tau2s: FloatArray) -> RegressionFit:
        """Fit at each row of `tau2s`. A gene gets NaN if its studies confound the terms."""
        n_terms = self.x.shape[1]
        found = np.empty((4 + 2 * n_terms, *tau2s.shape))
        _regress(self.y, self.v, self.x, np.ascontiguousarray(tau2s), found, *self._scratch())
        return RegressionFit(*found[:4], *np.split(found[4:], 2))

    def on_grid(self, tau2s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return self.regress(tau2s)[:3]

    def reml(self) -> FloatArray:
        """Estimate tau2 at the highest of the restricted likelihood's local maxima."""
        best = np.zeros(len(self.y))
        _reml(self.y, self.v, self.x, best, *self._scratch())
        return best

    def _scratch(self) -> tuple[FloatArray, FloatArray]:
        _, n_terms, n_studies = self.x.shape
        return np.empty((n_terms + 2, n_studies)), np.empty((n_terms + 1, n_terms + 1))


@kernel_part
def _orthogonalize(y: FloatArray, x: FloatArray, rows: FloatArray, triangle: FloatArray) -> None:
    """Make the terms and then y orthogonal, under the weights in the last of `rows` (Gram-Schmidt).

    The other `rows` receive the results, so that the one for y holds the residuals. The diagonal of
    `triangle` gets their sums of squares, and the part above it the regression coefficients.
    """
    n_terms, n_studies = x.shape
    for j in range(n_terms + 1):
        before = 0.0
        for k in range(n_studies):
            rows[j, k] = x[j, k] if j < n_terms else y[k]
            before += rows[-1, k] * rows[j, k] ** 2
        after = before
        for earlier in range(j):
            product = after = 0.0
            for k in range(n_studies):
                product += rows[-1, k] * rows[earlier, k] * rows[j, k]
            slope = triangle[earlier, j] = product / triangle[earlier, earlier]
            for k in range(n_studies):
                rows[j, k] -= slope * rows[earlier, k]
                after += rows[-1, k] * rows[j, k] ** 2
        triangle[j, j] = after if j == n_terms or after > _ALIASED * before else np.nan


@kernel_part
def _slope(
    y: FloatArray, v: FloatArray, x: FloatArray, tau2: float, rows: FloatArray, triangle: FloatArray
) -> float:
    """Return twice the derivative of the restricted log-likelihood with respect to tau2."""
    slope = 0.0
    for k in range(len(y)):
        rows[-1, k] = 1 / (v[k] + tau2)
        slope -= rows[-1, k]
    _orthogonalize(y, x, rows, triangle)
    for j in range(len(triangle)):
        squares = 0.0
        for k in range(len(y)):
            squares += (rows[-1, k] * rows[j, k]) ** 2
        slope += squares / triangle[j, j] if j < len(x) else squares
    return slope


@kernel_part
def _deviance(
    y: FloatArray, v: FloatArray, x: FloatArray, tau2: float, rows: FloatArray, triangle: FloatArray
) -> float:
    # A logarithm takes as long as many products, so one is taken only to avert an overflow.
    deviance, product = 0.0, 1.0
    for k in range(len(y)):
        rows[-1, k] = 1 / (v[k] + tau2)
        product *= v[k] + tau2 if v[k] < np.inf else 1.0
        if not 1e-100 < product < 1e100:
            deviance, product = deviance + np.log(product), 1.0
    _orthogonalize(y, x, rows, triangle)
    for j in range(len(x)):
        product *= triangle[j, j]
        if not 1e-100 < product < 1e100:
            deviance, product = deviance + np.log(product), 1.0
    return deviance + np.log(product) + triangle[-1, -1]


@kernel
def _regress(
    effects: FloatArray,
    variances: FloatArray,
    designs: FloatArray,
    tau2s: FloatArray,
    found: FloatArray,
    rows: FloatArray,
    triangle: FloatArray,
) -> None:
    """Fill `found` with the fields of a `RegressionFit`, one after the other."""
    n_terms = designs.shape[1]
    for gene in range(len(effects)):
        y, v, x = effects[gene], variances[gene], designs[gene % len(designs)]
        for t in range(len(tau2s)):
            found[2, t, gene] = _deviance(y, v, x, tau2s[t, gene], rows, triangle)
            found[0, t, gene], found[1, t, gene] = triangle[0, -1], 1 / triangle[0, 0]
            chi_square = 0.0
            for j in range(1, n_terms):
                chi_square += triangle[j, -1] ** 2 * triangle[j, j]
            found[3, t, gene] = chi_square
            for j in range(n_terms):
                # Coefficient j is a combination of those of the orthogonal terms from j on. Its
                # factors, a row of the inverted triangle, are kept in the triangle's last row.
                coefficient = variance = 0.0
                for later in range(j, n_terms):
                    factor = 1.0 if later == j else 0.0
                    for between in range(j, later):
                        factor -= triangle[-1, between] * triangle[between, later]
                    triangle[-1, later] = factor
                    coefficient += factor * triangle[later, -1]
                    variance += factor**2 / triangle[later, later]
                found[4 + j, t, gene], found[4 + n_terms + j, t, gene] = coefficient, variance


@kernel
def _reml(
    effects: FloatArray,
    variances: FloatArray,
    designs: FloatArray,
    best: FloatArray,
    rows: FloatArray,
    triangle: FloatArray,
) -> None:
    for gene in range(len(effects)):
        y, v, x = effects[gene], variances[gene], designs[gene % len(designs)]
        smallest, limit = _search_range(y, v, x, rows, triangle)
        low, slope_low = 0.0, _slope(y, v, x, 0.0, rows, triangle)
        found = slope_low <= 0
        while low < limit:
            high = (low + smallest) * _SCAN_RATIO - smallest
            slope_high = _slope(y, v, x, high, rows, triangle)
            if slope_low > 0 >= slope_high:
                peak = _root(y, v, x, low, high, slope_low, slope_high, rows, triangle)
                if not found or _deviance(y, v, x, peak, rows, triangle) < _deviance(
                    y, v, x, best[gene], rows, triangle
                ):
                    best[gene], found = peak, True
            low, slope_low = high, slope_high


@kernel_part
def _search_range(
    y: FloatArray, v: FloatArray, x: FloatArray, rows: FloatArray, triangle: FloatArray
) -> tuple[float, float]:
    """Return the smallest within-study variance, and an upper bound on REML's estimate of tau2."""
    df, smallest, largest = -len(x), np.inf, 0.0
    for k in range(len(y)):
        rows[-1, k] = v[k] < np.inf
        if v[k] < np.inf:
            df, smallest, largest = df + 1, min(smallest, v[k]), max(largest, v[k])
    if df < 1:
        return smallest, 0.0
    _orthogonalize(y, x, rows, triangle)
    # Beyond this bound, the likelihood falls even if all residuals have the largest weight.
    scatter = triangle[-1, -1] / df
    bound = scatter / 2 + np.sqrt(scatter**2 / 4 + scatter * (largest - smallest))
    return smallest, 1.001 * bound - smallest


@kernel_part
def _root(
    y: FloatArray,
    v: FloatArray,
    x: FloatArray,
    old: float,
    new: float,
    slope_old: float,
    slope_new: float,
    rows: FloatArray,
    triangle: FloatArray,
) -> float:
    """Find a root in tau2 of the restricted log-likelihood's derivative (Illinois algorithm)."""
    tolerance = 1e-12 * new
    for _ in range(100):
        if slope_new == 0 or abs(new - old) <= tolerance:
            break
        guess = new - slope_new * (new - old) / (slope_new - slope_old)
        slope = _slope(y, v, x, guess, rows, triangle)
        if (slope > 0) != (slope_new > 0):
            old, slope_old = new, slope_new
        else:
            slope_old /= 2
        new, slope_new = guess, slope
    return new
