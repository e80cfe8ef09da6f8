"""Pool effect sizes over studies, and estimate tau2, the variance between the studies.

Arrays are studies x entries, where an entry is one gene under the true or permuted labels.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._types import Alternative, BoolArray, FloatArray
from .estimates import Estimates
from .heterogeneity import SharedHeterogeneity, TauPosterior
from .regression import Regression

_UPPER_LEVEL = 0.975


def dersimonian_laird(estimates: Estimates) -> FloatArray:
    df = estimates.n_studies - 1
    excess = estimates.fit(0.0)[2] / np.maximum(df, 1) - 1
    tau2 = np.zeros_like(excess)
    return np.multiply(excess, estimates.typical_variance(), out=tau2, where=excess > 0)


def _half_normal_posterior(
    estimates: Estimates, tau_scale: float
) -> tuple[TauPosterior, FloatArray]:
    """Return the posterior of the pooled effect, and the posterior mean of tau2.

    The effect has a flat prior, and tau a half-normal one. Given tau, the effect is normal. So
    integrating over a grid of tau values (nodes) gives a mixture of normal distributions.
    """
    taus, log_widths = _nodes(estimates, tau_scale)
    means, variances, deviances = estimates.on_grid(taus**2)
    log_weights = log_widths - (deviances + (taus / tau_scale) ** 2) / 2
    posterior = TauPosterior(
        special.log_softmax(log_weights, axis=0), means, np.sqrt(variances), taus**2
    )
    return posterior, posterior.expected(taus**2)


def _nodes(estimates: Estimates, tau_scale: float) -> tuple[FloatArray, FloatArray]:
    """Return quadrature nodes for tau, the between-study SD, and the logs of their weights.

    This is the midpoint rule in asinh(tau / unit). It converges geometrically here, because the
    posterior density of tau is smooth and even.
    """
    unit = np.minimum(np.sqrt(estimates.variances.min(axis=0)), tau_scale)
    # For a gene with large effects, the posterior probability of the opposite sign comes mostly
    # from a tau so large that the effects could be scatter around 0. The nodes must pass that tau.
    farthest_peak = ((estimates.effects**2).sum(axis=0) * tau_scale**2) ** 0.25
    end = np.arcsinh((farthest_peak + 8 * tau_scale) / unit)
    step = 0.6 / np.sqrt(2 * estimates.n_studies + 4 * (farthest_peak / tau_scale) ** 2)
    n_nodes = int(np.clip(np.ceil((end / step).max(initial=0)), 32, 2048))
    angles = (np.arange(n_nodes)[:, None] + 0.5) * end / n_nodes
    return unit * np.sinh(angles), np.log(np.cosh(angles))


@dataclass(frozen=True)
class _Fit:
    mean: FloatArray
    error: FloatArray
    tau2: FloatArray
    #: The degrees of freedom of the t statistic `mean / error`, or infinity for a z statistic.
    df: FloatArray


@dataclass(frozen=True)
class Pooling:
    """One way to turn the studies' effects into a pooled effect, its interval and its test.

    The methods take studies x genes arrays, and `used` marks the studies to pool for each gene.
    """

    estimator: str
    hartung_knapp: bool | str = False
    tau_scale: float = 0.5
    #: The correlation between the studies' sampling errors. It needs the estimator "fixed",
    #: "shared" or "dl" (DerSimonian-Laird), and cannot be combined with quality weights.
    correlation: FloatArray | None = None
    #: For the estimator "shared": the distribution of tau that was fitted to all genes.
    shared: SharedHeterogeneity | None = None

    def describe(
        self,
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        quality: FloatArray | None,
        alternative: Alternative,
        df: FloatArray | None = None,
    ) -> dict[str, FloatArray]:
        """Return the result table's columns, including `statistic` and the closed-form `log_p`.

        If the variances are themselves estimates, `df` gives the pooled effect's t distribution.
        """
        defined, estimates, quality = self._defined(effects, variances, used, quality)
        fit: _Fit | TauPosterior
        if self.estimator in ("bayes", "shared"):
            fit, tau2 = self._posterior(estimates)
            greater, less = fit.log_tail(1), fit.log_tail(-1)
            low, high = fit.interval()
            prediction = fit.prediction_interval()
        else:
            fit = self._fit(estimates, quality)
            if df is not None:
                # The variance of a t distribution is df / (df - 2) times its squared scale.
                fit = replace(fit, error=fit.error * np.sqrt(1 - 2 / df[defined]), df=df[defined])
            tau2 = fit.tau2
            greater, less = (_log_tail(sign * fit.mean / fit.error, fit.df) for sign in (1, -1))
            margin = special.stdtrit(fit.df, _UPPER_LEVEL) * fit.error
            low, high = fit.mean - margin, fit.mean + margin
            # This is metafor's prediction interval. Fixed effects allow for no other true effect.
            margin *= np.nan if self.estimator == "fixed" else np.sqrt(1 + tau2 / fit.error**2)
            prediction = fit.mean - margin, fit.mean + margin
        two_sided = np.minimum(np.log(2) + np.minimum(greater, less), 0.0)
        columns = {
            "statistic": fit.mean / fit.error,
            "log_p": {"greater": greater, "less": less}.get(alternative, two_sided),
            "pooled_effect": fit.mean,
            "pooled_error": fit.error,
            "ci_low": low,
            "ci_high": high,
            "prediction_low": prediction[0],
            "prediction_high": prediction[1],
            "tau2": tau2,
            **self._heterogeneity(estimates, tau2),
        }
        return {name: _spread(values, defined) for name, values in columns.items()}

    def score(
        self,
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        quality: FloatArray | None,
        mixed_counts: bool,
    ) -> FloatArray:
        """Return each gene's pooled effect divided by its standard error.

        Under Hartung-Knapp the ratio is a t whose degrees of freedom depend on how many studies
        measured the gene. If that number varies, the t is converted to a z with the same p-value.
        """
        defined, estimates, quality = self._defined(effects, variances, used, quality)
        if self.estimator == "bayes":
            posterior, _ = self._posterior(estimates)
            score = posterior.mean / posterior.error
            return _spread(score, defined)
        fit = self._fit(estimates, quality)
        score = fit.mean / fit.error
        if self.hartung_knapp and mixed_counts:
            score = np.copysign(special.ndtri_exp(_log_tail(np.abs(score), fit.df)), score)
        return _spread(score, defined)

    def _posterior(self, estimates: Estimates) -> tuple[TauPosterior, FloatArray]:
        """Return the posterior of the pooled effect, and an estimate of tau2."""
        if self.shared is None:
            return _half_normal_posterior(estimates, self.tau_scale)
        posterior = self.shared.posterior(estimates)
        return posterior, posterior.typical_tau2

    def _fit(self, estimates: Estimates, quality: FloatArray | None) -> _Fit:
        normal = np.full(estimates.effects.shape[1], np.inf)
        if self.estimator == "fixed":
            tau2 = np.zeros_like(normal)
        elif self.estimator == "reml":
            tau2 = Regression.on(estimates).reml()
        else:
            tau2 = dersimonian_laird(estimates)
        if quality is not None:
            weights = quality / (estimates.variances + tau2)
            total = weights.sum(axis=0)
            mean = (weights * estimates.effects).sum(axis=0) / total
            return _Fit(mean, np.sqrt((quality * weights).sum(axis=0)) / total, tau2, normal)
        mean, total, squares = estimates.fit(tau2)
        if not self.hartung_knapp:
            return _Fit(mean, total**-0.5, tau2, normal)
        df = estimates.n_studies - 1
        factor = squares / np.maximum(df, 1)
        # A single study, or exactly equal effects as in rounded tables, would get a standard error
        # of zero. They keep the ordinary standard error instead.
        least = 1.0 if self.hartung_knapp == "conservative" else 1e-20
        factor[factor < least] = 1.0
        return _Fit(mean, np.sqrt(factor / total), tau2, np.where(df > 0, df, normal))

    def _heterogeneity(self, estimates: Estimates, tau2: FloatArray) -> dict[str, FloatArray]:
        df = estimates.n_studies - 1
        q = np.where(df > 0, estimates.fit(0.0)[2], 0.0)
        if self.estimator == "fixed":
            # DerSimonian and Laird's tau2 makes I2 below equal to the usual (Q - df) / Q.
            tau2 = dersimonian_laird(estimates)
        return {
            "Q": q,
            "Q_pvalue": special.chdtrc(np.maximum(df, 1), q),
            "I2": estimates.i2(tau2),
        }

    def _defined(
        self,
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        quality: FloatArray | None,
    ) -> tuple[BoolArray, Estimates, FloatArray | None]:
        """Keep the genes that have at least one `used` study, and an effect in each of those."""
        defined = (used.sum(axis=0) > 0) & ~(used & np.isnan(effects)).any(axis=0)
        if not defined.all():
            effects, variances, used = (a.compress(defined, 1) for a in (effects, variances, used))
            quality = None if quality is None else quality.compress(defined, 1)
        return defined, Estimates.of(effects, variances, used, self.correlation), quality


def _spread(values: FloatArray, defined: BoolArray) -> FloatArray:
    spread = np.full(len(defined), np.nan)
    spread[defined] = values
    return spread


def _log_tail(statistic: FloatArray, df: FloatArray) -> FloatArray:
    log_tail = special.log_ndtr(-statistic)
    finite = np.isfinite(df)
    tail = special.stdtr(df[finite], -statistic[finite])
    log_tail[finite] = np.log(np.maximum(tail, np.finfo(float).tiny))
    return log_tail
