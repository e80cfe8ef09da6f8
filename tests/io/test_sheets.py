import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from openpyxl import load_workbook

from awmeta import DataWarning, InputError, read_studies, read_study

MATRIX = "gene,a,b,c\nTP53,1,2,3\nMYC,4,5,6\n"
SHEETS = {
    "another order": "sample,label\nc,ko\na,wt\nb,wt\n",
    "names last": "label;age;id\nko;1,5;c\nwt;2;a\nwt;3;b\n",
    "row names": '"","label"\n"c","ko"\n"a","wt"\n"b","wt"\n',
    "short header": '"label"\n"c" "ko"\n"a" "wt"\n"b" "wt"\n',
    "title": "Samples\nname\tlabel\nc\tko\na\twt\nb\twt\n",
    "title with a comma": "Liver, 2020\nsample,label\nc,ko\na,wt\nb,wt\n",
    "an empty column": "mouse,label,note\nc,ko,\na,wt,\nb,wt,\n",
    "no header": "c\tko\na\twt\nb\twt\n",
    "on its side": "sample,c,a,b\nlabel,ko,wt,wt\n",
    "a row twice": "sample,label\nc,ko\na,wt\nb,wt\nc,ko\n",
    "cells left out": "sample,label,note\nc,ko\na,wt,day 3; late\nb,wt\n",
    "several studies": "study,sample,label\nx,a,ko\nx,b,ko\ntable,c,ko\ntable,a,wt\ntable,b,wt\n",
}


@pytest.mark.parametrize("sheet", SHEETS.values(), ids=SHEETS)
def test_each_layout_of_a_sheet_gives_the_same_labels(write, sheet):
    study = read_study(write(MATRIX), samples=write(sheet, "sheet.txt"))
    assert study.obs["label"].tolist() == ["wt", "wt", "ko"]


@pytest.mark.parametrize(
    ("columns", "entries"),
    [
        ("X1.A,X2.B", ["1-A", "2-B"]),
        ("X1,X2", ["1", "2"]),
        ("wt.1,wt.11", ["WT 1", "WT 11"]),
        ("007,008", ["7", "8"]),
        ("run/a_Aligned.sortedByCoord.out.bam,run/b_Aligned.sortedByCoord.out.bam", ["a", "b"]),
        ("GSM1_x.CEL.gz,GSM12_y.CEL.gz", ["GSM1", "GSM12"]),
        ("treated1,untreated1", ["treated1fb", "untreated1fb"]),
        ("counts.wt,counts.ko", ["wt", "ko"]),
        ("a-1,a.1", ["a-1", "a.1"]),
    ],
)
def test_names_match_across_the_usual_respellings(write, columns, entries):
    sheet = write(f"sample,label\n{entries[1]},second\n{entries[0]},first\n", "sheet.csv")
    study = read_study(write(f"gene,{columns}\nA,1,2\n"), samples=sheet)
    assert study.obs["label"].tolist() == ["first", "second"]


@pytest.mark.parametrize(
    "sheet",
    [
        "sample,label\nP1,wt\nP2,ko\n",
        "sample,label\nS10,wt\nS20,ko\n",
        ",label\n1,wt\n2,ko\n",
        "label\nwt\nko\n",
    ],
)
def test_samples_are_never_matched_by_position(write, sheet):
    with pytest.raises(InputError, match=r"'S1', 'S2'.*sheet.csv.*never by position"):
        read_study(write("gene,S1,S2\nA,1,2\n"), samples=write(sheet, "sheet.csv"))


def test_leftovers_on_both_sides_are_listed(write):
    with pytest.warns(DataWarning, match=r"no labels: 'c'.*match no sample: 'cc'"):
        study = read_study(write(MATRIX), samples={"b": "ko", "a": "wt", "cc": "ko"})
    assert study.obs["label"].tolist()[:2] == ["wt", "ko"]
    assert study.obs["label"].isna().tolist() == [False, False, True]
    assert "'cc'" in study.uns["awmeta_source"]["leftovers"]


