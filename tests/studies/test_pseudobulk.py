import importlib

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from awmeta import DataWarning, InputError, pseudobulk

from .making import make, prepare
from .test_containers import FORMS


def make_cells(n_cells=300, seed=0):
    rng = np.random.default_rng(seed)
    donors = rng.integers(6, size=n_cells)
    return make(
        np.where(donors < 3, "control", "case"),
        rng.poisson(2.0, (n_cells, 30)).astype(float),
        donor=[f"d{donor}" for donor in donors],
        age=40.0 + donors,
        kind=rng.choice(["B", "T"], n_cells),
        depth=rng.random(n_cells),
    )


def plain_sums(cells, keys):
    return cells.to_df().groupby([cells.obs[key] for key in keys], observed=True).sum()


@pytest.mark.parametrize(
    "form",
    ["csr", "csc", "float32", "dask", "view", "sparse view", "backed", "backed csr", "backed csc"],
)
def test_equals_plain_sums(form, tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.import_module(pseudobulk.__module__), "_BLOCK", 2000)
    cells = make_cells()
    sums = pseudobulk(FORMS[form](cells, tmp_path), "donor", by="kind")
    expected = plain_sums(cells, ["donor", "kind"])
    assert_array_equal(sums.X, expected)
    assert sums.obs_names.tolist() == ["_".join(key) for key in expected.index]


def test_small_integer_types_do_not_overflow():
    cells = make_cells()
    cells.layers["counts"] = sparse.csr_matrix(np.full(cells.shape, 200, dtype=np.uint8))
    sums = pseudobulk(cells, "donor", layer="counts")
    assert_array_equal(sums.X[:, 0], 200 * sums.obs["n_cells"])


def test_what_is_left_out_is_recorded(tmp_path):
    cells = make_cells()
    cells.obs.loc[cells.obs_names[:5], "donor"] = ["rare", "rare", None, None, ""]
    pseudobulk(cells, "donor").write_h5ad(tmp_path / "sums.h5ad")
    sums = anndata.read_h5ad(tmp_path / "sums.h5ad")
    assert_array_equal(sums.X, plain_sums(cells[5:], ["donor"]))
    assert sums.obs.columns.tolist() == ["condition", "donor", "age", "n_cells"]
    record = sums.uns["pseudobulk"]
    assert record["too_few_cells"].tolist() == ["rare"]
    assert record["n_unlabelled_cells"] == 3
    assert record["columns_dropped"].tolist() == ["kind", "depth"]


def test_a_sum_of_exactly_min_cells_is_kept_with_its_own_count():
    cells = make_cells(20)
    cells.obs["donor"] = np.repeat(list("abcd"), [3, 7, 4, 6])
    sums = pseudobulk(cells, "donor", min_cells=4)
    assert sums.obs["n_cells"].to_dict() == {"b": 7, "c": 4, "d": 6}
    assert_array_equal(sums.X, plain_sums(cells, ["donor"])[1:])


@pytest.mark.parametrize("place", ["raw", "layer"])
def test_logged_cells_are_summed_from_their_counts_or_refused(place):
    cells, logged = make_cells(), make_cells()
    logged.X = np.log1p(cells.X)
    with pytest.raises(InputError, match="layer="):
        pseudobulk(logged, "donor")
    if place == "raw":
        logged.raw = cells
        logged = logged[:, :2]
    else:
        logged.layers["umis"] = cells.X
    assert pseudobulk(logged, "donor").to_df().equals(pseudobulk(cells, "donor").to_df())


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("patient", {}, "no column 'patient'.*sample_key="),
        ("donor", {"by": "type"}, "no column 'type'.*by="),
        ("depth", {}, "no sample with 10 cells"),
        ("donor", {"min_cells": 2.5}, "min_cells="),
    ],
)
def test_bad_input(key, options, message):
    with pytest.raises(InputError, match=message):
        pseudobulk(make_cells(), key, **options)


def test_mistakes_after_summing_are_explained():
    atlases = [make_cells(), make_cells(seed=1)]
    with pytest.raises(InputError, match="lost its column 'kind' in pseudobulk"):
        prepare([pseudobulk(cells, "donor") for cells in atlases], groupby="kind")
    with pytest.warns(DataWarning, match="several levels of 'kind'.*aw_meta_by"):
        prepare([pseudobulk(cells, "donor", by="kind") for cells in atlases])


def test_kang_cells(public_data):
    cells = anndata.read_h5ad(public_data / "singlecell" / "kang_2donors.h5ad")
    sums = pseudobulk(cells, "sample_id", by="cluster_id", min_cells=1)
    expected = plain_sums(cells, ["sample_id", "cluster_id"])
    order = pd.MultiIndex.from_frame(sums.obs[["sample_id", "cluster_id"]])
    assert_array_equal(sums.X, expected.loc[order])
    assert sums.obs["n_cells"].sum() == 1556
