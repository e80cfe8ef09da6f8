"""Many studies, and studies of many samples: what the quicker ways for those must still find."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import awmeta
from awmeta.checks.neighbours import nearest, nearest_both_ways, unit_rows
from awmeta.errors import ignored_warnings


def test_neighbours_among_many_samples_include_every_copy():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 400))
    values[1000:1100] = 0.7 * values[:100] + 0.7 * values[1000:1100]
    found = nearest(values, 2)
    assert list(found.rows[:100, 0]) == list(range(1000, 1100))
    exact = cdist(values, values, "sqeuclidean")
    assert_allclose(found.distances, np.take_along_axis(exact, found.rows, axis=1))


def test_copies_between_two_large_studies_are_found_from_both_sides():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(700, 400)), rng.normal(size=(900, 400))
    second[800:] += first[:100]
    forward, backward = nearest_both_ways(unit_rows(first), unit_rows(second), 2)
    assert list(forward.rows[:100, 0]) == list(range(800, 900))
    assert list(backward.rows[800:, 0]) == list(range(100))


def test_the_faults_of_large_studies_are_found():
    studies = awmeta.simulate(600, 2, 400, changed={"all": 100}, effect=1.5)
    first, second = studies.values()
    rng = np.random.default_rng(1)
    first.X[5] = first.X[6] + rng.normal(0, 0.05, 600)
    first.X[10, :100] += 1.5
    first.X[20] *= 5
    second.X[700] = first.X[500] + rng.normal(0, 0.3, 600)
    second.obs["patient"] = np.arange(800) % 400
    second.X[:, 100:] += (
        np.tile(rng.normal(0, 0.7, (400, 500)), (2, 1)) * (np.arange(800) != 700)[:, None]
    )
    findings = awmeta.check(studies, "condition").findings
    found = {(row.kind, *row.samples) for row in findings.itertuples()}
    names = first.obs_names
    assert found >= {
        ("duplicate", names[5], names[6]),
        ("mislabelled", names[10]),
        ("outlier", names[20]),
        ("duplicate", second.obs_names[700]),
        ("pairs",),
    }


@pytest.fixture(scope="module")
def many():
    studies = awmeta.simulate(600, 120, 4, changed={"all": 40, "one": 10}, effect=1.0)
    studies["study7"].X[0] = studies["study90"].X[1]
    with ignored_warnings():
        return awmeta.aw_meta(studies, "condition")


def test_a_shared_sample_is_found_among_many_studies_and_letters_become_counts(many):
    shared = many.findings[many.findings["kind"] == "duplicate"]
    assert [{row.study, row.other_study} for row in shared.itertuples()] == [{"study7", "study90"}]
    hits = many.significant().index
    assert {f"gene{number}" for number in range(1, 41)} <= set(hits) and len(hits) < 48
    pattern = many.table["pattern"][hits[0]]
    assert f"{pattern.count('U')} up" in repr(many) and pattern not in repr(many)


def tables(n_studies, n_genes=1500, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n_genes, n_studies))
    z[:50] += 0.8
    z[50:60, 3] += 12
    return z, rng


def test_leaving_one_of_many_out_equals_combining_the_rest():
    z, _ = tables(40)
    z[100:200, 5] = np.nan
    result = awmeta.combine(2 * special.ndtr(-np.abs(z)), z, errors=np.ones(z.shape))
    influence = awmeta.leave_one_out(result)
    for k in (3, 5):
        rest = np.delete(z, k, axis=1)
        again = awmeta.combine(2 * special.ndtr(-np.abs(rest)), rest, errors=np.ones(rest.shape))
        assert_allclose(influence[f"without_study{k + 1}"], again.table["qvalue"], rtol=1e-6)
        assert_allclose(influence[f"pooled_omitting_study{k + 1}"], np.nanmean(rest, 1), atol=1e-3)
    assert set(influence["rests_on"][50:60]) == {"study4"}


def test_the_correlation_of_many_tables_is_found_and_allowed_for():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(6000, 60))
    z[:, :20] = np.sqrt(0.5) * (z[:, :20] + rng.normal(size=(6000, 1)))
    pvalues = 2 * special.ndtr(-np.abs(z))
    result = awmeta.combine(pvalues, z, correlation="auto")
    found = pd.DataFrame(result.params["null_correlation"]).to_numpy()
    assert_allclose(found[:20, :20][np.triu_indices(20, 1)], 0.5, atol=0.1)
    assert np.array_equal(found[20:], np.eye(60)[20:])
    assert stats.kstest(result.table["pvalue"], "uniform").statistic < 0.03
    assert (
        result.table["pvalue"].min()
        > 1e-6
        > awmeta.combine(pvalues, checks=False).table["pvalue"].min()
    )
