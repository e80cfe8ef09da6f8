"""Result tables whose headings are easy to misread. The files in `cases` are made up."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta import DataWarning, InputError, read_de_table
from awmeta.io.results.columns import TOOLS

CASES = Path(__file__).with_name("cases")
LN2 = math.log(2)


def as_file(path):
    return path


def as_frame(path):
    return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")


def as_r_reads_it(path):
    """Read a table with its headings changed as R's make.names would change them."""
    frame = as_frame(path).rename(columns={"Unnamed: 0": "X"})
    return frame.rename(columns=lambda name: re.sub(r"[^\w.]", ".", re.sub(r"^(?=\W)", "X", name)))


@pytest.fixture(params=[as_file, as_frame, as_r_reads_it])
def case(request):
    return lambda name: request.param(CASES / name)


@pytest.mark.parametrize(
    ("name", "asked", "tool", "gene", "values"),
    [
        ("merged_suffix.csv", {"pvalue": "P.Value.1"}, None, "GA", [5e-5, -1, 0.1]),
        ("merged_suffix.csv", {"effect": "logFC.1"}, None, "GA", [5e-5, -1, 0.1]),
        ("merged_suffix.csv", {"contrast": 1}, None, "GA", [5e-5, -1, 0.1]),
        ("merged_suffix.csv", {"contrast": "P.Value"}, None, "GA", [0.001, 2, 0.5]),
        ("genespring2.csv", {}, "GeneSpring", "GA", [0.001, -2, nan]),
        ("genespring2.csv", {}, "GeneSpring", "GB", [0.7, math.log2(1.5), nan]),
        ("named_fc.csv", {"effect": "FC_T_vs_C"}, None, "GA", [0.001, -2, nan]),
        ("cuffdiff_crash.diff", {}, "Cuffdiff", "GB", [0.0001, nan, nan]),
        ("cuffdiff_dblmax.diff", {}, "Cuffdiff", "GA", [0.001, nan, nan]),
        ("cuffdiff_dblmax.diff", {}, "Cuffdiff", "GC", [nan, 3, nan]),
        ("cuffdiff_stacked.diff", {"contrast": "heat vs ctl"}, "Cuffdiff", "GA", [1e-6, 3, nan]),
        ("cuffdiff_stacked.diff", {"contrast": "drug_vs_ctl"}, "Cuffdiff", "GA", [0.9, 0.1, nan]),
        ("limma_treat.csv", {}, "limma (treat)", "G2", [6.460714e-4, 1.659813, nan]),
        ("novogene.xls", {}, None, "E1", [0.001, 2, nan]),
        ("presto.csv", {}, "presto", "GA", [0.001, 1, nan]),
        ("sleuth_wald.csv", {}, "sleuth", "GA", [0.001, 1, 0.2 / LN2]),
        (
            "sleuth_wald.csv",
            {"effect": "b", "error": "se_b"},
            "sleuth",
            "GA",
            [0.001, 1, 0.2 / LN2],
        ),
        ("ballgown.csv", {}, "ballgown", "GB", [0.7, -1, nan]),
        ("mast.csv", {}, "MAST", "GA", [0.001, 1, 1 / 3.92]),
        ("perseus.txt", {}, "Perseus", "GA", [0.001, 2, nan]),
    ],
)
def test_each_case_gives_the_expected_values(case, name, asked, tool, gene, values):
    table = read_de_table(case(name), **asked)
    assert_allclose(table.loc[gene], values, rtol=1e-4)
    assert table.attrs["source"].get("tool") == tool


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("limma_on_raw_counts.csv", "reaches 2,742, too large for a log2 fold change.*effect="),
        ("atlas-analytics.tsv", "Expression Atlas writes adjusted p-values.*pvalue="),
    ],
)
def test_unlogged_effects_and_adjusted_pvalues_draw_a_warning(case, name, cause):
    with pytest.warns(DataWarning, match=cause):
        read_de_table(case(name))


