"""Conlon's Bayesian models, which give each gene's posterior probability of being changed.

The Markov chain is in `gibbs.py`. This module runs it, checks convergence and calibrates the
result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._threads import map_threads, slices
from .._types import Alternative, BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..numerics.pvalues import expected_fdr
from ..scoring.moderated import fit_prior
from ..scoring.noise_profiles import noise_elsewhere
from .base import CombinedResult, StudyResults, check_count_option, check_flag_option
from .gibbs import Chain, Model, Summaries
from .on_matrices import MatrixMethod, class_moments, in_name_order

#: Chains count as converged if no R-hat exceeds this.
_RHAT_LIMIT = 1.1
#: With fewer genes than this, the prior on the genes' residual variances is not fitted to the data.
_FEWEST_TO_FIT = 20
#: A cap on the variance prior's degrees of freedom, which are infinite if all variances look equal.
_MOST_PRIOR_DF = 1000.0
#: For R-hat, the square of this is added to the within-chain variance of each gene's posterior
#: probability. Otherwise chains that give 0.0001 and 0.0002 could seem not to have converged.
_PROBABILITY_RESOLUTION = 0.01
#: Caps studies x genes x MCMC iterations per batch, because Ctrl-C acts only between batches.
_WORK_AT_ONCE = 2_000_000
#: Each chain simulates about this many data sets of changed genes, which `calibrate` needs.
_N_SIMULATIONS = 10


class ProbabilityIntegration(MatrixMethod):
    """Conlon's PI model: a gene is changed in all studies or none, with unrelated effect sizes.

    Parameters
    ----------
    n_chains, burn_in, n_sweeps
        The number of chains, and the sweeps that each discards and then keeps.
    eta2_prior, c_prior
        Each is a pair ``(n, S)``, for the prior S / chi2(n). eta2 is the variance of an unchanged
        gene's effect, and c times eta2 is that of a changed gene's.
    fit_priors
        If True, fit the priors on the genes' variances to the data, and calibrate the posterior by
        refitting the prior on a changed gene's effects. If False, the effects keep their normal
        prior. The prior on variances then has Conlon's 3 degrees of freedom, and the genes' mean
        variance as its scale.
    """

    title = "Bayesian probability integration"
    assumes = "that a gene is changed in all of them or in none"
    citation = "Adapted from Conlon, Song & Liu (2006), BMC Bioinformatics 7:247"
    permutes_labels = False
    shares_effect: ClassVar[bool] = False
    alternatives: ClassVar[tuple[Alternative, ...]] = ("two-sided",)

    def __init__(
        self,
        n_chains: int = 4,
        burn_in: int = 300,
        n_sweeps: int = 700,
        eta2_prior: Sequence[float] = (4.0, 0.04),
        c_prior: Sequence[float] = (6.0, 400.0),
        fit_priors: bool = True,
    ) -> None:
        self.n_chains = check_count_option("n_chains", n_chains, least=2)
        self.burn_in = check_count_option("burn_in", burn_in, least=0)
        self.n_sweeps = check_count_option("n_sweeps", n_sweeps, least=4)
        priors = _check_prior("eta2_prior", eta2_prior), _check_prior("c_prior", c_prior)
        self.fit_priors = check_flag_option("fit_priors", fit_priors)
        self.model = Model(*priors, self.shares_effect, self.fit_priors)

    def combine(self, results: StudyResults) -> CombinedResult:
        self.check_designs(results)
        self.check_alternative(results, *self.alternatives)
        genes = in_name_order(results, results.tested)
        draws = self.sample(
            _summarize(results, genes, self.fit_priors), results.seed, results.n_threads
        )
        unchanged, share = draws.unchanged, special.expit(draws.parameters[0])
        if self.fit_priors:
            unchanged = calibrate(unchanged, draws.parameters[0], draws.simulated)
            share = 1 - unchanged.mean()
        table = np.full((4, len(results.genes)), np.nan)
        table[:, genes] = unchanged, expected_fdr(unchanged), draws.log_odds, draws.rhat
        unchanged, qvalue, log_odds, rhat = table
        return CombinedResult(
            statistic=1 - unchanged,
            log_p=None,
            selected=results.measured,
            tiebreak=-log_odds,
            qvalue=qvalue,
            columns={"posterior": 1 - unchanged, "rhat": rhat},
            details=self._diagnose(draws, float(share), results.names),
        )

    def sample(self, data: Summaries, seed: int, n_threads: int) -> "Draws":
        streams = np.random.SeedSequence(seed).spawn(self.n_chains)
        runs = [
            _Run(
                Chain(data, self.model, np.random.default_rng(stream)), self.burn_in, self.n_sweeps
            )
            for stream in streams
        ]
        length = max(_WORK_AT_ONCE // data.size.size, 1)
        for sweeps in slices(self.burn_in + self.n_sweeps, length):
            map_threads(partial(_Run.advance, sweeps=sweeps), runs, n_threads)
        return Draws.of(runs)

    def _diagnose(self, draws: "Draws", share: float, names: Sequence[str]) -> dict[str, Any]:
        worst = float(max(draws.rhat.max(), draws.parameter_rhat.max()))
        if worst > _RHAT_LIMIT:
            longer = {
                "burn_in": max(4 * self.burn_in, 300),
                "n_sweeps": max(4 * self.n_sweeps, 700),
            }
            warn("not_converged", method=self.name, rhat=worst, limit=_RHAT_LIMIT, longer=longer)
        details: dict[str, Any] = {
            "converged": worst <= _RHAT_LIMIT,
            "max_rhat": worst,
            "share_changed": share,
        }
        values = np.exp(draws.parameters[1:])
        if self.shares_effect:
            return details | dict(zip(("eta2", "c", "tau2_scale"), values.tolist(), strict=True))
        eta2, c = (dict(zip(names, row, strict=True)) for row in values.reshape(2, -1).tolist())
        return details | {"eta2": eta2, "c": c}


class StandardizedExpressionIntegration(ProbabilityIntegration):
    """Conlon's SEI model, in which a gene's effects in the studies scatter around a shared effect.

    The shared effect is close to 0 for a gene that is not differentially expressed.
    """

    title = "Bayesian standardized expression integration"
    assumes = "effects that scatter around a shared one, which is changed or not"
    citation = "Adapted from Conlon, Song & Liu (2007), BMC Bioinformatics 8:80"
    alternatives = ("two-sided", "concordant")
    shares_effect = True


def _check_prior(option: str, given: Any) -> tuple[float, float]:
    try:
        n, scale = (float(value) for value in given)
    except (TypeError, ValueError):
        n = scale = np.nan
    if not (0 < n < np.inf and 0 < scale < np.inf):
        raise InputError("bad_method_option.prior", option=option, value=given)
    return n, scale


def _summarize(results: StudyResults, genes: IntArray, fit_priors: bool) -> Summaries:
    """Summarize each study in units of its own typical standard deviation."""
    rows, prior_dfs, prior_squares = [], [], []
    for study, measured in zip(results.studies, results.measured, strict=True):
        moments = class_moments(study.values, study.design.response[None])
        counts = np.broadcast_to(moments.counts, moments.means.shape)
        summaries = [
            moments.means[1] - moments.means[0],
            moments.squares.sum(axis=0),
            counts.sum(axis=0) - 2,
            1 / (1 / counts).sum(axis=0),
        ]
        row = study.on_all_genes(np.concatenate(summaries), len(measured))[:, genes]
        used: BoolArray = measured[genes] & ~np.isnan(row[0])
        row[:, ~used] = 0.0
        rows.append(row)
    variances = [np.where(row[1:2] > 0, row[1] / np.maximum(row[2], 1), np.nan) for row in rows]
    for row, own, elsewhere in zip(rows, variances, noise_elsewhere(variances), strict=True):
        prior_df, scale = _variance_prior(own, row[2], fit_priors, elsewhere)
        prior_dfs.append([prior_df])
        typical = np.median(scale)
        prior_squares.append(np.broadcast_to(prior_df * scale / typical, len(genes)))
        row[0] /= np.sqrt(typical)
        row[1] /= typical
    difference, squares, df, size = np.ascontiguousarray(np.stack(rows, axis=1))
    return Summaries(difference, squares, df, size, np.array(prior_dfs), np.array(prior_squares))


def _variance_prior(
    variances: FloatArray, df: FloatArray, fit: bool, elsewhere: FloatArray
) -> tuple[float, float | FloatArray]:
    """Return the degrees of freedom and the scale of one study's prior on its row of variances."""
    n_known = np.count_nonzero(~np.isnan(variances))
    if not fit or n_known < _FEWEST_TO_FIT:
        return 3.0, float(np.nanmean(variances)) if n_known else 1.0
    prior_df, scale = fit_prior(variances, df[None], noise_elsewhere=elsewhere)
    return min(prior_df.item(), _MOST_PRIOR_DF), scale[0]


