"""Pooling correlated effects, against generalized least squares written out for one gene."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta.errors import InputError

CORRELATION = np.array([[1, 0.6, 0.3], [0.6, 1, 0], [0.3, 0, 1]])


def literal(y, errors, random):
    here = np.isfinite(y)
    y, covariance = y[here], (CORRELATION * np.outer(errors, errors))[np.ix_(here, here)]
    precision = np.linalg.inv(covariance)
    weights = precision.sum(axis=0)
    misfit = precision - np.outer(weights, weights) / weights.sum()
    q = y @ misfit @ y
    tau2 = max((q - len(y) + 1) / np.trace(misfit), 0) * random
    weights = np.linalg.inv(covariance + tau2 * np.eye(len(y))).sum(axis=0)
    return weights @ y / weights.sum(), weights.sum() ** -0.5, tau2, q


def pooled(correlation, **arguments):
    rng = np.random.default_rng(0)
    effects, errors = rng.normal(size=(40, 3)), rng.uniform(0.2, 1, (40, 3))
    effects[::4, 1] = np.nan
    pvalues = np.where(np.isnan(effects), np.nan, rng.random((40, 3)))
    result = awmeta.combine(pvalues, effects, errors=errors, correlation=correlation, **arguments)
    return effects, errors, result.table[["pooled_effect", "pooled_error", "tau2", "Q", "I2"]]


@pytest.mark.parametrize("method", ["fixed_effects", "random_effects"])
def test_it_is_generalized_least_squares(method):
    options = {"estimator": "dl"} if method == "random_effects" else None
    effects, errors, found = pooled(CORRELATION, method=method, method_options=options)
    expected = [
        literal(*gene, method == "random_effects") for gene in zip(effects, errors, strict=True)
    ]
    assert_allclose(found.iloc[:, :4], expected, rtol=1e-9)
    assert_allclose(pooled(np.eye(3), method=method)[2], pooled(None, method=method)[2], rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{"estimator": "reml"}, {"estimator": "bayes"}, {"quality": [1, 1, 0.5]}]
)
def test_options_that_take_the_studies_as_independent_are_refused(options):
    with pytest.raises(InputError, match="cannot honour correlation="):
        pooled(CORRELATION, method="random_effects", method_options=options)


def test_a_copy_of_a_study_is_refused():
    with pytest.raises(InputError, match="one study follows from the others"):
        pooled(np.ones((3, 3)), method="fixed_effects")
