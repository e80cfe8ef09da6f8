import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from tests.methods.matrices import as_studies, draw, relabel
from tests.reference import models


@pytest.mark.parametrize("n_lacking", [0, 10])
@pytest.mark.parametrize(
    ("alternative", "turn"), [("two-sided", np.abs), ("greater", np.array), ("less", np.negative)]
)
def test_equals_the_literal_algorithm(alternative, turn, n_lacking):
    matrices, labels = draw(30, sizes=[(6, 6), (5, 8), (15, 12)])
    permutations, relabeled = relabel(labels, 20)

    matrices[2][:, :n_lacking] = np.nan
    sizes = np.array([[12], [13], [27]]) * ~np.isnan([matrix[0] for matrix in matrices])

    def weighted_sum(labels):
        pairs = zip(matrices, labels, strict=True)
        t = [stats.ttest_ind(x[y == 1], x[y == 0]).statistic for x, y in pairs]
        return np.nansum(sizes * t, axis=0)

    def strength(labels):
        return turn(weighted_sum(labels) / np.sqrt((sizes**2).sum(axis=0)))

    options = {"test": "t", "permutations": permutations, "alternative": alternative}
    table = awmeta.aw_meta(as_studies(matrices, labels), method="weighted_t", **options).table
    assert_allclose(table["statistic"], weighted_sum(labels) / sizes.sum(axis=0))
    null = [strength(y) for y in relabeled]
    assert_allclose(table["pvalue"], models.pooled_p(strength(labels), null))


def test_a_test_without_a_direction_is_refused():
    studies = as_studies(*draw(20, sizes=[(4, 4, 4)] * 2))
    with pytest.raises(awmeta.InputError, match=r"weighted_t.*no direction"):
        awmeta.aw_meta(studies, method="weighted_t", test="f", n_perms=5)
