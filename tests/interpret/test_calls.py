from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import awmeta
from awmeta import DataWarning, InputError, combine, study_calls
from awmeta.numerics import motifs

from . import scenarios
from .scenarios import analysed, draw_studies, fdr_and_recall


def runs(kind, n_studies, noise=scenarios.normal_noise, n_runs=4, **arguments):
    for seed in range(n_runs):
        studies, truth = draw_studies(kind, n_studies, seed, noise)
        yield study_calls(analysed(studies, **arguments)).calls, truth


def means(*scenario, **arguments):
    return np.mean([fdr_and_recall(*run) for run in runs(*scenario, **arguments)], axis=0)


@pytest.mark.parametrize(
    ("kind", "n_studies", "least_recall"),
    [("chance", 4, 0.65), ("mixed", 4, 0.9), ("chance", 10, 0.8), ("mixed", 10, 0.93)],
)
def test_few_calls_are_false_and_most_changes_are_called(kind, n_studies, least_recall):
    # A run's FDR has a standard deviation of about 0.01 with four studies, and less with ten.
    fdr, recall = means(kind, n_studies, n_runs=48 // n_studies)
    assert fdr <= 0.065
    assert recall >= least_recall


@pytest.mark.parametrize("noise", [scenarios.correlated_noise, scenarios.gappy_noise])
def test_correlated_or_missing_genes(noise):
    fdr, recall = means("mixed", 4, noise)
    assert fdr <= 0.08 and recall > 0.85


def test_real_noise(public_data):
    fdr, recall = means("mixed", 4, scenarios.real_noise(awmeta.datasets.prostate()))
    assert fdr <= 0.065 and recall > 0.85


@pytest.mark.parametrize(
    "design", [{}, {"pair_by": "donor"}, {"covariates": ["age", "batch"]}, {"n_factors": 1}]
)
def test_the_penalized_t_is_called_as_the_moderated_one(studies, design):
    columns = {"donor": list("abcdefgh") * 2, "age": np.arange(16) % 5, "batch": list("xyzx") * 4}
    spreads = np.random.default_rng(0).lognormal(0, 0.5, 300)
    studies = {name: study.copy() for name, study in studies.items()}
    for study in studies.values():
        study.obs, study.X = study.obs.assign(**columns), study.X * spreads
    studies["heart"] = studies["heart"][:, 20:]
    penalized, moderated = (
        study_calls(
            awmeta.aw_meta(studies, "condition", checks=False, **design, **test)
        ).probability
        for test in ({"test": "penalized_t", "n_perms": 20}, {"test": "moderated_t"})
    )
    assert_allclose(penalized, moderated, atol=1e-3)


def test_a_study_with_wide_gaps_keeps_its_own_pvalues(studies):
    studies = {name: study.copy() for name, study in studies.items()}
    studies["heart"].X[2:-2, 0] = studies["brain"].X[0, 0] = np.nan
    result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=20)
    assert_allclose(result.studies["residual_df"], [14, 13, np.nan])
    before = study_calls(result).probability
    result.study_errors["heart"] *= 100
    assert_allclose(study_calls(result).probability, before)


def test_noise_alone_seldom_gives_a_call():
    assert sum(calls.any(axis=None) for calls, _ in runs("none", 4, n_runs=10)) <= 1


@pytest.mark.parametrize(("centre", "spread"), [(0.25, 1), (0, 1.25)])
def test_a_shifted_or_wide_null_is_not_taken_for_change(centre, spread):
    z = np.random.default_rng(0).normal(centre, spread, size=(3000, 4))
    found = study_calls(combine(2 * special.ndtr(-np.abs(z)), z))
    assert (1 - found.probability).mean(axis=None) > 0.99 and not found.calls.any(axis=None)


def test_the_m_step_finds_each_studys_null():
    z = np.random.default_rng(0).normal([[0.2], [-0.2]], [[1.0], [1.2]], size=(2, 8000))
    block, model = motifs._Block(z, signed=True), motifs._first_model(z)
    for _ in range(40):
        model = motifs._best_model(block.counts(model, np.ones(8000, np.float32)), signed=True)
    assert_allclose(np.hstack([model.centre, model.spread]), [[0.2, 1], [-0.2, 1.2]], atol=0.04)


def test_dependent_studies_borrow_nothing_from_each_other():
    shared = "chance", 4, scenarios.shared_controls
    assert means(*shared, n_runs=2, accept="duplicate")[0] > 0.1
    fdr, recall = means(*shared, correlation=0.5 + 0.5 * np.eye(4))
    assert fdr <= 0.065 and recall > 0.4


def test_independent_studies_still_borrow_beside_a_dependent_pair(result):
    correlation = pd.DataFrame(np.eye(3), result.studies.index, result.studies.index)
    correlation.loc["heart", "liver"] = correlation.loc["liver", "heart"] = 0.4
    p, effects = result.study_pvalues, result.study_effects
    found = study_calls(combine(p, effects, method="cauchy", correlation=correlation)).probability
    for names in ["brain", "heart"], ["liver"]:
        apart = study_calls(combine(p[names], effects[names], min_studies=1)).probability
        assert_allclose(found[names], apart, atol=1e-4)
    with pytest.warns(DataWarning, match="takes the studies to be independent"):
        study_calls(combine(p, effects, method="cauchy"))


