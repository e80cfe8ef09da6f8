"""How the time and the peak memory grow with ten times the studies, samples, genes or permutations.

Each analysis runs in a process of its own. Its memory is what it adds to the libraries', with its
input included.
"""

import resource
import sys
import time
import warnings

import numpy as np
from _timing import peak_memory

import awmeta

#: Genes, studies, samples in a group, and permutations. Without the last, the test is the default.
PAIRS = {
    "studies": [(2000, 100, 5, 0), (2000, 1000, 5, 0)],
    "samples": [(5000, 2, 250, 0), (5000, 2, 2500, 0)],
    "genes": [(20_000, 4, 10, 0), (200_000, 4, 10, 0)],
    "permutations": [(20_000, 4, 10, 1000), (20_000, 4, 10, 10_000)],
}


def with_factors(n_genes, n_studies, n_samples):
    """Simulate studies that each have three hidden factors."""
    studies = awmeta.simulate(n_genes, n_studies, n_samples, effect=4 / np.sqrt(n_samples))
    rng = np.random.default_rng(1)
    for study in studies.values():
        study.X += rng.normal(size=(2 * n_samples, 3)) @ rng.normal(0, 0.5, (3, n_genes))
    return studies


def analyse(n_genes, n_studies, n_samples, n_perms):
    warnings.simplefilter("ignore", awmeta.DataWarning)
    options = {"test": "penalized_t", "n_perms": n_perms} if n_perms else {}
    awmeta.aw_meta(with_factors(300, 6, 6), "condition", **options)  # This loads the kernels.
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    studies = with_factors(n_genes, n_studies, n_samples)
    start = time.perf_counter()
    awmeta.aw_meta(studies, "condition", **options)
    print(time.perf_counter() - start, before / resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def measure(sizes):
    gigabytes, printed = peak_memory([sys.executable, __file__, *map(str, sizes)])
    seconds, share_before = map(float, printed.split())
    return seconds, gigabytes * (1 - share_before)


def main():
    for name, pair in PAIRS.items():
        (seconds, gigabytes), (more_seconds, more_gigabytes) = map(measure, pair)
        print(
            f"Ten times the {name}: {more_seconds / seconds:.1f} times the time "
            f"({more_seconds:.1f} s), and {more_gigabytes / gigabytes:.1f} times the memory "
            f"({more_gigabytes:.2f} GB)",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        analyse(*map(int, sys.argv[1:]))
    else:
        main()
