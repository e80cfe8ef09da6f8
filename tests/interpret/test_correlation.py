from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import awmeta
from tests.reference import interpretation as literal


def test_equals_the_full_matrices_on_the_genes_that_each_pair_shares():
    studies = awmeta.simulate(80, 3, [4, 6, 9], changed={"all": 30}, missing=0.2)
    frames = {name: study.to_df().T for name, study in studies.items()}
    found = awmeta.integrative_correlation(studies)
    for first, second in combinations(studies, 2):
        a, b = frames[first].align(frames[second], join="inner", axis=0)
        per_gene, overall = literal.integrative_correlation(a.to_numpy(), b.to_numpy())
        column = found.genes[f"{first} vs {second}"]
        np.testing.assert_allclose(column[a.index], per_gene, atol=1e-10)
        assert column.count() == found.n_genes.loc[second, first] == len(a)
        assert (
            found.pairs.loc[first, second]
            == found.pairs.loc[second, first]
            == pytest.approx(overall)
        )
    np.testing.assert_allclose(found.genes["mean"], found.genes.iloc[:, 1:].mean(axis=1))


def test_every_way_of_calling_agrees(studies, result):
    expected = awmeta.integrative_correlation(studies).genes
    frames = {name: study.to_df().T for name, study in studies.items()}
    for arguments in [(frames,), (studies, "condition"), (result, studies)]:
        pd.testing.assert_frame_equal(awmeta.integrative_correlation(*arguments).genes, expected)


def test_constant_genes_are_left_out_and_missing_values_count_as_the_mean(studies):
    frames = {name: studies[name].to_df().T.iloc[:50].copy() for name in ("liver", "heart")}
    frames["liver"].iloc[0] = 3.3
    frames["heart"].iloc[1, :2] = np.nan
    filled = frames["heart"].T.fillna(frames["heart"].mean(axis=1)).T
    expected, _ = literal.integrative_correlation(frames["liver"].iloc[1:], filled.iloc[1:])
    found = awmeta.integrative_correlation(frames).genes["mean"]
    np.testing.assert_allclose(found, [np.nan, *expected], atol=1e-10)


def test_mouse_check_values(public_data):
    found = awmeta.integrative_correlation(awmeta.datasets.mouse_metabolism())
    pairs = [("brown", "liver"), ("brown", "heart"), ("liver", "heart")]
    overall = [found.pairs.loc[pair] for pair in pairs]
    means = [found.genes[" vs ".join(pair)].mean() for pair in pairs]
    np.testing.assert_allclose(overall, [0.0431, 0.0865, 0.0214], atol=5e-5)
    np.testing.assert_allclose(means, [0.0449, 0.0796, 0.0223], atol=5e-5)


def test_lung_check_values(public_data):
    pairs = awmeta.integrative_correlation(awmeta.datasets.lung()).pairs.to_numpy()
    np.testing.assert_allclose(pairs[np.triu_indices(3, 1)], [0.2961, 0.1919, 0.1322], atol=5e-5)
