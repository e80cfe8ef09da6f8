import mpmath
import numpy as np
import pytest

from awmeta.numerics.tails import log_gamma_tails


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 2, 7, 7.5, 100, 101, 2500.5])
def test_matches_multiple_precision_in_both_tails(shape):
    x = np.array([0.3 * shape, shape, shape + 0.999, shape + 1, 3 * shape + 2, 699, 701, 1e5, 1e9])
    with mpmath.workdps(40):
        expected = [
            float(
                mpmath.log1p(-mpmath.gammainc(shape, 0, point, regularized=True))
                if point < shape
                else mpmath.log(mpmath.gammainc(shape, point, regularized=True))
            )
            for point in x
        ]
    np.testing.assert_allclose(log_gamma_tails(shape, x), expected, rtol=1e-10)


def test_ends_and_missing_values():
    tails = log_gamma_tails([3, 3, 3, 0, np.nan], [0, np.inf, np.nan, 1, 1])
    np.testing.assert_array_equal(tails, [0, -np.inf, np.nan, np.nan, np.nan])


def test_broadcasts_and_leaves_its_input_alone():
    x = np.array([1.0, 2.0, 3.0])
    tails = log_gamma_tails([[1], [2]], x)
    np.testing.assert_allclose(tails, [-x, np.log1p(x) - x])
    assert x.tolist() == [1, 2, 3]
