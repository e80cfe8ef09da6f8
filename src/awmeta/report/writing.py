"""Write the HTML report of a result, or of the studies' checks, from the templates in `page/`."""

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
from ..pl._style import decimal, has_pooled, symbol_words
from ..result import MetaResult
from ..result.data import representatives, shown_names
from ..result.display import MOST_LETTERS, routine_adjustments
from ..result.record import Record
from ..result.study_check import StudyCheck, headline
from . import findings, methods_text, set_sections
from .figures import MOST_SHOWN_STUDIES, dot_plots, heatmap, in_pixels, picture
from .methods_text import references
from .page_data import packed_data
from .repeating import python_script
from .support import SupportingAnalyses

#: The report lists this many of the commonest patterns of selected studies, such as "UU.D". For the
#: rarer patterns it gives only a total.
_MOST_PATTERNS = 16
#: The section on the checks shows this many findings, and folds the others away.
_MOST_FINDINGS = 12
#: The bins of a p-value histogram. With 20, the first holds p < 0.05, whose share the report shows.
_HISTOGRAM_BINS = 20
#: The columns of `StudyCheck.studies` that the report of the checks shows, with heading and format.
_STUDY_COLUMNS = {
    "contrast": ("Comparison", "{}"),
    "n_samples": ("Samples", "{:,.0f}"),
    "n_genes": ("Genes", "{:,.0f}"),
    "share_small_p": ("Genes with p ≤ 0.05", "{:.0%}"),
    "agreement": ("Agreement with the others", "{:z.2f}"),
    "findings": ("Findings", "{}"),
}

#: The template's values for an optional section, or None if the report does not have that section.
Section = dict[str, Any] | None


def write_report(
    result: MetaResult,
    path: str | os.PathLike[str],
    studies: Any = None,
    fdr: float = 0.05,
    pathways: MetaResult | None = None,
    signature: Signature | None = None,
) -> None:
    """Write the report of a result. It has a heatmap only if the analysed `studies` are given."""
    if pathways is not None:
        set_sections.check_pathways(pathways, result)
    if signature is not None:
        set_sections.check_signature_matches(signature, result)
    record = Record.of(result.params)
    if record.sets:  # A result of gene sets shows the pathways figure instead of the heatmap.
        pathways, studies = result, None
    if len(record.tables) == len(result.studies):  # Result tables have no samples to draw.
        studies = None
    write_page(
        path,
        lambda: _render(
            result, studies, fdr, _pathways(pathways, fdr), _signature(signature, result)
        ),
    )


