"""Build the `MetaResult` from the combined statistics: ranks, q-values, patterns and effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._memory import release_freed_memory
from .._threads import side_by_side
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError, ignored_warnings, warn
from ..methods.base import CombinedResult, StudyResults
from ..numerics.pvalues import null_share, step_up, strata
from ..numerics.ranks import order_by, text_ranks
from ..result.data import POOLED, mean_effects, pooled_by_method
from ..result.meta_result import MetaResult
from ..result.record import STANDARDIZED, USUAL_FDR, Record
from ..scoring import PAPERS_TEST
from ..settings import Combining
from ..studies.study import metadata_row
from .calling import with_signs_or_without
from .patterns import Letters, directions, patterns, tested_letters
from .pooled_effects import PooledEffects, pool_effects
from .replication import Replication


def assemble(results: StudyResults, combined: CombinedResult, record: Record) -> MetaResult:
    """Build the result, with the studies back in the caller's order."""
    order = [results.names.index(name) for name in results.given_order]
    genes = pd.Index(results.genes, dtype=str, name=record.row_key)
    names = pd.Index(results.given_order, name="study")
    tested = _tested(results, combined)
    measured, selected = results.measured | results.too_low, combined.selected & results.measured
    selected &= tested

    # Li & Tseng's analysis takes its letters, in step IV, from the studies that AW selected.
    record = replace(record, tested_letters=not _is_the_papers(record))

    def find_letters() -> Letters:
        if not record.tested_letters:
            return Letters(selected, selected)
        return tested_letters(results, selected, tested, record.settings.permutations is not None)

    # A rerun comes with the unit of the original analysis, so that their effects can be compared.
    standardized = record.pools_standardized if record.pooling else None
    release_freed_memory(measured.size)
    letters, (significance, pi0), (replication, record), pooled = side_by_side(
        find_letters,
        lambda: _significance(results, combined, record),
        lambda: _replication(results, record),
        lambda: pool_effects(results, tested, standardized, not pooled_by_method(combined.columns)),
        n_threads=results.n_threads,
    )
    effects, record = _effects(results, combined, record, pooled, letters.leading)

    signs = None if results.signs is None else results.signs[order]
    log_tail = combined.log_p if combined.log_tail is None else combined.log_tail
    columns = {
        "pattern": patterns(measured[order], letters.shown(significance["qvalue"])[order], signs),
        **{name: effects.pop(name) for name in POOLED if name in effects},
        **significance,
        **replication,
        "n_studies": measured.sum(axis=0),
        **directions(letters.leading, results.signs, combined),
        **effects,
        "at_floor": tested & (False if combined.at_floor is None else combined.at_floor),
        "log10_pvalue_tail": np.where(tested, np.nan if log_tail is None else log_tail, np.nan)
        / np.log(10),
    }
    table = pd.DataFrame(columns, index=genes, copy=False)
    for name, values in (combined.columns | pooled_by_method(combined.columns)).items():
        table[name] = pd.Series(values, index=genes).where(tested)
    if record.sets:
        with record.recording():
            _warn_of_floor(table, record.settings.n_perms)
    for name, texts in results.labels.items():
        table[name] = texts

    del pooled
    release_freed_memory(measured.size)

    def frame(values: np.ndarray | None, known: BoolArray = results.measured) -> pd.DataFrame:
        ordered = np.where(known, np.nan if values is None else values, np.nan)
        ordered = ordered if order == sorted(order) else ordered[order]
        return pd.DataFrame(ordered.T, index=genes, columns=names, dtype=float, copy=False)

    return MetaResult(
        table=table,
        weights=frame(selected, measured),
        study_pvalues=frame(np.exp(results.log_p(results.shown_side))),
        study_statistics=frame(_study_statistics(results)),
        study_effects=frame(results.effects),
        study_errors=frame(results.errors),
        studies=_study_table(results).loc[names],
        params=replace(record, details=combined.details, pi0=pi0).as_params(),
    )


