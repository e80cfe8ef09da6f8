"""Cleveland's (1979) robust local regression, for many responses at the same points."""

import numpy as np

from .._types import FloatArray
from .median import row_medians

_ROBUST_ROUNDS = 3
_SPACING = 0.01  # Lines are fitted at most this share of the range apart, and joined.


class Lowess:
    """The neighbourhoods depend on `x` alone, so the local sums are one matrix product."""

    def __init__(self, x: FloatArray, span: float) -> None:
        ordered = np.sort(x)
        self.x = x
        self.knots = _knots(ordered)
        self.least_spread = (1e-3 * (ordered[-1] - ordered[0])) ** 2
        self.origin = float(x.mean())
        reach = min(max(int(span * len(x) + 1e-7), 2), len(x))
        self.closeness = np.array([_tricube(np.abs(x - knot), reach) for knot in self.knots])

    def fit(self, y: FloatArray) -> FloatArray:
        """The curve's values at the knots. Points where `y` is NaN have no weight."""
        known = np.isfinite(y)
        curve = self._local_lines(np.where(known, y, 0.0), known.astype(float), np.nan)
        for _ in range(_ROBUST_ROUNDS):
            misses = np.abs(y - np.interp(self.x, self.knots, curve))
            limit = 6 * row_medians(misses[np.newaxis])[0]
            if not limit > 1e-7 * np.max(curve):
                break
            weights = np.fmax(1 - (misses / limit) ** 2, 0.0) ** 2
            curve = self._local_lines(np.where(known, y, 0.0), weights, curve)
        return curve

    def _local_lines(
        self, y: FloatArray, weights: FloatArray, fallback: FloatArray | float
    ) -> FloatArray:
        x = self.x - self.origin
        moments = np.array([weights, weights * x, weights * x * x, weights * y, weights * x * y])
        mass, *sums = moments @ self.closeness.T
        mean_x, mean_xx, mean_y, mean_xy = sums / np.where(mass > 0, mass, np.nan)
        spread = mean_xx - mean_x**2
        spread[spread <= self.least_spread] = np.inf
        slope = (mean_xy - mean_x * mean_y) / spread
        return np.where(mass > 0, mean_y + slope * (self.knots - self.origin - mean_x), fallback)


def _knots(ordered: FloatArray) -> FloatArray:
    """From the least point on, the farthest one within the spacing, or else the next."""
    distinct = np.unique(ordered)
    spacing = _SPACING * (distinct[-1] - distinct[0])
    places = [0]
    while places[-1] < len(distinct) - 1:
        farthest = np.searchsorted(distinct, distinct[places[-1]] + spacing, side="right") - 1
        places.append(max(int(farthest), places[-1] + 1))
    return distinct[places]


def _tricube(distances: FloatArray, reach: int) -> FloatArray:
    """Weights that fall to zero at the `reach`-th nearest point."""
    radius = np.partition(distances, reach - 1)[reach - 1]
    if radius == 0:
        return (distances == 0).astype(float)
    near = np.minimum(distances / radius, 1.0)
    far = 1 - near * near * near
    return far * far * far
