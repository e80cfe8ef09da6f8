"""Leave-one-out analysis: which significant genes depend on a single study."""

from typing import Any

import numpy as np
import pandas as pd

from ..analysis.rerun import analysed_studies, check_result, leave_each_out
from ..messages import entry_point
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
    reruns = leave_each_out(result, prepared, test, n_jobs=n_jobs, client=client, progress=progress)
    found = result.table.index.isin(result.significant(fdr).index)

    table = result.table[["qvalue"]].copy()
    record, pooled = Record.of(result.params), {}
    for name, without in reruns:
        table[f"without_{name}"] = without.table["qvalue"]
        if Record.of(without.params).pools_standardized == record.pools_standardized:
            pooled[f"pooled_omitting_{name}"] = without.table.get("pooled_effect", np.nan)
    lost = found[:, None] & ~(table.iloc[:, 1:].to_numpy() <= fdr)
    table["n_lost"] = lost.sum(axis=1)
    table["robust"] = found & ~lost.any(axis=1)
    labels = result.studies.index.to_numpy(dtype=object)
    table["rests_on"] = [", ".join(labels[row]) for row in lost]
    # The first release's results were pooled by another estimator than the reruns are.
    if record.pooling or "pooled_error" in result.table:
        table = table.assign(pooled_effect=result.table["pooled_effect"], **pooled)
    table.attrs.update(fdr=fdr, row=record.row)
    return table