@pytest.mark.parametrize(
    ("name", "names"),
    [("merged_suffix.csv", "'P.Value', '1'"), ("cuffdiff_stacked.diff", "'drug vs ctl', 'heat")],
)
def test_several_contrasts_need_a_choice(case, name, names):
    with pytest.raises(InputError, match=f"{names}.*contrast="):
        read_de_table(case(name))
    with pytest.raises(InputError, match=f'contrast="cold" is not in the table.*{names}'):
        read_de_table(case(name), contrast="cold")


def test_a_contrast_that_a_table_does_not_name_is_refused():
    with pytest.raises(InputError, match="It holds only one"):
        read_de_table(CASES / "plain.csv", contrast="a")


def test_infinite_effects_reach_the_report_as_missing(tmp_path):
    with pytest.warns(DataWarning, match="Some p-values have no effect"):
        result = awmeta.combine({"a": CASES / "cuffdiff_crash.diff", "b": CASES / "plain.csv"})
    assert_allclose(result.table["effect"], 1)
    result.report(tmp_path / "report.html")
    assert re.search(
        r"Table written by.{,40}Cuffdiff", (tmp_path / "report.html").read_text(), re.S
    )


#: A table with each tool's headings. In all, TP53 has p = 0.01 and a log2 fold change of -2.
HEADINGS = {
    "muscat": "gene,cluster_id,logFC,logCPM,F,p_val,p_adj.loc,coef\nTP53,B,-2,5,9,.01,.2,stim",
    "GEO2R": "ID,adj.P.Val,P.Value,t,B,logFC,Gene.symbol\n1_at,.2,.01,-4,1,-2,TP53",
    "limma": ",logFC,AveExpr,t,P.Value,adj.P.Val,B\nTP53,-2,7,-4,.01,.2,1",
    "DESeq2": ",baseMean,log2FoldChange,lfcSE,stat,pvalue,padj\nTP53,9,-2,.5,-4,.01,.2",
    "edgeR": ",logFC,logCPM,LR,PValue,FDR\nTP53,-2,5,9,.01,.2",
    "Cuffdiff": f"test_id,gene,status,ln(fold_change),p_value\nX,TP53,OK,{-2 * LN2},.01",
    "sleuth": f"target_id,pval,qval,b,se_b\nTP53,.01,.2,{-2 * LN2},.3",
    "ballgown": "geneNames,feature,id,fc,pval,qval\nTP53,transcript,17,.25,.01,.2",
    "presto": f"feature,group,avgExpr,logFC,auc,pval,padj\nTP53,a,1,{-2 * LN2},.3,.01,.2",
    "Seurat": ",p_val,avg_log2FC,pct.1,pct.2,p_val_adj\nTP53,.01,-2,.1,.4,.2",
    "scanpy": "names,scores,logfoldchanges,pvals,pvals_adj\nTP53,-3,-2,.01,.2",
    "MAST": "primerid,Pr(>Chisq),coef,fdr\nTP53,.01,-2,.2",
    "Perseus": "N: -Log Welch's T-test p-value a_b,N: Welch's T-test Difference a_b,T: Genes\n"
    "2,-2,TP53",
    "GeneSpring": "Symbol,p (Corr) ([a] vs [b]),p ([a] vs [b]),Regulation ([a] vs [b]),"
    "FC (abs) ([a] vs [b])\nTP53,.2,.01,down,4",
    "nebula": f"logFC_case,se_case,p_case,gene_id,gene\n{-2 * LN2},.3,.01,1,TP53",
    "Monocle 3": "id,gene_short_name,term,estimate,std_err,p_value,normalized_effect\n"
    f"ENSG1,TP53,case,{-2 * LN2},.3,.01,-1.9",
    "OlinkAnalyze": "Assay,OlinkID,estimate,Control,Sick,p.value\nTP53,OID1,2,5,3,.01",
    "awmeta": "gene,pvalue,effect,error,statistic,padj\nTP53,.01,-2,.5,-4,.2",
}


@pytest.mark.parametrize("name", sorted({tool.name for tool in TOOLS if not tool.adjusted}))
def test_each_tool_is_recognized(write, name):
    table = read_de_table(write(HEADINGS[name]))
    assert table.attrs["source"]["tool"] == name
    assert_allclose(table.loc["TP53"].iloc[:2], [0.01, -2])


