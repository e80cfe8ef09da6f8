"""Tail probabilities as natural logarithms, so that very small p-values never underflow.

This covers the t, F and Gamma distributions, weighted sums of exponentials, and a generalized
Pareto tail for extrapolating beyond a permutation null.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._jit import kernel, kernel_part
from .._types import BoolArray, FloatArray, Side

#: SciPy's t and F tail probabilities below this may underflow, so a continued fraction is used.
_SMALLEST_TRUSTED = 1e-250
#: The number of terms in the continued fraction for extreme t and F tails, which converges fast.
_FRACTION_DEPTH = 20
#: With fewer degrees of freedom than this, no t statistic is converted to a z-score for speed.
_LEAST_NORMAL_DF = 14


def all_sides(statistic: FloatArray, log_tail: FloatArray) -> dict[Side, FloatArray]:
    """Return ln p for each alternative, from ln P(T >= |t|) of a symmetric, continuous null."""
    return from_tails(statistic, log_tail, np.log1p(-np.exp(log_tail)))


def from_tails(
    statistic: FloatArray, log_outer: FloatArray, log_inner: FloatArray
) -> dict[Side, FloatArray]:
    """Return ln p for each alternative, for a symmetric null that may be discrete.

    `log_outer` is ln P(T >= |statistic|), and `log_inner` is ln P(T <= |statistic|).
    """
    return {
        "two-sided": np.minimum(log_outer + np.log(2), 0.0),
        "greater": np.where(statistic > 0, log_outer, log_inner),
        "less": np.where(statistic > 0, log_inner, log_outer),
    }


def log_t_tail(t: FloatArray, df: ArrayLike) -> FloatArray:
    """Return ln P(T >= |t|) for Student's t distribution."""
    df = np.broadcast_to(df, t.shape)
    with np.errstate(all="ignore"):
        tail = special.ndtr(-_as_normal(t, df))
        inexact = np.nonzero(~((df >= _LEAST_NORMAL_DF) & (df < np.inf) & (4 * t * t <= df)))
    tail[inexact] = special.stdtr(df[inexact], -np.abs(t[inexact]))
    log_tail = np.log(np.maximum(tail, _SMALLEST_TRUSTED))
    far = tail < _SMALLEST_TRUSTED
    if far.any():
        log_tail[far] = _log_far_f_tail(t[far] ** 2, 1, df[far]) - np.log(2)
    return log_tail


def _as_normal(t: FloatArray, df: FloatArray) -> FloatArray:
    """Return the z-score with the same tail as |t|, by the expansion of Hill (1970).

    This is five times as fast as SciPy's t distribution. From `_LEAST_NORMAL_DF` degrees of freedom
    on, and while t^2 is under a quarter of those, the tail is right to nine digits.
    """
    y = (df - 0.5) * np.log1p(t * t / df)
    b = 48 * (df - 0.5) ** 2
    second_order = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
    return np.sqrt(y) * (1 + (y + 3 - second_order) / b)


def log_f_tail(f: FloatArray, numerator_df: int, df: ArrayLike) -> FloatArray:
    """Return ln P(F >= f) for the F distribution."""
    df = np.broadcast_to(df, f.shape)
    tail = special.fdtrc(numerator_df, df, f)
    log_tail = np.log(np.maximum(tail, _SMALLEST_TRUSTED))
    far = tail < _SMALLEST_TRUSTED
    if far.any():
        log_tail[far] = _log_far_f_tail(f[far], numerator_df, df[far])
    return log_tail


def _log_far_f_tail(f: FloatArray, numerator_df: int, df: FloatArray) -> FloatArray:
    """Return ln P(F >= f) from the continued fraction of the incomplete beta function I_x(a, b)."""
    a, b = df / 2, numerator_df / 2
    odds = numerator_df * f / df
    x = 1 / (1 + odds)
    fraction = np.ones_like(x)
    for m in range(_FRACTION_DEPTH, -1, -1):
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / fraction
        if m:
            fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
    log_front = b * np.log(odds) - (a + b) * np.log1p(odds) - special.betaln(a, b)
    return log_front - np.log(a * fraction)


# The upper tail of the Gamma distribution, which is the null of Fisher's method.

#: 1/1 to 1/100, to save divisions when the shape is a whole number.
_RECIPROCALS = 1.0 / np.arange(1, 101)
#: A series ends when its next term is less than this share of the sum.
_PRECISION = 1e-16


def log_gamma_tails(shape: ArrayLike, x: ArrayLike) -> FloatArray:
    """Apply `log_gamma_tail` to arrays, which are broadcast against each other."""
    shape, x = np.broadcast_arrays(shape, x)
    log_tails = np.array(x, dtype=np.float64, order="C")
    _replace_by_tails(np.array(shape, dtype=np.float64, order="C").ravel(), log_tails.reshape(-1))
    return log_tails


