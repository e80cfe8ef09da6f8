"""Letters, intervals and gene sets keep their stated rates. The benchmarks have more runs."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import awmeta
from awmeta.methods.estimates import Estimates
from awmeta.methods.heterogeneity import SharedHeterogeneity
from awmeta.methods.standard_errors import infer_df
from awmeta.numerics.mixtures import NormalMixture
from awmeta.report.methods_text import methods_paragraph, pooling_sentence
from tests.pl.drawn import words

from . import promises
from .promises import Setting, draw, fdr_and_power


def analysed(setting, n_runs=3, **arguments):
    for seed in range(n_runs):
        studies, truth = draw(setting, seed)
        yield awmeta.aw_meta(studies, "condition", checks=False, **arguments), truth


@pytest.mark.parametrize("setting", [Setting(4, 10, "mixed"), Setting(10, 3, "mixed")])
def test_few_letters_are_false_and_few_hits_mixed(setting):
    false, mixed = np.mean([promises.false_letters(*run) for run in analysed(setting)], axis=0)
    assert false <= 0.08 and mixed <= 0.04


def test_a_study_that_a_gene_skips_is_seldom_called():
    runs = analysed(Setting(4, 10, "skips", share_changed=0.4))
    rates = [promises.call_rates(awmeta.study_calls(result).calls, truth) for result, truth in runs]
    fdr, recall, skips_called = np.mean(rates, axis=0)
    assert fdr <= 0.07 and recall >= 0.9 and skips_called <= 0.15


def test_every_hit_has_a_letter_and_the_papers_letters_are_its_weights():
    studies, _ = draw(Setting(4, 5, "mixed"), 0, n_genes=1000)
    result = awmeta.aw_meta(studies, "condition")
    assert promises.signs_of(result.significant(0.1)["pattern"]).any(axis=1).all()
    assert not promises.signs_of(result.table.query("qvalue > 0.5")["pattern"]).any()
    papers = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=20)
    assert_allclose(np.abs(promises.signs_of(papers.table["pattern"])), papers.weights)


@pytest.mark.parametrize(
    "setting", [Setting(2, 3), Setting(2, 10, "all", 0.5, 0.5), Setting(3, 10, "all", 0.5, 0)]
)
def test_pooled_intervals_cover(setting):
    every, changed = np.mean([promises.coverage(*run) for run in analysed(setting)], axis=0)
    assert 0.93 <= every <= 0.97 and changed >= 0.9


def test_the_selected_effect_is_freed_of_the_winners_curse():
    ((result, truth),) = analysed(Setting(4, 10, strength=2), n_runs=1)
    hits = result.significant().query("selected_effect.notna()")
    assert 0.85 < promises.exaggeration(result, truth)[1] < 1.15
    assert (hits["selected_effect"].abs() < hits["effect"].abs()).mean() > 0.8


def test_the_shared_posterior_equals_a_literal_sum_over_its_grid():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.05, 0.3, (3, 400))
    effects = rng.normal(rng.choice([0, 2], 400), np.sqrt(variances + 0.1))
    estimates = Estimates(effects, variances)
    shared = SharedHeterogeneity.fit(estimates)
    posterior = shared.posterior(estimates)
    for gene in range(5):
        y, v = effects[:, gene], variances[:, gene]
        noise = np.median(shared.usual_errors) * stats.gmean(np.sqrt(v) / shared.usual_errors)
        weights = np.zeros(len(shared.taus))
        for (i, j), share in np.ndenumerate(shared.shares[:, :, 0]):
            size, tau = shared.sizes[i] * noise, shared.taus[j] * noise
            covariance = np.diag(v + tau**2) + (0.25 * size) ** 2
            for sign in (1, -1):
                weights[j] += share * stats.multivariate_normal.pdf(
                    y, [sign * size] * 3, covariance
                )
        assert_allclose(posterior.weights[:, gene], weights / weights.sum(), atol=1e-5)


def test_a_mixtures_quantile_is_found_even_between_two_modes():
    rng = np.random.default_rng(0)
    weights, means, errors = rng.dirichlet([0.3] * 3, 50).T, *rng.lognormal(0, 2, (2, 3, 50))
    found = NormalMixture(np.log(weights), means, errors).interval()[1]

    def excess(x, gene):
        return weights[:, gene] @ stats.norm.cdf(x, means[:, gene], errors[:, gene]) - 0.975

    expected = [optimize.brentq(excess, -1e4, 1e4, args=(gene,)) for gene in range(50)]
    assert_allclose(found, expected, rtol=1e-3)


def test_random_effects_hold_where_unchanged_genes_vary_between_studies():
    runs = analysed(Setting(4, 10, "all", 0.5, 0.5), method="random_effects")
    fdr, power = np.mean(
        [fdr_and_power(result, truth.means != 0) for result, truth in runs], axis=0
    )
    assert fdr <= 0.07 and power > 0.8


@pytest.mark.parametrize("df", [4, 8.3, 30, np.inf])
def test_a_tables_degrees_of_freedom_are_inferred(df):
    t = np.random.default_rng(0).normal(0, 2, 500)
    assert infer_df(t, np.log(2 * stats.t.sf(np.abs(t), df))) == pytest.approx(df, rel=0.01)
    assert infer_df(t, np.log(np.random.default_rng(1).random(500))) == np.inf


def test_fixed_effects_hold_on_the_tables_of_small_studies_and_leave_large_ones_alone():
    rates = []
    for seed in range(4):
        studies, truth = draw(Setting(4, 3), seed)
        result = awmeta.combine(promises.quick_tables(studies), method="fixed_effects")
        rates.append(fdr_and_power(result, truth.means != 0))
    assert np.mean(rates, axis=0)[0] <= 0.07
    large = promises.quick_tables(draw(Setting(3, 30), 0, n_genes=500)[0])
    result = awmeta.combine(large, method="fixed_effects")
    assert_allclose(result.table["pooled_error"], (result.study_errors**-2).sum(axis=1) ** -0.5)


def test_genes_that_are_noisy_in_many_small_studies_are_no_hits():
    studies, truth = draw(Setting(20, 3, strength=1.5), 0)
    result = awmeta.aw_meta(studies, "condition", checks=False)
    fdr, power = fdr_and_power(result, truth.means != 0)
    assert fdr <= 0.07 and power > 0.5

    tables = promises.as_tables(studies, "moderated_t")
    as_given = awmeta.combine(tables, accept="small_tables_corrected")
    with pytest.warns(awmeta.DataWarning, match="corrected their p-values"):
        corrected = awmeta.combine(tables)
    assert fdr_and_power(as_given, truth.means != 0)[0] > 0.15
    assert fdr_and_power(corrected, truth.means != 0)[0] <= 0.07
    assert "each gene's noise" in methods_paragraph(corrected, 0.05)


@pytest.mark.parametrize("factor", [np.log10(2), np.log(2), 0.5])
def test_effects_on_unlike_scales_are_pooled_as_standardized_ones(factor):
    studies, truth = draw(Setting(4, 10), 0)
    for name in ("s00", "s01"):
        studies[name].X *= factor
    result = awmeta.aw_meta(studies, "condition", scale="log")
    assert "scales differ" in repr(result) and "Hedges' g" in pooling_sentence(result)
    assert promises.coverage(result, truth)[1] >= 0.9
    ax = awmeta.pl.forest(result, "g0", ax=Figure().subplots())
    assert ax.get_xlabel().startswith("Hedges' g")


def test_a_study_that_is_merely_noisier_keeps_its_unit():
    studies, truth = draw(Setting(4, 10), 0)
    noisier = studies["s00"]
    noisier.X += 2 * truth.spreads.to_numpy() * np.random.default_rng(1).normal(size=noisier.shape)
    result = awmeta.aw_meta(studies, "condition")
    assert result.params["pooling"]["units"] == "as the studies' effects"


@pytest.mark.parametrize("scale", ["counts", "log"])
def test_a_gene_that_one_study_alone_switches_on_is_found(scale):
    rng, studies = np.random.default_rng(0), {}
    means, is_case = rng.lognormal(5, 1, 600), np.repeat([0, 1], 5)
    for name in "abc":
        counts = rng.poisson(means * rng.lognormal(0, 0.2, (10, 600))) * 1.0
        counts[:, :2] = 0
        counts[:, 0] = (name == "b") * is_case * rng.poisson(300, 10)
        counts[0, 2] = 0
        obs = pd.DataFrame({"condition": np.where(is_case, "case", "control")})
        values = counts if scale == "counts" else np.log2(counts + 1)
        studies[name] = AnnData(values, obs.rename(index=f"{name}{{}}".format))
        studies[name].var_names = [f"g{gene}" for gene in range(600)]
    result = awmeta.aw_meta(studies, "condition", scale=scale, checks=False)
    hit = result.significant().loc["g0"]
    assert (hit["pattern"], hit["n_studies"]) == (".U.", 3)
    assert np.isnan(result.table.loc["g1", "qvalue"])
    assert not awmeta.leave_one_out(result).loc["g0", "robust"]
    assert awmeta.leave_one_out(result).loc["g0", "rests_on"] == "b"
    note = "too few counts" if scale == "counts" else "not detected"
    assert words(awmeta.pl.forest(result, "g0", ax=Figure().subplots())).count(note) == 2


@pytest.mark.parametrize("n_samples", [3, 6])
def test_proteins_seen_in_one_group_alone_are_found(n_samples):
    studies = promises.protein_studies(4, n_samples, 0)
    result = awmeta.aw_meta(studies, "condition", checks=False)
    absent = result.table.iloc[:30]
    assert (absent["qvalue"] <= 0.05).mean() >= 0.9 and set(absent["direction"]) == {"up"}
    assert absent["pooled_effect"].isna().all()
    assert len(result.significant()) <= 34
    assert "detected in one group alone" in methods_paragraph(result, 0.05)
    assert awmeta.de_table(studies["s0"], "condition", checks=False)["statistic"]["p0"] > 2
    awmeta.weight_variability(result, studies, n_boot=3)


def test_genes_that_one_groups_platform_lacks_stay_untested():
    studies = promises.protein_studies(2, 6, 0, n_absent=600)
    result = awmeta.aw_meta(studies, "condition", checks=False)
    assert result.table["qvalue"].iloc[:600].isna().all()


def test_a_dead_probe_does_not_dilute_its_gene():
    studies, truth = draw(Setting(2, 10), 0, n_genes=500)
    with_dead = {}
    for name, study in studies.items():
        dead = np.random.default_rng(len(with_dead)).normal(-3, 1, study.shape)
        var = pd.DataFrame({"symbol": np.tile(study.var_names, 2)}).rename(index="p{}".format)
        with_dead[name] = AnnData(np.hstack([dead, study.X]), study.obs, var)
    arguments = {"gene_key": "symbol", "scale": "log", "checks": False}
    found = awmeta.aw_meta(with_dead, "condition", **arguments)
    assert_allclose(found.table["effect"], awmeta.aw_meta(studies, "condition").table["effect"])
    papers = awmeta.aw_meta(with_dead, "condition", test="penalized_t", n_perms=5, **arguments)
    assert papers.params["collapse"] == "mean"
    assert np.median((papers.table["effect"] / truth.means)[truth.means != 0]) < 0.7


def test_repeated_rows_of_a_table_give_their_mean_effect():
    rows = pd.DataFrame({"pvalue": [0.001, 0.2], "logFC": [1.5, 0.5], "SE": [0.4, 0.5]}, ["A", "A"])
    with pytest.warns(awmeta.DataWarning, match="mean effect"):
        result = awmeta.combine({"a": rows, "b": rows[1:]})
    assert (result.study_effects.loc["A", "a"], result.study_errors.loc["A", "a"]) == (1.0, 0.45)


@pytest.mark.filterwarnings("ignore:.*assumed to have a correlation")
@pytest.mark.parametrize(("n_studies", "n_samples"), [(9, 10), (30, 10), (9, 3)])
def test_sets_whose_genes_correlate_are_no_hits_without_permutation(n_studies, n_samples):
    def found(seed, shifted_in):
        studies, sets, shifted = promises.set_studies(n_studies, seed, shifted_in, n_samples)
        given = (studies, "condition") if n_samples == 3 else (promises.quick_tables(studies), None)
        return awmeta.pathways(*given, sets, checks=False).significant().index.isin(shifted)

    assert sum(len(found(seed, 0)) > 0 for seed in range(5)) <= 1
    assert found(0, n_studies).sum() >= 2


def test_a_pattern_is_enriched_against_genes_like_its_own():
    rng = np.random.default_rng(0)
    means = pd.Series(np.geomspace(10, 3000, 3000)).rename(index="g{}".format)
    sets = {"faint": means.index[:1500:3], "bright": means.index[1500::3]}
    sets["rising"] = means.index[1502::40]
    changed = means.index[rng.random(3000) < 0.2]
    studies = promises.count_studies(means, 3, changed, rng, sets["rising"])
    result = awmeta.aw_meta(studies, "condition", checks=False)
    assert set(awmeta.enrich(result, sets).query("padj <= 0.05")["gene_set"]) == {"rising"}


def test_the_print_out_counts_the_genes_that_replicate():
    studies, _ = draw(Setting(4, 10, "mixed"), 0, n_genes=1000)
    result = awmeta.aw_meta(studies, "condition")
    replicating = awmeta.replicability(result)["qvalue"]
    assert_allclose(result.table["replication_qvalue"], replicating)
    count = (replicating[result.significant().index] <= 0.05).sum()
    assert f"{count} of them replicate" in repr(result) and "95% interval" in repr(result)
    for method, r in ("maxp", 4), ("rop", 3):
        count = (awmeta.replicability(result, r)["qvalue"] <= 0.05).sum()
        text = repr(awmeta.aw_meta(studies, "condition", method=method))
        assert "a change in any study" in text and f"{count} genes change in at least {r}" in text
