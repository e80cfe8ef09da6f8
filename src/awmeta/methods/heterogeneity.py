"""Random effects whose heterogeneity is learnt from all genes together.

A few studies cannot estimate one gene's tau, the standard deviation of its true effect between the
studies. But thousands of genes can estimate the distribution of tau. Changed genes usually vary
more between studies than unchanged ones, so the distribution is a joint one of tau and of the size
of the mean effect. It lies on a grid, and is fitted by EM for quiet and for noisy genes apart.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._types import FloatArray
from ..numerics.mixtures import NormalMixture, fit_shares, representative_genes
from ..numerics.ranks import row_medians
from .estimates import Estimates

#: The grid of tau is 0, and then starts at this multiple of a gene's typical standard error. Each
#: further value is `_TAU_RATIO` times the last.
_SMALLEST_TAU, _TAU_RATIO = 0.4, 1.6
#: The same for the grid of the mean effect's size. Each value stands for two normal distributions,
#: around itself and its negative, with a standard deviation of `_SIZE_SPREAD` times the value.
_SMALLEST_SIZE, _SIZE_RATIO, _SIZE_SPREAD = 0.5, 1.7, 0.25
#: The grids reach at least this many standard errors, and have at most `_MOST_POINTS` values.
_LEAST_REACH, _MOST_POINTS = 4.0, 14
#: Genes are divided by their noise into at most this many classes, of at least this many genes.
_MOST_CLASSES, _FEWEST_IN_CLASS = 3, 500
#: The imaginary genes that are spread evenly over the grid. With few real genes, they decide.
_PRIOR_GENES = 2.0
#: Each class's distribution is shrunk towards that of all genes by this many imaginary genes.
_SHARED_GENES = 300.0
_EM_STEPS = 40
#: These limits on a size and on a log density keep 32-bit floats from overflow and underflow.
_FARTHEST, _LEAST_LOG = 1e6, -40.0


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
    shares: NDArray[np.float32]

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

        grid = _Grid(sample, noise, taus, sizes)
        of_taus = special.softmax(-grid.deviances / 2, axis=0)
        likelihoods = (of_taus * (grid.same_sign + grid.other_sign)).reshape(-1, len(genes))
        flat = np.full(len(likelihoods), _PRIOR_GENES / len(likelihoods))
        overall = fit_shares(likelihoods, counts, flat, _EM_STEPS)
        n_classes = np.clip(len(genes) // _FEWEST_IN_CLASS, 1, _MOST_CLASSES)
        limits = np.quantile(noise, np.arange(1, n_classes) / n_classes)
        classes = np.searchsorted(limits, noise)
        shares = [
            fit_shares(likelihoods[:, members], counts[members], _SHARED_GENES * overall, _EM_STEPS)
            for members in classes == np.arange(n_classes)[:, None]
        ]
        by_class = np.array(shares, dtype=np.float32).T.reshape(len(sizes), len(taus), n_classes)
        return cls(usual_errors, taus, sizes, limits, by_class)

    def _on_grid(self, estimates: Estimates) -> tuple[FloatArray, "_Grid", NDArray[np.float32]]:
        """Return the genes' noise, their likelihoods, and the grid's shares in their class."""
        noise = _noise(estimates, self.usual_errors)
        shares = self.shares.take(np.searchsorted(self.limits, noise), axis=2)
        return noise, _Grid(estimates, noise, self.taus, self.sizes), shares

    def weigh(self, estimates: Estimates) -> tuple[FloatArray, FloatArray]:
        """Return each gene's values of tau2, and the logs of their posterior probabilities."""
        _, grid, shares = self._on_grid(estimates)
        of_means = (shares * (grid.same_sign + grid.other_sign)).sum(axis=0, dtype=float)
        return grid.tau2, grid.log_weights(of_means)

    def draw(self, estimates: Estimates, rng: np.random.Generator) -> FloatArray:
        """Draw each gene's true effect in a new study, with its mean shrunk by all genes."""
        noise, grid, shares = self._on_grid(estimates)
        of_taus = special.softmax(-grid.deviances / 2, axis=0)
        joint = np.array([grid.same_sign, grid.other_sign]) * shares * of_taus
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
        noise, grid, shares = self._on_grid(estimates)
        joint = shares * (grid.same_sign + grid.other_sign)
        of_means = joint.sum(axis=0, dtype=float)
        # Each normal distribution of sizes pulls the estimate towards its centre.
        pulls = grid.centres * shares * (grid.same_sign - grid.other_sign) - grid.size * joint
        pull = (pulls * grid.precisions).sum(axis=0) / of_means
        return SharedPosterior(
            grid.log_weights(of_means),
            grid.means,
            np.sqrt(grid.variances),
            grid.tau2,
            grid.means + np.sign(grid.means) * pull * grid.variances / noise,
        )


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
        #: These three are taus x genes.
        self.tau2 = np.outer(taus, noise) ** 2
        self.means, self.variances, self.deviances = estimates.on_grid(self.tau2)

        # The rest is in units of each gene's noise, and in 32-bit floats for speed.
        self.size = np.minimum(np.abs(self.means) / noise, _FARTHEST).astype(np.float32)
        self.centres = sizes.astype(np.float32)[:, None, None]
        variances = (self.variances / noise**2).astype(np.float32)
        #: These three are sizes x taus x genes. The last two are the densities of a gene's mean if
        #: its true one has the same sign, or the other.
        self.precisions = 1 / (variances + (_SIZE_SPREAD * self.centres) ** 2)
        scale, exponent = np.sqrt(self.precisions), -0.5 * self.precisions
        self.same_sign, self.other_sign = (
            scale * np.exp(np.maximum(exponent * (self.size - centres) ** 2, _LEAST_LOG))
            for centres in (self.centres, -self.centres)
        )

    def log_weights(self, of_means: FloatArray) -> FloatArray:
        """Return ln of each tau's probability, given the density of the gene's mean under it."""
        return special.log_softmax(np.log(of_means) - self.deviances / 2, axis=0)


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