@pytest.mark.parametrize(
    ("matrix", "sheet", "cause"),
    [
        (MATRIX, "id,label\na,wt\nb,wt\nc,wt\nc,ko\n", "'c' has 2 different rows"),
        (MATRIX, "id,label,age\na,wt,1\nb,wt,2\nc,k", "line 4 .*truncated"),
        ("gene,a,a,c\nA,1,2,3\n", "id,label\na,wt\nc,ko\n", "'a' repeat"),
    ],
)
def test_an_ambiguous_or_truncated_sheet_is_refused(write, matrix, sheet, cause):
    with pytest.raises(InputError, match=cause):
        read_study(write(matrix), samples=write(sheet, "sheet.csv"))


def test_samples_in_rows_are_recognized_from_the_sheet(write):
    path = write(",NA,2-Sep\na,1,4\nb,2,5\nc,3,6\n")
    study = read_study(path, samples={"c": 1, "b": 0, "a": 0})
    assert list(study.var_names) == ["NA", "SEPT2"]
    assert_array_equal(study.X, [[1, 4], [2, 5], [3, 6]])
    assert study.obs["label"].tolist() == [0, 0, 1]


def test_columns_get_their_types_and_can_be_saved(write, tmp_path):
    sheet = "id,drug,age,ill,donor,a/b\na,None,1.5,TRUE,01,1\nb,NA,,FALSE,1,2\nc,-,3,NA,02,3\n"
    study = read_study(write(MATRIX), samples=write(sheet, "sheet.csv"))
    study.write_h5ad(tmp_path / "saved.h5ad")
    obs = read_study(tmp_path / "saved.h5ad").obs.astype(object)
    assert obs.where(obs.notna(), None).drop(columns="id").to_dict("list") == {
        "drug": ["None", None, "-"],
        "age": [1.5, None, 3],
        "ill": [True, False, None],
        "donor": ["01", "1", "02"],
        "a_b": [1, 2, 3],
    }


def test_a_data_frame_keeps_its_types_and_is_left_unchanged(write):
    stage = pd.Categorical(["late", "early", "early"], ["late", "early"], ordered=True)
    sheet = pd.DataFrame({"stage": stage, "site": ["x", None, "y"]}, index=["c", "b", "a"])
    before = sheet.copy()
    obs = read_study(write(MATRIX), samples=sheet).obs
    assert obs["stage"].tolist() == ["early", "early", "late"]
    assert obs["stage"].dtype == stage.dtype
    pd.testing.assert_frame_equal(sheet, before)


def test_the_worksheet_that_names_the_samples_is_chosen(write, workbook):
    rows = [["id", "label"], ["a", 0], ["b", 0], ["c", 1]]
    path = workbook(notes=[["by", "date"], ["x", "y"]], samples=rows)
    assert read_study(write(MATRIX), samples=path).obs["label"].tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="not clear which"):
        read_study(write(MATRIX), samples=workbook(first=rows, second=rows))


def test_studies_that_share_sample_names_get_only_their_own_sheet(write, tmp_path):
    for name in ("study1", "study10", "study2"):
        write(MATRIX, f"{name}.csv")
    write("id,label\na,0\nb,0\nc,1\n", "study1.label.csv")
    write("id,label\na,1\nb,0\nc,0\n", "study10.label.csv")
    labels = {name: study.obs.to_dict("list") for name, study in read_studies(tmp_path).items()}
    assert labels["study1"]["label"] == [0, 0, 1]
    assert labels["study10"]["label"] == [1, 0, 0]
    assert labels["study2"] == {}


def test_a_column_that_the_sheet_lists_is_a_sample_whatever_its_name_or_values(write):
    sheet = write("id,label,a,b,c\nSD,0,,,\nmouse 1,0,1,1,1\nmouse 2,1,,,\n", "sheet.csv")
    study = read_study(write("gene,mouse 1,SD,mouse 2\nTP53,NA,1,2\n"), samples=sheet)
    assert study.obs["label"].to_dict() == {"mouse 1": 0, "SD": 0, "mouse 2": 1}


def test_a_label_merged_over_rows_belongs_to_each(write, workbook):
    path = workbook(samples=[[], ["id", "label"], ["a", "wt"], ["b"], ["c", "ko"]])
    book = load_workbook(path)
    book.active.merge_cells("B3:B4")
    book.save(path)
    assert read_study(write(MATRIX), samples=path).obs["label"].tolist() == ["wt", "wt", "ko"]
