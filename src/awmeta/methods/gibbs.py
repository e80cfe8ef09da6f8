"""A Markov chain for Conlon's two models, adapted to two groups on one channel.

An indicator per gene says whether its effects come from a narrow normal (variance eta2) or a wide
one (c times that). PI has one such effect, with its own eta2 and c, in each study. SEI has one for
all studies, around which their own effects scatter with variance tau2. The effects that the
indicator governs are called layers here. Arrays are studies x genes or layers x genes.

With thousands of genes the conjugate draws of p, eta2 and c hardly move, because the latent
effects pin them down. They take Metropolis steps with those effects integrated out instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._jit import kernel
from .._types import BoolArray, FloatArray

#: Degrees of freedom of the priors on each gene's variances.
PRIOR_DF = 3.0
#: The best acceptance rate for a random walk in one dimension (Roberts & Rosenthal 2001).
_ACCEPTANCE = 0.44
#: A running product is moved into its logarithm before it can overflow.
_LARGE = 1e150


@dataclass(frozen=True)
class Summaries:
    """The sufficient statistics, all 0 where a study did not measure the gene."""

    difference: FloatArray
    squares: FloatArray
    df: FloatArray
    #: 1 / (1/n0 + 1/n1): the precision of the difference when the samples have variance 1.
    size: FloatArray


@dataclass(frozen=True)
class Priors:
    """A pair (n, S) stands for S divided by a chi-square variable with n degrees of freedom."""

    eta2: tuple[float, float]
    c: tuple[float, float]
    #: The scale of the prior on tau2 in SEI. None makes the model PI.
    tau2_scale: float | None = None

    def log_density(self, variances: FloatArray) -> FloatArray:
        """Of the logs of each layer's narrow and wide variance."""
        pairs = (self.eta2, variances[0]), (self.c, variances[1] / variances[0])
        return np.sum([-(n * np.log(x) + scale / x) / 2 for (n, scale), x in pairs], axis=0)


