"""Hidden factors are recovered from simulated studies in which they are known."""

import numpy as np
import pytest
from scipy import sparse

from awmeta.numerics.components import Residuals

GROUP = np.repeat([0.0, 1.0], 10)
BATCH = np.isin(np.arange(20), [0, 1, *range(12, 20)]).astype(float)


def residuals(values):
    return Residuals.of(values, np.ones((20, 1)), GROUP[:, None])


def noise(seed, n_genes=3000):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=(20, n_genes))


def test_noise_has_no_component_even_if_some_samples_have_more_of_it():
    counts = []
    for seed in range(20):
        rng, values = noise(seed, 1000)
        by_sample = [1, 1 + 2 * GROUP[:, None], rng.lognormal(0, 0.4, (20, 1))][seed % 3]
        counts.append(residuals(values * by_sample * rng.lognormal(0, 1, 1000)).count())
    assert sum(counts) <= 1


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_planted_factors_are_counted(count, missing):
    rng, values = noise(count)
    values += 0.6 * rng.normal(size=(20, count)) @ rng.normal(size=(count, 3000))
    values[rng.random(values.shape) < missing] = np.nan
    assert residuals(values).count() == count


@pytest.mark.parametrize("strength", [0.6, 1, 3])
@pytest.mark.parametrize("spread_of_cases", [1, 2])
def test_a_factor_gets_its_part_along_the_group_back(strength, spread_of_cases):
    """Without the correction for noisy loadings, that part is half its size at strength 0.6."""
    rng, values = noise(0, 20_000)
    values[10:] *= spread_of_cases
    values += np.outer(BATCH, strength * spread_of_cases * rng.normal(size=20_000))
    values[10:, :1000] += 4
    (factor,) = residuals(values).factors(1).T
    design = np.column_stack([np.ones(20), GROUP, BATCH])
    _, on_group, on_batch = np.linalg.lstsq(design, factor, rcond=None)[0]
    # The residuals' principal component alone would give a ratio of -0.6.
    assert abs(on_group / on_batch) < 0.08
    assert abs(np.corrcoef(factor, BATCH)[0, 1]) > 0.98


def test_a_factor_is_in_the_units_of_the_values_where_samples_differ_in_noise():
    rng, values = noise(0)
    values[::2] *= 3
    values += np.outer(BATCH, 3 * rng.normal(size=3000))
    assert abs(np.corrcoef(residuals(values).factors(1).T, BATCH)[0, 1]) > 0.98


def test_genes_that_the_design_fits_exactly_are_left_out():
    _, values = noise(0, 100)
    values[:, 0], values[:, 1] = 7.3, GROUP
    found = residuals(values)
    assert found.n_genes == 98
    assert np.isfinite(found.factors(2)).all()


def test_sparse_pairs_give_what_a_column_for_each_pair_does():
    rng = np.random.default_rng(0)
    pairs = np.tile(np.eye(10), (2, 1))
    values = rng.normal(size=(20, 500)) + pairs @ rng.normal(0, 3, (10, 500))
    values += np.outer(rng.normal(size=20), rng.normal(size=500))
    age, noise = rng.normal(size=(20, 1)), rng.uniform(1, 3, 20)
    dense = Residuals.of(values, np.hstack([pairs, age]), GROUP[:, None], noise=noise)
    quick = Residuals.of(values, age, GROUP[:, None], sparse.csr_array(pairs), noise)
    assert (quick.df, quick.count()) == (dense.df, dense.count()) == (8, 1)
    np.testing.assert_allclose(quick.spread, dense.spread)
    np.testing.assert_allclose(quick.noise, dense.noise, rtol=1e-6)
    np.testing.assert_allclose(np.abs(quick.factors(1)), np.abs(dense.factors(1)), atol=1e-6)
