"""The symbols and descriptions in the studies reach the result, its figures and its report."""

import re

import pandas as pd
import pytest

import awmeta
from awmeta import InputError
from awmeta.pl._canvas import offscreen


@pytest.fixture(scope="module")
def studies():
    studies = awmeta.simulate(100, 2, 6, changed={"all": 10}, effect=5)
    first, second = studies.values()
    first.var["Gene Symbol"] = pd.Categorical("S" + first.var_names).set_categories(
        "S" + first.var_names[2:]
    )
    second.var["SYMBOL"] = ["twin", "twin", *["other"] * 98]
    second.var["GENENAME"] = "about " + second.var_names
    return {"study2": second[:, ::-1].copy(), "study1": first}


@pytest.fixture(scope="module")
def result(studies):
    return awmeta.aw_meta(studies, "condition", test="t")


def test_each_gene_has_the_first_label_that_a_study_gives(result, tmp_path):
    table = result.table.iloc[::-1]
    assert list(table["symbol"]) == ["twin", "twin", *("S" + table.index[2:])]
    assert list(table["description"]) == list("about " + table.index)
    result.write(tmp_path / "result.h5ad")
    pd.testing.assert_frame_equal(awmeta.read_result(tmp_path).table, result.table)
    result.write(tmp_path / "genes.csv")
    assert (tmp_path / "genes.csv").read_text().startswith("gene,symbol,description,pattern,")


def test_the_summary_report_and_figures_show_symbols(result, tmp_path):
    best = result.significant()["symbol"].loc[lambda symbols: symbols != "twin"].iloc[0]
    assert best in repr(result)
    result.report(tmp_path / "report.html")
    assert re.search(rf"strongest[^<]*\b{best}\b", (tmp_path / "report.html").read_text())
    with offscreen():
        assert best in [text.get_text() for text in awmeta.pl.volcano(result).texts]
        assert awmeta.pl.forest(result, best.lower()).get_title().startswith(best)
        twin = result.table.index[-1]
        assert awmeta.pl.forest(result, twin).get_title().startswith(f"twin ({twin})")
        with pytest.raises(InputError, match="'twin' is the symbol of"):
            awmeta.pl.forest(result, "twin")


def test_labels_follow_merged_probes_and_do_not_repeat_the_names(studies):
    merged = {name: study.copy() for name, study in studies.items()}
    for study in merged.values():
        study.var = pd.DataFrame({"symbol": study.var_names.str[:-1]}, index=study.var_names)
        study.var["description"] = "about " + study.var["symbol"]
    table = awmeta.aw_meta(merged, "condition", gene_key="symbol", test="t").table
    assert "symbol" not in table
    assert list(table["description"]) == list("about " + table.index)


def test_tables_keep_their_labels_after_being_read_and_filtered(studies):
    first = awmeta.de_table(studies["study1"], "condition")
    second = awmeta.de_table(studies["study2"], "condition").reset_index(names="gene_id")
    second = awmeta.read_de_table(second[["gene_id", "pvalue", "effect", "description"]])
    assert list(second.columns) == ["pvalue", "effect", "error"]
    table = awmeta.combine({"a": first, "b": second.iloc[1:].sort_values("pvalue")}).table
    assert list(table["symbol"]) == ["", "", *("S" + table.index[2:])]
    assert list(table["description"]) == [*("about " + table.index[:-1]), ""]


def test_a_mapped_gene_keeps_its_description_and_not_its_old_symbol():
    about = {"symbol": ["Sept9", "Myc"], "description": ["septin 9", "an oncogene"]}
    table = awmeta.read_de_table(pd.DataFrame({"gene_id": ["E1", "E2"], "p": [0.1, 0.2], **about}))
    mapped = awmeta.map_genes(table, table={"E1": "SEPTIN9", "E2": "MYC"})
    result = awmeta.combine({"a": mapped, "b": mapped}).table
    assert "symbol" not in result
    assert result["description"].to_dict() == {"SEPTIN9": "septin 9", "MYC": "an oncogene"}
