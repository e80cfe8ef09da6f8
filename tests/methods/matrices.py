"""Small studies, and the permutations of them, for the methods that work from values."""

import numpy as np
import pandas as pd

SHORT_CHAINS = {"n_chains": 2, "burn_in": 150, "n_sweeps": 250}
UNCONVERGED = "ignore:.*has not converged:awmeta.DataWarning"
TINY_STUDIES = "ignore:Small studies have few ways:awmeta.DataWarning"


def as_studies(matrices, labels):
    """From samples x genes arrays. A column of NaN is a gene that the study did not measure."""
    studies = {}
    for k, (matrix, classes) in enumerate(zip(matrices, labels, strict=True)):
        frame = pd.DataFrame(np.transpose(matrix)).rename(index="g{}".format, columns="s{}".format)
        studies[f"study{k + 1}"] = (frame, pd.Series(classes, frame.columns))
    return studies


def draw(n_genes, sizes=((6, 6), (5, 8), (7, 6)), seed=0):
    """Samples x genes matrices with a fifth of the genes shifted, and their class numbers."""
    rng = np.random.default_rng(seed)
    labels = [rng.permutation(np.repeat(np.arange(len(counts)), counts)) for counts in sizes]
    shifts = 1.5 * (np.arange(n_genes) < n_genes / 5)
    return [8 + rng.normal(size=(len(y), n_genes)) + np.outer(y, shifts) for y in labels], labels


def relabel(labels, n_perms):
    """`permutations=`, and for each permutation the studies' labels under it."""
    rng = np.random.default_rng(1)
    rows = [np.array([rng.permutation(len(y)) for _ in range(n_perms)]) for y in labels]
    relabeled = [[y[r[b]] for y, r in zip(labels, rows, strict=True)] for b in range(n_perms)]
    return {f"study{k + 1}": r for k, r in enumerate(rows)}, relabeled


def true_and_false_calls(result, studies):
    changed = studies["study1"].var["changed"][result.significant().index]
    return changed.sum(), (~changed).sum()
