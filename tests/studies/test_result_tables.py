import numpy as np
import pandas as pd
import pytest

from awmeta import DataWarning, InputError, combine

GENES = ["TP53", "MYC", "EGFR"]
P = pd.DataFrame({"b": [0.001, 0.5, 0.02], "a": [0.03, 0.9, 0.7]}, index=GENES)
EFFECTS = pd.DataFrame({"b": [1.0, -0.2, -0.8], "a": [0.6, 0.1, 0.3]}, index=GENES)


def limma(study):
    return pd.DataFrame({"logFC": EFFECTS[study], "t": 4 * EFFECTS[study], "P.Value": P[study]})


def assert_holds_the_example(result):
    np.testing.assert_allclose(result.study_pvalues, P)
    np.testing.assert_array_equal(result.study_effects, EFFECTS)


@pytest.mark.parametrize(
    ("p", "effects"),
    [
        (P, EFFECTS.iloc[::-1, ::-1]),
        (P, EFFECTS.to_numpy()),
        (P.reset_index(), EFFECTS.reset_index()),
        (P.astype("Float64"), EFFECTS.to_dict()),
        (P.to_numpy(), EFFECTS),
        (P.to_numpy().tolist(), EFFECTS.to_numpy().tolist()),
        ([P["b"], P["a"][::-1]], EFFECTS),
        ({"b": P["b"], "a": P["a"][::-1].rename(str.lower)}, EFFECTS),
        ({"b": limma("b"), "a": limma("a")[::-1]}, None),
        ([limma("b"), limma("a")], None),
    ],
)
def test_every_layout_gives_the_same_studies(p, effects):
    assert_holds_the_example(combine(p, effects))


def test_lists_by_study_are_matched_by_position_once_that_is_accepted():
    lists = P.to_dict("list"), EFFECTS[["a", "b"]].to_dict("list")
    with pytest.raises(InputError, match="matched by position"):
        combine(*lists)
    assert_holds_the_example(combine(*lists, accept="genes_matched_by_position"))


def test_files_bring_effects_errors_and_their_origin(tmp_path):
    paths = {study: tmp_path / f"{study}.csv" for study in P}
    for study, path in paths.items():
        limma(study).to_csv(path)
    result = combine(paths)
    assert_holds_the_example(result)
    np.testing.assert_allclose(result.study_errors, 0.25)
    assert result.studies["pvalue_column"].tolist() == ["P.Value"] * 2
    pd.testing.assert_frame_equal(combine(tmp_path).weights, result.weights, check_like=True)


def test_genes_missing_from_some_studies_are_kept():
    result = combine({"b": P["b"][:2], "a": P["a"][1:], "c": P["a"][::-1]})
    assert result.table["n_studies"].to_dict() == {"TP53": 2, "MYC": 3, "EGFR": 2}
    assert result.table["pattern"]["TP53"][:2] == "X?"


def test_the_callers_objects_stay_as_they_were():
    p, effects = np.array([[-np.inf, -1.0]]), np.array([[np.inf, 1.0]])
    with pytest.warns(DataWarning) as caught:
        result = combine(p, effects, log_p=True)
    assert "infinite effects" in str(caught[1].message)
    assert np.isnan(result.study_effects.iloc[0, 0])
    assert (p.tolist(), effects.tolist()) == ([[-np.inf, -1]], [[np.inf, 1]])


def test_repeated_genes_get_simes_pvalue_in_any_row_order():
    rows = pd.DataFrame(
        {"pvalue": [0.01, 0.012, 0.9, np.nan, 0.2], "logFC": [1.0, 2.0, -9.0, 5.0, 1.0]},
        index=["TP53"] * 4 + ["MYC"],
    )
    for table in (rows, rows[::-1]):
        with pytest.warns(DataWarning, match="several rows for 'TP53'"):
            result = combine({"a": table, "b": limma("b")})
        assert result.study_pvalues.loc["TP53", "a"] == pytest.approx(0.012 * 3 / 2)
        assert result.study_effects.loc["TP53", "a"] == 1.5  # The third row would reverse the mean.
        assert result.studies["n_rows_merged"].tolist() == [3, 0]


def test_a_date_that_may_be_two_genes_is_neither_merged_nor_matched():
    p = P.set_axis(["TP53", "1-Mar", "1-Mar"])
    assert combine({"b": p["b"], "a": p["a"]}).table["n_studies"].tolist() == [2, 1, 1, 1, 1]
    assert combine(p).table["n_studies"].tolist() == [2, 2, 2]


def test_rows_without_a_gene_are_counted():
    with pytest.warns(DataWarning, match="name no gene"):
        result = combine(P.set_axis(["TP53", None, ""]))
    assert result.table.index.tolist() == ["TP53"]
    assert result.studies["n_rows_without_gene"].tolist() == [2, 2]


