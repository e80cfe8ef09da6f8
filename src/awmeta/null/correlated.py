"""P-values for dependent studies, and estimates of the correlation between studies.

The studies' null z-scores are taken to be multivariate normal. The null distribution of the
combined p-value is simulated by importance sampling: the tail gets extra draws, with lower weights.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy
from scipy import special

from .._types import BoolArray, FloatArray, IntArray, Side
from ..numerics.components import MAD_TO_SD
from ..numerics.tails import all_sides

#: A function that returns a combining method's ln p, assuming independent studies. Its argument
#: maps an alternative hypothesis, such as "greater", to simulated ln p as studies x draws.
ClosedForm = Callable[[Callable[[Side], FloatArray]], FloatArray]

#: The number of Monte Carlo draws from the null. The simulated p-values have a relative error of
#: about 3% down to p = 0.01, and 10% down to 1e-10.
_MOST_DRAWS = 192_000
#: Up to this many studies, every pair of them is examined in full. With more, a quick screen picks
#: the pairs, and the null is simulated with fewer draws, but never under `_LEAST_DRAWS`.
FEW_STUDIES, _LEAST_DRAWS = 30, 16_000
#: With many studies, `_TILTS` would leave gaps. The factors are then chosen so that the draws reach
#: p-values of about exp(-depth), for each of these depths.
_DEPTHS = (0.0, 1.5, 4.0, 8.0, 14.0, 22.0, 34.0)
#: A gene's null depends on which studies measured it. Only the `_MOST_SETS` commonest combinations
#: of studies are sure of their own simulation. With more than `_FEW_SETS` combinations, each
#: simulation uses a quarter of `_MOST_DRAWS`, to save time.
_MOST_SETS, _FEW_SETS = 32, 4
#: Importance sampling reaches the tail by drawing z-scores with inflated variance. `_TILTS` are the
#: inflation factors along the correlation matrix's first eigenvector. `_STRETCHES` are those for
#: the draws that inflate only one study, or only the sum of all studies.
_TILTS, _STRETCHES = (1.0, 1.5, 2.3, 4.0, 8.0, 20.0, 60.0), (9.0, 64.0)
#: A simulated p-value is trusted if its effective sample size is at least `_FEWEST_DRAWS` and its
#: log is above `_DEEPEST`. Smaller p-values are extrapolated by a straight line on the log scale.
_FEWEST_DRAWS, _DEEPEST = 100, -60.0
#: That line's slope is measured between the smallest reliable ln p and one this much larger.
_LINE_SPAN = 8.0


def correlated_log_p(
    log_p: FloatArray, measured: BoolArray, correlation: FloatArray, closed_form: ClosedForm
) -> FloatArray:
    """Turn each gene's ln p for independent studies into its ln p under `correlation`."""
    corrected = log_p.copy()
    sets = list(_sets_of_studies(measured, ~np.isnan(log_p), correlation))
    for studies, genes in sets:
        submatrix = correlation[np.ix_(studies, studies)]
        if np.array_equal(submatrix, np.eye(len(submatrix))):
            continue
        n_draws = _MOST_DRAWS if len(sets) <= _FEW_SETS else _MOST_DRAWS // 4
        n_draws = min(n_draws, max(n_draws * FEW_STUDIES // len(submatrix), _LEAST_DRAWS))
        drawn, log_weights = _draw(submatrix, n_draws)
        z = np.full((len(studies), drawn.shape[1]), np.nan)
        z[studies] = drawn
        sides = all_sides(z, special.log_ndtr(-np.abs(z)))
        corrected[genes] = _through_null(log_p[genes], closed_form(sides.__getitem__), log_weights)
    return corrected


def _sets_of_studies(
    measured: BoolArray, tested: BoolArray, correlation: FloatArray
) -> Iterator[tuple[BoolArray, IntArray]]:
    """Group the genes by the studies that measured them, and yield (studies, genes) pairs.

    To save simulations, rare combinations of about equally many studies are merged into one group,
    which is simulated with the combination whose studies are most strongly correlated.
    """
    genes = np.flatnonzero(tested)
    packed, which, counts = np.unique(
        np.packbits(measured[:, genes], axis=0).T, axis=0, return_inverse=True, return_counts=True
    )
    sets = np.unpackbits(packed, axis=1, count=len(measured)).astype(bool)
    representative = np.arange(len(sets))
    n_common = _MOST_SETS if len(measured) <= FEW_STUDIES else 1
    rare, sizes = np.argsort(-counts, kind="stable")[n_common:], sets.sum(axis=1)
    dependence = ((sets * 1.0 @ correlation**2) * sets).sum(axis=1) / sizes
    sizes = np.where(sizes <= FEW_STUDIES, sizes, 2 ** np.ceil(np.log2(sizes)))
    for size in np.unique(sizes[rare]):
        alike = rare[sizes[rare] == size]
        representative[alike] = alike[dependence[alike].argmax()]
    for number in np.unique(representative):
        yield sets[number], genes[representative[which.ravel()] == number]


def _draw(correlation: FloatArray, n_draws: int) -> tuple[FloatArray, FloatArray]:
    """Draw null z-scores as studies x draws, and return them with their ln importance weights.

    Two thirds of the draws have inflated variance in all directions, most along the leading
    eigenvectors of `correlation`. The rest inflate only one study, or only the sum of all studies.
    """
    strengths, axes = np.linalg.eigh(correlation)
    strengths = np.maximum(strengths, 0)
    # Use the symmetric square root, which unlike the eigenvectors changes smoothly with the matrix.
    root = (axes * np.sqrt(strengths)) @ axes.T
    variances = _inflated_variances(strengths / strengths.max())
    directions = np.vstack([root, root.sum(axis=0) + 1e-9])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions, stretches = (
        np.repeat(directions, len(_STRETCHES), axis=0),
        np.tile(_STRETCHES, len(directions)),
    )

    # The seed is fixed, so that analytic p-values do not depend on the user's `rng`.
    noise = np.random.default_rng(0).standard_normal((len(root), n_draws))
    tilted = np.array_split(noise[:, : 2 * n_draws // 3], len(variances), axis=1)
    stretched = np.array_split(noise[:, 2 * n_draws // 3 :], len(stretches), axis=1)
    for part, variance in zip(tilted, variances, strict=True):
        _space_evenly(part, directions[-1], 1.0)
        part[:] = (axes * np.sqrt(variance)) @ (axes.T @ part)
    for part, direction, stretch in zip(stretched, directions, stretches, strict=True):
        _space_evenly(part, direction, stretch)

    # For each importance-sampling proposal (row): 2 ln(proposal density / standard normal density).
    ratios = np.vstack([
        (1 - 1 / variances) @ (axes.T @ noise) ** 2 - np.log(variances).sum(axis=1)[:, None],
        (1 - 1 / stretches)[:, None] * (directions @ noise) ** 2 - np.log(stretches)[:, None],
    ])  # fmt: skip
    largest, sizes = ratios.max(axis=0), np.array([part.shape[1] for part in tilted + stretched])
    log_weights = -largest / 2 - np.log(sizes @ np.exp((ratios - largest) / 2))
    return root @ noise, log_weights - special.logsumexp(log_weights)


def _inflated_variances(shares: FloatArray) -> FloatArray:
    """Return proposals x eigenvectors, from the eigenvalues as `shares` of the largest."""

    def inflated(tilt: float) -> FloatArray:
        return 1 / (1 - (1 - 1 / tilt) * shares)

    def excess(tilt: float, depth: float) -> float:
        # The depth that a proposal reaches is its Kullback-Leibler divergence from the null.
        return float((inflated(tilt) - 1 - np.log(inflated(tilt))).sum() / 2 - depth)

    if len(shares) <= FEW_STUDIES:
        return np.array([inflated(tilt) for tilt in _TILTS])
    return np.array(
        [inflated(scipy.optimize.brentq(excess, 1, 1e3, (depth,))) for depth in _DEPTHS]
    )


def _space_evenly(draws: FloatArray, direction: FloatArray, variance: float) -> None:
    """Move the draws to evenly spaced normal quantiles along `direction`, to reduce noise."""
    n_draws = draws.shape[1]
    quantiles = special.ndtri((np.arange(n_draws) + 0.5) / n_draws)
    draws += np.outer(direction, np.sqrt(variance) * quantiles - direction @ draws)


def _through_null(observed: FloatArray, null: FloatArray, log_weights: FloatArray) -> FloatArray:
    """Return ln of the weighted share of `null` values at or below each observed value."""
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


# The correlation of two studies' null z-scores is estimated from the genes with small z-scores,
# most of which are unchanged.

#: Two studies must share this many genes for the correlation of their z-scores to be estimated.
FEWEST_SHARED_GENES = 200
#: The squared Mahalanobis radius within which 90% of null genes' z-scores in two studies lie.
_RADIUS = 4.6
#: Genes with a |z| below this are mostly unchanged.
CENTRAL_Z = 2.0
#: Correlated genes, and a few changed ones, raise the z-scores' variance by up to this much.
_CHANCE_EXCESS = 0.2
#: The eigenvalues of an estimated correlation matrix are raised to at least this value.
_LEAST_EIGENVALUE = 1e-3


def central_correlation(x: FloatArray, y: FloatArray) -> float:
    """Estimate the correlation of two studies' signed z-scores among unchanged genes.

    Genes outside an ellipse around zero are excluded as changed. Truncating a bivariate normal at
    one of its density contours preserves its correlation r, so the ellipse and r are updated in
    turn until they converge. `x` and `y` must have the same null SD, which need not be 1.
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


def central_correlations(z: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Correlate each two rows of `z` over the genes that are central in both, and count those.

    This is quick for any number of studies, but falls short of their true correlation.
    """
    is_central = (np.abs(z) < CENTRAL_Z).astype(np.float32)
    z = np.where(is_central > 0, z, 0).astype(np.float32)
    counts, sums = is_central @ is_central.T, z @ is_central.T
    with np.errstate(invalid="ignore", divide="ignore"):
        squares = z**2 @ is_central.T - sums**2 / counts
        return (z @ z.T - sums * sums.T / counts) / np.sqrt(squares * squares.T), counts


def dependent_sets(are_dependent: BoolArray) -> list[IntArray]:
    """Return each set of two or more studies that a studies x studies mask links."""
    _, labels = scipy.sparse.csgraph.connected_components(are_dependent, directed=False)
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def folded_correlation(x: FloatArray, y: FloatArray) -> float:
    """Estimate the absolute correlation of two studies' null z-scores, given only their |z|.

    This is the maximum likelihood estimate from the genes with both |z| below `CENTRAL_Z`.
    """
    inside = (x < CENTRAL_Z) & (y < CENTRAL_Z)
    x, y = x[inside], y[inside]
    nodes, widths = np.polynomial.legendre.leggauss(64)
    nodes = CENTRAL_Z * nodes

    def log_likelihood(r: float) -> float:
        rest = 1 - r * r
        in_box = special.ndtr((CENTRAL_Z - r * nodes) / np.sqrt(rest)) * 2 - 1
        chance = widths @ (np.exp(-(nodes**2) / 2) * in_box)
        cross = r * x * y / rest
        log_density = np.logaddexp(cross, -cross) - (x * x + y * y) / (2 * rest)
        return float(log_density.sum() - len(x) * np.log(chance * np.sqrt(rest)))

    coarse = max(np.arange(0, 1, 0.09), key=log_likelihood)
    return float(max(np.clip(coarse + np.arange(-8, 9) / 100, 0, 0.99), key=log_likelihood))


def without_biology(r: float, x: FloatArray, y: FloatArray) -> float:
    """Take from the correlation `r` of two studies' z-scores what true changes could explain.

    Where most genes change a little, as in cancer, small z-scores correlate between independent
    studies too. But then they also vary more than the 1 of an unchanged gene, and that excess
    variance bounds the covariance that true changes can add. `x` and `y` may lack their signs.
    """
    spreads = np.array([_spread(x), _spread(y)])
    shared = np.sqrt(np.prod(np.maximum(spreads**2 - 1, 0))) - _CHANCE_EXCESS
    if shared <= 0:
        return r
    # `r` was measured near zero. The bound is for all genes, so their correlation counts if it is
    # lower. This is its robust estimate by Gnanadesikan & Kettenring (1972).
    if min(x.min(), y.min()) < 0:
        if r * (x @ y) < 0:  # True changes cannot explain a correlation of the other sign.
            return r
        plus, minus = (_spread(x / spreads[0] + sign * y / spreads[1]) ** 2 for sign in (1, -1))
        r = min(r, (plus - minus) / (plus + minus), key=abs)
    total = spreads.prod()
    return float(np.sign(r) * max(abs(r) * total - shared, 0) / (total - shared))


def _spread(z: FloatArray) -> float:
    return MAD_TO_SD * float(np.median(np.abs(z)))


def made_positive(correlation: FloatArray) -> FloatArray:
    """Make a matrix of pairwise estimates positive definite, by raising its small eigenvalues."""
    correlation = correlation.copy()
    for members in dependent_sets(correlation != 0):
        strengths, axes = np.linalg.eigh(correlation[block := np.ix_(members, members)])
        if strengths[0] < _LEAST_EIGENVALUE:
            mended = (axes * np.maximum(strengths, _LEAST_EIGENVALUE)) @ axes.T
            scale = np.sqrt(np.outer(np.diag(mended), np.diag(mended)))
            correlation[block] = (mended + mended.T) / (2 * scale)
    return correlation
