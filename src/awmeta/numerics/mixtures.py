"""Mixture distributions: fitting their weights to many genes, and summarizing mixed normals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._threads import single_threaded_blas
from .._types import FloatArray, IntArray

#: A model of all genes is fitted to at most twice this many of them.
_HALF_SAMPLE = 1500
#: A quantile is refined until the last step is below this many standard deviations. Newton's method
#: has then left an error of about the square of that.
_LAST_STEP, _MOST_STEPS = 1e-4, 60


def representative_genes(strength: FloatArray) -> tuple[IntArray, FloatArray]:
    """Choose the genes to fit a model to. Also return how many genes each one stands for.

    The changed genes are few and tell most, so the strongest genes are taken more densely than the
    rest. The choice does not depend on the order of the genes.
    """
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
        return self.quantile(0.025), self.quantile(0.975)

    def quantile(self, level: float) -> FloatArray:
        """Solve for the quantile by Newton's method, and bisect where a step goes too far."""
        # By Chebyshev's inequality, the quantile lies within this distance of the mean.
        reach = self.error * min(level, 1 - level) ** -0.5
        low, high = self.mean - reach, self.mean + reach
        target = special.ndtri(level)
        values, genes = self.mean + target * self.error, np.arange(len(self.mean))
        for _ in range(_MOST_STEPS):
            weights, means, errors = (
                array if len(genes) == len(values) else array.take(genes, axis=1)
                for array in (self.weights, self.means, self.errors)
            )
            now = values[genes]
            scores = (now - means) / errors
            # On the scale of z-scores, the distribution function is nearly a straight line.
            z = special.ndtri((weights * special.ndtr(scores)).sum(axis=0).clip(1e-9, 1 - 1e-9))
            slope = (weights * np.exp((z**2 - scores**2) / 2) / errors).sum(axis=0)
            low[genes] = np.where(z < target, now, low[genes])
            high[genes] = np.where(z < target, high[genes], now)
            new = now + (target - z) / np.maximum(slope, 1e-9 / self.error[genes])
            is_inside = (low[genes] <= new) & (new <= high[genes])
            values[genes] = np.where(is_inside, new, (low[genes] + high[genes]) / 2)
            genes = genes[np.abs(new - now) > _LAST_STEP * self.error[genes]]
            if not len(genes):
                break
        return values
