import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import awmeta
from awmeta._options import as_list
from awmeta.methods.bayes import calibrate, split_rhat
from awmeta.numerics.pvalues import expected_fdr
from tests.methods.matrices import SHORT_CHAINS, UNCONVERGED, as_studies, draw, true_and_false_calls
from tests.reference import conlon

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
both_models = pytest.mark.parametrize("method", ["bayes_pi", "bayes_sei"])


def run(studies, method, groupby=None, accept=(), **options):
    options = SHORT_CHAINS | options
    return awmeta.aw_meta(
        studies,
        groupby,
        method=method,
        method_options=options,
        test="t",
        scale="log",
        n_jobs=1,
        accept=["not_converged", *as_list(accept)],
    )


def from_the_model(method, n_genes, rng):
    changed = rng.random(n_genes) < 0.3
    layers = rng.normal(size=(4 if method == "bayes_pi" else 1, n_genes))
    effects = np.sqrt(np.where(changed, 3, 0.02)) * layers
    if method == "bayes_sei":
        effects = effects + np.sqrt(0.15 / rng.chisquare(3, n_genes)) * rng.normal(
            size=(4, n_genes)
        )
    y = np.repeat([0, 1], 6)
    spreads = np.sqrt(3 / rng.chisquare(3, effects.shape))
    matrices = [
        unit * (spread * rng.normal(size=(12, n_genes)) + np.outer(y, effect))
        for unit, spread, effect in zip([0.2, 0.3, 0.5, 1], spreads, effects, strict=True)
    ]
    return as_studies(matrices, [y] * 4), changed


@both_models
def test_posterior_equals_that_of_the_plain_gibbs_sampler(method):
    matrices, labels = draw(40)
    rng = np.random.default_rng(0)
    expected = conlon.posterior(matrices, labels, method == "bayes_sei", 6000, rng)
    result = run(as_studies(matrices, labels), method, fit_priors=False, n_sweeps=1000)
    assert np.ptp(expected) > 0.5
    assert_allclose(result.table["posterior"], expected, atol=0.04)


@both_models
def test_false_discovery_rate_is_near_the_target_under_the_model(method):
    studies, changed = from_the_model(method, 4000, np.random.default_rng(0))
    qvalues = run(studies, method, burn_in=100, n_sweeps=100).table["qvalue"]
    for target, margin in (0.05, 0.02), (0.2, 0.035):
        assert (qvalues <= target).sum() > 300
        assert (~changed[qvalues <= target]).mean() == pytest.approx(target, abs=margin)


@both_models
@pytest.mark.parametrize(("n_samples", "spread"), [(3, 0), (6, 0.5)])
def test_noise_gives_no_calls(method, n_samples, spread):
    studies = awmeta.simulate(1000, 4, n_samples, changed={}, variance_spread=spread)
    result = run(studies, method, "condition", burn_in=100, n_sweeps=100)
    assert result.table["qvalue"].min() > 0.05


@pytest.mark.parametrize(
    ("method", "changed", "effect", "n_samples"),
    [
        ("bayes_pi", {"all": 200}, 2, 6),
        ("bayes_sei", {"all": 200}, 2, 6),
        ("bayes_pi", {"one": 200}, 3, 6),
        ("bayes_sei", {"all": 700}, 1.5, 6),
        ("bayes_pi", {"all": 700}, 5, 30),
    ],
)
def test_equal_shifts_keep_the_false_discovery_rate(method, changed, effect, n_samples):
    calls = []
    for seed in range(3):
        studies = awmeta.simulate(1500, 4, n_samples, changed=changed, effect=effect, rng=seed)
        # Where half of the genes rise, the samples look unnormalized.
        result = run(studies, method, "condition", "shift", burn_in=100, n_sweeps=60)
        calls.append(true_and_false_calls(result, studies))
        share = result.params["details"]["share_changed"]
        assert share == pytest.approx(result.table["posterior"].mean())
    true, false = np.transpose(calls)
    assert true.min() >= 0.97 * sum(changed.values())
    assert (false / (true + false)).mean() <= 0.065, calls


@both_models
@pytest.mark.parametrize(("n_changed", "effect"), [(3, 100), (30, 1000)])
def test_no_chain_sticks_at_nothing_changed(method, n_changed, effect):
    studies = awmeta.simulate(300, 4, 10, changed={"all": n_changed}, effect=effect)
    result = run(studies, method, "condition", n_chains=6, burn_in=40, n_sweeps=10)
    assert result.table["posterior"][studies["study1"].var["changed"]].min() > 0.99


def calibrated_z_scores(changed_z, rng):
    """Calibrate a model in which a fifth of the z-scores are changed, with an SD of 5."""

    def log_factors(z):
        return stats.norm.logpdf(z, scale=5) - stats.norm.logpdf(z)

    z = np.concatenate([changed_z, rng.normal(size=4 * len(changed_z))])
    model = special.expit(-special.logit(0.2) - log_factors(z))
    simulated = log_factors(rng.normal(scale=5, size=50_000))
    return z, model, calibrate(model, special.logit(0.2), simulated)


