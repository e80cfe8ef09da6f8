"""Probability of expression (POE): score every value from -1 to 1, then pool the samples.

Each gene in each study is fitted by a mixture of a normal distribution, for baseline expression,
and a uniform one, for over- or under-expression. A value's score is its probability of coming from
the uniform one, minus that probability at the normal mean. Values below the mean score negative.
"""

from dataclasses import dataclass

import numpy as np

from .._jit import kernel, kernel_part
from .._threads import map_threads, slices
from .._types import Alternative, BoolArray, FloatArray, IntArray
from ..null.permutation import Block
from ..numerics.tails import log_t_tail
from ..studies.study import Study
from .base import CombinedResult, StudyResults, check_flag_option
from .on_matrices import ROUNDING, MatrixMethod, toward

#: EM stops once the log-likelihood changes by under `_TOLERANCE`, or after `_MOST_ITERATIONS`.
_TOLERANCE = 1e-5
_MOST_ITERATIONS = 1000
#: The smallest variance of the normal component, as a share of the gene's variance. Without a
#: limit, the likelihood has no maximum.
_VARIANCE_FLOOR = 1e-4
_GENES_AT_ONCE = 512


class ProbabilityOfExpression(MatrixMethod):
    """A t statistic on the pooled POE scores.

    Parameters
    ----------
    supervised
        Assume that no reference sample is over- or under-expressed. The scores then depend on the
        labels and are refitted for every permutation, which is slow.
    """

    title = "Probability of expression"
    citation = "Adapted from Choi, Shen, Chinnaiyan & Ghosh (2007), BMC Bioinformatics 8:364"
    has_closed_form = False

    def __init__(self, supervised: bool = False) -> None:
        self.supervised = check_flag_option("supervised", supervised)

    def combine(self, results: StudyResults) -> CombinedResult:
        self.check_designs(results)
        assert results.null is not None
        used, scores = results.measured & results.tested, None
        if not self.supervised:
            scores = tuple(
                _Scores.fit(study, row, None, results.n_threads)
                for study, row in zip(results.studies, used, strict=True)
            )
        strength = _Strength(used, results.alternative, scores)
        truth = [study.true_labeling for study in results.studies]
        t, difference = strength.compare(results.studies, truth)[:, 0]
        observed = toward(results.alternative, t)
        counted = results.null.pooled_log_p(strength, observed, results.tested)
        combined = CombinedResult(t, None, used, -observed, columns={"poe_difference": difference})
        df = sum(len(study.values) for study in results.studies) - 2
        return combined.permuted(counted, log_t_tail(observed, df))


@dataclass(frozen=True)
class _Scores:
    """One study's POE scores as samples x genes, centred by gene, with 0 for missing values."""

    centred: FloatArray
    #: Samples x genes: 1 where measured, else 0. A single column of 1s if no value is missing.
    present: FloatArray
    gene_positions: IntArray

    @classmethod
    def fit(
        cls, study: Study, used: BoolArray, is_control: BoolArray | None, n_threads: int
    ) -> "_Scores":
        columns = used[study.gene_positions]
        scores = poe_scores(study.values[:, columns], is_control, n_threads)
        present = ~np.isnan(scores)
        centred = np.where(present, scores - np.nanmean(scores, axis=0), 0.0)
        weights = np.ones((len(scores), 1)) if present.all() else present.astype(float)
        return cls(centred, weights, study.gene_positions[columns])

    def add_sums(self, is_case: FloatArray, sums: FloatArray) -> None:
        """Add four totals per gene to `sums`: case scores, cases, squared scores and samples."""
        parts = (
            is_case @ self.centred,
            is_case @ self.present,
            np.einsum("sg,sg->g", self.centred, self.centred),
            self.present.sum(axis=0),
        )
        for total, part in zip(sums, parts, strict=True):
            total[:, self.gene_positions] += part


@dataclass(frozen=True)
class _Strength:
    """Computes the t statistic under permutations, oriented so that larger is stronger."""

    used: BoolArray
    alternative: Alternative
    #: The POE scores of each study's expression values. None for a supervised fit, whose scores
    #: depend on the labels and are refitted for every permutation.
    scores: tuple[_Scores, ...] | None

    def compare(self, studies: tuple[Study, ...], labelings: list[IntArray]) -> FloatArray:
        """Return the two-sample t and the difference in mean score, each permutations x genes."""
        sums = np.zeros((4, len(labelings[0]), self.used.shape[1]))
        for k, (study, rows) in enumerate(zip(studies, labelings, strict=True)):
            is_case = study.design.response[rows]
            if self.scores is not None:
                self.scores[k].add_sums(is_case, sums)
                continue
            for row in slices(len(rows), 1):
                scores = _Scores.fit(study, self.used[k], is_case[row.start] == 0, 1)
                scores.add_sums(is_case[row], sums[:, row])
        case_sum, n_cases, squares, n = sums
        n_cases[(n_cases < 2) | (n - n_cases < 2)] = np.nan
        unit_variance = 1 / n_cases + 1 / (n - n_cases)
        difference = case_sum * unit_variance
        within = np.maximum(squares - case_sum * difference, ROUNDING * squares + 1e-300)
        return np.array([difference / np.sqrt(unit_variance * within / (n - 2)), difference])

    def __call__(self, block: Block) -> FloatArray:
        labelings = [block.labelings(study) for study in range(len(block.studies))]
        return toward(self.alternative, self.compare(block.studies, labelings)[0])


