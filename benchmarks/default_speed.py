"""The whole default analysis, beside limma and AWFisher with and without sva and array weights."""

import subprocess
import tempfile

import numpy as np
from _timing import best_time, r_finds

import awmeta

N_GENES = 20_000
PEERS = f"""
suppressMessages({{library(sva); library(limma); library(AWFisher)}})
group <- rep(0:1, each = 10)
values <- array(readBin(commandArgs(TRUE)[1], "double", 1e7), c({N_GENES}, 20, 4))
studies <- lapply(1:4, function(k) values[, , k])
design <- cbind(1, group)
bare <- function(y) eBayes(lmFit(y, design))$p.value[, 2]
careful <- function(y) {{
    capture.output(found <- sva(y, design, design[, 1, drop = FALSE]))
    if (found$n.sv > 0) design <- cbind(design, found$sv)
    eBayes(lmFit(y, design, weights = arrayWeights(y, design)))$p.value[, 2]
}}
seconds <- function(test) {{
    system.time(p.adjust(AWFisher_pvalue(sapply(studies, test))$pvalues, "BH"))[["elapsed"]]
}}
set.seed(1)
cat(min(replicate(15, seconds(bare))), seconds(careful))
"""


def main():
    studies = awmeta.simulate(N_GENES, 4, 10)
    ours = best_time(lambda: awmeta.aw_meta(studies, "condition"), repeats=15)
    print(f"{N_GENES:,} genes x 4 studies: {ours * 1e3:.0f} ms")
    if not (r_finds("AWFisher") and r_finds("sva")):
        print("R does not find AWFisher and sva, so there is no comparison with them.")
        return
    with tempfile.NamedTemporaryFile() as file:
        np.array([study.X for study in studies.values()]).tofile(file.name)
        printed = subprocess.check_output(["Rscript", "-e", PEERS, file.name], text=True)
    bare, careful = map(float, printed.split()[-2:])
    print(f"  {ours / bare:.2f} of the time of limma and AWFisher ({bare * 1e3:.0f} ms)")
    print(f"  {careful / ours:.0f} times faster than with sva and array weights ({careful:.1f} s)")


if __name__ == "__main__":
    main()
