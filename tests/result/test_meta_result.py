import pickle
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import awmeta
from awmeta import InputError
from awmeta._wording import format_pvalue
from tests.helpers import assert_same_result
from tests.reference.permutation_aw import qvalues

NAMES = ["a/b", "=1+1", "<b>é</b>"]


@pytest.fixture(scope="module")
def studies():
    changed = {"all": 20, "one": 20, "opposite": 20}
    simulated = awmeta.simulate(300, 3, [6, 7, 9], changed=changed, effect=3, missing=0.2)
    for study in simulated.values():
        study.var_names = [{"gene1": "NA", "gene2": "007"}.get(g, g) for g in study.var_names]
    return dict(zip(NAMES, simulated.values(), strict=True))


@pytest.fixture(scope="module")
def result(studies):
    return awmeta.aw_meta(studies, "condition", n_perms=100, rng=2**100)


def test_the_table_agrees_with_the_frames(result, studies):
    table, weights, effects = result.table, result.weights, result.study_effects
    first_seen = list(dict.fromkeys(g for study in studies.values() for g in study.var_names))
    assert list(table.index) == first_seen
    assert list(weights.columns) == NAMES
    calls, z = awmeta.study_calls(result).calls.abs().eq(1), result.study_pvalues
    is_strongest = z.eq(z.where(weights == 1).min(axis=1), axis=0)
    keeps = (table["qvalue"] <= 0.1) & ~calls.any(axis=1)
    shown = calls.mul(table["qvalue"].notna(), axis=0) | is_strongest.mul(keeps, axis=0)
    letters = np.select([weights.isna(), ~shown, effects > 0], ["?", ".", "U"], "D")
    assert table["pattern"].tolist() == ["".join(row) for row in letters]
    assert table["n_studies"].equals(weights.notna().sum(axis=1))
    sizes = np.array([12, 14, 18])
    mean = (effects * sizes).sum(axis=1) / (effects.notna() * sizes).sum(axis=1)
    np.testing.assert_allclose(table["effect"], mean)


def test_each_study_s_numbers_stand_under_its_name(studies):
    uneven = {name: study[:, 10 * k :] for k, (name, study) in enumerate(studies.items())}
    result = awmeta.aw_meta(uneven, "condition", test="t", checks=False)
    for name, study in uneven.items():
        case, control = (study.X[study.obs["condition"] == level] for level in ("case", "control"))
        test, effect = stats.ttest_ind(case, control), case.mean(axis=0) - control.mean(axis=0)
        for frame, expected in [
            (result.study_statistics, test.statistic),
            (result.study_pvalues, test.pvalue),
            (result.study_effects, effect),
            (result.study_errors, effect / test.statistic),
        ]:
            np.testing.assert_allclose(frame.loc[study.var_names, name], expected)
        counts = result.studies.loc[name, ["n_samples", "n_genes", "n_genes_unmeasured"]]
        assert counts.tolist() == [study.n_obs, study.n_vars, len(result.table) - study.n_vars]


def test_every_column_of_significance_follows_from_the_p_values(result):
    tested = result.table.dropna(subset="rank")
    p = tested["pvalue"].to_numpy()
    assert result.params["pi0"] == pytest.approx(((p >= 0.5).sum() + 1) / (len(p) / 2))
    assert result.params["pi0"] < 1
    np.testing.assert_allclose(tested["qvalue"], qvalues(p))
    np.testing.assert_allclose(tested["log10_pvalue"], np.log10(p))


def test_significant_means_a_q_value_up_to_and_including_the_fdr(result):
    q = result.table["qvalue"]
    for fdr in q.dropna().unique()[:20]:
        assert set(result.significant(fdr).index) == set(q.index[q <= fdr])
    assert result.significant().equals(result.significant(0.05))


def test_directions(result):
    tested = result.table.dropna(subset="rank")
    up, down = tested["pattern"].str.contains("U"), tested["pattern"].str.contains("D")
    strongest = result.study_pvalues.loc[tested.index].idxmin(axis=1)
    rises = [result.study_effects.loc[gene, study] > 0 for gene, study in strongest.items()]
    expected = np.select([up & down, up, down, rises], ["mixed", "up", "down", "up"], "down")
    assert tested["direction"].tolist() == expected.tolist()
    assert tested["concordant"].tolist() == (expected != "mixed").tolist()


def test_untested_genes_stay_out_of_the_ranking_and_the_fdr(result):
    few = result.table["n_studies"] < 2
    assert few.sum() > 10
    assert result.table.loc[few, ["rank", "pvalue", "qvalue", "direction"]].isna().all(axis=None)
    tested = result.table[~few].sort_values("rank")
    assert tested["rank"].tolist() == list(range(1, len(tested) + 1))
    assert tested["pvalue"].is_monotonic_increasing
    np.testing.assert_allclose(tested["padj"], stats.false_discovery_control(tested["pvalue"]))


def test_significant_and_categories(result):
    hits = result.significant(0.01)
    assert set(hits.index) == set(result.table.index[result.table["qvalue"] <= 0.01])
    assert hits["rank"].is_monotonic_increasing
    agreeing, opposed = result.significant(0.01, True), result.significant(0.01, False)
    assert set(opposed["direction"]) == {"mixed"}
    assert len(agreeing) + len(opposed) == len(hits)
    assert result.categories(0.01).to_dict() == hits["pattern"].value_counts().to_dict()
    with pytest.raises(InputError, match="fdr=5"):
        result.significant(5)
    with pytest.raises(InputError, match="needs directions"):
        awmeta.combine([[1e-5, 1e-5]]).significant(concordant=True)


