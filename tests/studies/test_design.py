import numpy as np
import pandas as pd
import pytest

from awmeta import DataWarning, InputError

from .making import LABELS, make, prepare, prepare_one


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["tumour", "Normal "], {}),
        (["KO", "wild-type"], {}),
        ([True, False], {}),
        ([1.0, 0.0], {}),
        ([2.0, 1.0], {"reference": 1}),
        (["2", "1"], {"reference": 1.0}),
        (["a", "b"], {"reference": " B"}),
        (["a", "b"], {"group": "A"}),
        (pd.Categorical(["a", "b"], ["unused", "b", "a"], ordered=True), {}),
        (pd.array([True, False], dtype="boolean"), {}),
    ],
)
def test_the_second_label_is_found_to_be_the_baseline(labels, options):
    labels = pd.Series(labels).iloc[[0, 0, 1, 1, 1]].array
    assert prepare_one(make(labels), **options).design.response.tolist() == [1, 1, 0, 0, 0]


def test_levels_match_across_case_and_spaces():
    studies = [make(), make(["Control ", "control"] * 2 + ["CASE"] * 4, seed=1)]
    assert {study.metadata["contrast"] for study in prepare(studies).studies} == {"case vs control"}


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, "", " ", "NA", "nan"])
def test_a_sample_without_a_label_is_left_out_and_counted(missing):
    study = prepare_one(make([missing, *LABELS]))
    assert "s0000" not in study.samples
    assert [study.metadata[key] for key in ("n_unlabelled", "n_samples_dropped", "n_group")] == [
        1,
        1,
        4,
    ]


def test_other_levels_are_left_out():
    study = prepare_one(make(["other", "other", *LABELS]), group="case")
    assert (study.metadata["n_samples_dropped"], study.metadata["n_unlabelled"]) == (2, 0)
    assert study.design.levels == ("control", "case")


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (list("aabb"), {}, "'a', 'b'.*reference="),
        (["normal", "control"] * 2, {}, "not clear"),
        (LABELS, {"reference": "wt"}, "no level 'wt'.*'case', 'control'"),
        (["case"] * 4, {"reference": "control"}, "only 'case'.*no 'control'.*confounded"),
        (["control"] * 5 + ["case"], {}, "only one usable sample of 'case'"),
        ([*LABELS, "x", "x"], {"reference": "control"}, "3 levels.*group="),
        (LABELS, {"reference": "case", "group": "case"}, "both"),
        ([None] * 4, {}, "no labelled samples"),
    ],
)
def test_unclear_contrasts_are_refused(labels, options, message):
    with pytest.raises(InputError, match=f"Study 'a'.*{message}"):
        prepare_one(make(labels), **options)


def test_opposite_baselines_must_be_asked_for():
    flipped = make(pd.Categorical(LABELS, ["case", "control"], ordered=True), seed=1)
    with pytest.raises(InputError, match="flips the signs"):
        prepare([make(), flipped])
    asked = prepare([make(), flipped], reference={"study1": "control", "study2": "case"})
    assert asked.studies[1].metadata["contrast"] == "control vs case"


def test_classes():
    study = prepare_one(make(list("ccaabbb")), "classes")
    assert study.design.response.tolist() == [2, 2, 0, 0, 1, 1, 1]
    assert study.metadata["class_sizes"] == "2, 3, 2"


@pytest.mark.parametrize(
    "trait",
    [
        [0.0, 1, None, 3],
        [" 0", "1", "NA", "3"],
        pd.Categorical(["I", "II", None, "IV"], ["I", "II", "III", "IV"], ordered=True),
    ],
)
def test_traits(trait):
    assert prepare_one(make(trait), "trait").design.response.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    "event", [[1, 0, None, 1], ["Dead", "alive", "", "dead"], [True, False, None, True]]
)
def test_survival(event):
    study = prepare_one(make([5.0, 2, 3, 0], dead=event), "survival", event="dead")
    assert study.design.response.tolist() == [5, 2, 0]
    assert study.design.event.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("study", "kind", "options", "message"),
    [
        (make(), "trait", {}, "needs numbers.*'case'"),
        (make([1.0] * 4), "trait", {}, "the same 'condition'"),
        (make([1.0, 2, 3]), "trait", {"reference": 1}, "no meaning"),
        (make(), "classes", {"group": "case"}, "no meaning"),
        (make(dead=1), "two_groups", {"event": "dead"}, "logrank"),
        (make([1.0, 2, 3]), "survival", {}, "needs event="),
        (make([1.0, 2, 3], dead=0), "survival", {"event": "dead"}, "no events"),
        (make([1.0, 2, 3], dead=[1, 2, 2]), "survival", {"event": "dead"}, "Recode"),
        (make([1.0, 2, -3], dead=1), "survival", {"event": "dead"}, "negative"),
    ],
)
def test_designs_that_make_no_sense(study, kind, options, message):
    with pytest.raises(InputError, match=message):
        prepare_one(study, kind, **options)


def test_pairs():
    study = prepare_one(make(donor=list("abcddcba")), pair_by="donor")
    assert study.design.pairs.tolist() == [0, 1, 2, 3, 3, 2, 1, 0]
    with pytest.warns(DataWarning, match="no partner.*'s0000', 's0007'"):
        study = prepare_one(make(donor=list("xbcddcby")), pair_by="donor")
    assert (study.metadata["n_pairs"], study.metadata["n_samples_dropped"]) == (3, 2)
    with pytest.raises(InputError, match=r"'donor'.*confounded"):
        prepare_one(make(donor=list("aabbccdd")), pair_by="donor")


