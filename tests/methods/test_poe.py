import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta.methods.poe import fit_mixtures, poe_scores
from tests.methods.matrices import as_studies, draw, relabel
from tests.reference import models

X = np.array([-0.3, 0.1, 0.2, -0.1, 0, 0.15, 2, 3, -1.5, 0.05])


@pytest.mark.parametrize(
    ("is_control", "expected"),
    [
        (None, (0.03379, 0.01954, 0.38230, 0.95403)),
        (np.arange(10) < 4, (0.01107, 0.02566, 0.55766, 0.89888)),
    ],
)
def test_worked_example(is_control, expected):
    scores, fits = fit_mixtures(X[None], is_control, tolerance=1e-12)
    assert_allclose([*fits[0], scores[0, 6]], expected, atol=1e-5)


def test_the_likelihood_never_falls():
    values = np.random.default_rng(0).standard_t(3, (200, 12))
    likelihoods = []
    for iterations in range(1, 15):
        mean, variance, share = fit_mixtures(values, None, 0.0, iterations)[1].T[..., None]
        uniform = share / np.ptp(values, axis=1, keepdims=True)
        normal = (1 - share) * stats.norm.pdf(values, mean, np.sqrt(variance))
        likelihoods.append(np.log(uniform + normal).sum(axis=1))
    steps = np.diff(likelihoods, axis=0)
    assert steps.min() > -1e-10 and steps.mean() > 0.01


def test_missing_constant_and_two_valued_genes():
    values = np.column_stack([[*X, np.nan], np.full(11, 3.0), [0, 1] * 5 + [np.nan]])
    scores = poe_scores(values, None, 1)
    assert_allclose(scores[:, 0], [*models.poe(X)[0], np.nan])
    assert (scores[:, 1] == 0).all()
    assert (np.abs(scores[:10, 2]) <= 1).all()


@pytest.mark.parametrize("supervised", [False, True])
def test_equals_the_literal_algorithm(supervised):
    matrices, labels = draw(8)
    permutations, relabeled = relabel(labels, 4)

    def groups(labels):
        pooled = []
        for matrix, y in zip(matrices, labels, strict=True):
            scores = np.array([models.poe(x, y == 0 if supervised else None)[0] for x in matrix.T])
            pooled.append(scores.T - scores.mean(axis=1))
        pooled, y = np.concatenate(pooled), np.concatenate(labels)
        return pooled[y == 1], pooled[y == 0]

    table = awmeta.aw_meta(
        as_studies(matrices, labels),
        method="poe",
        method_options={"supervised": supervised},
        permutations=permutations,
    ).table
    cases, controls = groups(labels)
    assert_allclose(table["poe_difference"], cases.mean(axis=0) - controls.mean(axis=0), rtol=1e-7)
    observed = stats.ttest_ind(cases, controls).statistic
    assert_allclose(table["statistic"], observed, rtol=1e-7)
    null = np.abs([stats.ttest_ind(*groups(y)).statistic for y in relabeled])
    assert_allclose(table["pvalue"], models.pooled_p(np.abs(observed), null))
