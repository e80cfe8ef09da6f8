"""Correct the p-values of many small result tables whose variances were moderated, as by limma.

Each such table overrates the genes that are noisy in all studies. `scoring.noise_profiles` says why
that matters only when many are combined.
"""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..messages import Message
from ..methods.base import StudyResults
from ..methods.standard_errors import StudyEffects
from ..numerics.tails import log_t_tail
from ..scoring.noise_profiles import MANY_STUDIES, recentred
from ..studies.study import StudyResult

#: The tables are corrected if their common bias adds this share to the variance of a sum of squared
#: z-scores. The true FDR is then over 6% at a stated 5%.
_MOST_ADDED_VARIANCE = 0.2


def with_small_tables_corrected(results: StudyResults) -> StudyResults:
    tables = np.array([not result.test for result in results.by_study])
    if tables.sum() < MANY_STUDIES or results.effects is None or results.errors is None:
        return results
    given = StudyEffects.as_given(results)
    is_small = tables & np.isfinite(given.df).all(axis=1)
    if not is_small.any():
        return results
    ratios = np.where(
        is_small[:, None], np.nan_to_num(recentred(given.errors**2) / given.errors**2, nan=1), 1
    )
    added_variance = np.log(ratios).sum(axis=0).var() / (2 * len(ratios))
    if added_variance < _MOST_ADDED_VARIANCE:
        return results

    def corrected(k: int, result: StudyResult) -> StudyResult:
        if not is_small[k]:
            return result
        genes = result.gene_positions
        t, df, ratio = (
            given.effects[k, genes] / given.errors[k, genes],
            given.df[k, 0],
            ratios[k, genes],
        )
        change = np.nan_to_num(log_t_tail(t / np.sqrt(ratio), df) - log_t_tail(t, df))
        assert result.log_p is not None and result.error is not None
        log_p = np.minimum(result.log_p["two-sided"] + change, 0.0)
        notes = result.metadata["notes"]
        done = [notes.get("adjustments"), str(Message("mended.small_tables"))]
        notes = notes | {"adjustments": ", and ".join(filter(None, done))}
        return replace(
            result,
            log_p={"two-sided": log_p},
            error=result.error * np.sqrt(ratio),
            metadata=result.metadata | {"notes": notes},
        )

    warn("small_tables_corrected", studies=np.array(results.names)[is_small].tolist())
    by_study = map(corrected, range(len(tables)), results.by_study)
    return replace(results.with_rows(by_study, results.genes), labels=results.labels)
