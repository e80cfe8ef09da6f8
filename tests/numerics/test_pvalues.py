import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from awmeta.numerics.pvalues import null_share, step_up, strata


@given(st.lists(st.floats(0, 1), min_size=1, max_size=50))
def test_step_up_equals_scipy(pvalues):
    ascending = np.sort(pvalues)
    np.testing.assert_allclose(
        step_up(ascending), stats.false_discovery_control(ascending), atol=1e-300
    )


def test_the_null_share_lies_above_zero_and_up_to_one():
    assert null_share(np.full(10, 1e-9)) == 0.2
    assert null_share(np.full(10, 0.9)) == 1.0


def test_the_null_share_counts_p_values_of_a_half_and_more():
    pvalues = np.array([0.49, 0.5, np.nextafter(0.5, 0), 0.51, 1.0] + [0.01] * 15)
    assert null_share(pvalues) == (4 + 1) / 10


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([200, 200, 200], [0, 1, 2]),
        ([199, 200, 200], [0, 0, 1]),
        ([200, 200, 199], [0, 1, 1]),
        ([200, 100, 100], [0, 1, 1]),
        ([5, 5, 5], [0, 0, 0]),
    ],
)
def test_strata_that_are_too_small_join_a_neighbour(counts, expected):
    values = np.repeat([2, 3, 7], counts)[::-1]
    assert strata(values).tolist() == np.repeat(expected, counts)[::-1].tolist()
