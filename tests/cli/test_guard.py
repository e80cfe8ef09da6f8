"""No command loses a file, mixes two runs, or shows new data under an old result."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import pandas as pd
import pytest

import awmeta
from awmeta.cli.flags import items
from awmeta.cli.staging import staged_run

from .helpers import snapshot

RUN = (
    "run a.csv b.csv --samples a_sheet.csv --samples b_sheet.csv --groupby condition --test t "
    "--no-report --out res"
)
WRITERS = ["report", "variability", "modules", "leave-one-out", "correlation"]
ENRICH = "enrich res --gene-sets sets.csv"


@pytest.fixture
def res(cli):
    cli(RUN)
    Path("sets.csv").write_text("\t".join(["early", "-", *(f"gene{i}" for i in range(1, 21))]))
    return Path("res")


@pytest.fixture
def refused(cli, tmp_path):
    def check(command, message):
        before = snapshot(tmp_path)
        assert message in cli(command, status=2).err, command
        assert snapshot(tmp_path) == before

    return check


def test_no_command_replaces_an_input_or_a_results_file(res, refused, tmp_path):
    Path("link.csv").symlink_to("b.csv")
    Path("hard.csv").hardlink_to("b.csv")
    Path("table.csv").symlink_to("res/genes.csv")
    Path("elsewhere").symlink_to("res")
    inputs = ["b.csv", "a_sheet.csv", "res/../b.csv", tmp_path / "b.csv", "link.csv", "hard.csv"]
    for command in [*(f"{name} res" for name in WRITERS), ENRICH]:
        for path in inputs:
            refused(f"{command} --out {path}", "is an input")
        for path in ["res/genes.csv", "elsewhere/genes.csv", "table.csv"]:
            refused(f"{command} --out {path}", "a result's own file")
    refused(f"{ENRICH} --out sets.csv", "is an input")
    refused("report elsewhere/result.h5ad --out res/result.h5ad", "is an input")
    refused("power --out res/genes.csv", "a result's own file")
    refused("pseudobulk a.h5ad --sample-key cage --out res/result.h5ad", "a result's own file")
    refused("pseudobulk a.h5ad --sample-key cage --out res/../a.h5ad", "is an input")
    Path("figure.pdf").symlink_to("b.csv")
    refused("plot volcano res --out figure.pdf", "is an input")


def test_the_inputs_of_every_kind_of_run_are_known(cli, refused):
    for name, study in [("p", "a.csv"), ("q", "b.csv")]:
        pvalues = pd.read_csv(study, index_col=0).iloc[:, 0].rank(pct=True)
        pvalues.rename("P.Value").to_csv(f"{name}.csv")
    cli("combine p.csv q.csv --method aw,fisher --no-report --out tables")
    refused("report tables/aw --out q.csv", "is an input")
    refused("report tables/aw --out tables/fisher/genes.csv", "a result's own file")
    refused("report tables/aw --out tables/qvalues.csv", "a result's own file")

    Path("data").mkdir()
    for name in ("a.h5ad", "b.h5ad"):
        shutil.move(name, "data")
    cli("run data --groupby condition --test t --no-report --out res")
    refused("report res --out data/a.h5ad", "is an input")
    for _ in range(2):
        cli("report res --out data/report.html --no-heatmap")


def test_a_report_replaces_only_its_own(cli, res, refused):
    shutil.copytree("res", "other")
    for _ in range(2):
        cli("report res --no-heatmap")
    refused("report other --out res/report.html", "a result's own file")


def test_a_sheet_edited_after_the_run(cli, res, refused):
    sheet = pd.read_csv("b_sheet.csv", index_col=0)
    sheet[::-1].assign(note="new").to_csv("b_sheet.csv", sep=";", encoding="utf-8-sig")
    pd.read_csv("b.csv", index_col=0).iloc[::-1, ::-1].to_csv("b.csv", float_format="%.9g")
    cli("correlation res")
    sheet.assign(condition=sheet["condition"].to_numpy()[::-1]).to_csv("b_sheet.csv")
    for command in [*WRITERS, "plot heatmap", "plot gene --gene gene1"]:
        refused(f"{command} res", "Study 'b' has other labels")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", ["genes.csv", "result.h5ad", "genes.xlsx"])
def test_a_file_held_open_rolls_the_run_back(cli, res, refused, monkeypatch, name, links):
    def replace(file, target, move=Path.replace):
        if res / name in (file, target):
            raise PermissionError(errno.EACCES, "in use")
        return move(file, target)

    def no_links(*arguments, **options):
        raise OSError(errno.EPERM, "no links")

    for left in ("correlation.csv", "genes.xlsx"):
        (res / left).write_text("earlier")
    monkeypatch.setattr(Path, "replace", replace)
    if not links:
        monkeypatch.setattr(os, "link", no_links)
    refused(f"{RUN} --test welch", f"Cannot replace {res / name}: Permission denied. Earlier")


def test_a_rollback_that_fails_keeps_the_earlier_files(cli, res, monkeypatch):
    def replace(file, target, move=Path.replace):
        if target == res / "result.h5ad" or file.parent.suffix == ".earlier":
            raise OSError(errno.EIO, "gone")
        return move(file, target)

    earlier = (res / "genes.csv").read_bytes()
    monkeypatch.setattr(Path, "replace", replace)
    message = cli(f"{RUN} --test welch", status=2).err
    (kept,) = res.glob(".*/*genes.csv")
    assert kept.read_bytes() == earlier
    assert str(kept.parent) in message and "untouched" not in message


def test_what_an_earlier_result_left_is_moved_aside(cli, res, refused):
    cli("modules res --n-boot 3 --min-size 5")
    cli("report res --out res/genes.xlsx")
    cli("report res --out res/mine.tsv")
    assert cli(RUN).err == ""  # An identical result makes no file outdated.
    cli(f"{ENRICH} --by modules")
    modules = (res / "modules.csv").read_bytes()

    stderr = cli(f"{RUN} --test welch").err
    assert "Moved 'enrichment.csv', 'genes.xlsx', 'modules.csv'" in stderr
    assert "still has 'mine.tsv'" in stderr
    assert (res / "outdated/1/modules.csv").read_bytes() == modules
    refused(f"{ENRICH} --by modules", "Run awmeta modules")


def test_folders_of_earlier_methods_are_moved_aside(cli, res):
    def folders():
        return sorted(str(file.parent) for file in res.rglob("result.h5ad"))

    cli(f"{RUN} --out res/apart")
    several = f"{RUN} --n-perms 5 --method"
    cli(f"{several} aw,maxp")
    (res / "compare.pdf").write_text("earlier")
    assert cli(f"{several} aw,maxp").err == ""
    assert "'compare.pdf', 'maxp/genes.csv'" in cli(f"{several} aw,minp").err
    assert folders() == ["res/apart", "res/aw", "res/minp", "res/outdated/1", "res/outdated/2/maxp"]


def test_inputs_and_the_users_files_are_never_moved(cli):
    Path("correlation.csv").write_text("mine")
    Path("a_sheet.csv").rename("modules.csv")
    command = f"{RUN.replace('a_sheet', 'modules')} --out ."
    assert cli(command).err == ""
    Path("correlation.csv").unlink()
    cli(f"{command} --test welch")
    assert Path("modules.csv").exists()


def test_a_result_replaced_meanwhile_gets_no_old_table(cli, res, monkeypatch):
    def slowly(result, studies, correlate=awmeta.integrative_correlation):
        awmeta.combine([[0.1, 0.2]]).write(res / "result.h5ad")
        return correlate(result, studies)

    monkeypatch.setattr(awmeta, "integrative_correlation", slowly)
    assert "Another run has replaced" in cli("correlation res", status=2).err
    assert not (res / "correlation.csv").exists()


def test_a_second_run_is_refused_until_the_first_is_killed(cli, res, refused):
    code = (
        "import pathlib; from awmeta.cli.staging import staged_run\n"
        "with staged_run(pathlib.Path('res')): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        assert first.stdout.readline()
        for command in (RUN, "demo --out res", "simulate --out ./res"):
            refused(command, "Another awmeta is writing to res")
        cli("report res --out res/genes.tsv")
        first.kill()
    cli(RUN)
    assert not (res / ".awmeta.lock").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_run_works_on_a_file_system_without_locks(cli, monkeypatch, number):
    def fail(descriptor, operation):
        raise OSError(number, "no locks")

    monkeypatch.setattr("fcntl.flock", fail)
    assert cli(RUN).err == ""
    assert sorted(file.name for file in Path("res").iterdir()) == [
        "genes.csv",
        "rerun.toml",
        "result.h5ad",
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")
def test_the_lock_of_a_shared_folder_is_writable_by_the_group(tmp_path):
    tmp_path.chmod(0o770)
    with staged_run(tmp_path):
        assert (tmp_path / ".awmeta.lock").stat().st_mode & 0o777 == 0o660
    assert list(tmp_path.iterdir()) == []


def test_levels_that_windows_reserves(cli):
    studies = awmeta.simulate(40, 2, 15)
    for name, study in studies.items():
        study.obs["site"] = ["NUL", "aux", "Com1", "outdated", "auxin"] * 6
        study.write_h5ad(f"{name}.h5ad")
    cli("run study1.h5ad study2.h5ad --groupby condition --by site --test t --no-report --out by")
    folders = {file.parent.name for file in Path("by").glob("*/genes.csv")}
    assert folders == {"NUL_", "aux_", "Com1_", "outdated_", "auxin"}


def test_names_with_a_comma(cli):
    for name in "ab":
        study = anndata.read_h5ad(f"{name}.h5ad")
        study.var_names = ["a,b", *study.var_names[1:]]
        study.obs["age, years"] = [3.5, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
        study.write_h5ad(f"{name}.h5ad")
    cli(
        "run a.h5ad b.h5ad --groupby condition --test t --covariates 'age, years,sex' --no-report "
        "--out res"
    )
    assert awmeta.read_result("res").params["covariates"] == ["age, years", "sex"]
    cli("plot forest res --gene 'a,b'")
    cli("plot heatmap res --gene 'gene2,a,b'")
    assert "shows one gene" in cli("plot forest res --gene gene2,gene3", status=2).err
    assert items(["x, a,b,y", "a"], known={"a,b", "a"}) == ["x", "a,b", "y", "a"]