def count_hits(results: StudyResults, combined: CombinedResult, record: Record) -> int:
    """Return the number of genes that `assemble` would find significant."""
    return int((_significance(results, combined, record)[0]["qvalue"] <= USUAL_FDR).sum())


def _is_the_papers(record: Record) -> bool:
    return record.tests == [PAPERS_TEST] and record.method.uses_study_pvalues


def _effects(
    results: StudyResults,
    combined: CombinedResult,
    record: Record,
    pooled: PooledEffects | None,
    leading: BoolArray,
) -> tuple[dict[str, FloatArray], Record]:
    """Return the columns of effects, and the record with how they were pooled."""
    # Effects in different units cannot be averaged.
    effects = shrunken = results.effects if len(results.units) < 2 else None
    columns = pooled_by_method(combined.columns)
    if pooled:
        shrunken = pooled.shrunken if record.tested_letters else effects
        if not columns:
            columns = pooled.columns
            units = STANDARDIZED if pooled.standardized else "as the studies' effects"
            record = replace(record, pooling={"estimator": "shared", "units": units})
    return {
        "effect": mean_effects(effects, results.measured, results.sizes),
        "selected_effect": mean_effects(shrunken, leading, results.sizes),
        **columns,
    }, record


def _replication(results: StudyResults, record: Record) -> tuple[dict[str, FloatArray], Record]:
    """Return the column of replication in two studies, if the studies have p-values.

    Some methods are easily read as a test of a change in most studies. For those, the record gets
    the number of genes for which that is shown.
    """
    n_studies = len(results.names)
    if n_studies < 2 or np.isnan(results.log_p(results.shown_side)).all():
        return {}, record
    with ignored_warnings():
        results = with_signs_or_without(results)

    def qvalues(r: int) -> FloatArray:
        return Replication(results, r, record.replication_test, concordant=True).qvalues()

    if r := record.method.seems_to_need(n_studies, record.settings.method_options or {}):
        record = replace(record, in_most={"r": r, "count": int((qvalues(r) <= USUAL_FDR).sum())})
    return {"replication_qvalue": qvalues(2)}, record


def _best_first(
    tested: IntArray, strength: FloatArray, tiebreak: FloatArray | None, results: StudyResults
) -> IntArray:
    """Sort the tested genes by `strength` (a log p-value or a q-value), lowest first.

    Ties are broken by the method's `tiebreak`, then by the sum of the studies' absolute statistics,
    and last by name.
    """

    def weakness(genes: IntArray) -> FloatArray:
        if results.statistics is None:
            return np.zeros(len(genes))
        return -np.nansum(np.abs(results.statistics[:, genes]), axis=0).round(8)

    order = order_by(
        strength[tested],
        lambda tied: np.zeros(len(tied)) if tiebreak is None else tiebreak[tested[tied]],
        lambda tied: weakness(tested[tied]),
        lambda tied: text_ranks(list(map(str, results.genes[tested[tied]].tolist()))),
    )
    return tested[order]


def _fdr_groups(
    ranked: IntArray, results: StudyResults, combined: CombinedResult, settings: Combining
) -> list[IntArray]:
    """Divide the genes into the groups within which the FDR is controlled, each best first."""
    if settings.fdr_by is None or not len(ranked):
        return [ranked]
    if combined.log_p is None:
        raise InputError("fdr_by_needs_pvalues", method=settings.method)
    numbers = strata(results.measured.sum(axis=0)[ranked])
    return [ranked[numbers == number] for number in range(numbers.max() + 1)]


def _tested(results: StudyResults, combined: CombinedResult) -> BoolArray:
    return results.tested & ~np.isnan(combined.log_p_or_q)


