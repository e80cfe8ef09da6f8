"""A failing command prints one message without a traceback, and keeps earlier output intact."""

import errno
import os
import signal
import subprocess
import sys

import pytest

import awmeta

from .helpers import RUN, snapshot


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{RUN} --n-perms 0", "--n-perms 0 must be a whole number"),
        (f"{RUN} --seed -1", "--seed -1 must be"),
        (f"{RUN} --fdr 5", "--fdr 5.0 must be a share"),
        (f"{RUN} --method fischer", "Did you mean 'fisher'"),
        (f"{RUN} --method-option r", "--method-option takes KEY=VALUE"),
        (f"{RUN} --reference a --reference b", "--reference was given 2 times for 3 files"),
        (f"{RUN} --sample-key cage", "go with --by"),
        (f"{RUN} --by sex --method aw,maxp", "one --method at a time"),
        (f"{RUN} a.h5ad", "Two studies would be called"),
        (f"{RUN} absent.csv", "Cannot read absent.csv: there is no such file"),
        (f"{RUN} --permutations a.csv", "one permutation per line"),
        (f"{RUN} --out a.csv", "a.csv is a file, not a folder"),
        (f"{RUN} --out a.csv/inside", "Cannot write to a.csv/inside"),
        ("run a.h5ad b.h5ad --groupby diet --out new/deep", "--reference"),
        ("run a.h5ad --groupby condition --out out", "two or more studies"),
        ("run a.h5ad b.h5ad --groupby condition", "in --out"),
        ("run --out out", "Name the files"),
        ("combine a.csv b.csv --out out", "Cannot read a.csv"),
        ("report a.h5ad", "holds no awmeta result"),
        ("report out --out genes.doc", "Cannot write genes.doc"),
        ("plot pie out", "KIND pie is not one of"),
        ("combine a.csv b.csv --gene x --gene y --gene z -o out", "--gene was given 3 times"),
        ("plot forest out", "Name it in --gene"),
        ("plot pvalues out --fdr 0.1", "no use for --fdr"),
        ("modules out --figure modules.doc", "end the name in .pdf"),
        ("enrich out --gene-sets sets.gmt --by modules", "Run awmeta modules"),
    ],
)
def test_bad_input(cli, tmp_path, command, message):
    cli(RUN)
    before = snapshot(tmp_path)
    outcome = cli(command, status=2)
    assert outcome.out == ""
    (line,) = outcome.err.splitlines()
    assert line.startswith("Error: ") and message in line
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (OSError(errno.ENOSPC, "full"), 2, "Cannot write to out: No space left on device"),
        (MemoryError(), 2, "Out of memory"),
        (KeyboardInterrupt(), 130, ""),
        (signal.SIGTERM, 143, ""),
    ],
)
def test_a_failure_at_the_last_file_replaces_nothing(
    cli, tmp_path, monkeypatch, failure, status, message
):
    def fail(*arguments):
        if isinstance(failure, BaseException):
            raise failure
        signal.raise_signal(failure)

    cli(RUN)
    before = snapshot(tmp_path)
    monkeypatch.setattr(awmeta.MetaResult, "report", fail)
    assert message in cli(f"{RUN} --seed 1 --report", status).err
    assert snapshot(tmp_path) == before


def test_an_input_is_never_replaced(cli, tmp_path):
    (tmp_path / "a.csv").rename(tmp_path / "genes.csv")
    before = snapshot(tmp_path)
    command = "run genes.csv b.csv --samples a_sheet.csv --samples b_sheet.csv --groupby condition"
    assert "is an input" in cli(f"{command} --test t --no-report --out .", status=2).err
    assert snapshot(tmp_path) == before


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_disk_that_fills_within_the_h5ad_file(cli, tmp_path):
    cli(f"{RUN} --test t")
    before = snapshot(tmp_path)
    limit = (tmp_path / "out/result.h5ad").stat().st_size - 5000
    assert limit > (tmp_path / "out/genes.csv").stat().st_size
    code = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}));"
        "from awmeta.cli import main; main()"
    )
    arguments = [sys.executable, "-B", "-c", code, *RUN.split(), "--test", "t"]
    ended = subprocess.run(arguments, capture_output=True, text=True)
    assert (ended.returncode, len(ended.stderr.splitlines())) == (2, 1), ended.stderr
    assert snapshot(tmp_path) == before
