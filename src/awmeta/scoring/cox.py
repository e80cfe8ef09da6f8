"""Cox's (1972) proportional hazards model, fitted to many genes at once by Newton's method.

Tied deaths are handled as by Efron (1977). Samples are sorted from the longest time to the
shortest, so that those at risk at any time come first.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._jit import kernel, kernel_part
from .._threads import map_threads, slices
from .._types import BoolArray, FloatArray, IntArray
from ..numerics.ranks import tie_bounds

#: Genes are fitted in batches, and within those a few at a time, so that the sums stay in the
#: processor's cache.
_VALUES_PER_BATCH, _TILE = 2**16, 256
_MOST_STEPS = 100
#: Newton's method stops when the square of its next step, in standard errors, is less than this.
_TOLERANCE = 1e-13
#: A gene is scaled to a range of 1. If the variance of its coefficient then exceeds this, the
#: likelihood has no maximum, as when the gene predicts the order of the deaths perfectly.
_UNBOUNDED = 1e9
#: This slight penalty keeps a covariate's coefficient finite, even for a category without deaths.
_RIDGE = 1e-9


class Derivatives(NamedTuple):
    """The partial log-likelihood of each gene's model, with its derivatives."""

    log_likelihood: FloatArray
    #: Genes x terms, and genes x terms x terms. The gene's own term is the last.
    score: FloatArray
    information: FloatArray
    #: Samples x genes: each sample's event (0 or 1), less its cumulative hazard.
    martingale_residuals: FloatArray


