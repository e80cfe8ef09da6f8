"""Checks that apply to all the methods that work from expression values."""

import numpy as np
import pandas as pd
import pytest

import awmeta
from tests.methods.matrices import UNCONVERGED, as_studies, draw, true_and_false_calls

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)

BAYESIAN = ["bayes_pi", "bayes_sei"]
PERMUTED = ["weighted_t", "fixed_effects", "random_effects", "rank_product", "min_mcc", "poe"]
METHODS = PERMUTED + BAYESIAN
BRIEF = {"n_chains": 2, "burn_in": 10, "n_sweeps": 10}
VARIANTS = [
    *((method, None) for method in PERMUTED),
    ("random_effects", {"estimator": "reml", "hartung_knapp": True}),
    ("random_effects", {"estimator": "bayes"}),
]
ALL_VARIANTS = [
    *VARIANTS,
    *((method, BRIEF) for method in BAYESIAN),
    ("rank_product", {"shuffle": "genes", "n_shuffles": 3}),
    ("poe", {"supervised": True}),
]


def test_every_method_finds_genes_that_change_everywhere():
    studies = awmeta.simulate(1500, 4, 6, changed={"all": 200}, effect=2)
    chains = {"n_chains": 2, "burn_in": 100, "n_sweeps": 100}
    results = awmeta.compare(
        studies,
        "condition",
        methods=METHODS,
        method_options=chains,
        accept="not_converged",
        test="penalized_t",
        n_perms=50,
        n_jobs=1,
    )
    for method, result in results.items():
        true, false = true_and_false_calls(result, studies)
        assert true >= 180, method
        assert false / (true + false) <= (0.07 if method in BAYESIAN else 0.08), method


@pytest.mark.parametrize(("method", "options"), VARIANTS)
def test_p_values_are_uniform_for_any_number_of_studies(method, options):
    studies = awmeta.simulate(8000, 4, [5, 6, 8, 5], changed={}, missing=0.25)
    table = awmeta.aw_meta(
        studies, "condition", method=method, method_options=options, test="penalized_t", n_perms=4
    ).table
    assert table["pvalue"].isna().equals(table["n_studies"] < 2)
    shares = (table["pvalue"] <= 0.1).groupby(table["n_studies"]).mean()
    assert shares[[2, 3, 4]].between(0.07, 0.13).all(), shares


@pytest.mark.parametrize(("method", "options"), ALL_VARIANTS)
def test_order_and_threads_change_nothing(method, options):
    matrices, labels = draw(40)
    matrices[0][:, :5] = matrices[1][:, 3:9] = matrices[2][:3, 12:20] = np.nan
    matrices[2][:, 30] = 7.0
    studies = as_studies(matrices, labels)
    reversed_studies = {
        name: (frame.iloc[::-1, ::-1], y[::-1]) for name, (frame, y) in reversed(studies.items())
    }
    arguments = {
        "method": method,
        "method_options": options,
        "n_perms": 6,
        "accept": "not_converged",
    }
    first = awmeta.aw_meta(studies, n_jobs=1, **arguments).table.drop(columns="pattern")
    second = awmeta.aw_meta(reversed_studies, n_jobs=3, **arguments).table.drop(columns="pattern")
    assert first["qvalue"].notna().sum() == 38
    pd.testing.assert_frame_equal(first, second.loc[first.index], rtol=1e-7)


@pytest.mark.parametrize("method", ["weighted_t", "random_effects", "rank_product", "poe"])
def test_one_sided_tests_look_one_way(method):
    studies = as_studies(*draw(100))
    up, down = (
        awmeta.aw_meta(
            studies, method=method, alternative=side, test="penalized_t", n_perms=20
        ).table["pvalue"][:20]
        for side in ("greater", "less")
    )
    assert up.median() < 0.02 and down.median() > 0.9


@pytest.mark.parametrize("method", ["min_mcc", *BAYESIAN])
def test_methods_without_a_side_refuse_one(method):
    with pytest.raises(awmeta.InputError, match="alternative="):
        awmeta.aw_meta(
            as_studies(*draw(20)),
            method=method,
            alternative="greater",
            test="penalized_t",
            n_perms=5,
        )


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"groupby": "condition", "pair_by": "donor"}, "pair_by="),
        ({"groupby": "condition", "covariates": "age"}, "covariates="),
        ({"groupby": "age", "test": "pearson_r"}, "trait"),
        ({"groupby": "age", "test": "logrank", "event": "died"}, "survival"),
    ],
)
def test_other_designs_are_refused_by_name(method, design, words):
    studies = awmeta.simulate(20, 2, 8)
    for study in studies.values():
        study.obs["donor"] = list("abcdefgh") * 2
        study.obs["age"] = np.random.default_rng(0).uniform(30, 70, 16)
        study.obs["died"] = np.arange(16) % 3 > 0
    with pytest.raises(awmeta.InputError, match=f"{method}.*{words}.*study1"):
        awmeta.aw_meta(studies, method=method, null="permutation", n_perms=5, **design)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"fixed_effects", "random_effects"}))
def test_p_values_alone_are_refused_by_name(method):
    with pytest.raises(awmeta.InputError, match=f"{method}.*expression values"):
        awmeta.combine([[0.1, 0.7]], [[1, 1]], method=method)


def test_prostate_markers_rise_by_every_method(public_data):
    methods = [method for method in METHODS if method != "min_mcc"]
    chains = {"n_chains": 2, "burn_in": 30, "n_sweeps": 10}
    results = awmeta.compare(
        awmeta.datasets.prostate(),
        "condition",
        methods=methods,
        method_options=chains,
        accept="not_converged",
        test="penalized_t",
        n_perms=8,
        checks=False,
    )
    for method, result in results.items():
        assert result.table.loc["AMACR", "direction"] == "up"
        assert result.table.loc[["AMACR", "TRIM29", "KRT5"], "rank"].median() < 500, method


def test_min_mcc_on_three_prostate_classes(public_data):
    studies = awmeta.read_studies(public_data / "prostate" / "three_classes.rda")
    result = awmeta.aw_meta(
        studies, "label", method="min_mcc", test="penalized_t", n_perms=50, checks=False
    )
    assert len(result.significant()) > 50
