"""Leave-one-out analysis: which significant genes depend on a single study."""

from typing import Any

import numpy as np
import pandas as pd

from .._threads import map_threads, thread_count
from .._types import FloatArray
from ..analysis.rerun import analysed_studies, check_result, leave_each_out, stored_results
from ..analysis.study_weights import as_pooled
from ..messages import entry_point
from ..null.aw_exact import aw_null_logcdf
from ..null.aw_statistic import blocks, smallest_tail, without_each_study
from ..null.correlated import FEW_STUDIES
from ..numerics.pvalues import qvalues as storey_qvalues
from ..result import MetaResult
from ..result.record import Record


@entry_point
def leave_one_out(
    result: MetaResult,
    studies: Any = None,
    *,
    fdr: float = 0.05,
    test: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Repeat the meta-analysis without each study in turn, to see which findings rest on one.

    Parameters
    ----------
    result
        A meta-analysis of two or more studies.
    studies
        The studies that it analysed. Without them, the result's per-study p-values are combined
        again in closed form. That equals a full rerun under the analytic null and for a result of
        `combine`. For a permuted result it is an approximation, and a warning says so.
        AW on over 30 studies always starts from those p-values, and keeps each gene's
        heterogeneity as it is.
    fdr
        Genes with ``qvalue <= fdr`` are findings.
    test
        Your own test function, if the analysis used one. A result stores only its name.
    n_jobs, client, progress
        As for `aw_meta`.

    Returns
    -------
    A row per gene: the result's ``qvalue``; the q-value ``without_<study>`` for each study,
    missing if too few studies are left to test the gene; ``n_lost``, the number of reruns that
    lose the finding; ``rests_on``, the studies left out in those; and ``robust``, true for a
    finding that every rerun keeps. If effects were pooled, ``pooled_effect`` follows, and what it
    becomes without each study, ``pooled_omitting_<study>``.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[1e-5, 1e-4, 1e-6], [1e-9, 0.6, 0.8], [0.7, 0.6, 0.9]])
    >>> influence = awmeta.leave_one_out(result)
    >>> influence["robust"].tolist(), influence["rests_on"].tolist()
    ([True, False, False], ['', 'study1', ''])
    """
    check_result(result)
    prepared = None if studies is None else analysed_studies(result, studies, takes_sets=True)
    record, names = Record.of(result.params), result.studies.index
    if _has_shortcut(result):
        qvalues, pooled = _qvalues_of_aw(result, n_jobs), _pooled_without_each(result)
    else:
        qvalues, pooled = {}, {}
        running = {"n_jobs": n_jobs, "client": client, "progress": progress}
        for name, without in leave_each_out(result, prepared, test, **running):
            qvalues[name] = without.table["qvalue"]
            if Record.of(without.params).pools_standardized == record.pools_standardized:
                pooled[name] = without.table.get("pooled_effect", np.nan)
    found, genes = result.table.index.isin(result.significant(fdr).index), result.table.index
    table = pd.DataFrame(qvalues, genes).add_prefix("without_")
    lost = found[:, None] & ~(table.to_numpy() <= fdr)
    table.insert(0, "qvalue", result.table["qvalue"])
    table["n_lost"] = lost.sum(axis=1)
    table["robust"] = found & ~lost.any(axis=1)
    labels = names.to_numpy(dtype=object)
    table["rests_on"] = [", ".join(labels[row]) for row in lost]
    # The first release's results were pooled by another estimator than the reruns are.
    if record.pooling or "pooled_error" in result.table:
        omitting = pd.DataFrame(pooled, genes).add_prefix("pooled_omitting_")
        table = pd.concat([table, result.table["pooled_effect"], omitting], axis=1)
    table.attrs.update(fdr=fdr, row=record.row)
    return table


def _has_shortcut(result: MetaResult) -> bool:
    """Return whether this is a plain AW analysis, of too many studies to repeat it for each."""
    record = Record.of(result.params)
    settings = record.settings
    is_plain = not (record.n_perms or record.counting or settings.fdr_by)
    is_aw = settings.method == "aw" and settings.alternative != "concordant"
    return is_aw and is_plain and len(result.studies) > FEW_STUDIES


def _qvalues_of_aw(result: MetaResult, n_jobs: int | None) -> dict[str, Any]:
    """Return the q-values without each study, from one pass over the genes."""
    results, n_threads = stored_results(result), thread_count(n_jobs)
    log_p, n_measuring = results.log_p(results.shown_side), results.measured.sum(axis=0)
    parts = (log_p[:, genes] for genes in blocks(len(results.genes), len(log_p)))
    log_v = np.hstack(map_threads(without_each_study, parts, n_threads))
    combined = aw_null_logcdf(log_v, np.maximum(n_measuring - results.measured, 1))
    if results.correlation is not None:
        # Dependent studies raise the p-values, by about as much without any one study as with it.
        plain = aw_null_logcdf(smallest_tail(log_p), np.maximum(n_measuring, 1))[results.tested]
        raised = result.table["log10_pvalue"].to_numpy()[results.tested] * np.log(10)
        combined = np.interp(combined, np.sort(plain), np.sort(raised))
    counting = results.measured | results.too_low
    combined[counting.sum(axis=0) - counting < min(results.min_studies, len(log_p) - 1)] = np.nan
    qvalues = map_threads(storey_qvalues, np.exp(combined), n_threads)
    return dict(zip(results.names, qvalues, strict=True))


def _pooled_without_each(result: MetaResult) -> dict[str, Any]:
    """Take each study's part out of the pooled effect."""
    if (found := as_pooled(result)) is None:
        return {}
    pooled, shares = result.table["pooled_effect"].to_numpy(), np.nan_to_num(found[1])
    rest: FloatArray = np.where(shares < 1, 1 - shares, np.nan)
    without = (pooled - shares * np.nan_to_num(found[0].effects)) / rest
    return dict(zip(result.studies.index, without, strict=True))
