import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.methods.pooling import Estimates
from awmeta.methods.regression import Regression
from tests.methods.matrices import as_studies, draw, relabel
from tests.reference import models

Y, V = np.array([0.2, 1.4, 0.7, -0.3]), np.array([0.10, 0.25, 0.15, 0.30])
FITS = {
    "FE": ("fixed_effects", {}),
    "DL": ("random_effects", {"estimator": "dl"}),
    "REML": ("random_effects", {"estimator": "reml"}),
    "DL knha": ("random_effects", {"hartung_knapp": True}),
    "REML knha": ("random_effects", {"estimator": "reml", "hartung_knapp": True}),
    "DL adhoc": ("random_effects", {"hartung_knapp": "conservative"}),
}
METAFOR = """
suppressMessages(library(metafor))
d <- read.csv(file("stdin"))
if (is.null(d$yi)) d <- escalc("SMD", m1i=m1, m2i=m0, sd1i=s1, sd2i=s0, n1i=n1, n2i=n0, data=d)
rows <- NULL
for (fit in commandArgs(TRUE)) for (gene in split(d, d$gene)) {
  how <- c(strsplit(fit, " ")[[1]], "z")
  r <- rma(gene$yi, gene$vi, method = how[1], test = how[2],
           control = list(threshold = 1e-9, stepadj = 0.5, maxiter = 5000))
  rows <- rbind(rows, data.frame(fit, pooled_effect = r$b[1], pooled_error = r$se, ci_low = r$ci.lb,
    ci_high = r$ci.ub, tau2 = r$tau2, Q = r$QE, Q_pvalue = r$QEp, I2 = r$I2, pvalue = r$pval))
}
write.csv(rows, row.names = FALSE)
"""


def pool(y, v, method="random_effects", arguments=None, **options):
    y, v = np.atleast_2d(y, v)
    p = np.where(np.isnan(y), np.nan, np.linspace(0.01, 1, y.size).reshape(y.shape))
    return awmeta.combine(
        p, y, errors=np.sqrt(v), method=method, method_options=options, **arguments or {}
    ).table


def metafor(rscript, table, fits):
    command = [rscript, "-e", METAFOR, *fits]
    text = table.to_csv(index=False)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout), index_col="fit")


@pytest.mark.parametrize(
    ("fit", "expected"),
    [
        ("FE", (0.469444, 0.204124, 0, 0.021460)),
        ("DL", (0.497562, 0.313541, 0.208736, 0.112533)),
        ("REML", (0.497664, 0.314813, 0.211814, 0.113918)),
        ("REML knha", (0.497664, 0.335318, 0.211814, 0.234422)),
    ],
)
def test_worked_example(fit, expected):
    method, options = FITS[fit]
    row = pool(Y, V, method, **options).iloc[0]
    found = row[["pooled_effect", "pooled_error", "tau2", "pvalue", "Q"]].astype(float)
    assert_allclose(found, [*expected, 6.517593], atol=2e-6)


def test_every_column_equals_metafor(rscript):
    rng = np.random.default_rng(0)
    v = rng.uniform(0.05, 0.6, (24, 6))
    y = rng.normal(0.4, np.sqrt(v + np.repeat([0, 0.5], 12)[:, None]))
    y[:, 2:][rng.random((24, 4)) < 0.4] = np.nan
    long = pd.DataFrame({"gene": np.repeat(range(24), 6), "yi": y.ravel(), "vi": v.ravel()})
    expected = metafor(rscript, long.dropna(), FITS)
    assert 3 < (expected.loc["DL", "tau2"] == 0).sum() < 21
    for fit, (method, options) in FITS.items():
        found = pool(y, v, method, **options)[expected.columns]
        tolerance = 1e-5 if "REML" in fit else 1e-9
        assert_allclose(found, expected.loc[fit], atol=tolerance, rtol=0, err_msg=fit)


