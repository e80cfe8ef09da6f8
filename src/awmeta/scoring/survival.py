"""Survival analysis by Cox's (1972) model, with Efron's (1977) handling of tied deaths.

Genes are tested by the score test, under any number of "labelings" (permutations of the samples'
outcomes). Hazard ratios are estimated under the true outcomes only.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..numerics.ranks import in_order, tie_bounds
from ..numerics.tails import all_sides
from ..studies.design import TILE
from ..studies.study import Study, StudyResult
from .base import Scorer
from .least_squares import RESIDUAL_FLOOR, unless_flat


class LogRank(Scorer):
    title = "log-rank"
    citation = "Cox (1972), J R Stat Soc B 34:187; Efron (1977), J Am Stat Assoc 72:557"
    assumes = "proportional hazards, and censoring that says nothing of survival"
    effect_title = "ln hazard ratio per doubling"
    kind = "survival"
    prefers_permutation = True
    substitute = None

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        time, event = study.design.response, study.design.event
        if event is None or not event.any():
            raise InputError("no_observed_events", study=study.name)
        # Sort from the longest time to the shortest, so that the samples at risk at any time come
        # first. At equal times, censored samples come before deaths.
        order = np.lexsort((event, -time))
        self.places = np.argsort(order)
        self.dead = event[order]
        self.ties = tie_bounds(time[order])

        blocks = study.design.blocks
        present = np.isfinite(study.values).astype(float)
        centred = blocks.centre(study.values, present)
        _, self.resolution = blocks.sums_of_squares(study.values)
        self.floor = RESIDUAL_FLOOR * unless_flat(np.square(centred).sum(axis=0), self.resolution)
        self.whole = np.flatnonzero(present.all(axis=0))
        self.centred = centred.take(self.whole, axis=1)
        self.squares = np.square(self.centred)
        self.gaps = np.flatnonzero(~present.all(axis=0))
        self.gap_values = centred.take(self.gaps, axis=1)
        self.gap_present = present.take(self.gaps, axis=1)
        self.hazard, self.mean_weights = _risk_set_weights(self.ties, self.dead)

    def _score_and_information(self, labelings: IntArray) -> tuple[FloatArray, FloatArray]:
        orders, places = in_order(self.places, labelings), self.places[labelings]
        score = (self.dead - self.hazard)[places] @ self.centred
        information = self.hazard[places] @ self.squares
        _subtract_squared_means(orders, self.mean_weights, self.centred, information)
        if len(self.gaps):
            sums = np.zeros((2, len(labelings), len(self.gaps)))
            _walk_with_gaps(orders, self.ties, self.dead, self.gap_values, self.gap_present, sums)
            merged = np.empty((2, len(labelings), len(self.floor)))
            merged[..., self.whole], merged[..., self.gaps] = (score, information), sums
            score, information = merged
        score[np.abs(score) <= self.resolution] = 0.0
        information[~(information > self.floor)] = np.nan
        return score, information

    def score(self, labelings: IntArray) -> FloatArray:
        score, information = self._score_and_information(labelings)
        score /= np.sqrt(information, out=information)
        return score

    def observe(self) -> StudyResult:
        (score,), (information,) = self._score_and_information(self.study.true_labeling)
        z = score / np.sqrt(information)
        log_p = all_sides(z, special.log_ndtr(-np.abs(z)))
        by_time = self.study.values[np.argsort(self.places)]
        by_time[:, np.isnan(z)] = np.nan
        return self.result(z, *fit_cox(by_time, self.ties, self.dead), log_p)


def _risk_set_weights(ties: IntArray, dead: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the terms of the score test that all genes without missing values share.

    These are each sample's cumulative hazard and three weights (a, b, c). The Fisher information
    needs the risk set's squared mean expression at each death. Summed over tied deaths, that is a
    S^2 + b S D + c D^2, where S is the gene's sum over the rest of the risk set, and D its sum over
    the tied deaths. The last of the tied deaths holds the weights, and the others have a = -1.
    """
    hazard, weights = np.zeros(len(dead)), np.zeros((len(dead), 3))
    for first, end in pairwise(ties):
        deaths = int(dead[first:end].sum())
        if deaths:
            share = np.arange(1, deaths + 1) / deaths
            inverse = 1 / (end - deaths + share * deaths)
            hazard[: end - deaths] += inverse.sum()
            hazard[end - deaths : end] += share @ inverse
            weights[end - deaths : end, 0] = -1
            weights[end - 1] = np.array([share**0, 2 * share, share**2]) @ inverse**2
    return hazard, weights


