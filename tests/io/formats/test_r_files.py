"""Reading .rds and .rda files. Most are written by R itself, which runs objects.R."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from awmeta import InputError, read_de_table, read_studies, read_study

VALUES = np.arange(1, 21).reshape(4, 5) / 2


@pytest.fixture(scope="module")
def saved(rscript, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    subprocess.run([rscript, Path(__file__).with_name("objects.R"), folder], check=True)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *("eset.rds", "unhashed.rds", "listed.rds", "se.rds", "ranged.rds", "elist.rds"),
        *("cells.RData", "workspace.RData", "pair.rds"),
    ],
)
def test_each_container_gives_the_same_study(saved, name, tmp_path):
    study = read_study(saved / name)
    assert_array_equal(study.to_df(), VALUES)
    assert list(study.var_names) == ["TP53", "NA", "007", "MYC", "EGFR"]
    obs = study.obs.astype(object)
    assert obs.where(obs.notna(), None).to_dict("index") == {
        "a": {"group": "wt", "age": 1, "smoker": True, "site": "Köln"},
        "b": {"group": "ko", "age": None, "smoker": None, "site": None},
        "c": {"group": None, "age": 3, "smoker": False, "site": "NA"},
        "d": {"group": "wt", "age": 4, "smoker": True, "site": "x"},
    }
    if name not in ("workspace.RData", "pair.rds"):
        assert study.var["symbol"].tolist() == ["tp53", "na", "007", "myc", "egfr"]
    study.write_h5ad(tmp_path / "can_be_saved.h5ad")


def test_assays_become_layers(saved):
    study = read_study(saved / "se.rds")
    assert_array_equal(study.layers["log"], VALUES)
    assert_array_equal(study.layers["counts"], 2 * VALUES)


def test_the_lists_of_edger_and_metade_bring_their_labels(saved):
    assert read_study(saved / "dge.rds").obs["group"].tolist() == ["wt", "ko", "ko", "wt"]
    assert read_studies(saved / "metade.rds")["s1"].obs["label"].tolist() == [0, 0, 1, 1]


def test_a_list_is_read_whole_or_by_name(saved):
    assert list(read_studies(saved / "list.rds")) == ["one", "study2", "three"]
    assert_array_equal(read_study(f"{saved}/list.rds::three").X, VALUES)
    with pytest.raises(InputError, match="several studies"):
        read_study(saved / "list.rds")


def test_round_entrez_ids_and_missing_integers(saved):
    study = read_study(saved / "entrez.rds")
    assert list(study.var_names[:2]) == ["100000", "200000"]
    assert_array_equal(study.X[0, :3], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nameless.rds", "no gene names"),
        ("nested.rds", "nested more than 30 deep"),
        ("sequence.rds", "unpacks to more than"),
        ("fit.rds", "topTable"),
    ],
)
def test_what_is_no_study_is_refused(saved, name, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_study(saved / name)


def test_a_truncated_file_is_refused(saved, write):
    whole = (saved / "workspace.RData").read_bytes()
    for length in range(8, len(whole), 397):
        with pytest.raises(InputError, match="truncated"):
            read_study(write(whole[:length]))


@pytest.mark.parametrize("name", ["limma.rds", "limma.txt", "limma.csv", "dframe.rds"])
def test_result_tables_give_the_fitted_model_s_numbers(saved, name):
    truth = pd.read_csv(saved / "truth.csv", index_col=0)
    assert_allclose(read_de_table(saved / name).loc[truth.index], truth, rtol=1e-10)


def test_edger_s_top_tags(saved):
    from_object, from_text = (read_de_table(saved / f"edger.{end}") for end in ("rds", "csv"))
    assert from_object.attrs["columns"] == {
        "gene": "row names",
        "pvalue": "PValue",
        "effect": "logFC",
    }
    pd.testing.assert_frame_equal(from_object, from_text)


def test_metaintegrator_studies_keep_their_labels_and_genes():
    studies = read_studies(Path(__file__).with_name("metaintegrator_shape.RData"))
    assert list(studies) == ["a", "b"]
    study = studies["a"]
    assert study.obs.to_dict("list") == {
        "group": ["healthy"] * 3 + ["ill"] * 3,
        "class": [0, 0, 0, 1, 1, 1],
    }
    assert study.var["probe"].to_dict() == {f"G{n}": f"p{n}" for n in (1, 2, 3, 4)}
    assert study.X[0].tolist() == [7.37, 8.18, 7.16, 9.6]


def test_metama_studies_keep_their_labels_and_genes():
    study = read_study(Path(__file__).with_name("metama_shape.rda"))
    assert study.obs["label"].tolist() == [0, 0, 0, 1, 1, 1]
    assert study.to_df().loc["S1"].to_dict() == {"G1": 7.89, "G2": 8.88, "G3": 8.4, "G4": 7.39}
