"""Named tests and remedies for unequal variances, hidden factors and shared subjects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.errors import DataWarning, InputError
from awmeta.methods import METHODS, make_method
from awmeta.null.labelings import joint_labelings
from awmeta.report.methods_text import methods_paragraph
from awmeta.result.record import Record
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies
from tests.messy import fdr_and_power, messy_studies

MODERATED = {"test": "moderated_t"}
PLAIN = {"test": "penalized_t", "scale": "log", "n_perms": 40, "checks": False}
NAMES = ["s0", "s1", "s2", "s3"]
UNEVEN = pd.DataFrame(0.5 ** np.abs(np.subtract.outer(range(4), [0, 1, 2, 3])), NAMES, NAMES)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """Simulate the correlated null with fewer draws. Its far tail is tested elsewhere."""
    monkeypatch.setattr("awmeta.null.correlated._MOST_DRAWS", 24_000)


def analysed(studies, **arguments):
    return awmeta.aw_meta(studies, "condition", **PLAIN | arguments)


def small(fault):
    return messy_studies(fault, 0, n_genes=600)[0]


def mean_rates(fault, **arguments):
    runs = [messy_studies(fault, seed) for seed in range(6)]
    return np.mean(
        [fdr_and_power(analysed(studies, **arguments), truth) for studies, truth in runs], axis=0
    )


def correlation_used(result):
    return Record.of(result.params).correlation_of(result.studies.index)


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize(
    ("fault", "least_fdr", "least_power", "remedies"),
    [
        ("unequal variances", 0.6, 0.25, [{"test": "moderated_welch"}]),
        ("hidden batch", 0.2, 0.8, [{"n_factors": "auto"}, MODERATED | {"n_factors": 1}]),
        ("shared controls", 0.1, 0.65, [{"subject_key": "subject"}, {"correlation": "auto"}]),
        (
            "same subjects",
            0.1,
            0.65,
            [
                {"subject_key": "subject"},
                {"subject_key": "subject", "test": "auto"},
                MODERATED | {"method": "cauchy"},
            ],
        ),
    ],
)
def test_the_remedy_restores_the_fdr(fault, least_fdr, least_power, remedies):
    assert mean_rates(fault)[0] > least_fdr
    for remedy in remedies:
        fdr, power = mean_rates(fault, **remedy)
        assert fdr < 0.07 and power > least_power, remedy


def test_remedies_cost_clean_studies_little():
    _, usual = mean_rates("none", **MODERATED)
    remedies = [{"test": "moderated_welch"}, {"n_factors": 2}, {"correlation": "auto"}]
    for remedy in [*remedies, {"method": "cauchy"}]:
        fdr, power = mean_rates("none", **MODERATED | remedy)
        assert fdr < 0.06 and power > 0.9 * usual, remedy


def test_factors_join_the_covariates_and_are_reported():
    studies = small("hidden batch")
    for _, samples in studies.values():
        samples["age"] = np.arange(20.0) % 7
    wanted = {"s0": "auto", "s1": 2, "s2": "auto"}
    result = analysed(studies, n_factors=wanted, covariates="age", **MODERATED)
    assert result.studies["n_factors"].tolist() == [1, 2, 0, 0]
    assert "Hidden factors (1 in s0 and 2 in s1) were" in methods_paragraph(result, 0.05)
    plain = analysed(studies, covariates="age", **MODERATED)
    assert result.params["digest"] == plain.params["digest"]
    same = np.isclose(result.study_pvalues, plain.study_pvalues).all(axis=0)
    assert same.tolist() == [False, False, True, True]
    rounded = {name: (values.astype("float32"), obs) for name, (values, obs) in studies.items()}
    assert awmeta.weight_variability(result, rounded, n_boot=3).notna().all(axis=None)


def test_factors_that_may_be_the_change_itself_draw_a_warning():
    studies, rng = small("none"), np.random.default_rng(0)
    severity = np.arange(20) // 10 + rng.normal(0, 0.2, 20)
    studies["s1"] = studies["s1"][0] + np.outer(rng.normal(0, 4, 600), severity), studies["s1"][1]
    with pytest.warns(DataWarning, match=r"'s1', hidden factors explain [89]\d% of the contrast"):
        analysed(studies, n_factors=1, **MODERATED)


@pytest.mark.parametrize("test", ["f", "pearson_r", "t"])
def test_factors_serve_other_designs(test):
    studies, changed = messy_studies("hidden batch", 0)
    for _, samples in studies.values():
        samples["pair"] = np.arange(20) % 10
        samples["condition"] = {"f": np.repeat(list("abcd"), 5)}.get(test, np.arange(20) // 10)
    arguments = {"test": test, "pair_by": "pair" if test == "t" else None}
    before, after = (
        (
            analysed(studies, n_factors=n, **arguments).study_pvalues["s0"].drop(changed) < 0.05
        ).mean()
        for n in (0, 1)
    )
    assert before > 0.1 and 0.035 < after < 0.065


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"n_factors": 17}, "'s0' has samples enough for 16"),
        ({"n_factors": "two"}, 'whole number or "auto"'),
        ({"n_factors": -1}, "n_factors=-1"),
        ({"n_factors": 1, "test": "wilcoxon"}, "n_factors= does not go with the Wilcoxon"),
        ({"n_factors": 1, "method": "fixed_effects"}, "cannot use n_factors="),
        ({"subject_key": "donor"}, "no column 'donor'.*subject_key="),
        ({"subject_key": "condition"}, "several samples of the subjects 'case', 'control'"),
        ({"subject_key": "subject", "replicate_key": "condition"}, "differ in 'subject'"),
        ({"subject_key": "subject", "correlation": "auto"}, "Leave out one of the two"),
        ({"correlation": 0.5}, '"auto" or a matrix'),
        ({"correlation": np.eye(3)}, r"shape \(3, 3\)"),
        ({"correlation": UNEVEN.iloc[1:, 1:]}, "needs each of the studies"),
        ({"correlation": np.triu(UNEVEN)}, "'s0' and 's1'. It must be symmetric"),
        ({"correlation": UNEVEN.where(UNEVEN > 0.2)}, "has nan for the studies 's0' and 's3'"),
        ({"correlation": UNEVEN / 2}, "1 on its diagonal"),
        ({"correlation": 1.9 * np.eye(4) - 0.9}, "not positive semidefinite"),
    ],
)
def test_refusals_name_the_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        analysed(small("same subjects"), **arguments)


@pytest.mark.parametrize(
    "name", [name for name, method in METHODS.items() if not method.takes_correlation]
)
def test_a_method_that_cannot_honour_the_dependence_refuses_it(name):
    refused = [("none", {"correlation": "auto"}), ("shared controls", {"subject_key": "subject"})]
    if not make_method(name).permutes_labels:
        refused.append(("same subjects", {"subject_key": "subject"}))
    for fault, arguments in refused:
        with pytest.raises(InputError, match=f"{name}.*cannot honour"):
            analysed(small(fault), method=name, **arguments)


def test_shared_controls_have_the_correlation_of_lin_and_sullivan():
    studies = messy_studies("shared controls", 0)[0]
    studies["s3"] = studies["s3"][0].iloc[:, 4:], studies["s3"][1].iloc[4:]
    result = analysed(studies, subject_key="subject")
    fewer = (6 / (10 * 6)) / np.sqrt((1 / 10 + 1 / 10) * (1 / 10 + 1 / 6))
    assert_allclose(correlation_used(result)[0], [1, 0.5, 0.5, fewer], atol=0.025)
    assert result.studies["n_shared_subjects"].tolist() == [10, 10, 10, 6]
    paragraph = methods_paragraph(result, 0.05)
    assert (
        "derived from their shared subjects" in paragraph and "assumes independent" not in paragraph
    )


def test_opposite_labels_and_pairs_give_their_correlation():
    studies = messy_studies("same subjects", 0)[0]
    for _, samples in studies.values():
        samples["subject"] = np.arange(20) % 10
    paired = analysed(studies, subject_key="subject", pair_by="subject", **MODERATED)
    assert_allclose(correlation_used(paired)[0, 1:], 0.45, atol=0.04)
    studies = messy_studies("same subjects", 0)[0]
    baselines = dict.fromkeys(NAMES, "control") | {"s1": "case"}
    opposite = analysed(studies, subject_key="subject", reference=baselines, test="welch")
    assert_allclose(correlation_used(opposite)[0, 1:], [-0.45, 0.45, 0.45], atol=0.04)
    assert paired.params["null"] == opposite.params["null"] == "analytic"


def test_a_subject_gets_one_new_label_in_all_its_studies():
    studies = small("same subjects")
    studies["s1"][1]["subject"] = np.roll(
        studies["s1"][1]["subject"].to_numpy().reshape(2, 10), 3, 1
    ).ravel()
    studies["s2"][1].loc[::2, "subject"] = [f"own{i}" for i in range(10)]
    options = StudyOptions("condition", scale="log", subject_key="subject")
    prepared = prepare_studies(studies, options, "two_groups").studies
    taken = {}
    for study, labelings in zip(prepared, joint_labelings(prepared, 50, 0), strict=True):
        rows, subjects = labelings.rows(np.arange(50)), study.design.subjects
        assert (np.sort(rows) == np.arange(20)).all()
        for subject, partners in zip(subjects, subjects[rows].T, strict=True):
            assert taken.setdefault(subject, list(partners)) == list(partners)
            assert len(set(partners)) > 5
    result = analysed(studies, subject_key="subject", **MODERATED)
    assert "40 permutations of the subjects" in methods_paragraph(result, 0.05)


def test_a_rerun_notices_changed_subjects():
    studies = small("same subjects")
    result = analysed(studies, subject_key="subject")
    studies["s2"][1].iloc[:2, 1] = ["all_1", "all_0"]
    with pytest.raises(InputError, match="'s2' has other labels, subjects"):
        awmeta.leave_one_out(result, studies)


def test_subjects_that_no_two_studies_share_change_nothing():
    with pytest.warns(DataWarning, match="no subject in two studies"):
        result = analysed(small("none"), subject_key="subject")
    pd.testing.assert_frame_equal(result.table, analysed(small("none")).table)


@pytest.mark.parametrize(
    ("fault", "arguments"),
    [
        ("hidden batch", {"n_factors": "auto"}),
        ("same subjects", {"subject_key": "subject"}),
        ("shared controls", MODERATED | {"subject_key": "subject"}),
        ("shared controls", MODERATED | {"correlation": "auto"}),
        ("shared controls", {"correlation": UNEVEN}),
    ],
)
def test_leaving_out_and_comparing_equal_runs_of_their_own(fault, arguments, tmp_path):
    studies = small(fault)
    analysed(studies, **arguments).write(tmp_path / "result.h5ad")
    result = awmeta.read_result(tmp_path / "result.h5ad")
    rest = analysed({name: studies[name] for name in NAMES[1:]}, **arguments).table["qvalue"]
    assert_allclose(awmeta.leave_one_out(result, studies)["without_s0"], rest)
    if not result.params["joint_labelings"] and result.params["null"] == "analytic":
        assert_allclose(awmeta.leave_one_out(result)["without_s0"], rest)
    both = awmeta.compare(studies, "condition", null=result.params["null"], **PLAIN | arguments)
    pd.testing.assert_frame_equal(both["aw"].table, result.table)


def test_a_matrix_follows_the_callers_order_and_loses_a_skipped_study():
    studies = {name: small("none")[name] for name in ("s2", "s0", "s3", "s1")}
    for name, (_, samples) in studies.items():
        samples["tissue"] = "skin" if name == "s0" else ["skin", "blood"] * 10
    with pytest.warns(DataWarning, match="left out"):
        results = awmeta.aw_meta_by(
            studies, "condition", by="tissue", scale="log", correlation=UNEVEN.to_numpy(), test="t"
        )
    assert_allclose(correlation_used(results["skin"]), UNEVEN)
    assert_allclose(correlation_used(results["blood"]), UNEVEN.iloc[[0, 2, 3], [0, 2, 3]])
