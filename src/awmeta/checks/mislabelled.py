"""A sample that looks like a member of another group."""

from itertools import combinations

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from .._wording import joined
from ..studies.design.factors import model_columns
from .base import LEVEL, Check, Finding, excluding, median, require, require_genes
from .sketch import CLEAR_SIGNAL, MatrixSketch, correlation

_FEWEST_IN_GROUP = 4
#: Standard deviations between the groups. With fewer, sound samples lie on the wrong side too.
_APART, _FAR_APART = 3.5, 5.0
#: Deviations from its own group. Once one sample is plainly wrong, this much names another.
_DOUBTED = 2.5
#: Positions run from 0 in a sample's own group to 1 in the other. One this far over on both
#: signatures is plainly wrong.
_FAR_OVER = 0.7
#: In a small study, one sample far out on its own side must not pass for an overlap.
_SMALL, _BEYOND = 16, 0.35
_ROUNDS = 3
#: Without a second opinion, more suspects than this share are likelier to be a batch.
_MOST_WRONG = 0.15
#: The other studies' signature gives a second opinion if it fits the labels this well.
_TELLING = 0.5
#: On that signature, a suspect must lie this far toward the other group.
_LEANING = 0.3
#: The least correlation of a study's statistics with the others' that counts as agreement.
_SHARED = 0.1
#: Of the distance between the groups. A few scores can lie close by chance.
_LEAST_SPREAD = 0.05
#: In units of a gene's variance. The intercept's is so large as to leave it free.
_RIDGE, _INTERCEPT = 0.1, 100.0


class Mislabelled(Check):
    kind = "mislabelled"
    title = "A sample looks like the other group"
    sets_aside = True
    explained_by = ("shift",)

    def of_study(self, sketch: MatrixSketch) -> Finding | None:
        require_genes(sketch)
        require(sketch.design.levels, "it needs groups")
        require(not sketch.design.n_factors, "n_factors= has fitted factors to the labels")
        large = np.flatnonzero(np.bincount(sketch.groups) >= _FEWEST_IN_GROUP)
        require(len(large) >= 2, f"it needs two groups of {_FEWEST_IN_GROUP} samples")
        agreement = self.survey.agreement
        others = agreement.consensus(sketch, agreement.leaning(sketch))
        weights = 0.3 + others**2 / (
            others @ others / len(others) or 1.0
        )  # Their genes count for more.
        are_clear = any(
            one.share_small >= CLEAR_SIGNAL for one in agreement.sketches if one is not sketch
        )
        values = _with_groups_alone(sketch)
        products = (values * (weights / weights.sum())) @ values.T

        across, separation = np.full(len(values), np.nan), 0.0
        looks_like: dict[int, int] = {}
        for first, second in combinations(large, 2):
            rows = np.flatnonzero((sketch.groups == first) | (sketch.groups == second))
            side = sketch.groups[rows] == second
            pairs = None if sketch.design.pairs is None else sketch.design.pairs[rows]
            elsewhere = (values @ others)[rows]
            position, wrong, apart = _suspects(
                products[rows][:, rows], side, pairs, elsewhere * are_clear
            )
            # A difference that the others do not share may be a batch, with the suspects in it.
            is_foreign = wrong.sum() > 1 and are_clear and correlation(sketch.z, others) < _SHARED
            wrong = _confirmed(wrong, side, elsewhere) & (not is_foreign)
            across[rows], separation = np.fmax(across[rows], position), max(separation, apart)
            looks_like |= dict(zip(rows[wrong], np.where(side, first, second)[wrong], strict=True))
        self.survey.score_samples(sketch, toward_other_group=across)
        self.survey.scores[sketch.name]["separation"] = separation
        require(separation >= _APART, "its groups overlap too much to tell a wrong label")
        return self._finding(sketch, looks_like) if looks_like else None

    def _finding(self, sketch: MatrixSketch, looks_like: dict[int, int]) -> Finding:
        rows, levels = sorted(looks_like), sketch.design.levels
        samples = sketch.samples[rows]
        said = [
            f"{name!r} is labelled {levels[sketch.groups[row]]!r} but looks like "
            f"{levels[looks_like[row]]!r}"
            for name, row in zip(samples[:5], rows, strict=False)
        ] + [f"so it is with {len(rows) - 5} more"] * (len(rows) > 5)
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {joined(said)}, on a signature that parts the other "
            "samples clearly. Where groups shade into each other, as grades do, that can be "
            "biology. Check the records, and correct a wrong label or use "
            f"{excluding(sketch.name, samples)}. Relabelling by expression alone would bias the "
            "result.",
            samples,
        )


