"""Each classical method, compared with an independent implementation or a formula."""

import subprocess
from itertools import product
from math import comb, log

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from awmeta import DataWarning, InputError, combine
from awmeta.methods.pvalues.order_statistics import SumOfRanks

WEIGHTS = np.array([1.0, 2.0, 3.0, 4.0, 7.5])
P = np.random.default_rng(0).random((15, 5)) ** np.linspace(0.1, 8, 15)[:, None]
WITH_MISSING = np.where(np.arange(15)[:, None] % 7 == np.arange(5), np.nan, P)


def pvalues(p, method, options=None, **arguments):
    return combine(p, method=method, method_options=options, **arguments).table["pvalue"].to_numpy()


@pytest.mark.parametrize(
    ("method", "theirs", "weights"),
    [
        ("fisher", "fisher", None),
        ("minp", "tippett", None),
        ("logit", "mudholkar_george", None),
        ("stouffer", "stouffer", None),
        ("stouffer", "stouffer", WEIGHTS),
    ],
)
def test_matches_scipy_on_each_genes_own_studies(method, theirs, weights):
    expected = [
        stats.combine_pvalues(p[has], theirs, None if weights is None else weights[has]).pvalue
        for p, has in zip(WITH_MISSING, ~np.isnan(WITH_MISSING), strict=True)
    ]
    options = None if weights is None else {"weights": weights}
    np.testing.assert_allclose(pvalues(WITH_MISSING, method, options), expected, rtol=1e-9)


def test_matches_metap(rscript, tmp_path):
    calls = {
        "sumlog(p)": ("fisher", None),
        "minimump(p)": ("minp", None),
        "maximump(p)": ("maxp", None),
        "wilkinsonp(p, r = 3)": ("rop", {"r": 3}),
        "logitp(p)": ("logit", None),
        "sumz(p, w)": ("stouffer", {"weights": WEIGHTS}),
        "invchisq(p, w)": ("lancaster", {"df": WEIGHTS}),
    }
    np.savetxt(tmp_path / "p.txt", np.vstack([WEIGHTS, P]))
    code = (
        "suppressMessages(library(metap)); x <- as.matrix(read.table('p.txt')); w <- x[1, ];"
        f"cat(sprintf('%.17g', apply(x[-1, ], 1, function(p) c({'$p, '.join(calls)}$p))))"
    )
    run = subprocess.run([rscript, "-e", code], cwd=tmp_path, capture_output=True, check=True)
    expected = np.array(run.stdout.split(), dtype=float).reshape(len(P), -1)
    ours = np.column_stack([pvalues(P, *call) for call in calls.values()])
    np.testing.assert_allclose(ours, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("method", "options", "expected", "selected"),
    [
        ("weighted_fisher", {"weights": [1, 2, 3, 4]}, 0.050292, "XXXX"),
        ("lancaster", {"df": [2, 4, 6, 8]}, 0.017182, "XXXX"),
        ("logit", None, 0.007741, "XXXX"),
        ("trimmed_fisher", {"r": 2, "s": 3}, 0.005791, "XXX."),
        ("rop", {"r": 2}, 0.005186, "X.X."),
        ("vote_count", None, 0.014019, "X.X."),
    ],
)
def test_worked_example(method, options, expected, selected):
    result = combine([0.01, 0.2, 0.03, 0.6], method=method, method_options=options)
    assert result.table["pvalue"].item() == pytest.approx(expected, abs=5e-7)
    assert "".join(np.where(result.weights.iloc[0], "X", ".")) == selected


