"""The public gene tables are downloaded (here from a local server), cached, or read in a folder."""

import subprocess

import pandas as pd
import pytest

import awmeta
from awmeta import InputError
from awmeta.datasets import download
from awmeta.genes import mapping_tables

from ..datasets.geo_mirror import hurry
from ..datasets.test_download import server  # noqa: F401
from ..studies.making import make

HGNC = (
    b"hgnc_id\tsymbol\tname\talias_symbol\tprev_symbol\tdate_modified\tentrez_id\tensembl_gene_id\n"
    b'HGNC:1\tNEW1\tfirst gene\t\t"OLD1|OLD2"\t2024-05-01\t101\tENSG00000000001\n'
    b"HGNC:2\tNEW2\tsecond gene\tNICK\t\t2023-01-20\t\t\n"
)
TABLE = pd.DataFrame({"pvalue": [0.1, 0.2]}, index=["OLD2", "NICK"])


@pytest.fixture(autouse=True)
def host(server, monkeypatch):  # noqa: F811
    hurry(monkeypatch)
    server.content = HGNC
    monkeypatch.setattr(mapping_tables, "HGNC_URL", f"{download.HOST}/hgnc.txt")
    monkeypatch.setattr(mapping_tables, "_FEWEST_HGNC_GENES", 2)
    return server


def test_hgnc_is_downloaded_once_and_dated(host):
    for _ in range(2):
        mapped = awmeta.map_genes(TABLE)
        assert list(mapped.index) == ["NEW1", "NEW2"]
    assert host.requests == ["/hgnc.txt"]
    assert "2 genes, last changed 2024-05-01" in mapped.attrs["gene_mapping"]["gene_tables"]


@pytest.mark.parametrize(
    ("status", "content", "message"),
    [
        (None, b"", "Could not download"),
        (404, b"", "Could not download"),
        (200, b"<html>Please log in</html>\n", "no column hgnc_id"),
        (200, HGNC[:-9], "last line is cut"),
        (200, HGNC[: HGNC.index(b"HGNC:2")], "only 1 genes"),
    ],
)
def test_a_failed_download_leaves_nothing(host, tmp_path, status, content, message):
    host.status, host.content = status, content
    with pytest.raises(InputError, match=f"{message}.*AWMETA_DATA"):
        awmeta.map_genes(TABLE)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_damaged_copy_is_named():
    path = mapping_tables.hgnc_file()
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match=r"hgnc_complete_set.txt.gz is not .* Delete it"):
        awmeta.map_genes(TABLE)


def test_other_orthologues_than_the_pinned_ones_are_refused(host):
    with pytest.raises(InputError, match="SHA-256 differs"):
        mapping_tables.orthologue_columns()
    assert host.requests == [f"/{mapping_tables.BABELGENE.source}"]


def test_the_data_folder_takes_the_file_as_published(host, monkeypatch, tmp_path):
    monkeypatch.setenv("AWMETA_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"genes/hgnc_complete_set.txt.gz is not there"):
        awmeta.map_genes(TABLE)
    (tmp_path / "genes").mkdir()
    (tmp_path / "genes" / "hgnc_complete_set.txt").write_bytes(HGNC)
    assert list(awmeta.map_genes(TABLE).index) == ["NEW1", "NEW2"]
    assert host.requests == []


def test_an_analysis_without_the_option_asks_for_no_table(host):
    studies = {"a": make(), "b": make(seed=1)}
    assert "gene_tables" not in awmeta.aw_meta(studies, "condition", test="moderated_t").studies
    assert host.requests == []


def test_the_orthologues_are_read_as_r_reads_them_and_cached(
    public_data, rscript, tmp_path, monkeypatch
):
    monkeypatch.setenv("AWMETA_DATA", str(public_data))
    code = (
        "a <- commandArgs(TRUE); load(a[1]); options(scipen = 99); "
        'write.csv(subset(orthologs_df, taxon_id %in% c(10090, 4932)), a[2], na = "")'
    )
    published = public_data / mapping_tables.BABELGENE.path
    subprocess.run([rscript, "-e", code, published, tmp_path / "r.csv"], check=True)
    expected = mapping_tables.by_species(
        pd.read_csv(tmp_path / "r.csv", dtype=str, na_filter=False)
    )
    converted = download.cache_folder() / mapping_tables._CONVERTED_PATH
    converted.parent.mkdir(parents=True)
    converted.write_bytes(b"damaged")

    found = mapping_tables.orthologue_columns()
    assert len(expected) == 12
    assert [key for key in expected if found[key] != expected[key]] == []
    monkeypatch.delattr(mapping_tables, "read_babelgene")
    assert mapping_tables.orthologue_columns() == found
