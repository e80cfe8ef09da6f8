"""Each gene's effect over all studies, with its interval. Every result with errors has one."""

from typing import NamedTuple

import numpy as np

from .._threads import map_threads, slices
from .._types import BoolArray, FloatArray
from ..methods.base import StudyResults
from ..methods.estimates import Estimates
from ..methods.heterogeneity import SharedHeterogeneity
from ..methods.standard_errors import StudyEffects
from ..result.data import POOLED, PREDICTION
from ..studies.options import SCALES

#: Effects are pooled for about this many values at a time, which fits the processor's cache
#: and makes each step long enough for threads to gain.
_VALUES_AT_ONCE = 32_768


class PooledEffects(NamedTuple):
    #: The columns ``pooled_effect``, ``pooled_low``, ``pooled_high``, ``i2`` and the prediction
    #: interval.
    columns: dict[str, FloatArray]
    #: Whether they are in standard deviations, because the studies' scales differ.
    standardized: bool
    #: Studies x genes: the studies' effects in their own units, shrunk by empirical Bayes.
    shrunken: FloatArray


def pool_effects(
    results: StudyResults, tested: BoolArray, standardized: bool | None, with_columns: bool
) -> PooledEffects | None:
    """Pool the effects by random effects with shared heterogeneity, or return None if impossible.

    A gene is pooled only if it has an effect and a standard error from every study that tested it.
    The effects are `standardized` if the studies' scales differ, unless the caller decides that.
    A method that pools the effects itself needs only the shrunken effects, and no columns.
    """
    if results.effects is None or results.errors is None or len(results.units) > 1:
        return None
    if results.correlation is not None and np.linalg.eigvalsh(results.correlation)[0] < 1e-6:
        # Generalized least squares needs to invert the studies' correlation matrix, here singular.
        return None
    given = StudyEffects.moderated(results)
    genes = np.flatnonzero((given.usable | ~results.measured).all(axis=0) & tested)
    if not len(genes):
        return None
    if standardized is None:
        standardized = not _are_all_counts(results) and given.on_unlike_scales()
    if standardized:
        given = given.standardized()
    estimates = Estimates.of(given.effects, given.variances, given.usable, results.correlation)
    if len(genes) < len(tested):
        estimates = estimates.of_genes(genes)
    shared = SharedHeterogeneity.fit(estimates)

    names = (*POOLED, "i2", *PREDICTION) if with_columns else ()
    columns, shrunken = np.full((len(names), len(tested)), np.nan), results.effects.copy()

    def pool(part: slice) -> None:
        some = estimates.of_genes(part)
        posterior = shared.posterior(some)
        if with_columns:
            columns[:, genes[part]] = (
                posterior.mean,
                *posterior.interval(),
                some.i2(posterior.typical_tau2),
                *posterior.prediction_interval(),
            )
        kept = np.ones(some.effects.shape)
        np.divide(posterior.study_effects(some), some.effects, out=kept, where=some.effects != 0)
        shrunken[:, genes[part]] *= kept

    step = max(_VALUES_AT_ONCE // len(results.names), 256)
    map_threads(pool, slices(len(genes), step), results.n_threads)
    return PooledEffects(dict(zip(names, columns, strict=True)), standardized, shrunken)


def _are_all_counts(results: StudyResults) -> bool:
    """Return whether all studies are counts, whose logarithms we took, and so know to be alike."""
    scales = [result.metadata.get("scale", "") for result in results.by_study]
    return all(scale in SCALES and SCALES[scale].is_counts for scale in scales)
