"""Published files of each format, compared with what pandas or R reads from them."""

import gzip
import subprocess
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from awmeta import DataWarning, read_de_table, read_gmt, read_studies, read_study
from awmeta.io.results.tables import read_de_tables

R_FILES = [
    *("mouse/data_mouseMetabolism.rda", "prostate/three_classes.rda"),
    *("lung/harvard.rda", "lung/michigan.rda", "lung/stanford.rda"),
    *("formats/breast_tcga_mini_SE.rda", "singlecell/example_sce.rda"),
]


def assert_same(study, frame):
    assert list(study.obs_names) == list(frame.columns)
    assert list(study.var_names) == list(frame.index.astype(str))
    assert_allclose(study.X.T, frame.to_numpy(float), rtol=1e-15)


def test_r_files_give_the_same_matrices_as_in_r(public_data, rscript, tmp_path):
    files = [public_data / name for name in R_FILES]
    subprocess.run([rscript, Path(__file__).with_name("public.R"), tmp_path, *files], check=True)
    studies = {f"{f.name}-{name}": s for f in files for name, s in read_studies(f).items()}
    assert set(studies) == {path.stem for path in tmp_path.iterdir()}
    for name, study in studies.items():
        assert list(study.var_names) == (tmp_path / f"{name}.genes").read_text().splitlines()
        assert_array_equal(
            study.to_df().to_numpy().ravel(), np.fromfile(tmp_path / f"{name}.values")
        )


def test_pasilla_s_sheet_differs_by_a_suffix_and_in_order(public_data):
    counts = public_data / "formats/pasilla_gene_counts.tsv"
    study = read_study(counts, samples=public_data / "formats/pasilla_sample_annotation.csv")
    assert_same(study, pd.read_table(counts, index_col=0))
    assert study.obs["condition"].tolist() == [name[:-1] for name in study.obs_names]


def test_metade_layout(public_data):
    path = public_data / "formats/metade_Varambally.txt"
    study, frame = read_study(path), pd.read_table(path)
    assert_same(study, frame.drop("label"))
    assert_array_equal(study.obs["label"], frame.loc["label"])


def test_gct_and_cls(public_data):
    path = public_data / "formats/Leukemia_hgu95av2.gct"
    study = read_study(path, samples=public_data / "formats/Leukemia.cls")
    assert_same(study, pd.read_table(path, skiprows=2, index_col=0).drop(columns="Description"))
    assert study.obs["label"].tolist() == [name[:3] for name in study.obs_names]


def test_geo_data_set_with_its_platform(public_data):
    def table(path):
        lines = gzip.decompress(path.read_bytes()).splitlines()
        start = next(i for i, line in enumerate(lines) if line.endswith(b"table_begin"))
        return pd.read_table(path, skiprows=start + 1, index_col=0, dtype=str).iloc[:-1]

    soft, platform = (
        public_data / "formats" / name for name in ("GDS507.soft.gz", "GPL97.annot.gz")
    )
    study = read_study(soft, annotation=platform)
    assert_same(study, table(soft).drop(columns="IDENTIFIER"))
    assert study.obs["disease state"].value_counts().to_dict() == {"RCC": 9, "normal": 8}
    assert (
        study.var["Gene symbol"].dropna().to_dict()
        == table(platform)["Gene symbol"].dropna().to_dict()
    )


def test_an_rna_seq_series_as_the_sheet(public_data, write):
    series = public_data / "formats/GSE52778_series_matrix.txt"
    study = read_study(write("gene,GSM1275863,GSM1275862\nA,1,2\n"), samples=series)
    assert study.obs["treatment"].tolist() == ["Dexamethasone", "Untreated"]


def test_htseq_folder(public_data):
    folder = public_data / "formats/htseq"
    study = read_study(folder, samples=folder / "target.txt")
    files = {path.name[:3]: path for path in sorted(folder.glob("*.out"))}
    counts = {name: pd.read_table(f, header=None, index_col=0)[1] for name, f in files.items()}
    assert_same(study, pd.DataFrame(counts).iloc[:-5])
    assert study.obs["group"].tolist() == ["KO", "KO", "WT", "WT"]
    (yeast,) = folder.glob("yeast*")
    assert_array_equal(read_study(yeast).X[0], pd.read_table(yeast, header=None)[1][:-5])


def test_single_cells(public_data):
    path = public_data / "singlecell/kang_2donors.h5ad"
    pd.testing.assert_frame_equal(read_study(path).to_df(), anndata.read_h5ad(path).to_df())


@pytest.mark.parametrize("name", ["GSE136630", "GSE89393"])
def test_deseq2_tables(public_data, name):
    path = public_data / f"colorectal/{name}_DESeq2.csv"
    expected = pd.read_csv(path, index_col=0, dtype=object).map(float)
    table = read_de_table(path)
    assert list(table.index) == list(expected.index.astype(str))
    assert_array_equal(table, expected[["pvalue", "log2FoldChange", "lfcSE"]])


def test_geo2r_and_seurat_tables(public_data):
    geo2r, seurat = (
        public_data / "de_tables" / name
        for name in ("GSE15852.top.table.tsv", "stim_all_markers.csv")
    )
    with pytest.warns(DataWarning, match="1,127 that name no gene and 1,223 that name several"):
        table = read_de_table(geo2r)
    expected = pd.read_table(geo2r, index_col="Gene.symbol")
    expected = expected[expected.index.notna() & ~expected.index.str.contains("///", na=True)]
    assert list(table.index) == list(expected.index)
    assert_allclose(table[["pvalue", "effect"]], expected[["P.Value", "logFC"]])
    with pytest.warns(DataWarning, match="stacks 15 comparisons"):
        table = read_de_table(seurat)
    expected = pd.read_csv(seurat)
    assert list(table.index) == list(expected["gene"])
    assert_allclose(2 ** table["effect"], np.exp(expected["avg_logFC"]))


def test_tables_with_confidence_limits(public_data):
    import rdata

    path = public_data / "de_tables/diffexplist.rda"
    frames = {"data.table": rdata.conversion.dataframe_constructor}
    expected = rdata.read_rda(
        path, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **frames}
    )
    tables = read_de_tables(path)
    assert len(tables) == 5
    for name, table in tables.items():
        frame = expected["diffexplist"][name]
        assert list(table.index) == list(frame["Symbol"])
        assert_array_equal(table[["pvalue", "effect"]], frame[["pvalue", "Log2FC"]])
        assert_allclose(table["effect"] + 1.959964 * table["error"], frame["CI.R"], atol=1e-6)


def test_gene_sets(public_data):
    paths = list((public_data / "gene_sets").glob("*.gmt"))
    assert paths
    for path in paths:
        rows = [line.split("\t") for line in path.read_text().splitlines()]
        assert {name: set(genes) for name, genes in read_gmt(path).items()} == {
            row[0]: set(row[2:]) - {""} for row in rows
        }