def test_an_excerpt_of_sleuths_table_is_in_natural_logs_too(write):
    table = read_de_table(write(f"gene,pval,qval,b\nTP53,.01,.2,{-2 * LN2}"))
    assert_allclose(table.loc["TP53", "effect"], -2)


@pytest.mark.parametrize(
    ("header", "contrast"),
    [
        ("logFC_x,t_x,P.Value_x,logFC_y,t_y,P.Value_y", "y"),
        ("logFC,t,P.Value,logFC,t,P.Value", "1"),
        ("KO.log2FC,KO.t,KO.pvalue,KO2.log2FC,KO2.t,KO2.pvalue", "KO2"),
        ("logFC_T,t_T,p_T,logFC_C_vs_T,t_C_vs_T,p_C_vs_T", "C_vs_T"),
        ("logFC1,t1,pvalue1,logFC2,t2,pvalue2", "2"),
        ("a_logFC,a_t,a_pval,logFC (Adjacent),t (Adjacent),p-value (Adjacent)", "Adjacent"),
    ],
)
def test_the_columns_of_one_contrast_stay_together(write, header, contrast):
    path = write(f"gene,{header}\nTP53,2,4,0.001,-1,-10,0.00005\n")
    with pytest.raises(InputError, match="2 contrasts side by side"):
        read_de_table(path)
    assert_allclose(read_de_table(path, contrast=contrast).loc["TP53"], [5e-5, -1, 0.1])


def test_columns_named_from_two_contrasts_draw_a_warning():
    with pytest.warns(DataWarning, match="belong to different contrasts"):
        table = read_de_table(CASES / "merged_suffix.csv", pvalue="P.Value", effect="logFC.1")
    assert_allclose(table.loc["GA"], [0.001, -1, 0.1])


@pytest.mark.parametrize(
    ("columns", "effect"),
    [
        ({"log10FC": [-math.log10(4), 0.1]}, None),
        ({"Log\u2082 fold change": [-2, 2]}, None),
        ({"KO vs WT fold change (log2)": [-2, 2]}, None),
        ({"lnFC": [-2 * LN2, 0.1]}, None),
        ({"KO/WT ratio": [0.25, 1.1]}, "KO/WT ratio"),
        ({"abs log2FC": [2, 1], "change": ["Down-regulated", "Up-regulated"]}, None),
        ({"FC": [4, 2], "Direction": ["-", "+"]}, None),
        ({"FC": [0.25, 2], "Regulation": ["down", "up"]}, None),
    ],
)
def test_effects_come_in_signed_log2_units(columns, effect):
    frame = pd.DataFrame({"gene": ["A", "B"], "pvalue": [0.01, 0.5], **columns})
    assert read_de_table(frame, effect=effect)["effect"]["A"] == pytest.approx(-2)


def simulated_table(n_genes=600, changed=0.2, seed=0):
    rng = np.random.default_rng(seed)
    t = rng.standard_t(8, n_genes) + 4 * (rng.random(n_genes) < changed) * rng.normal(size=n_genes)
    error = rng.uniform(0.1, 0.4, n_genes)
    columns = {"logFC": t * error, "SE": error, "t": t, "p": 2 * stats.t.sf(np.abs(t), 8)}
    return pd.DataFrame(columns, index=[f"G{k}" for k in range(n_genes)])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.assign(SE=d["SE"] * 3), "disagree with 'logFC' over 'SE'"),
        (lambda d: d.assign(p=d["p"] / 2), "disagree with 'logFC' over 'SE'"),
        (lambda d: d.assign(p=d["p"].to_numpy()[::-1]).drop(columns="SE"), "disagree with 't'"),
        (lambda d: d.assign(logFC=-d["logFC"]), "opposite signs in 100% of rows"),
        (lambda d: d.assign(logFC=2 ** d["logFC"])[["logFC", "p"]], "no gene goes down"),
        (lambda d: d.assign(FC=2 ** d["logFC"].abs())[["FC", "p"]], "no gene goes down"),
    ],
)
def test_columns_that_contradict_each_other_draw_a_warning(spoil, cause):
    read_de_table(simulated_table())
    with pytest.warns(DataWarning, match=cause):
        read_de_table(spoil(simulated_table()))


