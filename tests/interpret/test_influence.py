import numpy as np
import pandas as pd
import pytest

import awmeta


def without(studies, name):
    return {other: study for other, study in studies.items() if other != name}


@pytest.mark.parametrize(
    "options",
    [{"n_perms": 30}, {"test": "t", "method": "random_effects"}],
    ids=["permutation", "random_effects"],
)
def test_equals_running_again_without_the_study(options):
    studies = awmeta.simulate(200, 4, 6, missing=0.2)
    table = awmeta.leave_one_out(awmeta.aw_meta(studies, "condition", **options), studies)
    for name in studies:
        again = awmeta.aw_meta(without(studies, name), "condition", **options).table["qvalue"]
        np.testing.assert_allclose(table[f"without_{name}"], again.reindex(table.index), rtol=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less", "concordant"])
def test_an_analytic_result_needs_no_studies(studies, alternative):
    result = awmeta.aw_meta(studies, "condition", test="t", alternative=alternative)
    pd.testing.assert_frame_equal(
        awmeta.leave_one_out(result), awmeta.leave_one_out(result, studies), rtol=1e-6
    )


def test_names_the_study_that_a_finding_rests_on(result, truth):
    table = awmeta.leave_one_out(result)
    assert table["robust"][truth == "all"].all()
    assert (table["rests_on"][truth == "one"] == "heart").mean() >= 0.9
    not_found = table[table["qvalue"] > 0.05]
    assert not not_found["robust"].any() and not_found["n_lost"].sum() == 0


@pytest.mark.parametrize(
    ("fdr", "rests_on"), [(0.05, ["", "a, b", "", "c"]), (1e-4, ["", "a, b", "a, b, c", "c"])]
)
def test_a_rerun_loses_a_finding_that_it_rejects_or_cannot_test(fdr, rests_on):
    p = [[1e-9, 1e-9, 1e-9], [1e-9, 1e-9, np.nan], [2e-3, 2e-3, 4e-3], [0.7, 0.8, 1e-12]]
    p += [[0.6, 0.7, 0.8]] * 4
    result = awmeta.combine(pd.DataFrame(p, list("stuvwxyz"), list("abc")), method="fisher")
    table = awmeta.leave_one_out(result, fdr=fdr)[:4]
    assert table.loc["t", ["without_a", "without_b"]].isna().all()
    assert table["rests_on"].tolist() == rests_on
    assert table["n_lost"].tolist() == [len(names.split()) for names in rests_on]
    assert table["robust"].tolist() == [not names for names in rests_on]


def test_options_with_an_entry_per_study_lose_that_entry(result):
    def run(pvalues, weights):
        return awmeta.combine(pvalues, method="stouffer", method_options={"weights": weights})

    table = awmeta.leave_one_out(run(result.study_pvalues, [1, 2, 5]))
    again = run(result.study_pvalues.drop(columns="brain"), [1, 5])
    np.testing.assert_allclose(table["without_brain"], again.table["qvalue"])


def test_of_two_studies_each_is_judged_alone(studies):
    result = awmeta.aw_meta(without(studies, "brain"), "condition", test="t")
    alone = awmeta.combine(result.study_pvalues[["heart"]], min_studies=1).table["qvalue"]
    for given in (None, without(studies, "brain")):
        np.testing.assert_allclose(awmeta.leave_one_out(result, given)["without_liver"], alone)


def test_a_permuted_result_without_its_studies_draws_a_warning(studies):
    with pytest.warns(awmeta.DataWarning, match="only approximate"):
        awmeta.leave_one_out(awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=10))


def test_the_warnings_of_the_analysis_are_not_repeated():
    studies = awmeta.simulate(50, 3, 3)
    with pytest.warns(awmeta.DataWarning, match="Small studies"):
        result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=20)
    assert len(awmeta.leave_one_out(result, studies)) == 50


def test_the_users_own_test_and_permutations(studies):
    def difference(group, reference):
        return group.mean(axis=0) - reference.mean(axis=0)

    rng = np.random.default_rng(0)
    rows = {name: rng.permuted(np.tile(np.arange(16), (10, 1)), axis=1) for name in studies}
    result = awmeta.aw_meta(studies, "condition", test=difference, permutations=rows)
    with pytest.raises(awmeta.InputError, match="Pass it again as test="):
        awmeta.leave_one_out(result, studies)
    again = awmeta.aw_meta(
        without(studies, "liver"), "condition", test=difference, permutations=without(rows, "liver")
    )
    table = awmeta.leave_one_out(result, studies, test=difference)
    np.testing.assert_allclose(table["without_liver"], again.table["qvalue"])


def test_a_method_on_matrices_needs_the_studies(studies):
    result = awmeta.aw_meta(studies, "condition", test="t", method="fixed_effects")
    with pytest.raises(awmeta.InputError, match="needs studies="):
        awmeta.leave_one_out(result)
