import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import awmeta
from awmeta import DataWarning, InputError
from awmeta.result.data import representatives
from tests.helpers import assert_same_result
from tests.reference.gene_sets import set_statistics

GENES = np.array([f"g{i}" for i in range(400)])
SETS = {f"set{i}": GENES[20 * i : 20 * i + 20].tolist() for i in range(20)}


def made(sizes=(8, 8, 8), shift=1.5, seed=0):
    """Simulate studies: set0 rises in all, set1 falls only in "a", and set2 to set5 correlate."""
    rng, studies = np.random.default_rng(seed), {}
    for name, size in zip("cab", sizes, strict=False):
        values = rng.normal(size=(400, 2 * size))
        values[40:120] += 1.5 * np.repeat(rng.normal(size=(4, 2 * size)), 20, axis=0)
        values[:20, size:] += shift
        values[20:40, size:] -= shift * (name == "a")
        studies[name] = pd.DataFrame(values, GENES), ["control"] * size + ["case"] * size
    return studies


def run(studies=None, sets=SETS, **options):
    """Run `pathways` without the checks, which would take so few changed genes for no signal."""
    usual = {"test": "t", "n_perms": 200, "checks": False}
    return awmeta.pathways(studies or made(), None, sets, **usual | options)


@pytest.fixture(scope="module")
def result():
    return run()


def test_the_changed_sets_are_found_with_their_patterns(result):
    assert result.significant().index.tolist() == ["set0", "set1"]
    assert result.table.loc["set0", "pattern"] == "UUU"
    assert result.table.loc["set1", "pattern"][1] == "D"
    frame = made()["a"][0]
    change = frame.iloc[:, 8:].mean(axis=1) - frame.iloc[:, :8].mean(axis=1)
    assert_allclose(result.study_effects.loc["set1", "a"], change[20:40].mean() - change.mean())


def test_too_few_permutations_are_named():
    with pytest.warns(DataWarning, match="Raise n_perms="):
        assert len(run(n_perms=30).params["warnings"]) == 1


@pytest.mark.filterwarnings("ignore:The best gene set")
def test_statistics_and_pvalues_are_those_of_the_literal_version():
    studies, rng = made(), np.random.default_rng(1)
    rows = {name: [rng.permutation(16) for _ in range(40)] for name in studies}
    found = run(studies, permutations=rows)
    for name, (frame, _) in studies.items():
        columns = np.arange(400).reshape(20, 20)
        z = set_statistics(frame.to_numpy().T, np.arange(16) >= 8, columns, rows[name])
        assert_allclose(found.study_statistics[name], z[:, 0], rtol=1e-9)
        counts = (np.abs(z[:, 1:]).ravel() >= np.abs(z[:, :1])).sum(axis=1)
        assert_allclose(found.study_pvalues[name], (counts + 1) / 801, atol=2 / 801)


def test_correlated_sets_keep_uniform_pvalues():
    runs = [run(made(shift=0, seed=seed), n_jobs=1) for seed in range(25)]
    pvalues = np.concatenate([result.table["pvalue"].iloc[2:6] for result in runs])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_threads_and_a_saved_file_change_nothing(result, tmp_path):
    assert_same_result(run(n_jobs=1), result)
    result.write(tmp_path / "sets.h5ad")
    assert_same_result(awmeta.read_result(tmp_path / "sets.h5ad"), result)


def test_studies_need_no_genes_in_common():
    studies = {
        name: (frame.iloc[k::2], labels) for k, (name, (frame, labels)) in enumerate(made().items())
    }
    del studies["b"]
    best = run(studies).significant().iloc[0]
    assert (best.name, best["n_genes"], best["n_genes_c"], best["n_genes_a"]) == (
        "set0",
        20,
        10,
        10,
    )


def test_sizes_decide_where_a_set_is_tested():
    studies = made()
    studies["a"] = studies["a"][0].iloc[11:], studies["a"][1]
    table = run(studies, SETS | {"large": GENES[:31], "absent": ["x"]}, max_size=30).table
    assert table.loc["set0", ["pattern", "n_genes_a"]].tolist() == ["U?U", 9]
    assert table.loc[["large", "absent"], "qvalue"].isna().all()


def test_leading_genes_and_representatives():
    studies = made()
    for frame, _ in studies.values():
        frame.iloc[7, 8:] += 5
    sets = SETS | {"part": GENES[8:20], "across": GENES[18:32]}
    found = run(studies, sets)
    assert found.table.loc["set0", "leading_genes"].split(";")[0] == "g7"
    assert set(found.table.loc["set1", "leading_genes"].split(";")) < set(SETS["set1"])
    groups = representatives(found, 0.05)["similar"]
    assert groups["set0"] == ["part"] and "part" not in groups
    assert found.table.loc["set9", "representative"] == "set9"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fisher"},
        {"alternative": "concordant"},
        {"test": "f"},
        {"test": "moderated_t", "pair_by": "pair", "covariates": "age"},
        {"test": lambda group, reference: group.mean(axis=0) - reference.mean(axis=0)},
    ],
)
def test_methods_and_designs_carry_over(options):
    sheet = {"pair": np.arange(16) % 8, "age": np.random.default_rng(0).normal(size=16)}
    studies = {n: (f, pd.DataFrame(sheet | {"y": labels})) for n, (f, labels) in made().items()}
    found = awmeta.pathways(studies, "y", SETS, n_perms=400, **options)
    assert found.significant().index[0] == "set0"