class _Run:
    """A chain with running sums of its draws, for each of the two halves that R-hat compares."""

    def __init__(self, chain: Chain, burn_in: int, n_sweeps: int) -> None:
        self.chain, self.burn_in, self.n_sweeps = chain, burn_in, n_sweeps
        n_values = len(chain.parameters()) + len(chain.tau2)
        #: Chain halves x (count, sum, sum of squares) x quantities. The quantities are the
        #: hyperparameters, followed by each gene's probability of being unchanged.
        self.sums = np.zeros((2, 3, n_values))
        self.log_odds = np.zeros(len(chain.tau2))
        self.simulated: list[FloatArray] = []

    def advance(self, sweeps: slice) -> None:
        for sweep in range(sweeps.start, sweeps.stop):
            if sweep < self.burn_in:
                self.chain.sweep(tuning=2 / np.sqrt(sweep + 1))
                continue
            log_odds = self.chain.sweep()
            self.log_odds += log_odds / self.n_sweeps
            values = np.concatenate([self.chain.parameters(), special.expit(-log_odds)])
            half = self.sums[2 * (sweep - self.burn_in) // self.n_sweeps]
            half[0] += 1
            half[1] += values
            half[2] += values**2
            due = (sweep - self.burn_in) % max(self.n_sweeps // _N_SIMULATIONS, 1) == 0
            if due and self.chain.model.fits_priors:
                self.simulated.append(self.chain.simulate_changed())


@dataclass(frozen=True)
class Draws:
    """Posterior means over all chains."""

    #: Each gene's P(unchanged). Storing P(changed) instead would round to 1 for strong genes.
    unchanged: FloatArray
    log_odds: FloatArray
    rhat: FloatArray
    parameters: FloatArray
    parameter_rhat: FloatArray
    #: Log Bayes factors of changed genes simulated from the model. Empty if `fit_priors` is False.
    simulated: FloatArray

    @classmethod
    def of(cls, runs: Sequence[_Run]) -> "Draws":
        counts, sums, squares = np.concatenate([run.sums for run in runs]).swapaxes(0, 1)
        means = sums / counts
        variances = np.maximum(squares - sums * means, 0) / (counts - 1)
        n = len(runs[0].chain.parameters())
        variances += np.where(np.arange(means.shape[1]) < n, 1e-12, _PROBABILITY_RESOLUTION**2)
        rhat = split_rhat(means, variances, runs[0].n_sweeps / 2)
        mean = sums.sum(axis=0) / counts.sum(axis=0)
        log_odds = np.mean([run.log_odds for run in runs], axis=0)
        simulated = np.ravel([run.simulated for run in runs])
        return cls(mean[n:], log_odds, rhat[n:], mean[:n], rhat[:n], simulated)


def split_rhat(means: FloatArray, variances: FloatArray, length: float) -> FloatArray:
    """Return Gelman and Rubin's R-hat, given the moments of half chains along the first axis."""
    return np.sqrt((length - 1) / length + means.var(axis=0, ddof=1) / variances.mean(axis=0))


# Calibration corrects the posterior probabilities if small changes are rarer than the prior says.
#
# A normal prior around 0 expects many changes that are too small to detect. If all true changes are
# large, the model therefore mistakes some unchanged genes for slightly changed ones. So the prior
# of a changed gene is refitted as a mixture of the model's prior and of truncated copies, which
# lack the genes with the weakest evidence. If a copy keeps a gene with probability h, it multiplies
# that gene's Bayes factor by h / E(h), where E is the mean over changed genes simulated from the
# model. The chains therefore need not run again.

#: The prior on changed genes is truncated at these quantiles of their simulated Bayes factors.
_CUTS = np.arange(1, 9) / 10
#: The prior on changed genes is never truncated above this log Bayes factor. Unchanged genes do not
#: reach it, so a higher cutoff would only separate genes that are all certainly changed.
_HIGHEST_CUT = 10.0
#: The prior is truncated softly: a changed gene is kept with a probability that is logistic in its
#: log Bayes factor, with this slope. A sharp cutoff would make the posterior probabilities jump.
_STEEPNESS = 2.0
#: Log Bayes factors are clipped to this size, so that their exponentials stay finite.
_LARGEST_LOG_FACTOR = 200.0
#: The number of EM iterations for the mixture's weights.
_EM_STEPS = 200


def calibrate(unchanged: FloatArray, share_logit: float, simulated: FloatArray) -> FloatArray:
    """Return each gene's probability of being unchanged under the refitted prior.

    The genes keep their ranking. `unchanged` is that probability under the model, and `share_logit`
    is the posterior mean of the logit of the share of changed genes. `simulated` holds the log
    Bayes factors of changed genes simulated from the model.
    """
    log_odds = -special.logit(unchanged)
    log_factors = np.clip(log_odds - share_logit, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
    cuts = np.unique(np.minimum(np.quantile(simulated, _CUTS), _HIGHEST_CUT))
    tilts = np.array(
        [np.ones(len(unchanged))]
        + [_kept(log_factors, cut) / _kept(simulated, cut).mean() for cut in cuts]
    )
    shares = _fit_shares(tilts * np.exp(log_factors), special.expit(share_logit))
    shift = np.log(shares @ tilts / (1 - shares.sum())) - share_logit
    # Never raise a gene's odds of being changed. If changed and unchanged genes look alike, the
    # refitted share of changed genes is arbitrary, and a high one would make all genes significant.
    return special.expit(-log_odds - np.minimum(shift, 0.0))


def _kept(log_factors: FloatArray, cut: float) -> FloatArray:
    return special.expit(_STEEPNESS * (log_factors - cut))


def _fit_shares(factors: FloatArray, share: float) -> FloatArray:
    """Fit the mixing weights of several priors by EM, from priors x genes Bayes factors.

    Row 0 is the model's untruncated prior on changed genes. Its weight and that of the unchanged
    genes each get a pseudocount of one, to keep them above 0.
    """
    n_priors, n_genes = factors.shape
    # The weakest changed genes look like unchanged ones, so the data say little about their share.
    # EM starts with 90% on the original prior, and so stays near it unless the data disagree.
    shares = np.full(n_priors, 0.1 * share / (n_priors - 1))
    shares[0] = 0.9 * share
    for _ in range(_EM_STEPS):
        counts = shares * (factors @ (1 / (1 - shares.sum() + shares @ factors)))
        counts[0] += 1
        shares = counts / (n_genes + 2)
    return shares
