"""The default analysis holds the FDR in troubled studies. benchmarks/default.py has more runs."""

import numpy as np
import pytest

import awmeta
from tests.messy import fdr_and_power

from .scenarios import MENDED, NOISE, simulate, tumour_pools

pytestmark = pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
SCENARIOS = NOISE | MENDED
#: The scenarios in which a plain moderated t has a sound FDR, or too little power to show it.
HARMLESS = ("Clean", "Counts, 10", "Counts, 3 + 3", "The change is", "Pairs", "Two studies", "Most")


def mean_rates(name, n_runs=4, pools=None, n_genes=1500, **arguments):
    scenario, rates = SCENARIOS[name], []
    for seed in range(n_runs):
        studies, changed = simulate(scenario, seed, n_genes, pools)
        result = awmeta.aw_meta(studies, "condition", **scenario.arguments, **arguments)
        rates.append(fdr_and_power(result, changed))
    return np.mean(rates, axis=0)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not SCENARIOS[name].real_noise])
def test_normal_noise(name):
    fdr, power = mean_rates(name)
    # With about 400 hits in all, the FDR has a standard error of 1.2 points.
    assert fdr < 0.085 and power > (0.45 if name.startswith("One of 5") else 0.6)
    if not name.startswith(HARMLESS):
        assert mean_rates(name, 2, test="moderated_t", checks=False)[0] > 0.085


@pytest.mark.parametrize("name", [name for name in SCENARIOS if SCENARIOS[name].real_noise])
def test_real_noise(name, public_data):
    fdr, power = mean_rates(name, 10, tumour_pools(), 3000)
    assert fdr < 0.085 and power > 0.8


def test_pairs_that_are_found_restore_the_power():
    name = "Pairs that the call does not name"
    assert mean_rates(name, 1, accept="pairs", n_factors=0)[1] < 0.3 < 0.85 < mean_rates(name, 1)[1]
