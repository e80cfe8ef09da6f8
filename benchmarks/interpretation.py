"""Time and peak memory of the interpretation tools, on 20,000 genes x 4 studies of 10 + 10.

Three genes in four are changed, which is the hard case for `modules`. The aim is under 2 GB.
"""

import sys
import time

import numpy as np
from _timing import peak_memory

import awmeta

TOOLS = {
    "weight_variability": awmeta.weight_variability,
    "modules": awmeta.modules,
    "leave_one_out": awmeta.leave_one_out,
    "integrative_correlation": awmeta.integrative_correlation,
    "enrich": lambda result, studies: awmeta.enrich(result, random_sets(result.table.index)),
}


def random_sets(genes):
    rng, names = np.random.default_rng(0), genes.to_numpy()
    return {f"set{i}": rng.choice(names, rng.integers(10, 300)) for i in range(5000)}


def time_one(tool):
    changed = {"all": 5000, "some": 5000, "one": 2500, "opposite": 2500}
    studies = awmeta.simulate(20_000, 4, 10, changed=changed)
    awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=10)
    start = time.perf_counter()
    result = awmeta.aw_meta(studies, "condition", test="penalized_t")
    analysed = time.perf_counter()
    TOOLS[tool](result, studies)
    taken = time.perf_counter() - analysed
    print(f"{taken:5.1f} s, {taken / (analysed - start):5.1f} times aw_meta", end="")


def main():
    for tool in TOOLS:
        peak, timing = peak_memory([sys.executable, __file__, tool])
        print(f"{tool:24}{timing}, peak {peak:.2f} GB")


if __name__ == "__main__":
    time_one(sys.argv[1]) if sys.argv[1:] else main()
