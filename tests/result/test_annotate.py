import anndata
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import awmeta


@pytest.fixture(scope="module")
def scanpy():
    import matplotlib.pyplot as plt
    import scanpy

    plt.switch_backend("agg")
    return scanpy


@pytest.fixture(scope="module")
def studies():
    return awmeta.simulate(n_genes=200, n_studies=3, n_samples=6, changed={"all": 20})


@pytest.fixture(scope="module")
def result(studies):
    return awmeta.aw_meta(studies, "condition", test="t")


def test_scanpy_reads_it_back_from_a_file(scanpy, studies, result, tmp_path):
    adata = studies["study1"][:, ::-2].copy()
    adata.var_names = ["stranger", *adata.var_names[1:]]
    result.annotate(adata, key_added="meta")
    adata.write_h5ad(tmp_path / "annotated.h5ad")
    adata = anndata.read_h5ad(tmp_path / "annotated.h5ad")

    ranked = scanpy.get.rank_genes_groups_df(adata, "case", key="meta")
    expected = result.table.loc[adata.var_names[1:]].sort_values("rank")
    assert ranked["names"].tolist() == expected.index.tolist()
    assert_array_equal(
        ranked[["logfoldchanges", "pvals", "pvals_adj"]], expected[["effect", "pvalue", "qvalue"]]
    )
    np.testing.assert_allclose(ranked["scores"], -np.log10(expected["pvalue"]))
    assert adata.var.loc[expected.index, "meta_pattern"].tolist() == expected["pattern"].tolist()
    assert np.isnan(adata.var.loc["stranger", "meta_qvalue"])


@pytest.mark.parametrize("plot", ["dotplot", "matrixplot", "heatmap"])
def test_scanpy_plots_the_best_genes(scanpy, studies, result, plot):
    adata = studies["study1"].copy()
    result.annotate(adata)
    draw = getattr(scanpy.pl, f"rank_genes_groups_{plot}")
    axes = draw(adata, key="aw_meta", n_genes=3, dendrogram=False, show=False)
    shown = {label.get_text() for ax in axes.values() for label in ax.get_xticklabels()}
    assert shown >= set(result.significant().index[:3])


def test_groups_and_genes_are_spelled_as_in_the_anndata(scanpy, studies, result):
    adata = studies["study1"].copy()
    adata.obs["condition"] = adata.obs["condition"].str.upper()
    adata.var_names = adata.var_names.str.swapcase()
    result.annotate(adata)
    (ax,) = scanpy.pl.rank_genes_groups(adata, key="aw_meta", show=False)
    assert ax.get_title() == "CASE vs. CONTROL"
    assert ax.texts[0].get_text() == result.significant().index[0].swapcase()


def test_probes_are_found_through_the_gene_key(studies):
    probes = {name: adata.copy() for name, adata in studies.items()}
    for adata in probes.values():
        adata.var["symbol"] = np.repeat(adata.var_names[:100], 2)
    result = awmeta.aw_meta(probes, "condition", gene_key="symbol", test="t", collapse="mean")
    result.annotate(adata)
    assert_array_equal(adata.var["aw_meta_pvalue"], np.repeat(result.table["pvalue"], 2))


def test_a_result_from_p_values_alone(scanpy, studies, result):
    adata = studies["study1"].copy()
    awmeta.combine(result.study_pvalues).annotate(adata)
    assert len(scanpy.get.rank_genes_groups_df(adata, None, key="aw_meta")) == 200


def test_no_shared_gene_is_an_error_that_changes_nothing(result):
    adata = anndata.AnnData(np.ones((2, 2)))
    with pytest.raises(awmeta.InputError, match="none of the tested genes"):
        result.annotate(adata)
    assert not adata.uns
    assert adata.var.columns.empty


def test_numbered_rows_are_found_by_their_id_column(studies):
    ids = np.random.default_rng(0).permutation(200) * 7 + 1
    named = {name: study.copy() for name, study in studies.items()}
    for study in named.values():
        study.var_names = ids.astype(str)
        study.var.index.name = "gene"
    result = awmeta.aw_meta(named, "condition", test="t")
    adata = anndata.AnnData(named["study1"].X)
    adata.var["GeneID"] = ids
    result.annotate(adata)
    assert_array_equal(adata.var["aw_meta_pvalue"], result.table["pvalue"])
