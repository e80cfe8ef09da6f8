"""`StudyCheck`, the result of the quality checks that `awmeta.check` runs."""

import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._wording import counted

_FINDING_COLUMNS = ["kind", "study", "other_study", "samples", "message", "action"]


@dataclass(repr=False, eq=False)
class StudyCheck:
    """What the checks found, and what they measured.

    Attributes
    ----------
    findings
        A row per finding: ``kind``, ``study``, ``other_study``, ``samples`` (a list of names), a
        ``message``, and the ``action`` that `aw_meta` takes: a mend, "noted", "accepted" or "stops
        the analysis".
    samples
        A row per sample: its ``study``, name and ``group``, the ``findings`` that name it, its
        first two principal components, its best match in another study, and the checks' scores.
    studies
        A row per study: its size, the share of its p-values up to 0.05, its mean ``agreement``
        with the others, the checks' scores, and its ``findings``.
    pairs
        A row per pair of studies: the ``correlation`` of their statistics over ``n_genes``, and
        the number of samples that they share.
    pvalues
        Each study's p-value histogram, as counts in 20 equal bins. The p-values come from an
        ordinary linear model of each gene.
    not_run
        The ``kind`` and ``study`` of each check that could not apply, and the ``reason``.
    """

    findings: pd.DataFrame
    samples: pd.DataFrame
    studies: pd.DataFrame
    pairs: pd.DataFrame
    pvalues: pd.DataFrame
    not_run: pd.DataFrame

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file that works offline, with the findings and four figures."""
        from ..report import write_check_report

        write_check_report(self, path)

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(f"{kind}: {message} Action: {action}.", 100, subsequent_indent="  ")
            for kind, message, action in self.findings[["kind", "message", "action"]].to_numpy()
        )
        return "\n".join([f"StudyCheck: {headline(self)}", *lines])


def headline(check: StudyCheck) -> str:
    found = counted(len(check.findings), "finding") if len(check.findings) else "No findings"
    studies = counted(len(check.studies), "study", "studies")
    return f"{found} in {studies} of {len(check.samples):,} samples"


def findings_frame(findings: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    rows = [{**finding, "samples": list(finding["samples"])} for finding in findings]
    frame = pd.DataFrame(rows, columns=_FINDING_COLUMNS, dtype=object)
    return frame.astype(dict.fromkeys(frame.columns.drop("samples"), str))
