import mpmath
import numpy as np
import pytest

from awmeta.numerics.tails import log_weighted_tails

WEIGHTS = {
    "distinct": [1, 2, 3, 4],
    "tied": [1, 2, 2, 2],
    "equal": [3, 3, 3],
    "close": [1, 1 + 1e-9, 1 + 1e-4],
    "far apart": [1e-4, 1, 1e4],
    "one large among many": [1] + [0.02] * 30,
    "many large": [1] * 30 + [0.3],
}


def partial_fractions(weights, points):
    """Return ln of the tails by Good's formula, which needs distinct weights.

    Tied weights are moved apart by 1e-20, and 800 digits absorb the resulting cancellation.
    """
    with mpmath.workdps(800):
        apart = [mpmath.mpf(w) * (1 + i * mpmath.mpf("1e-20")) for i, w in enumerate(weights)]
        parts = [(mpmath.fprod(w / (w - v) for v in apart if v != w), w) for w in apart]
        return [
            float(mpmath.log(mpmath.fsum(part * mpmath.exp(-t / w) for part, w in parts)))
            for t in points
        ]


@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
def test_matches_goods_formula(weights):
    t = sum(weights) * np.array([0.001, 0.5, 0.999, 1, 1.5, 10, 1e4])
    present = np.ones((len(weights), len(t)), dtype=bool)
    tails = log_weighted_tails(np.array(weights, dtype=float), present, t)
    np.testing.assert_allclose(tails, partial_fractions(weights, t), rtol=1e-9)


def test_each_entry_has_its_own_studies():
    present = np.array([[1, 0, 1], [0, 1, 0], [0, 0, 0], [1, 1, 1]], dtype=bool).T
    tails = log_weighted_tails(np.array([1.0, 2.0, 5.0]), present, np.array([9, 9, 9, 0.0]))
    np.testing.assert_allclose(tails, [*partial_fractions([1, 5], [9]), -4.5, np.nan, 0])
