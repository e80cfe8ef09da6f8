import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import awmeta
from awmeta import InputError
from awmeta.io.writing import write_table
from awmeta.report.workbook import note_sheets
from awmeta.result.storage import gene_table

from ..pl import cases


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "genes.xlsx"
    cases.odd_names()[0].write(path)
    return path


def test_the_first_sheet_keeps_every_digit_and_is_ready_to_filter(path):
    result = cases.odd_names()[0]
    expected = gene_table(result)
    found = pd.read_excel(
        path, engine="openpyxl", index_col=0, dtype={"gene": str}, keep_default_na=False
    )
    numbers = expected.select_dtypes("number").columns
    np.testing.assert_allclose(found[numbers], expected[numbers].astype(float), rtol=1e-14)
    errors = result.study_errors.loc[expected.index].add_prefix("error_")
    np.testing.assert_allclose(found[errors.columns], errors, rtol=1e-14)
    sheet = load_workbook(path).active
    assert sheet.auto_filter.ref == sheet.dimensions
    formats = {top.value: cell.number_format for top, cell in zip(sheet[1], sheet[2], strict=True)}
    assert [formats[name] for name in ("qvalue", "effect", "rank")] == [
        "0.00E+00",
        "0.000",
        "General",
    ]


def test_names_stay_text_on_every_sheet(path):
    book = load_workbook(path)
    assert book.sheetnames == ["awmeta", "Columns", "Studies", "Methods"]
    genes = {cell.value: cell.number_format for cell in book["awmeta"]["A"]}
    assert {genes[name] for name in cases.ODD_GENES} == {"@"}
    assert [cell.value for cell in book["Studies"]["A"][1:]] == cases.ODD_STUDIES
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert [cell.value for cell in book["Columns"]["A"][1:]] == [c.value for c in book["awmeta"][1]]


def test_the_notes_do_not_stop_it_from_being_read_as_a_result_table(path):
    table = awmeta.read_de_table(path, pvalue="pvalue", effect="effect")
    assert len(table) == len(cases.odd_names()[0].table)


def pathways_result():
    studies = cases.plain()[1]
    genes = studies["liver"].var_names
    return awmeta.pathways(studies, "condition", {i: genes[i::20] for i in range(20)}, n_perms=20)


def analysis_by(method):
    return lambda: awmeta.aw_meta(cases.plain()[1], "condition", method=method, n_perms=10)


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize(
    "analyse",
    [
        pathways_result,
        analysis_by("rank_product"),
        lambda: cases.pooled()[0],
        lambda: cases.without_pvalues()[0],
    ],
)
def test_every_column_is_explained(analyse):
    result = analyse()
    columns = note_sheets(result, gene_table(result))["Columns"]
    assert list(columns.loc[columns["Meaning"] == "", "Column"]) == []


def test_a_text_that_a_cell_would_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="'genes' has a text of 40,000"):
        write_table(pd.DataFrame({"genes": ["x" * 40_000]}), tmp_path / "a.xlsx")
