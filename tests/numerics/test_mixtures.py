import numpy as np
from scipy import special

from awmeta.numerics.mixtures import NormalMixture, bell


def test_the_bell_curve_is_the_exponential():
    squares = np.linspace(0, 200, 2000)
    assert np.abs([*map(bell, squares)] - np.exp(-squares / 2)).max() < 1e-9
    assert bell(np.inf) > 0


def test_intervals_leave_the_right_tails_even_between_far_modes():
    rng = np.random.default_rng(0)
    log_weights = special.log_softmax(rng.normal(0, 3, (5, 4000)), axis=0)
    means, errors = rng.normal(0, 5, (5, 4000)), rng.lognormal(0, 1.5, (5, 4000))
    ends = NormalMixture(log_weights, means, errors).interval()
    for end, level in zip(ends, (0.025, 0.975), strict=True):
        below = (np.exp(log_weights) * special.ndtr((end - means) / errors)).sum(axis=0)
        assert np.abs(below - level).max() < 1e-4
