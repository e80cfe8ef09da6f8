"""Whether letters, calls, intervals and gene sets keep their stated rates: docs/validation.md.

Run as ``python benchmarks/promises.py [RUNS [PART...]]``, with the public data in ``AWMETA_DATA``.
The parts are the functions in `PARTS`. "mashr" needs R with that package.
"""

import os
import sys
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from default import over_seeds, pools, quietly
from pathways import tumours, usable
from scipy import special
from study_calls import in_r

import awmeta
from awmeta.methods import METHODS
from awmeta.numerics.ranks import auc_with_interval
from tests.default import promises
from tests.default.promises import Setting

#: Chance can oppose two small studies, and real samples recur in the studies of many-study runs.
#: Short chains save time.
QUIET = {"n_jobs": 1, "accept": ["reversed", "duplicate", "not_converged"]}
ON_MATRICES = ["weighted_t", "rank_product", "min_mcc", "poe", "bayes_pi", "bayes_sei"]
SHORT_CHAINS = {"n_chains": 2, "burn_in": 100, "n_sweeps": 100}

#: As mashr's vignette on data-driven covariances has it.
MASHR = """
suppressMessages(library(mashr))
read <- function(name) as.matrix(read.table(name))
data <- mash_set_data(read("effects"), read("errors"))
strong <- get_significant_results(mash_1by1(data), 0.05)
learned <- cov_ed(data, cov_pca(data, min(5, ncol(data$Bhat) - 1), strong), strong)
fit <- mash(data, c(cov_canonical(data), learned), verbose = FALSE)
write(t(get_lfsr(fit)), "lfsr")
write(t(sign(get_pm(fit))), "signs")
"""


def drawn(setting, seed, **arguments):
    real = pools() if setting.real_noise else None
    return promises.draw(setting, seed, pools=real, **arguments)


def design(setting):
    return f"{setting.n_studies} of {setting.n_samples} + {setting.n_samples}"


def in_both_noises(function, n_runs, setting):
    """Return the mean percentages as cells of "normal noise / real noise"."""
    means = [
        100 * np.nanmean(over_seeds(function, n_runs, replace(setting, real_noise=real)), axis=0)
        for real in (False, True)
    ]
    return " | ".join(f"{normal:.1f} / {real:.1f}" for normal, real in zip(*means, strict=True))


def one_pattern_run(setting, seed):
    studies, truth = drawn(setting, seed)
    result = awmeta.aw_meta(studies, "condition", **QUIET)
    calls = awmeta.study_calls(result).calls
    return *promises.false_letters(result, truth), *promises.call_rates(calls, truth)


def letters(n_runs):
    print("| Studies | Changes | False letters | Mixed | Calls' FDR | Recall | Skips called |")
    mixed = [Setting(k, n, "mixed") for k, n in [(2, 3), (4, 3), (10, 3), (4, 10)]]
    others = [Setting(4, 10, "chance"), Setting(10, 10, "chance"), Setting(4, 10, "skips")]
    for setting in [*mixed, *others, Setting(10, 3, "skips")]:
        cells = in_both_noises(one_pattern_run, n_runs, setting)
        print(f"| {design(setting)} | {setting.where} | {cells} |", flush=True)


def one_mashr_run(setting, seed):
    """Return the FDR and recall of our calls, and then of mashr's at a series of cutoffs."""
    studies, truth = drawn(setting, seed)
    result = awmeta.aw_meta(studies, "condition", **QUIET)
    inputs = {"effects": result.study_effects, "errors": result.study_errors}
    lfsr, signs = (
        pd.DataFrame(values.reshape(truth.effects.shape), *result.weights.axes)
        for values in in_r(MASHR, inputs, ["lfsr", "signs"])
    )
    theirs = [signs * (lfsr <= cutoff) for cutoff in np.geomspace(1e-3, 0.4, 40)]
    return [
        promises.call_rates(calls, truth)[:2]
        for calls in [awmeta.study_calls(result).calls, *theirs]
    ]


