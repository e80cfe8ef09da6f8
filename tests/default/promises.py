"""Simulated studies whose true effects are known in every study, and the errors of a result.

Tests and benchmarks use them to see whether letters, calls and intervals keep their stated rates.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

import awmeta


@dataclass(frozen=True)
class Setting:
    n_studies: int = 4
    #: The samples in each group.
    n_samples: int = 10
    #: Where the changed genes change: "all", "mixed" (a third each in all studies, in half and in
    #: one), "chance" (in each study with chance 0.4) or "skips" (a tenth of them skip one study).
    where: str = "all"
    #: The standard deviations of the true effects between studies, in the gene's own.
    tau_of_changed: float = 0.0
    tau_of_others: float = 0.0
    real_noise: bool = False
    #: The change, in units of its standard error in one study.
    strength: float = 3.35
    share_changed: float = 0.1


@dataclass(frozen=True)
class Truth:
    #: Genes x studies: each study's true effect.
    effects: pd.DataFrame
    #: The mean of the distribution that each gene's effects were drawn from.
    means: pd.Series
    #: Each gene's standard deviation.
    spreads: pd.Series


def draw(setting, seed, n_genes=3000, pools=None):
    """Return the studies, with a "condition" of "control" or "case", and their `Truth`."""
    rng, n_studies, n_samples = np.random.default_rng(seed), setting.n_studies, setting.n_samples
    genes, names = [f"g{g}" for g in range(n_genes)], [f"s{k:02}" for k in range(n_studies)]
    is_changed = np.arange(n_genes) < setting.share_changed * n_genes
    places = rng.random((n_genes, n_studies)).argsort(axis=1)
    number = np.arange(n_genes)[:, None]
    changes = {
        "all": places >= 0,
        "mixed": places < np.choose(number % 3, [n_studies, n_studies // 2, 1]),
        "chance": rng.random(places.shape) < 0.4,
        "skips": (places > 0) | (number % 10 > 0),
    }[setting.where]
    spreads = rng.lognormal(-1, 0.4, n_genes)
    size = setting.strength * np.sqrt(2 / n_samples)
    means = size * is_changed * rng.choice([-1, 1], n_genes) * spreads
    taus = np.where(is_changed, setting.tau_of_changed, setting.tau_of_others) * spreads
    effects = means[:, None] * changes + taus[:, None] * rng.normal(size=places.shape)

    is_case, levels = np.repeat([0, 1], n_samples), rng.normal(7, 2, n_genes)
    noises = rng.normal(size=(n_studies, 2 * n_samples, n_genes))
    if setting.real_noise:
        noises = real_noise(pools, noises.shape, rng)
    studies = {}
    for name, noise, effect in zip(names, noises, effects.T, strict=True):
        samples = [f"{name}_{sample:02}" for sample in range(2 * n_samples)]
        obs = pd.DataFrame({"condition": np.where(is_case, "case", "control")}, samples)
        values = levels + spreads * noise + np.outer(is_case, effect)
        studies[name] = AnnData(values, obs, pd.DataFrame(index=genes))
    return studies, Truth(
        pd.DataFrame(effects, genes, names), pd.Series(means, genes), pd.Series(spreads, genes)
    )


def real_noise(pools, shape, rng):
    """Draw samples of real tumours, scaled to unit variance. No two studies share any."""
    n_studies, n_samples, n_genes = shape
    noises = []
    while len(noises) < n_studies:
        # Tumours that are drawn for a further round of studies give them different genes.
        genes = rng.permutation(pools[0].shape[1])[:n_genes]
        for pool in pools:
            values = pool[:, genes]
            values = (values - values.mean(axis=0)) / values.std(axis=0)
            noises.append(values[rng.permutation(len(pool))[:n_samples]])
    return np.array(noises[:n_studies])


def as_tables(studies, test="t"):
    """Return each study's result table, without the notes that say how it was made."""
    tables = {}
    for name, study in studies.items():
        table = awmeta.de_table(study, "condition", test=test, checks=False)
        tables[name] = pd.DataFrame(dict(table[["pvalue", "effect", "error"]].items()))
        tables[name].attrs = {}
    return tables


def quick_tables(studies):
    """Return result tables of SciPy's t test, for studies whose cases come last."""
    tables = {}
    for name, study in studies.items():
        controls, cases = np.split(study.X, 2)
        test, effect = stats.ttest_ind(cases, controls), cases.mean(axis=0) - controls.mean(axis=0)
        columns = {"pvalue": test.pvalue, "logFC": effect, "SE": effect / test.statistic}
        tables[name] = pd.DataFrame(columns, study.var_names)
    return tables


def signs_of(patterns):
    """Return genes x studies of 1 for U, -1 for D, and 0 for any other character."""
    letters = np.array([list(pattern) for pattern in patterns]).reshape(len(patterns), -1)
    return (letters == "U") * 1 - (letters == "D")


def false_letters(result, truth):
    """Return the share of the hits' letters that are false, and of the hits that are `mixed`."""
    hits = result.significant()
    if hits.empty:
        return 0.0, 0.0
    letters, true = signs_of(hits["pattern"]), np.sign(truth.effects.loc[hits.index].to_numpy())
    return (letters != true)[letters != 0].mean(), (hits["direction"] == "mixed").mean()