@pytest.mark.parametrize(
    "options",
    [{"subject_key": "who"}, {"subject_key": "who", "null": "analytic"}, {"correlation": "auto"}],
)
@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_three_copies_of_a_study_count_once(options):
    (frame, labels), rng = made(shift=0)["a"], np.random.default_rng(5)
    sheet = pd.DataFrame({"y": labels, "who": [f"p{i}" for i in range(16)]})
    copies = {name: (frame + rng.normal(0, 0.1, frame.shape), sheet) for name in "abc"}
    found = awmeta.pathways(copies, "y", SETS, test="t", **options)
    ratios = found.table["pvalue"] / found.study_pvalues["a"]
    assert 0.7 < ratios[found.study_pvalues["a"].nsmallest(5).index].median() < 1.5


def test_leading_genes_go_by_their_symbols():
    studies = awmeta.simulate(400, 3, 8, changed={"all": 20})
    for study in studies.values():
        study.var_names, study.var["symbol"] = GENES, [f"S{i}" for i in range(400)]
    best = awmeta.pathways(studies, "condition", SETS, test="t").significant().iloc[0]
    assert set(best["leading_genes"].split(";")) < {f"S{i}" for i in range(20)}
    assert best["genes"].split(";") == SETS["set0"]


def test_the_options_of_studies_carry_over():
    studies, doubled = made(), {}
    for name, (frame, labels) in studies.items():
        sheet = pd.DataFrame({"y": labels * 2, "of": [f"s{i:02}" for i in range(16)] * 2})
        doubled[name] = pd.concat([frame, frame], axis=1, ignore_index=True), sheet
    found = awmeta.pathways(doubled, "y", SETS, test="t", replicate_key="of", exclude="a:s00")
    assert found.studies["n_samples"].tolist() == [16, 15, 16]
    assert_allclose(found.study_effects["c"], run().study_effects["c"])
    adjusted = run(test="moderated_t", n_factors=4, fdr_by="n_studies")
    assert adjusted.studies["n_factors"].tolist() == [4, 4, 4]
    assert adjusted.table.loc["set0", "pattern"] == "UUU"


@pytest.mark.filterwarnings("ignore:Result tables cannot")
def test_the_options_of_tables_carry_over():
    genes = awmeta.aw_meta(made(), test="t")
    found = awmeta.pathways(
        genes.study_pvalues, None, SETS, effects=genes.study_effects, flip="a", accept="reversed"
    )
    assert np.sign(found.study_effects.loc["set0"]).tolist() == [1, -1, 1]


def test_leaving_one_out_repeats_the_analysis(result):
    rest = {name: study for name, study in made().items() if name != "a"}
    influence = awmeta.leave_one_out(result, made())
    assert_allclose(influence["without_a"], run(rest).table["qvalue"])
    assert influence.loc["set1", "rests_on"] == "a"


def test_tiny_studies_assume_a_correlation_and_the_others_do_not(result):
    with pytest.warns(DataWarning, match="too few samples to relabel in 'b'.* 0.05"):
        mixed = run(made((8, 8, 3)))
    assert mixed.studies["set_test"].tolist() == ["relabeled", "relabeled", "stated correlation"]
    assert_allclose(mixed.study_pvalues["c"], result.study_pvalues["c"])
    t = mixed.study_statistics.loc["set0", "b"]
    assert t > 4 and mixed.study_pvalues.loc["set0", "b"] == pytest.approx(2 * stats.t.sf(t, 7))

    # Without the tiny study, all can be permuted. The first release stored neither of these keys.
    del mixed.params["permuted_alone"], mixed.params["warning_codes"]
    studies = made((8, 8, 3))
    rerun = awmeta.leave_one_out(mixed, studies)["without_b"]
    without = run({name: studies[name] for name in "ca"}, search="sorted")
    assert_allclose(rerun, without.table["qvalue"])


def test_residuals_raise_the_stated_correlation():
    with pytest.warns(DataWarning, match="relabels nothing"):
        runs = [run(made(shift=0, seed=seed), null="analytic") for seed in range(10)]
    pvalues = np.concatenate([result.study_pvalues.iloc[2:6] for result in runs])
    # With only the stated correlation, a third of these p-values would be below 0.01.
    assert (pvalues < 0.01).mean() < 0.05


