"""Studies of 10 controls and 10 cases whose changes are known, gene by gene and study by study."""

import warnings

import numpy as np
import pandas as pd

import awmeta

N_SAMPLES, SHIFT = 10, 1.5
LABELS = ["control"] * N_SAMPLES + ["case"] * N_SAMPLES


def draw_truth(kind, n_studies, n_genes, rng):
    """Return the true changes as genes x studies of 1, -1 and 0.

    Only the first fifth of the genes can change, and each changes in one direction.
    """
    shape = n_genes // 5, n_studies
    places = rng.permuted(np.broadcast_to(np.arange(n_studies), shape), axis=1)
    changed = {
        "none": np.zeros(shape),
        "chance": rng.random(shape) < 0.4,
        # A gene changes in all studies, in the first half of them, or in one at random.
        "mixed": np.choose(
            np.arange(shape[0])[:, None] % 3,
            [True, np.arange(n_studies) < n_studies // 2, places == 0],
        ),
        "one": places == 0,
        # Genes change in all studies, except that every tenth is unchanged in one study.
        "exceptions": (places > 0) | (np.arange(shape[0])[:, None] % 10 > 0),
    }[kind]
    truth = np.zeros((n_genes, n_studies))
    truth[: shape[0]] = changed * rng.choice([-1, 1], (shape[0], 1))
    return truth


def normal_noise(n_studies, n_genes, rng):
    return rng.normal(size=(n_studies, n_genes, 2 * N_SAMPLES))


def correlated_noise(n_studies, n_genes, rng):
    """Return noise that correlates by 0.5 within blocks of 50 genes, the same in every study."""
    blocks = rng.permutation(n_genes) // 50
    shared = normal_noise(n_studies, blocks.max() + 1, rng)[:, blocks]
    return np.sqrt(0.5) * (shared + normal_noise(n_studies, n_genes, rng))


def gappy_noise(n_studies, n_genes, rng):
    """Return noise in which each study lacks 30% of the genes."""
    noise = normal_noise(n_studies, n_genes, rng)
    noise[rng.random((n_studies, n_genes)) < 0.3] = np.nan
    return noise


def shared_controls(n_studies, n_genes, rng):
    noise = normal_noise(n_studies, n_genes, rng)
    noise[:, :, :N_SAMPLES] = noise[0, :, :N_SAMPLES]
    return noise


def real_noise(prostate):
    """Return a function that draws noise from real prostate samples.

    Each study is a random split of one of the four groups that have 20 samples or more.
    """
    groups = [
        study[study.obs["condition"] == level].to_df().T
        for study in prostate.values()
        for level, count in study.obs["condition"].value_counts().items()
        if count >= 2 * N_SAMPLES
    ]
    groups = [group[~group.index.duplicated()].dropna() for group in groups]
    shared = pd.concat(groups, axis=1, join="inner").index
    groups = [group.loc[shared].to_numpy() for group in groups]

    def draw(n_studies, n_genes, rng):
        splits = []
        # A group that is used for a second study gives it different genes.
        while len(splits) < n_studies:
            genes = rng.permutation(len(shared))[:n_genes]
            splits += [rng.permutation(g[genes], axis=1)[:, : 2 * N_SAMPLES] for g in groups]
        return np.array(splits[:n_studies])

    draw.spreads_differ = True
    return draw


def draw_studies(kind, n_studies, seed, noise=normal_noise, n_genes=3000):
    """Return the studies, and their true changes as a genes x studies frame."""
    rng = np.random.default_rng(seed)
    truth, values = draw_truth(kind, n_studies, n_genes, rng), noise(n_studies, n_genes, rng)
    unit = values.std(axis=2, ddof=1) if hasattr(noise, "spreads_differ") else 1
    values[:, :, N_SAMPLES:] += (SHIFT * truth.T * unit)[:, :, None]
    genes, names = [f"g{g}" for g in range(n_genes)], [f"s{k}" for k in range(n_studies)]
    studies = {
        name: (pd.DataFrame(matrix, genes).add_prefix(f"{name}_").dropna(), LABELS)
        for name, matrix in zip(names, values, strict=True)
    }
    return studies, pd.DataFrame(truth, genes, names)


def analysed(studies, test="moderated_t", **arguments):
    """Run `aw_meta` with a fast method, since these tests use only the per-study results."""
    quick = {"method": "fisher", "scale": "log", "n_jobs": 1}
    # Some scenarios have faults on purpose, so ignore the warnings about them.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", awmeta.DataWarning)
        return awmeta.aw_meta(studies, reference="control", test=test, **quick | arguments)


def fdr_and_recall(calls, truth):
    """Return the FDR and recall over the measured entries. A call of the wrong sign is false."""
    calls = calls.reindex_like(truth).to_numpy(dtype=float, na_value=np.nan)
    truth = truth.to_numpy()
    made, real = np.abs(calls) == 1, (truth != 0) & ~np.isnan(calls)
    right = (made & (calls == truth)).sum()
    return (made.sum() - right) / max(made.sum(), 1), right / max(real.sum(), 1)
