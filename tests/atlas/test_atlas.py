"""An atlas as it is shipped: its counts are found, and all cell types give one answer."""

import pickle
import warnings
from importlib import import_module
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta import InputError
from tests.helpers import assert_same_result

from . import scenarios
from .scenarios import COLUMNS, Setting

SMALL = Setting((5, 5), (30, 30), n_datasets=2, n_types=3, n_genes=400)


@pytest.fixture(scope="module")
def drawn():
    return scenarios.draw(SMALL, 0)


@pytest.fixture
def atlas(drawn):
    return drawn[0].copy()


def analysed(cells, **options):
    with warnings.catch_warnings(action="ignore", category=awmeta.DataWarning):
        return awmeta.aw_meta_by(cells, "disease", **COLUMNS | options)


@pytest.fixture(scope="module")
def results(drawn):
    return analysed(drawn[0])


def assert_same_numbers(found, expected):
    assert list(found) == list(expected)
    assert_allclose(found.table["pvalue"], expected.table["pvalue"], rtol=1e-6)


@pytest.mark.parametrize("form", ["X", "layer", "named raw", "backed", "path", "csc", "zarr"])
def test_the_counts_are_found_wherever_they_lie(atlas, results, tmp_path, form):
    counts, options = atlas.raw.X, {"layer": "raw"} if form == "named raw" else {}
    if form in ("X", "layer", "csc"):
        del atlas.raw
        atlas.layers["scaled"] = atlas.X * 0.5
    if form == "X":
        atlas.X = counts
    elif form in ("layer", "csc"):
        atlas.layers["umis"] = counts.tocsc() if form == "csc" else counts
    if form == "zarr":
        with warnings.catch_warnings(action="ignore"):
            atlas.write_zarr(tmp_path / "a.zarr")
        atlas = tmp_path / "a.zarr"
    elif form in ("backed", "path", "csc"):
        atlas.write_h5ad(path := tmp_path / "atlas.h5ad")
        atlas = anndata.read_h5ad(path, backed="r") if form == "backed" else path
    assert_same_numbers(analysed(atlas, **options), results)


def test_a_file_is_read_once_for_all_its_data_sets(atlas, tmp_path, monkeypatch):
    module, passes = import_module("awmeta.studies.pseudobulk"), []
    blocks = module._blocks
    monkeypatch.setattr(module, "_blocks", lambda matrix: passes.append(matrix) or blocks(matrix))
    atlas.write_h5ad(tmp_path / "atlas.h5ad")
    analysed(tmp_path / "atlas.h5ad")
    assert [isinstance(matrix, anndata.abc.CSRDataset) for matrix in passes] == [True]


def test_without_counts_it_stops(atlas):
    counts = atlas.raw.X
    del atlas.raw
    with pytest.raises(InputError, match="fractional values"):
        analysed(atlas)
    # Here one data set has counts, and the other has not.
    is_first = (atlas.obs["dataset_id"] == "set0").to_numpy()[:, None]
    atlas.X = np.where(is_first, counts.toarray(), atlas.X.toarray() * (counts.toarray() > 1))
    with pytest.raises(InputError, match="'set1' has negative or fractional"):
        analysed(atlas)


def test_aw_meta_sums_the_counts_of_logged_cells(atlas):
    one_type = atlas[atlas.obs["cell_type"] == "type 0"].copy()
    one_type.obs_names = [f"ACGTACGTACGT-{k}" for k in range(one_type.n_obs)]
    with pytest.warns(awmeta.DataWarning, match="summed the cells"):
        result = awmeta.aw_meta(one_type, "disease", study_key="dataset_id")
    assert set(result.studies["scale"]) == {"counts"}


def test_a_donors_several_samples_count_once(atlas, results):
    halves = np.arange(atlas.n_obs) % 2
    atlas.obs["library"] = atlas.obs["donor_id"].astype(str) + "_" + halves.astype(str)
    found = analysed(atlas, sample_key="library", min_cells=1)
    assert_same_numbers(found, analysed(atlas, min_cells=1))
    assert "merged the samples of a group that share their 'donor_id'" in set(
        found["type 0"].findings["action"]
    )
    n_cells = atlas.obs.query(
        "cell_type == 'type 0' and dataset_id == 'set1' and disease == 'lupus'"
    )
    expected = n_cells.groupby("donor_id", observed=True).size().median()
    assert found["type 0"].studies.loc["set1", "median_cells_group"] == expected