def test_residuals_never_lower_the_stated_correlation():
    with pytest.warns(DataWarning, match="relabels nothing"):
        low, high = (
            run(made(), null="analytic", gene_correlation=r).study_statistics for r in (0.8, 0.9)
        )
    assert (high.abs() < low.abs()).all(axis=None)


def test_tables_get_cameras_test_on_normal_scores(rscript, tmp_path):
    genes = awmeta.aw_meta(made(), test="t")
    # Beside matrices, this table has no other to raise the variance of its sets.
    studies = made() | {"a": awmeta.de_table(made()["a"], test="t")}
    with pytest.warns(DataWarning, match="Result tables cannot be relabeled.* 0.1 "):
        found = awmeta.pathways(studies, None, SETS, test="t", gene_correlation=0.1, n_perms=20)
    scores = special.ndtri((stats.rankdata(genes.study_statistics["a"]) - 0.5) / 400)
    np.savetxt(tmp_path / "z", scores)
    code = (
        "cat(limma::cameraPR(scan('z', quiet = TRUE), split(1:400, gl(20, 20)), "
        "inter.gene.cor = 0.1, sort = FALSE)$PValue)"
    )
    printed = subprocess.check_output([rscript, "-e", code], cwd=tmp_path, text=True)
    t = stats.t.isf(np.array(printed.split(), float) / 2, 398)
    assert_allclose(found.study_pvalues["a"], 2 * stats.t.sf(t, 7), rtol=1e-5)


@pytest.mark.parametrize("signed", [True, False])
def test_true_changes_in_a_table_dilute_the_correlation(signed):
    scores = special.ndtri((np.random.default_rng(0).permutation(400) + 0.5) / 400)
    z = pd.DataFrame({"quiet": scores, "changed": np.sqrt(3 * 1.4) * scores}).rename("g{}".format)
    # These scores are symmetric, so each p-value occurs twice.
    made_up = {"checks": False, "accept": "pvalues_look_adjusted"}
    with pytest.warns(DataWarning, match="cannot be relabeled"):
        found, lower = (
            awmeta.pathways(
                2 * special.ndtr(-z.abs()), None, SETS, effects=z if signed else None, **stated
            )
            for stated in ({"gene_correlation": r, **made_up} for r in (0.3, 0.1))
        )
    t = found.study_statistics["changed"]
    assert_allclose(t, lower.study_statistics["quiet"], rtol=0.02)
    if signed:
        assert_allclose(found.study_pvalues["changed"], 2 * stats.t.sf(t.abs(), 21), rtol=0.02)


def test_tables_allow_for_sets_that_correlate_more_than_stated():
    rng, correlations = np.random.default_rng(0), np.repeat([0.02] * 16 + [0.1, 0.2] * 2, 20)
    n_false = 0
    for _ in range(30):
        shared, individual = rng.normal(size=(3, 20)).repeat(20, axis=1), rng.normal(size=(3, 400))
        z = np.sqrt(correlations) * shared + np.sqrt(1 - correlations) * individual
        z = pd.DataFrame(z.T + 2 * (np.arange(400) < 20)[:, None]).rename("g{}".format)
        with pytest.warns(DataWarning, match="cannot be relabeled"):
            found = awmeta.pathways(2 * special.ndtr(-z.abs()), None, SETS, effects=z).significant()
        n_false += len(found.drop("set0"))
    assert n_false <= 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sets": {"entrez": [7157, 1956]}}, "No gene in gene_sets=.*'7157'.*'g0'"),
        ({"sets": {}}, "gene_sets= is empty"),
        ({"sets": {"a": []}}, "gene_sets= is empty"),
        ({"sets": None}, "Name the sets"),
        ({"studies": made([8])}, "two or more studies"),
        ({"min_size": 21}, "min_size=21"),
        ({"method": "random_effects"}, "works on single genes"),
        ({"log_p": True}, "only for result tables"),
        ({"gene_correlation": 1}, "from 0 to below 1"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        run(**change)


def test_a_study_with_other_identifiers_is_named():
    studies = made()
    studies["a"] = studies["a"][0].rename(index="probe_{}".format), studies["a"][1]
    with pytest.raises(InputError, match=r"Study 'a' has no gene of gene_sets=.*'probe_g0'"):
        run(studies)


def test_what_needs_genes_refuses_sets(result):
    for call in (awmeta.signature, awmeta.weight_variability, awmeta.pl.heatmap):
        with pytest.raises(InputError, match="rows are gene sets"):
            call(result, made())


def test_the_mice_without_lcad_change_their_fatty_acid_metabolism(public_data):
    reactome = public_data / "gene_sets" / "ReactomePathways.gmt"
    studies = awmeta.datasets.mouse_metabolism()
    with pytest.warns(DataWarning, match="Small studies|l.LCAD.3"):
        found = awmeta.pathways(studies, "genotype", reactome, reference="wt", n_perms=200)
    assert "Mitochondrial-Fatty-Acid-Beta-Oxidation" in found.significant().index[:5]
