"""Recover from a result how much each study weighed in each gene's pooled effect."""

import numpy as np
import pandas as pd

from .._types import FloatArray
from ..methods.estimates import Estimates
from ..methods.standard_errors import StudyEffects
from ..result import MetaResult
from ..result.data import full_table
from ..result.record import Record
from .rerun import stored_results


def as_pooled(result: MetaResult) -> tuple[StudyEffects, FloatArray] | None:
    """Return the effects as they were pooled, and their shares of the weight as studies x genes."""
    record, table = Record.of(result.params), full_table(result)
    if "pooled_effect" not in table or not table["pooled_effect"].count():
        return None
    pooled, variances = _pooled_effects(result, record)
    if "quality" in (record.settings.method_options or {}):
        # Quality weights are not stored gene by gene.
        return pooled, np.full(variances.shape, np.nan)
    return pooled, _weights(table, pooled, variances, record, result.studies.index)


def _pooled_effects(result: MetaResult, record: Record) -> tuple[StudyEffects, FloatArray]:
    """Return the studies' effects as they were pooled, and the variances that weighed them."""
    estimator = (record.pooling or record.details).get("estimator")
    results, is_standardized = stored_results(result), record.pools_standardized
    if estimator == "shared" or (estimator == "fixed" and not is_standardized):
        pooled = StudyEffects.moderated(results)
        pooled = pooled.standardized() if is_standardized else pooled
        return pooled, pooled.variances
    pooled = StudyEffects.as_given(results)
    pooled = pooled.standardized(as_published=True) if is_standardized else pooled
    return pooled, pooled.errors**2


def _weights(
    table: pd.DataFrame,
    pooled: StudyEffects,
    variances: FloatArray,
    record: Record,
    names: pd.Index,
) -> FloatArray:
    """Return the studies' shares, at the heterogeneity that each gene's I² implies."""
    genes = np.flatnonzero(table["pooled_effect"].notna() & pooled.usable.any(axis=0))
    estimates = Estimates.of(pooled.effects, variances, pooled.usable, record.correlation_of(names))
    estimates, i2 = estimates.of_genes(genes), table["i2"].to_numpy(float)[genes]
    tau2 = np.zeros(len(genes))
    if record.settings.method != "fixed_effects":
        odds = i2 / np.maximum(100 - i2, 1e-12)
        np.multiply(odds, estimates.typical_variance(), out=tau2, where=odds > 0)
    weights, shares = estimates.weights(tau2), np.full(variances.shape, np.nan)
    shares[:, genes] = weights / weights.sum(axis=0)
    return np.where(pooled.usable, shares, np.nan)
