"""REML against a loop over metafor, and every method against default AW, on 20,000 genes x 4.

Run as ``python benchmarks/methods.py``.
"""

import subprocess
import time
from functools import partial

import numpy as np
import pandas as pd
from _timing import best_time, r_finds

import awmeta
from awmeta.methods import METHODS

N_GENES, N_STUDIES, N_SAMPLES = 20_000, 4, 10
#: metafor fits genes one by one, so its time for these few scales to all of them.
GENES_IN_R = 1000
METAFOR_LOOP = f"""
suppressMessages(library(metafor))
d <- as.matrix(read.csv(file("stdin")))
k <- seq_len({N_STUDIES})
fit <- function(row) tryCatch(rma(row[k], sei = row[-k])$b[1], error = function(e) NaN)
seconds <- system.time(pooled <- apply(d, 1, fit))[["elapsed"]]
cat(seconds, format(pooled, digits = 15))
"""


def reml_against_metafor(studies):
    per_study = awmeta.aw_meta(studies, "condition", test="t")
    reml = partial(
        awmeta.combine,
        per_study.study_pvalues,
        per_study.study_effects,
        errors=per_study.study_errors,
        method="random_effects",
        method_options={"estimator": "reml"},
    )
    ours = best_time(reml)
    print(f"REML through combine: {ours:.3f} s")
    if not r_finds("metafor"):
        print("R's metafor is not installed, so there is nothing to compare it with.")
        return
    some = slice(None, None, N_GENES // GENES_IN_R)
    table = pd.concat([per_study.study_effects, per_study.study_errors], axis=1).iloc[some]
    printed = subprocess.check_output(
        ["Rscript", "-e", METAFOR_LOOP], input=table.to_csv(index=False), text=True
    )
    seconds, *pooled = map(float, printed.split())
    theirs = seconds * N_GENES / GENES_IN_R
    gap = np.abs(reml().table["pooled_effect"].iloc[some] - pooled)
    print(f"metafor::rma, scaled from {GENES_IN_R:,} genes: {theirs:.1f} s")
    print(f"REML is {theirs / ours:,.0f} times faster")
    print(f"Pooled effects within 1e-4: {(gap <= 1e-4).sum()} of the {gap.count()} metafor fitted")


def methods_against_aw(studies):
    small = awmeta.simulate(200, N_STUDIES, N_SAMPLES)
    analyse = partial(awmeta.aw_meta, groupby="condition", test="penalized_t")
    baseline = best_time(partial(analyse, studies), repeats=3)
    print(f"\n{'method':<18}{'seconds':>9}{'x AW':>7}\n{'aw':<18}{baseline:>9.2f}{1:>7.1f}")
    for method in [name for name in METHODS if name != "aw"]:
        analyse(small, method=method, n_perms=10)  # Loads the kernels.
        start = time.perf_counter()
        analyse(studies, method=method)
        seconds = time.perf_counter() - start
        print(f"{method:<18}{seconds:>9.2f}{seconds / baseline:>7.1f}", flush=True)


if __name__ == "__main__":
    print(f"{N_GENES:,} genes, {N_STUDIES} studies of {N_SAMPLES} + {N_SAMPLES}")
    simulated = awmeta.simulate(N_GENES, N_STUDIES, N_SAMPLES)
    reml_against_metafor(simulated)
    methods_against_aw(simulated)
