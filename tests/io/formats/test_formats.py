"""Reading GEO files, GCT and CLS files, folders of count files, and .h5ad and .zarr stores."""

import gzip
import json
import tarfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from awmeta import DataWarning, InputError, read_study

SERIES = """\
!Series_title\t"A series"

!Sample_title\t"lung 1"\t"lung 2"
!Sample_geo_accession\t"GSM1"\t"GSM2"
!Sample_characteristics_ch1\t"tissue: tumour"\t"age: 61; time: 10:30"
!Sample_characteristics_ch1\t"age: 50"\t"Tissue: normal"
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"
"p1"\t1.5\t
"p2"\tnull\t4
!series_matrix_table_end
"""
DATASET = """\
^DATASET = GDS1
^SUBSET = GDS1_1
!subset_description = tumour
!subset_sample_id = GSM1
!subset_type = tissue
^SUBSET = GDS1_2
!subset_description = normal
!subset_sample_id = GSM2
!subset_type = tissue
^DATASET = GDS1
#ID_REF = Platform reference identifier
!dataset_table_begin
ID_REF\tIDENTIFIER\tGSM1\tGSM2\tGene ID
p1\tA\t1.5\tnull\t11
p2\tB\tnull\t4
!dataset_table_end
"""
PLATFORM = """\
^PLATFORM = GPL1
!platform_table_begin
ID\tGene Symbol\tGene Title
p2\tB /// C\t"quoted" start
p1\tA\t5" end
!platform_table_end
"""
FAMILY = (
    PLATFORM
    + """\
^SAMPLE = GSM1
!Sample_platform_id = GPL1
!Sample_characteristics_ch1 = tissue: tumour
!sample_table_begin
ID_REF\tVALUE\tABS_CALL
p1\t1.5\tP
!sample_table_end
^SAMPLE = GSM2
!Sample_platform_id = GPL1
!Sample_characteristics_ch1 = tissue: normal
!sample_table_begin
ID_REF\tVALUE
p2\t4
p1\t
!sample_table_end
"""
)
GCT = "#1.2\n2\t3\nNAME\tDescription\ta\tb\tc\nA\t1\t1\t2\t3\nB\t2\t4\t\t6\n"


@pytest.mark.parametrize("text", [SERIES, DATASET, FAMILY], ids=["series", "dataset", "family"])
def test_geo_files(write, text):
    study = read_study(write(gzip.compress(text.encode())), annotation=write(PLATFORM, "gpl"))
    assert_array_equal(study.X, [[1.5, np.nan], [np.nan, 4]])
    assert study.obs["tissue"].to_dict() == {"GSM1": "tumour", "GSM2": "normal"}
    assert study.var["Gene Symbol"].to_dict() == {"p1": "A", "p2": "B /// C"}
    with pytest.raises(InputError, match="truncated"):
        read_study(write(text[: text.rindex("!")]))


def test_characteristics_go_by_their_key_and_not_their_row(write):
    obs = read_study(write(SERIES)).obs
    assert obs["age"].tolist() == [50, 61]
    assert obs["time"]["GSM2"] == "10:30"


def test_an_empty_series_says_where_the_counts_are_and_serves_as_the_sheet(write):
    series = write(SERIES.replace('"p1"\t1.5\t\n"p2"\tnull\t4\n', ""), "series.txt")
    with pytest.raises(InputError, match=r"Supplementary file.*samples="):
        read_study(series)
    for names in ("GSM2,GSM1", "lung.2,lung.1"):
        study = read_study(write(f"gene,{names}\nA,1,2\n"), samples=series)
        assert study.obs["tissue"].tolist() == ["normal", "tumour"]


def test_a_table_with_a_blank_header_is_refused(write):
    with pytest.raises(InputError, match="no sample"):
        read_study(write("^DATASET = 1\n!dataset_table_begin\n#\n<\n!dataset_table_end\n"))


def test_annotation_from_a_platform_page_and_from_the_wrong_platform(write):
    page = "#ID = probe\nID\tgene_assignment\np1\tNM_1 // A // x /// NM_2 // A // y\np2\t---\n"
    study = read_study(write(SERIES), annotation=write(page, "gpl"))
    assert study.var["Gene symbol"].tolist()[0] == "A"
    with pytest.raises(InputError, match="none of its genes"):
        read_study(write(SERIES), annotation=pd.DataFrame({"symbol": ["A"]}, index=["q1"]))


@pytest.mark.parametrize("labels", ["0 0 1", "wt wt ko", "x\tx\ty"])
def test_gct_with_cls(write, labels):
    study = read_study(write(GCT), samples=write(f"3 2 1\n# wt ko\n{labels}\n", "a.cls"))
    assert_array_equal(study.X.T, [[1, 2, 3], [4, np.nan, 6]])
    assert study.obs["label"].tolist() == ["wt", "wt", "ko"]


def test_gct_with_its_own_labels_and_a_numeric_cls(write):
    text = "#1.3\n1\t2\t0\t1\nid\ta\tb\ngroup\twt\tko\nA\t1\t2\n"
    study = read_study(write(text), samples=write("#numeric\n#dose\n0.5 2\n", "a.cls"))
    assert study.obs.to_dict("list") == {"group": ["wt", "ko"], "dose": [0.5, 2]}
    assert_array_equal(study.X, [[1], [2]])