def test_ontology_terms_serve_as_ages(atlas):
    terms = atlas.obs["development_stage"].astype(str)
    ages = terms.str.extract(r"(\d+)")[0].astype(float)
    for donor, term, age in [
        ("D0_00", "seventh decade stage", 65),
        ("D0_01", "18-month-old human stage", 1.5),
        ("D1_00", "adult stage", np.nan),
    ]:
        terms[atlas.obs["donor_id"] == donor], ages[atlas.obs["donor_id"] == donor] = term, age
    atlas.obs["development_stage"], atlas.obs["age"] = terms, ages
    found = analysed(atlas, covariates="development_stage")
    assert_same_numbers(found, analysed(atlas, covariates="age"))


def test_the_long_table_has_an_overall_fdr(results):
    table = results.table.dropna(subset="pvalue")
    pi0 = (1 + (table["pvalue"] >= 0.5).sum()) / (len(table) / 2)
    assert_allclose(
        table["qvalue_overall"], min(pi0, 1) * stats.false_discovery_control(table["pvalue"])
    )
    own = table[table["level"] == "type 1"].set_index("gene")
    assert_allclose(own["qvalue"], results["type 1"].table["qvalue"].dropna())


@pytest.fixture(scope="module")
def patchy():
    """Three data sets, of which one lacks a type, and only one has a further type."""
    atlas = scenarios.draw(Setting((4, 4), (30, 30), n_types=3, n_genes=300), 1)[0]
    dataset, kind = atlas.obs["dataset_id"], atlas.obs["cell_type"].astype(str)
    atlas.obs["cell_type"] = kind.mask((dataset == "set0") & (kind == "type 1"), "CD4/CD8 <T>")
    with pytest.warns(awmeta.DataWarning) as caught:
        return atlas, awmeta.aw_meta_by(atlas, "disease", **COLUMNS), caught


def test_skipped_studies_are_a_table_and_patterns_keep_their_places(patchy):
    _, results, caught = patchy
    assert results.skipped[["level", "study"]].to_numpy().tolist() == [
        ["CD4/CD8 <T>", "set1"],
        ["CD4/CD8 <T>", "set2"],
        ["CD4/CD8 <T>", ""],
        ["type 1", "set0"],
    ]
    patterns = results.table.query("level == 'type 1'")["pattern"]
    assert patterns.tolist() == ("?" + results["type 1"].table["pattern"]).tolist()
    assert len(caught) <= 3 and max(len(str(warning.message)) for warning in caught) < 200


@pytest.mark.filterwarnings("ignore:The default load_merged_cells")
def test_one_file_one_workbook_and_one_report_hold_all_levels(patchy, tmp_path):
    _, results, _ = patchy
    results.write(tmp_path / "all.h5ad")
    for saved in (awmeta.read_result(tmp_path / "all.h5ad"), pickle.loads(pickle.dumps(results))):
        assert isinstance(saved, awmeta.MetaResults) and list(saved) == list(results)
        pd.testing.assert_frame_equal(saved.skipped, results.skipped)
        for level, result in results.items():
            assert_same_result(saved[level], result)
    results.write(tmp_path / "all.xlsx")
    sheets = pd.read_excel(tmp_path / "all.xlsx", sheet_name=None, engine="calamine")
    assert len(next(iter(sheets.values()))) == results.table["qvalue"].count()
    assert sheets["Columns"]["Meaning"].notna().all()
    results.report(tmp_path / "all.html")
    page = (tmp_path / "all.html").read_text()
    assert "CD4/CD8 &lt;T&gt;" in page and "<T>" not in page and "D0_0" not in page


def test_levels_of_format_2_open():
    saved = awmeta.read_result(Path(__file__).with_name("levels_2.h5ad"))
    assert list(saved) == ["blood", "skin"] and saved.table.shape[0] == 20
    assert saved.skipped[["level", "study"]].to_numpy().tolist() == [["skin", "study3"]]
    assert saved["blood"].study_effects.shape == (10, 3)


def test_scanpy_reads_a_group_for_each_level(atlas, results, tmp_path):
    import scanpy

    results.annotate(atlas)
    for level, result in results.items():
        ranked = scanpy.get.rank_genes_groups_df(atlas, level, key="aw_meta").dropna(subset="pvals")
        expected = result.significant(1)
        assert ranked["names"].tolist() == expected.index.tolist()
        assert_allclose(ranked["pvals_adj"], expected["qvalue"])
    assert atlas.uns["aw_meta"]["params"]["groupby"] == "cell_type"
    assert len(atlas.uns["aw_meta"]["names"]) == atlas.n_vars
    atlas.write_h5ad(tmp_path / "annotated.h5ad")


