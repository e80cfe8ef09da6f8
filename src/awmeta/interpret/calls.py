"""`study_calls`: the studies in which each gene changes, with the probability of each call."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._wording import counted, percent
from ..analysis.calling import call_studies, with_signs_or_without, z_for_calls
from ..analysis.rerun import check_result, stored_results
from ..errors import InputError, warn
from ..methods.base import StudyResults
from ..result import MetaResult
from ..result.data import check_fdr
from ..result.record import Record
from ..studies.study import StudyResult


@dataclass(frozen=True, repr=False, eq=False)
class StudyCalls:
    """What `study_calls` found. The frames are genes x studies, missing where unmeasured.

    Attributes
    ----------
    calls
        1 for up, -1 for down, and 0 for no call, which is no proof of no change.
    probability
        The probability that the gene changes in the study, in the more likely direction.
    qvalue
        The expected share of false calls among those that are at least as probable. It is 1 where
        the probability is under 0.5, or the study itself shows no sign of the change.
    fdr
        The largest `qvalue` that is called.
    signed
        False if the studies give no direction. A call of 1 then means a change either way.
    row
        "gene", or "gene set" for a result of `pathways`.
    """

    calls: pd.DataFrame
    probability: pd.DataFrame
    qvalue: pd.DataFrame
    fdr: float
    signed: bool
    row: str = "gene"

    def __repr__(self) -> str:
        kinds = {"up": 1, "down": -1} if self.signed else {"changed": 1}
        counts = {kind: self.calls.eq(call).sum() for kind, call in kinds.items()}
        table = pd.DataFrame(counts | {"measured": self.calls.count()})
        called = self.calls.abs().eq(1)
        genes = counted(called.any(axis=1).sum(), self.row)
        title = f"{counted(called.sum().sum(), 'call')} in {genes}, at {percent(self.fdr)} FDR"
        return f"{title}\n{table.to_string(index_names=False, max_rows=30)}"


def study_calls(result: MetaResult, *, fdr: float = 0.05) -> StudyCalls:
    """Say in which studies each gene changes, with few false calls.

    These are the calls behind a result's ``pattern``, with their probabilities, and at any FDR.
    Each gene gets a probability of a change in each study, by empirical Bayes, which learns the
    patterns that are common among all genes. A call needs a probability of 0.5, and a one-sided
    p-value of 0.1 in the study itself. Dependent studies are fitted separately.

    Parameters
    ----------
    result
        Any meta-analysis, of all genes and not only of hits. Its studies' p-values and signs are
        used, with the moderated t in place of the penalized one unless many values are missing.
        If it is one-sided, only that direction is called.
    fdr
        The expected share of false calls, over all genes and studies. A call in the wrong
        direction is false.

    Returns
    -------
    `StudyCalls`, with the genes x studies frames ``calls``, ``probability`` and ``qvalue``.

    References
    ----------
    Adapted from Wei, Tenzen & Ji (2015), Biostatistics 16:31.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=10, changed={"opposite": 100}, effect=3)
    >>> found = awmeta.study_calls(awmeta.aw_meta(studies, "condition", test="t", checks=False))
    >>> found.calls.loc["gene1"].tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    check_result(result)
    check_fdr(fdr)
    results, record = directed_results(result), Record.of(result.params)
    z = z_for_calls(results, record.settings.permutations is not None)
    calls, probability, qvalue = (
        pd.DataFrame(array.T, *result.study_pvalues.axes)
        for array in call_studies(results, z, fdr).as_matrices()
    )
    return StudyCalls(calls, probability, qvalue, float(fdr), results.signs is not None, record.row)


def directed_results(result: MetaResult) -> StudyResults:
    """Return the result's per-study tests, in which either all p-values have a sign or none."""
    results, record = stored_results(result), Record.of(result.params)
    if np.isnan(results.log_p(results.shown_side)).all():
        raise InputError("result_without_study_pvalues")
    if results.correlation is None and not record.method.needs_independence:
        warn("independence_assumed", method=record.settings.method)
    return with_signs_or_without(results)


def level_calls(results: Mapping[str, MetaResult], fdr: float) -> StudyCalls:
    """Call each gene's changes in the levels of a column, as `MetaResults.sharing` describes."""
    check_fdr(fdr)
    tables = {level: result.table for level, result in results.items()}
    pvalues = pd.DataFrame({level: table["log10_pvalue"] for level, table in tables.items()})
    if pvalues.isna().all(axis=None):
        raise InputError("sharing_needs_pvalues")
    genes, record = pvalues.index, Record.of(next(iter(results.values())).params)
    signed = all(table["direction"].notna().any() for table in tables.values())
    by_level = []
    for level, table in tables.items():
        table = table.reindex(genes)
        log_p = table["log10_pvalue"].to_numpy(float) * np.log(10)
        direction = table["direction"].astype(object).map({"up": 1.0, "down": -1.0})
        signs = direction.fillna(np.sign(table["effect"])).fillna(1.0).to_numpy(float)
        statistic = np.where(np.isnan(log_p), np.nan, signs)
        by_level.append(
            StudyResult(
                level,
                np.arange(len(genes)),
                statistic,
                log_p={"two-sided": log_p},
                directional=signed,
            )
        )
    # Dependent studies are fitted apart. Here all levels count as such, whatever their correlation
    # in the typical gene, because a gene under genetic control follows the donor in every type.
    levels = StudyResults.of(by_level, genes, correlation=np.ones((len(tables), len(tables))))
    calls, probability, qvalue = (
        pd.DataFrame(array.T, genes, pvalues.columns.rename("level"))
        for array in call_studies(levels, levels.z_scores(), fdr).as_matrices()
    )
    return StudyCalls(calls, probability, qvalue, float(fdr), signed, record.row)