def test_gct_and_cls_must_have_the_sizes_that_they_state(write):
    with pytest.raises(InputError, match="promises 2 genes and 3 samples, but it holds 1 and 3"):
        read_study(write(GCT[: GCT.index("B\t")]))
    with pytest.raises(InputError, match=r"3 samples, but .* 2 labels"):
        read_study(write(GCT), samples=write("2 2 1\n# wt ko\n0 1\n", "a.cls"))
    with pytest.warns(DataWarning, match="0 was read as 'wt'"):
        read_study(write(GCT), samples=write("3 2 1\n# wt ko\n1 0 0\n", "a.cls"))


COUNT_FILES = {
    "{}.htseq.out": "A\t{}\nB\t{}\n__no_feature\t99\nambiguous\t9\n",
    "{}.named.txt": "A\tTP53\t{}\nB\tMYC\t{}\n__no_feature\t\t99\n",
    "{}.counts": "gene,count\nA,{}\nB,{}\n",
    "{}_ReadsPerGene.out.tab": "N_unmapped\t9\t9\t9\nA\t{}\t0\t1\nB\t{}\t0\t1\n",
    "{}/quant.sf": "Name\tLength\tTPM\tNumReads\nA\t10\t0.5\t{}\nB\t20\t0.5\t{}\n",
    "{}.genes.results": "gene_id\tlength\texpected_count\tTPM\nA\t10\t{}\t0.5\nB\t20\t{}\t0.5\n",
    "{}.tsv": "# Program:featureCounts\nGeneid\tStart\tLength\tx.bam\nA\t1\t9\t{}\nB\t5\t9\t{}\n",
}


@pytest.mark.parametrize(("name", "text"), COUNT_FILES.items(), ids=COUNT_FILES)
def test_a_folder_with_a_file_per_sample(write, tmp_path, name, text):
    write(text.format(1, 2), name.format("ko"))
    write(text.format(3, 4), name.format("wt"))
    write("Counted last spring.\n", "README.md")
    study = read_study(tmp_path, samples={"wt": 0, "ko": 1})
    assert list(study.var_names) == ["A", "B"]
    assert_array_equal(study.X, [[1, 2], [3, 4]])
    assert study.obs["label"].tolist() == [1, 0]


def test_an_archive_of_count_files_with_their_sheet(write, tmp_path):
    files = [
        write(gzip.compress(b"A\t1\nB\t2\n"), "GSM1_ko.txt.gz"),
        write(gzip.compress(b"B\t4\nA\t3\n"), "GSM2_wt.txt.gz"),
        write("id\tgroup\rGSM2\twt\rGSM1\tko\r", "target.txt"),
    ]
    with tarfile.open(tmp_path / "RAW.tar", "w") as archive:
        for file in files:
            archive.add(file, file.name)
    study = read_study(tmp_path / "RAW.tar")
    assert_array_equal(study.X, [[1, 2], [3, 4]])
    assert study.obs["group"].tolist() == ["ko", "wt"]


def test_each_faulty_count_file_is_reported(write, tmp_path):
    write("GA\t1\nGB\t2\nGC\t3\n", "a.txt")
    write("GA\t1\nGB\t2\nGC\t3\n", "b.txt")
    write("GA\t1\nGB\t2\n", "c.txt")
    with pytest.warns(DataWarning, match="'c' lack some genes"):
        assert np.isnan(read_study(tmp_path).X[2, 2])
    for text, cause in [
        ("X\t1\nY\t2\n", "'c' lists other genes"),
        ("", "in c.txt, the file is empty"),
        ("GA\t1\n", "c.txt"),
        ("GA\t1\nGB\t2\nGC\tx\n", "c.txt is like the count files"),
    ]:
        write(text, "c.txt")
        with pytest.raises(InputError, match=cause):
            read_study(tmp_path)


@pytest.fixture
def adata():
    study = anndata.AnnData(sparse.csr_matrix(np.eye(2)), uns={"kept": "yes"})
    study.obs_names, study.var_names = ["a", "b"], ["A", "B"]
    return study


@pytest.mark.parametrize("method", ["write_h5ad", "write_zarr"])
@pytest.mark.filterwarnings("ignore:.*[zZ]arr")
def test_anndata_stores_are_known_by_content_and_kept_whole(adata, tmp_path, method):
    getattr(adata, method)(tmp_path / "study")
    study = read_study(tmp_path / "study", samples={"b": 1, "a": 0})
    assert_array_equal(study.X.toarray(), np.eye(2))
    assert (study.uns["kept"], study.obs["label"].tolist()) == ("yes", [0, 1])


def test_stores_that_reach_outside_or_hold_code_are_refused(adata, write, tmp_path):
    adata.write_h5ad(tmp_path / "a.h5ad")
    with h5py.File(tmp_path / "a.h5ad", "a") as file:
        file["uns/link"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match="lies in another file"):
        read_study(tmp_path / "a.h5ad")
    write("{}", "a.zarr/.zgroup")
    write(json.dumps({"shape": [1], "filters": [{"id": "pickle"}]}), "a.zarr/X/.zarray")
    with pytest.raises(InputError, match="could run code"):
        read_study(tmp_path / "a.zarr")
