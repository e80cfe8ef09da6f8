"""Survival analysis by Cox's (1972) model, with Efron's (1977) handling of tied deaths.

Genes are tested by the score test, under any number of "labelings" (permutations of the samples'
outcomes). Hazard ratios are estimated under the true outcomes only.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from .._jit import kernel, kernel_part
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..numerics.ranks import in_order
from ..numerics.tails import all_sides
from ..studies.design import TILE, resolution_of
from ..studies.study import Study, StudyResult
from .base import Scorer
from .cox import CoxModel
from .least_squares import RESIDUAL_FLOOR, unless_flat


class LogRank(Scorer):
    title = "log-rank"
    citation = "Cox (1972), J R Stat Soc B 34:187; Efron (1977), J Am Stat Assoc 72:557"
    assumes = "proportional hazards, and censoring that says nothing of survival"
    effect_title = "ln hazard ratio per doubling"
    kind = "survival"
    prefers_permutation = True
    takes_covariates = True
    substitute = None

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        time, event = study.design.response, study.design.event
        if event is None or not event.any():
            raise InputError("no_observed_events", study=study.name)
        self.cox = CoxModel.of(time, event, study.design.basis.covariates)

    @cached_property
    def _unadjusted(self) -> "_UnadjustedScores":
        return _UnadjustedScores(self.study, self.cox)

    @cached_property
    def _residuals(self) -> FloatArray:
        basis, present = self.study.design.basis, np.isfinite(self.study.values)
        residuals = basis.residuals(self.study.values, basis.covariates, present * 1.0)
        return np.where(present, residuals, np.nan)

    def score(self, labelings: IntArray) -> FloatArray:
        if not self.study.design.is_adjusted:
            return self._unadjusted.z(labelings)
        # The covariates stay with the outcomes, and only what they leave of a gene is permuted.
        permuted = (self._residuals[np.argsort(labeling)] for labeling in labelings)
        return np.array([self.cox.score_test(values) for values in permuted])

    def observe(self) -> StudyResult:
        (z,) = self.score(self.study.true_labeling)
        effects = np.where(
            np.isnan(z), np.nan, self.cox.hazard_ratios(self.study.values, self.n_threads)
        )
        return self.result(z, effects[0], effects[1], all_sides(z, special.log_ndtr(-np.abs(z))))


class _UnadjustedScores:
    """The score test without covariates, which matrix products make fast enough to permute."""

    def __init__(self, study: Study, cox: CoxModel) -> None:
        self.places, self.dead, self.ties = np.argsort(cox.order), cox.dead, cox.ties
        blocks = study.design.blocks
        present = np.isfinite(study.values).astype(float)
        centred = blocks.centre(study.values, present)
        self.resolution = resolution_of(study.values)
        self.floor = RESIDUAL_FLOOR * unless_flat(np.square(centred).sum(axis=0), self.resolution)
        self.whole = np.flatnonzero(present.all(axis=0))
        self.centred = centred.take(self.whole, axis=1)
        self.squares = np.square(self.centred)
        self.gaps = np.flatnonzero(~present.all(axis=0))
        self.gap_values = centred.take(self.gaps, axis=1)
        self.gap_present = present.take(self.gaps, axis=1)
        self.hazard, self.mean_weights = _risk_set_weights(self.ties, self.dead)

    def z(self, labelings: IntArray) -> FloatArray:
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
        score /= np.sqrt(information, out=information)
        return score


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
