"""`aw_fisher` beside the R package AWFisher: speed, agreement, and the cost of a first call."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from _timing import best_time, r_finds

import awmeta

SHAPES = [(1_000_000, 3), (1_000_000, 10), (200_000, 100)]
ERROR_STUDIES = [2, 3, 5, 10, 30, 100]

RUN_AWFISHER = """
k <- as.integer(commandArgs(TRUE)[1])
p <- matrix(readBin("p", "double", file.size("p") / 8), ncol = k, byrow = TRUE)
seconds <- Inf
for (i in seq_len(as.integer(commandArgs(TRUE)[2]))) {
  seconds <- min(seconds, system.time(result <- AWFisher::AWFisher_pvalue(p))[["elapsed"]])
}
writeBin(c(seconds, result$pvalues, as.double(t(result$weights))), "result")
"""

FIRST_CALL = """
import sys, time
import numpy as np
import awmeta
p = np.random.default_rng(0).random((1000, int(sys.argv[1])))
for _ in range(2):
    start = time.perf_counter()
    awmeta.aw_fisher(p)
    print(time.perf_counter() - start)
"""


def run_awfisher(p, repeats):
    """Seconds of the fastest call, p-values and weights."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        p.tofile(folder / "p")
        (folder / "run.R").write_text(RUN_AWFISHER)
        subprocess.run(["Rscript", "run.R", str(p.shape[1]), str(repeats)], cwd=folder, check=True)
        seconds, pvalues, weights = np.split(np.fromfile(folder / "result"), [1, len(p) + 1])
    return seconds.item(), pvalues, weights.reshape(p.shape)


def report_speed(with_peer):
    for shape in SHAPES:
        p = np.random.default_rng(0).random(shape)
        seconds = best_time(partial(awmeta.aw_fisher, p))
        line = f"aw_fisher, {shape[0]:,} x {shape[1]}: {seconds:.3f} s"
        if with_peer:
            their_seconds, pvalues, weights = run_awfisher(p, repeats=3)
            ours = awmeta.aw_fisher(p)
            same = (weights == ours.weights).all(axis=1).mean()
            gap = np.median(np.abs(pvalues / ours.pvalue - 1))
            line += (
                f"; AWFisher {their_seconds:.3f} s, {their_seconds / seconds:.1f} times as long; "
                f"same weights for {same:.3%} of genes, median p-value gap {gap:.2%}"
            )
            if same < 0.99 or gap > 0.1:
                raise RuntimeError(f"The two disagree. {line}")
        print(line, flush=True)


def report_errors():
    """AWFisher's relative error, on genes whose one small p-value sweeps through the range."""
    print("AWFisher's error against the exact p-value")
    print("studies   median  worst above 1e-10  worst above 1e-100  its value at 1e-200")
    smallest = np.exp(-np.geomspace(0.01, 690, 20_000))
    for n_studies in ERROR_STUDIES:
        p = np.ones((len(smallest), n_studies))
        p[:, 0] = smallest
        exact, theirs = awmeta.aw_fisher(p).pvalue, run_awfisher(p, repeats=1)[1]
        error = np.abs(theirs / exact - 1)
        near, deep = (error[(exact > lowest) & (exact < 0.5)] for lowest in (1e-10, 1e-100))
        far = theirs[np.abs(np.log(exact / 1e-200)).argmin()]
        errors = f"{np.median(deep):8.1%} {near.max():18.1%} {deep.max():19,.0%}"
        print(f"{n_studies:7} {errors} {far:20.0e}")


def report_first_call():
    for n_studies in (3, 10, 100):
        command = [sys.executable, "-c", FIRST_CALL, str(n_studies)]
        first, later = map(float, subprocess.check_output(command).split())
        print(
            f"First call in a new process, imports included, {n_studies} studies: "
            f"{first - later:.2f} s more than a later one"
        )


if __name__ == "__main__":
    with_peer = r_finds("AWFisher")
    if not with_peer:
        print("R does not find AWFisher, so aw_fisher is timed alone.")
    report_speed(with_peer)
    report_first_call()
    if with_peer:
        report_errors()
