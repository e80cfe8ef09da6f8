import csv
import errno
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from awmeta import InputError, read_study
from awmeta.io.writing import replacing, write_table

FORMULAS = ["=1+1", "+a", "-b", "@c", "'=d", "<b>x</b>"]


def test_the_target_changes_only_on_success(write):
    path = write("old")
    path.chmod(0o640)
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("a.json", "end the name"), ("no/a.csv", "no folder")])
def test_a_bad_target_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / name)


def test_no_spreadsheet_sees_a_formula(tmp_path):
    frame = pd.DataFrame({"=x": -1.5, "note": pd.Categorical(FORMULAS)}, index=FORMULAS)
    write_table(frame, tmp_path / "a.csv")
    write_table(frame, tmp_path / "a.xlsx")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["", "'=x", "note"]
    assert rows[0] == ["'=1+1", "-1.5", "'=1+1"]
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    sheet = load_workbook(tmp_path / "a.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(f, "s") for f in FORMULAS]
    assert (sheet["B1"].data_type, sheet["B2"].value) == ("s", -1.5)


def test_a_workbook_keeps_text_exactly_as_text(tmp_path):
    texts = ["https://example.org", "mailto:a@b", "{=1+1}", "007", "1e5", "TRUE", "#N/A", " a "]
    texts += ["<r><t>markup</t></r>", "a&b", "two\nlines"]
    write_table(pd.DataFrame({"note": texts}, texts), tmp_path / "a.xlsx")
    for column in load_workbook(tmp_path / "a.xlsx").active.iter_cols(min_row=2):
        assert [cell.value for cell in column] == texts
        assert {(c.data_type, c.number_format, c.hyperlink) for c in column} == {("s", "@", None)}


def test_a_workbook_keeps_the_type_of_each_value(tmp_path):
    frame = pd.DataFrame({"flag": [True, False], "x": [np.inf, np.nan], "text": ["", None]})
    write_table(frame, tmp_path / "a.xlsx")
    _, first, second = load_workbook(tmp_path / "a.xlsx").active.values
    assert (first, second) == ((0, True, "inf", None), (1, False, None, None))
    assert first[1] is True


def test_a_full_disk_leaves_the_old_workbook_and_no_temporary_files(tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "a.xlsx"
    path.write_text("old")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("zipfile.ZipFile.write", fail)
    with pytest.raises(OSError, match="No space left"):
        write_table(pd.DataFrame({"a": [1]}), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


names = st.one_of(
    st.sampled_from([*FORMULAS, "NA", "nan", "TRUE", "007", "2310009E13", "_x0041_"]),
    st.text("qé\"',;|\t\n =\\#", min_size=1, max_size=6).map(str.strip).filter(lambda s: "q" in s),
)


@pytest.mark.parametrize("ending", ["csv", "tsv.gz", "xlsx"])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    genes=st.lists(names, min_size=2, max_size=6),
    samples=st.lists(names, min_size=2, max_size=4, unique=True),
    seed=st.integers(0, 1000),
)
def test_what_is_written_reads_back(tmp_path, ending, genes, samples, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(len(genes), len(samples))) * 10.0 ** rng.integers(-200, 200)
    values[-1, -1] = rng.choice([np.nan, np.inf, 0])
    write_table(
        pd.DataFrame(values, pd.Index(genes, name="gene"), samples), tmp_path / f"a.{ending}"
    )
    study = read_study(tmp_path / f"a.{ending}")
    assert (list(study.var_names), list(study.obs_names)) == (genes, samples)
    np.testing.assert_allclose(study.X.T, values, rtol=1e-15)


@pytest.mark.parametrize("place", ["gene", "sample", "nowhere"])
def test_text_beyond_ascii_is_marked_for_excel(tmp_path, place):
    genes = pd.Index(["Müller" if place == "gene" else "A", "B"], name="gene")
    frame = pd.DataFrame([[1.5, 2], [3, 4]], genes, ["Müller" if place == "sample" else "x", "y"])
    write_table(frame, tmp_path / "a.csv")
    mark = b"" if place == "nowhere" else b"\xef\xbb\xbf"
    assert (tmp_path / "a.csv").read_bytes().startswith(mark + b"gene,")
    study = read_study(tmp_path / "a.csv")
    assert (list(study.var_names), list(study.obs_names)) == (list(genes), list(frame))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv", index_col="gene"), frame)
