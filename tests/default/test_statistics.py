"""The default tests, against slow literal versions and against the named tests that they extend."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta.numerics.components import Residuals
from awmeta.scoring import make_scorer
from awmeta.scoring.group_variances import fit_groups
from awmeta.studies.counts import depth_bias
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies
from tests.helpers import assert_same_result

from .scenarios import NOISE, simulate

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")


def annotated(n_samples=8, n_genes=300, **options):
    studies = awmeta.simulate(n_genes, 3, n_samples, variance_spread=0.4, **options)
    rng = np.random.default_rng(0)
    for study in studies.values():
        study.obs["age"] = rng.uniform(20, 80, study.n_obs)
        study.obs["months"] = rng.exponential(20, study.n_obs)
        study.obs["died"] = rng.random(study.n_obs) < 0.7
        study.obs["origin"] = np.arange(study.n_obs) % n_samples
    return studies


def first_study(studies, groupby="condition", **options):
    return prepare_studies(studies, StudyOptions(groupby, **options), "auto").studies[0]


@pytest.mark.parametrize("per_gene", [False, True])
def test_the_fit_equals_one_regression_for_each_gene(per_gene):
    study, rng = first_study(annotated(n_genes=70), covariates="age"), np.random.default_rng(1)
    values, design = study.values.copy(), study.design
    weights = rng.uniform(0.2, 3, (16, 70 if per_gene else 1))
    if per_gene:
        values[rng.random(values.shape) < 0.1] = np.nan
        weights[np.isnan(values)] = 0
    fit = fit_groups(design, values, weights, study.true_labeling)
    for gene in range(70):
        kept = np.isfinite(values[:, gene])
        root, is_case = np.sqrt(weights[kept, gene * per_gene]), design.response[kept] == 1
        x = np.column_stack([np.ones(16), design.covariates, design.response])[kept] * root[:, None]
        y, solver = values[kept, gene] * root, np.linalg.pinv(x)
        squares, free = (y - x @ solver @ y) ** 2, 1 - np.diag(x @ solver)
        assert_allclose(fit.effect[0, gene], solver[-1] @ y, rtol=1e-7)
        for k, group in enumerate((is_case, ~is_case)):
            expected = squares[group].sum() / free[group].sum(), free[group].sum()
            found = [fit.variance[0, k, gene], *(x[0, k, gene * per_gene] for x in fit[2:])]
            assert_allclose(found, (*expected, (solver[-1, group] ** 2).sum()), rtol=1e-7)


def test_equal_groups_get_nearly_the_moderated_t():
    studies = annotated(4, 5000)
    default, moderated = (
        awmeta.aw_meta(studies, "condition", test=t) for t in ("auto", "moderated_t")
    )
    assert_allclose(default.study_effects, moderated.study_effects, atol=1e-9)
    assert_allclose(default.study_statistics, moderated.study_statistics, rtol=0.06, atol=1e-9)


def test_large_groups_get_nearly_welchs_t():
    study = annotated(60)["study1"]
    study.X[:60] *= 2
    expected = stats.ttest_ind(study.X[60:], study.X[:60], equal_var=False)
    assert_allclose(
        awmeta.de_table(study, "condition")["statistic"], expected.statistic, rtol=0.005
    )


@pytest.mark.parametrize(("n_samples", "design"), [(8, {"pair_by": "origin"}), (2, {})])
def test_pairs_and_groups_of_two_get_the_moderated_t(n_samples, design):
    studies = annotated(n_samples)
    default = awmeta.aw_meta(studies, "condition", **design)
    assert set(default.studies["test"]) == {"weighted_moderated_t"}
    moderated = awmeta.aw_meta(studies, "condition", test="moderated_t", **design)
    assert_allclose(default.table["pvalue"], moderated.table["pvalue"])


@pytest.mark.parametrize("design", [{}, {"pair_by": "origin"}])
@pytest.mark.parametrize("fault", [30, 1e4])
def test_a_ruined_sample_counts_for_almost_nothing(design, fault):
    studies = annotated(n_genes=1000)
    studies["study1"].X[3] *= fault
    design = design | {"scale": "log"}
    weighed = awmeta.aw_meta(studies, "condition", **design)
    assert "study1_sample4" in weighed.studies.loc["study1", "downweighted"]
    dropped = awmeta.aw_meta(
        studies, "condition", exclude="study1_sample4", accept="unpaired_samples", **design
    )
    assert weighed.study_effects["study1"].sub(dropped.study_effects["study1"]).std() < 0.05
    unweighted = awmeta.aw_meta(studies, "condition", accept="outlier", n_factors=0, **design)
    assert unweighted.study_effects["study1"].sub(dropped.study_effects["study1"]).std() > 1


def normal_scores(values):
    return stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / len(values))


def test_a_numeric_column_is_a_trait():
    studies = annotated()
    result, study = awmeta.aw_meta(studies, "age"), studies["study1"]
    trait = normal_scores(study.obs["age"])
    expected = np.transpose([stats.pearsonr(gene, trait) for gene in normal_scores(study.X).T])
    assert_allclose([result.study_effects["study1"], result.study_pvalues["study1"]], expected)


def test_an_event_implies_survival():
    studies = annotated()
    result = awmeta.aw_meta(studies, "months", event="died")
    named = awmeta.aw_meta(studies, "months", event="died", test="logrank", null="analytic")
    assert result.study_effects.equals(named.study_effects)
    assert (result.study_statistics.corrwith(named.study_statistics) > 0.9).all()
    with pytest.raises(awmeta.InputError, match="Survival times need event="):
        awmeta.aw_meta(studies, "months")


@pytest.mark.parametrize(
    ("groupby", "options"),
    [
        ("condition", {}),
        ("condition", {"pair_by": "origin"}),
        ("age", {}),
        ("months", {"event": "died"}),
    ],
)
@pytest.mark.parametrize("scale", ["log", "counts"])
def test_a_permutation_is_scored_as_relabelled_data_would_be(groupby, options, scale):
    studies = annotated()
    for study in studies.values():
        study.X = np.round(50 * np.exp(study.X / 3)) if scale == "counts" else study.X
    study = first_study(studies, groupby, scale=scale, **options)
    scorer = make_scorer("auto", study)
    assert_allclose(scorer.score(study.true_labeling)[0], scorer.observe().statistic)
    if scale == "log" and not options:
        row = np.random.default_rng(0).permutation(16)
        relabelled = replace(study, design=study.design.subset(row))
        assert_allclose(
            scorer.score(row[None])[0], make_scorer("auto", relabelled).observe().statistic
        )


def test_each_gene_with_missing_values_has_its_own_degrees_of_freedom():
    studies, rng = annotated(10, 6000, changed={}), np.random.default_rng(2)
    for study in studies.values():
        study.X[:, :3000][rng.random((20, 3000)) < 0.5] = np.nan
    pvalues = awmeta.aw_meta(studies, "condition", scale="log").study_pvalues.iloc[:3000].stack()
    assert 0.035 < (pvalues.dropna() < 0.05).mean() < 0.06


def test_the_bias_of_shallow_samples_is_removed():
    sizes = np.repeat([1e7, 1e6], 200)
    counts = np.random.default_rng(0).poisson(np.outer(sizes, np.full(50, 8e-7)))
    log_cpm = np.log2((counts + 0.5) / (sizes[:, None] + 1) * 1e6)
    gaps = [
        x[200:].mean() - x[:200].mean() for x in (log_cpm, log_cpm - depth_bias(log_cpm, sizes))
    ]
    assert gaps[0] > 0.3 and abs(gaps[1]) < 0.03


def test_the_factors_of_a_large_study_are_those_of_a_full_decomposition(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(320, 1000)) + rng.normal(size=(320, 2)) @ rng.normal(size=(2, 1000))
    design = np.ones((320, 1)), np.arange(320.0)[:, None] % 2
    quick = Residuals.of(values, *design)
    assert quick.count() == 2
    found = quick.factors(2)
    monkeypatch.setattr("awmeta.numerics.components._LARGE_STUDY", 400)
    assert_allclose(np.abs(found), np.abs(Residuals.of(values, *design).factors(2)), atol=1e-3)


@pytest.fixture(scope="module")
def troubled():
    studies, _ = simulate(NOISE["That, with a batch in one study"], 0, 1000)
    studies["s2"].X[5] += np.random.default_rng(0).normal(0, 1.5, 1000)
    return studies


def test_no_order_seed_or_thread_changes_the_result(troubled, monkeypatch):
    expected, rng = awmeta.aw_meta(troubled, "condition", n_jobs=1), np.random.default_rng(0)
    shuffled = {
        name: study[rng.permutation(24), rng.permutation(1000)].copy()
        for name, study in reversed(troubled.items())
    }
    for studies, options in ((shuffled, {"rng": 5}), (troubled, {"reference": "case"})):
        found = awmeta.aw_meta(studies, "condition", **options).table["pvalue"]
        pd.testing.assert_series_equal(
            found[expected.table.index], expected.table["pvalue"], rtol=1e-6
        )
    monkeypatch.setattr("awmeta._threads._VALUES_WORTH_THREADS", 0)
    assert_same_result(awmeta.aw_meta(troubled, "condition", n_jobs=2), expected)


def test_asking_for_permutations_gives_the_papers_algorithm():
    studies, options = annotated(), {"groupby": "condition", "n_perms": 30}
    paper = awmeta.aw_meta(studies, test="penalized_t", **options)
    assert_same_result(awmeta.aw_meta(studies, null="permutation", **options), paper)
    default = awmeta.aw_meta(studies, **options)
    assert (default.params["test"], default.params["null"]) == ("auto", "analytic")
    assert not default.table["at_floor"].any()
