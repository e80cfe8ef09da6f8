import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from awmeta import DataWarning, InputError, read_studies, read_study

CLEAN = "gene,a,b é,c\nTP53,1.5,-2,30\nNA,4,NA,6e-3\n007,7.25,8,1234.5\n"
VALUES = [[1.5, -2, 30], [4, np.nan, 6e-3], [7.25, 8, 1234.5]]
TABS = CLEAN.replace(",", "\t")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("folder/table.csv", text)
        archive.writestr("__MACOSX/._table.csv", b"\0\5")
    return buffer.getvalue()


def with_column(text, cells, first=True):
    pairs = zip(cells, text.splitlines(), strict=True)
    return "".join(f"{cell},{line}\n" if first else f"{line},{cell}\n" for cell, line in pairs)


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip twice": gzip.compress(gzip.compress(GERMAN.encode("utf-16"))),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tabs": TABS,
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   ").replace("b é", '"b é"'),
    "spaces and decimal commas": GERMAN.replace(";", " ").replace("b é", '"b é"'),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234", "1.234"),
    "typeset minus": CLEAN.replace("-2", "\u22122"),
    "declared separator": "sep=;\n" + GERMAN,
    "padding": CLEAN.replace(",", " , "),
    "title": "Table S1. Expression, normalized\n\n" + CLEAN,
    "padded title": "Table S1,,,\nDate:,2020,,\n,,,\n" + CLEAN,
    "title with commas": "Liver, mouse, 2020\n" + CLEAN,
    "title as wide as the table": "Liver, mouse, log2, RMA\n" + CLEAN.removeprefix("gene"),
    "title wider than the table": "Liver, mouse, log2, RMA, 2020, final\n" + CLEAN,
    "metadata above the table": "key,value\n" * 5 + CLEAN,
    "index name on its own row": CLEAN.removeprefix("gene").replace("c\n", "c\ngene,,,\n"),
    "chromosome first": with_column(CLEAN, ["chr", "chr1", "chr2", "chrX"]),
    "title above semicolons": "Liver, mouse, 2020\n" + GERMAN,
    "groups above the header": ",control,,case\n" + CLEAN,
    "comments": "# made by\n# a, b, c, d\n" + CLEAN,
    "many comments": "# line\n" * 300 + CLEAN,
    "commented header": "# note\n#" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "footnote": CLEAN + "\nValues are log2, see Methods\n",
    "totals": CLEAN + "Total,12.75,6,1264.5\n",
    "repeated header": CLEAN.replace("007", "gene,a,b é,c\n007"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("c,", "c"),
    "margin": with_column(CLEAN, [""] * 4),
    "short header": TABS.removeprefix("gene\t"),
    "short header with a title": "My data\n" + TABS.removeprefix("gene\t"),
    "short header, padded": CLEAN.removeprefix("gene,").replace("c\n", "c,\n"),
    "empty corner": CLEAN.removeprefix("gene"),
    "row numbers": with_column(CLEAN, ["", 0, 1, 2]),
    "row numbers, short header": with_column(CLEAN, ["", 1, 2, 3]).removeprefix(","),
    "genes last": "a,b é,c,gene\n1.5,-2,30,TP53\n4,NA,6e-3,NA\n7.25,8,1234.5,007\n",
    "gene length": with_column(CLEAN, ["Length", 10, 20, 30], first=False),
    "entrez ids": with_column(CLEAN, ["Entrez Gene ID", 7157, 1, 2], first=False),
    "notes": with_column(CLEAN, ["note", '"two\nlines, ""x"""', "5' end", '3" gel'], first=False),
    "text formula": CLEAN.replace("007", '"=""007"""'),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_each_way_of_saving_gives_the_same_study(write, content):
    study = read_study(write(content, "misleading.xls"))
    assert list(study.var_names) == ["TP53", "NA", "007"]
    assert list(study.obs_names) == ["a", "b é", "c"]
    assert_array_equal(study.X.T, VALUES)
    assert all(isinstance(note, str) for note in study.uns["awmeta_source"].values())


REFUSED = {
    "empty": ("", "empty"),
    "blank": ("\n \n", "empty"),
    "header only": ("gene,a,b\n", "no rows"),
    "cut in a row": (CLEAN[:-10], "line 4 has 2 fields.*truncated"),
    "cut in a quote": (CLEAN + '"MY', "line 5 ends inside a quoted"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "truncated"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "truncated"),
    "cut workbook": (b"PK\x03\x04" + b"x" * 40, "truncated"),
    "web page": ("\n<!DOCTYPE html>\n<html>a,b\n1,2", "web page"),
    "lfs pointer": ("version https://git-lfs.github.com/spec/v1\nsize 1\n", "git lfs pull"),
    "binary": (bytes(range(256)), "not text"),
    "pickle": (b"\x80\x04\x95", "pickle"),
    "text among numbers": (CLEAN.replace("7.25", "high"), "line 4, column 'a', holds 'high'"),
    "a column of percentages": ("gene,a,b,c\nA,1,2%,3\nB,1,5%,4\n", "column 'b', holds '2%'"),
    "a column of dates": ("gene;a;b;c\nA;1;1. Mai;3\nB;1;2. Mai;4\nC;1;7.77;4\n", "'1. Mai'"),
    "short row": (CLEAN.replace("4,NA,", "4,"), "line 3 has 3 fields"),
    "long row": (CLEAN.replace("4,NA,", "4,5,6,"), "line 3 has 5 fields"),
    "a name is lacking": (CLEAN.replace(",c\n", "\n"), "3 names for 4 columns"),
    "short header or spare separator": ("a,b,c\nA,1,2,\nB,3,4,\n", "first column or the second"),
    "no header": ("TP53,1.5,2\nMYC,3,4\nA,5,6\n", "not sample names"),
    "no header above counts": ("gene1,10,20\ngene2,3,4\ngene3,5,6\n", "not sample names"),
    "no gene names": ("s1,s2,s3\n1,2,3\n4,5,6\n", "no column names the genes"),
    "only row numbers": (",a,b\n0,1,2\n1,3,4\n", "no column names the genes"),
    "two decimal marks": ("gene\ta\tb\nA\t1,5\t2.5\nB\t3,5\t4,5\n", "'2.5'"),
    "decimals or thousands": ("gene\ta\tb\nA\t1,234\t2,345\n", "decimals or thousands"),
    "points in german counts": ("gene;a;b\nA;1.234;12\nB;7;2.345\n", "decimals or thousands"),
    "a sample sheet": ("sample,group,age\na,wt,3\nb,ko,4\n", "samples="),
    "test results": ("gene,logFC,t,P.Value\nA,1,2,0.1\n", "read_de_table"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(write, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_study(write(content))


def test_a_missing_file_and_an_address_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent.csv: there is no such file"):
        read_study(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not fetched"):
        read_study("https://example.invalid/a.csv")


@pytest.mark.parametrize(
    "genes",
    [
        ["NA", "nan", "TRUE", "None"],
        ["007", "2310009E13", "1e5", "12"],
        ["T", "#x", "=1+1", "a b", "1a"],
    ],
)
def test_gene_names_stay_text(write, genes):
    rows = "".join(f"{gene},1,2\n" for gene in genes)
    assert list(read_study(write(",a,b\n" + rows)).var_names) == genes


def test_samples_may_be_named_by_numbers(write):
    study = read_study(write("GeneID,101,102\n7157,1,2\n4609,3,4\n"))
    assert (list(study.obs_names), list(study.var_names)) == (["101", "102"], ["7157", "4609"])


@pytest.mark.parametrize("name", ["10 µM", "37°C", "riñón", "Umeå"])
def test_a_few_letters_of_windows_1252_are_not_taken_for_another_code_page(write, name):
    study = read_study(write(f"gene,{name},b\nA,1,2\n".encode("cp1252")))
    assert study.obs_names[0] == name


def test_another_code_page_is_read_with_a_warning(write):
    text = "gene,контрольная мышь,больная мышь после лечения\nA,1,2\n"
    with pytest.warns(DataWarning, match="cp1251, which is a guess"):
        study = read_study(write(text.encode("cp1251")))
    assert study.obs_names[0] == "контрольная мышь"


def test_one_stray_byte_leaves_the_other_accents_alone(write):
    study = read_study(write("gene,é,b".encode() + b"\xb5\nA,1,2\n"))
    assert list(study.obs_names) == ["é", "bµ"]


@pytest.mark.parametrize("style", [{}, {ord(","): ";", ord("."): ","}], ids=["plain", "german"])
def test_a_large_table_reads_exactly_and_a_slip_in_it_is_located(write, style):
    values = np.random.default_rng(0).integers(-4000, 4000, (900, 12)) / 4
    values[500, 3] = np.nan
    lines = [f'"g{i}",' + ",".join(map(str, row)) for i, row in enumerate(values.tolist())]
    header = "gene," + ",".join("abcdefghijkl")
    assert_array_equal(read_study(write("\n".join([header, *lines]).translate(style))).X.T, values)
    lines[701] += "x"
    with pytest.raises(InputError, match="line 703, column 'l'"):
        read_study(write("\n".join([header, *lines]).translate(style)))


def test_rare_thousands_in_a_large_table_are_not_taken_for_decimals(write):
    lines = [f"g{i};1;2;3" for i in range(9000)]
    lines[4001] = "big;1.234;2;3"
    with pytest.raises(InputError, match="decimals or thousands"):
        read_study(write("\n".join(["gene;a;b;c", *lines])))


@pytest.mark.parametrize(
    "date", ["2-Sep", "02-SEP", "Sep-02", "2. Sep", "2-Sep-21", "2021-09-02", "9/2/2021", "44441"]
)
def test_a_date_that_one_gene_fits_is_restored(write, date):
    others = "".join(f"AB{i},1,2\n" for i in range(12))
    study = read_study(write(f"gene,a,b\n{date},1,2\n{others}"))
    assert study.var_names[0] == "SEPT2"
    assert "SEPT2" in study.uns["awmeta_source"]["genes"]


def test_dates_follow_the_case_of_the_other_genes_and_spare_entrez_ids(write):
    assert read_study(write("gene,a,b\n5-Mar,1,2\nTrp53,1,2\n")).var_names[0] == "March5"
    assert read_study(write("gene,a,b\n44441,1,2\n7157,1,2\n")).var_names[0] == "44441"


def test_date_cells_are_restored_or_reported(workbook):
    rows = [[datetime.datetime(2021, 9, 2), 1, 2], [datetime.date(2021, 3, 1), 3, 4], [7157, 5, 6]]
    with pytest.warns(DataWarning, match=r"1-Mar \(MARC1 or MARCH1\)"):
        study = read_study(workbook(data=[["gene", "a", "b"], *rows]))
    assert list(study.var_names) == ["SEPT2", "1-Mar", "7157"]


def test_repeated_genes_stay_and_nameless_rows_are_reported(write):
    with pytest.warns(DataWarning, match=r"1 of 3 rows name no gene.*line 3"):
        study = read_study(write("gene,a,b\nA,1,2\n,3,4\nA,5,6\n"))
    assert list(study.var_names) == ["A", "A"]
    assert_array_equal(study.X, [[1, 5], [2, 6]])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ('"a"\t"b"\t"c"\n"label"\t0\t0\t1\n"A"\t1\t2\t3\n', [0, 0, 1]),
        ("probe,symbol,a,b,c\n,label,0,0,1\np1,A,1,2,3\n", [0, 0, 1]),
        ("gene,a,b,c\nlabel,wt,wt,ko\nA,1,2,3\n", ["wt", "wt", "ko"]),
        ("gene,wt,wt,ko\nA,1,2,3\n", ["wt", "wt", "ko"]),
        ("sample,label,A\nGSM1,0,1\nGSM2,0,2\nGSM3,1,3\n", [0, 0, 1]),
    ],
    ids=["MetaDE", "MetaDE with probes", "text labels", "repeated names", "samples in rows"],
)
def test_labels_inside_the_table_go_to_obs(write, text, labels):
    study = read_study(write(text))
    assert study.obs["label"].tolist() == labels
    assert study.obs_names.is_unique
    assert_array_equal(study.X, [[1], [2], [3]])


def test_featurecounts_output(write):
    text = (
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "x.gtf"\n'
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\tbam/a.sorted.bam\tbam/b.sorted.bam\n"
        "TP53\t1\t10\t90\t+\t81\t5\t6\nB\t2;2\t1;50\t9;70\t-;-\t30\t7\t8\nC\t3\t4\t5\t+\t2\t0\t1\n"
    )
    study = read_study(write(text), samples={"b": "ko", "a": "wt"})
    assert_array_equal(study.X, [[5, 7, 0], [6, 8, 1]])
    assert study.obs["label"].tolist() == ["wt", "ko"]
    assert study.var["Length"].tolist() == [81, 30, 2]


def test_a_workbook_with_notes_and_its_own_sample_sheet(workbook):
    path = workbook(
        readme=[["About these data"]],
        data=[[], [None, "Table 1"], [None, "gene", "a", "b"], [None, "007", 1.5, "2"]],
        samples=[
            ["id", "group", "dose", "weight", "rin"],
            ["b", "ko", 1, 2, 3],
            ["a", "wt", 4, 5, 6],
        ],
    )
    study = read_study(path)
    assert list(study.var_names) == ["007"]
    assert_array_equal(study.X, [[1.5], [2]])
    assert study.obs["group"].tolist() == ["wt", "ko"]


def test_several_studies_in_a_workbook_are_read_together_or_by_name(workbook):
    header = ["gene", "a", "b"]
    path = workbook(liver=[header, ["A", 1, 2]], heart=[header, ["A", 3, 4]])
    with pytest.raises(InputError, match=r"'liver', 'heart'.*book.xlsx::liver"):
        read_study(path)
    with pytest.raises(InputError, match="no part 'lung'"):
        read_study(f"{path}::lung")
    assert_array_equal(read_study(f"{path}::heart").X, [[3], [4]])
    assert list(read_studies(path)) == ["liver", "heart"]


def test_a_formula_without_its_value_draws_a_warning(workbook):
    with pytest.warns(DataWarning, match="never calculated"):
        study = read_study(workbook(data=[["gene", "a", "b"], ["A", 1, "=B2*2"], ["B", 3, 4]]))
    assert_array_equal(study.X, [[1, 3], [np.nan, 4]])
