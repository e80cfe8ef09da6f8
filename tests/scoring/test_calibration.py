"""Null data must give uniform p-values, under the analytic and under the permutation null."""

import numpy as np
import pytest

from .calibration import null_pvalues
from .examples import EVERY_DESIGN, null_counts, null_study

LEVELS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75])
N_PERMS = 10


def excesses(test, study):
    """Return, for each null and level, by how many standard errors the rejection rate is high."""
    found = []
    for null, pvalues in null_pvalues(test, study, N_PERMS).items():
        variance = LEVELS * (1 - LEVELS) / len(pvalues)
        variance *= 1 + (null == "permutation") / N_PERMS
        found.append(((pvalues[:, None] <= LEVELS).mean(axis=0) - LEVELS) / np.sqrt(variance))
    return np.array(found)


@pytest.mark.parametrize(("test", "layout"), EVERY_DESIGN, ids=str)
@pytest.mark.parametrize("missing", [0, 0.05])
def test_large_studies_are_uniform(test, layout, missing):
    study = null_study(test, 60, 5000, missing=missing, **layout)
    assert np.abs(excesses(test, study)).max() < 4


@pytest.mark.parametrize(("test", "layout"), EVERY_DESIGN, ids=str)
def test_small_studies_are_not_anticonservative(test, layout):
    found = excesses(test, null_study(test, 12, 10_000, **layout))
    # The analytic p-values of these two are approximate in small studies, as the manual states.
    if test in ("logrank", "spearman_r"):
        found = found[:1]
    assert found.max() < 4


@pytest.mark.parametrize("test", ["penalized_t", "t", "welch", "moderated_t", "wilcoxon"])
@pytest.mark.parametrize("n_samples", [10, 40])
def test_counts_at_unequal_depths_are_not_anticonservative(test, n_samples):
    assert excesses(test, null_counts(n_samples, 5000)[1]).max() < 4


# Seed 1 is left out because it draws a batch that is identical to the group.
@pytest.mark.parametrize("seed", [0, *range(2, 10)])
def test_no_small_paired_design_with_covariates_biases_the_pool(seed):
    """Freedman and Lane's permutation scheme would reject up to 12% at the 5% level here."""
    study = null_study("t", 12, 10_000, seed=seed, block=2, covariates=True)
    assert np.abs(excesses("t", study)).max() < 4
