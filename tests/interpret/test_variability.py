import anndata
import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.analysis.rerun import analysed_studies
from awmeta.interpret.bootstrap import State, bootstrap_patterns, linked_by_subjects, resample
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies
from tests.reference import interpretation as literal


def test_agrees_with_a_literal_bootstrap(studies, result):
    groups = [(study.X[:8], study.X[8:]) for study in studies.values()]
    share = np.abs(literal.bootstrap_signed_weights(groups, 150, np.random.default_rng(5))).mean(0)
    difference = awmeta.weight_variability(result, studies, n_boot=150) - 4 * share * (1 - share)
    # Two runs of 150 draws differ by a standard deviation of up to 0.115.
    assert abs(difference.mean(axis=None)) < 0.01
    assert difference.to_numpy().std() < 0.1


def test_strong_studies_are_stable_and_silent_ones_less_so(studies, result, truth):
    variability = awmeta.weight_variability(result, studies, n_boot=40)
    assert list(variability.columns) == list(studies)
    alone = variability[truth == "one"]
    assert alone["heart"].max() == 0
    assert alone["liver"].mean() > 0.2


def test_depends_on_the_seed_alone(studies, result):
    first = awmeta.weight_variability(result, studies, n_boot=10, n_jobs=1)
    shuffled = {name: studies[name][::-1, ::-1].copy() for name in sorted(studies)}
    pd.testing.assert_frame_equal(awmeta.weight_variability(result, shuffled, n_boot=10), first)
    assert not first.equals(awmeta.weight_variability(result, studies, n_boot=10, rng=1))


def test_unmeasured_and_untested_genes_are_missing():
    studies = awmeta.simulate(200, 3, 6, missing=0.3)
    result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=20)
    expected = result.weights.isna() | result.table[["qvalue"]].isna().to_numpy()
    found = awmeta.weight_variability(result, studies, n_boot=5)
    pd.testing.assert_frame_equal(found.isna(), expected)


@pytest.mark.parametrize(
    ("alternative", "pattern"),
    [("two-sided", "UUD"), ("greater", "UU."), ("less", "..D"), ("concordant", "UU.")],
)
def test_the_draws_follow_the_alternative(studies, truth, alternative, pattern):
    result = awmeta.aw_meta(studies, "condition", test="t", alternative=alternative)
    found = awmeta.modules(result, studies, n_boot=10)
    assert found["module_pattern"][truth == "opposite"].mode().tolist() == [pattern]


@pytest.mark.parametrize("as_one", [False, True])
def test_a_level_is_cut_out_of_the_whole_studies(studies, as_one):
    whole = {name: study.copy() for name, study in studies.items()}
    for study in whole.values():
        study.obs["sex"] = ["f", "m"] * 8
    males = {name: study[1::2] for name, study in whole.items()}
    expected = awmeta.weight_variability(
        awmeta.aw_meta(males, "condition", test="t"), males, n_boot=4
    )
    key = "site" if as_one else None
    given = anndata.concat(whole, label=key) if as_one else whole
    result = awmeta.aw_meta_by(given, "condition", by="sex", study_key=key, test="t")["m"]
    pd.testing.assert_frame_equal(awmeta.weight_variability(result, given, n_boot=4), expected)


@pytest.mark.parametrize(
    "design",
    [
        {"groupby": "condition", "test": "moderated_t", "pair_by": "donor"},
        {"groupby": "condition", "test": "t", "covariates": ["batch"]},
        {"groupby": "condition", "test": "wilcoxon"},
        {"groupby": "condition", "test": "f"},
        {"groupby": "dose", "test": "pearson_r"},
        {"groupby": "dose", "test": "logrank", "event": "dead"},
    ],
    ids=lambda design: design["test"],
)
def test_every_design_can_be_resampled(studies, truth, design):
    columns = {
        "donor": list("abcdefgh") * 2,
        "batch": list("xxxyyyzz") * 2,
        "dose": np.arange(1.0, 17),
        "dead": [True, True, True, False] * 4,
    }
    studies = {name: study.copy() for name, study in studies.items()}
    for study in studies.values():
        study.obs = study.obs.assign(**columns)
    variability = awmeta.weight_variability(
        awmeta.aw_meta(studies, checks=False, **design), studies, n_boot=12
    )
    assert variability.notna().all(axis=None)
    assert variability[truth == "all"].mean(axis=None) < 0.3
    assert variability[truth == "null"].mean(axis=None) > 0.6


