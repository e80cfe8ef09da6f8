"""Properties that every per-study test must have, under every design that it can handle."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from awmeta.errors import DataWarning, InputError
from awmeta.scoring import TESTS, make_scorer
from awmeta.settings import check_test
from tests.reference.study_tests import STATISTICS

from .examples import EVERY_DESIGN, draw_labelings, null_counts, null_study, two_groups, with_values

every_design = pytest.mark.parametrize(("test", "layout"), EVERY_DESIGN, ids=str)
TWO_GROUP_TESTS = [test for test, scorer in TESTS.items() if scorer.kind == "two_groups"]


@every_design
@pytest.mark.parametrize("missing", [0, 0.01, 0.3])
def test_relabeled_statistics_equal_the_literal_ones(test, layout, missing):
    study = null_study(test, missing=missing, **layout)
    values = study.values.round(2)
    values[:, 0] = 7.3
    values[:, 1] = study.values[:, 1].round() + np.arange(18) % 2  # Many ties.
    values[3, 2] = 300.0
    study = with_values(study, values)
    labelings = draw_labelings(study, 3)
    expected = [STATISTICS[test](study, labeling) for labeling in labelings]
    assert_allclose(make_scorer(test, study).score(labelings), expected, rtol=1e-7, atol=1e-9)


@every_design
@pytest.mark.parametrize("missing", [0, 0.01])
def test_blocks_gene_order_and_pickling_change_nothing(test, layout, missing):
    study = null_study(test, n_genes=600, missing=missing, **layout)
    before = study.values.copy()
    scorer, labelings = make_scorer(test, study), draw_labelings(study, 7)
    whole = scorer.score(labelings)
    copy = pickle.loads(pickle.dumps(scorer))
    rows = [copy.score(labeling[None].astype(np.int16))[0] for labeling in labelings]
    backwards = make_scorer(test, with_values(study, study.values[:, ::-1])).score(labelings)
    assert whole.dtype == np.float64
    assert whole.flags.c_contiguous
    assert_allclose(rows, whole, rtol=1e-10, atol=1e-12)
    assert_allclose(backwards[:, ::-1], whole, rtol=1e-10, atol=1e-12)
    assert_array_equal(study.values, before)


@every_design
def test_observing_is_scoring_the_identity(test, layout):
    study = null_study(test, n_samples=24, missing=0.1, **layout)
    study.values[:, 0] = 7.3
    study.values[1:, 1] = np.nan
    study.values[:, 2] = np.nan
    scorer = make_scorer(test, study)
    observed = scorer.observe()
    assert_allclose(observed.statistic, scorer.score(scorer.study.true_labeling)[0], rtol=1e-13)
    assert (observed.log_p is not None) == scorer.has_closed_form
    assert (observed.effect is not None) == scorer.directional
    for values in (
        observed.statistic,
        observed.effect,
        observed.error,
        *(observed.log_p or {}).values(),
    ):
        assert values is None or list(np.flatnonzero(~np.isfinite(values))) == [0, 1, 2]


@pytest.mark.parametrize("test", TESTS)
def test_a_single_gene_can_be_tested(test):
    assert np.isfinite(make_scorer(test, null_study(test, n_genes=1)).observe().statistic).all()


@pytest.mark.parametrize("test", TWO_GROUP_TESTS)
@pytest.mark.parametrize("gap", [[], [[np.nan]]])
def test_a_difference_of_rounding_error_alone_is_zero(test, gap):
    values = np.array([[0.1], [0.7], [0.4], [0.3], [0.3], [0.6], *gap]) + np.arange(50) * 1.37
    statistic = make_scorer(test, two_groups(values, 3)).score(np.arange(len(values))[None])
    assert np.all(np.abs(statistic) < 0.3 if test == "wilcoxon" else statistic == 0)


@pytest.mark.parametrize("test", ["t", "welch"])
def test_groups_without_variance_tie_at_a_finite_statistic_and_are_reported(test):
    values = np.repeat([[0.1, 11.3, 5.0], [0.7, 11.4, 9.9]], 3, axis=0)
    with pytest.warns(DataWarning, match="'liver'.* 3 of its genes.*moderated_t"):
        statistic = make_scorer(test, two_groups(values, 3)).observe().statistic
    assert 1e4 < statistic[0] < 1e6
    assert_allclose(statistic, statistic[0], rtol=1e-12)


@pytest.mark.parametrize("test", TESTS)
def test_an_offset_costs_little_precision(test):
    study = null_study(test)
    labelings = draw_labelings(study, 3)
    shifted = make_scorer(test, with_values(study, study.values + 1e5)).score(labelings)
    assert_allclose(shifted, make_scorer(test, study).score(labelings), atol=1e-8)


@pytest.mark.parametrize(
    ("test", "layout", "words"),
    [
        ("welch", {"block": 2}, "pair_by=.*Welch.*moderated_t"),
        ("welch", {"covariates": True}, "covariates=.*Welch.*moderated_t"),
        ("wilcoxon", {"covariates": True}, "covariates=.*Wilcoxon"),
        ("wilcoxon", {"block": 6}, "pair_by=.*one sample of each group"),
        ("spearman_r", {"block": 2}, "pair_by=.*Spearman.*pearson_r"),
        ("spearman_r", {"covariates": True}, "covariates=.*Spearman.*pearson_r"),
        ("logrank", {"block": 2}, "pair_by=.*log-rank"),
    ],
)
def test_a_design_that_the_test_cannot_take_is_refused_by_name(test, layout, words):
    with pytest.raises(InputError, match=f"'liver'.*{words}"):
        make_scorer(test, null_study(test, **layout))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda design: {"covariates": 3 * design.response[:, None] + 1}, "confounded"),
        (lambda design: {"pairs": design.response.astype(int)}, "confounded"),
        (lambda design: {"covariates": np.vander(np.arange(6.0), 5)}, "6 samples are too few"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(change, words):
    study = null_study("t", n_samples=6)
    study = replace(study, design=replace(study.design, **change(study.design)))
    with pytest.raises(InputError, match=f"'liver'.*{words}"):
        make_scorer("t", study)


def test_redundant_covariates_change_nothing():
    study = null_study("t", block=2, covariates=True, missing=0.02)
    design = study.design
    more = np.column_stack([design.covariates, 1 - design.covariates[:, 1], design.pairs * 0.1])
    padded = replace(study, design=replace(design, covariates=more))
    expected = make_scorer("t", study).observe().log_p["two-sided"]
    assert_allclose(make_scorer("t", padded).observe().log_p["two-sided"], expected)


def test_survival_without_events_is_refused():
    study = null_study("logrank")
    with pytest.raises(InputError, match=r"'liver'.*event="):
        make_scorer("logrank", replace(study, design=replace(study.design, event=None)))


@pytest.mark.parametrize(("test", "words"), [("moderated", "'moderated_t'"), (None, "test=None")])
def test_an_unknown_test_is_refused(test, words):
    with pytest.raises(InputError, match=words):
        check_test(test)


def test_a_wide_study_gives_the_same_in_slices_as_in_one_product():
    study = null_study("penalized_t", n_genes=2000)
    scorer, labelings = make_scorer("penalized_t", study), draw_labelings(study, 200)
    assert_allclose(scorer.score(labelings[:64]), scorer.score(labelings)[:64], atol=1e-13)


@pytest.mark.parametrize("test", ["penalized_t", "t", "moderated_t"])
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("gap", [False, True])
def test_a_labeling_that_copies_a_covariate_is_undefined(test, counts, gap):
    study = null_counts(8, 200)[1] if counts else null_study(test, 8)
    if gap:
        study.values[0, 0] = np.nan
    group, batch = np.arange(8.0) // 4, np.arange(8.0)[:, None] % 2
    study = replace(study, design=replace(study.design, response=group, covariates=batch))
    labelings = np.array([[0, 4, 1, 5, 2, 6, 3, 7], range(8)])
    copied, true = make_scorer(test, study).score(labelings)
    assert np.isnan(copied).all()
    assert_allclose(true, make_scorer(test, study).observe().statistic, equal_nan=False)
