"""Conlon's Bayesian models: the posterior probability that each gene is changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._threads import map_threads
from .._types import Alternative, BoolArray, FloatArray, IntArray
from ..errors import InputError, check_count, warn
from .base import Combined, Evidence
from .gibbs import Chain, Priors, Summaries
from .on_matrices import MatrixMethod, class_moments, in_name_order, on_all_genes, slices

_RHAT_LIMIT = 1.1
#: Chains whose probabilities differ by much less than this agree for every purpose.
_PROBABILITY_RESOLUTION = 0.01
#: Studies x genes x sweeps between chances to interrupt.
_WORK_AT_ONCE = 2_000_000


class ProbabilityIntegration(MatrixMethod):
    """The studies share whether a gene is changed, and nothing else.

    Parameters
    ----------
    n_chains, burn_in, n_sweeps
        The number of chains, and the sweeps that each discards and then keeps.
    eta2_prior, c_prior
        ``(n, S)`` for the prior S / chi2(n) on the variance of an unchanged gene's effect, and on
        the factor by which a changed gene's is larger.
    """

    name = "bayes_pi"
    title = "Bayesian probability integration"
    citation = "Adapted from Conlon, Song & Liu (2006), BMC Bioinformatics 7:247"
    permutes_labels = False
    alternatives: ClassVar[tuple[Alternative, ...]] = ("two-sided",)

    def __init__(
        self,
        n_chains: int = 4,
        burn_in: int = 300,
        n_sweeps: int = 700,
        eta2_prior: Sequence[float] = (4.0, 0.04),
        c_prior: Sequence[float] = (6.0, 400.0),
    ) -> None:
        self.n_chains = check_count("n_chains", n_chains, least=2)
        self.burn_in = check_count("burn_in", burn_in, least=0)
        self.n_sweeps = check_count("n_sweeps", n_sweeps, least=4)
        self.eta2_prior = _check_prior("eta2_prior", eta2_prior)
        self.c_prior = _check_prior("c_prior", c_prior)

    def priors(self, data: Summaries) -> Priors:
        return Priors(self.eta2_prior, self.c_prior)

    def combine(self, evidence: Evidence) -> Combined:
        self.check_designs(evidence)
        self.check_alternative(evidence, *self.alternatives)
        genes = in_name_order(evidence, evidence.tested)
        data = _summarize(evidence, genes)
        priors = self.priors(data)
        draws = self.sample(data, priors, evidence.seed, evidence.n_threads)
        table = np.full((4, len(evidence.genes)), np.nan)
        table[:, genes] = draws.unchanged, expected_fdr(draws.unchanged), draws.log_odds, draws.rhat
        unchanged, qvalue, log_odds, rhat = table
        return Combined(
            statistic=1 - unchanged,
            log_p=None,
            selected=evidence.measured,
            tiebreak=-log_odds,
            qvalue=qvalue,
            columns={"posterior": 1 - unchanged, "rhat": rhat},
            details=self._diagnose(draws, priors, evidence.names),
        )

    def sample(self, data: Summaries, priors: Priors, seed: int, n_threads: int) -> "Draws":
        streams = np.random.SeedSequence(seed).spawn(self.n_chains)
        runs = [
            _Run(Chain(data, priors, np.random.default_rng(stream)), self.burn_in, self.n_sweeps)
            for stream in streams
        ]
        length = max(_WORK_AT_ONCE // data.size.size, 1)
        for sweeps in slices(self.burn_in + self.n_sweeps, length):
            map_threads(partial(_Run.advance, sweeps=sweeps), runs, n_threads)
        return Draws.of(runs)

    def _diagnose(self, draws: "Draws", priors: Priors, names: Sequence[str]) -> dict[str, Any]:
        worst = float(max(draws.rhat.max(), draws.parameter_rhat.max()))
        if worst > _RHAT_LIMIT:
            warn(
                f"method={self.name!r} has not converged: R-hat reaches {worst:.2f}, and should "
                f"be under {_RHAT_LIMIT}. Run longer chains with method_options="
                f"{{'burn_in': {max(4 * self.burn_in, 300)}, "
                f"'n_sweeps': {max(4 * self.n_sweeps, 700)}}}."
            )
        eta2, c = np.exp(draws.parameters[1:]).reshape(2, -1).tolist()
        details: dict[str, Any] = {
            "converged": worst <= _RHAT_LIMIT,
            "max_rhat": worst,
            "share_changed": float(special.expit(draws.parameters[0])),
        }
        if priors.tau2_scale is not None:
            return details | {"eta2": eta2[0], "c": c[0], "tau2_scale": priors.tau2_scale}
        by_study = {"eta2": eta2, "c": c}
        return details | {key: dict(zip(names, by_study[key], strict=True)) for key in by_study}


class StandardizedExpressionIntegration(ProbabilityIntegration):
    """The studies' effects scatter around one shared effect, which is changed or not."""

    name = "bayes_sei"
    title = "Bayesian standardized expression integration"
    citation = "Adapted from Conlon, Song & Liu (2007), BMC Bioinformatics 8:80"
    alternatives = ("two-sided", "concordant")

    def priors(self, data: Summaries) -> Priors:
        """tau2's prior is scaled by how much more the studies scatter than sampling explains."""
        measured = data.size > 0
        several = measured.sum(axis=0) > 1
        excess = 0.0
        if several.any():
            differences = data.difference[:, several]
            scatter = differences.var(axis=0, ddof=1, where=measured[:, several]).mean()
            excess = float(scatter - (1 / data.size[measured]).mean())
        return Priors(self.eta2_prior, self.c_prior, tau2_scale=max(excess, 0.01))


