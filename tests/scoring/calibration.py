"""P-values of each test on null data, for the calibration tests and the benchmark."""

import numpy as np

from awmeta.scoring import make_scorer

from .examples import draw_labelings


def null_pvalues(test, study, n_perms):
    """Return two-sided p-values under the permutation null, and the analytic null if any."""
    scorer = make_scorer(test, study)
    observed = scorer.observe()
    known = np.isfinite(observed.statistic)
    pool = np.abs(scorer.score(draw_labelings(study, n_perms)))
    pool = np.sort(pool[np.isfinite(pool)])
    beyond = len(pool) - np.searchsorted(pool, np.abs(observed.statistic[known]) * (1 - 1e-10))
    pvalues = {"permutation": (beyond + 1) / (len(pool) + 1)}
    if scorer.has_closed_form:
        pvalues["analytic"] = np.exp(observed.log_p["two-sided"][known])
    return pvalues