def test_the_print_out(result):
    text, html = repr(result), result._repr_html_()
    assert f"{len(result.significant())} of {result.table['rank'].max()} tested genes" in text
    assert result.significant().index[0] in text
    assert len(text.splitlines()) <= 12
    assert "&lt;b&gt;é&lt;/b&gt;" in html


def test_a_long_name_does_not_widen_the_print_out():
    pvalues = pd.DataFrame([[0.003, 0.003], [0.5, 0.5]], index=["long name " * 12, "short"])
    lines = repr(awmeta.combine(pvalues)).splitlines()
    assert max(map(len, lines)) <= 100
    assert lines[-2].startswith("long name long name")


def test_the_print_out_gives_the_tables_numbers():
    p = [[0.003, 0.003], [1e-4, 1e-4], [1e-6, 1e-6], [1e-3, 1e-3], [0.8, 0.8], [0.1, np.nan]]
    effects = [[1, 1], [-2, -2], [3, 3], [1, -1], [1, 1], [1, np.nan]]
    result = awmeta.combine(p, effects, method="fisher")
    text = repr(result)
    assert "4 of 5 tested genes have q <= 0.05: 2 up, 1 down, 1 mixed" in text
    assert "too few studies: 1" in text
    lines = [line.split() for line in text.splitlines() if line.startswith("gene")]
    assert [words[0] for words in lines] == ["gene3", "gene2", "gene4", "gene1", "gene5"]
    for gene, *words in lines:
        row = result.table.loc[gene]
        assert {row["pattern"], f"{row['pvalue']:.2g}", f"{row['qvalue']:.2g}"} <= set(words)


@pytest.mark.parametrize(
    ("log10", "text"),
    [(-2, "0.01"), (-400, "1.0e-400"), (-397.04, "9.1e-398"), (-400.001, "1.0e-400")],
)
def test_tiny_pvalues_print(log10, text):
    assert format_pvalue(log10) == text


def test_h5ad_and_pickle_keep_everything(result, tmp_path):
    result.write(tmp_path / "result.h5ad")
    assert_same_result(awmeta.read_result(tmp_path / "result.h5ad"), result)
    assert_same_result(pickle.loads(pickle.dumps(result)), result)
    stored = anndata.read_h5ad(tmp_path / "result.h5ad")
    assert stored.uns["awmeta"]["format_version"] == 1
    np.testing.assert_array_equal(stored.layers["study_pvalues"].T, result.study_pvalues)


@pytest.mark.parametrize("pvalues", [[[0.01, np.nan, 0.2]], np.empty((0, 2))])
def test_h5ad_keeps_results_of_pvalues_alone(pvalues, tmp_path):
    result = awmeta.combine(pvalues)
    result.write(tmp_path / "result.h5ad")
    assert_same_result(awmeta.read_result(tmp_path / "result.h5ad"), result)
    assert "tested genes" in repr(result)


@pytest.mark.parametrize(("name", "separator"), [("genes.csv", ","), ("genes.tsv", "\t")])
def test_tables_list_the_best_gene_first(result, tmp_path, name, separator):
    result.write(tmp_path / name)
    table = pd.read_csv(tmp_path / name, sep=separator, keep_default_na=False, na_values="")
    expected = result.table.sort_values("rank", kind="stable")
    assert table.columns[0] == "gene"
    assert table["gene"].tolist() == expected.index.tolist()
    np.testing.assert_allclose(table["qvalue"], expected["qvalue"])
    frames = {
        "weight": result.weights,
        "pvalue": result.study_pvalues,
        "effect": result.study_effects,
    }
    for prefix, frame in frames.items():
        columns = [f"{prefix}_{study}" for study in NAMES]
        np.testing.assert_allclose(table[columns], frame.loc[expected.index])


def test_format_version_1_opens():
    result = awmeta.read_result(Path(__file__).with_name("format_1.h5ad"))
    assert result.table.shape == (30, 11)
    assert result.params["n_perms"] == 100
    assert result.studies["n_samples"].tolist() == [12, 12, 12]
    assert result.weights.notna().sum().tolist() == [24, 24, 24]
    assert result.significant().index[:3].tolist() == ["gene1", "gene4", "gene3"]
    assert result.table.loc["gene1", ["pattern", "direction"]].tolist() == ["U?U", "up"]
    assert result.study_effects.loc["gene2"].mean() == pytest.approx(4.27, abs=0.005)


def test_files_that_are_no_result(result, studies, tmp_path):
    path = tmp_path / "file.h5ad"
    with pytest.raises(InputError, match="There is no file"):
        awmeta.read_result(path)
    newer = result.to_anndata()
    newer.uns["awmeta"]["format_version"] = 99
    newer.write_h5ad(path)
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        awmeta.read_result(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="not a whole"):
        awmeta.read_result(path)
    studies["a/b"].copy().write_h5ad(path)
    with pytest.raises(InputError, match="holds no awmeta result"):
        awmeta.read_result(path)
    with pytest.raises(InputError, match="end the name in"):
        result.write(tmp_path / "result.pdf")
