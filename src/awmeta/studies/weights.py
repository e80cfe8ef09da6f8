"""Find the samples that are much noisier than the rest of their group, to give them less weight."""

from dataclasses import replace

import numpy as np

from .._types import BoolArray, FloatArray
from ..numerics.components import FEWEST_GENES, Residuals
from .design import Design
from .partial_pairs import decorrelated
from .study import Study

#: A sample loses weight only if its noise SD is over this multiple of its group's median. Weighing
#: every sample makes p-values too small in real data, because residuals that are small by chance
#: would count for more.
_TOLERATED = 1.5
#: A smaller group has no meaningful median, so its samples are compared with the whole study.
_FEWEST_IN_GROUP = 3
#: `Residuals.sample_noise` gives at most 5. Beyond `_NEAR_LIMIT`, the sample is weighed down by
#: that much and the noise is estimated again, at most `_ROUNDS` times.
_NEAR_LIMIT, _ROUNDS = 4.5, 8
#: Two noisy samples whose residuals correlate this well may have a hidden factor in common.
_RELATED = 0.4


def excess_noise(study: Study) -> tuple[FloatArray, Residuals]:
    """Return each sample's noise SD over that of its group, or 1 where it is tolerated.

    Also return the residuals under those weights.
    """
    noise = np.ones(len(study.values))
    for _ in range(_ROUNDS):
        residuals = weighted_residuals(study, noise)
        if residuals.n_genes < FEWEST_GENES or residuals.df < 2:
            return noise, residuals
        remaining = residuals.noise.ravel()
        excess = noise * remaining / _typical(noise * remaining, study.design)
        before, noise = noise, np.where(excess > _TOLERATED, excess, 1.0)
        if np.array_equal(noise, before):
            return noise, residuals
        del residuals  # They are as large as the study.
        if not (remaining[noise > 1] > _NEAR_LIMIT).any():
            break
    return noise, weighted_residuals(study, noise)


def weighted_residuals(study: Study, noise: FloatArray) -> Residuals:
    design, values, basis = study.design, study.values, study.design.basis
    if len(basis.blocks) > 1:
        return Residuals.of(
            values, basis.covariates, basis.contrasts, basis.blocks.indicators(), noise
        )
    parts = (values, basis.nuisance, basis.contrasts)
    values, nuisance, tested = (decorrelated(design, part) for part in parts)
    return Residuals.of(values, nuisance, tested, noise=noise)


def _typical(noise: FloatArray, design: Design) -> FloatArray:
    """Return, for each sample, the median noise of its group."""
    typical = np.full(len(noise), np.median(noise))
    for level in range(len(design.levels)):
        if (in_group := design.response == level).sum() >= _FEWEST_IN_GROUP:
            typical[in_group] = np.median(noise[in_group])
    return typical


def noisy_together(design: Design, noise: FloatArray, residuals: Residuals) -> BoolArray:
    """Mark the noisy samples that resemble another one, as the few samples of a batch would."""
    together = noise > 1
    rows = residuals.root[together]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    # The residuals of a pair mirror each other, which is no sign of a batch.
    units = (np.arange(len(noise)) if design.pairs is None else design.pairs)[together]
    related = (np.abs(rows @ rows.T) > _RELATED) & (units[:, None] != units)
    together[noise > 1] = related.any(axis=1)
    return together


def with_noise(study: Study, noise: FloatArray) -> Study:
    """Return the study with its samples' excess noise in its design, and their names recorded."""
    names = ", ".join(map(str, study.samples[noise > 1]))
    design = replace(study.design, noise=noise if (noise > 1).any() else None)
    return replace(study, design=design, metadata=study.metadata | {"downweighted": names})
