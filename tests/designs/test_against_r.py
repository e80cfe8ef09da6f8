"""Interactions and partial pairs against limma, Cox's model against survival, and so on."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.numerics.time_to_event import concordance_with_interval, kaplan_meier
from tests.default.promises import Setting

from . import scenarios


@pytest.fixture
def in_r(rscript, tmp_path):
    """Run R code on some frames, and return the frame that its last expression gives."""

    def run(code, **frames):
        for name, frame in frames.items():
            frame.to_csv(tmp_path / f"{name}.csv")
        reading = "".join(f"{name} <- read.csv('{name}.csv', row.names = 1)\n" for name in frames)
        (tmp_path / "code.R").write_text(f"{reading}write.csv({{{code}}}, 'out.csv')")
        done = subprocess.run([rscript, "code.R"], cwd=tmp_path, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return pd.read_csv(tmp_path / "out.csv", index_col=0)

    return run


def frames(study):
    return {"y": study.to_df().T, "obs": study.obs}


LIMMA = """
library(limma)
obs$case <- as.numeric(obs$condition == "case")
design <- model.matrix(FORMULA, obs)
y <- as.matrix(y)
if (all(y == round(y), na.rm = TRUE)) y <- voom(edgeR::calcNormFactors(edgeR::DGEList(y)), design)
rho <- if (!is.null(obs$patient)) duplicateCorrelation(y, design, block = obs$patient)$consensus
fit <- lmFit(y, design, block = obs$patient, correlation = rho)
fit <- eBayes(fit)[, ncol(design)]
data.frame(effect = c(fit$coefficients), t = c(fit$t), p = c(fit$p.value), rho = c(rho, 0)[1])
"""


@pytest.mark.parametrize("counts", [False, True])
def test_an_interaction_beside_a_formula_equals_limmas(in_r, counts):
    study = scenarios.interaction_studies((6, 4, 5, 7), 0, counts=counts, n_genes=400)[0]["s0"]
    study = study[:, study.X.min(axis=0) > 20 * counts].copy()
    study.obs["age"], study.obs["batch"] = np.arange(22) * 7 % 23 + 40, np.arange(22) % 3 + 1
    options = {"covariates": "~ poly(age, 2) + C(batch)", "test": "moderated_t", "checks": False}
    ours = awmeta.de_table(study, "condition", interaction="sex", **options)
    code = LIMMA.replace("FORMULA", "~ poly(age, 2) + factor(batch) + case * sex")
    theirs = in_r(code, **frames(study))
    assert_allclose(
        ours[["effect", "statistic", "pvalue"]], theirs[["effect", "t", "p"]], rtol=1e-6
    )


@pytest.mark.parametrize("kind", ["complete", "gaps", "counts"])
def test_partial_pairs_equal_duplicate_correlation(in_r, kind):
    counts = kind == "counts"
    studies = scenarios.partly_paired_studies((8, 9, 4), 1, counts=counts, n_genes=300)[0]
    study = studies["s0"][:, studies["s0"].X.min(axis=0) > 20 * counts].copy()
    study.obs["age"] = np.arange(29) * 7 % 23 + 40
    study.obs.loc[study.obs_names[17], "patient"] = "p0"  # One patient has three samples.
    if kind == "gaps":
        study.X[np.random.default_rng(0).random(study.shape) < 0.05] = np.nan
    options = {"pair_by": "patient", "covariates": "age", "test": "moderated_t", "checks": False}
    ours = awmeta.aw_meta(
        {"a": study, "b": studies["s1"]}, "condition", **options | {"covariates": {"a": "age"}}
    )
    theirs = in_r(LIMMA.replace("FORMULA", "~ age + case"), **frames(study))
    assert ours.studies.loc["a", "n_samples"] == 29
    assert ours.studies.loc["a", "pair_correlation"] == pytest.approx(
        theirs["rho"].iloc[0], abs=0.005
    )
    assert_allclose(ours.study_effects.loc[study.var_names, "a"], theirs["effect"], atol=0.002)
    assert_allclose(ours.study_statistics.loc[study.var_names, "a"], theirs["t"], atol=0.02)


COXPH = """
library(survival)
strict <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)
null <- coxph(Surv(months, died) ~ age + stage, obs, control = strict)
t(apply(y, 1, function(gene) {
    model <- Surv(months, died) ~ age + stage + gene
    fit <- coxph(model, obs, control = strict)
    score <- coxph(model, obs, init = c(coef(null), 0), iter.max = 0)$score
    c(effect = coef(fit)[[4]], error = sqrt(vcov(fit)[4, 4]), score = score)
}))
"""


@pytest.mark.parametrize("test", ["auto", "logrank"])
def test_adjusted_hazard_ratios_equal_coxphs(in_r, test):
    study = scenarios.survival_studies(70, 0, n_genes=100)[0]["s0"]
    study.X[:, 0] = 8 + np.random.default_rng(0).exponential(size=70) ** 2 / 4
    study.X[::7, 90:] = np.nan
    options = {"covariates": "~ age + stage", "test": test, "checks": False, "scale": "log"}
    ours = awmeta.de_table(study, "months", event="died", **options)
    theirs = in_r(COXPH, **frames(study))
    assert study.obs["months"].duplicated().sum() > 20
    assert_allclose(ours[["effect", "error"]], theirs[["effect", "error"]], rtol=1e-6)
    if test == "logrank":
        assert_allclose(ours["statistic"][:90] ** 2, theirs["score"][:90], rtol=1e-6)


def test_a_category_without_deaths_leaves_the_hazard_ratios_finite(in_r):
    study = scenarios.survival_studies(70, 0, n_genes=60)[0]["s0"]
    study.obs.loc[study.obs["stage"] == "III", "died"] = 0
    ours = awmeta.de_table(study, "months", event="died", covariates=["age", "stage"], checks=False)
    theirs = in_r(COXPH, **frames(study))
    assert_allclose(ours[["effect", "error"]], theirs[["effect", "error"]], rtol=1e-5)


def test_concordance_and_curves_equal_those_of_survival(in_r):
    obs = scenarios.survival_studies(70, 0, n_genes=1)[0]["s0"].obs
    time, event = obs["months"].to_numpy(), obs["died"].to_numpy() == 1
    code = """fit <- survival::concordance(survival::Surv(months, died) ~ age, obs, reverse = TRUE)
        curve <- survival::survfit(survival::Surv(months, died) ~ 1, obs)
        data.frame(c = fit$concordance, se = sqrt(c(fit$var)), time = curve$time, s = curve$surv)"""
    theirs = in_r(code, obs=obs)
    assert_allclose(np.transpose(kaplan_meier(time, event))[1:], theirs[["time", "s"]])
    value, low, high = concordance_with_interval(obs["age"].to_numpy(), time, event)
    error = np.log(high / (1 - high) * (1 - low) / low) / (2 * 1.959964) * value * (1 - value)
    assert_allclose([value, error], theirs[["c", "se"]].iloc[0], rtol=1e-6)


@pytest.fixture(scope="module")
def result():
    setting = Setting(9, tau_of_changed=0.7, tau_of_others=0.4)
    given = scenarios.moderated_result(setting, "egger", 0, n_genes=60)[0]
    is_kept = np.random.default_rng(0).random(given.study_effects.shape) > 0.05
    parts = given.study_pvalues, given.study_effects, given.study_errors
    pvalues, effects, errors = (part.where(is_kept) for part in parts)
    return lambda **options: awmeta.combine(
        pvalues, effects, errors=errors, checks=False, **options
    )


METAFOR = """
library(metafor)
strict <- list(threshold = 1e-12, stepadj = 0.5, maxiter = 10000)
t(sapply(rownames(y), function(g) {
    x$effect <- unlist(y[g, ]); x$se <- unlist(se[g, ])
    x <- x[!is.na(x$effect), ]
    CODE
}))
"""
STUDIES = pd.DataFrame(
    {"year": [2003, 2004, 2009, 2010, 2011, 2015, 2016, 2020, 2021], "tissue": list("abc") * 3},
    [f"s{k:02}" for k in range(9)],
)


@pytest.mark.parametrize(
    ("moderators", "formula"),
    [(STUDIES["year"], "I(year - 2010)"), (STUDIES, "I(year - 2010) + tissue"), ("error", "se")],
    ids=["one", "several", "egger"],
)
def test_regression_by_reml_equals_metafors(in_r, result, moderators, formula):
    ours = awmeta.meta_regression(given := result(), moderators, heterogeneity="reml")
    code = f"""fit <- rma(effect, sei = se, mods = ~ {formula}, data = x, control = strict)
        c(fit$QMp, rbind(coef(fit), fit$se)[, -1])"""
    code = METAFOR.replace("CODE", code)
    theirs = in_r(code, y=given.study_effects, se=given.study_errors, x=STUDIES)
    assert_allclose(ours[["pvalue"]].join(ours.filter(regex="^e")), theirs, rtol=1e-6, atol=1e-9)


def test_regression_of_dependent_studies_equals_metafors(in_r, result):
    correlation = np.eye(9)
    correlation[0, 1] = correlation[1, 0] = correlation[4, 8] = correlation[8, 4] = 0.5
    given = result(correlation=correlation)
    ours = awmeta.meta_regression(given, STUDIES["year"], heterogeneity="reml")
    code = """V <- as.matrix(r)[rownames(x), rownames(x)] * outer(x$se, x$se)
        x$id <- rownames(x)
        fit <- rma.mv(effect, V, mods = ~ I(year - 2010), random = ~ 1 | id, data = x)
        c(coef(fit)[2], fit$se[2])"""
    inputs = {"y": given.study_effects[:20], "se": given.study_errors, "x": STUDIES}
    r = pd.DataFrame(correlation, STUDIES.index, STUDIES.index)
    theirs = in_r(METAFOR.replace("CODE", code), r=r, **inputs)
    assert_allclose(ours[["estimate", "error"]][:20], theirs, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "in_metafor"),
    [
        ({"estimator": "dl"}, "method = 'DL'"),
        ({"estimator": "reml"}, "control = strict"),
        ({"estimator": "reml", "hartung_knapp": True}, "control = strict, test = 'knha'"),
    ],
)
def test_prediction_intervals_and_weights_equal_metafors(in_r, result, options, in_metafor):
    from awmeta.pl._forest_data import ForestRows

    ours = result(method="random_effects", method_options=options)
    code = f"""fit <- rma(effect, sei = se, data = x, {in_metafor})
        c(predict(fit)$pi.lb, predict(fit)$pi.ub, max(weights(fit)))"""
    code = METAFOR.replace("CODE", code)
    theirs = in_r(code, y=ours.study_effects, se=ours.study_errors, x=STUDIES)
    found = ours.table[["prediction_low", "prediction_high"]]
    found = found.assign(weight=np.nanmax(ForestRows.of(ours).weights, axis=1))
    assert_allclose(found, theirs, rtol=1e-6, atol=1e-9)