def _significance(
    results: StudyResults, combined: CombinedResult, record: Record
) -> tuple[dict[str, Any], float | None]:
    """Return the columns from ``rank`` to ``padj``, and the estimated share of null genes, pi0."""
    tested = _tested(results, combined)
    strength = combined.log_p_or_q if combined.log_tail is None else combined.log_tail
    ranked = _best_first(np.flatnonzero(tested), strength, combined.tiebreak, results)
    groups = _fdr_groups(ranked, results, combined, record.settings)
    rank = np.zeros(len(tested), dtype=np.int64)
    rank[ranked] = np.arange(1, len(ranked) + 1)
    log_p = np.where(tested, np.nan if combined.log_p is None else combined.log_p, np.nan)
    pvalue, padj = np.exp(log_p), np.full(len(tested), np.nan)
    qvalue, pi0 = combined.qvalue, None
    if combined.log_p is not None:
        # Cell types are too few, and too dependent, to estimate the share that is unchanged.
        shares = [1.0 if record.counting else null_share(pvalue[genes]) for genes in groups]
        qvalue = padj.copy()
        for genes, share in zip(groups, shares, strict=True):
            padj[genes] = step_up(pvalue[genes])
            qvalue[genes] = share * padj[genes]
        sizes = [len(genes) for genes in groups]
        pi0 = shares[0] if len(groups) == 1 else float(np.average(shares, weights=sizes))
    assert qvalue is not None
    columns = {
        "rank": pd.arrays.IntegerArray(rank, ~tested),
        "statistic": np.where(tested, combined.statistic, np.nan),
        "pvalue": pvalue,
        "log10_pvalue": log_p / np.log(10),
        "qvalue": np.where(tested, qvalue, np.nan),
        "padj": padj,
    }
    return columns, pi0


def _warn_of_floor(table: pd.DataFrame, n_perms: int) -> None:
    """Warn if not even the smallest possible permutation p-value (the "floor") is significant.

    The FDR adjustment multiplies the floor by the number of gene sets and divides by the number of
    sets at the floor, so their q-value is high if they are few.
    """
    lowest = table.loc[table["at_floor"], "qvalue"].min()
    if lowest > USUAL_FDR:
        warn("beyond_permutations", n_perms=n_perms, qvalue=lowest)


def _study_statistics(results: StudyResults) -> FloatArray | None:
    """Return the studies' test statistics. A result table has none, so use its effect / error."""
    tables = np.array([[result.statistic is None] for result in results.by_study])
    if (
        results.statistics is None
        or results.effects is None
        or results.errors is None
        or not tables.any()
    ):
        return results.statistics
    return np.where(
        tables,
        results.effects / np.where(results.errors > 0, results.errors, np.nan),
        results.statistics,
    )


def _study_table(results: StudyResults) -> pd.DataFrame:
    """Return a row of metadata for each study. Missing text is "", and a missing number is NaN."""
    rows = [metadata_row(result.metadata) for result in results.by_study]
    # A study that merged no replicates has no count of them in its metadata. Fill in 0 for such
    # absent counts, except for result tables, whose counts are unknown.
    tested = [row for row, result in zip(rows, results.by_study, strict=True) if result.test]
    zeros = {
        key: 0 for row in tested for key, value in row.items() if isinstance(value, int | float)
    }
    zeros.pop("residual_df", None)
    columns = dict.fromkeys(key for row in rows for key in row)
    for row, result, n_genes in zip(
        rows, results.by_study, results.measured.sum(axis=1).tolist(), strict=True
    ):
        if result.test:
            row |= zeros | row
        n_too_low = 0 if result.too_low is None else len(result.too_low)
        row |= {"n_genes": n_genes, "n_genes_unmeasured": len(results.genes) - n_genes - n_too_low}
        row |= {"test": result.test, "unit": result.unit}
    columns |= dict.fromkeys(key for row in rows for key in row)
    texts = {key: "" for row in rows for key, value in row.items() if isinstance(value, str)}
    values = {
        key: np.array(
            [row.get(key, texts.get(key, np.nan)) for row in rows],
            dtype=object if key in texts else None,
        )
        for key in columns
    }
    return pd.DataFrame(values, index=pd.Index(results.names, name="study"))
