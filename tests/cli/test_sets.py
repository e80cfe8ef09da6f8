import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.cli.saved import read_signature

from .helpers import assert_saved, snapshot

FILES = "c.h5ad a.h5ad b.h5ad"
RUN = f"run {FILES} --groupby diet --reference chow --test t --no-report --out out"
OPTIONS = {"reference": "chow", "test": "t"}


@pytest.fixture(autouse=True)
def sets(cli):
    lines = [[f"set{i}", "-", *(f"gene{10 * i + j + 1}" for j in range(10))] for i in range(12)]
    Path("sets.gmt").write_text("".join("\t".join(line) + "\n" for line in lines))


def test_pathways_of_a_run_or_of_studies_are_pythons(cli, studies):
    expected = awmeta.pathways(studies, "diet", "sets.gmt", rng=3, **OPTIONS)
    cli(RUN)
    assert "of 12 tested gene sets" in cli("pathways out --gene-sets sets.gmt --seed 3").out
    assert_saved("out/pathways", expected)
    cli(RUN.replace("run", "pathways", 1) + "2 --gene-sets sets.gmt --seed 3")
    cli("pathways --config out2/rerun.toml --out out3")
    assert_saved("out3", expected)
    table = pd.read_csv("out3/gene_sets.csv")
    assert table["gene_set"][0] == expected.significant(1).index[0]
    cli("leave-one-out out3")
    cli("plot pathways out --fdr 1")
    assert Path("out/pathways.pdf").read_bytes().startswith(b"%PDF")


def test_pathways_of_tables(cli, studies):
    genes = awmeta.aw_meta(studies, "diet", **OPTIONS)
    for name in "ab":
        columns = {"logFC": genes.study_effects[name], "P.Value": genes.study_pvalues[name]}
        pd.DataFrame(columns).to_csv(f"top_{name}.csv")
    cli("combine top_a.csv top_b.csv --method aw,rop --method-option r=1 --no-report --out both")
    assert "cannot be relabeled" in cli("pathways both/aw --gene-sets sets.gmt").err
    cli("pathways top_a.csv top_b.csv --gene-sets sets.gmt --no-report --out direct")
    assert_saved("both/aw/pathways", awmeta.read_result("direct"))


def test_the_signature_and_its_scores_are_pythons(cli, studies):
    expected = awmeta.signature(awmeta.aw_meta(studies, "diet", **OPTIONS), studies, n_genes=5)
    cli(RUN)
    assert str(expected) in cli("signature out --n-genes 5 --score a.csv --figure roc.svg").out
    assert pd.read_csv("out/signature.csv")["gene"].tolist() == expected.up + expected.down
    validation = pd.read_csv("out/signature_validation.csv", index_col=0)
    np.testing.assert_allclose(validation, expected.validation)
    scores = pd.read_csv("out/signature_scores.csv")["score"]
    np.testing.assert_allclose(scores, expected.score(studies["a"]), rtol=1e-6)
    assert "<svg" in Path("roc.svg").read_text()


def test_the_report_takes_in_what_was_run_until_the_result_changes(cli):
    def sections():
        stderr = cli("report out --no-heatmap").err
        page = Path("out/report.html").read_text("utf-8")
        return [
            name for name in ("pathways", "signature") if f'<section id="{name}"' in page
        ], stderr

    cli(RUN)
    cli("pathways out --gene-sets sets.gmt")
    cli("signature out --n-genes 5")
    assert sections() == (["pathways", "signature"], "")
    moved = cli(RUN.replace("chow", "butter")).err
    assert "'pathways/gene_sets.csv'" in moved and "'signature.json'" in moved
    assert sections() == ([], "")
    assert "has no pathways" in cli("plot pathways out", status=2).err
    Path("out/outdated/1/pathways").rename("out/pathways")
    assert "other studies" in cli("plot pathways out", status=2).err
    found, stderr = sections()
    assert found == [] and "leaves out out/pathways/result.h5ad" in stderr


def test_refusals_name_the_cause_and_write_nothing(cli, tmp_path):
    cli(RUN)
    Path("other.gmt").write_text("entrez\t-\t7157\t672\n")
    before = snapshot(tmp_path)
    for command, message in {
        "pathways out": "Name a GMT file in --gene-sets",
        "pathways out --gene-sets other.gmt": "the same kind of identifier",
        "pathways out --gene-sets sets.gmt --method aw,fisher": "takes one --method",
        "pathways out --gene-sets sets.gmt --flip a": "--flip names 'a', but the result tables",
        "pathways out --gene-sets sets.gmt --sizes 6": "--sizes is only for result tables",
        "pathways a.h5ad --groupby condition --gene-sets sets.gmt -o x": "two or more studies",
        f"pathways {FILES} --gene-sets sets.gmt -o x": "Without --groupby, the files must be",
        "signature out --score a.csv --out a.csv": "is an input",
        "signature out --scale log": "describes the study in --score",
        "plot signature out": "Run awmeta signature out first",
        "plot pathways out": "Run awmeta pathways",
    }.items():
        assert message in cli(command, status=2).err, command
    assert snapshot(tmp_path) == before


def test_a_signature_of_format_1_opens(tmp_path):
    shutil.copy(Path(__file__).with_name("signature_1.json"), tmp_path / "signature.json")
    chosen = read_signature(tmp_path)
    assert (chosen.up, chosen.down) == (["gene1", "gene2"], [])
    assert chosen.validation["auc"].to_dict() == {"study1": 1, "study2": 1}
    assert chosen.held_out["is_case"].sum() == 6
    assert chosen.score(awmeta.simulate(20, 2, 3)["study1"]).notna().sum() == 6


def test_a_scored_study_may_have_replicates(cli, studies):
    names = studies["a"].obs_names
    pd.DataFrame({"mouse": [f"m{n // 2}" for n in range(len(names))]}, names).to_csv("mice.csv")
    cli(RUN)
    cli("signature out --n-genes 5 --score a.csv --samples mice.csv --replicate-key mouse")
    assert pd.read_csv("out/signature_scores.csv")["sample"].tolist()[:2] == ["m0", "m1"]
