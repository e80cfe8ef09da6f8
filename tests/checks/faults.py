"""Studies without faults, and functions that plant a fault in them, for tests and benchmarks."""

import numpy as np
import pandas as pd
from anndata import AnnData

import awmeta

SEX_GENES = ["XIST", "RPS4Y1", "DDX3Y"]


def real_studies(folder):
    """Return three public sets of studies, with a "condition" of "control" or "case"."""
    collections = {
        "prostate": (awmeta.datasets.prostate(), "condition", "normal"),
        "colorectal": (awmeta.datasets.colorectal(), "condition", "Normal"),
        "glioma": (awmeta.read_studies(folder / "glioma" / "brain.rda"), "label", "1"),
    }
    for studies, key, control in collections.values():
        for study in studies.values():
            is_control = study.obs[key].astype(str) == control
            names = [f"s{i:03}" for i in range(study.n_obs)]
            study.obs = pd.DataFrame({"condition": np.where(is_control, "control", "case")}, names)
            study.X = np.asarray(study.X, dtype=float)
    return {name: studies for name, (studies, *_) in collections.items()}


def sound_studies(seed, n_genes=2000):
    """Simulate 2 to 6 studies without faults.

    They have 3 + 3 samples or more, and hold logs or counts. Their genes correlate both in blocks
    and through factors that affect all genes.
    """
    rng = np.random.default_rng(seed)
    means, spread = rng.normal(7, 2, n_genes), np.exp(rng.normal(-0.8, 0.4, n_genes))
    effects = rng.normal(0, 1.5, n_genes) * (rng.random(n_genes) < rng.choice([0, 0.05, 0.3]))
    loadings = rng.normal(size=(3, n_genes)) * rng.choice([0, 0.2, 0.4])
    in_blocks, block, counted = rng.choice([0, 0.5, 0.8]), rng.choice([20, 100]), seed % 4 == 3
    studies = {}
    for k in range(rng.integers(2, 7)):
        sizes = rng.choice([3, 4, 5, 8, 12, 25]) + rng.choice([0, 0, 1, 6], 2)
        is_case, n = np.repeat([False, True], sizes), sizes.sum()
        blocks = np.repeat(rng.normal(size=(n, n_genes // block)), block, axis=1)
        noise = np.sqrt(in_blocks) * blocks + np.sqrt(1 - in_blocks) * rng.normal(size=(n, n_genes))
        noise += rng.normal(size=(n, 3)) @ loadings
        values = means + spread * (noise + np.outer(is_case, effects * (rng.random(n_genes) < 0.8)))
        values += rng.normal(0, 0.1, (n, 1))
        if counted:
            values = rng.poisson(2**values * rng.uniform(0.5, 2, (n, 1))).astype(float)
        sheet = {"condition": np.where(is_case, "case", "control")}
        obs = pd.DataFrame(sheet, index=[f"s{i:03}" for i in range(n)])
        genes = pd.DataFrame(index=[f"g{gene}" for gene in range(n_genes)])
        studies[f"study{k + 1}"] = AnnData(values, obs=obs, var=genes)
    return studies


def plant(kind, studies, name, rng):
    """Plant a fault in a copy of the named study.

    Return all the studies, and the samples that a finding should name.
    """
    studies = studies | {name: studies[name].copy()}
    return studies, set(PLANTERS[kind](studies, name, rng) or ())


def is_found(kind, findings, name, samples):
    """Return whether a finding of this kind names the study and all of the samples."""
    matching = findings[
        (findings["kind"] == kind) & findings[["study", "other_study"]].eq(name).any(axis=1)
    ]
    return any(samples <= set(named) for named in matching["samples"])


def is_counts(study):
    return bool((study.X % 1 == 0).all())


def cases(study):
    return (study.obs["condition"] == "case").to_numpy()


def _add(study, logs):
    study.X = np.round(study.X * 2**logs) if is_counts(study) else study.X + logs


def _residuals(study):
    logs = np.log2(study.X + 1) if is_counts(study) else study.X.copy()
    for group in (cases(study), ~cases(study)):
        logs[group] -= logs[group].mean(axis=0)
    return logs


def _relabel(study, flipped):
    study.obs["condition"] = np.where(cases(study) ^ flipped, "case", "control")


def _reversed(studies, name, rng):
    _relabel(studies[name], True)


def _disagrees(studies, name, rng):
    studies[name].var_names = rng.permutation(studies[name].var_names)


def _no_signal(studies, name, rng):
    study = studies[name]
    noise = rng.normal(0, 0.5, study.shape)
    centre = study.X.mean(axis=0)
    study.X = rng.poisson(centre * 2**noise).astype(float) if is_counts(study) else centre + noise


def _duplicate(studies, name, rng):
    """Repeat a sample within the study, or add a study that repeats some, perhaps rescaled."""
    study, way = studies[name], rng.integers(5)
    noise = 0.3 * _residuals(study).std(axis=0) * rng.normal(size=study.shape)
    copy = study.copy()
    _add(copy, noise)
    if way == 0:
        original, replaced = rng.choice(np.flatnonzero(cases(study)), 2, replace=False)
        study.X[replaced] = copy.X[original]
        return study.obs_names[[original, replaced]].tolist()
    if way > 1:
        logs = np.log2(study.X + 1) if is_counts(study) else study.X
        centred = logs - logs.mean(axis=0)
        ranks = logs.argsort(axis=1).argsort(axis=1)
        quantiles = np.sort(logs, axis=1).mean(axis=0)[ranks]
        copy.X = [quantiles, centred, centred / (logs.std(axis=0) + 1e-9)][way - 2]
    drawn = [rng.permutation(np.flatnonzero(group)) for group in (cases(study), ~cases(study))]
    kept = np.concatenate([rows[: max(4, len(rows) // 2)] for rows in drawn])
    studies["copy"] = copy[kept].copy()
    return study.obs_names[kept].tolist()


def _outlier(studies, name, rng):
    study, row = studies[name], rng.integers(studies[name].n_obs)
    way = 0 if is_counts(study) else rng.integers(3)
    values = study.X[row]
    study.X[row] = rng.permutation(values) if way == 0 else 2**values if way == 1 else values + 4
    return [study.obs_names[row]]


def _wrong_tissue(studies, name, rng):
    """Switch off one in twenty of a sample's genes, among the best expressed."""
    study, row = studies[name], rng.integers(studies[name].n_obs)
    logs = np.zeros(study.shape)
    logs[row, np.argsort(study.X.min(axis=0), kind="stable")[-study.n_vars // 20 :]] = -6
    _add(study, logs)
    return [study.obs_names[row]]


def _pairs(studies, name, rng):
    """Keep equally many cases and controls, and give each pair a shared deviation."""
    study = studies[name]
    n_pairs = min(cases(study).sum(), (~cases(study)).sum())
    rows = [np.flatnonzero(group)[:n_pairs] for group in (cases(study), ~cases(study))]
    study = studies[name] = study[np.concatenate(rows)].copy()
    shared = _residuals(study).std(axis=0) * rng.normal(size=(n_pairs, study.n_vars))
    _add(study, np.tile(shared, (2, 1)))
    study.obs["origin"] = [f"p{pair}" for pair in range(n_pairs)] * 2


def _mislabelled(studies, name, rng):
    study = studies[name]
    rows = rng.choice(study.n_obs, min(max(study.n_obs // 8, 1), 4), replace=False)
    _relabel(study, np.isin(np.arange(study.n_obs), rows))
    return study.obs_names[rows].tolist()


def _shift(studies, name, rng):
    study = studies[name]
    # Normalizing counts would remove the shift, so convert them to logs first.
    if is_counts(study):
        logs = np.log2(study.X * 2e7 / study.X.sum(axis=1, keepdims=True) + 1)
        study = studies[name] = AnnData(logs, study.obs, study.var)[:, logs.mean(axis=0) > 3].copy()
    study.X = study.X + 0.7 * cases(study)[:, None]


def _confounded(studies, name, rng):
    key = rng.choice(["batch", "scan_date", "Plate"])
    studies[name].obs[key] = np.where(cases(studies[name]), "B", "A")


def _hidden_factor(studies, name, rng):
    study = studies[name]
    batch = np.zeros(study.n_obs)
    for group, share in ((cases(study), 0.8), (~cases(study), 0.2)):
        batch[rng.choice(np.flatnonzero(group), round(share * group.sum()), replace=False)] = 1
    spread = np.maximum(_residuals(study).std(axis=0), 1)
    _add(study, np.outer(batch, spread * rng.normal(size=study.n_vars)))


def _unequal_variance(studies, name, rng):
    """Make the smaller group about 8/22 the size of the other, with twice its spread."""
    study = studies[name]
    small = cases(study) if cases(study).mean() < 0.5 else ~cases(study)
    n_small = max(min(small.sum(), round((~small).sum() * 8 / 22)), 4)
    dropped = rng.choice(np.flatnonzero(small), small.sum() - n_small, replace=False)
    study = studies[name] = study[~np.isin(np.arange(study.n_obs), dropped)].copy()
    small, residuals = np.delete(small, dropped), _residuals(study)
    now, wanted = (np.median(residuals[rows].std(axis=0, ddof=1)) for rows in (small, ~small))
    _add(study, residuals * small[:, None] * (2 * wanted / now - 1))


def _replicates(studies, name, rng):
    """Split some samples' counts over two lanes, or repeat some arrays under the same patient."""
    study = studies[name]
    rows = rng.choice(study.n_obs, rng.integers(2, study.n_obs + 1), replace=False)
    values, obs = study.X.copy(), study.obs
    if is_counts(study):
        again = rng.binomial(values[rows].astype(int), 0.5)
        values[rows] -= again
    else:
        again = values[rows] + rng.normal(0, 0.1, values[rows].shape)
        obs = obs.assign(patient=obs.index)
    lanes = obs.iloc[rows].rename(lambda sample: f"{sample}_again")
    studies[name] = AnnData(np.vstack([values, again]), pd.concat([obs, lanes]), study.var)
    return [*obs.index[rows], *lanes.index]


def _sex(studies, name, rng):
    """Add sexes and matching sex genes, and then record one sample's sex wrongly."""
    is_male = np.arange(studies[name].n_obs) % 2 == 0
    study, row = _with_sex_genes(studies, name, is_male, rng), rng.integers(len(is_male))
    is_male[row] ^= True
    study.obs["sex"] = np.where(is_male, "M", "F")
    return [study.obs_names[row]]


def _sex_imbalance(studies, name, rng):
    is_male = cases(studies[name]).copy()
    for group in (is_male.copy(), ~is_male):
        is_male[rng.choice(np.flatnonzero(group), max(group.sum() // 6, 1), replace=False)] ^= True
    _with_sex_genes(studies, name, is_male, rng)


def _with_sex_genes(studies, name, is_male, rng):
    study = studies[name]
    genes = 5 + 4 * (is_male[:, None] ^ [True, False, False]) + rng.normal(0, 0.5, (study.n_obs, 3))
    others = study[:, ~study.var_names.isin([*SEX_GENES, "KDM5D", "EIF1AY", "UTY", "USP9Y"])]
    if is_counts(study):
        depths = study.X.sum(axis=1, keepdims=True)
        genes = np.round(2**genes * depths / depths.mean())
        others = others[
            :, ~others.var_names.isin(["7503", "6192", "8284", "8653", "9086", "7404", "8287"])
        ]
    var = pd.DataFrame(index=[*SEX_GENES, *others.var_names])
    studies[name] = AnnData(np.hstack([genes, others.X]), study.obs.copy(), var)
    return studies[name]


PLANTERS = {
    "reversed": _reversed,
    "disagrees": _disagrees,
    "no_signal": _no_signal,
    "duplicate": _duplicate,
    "outlier": _outlier,
    "mislabelled": _mislabelled,
    "shift": _shift,
    "confounded": _confounded,
    "hidden_factor": _hidden_factor,
    "unequal_variance": _unequal_variance,
    "replicates": _replicates,
    "sex": _sex,
    "sex_imbalance": _sex_imbalance,
    "pairs": _pairs,
    "wrong_tissue": _wrong_tissue,
}
