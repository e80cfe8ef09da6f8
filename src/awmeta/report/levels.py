"""The report and the workbook of several levels, such as the cell types of an atlas."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .. import pl
from .._wording import counted, percent, probability
from ..io.writing import NOTE_SHEETS
from ..pl._style import decimal
from ..result import MetaResult, MetaResults
from ..result.data import shown_names
from ..result.display import adjustments, meanings, shown_patterns
from ..result.meta_results import level_counts
from ..result.record import Record
from . import findings, methods_text
from .figures import picture
from .writing import template, write_page

#: The page lists this many of each level's best genes.
_N_LISTED = 25
_HEADINGS = {
    "studies": "Studies",
    "samples": "Samples",
    "tested": "Tested",
    "found": "Significant",
    "up": "Up",
    "down": "Down",
    "mixed": "Mixed",
    "overall": "Significant overall",
}
_OVERALL = "The least FDR at which the row is significant, over all levels together."


def write_levels_report(
    results: MetaResults,
    path: str | os.PathLike[str],
    fdr: float,
    folders: Mapping[str, str] | None = None,
) -> None:
    """Write the page. `folders` names the subfolders that hold the levels' own reports, if any."""
    write_page(path, lambda: _render(results, fdr, folders or {}))


def _render(results: MetaResults, fdr: float, folders: Mapping[str, str]) -> str:
    table, record, calls = results.table, results.record, results.sharing(fdr).calls
    hits, is_called = table[table["qvalue_overall"] <= fdr], calls.fillna(0) != 0
    n_called, n_genes = is_called.sum(axis=1), hits[record.row_key].nunique()
    summary = level_counts(results, fdr).rename(columns=_HEADINGS)
    summary["Called here alone"] = is_called[n_called == 1].sum()
    by_level = table.set_index(record.row_key).groupby("level")
    return template("levels.html").render(
        headline=(
            f"{counted(n_genes, f'{record.row} changes', f'{record.row}s change')} in "
            f"{hits['level'].nunique()} of {len(results)} levels, at {percent(fdr)} FDR overall"
        ),
        by=_column(record),
        fdr=fdr,
        unit=record.row,
        studies=results.studies,
        summary=summary.map("{:,}".format),
        n_alone=int((n_called == 1).sum()),
        n_shared=int((n_called > 1).sum()),
        figure=picture(pl.levels, results, fdr=fdr) if n_called.any() else None,
        skipped=results.skipped.replace({"study": {"": "All"}}),
        levels=[
            _level(level, result, by_level.get_group(level), fdr) | {"folder": folders.get(level)}
            for level, result in results.items()
        ],
        methods=_methods(results),
        versions=methods_text.versions(),
    )


def _column(record: Record) -> str:
    by = record.level and record.level.by
    return by if isinstance(by, str) else "level"


def _level(level: str, result: MetaResult, table: pd.DataFrame, fdr: float) -> dict[str, Any]:
    best = table.loc[result.significant(fdr).index[:_N_LISTED]]
    genes = pd.DataFrame(
        {
            "Pattern": shown_patterns(best["pattern"]),
            "Effect": best["effect"].map(decimal),
            "q": best["qvalue"].map(probability),
            "q overall": best["qvalue_overall"]
            .map(probability, na_action="ignore")
            .astype(object)
            .fillna(""),
        }
    )
    return {
        "name": level,
        "headline": findings.headline(result, fdr),
        "genes": genes.set_axis(shown_names(result)[best.index]),
        "studies": findings.overview(result.studies),
        "notes": [*adjustments(result), *Record.of(result.params).warnings],
        "methods": methods_text.methods_paragraph(result, fdr),
    }


def _methods(results: MetaResults) -> str:
    return (
        f"Each {_column(results.record)} was analysed on its own, as described for it. Overall "
        "q-values were computed from the p-values of all of them together. Changes were called in "
        "each by empirical Bayes, without borrowing from the others, since they may share donors."
    )


def note_sheets(results: MetaResults, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the sheets that explain the workbook's table: its columns, studies and methods."""
    fullest = max(results.values(), key=lambda result: len(result.studies))
    explained = meanings(fullest, results.studies)
    explained |= {"level": f"The {_column(results.record)}.", "qvalue_overall": _OVERALL}
    studies = {level: findings.overview(result.studies) for level, result in results.items()}
    methods = {level: methods_text.methods_paragraph(r, 0.05) for level, r in results.items()}
    skipped = [(f"Left out of {row.level}", row.reason) for row in results.skipped.itertuples()]
    sheets = (
        pd.DataFrame(
            [(name, explained.get(name, "")) for name in table], None, ["Column", "Meaning"]
        ),
        pd.concat(studies, names=["Level", "Study"]).reset_index(),
        pd.DataFrame(
            [("All", _methods(results)), *methods.items(), *skipped], None, ["Part", "Text"]
        ),
    )
    return dict(zip(NOTE_SHEETS, sheets, strict=True))
