"""Random effects whose heterogeneity is learnt from all genes together.

A few studies cannot estimate one gene's tau, the standard deviation of its true effect between the
studies. But thousands of genes can estimate the distribution of tau. Changed genes usually vary
more between studies than unchanged ones, so the distribution is a joint one of tau and of the size
of the mean effect. It lies on a grid, and is fitted by EM for quiet and for noisy genes apart.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from .._jit import kernel
from .._types import FloatArray
from ..numerics.mixtures import NormalMixture, bell, fit_shares, representative_genes
from ..numerics.ranks import row_medians
from .estimates import Estimates

#: The grid of tau is 0, and then starts at this multiple of a gene's typical standard error. Each
#: further value is `_TAU_RATIO` times the last.
_SMALLEST_TAU, _TAU_RATIO = 0.4, 1.6
#: The same for the grid of the mean effect's size. Each value stands for two normal distributions,
#: around itself and its negative, with a standard deviation of `_SIZE_SPREAD` times the value.
_SMALLEST_SIZE, _SIZE_RATIO, _SIZE_SPREAD = 0.5, 1.7, 0.25
#: The grids reach between the first two numbers of standard errors, and have at most `_MOST_POINTS`
#: values.
_LEAST_REACH, _FARTHEST, _MOST_POINTS = 4.0, 1e6, 14
#: Genes are divided by their noise into at most this many classes, of at least this many genes.
_MOST_CLASSES, _FEWEST_IN_CLASS = 3, 500
#: The imaginary genes that are spread evenly over the grid. With few real genes, they decide.
_PRIOR_GENES = 2.0
#: Each class's distribution is shrunk towards that of all genes by this many imaginary genes.
_SHARED_GENES = 300.0
_EM_STEPS = 40


@dataclass(frozen=True)
class SharedHeterogeneity:
    """The fitted distribution of tau and of the size of the mean effect."""

    #: Each study's median standard error. A gene's noise is measured relative to these.
    usual_errors: FloatArray
    #: The two grids, in units of a gene's noise.
    taus: FloatArray
    sizes: FloatArray
    #: The values of noise that divide the classes of genes.
    limits: FloatArray
    #: Sizes x taus x classes: each grid point's share of the genes.
    shares: FloatArray

    @classmethod
    def fit(cls, estimates: Estimates) -> Self:
        errors = np.sqrt(np.where(np.isfinite(estimates.variances), estimates.variances, np.nan))
        usual_errors = row_medians(errors)
        strength = (estimates.effects**2 / estimates.variances).sum(axis=0)
        genes, counts = representative_genes(strength)
        sample = estimates.of_genes(genes)
        noise = _noise(sample, usual_errors)
        mean = sample.fit(0.0)[0]
        scatter = np.where(np.isfinite(sample.variances), np.abs(sample.effects - mean), 0.0)
        taus = _grid(_SMALLEST_TAU, _TAU_RATIO, scatter.max(axis=0) / noise)
        sizes = _grid(_SMALLEST_SIZE, _SIZE_RATIO, np.abs(mean) / noise)

        likelihoods = _Grid(sample, noise, taus, sizes).likelihoods().sum(axis=0)
        likelihoods = likelihoods.reshape(-1, len(genes))
        flat = np.full(len(likelihoods), _PRIOR_GENES / len(likelihoods))
        overall = fit_shares(likelihoods, counts, flat, _EM_STEPS)
        n_classes = np.clip(len(genes) // _FEWEST_IN_CLASS, 1, _MOST_CLASSES)
        limits = np.quantile(noise, np.arange(1, n_classes) / n_classes)
        classes = np.searchsorted(limits, noise)
        shares = [
            fit_shares(likelihoods[:, members], counts[members], _SHARED_GENES * overall, _EM_STEPS)
            for members in classes == np.arange(n_classes)[:, None]
        ]
        by_class = np.array(shares).T.reshape(len(sizes), len(taus), n_classes)
        return cls(usual_errors, taus, sizes, limits, by_class)

    def _on_grid(self, estimates: Estimates) -> tuple["_Grid", FloatArray]:
        """Return the genes' likelihoods, and the grid's shares in their class."""
        noise = _noise(estimates, self.usual_errors)
        shares = self.shares.take(np.searchsorted(self.limits, noise), axis=2)
        return _Grid(estimates, noise, self.taus, self.sizes), shares

    def weigh(self, estimates: Estimates) -> tuple[FloatArray, FloatArray]:
        """Return each gene's values of tau2, and the logs of their posterior probabilities."""
        grid, shares = self._on_grid(estimates)
        return grid.tau2, grid.weighed(shares)[0]

    def draw(self, estimates: Estimates, rng: np.random.Generator) -> FloatArray:
        """Draw each gene's true effect in a new study, with its mean shrunk by all genes."""
        grid, shares = self._on_grid(estimates)
        noise, joint = grid.noise, grid.likelihoods() * shares
        cumulative = np.cumsum(joint.reshape(-1, len(noise)), axis=0)
        drawn = (cumulative < rng.random(len(noise)) * cumulative[-1]).sum(axis=0)
        is_flipped, size, tau = np.unravel_index(drawn, joint.shape[:-1])
        mean, variance, tau2 = (
            values[tau, np.arange(len(noise))] for values in (grid.means, grid.variances, grid.tau2)
        )
        centre = np.sign(mean) * (1 - 2 * is_flipped) * self.sizes[size] * noise
        own_share = (_SIZE_SPREAD * centre) ** 2 / ((_SIZE_SPREAD * centre) ** 2 + variance)
        return rng.normal(
            centre + own_share * (mean - centre), np.sqrt(own_share * variance + tau2)
        )

    def posterior(self, estimates: Estimates) -> "SharedPosterior":
        """Weigh the grid points for each of these genes."""
        grid, shares = self._on_grid(estimates)
        log_weights, shrunken = grid.weighed(shares)
        errors = np.sqrt(grid.variances)
        return SharedPosterior(log_weights, grid.means, errors, grid.tau2, shrunken)


