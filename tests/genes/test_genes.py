import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from awmeta import DataWarning, InputError
from awmeta.genes.matching import find_genes, match_genes
from tests.studies.making import make, make_counts, prepare, prepare_one


def match(**names):
    genes, positions = match_genes({study: pd.Index(own.split()) for study, own in names.items()})
    return genes.tolist(), {study: own.tolist() for study, own in positions.items()}


def test_union_in_order_of_first_appearance():
    assert match(a="x y", b="z y x") == (["x", "y", "z"], {"a": [0, 1], "b": [2, 1, 0]})


def test_case_and_ensembl_versions_are_matched():
    genes, positions = match(a="ENSG01.12 TP53 AC1.1", b="Tp53 ENSG01 AC1.2")
    assert genes == ["ENSG01", "TP53", "AC1.1", "AC1.2"]
    assert positions["b"] == [1, 0, 3]


def test_the_spelling_does_not_depend_on_the_order_of_studies():
    assert match(a="TP53", b="Tp53")[0] == match(b="Tp53", a="TP53")[0]


def test_genes_that_one_study_tells_apart_stay_apart():
    assert match(a="Dl dl", b="dl Dl")[1]["b"] == [1, 0]


def test_find_genes():
    assert find_genes(pd.Index(["tp53", "x"]), pd.Index(["A", "TP53"])).tolist() == [1, -1]


def test_little_overlap_shows_names_from_both_sides():
    with pytest.raises(InputError, match=r"'a' shares no genes.*'TP53'.*'Trp53'"):
        match(a="TP53", b="Trp53")
    with pytest.warns(DataWarning, match="only 1 of its 7.*'ENSG1'.*'A'"):
        match(a="x A B C D E F G", b="x ENSG1 ENSG2 ENSG3 ENSG4 ENSG5 ENSG6")


def test_two_camps_of_identifiers_are_an_error_that_names_map_genes():
    symbols, ids = "TP53 EGFR MYC", "7157 1956 4609"
    with pytest.raises(InputError, match=r"none of its 3.*seems to use symbols.*map_genes=True"):
        match(a=ids, b=ids, c=symbols, d=symbols)


def test_the_odd_shared_name_does_not_join_two_kinds_of_identifier():
    symbols = " ".join(["44076", *(f"GENE{number}" for number in range(150))])
    ids = " ".join(map(str, range(44000, 44200)))
    with pytest.raises(InputError, match=r"only 1 of its 151.*map_genes=True"):
        match(a=ids, b=ids, c=symbols, d=symbols)


def test_matching_two_species_by_case_draws_a_warning():
    mouse = "Actb Brca1 Cd4 Dcn Egfr Fos Gapdh Hras Il6 Jun Kras Trp53"
    with pytest.warns(DataWarning, match=r"one capital \(mouse, rat\).*map_genes=True"):
        match(a=mouse.upper().replace("TRP", "TP"), b=mouse)


def test_repeats_merge_by_mean_or_by_spread():
    adata = make(genes=["A", "B", "A ", "A"])
    adata.X[:, 2] *= 4
    adata.X[0, 3] = np.nan
    shared = {"partner_genes": ["A", "B"], "scale": "log"}
    study = prepare_one(adata, **shared)
    assert_allclose(study.values[:, 0], np.nanmean(adata.X[:, [0, 2, 3]], axis=1))
    assert study.metadata["n_merged"] == 2
    assert_array_equal(prepare_one(adata, collapse="iqr", **shared).values, adata.X[:, [2, 1]])
    with pytest.raises(InputError, match="'a' repeats the genes 'A'"):
        prepare_one(adata, collapse="error", **shared)


def test_the_widest_probe_is_judged_by_its_quartiles_not_its_outliers():
    values = np.random.default_rng(0).standard_t(3, (8, 20, 3))
    values[0, ::2, 0] = np.nan
    adata = make(values=values.reshape(8, -1), genes=np.repeat([f"g{g}" for g in range(20)], 3))
    widest = stats.iqr(values, axis=0, nan_policy="omit").argmax(axis=1)
    study = prepare_one(adata, collapse="iqr", scale="log")
    assert_array_equal(study.values, values[:, np.arange(20), widest])


def test_a_tie_in_spread_is_not_settled_by_order():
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


def test_numeric_identifiers_match_their_text():
    adata = make(genes=["p", "q", "r"])
    adata.var["entrez"] = [7157, np.nan, 672]
    prepared = prepare([adata, make(genes=["672", "7157"], seed=1)], gene_key={"study1": "entrez"})
    assert prepared.genes.tolist() == ["7157", "672"]


def test_a_date_that_stands_for_two_genes_is_neither_merged_nor_matched():
    prepared = prepare([make(genes=["A", "1-Mar", "1-Mar"]), make(genes=["1-Mar", "A"], seed=1)])
    assert [study.gene_positions.tolist() for study in prepared.studies] == [[0, 1, 2], [3, 0]]
    assert prepared.genes.str.startswith("1-Mar").sum() == 3
