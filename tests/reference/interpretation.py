"""The interpretation tools, written the slow and obvious way."""

from itertools import combinations
from math import comb

import numpy as np
from scipy import stats


def integrative_correlation(a, b):
    """Return the integrative correlation of two genes x samples arrays, per gene and overall."""
    first, second = np.corrcoef(a), np.corrcoef(b)
    per_gene = [
        np.corrcoef(np.delete(first[g], g), np.delete(second[g], g))[0, 1] for g in range(len(a))
    ]
    upper = np.triu_indices(len(a), 1)
    return np.array(per_gene), np.corrcoef(first[upper], second[upper])[0, 1]


def weights_by_search(p):
    """Return genes x studies weights that mark the subset with the smallest Fisher p-value."""
    n_studies = p.shape[1]
    subsets = [
        np.isin(range(n_studies), subset)
        for size in range(1, n_studies + 1)
        for subset in combinations(range(n_studies), size)
    ]
    tails = [
        stats.gamma.logsf(-np.log(p[:, subset]).sum(axis=1), subset.sum()) for subset in subsets
    ]
    return np.array(subsets)[np.argmin(tails, axis=0)]


def bootstrap_signed_weights(groups, n_boot, rng):
    """Bootstrap each study's (controls, cases), and return draws x genes x studies of -1, 0, 1."""
    draws = []
    for _ in range(n_boot):
        tests = [
            stats.ttest_ind(rng.choice(cases, len(cases)), rng.choice(controls, len(controls)))
            for controls, cases in groups
        ]
        weights = weights_by_search(np.column_stack([test.pvalue for test in tests]))
        draws.append(weights * np.sign(np.column_stack([test.statistic for test in tests])))
    return np.array(draws)


def co_membership(patterns):
    """Return the share of draws in which two genes have the same pattern, from genes x draws."""
    return (patterns[:, None] == patterns[None]).mean(axis=2)


def overlap_pvalue(background, category, gene_set):
    """Return the chance that a random category of the same size overlaps the set as much."""
    inside, size = len(gene_set & background), len(category)
    ways = sum(
        comb(inside, k) * comb(len(background) - inside, size - k)
        for k in range(len(category & gene_set), size + 1)
    )
    return ways / comb(len(background), size)