def test_a_named_estimator_gives_the_pooled_columns(rscript):
    rng = np.random.default_rng(0)
    y, v = rng.normal(size=(12, 4)), rng.uniform(0.05, 0.6, (12, 4))
    y[::3, 1] = np.nan
    long = pd.DataFrame({"gene": np.repeat(range(12), 4), "yi": y.ravel(), "vi": v.ravel()})
    expected = metafor(rscript, long.dropna(), ["DL"])[["pooled_effect", "ci_low", "ci_high", "I2"]]
    found = pool(y, v, estimator="dl")[["pooled_effect", "pooled_low", "pooled_high", "i2"]]
    assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_matrices_with_gaps_equal_metafor(rscript):
    matrices, labels = draw(12)
    matrices[0][:, 3] = matrices[1][2, 5] = np.nan
    summaries = []
    for matrix, y in zip(matrices, labels, strict=True):
        by_group = pd.DataFrame(matrix).groupby(y)
        parts = {"m": by_group.mean(), "s": by_group.std(), "n": by_group.count()}
        summaries.append({f"{name}{j}": parts[name].loc[j] for name in parts for j in (0, 1)})
    table = pd.concat(map(pd.DataFrame, summaries)).reset_index(names="gene").dropna()
    expected = metafor(rscript, table, ["DL"])
    result = awmeta.aw_meta(
        as_studies(matrices, labels),
        method="random_effects",
        method_options={"estimator": "dl", "exact_correction": True},
        null="analytic",
    )
    assert_allclose(result.table[expected.columns], expected, atol=1e-9, rtol=0)
    assert result.params["details"]["units"] == "standard deviations"


@pytest.mark.parametrize(("exact", "g", "places"), [(False, 1.701664, 1e-6), (True, 1.6989, 1e-4)])
def test_hedges_g(exact, g, places):
    values = np.array([[1, 2, 3, 3, 5, 6, 8.0], [np.nan] * 7]).T
    studies = as_studies([values, values[::-1, ::-1]], [[0, 0, 0, 1, 1, 1, 1]] * 2)
    row = awmeta.aw_meta(
        studies,
        scale="log",
        test="t",
        min_studies=1,
        method="fixed_effects",
        method_options={"exact_correction": exact},
    ).table.iloc[0]
    assert row["pooled_effect"] == pytest.approx(g, abs=places)
    assert row["pooled_error"] ** 2 == pytest.approx(0.790166, abs=1e-3 if exact else 1e-6)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_permutation_null_equals_the_literal_one(alternative):
    matrices, labels = draw(15)
    matrices[2][:, :4] = np.nan
    quality = np.random.default_rng(2).uniform(0.2, 1, (15, 3))
    permutations, relabeled = relabel(labels, 12)

    def strengths(labels):
        found = []
        for g in range(15):
            measured = list(zip(matrices, labels, strict=True))[: 2 if g < 4 else 3]
            y, v = np.transpose([models.hedges_g(x[c == 0, g], x[c == 1, g]) for x, c in measured])
            found.append(models.dersimonian_laird_z(y, v, quality[g, : len(y)]))
        return np.negative(found) if alternative == "less" else np.abs(found)

    table = pd.DataFrame(quality, columns=list(permutations)).rename(index="g{}".format)
    result = awmeta.aw_meta(
        as_studies(matrices, labels),
        method="random_effects",
        method_options={"quality": table.iloc[::-1, ::-1]},
        alternative=alternative,
        permutations=permutations,
    )
    expected = models.pooled_p(strengths(labels), [strengths(y) for y in relabeled])
    assert_allclose(result.table["pvalue"], expected)


def test_reml_finds_the_highest_peak():
    rng = np.random.default_rng(3)
    v = np.exp(rng.normal(0, 3, (5, 400)))
    y = rng.standard_t(2, v.shape) * np.sqrt(v)
    estimates, grid = Estimates(y, v), np.append(0, np.geomspace(1e-6, 1e7, 600))

    def deviance(tau2):
        _, total, squares = estimates.fit(tau2)
        return np.log(v + tau2).sum(axis=0) + np.log(total) + squares

    on_grid = np.array([deviance(tau2) for tau2 in grid])
    assert ((np.diff(np.sign(np.diff(on_grid, axis=0)), axis=0) < 0).any(axis=0)).sum() > 5
    assert (deviance(Regression.on(estimates).reml()) <= on_grid.min(axis=0) + 1e-9).all()


@pytest.mark.parametrize(
    ("y", "v", "scale"),
    [(Y, V, 0.5), (Y[:2], V[:2], 2.0), (-8 * Y, V / 500, 0.5), (Y + 3, V, 0.2)],
)
def test_bayesian_estimator_equals_adaptive_quadrature(y, v, scale):
    expected = pd.Series(models.bayesian_pooling(y, v, scale))
    found = pool(y, v, estimator="bayes", tau_scale=scale).iloc[0]
    assert_allclose(found[expected.index].astype(float), expected, rtol=1e-6)
    mirrored = pool(-y, v, estimator="bayes", tau_scale=scale).iloc[0]
    assert mirrored["ci_high"] == pytest.approx(-found["ci_low"])