@kernel
def _replace_by_tails(shapes: FloatArray, values: FloatArray) -> None:
    for i in range(len(values)):
        values[i] = log_gamma_tail(shapes[i], values[i])


@kernel_part
def log_gamma_tail(shape: float, x: float) -> float:
    """Return ln P(Gamma(shape, 1) > x), or NaN if either is NaN or the shape is not positive."""
    if not shape > 0 or math.isnan(x):
        return math.nan
    if x <= 0:
        return 0.0
    if x == math.inf:
        return -math.inf
    if shape == 1:
        return -x
    if shape <= len(_RECIPROCALS) and x < 700 and shape == int(shape):
        # For a whole-number shape, the tail is a finite sum of Poisson probabilities. If the tail
        # is close to 1, subtracting x loses precision, so the general method below is used.
        poisson_sum = 1.0
        for i in range(int(shape) - 2, -1, -1):
            poisson_sum = 1.0 + poisson_sum * (x * _RECIPROCALS[i])
        log_tail = math.log(poisson_sum) - x
        if log_tail < -1e-3:
            return log_tail
    log_scale = shape * math.log(x) - x - math.lgamma(shape)
    if x < shape + 1:
        return math.log1p(-math.exp(log_scale) * _lower_series(shape, x))
    return log_scale - math.log(_upper_fraction(shape, x))


@kernel_part
def _lower_series(shape: float, x: float) -> float:
    """Return the Gamma CDF at x divided by x^shape e^-x / Gamma(shape), by series DLMF 8.7.1."""
    term = total = 1.0 / shape
    denominator = shape + 1.0
    while term > _PRECISION * total:
        term *= x / denominator
        total += term
        denominator += 1.0
    return total


@kernel_part
def _upper_fraction(shape: float, x: float) -> float:
    """Return x^shape e^-x / Gamma(shape) divided by the Gamma distribution's upper tail at x.

    This is Legendre's continued fraction, evaluated by Steed's method.
    """
    first = x + 1.0 - shape
    ratio = 1.0 / (first + 2.0)
    step = (shape - 1.0) * ratio
    total = first + step
    i = 2.0
    while abs(step) > _PRECISION * total:
        numerator = i * (shape - i)
        next_ratio = 1.0 / (first + 2.0 * i + numerator * ratio)
        step *= -numerator * ratio * next_ratio
        ratio = next_ratio
        total += step
        i += 1.0
    return total


# The upper tail of T = sum(w E), for positive weights w and independent exponentials E. This is the
# null of a weighted sum of -ln p.
#
# Good's (1955) partial fractions fail for tied or close weights. Instead the Laplace transform is
# inverted by the trapezoid rule along a hyperbola through its saddle point (compare Weideman &
# Trefethen 2007), which holds about nine digits for any weights and in both tails.

#: The tail probability of a weighted sum of exponentials is a contour integral along a hyperbola.
#: These are the step of the trapezoid rule, and the angle that sets how wide the hyperbola opens.
_STEP, _ANGLE = 0.1, 0.4
_PATH = _ANGLE - 1j * _STEP * np.arange(72)
#: The points of integration: the upper half of a hyperbola that crosses 0 vertically and opens to
#: the left.
_NODES = np.sin(_ANGLE) - np.sin(_PATH)
#: The integrand has a factor exp(z t), for statistic t and contour point z. The contour is scaled
#: so that its scale times t is one of these values, which lets `_FACTORS` precompute that factor.
_SIZES = 2 ** (np.arange(-8, 32) / 2)
_FACTORS = np.exp(np.outer(_SIZES, _NODES)) * np.cos(_PATH) * _STEP / np.pi
_FACTORS[:, 0] /= 2


def log_weighted_tails(weights: FloatArray, present: BoolArray, t: FloatArray) -> FloatArray:
    """Return ln P(T > t) for each gene's `t`, where T is a weighted sum of standard exponentials.

    `present` is studies x genes, and marks the studies whose weights enter each gene's sum.
    """
    if (weights == weights[0]).all():
        return log_gamma_tails(present.sum(axis=0), t / weights[0])
    log_tails = np.array(t, dtype=np.float64, order="C")
    columns = np.array(present, order="C").reshape(len(weights), log_tails.size)
    _replace_by_series_tails(1 / weights, columns, log_tails.reshape(-1))
    return log_tails


