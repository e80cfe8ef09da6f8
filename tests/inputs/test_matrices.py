"""Matrices and sample sheets whose values or layout are easy to misread."""

import warnings

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose, assert_array_equal

import awmeta
from awmeta import DataWarning, InputError, read_study
from awmeta.report.methods_text import methods_paragraph

from .test_tables import stop_of


def study(file):
    return read_study(file, samples="sheet.csv")


def genes_of(given, **arguments):
    return awmeta.de_table(
        study(given) if isinstance(given, str) else given, "condition", **arguments
    )


def analysed(*files, **arguments):
    return awmeta.aw_meta({file: study(file) for file in files}, "condition", **arguments)


def test_fewer_cycles_mean_more_rna():
    assert genes_of("qpcrset.rds").loc["GV001", "effect"] == pytest.approx(1.88, abs=0.01)


def test_a_series_measured_by_qpcr_stops_until_its_scale_is_named(tmp_path):
    cycles = study("qpcrset.rds")
    lines = [
        '!Series_type\t"Expression profiling by RT-PCR"',
        "\t".join(["!Sample_geo_accession", *cycles.obs_names]),
        "!series_matrix_table_begin",
        cycles.to_df().T.to_csv(sep="\t", index_label="ID_REF") + "!series_matrix_table_end\n",
    ]
    (tmp_path / "series.txt").write_text("\n".join(lines))
    series = study(tmp_path / "series.txt")
    assert stop_of(genes_of, series) == "unclear_scale"
    assert_allclose(genes_of(series, scale="ct")["effect"], genes_of(cycles)["effect"])


@pytest.mark.parametrize(
    ("name", "kind"), [("repeated", "replicates"), ("corrected", "confounded")]
)
def test_null_data_with_repeats_or_a_corrected_batch_give_no_hits(name, kind):
    studies = [read_study(f"{name}_{k}.csv", samples=f"{name}_{k}_sheet.csv") for k in (1, 2)]
    with pytest.warns(DataWarning):
        result = awmeta.aw_meta(studies, "condition")
    assert result.significant().empty and set(result.findings["kind"]) == {kind}


def test_a_longer_isoform_is_no_rise():
    imported = study("tximport_list.rds")
    assert abs(genes_of(imported).loc["GV001", "effect"]) < 0.15
    result = awmeta.aw_meta([imported, study("by_symbol.csv")], "condition", checks=False)
    assert "mean transcript lengths" in methods_paragraph(result, 0.05)
    # Counts that were made from the abundances must not be corrected a second time.
    imported.X = imported.layers["abundance"] * 20
    assert abs(genes_of(imported).loc["GV001", "effect"]) < 0.15


@pytest.mark.parametrize("ending", ["/quant.genes.sf", ".genes.results"])
def test_folders_of_salmon_and_rsem_give_genes_with_their_lengths(tmp_path, ending):
    imported = study("tximport_list.rds")
    transcripts = ending.replace("genes.sf", "sf").replace("genes", "isoforms")
    headings = ["Name", "EffectiveLength", "NumReads"]
    if "results" in ending:
        headings = ["gene_id", "effective_length", "expected_count"]
    for row, sample in enumerate(imported.obs_names):
        columns = imported.var_names, imported.layers["length"][row], imported.X[row]
        table = pd.DataFrame(dict(zip(headings, columns, strict=True)))
        (tmp_path / f"{sample}{ending}").parent.mkdir(exist_ok=True)
        table.to_csv(tmp_path / f"{sample}{ending}", sep="\t", index=False)
        table[:50].to_csv(tmp_path / f"{sample}{transcripts}", sep="\t", index=False)
    assert_allclose(genes_of(study(tmp_path))["effect"], genes_of(imported)["effect"])


def test_offsets_replace_the_normalization():
    counts = study("by_symbol.csv")
    before, is_case = genes_of(counts, checks=False), (counts.obs["condition"] == "case").to_numpy()
    offsets = np.log(counts.X.sum(axis=1, keepdims=True)) + np.zeros(counts.shape)
    offsets[is_case, 0] += np.log(2)
    counts.layers["offset"] = offsets
    change = genes_of(counts, checks=False)["effect"] - before["effect"]
    assert change["GV001"] - change.median() == pytest.approx(-1, abs=0.01)
    # An offset that all genes share, as from spike-ins, must not be normalized away.
    counts.layers["offset"] = offsets + np.log(2) * is_case[:, None]
    shifted = genes_of(counts, checks=False)["effect"] - before["effect"] - change
    assert shifted.median() == pytest.approx(-1, abs=0.01)


def test_mostly_whole_values_are_estimated_counts():
    files = "estimated_1.tsv", "estimated_2.tsv"
    result = analysed(*files)
    pd.testing.assert_frame_equal(result.table, analysed(*files, scale="counts").table)
    assert 1 <= len(result.significant()) <= 2


def test_counts_of_bases_are_filtered_as_reads():
    assert len(genes_of("recount2_rse.rds")) == 120


