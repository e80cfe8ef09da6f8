"""Time and memory of read_study on a large CSV, against pandas.read_csv and against its size.

Usage: python benchmarks/read_csv.py [GENES [SAMPLES]]
"""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import awmeta


def write_matrix(path, n_genes, n_samples, kind):
    """Write random values as R's write.csv would. A thousand distinct rows are enough."""
    values = np.random.default_rng(0).normal(7, 2, (1000, n_samples))
    values = (2**values).astype(int) if kind == "counts" else values.round(4)
    rows = [",".join(map(str, row)) for row in values.tolist()]
    with path.open("w") as file:
        print('""', *(f'"S{i}"' for i in range(n_samples)), sep=",", file=file)
        file.writelines(f'"G{i}",{rows[i % 1000]}\n' for i in range(n_genes))


def seconds(function, repeats=3):
    """The least time on the clock, and the least CPU time of all threads."""
    times = []
    for _ in range(repeats):
        clock, cpu = time.perf_counter(), time.process_time()
        function()
        times.append((time.perf_counter() - clock, time.process_time() - cpu))
    return np.min(times, axis=0)


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(n_genes=60_000, n_samples=500):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for kind in ("log values", "counts"):
            write_matrix(small, n_genes // 10, n_samples, kind)
            write_matrix(large, n_genes, n_samples, kind)
            readers = [partial(awmeta.read_study, path) for path in (small, large)]
            tenth, ours = map(seconds, readers)
            theirs = seconds(partial(pd.read_csv, large, index_col=0))
            less, memory = map(peak_megabytes, readers)
            print(f"{n_genes:,} x {n_samples:,} {kind}, {large.stat().st_size / 1e6:.0f} MB")
            for title, a, b in zip(("clock", "CPU"), ours, theirs, strict=True):
                print(f"  {title}: read_study {a:.2f} s, pandas {b:.2f} s, {a / b:.2f} times")
            print(f"  ten times the genes: {ours[1] / tenth[1]:.1f} times the CPU time, ", end="")
            print(f"{memory / less:.1f} times the memory ({memory:.0f} MB)")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
