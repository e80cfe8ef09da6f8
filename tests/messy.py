"""Simulate four studies with known changed genes and a chosen fault, for tests and benchmarks."""

import numpy as np
import pandas as pd

N_STUDIES, SHIFT = 4, 1.5


def normal_noise(study, n_samples, n_genes, rng):
    """Return samples x genes of standardized noise, and each gene's standard deviation."""
    return rng.normal(size=(n_samples, n_genes)), np.ones(n_genes)


def messy_studies(fault, seed, n_genes=3000, noise=normal_noise):
    """Return the studies and the changed genes.

    One gene in fifteen changes, up or down: half of those in all studies, and half in two. The
    samples have the columns "condition" and "subject".
    """
    rng = np.random.default_rng(seed)
    n_controls, n_cases = (22, 8) if fault == "unequal variances" else (10, 10)
    is_case = np.arange(n_controls + n_cases) >= n_controls
    n_changed = n_genes // 15
    genes = pd.Index([f"g{g}" for g in range(n_genes)])
    shifts = np.zeros((N_STUDIES, n_genes))
    shifts[:, :n_changed] = SHIFT * rng.choice([-1, 1], n_changed)
    shifts[2:, : n_changed // 2] = 0
    shared = ~is_case if fault == "shared controls" else [fault == "same subjects"] * len(is_case)

    # Draw all samples from one population, so that the groups differ only by the planted changes.
    if fault == "shared controls":
        pool, spread = noise(None, n_controls + N_STUDIES * n_cases, n_genes, rng)
        parts = [np.vstack([pool[:n_controls], cases]) for cases in np.split(pool[n_controls:], 4)]
        spreads = [spread] * N_STUDIES
    else:
        drawn = [noise(k, len(is_case), n_genes, rng) for k in range(N_STUDIES)]
        parts, spreads = map(list, zip(*drawn, strict=True))
    # For half of the genes, a subject's values correlate by 0.9 between the studies.
    if fault == "same subjects":
        common, r = rng.normal(size=parts[0].shape), 0.9 * (np.arange(n_genes) % 2)
        parts = [np.sqrt(r) * common + np.sqrt(1 - r) * part for part in parts]
    if fault == "unequal variances":
        parts = [part * (1 + is_case[:, None]) for part in parts]
    if fault == "hidden batch":
        batch = np.isin(np.arange(20), [0, 1, *range(12, 20)])
        parts[0] = parts[0] + np.outer(batch, rng.normal(size=n_genes))

    studies = {}
    for k, part in enumerate(parts):
        subjects = [f"all_{i}" if is_shared else f"s{k}_{i}" for i, is_shared in enumerate(shared)]
        samples = pd.DataFrame(
            {"condition": np.where(is_case, "case", "control"), "subject": subjects},
            index=[f"s{k}_{i:02}" for i in range(len(is_case))],
        )
        values = (part + np.outer(is_case, shifts[k])) * spreads[k]
        studies[f"s{k}"] = pd.DataFrame(values.T, genes, samples.index), samples
    return studies, genes[:n_changed]


def fdr_and_power(result, changed):
    called = result.significant(0.05).index
    true = called.isin(changed).sum()
    return (len(called) - true) / max(len(called), 1), true / len(changed)
