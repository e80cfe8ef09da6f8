"""Cleveland's (1979) robust local regression (lowess), for many responses that share one x."""

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from .ranks import row_medians

#: How often the curve is refitted with less weight on outliers, as in R's lowess.
_ROBUST_ROUNDS = 3
#: A lookup table with this many equal steps over the range of x replaces a binary search when the
#: fitted curve is interpolated.
_CELLS = 4096
#: As with `delta` in R's lowess, local lines are fitted only at points ("knots") about this share
#: of the range of x apart. The curve is interpolated between them.
_SPACING = 0.01


class Lowess:
    """A lowess smoother for fixed `x`, which uses the share `span` of the points for each fit.

    The weights of a point's neighbours depend on `x` alone, so they are computed once and serve
    every row of `y` that is passed to `fit`.
    """

    def __init__(self, x: FloatArray, span: float) -> None:
        ordered = np.sort(x)
        self.x = x
        self.knots = _knots(ordered)
        cells = np.linspace(ordered[0], ordered[-1], _CELLS + 1)
        self.segments = np.searchsorted(self.knots, cells, side="right") - 1
        self.least_spread = (1e-3 * (ordered[-1] - ordered[0])) ** 2
        self.origin = float(x.mean())
        reach = min(max(int(span * len(x) + 1e-7), 2), len(x))
        self.closeness = np.array([_tricube(np.abs(x - knot), reach) for knot in self.knots])

    def fit(self, y: FloatArray) -> FloatArray:
        """Smooth each row of `y`, and return the fitted values at `self.knots`. NaN is ignored."""
        known = np.isfinite(y)
        filled = np.where(known, y, 0.0)
        curves = self._local_lines(filled, known.astype(float), np.full(len(self.knots), np.nan))
        for _ in range(_ROBUST_ROUNDS):
            misses = np.abs(y - [self.at(self.x, curve) for curve in curves])
            limits = 6 * row_medians(misses)[:, np.newaxis]
            # If most residuals are zero, NaN gives all points weight 0, so the last fit is kept.
            limits[limits < 1e-7] = np.nan
            weights = np.square(np.fmax(1 - np.square(misses / limits), 0.0))
            curves = self._local_lines(filled, weights, curves)
        return curves

    def at(self, x: FloatArray, curve: FloatArray) -> FloatArray:
        """Evaluate a curve at `x`, like ``np.interp(x, knots, curve)`` but with a lookup table."""
        values = np.empty(x.shape)
        _interpolate(x.ravel(), self.knots, self.segments, curve, values.reshape(-1))
        return values

    def _local_lines(self, y: FloatArray, weights: FloatArray, fallback: FloatArray) -> FloatArray:
        """Fit a weighted line around each knot. Where no point has weight, use `fallback`."""
        x = self.x - self.origin
        factors = [np.ones(1), x, x * x, y, x * y]
        terms = np.empty((5, *y.shape))
        for term, factor in zip(terms, factors, strict=True):
            np.multiply(weights, factor, out=term)
        sums = (terms.reshape(-1, len(x)) @ self.closeness.T).reshape(5, len(y), -1)
        mass = sums[0]
        mean_x, mean_xx, mean_y, mean_xy = sums[1:] / np.where(mass > 0, mass, np.nan)
        spread = mean_xx - mean_x**2
        spread[spread <= self.least_spread] = np.inf
        slope = (mean_xy - mean_x * mean_y) / spread
        return np.where(mass > 0, mean_y + slope * (self.knots - self.origin - mean_x), fallback)


@kernel
def _interpolate(
    x: FloatArray, knots: FloatArray, segments: IntArray, curve: FloatArray, values: FloatArray
) -> None:
    first, last = knots[0], knots[-1]
    slopes = np.zeros(len(knots))
    for k in range(len(knots) - 1):
        slopes[k] = (curve[k + 1] - curve[k]) / (knots[k + 1] - knots[k])
    cells_per_unit = (len(segments) - 1) / (last - first) if last > first else 0.0
    for i in range(len(x)):
        point = min(x[i], last) if x[i] > first else first
        k = segments[int((point - first) * cells_per_unit)]
        while k + 1 < len(knots) and knots[k + 1] < point:
            k += 1
        values[i] = curve[k] + slopes[k] * (point - knots[k])


def _knots(ordered: FloatArray) -> FloatArray:
    """Choose the x values (knots) at which local lines are fitted, from the smallest x upwards.

    Each knot is the farthest x within `_SPACING` times the range of x from the previous knot. If no
    x is that close, the next one is taken.
    """
    distinct = np.unique(ordered)
    spacing = _SPACING * (distinct[-1] - distinct[0])
    places = [0]
    while places[-1] < len(distinct) - 1:
        farthest = np.searchsorted(distinct, distinct[places[-1]] + spacing, side="right") - 1
        places.append(max(int(farthest), places[-1] + 1))
    return distinct[places]


def _tricube(distances: FloatArray, reach: int) -> FloatArray:
    """Return tricube weights, which fall to zero at the `reach`-th nearest point."""
    radius = np.partition(distances, reach - 1)[reach - 1]
    if radius == 0:
        return (distances == 0).astype(float)
    near = np.minimum(distances / radius, 1.0)
    far = 1 - near * near * near
    return far * far * far