def test_summary_rows_and_control_probes_are_no_genes():
    assert len(genes_of("star_dgelist.rds")) == 196
    counts = study("by_symbol.csv")
    counts.var_names = [*counts.var_names[:-2], "POS_A(128)", "NEG_B"]
    assert not genes_of(counts).index.str.contains("_").any()


@pytest.mark.parametrize(
    "files", [("lift37.csv", "by_ensembl.csv"), ("prepde.csv", "by_symbol.csv")]
)
def test_decorated_ids_match_plain_ones(files):
    result = analysed(*files)
    assert result.table["n_studies"].tolist() == [2] * 200 and len(result.significant()) == 1


def test_assembled_loci_of_two_assemblies_stop():
    first, second = study("by_symbol.csv"), study("by_ensembl.csv")[:, 1:].copy()
    first.var_names = [f"MSTRG.{n}" for n in range(200)]
    second.var_names = first.var_names[1:]
    assert stop_of(awmeta.aw_meta, [first, second], "condition") == "assembler_gene_ids"


def test_z_scores_give_pvalues_but_no_log2_effect(tmp_path):
    with pytest.warns(DataWarning, match="different units"):
        result = analysed("zscores.txt", "partner_log.csv")
    assert list(result.significant().index) == ["GV001"]
    assert result.table["effect"].isna().all() and "pooled_effect" not in result.table
    genes_of("zscores.txt").to_csv(tmp_path / "saved.csv")
    assert awmeta.read_de_table(tmp_path / "saved.csv").attrs["source"]["unit"].endswith("a unit")
    # Only a part of the samples may be compared.
    unnamed = study("zscores.txt")
    del unnamed.uns["awmeta_source"]
    assert "unit" in genes_of(unnamed) and "unit" in genes_of(unnamed, exclude=["s1", "s8"])


def test_methylation_is_tested_on_m_values():
    fractions = study("beta.csv")
    m_values = np.log2(fractions.X / (1 - fractions.X))
    table = genes_of(fractions)
    assert_allclose(table["effect"], m_values[4:].mean(axis=0) - m_values[:4].mean(axis=0))
    assert set(table["unit"]) == {"difference in M-value"}
    assert stop_of(genes_of, "by_symbol.csv", scale="beta") == "values_contradict_scale"


def null_study(seed, transform):
    values = np.random.default_rng(seed).normal(np.linspace(8, 24, 300), 0.3, (8, 300))
    genes = pd.DataFrame(index=[f"g{n}" for n in range(300)])
    return AnnData(transform(values), study("by_symbol.csv").obs, genes)


def test_unlogged_values_of_unequal_depth_are_normalized():
    depths = np.repeat([1.0, 3.0], 4)[:, None]
    studies = [null_study(seed, lambda logs: 2 ** (logs / 2) * depths) for seed in (0, 1)]
    with pytest.warns(DataWarning, match="samples were normalized"):
        result = awmeta.aw_meta(studies, "condition", checks=False)
    assert len(result.significant()) <= 1
    assert "normalized by their median ratio" in methods_paragraph(result, 0.05)


def test_raw_protein_intensities_are_normalized(tmp_path):
    loaded = null_study(0, lambda logs: 2**logs * np.repeat([1.0, 1.5], 4)[:, None])
    table = loaded.to_df().T.add_prefix("Intensity ").rename_axis("Protein IDs")
    table.to_csv(tmp_path / "proteinGroups.txt", sep="\t")
    effects = genes_of(study(tmp_path / "proteinGroups.txt"), checks=False)["effect"]
    assert abs(effects.median()) < 0.05


def test_zeros_far_below_the_logarithms_are_missing():
    unseen = np.random.default_rng(1).random((8, 300)) < 0.1
    zeros, gaps = (null_study(0, lambda x, v=v: np.where(unseen, v, x)) for v in (0, np.nan))
    with pytest.warns(DataWarning, match="zeros were read as missing"):
        assert_allclose(genes_of(zeros), genes_of(gaps))


def test_a_design_of_deseq2_is_adjusted_for_or_stops():
    counts = study("by_symbol.csv")
    counts.obs["kind"] = list("aabbabab")
    expected = genes_of(counts, covariates="kind")
    counts.uns["awmeta_source"]["design"] = "kind + condition"
    with pytest.warns(DataWarning, match="adjusted for 'kind'"):
        assert_allclose(genes_of(counts), expected)
    counts.uns["awmeta_source"]["design"] = "kind"
    assert stop_of(genes_of, counts) == "unused_deseq2_design"


def test_a_sample_table_that_names_other_samples_stops():
    sheet = pd.read_csv("sheet.csv").assign(sample=list("abcdefgh"))
    pair = pd.read_csv("by_symbol.csv", index_col=0), sheet
    assert stop_of(genes_of, pair) == "samples_taken_in_order"