class Chain:
    def __init__(self, data: Summaries, priors: Priors, rng: np.random.Generator) -> None:
        self.data, self.priors, self.rng = data, priors, rng
        n_studies, n_genes = data.difference.shape
        n_layers = n_studies if priors.tau2_scale is None else 1
        #: Of each difference, about its study's true effect.
        self.precision = data.size * (PRIOR_DF + data.df) / (PRIOR_DF + data.squares)
        self.tau2 = np.full(n_genes, priors.tau2_scale or 0.0)
        self.variance_shape = (PRIOR_DF + data.df + 1) / 2
        self.tau2_shape = (PRIOR_DF + (data.size > 0).sum(axis=0)) / 2
        # Scattered starts, so that R-hat can tell whether the chains have forgotten them.
        self.share_logit = rng.uniform(-4, -1)
        self.variances = np.array([[0.01], [1.0]]) * np.exp(rng.uniform(-1, 1, (2, n_layers)))
        self.share_step = 0.3
        self.variance_steps = np.full((2, n_layers), 0.3)

    def parameters(self) -> FloatArray:
        """logit p, then ln eta2 and ln c for each layer."""
        narrow, wide = np.log(self.variances)
        return np.array([self.share_logit, *narrow, *(wide - narrow)])

    def sweep(self, tuning: float = 0.0) -> FloatArray:
        """Update every unknown, and return the log-odds that each gene's indicator is 1.

        `tuning` is how fast the Metropolis steps adapt. It must be 0 after the burn-in.
        """
        means, precisions = self._layers()
        log_ratios = _log_likelihood_ratios(means, precisions, self.variances)
        self._move_share(log_ratios, tuning)
        log_odds = self.share_logit + log_ratios
        changed = self.rng.random(len(log_odds)) < special.expit(log_odds)
        self._move_variances(means, precisions, changed, tuning)
        prior_precisions = np.where(changed, *(1 / self.variances[::-1, :, None]))
        self._draw_scatter(self._draw_normal(means, precisions, 0.0, prior_precisions))
        return log_odds

    def _layers(self) -> tuple[FloatArray, FloatArray]:
        """What the data say of each layer's effect: a mean and its precision."""
        if self.priors.tau2_scale is None:
            return self.data.difference, self.precision
        weights = self.precision / (1 + self.precision * self.tau2)
        total = weights.sum(axis=0, keepdims=True)
        return (weights * self.data.difference).sum(axis=0) / total, total

    def _move_share(self, log_ratios: FloatArray, tuning: float) -> None:
        """With the indicators summed out. p is uniform, so its logit has density p (1 - p)."""
        proposed = self.share_logit + self.share_step * self.rng.standard_normal()
        logits = np.array([proposed, self.share_logit])
        changed, unchanged = (-np.diff(special.log_expit(s * logits))[0] for s in (1, -1))
        chances = special.expit(self.share_logit + log_ratios)
        gain = np.log(np.exp(unchanged) + chances * (np.exp(changed) - np.exp(unchanged))).sum()
        acceptance = np.exp(min(gain + changed + unchanged, 0.0))
        if self.rng.random() < acceptance:
            self.share_logit = proposed
        self.share_step *= np.exp(tuning * (acceptance - _ACCEPTANCE))

    def _move_variances(
        self, means: FloatArray, precisions: FloatArray, changed: BoolArray, tuning: float
    ) -> None:
        """Given the indicators, each variance has genes of its own, so one pass serves them all."""
        steps = self.variance_steps * self.rng.standard_normal(self.variances.shape)
        proposed = self.variances * np.exp(steps)
        gains = _log_likelihood_gains(means, precisions, changed, self.variances, proposed)
        for kind in range(2):
            trial = self.variances.copy()
            trial[kind] = proposed[kind]
            prior_gain = self.priors.log_density(trial) - self.priors.log_density(self.variances)
            acceptance = np.exp(np.minimum(gains[kind] + prior_gain, 0.0))
            accepted = self.rng.random(len(acceptance)) < acceptance
            self.variances[kind, accepted] = proposed[kind, accepted]
            self.variance_steps[kind] *= np.exp(tuning * (acceptance - _ACCEPTANCE))

    def _draw_scatter(self, effects: FloatArray) -> None:
        """Given the layers' effects, draw SEI's study effects and tau2, then all variances."""
        data = self.data
        if self.priors.tau2_scale is not None:
            shared = effects
            effects = self._draw_normal(data.difference, self.precision, shared, 1 / self.tau2)
            squares = ((effects - shared) ** 2 * (data.size > 0)).sum(axis=0)
            chi_square = 2 * self.rng.standard_gamma(self.tau2_shape)
            self.tau2 = (PRIOR_DF * self.priors.tau2_scale + squares) / chi_square
        squares = PRIOR_DF + data.squares + data.size * (data.difference - effects) ** 2
        self.precision = 2 * self.rng.standard_gamma(self.variance_shape) * data.size / squares

    def _draw_normal(
        self,
        means: FloatArray,
        precisions: FloatArray,
        prior_means: FloatArray | float,
        prior_precisions: FloatArray,
    ) -> FloatArray:
        total = precisions + prior_precisions
        noise = self.rng.standard_normal(means.shape) * np.sqrt(total)
        return (means * precisions + prior_means * prior_precisions + noise) / total


@kernel
def _log_likelihood_ratios(
    means: FloatArray, precisions: FloatArray, variances: FloatArray
) -> FloatArray:
    """Per gene, of the wide prior against the narrow one, with the effects integrated out."""
    n_layers, n_genes = means.shape
    ratios, products = np.zeros(n_genes), np.ones(n_genes)
    for layer in range(n_layers):
        narrow, wide = variances[0, layer], variances[1, layer]
        for g in range(n_genes):
            precision = precisions[layer, g]
            factor = (1 + wide * precision) / (1 + narrow * precision)
            shrunk = means[layer, g] * precision / (1 + narrow * precision)
            ratios[g] += (wide - narrow) * shrunk**2 / factor
            products[g] *= factor
        if layer % 8 == 7 or layer == n_layers - 1:
            for g in range(n_genes):
                ratios[g] -= np.log(products[g])
                products[g] = 1.0
    return ratios / 2


@kernel
def _log_likelihood_gains(
    means: FloatArray,
    precisions: FloatArray,
    changed: BoolArray,
    current: FloatArray,
    proposed: FloatArray,
) -> FloatArray:
    """What each of the (narrow, wide) x layers variances gains by taking its proposed value."""
    gains = np.zeros(current.shape)
    products = np.ones(current.shape)
    for g in range(len(changed)):
        kind = int(changed[g])
        for layer in range(len(means)):
            old, new, precision = current[kind, layer], proposed[kind, layer], precisions[layer, g]
            inverse = 1 / (1 + old * precision)
            factor = (1 + new * precision) * inverse
            shrunk = means[layer, g] * precision * inverse
            gains[kind, layer] += (new - old) * shrunk**2 / factor
            products[kind, layer] *= factor
            if not 1 / _LARGE < products[kind, layer] < _LARGE:
                gains[kind, layer] -= np.log(products[kind, layer])
                products[kind, layer] = 1.0
    return (gains - np.log(products)) / 2