@kernel
def _subtract_squared_means(
    orders: IntArray, weights: FloatArray, values: FloatArray, information: FloatArray
) -> None:
    """Subtract from the Cox `information` the risk set's squared mean expression at each death."""
    living, dying = np.empty(TILE), np.zeros(TILE)
    for start in range(0, values.shape[1], TILE):
        tile = slice(start, start + TILE)
        for b in range(len(orders)):
            total = information[b][tile]
            living.fill(0.0)
            for place in range(len(weights)):
                x = values[orders[b, place]][tile]
                ss, sd, dd = weights[place, 0], weights[place, 1], weights[place, 2]
                if ss <= 0:
                    sums = living if ss == 0 else dying
                    for g in range(len(x)):
                        sums[g] += x[g]
                    continue
                for g in range(len(x)):
                    s, d = living[g], dying[g] + x[g]
                    total[g] -= (ss * s + sd * d) * s + dd * d * d
                    living[g], dying[g] = s + d, 0.0


@kernel
def _walk_with_gaps(
    orders: IntArray,
    ties: IntArray,
    dead: BoolArray,
    values: FloatArray,
    present: FloatArray,
    sums: FloatArray,
) -> None:
    """Add up the score and information of genes whose missing values change their risk sets."""
    living, dying = np.empty((3, TILE)), np.empty((3, TILE))
    for start in range(0, values.shape[1], TILE):
        tile = slice(start, start + TILE)
        for b in range(len(orders)):
            score, information = sums[0, b][tile], sums[1, b][tile]
            living.fill(0.0)
            for tie in range(len(ties) - 1):
                deaths = 0
                for place in range(ties[tie], ties[tie + 1]):
                    x, here = values[orders[b, place]][tile], present[orders[b, place]][tile]
                    _add_moments(living, x, here)
                    if dead[place] and deaths == 0 and place + 1 == ties[tie + 1]:
                        _add_lone_death(score, information, living, x, here)
                    elif dead[place]:
                        if deaths == 0:
                            dying.fill(0.0)
                        _add_moments(dying, x, here)
                        deaths += 1
                for earlier in range(deaths):
                    _add_tied_death(score, information, living, dying, earlier)


@kernel_part
def _add_moments(moments: FloatArray, x: FloatArray, here: FloatArray) -> None:
    count, total, squares = moments[0], moments[1], moments[2]
    for g in range(len(x)):
        count[g] += here[g]
        total[g] += x[g]
        squares[g] += x[g] * x[g]


@kernel_part
def _add_lone_death(
    score: FloatArray, information: FloatArray, at_risk: FloatArray, x: FloatArray, here: FloatArray
) -> None:
    count, total, squares = at_risk[0], at_risk[1], at_risk[2]
    for g in range(len(x)):
        inverse = here[g] / max(count[g], 1.0)
        mean = total[g] * inverse
        score[g] += x[g] - mean
        information[g] += squares[g] * inverse - mean * mean


@kernel_part
def _add_tied_death(
    score: FloatArray, information: FloatArray, at_risk: FloatArray, dying: FloatArray, earlier: int
) -> None:
    """Add one of several tied deaths to the Cox model's score and Fisher information.

    By Efron's rule, with d tied deaths of which `earlier` are already counted, each of the d
    samples stays in the risk set with weight 1 - earlier / d.
    """
    for g in range(len(score)):
        share = 1 / dying[0, g]
        inverse = 1 / (at_risk[0, g] - earlier)
        mean = (at_risk[1, g] - earlier * share * dying[1, g]) * inverse
        variance = (at_risk[2, g] - earlier * share * dying[2, g]) * inverse - mean * mean
        counts = earlier < dying[0, g]
        score[g] += dying[1, g] * share - mean if counts else 0.0
        information[g] += variance if counts else 0.0


