import gzip
import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import awmeta
from awmeta import InputError

#: Cells x features. The last feature is an antibody.
COUNTS = np.array([[1, 0, 9], [2, 5, 9], [0, 3, 0], [4, 0, 0]])
BARCODES = [f"AAACCCAAGGAGAGT{letter}-1" for letter in "ACGT"]
FEATURES = [
    ("ENSG1", "TP53", "Gene Expression"),
    ("ENSG2", "MYC", "Gene Expression"),
    ("CD3", "CD3_TotalSeq", "Antibody Capture"),
]
ENTRIES = [f"{g + 1} {c + 1} {COUNTS[c, g]}\n" for c, g in np.argwhere(COUNTS)]
FILES = {
    "matrix.mtx": f"%%MatrixMarket matrix coordinate integer general\n%\n3 4 7\n{''.join(ENTRIES)}",
    "barcodes.tsv": "".join(f"{barcode}\n" for barcode in BARCODES),
    "features.tsv": "".join("\t".join(feature) + "\n" for feature in FEATURES),
}


@pytest.fixture
def write_cells(write):
    def write_files(prefix, **changed):
        for name, text in FILES.items():
            text = changed.get(name.partition(".")[0], text)
            path = write(gzip.compress(text.encode()), f"{prefix}{name}.gz")
        return path.parent

    return write_files


def test_a_folder_or_its_archive_gives_cells_by_genes(write_cells):
    folder = write_cells("liver/filtered_feature_bc_matrix/")
    for path in (folder, folder.parent, shutil.make_archive(folder.parent, "gztar", folder)):
        cells = awmeta.read_study(path)
        assert_array_equal(cells.X.toarray(), COUNTS[:, :2])
        assert (list(cells.obs_names), list(cells.var_names)) == (BARCODES, ["TP53", "MYC"])
        assert "Antibody Capture" in cells.uns["awmeta_source"]["genes"]


@pytest.mark.parametrize("layout", ["{}_", "{}/", "{}/outs/filtered_feature_bc_matrix/"])
def test_several_samples_and_their_sheet_are_ready_for_pseudobulk(write_cells, tmp_path, layout):
    for sample in ("GSM1", "GSM2"):
        write_cells(layout.format(sample))
    cells = awmeta.read_study(tmp_path, samples={"GSM2": "case", "GSM1": "control"})
    sums = awmeta.pseudobulk(cells, "sample", min_cells=1)
    assert_array_equal(sums.X, [[7, 8], [7, 8]])
    assert sums.obs["label"].to_dict() == {"GSM1": "control", "GSM2": "case"}


def test_a_sheet_of_cells(write_cells):
    cells = awmeta.read_study(write_cells("x/"), samples=dict(zip(BARCODES, "aabb", strict=True)))
    assert list(cells.obs["label"]) == [*"aabb"]


def test_hdf5(tmp_path):
    values = sparse.csr_matrix(COUNTS)
    with h5py.File(tmp_path / "liver_filtered_feature_bc_matrix.h5", "w") as file:
        for key in ("data", "indices", "indptr"):
            file[f"matrix/{key}"] = getattr(values, key)
        file["matrix/barcodes"] = np.array(BARCODES, dtype="S")
        for column, key in enumerate(("id", "name", "feature_type")):
            file[f"matrix/features/{key}"] = np.array(FEATURES, dtype="S")[:, column]
    cells = awmeta.read_study(tmp_path)
    assert_array_equal(cells.X.toarray(), COUNTS[:, :2])
    assert set(cells.obs["sample"]) == {"liver"}


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"barcodes": BARCODES[0]}, "1 cells are named for a matrix of 4"),
        ({"matrix": FILES["matrix.mtx"][:-6]}, "truncated"),
        ({"matrix": FILES["matrix.mtx"].replace("3 4 7", "3 4 99999999999")}, "truncated"),
        ({"matrix": FILES["matrix.mtx"].replace("3 4 7", "3 99999999999 7")}, "4 cells are named"),
        ({"matrix": FILES["matrix.mtx"].replace("1 4 4", "1 5 4")}, "damaged"),
        ({"features": FILES["features.tsv"].replace("ENSG1", "ENSG3")}, "other genes"),
    ],
)
def test_files_that_do_not_fit_are_refused(write_cells, changed, cause):
    write_cells("a_")
    with pytest.raises(InputError, match=cause):
        awmeta.read_study(write_cells("b_", **changed))


@pytest.mark.parametrize(
    ("layout", "others"),
    [
        (
            "run/outs/per_sample_outs/{}/count/sample_filtered_feature_bc_matrix/",
            ["run/outs/per_sample_outs/{}/count/sample_raw_feature_bc_matrix/"],
        ),
        ("{}/Solo.out/Gene/filtered/", ["{}/Solo.out/Gene/raw/", "{}/Solo.out/GeneFull/filtered/"]),
        ("{}_Solo.out/GeneFull/filtered/", []),
    ],
)
def test_folders_of_cellranger_multi_and_starsolo(write_cells, tmp_path, layout, others):
    for sample in ("heart", "liver"):
        for folder in (layout, *others):
            write_cells(f"all/{folder.format(sample)}")
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "all")
    inner = [tmp_path / "all" / part for part in ("run", "run/outs")] if "run" in layout else []
    for path in (tmp_path / "all", archive, *inner):
        cells = awmeta.read_study(path)
        assert sorted(cells.obs["sample"]) == ["heart"] * 4 + ["liver"] * 4
        assert_array_equal(cells.X.toarray(), np.tile(COUNTS[:, :2], (2, 1)))
