"""For one seed, nothing but the data changes the result."""

import copy
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import awmeta
from awmeta.null import labelings, passes, permutation
from awmeta.studies import source
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies
from tests.helpers import assert_same_result

pytestmark = pytest.mark.filterwarnings("ignore:Small studies:awmeta.DataWarning")

METHODS = ("aw", "fisher", "pearson")


def make_studies():
    return awmeta.simulate(400, 3, [3, 6, 7], missing=0.1, variance_spread=0.5, effect=3)


def analyse(studies=None, **arguments):
    studies = make_studies() if studies is None else studies
    return awmeta.compare(
        studies, "condition", methods=METHODS, test="penalized_t", n_perms=150, **arguments
    )


@pytest.fixture(scope="module")
def expected():
    return analyse(n_jobs=1)


def assert_same(results, expected):
    for method in METHODS:
        assert_same_result(results[method], expected[method])


@pytest.mark.parametrize("n_jobs", [2, 5, None])
def test_threads(expected, n_jobs):
    assert_same(analyse(n_jobs=n_jobs), expected)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_block_size(expected, monkeypatch, size):
    monkeypatch.setattr(passes, "block_size", lambda n_genes, n_studies: size)
    assert_same(analyse(), expected)


def test_recomputing_statistics_in_place_of_keeping_them(expected, monkeypatch):
    monkeypatch.setattr(labelings, "_DRAWN_AHEAD", 0)
    monkeypatch.setattr(permutation, "KEPT_BYTES", 0)
    assert_same(analyse(), expected)


def test_order_of_genes_samples_and_studies(expected):
    rng = np.random.default_rng(1)
    shuffled = {
        name: study[rng.permutation(study.n_obs), rng.permutation(study.n_vars)].copy()
        for name, study in reversed(make_studies().items())
    }
    for method, result in analyse(shuffled).items():
        table = result.table.loc[expected[method].table.index]
        assert list(result.weights.columns) == ["study3", "study2", "study1"]
        table["pattern"] = table["pattern"].str[::-1]
        pd.testing.assert_frame_equal(table, expected[method].table, rtol=1e-12, atol=1e-15)


def test_swapping_the_groups_mirrors_the_result(expected):
    mirrored = analyse(reference="case")["aw"].table
    table = expected["aw"].table
    np.testing.assert_array_equal(mirrored["pvalue"], table["pvalue"])
    np.testing.assert_allclose(mirrored["effect"], -table["effect"], atol=1e-12)
    assert mirrored["pattern"].equals(table["pattern"].str.translate(str.maketrans("UD", "DU")))


def test_containers():
    studies = awmeta.simulate(200, 3, 6)
    forms = [
        {name: (study.to_df().T, study.obs) for name, study in studies.items()},
        [anndata.AnnData(sparse.csr_matrix(s.X), s.obs, s.var) for s in studies.values()],
    ]
    results = [awmeta.aw_meta(form, "condition", n_perms=50) for form in forms]
    merged = anndata.concat(studies, label="batch")
    results.append(awmeta.aw_meta(merged, "condition", study_key="batch", n_perms=50))
    for result in results:
        expected = awmeta.aw_meta(studies, "condition", n_perms=50)
        pd.testing.assert_frame_equal(result.table, expected.table)


def test_compare_gives_what_aw_meta_gives(expected):
    for method in METHODS:
        alone = awmeta.aw_meta(
            make_studies(), "condition", method=method, test="penalized_t", n_perms=150
        )
        pd.testing.assert_frame_equal(alone.table, expected[method].table, check_exact=True)


def test_another_seed_gives_other_permutations(expected):
    assert not analyse(rng=1)["aw"].table["pvalue"].equals(expected["aw"].table["pvalue"])


@pytest.mark.parametrize("rng", [None, np.random.default_rng(5), 2**100])
def test_the_recorded_seed_repeats_the_run(rng):
    first = analyse(rng=rng)
    assert_same(analyse(rng=first["aw"].params["rng"]), first)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_a_fork(expected):
    analyse()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for job in [pool.apply_async(analyse) for _ in range(2)]:
            assert_same(job.get(timeout=120), expected)


def test_two_threads_at_once(expected):
    with ThreadPoolExecutor(2) as pool:
        for results in pool.map(analyse, [make_studies(), make_studies()]):
            assert_same(results, expected)


def test_the_studies_are_left_unchanged():
    studies = make_studies()
    before = copy.deepcopy(studies)
    analyse(studies)
    for name, study in studies.items():
        np.testing.assert_array_equal(study.X, before[name].X)
        pd.testing.assert_frame_equal(study.obs, before[name].obs)
        pd.testing.assert_frame_equal(study.var, before[name].var)
        assert not study.uns


@pytest.mark.parametrize("change", [None, "infinite", "constant", "linear"])
def test_a_borrowed_matrix_gives_the_same_result_and_stays_as_it_was(monkeypatch, change):
    studies = awmeta.simulate(200, 2, 4, rng=1)
    for study in studies.values():
        study.X[0, 5] = np.inf if change == "infinite" else study.X[0, 5]
        study.X[:, 7] *= change != "constant"
        study.X = 2 ** (study.X + 8) if change == "linear" else study.X
    before = [study.X.copy() for study in studies.values()]

    def run():
        with pytest.warns(awmeta.DataWarning) if change == "infinite" else nullcontext():
            return awmeta.aw_meta(studies, "condition", test="moderated_t", scale=scale)

    scale = "linear" if change == "linear" else "log"
    copied = run()
    monkeypatch.setattr(source, "_WORTH_BORROWING", 0)
    assert_same_result(run(), copied)
    for study, values in zip(studies.values(), before, strict=True):
        np.testing.assert_array_equal(study.X, values)
    if change is None:
        first, _ = prepare_studies(studies, StudyOptions(groupby="condition"), "two_groups").studies
        assert np.shares_memory(first.values, studies["study1"].X)