@pytest.mark.parametrize("n_genes", [200, 5000])
@pytest.mark.parametrize("changed", [0, 0.1, 0.6])
@pytest.mark.parametrize("digits", [3, 15])
def test_adjusted_pvalues_are_recognized_by_their_ties(n_genes, changed, digits):
    table = simulated_table(n_genes, changed)[["logFC", "p"]]
    rounded = f"{{:.{digits}g}}".format
    read_de_table(table.assign(p=table["p"].map(rounded)))
    read_de_table(table.round(digits - 1))
    table["p"] = list(map(rounded, stats.false_discovery_control(table["p"])))
    with pytest.warns(DataWarning, match="runs of ties that mark adjusted p-values"):
        read_de_table(table)


@pytest.mark.parametrize("n_samples", [4, 8, 20])
def test_the_ties_of_a_rank_test_are_no_sign_of_adjustment(n_samples):
    a, b = np.random.default_rng(0).normal(size=(2, n_samples, 2000))
    a[:, :200] += 2
    table = simulated_table(2000).assign(p=stats.mannwhitneyu(a, b).pvalue)[["logFC", "p"]]
    assert "pvalues" not in read_de_table(table).attrs["source"]


def test_a_table_cut_at_a_fold_change_stops():
    a, b = (simulated_table(changed=0, seed=seed)[["logFC", "p"]] for seed in (0, 1))
    awmeta.combine({"a": a, "b": b})
    with pytest.raises(InputError, match=r"'a' seems to list only its hits.*within 0.25 of 0"):
        awmeta.combine({"a": a[a["logFC"].abs() > 0.25], "b": b})


@pytest.mark.parametrize("key", ["cluster", "Label", "tissue"])
def test_stacked_comparisons_are_never_combined(key):
    stack = pd.concat(
        [simulated_table(seed=k).assign(**{key: name}) for k, name in enumerate("xy")]
    )
    with pytest.raises(InputError, match="stacks 2 comparisons"):
        awmeta.combine({"a": stack, "b": simulated_table(seed=2)})
    assert_allclose(read_de_table(stack, contrast="y")["pvalue"], simulated_table(seed=1)["p"])


def test_markers_that_were_read_whole_are_not_combined_either():
    stack = pd.concat([simulated_table(seed=k).assign(cluster=k) for k in range(2)])
    with pytest.warns(DataWarning, match="stacks 2 comparisons"):
        whole = read_de_table(stack)
    with pytest.raises(InputError, match="stacks 2 comparisons"):
        awmeta.combine({"a": whole, "b": simulated_table(seed=2)})


def test_a_column_of_up_and_down_does_not_name_contrasts():
    table = simulated_table().set_axis([f"G{k // 2}" for k in range(600)])
    table["group"] = np.where(table["logFC"] > 0, "Up", "Down")
    assert len(read_de_table(table)) == 600


def test_an_assemblers_numbers_draw_a_warning(write):
    with pytest.warns(DataWarning, match="'XLOC_1' are numbers that an assembler gave out"):
        read_de_table(write("gene_id,gene,p_value\nXLOC_1,-,0.1\nXLOC_2,-,0.2\n"))


def test_the_rows_of_types_under_the_header_of_perseus_are_no_genes(write):
    header, *rows = (CASES / "perseus.txt").read_text().splitlines()
    table = read_de_table(write("\n".join([header, "#!{Type}T\tN\tN\tN", *rows])))
    pd.testing.assert_frame_equal(table, read_de_table(CASES / "perseus.txt"))


