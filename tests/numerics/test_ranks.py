import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from awmeta.numerics.ranks import order_by, row_medians, text_ranks

entries = st.floats(0, 1e300) | st.sampled_from([0.0, 5e-324, 1.0, np.nan, -np.nan])


@given(arrays(float, st.tuples(st.integers(1, 4), st.integers(1, 40)), elements=entries))
def test_any_rows_give_numpys_median(rows):
    expected = [np.nan if np.isnan(row).all() else np.nanmedian(row) for row in rows]
    assert_array_equal(row_medians(rows), expected)


@pytest.mark.parametrize("size", [5000, 5001])
@pytest.mark.parametrize("decimals", [0, 2, 15])
def test_long_rows_with_ties_and_changing_scales(size, decimals):
    rows = np.random.default_rng(0).chisquare(4, (6, size)).round(decimals)
    rows *= np.array([1, 1, 1e-200, 1e200, 1, 3])[:, None]
    assert_array_equal(row_medians(rows), np.median(rows, axis=1))


@pytest.mark.parametrize("size", [0, 1, 2, 500])
def test_breaking_ties_in_turn_is_a_lexical_sort(size):
    rng = np.random.default_rng(size)
    first, second = rng.integers(6, size=(2, size))
    letters = list("aB\u00e9\u4e2d")
    names = [f"a_long_prefix{''.join(rng.choice(letters, k % 4))}{k}" for k in range(size)]
    order = order_by(first, second.take, lambda tied: text_ranks([names[k] for k in tied]))
    assert order.tolist() == sorted(range(size), key=lambda k: (first[k], second[k], names[k]))
