"""What the report works out from a result: the studies' agreement, calls and replication."""

import base64
import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from .._wording import percent
from ..checks.qc_fit import FEWEST_GENES, Agreement, QCFit
from ..errors import InputError, recorded_warnings
from ..interpret import StudyCalls, replicability, study_calls
from ..interpret.calls import directed_results
from ..methods.base import StudyResults
from ..pl._style import effect_name, group_sizes, pooled_units, row_name
from ..result import MetaResult
from ..result.data import full_table
from ..result.record import Record

T = TypeVar("T")


@dataclass(frozen=True)
class Support:
    """A part that this result does not allow is None, and `notes` says why."""

    fdr: float
    signed: bool = False
    #: Studies x studies: the correlation of their z-scores.
    agreement: pd.DataFrame | None = None
    calls: StudyCalls | None = None
    #: From `replicability`, for two studies, and its method.
    replication: pd.DataFrame | None = None
    replication_method: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: MetaResult, fdr: float) -> Self:
        record = Record.of(result.params)
        with (
            recorded_warnings(show=False) as notes,
            np.errstate(all="ignore"),
        ):  # The page shows them.

            def attempt(what: str, work: Callable[[], T]) -> T | None:
                try:
                    return work()
                except Exception as error:  # An extra must not cost the user the report.
                    cause = error if isinstance(error, InputError) else f"It failed: {error!r}."
                    notes.append(f"This report leaves out {what}. {cause}")
                    return None

            everything = "the studies' agreement, calls and replication"
            if (results := attempt(everything, lambda: directed_results(result))) is None:
                return cls(fdr, notes=tuple(map(str, notes)))
            signed = results.signs is not None
            method = "adafilter" if record.assumes_independence else "bonferroni"
            parts = (
                attempt("the studies' agreement", lambda: _agreement(result, results)),
                attempt("calls", lambda: _calls(result, fdr)),
                attempt(
                    "replication",
                    lambda: replicability(result, method=method, concordant=signed),  # type: ignore[arg-type]
                ),
            )
        return cls(fdr, signed, *parts, method, tuple(dict.fromkeys(map(str, notes))))

    @property
    def replicated(self) -> pd.Series | None:
        return None if self.replication is None else self.replication["qvalue"] <= self.fdr

    def by_study(self, result: MetaResult) -> pd.DataFrame:
        """How much each study shows, as text."""
        pvalues, rows = result.study_pvalues, f"{Record.of(result.params).row.capitalize()}s"
        columns = {}
        if pvalues.count().all():
            shares = (pvalues <= 0.05).sum() / pvalues.count()
            columns[f"{rows} with p ≤ 0.05"] = shares.map("{:.0%}".format)
        if self.calls is not None:
            kinds = {"Called up": 1, "Called down": -1} if self.signed else {"Called": 1}
            for title, call in kinds.items():
                columns[title] = self.calls.calls.eq(call).sum().map("{:,}".format)
        return pd.DataFrame(columns, result.studies.index)

    def call_patterns(self) -> list[str]:
        """Each gene's calls, spelled like a pattern."""
        assert self.calls is not None
        made = self.calls.calls.to_numpy(dtype=float)
        kinds = [made > 0, made < 0, made == 0]
        letters = np.select(kinds, ["U" if self.signed else "X", "D", "."], "?")
        return np.ascontiguousarray(letters).view(f"U{made.shape[1]}").ravel().tolist()

    def methods(self, result: MetaResult) -> str:
        """For the methods section."""
        record, sentences = Record.of(result.params), []
        if self.calls is not None:
            sentences.append(
                "Changes in single studies were called by empirical Bayes, at an expected FDR of "
                f"{percent(self.fdr)} over all {record.row}s and studies (adapted from Wei, Tenzen "
                "& Ji 2015)."
            )
        if self.replication is not None:
            adjusted = "AdaFilter (Wang, Gui, Su, Sabatti & Owen 2022)"
            if self.replication_method != "adafilter":
                adjusted = "Benjamini and Hochberg's method"
            sentences.append(
                f"Replication{' in one direction' * self.signed} in at least two studies was "
                "tested as a partial conjunction (Benjamini & Heller 2008), with Bonferroni's "
                f"p-values adjusted by {adjusted}."
            )
        return " ".join(sentences)


