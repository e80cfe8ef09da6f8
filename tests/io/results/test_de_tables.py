import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from awmeta import DataWarning, InputError, read_de_table
from awmeta.io.results.tables import read_de_tables, read_study_table

#: Each table says that TP53 has p = 0.01 and a log2 fold change of -2, with this standard error.
TABLES = {
    "limma": ("logFC\tAveExpr\tt\tP.Value\tadj.P.Val\tB\nTP53\t-2\t7\t-4\t0.01\t0.2\t1", 0.5),
    "GEO2R": ("ID,adj.P.Val,P.Value,t,logFC,Gene.symbol\n201746_at,0.2,0.01,-4,-2,TP53", 0.5),
    "DESeq2": (",baseMean,log2FoldChange,lfcSE,stat,pvalue,padj\nTP53,9,-2,0.5,7,0.01,0.2", 0.5),
    "edgeR": ("genes,logFC,logCPM,F,PValue,FDR\nTP53,-2,5,16,0.01,0.2", np.nan),
    "Seurat": (",p_val,avg_log2FC,pct.1,p_val_adj,gene\nTP53.1,0.01,-2,0.5,0.2,TP53", np.nan),
    "Seurat 3": (f"p_val,avg_logFC,gene\n0.01,{-2 * math.log(2)},TP53", np.nan),
    "scanpy": (",names,scores,logfoldchanges,pvals,pvals_adj\n0,TP53,-3,-2,0.01,0.2", np.nan),
    "Cuffdiff": ("test_id,gene,log2(fold_change),p_value,q_value\nX1,TP53,-2,0.01,0.2", np.nan),
    "limits": ("Symbol,Log2FC,pvalue,CI.L,CI.R\nTP53,-2,0.01,-2.979981992,-1.020018008", 0.5),
    "German": ("Tabelle 1\nGen;log2 FC;SE;p-value\nTP53;-2;0,5;1,00E-02", 0.5),
    "quoted commas": ('gene,logFC,pvalue,SE\nTP53,"-2,000","0,01","0,5"', 0.5),
    "sorted rows": (",what,logFC,pvalue\n1,TP53,-2,0.01\n0,MYC,1,0.5", np.nan),
    "a ratio": ("Gene name,Fold change,P\nTP53,0.25,1 x 10-2", np.nan),
    "a signed ratio": ("Gene name,FC,P\nTP53,-4,0.01", np.nan),
    "a logged p": ("gene,logFC,-log10(p)\nTP53,-2,2", np.nan),
    "a contrast": ("id,KO.log2FC,KO.pvalue,KO.padj,KO.lfcSE\nTP53,-2,0.01,0.2,0.5", 0.5),
    "corrected": ("gene,logFC,corrected p-value,uncorrected p-value\nTP53,-2,0.2,0.01", np.nan),
}


@pytest.mark.parametrize(("text", "error"), TABLES.values(), ids=TABLES)
def test_each_program_s_columns_are_found(write, text, error):
    table = read_de_table(write(text))
    assert list(table.columns) == ["pvalue", "effect", "error"]
    assert_allclose(table.loc["TP53"], [0.01, -2, error])


def test_arguments_override_and_the_choice_is_reported(write):
    path = write("id,symbol,a.pval,b.pval,logFC,mine,sd\nENSG1,TP53,0.1,0.2,1,2,3\n")
    with pytest.raises(InputError, match=r"'a.pval', 'b.pval'.*pvalue="):
        read_de_table(path)
    with pytest.raises(InputError, match='effect="absent" is not a column'):
        read_de_table(path, pvalue="b.pval", effect="absent")
    chosen = {"gene": "id", "pvalue": "b.pval", "effect": "mine", "error": "sd"}
    table = read_de_table(path, **chosen)
    assert table.loc["ENSG1"].tolist() == [0.2, 2, 3]
    assert table.attrs["columns"] == chosen


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gene,logFC,adj.P.Val,FDR\nA,1,0.1,0.1", "only adjusted p-values.*raw ones are needed"),
        ("gene,logFC,pvals_adj\nA,1,0.1", "only adjusted"),
        ("gene,a,b\nA,1,2", "pvalue="),
        ("gene,pvalue\nA,0.1\nB,1.5", "line 3 gives 'B' the p-value 1.5"),
        ("gene,pvalue\nA,0.1\nB,>0.05", "line 3, column 'pvalue', holds '>0.05'"),
        ("gene,pvalue,logFC\nA,0.1,(1.5)\nB,0.2,(2)", "column 'logFC'"),
        (",pvalue,logFC\n1,0.1,1\n2,0.2,1", "names the genes"),
        ("gene,logFC,pvalue,padj\nA,1,0.1,0.2\nB,1,0.0", "truncated"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(write, text, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_de_table(write(text))


def test_bounds_are_read_with_a_warning_and_tiny_values_exactly(write):
    tiny = "0." + "0" * 30 + "123"
    path = write(f"gene,p\nA,<0.001\nB,< 2.2e-16\nNA,{tiny}\n007,0\nE,NA\n")
    with pytest.warns(DataWarning, match=r"2 p-values such as '<0.001' were read as their bound"):
        table = read_de_table(path)
    assert list(table.index) == ["A", "B", "NA", "007", "E"]
    np.testing.assert_array_equal(table["pvalue"], [0.001, 2.2e-16, 1.23e-31, 0, np.nan])


def test_probes_without_one_gene_are_counted(write):
    path = write("ID,P.Value,Gene.symbol\np1,0.1,A\np2,0.2,\np3,0.3,B///C\np4,0.4,A\n")
    with pytest.warns(DataWarning, match="1 that name no gene and 1 that name several"):
        assert list(read_de_table(path).index) == ["A", "A"]
    assert len(read_de_table(path, gene="ID")) == 4


def test_stacked_comparisons_draw_a_warning(write):
    with pytest.warns(DataWarning, match="stacks 2 comparisons"):
        read_de_table(write("p_val,cluster,gene\n0.1,0,A\n0.2,0,B\n0.3,1,A\n0.4,1,B\n"))


def test_a_data_frame_is_left_unchanged_and_its_result_reads_again():
    frame = pd.DataFrame({"pvalue": [0.1, 5e-324], "logFC": [1, 0], "t": [2, 0]}, index=[7157, 1])
    before = frame.copy()
    table = read_de_table(frame)
    assert table["pvalue"].to_dict() == {"7157": 0.1, "1": 5e-324}
    assert_allclose(table["error"], [0.5, np.nan])
    pd.testing.assert_frame_equal(read_de_table(table), table)
    pd.testing.assert_frame_equal(frame, before)


def test_several_tables_in_a_workbook(workbook):
    header = ["gene", "p value"]
    path = workbook(
        notes=[["x", "y"]], a=[["Table S2"], header, ["A", 0.1]], b=[header, ["A", 0.2]]
    )
    assert [table["pvalue"]["A"] for table in read_de_tables(path).values()] == [0.1, 0.2]
    assert read_de_table(f"{path}::b")["pvalue"]["A"] == 0.2
    with pytest.raises(InputError, match="several result tables: 'a', 'b'"):
        read_de_table(path)


def test_a_warning_about_a_data_frame_names_its_study():
    with pytest.warns(DataWarning, match="Study 'liver': .*read as their bound"):
        read_study_table(pd.DataFrame({"gene": ["A"], "pvalue": ["<0.01"]}), "liver")
