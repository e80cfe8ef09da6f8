"""The adaptively weighted (AW) statistic V for independent p-values, and its exact null.

V is the smallest Fisher p-value over all subsets of the K studies, and P = P(V <= v) is its null
distribution. docs/exact-null.md derives a recursion for P. The recursion is slow, so it runs once
on a grid: the range of -ln v (the "depth") is cut into intervals ("pieces"), and in each a
polynomial is fitted to ln(P/v).
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..errors import InputError
from ..messages import Argument
from ..numerics.tails import log_gamma_tails
from . import aw_many_studies
from .aw_statistic import critical_sums

#: Beyond this many studies, the recursion loses its precision, and `aw_many_studies` takes over.
MAX_STUDIES = 100
#: The exact p-value P of the AW statistic is computed for 1, 2, 3, ... studies in turn. Once 1 - P
#: is below this, it is mostly rounding error, so it is extrapolated as a geometric sequence.
_CANCELLING = 5e-7
#: A p-value whose natural log is above this is rounded to 1.
_SATURATED = -2e-9
#: The exact null is interpolated by one polynomial per interval of -ln(AW statistic). These are the
#: Chebyshev nodes, on [-1, 1]. They include both ends, so that neighbouring polynomials meet.
_NODES = chebyshev.chebpts2(12)
#: The exact null is computed in batches, so that each work array takes about this many bytes.
_TABLE_BYTES = 2**24
#: An AW statistic is found in the lookup table (`_guide`) by writing 1 - ln(statistic) as a float32
#: and reading its leading bits as an integer. `_BITS_OF_ONE` is the bit pattern of 1.0, where the
#: table starts. Dropping the last `_CELL` bits leaves 1,024 entries per power of two.
_BITS_OF_ONE, _CELL = 127 << 23, 13


def aw_null_logcdf(log_v: ArrayLike, n_studies: ArrayLike) -> FloatArray:
    """The exact null distribution of the AW statistic: ln P(V <= v).

    V is the smallest Fisher p-value over all subsets of the studies. The null hypothesis is that
    the studies' p-values are independent and uniform.

    Parameters
    ----------
    log_v
        Natural log of the statistic. NaN gives NaN.
    n_studies
        Whole numbers from 1 up, broadcast against `log_v`. NaN gives NaN.

    Returns
    -------
    numpy.ndarray
        Natural log of the p-value, or a scalar for scalars. For up to 100 studies it is within
        1e-8, down to ln v = -100000. For more it is within 0.005.

    Examples
    --------
    >>> import numpy as np
    >>> import awmeta
    >>> np.exp(awmeta.aw_null_logcdf(np.log(0.01), [1, 2, 10])).round(4)
    array([0.01  , 0.0221, 0.192 ])
    """
    try:
        log_v, n_studies = np.broadcast_arrays(np.asarray(log_v, dtype=np.float64), n_studies)
        counts = np.array(n_studies, dtype=np.float64, order="C").ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            "bad_aw_statistic.shapes",
            arguments=[Argument("log_v"), Argument("n_studies")],
            detail=str(error),
        ) from None
    log_p = np.array(log_v, order="C")
    flat = log_p.reshape(-1)
    flat[np.isnan(counts)] = np.nan
    counts[np.isnan(flat)] = 1
    if (wrong := ~np.isfinite(counts) | (counts < 1) | (counts != np.floor(counts))).any():
        first_wrong = float(counts[wrong][0])
        shown = int(first_wrong) if first_wrong.is_integer() else first_wrong
        raise InputError("not_a_whole_number", given=Argument("n_studies", shown), least=1)
    if (above := flat > 1e-9).any():
        raise InputError(
            "bad_aw_statistic.positive", given=Argument("log_v", flat[above][0].item())
        )
    replace_by_log_cdf(flat, counts.astype(np.int64))
    return log_p[()]


def replace_by_log_cdf(values: FloatArray, n_studies: IntArray) -> None:
    """Do what `aw_null_logcdf` does, but in place in `values` and without checking the input."""
    if n_studies.max(initial=1) > MAX_STUDIES:
        has_many = n_studies > MAX_STUDIES
        values[has_many] = aw_many_studies.log_cdf(values[has_many], n_studies[has_many])
        n_studies = np.where(has_many, 1, n_studies)  # With one study, a value stays as it is.
    # Round up to tens, so that one cached table serves 1 to 10 studies, the next 11 to 20, etc.
    coefficients = _coefficients(10 * math.ceil(n_studies.max(initial=1) / 10) or 10)
    pieces, places = np.empty(len(values), dtype=np.uint8), np.empty(len(values))
    _evaluate(values, n_studies, _guide(), _edges(), coefficients, pieces, places)


@kernel
def _evaluate(
    values: FloatArray,
    n_studies: IntArray,
    guide: IntArray,
    edges: FloatArray,
    coefficients: FloatArray,
    pieces: IntArray,
    places: FloatArray,
) -> None:
    """Overwrite each log AW statistic in `values` with its exact ln p-value.

    The exact null is a piecewise polynomial. The first loop finds each value's piece, and the
    second evaluates it. Two loops, and separate sums of even and odd powers, run faster than one.
    """
    ends, deepest = edges[1:], edges[-1]
    for i in range(len(values)):
        depth = min(-values[i], deepest) if values[i] < 0 else 0.0
        piece = guide[np.uint32(np.float32(1.0 + depth).view(np.int32) - _BITS_OF_ONE) >> _CELL]
        while ends[piece] < depth:
            piece += np.uint8(1)
        pieces[i] = piece
        places[i] = 2.0 * (depth - edges[piece]) / (ends[piece] - edges[piece]) - 1.0
    for i in range(len(values)):
        x, row, even, odd = places[i], np.uint64(n_studies[i]), 0.0, 0.0
        for power in range(len(_NODES) - 2, -1, -2):
            even = even * (x * x) + coefficients[row, pieces[i], power]
            odd = odd * (x * x) + coefficients[row, pieces[i], power + 1]
        log_p = values[i] + (even + odd * x) if row > 1 else values[i]
        values[i] = 0.0 if log_p >= (_SATURATED if row > 1 else 0.0) else log_p


@cache
def _guide() -> IntArray:
    """Return a table that speeds up finding the interval of `_edges` that holds -ln(AW statistic).

    The index is the leading bits of 1 - ln(AW statistic), and the value the lowest such interval.
    """
    bits = np.arange(_BITS_OF_ONE, np.float32(2 * _edges()[-1]).view(np.int32), 1 << _CELL)
    lowest = (bits.astype(np.int32) - 1).view(np.float32).astype(np.float64) - 1
    return np.searchsorted(_edges()[1:-1], lowest).astype(np.uint8)


@cache
def _edges() -> FloatArray:
    """Return the breakpoints, in -ln(AW statistic), of the piecewise polynomial for the exact null.

    Beyond the last edge, the p-value of the AW statistic v is practically Bonferroni's: v times the
    number of subsets.
    """
    near_one = np.linspace(0, 1, 17)
    bend = 2 ** np.arange(0.5, 10, 0.25)
    far_tail = 2.0 ** np.arange(10, 33)
    return np.concatenate([near_one, _kinks()[::-1], bend, far_tail])


def _kinks() -> FloatArray:
    """Find by bisection the values of -ln v, for AW statistic v, where the null CDF has a kink.

    There is one for each subset size j >= 2: where j p-values, all equal to v, have a Fisher
    p-value of v too. A polynomial fits poorly across such a kink, so an interval must end there.
    """
    sizes = np.arange(2, MAX_STUDIES + 1)
    low, high = np.ones(len(sizes)), np.full(len(sizes), 1.3)
    for _ in range(45):
        middle = (low + high) / 2
        capped = log_gamma_tails(sizes, sizes * middle) > -middle
        low, high = np.where(capped, middle, low), np.where(capped, high, middle)
    return high


@cache
def _coefficients(most_studies: int) -> FloatArray:
    """Fit polynomials to ln(P/v), where P is the exact p-value of the AW statistic v.

    The coefficients are returned as number of studies x interval of -ln v x power.
    """
    edges = _edges()
    binomials = np.array(
        [[math.comb(n, k) for k in range(most_studies + 1)] for n in range(most_studies + 1)],
        dtype=np.float64,
    )
    depths = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
    # Initialize every p-value to 1, for which ln(p-value / AW statistic) equals `depths`.
    log_ratios = np.tile(depths, (most_studies + 1, 1, 1))
    # The p-value rises with the AW statistic and with the number of studies, and the loop visits
    # the statistics in rising order. So once it is 1 for k studies, it stays 1 for k or more.
    unsaturated = most_studies
    n_batches = math.ceil(depths.nbytes * len(binomials) ** 2 / _TABLE_BYTES)
    for pieces in np.array_split(np.arange(len(depths))[::-1], n_batches):
        rows = _log_ratios(depths[pieces].ravel(), unsaturated, binomials)
        for piece, piece_rows in zip(pieces, np.split(rows, len(pieces), axis=1), strict=True):
            log_ratios[1 : unsaturated + 1, piece] = piece_rows[:unsaturated]
            while (
                unsaturated > 1 and not piece_rows[unsaturated - 1, 0] - edges[piece] < _SATURATED
            ):
                unsaturated -= 1
    return _interpolating_polynomials(_straightened(log_ratios, depths))


def _straightened(log_ratios: FloatArray, depths: FloatArray) -> FloatArray:
    """Make `log_ratios` exactly linear in intervals where it nearly is and the p-value is near 1.

    Otherwise rounding error could give a weaker statistic a smaller p-value.
    """
    first, last = log_ratios[..., :1], log_ratios[..., -1:]
    lines = first + (last - first) * (_NODES + 1) / 2
    flat = (np.abs(lines - log_ratios) < 1e-9) & (log_ratios - depths > -1e-6)
    return np.where(flat.all(axis=-1, keepdims=True), lines, log_ratios)


def _interpolating_polynomials(values: FloatArray) -> FloatArray:
    """Return the coefficients of polynomials that take `values` (last axis) at `_NODES`."""
    # Solving for Chebyshev coefficients first, which decay quickly, keeps rounding errors small.
    degree = len(_NODES) - 1
    to_terms = np.linalg.inv(chebyshev.chebvander(_NODES, degree))
    to_powers = np.array(
        [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)]
    )
    return np.ascontiguousarray(values @ to_terms.T @ to_powers)


def _log_ratios(depths: FloatArray, n_studies: int, binomials: FloatArray) -> FloatArray:
    """Return ln(P/v), where P is the exact p-value of the AW statistic v.

    Rows are for 1 to `n_studies` studies, and columns for the values of -ln v in `depths`.
    """
    faces = _faces(critical_sums(depths, n_studies), binomials)
    inside = _inside(faces, binomials)
    v = np.exp(-depths)
    ratios = np.zeros((n_studies + 1, len(depths)))
    rest, shrinkage = np.ones(len(depths)), np.zeros(len(depths))
    for k in range(1, n_studies + 1):
        j = slice(1, k + 1)
        ratios[k] = ratios[k - 1] + _sum(binomials[k - 1, :k], faces[0, j] * inside[k, j])
        exact = rest > _CANCELLING
        shrinkage[exact] = (1 - ratios[k] * v)[exact] / rest[exact]
        rest = rest * shrinkage
        ratios[k, ~exact] = (1 - rest[~exact]) / v[~exact]
    return np.log(ratios[1:])


def _faces(c: FloatArray, binomials: FloatArray) -> FloatArray:
    """Integrate the null density over the faces of the region where AW is not significant.

    `c` comes from `critical_sums`. Step 4 of docs/exact-null.md defines the result, e(a, b), at [a,
    b]. Row 0 is divided by the AW statistic, so that it cannot underflow.
    """
    size = len(c)
    e = np.zeros((size, *c.shape))
    for a in range(size - 2, -1, -1):
        e[a, a + 1] = np.exp(c[a] - c[a + 1]) if a > 0 else 1.0
        rises = c[a + 1 :] - c[a]
        for m in range(2, size - a):
            b, k = a + m, np.arange(1, m)[:, None]
            heights = rises[: m - 1] - k * (rises[m - 1] / m)
            e[a, b] = _sum(binomials[m, 1:m], heights * e[a, a + 1 : b] * e[a + 1 : b, b]) / (m - 1)
    return e


def _inside(e: FloatArray, binomials: FloatArray) -> FloatArray:
    """Integrate the null density over the inside of the region where AW is not significant.

    `e` comes from `_faces`. Element [b, a], for a >= 1, is W(a, b) in step 3 of docs/exact-null.md.
    """
    w = np.zeros(e.shape)
    for b in range(1, len(e)):
        w[b, b] = 1.0
        for a in range(b - 1, 0, -1):
            m, ends = b - a, slice(a + 1, b + 1)
            w[b, a] = w[b - 1, a] - _sum(binomials[m - 1, :m], e[a, ends] * w[b, ends])
    return w


def _sum(factors: FloatArray, terms: FloatArray) -> FloatArray:
    """Return ``factors @ terms`` without BLAS, whose rounding depends on the number of columns."""
    return (factors[:, None] * terms).sum(axis=0)
