"""Analysing GEO accessions: inspect them, draft a config with init, confirm it, and run."""

import gzip
import tomllib
from pathlib import Path

import pytest

import awmeta

from ..datasets.geo_mirror import ARRAYS
from .helpers import assert_saved


def confirm(file="awmeta.toml"):
    text = Path(file).read_text(encoding="utf-8")
    Path(file).write_text(text.replace("\nconfirmed = false", "\nconfirmed = true"), "utf-8")
    return text


def test_init_one_edit_and_run(cli, geo, monkeypatch):
    drafted = cli("init GSE15001 GSE200 seq=GSE300")
    assert "GSE200: column 'tissue', 'tumour' (4) against 'adjacent normal' (4)" in drafted.out
    assert "Downloading GSE200_series_matrix.txt.gz" in drafted.err
    assert "are guesses" in cli("run --config awmeta.toml", status=2).err
    assert not Path("results").exists()
    assert '# pair_by = "patient"' in confirm()
    assert "exists already" in cli("init GSE15001 GSE200", status=2).err

    geo.requests.clear()
    cli("run --config awmeta.toml --test moderated_t --no-checks")
    report = Path("results/report.html").read_text(encoding="utf-8")
    assert "GSE300 (here seq, GPL11154, last updated" in report
    assert "counts made by NCBI on GRCh38.p13" in report
    with pytest.warns(awmeta.DataWarning, match="no counts for 1"):
        expected = awmeta.aw_meta(
            {"GSE15001": "GSE15001", "GSE200": "GSE200", "seq": "GSE300"},
            {"GSE15001": "disease state", "GSE200": "tissue", "seq": "disease state"},
            test="moderated_t",
            n_perms=20,
            checks=False,
        )
    assert_saved("results", expected)
    assert (expected.table["direction"][:10] == "up").all()

    Path("elsewhere/GSE200").mkdir(parents=True)  # GEOquery makes such folders.
    monkeypatch.chdir("elsewhere")
    cli("run --config ../results/rerun.toml --no-report")
    assert_saved("../results", expected)
    assert geo.requests == []


def test_init_gives_each_platform_a_table_and_warns_of_shared_samples(cli, geo):
    drafted = cli("init GSE500 GSE15001 GSE600 --quiet")
    assert "share 4 samples of GEO" in drafted.err
    assert "Downloading" not in drafted.err
    first, second, *_ = tomllib.loads(confirm())["studies"]
    assert (first["path"], second["path"]) == ("GSE500-GPL6480", "GSE500-GPL96")
    assert [first[key] for key in ("groupby", "reference")] == ["title_group", "Normal"]


def test_init_matches_other_species_by_orthologues(cli, geo):
    mouse = gzip.decompress(geo.files[ARRAYS]).replace(b"Homo sapiens", b"Mus musculus")
    geo.files[ARRAYS] = gzip.compress(mouse)
    cli("init GSE15001 GSE200")
    assert tomllib.loads(confirm())["map_genes"] is True


def test_init_takes_files_and_folders(cli, studies):
    Path("both").mkdir()
    for name in "bc":
        Path(f"{name}.h5ad").rename(f"both/{name}.h5ad")
    cli("init a.csv both --samples a_sheet.csv --samples '' --out plans/first.toml")
    confirm("plans/first.toml")
    cli("run --config plans/first.toml --n-perms 20 --no-report")
    in_order = {name: studies[name] for name in "abc"}
    assert_saved("plans/results", awmeta.aw_meta(in_order, "condition", n_perms=20))


def test_init_invents_no_baseline(cli, studies):
    studies["a"].obs[["diet"]].to_csv("diet.csv")
    cli("init a.csv b.csv --samples diet.csv --samples ''")
    with_diet, bare = tomllib.loads(confirm())["studies"]
    assert with_diet == {"name": "a", "path": "a.csv", "samples": "diet.csv", "groupby": "diet"}
    assert bare == {"name": "b", "path": "b.csv"}
    stopped = cli("run --config awmeta.toml --test t", status=2)
    assert "not clear which is the baseline" in stopped.err


def test_inspect_shows_the_samples_and_the_likely_groups(cli, geo):
    shown = cli("inspect GSE15001").out
    assert "Could be the groups: 'disease state', 'batch'" in shown
    assert ["GSM107", "array", "h", "RCC"] in [line.split() for line in shown.splitlines()]
    without_values = cli("inspect GSE400", status=2)
    assert "healthy control (4)" in without_values.out
    assert "read it with --samples GSE400" in without_values.err
    (message,) = cli("inspect GSE999", status=2).err.splitlines()
    assert "GSE999 was not found" in message


def test_fetch_geo_saves_studies(cli, geo):
    cli("fetch-geo GSE15001 GDS7 --out saved")
    assert sorted(path.name for path in Path("saved").iterdir()) == ["GDS7.h5ad", "GSE15001.h5ad"]
    cli("fetch-geo GSE500 --platform GPL96 --out one.h5ad")
    assert awmeta.read_study("one.h5ad").uns["awmeta_source"]["platform"] == "GPL96"
