"""A user's `table=`, in its three layouts and as spreadsheets save it."""

import pandas as pd
import pytest

from awmeta import InputError
from awmeta.genes.mapping import Mapper

PAIRS = "probe,gene\np1,TP53\np2,SEPT9\n7157,TP53\np4,\n"
HGNC = (
    "symbol\tprev_symbol\talias_symbol\tentrez_id\n"
    'NEW1\t"OLD1|OLD2"\tNICK\t101\nNEW2\tOLD2\t\t\nNEW3\t\t\t103\n'
)
SAVED = {
    "plain": PAIRS.encode(),
    "Windows": PAIRS.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": PAIRS.replace(",", "\t").encode("utf-16"),
    "semicolons": PAIRS.replace(",", ";").encode(),
    "no header": PAIRS.partition("\n")[2].encode(),
    "blanks": PAIRS.replace(",", " , ").encode(),
    "empty column and row": (PAIRS.replace("\n", ",\n") + ",,\n").encode(),
    "date": PAIRS.replace("SEPT9", "9-Sep").encode(),
    "write.csv": b'"","probe","gene"\n"1","p1","TP53"\n"2","p2","SEPT9"\n"3","7157","TP53"\n'
    b'"4","p4",NA\n',
}


@pytest.fixture(autouse=True)
def no_public_tables(monkeypatch, tmp_path):
    monkeypatch.setenv("AWMETA_DATA", str(tmp_path))


def genes(names, table, species="auto"):
    return " ".join(Mapper(table).rename(names.split(), species).genes)


@pytest.mark.parametrize("form", SAVED)
def test_pairs_however_they_were_saved(form, tmp_path):
    (tmp_path / "pairs.csv").write_bytes(SAVED[form])
    assert genes("p1 p2 7157 p4", tmp_path / "pairs.csv") == "TP53 SEPT9 TP53 p4"


def test_pairs_as_objects_and_in_a_workbook(tmp_path):
    frame = pd.DataFrame({"id": [7157.0, 1956.0, None], "name": ["TP53", "EGFR", "MYC"]})
    frame.to_excel(tmp_path / "pairs.xlsx", index=False)
    mapping = {7157: "TP53", 1956: "EGFR"}
    for table in (
        frame,
        frame.set_index("id"),
        mapping,
        pd.Series(mapping),
        tmp_path / "pairs.xlsx",
    ):
        assert genes("7157 1956 4609", table) == "TP53 EGFR 4609"


def test_a_name_with_two_genes_is_not_mapped():
    table = pd.DataFrame({"probe": ["p1", "p1", "p2", "p2"], "gene": ["A", "B", "C", "C"]})
    outcomes = Mapper(table).rename(["p1", "p2"]).outcomes
    assert outcomes == [("p1", "ambiguous", ("A", "B")), ("C", "table", ())]


@pytest.mark.parametrize(
    "text",
    [
        HGNC,
        "Approved symbol\tPrevious symbols\tAlias symbols\tNCBI Gene ID\n"
        + HGNC.partition("\n")[2].replace("|", ", "),
        HGNC.replace("101", "101.0").replace("103", "103.0"),
    ],
    ids=["complete set", "custom download", "through pandas"],
)
def test_a_table_with_hgncs_columns(text, tmp_path):
    (tmp_path / "hgnc.txt").write_text(text)
    assert genes("OLD1 OLD2 103", tmp_path / "hgnc.txt", "human") == "NEW1 OLD2 NEW3"


def test_a_table_of_orthologues(tmp_path):
    (tmp_path / "genes").mkdir()
    (tmp_path / "genes" / "hgnc_complete_set.txt").write_text(
        "hgnc_id\tsymbol\talias_symbol\tprev_symbol\tentrez_id\tensembl_gene_id\n"
        + "".join(f"HGNC:{n}\tH{n}\t\t\t{n}\t\n" for n in range(1, 6))
    )
    rows = [("Sure", 1, 3), ("Sure", 2, 2), ("Weak", 2, 2), ("Twin1", 3, 9), ("Twin2", 3, 9)]
    rows += [("Both", 4, 9), ("Both", 5, 9)]
    table = pd.DataFrame(rows, columns=["symbol", "human_entrez", "support_n"])
    table["taxon_id"] = 10090
    assert genes("Sure Weak Twin1 Both", table, "mouse") == "H1 Weak Twin1 Both"
    with pytest.raises(InputError, match='no genes of species="rat"'):
        genes("Sure", table, "rat")


def test_the_version_follows_the_content():
    first, second = (Mapper({"p1": gene}).rename(["p1"]).versions for gene in "AB")
    assert first != second


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": ["x"], "b": ["y"], "c": ["z"]}), "Give two columns"),
        (
            pd.DataFrame({"symbol": ["x"], "Approved symbol": ["y"]}),
            "^Cannot read table=.*Keep one",
        ),
        (pd.DataFrame({"taxon_id": ["mouse"], "human_entrez": [1]}), "row 1 has 'mouse' as taxon"),
        (["p1", "TP53"], "not a list"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_an_unusable_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Mapper(table)
