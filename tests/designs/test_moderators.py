"""Meta-regression, prediction intervals, and the plan for a further study."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta import InputError
from tests.default.promises import Setting

from . import scenarios

SIX = Setting(6, tau_of_changed=0.5)


@pytest.fixture(scope="module")
def moderated():
    return scenarios.moderated_result(SIX, "subgroups", 0, n_genes=600)[:2]


def test_shared_heterogeneity_keeps_the_fdr_and_has_power():
    runs = [scenarios.moderators(SIX, "subgroups", None, seed) for seed in range(6)]
    fdr, power = np.mean(runs, axis=0)[:2]
    assert fdr < 0.07 and power > 0.45


def test_every_form_of_a_moderator_gives_the_same_table(moderated):
    result, platforms = moderated
    expected = awmeta.meta_regression(result, platforms)
    assert set(expected["term"]) == {"rnaseq vs array"}
    series = pd.Series(platforms)[::-1]
    result.studies["kind"] = series
    frame = series.rename_axis("name").reset_index(name="platform")
    numbers = (series == "rnaseq") * 1 + 2000
    for given in (series, "kind", ["kind"], frame, {"platform": platforms}, numbers):
        found = awmeta.meta_regression(result, given)
        assert_allclose(found.drop(columns="term"), expected.drop(columns="term"), rtol=1e-6)
    is_rnaseq = series[result.studies.index] == "rnaseq"
    effects = result.study_effects
    difference = effects.loc[:, is_rnaseq].mean(axis=1) - effects.loc[:, ~is_rnaseq].mean(axis=1)
    assert expected["estimate"].corr(difference) > 0.98


def test_a_study_without_a_value_is_left_out(moderated):
    result, platforms = moderated
    with pytest.warns(awmeta.DataWarning, match="no value for 's00'"):
        table = awmeta.meta_regression(result, platforms | {"s00": None})
    assert (table["n_studies"] == 5).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda given: dict(list(given.items())[1:]), "has nothing for 's00'"),
        (lambda given: dict.fromkeys(given, "array"), "does not differ"),
        (lambda given: {name: name for name in given}, "takes at least 7 studies"),
        (lambda given: {"a": given, "b": given}, "one follows from the others"),
        (lambda given: list(range(6)), "labelled with the study's name"),
        (lambda given: "platform", "no column 'platform'"),
    ],
)
def test_bad_moderators_are_refused_with_the_cause(moderated, change, words):
    with pytest.raises(InputError, match=words):
        awmeta.meta_regression(moderated[0], change(moderated[1]))


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_prediction_intervals_cover_a_further_studys_true_effect():
    overall, of_changed = scenarios.prediction(Setting(4, 10, "all", 0.5, 0.5), None, 0)
    assert 0.93 < overall < 0.97 and of_changed > 0.92


def test_leaving_a_study_out_gives_the_pooled_effect_of_the_others():
    studies = awmeta.simulate(500, 4, 6)
    result = awmeta.aw_meta(studies, "condition")
    table = awmeta.leave_one_out(result, studies)
    del studies["study2"]
    expected = awmeta.aw_meta(studies, "condition").table["pooled_effect"]
    assert_allclose(table["pooled_omitting_study2"], expected, rtol=1e-6)
    assert_allclose(table["pooled_effect"], result.table["pooled_effect"])


def test_the_funnel_shows_each_study_at_its_effect_and_error(moderated):
    result = moderated[0]
    gene = result.significant().index[0]
    ax = awmeta.pl.funnel(result, gene)
    points = [line.get_xydata()[0] for line in ax.lines if line.get_marker() != "None"]
    expected = np.transpose([result.study_effects.loc[gene], result.study_errors.loc[gene]])
    assert_allclose(points, expected)
    assert ax.patches[0].get_xy()[1].tolist() == [result.table.loc[gene, "pooled_effect"], 0]


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_the_plan_for_a_further_study_foretells_what_one_adds():
    setting = Setting(3, 10, "all", 0.5, strength=2.2)
    runs = [scenarios.further_study(setting, seed) for seed in range(4)]
    n_planned, power, n_found, confirmed = np.mean(runs, axis=0)
    assert n_planned == pytest.approx(n_found, rel=0.25)
    assert power == pytest.approx(confirmed, abs=0.08)


def test_a_larger_study_adds_more_and_planning_arguments_are_refused(moderated):
    plan = awmeta.power(moderated[0], [4, 40])
    assert plan["power"].is_monotonic_increasing and plan["n_replicating"].is_monotonic_increasing
    with pytest.raises(InputError, match="effect= is for planning without a result"):
        awmeta.power(moderated[0], 10, effect=2)
