"""Build the `MetaResult` from the combined statistics: ranks, q-values and directions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..methods.base import CombinedResult, StudyResults
from ..numerics.pvalues import null_share, step_up, strata
from ..result.data import mean_effects, pooled_columns
from ..result.meta_result import MetaResult
from ..result.record import USUAL_FDR, Record
from ..settings import Combining
from ..studies.study import metadata_row

DIRECTIONS = pd.CategoricalDtype(["up", "down", "mixed"])


def assemble(results: StudyResults, combined: CombinedResult, record: Record) -> MetaResult:
    """Build the result, with the studies back in the caller's order."""
    order = [results.names.index(name) for name in results.given_order]
    genes = pd.Index(results.genes, dtype=str, name=record.row_key)
    names = pd.Index(results.given_order, name="study")
    measured = results.measured
    log_p_or_q = combined.qvalue if combined.log_p is None else combined.log_p
    assert log_p_or_q is not None
    tested = results.tested & ~np.isnan(log_p_or_q)
    selected = combined.selected & measured & tested
    unmeasured = ~measured[order]

    def frame(values: FloatArray | None) -> pd.DataFrame:
        ordered = (
            np.full(measured.shape, np.nan)
            if values is None
            else values[order].astype(float, copy=False)
        )
        ordered[unmeasured] = np.nan
        return pd.DataFrame(ordered.T, index=genes, columns=names, copy=False)

    log_tail = combined.log_p if combined.log_tail is None else combined.log_tail
    strength = log_p_or_q if log_tail is None else log_tail
    ranked = _best_first(np.flatnonzero(tested), strength, combined.tiebreak, results)
    groups = _fdr_groups(ranked, results, combined, record.settings)
    significance, pi0 = _significance(combined, ranked, groups, tested)
    up, down = _signed(selected, results.signs)
    # Effects in different units cannot be averaged.
    effects = results.effects if len(results.units) < 2 else None
    columns = {
        **significance,
        "n_studies": measured.sum(axis=0),
        "pattern": _patterns(measured[order], selected[order], up[order], down[order]),
        **_directions(selected, up, down, combined.undecided, results.signs),
        "effect": mean_effects(effects, measured, results.sizes),
        "selected_effect": mean_effects(effects, selected, results.sizes),
        "at_floor": tested & (False if combined.at_floor is None else combined.at_floor),
        "log10_pvalue_tail": np.where(tested, np.nan if log_tail is None else log_tail, np.nan)
        / np.log(10),
    }
    pooled = pooled_columns(
        combined.columns, effects, results.errors, measured, results.correlation
    )
    for name, values in (combined.columns | pooled).items():
        columns[name] = (
            values.copy() if tested.all() else pd.Series(values, index=genes).where(tested)
        )
    table = pd.DataFrame(columns, index=genes, copy=False)
    if record.sets:
        with record.recording():
            _warn_of_floor(table, record.settings.n_perms)
    for name, texts in results.labels.items():
        table[name] = texts

    return MetaResult(
        table=table,
        weights=frame(selected.astype(float)),
        study_pvalues=frame(np.exp(results.log_p(results.shown_side))),
        study_statistics=frame(_study_statistics(results)),
        study_effects=frame(results.effects),
        study_errors=frame(results.errors),
        studies=_study_table(results).loc[names],
        params=replace(record, details=combined.details, pi0=pi0).as_params(),
    )


def _best_first(
    tested: IntArray, strength: FloatArray, tiebreak: FloatArray | None, results: StudyResults
) -> IntArray:
    """Sort the tested genes by `strength` (a log p-value or a q-value), lowest first.

    Ties are broken by the method's `tiebreak`, then by the sum of the studies' absolute statistics,
    and last by name. The sums and names are slow, so they are computed only for genes still tied.
    """
    keys = [strength] if tiebreak is None else [strength, tiebreak]
    ranked = tested[np.argsort(strength[tested])]
    if len(tied := _tied(ranked, keys[:1])) and tiebreak is not None:
        genes = ranked[tied]
        ranked[tied] = genes[np.lexsort([key[genes] for key in reversed(keys)])]
        tied = _tied(ranked, keys)
    if len(tied):
        genes = ranked[tied]
        last_keys = [np.asarray(results.genes[genes], dtype=str)]
        if results.statistics is not None:
            last_keys.append(-np.nansum(np.abs(results.statistics[:, genes]), axis=0).round(8))
        ranked[tied] = genes[np.lexsort([*last_keys, *(key[genes] for key in reversed(keys))])]
    return ranked