@pytest.mark.parametrize(
    ("special_case", "equivalent"),
    [
        (("lancaster", {"df": [2] * 5}), ("fisher",)),
        (("weighted_fisher", {"weights": [3] * 5}), ("fisher",)),
        (("trimmed_fisher", {"r": 1}), ("fisher",)),
        (("trimmed_fisher", {"s": 1}), ("minp",)),
        (("trimmed_fisher", {"r": 3, "s": 3}), ("rop", {"r": 3})),
        (("rop",), ("rop", {"r": 3})),
    ],
)
def test_special_cases_agree_far_into_the_tail(special_case, equivalent):
    log_p = np.log(WITH_MISSING) * np.geomspace(1, 1000, len(P))[:, None]

    def log10_pvalue(method, options=None):
        result = combine(log_p, log_p=True, method=method, method_options=options)
        return result.table["log10_pvalue"]

    np.testing.assert_allclose(log10_pvalue(*special_case), log10_pvalue(*equivalent), rtol=1e-9)


@pytest.mark.parametrize("df", [0.5, 7, 5000])
def test_lancaster_inverts_its_own_tail(df):
    log_p = np.array([[-1e-12], [-3], [-699], [-701], [-1e5]])
    options = {"method": "lancaster", "method_options": {"df": [df]}, "min_studies": 1}
    table = combine(log_p, log_p=True, **options).table
    np.testing.assert_allclose(table["log10_pvalue"] * np.log(10), log_p[:, 0], rtol=1e-9)


@pytest.mark.parametrize(("n_studies", "majority"), [(2, 2), (3, 2), (4, 3), (5, 3)])
def test_rop_asks_for_more_than_half_of_the_studies(n_studies, majority):
    ordered = np.sort(P[:, :n_studies])[:, majority - 1]
    expected = stats.beta.cdf(ordered, majority, n_studies - majority + 1)
    np.testing.assert_allclose(pvalues(P[:, :n_studies], "rop"), expected)


def smallest_fisher_p(p):
    subsets = [np.array(chosen) for chosen in product([False, True], repeat=5) if any(chosen)]
    return np.min([stats.combine_pvalues(p[:, s], axis=1).pvalue for s in subsets], axis=0)


STATISTICS = {
    "aw": smallest_fisher_p,
    "fisher": lambda p: -np.log(p).sum(axis=1),
    "minp": lambda p: p.min(axis=1),
    "maxp": lambda p: p.max(axis=1),
    "rop": lambda p: np.median(p, axis=1),
    "logit": lambda p: -special.logit(p).sum(axis=1),
    "trimmed_fisher": lambda p: -np.log(np.sort(p)[:, 1:]).sum(axis=1),
    "vote_count": lambda p: (p <= 0.05).sum(axis=1),
    "weighted_fisher": lambda p: -np.log(p) @ WEIGHTS / WEIGHTS.mean(),
    "lancaster": lambda p: stats.chi2.isf(p, WEIGHTS).sum(axis=1),
}


@pytest.mark.parametrize("method", STATISTICS)
def test_the_table_shows_the_statistic_of_the_methods_definition(method):
    table = combine(P, method=method, sizes=WEIGHTS).table
    np.testing.assert_allclose(table["statistic"], STATISTICS[method](P))


def test_pearson_doubles_the_stronger_one_sided_fisher():
    z = np.random.default_rng(1).normal(0.5, 1.5, (15, 4))
    sides = [stats.combine_pvalues(special.ndtr(side), axis=1).pvalue for side in (z, -z)]
    ours = pvalues(2 * special.ndtr(-np.abs(z)), "pearson", effects=z)
    np.testing.assert_allclose(ours, np.minimum(2 * np.minimum(*sides), 1), rtol=1e-9)


@pytest.mark.parametrize("method", ["stouffer", "logit"])
def test_opposite_evidence_cancels_however_strong(method):
    assert pvalues([5e-324, 1], method) == pytest.approx(0.5)
    options = {"effects": [1, -1], "log_p": True, "alternative": "greater"}
    assert pvalues([-5000, -5000], method, **options) == pytest.approx(0.5)


def test_a_p_value_equal_to_alpha_votes():
    assert pvalues([0.1, 0.1, 0.11], "vote_count", {"alpha": 0.1}) == pytest.approx(0.028)


def test_equal_votes_are_ranked_by_their_p_values():
    table = combine([[0.04, 0.9], [0.0001, 0.1]], method="vote_count").table
    assert table["pvalue"].nunique() == 1
    assert table["rank"].tolist() == [2, 1]


