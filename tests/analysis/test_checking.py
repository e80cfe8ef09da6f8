"""The checks within an analysis, and the tables and report of `check`."""

import warnings

import numpy as np
import pytest

import awmeta
from awmeta import DataWarning
from awmeta.checks import CHECKS, running
from awmeta.pl._checks import FIGURES

from ..pl.drawn import faults, words


@pytest.fixture
def studies():
    """Three studies, of which the second has one failed array."""
    studies = awmeta.simulate(400, 3, 8, changed={"all": 100}, effect=3)
    studies["study2"].X[3] += 6
    studies["study2"].obs_names = [f"<i>{i}" for i in range(16)]
    return studies


def with_warnings(function, *arguments, **options):
    """Call the function, and return its result and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        return function(*arguments, **options), [str(warning.message) for warning in caught]


def test_a_finding_is_warned_of_once_saved_and_reported_first(studies, tmp_path):
    result, messages = with_warnings(awmeta.aw_meta, studies, "condition")
    ((message, action),) = result.findings[["message", "action"]].to_numpy()
    assert action == "gave less weight to '<i>3'"
    assert messages == [f'{message} awmeta {action}; accept="outlier" switches that off.']
    assert result.findings.loc[:, "kind":"samples"].to_numpy().tolist() == [
        ["outlier", "study2", "", ["<i>3"]]
    ]
    result.write(tmp_path / "result.h5ad")
    saved = awmeta.read_result(tmp_path / "result.h5ad")
    assert saved.findings.equals(result.findings)
    assert f"In study2, awmeta {action}" in repr(saved)
    saved.report(tmp_path / "report.html", studies)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("far from the rest") == 1
    assert page.index("We gave less weight to") < page.index("<h2>Checks")
    assert page.index("&lt;i&gt;3&#39; is far") < page.index("<h2>Studies")
    assert "gave no warnings" not in page

    unchecked = awmeta.aw_meta(studies, "condition", checks=False)
    assert unchecked.findings.shape == (0, 6)
    assert unchecked.table.equals(result.table)


def test_reruns_neither_warn_nor_check_again(studies, monkeypatch):
    results, messages = with_warnings(awmeta.compare, studies, "condition", test="t", n_perms=20)
    assert len(messages) == 1
    assert all(len(result.findings) == 1 for result in results.values())
    monkeypatch.setattr(running, "_fit_studies", lambda *_: pytest.fail("checked again"))
    awmeta.leave_one_out(results["aw"], studies)
    with_warnings(awmeta.leave_one_out, results["aw"])


def test_levels_share_one_warning(studies):
    for study in studies.values():
        study.obs["tissue"] = ["blood", "skin"] * 8
    results, messages = with_warnings(
        awmeta.aw_meta_by, studies, "condition", by="tissue", test="t"
    )
    assert [len(result.findings) for result in results.values()] == [0, 1]
    assert len(messages) == 1
    assert "outlier in 'skin'" in messages[0]


@pytest.mark.parametrize("broken", ["fit", "check"])
def test_a_failing_check_stops_no_analysis(studies, monkeypatch, broken):
    owner, name = (running, "choose_genes") if broken == "fit" else (CHECKS["outlier"], "run")
    monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    result, messages = with_warnings(awmeta.aw_meta, studies, "condition", test="t")
    assert len(result.significant()) > 90
    assert "checks were skipped" in messages[-1] and "outlier" in messages[-1]
    assert "Some checks were skipped" in repr(result)
    if broken == "check":
        found, _ = with_warnings(awmeta.check, studies, "condition")
        assert "ZeroDivisionError" in found.not_run.to_string()


def test_findings_do_not_depend_on_any_order():
    studies = awmeta.simulate(2500, 3, 8, changed={"all": 700})
    studies["study1"].X *= -1
    turned = {name: studies[name][::-1, ::-1].copy() for name in reversed(studies)}
    first, second = (
        awmeta.check(given, "condition").findings["message"].tolist() for given in (studies, turned)
    )
    assert first == second
    assert "'study1' runs against" in first[0]


@pytest.fixture(scope="module")
def tables():
    studies = awmeta.simulate(1500, 3, 8, changed={"all": 400})
    result = awmeta.aw_meta(studies, "condition", test="t")
    wilcoxon = awmeta.aw_meta(studies, "condition", test="wilcoxon", null="analytic")
    return result.study_pvalues, result.study_effects, wilcoxon.study_pvalues


def test_a_reversed_table_is_silent_once_flipped(tables):
    pvalues, effects, _ = tables
    with pytest.raises(awmeta.InputError, match='flip="study3"'):
        awmeta.combine(pvalues, effects * [1, 1, -1])
    assert awmeta.combine(pvalues, effects * [1, 1, -1], flip="study3").findings.empty


@pytest.mark.parametrize("signed", [True, False])
def test_two_tables_of_one_data_set(tables, signed):
    pvalues, effects, other_test = tables
    pvalues = pvalues.assign(again=other_test["study1"])
    effects = effects.assign(again=effects["study1"]) if signed else None
    with pytest.warns(DataWarning, match="'again' and 'study1' agree even in their unchanged"):
        mended = awmeta.combine(pvalues, effects)
    declared = awmeta.combine(pvalues, effects, correlation="auto")
    assert declared.findings.empty
    assert mended.table.equals(declared.table)
    assert mended.params["null_correlation"]["again"]["study1"] > 0.8


def test_a_table_of_noise(tables):
    with pytest.warns(DataWarning, match="'study1' shows no signal"):
        awmeta.combine(tables[0].assign(study1=np.random.default_rng(0).random(1500)))


def test_the_tables_figures_and_report_of_a_check(studies, tmp_path):
    found = awmeta.check(
        {name: studies[name] for name in ["study3", "study2", "study1"]}, "condition"
    )
    assert found.studies["findings"].to_dict() == {"study3": "", "study2": "outlier", "study1": ""}
    samples = found.samples.query("study == 'study2'").set_index("sample")
    assert list(samples.index) == list(studies["study2"].obs_names)
    np.testing.assert_allclose(samples["level"], studies["study2"].X.mean(axis=1))
    plain = awmeta.aw_meta(studies, "condition", test="t", checks=False)
    counts = np.histogram(plain.study_pvalues["study3"], 20, (0, 1))[0]
    assert found.pvalues["study3"].tolist() == counts.tolist()
    expected = plain.study_statistics.corr().loc["study3", "study1"]
    # The checks regularize each gene's variance, so their statistics differ a little from t.
    assert found.pairs["correlation"].tolist()[1] == pytest.approx(expected, abs=0.03)

    for show in FIGURES:
        assert faults(awmeta.pl.check(found, show)) == []
    assert "<i>3" in words(awmeta.pl.check(found))
    found.report(tmp_path / "check.html")
    page = (tmp_path / "check.html").read_text(encoding="utf-8")
    assert page.count("<img data-figure=") == 4
    assert "<i>" not in page
    assert "Not checked: no sample column is named sex or gender." in page


def test_an_argument_without_bearing_is_refused(studies):
    with pytest.raises(awmeta.InputError, match="n_perms= has no bearing"):
        awmeta.check(studies, "condition", n_perms=10)
