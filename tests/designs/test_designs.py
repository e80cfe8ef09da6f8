"""Formulas, interactions, pooled levels, subsets and partial pairs, as users meet them."""

import numpy as np
import pandas as pd
import pytest
from anndata import concat
from numpy.testing import assert_allclose

import awmeta
from awmeta import InputError
from awmeta.report.findings import overview
from awmeta.report.methods_text import methods_paragraph
from tests.helpers import assert_same_result

from . import scenarios

PLAIN = {"test": "moderated_t", "checks": False}


@pytest.fixture
def studies():
    studies = scenarios.interaction_studies((6, 6, 6, 6), 0, n_genes=300)[0]
    for study in studies.values():
        study.obs["age (years)"] = np.arange(24) * 7 % 23 + 40
        study.obs["batch"] = np.arange(24) % 3 + 1
        is_case = study.obs["condition"] == "case"
        study.obs["disease"] = np.where(is_case, ["RA", "OA", "gout"] * 8, "healthy")
    return studies


def pvalues(studies, groupby="condition", **options):
    return awmeta.aw_meta(studies, groupby, **PLAIN, **options).study_pvalues


@pytest.mark.parametrize(
    "formula",
    [
        "~ `age (years)` + I(`age (years)`^2) + C(batch) * sex",
        "~poly(`age (years)`, degree = 2)+factor(batch)+Sex+factor(batch):Sex - 1",
    ],
)
def test_a_formula_equals_its_columns(studies, formula):
    for study in studies.values():
        study.obs["square"] = study.obs["age (years)"] ** 2
        study.obs["cell"] = study.obs["sex"] + study.obs["batch"].map("batch {}".format)
    expected = pvalues(studies, covariates=["age (years)", "square", "cell"])
    assert_allclose(pvalues(studies, covariates=formula), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ I(open(batch))", "calls 'open'"),
        ("~ batch.to_csv(batch)", "calls 'batch.to_csv'"),
        ("~ I((batch).size)", "no column '.size'"),
        ("~ I(__import__('os'))", "calls '__import__'"),
        ("~ {batch}", "cannot be read from '{batch}'"),
        ("~ I(batch ** 9 ** 9 ** 9)", "at most 9"),
        ("~ poly(batch, 99999)", "at most 9"),
        ("~ log(`age (years)` - 40)", "undefined"),
        ("~ (sex", "fails in study 's0'"),
        ("~ batch + condition", "names the tested column"),
        ("~ weight", "no column 'weight'"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(studies, formula, words):
    with pytest.raises(InputError, match=words):
        pvalues(studies, covariates=formula)


@pytest.mark.parametrize("in_one_object", [False, True])
def test_a_covariate_that_one_study_lacks_is_named(studies, in_one_object):
    del studies["s2"].obs["batch"]
    options = {"study_key": "study"} if in_one_object else {}
    given = concat(studies, join="outer", label="study") if in_one_object else studies
    with pytest.raises(InputError, match=r"'batch' is not recorded in 's2'\."):
        pvalues(given, covariates="~ C(batch)", **options)


def test_the_interaction_is_the_second_levels_effect_less_the_firsts(studies):
    studies["s1"].obs["sex"] = studies["s1"].obs["sex"].map({"F": "Woman", "M": "Man"})
    result = awmeta.aw_meta(studies, "condition", interaction="sex", n_factors=0)
    men, women = (
        awmeta.aw_meta(studies, "condition", subset={"sex": sexes}, **PLAIN).study_effects
        for sexes in (["M", "man"], ["F", "woman"])
    )
    assert_allclose(result.study_effects, men - women, atol=1e-9)
    assert result.studies.loc["s0", "contrast"] == "case vs control, M less F"
    assert "the interaction of the groups with sex" in methods_paragraph(result, 0.05)
    assert awmeta.leave_one_out(result, studies)["pooled_omitting_s1"].notna().all()
    assert awmeta.weight_variability(result, studies, n_boot=5).notna().all(axis=None)
    with pytest.raises(InputError, match="gives no signature"):
        awmeta.signature(result, studies)


def test_interactions_that_could_mean_opposite_things_are_refused(studies):
    with pytest.raises(InputError, match="is not given for 's1', 's2', 's3'"):
        pvalues(studies, interaction={"s0": "sex"})
    with pytest.raises(InputError, match=r"needs two levels of 'batch'"):
        pvalues(studies, interaction="batch")
    with pytest.raises(InputError, match=r"but has 6, 6, 6 and 1"):
        pvalues(studies | {"s0": studies["s0"][:19]}, interaction="sex")
    studies["s1"].obs["sex"] = (studies["s1"].obs["sex"] == "F").astype(int)
    with pytest.raises(InputError, match=r'"1 less 0" in .* but "M less F" in'):
        pvalues(studies, interaction="sex")


def test_pooled_levels_equal_one_label(studies):
    studies["s3"] = studies["s3"][studies["s3"].obs["disease"] != "OA"].copy()
    result = awmeta.aw_meta(studies, "disease", group=("ra", "OA"), **PLAIN)
    kept = {name: study[study.obs["disease"] != "gout"] for name, study in studies.items()}
    assert_allclose(result.study_pvalues, pvalues(kept))
    assert result.studies["contrast"].tolist() == ["OA + RA vs healthy"] * 3 + ["RA vs healthy"]
    with pytest.raises(InputError, match="no level 'AO'"):
        pvalues(studies, "disease", group=["RA", "AO"])
    with pytest.raises(InputError, match="'ra'"):
        pvalues(studies, "disease", group=["RA", "OA"], reference=["healthy", "RA"])


def test_a_subset_equals_those_samples_and_survives_saving(studies, tmp_path):
    result = awmeta.aw_meta(studies, "condition", subset={"sex": "f", "batch": [1, 2]}, **PLAIN)
    kept = {n: s[(s.obs["sex"] == "F") & (s.obs["batch"] < 3)] for n, s in studies.items()}
    assert_allclose(result.study_pvalues, pvalues(kept))
    assert "whose sex was f and batch was 1 or 2." in methods_paragraph(result, 0.05)
    result.write(tmp_path / "result.h5ad")
    assert_same_result(saved := awmeta.read_result(tmp_path / "result.h5ad"), result)
    assert len(awmeta.leave_one_out(saved, studies)) == 300
    one = awmeta.aw_meta(studies, "condition", subset={"s1": {"sex": "M"}}, **PLAIN)
    assert one.studies["n_samples"].tolist() == [24, 12, 24, 24]
    by_sex = awmeta.aw_meta_by(studies, "condition", by="sex", subset={"batch": [1, 2]}, **PLAIN)
    assert_allclose(by_sex["F"].study_pvalues, result.study_pvalues)
    with pytest.raises(InputError, match="no level 'female'"):
        pvalues(studies, subset={"sex": ["M", "female"]})


def test_the_table_of_studies_accounts_for_every_sample(studies):
    obs = studies["s0"].obs
    obs.loc["s0_000", "age (years)"], obs.loc["s0_001", "disease"] = np.nan, None
    options = {"group": "RA", "subset": {"batch": [1, 2]}, "exclude": "s0_003"}
    with pytest.warns(awmeta.DataWarning, match="s0_000"):
        result = awmeta.aw_meta(
            studies, "disease", covariates=["age (years)", "sex"], **options, **PLAIN
        )
    row = overview(result.studies).loc["s0"]
    assert (row["Samples given"], row["Samples"], row["Reference"]) == ("24", "4 vs 5", "healthy")
    assert row["Left out or merged"] == (
        "8 outside the subset; 1 excluded; 1 without a label; 4 in other groups; "
        "1 without age (years)"
    )
    ages = obs["age (years)"].iloc[[4, 6, 9, 12, 13, 15, 16, 18, 21]]
    assert row["Characteristics"].startswith(
        f"age (years): mean {ages.mean():.3g} (SD {ages.std():.2g}); sex: F (n = 3), M (n = 6)"
    )


@pytest.fixture
def partly_paired():
    return scenarios.partly_paired_studies((6, 10, 6), 0, n_genes=400)[0]


def test_samples_without_a_partner_are_used_and_may_lack_a_patient(partly_paired):
    result = awmeta.aw_meta(partly_paired, "condition", pair_by="patient")
    sizes = result.studies[["n_samples", "n_pairs", "n_unpaired"]]
    assert sizes.drop_duplicates().to_numpy().tolist() == [[28, 6, 16]]
    assert result.studies["pair_correlation"].between(0.4, 0.6).all()
    assert "Samples without a partner were included" in methods_paragraph(result, 0.05)
    found = awmeta.aw_meta(partly_paired, "condition", pair_by="patient", accept="unpaired_samples")
    assert (found.studies["n_samples"] == 12).all()
    for study in partly_paired.values():
        study.obs["patient"] = study.obs["patient"].where(study.obs["patient"].duplicated(False))
    blank = awmeta.aw_meta(partly_paired, "condition", pair_by="patient")
    assert_allclose(blank.study_pvalues, result.study_pvalues, rtol=1e-6)


def test_partial_pairs_reach_the_analyses_that_permute_and_resample(partly_paired):
    result = awmeta.aw_meta(partly_paired, "condition", pair_by="patient")
    rising = result.significant().query("direction == 'up'").index
    sets = {"rising": rising, **{f"set{k}": result.table.index[k::20] for k in range(20)}}
    found = awmeta.pathways(
        partly_paired, "condition", sets, pair_by="patient", n_perms=100, min_size=5
    )
    assert found.table["rank"].idxmin() == "rising"
    assert awmeta.weight_variability(result, partly_paired, n_boot=5).notna().all(axis=None)


def test_a_ruined_sample_among_partial_pairs_counts_for_almost_nothing(partly_paired):
    options = {"pair_by": "patient", "scale": "log"}
    dropped = awmeta.aw_meta(partly_paired, "condition", exclude="s0_002", **options)
    partly_paired["s0"].X[2] += np.random.default_rng(0).normal(0, 5, 400)
    with pytest.warns(awmeta.DataWarning, match="s0_002"):
        weighed = awmeta.aw_meta(partly_paired, "condition", **options)
    assert weighed.study_effects["s0"].sub(dropped.study_effects["s0"]).std() < 0.05


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize(
    ("run", "least_power"),
    [
        (lambda seed: scenarios.interaction((8, 8, 8, 8), {}, seed), 0.85),
        (lambda seed: scenarios.partial_pairs((6, 10, 6), {}, {}, seed), 0.6),
        (lambda seed: scenarios.survival(60, {}, "~ age + stage", seed), 0.6),
    ],
    ids=["interaction", "partial pairs", "survival"],
)
def test_the_default_keeps_its_fdr(run, least_power):
    fdr, power = np.mean([run(seed) for seed in range(6)], axis=0)
    assert fdr < 0.07 and power > least_power


def test_a_prognostic_signature_is_validated_and_drawn(tmp_path):
    studies = scenarios.survival_studies(60, 0, n_genes=600)[0]
    result = awmeta.aw_meta(studies, "months", event="died", covariates="~ age + stage")
    signature = awmeta.signature(result, studies, n_genes=20)
    assert signature.validation["concordance"].between(0.58, 0.8).all()
    assert signature.validation["n_events"].tolist() == [
        s.obs["died"].sum() for s in studies.values()
    ]
    gene = signature.up[0]
    for panels in (awmeta.pl.survival(signature), awmeta.pl.survival(result, studies, gene)):
        curves = [[line for line in ax.lines if line.get_marker() != "|"] for ax in panels.values()]
        at_two_years = [[np.interp(24, *line.get_data()) for line in pair] for pair in curves]
        high, low = np.mean(at_two_years, axis=0)
        assert high < low - 0.1
    assert list(awmeta.pl.signature(signature)) == ["concordance"]
    result.report(tmp_path / "report.html", studies, signature=signature)
    assert "has a concordance of" in (tmp_path / "report.html").read_text()


def test_labels_of_a_frame_work_with_a_subset():
    study = awmeta.simulate(100, 2, 6)["study1"]
    sheet = study.obs.assign(site=["a", "b"] * 6)
    table = awmeta.de_table((study.to_df().T, sheet), "condition", subset={"site": "a"})
    pd.testing.assert_frame_equal(table, awmeta.de_table(study[::2], "condition"))