def mashr(n_runs):
    print("| Studies | Changes | Noise | Runs | True FDR | Our recall | mashr's at that FDR |")
    rows = [
        (4, "chance", False),
        (4, "mixed", False),
        (4, "mixed", True),
        (10, "chance", False),
        (10, "mixed", False),
    ]
    for n_studies, where, real in rows:
        # mashr takes about ten seconds for ten studies.
        setting, n = (
            Setting(n_studies, 10, where, real_noise=real),
            n_runs // (5 if n_studies > 4 else 1),
        )
        (fdr, recall), *theirs = 100 * np.mean(over_seeds(one_mashr_run, n, setting), axis=0)
        cells = f"{n} | {fdr:.1f} | {recall:.1f} | {np.interp(fdr, *np.transpose(theirs)):.1f}"
        print(
            f"| {design(setting)} | {where} | {'real' if real else 'normal'} | {cells} |",
            flush=True,
        )


def one_interval_run(setting, seed):
    studies, truth = drawn(setting, seed)
    result = awmeta.aw_meta(studies, "condition", **QUIET)
    return *promises.coverage(result, truth), *promises.exaggeration(result, truth)


def intervals(n_runs):
    print("| Studies | Tau | Cover all | Cover changed | Pooled size | Selected size |")
    taus = [(0, 0), (0.5, 0.5), (0.5, 0)]
    settings = [Setting(k, n, "all", *tau) for k, n in [(2, 3), (3, 10)] for tau in taus]
    for setting in [*settings, Setting(3, 10, "all", 1), Setting(10, 3, "all", 0.5)]:
        cells = in_both_noises(one_interval_run, n_runs, setting)
        print(
            f"| {design(setting)} | {setting.tau_of_changed}, {setting.tau_of_others} | {cells} |"
        )


def one_method_run(setting, names, seed):
    studies, truth = drawn(setting, seed, n_genes=1000)
    tables, rates = promises.quick_tables(studies), {}
    for name in names:
        options = SHORT_CHAINS if name.startswith("bayes") else None
        result = awmeta.aw_meta(
            studies, "condition", method=name, method_options=options, n_perms=40, **QUIET
        )
        rates[name, "matrices"] = promises.fdr_and_power(result, truth.means != 0)[0]
        if name not in ON_MATRICES:
            result = awmeta.combine(tables, method=name, **QUIET)
            rates[name, "tables"] = promises.fdr_and_power(result, truth.means != 0)[0]
    return pd.Series(rates)


def methods(n_runs):
    """Print each method's FDR. Under the null of random effects, only the mean effect is zero."""
    rates = {}
    for setting in Setting(2, 3), Setting(10, 3, strength=2), Setting(4, 5, real_noise=True):
        runs = over_seeds(one_method_run, n_runs, setting, list(METHODS))
        rates[design(setting) + ", real" * setting.real_noise] = 100 * pd.DataFrame(runs).mean()
    print(pd.DataFrame(rates).unstack().round(1).to_string())
    for (k, n), tau, real in product([(3, 10), (10, 3)], [0.3, 0.5], [False, True]):
        setting = Setting(k, n, "all", tau, tau, real)
        runs = pd.DataFrame(over_seeds(one_method_run, n_runs, setting, ["random_effects"]))
        print(
            f"random_effects, {design(setting)}, tau {tau}, real {real}:",
            *(100 * runs.mean()).round(1),
        )


@cache
def reactome():
    return awmeta.read_gmt(Path(os.environ["AWMETA_DATA"], "gene_sets", "ReactomePathways.gmt"))


@cache
def real_sets():
    frames = [frame.T for frame in tumours().values()]
    return frames, usable(reactome(), frames[0].columns)


