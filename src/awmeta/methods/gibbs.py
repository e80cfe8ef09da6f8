"""A Markov chain for Conlon's two Bayesian models, adapted to one-channel data with two groups.

Each gene is changed with probability p. An unchanged gene's effects come from a narrow normal
distribution (variance eta2), and a changed gene's from a wide one (variance c times eta2). In the
model PI (probability integration), a gene has one such effect per study, with the study's own eta2
and c. In SEI (standardized expression integration) it has one, around which the studies' effects
scatter with variance tau2. A "layer" holds one such effect for every gene, so PI has a layer per
study and SEI only one. Arrays are studies x genes or layers x genes.

With thousands of genes, Gibbs draws of p, eta2 and c hardly move, because the latent effects
determine them closely. So they are updated by Metropolis steps with those effects integrated out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._jit import kernel
from .._types import BoolArray, FloatArray

#: Degrees of freedom of the prior on each gene's between-study variance, tau2.
_TAU2_DF = 3.0
#: A lower limit for the scale of the prior on tau2.
_LEAST_TAU2_SCALE = 0.01
#: Many small changes fit almost as well as fewer large ones, so Metropolis proposals move the share
#: of changed genes and the effects' prior variances together. A step of 1 in logit(share) adds one
#: of these pairs to ln variance of (unchanged, changed) genes. The first pair suits data whose
#: changed genes stand out, and the second data that identify only the total variance.
_RIDGES = ((0.0, -0.5), (-0.6, -0.6))
#: This Metropolis proposal moves the share of changed genes, but not the effects' prior variances.
_SHARE_ALONE = (0.0, 0.0)
#: Genes with a p-value below this count as changed when the starting values are chosen.
_STANDS_OUT = 0.01
#: The best acceptance rate for a random walk in one dimension (Roberts & Rosenthal 2001).
_ACCEPTANCE = 0.44
#: A running product is moved into a sum of logs once it exceeds this, before it can overflow.
_LARGE = 1e150


@dataclass(frozen=True)
class Summaries:
    """Each study's two-group summaries as studies x genes, all 0 where a gene is unmeasured."""

    difference: FloatArray
    squares: FloatArray
    df: FloatArray
    #: 1 / (1/n0 + 1/n1): the precision of the difference when the samples have variance 1.
    size: FloatArray
    #: Studies x 1: the degrees of freedom of the inverse chi-square prior on residual variances.
    prior_df: FloatArray
    #: That prior's sum of squares: `prior_df` times the variance that it expects of each gene.
    prior_squares: FloatArray

    def excess_scatter(self) -> float:
        """Return the mean variance between the studies' differences, beyond sampling error."""
        measured = self.size > 0
        several = measured.sum(axis=0) > 1
        if not several.any():
            return 0.0
        scatter = self.difference[:, several].var(axis=0, ddof=1, where=measured[:, several])
        return float(scatter.mean() - (1 / self.size[measured]).mean())


@dataclass(frozen=True)
class Model:
    """The priors. A pair (n, S) means S divided by a chi-square with n degrees of freedom."""

    eta2: tuple[float, float]
    c: tuple[float, float]
    #: Whether the studies' effects scatter around a shared one (`bayes_sei`) or are unrelated.
    shared: bool
    #: If True, the scale of the prior on the between-study variance is sampled, and
    #: `bayes.calibrate` adjusts the posterior. If False, that scale is fixed at a moment estimate.
    fits_priors: bool

    def log_prior(self, variances: FloatArray) -> FloatArray:
        """Return the log prior density of the ln effect variances of (unchanged, changed) genes."""
        pairs = (self.eta2, variances[0]), (self.c, variances[1] / variances[0])
        return np.sum([-(n * np.log(x) + scale / x) / 2 for (n, scale), x in pairs], axis=0)


class _Walk:
    """Random-walk proposals whose size adapts during the burn-in."""

    def __init__(self, rng: np.random.Generator, size: int = 1) -> None:
        self.rng, self.step = rng, np.full(size, 0.3)

    def propose(self) -> FloatArray:
        return self.step * self.rng.standard_normal(len(self.step))

    def accepts(self, gain: FloatArray | float, tuning: float) -> BoolArray:
        chance = np.exp(np.minimum(gain, 0.0))
        self.step = np.minimum(self.step * np.exp(tuning * (chance - _ACCEPTANCE)), 3.0)
        return self.rng.random(len(self.step)) < chance