@dataclass(frozen=True)
class CoxModel:
    #: The samples' positions, from the longest time to the shortest. The other fields are sorted
    #: so.
    order: IntArray
    #: The index at which each run of equal times starts.
    ties: IntArray
    dead: BoolArray
    #: Covariates x samples.
    covariates: FloatArray
    #: The covariates' coefficients in the model without any gene.
    start: FloatArray

    @classmethod
    def of(cls, time: FloatArray, event: BoolArray, covariates: FloatArray) -> Self:
        """Fit the model without genes. `covariates` is samples x orthonormal columns."""
        # At equal times, censored samples come before deaths.
        order = np.lexsort((event, -time))
        scaled = np.ascontiguousarray(covariates[order].T * np.sqrt(len(time)))
        model = cls(order, tie_bounds(time[order]), event[order], scaled, np.zeros(len(scaled)))
        if len(scaled):
            model.start[:] = model._maximize(np.zeros((len(time), 1)))[0][0, :-1]
        return model

    def martingale_residuals(self) -> FloatArray:
        """Return each sample's event less its hazard without any gene, in the given order."""
        at_start = self._derivatives(np.zeros((len(self.dead), 1)), self._starts(1))
        return at_start.martingale_residuals[np.argsort(self.order), 0]

    def hazard_ratios(
        self, values: FloatArray, n_threads: int = 1
    ) -> tuple[FloatArray, FloatArray]:
        """Return each gene's ln hazard ratio and its standard error, or NaN if it is unbounded."""
        effects, errors = np.empty((2, values.shape[1]))

        def fit(genes: slice) -> None:
            x, spans = _scaled(values[self.order, genes])
            coefficients, variances = self._maximize(x)
            variances[~((variances > 0) & (variances < _UNBOUNDED))] = np.nan
            errors[genes] = np.sqrt(variances) / spans
            effects[genes] = np.where(np.isnan(variances), np.nan, coefficients[:, -1] / spans)

        map_threads(fit, self._batches(values), n_threads)
        return effects, errors

    def score_test(self, values: FloatArray) -> FloatArray:
        """Return the z-score of Rao's test for adding each gene to the covariates."""
        z = np.empty(values.shape[1])
        for genes in self._batches(values):
            x = _scaled(values[self.order, genes])[0]
            steps, variances = _newton(self._derivatives(x, self._starts(x.shape[1])))
            variances[~((variances > 0) & (variances < _UNBOUNDED))] = np.nan
            z[genes] = steps[:, -1] / np.sqrt(variances)
        return z

    def _batches(self, values: FloatArray) -> list[slice]:
        size = max(_VALUES_PER_BATCH // len(values), _TILE)
        return slices(values.shape[1], size)

    def _starts(self, n_genes: int) -> FloatArray:
        return np.tile(np.append(self.start, 0.0), (n_genes, 1))

    def _maximize(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the genes x terms coefficients, and the variance of each gene's own."""
        genes, best = np.arange(x.shape[1]), self._starts(x.shape[1])
        heights, variances = np.full(len(genes), -np.inf), np.full(len(genes), np.nan)
        steps = np.zeros(best.shape)
        for _ in range(_MOST_STEPS):
            tried = best[genes] + steps[genes]
            found = self._derivatives(x if len(genes) == len(best) else x.take(genes, 1), tried)
            next_steps, next_variances = _newton(found)
            # A step that lowers the likelihood, by more than rounding could, is halved.
            is_better = found.log_likelihood >= heights[genes] - 1e-9
            moved = genes[is_better]
            steps[genes] /= 2
            best[moved], heights[moved] = tried[is_better], found.log_likelihood[is_better]
            steps[moved] = next_steps[is_better]
            is_done = is_better & ~((next_steps * found.score).sum(axis=1) > _TOLERANCE)
            variances[genes[is_done]] = next_variances[is_done]
            if not len(genes := genes[~is_done]):
                break
        return best + steps, variances

    def _derivatives(self, x: FloatArray, coefficients: FloatArray) -> Derivatives:
        (n_genes, n_terms), adjusting = coefficients.shape, coefficients[:, :-1]
        predictors = x * coefficients[:, -1]
        predictors += self.covariates.T @ adjusting.T
        score, information = np.zeros((n_terms, n_genes)), np.zeros((n_terms, n_terms, n_genes))
        totals = np.ones((np.count_nonzero(self.dead), n_genes))
        with np.errstate(all="ignore"):
            risks = np.exp(predictors)
            _add_derivatives(
                self.ties, self.dead, self.covariates, x, risks, score, information, totals
            )
            heights = predictors.sum(axis=0, where=self.dead[:, None] & (x == x)) - np.log(
                totals
            ).sum(axis=0)
        score[:-1] -= _RIDGE * adjusting.T
        heights -= _RIDGE / 2 * (adjusting**2).sum(axis=1)
        information = information.transpose(2, 0, 1) + _RIDGE * np.diag([*[1] * (n_terms - 1), 0])
        heights[~np.isfinite(heights + information.sum(axis=(1, 2)))] = np.nan
        return Derivatives(heights, score.T, information, risks)


def _scaled(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Bring each gene to the range from -1/2 to 1/2. Also return the spans that it had."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    spans = np.where(high > low, high - low, 1.0)
    return np.ascontiguousarray((values - (low + high) / 2) / spans), spans


def _newton(found: Derivatives) -> tuple[FloatArray, FloatArray]:
    """Return Newton's steps as genes x terms, and the variance of each gene's own coefficient."""
    # Gaussian elimination, on all genes at once. A term without information takes no step.
    matrix, steps = found.information.transpose(1, 2, 0).copy(), found.score.T.copy()
    with np.errstate(all="ignore"):
        for j in range(len(steps)):
            matrix[j, j][~(matrix[j, j] > 0)] = np.inf
            factors = matrix[j + 1 :, j] / matrix[j, j]
            matrix[j + 1 :, j + 1 :] -= factors[:, None] * matrix[j + 1 :, j]
            steps[j + 1 :] -= factors * steps[j]
        for j in reversed(range(len(steps))):
            steps[j] = (steps[j] - (matrix[j + 1 :, j] * steps[j + 1 :]).sum(axis=0)) / matrix[j, j]
        return steps.T, 1 / matrix[-1, -1]


@kernel
def _add_derivatives(
    ties: IntArray,
    dead: BoolArray,
    covariates: FloatArray,
    x: FloatArray,
    risks: FloatArray,
    score: FloatArray,
    information: FloatArray,
    totals: FloatArray,
) -> None:
    """Add up the score and the lower triangle of the information, with the genes as last axis.

    `totals` receives the summed risk at each death, and `risks` the martingale residuals. A sample
    whose value of a gene is missing takes no part in that gene's model.
    """
    n_terms, n_runs = len(score), len(ties) - 1
    # The rows of these three are the terms, then the risk itself, and last the number of samples.
    sample, at_risk, dying = np.empty((3, n_terms + 2, _TILE))
    # For each time: the rise of the cumulative hazard, and the part of it that the dying are
    # spared.
    hazards, spared = np.empty((2, n_runs, _TILE))
    work = np.empty((n_terms + 2, _TILE))
    for start in range(0, x.shape[1], _TILE):
        tile, n_deaths = slice(start, start + _TILE), 0
        at_risk.fill(0.0)
        hazards.fill(0.0)
        spared.fill(0.0)
        for run in range(n_runs):
            n_tied = 0
            for i in range(ties[run], ties[run + 1]):
                _load(sample, covariates[:, i], x[i][tile], risks[i][tile])
                _add_weighted(at_risk, sample)
                if dead[i]:
                    if n_tied == 0:
                        dying.fill(0.0)
                    _add_weighted(dying, sample)
                    n_tied += 1
            for earlier in range(n_tied):
                total = totals[n_deaths + earlier][tile]
                _add_death(at_risk, dying, earlier, total, hazards[run], spared[run], work)
                _add_products(information, work, work, -1.0, tile)
            n_deaths += n_tied

        cumulative = np.zeros(_TILE)
        for run in range(n_runs - 1, -1, -1):
            for g in range(_TILE):
                cumulative[g] += hazards[run, g]
            for i in range(ties[run], ties[run + 1]):
                residual = risks[i][tile]
                _load(sample, covariates[:, i], x[i][tile], residual)
                _add_sample(sample, dead[i], cumulative, spared[run], residual, work, score, tile)
                _add_products(information, work, sample, 1.0, tile)


@kernel_part
def _load(sample: FloatArray, covariates: FloatArray, x: FloatArray, risk: FloatArray) -> None:
    """Fill `sample` with one sample's terms, risk and presence, for a tile of genes."""
    for j in range(len(covariates)):
        sample[j].fill(covariates[j])
    own, weight, present = sample[-3], sample[-2], sample[-1]
    for g in range(len(x)):
        is_present = x[g] == x[g]
        own[g] = x[g] if is_present else 0.0
        weight[g] = risk[g] if is_present else 0.0
        present[g] = 1.0 if is_present else 0.0


@kernel_part
def _add_weighted(sums: FloatArray, sample: FloatArray) -> None:
    weight = sample[-2]
    for j in range(len(sample) - 2):
        total, term = sums[j], sample[j]
        for g in range(len(weight)):
            total[g] += weight[g] * term[g]
    for j in range(len(sample) - 2, len(sample)):
        total, term = sums[j], sample[j]
        for g in range(len(weight)):
            total[g] += term[g]


@kernel_part
def _add_death(
    at_risk: FloatArray,
    dying: FloatArray,
    earlier: int,
    total: FloatArray,
    hazard: FloatArray,
    spared: FloatArray,
    means: FloatArray,
) -> None:
    """Add one death to the hazard, and fill `means` with the terms' means over those at risk.

    By Efron's rule, with d tied deaths of which `earlier` are already counted, each of the d
    samples stays in the risk set with weight 1 - earlier / d.
    """
    risk, dying_risk, n_dying, gone, inverse = (
        at_risk[-2],
        dying[-2],
        dying[-1],
        means[-2],
        means[-1],
    )
    for g in range(len(total)):
        gone[g] = earlier / max(n_dying[g], 1.0)
        total[g] = risk[g] - gone[g] * dying_risk[g] if earlier < n_dying[g] else 1.0
    for g in range(len(total)):
        inverse[g] = 1 / total[g] if earlier < n_dying[g] else 0.0
    for g in range(len(total)):
        hazard[g] += inverse[g]
        spared[g] += gone[g] * inverse[g]
    for j in range(len(means) - 2):
        mean, of_all, of_dying = means[j], at_risk[j], dying[j]
        for g in range(len(total)):
            mean[g] = (of_all[g] - gone[g] * of_dying[g]) * inverse[g]


@kernel_part
def _add_sample(
    sample: FloatArray,
    is_dead: bool,
    cumulative: FloatArray,
    spared: FloatArray,
    residual: FloatArray,
    weighted: FloatArray,
    score: FloatArray,
    tile: slice,
) -> None:
    """Add one sample to the score, and fill `weighted` with its terms times its expected deaths."""
    risk, present, expected, died = sample[-2], sample[-1], weighted[-1], 1.0 * is_dead
    for g in range(len(residual)):
        expected[g] = risk[g] * (cumulative[g] - died * spared[g])
    for g in range(len(residual)):
        residual[g] = died * present[g] - expected[g]
    for j in range(len(score)):
        total, term, product = score[j][tile], sample[j], weighted[j]
        for g in range(len(residual)):
            total[g] += residual[g] * term[g]
        for g in range(len(residual)):
            product[g] = expected[g] * term[g]


@kernel_part
def _add_products(
    information: FloatArray, first: FloatArray, second: FloatArray, sign: float, tile: slice
) -> None:
    for j in range(len(information)):
        for k in range(j + 1):
            cell, a, b = information[j, k][tile], first[j], second[k]
            for g in range(len(cell)):
                cell[g] += sign * a[g] * b[g]
