"""Writing a result as an Excel workbook that can serve as a paper's supplementary table."""

import os

import pandas as pd

from ..io.writing import NOTE_SHEETS, write_table
from ..result import MetaResult
from ..result.display import meanings
from ..result.record import Record
from ..result.storage import gene_table
from . import findings, methods_text
from .methods_text import references

#: The false discovery rate at which the methods paragraph counts the significant genes or sets.
_FDR = 0.05


def write_workbook(result: MetaResult, path: str | os.PathLike[str]) -> None:
    """Write the result's table, with each study's standard errors, and sheets that explain it."""
    errors = result.study_errors.dropna(axis=1, how="all").add_prefix("error_")
    table = gene_table(result)
    table = pd.concat([table, errors.loc[table.index]], axis=1)
    write_table(table, path, note_sheets(result, table))


def note_sheets(result: MetaResult, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the sheets that explain `table`: its columns, the studies, and the methods."""
    explained = meanings(result)
    columns = [(name, explained.get(name, "")) for name in (table.index.name, *table.columns)]
    overview = findings.overview(result.studies)
    details = [
        "; ".join(f"{label}: {text}" for label, text in notes.items())
        for notes in findings.decisions(result.studies, without_paths=True).values()
    ]
    record = Record.of(result.params)
    paragraph = (
        f"{methods_text.methods_paragraph(result, _FDR)} {methods_text.pooling_sentence(result)}"
    )
    methods = [
        ("Methods", paragraph),
        *(
            ("Finding of the checks", f"{finding['message']} Action: {finding['action']}.")
            for finding in record.findings or ()
        ),
        *(("Warning", message) for message in record.warnings),
        *(("Reference", work) for work in references(paragraph, record)),
        ("Software", methods_text.versions()),
    ]
    sheets = (
        pd.DataFrame(columns, columns=["Column", "Meaning"]),
        overview.assign(Details=details).reset_index(names="Study"),
        pd.DataFrame(methods, columns=["Part", "Text"]),
    )
    return dict(zip(NOTE_SHEETS, sheets, strict=True))
