"""The moderated t against limma, and the log-rank test against survival::coxph."""

import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from awmeta.scoring import make_scorer

from .examples import draw_labelings, layouts, null_counts, null_study, with_values

TOLERANCES = {"limma": 1e-6, "voom": 1e-3, "cox": 1e-6}


@cache
def cases():
    """Return, for each case's name, the matrix to give to R and the study to give to awmeta."""
    studies, counts = {}, {}
    for layout in layouts("moderated_t"):
        name = "block{block}-covariates{covariates:d}".format(**layout)
        studies[f"limma-{name}"] = null_study("moderated_t", 18, 300, **layout)
        studies[f"limma-{name}-gaps"] = null_study("moderated_t", 24, 300, missing=0.03, **layout)
        counts[f"voom-{name}"], studies[f"voom-{name}"] = null_counts(12, 1000, **layout)

    study, rng = null_study("moderated_t", 8, 300), np.random.default_rng(0)
    noise = rng.normal(size=study.values.shape)
    studies["limma-one-variance"] = with_values(study, noise / noise.std(axis=0))
    noise[:, :5] = study.design.response[:, None] + 1e-4 * noise[:, :5]
    studies["limma-tiny-variances"] = with_values(study, noise)

    studies["cox-ties"] = study = null_study("logrank", 40, 12)
    studies["cox-gaps"] = null_study("logrank", 40, 12, missing=0.1)
    untied = replace(study.design, response=rng.exponential(size=40))
    studies["cox-untied"] = replace(study, design=untied)
    return {name: (counts.get(name, study.values), study) for name, study in studies.items()}


def sample_table(design):
    table = pd.DataFrame({"response": design.response})
    if design.event is not None:
        table["event"] = design.event.astype(int)
    if design.pairs is not None:
        table["pair"] = design.pairs
    if design.covariates is not None:
        table[["age", "batch"]] = design.covariates
    return table


@pytest.fixture(scope="module")
def r_results(rscript, tmp_path_factory):
    folder = tmp_path_factory.mktemp("against_r")
    for name, (matrix, study) in cases().items():
        (folder / name).mkdir()
        pd.DataFrame(matrix).to_csv(folder / name / "values.csv", index=False)
        sample_table(study.design).to_csv(folder / name / "design.csv", index=False)
    subprocess.run([rscript, Path(__file__).with_name("against_r.R"), folder], check=True)
    return {name: pd.read_csv(folder / name / "result.csv") for name in cases()}


@pytest.mark.parametrize("name", cases())
def test_statistics_effects_errors_and_pvalues_equal_rs(name, r_results):
    package, expected = name.split("-")[0], r_results[name]
    observed = make_scorer(
        "logrank" if package == "cox" else "moderated_t", cases()[name][1]
    ).observe()
    tolerance = TOLERANCES[package]
    assert_allclose(observed.statistic, expected["statistic"], rtol=0, atol=tolerance)
    assert_allclose(observed.effect, expected["effect"], rtol=0, atol=tolerance)
    assert_allclose(observed.log_p["two-sided"], np.log(expected["pvalue"]), rtol=0, atol=tolerance)
    assert_allclose(observed.error, expected["error"], rtol=0, atol=tolerance)


def test_a_gene_that_predicts_the_order_of_deaths_has_no_hazard_ratio():
    study = cases()["cox-untied"][1]
    values = study.values.copy()
    values[:, 0] = -study.design.response.argsort().argsort()
    observed = make_scorer("logrank", with_values(study, values)).observe()
    assert observed.statistic[0] > 4
    assert np.isnan(observed.effect).tolist() == [True] + [False] * (values.shape[1] - 1)


@pytest.mark.parametrize("block", [0, 2])
@pytest.mark.parametrize("missing", [0, 0.05])
def test_voom_under_a_labeling_is_voom_of_the_relabeled_study(block, missing):
    _, study = null_counts(12, 300, block=block)
    study.values[np.random.default_rng(0).random(study.values.shape) < missing] = np.nan
    labelings = draw_labelings(study, 2)
    scores = make_scorer("moderated_t", study).score(labelings)
    assert np.isfinite(scores).mean() > 0.99
    for labeling, row in zip(labelings, scores, strict=True):
        design = replace(study.design, response=study.design.response[labeling])
        relabeled = make_scorer("moderated_t", replace(study, design=design))
        assert_allclose(row, relabeled.observe().statistic, atol=1e-9)