@kernel
def _replace_by_series_tails(all_rates: FloatArray, present: BoolArray, values: FloatArray) -> None:
    rates, work = np.empty(len(all_rates)), np.empty(len(all_rates) + 1)
    for i in range(len(values)):
        n = 0
        for study in range(len(all_rates)):
            rates[n] = all_rates[study]
            n += present[study, i]
        if n == 0 or math.isnan(values[i]):
            values[i] = math.nan
        elif n == 1 or values[i] == math.inf:
            values[i] = -rates[0] * values[i]
        elif values[i] < 1e-100:
            values[i] = 0.0
        else:
            values[i] = _log_tail(rates[:n], values[i], work[: n + 1])


@kernel_part
def _log_tail(rates: FloatArray, t: float, slopes: FloatArray) -> float:
    """Return ln P(T > t), where T is a sum of independent exponentials with these `rates`.

    This integrates exp(z t) / z * prod(rate / (rate + z)) over complex z. A path to the left of the
    pole at 0 gives minus the upper tail, and a path to its right gives the lower tail. The smaller
    tail is integrated, for accuracy. `slopes` is working space.
    """
    mean, slowest = 0.0, math.inf
    for rate in rates:
        mean, slowest = mean + 1 / rate, min(slowest, rate)
    upper = t >= mean
    z, width = _saddle(rates, t, slowest if upper else 0.0, slopes)
    size = min(max(int(2 * math.log2(2 * width * t / _SIZES[0])), 0), len(_SIZES) - 1)
    scale = _SIZES[size] / t

    log_height = z * t
    for k in range(len(rates)):
        log_height += math.log(rates[k] * slopes[k])
    total = 0.0
    for j in range(len(_NODES)):
        offset, product = scale * _NODES[j], 1.0 + 0.0j
        for slope in slopes:
            product *= complex(1.0 + slope * offset.real, slope * offset.imag)
        factor, squared = _FACTORS[size, j], product.real**2 + product.imag**2
        if not factor.real**2 + factor.imag**2 > 1e-26 * squared:
            break
        total += (factor.real * product.real + factor.imag * product.imag) / squared
    log_smaller = log_height + math.log(total * scale * abs(slopes[-1]))
    return log_smaller if upper else math.log1p(-math.exp(log_smaller))


@kernel_part
def _saddle(rates: FloatArray, t: float, shift: float, slopes: FloatArray) -> tuple[float, float]:
    """Return the approximate saddle point z of the integrand in `_log_tail`, and its peak's width.

    The saddle point solves 1/z + sum(1 / (rates + z)) = t, with z > -shift. It is found by
    bisection on z + shift, which keeps its precision when z is very close to -shift, as it is far
    out in the tail. The terms of the equation are written to the array `slopes`, with 1/z last.
    """
    low, high = 0.0, len(slopes) / t
    if shift > 0:
        high = min(high, shift)
    while True:
        place = (low + high) / 2
        for k in range(len(rates)):
            slopes[k] = 1 / (place + (rates[k] - shift))
        slopes[-1] = 1 / (place - shift)
        excess, curvature = -t, 0.0
        for slope in slopes:
            excess, curvature = excess + slope, curvature + slope * slope
        if not excess * excess > 0.01 * curvature or not low < place < high:
            return place - shift, 1 / math.sqrt(curvature)
        low, high = (place, high) if excess > 0 else (low, place)


# A generalized Pareto tail, fitted to the most extreme values of a permutation null, extends
# p-values below 1 / (number of null values) (Knijnenburg et al. 2009).

#: No tail is fitted to fewer values than this.
_FEWEST_VALUES = 20


class ParetoTail(NamedTuple):
    """A fitted tail: P(X > threshold + x | X > threshold) = (1 + shape x / scale)^(-1 / shape)."""

    threshold: float
    n_above: int
    scale: float
    shape: float

    def log_count(self, values: FloatArray) -> FloatArray:
        """Return ln of the expected number of null values that reach each of `values`."""
        x = (values - self.threshold) / self.scale
        hazard = np.log1p(self.shape * x) / self.shape if self.shape else x
        return np.log(self.n_above) - hazard


def fit_tail(ascending: FloatArray) -> ParetoTail | None:
    """Fit a tail to sorted values by probability-weighted moments (Hosking & Wallis 1987).

    The smallest value is the threshold. Returns None if the values are too few or mostly tied.
    """
    excess = ascending[1:] - ascending[:1]
    n = len(excess)
    if n < _FEWEST_VALUES or not excess[n // 2] > 0:
        return None
    a0, a1 = excess.mean(), (excess * np.arange(n)[::-1]).mean() / (n - 1)
    # Sampling error in the Pareto shape would reorder the most significant genes, so the estimate
    # is shrunk by one standard error. It is kept at 0 or more, because a negative shape gives the
    # distribution an upper end point, beyond which p would be 0.
    shape = max(2 - a0 / (a0 - 2 * a1) - np.sqrt(4 / (3 * n)), 0.0)
    return ParetoTail(float(ascending[0]), n, float(a0 * (1 - shape)), float(shape))
