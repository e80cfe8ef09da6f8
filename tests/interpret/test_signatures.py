import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import awmeta
from awmeta import DataWarning, InputError
from awmeta.numerics.ranks import auc_with_interval, roc_curve


def analysed(studies):
    return awmeta.aw_meta(studies, "condition", test="t")


@pytest.fixture(scope="module")
def weak():
    """Studies with weak changes, half of them downward, in which each study lacks some genes."""
    studies = awmeta.simulate(200, 3, 30, changed={"all": 40}, effect=0.7, missing=0.1)
    for study in studies.values():
        study.X[:, study.var_names.str[4:].astype(int) % 2 == 0] *= -1
    return studies


@pytest.fixture(scope="module")
def signature(weak):
    return awmeta.signature(analysed(weak), weak, n_genes=6)


def literal_score(study, table):
    frame = study.to_df()
    z = (frame - frame.mean()) / frame.std()
    up, down = (z.filter(table.index[table["direction"] == way]) for way in ("up", "down"))
    least = min(max(up.shape[1], down.shape[1]), 5)
    return up.sum(axis=1) / max(up.shape[1], least) - down.sum(axis=1) / max(down.shape[1], least)


@pytest.mark.parametrize(("n_down", "weight"), [(1, 0.2), (4, 0.8), (5, 1), (12, 1)])
def test_a_lone_gene_does_not_weigh_as_much_as_the_other_side(weak, signature, n_down, weight):
    frame = weak["study1"].to_df()
    up, down = frame.columns[:20].tolist(), frame.columns[20 : 20 + n_down].tolist()
    z = (frame - frame.mean()) / frame.std()
    expected = z[up].mean(axis=1) - weight * z[down].mean(axis=1)
    assert_allclose(replace(signature, up=up, down=down).score(frame.T), expected, atol=1e-6)
    assert_allclose(replace(signature, up=down, down=up).score(frame.T), -expected, atol=1e-6)


def test_the_genes_are_the_best_concordant_ones(weak, signature):
    best = analysed(weak).significant(concordant=True).head(6)
    assert signature.up == best.index[best["direction"] == "up"].tolist() != []
    assert signature.down == best.index[best["direction"] == "down"].tolist() != []
    study = weak["study2"][::-1]
    assert_allclose(signature.score(study), literal_score(study, best))
    assert_allclose(signature.score(study.to_df().T), literal_score(study, best))


def test_each_study_is_scored_by_the_choice_of_the_others(weak, signature):
    for name, study in weak.items():
        best = analysed({n: other for n, other in weak.items() if n != name}).significant(1, True)[
            :6
        ]
        scores = signature.held_out.query("study == @name").set_index("sample")["score"]
        assert_allclose(scores[study.obs_names], literal_score(study, best))
        assert signature.validation.loc[name, "n_genes"] == best.index.isin(study.var_names).sum()


def test_the_interval_holds_the_areas_that_a_score_test_accepts():
    rng = np.random.default_rng(0)
    cases, controls = rng.normal(0.5, 2, 40).round(), rng.normal(0, 1, 12).round()
    auc = ((np.sign(cases[:, None] - controls) + 1) / 2).mean()
    areas = np.linspace(0, 1, 1_000_001)
    # This is Hanley and McNeil's variance, with both groups at their mean size of 26.
    q1, q2 = areas / (2 - areas), 2 * areas**2 / (1 + areas)
    variances = (areas * (1 - areas) + 25 * (q1 - areas**2) + 25 * (q2 - areas**2)) / (40 * 12)
    accepted = areas[(auc - areas) ** 2 <= 1.959964**2 * variances]
    assert_allclose(auc_with_interval(cases, controls), [auc, *accepted[[0, -1]]], atol=2e-6)


@pytest.mark.parametrize(("n_samples", "area"), [(3, 0.8), (10, 0.96), (30, 0.7)])
def test_the_interval_covers(n_samples, area):
    controls, cases = np.random.default_rng(0).normal(size=(2, 400, n_samples))
    cases += np.sqrt(2) * special.ndtri(area)
    _, low, high = np.transpose([*map(auc_with_interval, cases, controls)])
    assert ((low <= area) & (area <= high)).mean() >= 0.92
    assert (low < high).all()


def test_aucs_match_the_r_package_proc(signature, rscript, tmp_path):
    tied = signature.held_out.assign(study="tied", score=signature.held_out["score"].round())
    pd.concat([signature.held_out, tied]).to_csv(tmp_path / "scores.csv")
    code = (
        "x <- read.csv('scores.csv'); for (part in split(x, x$study)) cat(sprintf('%.12f', "
        "pROC::auc(part$is_case, part$score, direction = '<', quiet = TRUE)), '')"
    )
    printed = subprocess.check_output([rscript, "-e", code], cwd=tmp_path, text=True)
    cases, controls = (tied["score"][tied["is_case"] == side].to_numpy() for side in (True, False))
    ours = [*signature.validation["auc"], auc_with_interval(cases, controls)[0]]
    assert_allclose(ours, np.array(printed.split(), float), atol=1e-10)
    false, true = roc_curve(cases, controls)
    assert_allclose(np.diff(false) @ (true[1:] + true[:-1]) / 2, ours[-1])


def test_without_any_change_the_held_out_auc_is_a_half():
    aucs = []
    for seed in range(20):
        studies = awmeta.simulate(200, 3, 15, changed={}, rng=seed)
        with pytest.warns(DataWarning, match="may add only noise"):
            chosen = awmeta.signature(analysed(studies), studies, n_genes=20)
        aucs += chosen.validation["auc"].tolist()
    assert 0.45 < np.mean(aucs) < 0.55


def test_of_two_studies_each_chooses_for_the_other(studies):
    two = {name: studies[name] for name in ("liver", "brain")}
    assert awmeta.signature(analysed(two), two, n_genes=10).validation["auc"].tolist() == [1, 1]


def test_a_new_study_that_lacks_the_genes(weak, signature):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 9)), [signature.up[0], "other"])
    with pytest.warns(DataWarning, match="lacks 5 of the signature's 6 genes"):
        assert signature.score(frame).attrs["missing"] == signature.up[1:] + signature.down
    with pytest.raises(InputError, match=r"lacks 6 of .* gene_key="):
        signature.score(frame.rename(index="probe_{}".format))


def test_dependent_studies_are_no_validation(studies):
    result = awmeta.aw_meta(studies, "condition", test="t", correlation=0.3 + 0.7 * np.eye(3))
    with pytest.warns(DataWarning, match="not new data"):
        awmeta.signature(result, studies, n_genes=10)


def test_it_needs_two_groups_and_the_analysed_studies(weak, studies, result):
    with pytest.raises(InputError, match="tested neither"):
        awmeta.signature(awmeta.aw_meta(weak, "condition", test="f"), weak)
    with pytest.raises(InputError, match="The result is of the studies"):
        awmeta.signature(result, weak)
