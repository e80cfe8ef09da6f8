"""Designs, moderators and survival from the shell."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import awmeta
from awmeta.cli.saved import read_signature
from tests.designs import scenarios

from .helpers import assert_saved

FILES = "s0.h5ad s1.h5ad s2.h5ad s3.h5ad"


def written(studies):
    for name, study in studies.items():
        study.write_h5ad(f"{name}.h5ad")
    return studies


def test_a_design_runs_and_reruns(cli):
    studies = scenarios.interaction_studies((9, 9, 9, 9), 0, n_genes=200)[0]
    for study in studies.values():
        is_case = study.obs["condition"] == "case"
        study.obs["disease"] = np.where(is_case, ["RA, early", "OA"] * 18, "healthy")
        study.obs["age"], study.obs["site"] = np.arange(36) * 7 % 23, list("abc") * 12
    expected = awmeta.aw_meta(
        written(studies),
        "disease",
        group=["RA, early", "OA"],
        interaction="sex",
        covariates="~ poly(age, 2)",
        subset={"site": ["a", "b"]},
    )
    cli(
        f"run {FILES} --groupby disease --group 'ra, early,OA' --interaction sex --out out "
        "--covariates '~ poly(age, 2)' --subset site=a --subset site=b"
    )
    assert_saved("out", expected)
    cli("run --config out/rerun.toml --out again")
    assert_saved("again", expected)


def test_moderators_a_funnel_and_a_further_study(cli):
    written(awmeta.simulate(200, 4, 6))
    cli("run study1.h5ad study2.h5ad study3.h5ad study4.h5ad --groupby condition --out out")
    result = awmeta.read_result("out")
    Path("doses.csv").write_text("Study;Dose\nstudy4;2,5\nstudy1;0,5\n\nstudy2;1\nstudy3;1,5\n")
    cli("meta-regression out --moderators doses.csv")
    expected = awmeta.meta_regression(
        result, {f"study{k}": k / 2 + (k > 3) / 2 for k in range(1, 5)}
    )
    saved = pd.read_csv("out/meta_regression.csv", index_col=0)
    assert_allclose(saved["estimate"], expected.loc[saved.index, "estimate"], rtol=1e-5)
    cli("meta-regression out --moderators error --out egger.csv")
    assert set(pd.read_csv("egger.csv")["term"]) == {"standard error"}
    cli("plot funnel out --gene gene1")
    assert Path("out/funnel.pdf").stat().st_size > 1000
    cli("power out --n-samples 5,20 --out plan.csv")
    assert_allclose(pd.read_csv("plan.csv"), awmeta.power(result, [5, 20]), rtol=1e-5)


def test_a_prognostic_signature_is_saved_drawn_and_reported(cli):
    written(scenarios.survival_studies(60, 0, n_genes=300)[0])
    cli(f"run {FILES} --groupby months --event died --covariates age,stage --out out")
    cli("signature out --n-genes 5")
    assert read_signature(Path("out")).validation["concordance"].min() > 0.5
    cli("plot survival out --out signature.png")
    cli("plot survival out --gene g1 --out gene.png")
    assert Path("signature.png").read_bytes() != Path("gene.png").read_bytes()
    cli("report out")
    assert "Kaplan-Meier curves of the studies left out" in Path("out/report.html").read_text()


def test_a_signature_of_format_2_opens(tmp_path):
    shutil.copy(Path(__file__).with_name("signature_2.json"), tmp_path / "signature.json")
    chosen = read_signature(tmp_path)
    assert chosen.is_prognostic and len(chosen.up + chosen.down) == 2
    assert chosen.held_out["event"].sum() == chosen.validation["n_events"].sum() > 0
    assert list(awmeta.pl.survival(chosen)) == ["s0", "s1"]