def call_rates(calls, truth):
    """Return the calls' FDR and recall, and the share of a changed gene's skips that are called."""
    calls, true = calls.loc[truth.effects.index].to_numpy(), np.sign(truth.effects.to_numpy())
    made, n_right = calls != 0, ((calls == true) & (true != 0)).sum()
    skipped = (true == 0) & (true != 0).any(axis=1, keepdims=True)
    return (
        (made.sum() - n_right) / max(made.sum(), 1),
        n_right / max((true != 0).sum(), 1),
        made[skipped].mean() if skipped.any() else np.nan,
    )


def true_means(result, truth):
    """Return each gene's true mean effect, in the unit of the result's pooled effect."""
    units = (result.params["pooling"] or result.params["details"])["units"]
    return truth.means / (truth.spreads if units == "standard deviations" else 1)


def coverage(result, truth):
    """Return the share of all genes, and of the changed ones, whose interval holds the truth."""
    table, means = result.table.loc[truth.means.index], true_means(result, truth)
    covered = (table["pooled_low"] <= means) & (means <= table["pooled_high"])
    return covered.mean(), covered[means != 0].mean()


def exaggeration(result, truth):
    """Return the hits' mean pooled and selected effects, as multiples of their true ones."""
    hits = result.significant()
    if hits.empty:
        return np.nan, np.nan
    true = truth.effects.loc[hits.index]
    lettered = true.where(signs_of(hits["pattern"]) != 0).mean(axis=1)
    return tuple(
        hits[column].abs().sum() / (np.sign(hits[column]) * effects).sum()
        for column, effects in (("pooled_effect", true.mean(axis=1)), ("selected_effect", lettered))
    )


def fdr_and_power(result, is_changed):
    found = is_changed[result.significant().index]
    return (~found).sum() / max(len(found), 1), found.sum() / max(is_changed.sum(), 1)


def set_studies(n_studies, seed, shifted_in=0, n_samples=10, tumours=None):
    """Return studies, gene sets, and the sets that rise by 0.5 SD in `shifted_in` studies.

    The genes of a set correlate. In normal noise there are 100 sets of 30 genes, with correlations
    of up to 0.2. `tumours` gives real noise instead: a list of samples x genes frames, and the
    sets.
    """
    rng, studies = np.random.default_rng(seed), {}
    genes = pd.Index([f"g{gene}" for gene in range(3000)])
    sets = {f"set{number}": genes[30 * number : 30 * number + 30] for number in range(100)}
    correlations = np.repeat(rng.uniform(0, 0.2, 100), 30)
    if tumours is not None:
        frames, sets = tumours
        genes = frames[0].columns
    shifted = rng.choice(list(sets), 5, replace=False).tolist()
    is_case = np.repeat([0, 1], n_samples)
    shifts = 0.5 * np.outer(is_case, genes.isin([gene for name in shifted for gene in sets[name]]))
    for k in range(n_studies):
        if tumours is None:
            common = np.repeat(rng.normal(size=(len(is_case), 100)), 30, axis=1)
            own = rng.normal(size=shifts.shape)
            values, spreads = (
                7 + np.sqrt(correlations) * common + np.sqrt(1 - correlations) * own,
                1,
            )
        else:
            pool = frames[k % len(frames)].to_numpy()
            values, spreads = pool[rng.permutation(len(pool))[: len(is_case)]], pool.std(axis=0)
        samples = [f"s{k}_{sample:02}" for sample in range(len(is_case))]
        obs = pd.DataFrame({"condition": np.where(is_case, "case", "control")}, samples)
        values = values + shifts * spreads * (k < shifted_in)
        studies[f"s{k:02}"] = AnnData(values, obs, pd.DataFrame(index=genes))
    return studies, sets, shifted


def count_studies(means, n_studies, changed, rng, rising=()):
    """Return 6 + 6 counts around `means`. Each `changed` gene changes twofold in half the studies.

    The `rising` genes double in all. The studies differ in depth, and so in the genes that they can
    test. Every third lacks the fainter half of the genes, as a smaller platform would.
    """
    is_case, studies = np.repeat([0, 1], 6), {}
    obs = {"condition": np.where(is_case, "case", "control")}
    signs = rng.choice([-1, 1], len(means))
    for k in range(n_studies):
        changes = signs * means.index.isin(changed) * (rng.random(len(means)) < 0.5)
        changes[means.index.isin(rising)] = 1
        rates = means.to_numpy() * rng.uniform(0.1, 1) * 2.0 ** np.outer(is_case, changes)
        counts = rng.poisson(rates * rng.lognormal(0, 0.25, rates.shape)) * 1.0
        samples = pd.DataFrame(obs, [f"s{k}_{sample:02}" for sample in range(12)])
        study = AnnData(counts, samples, pd.DataFrame(index=means.index))
        studies[f"s{k:02}"] = study[:, means > means.median()].copy() if k % 3 == 2 else study
    return studies


def protein_studies(n_studies, n_samples, seed, n_absent=30):
    """Return log intensities that go missing when faint. The first proteins lack in controls."""
    rng, studies = np.random.default_rng(seed), {}
    levels, is_case = rng.normal(25, 2, 2000), np.repeat([False, True], n_samples)
    levels[:n_absent] = rng.normal(26, 1, n_absent)
    for k in range(n_studies):
        values = levels + rng.normal(0, 0.5, (len(is_case), len(levels)))
        values[values < rng.normal(22.5, 1, values.shape)] = np.nan
        values[~is_case, :n_absent] = np.nan
        samples = [f"s{k}_{sample:02}" for sample in range(len(is_case))]
        obs = pd.DataFrame({"condition": np.where(is_case, "case", "control")}, samples)
        studies[f"s{k}"] = AnnData(values, obs, pd.DataFrame(index=[f"p{p}" for p in range(2000)]))
    return studies
