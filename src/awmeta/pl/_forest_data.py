"""What a forest plot shows of each study, for the figures of Python and R and for the report."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray
from ..analysis.rerun import stored_results
from ..methods.estimates import Estimates
from ..methods.standard_errors import StudyEffects
from ..result import MetaResult
from ..result.data import full_table
from ..result.record import Record
from ..studies.options import SCALES

#: A 95% interval reaches this many standard errors to either side.
Z_95 = 1.96


@dataclass(frozen=True)
class ForestRows:
    """The arrays are genes x studies."""

    #: The studies' effects and their standard errors, in the unit of the pooled effect.
    effects: FloatArray
    errors: FloatArray
    #: What those effects measure.
    title: str
    #: Where the method selected the study, or None if that adds nothing to the letters.
    selected: BoolArray | None
    #: For each study, the words for a gene that it measured but could not test.
    too_low: list[str]
    #: Each study's percentage of the weight in the pooled effect, or NaN if that is not known.
    weights: FloatArray

    @classmethod
    def of(cls, result: MetaResult) -> Self:
        record = Record.of(result.params)
        effects, errors = result.study_effects.to_numpy(float), result.study_errors.to_numpy(float)
        weights = np.full(effects.shape, np.nan)
        if "pooled_effect" in (table := full_table(result)) and table["pooled_effect"].count():
            pooled, variances = _as_pooled(result, record)
            if record.pools_standardized:
                effects, errors = pooled.effects.T, pooled.errors.T
            # Quality weights are not stored gene by gene.
            if "quality" not in (record.settings.method_options or {}):
                weights = _weights(table, pooled, variances, record, result.studies.index)
        selects = record.tested_letters and record.method.adaptive_weights
        scales = result.studies.get("scale", [""] * len(result.studies))
        too_low = [
            "too few counts" if scale in SCALES and SCALES[scale].is_counts else "not detected"
            for scale in scales
        ]
        selected = result.weights.to_numpy() == 1 if selects else None
        return cls(effects, errors, record.pooled_title, selected, too_low, weights)

    def notes(self, result: MetaResult, row: int) -> list[str]:
        """Return, for each study, why it shows no effect for this gene, or "" if it does."""
        pattern, pvalues = result.table["pattern"].iloc[row], result.study_pvalues.iloc[row]
        has_effects = result.study_effects.count().to_numpy() > 0
        notes = []
        for k, (symbol, pvalue) in enumerate(zip(pattern, pvalues, strict=True)):
            if symbol == "?":
                notes.append("not measured")
            elif np.isfinite(self.effects[row, k]) or not has_effects[k]:
                notes.append("")
            else:
                notes.append(self.too_low[k] if np.isnan(pvalue) else "no effect estimate")
        return notes


def _as_pooled(result: MetaResult, record: Record) -> tuple[StudyEffects, FloatArray]:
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
    """Return the studies' weights in percent, at the heterogeneity that each gene's I² implies."""
    genes = np.flatnonzero(table["pooled_effect"].notna() & pooled.usable.any(axis=0))
    estimates = Estimates.of(pooled.effects, variances, pooled.usable, record.correlation_of(names))
    estimates, i2 = estimates.of_genes(genes), table["i2"].to_numpy(float)[genes]
    tau2 = np.zeros(len(genes))
    if record.settings.method != "fixed_effects":
        odds = i2 / np.maximum(100 - i2, 1e-12)
        np.multiply(odds, estimates.typical_variance(), out=tau2, where=odds > 0)
    weights, percentages = estimates.weights(tau2), np.full(variances.shape, np.nan)
    percentages[:, genes] = 100 * weights / weights.sum(axis=0)
    return np.where(pooled.usable, percentages, np.nan).T