def test_constant_quality_changes_nothing_and_zero_drops_a_study():
    columns = ["pooled_effect", "pooled_error", "pvalue"]
    assert_allclose(pool(Y, V, quality=[0.3] * 4)[columns], pool(Y, V, estimator="dl")[columns])
    dropped = pool(Y, V, quality=[1, 1, 1, 0])
    assert_allclose(dropped[columns], pool(Y[:3], V[:3], estimator="dl")[columns])


def test_sides():
    two, up, down, concordant = (
        pool(Y, V, arguments={"alternative": side})["pvalue"].iloc[0]
        for side in ("two-sided", "greater", "less", "concordant")
    )
    assert_allclose([up, down, concordant], [two / 2, 1 - two / 2, two])


def test_extreme_evidence_stays_finite_and_ordered():
    table = pool([[50, 50], [60, 60]], [[0.01, 0.01]] * 2, "fixed_effects")
    assert np.isfinite(table["log10_pvalue"]).all()
    assert table["rank"].tolist() == [2, 1]


def test_hartung_knapp_does_not_make_equal_effects_certain():
    row = pool([0.1, 0.1], [0.5, 0.3], hartung_knapp=True).iloc[0]
    assert row["pvalue"] > 0.5


@pytest.mark.parametrize(
    "options", [{"estimator": "dl"}, {"estimator": "reml"}, {"hartung_knapp": True}]
)
def test_one_study_is_its_own_answer(options):
    row = pool([0.6, np.nan], [0.09, 1], arguments={"min_studies": 1}, **options).iloc[0]
    found = row[["pooled_effect", "pooled_error", "tau2", "I2", "pvalue"]].astype(float)
    assert_allclose(found, [0.6, 0.3, 0, 0, 0.0455003], atol=1e-7)


def test_an_effect_without_an_error_is_left_out_with_a_warning():
    with pytest.warns(awmeta.DataWarning, match="left 2 gene.*standard error"):
        table = pool([Y[:3], Y[:3]], [[0.1, 0.25, np.nan], [0.1, np.nan, np.nan]])
    assert table["pvalue"].iloc[0] == pool(Y[:2], V[:2])["pvalue"].iloc[0]
    assert table[["pvalue", "qvalue", "pooled_effect"]].iloc[1].isna().all()


def test_raw_measure_pools_the_effects_of_a_paired_test():
    studies = awmeta.simulate(30, 3, 60)
    for study in studies.values():
        study.obs["donor"] = [f"d{donor}" for donor in range(60)] * 2
    arguments = {
        "method": "fixed_effects",
        "method_options": {"measure": "raw"},
        "pair_by": "donor",
    }
    result = awmeta.aw_meta(studies, "condition", test="t", **arguments)
    weights = result.study_errors**-2
    expected = (result.study_effects * weights).sum(axis=1) / weights.sum(axis=1)
    assert_allclose(result.table["pooled_effect"], expected)
    with pytest.raises(awmeta.InputError, match='null="analytic"'):
        awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=5, **arguments)


def test_a_named_estimator_warns_of_the_errors_of_small_studies():
    options = {"estimator": "dl", "measure": "raw"}
    arguments = {"method": "random_effects", "method_options": options, "test": "t"}
    with pytest.warns(awmeta.DataWarning, match="under 20 samples"):
        awmeta.aw_meta(awmeta.simulate(30), "condition", **arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "REML"}, "estimator"),
        ({"estimator": "bayes", "hartung_knapp": True}, "Keep one"),
        ({"hartung_knapp": "yes"}, "hartung_knapp"),
        ({"tau_scale": 1}, "'bayes' alone"),
        ({"estimator": "bayes", "tau_scale": 0}, "positive"),
        ({"quality": [1, 1, 1, 2]}, "from 0 to 1.*study4"),
        ({"quality": [1, 1]}, "each of the"),
        ({"quality": {"study1": {"other": 1}}}, "absent"),
        ({"measure": "standardized"}, "expression values"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(awmeta.InputError, match=message):
        pool(Y, V, **options)


def test_p_values_alone_are_refused():
    with pytest.raises(awmeta.InputError, match=r"fixed_effects.*errors="):
        awmeta.combine([[0.1, 0.7]], [[1, 1]], method="fixed_effects")
