import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

import awmeta
from awmeta.interpret import clustering
from tests.reference import interpretation as literal

PATTERNS = {"all": "UUU", "one": "..U", "opposite": "UUD"}


def test_similarity_is_the_co_membership_matrix():
    codes = np.random.default_rng(0).integers(3, size=(30, 40), dtype=np.int32)
    codes[7] = codes[3]
    similarity = 1 - squareform(clustering._distances(codes))
    np.testing.assert_allclose(similarity, literal.co_membership(codes), atol=1e-12)
    assert similarity[3, 7] == 1
    assert np.linalg.eigvalsh(similarity).min() > -1e-12
    to_members = clustering._similarity(codes, codes[:5])
    np.testing.assert_allclose(to_members, similarity[:, :5].mean(axis=1))


@pytest.mark.parametrize("most_in_tree", [4000, 40])
def test_planted_patterns_are_found(studies, result, truth, most_in_tree, monkeypatch):
    monkeypatch.setattr(clustering, "_MOST_IN_TREE", most_in_tree)
    found = awmeta.modules(result, studies, n_boot=40)
    assert set(found.index) == set(result.significant().index)
    for category, pattern in PATTERNS.items():
        assert (found["module_pattern"][truth == category] == pattern).mean() >= 0.9
    assert found.groupby("module")["module_pattern"].first()[[1, 2, 3]].tolist() == [
        *PATTERNS.values()
    ]
    assert found["membership"][truth == "all"].min() > 0.8


@pytest.mark.parametrize(
    ("min_similarity", "expected", "membership"),
    [
        (0.9, [1, 2, 3], [1, 1, 1]),
        (0.45, [1, 1, 2], [0.9, 0.9, 1]),
        (0.35, [1, 1, 1], [2.1 / 3, 2.3 / 3, 1.8 / 3]),
    ],
)
def test_groups_join_while_their_mean_similarity_is_enough(min_similarity, expected, membership):
    # The first two genes agree in 8 of 10 draws. The third agrees with them in 3 and 5 draws.
    codes = np.array([[0] * 10, [1] * 2 + [0] * 8, [1] * 7 + [0] * 3], dtype=np.int32)
    labels = clustering._cluster(codes, None, 1, min_similarity)
    table = clustering._table(pd.Series(["U."] * 3), labels, codes, np.array(["U.", "UU"]))
    assert table["module"].tolist() == expected
    np.testing.assert_allclose(table["membership"], membership)


def test_the_number_of_modules_can_be_set(studies, result):
    found = awmeta.modules(result, studies, n_modules=2, n_boot=40)
    assert found["module"].max() == 2


def test_without_studies_the_observed_patterns_are_the_modules(result):
    found = awmeta.modules(result)
    sizes = found[found["module"] > 0].groupby("module_pattern").size()
    counts = result.categories()
    assert sizes.to_dict() == counts[counts >= 10].to_dict()
    assert found["module"].iloc[[0, -1]].tolist() == [1, 0]


def test_the_order_of_genes_plays_no_part(studies, result):
    reversed_genes = {name: study[:, ::-1].copy() for name, study in studies.items()}
    other = awmeta.aw_meta(reversed_genes, "condition", test="t")
    pd.testing.assert_frame_equal(
        awmeta.modules(other, reversed_genes, n_boot=10), awmeta.modules(result, studies, n_boot=10)
    )


@pytest.mark.parametrize("n_genes", [0, 1, 2])
def test_too_few_significant_genes_give_no_module(studies, result, n_genes):
    fdr = [0, *np.sort(result.table["qvalue"])][n_genes]
    for given in (studies, None):
        found = awmeta.modules(result, given, fdr=fdr, n_boot=3)
        assert list(found.columns) == ["module", "module_pattern", "pattern", "membership"]
        assert found["module"].tolist() == [0] * len(result.significant(fdr))