def _tied(ranked: IntArray, keys: list[FloatArray]) -> IntArray:
    """Return the positions in `ranked` of genes that equal a neighbour in every sort key."""
    same = np.logical_and.reduce([key[ranked[1:]] == key[ranked[:-1]] for key in keys])
    return np.flatnonzero(np.append(same, False) | np.append(False, same))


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


def _significance(
    combined: CombinedResult, ranked: IntArray, groups: list[IntArray], tested: BoolArray
) -> tuple[dict[str, Any], float | None]:
    """Return the columns from ``rank`` to ``padj``, and the estimated share of null genes, pi0."""
    rank = np.zeros(len(tested), dtype=np.int64)
    rank[ranked] = np.arange(1, len(ranked) + 1)
    log_p = np.where(tested, np.nan if combined.log_p is None else combined.log_p, np.nan)
    pvalue, padj = np.exp(log_p), np.full(len(tested), np.nan)
    qvalue, pi0 = combined.qvalue, None
    if combined.log_p is not None:
        qvalue, shares = padj.copy(), [null_share(pvalue[genes]) for genes in groups]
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


def _signed(selected: BoolArray, signs: FloatArray | None) -> tuple[BoolArray, BoolArray]:
    if signs is None:
        return np.zeros_like(selected), np.zeros_like(selected)
    return selected & (signs > 0), selected & (signs < 0)


def _patterns(measured: BoolArray, selected: BoolArray, up: BoolArray, down: BoolArray) -> Any:
    """Return each gene's pattern, such as "U.D": up in study 1, unselected in 2, down in 3."""
    kinds = measured.astype(np.uint8) + selected + up + 2 * down.astype(np.uint8)
    letters = np.array([ord(letter) for letter in "?.XUD"], dtype=np.uint32)
    # Many genes share a pattern, so number the distinct patterns and build each string only once.
    codes = np.zeros(kinds.shape[1], dtype=np.int64)
    for row in kinds:
        codes, distinct = pd.factorize(codes * len(letters) + row)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    spelled = np.ascontiguousarray(letters[kinds.T[examples]]).view(f"U{len(measured)}")
    return pd.Index(spelled[:, 0].tolist(), dtype=str).take(codes).array


def _directions(
    selected: BoolArray,
    up: BoolArray,
    down: BoolArray,
    undecided: BoolArray | None,
    signs: FloatArray | None,
) -> dict[str, Any]:
    any_up, any_down = up.any(axis=0), down.any(axis=0)
    mixed = any_up & any_down
    if undecided is not None:
        mixed |= undecided & (any_up | any_down)
    unknown = ~(any_up | any_down)
    if signs is not None:  # A selected study that gave no effect may point either way.
        unknown |= (selected & np.isnan(signs)).any(axis=0) & ~mixed
    codes = np.select([unknown, mixed, any_down], [-1, 2, 1], 0)
    return {
        "direction": pd.Categorical.from_codes(codes, dtype=DIRECTIONS),
        "concordant": pd.arrays.BooleanArray(~mixed, unknown),
    }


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
    columns = dict.fromkeys(key for row in rows for key in row)
    for row, result, n_genes in zip(
        rows, results.by_study, results.measured.sum(axis=1).tolist(), strict=True
    ):
        if result.test:
            row |= zeros | row
        # `study_calls` needs the degrees of freedom to compute a moderated t for this study.
        if result.log_p is None and result.df is not None:
            row["residual_df"] = int(result.df[0])
        row |= {"n_genes": n_genes, "n_genes_unmeasured": len(results.genes) - n_genes}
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
