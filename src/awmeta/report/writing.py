"""Filling in the pages: the report of a result, and that of a check."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from .. import pl
from .._version import __version__
from .._wording import counted, joined, percent
from ..checks import CHECKS
from ..errors import InputError
from ..interpret import Signature
from ..io.writing import replacing
from ..pl import _style
from ..pl._data import histograms
from ..pl._style import decimal, pooled_units
from ..result import MetaResult
from ..result.data import shown_names
from ..result.record import Record
from ..result.study_check import StudyCheck, headline
from . import findings, methods_text, set_sections
from .figures import heatmap, picture, volcano
from .methods_text import python_call, references
from .support import Support, packed_genes

# Filling in the page.

_MOST_PATTERNS = 16
_HISTOGRAM_BINS = 20
#: Characters by which a warning is known.
_OPENING = 50

#: What the page needs for a section that it may lack.
Section = dict[str, Any] | None


def write_report(
    result: MetaResult,
    path: str | os.PathLike[str],
    studies: Any = None,
    fdr: float = 0.05,
    pathways: MetaResult | None = None,
    signature: Signature | None = None,
) -> None:
    """Write the report of a result. With the studies that were analysed, it has the heatmap."""
    if pathways is not None:
        set_sections.check_pathways(pathways, result)
    if signature is not None:
        set_sections.check_own_signature(signature, result)
    if Record.of(result.params).sets:  # Their own figure takes the heatmap's place.
        pathways, studies = result, None
    if len(Record.of(result.params).tables) == len(result.studies):  # There are no samples to draw.
        studies = None
    write_page(
        path,
        lambda: _render(
            result, studies, fdr, _pathways(pathways, fdr), _signature(signature, result)
        ),
    )


def write_page(path: str | os.PathLike[str], render: Callable[[], str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write a report to {path}: end the name in .html.")
    with replacing(path) as temporary:
        temporary.write_text(render(), encoding="utf-8", newline="\n")


def _pathways(result: MetaResult | None, fdr: float) -> Section:
    if result is None:
        return None
    rows, most = set_sections.pathway_rows(result, fdr), set_sections.MOST_GROUPS
    return {
        "result": result,
        "headline": findings.headline(result, fdr),
        "warnings": Record.of(result.params).warnings,
        "rows": rows,
        "most": most,
        "picture": picture(pl.pathways, result, fdr=fdr, n_sets=most) if rows else None,
        "methods": methods_text.methods_paragraph(result, fdr),
    }


def _signature(signature: Signature | None, result: MetaResult) -> Section:
    if signature is None:
        return None
    names = shown_names(result)
    # Each analysis without one study repeats the result's warnings, but for their details.
    known = tuple(message[:_OPENING] for message in Record.of(result.params).warnings)
    return {
        "finding": set_sections.signature_finding(signature),
        "warnings": [
            message
            for message in signature.params.get("warnings") or []
            if not message.startswith(known)
        ],
        "rows": set_sections.validation_rows(signature),
        "genes": {"up": list(names[signature.up]), "down": list(names[signature.down])},
        "picture": picture(pl.signature, signature),
        "methods": set_sections.signature_methods(signature),
    }


def _render(
    result: MetaResult, studies: Any, fdr: float, pathways: Section, signature: Section
) -> str:
    record, patterns = Record.of(result.params), result.categories(fdr)
    names, support = list(result.studies.index), Support.of(result, fdr)
    methods = {
        "": methods_text.methods_paragraph(result, fdr),
        "Effects, calls and replication": (
            f"{methods_text.pooling_sentence(result)} {support.methods(result)}".strip()
        ),
        "Pathways": pathways and not record.sets and pathways["methods"],
        "Signature": signature and signature["methods"],
    }
    records = [record, *([Record.of(pathways["result"].params)] if pathways else [])]
    paragraphs = {title: str(text) for title, text in methods.items() if text}
    return template("report.html").render(
        result=result,
        record=record,
        unit=record.row,
        fdr=fdr,
        headline=findings.headline(result, fdr),
        findings=findings.findings(result, fdr, support),
        warnings=record.warnings,
        facts=findings.overview(result.studies).join(support.by_study(result)),
        decisions=findings.decisions(result.studies),
        support=support,
        histograms=histograms(result, _HISTOGRAM_BINS),
        small_print=findings.small_print(result, fdr),
        has_pooled=pooled_units(result) is not None,
        genes=packed_genes(result, fdr, support),
        volcano=volcano(result, fdr),
        selection=findings.selection(result, fdr),
        patterns=[
            {"pattern": pattern, "count": count, "words": findings.pattern_words(pattern, names)}
            for pattern, count in patterns.iloc[:_MOST_PATTERNS].items()
        ],
        rarer=patterns.iloc[_MOST_PATTERNS:],
        heatmap=heatmap(result, studies, fdr),
        pathways=pathways,
        signature=signature,
        methods=paragraphs,
        references=references(" ".join(paragraphs.values()), *records),
        call=python_call(result),
        settings=methods_text.settings(result),
        versions=methods_text.versions(),
    )


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, counted=counted, decimal=decimal)
    environment.filters["thousands"] = "{:,}".format
    environment.globals.update(colours=_style, checks=CHECKS)
    return environment.get_template(name)


# The report of a check.

_STUDY_COLUMNS = {
    "contrast": ("Comparison", "{}"),
    "n_samples": ("Samples", "{:,.0f}"),
    "n_genes": ("Genes", "{:,.0f}"),
    "share_small_p": ("Genes with p ≤ 0.05", "{:.0%}"),
    "agreement": ("Agreement with the others", "{:z.2f}"),
    "findings": ("Findings", "{}"),
}


def write_check_report(check: StudyCheck, path: str | os.PathLike[str]) -> None:
    write_page(path, lambda: _render_check(check))


def _render_check(check: StudyCheck) -> str:
    from ..pl._checks import FIGURES

    figures = {show: picture(pl.check, check, show) for show in FIGURES}
    studies = {
        title: check.studies[column].map(form.format, na_action="ignore")
        for column, (title, form) in _STUDY_COLUMNS.items()
    }
    named = check.samples.loc[check.samples["findings"] != ""]
    return template("check.html").render(
        headline=headline(check),
        check_findings=check.findings.to_dict("records"),
        studies=pd.DataFrame(studies).fillna(""),
        samples=named[["study", "sample", "group", "findings"]].rename(columns=str.capitalize),
        figures=figures,
        kinds=[(kind, one.title, _outcome(check, kind)) for kind, one in CHECKS.items()],
        version=__version__,
    )


def _outcome(check: StudyCheck, kind: str) -> str:
    found = check.findings.loc[check.findings["kind"] == kind, "study"].unique()
    skipped = check.not_run[check.not_run["kind"] == kind]
    nowhere = "" in set(skipped["study"]) or len(skipped) == len(check.studies)
    sentences = [f"Found in {joined(found)}."] if len(found) else ["Not found."] * (not nowhere)
    for reason, names in skipped.groupby("reason", sort=False)["study"]:
        everywhere = "" in set(names) or len(names) == len(check.studies)
        sentences.append(f"Not checked{'' if everywhere else f' in {joined(names)}'}: {reason}.")
    return " ".join(sentences)
