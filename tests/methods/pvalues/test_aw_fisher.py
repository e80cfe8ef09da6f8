from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from awmeta import DataWarning, InputError, aw_fisher, aw_null_logcdf
from awmeta.null.aw_statistic import best_subsets, smallest_tail
from awmeta.numerics.tails import log_gamma_tails

P_VALUES = st.one_of(
    st.floats(1e-30, 1), st.floats(0.01, 0.5), st.sampled_from([0.05, 0.3, 0.35, 1.0, np.nan])
)


def fisher_p(p, subset):
    return special.gammaincc(sum(subset), -np.log(p[np.array(subset, dtype=bool)]).sum())


@given(st.lists(P_VALUES, min_size=1, max_size=7).filter(lambda p: not np.isnan(p).all()))
def test_no_subset_beats_the_weights(p):
    p = np.array(p)
    result, measured = aw_fisher(p), ~np.isnan(p)
    subsets = list(product([0, 1], repeat=measured.sum()))[1:]
    v = min(fisher_p(p[measured], subset) for subset in subsets)
    assert fisher_p(p[measured], result.weights[0, measured]) == pytest.approx(v, rel=1e-11, abs=0)
    assert np.isnan(result.weights[0, ~measured]).all()
    assert result.log_pvalue[0] == pytest.approx(aw_null_logcdf(np.log(v), measured.sum()))


def test_weights_equal_a_search_over_all_subsets():
    p = np.random.default_rng(0).random((3000, 6)) ** 2
    subsets = np.array(list(product([0, 1], repeat=6))[1:])
    tails = special.gammaincc(subsets.sum(axis=1), -np.log(p) @ subsets.T)
    np.testing.assert_array_equal(aw_fisher(p).weights, subsets[tails.argmin(axis=1)])


@pytest.mark.parametrize("n_studies", [1, 2, 3, 5, 8, 13, 33, 100, 130])
def test_the_sorted_search_at_any_size_and_depth(n_studies):
    rng = np.random.default_rng(n_studies)
    log_p = -rng.exponential(size=(n_studies, 3, 300)) * np.array([[1], [4], [5000]])
    log_p[rng.random(log_p.shape) < 0.2] = np.nan
    sizes = np.arange(1, n_studies + 1)[:, None, None]
    tails = log_gamma_tails(sizes, -np.sort(log_p, axis=0).cumsum(axis=0))
    np.testing.assert_allclose(smallest_tail(log_p), np.fmin.reduce(tails), rtol=1e-12)
    best_size = np.where(np.isnan(tails[0]), 0, np.nan_to_num(tails, nan=1).argmin(axis=0) + 1)
    log_v, selected = best_subsets(log_p)
    np.testing.assert_allclose(log_v, np.fmin.reduce(tails), rtol=1e-12)
    np.testing.assert_array_equal(selected.sum(axis=0), best_size)
    if n_studies <= 100:
        weights = aw_fisher(log_p.reshape(n_studies, -1).T, log_p=True).weights
        np.testing.assert_array_equal(weights.T == 1, selected.reshape(n_studies, -1))


def test_of_equal_p_values_the_first_is_taken():
    selected = best_subsets(np.log([[0.9, 0.9], [0.5, 0.1], [0.5, 0.1]]))[1]
    assert selected.T.tolist() == [[0, 1, 0], [0, 1, 1]]
    assert aw_fisher([[0.9, 0.5, 0.5], [0.9, 0.1, 0.1]]).weights.tolist() == [[0, 1, 0], [0, 1, 1]]


def test_threads_layout_and_logs_change_nothing():
    p = np.random.default_rng(1).random((50_000, 4))
    p.setflags(write=False)
    expected = aw_fisher(p, n_jobs=1)
    for result in (
        aw_fisher(p, n_jobs=3),
        aw_fisher(np.asfortranarray(p)),
        aw_fisher(np.log(p), log_p=True),
    ):
        np.testing.assert_allclose(result.pvalue, expected.pvalue, rtol=1e-13)
        np.testing.assert_array_equal(result.weights, expected.weights)


def test_the_far_tail_stays_finite_in_logs():
    result = aw_fisher([[-30000.0, -40000.0, -0.5]], log_p=True)
    assert result.pvalue[0] == 0
    assert result.log_pvalue[0] == pytest.approx(-70000 + np.log(70001) + np.log(7), abs=1e-3)


def test_a_zero_is_the_smallest_float():
    with pytest.warns(DataWarning, match="smallest positive number") as caught:
        result = aw_fisher([[0, 0.5, 0.5], [5e-324, 0.5, 0.5], [0, 0, 0]])
    assert len(caught) == 1
    assert result.log_pvalue[2] < result.log_pvalue[0] == result.log_pvalue[1]


def test_a_zero_among_logs_does_not_rank_behind_them():
    with pytest.warns(DataWarning, match="smallest p-value given"):
        result = aw_fisher([[-np.inf, -0.1], [-5000, -0.1]], log_p=True)
    assert result.log_pvalue[0] == result.log_pvalue[1]


@pytest.mark.parametrize(
    "p",
    [
        [[0.01, None, 0.02]],
        np.ma.masked_equal([[0.01, 9, 0.02]], 9),
        pd.DataFrame([[0.01, None, 0.02]], dtype="Float64"),
    ],
)
def test_every_kind_of_missing_value(p):
    result = aw_fisher(p)
    assert result.pvalue == aw_fisher([0.01, 0.02]).pvalue
    np.testing.assert_array_equal(result.weights, [[1, np.nan, 1]])


def test_no_genes_and_no_p_values():
    assert aw_fisher(np.empty((0, 3))).weights.shape == (0, 3)
    assert all(np.isnan(part).all() for part in aw_fisher([[np.nan, np.nan]]))


def test_each_gene_gets_the_null_of_its_own_studies():
    p = np.full((2, 120), 0.2)
    p[1, 5:] = np.nan
    expected = [aw_fisher(p[0]).pvalue[0], aw_fisher(p[1, :5]).pvalue[0]]
    assert aw_fisher(p).pvalue.tolist() == expected
    assert expected[0] == pytest.approx(
        np.exp(aw_null_logcdf(np.log(special.gammaincc(120, -120 * np.log(0.2))), 120))
    )


@pytest.mark.parametrize(
    ("p", "log_p", "words"),
    [
        (
            pd.DataFrame({"a": [0.1], "b": [1.5]}, ["TP53"]),
            False,
            "1.5 of gene 'TP53' in study 'b'",
        ),
        ([[0.1, 0.2], [-0.1, 0.2]], False, "gene 2 in study 1"),
        ([[0.1, 0.2]], True, "natural logs"),
        ([["TP53", 0.2]], False, "only numbers"),
        ([[0.1, 0.2], [0.3]], False, "only numbers"),
        (0.5, False, "genes x studies"),
    ],
)
def test_refusals(p, log_p, words):
    with pytest.raises(InputError, match=words):
        aw_fisher(p, log_p=log_p)
