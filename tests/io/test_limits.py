"""Files past each size limit, with the limit lowered for the test, and randomly damaged files."""

import contextlib
import gzip
import warnings
import zipfile

import h5py
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from awmeta import InputError, combine, read_de_table, read_gmt, read_result, read_study
from awmeta.io import files
from tests.io.formats.test_formats import DATASET, FAMILY, GCT, SERIES
from tests.io.formats.test_gene_sets import GMT
from tests.io.formats.test_matrix import CLEAN, GERMAN
from tests.io.results.test_de_tables import TABLES

TABLE = "gene,a,b,c\n" + "A,1,2,3\n" * 200


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("UNPACKED_BYTES", 1000, "unpacks to more than"),
        ("LINE_LENGTH", 9, "line 1 is longer than 9 characters"),
        ("LINES", 200, "more than 200 lines"),
        ("COLUMNS", 3, "line 1 has more than 3 columns"),
    ],
)
def test_text_past_a_limit_is_refused(write, monkeypatch, limit, value, cause):
    monkeypatch.setattr(files, limit, value)
    for content in (TABLE, gzip.compress(TABLE.encode())):
        with pytest.raises(InputError, match=cause):
            read_study(write(content))


def test_a_file_too_large_to_keep_unpacked_is_streamed(write, monkeypatch):
    monkeypatch.setattr(files, "ALWAYS_UNPACKED_BYTES", 100)
    path = write(gzip.compress(TABLE.encode()))
    assert read_study(path).shape == (3, 200)
    monkeypatch.setattr(files, "PACKING_RATIO", 2)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_study(path)


def test_archives_past_a_limit_are_refused(write, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", TABLE)
    for limit, cause in (("ARCHIVE_FILES", "more than 0 files"), ("UNPACKED_BYTES", "unpacks")):
        monkeypatch.setattr(files, limit, 0)
        with pytest.raises(InputError, match=cause):
            read_study(tmp_path / "a.zip")
    monkeypatch.undo()
    packed = TABLE.encode()
    for _ in range(5):
        packed = gzip.compress(packed)
    with pytest.raises(InputError, match="compressed more than 3 times"):
        read_study(write(packed))


def test_a_far_cell_in_a_workbook_is_refused(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="spans more than"):
        read_study(tmp_path / "far.xlsx")


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [("X", (10**6, 10**6), "unpacks"), ("a/" * 40 + "b", (1,), "nested")],
)
def test_hdf5_past_a_limit_is_refused(tmp_path, name, shape, cause):
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file["obs"] = file["var"] = 0
        file.create_dataset(name, shape, "f8", chunks=True)
    with pytest.raises(InputError, match=cause):
        read_study(tmp_path / "a.h5ad")


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    text=st.sampled_from([CLEAN, GERMAN, SERIES, DATASET, FAMILY, GCT, GMT, TABLES["GEO2R"][0]]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.text('\t\n,;" #!^=.0e-T²', max_size=3)),
        min_size=1,
        max_size=4,
    ),
)
@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_damage_gives_a_result_or_an_input_error(write, text, edits):
    for where, length, insert in edits:
        start = int(where * len(text))
        text = text[:start] + insert + text[start + length :]
    path, matrix = write(text), write(CLEAN, "matrix.csv")
    for read in (read_study, read_de_table, read_gmt, lambda p: read_study(matrix, samples=p)):
        with contextlib.suppress(InputError):
            assert len(read(path)) > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("read", [read_study, read_result])
def test_a_librarys_deprecation_is_not_reported_as_damage(read, tmp_path, monkeypatch):
    def deprecated(*arguments):
        warnings.warn("This call is deprecated.", DeprecationWarning, stacklevel=2)

    combine([[0.01, 0.02]]).write(tmp_path / "sound.h5ad")
    monkeypatch.setattr("anndata.read_h5ad", deprecated)
    with pytest.raises(DeprecationWarning, match="This call is deprecated"):
        read(tmp_path / "sound.h5ad")
