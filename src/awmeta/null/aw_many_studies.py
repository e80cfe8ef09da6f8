"""The null distribution of the AW statistic for more studies than its exact recursion can take.

The "depth" is -ln of the statistic. Its density is a sum over the size of the best subset. Given
that size, only the p-values near the subset's edge could make another subset better, and with many
studies those form a Poisson process. docs/exact-null.md derives the formula, and gives its error.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from .._types import FloatArray, IntArray
from .aw_statistic import critical_sums

#: The density is computed at these depths, and interpolated to the finer ones for its integral.
#: With many studies, a depth below the first is all but impossible.
_DEPTHS = np.geomspace(2, 2**32, 300)
_FINE_DEPTHS = np.geomspace(2, 2**32, 20_000)
#: A chance that the formula puts at 0 is raised to this, which keeps the density's logarithm
#: smooth.
_LEAST_CHANCE = 1e-3


def log_cdf(log_v: FloatArray, n_studies: IntArray) -> FloatArray:
    """Return ln P(V <= v) for each AW statistic, which is of `n_studies` studies."""
    log_p, most = np.empty(len(log_v)), int(n_studies.max())
    for count in np.unique(n_studies).tolist():
        depths = -log_v[n_studies == count]
        tails = _log_tails(count, 100 * math.ceil(most / 100))
        # Beyond the grid, the p-value is a fixed multiple of the statistic.
        beyond = np.maximum(depths - _FINE_DEPTHS[-1], 0)
        log_p[n_studies == count] = np.interp(depths, _FINE_DEPTHS, tails) - beyond
    return log_p


@lru_cache(maxsize=256)
def _log_tails(n_studies: int, most_studies: int) -> FloatArray:
    """Return ln of the probability that the depth exceeds each of `_FINE_DEPTHS`."""
    from scipy.interpolate import CubicSpline  # Most runs need not wait for this import.

    log_inside, log_below, crowding = (part[:n_studies] for part in _by_size(most_studies))
    sizes = np.arange(1, n_studies + 1)[:, None]
    n_others = n_studies - sizes
    log_subsets = -np.log(n_studies + 1) - special.betaln(sizes + 1, n_others + 1)
    log_outside = n_others * log_below + _log_clearance(n_others * crowding)
    log_counts = special.logsumexp(log_subsets + log_inside + log_outside, axis=0)
    log_density = CubicSpline(np.log(_DEPTHS), log_counts)(np.log(_FINE_DEPTHS)) - _FINE_DEPTHS

    # The density is integrated as an exponential function between each two depths.
    higher, falls = np.maximum(log_density[1:], log_density[:-1]), np.abs(np.diff(log_density))
    pieces = higher + np.log(np.diff(_FINE_DEPTHS) * special.exprel(-falls))
    tails = np.logaddexp.accumulate(np.append(pieces, log_density[-1])[::-1])[::-1]
    return tails - tails[0]


@cache
def _by_size(most_studies: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return what does not depend on the number of other studies, as subset sizes x depths.

    The first is ln of the chance that no part of a subset beats the whole. The second is ln of the
    chance that one other study is too weak to join it. The third is that study's share of the
    argument of `_log_clearance`.
    """
    sums = critical_sums(_DEPTHS, most_studies + 2)
    steps = np.diff(sums, axis=0)
    bends = -np.diff(steps, axis=0)
    sizes = np.arange(2.0, most_studies + 1)[:, None]
    # Each member's -ln p must reach the last step. The slack is what their sum has to spare.
    slack = sums[2:-2] - sizes * steps[1:-2]
    log_inside: FloatArray = (sizes - 1) * np.log(slack / sums[2:-2])
    log_inside += _log_clearance(sizes * (sizes - 1) / slack * bends[:-2])
    log_inside = np.vstack([np.zeros(len(_DEPTHS)), log_inside])
    return log_inside, np.log(-np.expm1(-steps[1:-1])), bends[1:] / np.expm1(steps[1:-1])


def _log_clearance(crowding: FloatArray) -> FloatArray:
    """Return ln of the chance that no k points of a Poisson process fall short together.

    They fall short if the first k sum to less than `crowding` times k (k - 1) / 2 mean spacings.
    """
    crowding = np.minimum(crowding, 1 - _LEAST_CHANCE**2)
    return (np.log1p(-crowding) + crowding) / 2
