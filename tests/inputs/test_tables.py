"""Result tables whose columns do not mean what their headings suggest.

In the made-up files, GV001 to GV030 change, and the other 170 genes do not.
"""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta import DataWarning, InputError, read_de_table


def combine(table, **arguments):
    return awmeta.combine({"a": table, "b": "partner.csv"}, **arguments)


def stop_of(function, *arguments, **keywords):
    with pytest.raises(InputError) as raised:
        function(*arguments, **keywords)
    return raised.value.code


def limma_table(n_genes=2000, df=6, seed=0):
    t = np.random.default_rng(seed).standard_t(df, n_genes)
    t[: n_genes // 10] += 6
    columns = {"logFC": 0.3 * t, "t": t, "P.Value": 2 * stats.t.sf(np.abs(t), df)}
    return pd.DataFrame(columns, [f"GV{n + 1:03}" for n in range(n_genes)])


@pytest.mark.parametrize(
    ("file", "first"), [("lessabs", 2.9e-17), ("threshold", 2.9e-17), ("lrt", 0.48)]
)
def test_other_tests_of_deseq2_give_way_to_walds(file, first):
    with pytest.warns(DataWarning, match="Wald's p-values were computed"):
        table = read_de_table(f"deseq2_{file}.csv")
    assert table["pvalue"].iloc[0] == pytest.approx(first, rel=0.02)
    assert_allclose(table["pvalue"], 2 * stats.norm.sf((table["effect"] / table["error"]).abs()))
    assert 28 <= len(combine(table, accept="no_signal").significant()) <= 36


def test_another_test_without_its_statistic_stops():
    table = pd.read_csv("deseq2_lessabs.csv", index_col=0).drop(columns="stat")
    assert stop_of(combine, table) == "pvalues_disagree"


def test_statistics_just_below_zero_are_no_opposite_signs():
    table = pd.read_csv("partner.csv", index_col=0)
    table["stat"] = np.where(np.arange(200) % 50, table["stat"] ** 2, -1e-9)
    assert_allclose(read_de_table(table)["pvalue"], table["pvalue"])


@pytest.mark.parametrize("keeps_statistic", [False, True])
def test_shrunken_effects_keep_their_pvalues_and_are_not_pooled(keeps_statistic):
    table = pd.read_csv("deseq2_shrunk.csv", index_col=0)
    if keeps_statistic:
        table["stat"] = stats.norm.isf(table["pvalue"] / 2) * np.sign(table["log2FoldChange"])
    result = combine(table)
    assert_allclose(result.study_pvalues["a"], table["pvalue"])
    assert result.study_errors["a"].isna().all() and "pooled_effect" not in result.table


def test_slight_shrinkage_is_told_from_rounding():
    table = pd.read_csv("partner.csv", index_col=0).drop(columns="stat")
    assert read_de_table(table.round({"log2FoldChange": 2, "lfcSE": 2}))["error"].notna().all()
    table["log2FoldChange"] *= 0.95
    assert read_de_table(table)["error"].isna().all()


def test_a_doubt_stops_also_if_the_table_was_read_earlier():
    assert stop_of(combine, "pydeseq2_flipped.csv") == "effect_signs_disagree"
    with pytest.warns(DataWarning, match="opposite signs"):
        table = read_de_table("pydeseq2_flipped.csv")
    assert stop_of(combine, table) == "effect_signs_disagree"
    result = combine(table, accept="effect_signs_disagree", flip="a")
    assert result.table.loc["GV001", "pattern"] == "UU"
    with pytest.warns(DataWarning, match="opposite signs"):
        combine(table, checks=False)


@pytest.mark.parametrize(
    ("file", "contrast"),
    [
        ("nebula.csv", "groupcase"),
        ("nebula.csv", None),
        ("monocle3.csv", None),
        ("olink_ttest.csv", None),
        ("galaxy_deseq2.tabular", None),
        ("dreamlet.csv", "B cells"),
    ],
)
def test_each_program_gives_log2_of_case_over_control(file, contrast):
    table = read_de_table(file, contrast=contrast)
    assert len(table) == 200
    assert_allclose(table.loc["GV001", ["effect", "error"]], [2, 0.25], rtol=1e-4)


def test_an_intercept_is_no_contrast():
    terms = pd.read_csv("monocle3.csv").rename(columns={"gene_id": "gene_short_name"})
    stack = pd.concat([terms.assign(term="(Intercept)", estimate=-3.0), terms], ignore_index=True)
    assert_allclose(read_de_table(stack), read_de_table("monocle3.csv"))


def test_stacked_cell_types_with_unequal_genes_ask_for_a_contrast():
    assert stop_of(combine, "dreamlet.csv") == "several_contrasts"


def test_a_difference_of_means_without_a_control_stops():
    table = pd.read_csv("olink_ttest.csv").rename(columns={"Control": "Benign"})
    assert stop_of(combine, table) == "unclear_direction"


def test_an_effect_of_unknown_unit_gives_a_direction_and_is_pooled_only_with_its_like():
    table = limma_table(200).rename(columns={"logFC": "beta"})
    with pytest.warns(DataWarning, match="different units"):
        result = combine(table, checks=False)
    assert result.table.loc["GV001", "pattern"] == "UU" and "pooled_effect" not in result.table
    stated = read_de_table(table, unit="ln")
    assert_allclose(stated["effect"], table["beta"] / np.log(2))
    assert "pooled_effect" in combine(stated, checks=False).table
    other = limma_table(200, seed=1).rename(columns={"logFC": "beta"})
    assert "pooled_effect" in awmeta.combine({"a": table, "b": other}).table


def test_seurats_difference_gives_a_direction():
    table = pd.DataFrame({"p_val": [0.01], "avg_diff": [-1.5], "pct.1": [0.4]}, ["TP53"])
    assert read_de_table(table).loc["TP53", "effect"] == -1.5


def test_geo2r_names_sequenced_genes_by_symbol(tmp_path):
    header = "GeneID,padj,pvalue,lfcSE,stat,log2FoldChange,baseMean,Symbol,Description"
    (tmp_path / "t.csv").write_text(f"{header}\n7157,.1,.05,.5,2,1,9,TP53,tumor protein\n")
    assert list(read_de_table(tmp_path / "t.csv").index) == ["TP53"]


@pytest.mark.parametrize(
    "adjust", [stats.false_discovery_control, lambda p: (p * len(p)).clip(0, 1)]
)
def test_adjusted_pvalues_are_rebuilt_from_t_or_else_stop(adjust):
    table = limma_table(df=12)
    adjusted = table.assign(**{"P.Value": adjust(table["P.Value"])})
    with pytest.warns(DataWarning, match="raw ones were rebuilt"):
        assert_allclose(read_de_table(adjusted)["pvalue"], table["P.Value"], rtol=1e-3)
    assert stop_of(combine, adjusted.drop(columns="t")) == "pvalues_look_adjusted"
    bare = pd.DataFrame({"a": adjusted["P.Value"], "b": limma_table(seed=1)["P.Value"]})
    assert stop_of(awmeta.combine, bare) == "pvalues_look_adjusted"


@pytest.mark.parametrize("spelling", ["{:.0e}", "{:.1e}", "{:.2e}", "{:.3f}"])
@pytest.mark.parametrize("n_genes", [200, 20_000])
def test_rounded_pvalues_do_not_look_adjusted(spelling, n_genes):
    table = limma_table(n_genes).drop(columns="t")
    table["P.Value"] = [float(spelling.format(p)) for p in table["P.Value"]]
    assert "pvalues" not in read_de_table(table).attrs["source"]


def test_tables_of_hits_and_of_assembled_loci_stop():
    table = limma_table()
    assert stop_of(combine, table[table["P.Value"] < 0.05]) == "table_of_hits_only"
    loci = table.rename(lambda gene: gene.replace("GV", "XLOC_"))
    assert stop_of(awmeta.combine, {"a": loci, "b": loci[1:]}) == "assembler_gene_ids"


def test_a_long_table_holds_a_study_in_each_block_of_rows(tmp_path):
    tables = {name: limma_table(300, seed=seed) for seed, name in enumerate(["s.1", "b", "c"])}
    long = pd.concat(tables, names=["study", "gene"]).reset_index()
    long.to_csv(tmp_path / "long.csv", index=False)
    expected = awmeta.combine(tables)
    for given in (long, tmp_path / "long.csv"):
        result = awmeta.combine(given)
        assert list(result.studies.index) == list(tables)
        assert_allclose(result.table["qvalue"], expected.table["qvalue"])
    assert stop_of(combine, long) == "several_contrasts"


def test_nebulas_unit_is_known_in_any_order_of_columns():
    text = "gene,gene_id,p_case,se_case,logFC_case\nTP53,1,0.0455,0.5,1\n"
    table = awmeta.read_de_table(pd.read_csv(io.StringIO(text)))
    assert_allclose(table["effect"], 1 / np.log(2))


def test_a_label_in_another_case_still_describes_its_sample(tmp_path):
    rows = ["s1,TP53,12,normal", "s1,MYC,7,Normal", "s2,TP53,30,tumour", "s2,MYC,9,tumour"]
    (tmp_path / "long.csv").write_text("\n".join(["sample,gene,count,condition", *rows]))
    assert list(awmeta.read_study(tmp_path / "long.csv").obs["condition"]) == ["normal", "tumour"]
