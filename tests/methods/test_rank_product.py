import numpy as np
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.methods import rank_product
from tests.methods.matrices import as_studies, draw, relabel
from tests.reference import models

BOTH = ["rank_product_up", "rank_product_down"]


def run(matrices, labels, **arguments):
    studies = as_studies(matrices, labels)
    return awmeta.aw_meta(studies, method="rank_product", scale="log", **arguments).table


@pytest.mark.parametrize(
    ("alternative", "sides"), [("two-sided", [0, 1]), ("greater", [0]), ("less", [1])]
)
def test_equals_the_literal_algorithm_with_ties(alternative, sides, monkeypatch):
    monkeypatch.setattr(rank_product, "_BATCH_ENTRIES", 4 * 40)
    monkeypatch.setattr(rank_product, "_PAIR_ENTRIES", 25 * 40)
    matrices, labels = draw(40)
    matrices = [np.round(2 * matrix) / 2 for matrix in matrices]
    permutations, relabeled = relabel(labels, 6)
    table = run(matrices, labels, permutations=permutations, alternative=alternative)
    products = models.rank_products(matrices, labels)
    assert_allclose(table[BOTH].T, products)
    observed = products[sides].min(axis=0)
    assert_allclose(table["statistic"], observed)
    null = [-models.rank_products(matrices, y)[sides].min(axis=0) for y in relabeled]
    assert_allclose(table["pvalue"], models.pooled_p(-observed, null))
    assert_allclose(table["pfp"], table["pvalue"] * 40 / table["pvalue"].rank(method="max"))


def test_under_the_true_labels_each_gene_ties_with_its_own_null_value():
    matrices, labels = draw(30)
    unmoved = {f"study{k + 1}": [np.arange(len(y))] * 3 for k, y in enumerate(labels)}
    table = run(matrices, labels, permutations=unmoved)
    assert_allclose(table["pvalue"], (3 * table["statistic"].rank() + 1) / (3 * 30 + 1))


def test_a_gene_that_is_always_first_has_product_one_whatever_is_missing():
    matrices, labels = draw(30)
    for matrix, y in zip(matrices, labels, strict=True):
        matrix[y == 1, 0] += 20
        matrix[y == 1, 1] -= 20
    matrices[0][:, 20:] = matrices[1][3, :6] = np.nan
    table = run(matrices, labels, n_perms=5)
    assert_allclose(table[BOTH].iloc[:2], [[1, 30], [30, 1]])


def test_swapping_the_labels_swaps_the_directions():
    matrices, labels = draw(30)
    swapped = run(matrices, [1 - y for y in labels], n_perms=5)
    assert_allclose(swapped[BOTH[::-1]], run(matrices, labels, n_perms=5)[BOTH])


def test_shuffled_genes_are_calibrated_only_for_equal_variances():
    shares = {}
    for spread, shuffle in [(0, "genes"), (0.5, "genes"), (0.5, "labels")]:
        studies = awmeta.simulate(4000, 3, 6, changed={}, variance_spread=spread)
        table = awmeta.aw_meta(
            studies,
            "condition",
            method="rank_product",
            method_options={"shuffle": shuffle, "n_shuffles": 5 if shuffle == "genes" else None},
            alternative="greater",
            test="penalized_t",
            n_perms=20,
        ).table
        shares[spread, shuffle] = (table["pvalue"] <= 0.01).mean()
    assert shares[0, "genes"] == pytest.approx(0.01, abs=0.005)
    assert shares[0.5, "labels"] == pytest.approx(0.01, abs=0.005)
    assert shares[0.5, "genes"] > 0.025


def test_progress_counts_the_pairs_of_samples(capsys):
    studies = awmeta.simulate(100, 2, 6)
    awmeta.aw_meta(
        studies, "condition", method="rank_product", test="penalized_t", n_perms=10, progress=True
    )
    assert "/132 " in capsys.readouterr().err
