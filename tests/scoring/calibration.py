"""How often each test rejects on null data. The tests and the benchmark share this."""

import numpy as np

from awmeta.scoring import make_scorer

from .examples import draw_labelings


def null_pvalues(test, study, n_perms):
    """Two-sided p-values under each null that the test has."""
    scorer = make_scorer(test, study)
    seen = scorer.observe()
    known = np.isfinite(seen.statistic)
    pool = np.abs(scorer.score(draw_labelings(study, n_perms)))
    pool = np.sort(pool[np.isfinite(pool)])
    beyond = len(pool) - np.searchsorted(pool, np.abs(seen.statistic[known]) * (1 - 1e-10))
    pvalues = {"permutation": (beyond + 1) / (len(pool) + 1)}
    if scorer.has_closed_form:
        pvalues["analytic"] = np.exp(seen.log_p["two-sided"][known])
    return pvalues
