"""Hidden factors go, the biology that studies share stays, and the result says what was done."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.errors import ignored_warnings
from awmeta.report.methods_text import methods_paragraph
from awmeta.report.repeating import python_call
from tests.messy import fdr_and_power

from .scenarios import NOISE, Scenario, batch_in, simulate

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
CONTENT = NOISE["The change is cell content, which varies within the groups too"]


@pytest.fixture(scope="module")
def mixed():
    return simulate(NOISE["That, with a batch in one study"], 1, 1500)


@pytest.mark.parametrize("named", [{}, {"test": "moderated_t", "n_factors": "auto"}])
def test_the_batch_goes_and_the_cell_content_stays(mixed, named):
    studies, changed = mixed
    result = awmeta.aw_meta(studies, "condition", **named)
    assert result.studies["n_factors"].tolist() == [1, 0, 0, 0]
    fdr, power = fdr_and_power(result, changed)
    assert fdr < 0.1 and power == 1
    blind = awmeta.aw_meta(studies, "condition", n_factors=1, test="moderated_t")
    assert blind.study_pvalues.loc[changed].median().max() > 0.1
    assert result.study_pvalues.loc[changed].median().max() < 0.01


def test_the_cost_in_hits_is_reported(mixed):
    result, plain = (awmeta.aw_meta(mixed[0], "condition", n_factors=n) for n in (None, 0))
    n_with, n_without = len(result.significant()), len(plain.significant())
    assert result.params["hits_without_factors"] == n_without > n_with
    for text in (repr(result), methods_paragraph(result, 0.05)):
        assert "1 in s0" in text and f"cost {n_without - n_with} hits" in text
    assert plain.studies["n_factors"].eq(0).all() and "Hidden factors" not in repr(plain)
    assert awmeta.aw_meta(mixed[0], "condition", accept="hidden_factor").table.equals(plain.table)


def test_a_table_can_vouch_for_the_biology():
    studies, changed = simulate(CONTENT, 0, 1500)
    table = awmeta.de_table(studies["s1"], "condition")
    assert table.loc[changed, "padj"].le(0.05).mean() > 0.9
    result = awmeta.aw_meta({"s0": studies["s0"], "s1": table}, "condition")
    assert result.studies.loc["s0", "n_factors"] == 0


def test_a_study_alone_loses_clear_clusters_only():
    studies, changed = simulate(Scenario(12, 12, batch_in(1)), 0, 1500)
    table = awmeta.de_table(studies["s0"], "condition")
    assert table.attrs["provenance"]["adjustments"] == "adjusted for hidden factors (1)"
    assert 0.03 < table["pvalue"].drop(changed).le(0.05).mean() < 0.07
    combined = awmeta.combine({"a": table, "b": awmeta.de_table(studies["s1"], "condition")})
    assert "In a, we adjusted for hidden factors (1)." in methods_paragraph(combined, 0.05)


def test_partners_without_signal_cannot_condemn_a_factor():
    studies, changed = simulate(CONTENT, 0, 1500)
    silent, _ = simulate(Scenario(effect=0), 1, 1500)
    result = awmeta.aw_meta(silent | {"s0": studies["s0"]}, "condition")
    assert result.studies["n_factors"].eq(0).all() and fdr_and_power(result, changed)[1] > 0.7


@pytest.mark.parametrize("seed", range(6))
def test_a_cluster_within_one_group_is_not_made_the_whole_group(seed):
    study = awmeta.simulate(1000, 2, 10, changed={}, rng=seed)["study1"]
    study.X[[10, 11, 12, 13] if seed % 2 else [0, 1, 2, 3, 4, 5]] += np.sin(np.arange(1000)) * 2
    table = awmeta.de_table(study, "condition")
    assert "hidden factors (1)" in table.attrs["provenance"]["adjustments"]
    assert table["padj"].le(0.05).sum() <= 2


def test_two_swapped_labels_are_not_taken_for_a_batch():
    study = awmeta.simulate(1500, 2, 10, changed={"all": 400}, effect=3)["study1"]
    study.X[[0, 10]] = study.X[[10, 0]]
    assert awmeta.de_table(study, "condition")["padj"].le(0.05).sum() > 300


def test_a_study_that_is_left_out_has_no_say_in_the_factors():
    studies, _ = simulate(CONTENT, 0, 1500)
    studies |= {
        name: simulate(Scenario(), 1, 1500)[0][name][:, ::-1].copy() for name in ("s2", "s3")
    }
    for name in ("s2", "s3"):
        studies[name].var_names = studies["s0"].var_names
    result = awmeta.aw_meta(studies, "condition")
    rest = awmeta.aw_meta({name: studies[name] for name in ("s0", "s2", "s3")}, "condition")
    assert (result.studies.loc["s0", "n_factors"], rest.studies.loc["s0", "n_factors"]) == (0, 1)
    assert_allclose(awmeta.leave_one_out(result, studies)["without_s1"], rest.table["qvalue"])


def test_gene_sets_are_tested_without_the_batch():
    studies, _ = simulate(Scenario(12, 12), 0, 1000)
    genes = studies["s0"].var_names
    sets = {f"set{i}": genes[20 * i : 20 * i + 20] for i in range(4, 50)}
    batch, rng = np.isin(np.arange(24), [0, 1, *range(14, 24)]), np.random.default_rng(0)
    loadings = rng.normal(0, 0.3, 1000) + np.repeat(rng.normal(0, 0.5, 50), 20)
    studies["s0"].X += np.outer(batch, loadings)
    for study in studies.values():
        study.X[12:, 980:] += 0.6
    options = {"groupby": "condition", "gene_sets": sets, "n_perms": 200}
    result = awmeta.pathways(studies, **options)
    assert result.significant().index.tolist() == ["set49"]
    assert len(awmeta.pathways(studies, n_factors=0, **options).significant()) > 3
    again = eval(python_call(result), {"awmeta": awmeta, "studies": studies, "gene_sets": sets})
    assert again.table.equals(result.table)


def paired_studies(n_pairs, **options):
    studies = awmeta.simulate(1000, 2, n_pairs, **options)
    for study in studies.values():
        study.obs["patient"] = np.tile(np.arange(n_pairs), 2)
    return studies


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_batch_that_parts_some_pairs_makes_no_hits(repeats):
    studies, rng = paired_studies(8 * repeats, effect=0.01), np.random.default_rng(0)
    of_controls, of_cases = [0, 0, 0, 1, 0, 0, 1, 0], [1, 1, 0, 1, 1, 1, 1, 1]
    for study in studies.values():
        study.X += np.outer(of_controls * repeats + of_cases * repeats, rng.normal(0, 1.5, 1000))
    with ignored_warnings():
        result = awmeta.aw_meta(studies, "condition", pair_by="patient")
        unadjusted = awmeta.aw_meta(studies, "condition", pair_by="patient", n_factors=0)
    assert len(result.significant()) < 3 and len(unadjusted.significant()) > 100


def test_a_swapped_pair_is_not_taken_for_a_batch():
    (study, _), options = paired_studies(12, effect=4).values(), {"pair_by": "patient"}
    study.X[[0, 12]] = study.X[[12, 0]]
    with ignored_warnings():
        table = awmeta.de_table(study, "condition", **options)
    assert (table["pvalue"] < 1e-3).sum() > 50
