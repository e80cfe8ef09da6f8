"""Which findings rest on one study."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis import combine
from ..analysis.gene_sets import analyse_sets, replay_of_sets
from ..analysis.pipeline import analyse
from ..analysis.rerun import (
    analysed_studies,
    check_result,
    check_same_values,
    options_without,
    own_test,
    without_known_warnings,
    without_studies,
)
from ..errors import InputError, warn
from ..result import MetaResult
from ..result.record import Record
from ..settings import Settings
from ..studies.study import StudySet

#: Repeats an analysis without the named study.
Rerun = Callable[[str], MetaResult]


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
        The studies that it analysed. Without them the result's per-study p-values are combined
        again in closed form. That is the same thing under the analytic null and for a result of
        `combine`; for a permuted result it is an approximation, and a warning says so.
    fdr
        Genes with ``qvalue <= fdr`` are findings.
    test
        Needed only if the analysis used a function of your own, which a result cannot store.
    n_jobs, client, progress
        As for `aw_meta`.

    Returns
    -------
    A row per gene: the result's ``qvalue``; the q-value ``without_<study>`` for each study,
    missing if too few studies are left to test the gene; ``n_lost``, the number of reruns that
    lose the finding; ``rests_on``, the studies left out in those; and ``robust``, true for a
    finding that every rerun keeps.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[1e-5, 1e-4, 1e-6], [1e-9, 0.6, 0.8], [0.7, 0.6, 0.9]])
    >>> influence = awmeta.leave_one_out(result)
    >>> influence["robust"].tolist(), influence["rests_on"].tolist()
    ([True, False, False], ['', 'study1', ''])
    """
    if studies is None:
        check_result(result, "leave_one_out(result, studies)")
        rerun = _from_pvalues(result, n_jobs)
    else:
        result, prepared = analysed_studies(result, studies, "leave_one_out", takes_sets=True)
        rerun = rerun_from_matrices(result, prepared, test, n_jobs, client, progress)
    names = result.studies.index
    if len(names) < 2:
        raise InputError("leave_one_out needs a result of two or more studies.")
    found = result.table.index.isin(result.significant(fdr).index)

    table = result.table[["qvalue"]].copy()
    for name, without in reruns(result, rerun):
        table[f"without_{name}"] = without.table["qvalue"]
    lost = found[:, None] & ~(table.iloc[:, 1:].to_numpy() <= fdr)
    table["n_lost"] = lost.sum(axis=1)
    table["robust"] = found & ~lost.any(axis=1)
    labels = names.to_numpy(dtype=object)
    table["rests_on"] = [", ".join(labels[row]) for row in lost]
    table.attrs.update(fdr=fdr, row=Record.of(result.params).row)
    return table


def reruns(result: MetaResult, rerun: Rerun) -> Iterator[tuple[str, MetaResult]]:
    """Each study's name, and the result without it."""
    for name in result.studies.index:
        try:
            with without_known_warnings(result):
                without = rerun(name)
        except InputError as error:
            raise InputError(f"Without study {name!r} the analysis cannot run. {error}") from None
        yield name, without


def rerun_from_matrices(
    result: MetaResult,
    prepared: StudySet,
    test: Any,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> Rerun:
    check_same_values(result, prepared)
    record, names = Record.of(result.params), list(result.studies.index)
    test = own_test(result) if test is None else test
    running = {"test": test, "n_jobs": n_jobs, "client": client, "progress": progress}
    settings = Settings.checked(result.params | running)
    if settings.correlation is not None:  # By name, so that it can lose a study.
        settings = replace(settings, correlation=record.null_correlation)
    sets = None
    if record.sets:
        sets, settings = replay_of_sets(result, prepared.genes, settings)

    def rerun(left_out: str) -> MetaResult:
        rest = StudySet(
            prepared.genes,
            tuple(study for study in prepared.studies if study.name != left_out),
            tuple(name for name in names if name != left_out),
        )
        own = replace(
            settings,
            checks=False,
            min_studies=min(settings.min_studies, len(rest.studies)),
            permutations=without_studies(settings.permutations, names, [left_out]),
        )
        request = {own.method: options_without(own.method_options, names, [left_out])}
        again = Record("leave_one_out", own, sets=record.sets)
        if sets is not None:
            return analyse_sets(rest, sets, again, request)
        return analyse(rest, again, request)[own.method]

    return rerun


def _from_pvalues(result: MetaResult, n_jobs: int | None) -> Rerun:
    record, names = Record.of(result.params), list(result.studies.index)
    settings, method = record.settings, record.method
    if record.from_matrices and not (method.uses_study_pvalues and method.has_closed_form):
        raise InputError(
            f"method={settings.method!r} works on the expression values, so leave_one_out needs "
            "studies=, as they were given to aw_meta."
        )
    if record.n_perms and not record.corrects_for_correlation:
        warn(
            "Without studies=, leave_one_out combines this result's permutation p-values in closed "
            "form, so its q-values only approximate a rerun's. Pass studies= for exact ones."
        )
    pvalues = result.study_pvalues
    if settings.alternative in ("greater", "less"):  # `combine` takes two-sided ones.
        pvalues = 2 * np.minimum(pvalues, 1 - pvalues)
    log_p = np.log(pvalues.clip(lower=np.nextafter(0, 1)))
    sizes = getattr(settings, "sizes", result.studies.get("n_samples"))

    def rerun(left_out: str) -> MetaResult:
        def rest(frame: pd.DataFrame) -> pd.DataFrame | None:
            return frame.drop(columns=left_out) if frame.notna().any(axis=None) else None

        return combine(
            rest(log_p),
            rest(result.study_effects),
            errors=rest(result.study_errors),
            method=settings.method,
            method_options=options_without(settings.method_options, names, [left_out]),
            log_p=True,
            alternative=settings.alternative,
            min_studies=min(settings.min_studies, len(names) - 1),
            fdr_by=settings.fdr_by,
            sizes=without_studies(sizes, names, [left_out]),
            correlation=record.null_correlation,
            checks=False,
            n_jobs=n_jobs,
        )

    return rerun