def _suspects(
    products: FloatArray, side: BoolArray, pairs: IntArray | None, elsewhere: FloatArray
) -> tuple[FloatArray, BoolArray, float]:
    """Each sample's position, those on the wrong side, and the groups' distance in deviations."""
    # One wrong label can spoil a small study's signature, so start from the other studies'.
    second_opinion = _position(elsewhere, side, side | True)
    doubted = second_opinion > 0.5
    if doubted.sum() > 1:
        doubted[:] = False
    for attempt in range(_ROUNDS):  # Wrong labels blur the signature, so learn it without them.
        position = _position(_left_out_scores(products, side, ~doubted, pairs), side, ~doubted)
        if not position.any():
            return position, side & False, 0.0
        before, doubted = doubted, position > 0.5
        spread = np.sqrt((position[~doubted] ** 2).sum() / max((~doubted).sum() - 2, 1))
        if attempt:
            doubted &= position > _DOUBTED * spread
        if any(2 * doubted[group].sum() >= group.sum() for group in (side, ~side)):
            return position, side & False, 0.0  # Half of a group cannot be in the wrong one.
        if (doubted == before).all():
            break
    df = (~doubted).sum() - 2
    squares = np.maximum(position, -_BEYOND if len(side) < _SMALL else -np.inf) ** 2
    spread = max(np.sqrt(squares[~doubted].sum() / df), _LEAST_SPREAD)
    plain = position > -special.stdtrit(df, 20 * LEVEL / len(side)) * spread
    plain |= (np.minimum(position, second_opinion) > _FAR_OVER) & (position > _APART * spread)
    widest = max(np.sqrt(np.mean(squares[~doubted & group])) for group in (side, ~side))
    crowded = any(3 * doubted[group].sum() > group.sum() for group in (side, ~side))
    apart = 1 / max(spread, widest)
    # Taking many away parts any two groups, so those that remain must lie further apart.
    most_doubted = max(np.ceil(_MOST_WRONG * len(side)), 2)
    if crowded or (doubted.sum() > most_doubted and apart < _FAR_APART):
        apart = 0.0
    return position, doubted & (plain & doubted).any() & (apart >= _APART), apart


def _confirmed(wrong: BoolArray, side: BoolArray, elsewhere: FloatArray) -> BoolArray:
    """A batch that follows the labels looks the same, but not on the other studies' signature."""
    if not wrong.any():
        return wrong
    fit = correlation(elsewhere, (side ^ wrong).astype(float))
    if abs(fit) > _TELLING:
        position = _position(elsewhere * np.sign(fit), side, ~wrong)
        # A blurred signature can speak against the suspects together, but hardly against one.
        blurred = 1 - _DOUBTED * np.sqrt(np.mean(position[~wrong] ** 2))
        together = position[wrong].mean() > 0.5
        return wrong & (position > (min(_LEANING, blurred) if together else _LEANING))
    return wrong & (wrong.sum() <= max(_MOST_WRONG * len(side), 1))


def _with_groups_alone(sketch: MatrixSketch) -> FloatArray:
    """The values without what covariates explain, but with the whole difference of the groups."""
    if sketch.design.covariates is None:
        return sketch.standard
    tested = model_columns(sketch.design)[1]
    absorbed = sketch.nuisance @ (sketch.nuisance.T @ tested)
    return sketch.standard + absorbed @ (np.linalg.pinv(tested - absorbed) @ sketch.standard)


def _left_out_scores(
    products: FloatArray, side: BoolArray, trusted: BoolArray, pairs: IntArray | None
) -> FloatArray:
    """Ridge regression's prediction of each label from the other trusted samples or pairs."""
    kernel = products + _INTERCEPT
    inverse = np.linalg.inv(kernel[trusted][:, trusted] + _RIDGE * np.eye(trusted.sum()))
    weights = inverse @ side[trusted]
    if pairs is None:
        missed = weights / np.diag(inverse)
    else:
        together = pairs[trusted, None] == pairs[trusted]
        missed = np.linalg.solve(inverse * together, weights)
    scores = kernel[:, trusted] @ weights
    scores[trusted] = side[trusted] - missed
    return scores


def _position(scores: FloatArray, side: BoolArray, trusted: BoolArray) -> FloatArray:
    """From 0 at the median of a sample's own group to 1 at the other's. All 0 if none is higher."""
    low, high = (median(scores[trusted & (side == one)]) for one in (False, True))
    if not high > low:
        return np.zeros(len(side))
    return np.where(side, high - scores, scores - low) / (high - low)
