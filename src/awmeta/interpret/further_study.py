"""What one further study would add to a meta-analysis, given what the others have shown."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from .._types import BoolArray, FloatArray, IntArray
from ..analysis.replication import Replication
from ..analysis.rerun import check_of_genes, stored_effects, stored_results
from ..errors import InputError, ignored_warnings
from ..methods import make_method
from ..methods.base import StudyResults
from ..methods.estimates import Estimates
from ..methods.heterogeneity import SharedHeterogeneity
from ..numerics.pvalues import qvalues
from ..numerics.tails import all_sides, log_t_tail
from ..result import MetaResult
from ..result.record import USUAL_FDR, Record
from ..studies.study import StudyResult

#: Each planned size is simulated this often. The counts are of many genes, and so vary little.
_N_DRAWS = 5
#: A moderated test gains about this many degrees of freedom from the other genes.
_PRIOR_DF = 4


def further_study(
    result: MetaResult, n_samples: Sequence[int], alpha: float, seed: int
) -> pd.DataFrame:
    """Simulate a study with each of `n_samples` per group, and add it to the meta-analysis.

    A gene's true effect there is drawn from its posterior predictive distribution, which is shrunk
    by what all genes show. So the winner's curse does not flatter the plan.
    """
    check_of_genes(result)
    record = Record.of(result.params)
    if not (record.method.uses_study_pvalues and record.method.has_closed_form):
        raise InputError("no_power_for_method", method=record.settings.method)
    given = stored_effects(result, for_shared=True)
    genes = np.flatnonzero(result.table["qvalue"].notna() & given.usable.any(axis=0))
    if given.unscaled is None or record.options.interaction is not None or not len(genes):
        raise InputError("power_needs_group_sizes")
    correlation = record.correlation_of(result.studies.index)
    estimates = Estimates.of(given.effects, given.variances, given.usable, correlation)
    estimates = estimates.of_genes(genes)
    shared = SharedHeterogeneity.fit(estimates)
    spreads = np.exp(np.nanmean(np.log(given.errors / np.sqrt(given.unscaled))[:, genes], axis=0))

    stored, rows = stored_results(result), []
    was_hit, signs = _significant(stored, record, genes)[0], np.sign(estimates.fit(0.0)[0])
    for size in n_samples:
        rng, counts = np.random.default_rng(seed), []
        for _ in range(_N_DRAWS):
            t, df = _t_statistics(shared.draw(estimates, rng) / spreads, size, rng)
            log_p = all_sides(t, log_t_tail(t, np.full(1, df)))
            study = StudyResult("", genes, t, log_p=log_p, n_samples=2 * size)
            is_hit, replicates = _significant(_with_study(stored, study), record, genes)
            confirmed = (log_p["two-sided"] <= np.log(alpha)) & (np.sign(t) == signs)
            counts.append(
                {
                    "n_significant": is_hit.sum(),
                    "n_new": (is_hit & ~was_hit).sum(),
                    "n_lost": (was_hit & ~is_hit).sum(),
                    "n_replicating": replicates.sum(),
                    "power": confirmed[was_hit].mean() if was_hit.any() else np.nan,
                }
            )
        rows.append({"n_samples": size, **pd.DataFrame(counts).mean()})
    table = pd.DataFrame(rows)
    whole = table.filter(like="n_").round().astype(int)
    return table.assign(**whole)


def _t_statistics(
    effects: FloatArray, size: int, rng: np.random.Generator
) -> tuple[FloatArray, float]:
    df = 2.0 * size - 2 + _PRIOR_DF
    z = effects * np.sqrt(size / 2) + rng.standard_normal(len(effects))
    return z / np.sqrt(rng.chisquare(df, len(effects)) / df), df


def _significant(
    results: StudyResults, record: Record, genes: IntArray
) -> tuple[BoolArray, BoolArray]:
    """Mark which of the `genes` are significant, and which of those replicate."""
    method = make_method(record.settings.method, record.settings.method_options)
    with ignored_warnings():
        log_p = np.asarray(method.combine(results).log_p)[genes]
        replication = Replication(results, 2, record.replication_test, concordant=True).qvalues()
    is_hit = qvalues(np.exp(log_p)) <= USUAL_FDR
    return is_hit, is_hit & (replication[genes] <= USUAL_FDR)


def _with_study(results: StudyResults, study: StudyResult) -> StudyResults:
    known = results.correlation
    return StudyResults.of(
        [*results.by_study, study],
        results.genes,
        alternative=results.alternative,
        min_studies=results.min_studies,
        correlation=None if known is None else linalg.block_diag(known, 1.0),
    )