def _check_prior(option: str, given: Any) -> tuple[float, float]:
    try:
        n, scale = (float(value) for value in given)
    except (TypeError, ValueError):
        n = scale = np.nan
    if not (0 < n < np.inf and 0 < scale < np.inf):
        raise InputError(f"The option {option!r} must be two positive numbers, not {given!r}.")
    return n, scale


def _summarize(evidence: Evidence, genes: IntArray) -> Summaries:
    """Summarize each study in units of its own typical standard deviation."""
    rows = []
    for study, measured in zip(evidence.studies, evidence.measured, strict=True):
        moments = class_moments(study.values, study.design.response[None])
        counts = np.broadcast_to(moments.counts, moments.means.shape)
        own = [
            moments.means[1] - moments.means[0],
            moments.squares.sum(axis=0),
            counts.sum(axis=0) - 2,
            1 / (1 / counts).sum(axis=0),
        ]
        row = on_all_genes(study, np.concatenate(own), len(measured))[:, genes]
        used: BoolArray = measured[genes] & ~np.isnan(row[0])
        row[:, ~used] = 0.0
        scale = _variance_scale(row[1, used], row[2, used])
        row[0] /= np.sqrt(scale)
        row[1] /= scale
        rows.append(row)
    return Summaries(*np.ascontiguousarray(np.stack(rows, axis=1)))


def _variance_scale(squares: FloatArray, df: FloatArray) -> float:
    return float((squares / df).mean()) if squares.any() else 1.0


class _Run:
    """A chain and its running sums, kept apart for the two halves that split R-hat compares."""

    def __init__(self, chain: Chain, burn_in: int, n_sweeps: int) -> None:
        self.chain, self.burn_in, self.n_sweeps = chain, burn_in, n_sweeps
        n_values = len(chain.parameters()) + len(chain.tau2)
        #: Halves x (count, sum, sum of squares) x the parameters, then each gene's 1 - P.
        self.sums = np.zeros((2, 3, n_values))
        self.log_odds = np.zeros(len(chain.tau2))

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


@dataclass(frozen=True)
class Draws:
    """Posterior means over all chains."""

    #: 1 - P, which keeps its digits where P rounds to 1.
    unchanged: FloatArray
    log_odds: FloatArray
    rhat: FloatArray
    parameters: FloatArray
    parameter_rhat: FloatArray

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
        return cls(mean[n:], log_odds, rhat[n:], mean[:n], rhat[:n])


def split_rhat(means: FloatArray, variances: FloatArray, length: float) -> FloatArray:
    """Gelman and Rubin's statistic, from the moments of half chains along the first axis."""
    return np.sqrt((length - 1) / length + means.var(axis=0, ddof=1) / variances.mean(axis=0))


def expected_fdr(unchanged: FloatArray) -> FloatArray:
    """Per gene, the mean chance of being unchanged among the genes that are at least as sure."""
    ordered = np.sort(unchanged)
    running_mean = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    qvalues = running_mean[np.searchsorted(ordered, unchanged, side="right") - 1]
    return np.maximum(qvalues, np.finfo(float).tiny)