def test_sum_of_ranks_equals_the_enumeration():
    p = P[:6, :4]
    sums = stats.rankdata(p, axis=0).sum(axis=1)
    everything = np.sum(list(product(range(1, 7), repeat=4)), axis=1)
    table = combine(p, method="sum_ranks").table
    np.testing.assert_allclose(table["statistic"], sums)
    np.testing.assert_allclose(table["pvalue"], (everything <= sums[:, None]).mean(axis=1))


def test_sum_of_ranks_neither_cancels_nor_underflows_with_many_studies():
    method, k, g = SumOfRanks(), 100, 20_000
    method.n_genes = g
    sums = [k, 5000, 700_000, 1_000_000]
    counts = [
        sum((-1) ** j * comb(k, j) * comb(s - j * g, k) for j in range(s // g + 1)) for s in sums
    ]
    log_p = method.log_pvalue(np.array(sums, dtype=float), np.ones((k, len(sums)), dtype=bool))
    np.testing.assert_allclose(log_p, [log(count) - k * log(g) for count in counts], rtol=1e-11)


def test_product_of_ranks_is_fisher_on_ranks_with_ties_averaged():
    p = WITH_MISSING.round(1) / 2 + 0.01
    shares = pd.DataFrame(p).rank() / ((~np.isnan(p)).sum(axis=0) + 1)
    expected = stats.combine_pvalues(shares.to_numpy(), axis=1, nan_policy="omit").pvalue
    np.testing.assert_allclose(pvalues(p, "product_ranks"), expected)


@pytest.mark.parametrize(
    ("method", "asked", "meant"),
    [
        ("stouffer", {"weights": "sqrt_n"}, {"weights": np.sqrt(WEIGHTS)}),
        ("weighted_fisher", None, {"weights": WEIGHTS}),
        ("lancaster", None, {"df": WEIGHTS}),
    ],
)
def test_sample_sizes_as_weights(method, asked, meant):
    np.testing.assert_allclose(pvalues(P, method, asked, sizes=WEIGHTS), pvalues(P, method, meant))


@pytest.mark.parametrize("method", ["weighted_fisher", "lancaster"])
def test_without_sizes_a_weighted_method_says_that_it_is_fishers(method):
    with pytest.warns(DataWarning, match="equals Fisher's"):
        np.testing.assert_allclose(pvalues(P, method), pvalues(P, "fisher"))


def test_listed_weights_follow_the_callers_order_and_are_recorded():
    p = pd.DataFrame({"b": [0.001], "a": [0.5]})
    result = combine(p, method="stouffer", method_options={"weights": [4, 3]})
    assert result.params["details"] == {"weights": {"b": 4, "a": 3}}
    assert result.table["statistic"].item() == pytest.approx(0.8 * stats.norm.isf(0.001))


@pytest.mark.parametrize("method", ["rop", "trimmed_fisher"])
def test_genes_in_fewer_than_r_studies_stay_untested(method):
    with pytest.warns(DataWarning, match="11 genes that fewer than 5 studies measured"):
        table = combine(WITH_MISSING, method=method, method_options={"r": 5}).table
    np.testing.assert_array_equal(table["qvalue"].isna(), np.isnan(WITH_MISSING).any(axis=1))


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("rop", {"r": 6}, "only 5 studies"),
        ("rop", {"r": 1.5}, "whole number"),
        ("trimmed_fisher", {"r": 3, "s": 2}, "cannot be the larger"),
        ("vote_count", {"alpha": 5}, "between 0 and 1"),
        ("stouffer", {"weights": [1, 2]}, "one number for each"),
        ("stouffer", {"weights": "sqrt_n"}, "sizes="),
        ("lancaster", {"df": [1, 2, 0, 4, 5]}, "positive.*'study3'"),
        ("pearson", None, "effects="),
    ],
)
def test_refusals(method, options, words):
    with pytest.raises(InputError, match=words):
        combine(P, method=method, method_options=options)