# Each gene's ln hazard ratio is found by Newton's method on the partial likelihood. The one-step
# estimate, score / information, can be several times too large for a gene with skewed values.

#: Newton's method stops after this many steps, or when a step is smaller than the tolerance.
_MOST_STEPS = 100
_TOLERANCE = 1e-9
#: If the ln hazard ratio between a gene's smallest and largest value would exceed this, the
#: likelihood is taken to have no maximum.
_UNBOUNDED = 300.0


def fit_cox(values: FloatArray, ties: IntArray, dead: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return each gene's ln hazard ratio and its standard error.

    Both are NaN for a gene that predicts the order of the deaths perfectly. `values` is samples x
    genes, sorted from the longest time to the shortest. `ties` gives the index at which each run of
    equal times starts.
    """
    effects, errors = np.full((2, values.shape[1]), np.nan)
    _fit_genes(np.ascontiguousarray(values.T), ties, dead, effects, errors)
    return effects, errors


@kernel
def _fit_genes(
    genes: FloatArray, ties: IntArray, dead: BoolArray, effects: FloatArray, errors: FloatArray
) -> None:
    for g in range(len(genes)):
        least, most = np.inf, -np.inf
        for value in genes[g]:
            if not np.isnan(value):
                least, most = min(least, value), max(most, value)
        # Rescale the gene to [-1/2, 1/2]. The log-likelihood is concave, so the sign of its
        # derivative (`score`) shows on which side of `beta` the maximum lies. That narrows the
        # bracket [low, high], and a Newton step that leaves the bracket is replaced by bisection.
        x = (genes[g] - (least + most) / 2) / (most - least)
        beta, low, high = 0.0, -_UNBOUNDED, _UNBOUNDED
        for _ in range(_MOST_STEPS):
            score, information = _derivatives(x, ties, dead, beta)
            if not information > _TOLERANCE:
                if beta == 0:
                    break
                low, high = (low, beta) if beta > 0 else (beta, high)
                beta = (low + high) / 2
                continue
            step = score / information
            if abs(step) < _TOLERANCE * (1 + abs(beta)):
                effects[g] = (beta + step) / (most - least)
                errors[g] = 1 / np.sqrt(information) / (most - least)
                break
            low, high = (beta, high) if score > 0 else (low, beta)
            beta = beta + step if low < beta + step < high else (low + high) / 2


@kernel_part
def _derivatives(
    x: FloatArray, ties: IntArray, dead: BoolArray, beta: float
) -> tuple[float, float]:
    """Return the score and the information of the partial likelihood at `beta`."""
    score = information = 0.0
    at_risk0 = at_risk1 = at_risk2 = 0.0
    for run in range(len(ties) - 1):
        deaths, dying0, dying1, dying2 = 0, 0.0, 0.0, 0.0
        for i in range(ties[run], ties[run + 1]):
            if np.isnan(x[i]):
                continue
            w = np.exp(beta * x[i])
            at_risk0, at_risk1, at_risk2 = (
                at_risk0 + w,
                at_risk1 + w * x[i],
                at_risk2 + w * x[i] ** 2,
            )
            if dead[i]:
                deaths, score = deaths + 1, score + x[i]
                dying0, dying1, dying2 = dying0 + w, dying1 + w * x[i], dying2 + w * x[i] ** 2
        for earlier in range(deaths):
            gone = earlier / deaths
            total = at_risk0 - gone * dying0
            mean = (at_risk1 - gone * dying1) / total
            score -= mean
            information += (at_risk2 - gone * dying2) / total - mean**2
    return score, information
