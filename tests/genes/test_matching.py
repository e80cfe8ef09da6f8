"""Matching gene names between studies."""

import numpy as np
import pandas as pd
import pytest

from awmeta import DataWarning, InputError
from awmeta.genes.matching import find_genes, match_genes
from tests.studies.making import make, prepare


def match(**studies):
    """Match studies whose gene names are each given as one string, separated by spaces."""
    names = {study: pd.Index(text.split()) for study, text in studies.items()}
    genes, positions = match_genes(names)
    return genes.tolist(), {study: found.tolist() for study, found in positions.items()}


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


def test_two_groups_of_studies_with_unlike_identifiers_are_an_error_that_names_map_genes():
    symbols, ids = "TP53 EGFR MYC", "7157 1956 4609"
    with pytest.raises(InputError, match=r"none of its 3.*seems to use symbols.*map_genes=True"):
        match(a=ids, b=ids, c=symbols, d=symbols)


def test_a_name_shared_by_accident_does_not_join_two_kinds_of_identifier():
    symbols = " ".join(["44076", *(f"GENE{number}" for number in range(150))])
    ids = " ".join(map(str, range(44000, 44200)))
    with pytest.raises(InputError, match=r"only 1 of its 151.*map_genes=True"):
        match(a=ids, b=ids, c=symbols, d=symbols)


def test_matching_two_species_by_case_draws_a_warning():
    mouse = "Actb Brca1 Cd4 Dcn Egfr Fos Gapdh Hras Il6 Jun Kras Trp53"
    with pytest.warns(DataWarning, match=r"one capital \(mouse, rat\).*map_genes=True"):
        match(a=mouse.upper().replace("TRP", "TP"), b=mouse)


def test_numeric_identifiers_match_their_text():
    adata = make(genes=["p", "q", "r"])
    adata.var["entrez"] = [7157, np.nan, 672]
    prepared = prepare([adata, make(genes=["672", "7157"], seed=1)], gene_key={"study1": "entrez"})
    assert prepared.genes.tolist() == ["7157", "672"]


def test_a_date_that_stands_for_two_genes_is_neither_merged_nor_matched():
    prepared = prepare([make(genes=["A", "1-Mar", "1-Mar"]), make(genes=["1-Mar", "A"], seed=1)])
    assert [study.gene_positions.tolist() for study in prepared.studies] == [[0, 1, 2], [3, 0]]
    assert prepared.genes.str.startswith("1-Mar").sum() == 3
