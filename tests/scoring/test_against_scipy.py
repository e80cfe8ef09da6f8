import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from awmeta.scoring import make_scorer
from awmeta.studies.design import Design

from .examples import as_study, null_study, with_values

sides = pytest.mark.parametrize("side", ["two-sided", "greater", "less"])


def levels(study, gene):
    """Return a gene's non-missing values for each group, with the reference group last."""
    y, response = study.values[:, gene], study.design.response
    return [y[np.isfinite(y) & (response == level)] for level in np.unique(response)[::-1]]


def pair_differences(study):
    signed = study.values * (2 * study.design.response - 1)[:, None]
    differences = np.array([np.bincount(study.design.pairs, gene) for gene in signed.T])
    return [gene[np.isfinite(gene)].round(10) for gene in differences]


def example(test, n_samples=30, **layout):
    return null_study(test, n_samples, n_genes=8, missing=0.05, **layout)


def assert_pvalues(observed, side, results):
    assert_allclose(np.exp(observed.log_p[side]), [result.pvalue for result in results], rtol=1e-9)


@sides
@pytest.mark.parametrize("test", ["t", "welch"])
def test_t(test, side):
    study = example(test)
    observed = make_scorer(test, study).observe()
    groups = [levels(study, gene) for gene in range(8)]
    results = [stats.ttest_ind(*two, equal_var=test == "t", alternative=side) for two in groups]
    assert_pvalues(observed, side, results)
    assert_allclose(observed.effect, [a.mean() - b.mean() for a, b in groups])
    assert_allclose(observed.effect / observed.error, [result.statistic for result in results])


def test_the_penalized_t_reports_the_plain_effect_and_standard_error():
    study = example("penalized_t")
    observed = make_scorer("penalized_t", study).observe()
    groups = [levels(study, gene) for gene in range(8)]
    effects = np.array([a.mean() - b.mean() for a, b in groups])
    errors = effects / [stats.ttest_ind(*two).statistic for two in groups]
    assert_allclose(observed.effect, effects)
    assert_allclose(observed.error, errors)
    assert_allclose(observed.statistic, effects / (errors + np.median(errors)))


@sides
def test_paired_t(side):
    study = example("t", block=2)
    observed, differences = make_scorer("t", study).observe(), pair_differences(study)
    assert_pvalues(observed, side, [stats.ttest_1samp(d, 0, alternative=side) for d in differences])
    assert_allclose(observed.effect, [d.mean() for d in differences])
    assert_allclose(observed.error, [stats.sem(d) for d in differences])


RANK_CASES = [(30, False, "exact"), (30, True, "asymptotic"), (130, False, "asymptotic")]


@sides
@pytest.mark.parametrize(("n_samples", "tied", "method"), RANK_CASES)
def test_rank_sum(n_samples, tied, method, side):
    study = example("wilcoxon", n_samples)
    study = with_values(study, study.values.round(1 if tied else 12))
    groups = [levels(study, gene) for gene in range(8)]
    results = [stats.mannwhitneyu(*two, alternative=side, method=method) for two in groups]
    observed = make_scorer("wilcoxon", study).observe()
    assert_pvalues(observed, side, results)
    assert_allclose(observed.effect, [a.mean() - b.mean() for a, b in groups])
    assert_allclose(
        observed.effect,
        observed.error * [stats.ttest_ind(*two).statistic for two in groups],
        atol=1e-12,
    )


@sides
@pytest.mark.parametrize(("n_samples", "tied", "method"), RANK_CASES)
def test_signed_rank(n_samples, tied, method, side):
    study = example("wilcoxon", n_samples, block=2)
    study = with_values(study, study.values.round(1 if tied else 12))
    options = {"alternative": side, "method": method, "correction": True}
    results = [stats.wilcoxon(d, **options) for d in pair_differences(study)]
    assert_pvalues(make_scorer("wilcoxon", study).observe(), side, results)


def test_f():
    study = example("f")
    observed = make_scorer("f", study).observe()
    results = [stats.f_oneway(*levels(study, gene)) for gene in range(8)]
    assert_pvalues(observed, "two-sided", results)
    assert_allclose(observed.statistic, [result.statistic for result in results])


@sides
@pytest.mark.parametrize(
    ("test", "function"), [("pearson_r", stats.pearsonr), ("spearman_r", stats.spearmanr)]
)
def test_correlation(test, function, side):
    study = example(test)
    observed, trait = make_scorer(test, study).observe(), study.design.response
    known = np.isfinite(study.values.T)
    results = [
        function(y[here], trait[here], alternative=side)
        for y, here in zip(study.values.T, known, strict=True)
    ]
    assert_pvalues(observed, side, results)
    r = np.array([result.statistic for result in results])
    assert_allclose(observed.effect, r)
    assert_allclose(observed.error, np.sqrt((1 - r**2) / (known.sum(axis=1) - 2)))


def test_a_perfect_rank_correlation_gets_the_chance_of_its_order():
    trait = np.arange(5.0)
    study = as_study(np.exp(trait)[:, None], Design("trait", trait))
    observed = make_scorer("spearman_r", study).observe()
    assert_allclose(observed.effect, 1)
    assert_allclose(np.exp(observed.log_p["two-sided"]), 2 / 120)
