"""Every format in `FORMATS` is recognized by its content, and is listed in the help."""

import gzip

import anndata
import pandas as pd
import pytest
import rdata

from awmeta.cli import main
from awmeta.io.files import OpenedFile, Unreadable, kind_of, open_file
from awmeta.io.formats import FORMATS
from awmeta.io.formats.contents import format_of, read_contents

FRAME = pd.DataFrame({"a": [1.5, 2.5], "b": [3.5, 4.5]}, index=["TP53", "MYC"])
ROWS = "TP53\t1.5\t3.5\nMYC\t2.5\t4.5\n"


def text(content):
    return lambda path: path.write_text(content)


WRITERS = {
    "Excel": lambda path: FRAME.to_excel(path, engine="openpyxl"),
    "AnnData": lambda path: anndata.AnnData(FRAME.T).write_h5ad(path),
    "R": lambda path: rdata.write_rds(path, FRAME.reset_index(drop=True), compression=None),
    "Parquet": FRAME.to_parquet,
    "GWAS summary statistics": text("SNP A1 BETA P\n" + "rs1 A 0.1 0.5\n" * 200_000),
    "GEO SOFT": text(
        "^PLATFORM = GPL1\n!platform_table_begin\nID\tSymbol\np1\tTP53\n!platform_table_end\n"
    ),
    "GEO series matrix": text(
        "!Series_title\tx\n!Sample_geo_accession\ta\tb\n!series_matrix_table_begin\n"
        f"ID_REF\ta\tb\n{ROWS}!series_matrix_table_end\n"
    ),
    "GCT": text("#1.2\n1\t2\nName\tDescription\ta\tb\nTP53\tna\t1.5\t3.5\n"),
    "CLS": text("2 2 1\n# normal tumour\n0 1\n"),
    "NanoString RCC": text(
        "<Header>\n</Header>\n<Code_Summary>\nCodeClass,Name,Accession,Count\n"
        "Endogenous,TP53,NM_1,7\n</Code_Summary>\n"
    ),
    "CSV or TSV": text(f"gene\ta\tb\n{ROWS}"),
}


@pytest.mark.parametrize("entry", FORMATS, ids=lambda entry: entry.name)
def test_a_format_is_told_by_its_content_and_read_also_when_compressed(entry, tmp_path):
    path, packed = tmp_path / "file", tmp_path / "file.gz"
    WRITERS[entry.name](path)
    packed.write_bytes(gzip.compress(path.read_bytes()))
    source = open_file(path)
    assert format_of(OpenedFile(source, kind_of(source), None)) is entry
    (plain,), (unpacked,) = (read_contents(file).parts.values() for file in (path, packed))
    assert not isinstance(plain, Unreadable)
    assert type(unpacked) is type(plain)


def test_the_help_lists_every_format(capsys):
    with pytest.raises(SystemExit):
        main(["inspect", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert ", ".join(entry.name for entry in FORMATS) in shown


def test_zstandard_is_unpacked(tmp_path):
    from numcodecs import Zstd

    WRITERS["R"](tmp_path / "plain.rds")
    (tmp_path / "packed.rds").write_bytes(Zstd().encode((tmp_path / "plain.rds").read_bytes()))
    (table,) = read_contents(tmp_path / "packed.rds").parts.values()
    assert table.numbers([0, 1]).tolist() == FRAME.T.to_numpy().tolist()