def test_calibration_leaves_a_true_model_alone():
    rng = np.random.default_rng(0)
    _, model, found = calibrated_z_scores(rng.normal(scale=5, size=10_000), rng)
    assert_allclose(found, model, atol=0.03)


def test_calibration_nears_the_posterior_under_the_true_prior():
    rng = np.random.default_rng(0)
    z, model, found = calibrated_z_scores(rng.normal(5, size=10_000), rng)
    changed_density = (stats.norm.pdf(z, 5) + stats.norm.pdf(z, -5)) / 2
    exact = 1 / (1 + 0.25 * changed_density / stats.norm.pdf(z))
    assert np.abs(model - exact).max() > 0.3
    assert_allclose(found, exact, atol=0.15)
    assert (np.diff(found[np.argsort(model)]) >= -1e-12).all()


def test_calibration_raises_no_probability_and_takes_certainties():
    rng = np.random.default_rng(0)
    model = np.concatenate([[0, 1e-300, 1], rng.uniform(0.6, 0.8, 500)])
    found = calibrate(model, special.logit(0.2), rng.normal(0, 0.1, 1000))
    assert (found >= model * (1 - 1e-12)).all()
    assert found[0] == 0 and found[1] < 1e-290 and found[2] == 1


def calls_under_fixed_priors(method, seed, **options):
    studies = awmeta.simulate(2000, 4, 5, effect=1.5, rng=seed)
    options |= {"fit_priors": False, "burn_in": 80, "n_sweeps": 60}
    called = run(studies, method, "condition", **options).significant().index
    return studies["study1"].var["category"][called].value_counts()[["all", "one", "null"]]


@pytest.mark.parametrize(
    ("method", "expected"), [("bayes_pi", [147, 6.5]), ("bayes_sei", [177, 1.5])]
)
def test_mean_calls_under_fixed_priors(method, expected):
    calls = np.array([calls_under_fixed_priors(method, seed) for seed in range(3)])
    assert (np.abs(calls.mean(axis=0)[:2] - expected) <= 3 * np.sqrt(expected)).all(), calls
    assert calls[:, 2].sum() <= 0.05 * calls.sum()
    with_wide_prior = calls_under_fixed_priors(method, 0, eta2_prior=(24, 22))
    assert with_wide_prior["all"] < 0.7 * calls[0, 0]
    assert with_wide_prior["null"] == 0


@both_models
def test_default_chains_converge_and_give_no_p_value(method):
    result = awmeta.aw_meta(
        awmeta.simulate(200), "condition", method=method, test="penalized_t", n_perms=5, n_jobs=1
    )
    assert result.params["details"]["converged"] and not result.params["warnings"]
    assert result.table["rhat"].between(0.99, 1.1).all()
    assert result.table[["pvalue", "padj"]].isna().all(axis=None)
    ranked = result.table.sort_values("rank")
    assert_allclose(ranked["qvalue"], (1 - ranked["posterior"]).expanding().mean(), atol=1e-12)


@both_models
def test_short_chains_are_lengthened_and_then_stop(method, monkeypatch):
    studies, short = awmeta.simulate(200), {"burn_in": 0, "n_sweeps": 10}
    arguments = {"method": method, "method_options": short, "n_jobs": 1}
    result = awmeta.aw_meta(studies, "condition", **arguments)
    assert result.params["details"]["converged"]
    assert result.params["method_options"] == {"burn_in": 300, "n_sweeps": 700}
    assert not run(studies, method, "condition", **short).params["details"]["converged"]
    monkeypatch.setattr("awmeta.methods.bayes._RHAT_LIMIT", 1.0)
    with pytest.raises(awmeta.InputError, match=r"has not converged.*n_sweeps"):
        awmeta.aw_meta(studies, "condition", **arguments)


def test_tied_genes_share_an_expected_fdr():
    assert_allclose(expected_fdr(np.array([0.4, 0.1, 0.9, 0.4])), [0.3, 0.1, 0.45, 0.3])


def test_split_rhat():
    halves = np.array([[1.0, 2, 3], [3, 4, 5]])
    found = split_rhat(halves.mean(axis=1), halves.var(axis=1, ddof=1), 3)
    assert found == pytest.approx(np.sqrt(2 / 3 + 2))


@pytest.mark.parametrize("options", [{"n_chains": 1}, {"c_prior": 3}, {"eta2_prior": (4, -1)}])
def test_bad_options(options):
    with pytest.raises(awmeta.InputError, match=next(iter(options))):
        run(awmeta.simulate(20), "bayes_pi", "condition", **options)