@dataclass(frozen=True)
class TauPosterior(NormalMixture):
    """The distribution of each gene's mean effect: a normal for each value of tau."""

    tau2: FloatArray

    def prediction_interval(self) -> tuple[FloatArray, FloatArray]:
        """Return the ends of the 95% interval for the true effect in a new study."""
        errors = np.sqrt(self.errors**2 + self.tau2)
        return NormalMixture(self.log_weights, self.means, errors).interval()


@dataclass(frozen=True)
class SharedPosterior(TauPosterior):
    """The posterior under the distribution of tau that all genes share.

    The size of the effect helps to weigh the values of tau, but does not shrink the effect.
    Shrunken intervals would cover the unchanged genes always, and the changed ones too seldom.
    """

    #: The posterior means of the effect, shrunk towards 0 by the fitted distribution of sizes.
    shrunken_means: FloatArray

    @property
    def typical_tau2(self) -> FloatArray:
        """The square of tau's posterior mean. The mean of tau2 would rest on its far tail."""
        return self.expected(np.sqrt(self.tau2)) ** 2

    def study_effects(self, estimates: Estimates) -> FloatArray:
        """Return the posterior mean of each study's true effect, free of the winner's curse."""
        rows = []
        for effects, variances in zip(estimates.effects, estimates.variances, strict=True):
            own_share = self.tau2 / (self.tau2 + variances)
            deviations = own_share * (effects - self.shrunken_means)
            rows.append(self.expected(self.shrunken_means + deviations))
        return np.array(rows)


class _Grid:
    """Each gene's weighted mean and likelihood at every grid point."""

    def __init__(
        self, estimates: Estimates, noise: FloatArray, taus: FloatArray, sizes: FloatArray
    ) -> None:
        self.noise, self.sizes = noise, sizes
        #: These four are taus x genes.
        self.tau2 = np.outer(taus, noise) ** 2
        self.means, self.variances, self.deviances = estimates.on_grid(self.tau2)
        # The grid of sizes is in units of each gene's noise.
        self._seen = np.array([np.abs(self.means) / noise, self.variances / noise**2]).reshape(
            2, -1
        )

    def _mixed(self, sizes: FloatArray, shares: FloatArray) -> FloatArray:
        sums = np.zeros((3, self.means.size))
        _add_densities(self._seen, sizes, shares.reshape(len(sizes), -1), sums)
        return sums.reshape(3, *self.means.shape)

    def likelihoods(self) -> FloatArray:
        """Return 2 x sizes x taus x genes: for a true mean of the gene's sign, and of the other."""
        of_taus = special.softmax(-self.deviances / 2, axis=0)
        return np.stack([self._mixed(size, of_taus)[:2] for size in self.sizes[:, None]], axis=1)

    def weighed(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ln of each tau's probability, and the shrunken mean under it.

        `shares` is sizes x taus x genes: the prior of each gene.
        """
        same_sign, other_sign, pull = self._mixed(self.sizes, shares)
        densities = same_sign + other_sign
        shift = np.sign(self.means) * (pull / densities) * (self.variances / self.noise)
        log_weights = special.log_softmax(np.log(densities) - self.deviances / 2, axis=0)
        return log_weights, self.means + shift


@kernel
def _add_densities(
    seen: FloatArray, sizes: FloatArray, shares: FloatArray, sums: FloatArray
) -> None:
    """Sum the densities of the observed means under each of the true `sizes`, times their `shares`.

    The rows of `seen` are the means' sizes and their variances. Those of `sums` get the density if
    the true mean has the same sign, that if it has the other, and the slope of both together. By
    Tweedie's formula, the slope says how far the prior pulls an estimate.
    """
    for s in range(len(sizes)):
        size = sizes[s]
        for i in range(seen.shape[1]):
            precision = 1 / (seen[1, i] + (_SIZE_SPREAD * size) * (_SIZE_SPREAD * size))
            height = shares[s, i] * math.sqrt(precision)
            near, far = size - seen[0, i], size + seen[0, i]
            same_sign = height * bell(near * near * precision)
            other_sign = height * bell(far * far * precision)
            sums[0, i] += same_sign
            sums[1, i] += other_sign
            sums[2, i] += (same_sign * near - other_sign * far) * precision


def _noise(estimates: Estimates, usual_errors: FloatArray) -> FloatArray:
    """Return each gene's typical standard error, whichever of the studies measured it."""
    present = np.isfinite(estimates.variances)
    relative = np.log(estimates.variances / usual_errors[:, None] ** 2).sum(axis=0, where=present)
    return np.nanmedian(usual_errors) * np.exp(relative / (2 * present.sum(axis=0)))


def _grid(smallest: float, ratio: float, seen: FloatArray) -> FloatArray:
    """Return 0, and a geometric series from `smallest` to the largest value that was `seen`."""
    largest = np.clip(seen.max(), _LEAST_REACH, _FARTHEST)
    n_steps = int(np.ceil(np.log(largest / smallest) / np.log(ratio)))
    return np.append(0.0, np.geomspace(smallest, largest, min(n_steps + 1, _MOST_POINTS - 1)))
