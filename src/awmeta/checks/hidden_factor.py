"""An unrecorded batch that goes with the groups, and so passes for their difference."""

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray
from ..numerics.components import Residuals
from .base import LEVEL, Check, Finding, members, require, require_genes
from .sketch import MatrixSketch, correlation, row_means

_MOST_FACTORS = 3
_FEWEST_DF = 5
#: What a factor adds to the variance of the null statistics, which should be 1.
_HARMFUL = 0.5
#: The least correlation of the effects with the loadings: of a factor that parts the samples in
#: two, and of a gradual one. The glioma and prostate studies have gradual ones of up to 0.6.
_PREDICTS, _DOMINATES = 0.25, 0.7
#: Loadings that follow the other studies' effects this well are biology, such as tumour content.
_SHARED = 0.3
_ROUNDS = 4
#: Groups of up to this many samples have few enough splits to try them all.
_SMALL_GROUP = 8
#: How well a split's differences in the two groups correlate, and their sum with the effects.
#: Five against five prostate samples reach 0.34 by chance.
_ALIKE = 0.45


class HiddenFactor(Check):
    kind = "hidden_factor"
    title = "A hidden batch goes with the groups"
    explained_by = ("confounded", "shift", "replicates")

    def of_study(self, sketch: MatrixSketch) -> Finding | None:
        require_genes(sketch)
        require(not sketch.design.n_factors, "n_factors= adjusts for hidden factors")
        require(sketch.df >= _FEWEST_DF, "it has too few samples")
        strengths, vectors = (part[..., :_MOST_FACTORS] for part in sketch.components)
        loadings = vectors.T @ sketch.residuals
        # Residuals cannot show a factor's part along the groups. The genes' effects do.
        slopes = (sketch.contrasts / sketch.spread) @ loadings.T / (strengths * len(sketch.z))
        if (slopes**2 * strengths).sum() < _HARMFUL / 2:
            return None
        factors = vectors + sketch.tested @ slopes
        batch = _batch(sketch, vectors, np.hstack([vectors, factors]))
        if batch is None:
            batch = _batch_of_few(sketch)
        if batch is not None and (r := self._harm(sketch, batch.astype(float))) > _PREDICTS:
            return self._finding(sketch, r, batch)
        for factor in factors.T:
            beyond_chance = sketch.chance(factor) < LEVEL / _MOST_FACTORS
            if beyond_chance and (r := self._harm(sketch, factor)) > _DOMINATES:
                return self._finding(sketch, r, None)
        return None

    def _harm(self, sketch: MatrixSketch, factor: FloatArray) -> float:
        """The correlation of the effects with its loadings, or 0 for a harmless factor."""
        along = sketch.tested.T @ factor
        apart = factor - sketch.tested @ along - sketch.nuisance @ (sketch.nuisance.T @ factor)
        loadings = apart @ sketch.residuals / (apart @ apart)
        # The loadings hold noise too, as much as the factor leaves in the residuals.
        strength, total = np.mean(loadings**2), sketch.components[0].sum() / (apart @ apart)
        if (along @ along) * (strength - (total - strength) / (sketch.df - 1)) < _HARMFUL:
            return 0.0
        agreement = self.survey.agreement
        others = agreement.consensus(sketch, agreement.leaning(sketch))
        if sketch.signed and abs(correlation(loadings, others)) > _SHARED:
            return 0.0
        return correlation(loadings, along @ sketch.contrasts / sketch.spread)

    def _finding(self, sketch: MatrixSketch, r: float, batch: BoolArray | None) -> Finding | None:
        if not Residuals.of(sketch.values, sketch.nuisance, sketch.tested).count():
            return None  # The remedy would find nothing.
        remedy = 'Name the batch in covariates=, or pass n_factors="auto".'
        if sketch.design.kind == "survival":
            remedy = "Look for a batch in its records, and analyse the batches as separate studies."
        parts = "" if batch is None else f" parts {batch.sum()} samples from the rest, and"
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, a pattern that many genes share{parts} goes with groupby=. "
            f"The genes' effects follow it (correlation {r:.2f}), and the other studies do not. "
            f"If it is a batch, it makes unchanged genes significant. {remedy}",
            () if batch is None else sketch.samples[batch],
        )


def _batch(sketch: MatrixSketch, components: FloatArray, starts: FloatArray) -> BoolArray | None:
    """The smaller side of a split that the first components fit better than chance would any."""
    design = np.hstack([sketch.nuisance, sketch.tested])
    n_samples, best, least = len(design), None, np.log(LEVEL / _MOST_FACTORS)
    for count in range(1, components.shape[1] + 1):
        basis, splits = np.hstack([design, components[:, :count]]), starts > 0
        for _ in range(_ROUNDS):
            splits = basis @ (basis.T @ splits) > 0.5
        sizes, squares = splits.sum(axis=0), (basis.T @ splits) ** 2
        within = sizes - squares[:-count].sum(axis=0)
        left = (1 - squares[-count:].sum(axis=0) / within).clip(1e-12, 1)
        # The chance of one split's fit, times the number of splits.
        log_chance = np.log(special.betainc((sketch.df - count) / 2, count / 2, left) + 1e-300)
        log_chance += min((n_samples - 1) * np.log(2), 600)
        # One sample against the rest, or against the groups, is no batch.
        log_chance[(within < 1.2) | (sizes < 2) | (sizes > n_samples - 2)] = 0
        if log_chance.min() < least:
            best, least = splits[:, log_chance.argmin()], log_chance.min()
    return None if best is None else _smaller_side(best)


def _batch_of_few(sketch: MatrixSketch) -> BoolArray | None:
    """The smaller side of a split that makes the same difference in both groups, and between them.

    In a small study, one or two unusual samples can outweigh a batch in the components.
    """
    groups = members(sketch.groups)
    plain = len(groups) == 2 and sketch.nuisance.shape[1] == 1
    if not plain or not all(4 <= group.sum() <= _SMALL_GROUP for group in groups):
        return None
    centred = sketch.standard - row_means(sketch.standard)[:, None]
    products = centred @ centred.T
    splits, contrasts = [], []
    for group in groups:
        splits.append(np.zeros((2 ** group.sum() - 2, len(group))))
        splits[-1][:, group] = (
            np.arange(1, len(splits[-1]) + 1)[:, None] >> np.arange(group.sum()) & 1
        )
        contrasts.append(splits[-1] - np.outer(splits[-1][:, group].mean(axis=1), group))
    first, second = (np.vecdot(one @ products, one) for one in contrasts)
    across = contrasts[0] @ products @ contrasts[1].T
    effects = products @ sketch.direction
    along = np.add.outer(*(one @ effects for one in contrasts))
    along /= np.sqrt((np.add.outer(first, second) + 2 * across) * (sketch.direction @ effects))
    leaning = np.add.outer(*(one @ sketch.direction for one in splits))
    fit = np.minimum(across / np.sqrt(np.outer(first, second)), along * np.sign(leaning.round(9)))
    if not fit.max() > _ALIKE:
        return None
    one, other = np.unravel_index(fit.argmax(), fit.shape)
    return _smaller_side(splits[0][one] + splits[1][other] > 0)


def _smaller_side(split: BoolArray) -> BoolArray:
    """Of equal halves, the first sample's: a component's sign differs between processors."""
    with_first = split == split[0]
    return with_first if 2 * with_first.sum() <= len(split) else ~with_first
