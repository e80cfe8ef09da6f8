import numpy as np
import pandas as pd

from awmeta import datasets, read_gmt


def sizes(studies, column):
    return {name: study.obs[column].value_counts().to_dict() for name, study in studies.items()}


def test_mouse_metabolism(public_data):
    studies = datasets.mouse_metabolism()
    assert list(sizes(studies, "genotype").items()) == [
        ("brown", {"wt": 4, "LCAD": 4}),
        ("liver", {"wt": 4, "LCAD": 4}),
        ("heart", {"wt": 3, "LCAD": 4}),
    ]
    assert {study.n_vars for study in studies.values()} == {6883}


def test_prostate(public_data):
    studies = datasets.prostate()
    assert sizes(studies, "condition") == {
        "study1": {"normal": 9, "tumour": 25},
        "study4": {"normal": 6, "tumour": 7},
        "study7": {"normal": 7, "tumour": 23},
        "study8": {"normal": 27, "tumour": 30},
    }
    assert len(set.intersection(*(set(study.var_names) for study in studies.values()))) == 4711
    for name, study in studies.items():
        published = pd.read_csv(public_data / f"prostate/{name}.csv", index_col=0)
        np.testing.assert_allclose(study.X.T, published, rtol=1e-15)
        amacr = study.to_df()["AMACR"].groupby(study.obs["condition"], observed=True).mean()
        assert amacr["tumour"] > amacr["normal"]


def test_colorectal(public_data):
    studies = datasets.colorectal()
    assert sizes(studies, "condition") == {
        "GSE136630": {"Cancer": 7, "Normal": 5},
        "GSE89393": {"Cancer": 5, "Normal": 5},
    }
    for name, study in studies.items():
        published = pd.read_table(public_data / f"colorectal/{name}_raw_counts.tsv", index_col=0)
        np.testing.assert_array_equal(study.X.T, published)


def test_lung(public_data):
    studies = datasets.lung()
    assert [study.shape for study in studies.values()] == [(139, 3171), (86, 3171), (68, 3171)]
    # The expected counts come from R's table() on the columns of the published files.
    assert sizes(studies, "event") == {
        "harvard": {0: 53, 1: 72},
        "michigan": {0: 62, 1: 24},
        "stanford": {0: 8, 1: 14},
    }
    assert sizes(studies, "stage")["harvard"] == {1: 60, 2: 24, 3: 10, 4: 15}
    assert [study.obs["time"].iloc[0] for study in studies.values()] == [14.1, 84.1, 54]


def test_reactome(public_data):
    gene_sets = read_gmt(datasets.reactome())
    assert len(gene_sets) == 2504
    assert gene_sets["5-Phosphoribose-1-diphosphate-biosynthesis"] == ["PRPS1", "PRPS1L1", "PRPS2"]
