"""Simulated studies with real designs, for the tests and for benchmarks/designs.py.

Each function returns the false discovery proportion and the power at a stated 5%, or coverages.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

import awmeta
from tests.default import promises
from tests.default.promises import Setting

N_GENES = 3000
#: Real samples recur in runs of many studies, and chance can oppose two small studies.
QUIET = {"n_jobs": 1, "accept": ["reversed", "duplicate"]}


def errors_and_power(table, is_true):
    found = (table["qvalue"] <= 0.05).to_numpy()
    return (found & ~is_true).sum() / max(found.sum(), 1), found[is_true].mean()


def _noises(n_studies, n_samples, rng, pools, n_genes):
    shape = n_studies, n_samples, n_genes
    return rng.normal(size=shape) if pools is None else promises.real_noise(pools, shape, rng)


def _study(name, values, **columns):
    obs = pd.DataFrame(columns, [f"{name}_{row:03}" for row in range(len(values))])
    return AnnData(values, obs, pd.DataFrame(index=[f"g{g}" for g in range(values.shape[1])]))


def _some(rng, n_genes, share):
    return (rng.random(n_genes) < share) * rng.choice([-1.0, 1.0], n_genes)


def _as_counts(values, rng):
    means = 2 ** (values - 1) * rng.uniform(0.5, 2, (len(values), 1))
    return rng.poisson(means).astype(float)


def interaction_studies(cells, seed, pools=None, spread_of_cases=1, counts=False, n_genes=N_GENES):
    """Four studies with these numbers of female controls and cases, and male controls and cases.

    A fifth of the genes differ between the groups, a twentieth between the sexes, and a twentieth
    have an interaction.
    """
    rng = np.random.default_rng(seed)
    is_case, is_male = np.repeat([0, 1, 0, 1], cells), np.repeat([0, 0, 1, 1], cells)
    levels, spreads = rng.normal(8, 1.5, n_genes), rng.lognormal(-1, 0.4, n_genes)
    effects = [_some(rng, n_genes, share) for share in (0.2, 0.05, 0.05)]
    signal = 2 * np.column_stack([is_case, is_male, is_case * is_male]) @ np.array(effects)
    studies = {}
    for k, noise in enumerate(_noises(4, len(is_case), rng, pools, n_genes)):
        values = levels + spreads * (
            signal + noise * np.where(is_case, spread_of_cases, 1)[:, None]
        )
        studies[f"s{k}"] = _study(
            f"s{k}",
            _as_counts(values, rng) if counts else values,
            condition=np.where(is_case, "case", "control"),
            sex=np.where(is_male, "M", "F"),
        )
    return studies, effects[2] != 0


def interaction(cells, options, seed):
    studies, is_true = interaction_studies(cells, seed, **options)
    result = awmeta.aw_meta(studies, "condition", interaction="sex", **QUIET)
    return errors_and_power(result.table, is_true)


def partly_paired_studies(sizes, seed, pools=None, counts=False, n_genes=N_GENES):
    """Four studies with these numbers of pairs, of cases alone and of controls alone.

    The correlation of a patient's samples differs from gene to gene, between 0 and 0.9.
    """
    rng, (n_pairs, n_cases, n_controls) = np.random.default_rng(seed), sizes
    is_case = np.repeat([0, 1, 1, 0], [n_pairs, n_pairs, n_cases, n_controls])
    patients = np.append(np.arange(n_pairs), np.arange(n_pairs + n_cases + n_controls))
    levels, spreads = rng.normal(8, 1.5, n_genes), rng.lognormal(-1, 0.4, n_genes)
    correlations, effects = rng.uniform(0, 0.9, n_genes), 0.8 * _some(rng, n_genes, 0.1)
    studies = {}
    for k, noise in enumerate(_noises(4, len(is_case), rng, pools, n_genes)):
        of_patients = rng.normal(size=noise.shape)[patients]
        noise = np.sqrt(correlations) * of_patients + np.sqrt(1 - correlations) * noise
        values = levels + spreads * (np.outer(is_case, effects) + noise)
        studies[f"s{k}"] = _study(
            f"s{k}",
            _as_counts(values, rng) if counts else values,
            condition=np.where(is_case, "case", "control"),
            patient=[f"p{number}" for number in patients],
        )
    return studies, effects != 0


def partial_pairs(sizes, options, arguments, seed):
    studies, is_true = partly_paired_studies(sizes, seed, **options)
    result = awmeta.aw_meta(studies, "condition", pair_by="patient", **QUIET | arguments)
    return errors_and_power(result.table, is_true)


def survival_studies(n_samples, seed, pools=None, n_genes=N_GENES):
    """Four studies in which age and stage shorten survival, and each move a tenth of the genes.

    A twentieth of the genes follow a hidden risk, and so are prognostic beyond age and stage.
    """
    rng = np.random.default_rng(seed)
    loadings = np.array([_some(rng, n_genes, share) for share in (0.1, 0.1, 0.05)])
    levels, studies = rng.normal(8, 1.5, n_genes), {}
    for k, noise in enumerate(_noises(4, n_samples, rng, pools, n_genes)):
        age, risk = rng.normal(size=(2, n_samples))
        stage = rng.choice(3, n_samples, p=[0.5, 0.35, 0.15])
        death = rng.exponential(40 * np.exp(-0.7 * age - 0.7 * stage - 0.8 * risk))
        end = rng.uniform(10, 80, n_samples)
        studies[f"s{k}"] = _study(
            f"s{k}",
            levels + 0.5 * (np.column_stack([age, stage, 0.7 * risk]) @ loadings + noise),
            months=np.ceil(np.minimum(death, end)),
            died=(death < end).astype(int),
            age=(62 + 10 * age).round(),
            stage=np.take(["I", "II", "III"], stage),
        )
    return studies, loadings[2] != 0


def survival(n_samples, options, covariates, seed):
    studies, is_true = survival_studies(n_samples, seed, **options)
    result = awmeta.aw_meta(studies, "months", event="died", covariates=covariates, **QUIET)
    return errors_and_power(result.table, is_true)


def moderated_result(setting, kind, seed, pools=None, n_genes=N_GENES):
    """Return a result, the studies' moderator, and the genes whose effect depends on that.

    Those are half of the changed genes, and as many others. For Egger's test, the studies differ in
    size, and the smaller ones exaggerate.
    """
    studies, truth = promises.draw(setting, seed, n_genes, pools)
    rng, places = np.random.default_rng([seed, 1]), np.arange(setting.n_studies)
    x = places % 2 if kind == "subgroups" else np.linspace(-0.7, 0.7, len(places))
    slopes = _some(rng, n_genes, np.where(truth.means != 0, 0.5, 0.05)) * 1.5 * truth.spreads
    for name, place in zip(list(studies), places, strict=True):
        study = studies[name]
        study.X += np.outer(study.obs["condition"] == "case", x[place] * slopes)
        if kind == "egger":
            size = round(np.interp(place, [0, places[-1]], [setting.n_samples, 4]))
            studies[name] = study[np.arange(study.n_obs) % setting.n_samples < size].copy()
    values = np.take(["array", "rnaseq"], x) if kind == "subgroups" else x
    moderators = "error" if kind == "egger" else dict(zip(studies, values, strict=True))
    return awmeta.aw_meta(studies, "condition", checks=False), moderators, slopes.to_numpy() != 0


def moderators(setting, kind, pools, seed):
    """Return the rates under shared heterogeneity, and then under REML."""
    result, given, is_true = moderated_result(setting, kind, seed, pools)
    tables = (awmeta.meta_regression(result, given, heterogeneity=h) for h in ("shared", "reml"))
    return [rate for table in tables for rate in errors_and_power(table, is_true)]


def prediction(setting, pools, seed):
    """Return how often the interval covers a further study's true effect: all and changed genes."""
    studies, truth = promises.draw(
        replace(setting, n_studies=setting.n_studies + 1), seed, pools=pools
    )
    new = truth.effects[studies.popitem()[0]]
    table = awmeta.aw_meta(studies, "condition", **QUIET).table
    is_covered = (table["prediction_low"] <= new) & (new <= table["prediction_high"])
    return is_covered.mean(), is_covered[truth.means != 0].mean()


def further_study(setting: Setting, seed):
    """Return the new hits and the power that are predicted, and those that a study then gives."""
    studies, _ = promises.draw(replace(setting, n_studies=setting.n_studies + 1), seed)
    after = awmeta.aw_meta(studies, "condition", **QUIET)
    name, _ = studies.popitem()
    before = awmeta.aw_meta(studies, "condition", **QUIET)
    (plan,) = awmeta.power(before, setting.n_samples).itertuples()
    hits = before.significant()
    is_alike = np.sign(after.study_effects.loc[hits.index, name]) == np.sign(hits["pooled_effect"])
    confirmed = (is_alike & (after.study_pvalues.loc[hits.index, name] <= 0.05)).mean()
    return plan.n_new, plan.power, len(after.significant().index.difference(hits.index)), confirmed
