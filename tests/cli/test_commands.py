"""The commands other than run and combine."""

import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.cli import doctor

from .helpers import RUN


@pytest.fixture
def result(cli):
    cli(f"{RUN} --test t")
    return awmeta.read_result("out")


def test_help_and_version_import_nothing_heavy():
    for flag, expected in [("--help", "Examples:"), ("--version", awmeta.__version__)]:
        command = [sys.executable, "-X", "importtime", "-m", "awmeta", flag]
        ended = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
        assert "typer" in imported and expected in ended.stdout
        assert not imported & {"numpy", "pandas", "anndata", "numba", "matplotlib", "rich"}


def test_interpretation_gives_pythons_tables(cli, result, studies):
    def saved(name):
        return pd.read_csv(f"out/{name}.csv", index_col=0)

    cli("variability out --n-boot 5 --seed 2")
    variability = awmeta.weight_variability(result, studies, n_boot=5, rng=2)
    np.testing.assert_allclose(saved("variability"), variability)

    cli("modules out/result.h5ad --n-boot 5 --min-size 5")
    modules = awmeta.modules(result, studies, n_boot=5, min_size=5)
    assert saved("modules")["module"].to_dict() == modules["module"].to_dict()

    printed = cli("leave-one-out out --figure influence.svg").out
    influence = awmeta.leave_one_out(result, studies)
    np.testing.assert_allclose(saved("leave_one_out")["without_b"], influence["without_b"])
    assert f"{influence['robust'].sum()} of {len(result.significant())} findings hold" in printed
    assert "<svg" in Path("influence.svg").read_text()

    Path("sets.gmt").write_text("\t".join(["early", "-", *result.table.index[:20]]) + "\n")
    cli("enrich out --gene-sets sets.gmt --by modules")
    enriched = awmeta.enrich(result, "sets.gmt", by=modules)
    np.testing.assert_allclose(saved("enrichment")["pvalue"], enriched["pvalue"])


def test_a_result_alone_still_gives_a_table_and_asks_for_its_studies(cli, result):
    shutil.copy("out/result.h5ad", "sent.h5ad")
    cli("report sent.h5ad --out genes.xlsx")
    assert (
        pd.read_excel("genes.xlsx", engine="openpyxl")["gene"][0] == result.significant().index[0]
    )
    assert "in --config" in cli("correlation sent.h5ad", status=2).err
    cli("correlation sent.h5ad --config out/rerun.toml")


def test_the_report_has_the_heatmap_unless_told_otherwise(cli, result):
    cli("report out")
    cli("report out --no-heatmap --out plain.html")
    full, plain = (Path(file).read_text() for file in ("out/report.html", "plain.html"))
    # The heatmap has one image for each of the three studies.
    assert (full.count('alt="The genes in'), plain.count('alt="The genes in')) == (3, 0)


def test_plot(cli, result):
    cli("plot gene out --gene gene1")
    assert Path("out/gene.pdf").read_bytes().startswith(b"%PDF")
    assert "no gene 'gene999'" in cli("plot forest out --gene gene999", status=2).err


def test_power(cli):
    printed = cli("power --n-studies 3 --n-samples 4,8 --method aw --n-sims 500 -o power.csv").out
    expected = awmeta.power(3, [4, 8], methods="aw", n_sims=500)
    pd.testing.assert_frame_equal(pd.read_csv("power.csv"), expected, check_dtype=False)
    assert f"{expected['power'].iloc[-1]:.3f}" in printed.splitlines()[-1]


def test_simulate(cli):
    cli("simulate --n-genes 30 --n-studies 2 --changed all=3,one=4 --seed 5 --out made")
    expected = awmeta.simulate(30, 2, changed={"all": 3, "one": 4}, rng=5)["study2"]
    np.testing.assert_array_equal(anndata.read_h5ad("made/study2.h5ad").X, expected.X)


def test_dataset(cli, public_data):
    cli("dataset colorectal --out public")
    assert sorted(study.n_obs for study in awmeta.read_studies("public").values()) == [10, 12]
    cli("dataset reactome --out sets")
    assert len(awmeta.read_gmt("sets/ReactomePathways.gmt")) == 2504


def test_pseudobulk(cli):
    cells = anndata.AnnData(np.arange(14.0).reshape(7, 2))
    cells.obs["donor"] = list("aaabbbc")
    cells.write_h5ad("cells.h5ad")
    printed = cli("pseudobulk cells.h5ad --sample-key donor --min-cells 2 --out sums.h5ad").out
    assert anndata.read_h5ad("sums.h5ad").X.tolist() == [[6, 9], [24, 27]]
    assert "6 of 7 cells into 2 profiles" in printed and "too few cells: 'c'" in printed


def test_inspect(cli, result):
    pd.DataFrame({"logFC": [1, 2], "P.Value": [0.01, 0.5]}, index=["A", "B"]).to_csv("top.csv")
    Path("labels.csv").write_text("sample,label\ns1,0\ns2,1\ns3,1\n")
    Path("sets.gmt").write_text("early\t-\tA\tB\n")
    for arguments, phrases in {
        "a.csv --samples a_sheet.csv": ["120 genes x 12 samples", "Scale: log", "butter (6)"],
        "a.csv": ["give a sample sheet in --samples"],
        "a_sheet.csv": ["a table of 12 rows", "chow (6)", "not a study"],
        "labels.csv": ["label: 1 (2), 0 (1)"],
        "top.csv": ["a result table of 2 rows", "--pvalue: P.Value"],
        "sets.gmt": ["Sets: 'early'"],
        "out/result.h5ad": ["a saved result", f"{len(result.significant())} of 120"],
    }.items():
        printed = cli(f"inspect {arguments}").out
        assert all(phrase in printed for phrase in phrases), printed


def test_inspect_does_not_take_a_flawed_matrix_for_a_sheet(cli):
    lines = Path("a.csv").read_text().splitlines()
    lines[5] = lines[5].rpartition(",")[0] + ",oops"
    Path("flawed.csv").write_text("\n".join(lines) + "\n")
    assert "oops" in cli("inspect flawed.csv", status=2).err


def test_doctor(cli, monkeypatch):
    assert "All is well" in cli("doctor").out
    monkeypatch.setattr(doctor, "_version", lambda name: None if name == "numba" else "1")
    monkeypatch.setattr(doctor, "_analysis", lambda: "not tried")
    assert "BROKEN, ImportError: run pip install numba" in cli("doctor", status=1).out
