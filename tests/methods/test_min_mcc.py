import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from tests.methods.matrices import TINY_STUDIES, as_studies, draw, relabel
from tests.reference import models

SIZES = [(4, 4, 4), (3, 6, 4), (5, 3, 7)]


def run(matrices, labels, **arguments):
    return awmeta.aw_meta(as_studies(matrices, labels), method="min_mcc", scale="log", **arguments)


@pytest.mark.filterwarnings(TINY_STUDIES)
@pytest.mark.parametrize(("shift", "factor"), [(0, 1), (7, 2.5)])
def test_worked_example(shift, factor):
    first, second = np.array([[1, 2, 3, 5, 6, 9, 8.0]]).T, np.array([[2, 1, 3, 4, 6, 5, 7.0]]).T
    labels = [list("aabbccc"), list("aaabbcc")]
    result = run([first, shift + factor * second], labels, n_perms=5)
    assert result.table["statistic"].iloc[0] == pytest.approx(0.658506, abs=1e-6)


def test_equals_the_literal_algorithm():
    matrices, labels = draw(15, SIZES)
    permutations, relabeled = relabel(labels, 10)

    def statistics(labels):
        return [models.min_mcc([x[:, g] for x in matrices], labels) for g in range(15)]

    table = run(matrices, labels, permutations=permutations).table
    assert_allclose(table["statistic"], statistics(labels))
    null = [statistics(y) for y in relabeled]
    assert_allclose(table["pvalue"], models.pooled_p(statistics(labels), null))


def test_classes_are_matched_by_name():
    matrices, labels = draw(15, SIZES)
    names = [np.array(["a", "b", "c"])[y] for y in labels]
    names[1] = pd.Categorical(np.char.upper(names[1]), ["C", "A", "B"], ordered=True)
    expected = run(matrices, labels, n_perms=5).table["statistic"]
    assert_allclose(run(matrices, names, n_perms=5).table["statistic"], expected)


def test_different_classes_are_refused():
    with pytest.raises(awmeta.InputError, match=r"same classes.*study2"):
        run(*draw(15, [(4, 4, 4), (6, 6)]), n_perms=5)


def test_a_gene_alone_with_its_number_of_studies_can_get_a_small_p():
    matrices, labels = draw(200, SIZES)
    for matrix, y in zip(matrices, labels, strict=True):
        matrix[:, 0] += 3 * y
    matrices[0][:, 0] = np.nan
    assert run(matrices, labels, n_perms=20).table["pvalue"].iloc[0] < 0.001