@pytest.mark.parametrize("file", ["olink_wide.xlsx", "olink_long.csv"])
@pytest.mark.parametrize("sheet", [None, "sheet.csv"])
def test_olinks_exports(file, sheet):
    proteins = read_study(file, samples=sheet)
    expected = pd.read_csv("olink_long.csv").pivot(index="SampleID", columns="Assay", values="NPX")
    assert proteins.shape == (8, 24) and proteins.to_df().loc["s1", "GV001"] == 9.386
    assert_array_equal(proteins.to_df(), expected)
    assert proteins.var["OlinkID"].iloc[0] == "OID90000"


@pytest.mark.parametrize(
    "headings",
    [("sample", "gene", "count"), ("Var2", "Var1", "value"), ("name", "gene_id", "level")],
)
def test_a_long_table_equals_its_matrix(tmp_path, headings):
    wide = study("by_symbol.csv")
    long = wide.to_df().stack().rename_axis(headings[:2]).rename(headings[2]).reset_index()
    long.iloc[:, [1, 0, 2]].to_csv(tmp_path / "long.csv")
    assert study(tmp_path / "long.csv").to_df().equals(wide.to_df())


def test_a_long_frame_brings_its_groups_and_studies():
    wide = {name: study(f"estimated_{name}.tsv") for name in "12"}
    frames = {
        name: part.to_df().stack().rename_axis(["sample", "gene"]).rename("count").reset_index()
        for name, part in wide.items()
    }
    long = pd.concat(frames, names=["study", None]).reset_index("study")
    long = long.merge(pd.read_csv("sheet.csv"))
    result = awmeta.aw_meta(long, "condition", study_key="study")
    assert_allclose(result.table["pvalue"], awmeta.aw_meta(wide, "condition").table["pvalue"])
    one = long[long["study"] == "1"]
    assert_allclose(genes_of(one)["pvalue"], genes_of(wide["1"])["pvalue"])
    for unclear in (
        pd.concat([one, one[:1]]),
        one.rename(columns={"count": "x"}).assign(y=one.index),
    ):
        assert stop_of(genes_of, unclear) == "ambiguous_long_table"


def test_a_sheet_with_a_row_per_file(tmp_path):
    samples = read_study("by_symbol.csv", samples="paired_end.sdrf.txt").obs
    assert samples["Factor Value[disease]"].tolist() == ["control"] * 4 + ["case"] * 4
    assert "Scan Name" not in samples
    sheet = pd.read_csv("paired_end.sdrf.txt", sep="\t")
    sheet.iloc[0, -1] = "case"
    with pytest.raises(InputError, match=r"'s1' has .* disagree on 'Factor Value"):
        read_study("by_symbol.csv", samples=sheet)


def test_nanostrings_files_give_genes_without_controls():
    counts = study("rcc").to_df()
    assert counts["GV001"].tolist() == [112, 172, 177, 138, 605, 729, 803, 615]
    assert counts.shape == (8, 30)


def test_a_plexset_lane_holds_several_samples(tmp_path):
    for lane in (1, 2):
        rows = [f"Endogenous{s}s,{gene},NM_1,{lane}{s}" for s in (1, 2, 3) for gene in ("A", "B")]
        lines = ["<Header>", "<Code_Summary>", "CodeClass,Name,Accession,Count", *rows]
        (tmp_path / f"lane{lane}.RCC").write_text("\n".join([*lines, "</Code_Summary>"]))
    counts = read_study(tmp_path).to_df()
    assert counts["B"].tolist() == [11, 12, 13, 21, 22, 23] and list(counts) == ["A", "B"]


def test_olinks_controls_recur_on_every_plate_and_are_left_out(tmp_path):
    table = pd.read_csv("olink_long.csv")
    controls = table[table["SampleID"] < "s3"].assign(SampleID="CONTROL_SAMPLE_AS 1")
    pd.concat([table, controls]).to_csv(tmp_path / "npx.csv", index=False)
    assert read_study(tmp_path / "npx.csv").to_df().equals(read_study("olink_long.csv").to_df())


def test_a_mend_that_leaves_too_few_samples_is_named():
    rng = np.random.default_rng(0)
    means = np.repeat(rng.lognormal(6, 1, (2, 1000)), 4, axis=0)
    means[4:] *= rng.lognormal(0, 0.3, (4, 1000))
    lanes = AnnData(rng.poisson(means), study("by_symbol.csv").obs)
    lanes.var_names = [f"g{n}" for n in range(1000)]
    with pytest.raises(InputError, match=r'lanes of one library.*too few.*accept="replicates"'):
        genes_of(lanes)


def test_a_doubt_of_a_reader_stops_the_analysis(tmp_path):
    (tmp_path / "labels.cls").write_text("8 2 1\n# control case\n1 1 1 1 0 0 0 0\n")
    with warnings.catch_warnings(action="ignore"):
        counts = read_study("by_symbol.csv", samples=tmp_path / "labels.cls")
    assert stop_of(awmeta.de_table, counts, "label") == "ambiguous_cls_labels"
    assert len(awmeta.de_table(counts, "label", accept="ambiguous_cls_labels")) == 200
