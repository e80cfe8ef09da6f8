"""Tables of variants: their columns, their alleles, and the result that they give."""

import codecs
import shutil
import subprocess

import numpy as np
import pandas as pd
import polars
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import awmeta
from awmeta import DataWarning, InputError

from ..variants import studies_of_variants

STUDIES, TRUTH = studies_of_variants()
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def read_in_blocks(monkeypatch):
    """Treat every file of variants as a large one, with several blocks."""
    monkeypatch.setattr("awmeta.io.formats.large_tables._LARGE_BYTES", 0)
    monkeypatch.setattr("awmeta.io.formats.large_tables._BLOCK_BYTES", 7000)


def effects_for_true_allele(result):
    signs = np.where(result.table["effect_allele"] == TRUTH["A1"][result.table.index], 1, -1)
    return result.study_effects.mul(signs, axis=0).sort_index()


def expected_effects():
    columns = {}
    for name, study in STUDIES.items():
        study = study.set_index("SNP")
        columns[name] = study["BETA"].where(study["A1"] == TRUTH["A1"][study.index], -study["BETA"])
    return pd.DataFrame(columns).sort_index()


def on_other_strand(study, rows):
    turned = study[["A1", "A2"]].map(lambda allele: allele.translate(COMPLEMENT))
    return study.assign(**{name: turned[name].where(rows, study[name]) for name in turned})


def as_plink_2(study):
    reference = TRUTH["A2"][study["SNP"]].to_numpy()
    alternative = TRUTH["A1"][study["SNP"]].to_numpy()
    columns = {"#CHROM": study["CHR"], "POS": study["BP"], "ID": study["SNP"], "REF": reference}
    columns |= {"ALT": alternative, "A1": study["A1"], "TEST": "ADD", "OR": np.exp(study["BETA"])}
    tests = pd.DataFrame(columns | {"LOG(OR)_SE": study["SE"], "P": study["P"]})
    return pd.concat([tests.assign(TEST="age", OR=2.0, P=1e-30), tests]).sort_index()


LAYOUTS = {
    "as given": lambda study: study,
    "numbers for bases": lambda study: study.replace(dict(zip("ACGT", "1234", strict=True))),
    "small letters": lambda study: study.replace(dict(zip("ACGT", "acgt", strict=True))),
    "other strand": lambda study: on_other_strand(study, study.index >= 0),
    "stated strands": lambda study: on_other_strand(study, study.index % 2 == 1).assign(
        STRAND=np.where(study.index % 2, "-", "+")
    ),
    "a column of genes": lambda study: study.assign(Gene=[f"G{n % 40}" for n in study.index]),
    "PLINK 2 with a covariate": as_plink_2,
    "SAIGE": lambda study: study.rename(
        columns={"SNP": "MarkerID", "A2": "Allele1", "A1": "Allele2", "FREQ1": "AF_Allele2"}
    ),
    "REGENIE": lambda study: study.assign(P=-np.log10(study["P"])).rename(
        columns={"SNP": "ID", "A2": "ALLELE0", "A1": "ALLELE1", "P": "LOG10P"}
    ),
}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_effects_refer_to_one_allele_in_every_layout(layout, is_large, tmp_path, monkeypatch):
    if is_large:
        read_in_blocks(monkeypatch)
    LAYOUTS[layout](STUDIES["study2"]).to_csv(tmp_path / "study.txt", sep=" ", index=False)
    result = awmeta.combine(STUDIES | {"study2": tmp_path / "study.txt"})
    assert_allclose(effects_for_true_allele(result), expected_effects(), atol=1e-12)
    assert (result.table["position"] == TRUTH["BP"][result.table.index]).all()


