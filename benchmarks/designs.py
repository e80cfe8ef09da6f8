"""Interactions, partial pairs, adjusted survival, moderators and prediction: docs/validation.md.

Run as ``python benchmarks/designs.py [RUNS [PART...]]``, with the public data in ``AWMETA_DATA``.
The parts are the functions in `PARTS`. "speed" needs R with metafor and survival.
"""

import sys
from dataclasses import replace

import numpy as np
from _timing import best_time
from default import over_seeds, pools, quietly
from study_calls import in_r

import awmeta
from awmeta.scoring.cox import CoxModel
from tests.default.promises import Setting
from tests.designs import scenarios

RMA = """
read <- function(name) as.matrix(read.table(name))
y <- read("y"); se <- read("se"); x <- read("x")[, 1]
fit <- function(g) try(metafor::rma(y[g, ], sei = se[g, ], mods = x), silent = TRUE)
invisible(fit(1))
write(system.time(for (g in seq_len(nrow(y))) fit(g))[["elapsed"]] / nrow(y), "seconds")
"""
COXPH = """
library(survival)
read <- function(name) as.matrix(read.table(name))
genes <- read("genes"); covariates <- read("covariates"); outcome <- read("outcome")
y <- Surv(outcome[, 1], outcome[, 2])
fit <- function(g) coxph(y ~ genes[, g] + covariates)
invisible(fit(1))
write(system.time(for (g in seq_len(ncol(genes))) fit(g))[["elapsed"]] / ncol(genes), "seconds")
"""
#: R's loops are timed on this many of the genes, and scaled up.
N_LOOPED = 500


def with_noise(function, is_real, before, options, after, seed):
    return function(*before, options | {"pools": pools() if is_real else None}, *after, seed)


def cells(n_runs, function, before, options, after=(), noises=(False, True)):
    """Return "FDR / power" in normal and in real noise."""
    runs = (
        over_seeds(with_noise, n_runs, function, real, before, options, after) for real in noises
    )
    return " | ".join("{:.1f} / {:.0f}".format(*100 * np.mean(run, axis=0)) for run in runs)


def interactions(n_runs):
    for sizes, options in [
        ((3, 3, 3, 3), {}),
        ((8, 8, 8, 8), {}),
        ((12, 4, 12, 4), {"spread_of_cases": 2}),
        ((12, 12, 4, 3), {}),
        ((5, 5, 5, 5), {"counts": True}),
    ]:
        print(f"| {sizes} {options} | {cells(n_runs, scenarios.interaction, [sizes], options)} |")


def partial_pairs(n_runs):
    others = {"default": {}, "moderated_t": {"test": "moderated_t"}}
    others["pairs only"] = {"accept": [*scenarios.QUIET["accept"], "unpaired_samples"]}
    for sizes, options in [
        ((3, 10, 0), {}),
        ((6, 10, 6), {}),
        ((12, 4, 0), {}),
        ((6, 10, 6), {"counts": True}),
    ]:
        for name, arguments in others.items():
            noises = (False, True) if name == "default" else (False,)
            found = cells(n_runs, scenarios.partial_pairs, [sizes], options, [arguments], noises)
            print(f"| {sizes} {options} | {name} | {found} |")


def survival(n_runs):
    for size, covariates in [(30, "~ age + stage"), (60, "~ age + stage"), (60, ())]:
        found = cells(n_runs, scenarios.survival, [size], {}, [covariates])
        print(f"| {size} | {covariates} | {found} |")


def one_moderator_run(setting, kind, seed):
    return scenarios.moderators(setting, kind, pools() if setting.real_noise else None, seed)


def moderators(n_runs):
    for kind, n_studies, tau_of_others in [
        *(("subgroups", n, 0) for n in (6, 12, 30)),
        *(("subgroups", n, 0.5) for n in (6, 12)),
        ("continuous", 6, 0),
        ("egger", 12, 0),
    ]:
        setting = Setting(n_studies, 20 if kind == "egger" else 10, "all", 0.5, tau_of_others)
        for is_real in (False, True):
            runs = over_seeds(one_moderator_run, n_runs, replace(setting, real_noise=is_real), kind)
            rates = "{:.1f} / {:.0f} | {:.1f} / {:.0f}".format(*100 * np.mean(runs, axis=0))
            noise = "real" if is_real else "normal"
            print(f"| {kind} | {n_studies}, {tau_of_others} | {noise} | {rates} |")


def one_prediction_run(setting, seed):
    return scenarios.prediction(setting, pools() if setting.real_noise else None, seed)


def prediction(n_runs):
    for n_studies, n_samples in [(2, 10), (4, 3), (4, 10), (10, 10)]:
        for taus in [(0, 0), (0.5, 0), (0.5, 0.5)]:
            setting = Setting(n_studies, n_samples, "all", *taus)
            runs = (
                over_seeds(one_prediction_run, n_runs, replace(setting, real_noise=real))
                for real in (False, True)
            )
            rates = " | ".join(
                "{:.1f} / {:.1f}".format(*100 * np.mean(run, axis=0)) for run in runs
            )
            print(f"| {n_studies} of {n_samples} + {n_samples} | {taus} | {rates} |")


def further_study(n_runs):
    for where, tau in [("all", 0), ("all", 0.5), ("mixed", 0)]:
        setting = Setting(3, 10, where, tau, strength=2.2)
        means = np.mean(over_seeds(scenarios.further_study, n_runs, setting), axis=0)
        print("| {} {} | {:.0f} | {:.0%} | {:.0f} | {:.0%} |".format(where, tau, *means))


def speed(_):
    setting = Setting(10, tau_of_changed=0.5)
    result, x, _ = scenarios.moderated_result(setting, "continuous", 0, n_genes=20_000)
    inputs = {"y": result.study_effects[:N_LOOPED], "se": result.study_errors[:N_LOOPED]}
    theirs = 20_000 * in_r(RMA, inputs | {"x": list(x.values())}, ["seconds"])[0][0]
    for kind in ("shared", "reml"):
        ours = best_time(lambda kind=kind: awmeta.meta_regression(result, x, heterogeneity=kind))
        print(
            f"meta_regression, {kind}: {ours:.3f} s, rma {theirs:.0f} s, {theirs / ours:,.0f} times"
        )

    for n_samples in (100, 300):
        study = scenarios.survival_studies(n_samples, 0, n_genes=20_000)[0]["s0"]
        obs = study.obs
        covariates = np.column_stack([obs["age"], obs["stage"] == "II", obs["stage"] == "III"])
        inputs = {"genes": study.X[:, :N_LOOPED], "covariates": covariates}
        theirs = (
            in_r(COXPH, inputs | {"outcome": obs[["months", "died"]]}, ["seconds"])[0][0] * 20_000
        )
        basis = np.linalg.qr(covariates - covariates.mean(axis=0))[0]
        outcome = obs["months"].to_numpy(), obs["died"].to_numpy() == 1
        fits = {
            "Cox fits": lambda o=outcome, b=basis, s=study: CoxModel.of(*o, b).hazard_ratios(
                s.X, 2
            ),
            "de_table": lambda s=study: awmeta.de_table(
                s, "months", event="died", covariates="~ age + stage", checks=False
            ),
        }
        for name, fit in fits.items():
            ours = best_time(fit, 3)
            times = f"{ours:.2f} s, coxph {theirs:.0f} s, {theirs / ours:.0f} times"
            print(f"{name}, {n_samples} samples: {times}")


PARTS = [interactions, partial_pairs, survival, moderators, prediction, further_study, speed]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            if part is not speed:
                quietly()
            print(f"\n{part.__name__}", flush=True)
            part(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
