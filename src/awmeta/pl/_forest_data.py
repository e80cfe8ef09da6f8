"""What a forest plot shows of each study, for the figures of Python and R and for the report."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import BoolArray, FloatArray
from ..analysis.study_weights import as_pooled
from ..result import MetaResult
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
        if (found := as_pooled(result)) is not None:
            pooled, weights = found[0], 100 * found[1].T
            if record.pools_standardized:
                effects, errors = pooled.effects.T, pooled.errors.T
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