def one_pathway_run(n_studies, n_samples, real, of_tables, seed):
    found = []
    for shifted_in in (0, n_studies, n_studies // 3) if of_tables else (0, n_studies):
        noise = real_sets() if real else None
        studies, sets, shifted = promises.set_studies(n_studies, seed, shifted_in, n_samples, noise)
        if of_tables:
            result = awmeta.pathways(
                promises.quick_tables(studies), None, sets, checks=False, n_jobs=1
            )
        else:
            result = awmeta.pathways(
                studies, "condition", sets, n_perms=100, checks=False, n_jobs=1
            )
        hits = result.significant().index
        found.append(hits.isin(shifted).sum() / len(shifted) if shifted_in else len(hits) > 0)
    return found


def _pathway_rows(n_runs, designs, of_tables):
    print("| Studies | Noise | Runs with a false set | Found if in all | If in a third |")
    for (n_studies, n_samples), real in product(designs, [False, True]):
        runs = over_seeds(one_pathway_run, n_runs, n_studies, n_samples, real, of_tables)
        cells = " | ".join(f"{share:.0%}" for share in np.mean(runs, axis=0))
        noise = "real" if real else "normal"
        print(f"| {n_studies} of {n_samples} + {n_samples} | {noise} | {cells} |", flush=True)


def table_pathways(n_runs):
    _pathway_rows(n_runs, [(3, 10), (9, 10), (30, 10)], of_tables=True)


def matrix_pathways(n_runs):
    _pathway_rows(n_runs, [(3, 3), (9, 3), (30, 3), (3, 5)], of_tables=False)


@cache
def real_counts():
    """Return the mean counts of 4,000 genes in a colorectal study, and WikiPathways' sets."""
    means = next(iter(awmeta.datasets.colorectal().values())).to_df().mean()
    folder = Path(os.environ["AWMETA_DATA"], "gene_sets")
    sets = awmeta.read_gmt(next(folder.glob("wikipathways*")))
    listed = means.index.isin({gene for genes in sets.values() for gene in genes})
    return pd.concat([means[listed].iloc[::2], means[~listed].sample(1000, random_state=0)]), sets


def one_enrichment_run(n_studies, seed):
    (means, sets), rng = real_counts(), np.random.default_rng(seed)
    by_chance = means.index[rng.random(len(means)) < 0.15]
    planted = rng.choice([name for name in sets if means.index.isin(sets[name]).sum() >= 30])
    found = []
    for rising in [], sets[planted]:
        studies = promises.count_studies(means, n_studies, by_chance, rng, rising)
        result = awmeta.aw_meta(studies, "condition", checks=False, n_factors=0, n_jobs=1)
        for by in ("pattern", "all"):
            enriched = awmeta.enrich(result, sets, by=by).query("padj <= 0.05")["gene_set"]
            found.append(planted in set(enriched) if rising else len(enriched) > 0)
    return found


def enrichment(n_runs):
    print("| Studies | False set, by pattern | Over all hits | Found, by pattern | Over all hits |")
    for n_studies in (3, 9, 30):
        runs = over_seeds(one_enrichment_run, n_runs, n_studies)
        print(
            f"| {n_studies} |",
            " | ".join(f"{s:.0%}" for s in np.mean(runs, axis=0)),
            "|",
            flush=True,
        )


def one_protein_run(n_studies, n_samples, seed):
    result = awmeta.aw_meta(
        promises.protein_studies(n_studies, n_samples, seed), "condition", **QUIET
    )
    return promises.fdr_and_power(result, pd.Series(np.arange(2000) < 30, result.table.index))


def proteins(n_runs):
    for n_studies, n_samples in (2, 3), (4, 3), (2, 6), (10, 5):
        fdr, power = np.mean(over_seeds(one_protein_run, n_runs, n_studies, n_samples), axis=0)
        print(f"{n_studies} studies of {n_samples} + {n_samples}: FDR {fdr:.1%}, found {power:.0%}")


def auc(n_runs):
    rng = np.random.default_rng(0)
    for (n_cases, n_controls), area in product(
        [(3, 3), (10, 10), (7, 23), (50, 50)], [0.6, 0.8, 0.96]
    ):
        cases = rng.normal(np.sqrt(2) * special.ndtri(area), size=(20 * n_runs, n_cases))
        controls = rng.normal(size=(20 * n_runs, n_controls))
        _, low, high = np.transpose([*map(auc_with_interval, cases, controls)])
        print(
            f"{n_cases} + {n_controls}, AUC {area}: {((low <= area) & (area <= high)).mean():.1%}"
        )


PARTS = {
    part.__name__: part
    for part in (
        letters,
        intervals,
        methods,
        table_pathways,
        matrix_pathways,
        enrichment,
        proteins,
        auc,
        mashr,
    )
}

if __name__ == "__main__":
    quietly()
    runs, *wanted = sys.argv[1:] or ["50"]
    for part in wanted or PARTS:
        print(f"\n{part}")
        PARTS[part](int(runs))
