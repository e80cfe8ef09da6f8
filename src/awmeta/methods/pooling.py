"""Pool effect sizes over studies, and estimate tau2, the variance between the studies.

Arrays are studies x entries, where an entry is one gene under the true or permuted labels. A study
that lacks an entry has effect 0 and infinite variance there, so that it gets no weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._types import Alternative, BoolArray, FloatArray

#: REML looks for likelihood maxima on a grid of tau2, the between-study variance. From one grid
#: point to the next, tau2 plus the smallest within-study variance grows by this factor.
_SCAN_RATIO = 1.3
_UPPER_LEVEL = 0.975


@dataclass(frozen=True)
class Estimates:
    """The studies' effects and their sampling variances."""

    effects: FloatArray
    variances: FloatArray

    @classmethod
    def of(cls, effects: FloatArray, variances: FloatArray, used: BoolArray) -> "Estimates":
        return cls(np.where(used, effects, 0.0), np.where(used, variances, np.inf))

    @property
    def n_studies(self) -> FloatArray:
        return np.isfinite(self.variances).sum(axis=0).astype(float)

    def fit(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the weighted mean, the total weight, and the weighted sum of squared residuals."""
        weights = 1 / (self.variances + tau2)
        total = weights.sum(axis=0)
        mean = (weights * self.effects).sum(axis=0) / total
        return mean, total, (weights * (self.effects - mean) ** 2).sum(axis=0)

    def typical_variance(self) -> FloatArray:
        """Return Higgins and Thompson's (2002) within-study variance, or infinity for one study."""
        weights = 1 / self.variances
        # Summing over pairs of studies avoids a subtraction that would lose all precision when one
        # study outweighs the rest.
        pairs = (weights[1:] * np.cumsum(weights[:-1], axis=0)).sum(axis=0)
        scaled = (self.n_studies - 1) * weights.sum(axis=0)
        return np.divide(scaled, 2 * pairs, out=np.full_like(pairs, np.inf), where=pairs > 0)


@dataclass(frozen=True)
class CorrelatedEstimates(Estimates):
    """Generalized least squares, for studies whose errors correlate (Lin & Sullivan 2009)."""

    correlation: FloatArray

    def fit(self, tau2: FloatArray | float) -> tuple[FloatArray, FloatArray, FloatArray]:
        precision = self._precision(tau2)
        weights = precision.sum(axis=2).T
        total = weights.sum(axis=0)
        mean = (weights * self.effects).sum(axis=0) / total
        misfit = self.effects - mean
        return mean, total, np.einsum("ke,ekm,me->e", misfit, precision, misfit)

    def typical_variance(self) -> FloatArray:
        """Return the typical within-study variance s2: E[Cochran's Q] = df (1 + tau2 / s2)."""
        precision, df = self._precision(0.0), self.n_studies - 1
        weights = precision.sum(axis=2)
        gain = np.einsum("ekk->e", precision) - (weights**2).sum(axis=1) / weights.sum(axis=1)
        return np.divide(df, gain, out=np.full_like(gain, np.inf), where=(df > 0) & (gain > 0))

    def _precision(self, tau2: FloatArray | float) -> FloatArray:
        """Return each gene's inverse covariance matrix of the studies, 0 for absent studies."""
        scale = (self.variances + tau2).T ** -0.5
        shared = np.sqrt(np.where(np.isfinite(self.variances), self.variances, 0.0)).T * scale
        identity = np.eye(len(self.correlation))
        scaled = identity + (self.correlation - identity) * shared[:, :, None] * shared[:, None]
        return np.linalg.inv(scaled) * scale[:, :, None] * scale[:, None]


def dersimonian_laird(estimates: Estimates) -> FloatArray:
    df = estimates.n_studies - 1
    excess = estimates.fit(0.0)[2] / np.maximum(df, 1) - 1
    tau2 = np.zeros_like(excess)
    return np.multiply(excess, estimates.typical_variance(), out=tau2, where=excess > 0)


def reml(estimates: Estimates) -> FloatArray:
    """Estimate tau2 at the highest of the restricted likelihood's local maxima."""
    effects, variances = estimates.effects.T, estimates.variances.T
    return _reml(np.ascontiguousarray(effects), np.ascontiguousarray(variances))


@kernel
def _reml(effects: FloatArray, variances: FloatArray) -> FloatArray:
    best = np.zeros(len(effects))
    for entry in range(len(effects)):
        y, v = effects[entry], variances[entry]
        smallest, limit = _search_range(y, v)
        low, slope_low = 0.0, _slope(y, v, 0.0)
        found = slope_low <= 0
        while low < limit:
            high = (low + smallest) * _SCAN_RATIO - smallest
            slope_high = _slope(y, v, high)
            if slope_low > 0 >= slope_high:
                peak = _root(y, v, low, high, slope_low, slope_high)
                if not found or _deviance(y, v, peak) < _deviance(y, v, best[entry]):
                    best[entry], found = peak, True
            low, slope_low = high, slope_high
    return best


@kernel_part
def _search_range(y: FloatArray, v: FloatArray) -> tuple[float, float]:
    """Return the smallest within-study variance, and an upper bound on REML's estimate of tau2."""
    n, smallest, largest, lowest, highest = 0, np.inf, 0.0, np.inf, -np.inf
    for k in range(len(y)):
        if v[k] < np.inf:
            n += 1
            smallest, largest = min(smallest, v[k]), max(largest, v[k])
            lowest, highest = min(lowest, y[k]), max(highest, y[k])
    if n < 2:
        return smallest, 0.0
    return smallest, (n * (highest - lowest) ** 2 + largest) / (n - 1) - smallest


@kernel_part
def _mean(y: FloatArray, v: FloatArray, tau2: float) -> tuple[float, float]:
    total = weighted = 0.0
    for k in range(len(y)):
        weight = 1 / (v[k] + tau2)
        total += weight
        weighted += weight * y[k]
    return weighted / total, total


@kernel_part
def _slope(y: FloatArray, v: FloatArray, tau2: float) -> float:
    """Return twice the derivative of the restricted log-likelihood with respect to tau2."""
    mean, total = _mean(y, v, tau2)
    slope = -total
    for k in range(len(y)):
        slope += ((y[k] - mean) ** 2 + 1 / total) / (v[k] + tau2) ** 2
    return slope


@kernel_part
def _deviance(y: FloatArray, v: FloatArray, tau2: float) -> float:
    mean, total = _mean(y, v, tau2)
    deviance = np.log(total)
    for k in range(len(y)):
        if v[k] < np.inf:
            deviance += np.log(v[k] + tau2) + (y[k] - mean) ** 2 / (v[k] + tau2)
    return deviance


@kernel_part
def _root(
    y: FloatArray, v: FloatArray, old: float, new: float, slope_old: float, slope_new: float
) -> float:
    """Find a root in tau2 of the restricted log-likelihood's derivative (Illinois algorithm)."""
    tolerance = 1e-12 * new
    for _ in range(100):
        if slope_new == 0 or abs(new - old) <= tolerance:
            break
        guess = new - slope_new * (new - old) / (slope_new - slope_old)
        slope = _slope(y, v, guess)
        if (slope > 0) != (slope_new > 0):
            old, slope_old = new, slope_new
        else:
            slope_old /= 2
        new, slope_new = guess, slope
    return new


class Posterior:
    """The posterior of the pooled effect, with a flat prior on it and a half-normal one on tau.

    Given tau, the between-study SD, the effect is normal. So integrating over a grid of tau values
    (nodes) gives a mixture of normal distributions. Arrays are nodes x genes.
    """

    def __init__(self, estimates: Estimates, tau_scale: float) -> None:
        taus, log_widths = _nodes(estimates, tau_scale)
        present = np.isfinite(estimates.variances)
        self.means, self.errors, deviances = np.empty((3, *taus.shape))
        for node, tau in enumerate(taus):
            self.means[node], total, squares = estimates.fit(tau**2)
            self.errors[node] = total**-0.5
            log_variances = np.log(estimates.variances + tau**2).sum(axis=0, where=present)
            deviances[node] = log_variances + np.log(total) + squares + (tau / tau_scale) ** 2
        self.log_weights = special.log_softmax(log_widths - deviances / 2, axis=0)
        self.weights = np.exp(self.log_weights)
        self.tau2 = (self.weights * taus**2).sum(axis=0)
        self.mean = (self.weights * self.means).sum(axis=0)
        spread = self.errors**2 + (self.means - self.mean) ** 2
        self.error = np.sqrt((self.weights * spread).sum(axis=0))

    def log_tail(self, sign: int) -> FloatArray:
        """Return ln of the posterior probability that the effect does not have this sign."""
        log_tails = special.log_ndtr(-sign * self.means / self.errors)
        return np.minimum(special.logsumexp(self.log_weights + log_tails, axis=0), 0.0)

    def quantile(self, level: float) -> FloatArray:
        from scipy.optimize.elementwise import find_root

        def excess(z: FloatArray, entries: FloatArray) -> FloatArray:
            at = entries.astype(int)
            scores = (self.mean[at] + z * self.error[at] - self.means[:, at]) / self.errors[:, at]
            return (self.weights[:, at] * special.ndtr(scores)).sum(axis=0) - level

        # By Chebyshev's inequality, the quantile lies within this many SDs of the mean.
        reach = min(level, 1 - level) ** -0.5
        entries = np.arange(len(self.mean))
        root = find_root(excess, (-reach, reach), args=(entries,), tolerances={"xatol": 1e-10})
        return self.mean + root.x * self.error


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
    #: The correlation between the studies' sampling errors. It needs the estimator "fixed" or "dl"
    #: (DerSimonian-Laird), and cannot be combined with quality weights.
    correlation: FloatArray | None = None

    def describe(
        self,
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        quality: FloatArray | None,
        alternative: Alternative,
    ) -> dict[str, FloatArray]:
        """Return the result table's columns, including `statistic` and the closed-form `log_p`."""
        defined, estimates, quality = self._defined(effects, variances, used, quality)
        fit: _Fit | Posterior
        if self.estimator == "bayes":
            fit = Posterior(estimates, self.tau_scale)
            greater, less = fit.log_tail(1), fit.log_tail(-1)
            low, high = fit.quantile(1 - _UPPER_LEVEL), fit.quantile(_UPPER_LEVEL)
        else:
            fit = self._fit(estimates, quality)
            greater, less = (_log_tail(sign * fit.mean / fit.error, fit.df) for sign in (1, -1))
            margin = special.stdtrit(fit.df, _UPPER_LEVEL) * fit.error
            low, high = fit.mean - margin, fit.mean + margin
        two_sided = np.minimum(np.log(2) + np.minimum(greater, less), 0.0)
        columns = {
            "statistic": fit.mean / fit.error,
            "log_p": {"greater": greater, "less": less}.get(alternative, two_sided),
            "pooled_effect": fit.mean,
            "pooled_error": fit.error,
            "ci_low": low,
            "ci_high": high,
            "tau2": fit.tau2,
            **self._heterogeneity(estimates, fit.tau2),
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
            posterior = Posterior(estimates, self.tau_scale)
            score = posterior.mean / posterior.error
            return _spread(score, defined)
        fit = self._fit(estimates, quality)
        score = fit.mean / fit.error
        if self.hartung_knapp and mixed_counts:
            score = np.copysign(special.ndtri_exp(_log_tail(np.abs(score), fit.df)), score)
        return _spread(score, defined)

    def _fit(self, estimates: Estimates, quality: FloatArray | None) -> _Fit:
        normal = np.full(estimates.effects.shape[1], np.inf)
        if self.estimator == "fixed":
            tau2 = np.zeros_like(normal)
        else:
            tau2 = (reml if self.estimator == "reml" else dersimonian_laird)(estimates)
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
            "I2": 100 * tau2 / (tau2 + estimates.typical_variance()),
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
        estimates = Estimates.of(effects, variances, used)
        if self.correlation is not None:
            estimates = CorrelatedEstimates(
                estimates.effects, estimates.variances, self.correlation
            )
        return defined, estimates, quality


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