AGE = [31.0, 45, 52, 60, 38, 47, 71, 66]


def test_covariates_become_columns_of_full_rank():
    adata = make(age=AGE, months=np.multiply(AGE, 12), batch=list("xyzxyzxy"), sex="m")
    study = prepare_one(adata, covariates=["age", "months", "batch", "sex"])
    expected = np.column_stack([AGE, pd.get_dummies(adata.obs["batch"], drop_first=True)])
    np.testing.assert_array_equal(study.design.covariates, expected)
    assert "months (ignored" in study.metadata["covariates"]
    assert "batch (3 levels)" in study.metadata["covariates"]


def test_a_covariate_constant_within_pairs_adds_nothing():
    adata = make(donor=list("abcdabcd"), age=AGE[:4] * 2)
    assert prepare_one(adata, pair_by="donor", covariates="age").design.covariates is None


def test_samples_without_a_covariate_are_listed():
    with pytest.warns(DataWarning, match="no 'age'.*'s0000'"):
        study = prepare_one(make(age=[None, *AGE[1:]]), covariates="age")
    assert study.design.covariates[:, 0].tolist() == AGE[1:]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": AGE, "donor": list("aabbccdd")}, "'donor'.*confounded"),
        ({"dose": [0.0] * 4 + [2.5] * 4}, "'dose' that is confounded"),
        ({"u": AGE, "v": np.add(AGE, [0] * 4 + [1] * 4)}, "'v'.*together with"),
        ({str(power): np.arange(8.0) ** 2 == power**2 for power in (0, 1, 2, 4, 5, 6)}, "8 terms"),
    ],
)
def test_confounded_covariates_are_named(columns, message):
    with pytest.raises(InputError, match=message):
        prepare_one(make(**columns), covariates=list(columns))


def test_a_covariate_of_ambiguous_type_draws_a_warning():
    with pytest.warns(DataWarning, match="'batch' that was read as a number"):
        prepare_one(make(batch=[1, 2, 3, 1, 2, 3, 1, 2]), covariates="batch")
    with pytest.warns(DataWarning, match="'age' that was read as 5 categories"):
        prepare_one(make(age=["31", "45", "52", "60", "31", "45", "52", "70"]), covariates="age")


@pytest.mark.parametrize("cell", ["unknown", ">89", "55 y", "55,5"])
@pytest.mark.parametrize("n_samples", [8, 40, 400])
def test_text_among_ages_is_refused_and_its_sample_named(cell, n_samples):
    ages = [str(age) for age in np.random.default_rng(0).integers(30, 80, n_samples)]
    ages[5] = cell
    labels = ["control", "case"] * (n_samples // 2)
    named = rf"'age'.*'{cell}' \(in sample 's0005'\)"
    for column in (ages, pd.Categorical(ages)):
        with pytest.raises(InputError, match=named):
            prepare_one(make(labels, age=column), covariates="age")
    study = make(labels, age=ages, dead=1)
    with pytest.raises(InputError, match=named):
        prepare_one(study, "trait", groupby="age")
    with pytest.raises(InputError, match=named):
        prepare_one(study, "survival", groupby="age", event="dead")


def test_ages_that_all_carry_a_unit_are_refused():
    ages = [f"{age} years" for age in (31, 45, 52, 60, 33, 47, 52, 70)]
    with pytest.raises(InputError, match=r"looks like a quantity.*'31 years' is in sample 's0000'"):
        prepare_one(make(age=ages), covariates="age")


@pytest.mark.parametrize(
    ("key", "levels"),
    [
        ("stage", ["1", "2", "3a", "3b", "4"]),
        ("dose", ["0", "10", "100 mg", "vehicle"]),
        ("year", [*map(str, range(2011, 2023)), "pilot"]),
        ("age", ["20-29", "30-39", "40-49", "50-59", "60+"]),
        ("round", [*map(str, range(1, 25)), "extra"]),
        ("site", [*map(str, range(101, 125)), "other"]),
    ],
)
def test_categories_that_look_like_numbers_stay_categories(key, levels):
    study = make(["control", "case"] * len(levels), **{key: np.repeat(levels, 2)})
    metadata = prepare_one(study, covariates=key).metadata
    assert metadata["covariates"] == f"{key} ({len(levels)} levels)"


@pytest.mark.parametrize("heading", ["DISEASE STATE", "Disease.state", " disease_state"])
def test_a_heading_spelled_otherwise_is_the_same_column_if_no_other_fits(heading):
    study = make()
    study.obs.columns = [heading]
    studies = {"a": study, "b": make(seed=1, **{"disease state": study.obs[heading].to_numpy()})}
    assert prepare(studies, groupby="disease state").studies[0].design.levels == ("control", "case")
    study.obs["Disease State"] = "other"
    with pytest.raises(InputError, match="no column 'disease state'"):
        prepare(studies, groupby="disease state")


def test_a_batch_confounded_with_the_group_advises_leaving_the_study_out():
    with pytest.raises(InputError, match=r"cannot tell batch from group.*Leave the study out"):
        prepare_one(make(batch=[*"aaaabbbb"]), covariates="batch")
