"""From a method's verdict to the result: ranks, q-values, and step IV's directions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..methods.base import CombinedResult, Evidence
from ..numerics.pvalues import null_share, step_up, strata
from ..result.data import mean_effects, pooled_columns
from ..result.meta_result import MetaResult
from ..result.record import Record

DIRECTIONS = pd.CategoricalDtype(["up", "down", "mixed"])


class Verdict(NamedTuple):
    evidence: Evidence
    combined: CombinedResult
    record: Record


def assemble(verdict: Verdict) -> MetaResult:
    """Studies return to the caller's order here."""
    evidence, combined, record = verdict
    order = [evidence.names.index(name) for name in evidence.given_order]
    genes = pd.Index(evidence.genes, dtype=str, name=record.row_key)
    names = pd.Index(evidence.given_order, name="study")
    measured = evidence.measured
    judged = combined.qvalue if combined.log_p is None else combined.log_p
    assert judged is not None
    tested = evidence.tested & ~np.isnan(judged)
    selected = combined.selected & measured & tested
    unmeasured = ~measured[order]

    def frame(values: FloatArray | None) -> pd.DataFrame:
        shown = (
            np.full(measured.shape, np.nan)
            if values is None
            else values[order].astype(float, copy=False)
        )
        shown[unmeasured] = np.nan
        return pd.DataFrame(shown.T, index=genes, columns=names, copy=False)

    log_tail = combined.log_p if combined.log_tail is None else combined.log_tail
    strength = judged if log_tail is None else log_tail
    ranked = _best_first(np.flatnonzero(tested), strength, combined.tiebreak, evidence)
    groups = _fdr_groups(ranked, verdict)
    significance, pi0 = _significance(combined, ranked, groups, tested)
    up, down = _signed(selected, evidence.signs)
    columns = {
        **significance,
        "n_studies": measured.sum(axis=0),
        "pattern": _patterns(measured[order], selected[order], up[order], down[order]),
        **_directions(selected, up, down, combined.undecided, evidence.signs),
        "effect": mean_effects(evidence.effects, measured, evidence.sizes),
        "selected_effect": mean_effects(evidence.effects, selected, evidence.sizes),
        "at_floor": tested & (False if combined.at_floor is None else combined.at_floor),
        "log10_pvalue_tail": np.where(tested, np.nan if log_tail is None else log_tail, np.nan)
        / np.log(10),
    }
    pooled = pooled_columns(
        combined.columns, evidence.effects, evidence.errors, measured, evidence.correlation
    )
    for name, values in (combined.columns | pooled).items():
        columns[name] = (
            values.copy() if tested.all() else pd.Series(values, index=genes).where(tested)
        )
    table = pd.DataFrame(columns, index=genes, copy=False)
    for name, texts in () if record.sets else evidence.labels.items():
        table[name] = texts

    return MetaResult(
        table=table,
        weights=frame(selected.astype(float)),
        study_pvalues=frame(np.exp(evidence.log_p(evidence.shown_side))),
        study_statistics=frame(evidence.statistics),
        study_effects=frame(evidence.effects),
        study_errors=frame(evidence.errors),
        studies=_study_table(
            evidence.metadata, names, measured.sum(axis=1)[order].tolist(), len(genes)
        ),
        params=replace(record, details=combined.details, pi0=pi0).as_params(),
    )


def _best_first(
    tested: IntArray, judged: FloatArray, tiebreak: FloatArray | None, evidence: Evidence
) -> IntArray:
    """Order by p, the method's tie-break, the studies' statistics, and at last by name."""
    keys = [judged] if tiebreak is None else [judged, tiebreak]
    ranked = tested[np.argsort(judged[tested])]
    if len(shared := _tied(ranked, keys[:1])) and tiebreak is not None:
        genes = ranked[shared]
        ranked[shared] = genes[np.lexsort([key[genes] for key in reversed(keys)])]
        shared = _tied(ranked, keys)
    if len(shared):
        genes = ranked[shared]
        last = [np.asarray(evidence.genes[genes], dtype=str)]
        if evidence.statistics is not None:
            last.append(-np.nansum(np.abs(evidence.statistics[:, genes]), axis=0).round(8))
        ranked[shared] = genes[np.lexsort([*last, *(key[genes] for key in reversed(keys))])]
    return ranked


def _tied(ranked: IntArray, keys: list[FloatArray]) -> IntArray:
    """The places in `ranked` whose gene equals a neighbour in every key."""
    same = np.logical_and.reduce([key[ranked[1:]] == key[ranked[:-1]] for key in keys])
    return np.flatnonzero(np.append(same, False) | np.append(False, same))


def _fdr_groups(ranked: IntArray, verdict: Verdict) -> list[IntArray]:
    """The genes that share a false discovery rate, each group best first."""
    settings = verdict.record.settings
    if settings.fdr_by is None or not len(ranked):
        return [ranked]
    if verdict.combined.log_p is None:
        raise InputError(
            f"fdr_by= needs p-values, and method={settings.method!r} gives posterior "
            "probabilities. Leave out fdr_by=."
        )
    numbers = strata(verdict.evidence.measured.sum(axis=0)[ranked])
    return [ranked[numbers == number] for number in range(numbers.max() + 1)]


def _significance(
    combined: CombinedResult, ranked: IntArray, groups: list[IntArray], tested: BoolArray
) -> tuple[dict[str, Any], float | None]:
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
    kinds = measured.astype(np.uint8) + selected + up + 2 * down.astype(np.uint8)
    letters = np.array([ord(letter) for letter in "?.XUD"], dtype=np.uint32)
    # Genes with one pattern share one string.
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


def _study_table(
    metadata: Mapping[str, Mapping[str, Any]], names: pd.Index, n_measured: list[int], n_genes: int
) -> pd.DataFrame:
    rows = [
        {**metadata[name], "n_genes": count, "n_genes_unmeasured": n_genes - count}
        for name, count in zip(names, n_measured, strict=True)
    ]
    texts = {key: "" for row in rows for key, value in row.items() if isinstance(value, str)}
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {
        key: np.array(
            [row.get(key, texts.get(key, np.nan)) for row in rows],
            dtype=object if key in texts else None,
        )
        for key in keys
    }
    return pd.DataFrame(columns, index=names)
