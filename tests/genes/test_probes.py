"""Assigning probes to genes, and merging the probes of one gene."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from awmeta import InputError
from tests.studies.making import make, make_counts, prepare, prepare_one


def test_repeated_genes_are_merged_by_mean_or_by_iqr():
    adata = make(genes=["A", "B", "A ", "A"])
    adata.X[:, 2] *= 4
    adata.X[0, 3] = np.nan
    shared = {"partner_genes": ["A", "B"], "scale": "log"}
    study = prepare_one(adata, collapse="mean", **shared)
    assert_allclose(study.values[:, 0], np.nanmean(adata.X[:, [0, 2, 3]], axis=1))
    assert study.metadata["n_merged"] == 2
    assert_array_equal(prepare_one(adata, collapse="iqr", **shared).values, adata.X[:, [2, 1]])
    with pytest.raises(InputError, match="'a' repeats the genes 'A'"):
        prepare_one(adata, collapse="error", **shared)


def test_the_most_variable_probe_is_judged_by_its_quartiles_not_its_outliers():
    values = np.random.default_rng(0).standard_t(3, (8, 20, 3))
    values[0, ::2, 0] = np.nan
    adata = make(values=values.reshape(8, -1), genes=np.repeat([f"g{g}" for g in range(20)], 3))
    widest = stats.iqr(values, axis=0, nan_policy="omit").argmax(axis=1)
    study = prepare_one(adata, collapse="iqr", scale="log")
    assert_array_equal(study.values, values[:, np.arange(20), widest])


def test_a_tie_in_iqr_does_not_depend_on_the_order_of_probes():
    values = np.arange(8.0)[:, None] + [0.5, 2.5]
    chosen = [
        prepare_one(make(values=block, genes=["A", "A"]), collapse="iqr").values
        for block in (values, values[:, ::-1])
    ]
    assert_array_equal(*chosen)


def test_counts_are_summed():
    first, second = make_counts(), make_counts(seed=1)
    genes = [f"g{gene}" for gene in range(400)]
    merged = prepare_one(make(values=np.hstack([first, second]), genes=genes * 2), collapse="iqr")
    assert_array_equal(merged.values, prepare_one(make(values=first + second)).values)


def test_probes_with_no_gene_or_several_are_counted():
    kept = ["A", "B /// B", "C;C", "PIP1;2", "nan", "D", "E"]
    adata = make(genes=[f"probe{number}" for number in range(12)])
    adata.var["symbol"] = [*kept, None, "", "---", "A /// B", "A;B"]
    prepared = prepare([adata, make(genes=["A", "B"], seed=1)], gene_key={"study1": "symbol"})
    assert prepared.genes.tolist() == ["A", "B", "C", "PIP1;2", "nan", "D", "E"]
    study = prepared.studies[0]
    assert (study.metadata["n_without_gene"], study.metadata["n_several_genes"]) == (3, 2)
    assert_array_equal(study.values, adata.X[:, :7])
