"""The further analyses that the report runs on a result.

The analyses are the agreement between the studies, the calls of changes in single studies, and the
test of replication.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from .._types import IntArray
from .._wording import percent
from ..checks.qc_fit import FEWEST_GENES, Agreement, QCFit
from ..errors import InputError, recorded_warnings
from ..interpret import StudyCalls, replicability, study_calls
from ..interpret.calls import directed_results
from ..messages import Message
from ..methods.base import StudyResults
from ..pl._style import row_name
from ..result import MetaResult
from ..result.record import Record

T = TypeVar("T")


@dataclass(frozen=True)
class SupportingAnalyses:
    """The extra analyses that the report runs on a result. Any that could not be run is None."""

    fdr: float
    #: Whether the studies' statistics have a direction.
    signed: bool = False
    #: The correlation of the z-scores of each pair of studies.
    agreement: pd.DataFrame | None = None
    calls: StudyCalls | None = None
    #: The output of `replicability`, which tests whether a gene changes in at least two studies.
    replication: pd.DataFrame | None = None
    replication_method: str = ""
    #: The warnings of the analyses above, and the reason for each that failed, for the HTML page.
    notes: tuple[Message, ...] = ()

    @classmethod
    def of(cls, result: MetaResult, fdr: float) -> Self:
        method = Record.of(result.params).replication_test
        with recorded_warnings(show=False) as notes, np.errstate(all="ignore"):

            def attempt(note_key: str, analysis: Callable[[], T]) -> T | None:
                """Run an analysis. If it fails, note why, so that the report is still written."""
                try:
                    return analysis()
                except InputError as error:
                    cause = error.message
                except Exception as error:
                    cause = Message("report_part_failed", error=repr(error))
                notes.append(Message(note_key, cause=cause))
                return None

            results = attempt("report_part_left_out.all", lambda: directed_results(result))
            if results is None:
                return cls(fdr, notes=tuple(notes))
            signed = results.signs is not None
            agreement = attempt(
                "report_part_left_out.agreement", lambda: _agreement(result, results)
            )
            calls = attempt("report_part_left_out.calls", lambda: _calls(result, fdr))
            replication = attempt(
                "report_part_left_out.replication",
                lambda: replicability(result, method=method, concordant=signed),  # type: ignore[arg-type]
            )
        distinct_notes = {str(note): note for note in notes}.values()
        return cls(fdr, signed, agreement, calls, replication, method, tuple(distinct_notes))

    @property
    def replicated(self) -> pd.Series | None:
        return None if self.replication is None else self.replication["qvalue"] <= self.fdr

    def by_study(self, result: MetaResult) -> pd.DataFrame:
        """Tabulate, per study, the share of p-values <= 0.05 and the counts of genes called."""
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

    def call_patterns(self, rows: IntArray) -> list[str]:
        """Return these genes' calls, such as "UD.?" (up, down, no call, not measured)."""
        assert self.calls is not None
        signs = self.calls.calls.iloc[rows].to_numpy(dtype=float)
        kinds = [signs > 0, signs < 0, signs == 0]
        letters = np.select(kinds, ["U" if self.signed else "X", "D", "."], "?")
        # Viewing each row of single characters as one string joins them without a Python loop.
        return np.ascontiguousarray(letters).view(f"U{signs.shape[1]}").ravel().tolist()

    def methods(self, result: MetaResult) -> str:
        """Return the sentences of the methods section on the calls and the replication test."""
        record, sentences = Record.of(result.params), []
        if self.calls is not None:
            sentences.append(
                "Changes in single studies were called by empirical Bayes, at an expected FDR of "
                f"{percent(self.fdr)} over all {record.row}s and studies (adapted from Wei, Tenzen "
                "& Ji 2015). A call also needed a probability of 0.5, and a one-sided p-value of "
                "0.1 in its own study."
            )
        if self.replication is not None:
            adjusted = "AdaFilter (Wang, Gui, Su, Sabatti & Owen 2022)"
            if self.replication_method != "adafilter":
                adjusted = "Benjamini and Hochberg's method"
            direction = " in one direction" if self.signed else ""
            sentences.append(
                f"Replication{direction} in at least two studies was "
                "tested as a partial conjunction (Benjamini & Heller 2008), with Bonferroni's "
                f"p-values adjusted by {adjusted}."
            )
        return " ".join(sentences)


def _agreement(result: MetaResult, results: StudyResults) -> pd.DataFrame:
    """Return the studies x studies correlation matrix of the genes' z-scores."""
    names, signed = result.studies.index, results.signs is not None
    fits = []
    for name, z in zip(names, results.z_scores(), strict=True):
        measured = np.flatnonzero(np.isfinite(z))
        fits.append(QCFit(name, measured, z[measured], signed, np.nan))
    correlations = Agreement(fits).r
    if np.isnan(correlations).all():
        raise InputError("too_few_genes_for_agreement", least=FEWEST_GENES, row=row_name(result))
    return pd.DataFrame(correlations, names, names)


def _calls(result: MetaResult, fdr: float) -> StudyCalls:
    if len(result.table) < FEWEST_GENES:
        raise InputError("too_few_genes_for_report_calls", least=FEWEST_GENES, row=row_name(result))
    return study_calls(result, fdr=fdr)
