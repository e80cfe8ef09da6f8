"""Mixture distributions: fitting their weights to many genes, and summarizing mixed normals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._threads import cached_property, single_threaded_blas
from .._types import BoolArray, FloatArray, IntArray
from .ranks import order_by

#: A model of all genes is fitted to at most twice this many of them.
_HALF_SAMPLE = 1500
#: The probability beyond each end of a 95% interval, and the place of that end in a normal.
_TAIL, _Z_95 = 0.025, 1.959964
#: An end takes its last step once the probability beyond it is off by less than this share.
#: Halley's method then leaves an error of about the cube of that.
_CLOSE, _MOST_STEPS = 0.02, 60
#: Around a narrow component the steps can go in circles, so from here on every other one bisects.
_FIRST_BISECTION = 9
#: A normal density is taken to stop falling at this z^2, so that it never reaches 0.
_FARTHEST_SQUARE = 80.0
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
#: The coefficients of an approximation of the normal distribution, which is good to 1e-7.
_B1, _B2, _B3, _B4, _B5 = 0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429


def representative_genes(strength: FloatArray) -> tuple[IntArray, FloatArray]:
    """Choose the genes to fit a model to. Also return how many genes each one stands for.

    The changed genes are few and tell most, so the strongest genes are taken more densely than the
    rest. The choice does not depend on the order of the genes.
    """
    order = order_by(-strength, lambda tied: tied)
    if len(order) <= 2 * _HALF_SAMPLE:
        return order, np.ones(len(order))
    chosen, counts = [], []
    for genes in np.split(order, [max(_HALF_SAMPLE, len(order) // 10)]):
        step = len(genes) / _HALF_SAMPLE
        chosen.append(genes[((np.arange(_HALF_SAMPLE) + 0.5) * step).astype(int)])
        counts.append(np.full(_HALF_SAMPLE, step))
    return np.concatenate(chosen), np.concatenate(counts)


def fit_shares(
    likelihoods: FloatArray, counts: FloatArray, prior_counts: FloatArray, n_steps: int
) -> FloatArray:
    """Estimate each component's share of the genes by EM, from components x genes likelihoods.

    Gene g counts as ``counts[g]`` genes. `prior_counts` are imaginary genes of each component,
    which also give the starting point.
    """
    shares = prior_counts / prior_counts.sum()
    with single_threaded_blas():
        for _ in range(n_steps):
            expected = shares * (likelihoods @ (counts / (shares @ likelihoods))) + prior_counts
            shares = expected / expected.sum()
    return shares


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of normal distributions for each gene. Arrays are components x genes."""

    log_weights: FloatArray
    means: FloatArray
    errors: FloatArray

    @cached_property
    def weights(self) -> FloatArray:
        return np.exp(self.log_weights)

    def expected(self, values: FloatArray) -> FloatArray:
        return (self.weights * values).sum(axis=0)

    @cached_property
    def mean(self) -> FloatArray:
        return self.expected(self.means)

    @cached_property
    def error(self) -> FloatArray:
        return np.sqrt(self.expected(self.errors**2 + (self.means - self.mean) ** 2))

    def log_tail(self, sign: int) -> FloatArray:
        """Return ln of the probability that the value does not have this sign."""
        log_tails = special.log_ndtr(-sign * self.means / self.errors)
        return np.minimum(special.logsumexp(self.log_weights + log_tails, axis=0), 0.0)

    def interval(self) -> tuple[FloatArray, FloatArray]:
        """Return the ends of the central 95% interval."""
        return self._lower_end(1), -self._lower_end(-1)

    def _lower_end(self, sign: int) -> FloatArray:
        """Return the lower end of the interval, for the mirror image if `sign` is -1."""
        ends = sign * self.mean - _Z_95 * self.error
        # By Chebyshev's inequality, the end lies this close to that of a single normal.
        search = np.array([ends, ends - 5 * self.error, ends + 3 * self.error])
        parts = (self.weights, sign * self.means, self.errors)
        weights, means, errors = map(np.ascontiguousarray, parts)
        genes: IntArray = np.arange(len(ends))
        for step in range(_MOST_STEPS):
            if step >= _FIRST_BISECTION and step % 2:
                search[0] = (search[1] + search[2]) / 2
            is_open = np.empty(len(genes), dtype=bool)
            _step_to_lower_ends(weights, means, errors, search, np.zeros(search.shape), is_open)
            ends[genes] = search[0]
            if not len(remaining := np.flatnonzero(is_open)):
                break
            genes, parts = genes[remaining], (weights, means, errors)
            weights, means, errors, search = (a.take(remaining, axis=1) for a in (*parts, search))
        return ends


@kernel
def _step_to_lower_ends(
    weights: FloatArray,
    means: FloatArray,
    errors: FloatArray,
    search: FloatArray,
    sums: FloatArray,
    is_open: BoolArray,
) -> None:
    """Take a step of Halley's method towards the point with the probability `_TAIL` below it.

    The rows of `search` are each gene's guess, and a lower and an upper bound. A step that leaves
    the bounds is replaced by bisection. `is_open` marks the genes that need another step.
    """
    for k in range(len(weights)):
        for g in range(len(is_open)):
            scale = 1 / errors[k, g]
            z = (search[0, g] - means[k, g]) * scale
            height = weights[k, g] * bell(z * z) * _NORMAL_PEAK
            # This ratio of tail to density is formula 26.2.17 of Abramowitz & Stegun (1964).
            t = 1 / (1 + 0.2316419 * abs(z))
            tail = height * t * (_B1 + t * (_B2 + t * (_B3 + t * (_B4 + t * _B5))))
            sums[0, g] += tail if z < 0 else weights[k, g] - tail
            sums[1, g] += height * scale
            sums[2, g] -= height * scale * scale * z
    for g in range(len(is_open)):
        x, excess, density, bend = search[0, g], sums[0, g] - _TAIL, sums[1, g], sums[2, g]
        low, high = x if excess < 0 else search[1, g], search[2, g] if excess < 0 else x
        curving = 0.5 * excess * bend / (density * density)
        x -= excess / density / (1 - curving if abs(curving) < 0.5 else 1.0)
        is_inside = (low <= x) & (x <= high)
        is_open[g] = not is_inside & (abs(excess) < _CLOSE * _TAIL) & (abs(curving) < _CLOSE)
        search[0, g], search[1, g], search[2, g] = x if is_inside else (low + high) / 2, low, high


@kernel_part
def bell(squared_z: float) -> float:
    """Return exp(-z^2 / 2) to within 1e-9, and at least exp(-40).

    Unlike `math.exp`, this lets the compiler handle several genes at once. It raises a Taylor
    series of exp(-z^2 / 128) to the 64th power.
    """
    x = -(squared_z if squared_z < _FARTHEST_SQUARE else _FARTHEST_SQUARE) / 128
    root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(6):
        root *= root
    return root
