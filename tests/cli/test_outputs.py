"""A command replaces only what the user named or it wrote itself, and shares nothing private."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta

from .helpers import RUN, snapshot
from .test_sets import sets  # noqa: F401

SETS = "--gene-sets sets.gmt --n-perms 50"


def test_pathways_do_not_replace_the_genes(cli, tmp_path):
    cli(RUN)
    before = snapshot(tmp_path)
    assert "holds a result of genes" in cli(f"pathways out {SETS} --out out", 2).err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("signature out --n-genes 5 --out study.csv", "study.json"),
        ("signature out --n-genes 5 --out study.csv", "study_validation.csv"),
        (RUN.replace("--out out", "--out ."), "genes.csv"),
        ("top out", "out/top.csv"),
        ("plot volcano out", "out/volcano.pdf"),
        ("check a.h5ad b.h5ad --groupby condition --out .", "check.html"),
        ("simulate --n-genes 50 --out .", "study1.h5ad"),
    ],
)
def test_a_file_that_was_not_named_is_replaced_only_if_it_is_ours(cli, tmp_path, command, file):
    cli(RUN)
    shutil.copy("a.h5ad" if file.endswith(".h5ad") else "a_sheet.csv", file)
    before = snapshot(tmp_path)
    assert "did not write it" in cli(command, 2).err
    assert snapshot(tmp_path) == before
    Path(file).unlink()
    cli(command)
    cli(command.replace("genes 5", "genes 7"))


def test_a_signature_keeps_the_stem_of_its_name(cli):
    cli(RUN)
    cli("signature out --n-genes 5 --out study.top.csv")
    names = sorted(file.name for file in Path().glob("study*"))
    assert names == ["study.top.csv", "study.top.json", "study.top_validation.csv"]


def test_two_outputs_cannot_be_one_file(cli):
    Path("names.csv").write_text("name,gene\ngene1,TP53\n")
    command = "map-genes a.csv --table names.csv --out z.csv --names z.csv"
    assert "named for two outputs" in cli(command, 2).err and not Path("z.csv").exists()


def test_pathways_refuse_a_changed_input(cli, studies):
    cli(RUN)
    changed = studies["a"].copy()
    changed.X[0] += 1
    changed.write_h5ad("a.h5ad")
    assert "no longer those of the result" in cli(f"pathways out {SETS}", 2).err
    assert not Path("out/pathways").exists()


def test_a_project_can_be_moved_and_shows_no_folders(cli, tmp_path, tmp_path_factory, monkeypatch):
    files = f"{tmp_path}/a.csv {tmp_path}/b.csv"
    sheets = f"--samples {tmp_path}/a_sheet.csv --samples {tmp_path}/b_sheet.csv"
    cli(f"run {files} {sheets} --groupby condition --out {tmp_path}/out")
    cli(f"pathways {tmp_path}/out --gene-sets {tmp_path}/sets.gmt --n-perms 50")
    for file, content in snapshot(tmp_path / "out").items():
        assert str(tmp_path).encode() not in (content or b""), file
    monkeypatch.chdir(shutil.move(tmp_path, tmp_path_factory.mktemp("elsewhere")))
    cli("report out")
    cli("pathways --config out/pathways/rerun.toml")


def test_patients_stay_in_the_sample_sheet(cli, studies):
    for name, study in studies.items():
        study = study.copy()
        study.obs["patient"] = [f"MRN-{name}{n // 2}" for n in range(12)]
        study.write_h5ad(f"{name}.h5ad")
    cli("init a.h5ad b.h5ad c.h5ad --out out.toml")
    cli(f"{RUN} --replicate-key patient --report")
    cli("signature out --n-genes 5")
    cli("check --config out/rerun.toml --out out")
    for file in Path("out.toml"), *Path("out").iterdir():
        assert b"MRN-" not in file.read_bytes(), file


def test_advice_can_be_pasted(cli, studies):
    study = studies["a"].copy()
    study.obs_names = [f"normal, rep {n}" for n in range(12)]
    study.X[0] += 5
    study.write_h5ad("a.h5ad")
    advice = re.search(r"--exclude '.*?'", cli(RUN).err)[0]
    cli(f"{RUN} {advice}")
    assert awmeta.read_result("out").studies.loc["a", "excluded"] == "normal, rep 0"
    printed = cli("init a.h5ad b.h5ad --out 'my study.toml'").out.splitlines()[-1]
    assert shlex.split(printed)[-1] == "my study.toml"


def test_check_takes_one_study_but_not_one_gene(cli, studies):
    assert "1 study" in cli("check a.h5ad --groupby condition").out
    assert awmeta.check(studies["a"], "condition").pairs.empty
    for name in "ab":
        studies[name][:, :1].copy().write_h5ad(f"{name}.h5ad")
    assert "only one gene" in cli("check a.h5ad b.h5ad --groupby condition", 2).err


def test_pathways_of_one_level(cli, studies):
    cli(f"{RUN} --by sex")
    cli(f"pathways out/m_x {SETS}")
    males = {name: study[study.obs["sex"] == "m/x"] for name, study in studies.items()}
    with pytest.warns(awmeta.DataWarning, match="too few samples to relabel"):
        expected = awmeta.pathways(males, "condition", "sets.gmt", n_perms=50)
    cli("pathways --config out/m_x/pathways/rerun.toml --out again")
    for folder in "out/m_x/pathways", "again":
        assert_allclose(awmeta.read_result(folder).table["pvalue"], expected.table["pvalue"])


@pytest.mark.parametrize("change", [{"params": {}}, {"up": [1]}, {"held_out": {"score": [1]}}])
def test_a_damaged_signature_is_named(cli, change):
    cli(RUN)
    cli("signature out --n-genes 5")
    file = Path("out/signature.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    assert "Cannot read out/signature.json" in cli("plot signature out", 2).err


def test_a_column_that_h5ad_reserves_is_named(cli):
    pd.read_csv("a_sheet.csv").assign(_index="x").to_csv("sheet.csv", index=False)
    command = "pseudobulk counts.csv --samples sheet.csv --sample-key cage --min-cells 1 -o s.h5ad"
    pd.read_csv("a.csv", index_col=0).abs().round().to_csv("counts.csv")
    assert "'_index'" in cli(command, 2).err