def poe_scores(values: FloatArray, is_control: BoolArray | None, n_threads: int) -> FloatArray:
    """Return the POE scores of samples x genes. NaN stays NaN, and constant genes score 0."""

    def score(part: slice) -> FloatArray:
        return fit_mixtures(values[:, part].T, is_control)[0].T

    parts = map_threads(score, slices(values.shape[1], _GENES_AT_ONCE), n_threads)
    return np.hstack([values[:, :0], *parts])


def fit_mixtures(
    values: FloatArray,
    is_control: BoolArray | None,
    tolerance: float = _TOLERANCE,
    most_iterations: int = _MOST_ITERATIONS,
) -> tuple[FloatArray, FloatArray]:
    """Fit a mixture of a normal and a uniform distribution to each row of genes x samples.

    Returns the POE scores, and each gene's normal mean, normal variance and uniform mixing weight.
    """
    values = np.ascontiguousarray(values)
    if is_control is None:
        free, start = np.ones(values.shape[1], dtype=bool), _outliers(values)
    else:
        free, start = ~is_control, np.tile(0.5 * ~is_control, (len(values), 1))
    scores, fits = np.where(np.isnan(values), np.nan, 0.0), np.full((len(values), 3), np.nan)
    _fit_genes(values, free, start, tolerance, most_iterations, scores, fits)
    return scores, fits


def _outliers(values: FloatArray) -> FloatArray:
    """Return EM's starting probabilities of the uniform component: 1 for outliers, else 0.

    A value is an outlier if its distance from the other values' median exceeds their root mean
    square distance from it.
    """
    n = (~np.isnan(values)).sum(axis=1, keepdims=True)
    ordered = np.sort(values, axis=1)
    middle = np.take_along_axis(ordered, n // 2, axis=1)
    values, ordered = values - middle, ordered - middle

    def among_others(place: IntArray) -> FloatArray:
        at_place, following = (np.take_along_axis(ordered, place + step, axis=1) for step in (0, 1))
        return np.where(values > at_place, at_place, following)

    median = (among_others((n - 2) // 2) + among_others((n - 1) // 2)) / 2
    sums, squares = (np.nansum(values**power, axis=1, keepdims=True) for power in (1, 2))
    squared_distance = (values - median) ** 2
    others = squares - 2 * median * sums + n * median**2 - squared_distance
    outlying = squared_distance * (n - 1) > others * (1 + ROUNDING)
    # EM cannot fill a component that starts empty. So if all or none of a gene's values are
    # outliers, each starts with probability 0.5 for both components.
    stuck = outlying.sum(axis=1, keepdims=True) % np.maximum(n, 1) == 0
    return np.where(stuck, 0.5, outlying)


@kernel
def _fit_genes(
    values: FloatArray,
    free: BoolArray,
    start: FloatArray,
    tolerance: float,
    most_iterations: int,
    scores: FloatArray,
    fits: FloatArray,
) -> None:
    for g in range(len(values)):
        x = values[g]
        low, high, n, total = np.inf, -np.inf, 0, 0.0
        for value in x:
            if not np.isnan(value):
                low, high, n, total = min(low, value), max(high, value), n + 1, total + value
        if not high > low:
            continue
        squares = 0.0
        for value in x:
            if not np.isnan(value):
                squares += (value - total / n) ** 2
        uniform, floor = 1 / (high - low), _VARIANCE_FLOOR * squares / n
        previous = -np.inf
        mean = variance = share = 0.0
        for _ in range(most_iterations):
            mean, variance, share = _maximize(x, free, start[g], floor)
            likelihood = _expect(x, free, start[g], mean, variance, share, uniform)
            if abs(likelihood - previous) < tolerance:
                break
            previous = likelihood
        fits[g, 0], fits[g, 1], fits[g, 2] = mean, variance, share
        flat, peak = share * uniform, (1 - share) / np.sqrt(2 * np.pi * variance)
        for s in range(len(x)):
            normal = peak * np.exp(-((x[s] - mean) ** 2) / (2 * variance))
            scores[g, s] = np.sign(x[s] - mean) * (flat / (flat + normal) - flat / (flat + peak))


@kernel_part
def _maximize(
    x: FloatArray, free: BoolArray, z: FloatArray, floor: float
) -> tuple[float, float, float]:
    """Do the M step: return the normal's mean and variance, and the uniform's mixing weight."""
    weight = total = outlying = n_free = squares = 0.0
    for s in range(len(x)):
        if not np.isnan(x[s]):
            weight += 1 - z[s]
            total += (1 - z[s]) * x[s]
            outlying += z[s]
            n_free += free[s]
    mean = total / weight
    for s in range(len(x)):
        if not np.isnan(x[s]):
            squares += (1 - z[s]) * (x[s] - mean) ** 2
    share = min(max(outlying / max(n_free, 1.0), 1e-100), 1 - 1e-12)
    return mean, max(squares / weight, floor), share


@kernel_part
def _expect(
    x: FloatArray,
    free: BoolArray,
    z: FloatArray,
    mean: float,
    variance: float,
    share: float,
    uniform: float,
) -> float:
    """Do the E step: update the outlier probabilities `z`, and return the log-likelihood.

    Samples that are not `free` (controls, in a supervised fit) always belong to the normal part.
    """
    flat, height = share * uniform, 1 / np.sqrt(2 * np.pi * variance)
    likelihood, log_height = 0.0, np.log(height)
    for s in range(len(x)):
        exponent = -((x[s] - mean) ** 2) / (2 * variance)
        if np.isnan(exponent):
            continue
        if free[s]:
            density = flat + (1 - share) * height * np.exp(exponent)
            z[s] = flat / density
            likelihood += np.log(density)
        else:
            likelihood += log_height + exponent
    return likelihood