def _agreement(result: MetaResult, results: StudyResults) -> pd.DataFrame:
    """As the checks measure it, over all genes."""
    names, signed = result.studies.index, results.signs is not None
    sketches = [
        QCFit(name, np.flatnonzero(known), z[known], signed, np.nan)
        for name, z in zip(names, results.z_scores(), strict=True)
        for known in [np.isfinite(z)]
    ]
    correlations = Agreement(sketches).r
    if np.isnan(correlations).all():
        raise InputError(f"No two studies share {FEWEST_GENES} {Record.of(result.params).row}s.")
    return pd.DataFrame(correlations, names, names)


def _calls(result: MetaResult, fdr: float) -> StudyCalls:
    if len(result.table) < FEWEST_GENES:
        row = Record.of(result.params).row
        raise InputError(f"They are learned from all {row}s, and need at least {FEWEST_GENES}.")
    return study_calls(result, fdr=fdr)


# Every gene's numbers, packed small enough to travel inside the page.

#: Significant digits. The studies' numbers are most of the file, and only a few digits are shown.
_TABLE_DIGITS, _STUDY_DIGITS = 8, 4


def packed_genes(result: MetaResult, fdr: float, support: Support) -> str:
    """Base64 of deflated JSON, which `page/data.js` unpacks. Genes come best first."""
    order = np.argsort(result.table["rank"].to_numpy(float, na_value=np.inf), kind="stable")
    table, replicated = full_table(result), None
    if support.calls is not None:
        table = table.assign(calls=support.call_patterns())
    if support.replication is not None:
        table = table.assign(
            replication_qvalue=support.replication["qvalue"],
            n_at_least=support.replication["n_at_least"],
        )
        replicated = _flags(table["replication_qvalue"].iloc[order] <= fdr)
    table = table.iloc[order]
    frames = {
        "pvalue": result.study_pvalues,
        "effect": result.study_effects,
        "error": result.study_errors,
    }
    by_study = {name: _studies(frame.to_numpy()[order]) for name, frame in frames.items()}
    if support.calls is not None:
        by_study["probability"] = _studies(support.calls.probability.to_numpy()[order].round(2))
    text = _object(
        {
            "names": json.dumps([str(gene) for gene in table.index]),
            "row": json.dumps(row_name(result)),
            "studies": json.dumps(list(result.studies.index)),
            "sizes": json.dumps(group_sizes(result.studies)),
            "effectName": json.dumps(effect_name(result)),
            "pooledUnits": json.dumps(pooled_units(result)),
            # Decided here, so that rounding cannot move a gene across the threshold.
            "significant": json.dumps(_flags(table["qvalue"] <= fdr)),
            "replicated": json.dumps(replicated),
            "table": _object({str(name): _column(column) for name, column in table.items()}),
            "byStudy": _object(by_study),
        }
    )
    return base64.b64encode(zlib.compress(text.encode(), level=3)).decode()


def _flags(column: pd.Series) -> list[int]:
    return column.astype(int).tolist()


def _object(members: dict[str, str]) -> str:
    return "{" + ",".join(f"{json.dumps(name)}:{text}" for name, text in members.items()) + "}"


def _column(column: pd.Series) -> str:
    if pd.api.types.is_float_dtype(column):
        return _numbers(column.to_numpy(dtype=float), _TABLE_DIGITS)
    return column.to_json(orient="values")


def _studies(values: np.ndarray) -> str:
    return "[" + ",".join(_numbers(study, _STUDY_DIGITS) for study in values.T) + "]"


def _numbers(values: np.ndarray, digits: int) -> str:
    """A JSON list. JSON has no infinity, but a browser reads 1e999 as one."""
    text = ",".join(map(f"%.{digits}g".__mod__, values.tolist()))
    return f"[{text.replace('nan', 'null').replace('inf', '1e999')}]"
