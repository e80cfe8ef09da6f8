"""An atlas from the shell."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from tests.atlas import scenarios
from tests.atlas.scenarios import COLUMNS, Setting

ATLAS = "atlas.h5ad --groupby disease --study-key dataset_id --by cell_type --sample-key donor_id"

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")


@pytest.fixture
def atlas(cli):
    cells = scenarios.draw(Setting((5, 5), (40, 40), n_datasets=2, n_types=3, n_genes=300), 0)[0]
    cells.write_h5ad("atlas.h5ad")
    return cells


def test_a_run_by_cell_type_has_one_front_page_and_one_file(cli, atlas):
    cli(f"run {ATLAS} --out out")
    expected, saved = awmeta.aw_meta_by(atlas, "disease", **COLUMNS), awmeta.read_result("out")
    assert_allclose(saved.table["qvalue_overall"], expected.table["qvalue_overall"])
    assert 'href="type_0/report.html"' in Path("out/report.html").read_text()
    assert Path("out/type_0/report.html").is_file()
    cli("sharing out")
    calls = pd.read_csv("out/sharing.csv", index_col=0).filter(like="call_")
    assert_allclose(calls, expected.sharing().calls)
    cli("plot levels out")
    cli("signature out/type_0 --n-genes 5 --score atlas.h5ad")
    assert (
        len(pd.read_csv("out/type_0/signature_scores.csv"))
        == saved["type 0"].studies["n_samples"].sum()
    )
    cli("run --config out/rerun.toml")
    assert Path("out/levels.pdf").is_file()


def test_checks_pathways_and_abundance_take_the_same_flags(cli, atlas):
    cli(f"check {ATLAS} --out checked")
    assert "D0_" not in Path("checked/type_2/check_samples.csv").read_text()
    sets = ("\t".join([f"set{k}", "", *atlas.var_names[k::10]]) for k in range(10))
    Path("sets.gmt").write_text("\n".join(sets))
    cli(f"pathways {ATLAS} --gene-sets sets.gmt --n-perms 50 --out sets")
    assert list(pd.read_csv("sets/levels.csv").columns[:2]) == ["level", "gene_set"]
    for _ in range(2):
        cli(f"abundance {ATLAS} --out proportions")
    expected = awmeta.abundance(atlas, "disease", **COLUMNS)
    saved = awmeta.read_result("proportions/abundance.h5ad")
    assert_allclose(saved.table["pvalue"], expected.table["pvalue"])
    cli("plot forest proportions/abundance.h5ad --gene 'type 0'")