def test_the_components_of_masts_summary_are_joined(write):
    rows = "{0},C,ko,.3,9,7,8\n{0},H,ko,{1},NA,NA,NA\n{0},C,age,NA,1,1,1\n{0},logFC,ko,NA,3,1,{2}\n"
    text = rows.format("A", 0.01, 2.0001) + rows.format("B", 0.5, -0.1001)
    table = read_de_table(write("primerid,component,contrast,Pr(>Chisq),ci.hi,ci.lo,coef\n" + text))
    assert_allclose(table, [[0.01, 2.0001, 2 / 3.92], [0.5, -0.1001, 2 / 3.92]], rtol=1e-4)


JOINED = {
    "DESeq2": {"baseMean": 9, "log2FoldChange": -2, "lfcSE": 0.5, "stat": -4, "pvalue": 6e-5},
    "limma": {"logFC": 1, "AveExpr": 7, "t": 10, "P.Value": 1e-9, "adj.P.Val": 1e-8, "B": 12},
    "edgeR": {"logFC": 3, "logCPM": 4, "PValue": 1e-3, "FDR": 0.01},
    "Seurat": {"p_val": 0.02, "avg_log2FC": 0.7, "pct.1": 0.5},
}


@pytest.mark.parametrize(
    ("tools", "pvalue", "expected"),
    [
        ("DESeq2 limma", "pvalue", [-2, 0.5]),
        ("DESeq2 limma", "P.Value", [1, 0.1]),
        ("limma DESeq2", "pvalue", [-2, 0.5]),
        ("limma DESeq2", "P.Value", [1, 0.1]),
        ("DESeq2 edgeR", "PValue", [3, nan]),
        ("DESeq2 Seurat", "pvalue", [-2, 0.5]),
        ("DESeq2 Seurat", "p_val", [0.7, nan]),
        ("Seurat limma", "p_val", [0.7, nan]),
        ("Seurat limma", "P.Value", [1, 0.1]),
    ],
)
def test_joined_tables_of_two_programs_stay_apart(tools, pvalue, expected):
    first, second = (JOINED[tool] for tool in tools.split())
    table = read_de_table(pd.DataFrame(first | second, ["GA"]), pvalue=pvalue)
    assert_allclose(table.loc["GA", ["effect", "error"]], expected)


def test_headings_that_readr_numbered():
    headings = ["logFC...2", "t...3", "P.Value...4", "logFC...5", "t...6", "P.Value...7"]
    frame = pd.DataFrame([[2, 4, 1e-3, -1, -10, 5e-5]], ["GA"], headings)
    assert_allclose(read_de_table(frame, pvalue="P.Value...7").loc["GA"], [5e-5, -1, 0.1])


@pytest.mark.parametrize("words", ["\u2191 \u2193", "U D", "positive negative"])
def test_other_words_for_directions(words):
    frame = pd.DataFrame({"FC": 4, "pvalue": 0.01, "Direction": words.split()}, ["GA", "GB"])
    assert read_de_table(frame)["effect"].tolist() == [2, -2]


def test_bonferroni_pvalues_draw_a_warning_but_genes_without_counts_do_not():
    z = np.random.default_rng(0).normal(np.repeat([5, 0], [20, 280]))
    raw = pd.DataFrame({"logFC": z, "p": 2 * stats.norm.sf(abs(z))}, [f"g{n}" for n in range(300)])
    with pytest.warns(DataWarning, match="Bonferroni"):
        read_de_table(raw.assign(p=np.minimum(300 * raw["p"], 1)))
    empty = pd.DataFrame({"logFC": 0, "p": 1}, [f"h{n}" for n in range(5000)])
    assert len(read_de_table(pd.concat([raw, empty]))) == 5300


def test_an_enrichment_chart_is_no_table_of_genes():
    terms = ["GO:0006955~immune response", "GO:0006915~apoptosis"]
    chart = {"Term": terms, "PValue": 0.01, "Genes": ["IL6, TNF", "BAX, TP53"], "Pop Hits": 30}
    with pytest.warns(DataWarning, match="gene sets and not genes"):
        assert list(read_de_table(pd.DataFrame(chart)).index) == terms


def test_the_kind_of_row_names_no_gene():
    with pytest.raises(InputError, match="names the genes"):
        read_de_table(pd.read_csv(CASES / "ballgown.csv").drop(columns="id"))
