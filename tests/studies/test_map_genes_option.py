"""``map_genes=True`` gives the same result as studies that already use current human symbols."""

import pandas as pd
import pytest

import awmeta
from awmeta import DataWarning, InputError
from awmeta.genes import mapping_tables
from awmeta.report.methods_text import methods_paragraph

from .making import make, prepare

pytestmark = pytest.mark.usefixtures("gene_tables")
HUMAN = ["TP53", "GSTM3", "SEPTIN9", "EGFR"]
NAMES = {
    "old": ["TP53", "GSTM3", "SEPT9", "EGFR"],
    "ids": ["7157", "2947", "10801", "1956"],
    "mice": ["Trp53", "Gstm5", "Septin9", "Egfr"],
}


def studies(genes=None):
    return {name: make(genes=genes or NAMES[name], seed=seed) for seed, name in enumerate(NAMES)}


def analyse(studies, **options):
    return awmeta.aw_meta(studies, "condition", test="moderated_t", **options)


def test_old_symbols_entrez_ids_and_mouse_genes_are_matched():
    found, expected = analyse(studies(), map_genes=True), analyse(studies(HUMAN))
    assert set(found.table.pop("other_names")[HUMAN[0]].split(";")) == {
        names[0] for names in NAMES.values()
    } - {HUMAN[0]}
    pd.testing.assert_frame_equal(found.table, expected.table, check_index_type=False)
    assert list(found.studies["species"]) == ["human", "human", "mouse"]
    assert list(found.studies["n_names_changed"]) == [1, 4, 4]


def test_the_genes_of_result_tables_are_matched():
    pvalues = analyse(studies(HUMAN)).study_pvalues.loc[HUMAN]
    found = awmeta.combine({k: pvalues[k].set_axis(NAMES[k]) for k in NAMES}, map_genes=True)
    expected = awmeta.combine(pvalues)
    assert found.table.pop("other_names").str.len().all()
    pd.testing.assert_frame_equal(found.table, expected.table, check_index_type=False)
    assert "HGNC's complete set" in methods_paragraph(found, 0.05)


def test_rows_that_become_one_gene_follow_collapse():
    both = {"a": make(genes=["HER2", "NGL"]), "b": make(genes=["ERBB2"], seed=1)}
    merged = prepare(both, map_genes=True, scale="log", collapse="mean").studies[0]
    assert merged.values[:, 0] == pytest.approx(both["a"].X.mean(axis=1))
    with pytest.raises(InputError, match="ERBB2"):
        prepare(both, map_genes=True, scale="log", collapse="error")


def test_ids_that_hgnc_lacks_are_still_matched():
    ids = ["7157", "1956", "729737"]
    result = analyse({"a": make(genes=ids), "b": make(genes=ids, seed=1)}, map_genes=True)
    assert result.table["n_studies"].to_dict() == {"TP53": 2, "EGFR": 2, "729737": 2}


def test_the_versions_reach_a_saved_result_and_its_paragraph(tmp_path):
    analyse(studies(), map_genes=True).write(tmp_path / "result.h5ad")
    text = methods_paragraph(awmeta.read_result(tmp_path / "result.h5ad"), 0.05)
    assert mapping_tables.public_nomenclature().version in text
    assert "babelgene (SHA-256 4c74fe1a5298)" in text
    assert "The mouse genes of mice were replaced by their one-to-one human orthologues" in text


def test_a_study_that_was_mapped_beforehand_keeps_its_species_and_versions(tmp_path):
    capitals = make(genes=["TRP53", "GSTM5", "SEPTIN9", "EGFR"], seed=1)
    awmeta.map_genes(capitals, species="mouse").write_h5ad(tmp_path / "mice.h5ad")
    both = {"men": make(genes=HUMAN), "mice": tmp_path / "mice.h5ad"}
    assert "Gene names of mice were mapped" in methods_paragraph(analyse(both), 0.05)
    result = analyse(both, map_genes=True)
    assert list(result.studies["species"]) == ["human", "mouse"]
    assert list(result.table["n_studies"]) == [2] * 4


def test_pseudobulk_keeps_the_metadata_of_the_mapping():
    cells = make(genes=NAMES["mice"])
    cells.X = cells.X.round()
    sums = awmeta.pseudobulk(awmeta.map_genes(cells), "condition", min_cells=1)
    assert sums.uns["gene_mapping"]["species"] == "mouse"


def test_later_steps_take_the_original_names():
    given = studies()
    result = analyse(given, map_genes=True)
    result.annotate(given["mice"])
    assert list(given["mice"].var["aw_meta_pvalue"]) == list(result.table.loc[HUMAN, "pvalue"])
    found = awmeta.enrich(result, {"set": ["7157", "2947"]}, by="all", fdr=1, min_size=1)
    assert set(found["genes"].iloc[0].split(";")) == {"TP53", "GSTM3"}
    assert set(awmeta.leave_one_out(result, given).index) == set(HUMAN)


def test_a_signature_scores_a_study_by_its_own_names():
    given = studies()
    for study in given.values():
        study.X[4:, :2] += 5
    found = awmeta.signature(analyse(given, map_genes=True), given, n_genes=2)
    assert set(found.up) == {"TP53", "GSTM3"}
    expected = found.score(make(genes=HUMAN), scale="log")
    assert found.score(make(genes=NAMES["mice"]), scale="log").equals(expected)


def test_the_sets_of_pathways_are_mapped_with_the_studies():
    ids = mapping_tables.public_nomenclature().lookup("entrez").gene
    ids = dict(list(ids.items())[:200])
    labels = ["control", "case"] * 8
    given = [make(labels, genes=list(ids)), make(labels, genes=list(ids.values()), seed=1)]
    options = {"map_genes": True, "n_perms": 50}
    found = awmeta.pathways(given, "condition", {"set": list(ids)[:12]}, **options)
    assert set(found.table.loc["set", "genes"].split(";")) == set(list(ids.values())[:12])
    assert found.table.loc["set", "n_studies"] == 2


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_studies_by_entrez_id_run_with_studies_by_symbol():
    prostate = awmeta.datasets.prostate()
    mixed = awmeta.datasets.colorectal() | {key: prostate[key] for key in ("study1", "study8")}
    with pytest.raises(InputError, match=r"Entrez ids.*map_genes=True"):
        analyse(mixed)
    assert (analyse(mixed, map_genes=True).table["n_studies"] == 4).sum() > 4000


def test_the_prostate_studies_share_more_genes():
    with pytest.warns(DataWarning, match="alias of another gene"):
        result = analyse(awmeta.datasets.prostate(), scale="log", map_genes=True, checks=False)
    assert (result.table["n_studies"] == 4).sum() >= 5500
