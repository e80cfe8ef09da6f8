"""What calling from R adds to a warm call: 20,000 genes x 4 studies, 1,000 permutations.

Both calls are timed in turn in one R process, so that they meet the same machine. The R package
must be installed; `make r-install` puts it in build/r-library, where this script also looks.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _timing import r_finds

SCRIPT = """
suppressPackageStartupMessages(library(awmeta))
studies <- aw_simulate(n_genes = 20000, n_studies = 4, n_samples = 10)
reticulate::py_run_string("import awmeta; studies = awmeta.simulate(20000, 4, 10)")
calls <- list(
    python = function() {
        reticulate::py_run_string(
            "result = awmeta.aw_meta(studies, 'condition', test='penalized_t')"
        )
    },
    r = function() result <<- aw_meta(studies, "condition", test = "penalized_t")
)
times <- replicate(6, sapply(calls, function(call) system.time(call())[["elapsed"]]))
in_python <- unlist(reticulate::py_eval("result.table['pvalue'].tolist()"))
stopifnot(identical(rowData(result)$pvalue, in_python))
cat(apply(times[, -1], 1, min))
"""


def main():
    library = str(Path(__file__).parents[1] / "build" / "r-library")
    os.environ["R_LIBS"] = os.pathsep.join(filter(None, [library, os.environ.get("R_LIBS")]))
    os.environ["RETICULATE_PYTHON"] = sys.executable
    if not r_finds("awmeta"):
        print("R does not find the package awmeta. Run `make r-install`.")
        return
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "overhead.R"
        script.write_text(SCRIPT)
        python, r = map(float, subprocess.check_output(["Rscript", script]).split())
    print("20,000 genes x 4 studies of 10 + 10, 1,000 permutations; identical p-values")
    print(
        f"Python {python:.2f} s, R {r:.2f} s: R takes {r / python:.2f} times as long (limit 1.25)"
    )


if __name__ == "__main__":
    main()