def test_on_mixed_strands_only_clear_frequencies_align_a_to_t():
    study = STUDIES["study2"]
    mixed = on_other_strand(study, study.index % 2 == 1)
    with pytest.warns(DataWarning, match="variants were left out"):
        result = awmeta.combine({"study1": STUDIES["study1"], "study2": mixed})
    shared = study[study["SNP"].isin(STUDIES["study1"]["SNP"])].set_index("SNP")
    is_palindrome = shared["A1"] == shared["A2"].str.translate(COMPLEMENT)
    lost = shared.index[is_palindrome & ((shared["FREQ1"] - 0.5).abs() < 0.0795)]
    found = effects_for_true_allele(result).loc[shared.index, "study2"]
    assert set(lost) <= set(found.index[found.isna()]) and found.isna().sum() < len(lost) + 5
    assert_allclose(found.dropna(), expected_effects().loc[found.dropna().index, "study2"])
    n_aligned = result.study_effects["study2"].count()
    assert result.studies.loc["study2", "n_not_aligned"] == len(study) - n_aligned


def test_the_study_whose_alleles_differ_from_the_others_loses_the_variant():
    first = STUDIES["study1"].copy()
    rows = first.index[first["SNP"].isin(expected_effects().dropna().index)][:7]
    first.loc[rows, "A1"] = "ACT"
    with pytest.warns(DataWarning, match="In study 'study1', 7 variants were left out"):
        result = awmeta.combine(STUDIES | {"study1": first})
    assert result.table.loc[first["SNP"][rows], "pattern"].str.match(r"\?[^?]{2}").all()


def test_effects_without_alleles_are_left_out_unless_they_are_named():
    bare = {name: study.drop(columns=["A1", "A2"]) for name, study in STUDIES.items()}
    with pytest.warns(DataWarning, match="which allele"):
        assert awmeta.combine(bare).study_effects.isna().all(axis=None)
    assert awmeta.read_de_table(bare["study1"], effect="BETA")["effect"].notna().all()


def test_gtex_gives_a_row_for_each_variant_and_gene():
    table = pd.DataFrame(
        {
            "gene_id": ["ENSG01.1", "ENSG02.5"],
            "variant_id": "chr1_13550_G_A_b38",
            "pval_nominal": [0.0455, 0.3173],
            "slope": [0.2, -0.1],
            "slope_se": 0.1,
        }
    )
    read = awmeta.read_de_table(table)
    assert list(read.index) == ["chr1_13550_G_A_b38:ENSG01", "chr1_13550_G_A_b38:ENSG02"]
    assert read.iloc[1][["effect", "error", "position", "effect_allele"]].tolist() == [
        -0.1,
        0.1,
        13550,
        "A",
    ]


def test_variants_are_not_combined_with_genes():
    genes = pd.DataFrame({"gene": ["TP53", "MYC"], "pvalue": [0.1, 0.7]})
    with pytest.raises(InputError, match="are variants"):
        awmeta.combine({"a": STUDIES["study1"], "b": genes})


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("plink1.9"), reason="needs PLINK")
def test_fixed_effects_equal_plinks(tmp_path):
    for name, study in STUDIES.items():
        study.to_csv(tmp_path / name, sep="\t", index=False)
    command = ["plink1.9", "--meta-analysis", *STUDIES, "+", "qt"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "plink.meta", sep=r"\s+", index_col="SNP")
    ours = awmeta.combine(STUDIES, method="fixed_effects").table.dropna(subset="pvalue")
    assert set(ours.index) == set(theirs.index)
    theirs = theirs.loc[ours.index]
    signs = np.where(theirs["A1"] == ours["effect_allele"], 1, -1)
    assert_allclose(ours["pooled_effect"], signs * theirs["BETA"], atol=6e-5)
    assert_allclose(ours["pvalue"], theirs["P"], rtol=1e-3)


def test_a_result_of_variants_is_saved_drawn_and_named_as_such(tmp_path):
    result = awmeta.combine(STUDIES)
    result.write(tmp_path / "result.h5ad")
    saved = awmeta.read_result(tmp_path / "result.h5ad")
    pd.testing.assert_frame_equal(saved.table, result.table)
    assert "tested variants" in repr(saved)
    ax = awmeta.pl.manhattan(saved, ax=Figure().subplots())
    hits = result.table[result.table["pvalue"] < 5e-8]
    drawn = ax.collections[0].get_offsets()
    assert_allclose(drawn[:, 1], -hits["log10_pvalue"])
    places = TRUTH.loc[hits.index]
    assert list(np.argsort(drawn[:, 0])) == list(np.lexsort((places["BP"], places["CHR"])))


