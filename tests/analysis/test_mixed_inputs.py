"""Matrices and result tables in one call, and a test for each study."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import awmeta
from awmeta.report.methods_text import methods_paragraph
from awmeta.report.repeating import python_call
from tests.helpers import FRAMES

MODERATED = {"groupby": "condition", "test": "moderated_t"}


@pytest.fixture(scope="module")
def studies():
    made = awmeta.simulate(600, n_samples=[6, 7, 8, 10], missing=0.1, variance_spread=0.3)
    for study in made.values():
        study.obs["dose"] = np.arange(study.n_obs)
    return made


@pytest.fixture(scope="module")
def mixed(studies):
    return studies | {"study2": awmeta.de_table(studies["study2"], **MODERATED)}


def assert_same(actual, expected, frames=FRAMES, ignored=()):
    for name in set(frames) - {"studies"}:
        left, right = (
            getattr(r, name).drop(columns=list(ignored), errors="ignore")
            for r in (actual, expected)
        )
        pd.testing.assert_frame_equal(left, right, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alternative": "concordant"},
        {"alternative": "greater", "method": "fisher"},
        {"method": "weighted_fisher"},
        {"method": "random_effects", "method_options": {"measure": "raw", "hartung_knapp": True}},
    ],
)
def test_three_matrices_and_a_table_give_the_result_of_four_matrices(studies, mixed, options):
    result = awmeta.aw_meta(mixed, **MODERATED, **options)
    assert_same(result, awmeta.aw_meta(studies, **MODERATED, **options))
    assert result.studies["test"].tolist() == ["moderated_t", "", "moderated_t", "moderated_t"]
    assert set(result.studies["unit"]) == {"log2 fold change"}


def test_a_table_can_be_a_file(studies, mixed, tmp_path):
    mixed["study2"].to_csv(tmp_path / "table.csv")
    result = awmeta.aw_meta(mixed | {"study2": tmp_path / "table.csv"}, **MODERATED)
    # The file does not say how many samples it rests on, so the mean effects are not weighted.
    assert_same(result, awmeta.aw_meta(studies, **MODERATED), ignored=["effect", "selected_effect"])
    np.testing.assert_allclose(result.table["effect"], result.study_effects.mean(axis=1))


def test_tables_alone_give_the_result_of_combine(studies):
    tables = {name: awmeta.de_table(study, "condition") for name, study in studies.items()}
    assert_same(awmeta.aw_meta(tables), awmeta.combine(tables, sizes=[12, 14, 16, 20]))


def test_by_default_too_a_table_stands_for_its_matrix(studies):
    table = awmeta.de_table(studies["study2"], "condition")
    result = awmeta.aw_meta(studies | {"study2": table}, "condition")
    assert_same(result, awmeta.aw_meta(studies, "condition"))
    assert "tested with the weighted moderated Welch t" in methods_paragraph(result, 0.05)


def test_a_test_without_a_closed_form_takes_its_pvalues_from_permutation(studies, mixed):
    options = {"groupby": "condition", "test": "penalized_t", "n_perms": 50}
    result, permuted = (awmeta.aw_meta(given, **options) for given in (mixed, studies))
    expected = permuted.study_pvalues.assign(study2=mixed["study2"]["pvalue"])
    pd.testing.assert_frame_equal(result.study_pvalues, expected)
    np.testing.assert_allclose(result.table["pvalue"], awmeta.combine(expected).table["pvalue"])
    assert "p-values of study1, study3 and study4 came from 50 permutations" in methods_paragraph(
        result, 0.05
    )
    assert_same(eval(python_call(result), {"awmeta": awmeta, "studies": mixed}), result)
    without = awmeta.aw_meta(
        {name: mixed[name] for name in ("study2", "study3", "study4")}, **options
    )
    rerun = awmeta.leave_one_out(result, mixed)["without_study1"].dropna()
    np.testing.assert_allclose(rerun, without.table["qvalue"][rerun.index])


def test_flip_turns_a_table_round(studies, mixed):
    backwards = awmeta.de_table(studies["study2"], **MODERATED, reference="case")
    for accept, cause in [((), "opposite signs"), ("opposite_contrasts", "runs against")]:
        with pytest.raises(awmeta.InputError, match=f'{cause}.*flip="study2"'):
            awmeta.aw_meta(mixed | {"study2": backwards}, **MODERATED, accept=accept)
    flipped = awmeta.aw_meta(mixed | {"study2": backwards}, **MODERATED, flip="study2")
    assert_same(flipped, awmeta.aw_meta(mixed, **MODERATED))


def test_a_table_made_from_one_of_the_matrices_is_found(studies):
    twice = studies | {"again": awmeta.de_table(studies["study2"], "condition")}
    findings = awmeta.check(twice, "condition").findings
    assert findings[["kind", "study", "other_study"]].values.tolist() == [
        ["duplicate", "study2", "again"]
    ]


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"null": "permutation"}, "cannot_permute_tables"),
        ({"covariates": {"study2": "dose"}}, "option_for_table"),
        ({"flip": "study1"}, "cannot_flip"),
    ],
)
def test_what_a_table_cannot_do_is_refused(mixed, options, code):
    with pytest.raises(awmeta.InputError) as raised:
        awmeta.aw_meta(mixed, **MODERATED, **options)
    assert raised.value.code == code


def test_row_numbers_of_a_table_are_not_taken_for_gene_ids(studies, mixed):
    numbered = studies["study1"].copy()
    numbered.var_names = [str(3 * number + 7) for number in range(numbered.n_vars)]
    table = mixed["study2"].reset_index(drop=True)[["pvalue", "effect"]]
    with pytest.raises(awmeta.InputError, match=r"row numbers|gene names"):
        awmeta.aw_meta({"a": numbered, "b": table}, **MODERATED)


def test_what_follows_an_analysis_takes_a_mixed_result(studies, mixed, tmp_path):
    result, whole = (awmeta.aw_meta(given, **MODERATED) for given in (mixed, studies))
    result.write(tmp_path / "result.h5ad")
    result = awmeta.read_result(tmp_path / "result.h5ad")
    for follow in (
        awmeta.leave_one_out,
        awmeta.replicability,
        lambda r: awmeta.study_calls(r).calls,
    ):
        pd.testing.assert_frame_equal(follow(result), follow(whole))
    pd.testing.assert_frame_equal(awmeta.leave_one_out(result, mixed), awmeta.leave_one_out(whole))
    validation = awmeta.signature(whole, studies, n_genes=10).validation.drop(index="study2")
    pd.testing.assert_frame_equal(
        awmeta.signature(result, mixed, n_genes=10).validation, validation
    )
    with_samples = ["study1", "study3", "study4"]
    assert list(awmeta.integrative_correlation(result, mixed).pairs) == with_samples
    gene = result.significant().index[0]
    assert list(awmeta.pl.gene(result, mixed, gene, ax=Figure().subplots())) == with_samples
    heatmap = awmeta.pl.heatmap(result, mixed, ax=Figure().subplots())
    assert [label.get_text() for label in heatmap.get_xticklabels()] == with_samples
    result.write(tmp_path / "genes.xlsx")
    result.report(tmp_path / "report.html", mixed)
    assert "For study2, we used" in (tmp_path / "report.html").read_text(encoding="utf-8")
    changed = mixed | {"study2": awmeta.de_table(studies["study2"], "condition", test="t")}
    with pytest.raises(awmeta.InputError, match="'study2' has other values"):
        awmeta.leave_one_out(result, changed)


def test_pathways_permute_the_matrices_and_assume_a_correlation_for_the_table(studies, mixed):
    sets = {f"set{i}": [f"gene{g + 1}" for g in range(20 * i, 20 * i + 20)] for i in range(30)}
    with pytest.warns(awmeta.DataWarning, match="Result tables cannot be relabeled"):
        result = awmeta.pathways(mixed, gene_sets=sets, n_perms=50, **MODERATED)
    whole = awmeta.pathways(studies, gene_sets=sets, n_perms=50, **MODERATED)
    pd.testing.assert_frame_equal(
        *(r.study_pvalues.drop(columns="study2") for r in (result, whole))
    )
    assert result.studies.loc["study2", "set_test"] == "stated correlation"
    assert result.significant().index[0] in ("set0", "set1", "set2")


def test_each_study_can_have_its_own_test(studies):
    tests = {"study1": "welch", "study2": "wilcoxon", "study3": "t", "study4": "t"}
    result = awmeta.aw_meta(studies, "condition", test=tests)
    for name, test in tests.items():
        alone = awmeta.de_table(studies[name], "condition", test=test)["pvalue"]
        np.testing.assert_allclose(result.study_pvalues[name][alone.index], alone)
    text = methods_paragraph(result, 0.05)
    assert "Within study1, genes were tested with the Welch t" in text
    assert "Within study3 and study4, genes were tested with the t statistic" in text
    assert awmeta.weight_variability(result, studies, n_boot=4).shape == result.weights.shape
    with pytest.raises(awmeta.InputError, match="test= names 'study9'"):
        awmeta.aw_meta(studies, "condition", test={"study9": "t"})


def test_effects_in_different_units_are_not_averaged(studies):
    groupby = dict.fromkeys(studies, "condition") | {"study4": "dose"}
    tests = dict.fromkeys(studies, "t") | {"study4": "pearson_r"}
    with pytest.warns(awmeta.DataWarning, match="correlation and log2 fold change"):
        result = awmeta.aw_meta(studies, groupby, test=tests)
    assert result.table["effect"].isna().all()
    assert "pooled_effect" not in result.table
    assert len(result.significant()) > 50


def test_a_rerun_keeps_an_analytic_null_that_was_asked_for(studies):
    options = {"test": "penalized_t", "method": "fixed_effects", "null": "analytic", "n_perms": 20}
    result = awmeta.aw_meta(studies, "condition", **options)
    others = {name: study for name, study in studies.items() if name != "study1"}
    expected = awmeta.aw_meta(others, "condition", **options).table["qvalue"]
    rerun = awmeta.leave_one_out(result, studies)["without_study1"]
    np.testing.assert_allclose(rerun[expected.index], expected)
