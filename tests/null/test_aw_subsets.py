import numpy as np
import pytest

from awmeta.null import aw_subsets


@pytest.mark.parametrize("n_studies", [2, 6, 9])
@pytest.mark.parametrize("missing", [0.0, 0.3])
@pytest.mark.parametrize("unlike", [0.02, 0.9])
def test_pruning_finds_the_minimum_of_a_plain_scan(n_studies, missing, unlike):
    rng = np.random.default_rng(0)
    log_p = np.log(rng.random((n_studies, 1300)).round(2) + 1e-4).clip(max=0)
    log_p[rng.random(log_p.shape) < missing] = np.nan
    scores = aw_subsets.to_scores(log_p)
    n_bins = 1024
    grid = aw_subsets.make_grid(n_studies, 10 * aw_subsets.SCORE_UNITS, n_bins)
    # The tables fall with the bin number. They differ between subsets either a little, or so much
    # that the lower bounds cannot rule out any subset.
    rates = 30 * (1 + unlike * rng.uniform(-1, 1, (2**n_studies, 1)))
    tails = (60_000 - rates * np.arange(n_bins)).astype(np.uint16)
    tails[:, -1] = 2**16 - 1

    scanned, pruned = np.full((2, scores.shape[1]), 2**16 - 1, dtype=np.uint16)
    aw_subsets.lower_to_minimum(scores, grid, tails, scanned)
    aw_subsets.lower_to_minimum_pruned(scores, grid, tails, aw_subsets.lower_bounds(tails), pruned)
    assert len(set(scanned)) > 20
    np.testing.assert_array_equal(pruned, scanned)
