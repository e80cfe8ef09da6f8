"""What an analysis does about a finding: mend it as an argument would, stop, or note it."""

import numpy as np
import pandas as pd
import pytest
from anndata import concat
from numpy.testing import assert_allclose

import awmeta
from awmeta import DataWarning, InputError
from awmeta.report.methods_text import methods_paragraph

from .scenarios import MENDED, SEX_GENES, Scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
BIOPSIES, PAIRS, CELLS, COMBAT, NUMBERED, SEXES, BRIGHT, UNLOGGED, OVERLAP = MENDED.values()


def made(scenario=None, n_genes=600):
    return simulate(scenario or Scenario(), 0, n_genes)[0]


def actions(result, kind):
    return result.findings.loc[result.findings["kind"] == kind, "action"].tolist()


@pytest.mark.parametrize(
    ("scenario", "kind", "argument"),
    [
        (BIOPSIES, "replicates", {"replicate_key": "mouse"}),
        (PAIRS, "pairs", {"pair_by": "mouse"}),
        (COMBAT, "confounded", {"covariates": "batch"}),
    ],
)
def test_a_mend_is_what_its_argument_does_and_is_told_everywhere(
    scenario, kind, argument, tmp_path
):
    studies = made(scenario)
    result, named = (awmeta.aw_meta(studies, "condition", **more) for more in ({}, argument))
    assert named.findings.empty
    assert_allclose(result.table["pvalue"], named.table["pvalue"], rtol=1e-6)
    assert awmeta.check(studies, "condition").findings.equals(result.findings)

    action, *others = actions(result, kind)
    assert others == [action] * 3
    result.write(tmp_path / "result.h5ad")
    saved = awmeta.read_result(tmp_path / "result.h5ad")
    saved.report(tmp_path / "report.html", studies)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert f"In s0, awmeta {action}" in repr(saved) and f"in s0</a>. We {action}." in page
    assert f"In s0, s1, s2 and s3, we {action}." in methods_paragraph(saved, 0.05)
    expected = awmeta.leave_one_out(named, studies)["without_s0"]
    assert_allclose(awmeta.leave_one_out(saved, studies)["without_s0"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["x7", "Patient ID"])
def test_a_subject_is_found_under_any_name_and_an_idle_column_under_none(name):
    studies = made(BIOPSIES)
    for study in studies.values():
        study.obs = study.obs.rename(columns={"mouse": name}).assign(donor=np.arange(36) % 9)
    result = awmeta.aw_meta(studies, "condition")
    assert (
        actions(result, "replicates")
        == [f"merged the samples of a group that share their {name!r}"] * 4
    )
    assert result.studies["n_samples"].tolist() == [12] * 4 and len(result.findings) == 4


def test_repeats_in_both_groups_are_merged_and_then_paired():
    studies, rng = made(Scenario(12, 12)), np.random.default_rng(0)
    for study in studies.values():
        study.obs["patient"] = np.arange(24) // 2 % 6
        study.X += rng.normal(0, 0.6, (6, 600))[study.obs["patient"]]
    result = awmeta.aw_meta(studies, "condition")
    assert result.findings.query("study == 's0'")["kind"].tolist() == ["replicates", "pairs"]
    assert result.studies["n_pairs"].tolist() == [6] * 4


def test_large_batches_and_subtypes_are_not_subjects():
    studies, rng = made(Scenario(18, 18)), np.random.default_rng(0)
    for study in studies.values():
        batch, subtype = np.arange(36) % 3, np.append(np.zeros(18, int), 1 + np.arange(18) // 6)
        study.obs = study.obs.assign(hospital=batch, subtype=subtype)
        study.X += rng.normal(0, 0.4, (3, 600))[batch]
        study.X[18:] += rng.normal(0, 0.4, (4, 600))[subtype[18:]]
    assert (
        not awmeta.check(studies, "condition").findings["kind"].isin(["replicates", "pairs"]).any()
    )


def test_pairing_never_drops_a_sample():
    studies = made(PAIRS)
    studies["s0"] = studies["s0"][1:].copy()
    result = awmeta.aw_meta(studies, "condition")
    assert result.findings.set_index("study").loc["s0", "action"] == "paired the samples by 'mouse'"
    assert result.studies["n_samples"].tolist() == [19, 20, 20, 20]
    result = awmeta.aw_meta(studies, "condition", test="t")
    assert result.findings.set_index("study").loc["s0", "action"] == "noted"
    assert result.studies["n_samples"].tolist() == [19, 20, 20, 20]


def test_cells_are_summed_by_their_donor():
    studies = made(CELLS)
    for study in studies.values():
        study.obs["cell_type"] = np.arange(study.n_obs) % 2
    sums = {name: awmeta.pseudobulk(study, "mouse") for name, study in studies.items()}
    result = awmeta.aw_meta(studies, "condition")
    assert len(actions(result, "cells_as_samples")) == 4
    assert_allclose(result.table["pvalue"], awmeta.aw_meta(sums, "condition").table["pvalue"])


def test_cells_that_cannot_be_summed_stop_the_run():
    studies = made(CELLS, 200)
    del studies["s0"].obs["mouse"]
    studies["s1"].X = np.log1p(studies["s1"].X)
    with pytest.raises(InputError, match=r"'s0'.*No sample column.*'s1'.*layer=") as raised:
        awmeta.aw_meta(studies, "condition")
    accepted = awmeta.aw_meta(studies, "condition", test="t", accept=raised.value.code)
    assert accepted.studies.loc["s0", "n_samples"] == 360


def test_numbered_batches_are_read_as_categories_but_ages_are_not():
    studies = made(NUMBERED)
    for study in studies.values():
        study.obs["patient_age"] = 40 + np.arange(24) % 5
    result = awmeta.aw_meta(studies, "condition", covariates=["batch", "patient_age"])
    assert set(result.studies["covariates"]) == {"batch (3 levels), patient_age (number)"}
    assert actions(result, "numbered_batch") == ["read the covariate 'batch' as 3 categories"] * 4


@pytest.mark.parametrize("recorded", [False, True])
def test_sex_that_goes_with_the_groups_is_adjusted_for(recorded):
    studies = made(SEXES)
    sexed = studies["s0"].var_names[-16:]
    for name, study in studies.items() if recorded else ():
        study.obs["Sex"] = np.where(study[:, "XIST"].X[:, 0] < study[:, "XIST"].X.mean(), 1, 2)
        studies[name] = study[:, ~study.var_names.isin(SEX_GENES)].copy()
    options = {"groupby": "condition", "n_factors": 0}
    assert awmeta.aw_meta(studies, **options).significant().index.isin(sexed).sum() <= 1
    unmended = awmeta.aw_meta(studies, accept="sex_imbalance", **options)
    assert sexed.isin(unmended.significant().index).all()


def test_sex_can_be_what_is_tested():
    studies = made(SEXES)
    for study in studies.values():
        is_male = study[:, "XIST"].X[:, 0] < study[:, "XIST"].X.mean()
        study.obs = pd.DataFrame({"group": np.where(is_male, "male", "female")}, study.obs_names)
    result = awmeta.aw_meta(studies, "group", reference="female")
    assert result.table.loc["XIST", "pattern"] == "DDDD"


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_normalizing_leaves_unchanged_genes_unchanged_when_many_rise(scale):
    studies = awmeta.simulate(2000, 3, 10, changed={"all": 500})
    for study in studies.values():
        study.X = study.X + 10 + np.repeat([0, 1.5], 10)[:, None]
        study.X = 2**study.X if scale == "linear" else study.X
    result = awmeta.aw_meta(studies, "condition", scale=scale)
    assert len(actions(result, "shift")) == 3
    assert abs(result.table["effect"].iloc[500:].mean()) < 0.05


def test_one_stop_names_every_study_at_fault_and_the_way_on():
    studies = made(n_genes=1500)
    studies["s1"].obs["plate"] = studies["s1"].obs["condition"]
    studies["s3"].X *= -1
    with pytest.raises(InputError, match=r"'s1'.*covariates=.*'s3'.*reference=") as raised:
        awmeta.aw_meta(studies, "condition", scale="log")
    assert str(raised.value).endswith('pass accept=["confounded", "reversed"].')
    found = awmeta.check(studies, "condition", scale="log").findings
    assert found["action"].tolist() == ["stops the analysis"] * 2
    with pytest.raises(InputError, match="runs against"):
        awmeta.aw_meta(studies, "condition", scale="log", accept="confounded")
    with pytest.raises(InputError, match="Did you mean 'reversed'"):
        awmeta.aw_meta(studies, "condition", accept="revesred")


def test_a_batch_stops_a_test_that_cannot_adjust_for_it():
    with pytest.raises(InputError, match='covariates="batch"'):
        awmeta.aw_meta(made(COMBAT), "condition", test="wilcoxon")


def test_one_object_with_two_diseases_stops():
    whole = concat(made(), label="source")
    whole.obs["condition"] = whole.obs["condition"].mask(
        (whole.obs["source"] == "s2") & (whole.obs["condition"] == "case"), "gout"
    )
    with pytest.raises(InputError, match=r"'case'.*'gout'.*group=") as raised:
        awmeta.aw_meta(whole, "condition", study_key="source")
    groups = raised.value.fields["each"].value
    assert awmeta.aw_meta(whole, "condition", study_key="source", group=groups).findings.empty


def test_a_study_on_which_a_check_fails_is_named_and_the_others_are_checked(monkeypatch, tmp_path):
    def failing_in_s0(check, fit):
        if fit.name == "s0":
            raise MemoryError

    monkeypatch.setattr("awmeta.checks.bad_samples.Outlier.of_study", failing_in_s0)
    studies = made(PAIRS) | {"s0": made(Scenario(20, 20, effect=0.9))["s0"]}
    with pytest.warns(DataWarning, match=r"In study 's0', these checks were skipped.*outlier"):
        result = awmeta.aw_meta(studies, "condition")
    assert len(actions(result, "pairs")) == 3
    result.report(tmp_path / "report.html")
    assert "Not checked in s0: it failed: MemoryError" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("event", "n_samples"), [(1, 19), (0, 20)])
def test_copies_with_one_survival_time_are_merged_only_if_their_events_agree(event, n_samples):
    studies = made()
    for study in studies.values():
        study.obs = study.obs.assign(time=np.random.default_rng(0).uniform(1, 9, 20), event=1)
    study = studies["s0"]
    study.X[1] = study.X[0]
    study.obs.loc[study.obs_names[1], ["time", "event"]] = study.obs["time"].iloc[0], event
    result = awmeta.aw_meta(studies, "time", event="event")
    assert result.studies.loc["s0", "n_samples"] == n_samples
    assert len(actions(result, "duplicate") + actions(result, "replicates")) == 1


def test_repeats_that_differ_in_a_covariate_stop_with_that_cause():
    studies = made(BIOPSIES)
    for study in studies.values():
        study.obs["rin"] = np.random.default_rng(0).uniform(6, 9, study.n_obs)
    with pytest.raises(InputError, match=r"seem to be repeats of .* differ in 'rin'"):
        awmeta.aw_meta(studies, "condition", covariates="rin")


def test_a_day_of_scanning_is_a_batch_but_a_day_alone_is_not():
    studies = awmeta.simulate(600, 2, 12)
    days = np.repeat([1, 2, 3, 1, 2, 3], [9, 2, 1, 1, 2, 9])
    for study, name in zip(studies.values(), ["scan_day", "day"], strict=True):
        study.obs[name] = days
        study.X += np.random.default_rng(0).normal(size=(4, 600))[days]
    with pytest.warns(awmeta.DataWarning):
        result = awmeta.aw_meta(studies, "condition")
    assert list(result.studies["covariates"]) == ["scan_day (3 levels)", ""]
