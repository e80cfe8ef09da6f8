import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awmeta.null.passes import Tally
from awmeta.null.permutation import Exceedances

VALUES = st.integers(-9, 9).map(float) | st.sampled_from([np.inf, -np.inf, np.nan, 1e150, -1e150])


def pvalues(observed, null, tested):
    counter = Exceedances(lambda block: null, observed, tested)
    tally = Tally(np.zeros(counter.shape, dtype=np.uint32))
    counter.count(None, tally)
    return np.exp(counter.log_p(tally).log_p)


@given(st.lists(st.tuples(VALUES, VALUES, VALUES, st.booleans()), min_size=1, max_size=40))
def test_counts_equal_a_direct_comparison(genes):
    observed, *null, tested = map(np.array, zip(*genes, strict=True))
    null = np.array(null)

    pooled = tested & ~np.isnan(observed)
    pool = null[:, pooled][~np.isnan(null[:, pooled])]
    expected = [((pool >= value).sum() + 1) / (len(pool) + 1) for value in observed]
    found = pvalues(observed, null * (1 - 1e-15), tested)
    np.testing.assert_allclose(found, np.where(pooled, expected, np.nan))


@pytest.mark.parametrize("value", [-1e6, -3.0, -1e-3, 0.0, 1e-3, 3.0, 1e6])
def test_rounding_splits_no_tie_and_a_real_difference_does(value):
    size = abs(value) or 1e-4
    null = value + size * np.array([[-1e-7], [-1e-12], [0], [1e-12], [1e-7]])
    assert pvalues(np.array([value]), null, np.array([True])) == pytest.approx((4 + 1) / (5 + 1))
