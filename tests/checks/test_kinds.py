"""Each check finds a planted fault, is silent once its advice is taken, and passes sound data."""

import numpy as np
import pytest

import awmeta
from awmeta._r_bridge.calls import RFormatter
from awmeta.checks import CHECKS
from awmeta.messages import formatted_by

from . import faults


def sound(n_controls=14, n_cases=14, seed=0, counts=False):
    """Simulate three studies without faults, in which 30% of the genes go up or down."""
    rng = np.random.default_rng(seed)
    means, effects = rng.normal(8, 1.5, 600), rng.normal(0, 1, 600) * (rng.random(600) < 0.3)
    is_case = np.repeat([False, True], [n_controls, n_cases])
    studies = awmeta.simulate(600, 3, len(is_case) // 2)
    for study in studies.values():
        logs = means + np.outer(is_case, effects) + rng.normal(0, 0.5, study.shape)
        study.X = rng.poisson(2**logs).astype(float) if counts else logs
        study.obs["condition"] = np.where(is_case, "case", "control")
    return studies


def planted(kind, seed=0, **options):
    return faults.plant(kind, sound(**options), "study2", np.random.default_rng(seed))


def check(studies, groupby="condition", **options):
    scale = {
        name: "counts" if faults.is_counts(study) else "log" for name, study in studies.items()
    }
    found = awmeta.check(studies, groupby, scale=scale, **{"test": "moderated_t"} | options)
    assert not found.not_run["reason"].str.contains("failed").any()
    return found


def kinds(*arguments, **options):
    return check(*arguments, **options).findings["kind"].tolist()


@pytest.mark.parametrize("kind", faults.PLANTERS)
@pytest.mark.parametrize("counts", [False, True])
def test_a_planted_fault_is_the_one_finding(kind, counts):
    assert CHECKS[kind].kind == kind
    studies, samples = planted(kind, counts=counts)
    findings = check(studies).findings
    assert findings["kind"].tolist() == [kind]
    assert faults.is_found(kind, findings, "study2", samples)
    assert not samples or set(findings.loc[0, "samples"]) == samples


@pytest.mark.parametrize("kind", faults.PLANTERS)
def test_an_analysis_does_what_check_says_under_the_code_of_the_finding(kind):
    studies, _ = planted(kind)
    expected, options = check(studies).findings, {"scale": "log", "test": "moderated_t"}
    if expected.loc[0, "action"] == "stops the analysis":
        with pytest.raises(awmeta.InputError, match=f'accept="{kind}"') as raised:
            awmeta.aw_meta(studies, "condition", **options)
        problems = [raised.value]
    else:
        with pytest.warns(awmeta.DataWarning) as caught:
            result = awmeta.aw_meta(studies, "condition", **options)
        problems = [warning.message for warning in caught]
        assert result.findings.equals(expected)
    assert [(p.code, p.fields["study"]) for p in problems] == [(kind, expected.loc[0, "study"])]

    accepted = awmeta.aw_meta(studies, "condition", accept=kind, **options)
    assert accepted.findings.loc[0, ["kind", "action"]].tolist() == [kind, "accepted"]
    assert accepted.table.equals(
        awmeta.aw_meta(studies, "condition", checks=False, **options).table
    )


def test_findings_are_worded_for_the_interface():
    studies, _ = planted("mislabelled")
    with formatted_by(RFormatter()):
        assert 'exclude=c("study2:' in check(studies).findings.loc[0, "message"]


def test_few_sound_analyses_have_a_finding():
    alarms = [seed for seed in range(40) if kinds(faults.sound_studies(seed, 600))]
    assert len(alarms) <= 2


@pytest.mark.parametrize(
    "options", [{}, {"n_samples": 3}, {"changed": {"one": 200}}, {"missing": 0.3}]
)
def test_simulated_studies_are_sound(options):
    assert kinds(awmeta.simulate(**options)) == []


@pytest.mark.parametrize(
    ("kind", "advice", "remedy"),
    [
        ("unequal_variance", 'test="moderated_welch"', {"test": "moderated_welch"}),
        ("hidden_factor", 'n_factors="auto"', {"n_factors": "auto"}),
        ("replicates", 'replicate_key="patient"', {"replicate_key": {"study2": "patient"}}),
        (
            "reversed",
            "reference= for each study, with 'case'",
            {"reference": {"study1": "control", "study2": "case", "study3": "control"}},
        ),
    ],
)
def test_a_finding_names_its_remedy_and_is_silent_under_it(kind, advice, remedy):
    studies, _ = planted(kind)
    assert advice in check(studies).findings.loc[0, "message"]
    assert kinds(studies, **remedy) == []


@pytest.mark.parametrize("kind", ["outlier", "wrong_tissue", "mislabelled", "sex"])
def test_the_exclusion_in_a_message_can_be_pasted(kind):
    studies, _ = planted(kind)
    pasted = check(studies).findings.loc[0, "message"].partition("exclude=")[2].split(". ")[0]
    assert kinds(studies, exclude=eval(pasted.removesuffix("."))) == []


def test_shared_controls_are_silent_once_the_analysis_knows():
    studies = sound(counts=True)
    studies["study3"].X[:14] = studies["study1"].X[:14]
    for study in studies.values():
        study.obs["subject"] = study.obs_names
    (finding,) = check(studies).findings.itertuples()
    assert (finding.study, finding.other_study) == ("study3", "study1")
    assert set(finding.samples) == set(studies["study3"].obs_names[:14])
    assert "subject_key=" in finding.message
    studies["study3"].obs["subject"] = [*studies["study1"].obs_names[:14], *"abcdefghijklmn"]
    for remedy in ({"subject_key": "subject"}, {"correlation": "auto"}, {"method": "cauchy"}):
        assert kinds(studies, **remedy) == []


@pytest.mark.parametrize("seed", range(1, 9))
def test_copies_are_found_on_any_scale(seed):
    studies, samples = planted("duplicate", seed)
    assert faults.is_found("duplicate", check(studies).findings, "study2", samples)


@pytest.mark.parametrize("n_genes", [3, 30, 300])
def test_the_same_study_twice_in_another_order(n_genes):
    studies = awmeta.simulate(n_genes, 2, 4)
    studies["again"] = studies["study1"][::-1, ::-1].copy()
    assert "'again' and 'study1' share 8 samples" in check(studies).findings.loc[0, "message"]


def test_one_accession_is_one_sample_whatever_its_values():
    studies = sound()
    studies["study1"].obs_names = [f"GSM{i}" for i in range(28)]
    studies["study2"].obs_names = [f"GSM{i}_reanalysed" for i in range(27, 55)]
    assert check(studies).findings["samples"].tolist() == [["GSM27_reanalysed"]]


def test_quantile_normalized_studies_are_not_taken_for_copies():
    studies, rng = awmeta.simulate(300, 2, 4), np.random.default_rng(0)
    for study in studies.values():
        study.X = rng.permuted(np.tile(np.linspace(2.5, 14, 300), (8, 1)), axis=1)
    assert kinds(studies) == []


def test_a_recorded_batch_is_silent_as_a_covariate():
    studies = sound()
    batch = np.isin(np.arange(28), [0, 1, *range(16, 28)])
    studies["study1"].obs["batch"] = np.where(batch, "x", "y")
    studies["study1"].X += np.outer(batch, np.random.default_rng(0).normal(size=600))
    (finding,) = check(studies).findings.itertuples()
    assert (finding.kind, 'covariates="batch"' in finding.message) == ("confounded", True)
    assert kinds(studies, covariates={"study1": "batch"}) == []


def test_lanes_are_summed_as_their_column_would():
    studies, _ = planted("replicates", counts=True)
    studies["study2"].obs["library"] = studies["study2"].obs_names.str.removesuffix("_again")
    with pytest.warns(awmeta.DataWarning, match="awmeta summed"):
        mended = awmeta.aw_meta(studies, "condition")
    named = awmeta.aw_meta(studies, "condition", replicate_key={"study2": "library"})
    assert named.findings.empty
    np.testing.assert_allclose(mended.table["pvalue"], named.table["pvalue"])


def test_a_cohort_of_one_sex_is_not_split():
    studies = sound()
    for study in studies.values():
        study.var_names = [*faults.SEX_GENES, *study.var_names[3:]]
        study.X[:, :3] = np.random.default_rng(len(study.X)).normal(8, 1, (28, 3))
        study.obs["sex"] = "male"
    found = check(studies)
    assert "sex" not in set(found.findings["kind"])
    assert found.not_run.query("kind == 'sex'")["reason"].str.contains("no clear gap").sum() == 3


def with_design(design, studies):
    rng = np.random.default_rng(1)
    for study in studies.values():
        is_case = faults.cases(study)
        study.obs = study.obs.assign(
            donor=[f"d{i}" for i in range(14)] * 2,
            age=rng.normal(50, 10, 28),
            stage=np.where(is_case, "late", ["early", "early2"] * 14),
            dose=is_case + rng.uniform(0, 0.5, 28),
            months=np.where(is_case, 1, 40) * rng.uniform(1, 3, 28),
            died=rng.random(28) < 0.8,
        )
        if design == "pairs":
            study.X += np.tile(rng.normal(size=(14, 600)), (2, 1))
        if design == "gaps":
            study.X[rng.random(study.shape) < 0.1] = np.nan
    return {
        "pairs": {"pair_by": "donor"},
        "covariates": {"covariates": "age"},
        "gaps": {},
        "classes": {"groupby": "stage", "test": "f"},
        "trait": {"groupby": "dose", "test": "pearson_r"},
        "survival": {"groupby": "months", "event": "died", "test": "logrank"},
    }[design]


@pytest.mark.parametrize("design", ["pairs", "covariates", "gaps", "classes", "trait", "survival"])
@pytest.mark.parametrize("kind", [None, "outlier", "reversed", "shift"])
def test_every_design(design, kind):
    studies = planted(kind)[0] if kind else sound()
    options = with_design(design, studies)
    assert kinds(studies, **options) == ([kind] if kind else [])


def test_a_swapped_pair_is_named():
    studies = sound()
    options = with_design("pairs", studies)
    studies["study1"].X[[2, 16]] = studies["study1"].X[[16, 2]]
    findings = check(studies, **options).findings
    assert findings["samples"].tolist() == [["study1_sample17", "study1_sample3"]]


@pytest.fixture(scope="module")
def real(public_data):
    return faults.real_studies(public_data)


def test_the_prostate_studies(real, public_data):
    tomlins = awmeta.read_study(f"{public_data}/prostate/three_classes.rda::Tomlins")
    tomlins.obs["condition"] = tomlins.obs["label"].map({"Normal": "control", "Primary": "case"})
    findings = check(real["prostate"] | {"Tomlins": tomlins}).findings.set_index("kind")
    assert findings.loc["disagrees", "study"] == "study7"
    assert findings.loc["duplicate", ["study", "other_study"]].tolist() == ["study8", "Tomlins"]
    assert len(findings.loc["duplicate", "samples"]) == 57


def test_of_two_opposed_studies_both_are_named(real):
    studies, _ = faults.plant("reversed", real["colorectal"], "GSE89393", None)
    findings = check(studies).findings.query("kind == 'reversed'")
    assert set(findings[["study", "other_study"]].to_numpy().ravel()) == set(studies)


@pytest.mark.parametrize("kind", ["hidden_factor", "unequal_variance"])
def test_the_fault_is_found_with_five_samples_per_group(real, kind):
    studies, _ = faults.plant(kind, real["colorectal"], "GSE89393", np.random.default_rng(3))
    assert faults.is_found(kind, check(studies).findings, "GSE89393", set())


def test_a_noisy_external_signature_does_not_clear_a_flipped_label(real):
    study, flipped = real["prostate"]["study8"].copy(), ["s008", "s022", "s026", "s052"]
    is_case = faults.cases(study) ^ study.obs_names.isin(flipped)
    study.obs["condition"] = np.where(is_case, "case", "control")
    findings = quick_findings(real["prostate"] | {"study8": study})
    assert faults.is_found("mislabelled", findings, "study8", set(flipped))


def test_overlapping_grades_are_no_wrong_labels(real):
    assert "Phillips" not in set(quick_findings(real["glioma"])["study"])


def quick_findings(studies):
    with pytest.warns(awmeta.DataWarning):
        return awmeta.aw_meta(studies, "condition", test="moderated_t").findings


def test_the_duplicate_in_the_glioma_studies_is_found(real):
    findings = check(real["glioma"]).findings.set_index(["kind", "study"])
    assert findings.loc[("duplicate", "Gravendeel"), "samples"] == ["s059", "s062"]
