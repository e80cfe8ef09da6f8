"""`replicability` against known changes, for docs/calls.md, and `study_calls` in harder noise.

Run as ``python benchmarks/study_calls.py [PART...]``. The parts are "normal" and "real" (noise from
the prostate studies), "time", and "adafilter", which needs R with that package.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _timing import r_finds

import awmeta

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.interpret import scenarios
from tests.interpret.scenarios import analysed, draw_studies, fdr_and_recall

N_RUNS = 50
ROWS = [("chance", 4), ("mixed", 4), ("chance", 10), ("mixed", 10)]
NOTHING_REPLICATES = [("none", 4), ("one", 4)]
DEFAULT_TEST = {"test": "penalized_t", "n_perms": 50}

ADAFILTER = """
p <- as.matrix(read.table("pvalues", na.strings = "nan"))
for (r in 2:4) writeLines(sprintf("%.17g", adaFilter::adaFilter(p, r)$adjusted.p), paste0("q", r))
"""


def one_run(kind, n_studies, seed, noise, arguments):
    studies, truth = draw_studies(kind, n_studies, seed, noise)
    result = analysed(studies, **arguments)
    calls = awmeta.study_calls(result).calls.reindex_like(truth)
    method = "bonferroni" if "correlation" in arguments else "adafilter"
    table = awmeta.replicability(result, method=method).reindex(truth.index)
    found = table["direction"].astype(object).map({"up": 1, "down": -1}) * (table["qvalue"] <= 0.05)
    measured = truth.where(calls.notna())
    twice = np.sign(measured.sum(axis=1)) * (measured.abs().sum(axis=1) >= 2)
    exceptions = (truth == 0) & (truth.abs().sum(axis=1) == n_studies - 1).to_numpy()[:, None]
    return (
        *fdr_and_recall(calls, truth),
        *fdr_and_recall(found, twice),
        calls.abs()[exceptions].stack().mean() if kind == "exceptions" else np.nan,
    )


def table(rows, name, noise, **arguments):
    """Where nothing is there to find, the FDR is the share of runs that find anything."""
    for kind, n_studies in rows:
        runs = [one_run(kind, n_studies, seed, noise, arguments) for seed in range(N_RUNS)]
        means = 100 * np.mean(runs, axis=0)
        text = "calls: FDR {:.1f}, recall {:.1f}; r=2: FDR {:.1f}, recall {:.1f}".format(*means)
        text += f"; exceptions called {means[4]:.0f}" if kind == "exceptions" else ""
        print(f"{name:22}{kind:11}{n_studies:3}  {text}", flush=True)


def normal():
    table([*ROWS, *NOTHING_REPLICATES, ("exceptions", 4)], "normal", scenarios.normal_noise)
    table([*ROWS[:2], *NOTHING_REPLICATES], "correlated genes", scenarios.correlated_noise)
    table(ROWS[:2], "missing genes", scenarios.gappy_noise)
    table(ROWS[:1], "shared controls", scenarios.shared_controls)
    declared = {"correlation": 0.5 + 0.5 * np.eye(4), "method": "fixed_effects"}
    table([ROWS[0], ("none", 4)], "the same, declared", scenarios.shared_controls, **declared)


def real():
    noise = scenarios.real_noise(awmeta.datasets.prostate())
    table([*ROWS, *NOTHING_REPLICATES], "real", noise)
    table([*ROWS, ("none", 4)], "real, default test", noise, **DEFAULT_TEST)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def beside_the_analysis():
    for n_genes, n_studies in (3000, 2), (3000, 4), (3000, 10), (20_000, 4):
        studies, _ = draw_studies("mixed", n_studies, 0, n_genes=n_genes)
        analysed(studies, "penalized_t", method="aw", n_perms=5)
        result, analysis = timed(analysed, studies, "penalized_t", method="aw")
        _, calls = timed(awmeta.study_calls, result)
        print(f"{n_genes} x {n_studies}: {calls:.2f} s, {calls / analysis:.0%} of aw_meta's")


def in_r(code, inputs, outputs):
    with tempfile.TemporaryDirectory() as folder:
        for name, values in inputs.items():
            np.savetxt(Path(folder, name), values)
        subprocess.run(["Rscript", "-e", code], cwd=folder, check=True, capture_output=True)
        texts = [Path(folder, name).read_text().replace("NA", "nan") for name in outputs]
    return [np.array(text.split(), dtype=float) for text in texts]


def adafilter():
    result = analysed(draw_studies("chance", 6, 0, scenarios.gappy_noise)[0])
    theirs = in_r(ADAFILTER, {"pvalues": result.study_pvalues}, ["q2", "q3", "q4"])
    for r, expected in enumerate(theirs, 2):
        ours = awmeta.replicability(result, r, concordant=False)["qvalue"].to_numpy()
        assert (np.isnan(ours) == np.isnan(expected)).all()
        print(f"r={r}: largest relative difference {np.nanmax(np.abs(ours / expected - 1)):.1e}")


PARTS = {
    "normal": normal,
    "real": real,
    "time": beside_the_analysis,
    "adafilter": adafilter,
}
R_PACKAGES = {"adafilter": "adaFilter"}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        if part in R_PACKAGES and not r_finds(R_PACKAGES[part]):
            print(f"R lacks {R_PACKAGES[part]}, so that part is left out.")
        else:
            PARTS[part]()
