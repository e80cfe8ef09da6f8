"""`map_genes` returns each kind of input in the same form, with only its genes renamed."""

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta import DataWarning, InputError

from .making import LABELS, make

pytestmark = pytest.mark.usefixtures("gene_tables")
OLD, NEW = ["SEPT9", "TP53", "QARS", "XYZ0"], ["SEPTIN9", "TP53", "QARS", "XYZ0"]
PVALUES = [0.1, 0.2, 0.3, 0.4]


def test_a_study_says_what_became_of_each_row():
    study = make(genes=OLD)
    mapped = awmeta.map_genes(study)
    assert list(mapped.var_names) == NEW
    assert mapped.var.to_dict("list") == {
        "original_name": OLD,
        "mapped_by": ["previous", "approved", "ambiguous", "unmapped"],
        "could_be": ["", "", "EPRS1, QARS1", ""],
    }
    counts = [value for key, value in mapped.uns["gene_mapping"].items() if key.startswith("n_")]
    assert counts == [2, 1, 0, 1, 1]
    np.testing.assert_array_equal(mapped.X, study.X)
    assert list(study.var_names) == OLD
    assert study.var.columns.empty
    assert not study.uns


def test_mapping_again_changes_no_name():
    once = awmeta.map_genes(make(genes=["Trp53", "Gstm5", "Gstm3", "Egfr"]))
    twice = awmeta.map_genes(once)
    assert list(twice.var_names) == list(once.var_names)
    assert list(twice.var["original_name"]) == list(once.var["original_name"])
    assert twice.uns["gene_mapping"]["species"] == "mouse"


def test_lists_mappings_and_pairs_keep_their_shape():
    matrix = make(genes=OLD).to_df().T
    (frame, labels), series = awmeta.map_genes([(matrix, LABELS), pd.Series(PVALUES, OLD)])
    assert frame.equals(matrix.set_axis(NEW))
    assert labels == LABELS
    assert series.to_dict() == dict(zip(NEW, PVALUES, strict=True))


def test_each_study_may_have_its_species_and_column():
    probes = make(genes=["p1", "p2", "p3"])
    probes.var["entrez"] = [7157, None, 1956]
    studies = {"a": probes, "b": make(genes=["GSTM5"])}
    mapped = awmeta.map_genes(studies, species={"b": "mouse"}, gene_key={"a": "entrez"})
    names = [list(study.var_names) for study in mapped.values()]
    assert names == [["TP53", "", "EGFR"], ["GSTM3"]]
    assert list(mapped["a"].var["row_name"]) == ["p1", "p2", "p3"]
    with pytest.raises(InputError, match="'c'"):
        awmeta.map_genes(studies, species={"c": "mouse"})


def test_a_result_table_is_renamed_by_the_column_that_combine_takes(tmp_path):
    table = pd.DataFrame({"symbol": OLD, "logFC": 1.0, "P.Value": PVALUES})
    table.to_csv(tmp_path / "limma.csv", index=False)
    for given in (table, tmp_path / "limma.csv"):
        mapped = awmeta.map_genes(given)
        assert list(mapped.index) == NEW
        assert list(mapped["original_name"]) == OLD
        other = pd.DataFrame({"pvalue": 0.5, "effect": 1.0}, NEW)
        assert list(awmeta.combine({"a": mapped, "b": other}).table.index) == NEW


def test_gene_sets_list_each_gene_once(tmp_path):
    (tmp_path / "sets.gmt").write_text("s\tna\tHER2\tERBB2\t7157\nt\tna\tSEPT9\n")
    for given in ({"s": ["HER2", "ERBB2", 7157], "t": ["SEPT9"]}, tmp_path / "sets.gmt"):
        assert awmeta.map_genes(given) == {"s": ["ERBB2", "TP53"], "t": ["SEPTIN9"]}


def test_doubtful_and_unknown_names_draw_warnings():
    with pytest.warns(DataWarning, match="DEC1 as DELEC1, not BHLHE40; TAZ as TAFAZZIN, not WWTR1"):
        awmeta.map_genes(make(genes=["TAZ", "DEC1"]))
    with pytest.warns(DataWarning, match=r"Only 0 of the 2.*'1007_s_at'.*gene_key="):
        awmeta.map_genes(make(genes=["1007_s_at", "1053_at"]))
    with pytest.warns(DataWarning, match="The first column of table="):
        awmeta.map_genes(make(genes=["1007_s_at"]), table={"DDR1": "1007_s_at"})


def test_an_object_without_genes_is_refused():
    with pytest.raises(InputError, match=r"cannot rename 'a', a dict.*as \{name: genes\}"):
        awmeta.map_genes({"a": {"TP53": 0.1}})


def test_row_numbers_are_not_entrez_ids():
    with pytest.raises(InputError, match="row numbers"):
        awmeta.map_genes(pd.Series(PVALUES))
