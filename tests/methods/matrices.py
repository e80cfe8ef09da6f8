"""Small studies and permutations for testing the methods that work from expression values."""

import numpy as np
import pandas as pd

SHORT_CHAINS = {"n_chains": 2, "burn_in": 150, "n_sweeps": 250}
UNCONVERGED = "ignore:.*has not converged:awmeta.DataWarning"
TINY_STUDIES = "ignore:Small studies have few ways:awmeta.DataWarning"


def as_studies(matrices, labels):
    """Build studies from samples x genes arrays. A column of NaN is an unmeasured gene."""
    studies = {}
    for k, (matrix, classes) in enumerate(zip(matrices, labels, strict=True)):
        frame = pd.DataFrame(np.transpose(matrix)).rename(index="g{}".format, columns="s{}".format)
        studies[f"study{k + 1}"] = (frame, pd.Series(classes, frame.columns))
    return studies


def draw(n_genes, sizes=((6, 6), (5, 8), (7, 6)), seed=0):
    """Draw samples x genes matrices with a fifth of the genes shifted, and their class labels."""
    rng = np.random.default_rng(seed)
    labels = [rng.permutation(np.repeat(np.arange(len(counts)), counts)) for counts in sizes]
    shifts = 1.5 * (np.arange(n_genes) < n_genes / 5)
    return [8 + rng.normal(size=(len(y), n_genes)) + np.outer(y, shifts) for y in labels], labels


def relabel(labels, n_perms):
    """Return a value for `permutations=`, and the studies' labels under each permutation."""
    rng = np.random.default_rng(1)
    rows = [np.array([rng.permutation(len(y)) for _ in range(n_perms)]) for y in labels]
    relabeled = [[y[r[b]] for y, r in zip(labels, rows, strict=True)] for b in range(n_perms)]
    return {f"study{k + 1}": r for k, r in enumerate(rows)}, relabeled


def true_and_false_calls(result, studies):
    changed = studies["study1"].var["changed"][result.significant().index]
    return changed.sum(), (~changed).sum()
