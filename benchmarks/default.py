"""Whether the default analysis is right: the figures of docs/default.md.

Run as ``python benchmarks/default.py [RUNS [PART...]]``, with the public data in ``AWMETA_DATA``.
The parts are the functions in `PARTS`. "peer" needs R with limma, sva and AWFisher.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import awmeta

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.checks.faults import sound_studies
from tests.default import real_data
from tests.default.scenarios import MENDED, NOISE, simulate, tumour_pools
from tests.messy import fdr_and_power

SCENARIOS = NOISE | MENDED
PAPER = {"test": "penalized_t", "n_perms": 50, "checks": False}
#: sva takes about a second for each study, so the peer runs on these scenarios only.
PEER_SCENARIOS = [list(NOISE)[row] for row in (0, 2, 5, 6, 7, 9)]
PEER = """
suppressMessages({library(sva); library(limma); library(AWFisher)})
arguments <- commandArgs(TRUE)
group <- rep(0:1, as.integer(arguments[2:3]))
values <- array(readBin(arguments[1], "double", 1e7), c(3000, length(group), 4))
set.seed(1)
seconds <- system.time({
    p <- apply(values, 3, function(y) {
        design <- cbind(1, group)
        capture.output(found <- sva(y, design, design[, 1, drop = FALSE]))
        if (found$n.sv > 0) design <- cbind(design, found$sv)
        eBayes(lmFit(y, design, weights = arrayWeights(y, design)))$p.value[, 2]
    })
    q <- p.adjust(AWFisher_pvalue(p)$pvalues, "BH")
})[["user.self"]]
cat(seconds, which(q <= 0.05) - 1)
"""
pools = cache(tumour_pools)


def quietly():
    warnings.simplefilter("ignore", awmeta.DataWarning)  # The faults draw them, as they should.
    threadpool_limits(1)


@cache
def workers():
    return ProcessPoolExecutor(initializer=quietly)


def over_seeds(function, n_runs, *arguments):
    """Return `function(*arguments, seed)` for each seed, using all cores."""
    jobs = [workers().submit(function, *arguments, seed) for seed in range(n_runs)]
    return [job.result() for job in jobs]


def rates(runs):
    fdr, power = 100 * np.transpose(runs)[:2]
    return f"{fdr.mean():.1f} ({fdr.std(ddof=1) / np.sqrt(len(fdr)):.1f}) / {power.mean():.0f}"


def one_scenario(name, seed):
    studies, changed = simulate(SCENARIOS[name], seed, pools=pools())
    arguments = {"groupby": "condition", "n_jobs": 1, **SCENARIOS[name].arguments}
    return [
        fdr_and_power(awmeta.aw_meta(studies, **arguments, **more), changed) for more in ({}, PAPER)
    ]


def scenarios(n_runs):
    print("FDR % (its standard error) / power %, at a stated FDR of 5%\n")
    print("| Studies | Default | Paper's test, unchecked |\n|---|--:|--:|")
    for name in SCENARIOS:
        default, paper = zip(*over_seeds(one_scenario, n_runs, name), strict=True)
        print(f"| {name} | {rates(default)} | {rates(paper)} |", flush=True)


def one_peer_run(name, seed):
    scenario = SCENARIOS[name]
    studies, changed = simulate(scenario, seed, pools=pools())
    awmeta.aw_meta(studies, "condition", n_jobs=1)  # This loads the compiled kernels.
    start = time.process_time()
    result = awmeta.aw_meta(studies, "condition", n_jobs=1)
    seconds = time.process_time() - start
    with tempfile.NamedTemporaryFile() as file:
        np.array([study.X for study in studies.values()]).tofile(file.name)
        command = [
            "Rscript",
            "-e",
            PEER,
            file.name,
            f"{scenario.n_controls}",
            f"{scenario.n_cases}",
        ]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.run(command, check=True, capture_output=True, env=one_thread).stdout
    in_r, *called = map(float, output.split())
    n_true = np.count_nonzero(np.array(called) < len(changed))
    theirs = ((len(called) - n_true) / max(len(called), 1), n_true / len(changed), in_r)
    return (*fdr_and_power(result, changed), seconds), theirs


def peer(n_runs):
    print("FDR % (its standard error) / power %, and CPU seconds\n")
    print("| Studies | awmeta | Time | limma, sva, array weights, AWFisher | Time |")
    print("|---|--:|--:|--:|--:|")
    for name in PEER_SCENARIOS:
        both = zip(*over_seeds(one_peer_run, n_runs, name), strict=True)
        cells = (f"{rates(runs)} | {np.mean(runs, axis=0)[2]:.2f}" for runs in both)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def one_shuffle(design, test, seed):
    studies, arguments = real_data.shuffled_lung(design, seed)
    # About one shuffle in 500 makes a study oppose the others by chance, which would stop the run.
    result = awmeta.aw_meta(studies, **arguments, **test, accept="reversed", rng=seed, n_jobs=1)
    return len(result.significant()) > 0


def shuffles(n_runs):
    print("Runs with any significant gene, in the lung studies under a global null\n")
    for design, named in (("survival", "logrank"), ("trait", "pearson_r")):
        for test in ({}, {"test": named}, {"test": named, "null": "analytic"}):
            # A rate near 5% needs many runs, and those of the default are cheap.
            calling = over_seeds(one_shuffle, n_runs if test else 10 * n_runs, design, test)
            print(f"{design}, {test or 'default'}: {sum(calling)} of {len(calling)}", flush=True)


def one_split(data_set, test, seed):
    studies = real_data.shuffled_groups(data_set, seed)
    result = awmeta.aw_meta(studies, "condition", accept="reversed", n_jobs=1, **test)
    return real_data.rejections_by_spread(result, studies)


def calibration(n_runs):
    print("Percent of null p-values up to 0.05 and 0.01, with real labels shuffled\n")
    print("| Data | Test | Quietest tenth | Noisiest tenth |\n|---|---|--:|--:|")
    for data_set in ("prostate", "lung"):
        for name, test in (("Default", {}), ("Paper's", PAPER)):
            shares = 100 * np.mean(over_seeds(one_split, n_runs, data_set, test), axis=0)
            cells = " | ".join(f"{at_5:.1f} / {at_1:.2f}" for at_5, at_1 in shares)
            print(f"| {data_set} | {name} | {cells} |", flush=True)


def one_sound_set(seed):
    try:
        findings = awmeta.aw_meta(sound_studies(seed), "condition", n_jobs=1).findings
    except awmeta.InputError as error:
        return [f"stopped: {error.code}"]
    return sorted({f"{row.kind}: {row.action.split()[0]}" for row in findings.itertuples()})


def sound(n_runs):
    outcomes = over_seeds(one_sound_set, 4 * n_runs)
    print(f"Of {len(outcomes)} sound simulations, {outcomes.count([])} have no finding.")
    print(dict(Counter(outcome for run in outcomes for outcome in run)))


def public(_):
    folder = Path(os.environ["AWMETA_DATA"])
    for name, (studies, arguments) in real_data.public_analyses(folder).items():
        result = awmeta.aw_meta(studies, **arguments)
        print(f"\n{name}\n{result}")
        if "event" not in arguments:
            n_replicating, share = real_data.recall(result, studies, arguments)
            print(f"It finds {share:.1%} of the {n_replicating} genes that replicate.")
        with pd.option_context("display.max_colwidth", 60, "display.width", 200):
            print(result.findings.drop(columns="message").to_string())


PARTS = {part.__name__: part for part in (scenarios, shuffles, calibration, sound, public, peer)}

if __name__ == "__main__":
    quietly()
    runs, *wanted = sys.argv[1:] or ["50"]
    for part in wanted or PARTS:
        print()
        PARTS[part](int(runs))