def test_the_e_step_equals_a_sum_over_all_states():
    z = np.array([[3.0, -0.5, 7.0], [2.0, np.nan, -4.0], [0.1, -3.0, 1.0]])
    model = motifs._first_model(z)
    found = motifs._Block(z, signed=True).states(model)
    for g, gene in enumerate(z.T):
        down, up = (
            stats.norm.pdf(gene[:, None], sign * motifs._MEANS, motifs._SPREAD).mean(axis=1)
            for sign in (-1, 1)
        )
        densities = np.nan_to_num([down, stats.norm.pdf(gene), up], nan=1)
        expected, studies = np.zeros((3, 3)), range(3)
        for states in product(range(3), repeat=3):
            prior = model.shares @ model.state_priors[studies, :, states].prod(axis=0)
            expected[studies, states] += prior * densities[states, studies].prod()
        expected *= ~np.isnan(gene)[:, None] / expected[0].sum()
        assert_allclose(found[:, :, g], expected, atol=1e-5)


def test_the_frames_agree_with_each_other_and_with_the_truth(result, truth):
    p = result.study_pvalues.copy()
    p.iloc[::7, 1] = np.nan
    found = study_calls(combine(p, result.study_effects), fdr=0.01)
    for frame in found.calls, found.probability, found.qvalue:
        pd.testing.assert_frame_equal(frame.isna(), p.isna())
    qvalues = found.qvalue[found.qvalue < 1].stack().dropna()
    errors = 1 - found.probability.stack()[qvalues.index]
    assert_allclose(qvalues, [errors[errors <= error].mean() for error in errors], atol=1e-9)
    assert (found.calls.abs().eq(1) == found.qvalue.le(0.01)).all(axis=None)
    changed = truth.isin(["all", "opposite"])
    assert (found.calls * np.sign(result.study_effects))[changed].min(axis=None) == 1
    assert f"{found.calls.abs().sum().sum():.0f} calls" in repr(found)


def test_a_call_needs_even_odds_and_evidence_of_its_own():
    result = analysed(draw_studies("mixed", 4, 0)[0])
    generous = study_calls(result, fdr=1)
    called = generous.calls != 0
    assert generous.probability[called].min(axis=None) >= 0.5
    assert 0.1 < result.study_pvalues[called].max(axis=None) <= 0.2


def test_order_does_not_matter_and_signs_mirror(result):
    p, effects = result.study_pvalues, result.study_effects
    found, turned = study_calls(result), study_calls(combine(p.iloc[::-1, ::-1], -effects))
    assert_allclose(turned.probability.iloc[::-1, ::-1], found.probability, atol=1e-3)
    assert_allclose(turned.calls.iloc[::-1, ::-1], -found.calls)


def test_one_sided_and_unsigned_results(result):
    p, effects = result.study_pvalues, result.study_effects
    sure = study_calls(result, fdr=1e-4).calls
    less = study_calls(combine(p, effects, alternative="less")).calls
    assert set(less.stack()) == {0, -1} and less[sure == -1].max(axis=None) == -1
    unsigned = study_calls(combine(p))
    assert not unsigned.signed and unsigned.calls[sure != 0].min(axis=None) == 1


def test_a_change_in_the_other_direction_is_an_error(result):
    p, effects = result.study_pvalues, result.study_effects
    found = study_calls(combine(p, effects, alternative="greater")).probability
    assert found[(effects < 0) & (p < 1e-4)].max(axis=None) < 0.01


def test_gene_sets(studies, result):
    sets = {f"set{i}": result.table.index[i : i + 20] for i in range(0, 300, 20)}
    found = study_calls(awmeta.pathways(studies, "condition", sets, test="t", n_perms=200))
    assert found.calls.loc["set0"].tolist() == [1, 1, 1]
    assert "gene sets" in repr(found)


def test_extreme_and_tiny_input():
    log_p = [[-1e5, -1e5], [0.0, 0.0], [-1e5, np.nan]]
    found = study_calls(combine(log_p, [[1, -1], [0, 0], [1, 1]], log_p=True))
    assert_allclose(found.calls, [[1, -1], [0, 0], [1, np.nan]])


def test_widespread_change_is_not_taken_for_noise():
    z = np.random.default_rng(0).normal(4, size=(500, 3))
    z[0] = 0
    assert (
        study_calls(combine(2 * special.ndtr(-np.abs(z)), z, checks=False)).calls.mean(axis=None)
        > 0.98
    )


def test_bad_arguments(result):
    with pytest.raises(InputError, match="between 0 and 1"):
        study_calls(result, fdr=5)
    with pytest.raises(InputError, match="needs the result of one meta-analysis"):
        study_calls(result.table)