def test_the_figure_shows_each_levels_effects(results):
    genes = ["GENE7", "ENSG00000000003"]
    ax = awmeta.pl.levels(results, genes=genes)
    expected = [r.table.loc[["ENSG00000000007", genes[1]], "effect"] for r in results.values()]
    assert_allclose(ax.images[0].get_array().filled(np.nan), np.transpose(expected))


def test_error_rates_hold_with_few_cells_in_few_cases():
    setting = Setting((6, 14), (30, 150), n_genes=600)
    runs = [
        scenarios.scores(analysed(a), t) for a, t in (scenarios.draw(setting, s) for s in (0, 1, 2))
    ]
    fdrs, powers = np.mean(runs, axis=0)[4:].reshape(3, 2).T
    assert fdrs.max() < 0.07 and powers.min() > 0.4


def test_sums_of_few_cells_weigh_less_even_at_equal_depth():
    rng, n_cells = np.random.default_rng(0), np.tile([10, 1000], 8)
    means = 500 * np.exp(rng.normal(size=(16, 500)) * np.sqrt(0.002 + 0.5 / n_cells[:, None]))
    obs = pd.DataFrame({"ill": np.repeat([0, 1], 8), "n_cells": n_cells}).rename(index=str)
    sums = anndata.AnnData(
        rng.poisson(means), obs, pd.DataFrame(index=[f"g{g}" for g in range(500)])
    )
    options = {"checks": False, "accept": "outlier"}
    as_bulk = awmeta.de_table(sums, "ill", **options)
    sums.uns["pseudobulk"] = {"by": []}
    assert awmeta.de_table(sums, "ill", **options)["effect"].std() < 0.6 * as_bulk["effect"].std()


def test_checks_pathways_and_signatures_work_by_cell_type(drawn, results):
    atlas, truth = drawn
    checks = awmeta.check(atlas, "disease", **COLUMNS)
    assert {level: len(check.studies) for level, check in checks.items()} == dict.fromkeys(
        results, 2
    )
    sets = {f"set{k}": truth.index[k::15] for k in range(15)}
    sets["planted"] = truth.index[truth["type 0"] > 0]
    with warnings.catch_warnings(action="ignore", category=awmeta.DataWarning):
        found = awmeta.pathways(atlas, "disease", sets, **COLUMNS, min_size=5)
        signatures = awmeta.signature(results, atlas, n_genes=10)
        alone = awmeta.signature(results["type 0"], atlas, n_genes=10)
    assert found["type 0"].table["rank"].idxmin() == "planted" and "gene_set" in found.table
    pd.testing.assert_frame_equal(signatures["type 0"].validation, alone.validation)
    assert alone.validation["auc"].min() > 0.8
    scores = alone.score(atlas[atlas.obs["dataset_id"] == "set1"])
    assert scores[:5].mean() > scores[5:].mean() + 0.5


SHARES = [0.3, 0.25, 0.2, 0.12, 0.08, 0.03, 0.02]


def test_one_types_rise_does_not_make_the_others_fall():
    runs = [scenarios.abundance((8, 8), (600, 600), SHARES, seed) for seed in range(60)]
    fdr, power = np.mean(runs, axis=0)
    assert fdr <= 0.1 and power >= 0.9


def test_abundance_is_a_result_like_any_other(tmp_path):
    cells = scenarios.composition((8, 8), (2000, 2000), SHARES, 0, spread=0.15)
    result = awmeta.abundance(cells, "disease", **COLUMNS)
    assert_allclose(result.table["pooled_effect"], [1, 0, 0, 0, 0, 0, 0], atol=0.2)
    assert result.significant()["pattern"].to_dict() == {"type 0": "UUU"}
    assert "1 of 7 tested cell types" in repr(result)
    result.write(tmp_path / "result.h5ad")
    assert_same_result(saved := awmeta.read_result(tmp_path / "result.h5ad"), result)
    assert awmeta.leave_one_out(saved, cells).loc["type 0", "robust"]
    result.report(tmp_path / "report.html", cells)
    assert "Counts of cells were converted" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="only counts cells"):
        awmeta.abundance(cells, "disease", **COLUMNS, layer="raw")


def test_cells_sampled_to_fixed_numbers_have_no_abundance():
    levels = {"study": "AB", "group": ["control", "case"], "donor": "abc", "type": "xyz"}
    cells = pd.MultiIndex.from_product([*map(list, levels.values()), range(20)]).to_frame(False)
    atlas = AnnData(obs=cells.set_axis([*levels, "cell"], axis=1).rename(index=str))
    with pytest.raises(awmeta.InputError, match="sampled to fixed numbers"):
        awmeta.abundance(atlas, "group", study_key="study", by="type", sample_key="donor")
