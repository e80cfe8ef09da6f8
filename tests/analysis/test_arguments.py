"""How `aw_meta`, `compare` and `aw_meta_by` check and use their arguments."""

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta import DataWarning, InputError

STUDIES = awmeta.simulate(200, 3, 6)


def rows(n_perms=5, n_samples=12):
    rng = np.random.default_rng(0)
    return {name: [rng.permutation(n_samples) for _ in range(n_perms)] for name in STUDIES}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_perms": 0}, "n_perms=0 must be a whole number, 1 or more"),
        ({"n_perms": 100.5}, "n_perms=100.5"),
        ({"rng": -1}, "rng=-1"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"method": ["aw", "fisher"]}, "pass them to compare"),
        ({"method": "fischer"}, "Did you mean 'fisher'"),
        ({"method_options": {"r": 2}}, "method=\"aw\" has no option 'r'"),
        ({"alternative": "up"}, 'alternative="up" is not one of'),
        ({"search": "all"}, 'search="all" is not one of'),
        ({"min_studies": 4}, "more studies than the 3 given"),
        (
            {"null": "analytic", "test": "penalized_t"},
            '"penalized_t" gives no closed-form.*moderated_t',
        ),
        ({"null": "analytic", "method": "weighted_t", "test": "t"}, "no closed-form null"),
        ({"null": "analytic", "permutations": rows()}, "has no use with"),
        ({"test": "f", "alternative": "less"}, 'test="f" has no direction'),
        ({"test": "f", "method": "pearson"}, 'test="f" has no direction'),
        ({"permutations": 100}, "use n_perms="),
        ({"permutations": {"study1": rows()["study1"]}}, "but needs 'study1', 'study2'"),
        ({"permutations": rows(n_samples=11)}, "'study1'.*each of the 12 samples"),
        ({"permutations": rows() | {"study2": np.zeros((5, 12))}}, "'study2'.*no permutation"),
        ({"permutations": rows() | {"study2": rows(6)["study2"]}}, "as many rows"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        awmeta.aw_meta(STUDIES, "condition", **arguments)


@pytest.mark.parametrize(
    ("arguments", "null"),
    [
        ({}, "analytic"),
        ({"test": "penalized_t"}, "permutation"),
        ({"test": "t"}, "analytic"),
        ({"test": "t", "permutations": rows()}, "permutation"),
        ({"test": "t", "method": "weighted_t"}, "permutation"),
    ],
)
def test_the_automatic_null(arguments, null):
    assert awmeta.aw_meta(STUDIES, "condition", n_perms=20, **arguments).params["null"] == null


def test_compare_permutes_unless_told_otherwise():
    for null, expected in [("auto", "permutation"), ("analytic", "analytic")]:
        results = awmeta.compare(STUDIES, "condition", test="t", null=null, n_perms=20)
        assert {result.params["null"] for result in results.values()} == {expected}


@pytest.mark.parametrize("options", [{"r": 3}, {"rop": {"r": 3}}])
def test_compare_hands_options_to_their_method(options):
    results = awmeta.compare(
        STUDIES, "condition", methods=["maxp", "rop"], method_options=options, n_perms=20
    )
    np.testing.assert_allclose(results["rop"].table["pvalue"], results["maxp"].table["pvalue"])
    with pytest.raises(InputError, match="method_options= has"):
        awmeta.compare(STUDIES, "condition", method_options=options)


def test_the_search_depends_on_the_number_of_studies():
    for n_studies, search in [(10, "exhaustive"), (11, "sorted")]:
        result = awmeta.aw_meta(
            awmeta.simulate(50, n_studies, 6), "condition", test="penalized_t", n_perms=10
        )
        assert result.params["search"] == search
    with pytest.raises(InputError, match=r"30 studies.*sorted"):
        awmeta.aw_meta(
            awmeta.simulate(50, 30, 6), "condition", test="penalized_t", search="exhaustive"
        )


def test_tiny_studies_get_one_warning():
    studies = awmeta.simulate(100, 3, [3, 3, 6])
    with pytest.warns(DataWarning, match="'study2' has 20.*moderated_t") as caught:
        result = awmeta.compare(studies, "condition", test="penalized_t", n_perms=20)["fisher"]
    assert result.params["warnings"] == [str(warning.message) for warning in caught]
    assert [warning.filename for warning in caught] == [__file__]
    assert awmeta.aw_meta(studies, "condition", test="moderated_t").params["warnings"] == []


def test_a_job_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("awmeta._memory.available_bytes", lambda: 1e8)
    with pytest.raises(InputError, match=r"needs about \d+\.\d GB.*0\.1 GB is free.*n_jobs="):
        awmeta.aw_meta(
            awmeta.simulate(2000, 16, 6),
            "condition",
            test="penalized_t",
            search="exhaustive",
            n_jobs=2,
        )


def test_progress(capsys):
    awmeta.aw_meta(STUDIES, "condition", test="penalized_t", n_perms=200)
    assert "permutations" not in capsys.readouterr().err
    awmeta.aw_meta(STUDIES, "condition", test="penalized_t", n_perms=200, progress=True)
    assert "/200" in capsys.readouterr().err


@pytest.mark.parametrize("null", ["permutation", "analytic"])
def test_an_exact_tie_of_the_sides_is_mixed(null):
    studies = awmeta.simulate(200, 2, 6, changed={"opposite": 1}, effect=30)
    studies["study2"].X[:, 0] = -studies["study1"].X[:, 0]
    result = awmeta.aw_meta(
        studies, "condition", test="t", alternative="concordant", null=null, n_perms=924
    )
    assert result.table.loc["gene1", ["pattern", "direction"]].tolist() == ["U.", "mixed"]


def by_tissue():
    studies = awmeta.simulate(200, 3, 9)
    for study in studies.values():
        study.obs["tissue"] = ["blood", "skin", "liver"] * 6
    studies["study2"].obs["tissue"] = ["blood", "skin"] * 9
    studies["study3"].obs["tissue"] = ["blood"] * 8 + ["skin"] * 6 + ["blood"] * 4
    return studies


def test_by_level_skips_what_cannot_be_tested_and_says_why():
    studies = by_tissue()
    with pytest.warns(DataWarning) as caught:
        results = awmeta.aw_meta_by(studies, "condition", by="tissue", test="t")
    assert list(results) == ["blood", "skin"]
    assert "Too few studies can be tested in 'liver'" in str(caught[0].message)
    assert ["liver", "study2"] in results.skipped[["level", "study"]].to_numpy().tolist()
    assert list(results["skin"].params["skipped"]) == ["study3"]
    blood = {name: study[study.obs["tissue"] == "blood"] for name, study in studies.items()}
    assert results["blood"].table.equals(awmeta.aw_meta(blood, "condition", test="t").table)


def test_by_level_with_no_usable_level():
    with pytest.raises(InputError, match="No level of by= has enough studies"):
        awmeta.aw_meta_by(by_tissue(), "condition", by="condition")


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize("weights", [(4, 1, 2), {"study3": 2, "study1": 4, "study2": 1}])
def test_by_level_drops_the_weight_of_a_skipped_study(weights):
    arguments = {"test": "t", "method": "stouffer", "method_options": {"weights": weights}}
    results = awmeta.aw_meta_by(by_tissue(), "condition", by="tissue", **arguments)
    assert results["skin"].params["details"]["weights"] == {"study1": 4, "study2": 1}


def test_by_level_goes_on_past_a_level_without_shared_genes():
    studies = awmeta.simulate(200, 2, 8)
    for study, silent in zip(studies.values(), [slice(100), slice(100, None)], strict=True):
        study.obs["tissue"] = ["blood", "skin"] * 8
        study.X[::2, silent] = 0
    with pytest.warns(DataWarning, match="No result for 'blood'. No gene is measured in 2"):
        assert list(awmeta.aw_meta_by(studies, "condition", by="tissue", test="t")) == ["skin"]
    with pytest.raises(InputError, match=r"In 'blood': .*has no direction"):
        awmeta.aw_meta_by(studies, "condition", by="tissue", test="f", alternative="less")


@pytest.mark.parametrize("covariates", [pd.Series(["age"]), {"age": 0}.keys()])
def test_params_repeat_a_run_whatever_held_the_arguments(covariates):
    studies = awmeta.simulate(50, 2, 6)
    for study in studies.values():
        study.obs["age"] = np.arange(12) % 5
    permutations = {name: pd.DataFrame(rows()[name]) for name in studies}
    first = awmeta.aw_meta(studies, "condition", covariates=covariates, permutations=permutations)
    again = {name: first.params[name] for name in ("covariates", "permutations")}
    assert awmeta.aw_meta(studies, "condition", **again).table.equals(first.table)
