"""A result's digest rejects studies that have changed, and accepts the same ones in any form."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.analysis.rerun import analysed_studies
from awmeta.studies import counts
from awmeta.studies.digest import digest_studies
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies

DESIGNS = {
    "groups": {"groupby": "condition", "test": "t"},
    "pairs": {"groupby": "condition", "test": "t", "pair_by": "donor"},
    "covariates": {"groupby": "condition", "test": "t", "covariates": ["age", "batch"]},
    "classes": {"groupby": "batch", "test": "f"},
    "trait": {"groupby": "age", "test": "pearson_r"},
    "survival": {"groupby": "age", "event": "died", "test": "logrank"},
}


def make(kind="log"):
    rng = np.random.default_rng(0)
    studies = awmeta.simulate(200, 3, 6, changed={"all": 30}, effect=4)
    for study in studies.values():
        study.X = rng.poisson(2 ** (study.X / 2 + 5)) if kind == "counts" else study.X + 8
        if kind == "gaps":
            study.X[rng.integers(1, 12, 40), rng.integers(5, 200, 40)] = np.nan
        study.obs["donor"] = list("uvwxyz") * 2
        study.obs["batch"] = list("pqrqrprpqqpr")
        study.obs["age"] = rng.uniform(20, 80, 12)
        study.obs["died"] = [1, 1, 0] * 4
    return studies


def check(result, studies):
    analysed_studies(result, studies)


def swap(study, column, first, second):
    values = study.obs[column].to_numpy().copy()
    values[[first, second]] = values[[second, first]]
    study.obs[column] = values


@pytest.mark.parametrize("kind", ["log", "gaps", "counts"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_same_studies_in_another_form_pass(design, kind):
    studies, rng = make(kind), np.random.default_rng(1)
    result = awmeta.aw_meta(studies, **DESIGNS[design], n_perms=5, checks=False)
    for name, study in studies.items():
        study = study[rng.permutation(12), rng.permutation(200)]
        obs = study.obs.set_axis([f"renamed{i}" for i in range(12)]).assign(note="unused")
        obs["batch"] = pd.Categorical(obs["batch"], list("rqp"))
        obs["age"] = obs["age"].astype(np.float32)
        studies[name] = anndata.AnnData(np.array(study.X, np.float32), obs, study.var)
    sorted_result = replace(result, table=result.table.sort_values("rank"))
    check(sorted_result, dict(reversed(studies.items())))
    studies["study2"].X[3, 4] += 1
    with pytest.raises(awmeta.InputError, match="'study2' has other values"):
        check(sorted_result, studies)


def test_a_normalization_that_rounds_otherwise_passes(monkeypatch):
    studies, exact = make("counts"), counts.tmm_factors
    result = awmeta.aw_meta(studies, "condition", test="t")
    monkeypatch.setattr(counts, "tmm_factors", lambda x: exact(x) * np.linspace(1, 1.001, len(x)))
    check(result, studies)


def test_every_small_edit_and_every_swap_of_labels_shows():
    result = awmeta.aw_meta(make(), "condition", test="t")
    rng, studies = np.random.default_rng(2), make()
    study = studies["study3"]
    for sample, gene in zip(rng.integers(12, size=30), rng.integers(200, size=30), strict=True):
        study.X[sample, gene] += 0.001
        with pytest.raises(awmeta.InputError, match="'study3' has other values"):
            check(result, studies)
        study.X[sample, gene] -= 0.001
    for control, case in np.ndindex(6, 6):
        swap(study, "condition", control, 6 + case)
        with pytest.raises(awmeta.InputError, match="'study3' has other labels"):
            check(result, studies)
        swap(study, "condition", control, 6 + case)
    check(result, studies)


@pytest.mark.parametrize(
    "edit",
    [
        lambda s: s.X.__setitem__((0, 0), np.nan),
        lambda s: s.X.__setitem__(([0, 1], 0), s.X[[1, 0], 0]),
        lambda s: s.X.__setitem__(..., s.X + 1),
        lambda s: s.X.__setitem__(..., s.X * 1.01),
        lambda s: setattr(s, "var_names", s.var_names[[1, 0, *range(2, 200)]]),
        lambda s: setattr(s, "var_names", ["new", *s.var_names[1:]]),
    ],
)
def test_changes_that_leave_the_statistics_alone_show_too(edit):
    studies = make()
    result = awmeta.aw_meta(studies, "condition", test="t")
    edit(studies["study2"])
    with pytest.raises(awmeta.InputError, match="'study2' has other values or genes"):
        check(result, studies)


@pytest.mark.parametrize(
    ("design", "column"),
    [
        ("pairs", "donor"),
        ("covariates", "age"),
        ("covariates", "batch"),
        ("classes", "batch"),
        ("trait", "age"),
        ("survival", "age"),
        ("survival", "died"),
    ],
)
def test_each_column_in_use_counts(design, column):
    studies = make()
    result = awmeta.aw_meta(studies, **DESIGNS[design], n_perms=5, checks=False)
    swap(studies["study1"], column, 1, 2)
    with pytest.raises(awmeta.InputError, match="'study1' has other labels"):
        check(result, studies)


def test_every_function_that_takes_studies_refuses_changed_ones(tmp_path):
    studies = make()
    awmeta.aw_meta(studies, "condition", test="t").write(tmp_path / "result.h5ad")
    result = awmeta.read_result(tmp_path)
    compared = awmeta.compare(studies, "condition", methods=["aw"], n_perms=5)["aw"]
    for study in studies.values():
        study.obs["site"] = ["near", "far"] * 6
    by_site = awmeta.aw_meta_by(studies, "condition", by="site", test="t")
    swap(studies["study2"], "condition", 0, 6)
    check(by_site["far"], studies)
    for use in [
        lambda: awmeta.pl.heatmap(result, studies),
        lambda: awmeta.pl.gene(result, studies=studies, gene="gene1"),
        lambda: result.report(tmp_path / "report.html", studies),
        lambda: awmeta.leave_one_out(result, studies),
        lambda: awmeta.weight_variability(result, studies),
        lambda: awmeta.modules(result, studies),
        lambda: awmeta.integrative_correlation(result, studies),
        lambda: check(compared, studies),
        lambda: check(by_site["near"], studies),
    ]:
        with pytest.raises(awmeta.InputError, match="'study2' has other labels"):
            use()


def test_a_result_without_a_digest_is_checked_by_its_statistics():
    studies = make()
    result = awmeta.aw_meta(studies, "condition", test="t")
    expected = awmeta.leave_one_out(result, studies)
    del result.params["digest"]
    pd.testing.assert_frame_equal(awmeta.leave_one_out(result, studies), expected)
    swap(studies["study2"], "condition", 0, 6)
    with pytest.raises(awmeta.InputError, match="'study2' does not give the result's statistics"):
        awmeta.leave_one_out(result, studies)


def test_tables_have_a_digest_too():
    rng = np.random.default_rng(3)
    pvalues = pd.DataFrame(rng.random((50, 2)), [f"g{i}" for i in range(50)], ["a", "b"])
    effects = pvalues * 0 + rng.normal(size=(50, 2))
    digest = awmeta.combine(pvalues, effects).params["digest"]
    assert awmeta.combine(pvalues[::-1], effects[::-1]).params["digest"] == digest
    effects.iloc[7, 1] *= -1
    changed = awmeta.combine(pvalues, effects).params["digest"]
    assert changed["a"] == digest["a"] and changed["b"] != digest["b"]


def test_the_digest_equals_that_of_saved_results():
    values = pd.DataFrame(8 + np.sin(np.arange(40.0) ** 2).reshape(5, 8), list("ABCDÉ"))
    values.iloc[2, 3] = np.nan
    sheet = pd.DataFrame({"state": ["control", "case"] * 4, "donor": list("wwxxyyzz")})
    sheet["age"] = [3, 1, 4, 1, 5, 9, 2, 6]
    options = StudyOptions("state", pair_by="donor", covariates=["age"], scale="log")
    studies = {"a": (values, sheet), "b": (values**1.1 % 3, sheet)}
    digest = digest_studies(prepare_studies(studies, options, "two_groups"))["a"]
    assert digest == (
        "8.9 -4.450869 -3.972534 1.515844 -6.009932 -0.915670 -5.507659 4.402264 -3.310334"
    )
