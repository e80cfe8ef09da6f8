import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from awmeta.errors import DataWarning, InputError
from awmeta.scoring import make_scorer

from .examples import draw_labelings, null_study, with_values


def mean_difference(group, reference):
    return group.mean(axis=0) - reference.mean(axis=0)


@pytest.mark.parametrize(("function", "block"), [(stats.ttest_ind, 0), (stats.ttest_rel, 2)])
def test_scipys_t_tests_work_as_they_are(function, block):
    study = null_study("t", block=block)
    custom, built_in = make_scorer(function, study), make_scorer("t", study)
    labelings = draw_labelings(study, 3)
    assert custom.directional
    assert custom.has_closed_form
    assert_allclose(custom.score(labelings), built_in.score(labelings))
    observed, expected = custom.observe(), built_in.observe()
    assert_allclose(observed.effect, expected.effect)
    assert_allclose(observed.error, expected.error)
    for side in ("two-sided", "greater", "less"):
        assert_allclose(observed.log_p[side], expected.log_p[side])


def test_a_bare_statistic_has_no_closed_form_and_a_scale_of_its_own():
    study = null_study("t")
    scorer = make_scorer(mean_difference, study)
    scaled = make_scorer(mean_difference, with_values(study, study.values * 1000))
    assert not scorer.has_closed_form
    assert scorer.observe().log_p is None
    assert scaled.typical_size == pytest.approx(1000 * scorer.typical_size)


def test_a_statistic_that_ignores_the_order_of_the_groups_has_no_direction():
    study = null_study("t")
    scorer = make_scorer(stats.f_oneway, study)
    observed = scorer.observe()
    assert not scorer.directional
    assert observed.effect is None
    assert list(observed.log_p) == ["two-sided"]
    assert_allclose(
        observed.log_p["two-sided"], make_scorer("t", study).observe().log_p["two-sided"]
    )


def test_a_function_may_overwrite_its_arguments():
    def destructive(group, reference):
        group -= reference.mean(axis=0)
        return group.mean(axis=0)

    study = null_study("t")
    before = study.values.copy()
    observed = make_scorer(destructive, study).observe()
    assert_array_equal(study.values, before)
    assert_allclose(observed.statistic, observed.effect)


def test_genes_lost_to_missing_values_are_counted():
    study = null_study("t")
    study.values[0, :3] = np.nan
    with pytest.warns(DataWarning, match="'liver'.*NaN for 3 genes"):
        make_scorer(mean_difference, study).observe()


def test_infinite_statistics_and_zero_pvalues_stay_finite():
    def certain(group, reference):
        return np.inf * mean_difference(group, reference), np.zeros(group.shape[1])

    observed = make_scorer(certain, null_study("t")).observe()
    assert np.isfinite([observed.statistic, *observed.log_p.values()]).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, b: a.mean() - b.mean(), r"shape \(\) for 40 genes.*axis 0"),
        (lambda a, b: a.mean(axis=1) - b.mean(axis=1), "raised ValueError.*samples x genes"),
        (lambda values: values, r"raised TypeError.*f\(group, reference\)"),
        (lambda a, b: "large", "other than numbers"),
        (lambda a, b: a[0] * np.nan, "NaN for every gene"),
        (lambda a, b: (mean_difference(a, b), a[0]), "outside 0 to 1"),
        (lambda a, b: a.mean(axis=0) / b.mean(axis=0), "Centre it"),
        (lambda a, b: stats.ttest_ind(a, b, alternative="less"), "two-sided ones"),
        (stats.mannwhitneyu, "Centre it"),
    ],
)
def test_a_function_that_breaks_the_contract_is_refused(function, words):
    with pytest.raises(InputError, match=f"'liver'.*test=.*{words}"):
        make_scorer(function, null_study("t")).observe()


@pytest.mark.parametrize(
    ("layout", "words"), [({"covariates": True}, "covariates="), ({"block": 6}, "pair_by=")]
)
def test_designs_that_two_arrays_cannot_express_are_refused(layout, words):
    with pytest.raises(InputError, match=words):
        make_scorer(mean_difference, null_study("t", **layout))