def test_parquet_and_polars_give_what_pandas_does(tmp_path):
    STUDIES["study1"].to_parquet(tmp_path / "first.parquet")
    given = {"study1": tmp_path / "first.parquet", "study2": polars.from_pandas(STUDIES["study2"])}
    given["study3"] = polars.from_pandas(STUDIES["study3"]).lazy()
    pd.testing.assert_frame_equal(awmeta.combine(given).table, awmeta.combine(STUDIES).table)

    study = awmeta.simulate(50, 1)["study1"]
    study.to_df().T.to_parquet(tmp_path / "matrix.parquet")
    assert_allclose(awmeta.read_study(tmp_path / "matrix.parquet").X, study.X)


@pytest.mark.parametrize("ending", ["rs7 1 50 A", "1 rs7 50 A C 0.5 big 0.1 0.5\n"])
def test_a_large_file_with_a_broken_last_row_is_refused(ending, tmp_path, monkeypatch):
    read_in_blocks(monkeypatch)
    (tmp_path / "cut").write_text(STUDIES["study1"].to_csv(sep=" ", index=False) + ending)
    with pytest.raises(InputError, match=r"line 2,898"):
        awmeta.read_de_table(tmp_path / "cut")


def test_blocks_with_gaps_and_late_alleles_read_like_a_small_file(tmp_path, monkeypatch):
    study = STUDIES["study1"].replace({"CHR": {22: "X"}}).assign(N=500)
    study.loc[:400, "A2"], study.loc[2000:2010, "SNP"], study.loc[2800:, "A1"] = None, ".", "ACC"
    study.loc[1500, "SNP"], empty_rows = " rs0 ", ",,,,,,,,,\n" * 2 + "\n" * 9000
    (tmp_path / "study").write_text(study.to_csv(index=False, na_rep="NA") + empty_rows)
    expected = awmeta.read_de_table(tmp_path / "study")
    read_in_blocks(monkeypatch)
    monkeypatch.delattr("awmeta.io.formats.large_tables.read_table")
    pd.testing.assert_frame_equal(awmeta.read_de_table(tmp_path / "study"), expected)


def test_ids_with_equal_hashes_stay_different_variants(monkeypatch):
    expected = awmeta.combine(STUDIES).table
    monkeypatch.setattr("awmeta.studies.alleles.hash", lambda name: ord(name[-1]), raising=False)
    found = awmeta.combine(STUDIES).table
    assert len(found) == len(expected) and not found.index.equals(expected.index)
    pd.testing.assert_series_equal(found["pvalue"][expected.index], expected["pvalue"])


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_in_a_position_is_for_thousands(mark, tmp_path):
    study = STUDIES["study1"].head(20)
    grouped = study["BP"].map("{:,}".format).str.replace(",", mark)
    assert grouped.str.count("[.,]").eq(1).all()
    study.assign(BP=grouped).to_csv(tmp_path / "study.csv", sep=";", index=False)
    assert awmeta.read_de_table(tmp_path / "study.csv")["position"].tolist() == study["BP"].tolist()


def test_a_long_table_is_written_whole_in_parts(tmp_path, monkeypatch):
    result = awmeta.combine(STUDIES)
    last = result.table["rank"].idxmax()
    result.table.index = result.table.index.where(result.table.index != last, "\u00e9")
    result.write(tmp_path / "whole.tsv")
    monkeypatch.setattr("awmeta.io.writing._ROWS_AT_ONCE", 700)
    monkeypatch.setattr("awmeta.io.writing._MOST_CACHED_BYTES", 5000)
    result.write(tmp_path / "parts.tsv")
    written = (tmp_path / "parts.tsv").read_bytes()
    assert written == (tmp_path / "whole.tsv").read_bytes() and written.startswith(codecs.BOM_UTF8)


def test_ids_with_spaces_around_them_match_in_a_frame_as_in_a_file():
    padded = STUDIES["study2"].assign(SNP=" " + STUDIES["study2"]["SNP"] + " ")
    found = awmeta.combine(STUDIES | {"study2": padded})
    pd.testing.assert_frame_equal(found.table, awmeta.combine(STUDIES).table)