def test_a_study_without_effects_is_named():
    with pytest.warns(DataWarning, match="3 in study 'a'"):
        result = combine({"b": limma("b"), "a": P["a"] / 100})
    assert result.table["pattern"]["TP53"] == "UX"


@pytest.mark.parametrize(("n_hits", "cut"), [(10, 0.001), (500, 0.05), (500, 0.3)])
def test_a_table_of_hits_draws_a_warning(n_hits, cut):
    genes = [f"g{i}" for i in range(1000)]
    whole = pd.DataFrame({"pvalue": np.linspace(0.001, 1, 1000)}, index=genes)
    hits = pd.DataFrame({"pvalue": np.linspace(1e-9, cut, n_hits)}, index=genes[:n_hits])
    with pytest.warns(DataWarning, match="'hits' seems to list only its hits.*FDR invalid"):
        combine({"whole": whole, "hits": hits}, checks=False)


def test_the_same_study_twice_stops_the_run():
    p = np.linspace(0.01, 1, 50)
    with pytest.raises(InputError, match="'a' and 'c' have the same p-values"):
        combine(pd.DataFrame({"a": p, "b": p[::-1], "c": p}).rename(index="g{}".format))


def test_names_that_only_resemble_adjusted_columns_pass():
    names = ["adjacent", "Bhattacharjee"]
    assert combine(P.set_axis(names, axis=1)).studies.index.tolist() == names


@pytest.mark.parametrize(
    ("p", "arguments", "message"),
    [
        (P.replace(0.9, 1.5), {}, "1.5 of gene 'MYC' in study 'a'"),
        (P.replace(0.9, -0.1), {}, "-0.1 of gene 'MYC' in study 'a'"),
        (P, {"log_p": True}, "natural logs"),
        (P.astype(str).replace("0.9", "ns"), {}, "Study 'a'.*only numbers"),
        (P.add_prefix("padj_"), {}, "Raw ones are needed"),
        ({"b": P["b"], "a": P["a"].rename("adj.P.Val")}, {}, "Raw ones are needed"),
        ({"b": P["b"], "a": P[["a"]].set_axis(["FDR"], axis=1)}, {}, "'a'.*raw ones are needed"),
        (limma("a"), {}, "one study's result table"),
        ([limma("a"), limma("b")], {"log_p": True}, "plain p-values"),
        (P["a"], {}, "genes x studies"),
        ({}, {}, "no studies"),
        (P.set_axis(["a", "a"], axis=1), {}, "repeats the study 'a'"),
        ({"a": [0.1, 0.2], "b": [0.3]}, {}, "no gene names"),
        (P, {"effects": EFFECTS.to_numpy().T}, "same studies"),
        (P, {"effects": EFFECTS.rename(columns={"a": "c"})}, "same studies"),
        (P, {"effects": EFFECTS.to_numpy()[:2]}, "3 p-values but 2"),
        (P, {"effects": EFFECTS.add_prefix("x", axis=0)}, "none of the genes"),
        (P, {"effects": EFFECTS.iloc[[0, 0, 1]]}, "repeats 'TP53'"),
        ([P["b"], P["a"][::-1]], {"effects": EFFECTS.to_numpy()}, "need gene names"),
        (P, {"errors": EFFECTS.abs()}, "effects= too"),
        (P, {"effects": EFFECTS.abs(), "errors": EFFECTS}, "negative standard errors"),
    ],
)
def test_invalid_pvalues_effects_and_errors_are_refused(p, arguments, message):
    with pytest.raises(InputError, match=message):
        combine(p, **arguments)


def test_published_deseq2_tables(public_data):
    paths = {
        name: public_data / f"colorectal/{name}_DESeq2.csv" for name in ("GSE136630", "GSE89393")
    }
    result = combine(paths)
    assert result.studies["effect_column"].tolist() == ["log2FoldChange"] * 2
    top = result.significant().head(200)
    assert len(top) == 200
    assert top["concordant"].mean() > 0.9


def test_a_copy_that_lost_rows_is_still_a_copy():
    study = pd.Series(np.random.default_rng(0).random(50), [f"g{gene}" for gene in range(50)])
    with pytest.raises(InputError, match="'a' and 'b' have the same p-values"):
        combine({"a": study, "b": study[3:]})


def test_columns_cut_from_sorted_tables_stop():
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["a", "b"])
    combine(frame.sort_values("a", ignore_index=True))
    columns = {name: column.sort_values(ignore_index=True) for name, column in frame.items()}
    with pytest.raises(InputError, match="each sorted and have only row numbers"):
        combine(columns, accept="genes_matched_by_position")
