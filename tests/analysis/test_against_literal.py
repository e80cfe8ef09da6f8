"""Compare the optimized code with a direct implementation of the paper, on equal permutations."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import awmeta
from tests.reference.permutation_aw import Literal, qvalues

pytestmark = pytest.mark.filterwarnings("ignore:Small studies:awmeta.DataWarning")

ALTERNATIVES = ["two-sided", "greater", "less", "concordant"]


class Case:
    """Studies of different sizes with unequal gene variances, tied values and an outlier."""

    def __init__(self, sizes, n_genes=1000, n_perms=100, missing=0.0, test="penalized_t", seed=0):
        rng = np.random.default_rng(seed)
        self.genes = [f"g{g}" for g in range(n_genes)]
        spread = np.exp(rng.normal(0, 0.5, n_genes))
        signs = rng.choice([-1, 1], n_genes)
        self.studies, self.permutations, self.test = {}, {}, test
        matrices, labels = [], []
        for k, (n0, n1) in enumerate(sizes):
            y = rng.permutation(np.repeat([0, 1], [n0, n1]))
            shift = signs * rng.uniform(1, 4, n_genes) * (rng.random(n_genes) < 0.6)
            shift[n_genes // 4 :] = 0
            x = 8 + spread * (rng.normal(size=(n0 + n1, n_genes)) + np.outer(y, shift))
            if k == 0:
                x = x.round(1)
            if k == 1:
                x[0, -1], x[:, -2] = 1e4, x[:, -3]
            x[:, rng.random(n_genes) < missing] = np.nan
            samples = [f"s{i}" for i in rng.permutation(len(y))]
            frame = pd.DataFrame(x.T, self.genes, samples).dropna()
            self.studies[f"study{9 - k}"] = (frame, pd.DataFrame({"y": y}, samples))
            rows = np.array([rng.permutation(len(y)) for _ in range(n_perms)])
            self.permutations[f"study{9 - k}"] = rows
            matrices.append(x)
            labels.append(y)
        self.literal = Literal(matrices, labels, self.permutations.values(), test)

    def run(self, **arguments):
        return awmeta.aw_meta(
            self.studies, "y", scale="log", test=self.test, permutations=self.permutations,
            checks=False, **arguments,
        )  # fmt: skip

    def assert_pvalues_agree(self, result, expected):
        found = result.table["pvalue"].reindex(self.genes).to_numpy()
        np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
        errors = np.abs(found / expected - 1)[~np.isnan(expected)]
        assert np.quantile(errors, 0.99) < 0.01
        # The null statistics are counted in bins. At worst, that puts one run of tied null values,
        # or two single values, on the wrong side of a gene's statistic.
        step = 1 / (self.literal.null_t.shape[1] * self.literal.tested.sum() + 1)
        slack = 0.1 * expected + 2 * step
        assert np.nanmax(np.abs(expected - found) / slack) <= 1

    def assert_aw_agrees(self, alternative):
        result = self.run(alternative=alternative)
        pvalues, weights = self.literal.aw(alternative)
        self.assert_pvalues_agree(result, pvalues)
        hits = result.significant().index
        expected = pd.DataFrame(weights.T, self.genes, result.weights.columns).loc[hits]
        assert len(hits) > 40
        assert (result.weights.loc[hits].eq(1) == expected).all(axis=1).mean() >= 0.98


UNEVEN = [(5, 8), (7, 4), (6, 6), (10, 3)]


@pytest.fixture(scope="module", params=["penalized_t", "t"])
def complete(request):
    return Case(UNEVEN, test=request.param)


@pytest.fixture(scope="module")
def incomplete():
    return Case(UNEVEN, missing=0.3)


def test_study_statistics_and_pvalues(complete):
    result = complete.run()
    np.testing.assert_allclose(result.study_statistics.T, complete.literal.t, rtol=1e-6, atol=1e-9)
    errors = result.study_pvalues.to_numpy().T / complete.literal.study_pvalues("two-sided")[0] - 1
    assert errors.min() > -1e-12 and errors.max() < 0.01


def test_a_small_study_pools_all_its_labelings_as_often_as_they_are_used():
    studies, n_perms = awmeta.simulate(12, 2, [3, 2], changed={"all": 4}, effect=6), 60
    labels, permutations = [], []
    for study in studies.values():
        n = study.n_obs
        labels.append(np.repeat([0, 1], n // 2))
        rows = [
            np.argsort(np.argsort(np.isin(range(n), c))) for c in combinations(range(n), n // 2)
        ]
        permutations.append(np.tile(rows, (n_perms // len(rows), 1)))
    literal = Literal([study.X for study in studies.values()], labels, permutations)
    result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=n_perms)
    np.testing.assert_allclose(result.study_pvalues.T, literal.study_pvalues("two-sided")[0])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_aw(complete, alternative):
    complete.assert_aw_agrees(alternative)


@pytest.mark.parametrize("alternative", ["two-sided", "concordant"])
def test_aw_with_missing_genes(incomplete, alternative):
    incomplete.assert_aw_agrees(alternative)


@pytest.mark.parametrize("alternative", ["two-sided", "concordant"])
@pytest.mark.parametrize(("n_genes", "n_perms"), [(20, 9), (21, 3), (127, 1)])
@pytest.mark.parametrize("n_studies", [2, 4])
def test_aw_is_exact_where_the_null_is_small_enough_to_rank_one_by_one(
    n_studies, n_genes, n_perms, alternative
):
    # So small a null has many ties. With a total of 64 or 128 values, ties also fall on the edges
    # of bins.
    for seed in range(5):
        case = Case(UNEVEN[:n_studies], n_genes, n_perms, seed=seed)
        found = case.run(alternative=alternative).table["pvalue"]
        np.testing.assert_allclose(found, case.literal.aw(alternative)[0], rtol=1e-9)


def test_aw_with_eight_studies():
    Case(UNEVEN * 2, n_genes=400, n_perms=60).assert_aw_agrees("two-sided")


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("method", ["fisher", "minp", "maxp"])
def test_comparators(complete, method, alternative):
    result = complete.run(method=method, alternative=alternative)
    complete.assert_pvalues_agree(result, complete.literal.comparator(method, alternative))


def test_pearson(complete):
    result = complete.run(method="pearson")
    complete.assert_pvalues_agree(result, complete.literal.comparator("pearson"))


def test_sorted_search(complete):
    result = complete.run(search="sorted")
    complete.assert_pvalues_agree(result, complete.literal.comparator("sorted"))


@pytest.mark.parametrize("method", ["fisher", "minp", "maxp", "pearson", "sorted"])
def test_comparators_with_missing_genes(incomplete, method):
    arguments = {"search": method} if method == "sorted" else {"method": method}
    expected = incomplete.literal.comparator(method)
    incomplete.assert_pvalues_agree(incomplete.run(**arguments), expected)


def test_qvalues_follow_the_paper(complete):
    table = complete.run().table
    np.testing.assert_allclose(table["qvalue"], qvalues(table["pvalue"].to_numpy()), rtol=1e-12)
