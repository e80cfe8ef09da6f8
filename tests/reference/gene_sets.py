"""A slow, direct version of the gene set statistic."""

import numpy as np
from scipy import stats


def set_statistics(values, is_case, sets, rows):
    """Return the statistics as sets x labelings: the true labels, then each permutation in `rows`.

    `values` is samples x genes, and `sets` holds the column numbers of each set's genes.
    """
    labelings = [is_case, *(is_case[row] for row in rows)]
    t = np.array([stats.ttest_ind(values[case], values[~case]).statistic for case in labelings])
    changes = np.maximum(t.var(axis=1) - np.median(t.var(axis=1)), 0)
    found = []
    for columns in sets:
        excess = t[:, columns].mean(axis=1) - t.mean(axis=1)
        sampling = 1 / len(columns) - 1 / t.shape[1]
        found.append(excess / np.sqrt(np.mean(excess**2) + changes * sampling))
    return np.array(found)
