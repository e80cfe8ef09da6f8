"""The null of a combined p-value when the studies' z-scores are multivariate normal.

It is simulated, with extra draws in the tail that are weighted back (importance sampling).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.tails import all_sides

#: A method's ln p for independent studies, from each side's studies x draws of ln p.
ClosedForm = Callable[[Callable[[Side], FloatArray]], FloatArray]

#: Enough for an error of about 3% in p down to 0.01, and 10% down to 1e-10.
_MOST_DRAWS = 192_000
#: The commonest sets of measuring studies get a null of their own: beyond a few, from fewer draws.
_MOST_SETS, _FEW_SETS = 32, 4
#: Variances along the leading axis of the correlation, and along a single direction.
_TILTS, _STRETCHES = (1.0, 1.5, 2.3, 4.0, 8.0, 20.0, 60.0), (9.0, 64.0)
#: The simulated tail ends where it rests on fewer draws, or at this ln p; a line goes on.
_FEWEST_DRAWS, _DEEPEST = 100, -60.0
#: That line takes its slope from this much of ln p.
_LINE_SPAN = 8.0


def correlated_log_p(
    log_p: FloatArray, measured: BoolArray, correlation: FloatArray, closed_form: ClosedForm
) -> FloatArray:
    """Turn each gene's ln p for independent studies into its ln p under `correlation`."""
    corrected = log_p.copy()
    sets = list(_sets_of_studies(measured, ~np.isnan(log_p), correlation))
    for studies, genes in sets:
        own = correlation[np.ix_(studies, studies)]
        if np.array_equal(own, np.eye(len(own))):
            continue
        drawn, log_weights = _draw(own, _MOST_DRAWS if len(sets) <= _FEW_SETS else _MOST_DRAWS // 4)
        z = np.full((len(studies), drawn.shape[1]), np.nan)
        z[studies] = drawn
        sides = all_sides(z, special.log_ndtr(-np.abs(z)))
        corrected[genes] = _through_null(log_p[genes], closed_form(sides.__getitem__), log_weights)
    return corrected


def _sets_of_studies(
    measured: BoolArray, tested: BoolArray, correlation: FloatArray
) -> Iterator[tuple[BoolArray, IntArray]]:
    """Each set with its genes. Rare sets of one size all take the most correlated among them."""
    genes = np.flatnonzero(tested)
    sets, which, counts = np.unique(
        measured[:, genes].T, axis=0, return_inverse=True, return_counts=True
    )
    stand_in = np.arange(len(sets))
    rare, sizes = np.argsort(-counts, kind="stable")[_MOST_SETS:], sets.sum(axis=1)
    dependence = ((sets @ correlation**2) * sets).sum(axis=1)
    for size in np.unique(sizes[rare]):
        alike = rare[sizes[rare] == size]
        stand_in[alike] = alike[dependence[alike].argmax()]
    for number in np.unique(stand_in):
        yield sets[number], genes[stand_in[which.ravel()] == number]


def _draw(correlation: FloatArray, n_draws: int) -> tuple[FloatArray, FloatArray]:
    """Studies x draws of z, and each draw's ln weight.

    Two thirds are widened in all directions, the more the stronger the correlation along them.
    The rest are stretched along one study, or along the sum of all.
    """
    strengths, axes = np.linalg.eigh(correlation)
    strengths = np.maximum(strengths, 0)
    # The symmetric root: unlike the axes, it moves little when the matrix does.
    root = (axes * np.sqrt(strengths)) @ axes.T
    variances = 1 / (1 - np.outer(1 - 1 / np.array(_TILTS), strengths / strengths.max()))
    directions = np.vstack([root, root.sum(axis=0) + 1e-9])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions, stretches = (
        np.repeat(directions, len(_STRETCHES), axis=0),
        np.tile(_STRETCHES, len(directions)),
    )

    # The same for every analysis, so that a closed-form p-value depends on no seed.
    noise = np.random.default_rng(0).standard_normal((len(root), n_draws))
    tilted = np.array_split(noise[:, : 2 * n_draws // 3], len(variances), axis=1)
    stretched = np.array_split(noise[:, 2 * n_draws // 3 :], len(stretches), axis=1)
    for part, variance in zip(tilted, variances, strict=True):
        _space_evenly(part, directions[-1], 1.0)
        part[:] = (axes * np.sqrt(variance)) @ axes.T @ part
    for part, direction, stretch in zip(stretched, directions, stretches, strict=True):
        _space_evenly(part, direction, stretch)

    # Twice the ln of each part's density over the standard normal's.
    ratios = np.vstack([
        (1 - 1 / variances) @ (axes.T @ noise) ** 2 - np.log(variances).sum(axis=1)[:, None],
        (1 - 1 / stretches)[:, None] * (directions @ noise) ** 2 - np.log(stretches)[:, None],
    ])  # fmt: skip
    largest, sizes = ratios.max(axis=0), np.array([part.shape[1] for part in tilted + stretched])
    log_weights = -largest / 2 - np.log(sizes @ np.exp((ratios - largest) / 2))
    return root @ noise, log_weights - special.logsumexp(log_weights)


def _space_evenly(draws: FloatArray, direction: FloatArray, variance: float) -> None:
    """Put the draws at a normal law's quantiles along `direction`, which steadies the tail."""
    n_draws = draws.shape[1]
    quantiles = special.ndtri((np.arange(n_draws) + 0.5) / n_draws)
    draws += np.outer(direction, np.sqrt(variance) * quantiles - direction @ draws)


def _through_null(observed: FloatArray, null: FloatArray, log_weights: FloatArray) -> FloatArray:
    """ln of the null's weight at or below each observed value."""
    order = np.argsort(null)
    null, log_weights = null[order].round(9), log_weights[order]
    log_cdf = np.logaddexp.accumulate(log_weights)
    n_effective = np.exp(2 * log_cdf - np.logaddexp.accumulate(2 * log_weights))
    last_of_ties = np.append(null[1:] > null[:-1], True)
    trusted = last_of_ties & (n_effective >= _FEWEST_DRAWS) & (log_cdf > _DEEPEST)
    x, y = null[trusted], np.minimum(log_cdf[trusted], 0.0)
    above = min(int(np.searchsorted(y, y[0] + _LINE_SPAN)), len(y) - 1)
    slope = min((y[above] - y[0]) / (x[above] - x[0]), 1.0) if above else 1.0
    return np.where(observed < x[0], y[0] + slope * (observed - x[0]), np.interp(observed, x, y))


# The correlation of two studies' null z-scores, from the genes near the centre.

#: The squared radius of the ellipse that holds 90% of unchanged genes.
_RADIUS = 4.6
#: Without signs, genes count whose |z| are both below this.
_BOX = 2.0
_LEAST_EIGENVALUE = 1e-3


def central_correlation(x: FloatArray, y: FloatArray) -> float:
    """Of signed z-scores, whatever their common scale.

    Cutting a normal law along one of its own contours keeps its correlation. So the estimate is
    the r that the genes within the ellipse of r have, and the cut needs no further correction.
    """
    products, squares = x * y, (x * x + y * y) / 2
    r = 0.0
    for _ in range(100):
        inside = squares - r * products <= _RADIUS * (1 - r * r) / 2
        total = squares @ inside
        r, before = float(np.clip(products @ inside / total, -0.999, 0.999)) if total else r, r
        if abs(r - before) < 1e-5:
            break
    return r


def folded_correlation(x: FloatArray, y: FloatArray) -> float:
    """Of |z| alone, which shows the size of r and not its sign: the likeliest r within a box."""
    inside = (x < _BOX) & (y < _BOX)
    x, y = x[inside], y[inside]
    nodes, widths = np.polynomial.legendre.leggauss(64)
    nodes = _BOX * nodes

    def log_likelihood(r: float) -> float:
        rest = 1 - r * r
        in_box = special.ndtr((_BOX - r * nodes) / np.sqrt(rest)) * 2 - 1
        chance = widths @ (np.exp(-(nodes**2) / 2) * in_box)
        cross = r * x * y / rest
        log_density = np.logaddexp(cross, -cross) - (x * x + y * y) / (2 * rest)
        return float(log_density.sum() - len(x) * np.log(chance * np.sqrt(rest)))

    coarse = max(np.arange(0, 1, 0.09), key=log_likelihood)
    return float(max(np.clip(coarse + np.arange(-8, 9) / 100, 0, 0.99), key=log_likelihood))


def made_positive(correlation: FloatArray) -> FloatArray:
    """Estimates made pair by pair need not fit together. Raise the eigenvalues that show it."""
    strengths, axes = np.linalg.eigh(correlation)
    if strengths[0] >= _LEAST_EIGENVALUE:
        return correlation
    mended = (axes * np.maximum(strengths, _LEAST_EIGENVALUE)) @ axes.T
    return (mended + mended.T) / (2 * np.sqrt(np.outer(np.diag(mended), np.diag(mended))))
