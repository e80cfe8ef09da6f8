import mpmath
import numpy as np
import pytest
from scipy import special

from awmeta.numerics.tails import log_f_tail, log_t_tail


def exact_log_f_tail(f, numerator_df, df):
    """Return ln P(F >= f) by integrating the density, scaled so that nothing underflows."""
    a, b = mpmath.mpf(numerator_df) / 2, mpmath.mpf(df) / 2

    # This is the log density of u = ln(numerator_df * F / df).
    def log_density(u):
        return a * u - (a + b) * mpmath.log1p(mpmath.exp(u)) - mpmath.log(mpmath.beta(a, b))

    start = mpmath.log(a * f / b)
    top = log_density(start)
    steps = [start + step for step in (0, 0.003, 0.1, 3, 100)]
    return float(top + mpmath.log(mpmath.quad(lambda u: mpmath.exp(log_density(u) - top), steps)))


@pytest.mark.parametrize(
    ("t", "df"), [(2, 3), (1e5, 4.5), (1e6, 60), (70, 400), (90, 400), (33, 1e5), (40, 1e5)]
)
def test_tails_stay_exact_beyond_the_smallest_float(t, df):
    statistic = np.array([float(t)])
    one_sided = exact_log_f_tail(t**2, 1, df) - np.log(2)
    assert log_t_tail(-statistic, df)[0] == pytest.approx(one_sided, rel=1e-9)
    expected = exact_log_f_tail(t**2, 5, df)
    assert log_f_tail(statistic**2, 5, df)[0] == pytest.approx(expected, rel=1e-9)


def test_the_quick_t_tail_is_scipys_to_nine_digits():
    t, df = np.meshgrid(np.geomspace(1e-3, 25, 300), [*np.geomspace(1, 1e7, 200), np.inf])
    assert np.abs(log_t_tail(t, df) - np.log(special.stdtr(df, -t))).max() < 2e-9