def write_page(path: str | os.PathLike[str], render: Callable[[], str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError("report_not_html", file=str(path))
    with replacing(path) as temporary:
        temporary.write_text(render(), encoding="utf-8", newline="\n")


def _pathways(result: MetaResult | None, fdr: float) -> Section:
    if result is None:
        return None
    n_groups, most = len(representatives(result, fdr)), set_sections.MOST_GROUPS
    return {
        "result": result,
        "headline": findings.headline(result, fdr),
        "warnings": Record.of(result.params).warnings,
        "rows": set_sections.pathway_rows(result, fdr),
        "n_groups": n_groups,
        "picture": picture(pl.pathways, result, fdr=fdr, n_sets=most) if n_groups else None,
        "methods": methods_text.methods_paragraph(result, fdr),
    }


def _signature(signature: Signature | None, result: MetaResult) -> Section:
    if signature is None:
        return None
    names = shown_names(result)
    already_shown = Record.of(result.params).warnings
    return {
        "finding": set_sections.signature_finding(signature),
        "warnings": [
            message
            for message in signature.params.get("warnings") or []
            if message not in already_shown
        ],
        "rows": set_sections.validation_rows(signature),
        "genes": {"up": dict(names[signature.up]), "down": dict(names[signature.down])},
        "n_genes": signature.params["n_genes"],
        "is_prognostic": signature.is_prognostic,
        "picture": picture(pl.survival if signature.is_prognostic else pl.signature, signature),
        "methods": set_sections.signature_methods(signature),
    }


def _render(
    result: MetaResult, studies: Any, fdr: float, pathways: Section, signature: Section
) -> str:
    record, shows_letters = Record.of(result.params), len(result.studies) <= MOST_LETTERS
    patterns = result.categories(fdr) if shows_letters else pd.Series()
    dots = dot_plots(result, fdr)
    names, support = list(result.studies.index), SupportingAnalyses.of(result, fdr)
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
        actions=findings.actions(result),
        adjustments=routine_adjustments(result),
        most_findings=_MOST_FINDINGS,
        shows_letters=shows_letters,
        shows_each_study=len(names) <= MOST_SHOWN_STUDIES,
        why_unknown=findings.why_unknown(result),
        checks_not_run=_checks_not_run(result),
        warnings=record.warnings,
        study_table=findings.overview(result.studies).join(support.by_study(result)),
        decisions=findings.decisions(result.studies),
        support=support,
        histograms=_histograms(result),
        small_print=findings.small_print(result, fdr),
        has_pooled=has_pooled(result),
        words=symbol_words(result),
        genes=packed_data(result, fdr, support, dots, pathways["rows"] if pathways else None),
        dots={name: (points, in_pixels(points, result)) for name, points in dots.items()},
        selection=findings.selection(result, fdr) if shows_letters else "",
        patterns=[
            {
                "pattern": pattern,
                "count": count,
                "words": findings.pattern_words(pattern, names, record),
            }
            for pattern, count in patterns.iloc[:_MOST_PATTERNS].items()
        ],
        rarer=patterns.iloc[_MOST_PATTERNS:],
        heatmap=heatmap(result, studies, fdr),
        pathways=pathways,
        signature=signature,
        methods=paragraphs,
        references=references(" ".join(paragraphs.values()), *records),
        call=python_script(
            result,
            fdr,
            studies is not None,
            pathways["result"] if pathways and not record.sets else None,
            signature["n_genes"] if signature else None,
        ),
        settings=methods_text.settings(result),
        versions=methods_text.versions(),
    )


def _histograms(result: MetaResult) -> dict[str, Any]:
    counts = histograms(result, _HISTOGRAM_BINS)
    if len(result.studies) <= MOST_SHOWN_STUDIES or not counts:
        return counts
    of_studies = [counts.pop(name) for name in result.studies.index if name in counts]
    return ({"all studies": sum(of_studies)} if of_studies else {}) | counts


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


def write_check_report(check: StudyCheck, path: str | os.PathLike[str]) -> None:
    write_page(path, lambda: _render_check(check))


def _render_check(check: StudyCheck) -> str:
    from ..pl._checks import figures_of

    figures = {show: picture(pl.check, check, show) for show in figures_of(check)}
    studies = {
        title: check.studies[column].map(form.format, na_action="ignore")
        for column, (title, form) in _STUDY_COLUMNS.items()
    }
    named = check.samples.loc[check.samples["findings"] != ""]
    return template("check.html").render(
        headline=headline(check),
        check_findings=check.findings.to_dict("records"),
        studies=pd.DataFrame(studies).astype(object).fillna(""),
        samples=named[["study", "sample", "group", "findings"]].rename(columns=str.capitalize),
        figures=figures,
        kinds=[(kind, entry.title, _outcome(check, kind)) for kind, entry in CHECKS.items()],
        version=__version__,
    )


def _outcome(check: StudyCheck, kind: str) -> str:
    """Say in which studies one kind of check found a fault, and where it could not be run."""
    found_in = check.findings.loc[check.findings["kind"] == kind, "study"].unique()
    not_run = check.not_run[check.not_run["kind"] == kind]
    sentences = []
    if len(found_in):
        sentences.append(f"Found in {joined(found_in)}.")
    elif not _covers_all(not_run["study"], len(check.studies)):
        sentences.append("Not found.")
    return " ".join([*sentences, _not_checked(not_run, len(check.studies))]).strip()


def _checks_not_run(result: MetaResult) -> dict[str, str]:
    """Return, for each kind of check that did not run everywhere, where and why."""
    rows = pd.DataFrame(
        Record.of(result.params).checks_not_run, columns=["kind", "study", "reason"]
    )
    by_kind = rows.groupby("kind", sort=False)
    return {str(kind): _not_checked(not_run, len(result.studies)) for kind, not_run in by_kind}


def _not_checked(not_run: pd.DataFrame, n_studies: int) -> str:
    return " ".join(
        f"Not checked{'' if _covers_all(names, n_studies) else f' in {joined(names)}'}: {reason}."
        for reason, names in not_run.groupby("reason", sort=False)["study"]
    )


def _covers_all(names: pd.Series, n_studies: int) -> bool:
    # A check that was skipped for all studies at once is recorded under the study name "".
    return "" in set(names) or len(names) == n_studies
