"""Mixture distributions: fitting their weights to many genes, and summarizing mixed normals."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._jit import kernel
from .._threads import single_threaded_blas
from .._types import FloatArray, IntArray

#: A model of all genes is fitted to at most twice this many of them.
_HALF_SAMPLE = 1500
#: The probability beyond each end of a 95% interval, and the place of that end in a normal.
_TAIL, _Z_95 = 0.025, 1.959964
#: An end takes its last step once the probability beyond it is off by less than this share.
#: Halley's method then leaves an error of about the cube of that.
_CLOSE, _MOST_STEPS = 0.02, 60
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
#: The coefficients of an approximation of the normal distribution, which is good to 1e-7.
_B1, _B2, _B3, _B4, _B5 = 0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429


def representative_genes(strength: FloatArray) -> tuple[IntArray, FloatArray]:
    """Choose the genes to fit a model to. Also return how many genes each one stands for.

    The changed genes are few and tell most, so the strongest genes are taken more densely than the
    rest. The choice does not depend on the order of the genes.
    """
    order = np.argsort(-strength)
    if not np.diff(strength[order]).all():  # Only a stable sort orders ties alike everywhere.
        order = np.argsort(-strength, kind="stable")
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
        parts = (self.weights, sign * self.means, self.errors)
        weights, means, errors = map(np.ascontiguousarray, parts)
        _find_lower_ends(weights, means, errors, self.error, ends)
        return ends


@kernel
def _find_lower_ends(
    weights: FloatArray, means: FloatArray, errors: FloatArray, sds: FloatArray, ends: FloatArray
) -> None:
    """Refine the guesses in `ends` until each mixture has the probability `_TAIL` below its end.

    This is Halley's method, which takes about two steps. If a step goes too far, it bisects.
    """
    for g in range(len(ends)):
        # By Chebyshev's inequality, the end lies this close to that of a single normal.
        x, low, high = ends[g], ends[g] - 5 * sds[g], ends[g] + 3 * sds[g]
        for _ in range(_MOST_STEPS):
            excess, density, bend = -_TAIL, 1e-100, 0.0
            for k in range(len(weights)):
                scale = 1 / errors[k, g]
                z = (x - means[k, g]) * scale
                height = weights[k, g] * math.exp(-0.5 * z * z) * _NORMAL_PEAK
                # This ratio of tail to density is formula 26.2.17 of Abramowitz & Stegun (1964).
                t = 1 / (1 + 0.2316419 * abs(z))
                ratio = t * (_B1 + t * (_B2 + t * (_B3 + t * (_B4 + t * _B5))))
                excess += height * ratio if z < 0 else weights[k, g] - height * ratio
                density += height * scale
                bend -= height * scale * scale * z
            low, high = (x, high) if excess < 0 else (low, x)
            curving = 0.5 * excess * bend / (density * density)
            x -= excess / density / (1 - curving if abs(curving) < 0.5 else 1.0)
            if not low <= x <= high:
                x = (low + high) / 2
            elif abs(excess) < _CLOSE * _TAIL and abs(curving) < _CLOSE:
                break
        ends[g] = x
