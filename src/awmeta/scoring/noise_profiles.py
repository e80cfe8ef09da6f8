"""Let the other studies tell how noisy each gene is.

A moderated t shrinks every variance towards that of the typical gene. A gene that is noisy in all
studies then gets slightly too small a p-value in each, and over many studies that adds up to a
false hit. So the prior of each gene's variance follows its variance in the other studies.
"""

from collections.abc import Sequence

import numpy as np

from .._threads import single_threaded_blas
from .._types import FloatArray
from ..numerics.ranks import row_medians

#: With fewer studies than this, the bias is too small to matter to their p-values.
MANY_STUDIES = 5
#: A variance counts as at most this many times above or below the study's median.
_MOST_RATIO = 1e3
#: The relation between studies' variances is estimated only from at least this many genes.
_FEWEST_GENES = 100
_LEAST_OWN_PART = 0.05


def noise_elsewhere(variances: Sequence[FloatArray]) -> list[FloatArray]:
    """Return, for each study, the log of each gene's mean relative variance in all the others.

    Each study's variances are groups x genes, with NaN where it has none. One row stands for all
    groups.
    """
    relative = np.array(np.broadcast_arrays(*map(_relative, variances)))
    known, relative = ~np.isnan(relative), np.nan_to_num(relative)
    # One imaginary study of typical noise shrinks the mean of a gene that few studies measured.
    total, n_known = relative.sum(axis=0) + 1, known.sum(axis=0) + 1
    return list(np.log((total - relative) / (n_known - known)))


def expected_ratios(variances: FloatArray, elsewhere: FloatArray) -> FloatArray:
    """Predict each gene's variance, relative to the typical gene's, from its noise `elsewhere`."""
    ratios = np.ones(variances.shape)
    for row, logs in zip(ratios, np.log(_relative(variances)), strict=True):
        if (known := ~np.isnan(logs)).sum() >= _FEWEST_GENES:
            predictors = elsewhere - elsewhere[:, known].mean(axis=1, keepdims=True)
            used = predictors[:, known]
            with single_threaded_blas():  # The rounding of long sums depends on the threads.
                slopes = np.linalg.pinv(used @ used.T, 1e-8) @ (used @ logs[known])
                row[:] = np.exp(slopes @ predictors)
    return ratios


def recentred(variances: FloatArray) -> FloatArray:
    """Correct variances that were moderated already, as limma's are. They are studies x genes.

    A moderated variance is a share of the gene's own, plus a share of the prior's. The second part
    is the same for all genes, and so shows as the study's smallest variance. It is replaced by one
    that follows the gene's noise in the other studies. Raw variances reach down to 0, and hardly
    change.
    """
    priors = np.fmin.reduce(variances, axis=1, keepdims=True)
    own = variances - priors
    # Where all genes have nearly one variance, none is noisy.
    own[~(row_medians(own) > _LEAST_OWN_PART * priors[:, 0])] = np.nan
    elsewhere = noise_elsewhere(list(own[:, np.newaxis]))
    ratios = np.vstack([*map(expected_ratios, own[:, np.newaxis], elsewhere)])
    # The prior is the harmonic mean of the true variances, whereas the ratios have a geometric mean
    # of 1. Half the step between the two suffices, as the better prior earns no degrees of freedom.
    ratios *= np.sqrt((1 / ratios).mean(axis=1, keepdims=True))
    return variances + priors * (ratios - 1)


def _relative(variances: FloatArray) -> FloatArray:
    relative = variances / row_medians(variances)[:, None]
    return np.clip(relative, 1 / _MOST_RATIO, _MOST_RATIO)