def test_pairs_are_drawn_whole(studies):
    paired = {name: study.copy() for name, study in studies.items()}
    for study in paired.values():
        study.obs["donor"] = list("abcdefgh") * 2
    options = StudyOptions("condition", pair_by="donor")
    study = prepare_studies(paired, options, "two_groups").studies[0]
    (drawn,) = resample([study], np.random.default_rng(0))
    donors = paired[study.name].obs.loc[drawn.samples, "donor"].groupby(drawn.design.pairs)
    assert donors.size().tolist() == [2] * 8
    assert donors.nunique().tolist() == [1] * 8
    assert donors.first().nunique() < 8


def test_shared_subjects_are_drawn_for_all_their_studies(studies):
    shared = {name: study.copy() for name, study in studies.items()}
    for name, study in shared.items():  # Two studies share their controls.
        is_shared = (study.obs["condition"] == "control") & (name != "heart")
        study.obs["mouse"] = [f"{i}" if both else f"{name}{i}" for i, both in enumerate(is_shared)]
    options = StudyOptions("condition", subject_key="mouse")
    prepared = prepare_studies(shared, options, "two_groups").studies
    assert linked_by_subjects(prepared) == [[0, 2], [1]]
    designs = [study.design for study in resample(prepared[::2], np.random.default_rng(0))]
    controls = [sorted(design.subjects[design.response == 0]) for design in designs]
    assert controls[0] == controls[1] and len(set(controls[0])) < 8
    assert [np.bincount(design.response.astype(int)).tolist() for design in designs] == [[8, 8]] * 2


def test_nearly_equal_studies_of_the_same_subjects_never_disagree(studies):
    twins = {"a": studies["liver"].copy(), "b": studies["liver"].copy(), "c": studies["heart"]}
    twins["b"].X += np.random.default_rng(0).normal(0, 0.01, twins["b"].shape)
    for name in "ab":
        twins[name].obs["mouse"] = list("abcdefghijklmnop")
    result = awmeta.aw_meta(twins, "condition", test="t", subject_key=dict.fromkeys("ab", "mouse"))
    prepared = analysed_studies(result, twins)
    draws = bootstrap_patterns(result, prepared, result.table.index, 10, None, 0, 1, False)
    assert not any(((a == State.UP) & (b == State.DOWN)).any() for a, b, _ in draws)


def test_a_correlation_cannot_be_resampled_and_says_so(studies):
    result = awmeta.aw_meta(studies, "condition", test="t", correlation=0.2 + 0.8 * np.eye(3))
    with pytest.warns(awmeta.DataWarning, match="each study on its own"):
        awmeta.weight_variability(result, studies, n_boot=2)


def test_two_samples_per_group_are_enough():
    studies = awmeta.simulate(50, 3, 2)
    result = awmeta.aw_meta(studies, "condition", test="t")
    assert awmeta.weight_variability(result, studies, n_boot=30).notna().all(axis=None)


def test_refusals_name_the_way_out(studies, result):
    fewer_samples = {**studies, "heart": studies["heart"][1:]}
    fewer_genes = {name: study[:, 1:] for name, study in studies.items()}
    swapped = {**studies, "brain": studies["heart"], "heart": studies["brain"]}
    fisher = awmeta.aw_meta(studies, "condition", test="t", method="fisher")
    for arguments, options, message in [
        ((studies, "condition"), {}, "Run aw_meta first"),
        ((result, None), {}, "needs studies="),
        ((result, list(studies.values())), {}, "but these are 'study1'"),
        ((result, fewer_samples), {}, "'heart' has 15 usable samples"),
        ((result, swapped), {}, "'brain' has other values"),
        ((result, fewer_genes), {}, "'gene1' are in only one"),
        ((awmeta.combine(result.study_pvalues), studies), {}, "combined from p-values"),
        ((fisher, studies), {}, "does not choose adaptive weights"),
        ((result, studies), {"n_boot": 0}, "n_boot=0"),
        ((result, studies), {"test": "penalized_t"}, "its own p-values"),
        ((result, studies), {"test": "logrank"}, "another design"),
    ]:
        with pytest.raises(awmeta.InputError, match=message):
            awmeta.weight_variability(*arguments, **options)
