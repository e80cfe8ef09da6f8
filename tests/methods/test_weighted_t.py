import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from tests.methods.matrices import as_studies, draw, relabel
from tests.reference import models


def test_equals_the_literal_algorithm():
    matrices, labels = draw(30, sizes=[(6, 6), (5, 8), (15, 12)])
    permutations, relabeled = relabel(labels, 20)

    def weighted_t(labels):
        pairs = zip(matrices, labels, strict=True)
        t = [stats.ttest_ind(x[y == 1], x[y == 0]).statistic for x, y in pairs]
        return np.average(t, weights=[12, 13, 27], axis=0)

    table = awmeta.aw_meta(
        as_studies(matrices, labels), method="weighted_t", test="t", permutations=permutations
    ).table
    assert_allclose(table["statistic"], weighted_t(labels))
    null = np.abs([weighted_t(y) for y in relabeled])
    assert_allclose(table["pvalue"], models.pooled_p(np.abs(weighted_t(labels)), null))


def test_a_test_without_a_direction_is_refused():
    studies = as_studies(*draw(20, sizes=[(4, 4, 4)] * 2))
    with pytest.raises(awmeta.InputError, match=r"weighted_t.*no direction"):
        awmeta.aw_meta(studies, method="weighted_t", test="f", n_perms=5)
