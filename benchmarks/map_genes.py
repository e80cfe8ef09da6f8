"""The CPU time of map_genes with cached tables, against the default analysis of the same studies.

Each data set has a new process, whose first calls load the gene tables and the compiled kernels
from disk. Run it twice if either is not cached yet. It needs the public data.
"""

import subprocess
import sys
import time
import warnings
from functools import partial

import awmeta

GROUPS = {"prostate": "condition", "colorectal": "condition", "mouse_metabolism": "genotype"}


def cpu_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def compare(name):
    warnings.simplefilter("ignore", awmeta.DataWarning)
    studies = getattr(awmeta.datasets, name)()
    for call in ("first", "second"):
        mapping = cpu_seconds(awmeta.map_genes, studies)
        analysis = cpu_seconds(partial(awmeta.aw_meta, test="penalized_t"), studies, GROUPS[name])
        print(
            f"{name}, {call} call: mapping {mapping:.2f} s, analysis {analysis:.2f} s, "
            f"ratio {mapping / analysis:.2f}"
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        compare(sys.argv[1])
    else:
        for name in GROUPS:
            subprocess.run([sys.executable, __file__, name], check=True)
