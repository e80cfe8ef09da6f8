from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from tests.io.results.test_meaning import CASES


def test_inspect_names_the_tool_and_the_contrasts(cli):
    for name, tool in {"sleuth_wald.csv": "sleuth", "presto.csv": "presto"}.items():
        assert f"Tool: {tool}" in cli(f"inspect {CASES / name}").out
    assert "Tool: not recognized" in cli(f"inspect {CASES / 'novogene.xls'}").out
    stacked = f"inspect {CASES / 'cuffdiff_stacked.diff'}"
    assert "'heat vs drug'; --contrast chooses one" in cli(stacked).out
    assert "3, of which 3 are" in cli(f"{stacked} --contrast 'heat vs ctl'").out


def test_a_contrast_is_asked_for_chosen_and_saved(cli):
    command = f"combine {CASES / 'merged_suffix.csv'} {CASES / 'plain.csv'} --no-report -o out"
    assert "with --contrast, or name its column in --pvalue" in cli(command, 2).err
    cli(f"{command} --contrast 1 --contrast ''")
    cli("combine --config out/rerun.toml")
    assert awmeta.read_result("out").study_effects.loc["GA"].tolist() == [-1, 1]


def test_de_table_gives_pythons_table(cli, studies):
    arguments = "--groupby diet --reference chow --pair-by cage --out mine.csv"
    assert "butter vs chow" in cli(f"de-table a.csv --samples a_sheet.csv {arguments}").out
    expected = awmeta.de_table(studies["a"], "diet", reference="chow", pair_by="cage")
    assert_allclose(pd.read_csv("mine.csv", index_col="gene"), expected, rtol=1e-3, atol=1e-5)
    assert "is an input" in cli("de-table a.csv --samples a_sheet.csv -o a.csv", 2).err


@pytest.mark.parametrize(
    ("names", "description"),
    [("1_at 2_at 3_at", "3 probes"), ("TP53 TP53 MYC", "2 genes in 3 rows")],
)
def test_inspect_does_not_call_every_row_a_gene(cli, names, description):
    rows = "".join(f"{name},1.5,2.5,3.5,4.5\n" for name in names.split())
    Path("rows.csv").write_text(f"ID,a,b,c,d\n{rows}")
    assert f"a study of {description} x 4 samples" in cli("inspect rows.csv").out


def test_run_takes_a_result_table_beside_matrices_and_repeats_itself(cli, studies):
    cli("de-table b.h5ad --groupby condition --test moderated_t --out b_table.csv")
    files = "c.csv a.h5ad b=b_table.csv --samples c_sheet.csv --samples '' --samples ''"
    options = "--groupby condition --test moderated_t"
    cli(f"run {files} {options} --out mixed")
    cli("run --config mixed/rerun.toml --out again")
    expected = awmeta.aw_meta(studies, "condition", test="moderated_t").table
    for folder in ("mixed", "again"):
        result = awmeta.read_result(folder)
        pd.testing.assert_frame_equal(result.table, expected, check_index_type=False)
        assert result.params["tables"] == ["b"]
    cli("leave-one-out mixed")
    assert "3 studies" in cli(f"check {files} {options}").out


def test_a_config_names_each_studys_test_and_a_tables_columns(cli, studies):
    table = awmeta.de_table(studies["b"], "condition", reference="case")
    table[["pvalue", "effect"]].set_axis(["chance", "change"], axis=1).to_csv("odd.csv")
    Path("mixed.toml").write_text(
        """groupby = "condition"
        test = "t"
        flip = "b"
        [studies.c]
        path = "c.h5ad"
        test = "welch"
        [studies.a]
        path = "a.h5ad"
        [studies.b]
        path = "odd.csv"
        pvalue_column = "chance"
        effect_column = "change"
        """
    )
    cli("run --config mixed.toml --out mixed")
    result = awmeta.read_result("mixed")
    assert result.studies["test"].tolist() == ["welch", "t", ""]
    np.testing.assert_allclose(result.study_effects["b"], -table["effect"])
