"""The recursion for the exact AW null, written out literally in multiple precision."""

from functools import cache
from math import comb

import mpmath


def log_cdf(log_v, n_studies):
    """Return ln P(V <= v) for each number of studies from 1 to `n_studies`."""
    with mpmath.workdps(60):
        c = _critical_sums(mpmath.mpf(log_v), n_studies)

        @cache
        def e(a, b):
            m = b - a
            if m == 1:
                return mpmath.exp(c[a] - c[b])
            heights = {k: c[a + k] - c[a] - k * (c[b] - c[a]) / m for k in range(1, m)}
            terms = (comb(m, k) * heights[k] * e(a, a + k) * e(a + k, b) for k in heights)
            return mpmath.fsum(terms) / (m - 1)

        def lost(a, b):
            sizes = range(1, b - a + 1)
            return mpmath.fsum(comb(b - a - 1, j - 1) * e(a, a + j) * w(a + j, b) for j in sizes)

        @cache
        def w(a, b):
            return 1 if a == b else w(a, b - 1) - lost(a, b)

        steps = [lost(0, k) for k in range(1, n_studies + 1)]
        return [float(mpmath.log(mpmath.fsum(steps[:k]))) for k in range(1, n_studies + 1)]


def _critical_sums(log_v, n_studies):
    c = [0, -log_v]
    for j in range(2, n_studies + 1):

        def gap(x, j=j):
            return mpmath.log(mpmath.fsum(x**i / mpmath.factorial(i) for i in range(j))) - x - log_v

        cap = j * c[1]
        c.append(cap if gap(cap) >= 0 else mpmath.findroot(gap, 2 * c[-1] - c[-2]))
    return c
