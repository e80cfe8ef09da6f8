"""The rules for mapping gene names, and names that are easily mistaken, on the public tables."""

import pandas as pd
import pytest

from awmeta import InputError
from awmeta.genes.mapping import Mapper
from awmeta.genes.mapping_tables import public_nomenclature, public_orthologues
from awmeta.genes.nomenclature import SPECIES, species_name

pytestmark = pytest.mark.usefixtures("gene_tables")


def rename(names, species="auto"):
    return Mapper().rename(names.split() if isinstance(names, str) else list(names), species)


def outcomes(names, species="auto"):
    return [outcome[:2] for outcome in rename(names, species).outcomes]


@pytest.fixture
def hgnc(gene_tables):
    path = gene_tables / "hgnc_complete_set.txt.gz"
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def pairs_of(hgnc, column):
    """Return each name in one of HGNC's columns, in capitals, beside its approved symbol."""
    pairs = hgnc.assign(name=hgnc[column].str.upper().str.split("|")).explode("name")
    return pairs.loc[pairs["name"] != "", ["name", "symbol"]].drop_duplicates()


@pytest.mark.parametrize(
    ("name", "gene", "mapped_by"),
    [
        ("TP53", "TP53", "approved"),
        ("C1ORF21", "C1orf21", "approved"),
        ("SEPT9", "SEPTIN9", "previous"),
        ("9-Sep", "SEPTIN9", "previous"),
        ("HER2", "ERBB2", "alias"),
        ("7157", "TP53", "entrez"),
        ("7157.0", "TP53", "entrez"),
        ("ENSG00000141510", "TP53", "ensembl"),
        ("ENSG00000141510.18", "TP53", "ensembl"),
        ("HGNC:11998", "TP53", "hgnc"),
        ("KLK3", "KLK3", "approved"),  # KLK3 is also a previous symbol of KLKB1.
        ("AK3", "AK3", "approved"),  # AK3 is also a previous symbol of AK4.
        ("QARS", "QARS", "ambiguous"),
        ("MLL4", "MLL4", "ambiguous"),
        ("1-Mar", "1-Mar", "unmapped"),
        ("NA", "NA", "unmapped"),  # NA is an alias of XK, but means a missing name here.
        ("ENSG99999999999.3", "ENSG99999999999", "unmapped"),
    ],
)
def test_a_human_name(name, gene, mapped_by):
    assert outcomes([name], "human") == [(gene, mapped_by)]


def test_no_approved_symbol_is_taken_for_another_genes_previous_one(hgnc):
    previous = pairs_of(hgnc, "prev_symbol")
    reused = set(previous.loc[previous["name"] != previous["symbol"].str.upper(), "name"])
    names = sorted(reused & set(hgnc["symbol"]))
    assert len(names) > 200
    assert outcomes(names, "human") == [(name, "approved") for name in names]


def test_every_older_symbol_agrees_with_a_literal_reading_of_the_table(hgnc):
    expected = {}
    for mapped_by, column in [("alias", "alias_symbol"), ("previous", "prev_symbol")]:
        pairs = pairs_of(hgnc, column)
        for name, gene, several in zip(
            *pairs.T.values, pairs.duplicated("name", False), strict=True
        ):
            expected[name] = (name, "ambiguous") if several else (gene, mapped_by)
    approved = set(hgnc["symbol"].str.upper())
    names = [n for n in expected if n.isalnum() and n[0].isalpha() and n not in approved]
    names = [name for name in names if name not in ("NA", "NAN") and not name.startswith("ENSG")]
    assert len(names) > 40_000
    assert outcomes(names, "human") == [expected[name] for name in names]


def test_an_ambiguous_name_lists_its_genes():
    assert rename("QARS", "human").outcomes[0].could_be == ("EPRS1", "QARS1")


def test_no_row_is_renamed_to_a_gene_that_the_study_has():
    assert outcomes("HER2 ERBB2") == [("HER2", "taken"), ("ERBB2", "approved")]
    assert outcomes("C1ORF21 C1orf21") == [("C1ORF21", "taken"), ("C1orf21", "approved")]


def test_two_older_names_become_one_gene():
    renaming = rename("HER2 NGL")
    assert [outcome.gene for outcome in renaming.outcomes] == ["ERBB2", "ERBB2"]
    assert renaming.metadata()["n_names_merged"] == 1


def test_a_previous_symbol_that_authors_often_mean_otherwise_is_flagged():
    assert rename("DEC1 TAZ SEPT9").doubtful == [
        "DEC1 as DELEC1, not BHLHE40",
        "TAZ as TAFAZZIN, not WWTR1",
    ]
    assert rename("TAZ WWTR1").doubtful == []


def test_the_y_copy_of_a_pseudoautosomal_gene_stays_apart_from_the_x_copy():
    assert outcomes("ENSG00000182378.14 ENSG00000182378.14_PAR_Y") == [
        ("PLCXD1", "ensembl"),
        ("ENSG00000182378_PAR_Y", "par_y"),
    ]


def test_orthologues_are_not_the_symbols_in_capitals():
    assert outcomes("Trp53 Gstm5") == [("TP53", "orthologue"), ("GSTM3", "orthologue")]


def test_a_gene_without_one_orthologue_is_not_matched_to_the_human_gene_of_that_name():
    assert outcomes("Gstm3 Scd1", "mouse") == [
        ("Gstm3 (mouse)", "no orthologue"),
        ("Scd1 (mouse)", "no orthologue"),
    ]


def test_an_orthologue_has_todays_symbol():
    assert outcomes("Arntl", "mouse") == [("BMAL1", "orthologue")]  # The table still has ARNTL.


def test_mouse_orthologues_are_one_to_one():
    pairs = public_orthologues().genes("mouse", public_nomenclature()).one_to_one
    assert 16_200 < len(pairs) == len(set(pairs.values())) < 16_300


@pytest.mark.parametrize(
    ("names", "species", "identifiers"),
    [
        ("TP53 EGFR", "human", "symbols"),
        ("7157 1956", "human", "Entrez ids"),
        ("Trp53 Egfr", "mouse", "symbols"),
        ("22059 13649", "mouse", "Entrez ids"),
        ("ENSMUSG00000059552.13 ENSMUSG00000020122", "mouse", "Ensembl ids"),
        ("Tp53 Egfr", "rat", "symbols"),
        ("24842 24329", "rat", "Entrez ids"),
        ("tp53 egfra", "zebrafish", "symbols"),
    ],
)
def test_species_and_identifiers_are_recognized(names, species, identifiers):
    renaming = rename(names)
    assert (renaming.species, renaming.identifiers) == (species, identifiers)
    assert renaming.outcomes[0].gene == "TP53"


def test_mouse_symbols_in_capitals_need_their_species():
    assert outcomes("TRP53 GSTM5", "mouse") == [("TP53", "orthologue"), ("GSTM3", "orthologue")]


def test_numbered_probes_are_not_taken_for_entrez_ids():
    assert rename(map(str, range(1, 500))).n_known == 0


def test_a_species_can_be_given_by_common_name_latin_name_or_taxon():
    assert {species_name(name) for name in ("Mouse", "mus_musculus", 10090)} == {"mouse"}
    with pytest.raises(InputError, match="mouse"):
        species_name("mose")


def test_every_species_is_in_the_table():
    table = public_orthologues()
    assert all(table._column(name, "symbol") for name in SPECIES if name != "human")