class Chain:
    def __init__(self, data: Summaries, model: Model, rng: np.random.Generator) -> None:
        self.data, self.model, self.rng = data, model, rng
        n_studies, n_genes = data.difference.shape
        n_layers = 1 if model.shared else n_studies
        self.measured, self.none_changed = data.size > 0, np.zeros(n_genes, dtype=bool)
        #: The precision of each observed difference, given its study's true effect.
        self.precision = data.size * (data.prior_df + data.df) / (data.prior_squares + data.squares)
        self.variance_shape = (data.prior_df + data.df + 1) / 2
        self.tau2_shape = (_TAU2_DF + self.measured.sum(axis=0)) / 2
        # Starting values are dispersed, so that R-hat can show whether the chains have converged.
        self.share_logit = rng.uniform(-4, -1)
        self.variances = np.array([[0.01], [1.0]]) * np.exp(rng.uniform(-1, 1, (2, n_layers)))
        self.tau2_scale = _LEAST_TAU2_SCALE * np.exp(rng.uniform(0, 3))
        if not model.fits_priors:
            self.tau2_scale = max(data.excess_scatter(), _LEAST_TAU2_SCALE)
        self.tau2 = self.tau2_scale * _TAU2_DF / rng.chisquare(_TAU2_DF, n_genes)
        self._start_from_data()
        self.share_walks = {slopes: _Walk(rng) for slopes in (_SHARE_ALONE, *_RIDGES)}
        self.tau2_walk = _Walk(rng)
        self.variance_walks = _Walk(rng, n_layers), _Walk(rng, n_layers)

    def _start_from_data(self) -> None:
        """Initialize the share of changed genes and their effect variance from significant genes.

        If either starts far too low, the chain can attribute large effects to between-study or
        residual variance, and then gets stuck with no gene changed.
        """
        means, precisions = self._layers()
        measured = precisions > 0
        squares = (means**2 * precisions).sum(axis=0)
        stand_out = squares > special.chdtri(np.maximum(measured.sum(axis=0), 1), _STANDS_OUT)
        share = (stand_out.sum() + 1) / (len(stand_out) + 2)
        self.share_logit = special.logit(share) + self.rng.uniform(-1, 1)
        wide = (means**2 * measured)[:, stand_out].sum(axis=1)
        self.variances[1] *= (wide + 1) / (measured[:, stand_out].sum(axis=1) + 1)

    def parameters(self) -> FloatArray:
        """Return the hyperparameters, on the scales on which they are sampled.

        In order: the logit of the share of changed genes; each ln eta2 (the variance of unchanged
        genes' effects); each ln c (changed genes' variance over eta2); and, if the studies share an
        effect, the ln scale of the prior on the between-study variance.
        """
        narrow, wide = np.log(self.variances)
        scale = [np.log(self.tau2_scale)] if self.model.shared else []
        return np.array([self.share_logit, *narrow, *(wide - narrow), *scale])

    def sweep(self, tuning: float = 0.0) -> FloatArray:
        """Update every unknown once, and return each gene's log-odds of being changed.

        `tuning` is how fast the Metropolis steps adapt. It must be 0 after the burn-in.
        """
        data = self.data
        means, precisions = self._layers()
        log_odds = self._move_share(means, precisions, tuning)
        changed = self.rng.random(len(log_odds)) < special.expit(log_odds)
        self._move_variances(means, precisions, changed, tuning)
        prior_precisions = np.where(changed, *(1 / self.variances[::-1, :, None]))
        residuals = data.difference - self._draw_effects(means, precisions, prior_precisions)
        if self.model.shared:
            if self.model.fits_priors:
                self._move_tau2_scale(residuals, tuning)
            deviations = self._draw_effects(residuals, self.precision, 1 / self.tau2)
            squares = _TAU2_DF * self.tau2_scale + (deviations**2 * self.measured).sum(axis=0)
            self.tau2 = squares / (2 * self.rng.standard_gamma(self.tau2_shape))
            residuals -= deviations
        squares = data.prior_squares + data.squares + data.size * residuals**2
        self.precision = 2 * self.rng.standard_gamma(self.variance_shape) * data.size / squares
        return log_odds

    def simulate_changed(self) -> FloatArray:
        """Simulate data in which every gene is changed, and return the genes' log Bayes factors."""
        _, precisions = self._layers()
        # Where a study lacks the gene, the precision is 0 and the simulated mean has no effect.
        noise = 1 / np.where(precisions > 0, precisions, 1.0)
        means = self.rng.normal(scale=np.sqrt(self.variances[1, :, None] + noise))
        return _log_likelihood_ratios(means, precisions, self.variances)

    def _layers(self) -> tuple[FloatArray, FloatArray]:
        """Return the observed effects and their precisions: per study, or pooled if `shared`."""
        if not self.model.shared:
            return self.data.difference, self.precision
        weights = self.precision / (1 + self.precision * self.tau2)
        total = weights.sum(axis=0, keepdims=True)
        return (weights * self.data.difference).sum(axis=0) / total, total

    def _move_share(self, means: FloatArray, precisions: FloatArray, tuning: float) -> FloatArray:
        """Update the share of changed genes, and return each gene's log-odds of being changed.

        The likelihood is summed over both states of each gene, changed and unchanged. One
        Metropolis step moves the share alone. A second moves the effects' variances with it,
        trading more changed genes for smaller changes.
        """
        ratios = _log_likelihood_ratios(means, precisions, self.variances)
        density = self._log_density(self.share_logit, self.variances, ratios)
        for slopes in _SHARE_ALONE, _RIDGES[self.rng.integers(len(_RIDGES))]:
            walk = self.share_walks[slopes]
            (step,) = walk.propose()
            logit = self.share_logit + step
            variances = self.variances * np.exp(step * np.array(slopes))[:, None]
            new_ratios, gain = ratios, 0.0
            if any(slopes):
                new_ratios = _log_likelihood_ratios(means, precisions, variances)
            # The Bayes factors in `ratios` have the likelihood of "unchanged" as denominator. A
            # proposal that alters the unchanged genes' variance alters it too, so add that change.
            if slopes[0]:
                pair = self.variances, variances
                gain = _log_likelihood_gains(means, precisions, self.none_changed, *pair).sum()
            new_density = self._log_density(logit, variances, new_ratios)
            if walk.accepts(gain + new_density - density, tuning)[0]:
                self.share_logit, self.variances = logit, variances
                ratios, density = new_ratios, new_density
        return self.share_logit + ratios

    def _log_density(self, logit: float, variances: FloatArray, ratios: FloatArray) -> float:
        """Return the log posterior density, less the log-likelihood that no gene is changed.

        With a share p of changed genes, a gene with Bayes factor B adds ln(1 - p + p B). A uniform
        prior on p has density p (1 - p) in logit p.
        """
        odds, log_unchanged = logit + ratios, special.log_expit(-logit)
        likelihood = np.maximum(odds, 0).sum() + np.log(1 + np.exp(-np.abs(odds))).sum()
        prior = logit + 2 * log_unchanged + self.model.log_prior(variances).sum()
        return float(likelihood + len(odds) * log_unchanged + prior)

    def _move_variances(
        self, means: FloatArray, precisions: FloatArray, changed: BoolArray, tuning: float
    ) -> None:
        """Update the prior variances of the effects of unchanged and of `changed` genes.

        Each variance governs separate data, so one loop over the genes evaluates all proposals.
        """
        proposed = self.variances * np.exp([walk.propose() for walk in self.variance_walks])
        gains = _log_likelihood_gains(means, precisions, changed, self.variances, proposed)
        for kind, walk in enumerate(self.variance_walks):
            trial = self.variances.copy()
            trial[kind] = proposed[kind]
            prior_gain = self.model.log_prior(trial) - self.model.log_prior(self.variances)
            accepted = walk.accepts(gains[kind] + prior_gain, tuning)
            self.variances[kind, accepted] = proposed[kind, accepted]

    def _move_tau2_scale(self, residuals: FloatArray, tuning: float) -> None:
        """Update the prior scale of the between-study variances `tau2`, and rescale them with it.

        The scale's own prior is flat in its log.
        """
        (factor,) = np.exp(self.tau2_walk.propose())
        gain = -np.inf
        if self.tau2_scale * factor >= _LEAST_TAU2_SCALE:
            # Divide each gene's residuals by its between-study SD. Its between-study variance is
            # then 1 at present, and `factor` under the proposal.
            ones = np.ones((2, len(residuals)))
            scaled = residuals / np.sqrt(self.tau2), self.precision * self.tau2
            gain = _log_likelihood_gains(*scaled, self.none_changed, ones, ones * factor).sum()
        if self.tau2_walk.accepts(gain, tuning)[0]:
            self.tau2_scale *= factor
            self.tau2 *= factor

    def _draw_effects(
        self, means: FloatArray, precisions: FloatArray, prior_precisions: FloatArray
    ) -> FloatArray:
        total = precisions + prior_precisions
        return (means * precisions + self.rng.standard_normal(means.shape) * np.sqrt(total)) / total


@kernel
def _log_likelihood_ratios(
    means: FloatArray, precisions: FloatArray, variances: FloatArray
) -> FloatArray:
    """Return each gene's log Bayes factor for being changed rather than unchanged."""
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
        # Logs are slow, so take one for every eight factors, whose product cannot overflow.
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
    """Return the change in log-likelihood from each proposed prior variance of the effects.

    `current`, `proposed` and the result have a row for unchanged and a row for changed genes, and a
    column per study (or a single column, if the studies share one effect).
    """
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
