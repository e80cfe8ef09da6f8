"""How time and peak memory grow with genes, samples, permutations and studies."""

import sys

from _timing import best_time, peak_memory

import awmeta

ONE_RUN = """
import time, awmeta
awmeta.aw_meta(awmeta.simulate(100, 2, 6), "condition", test="penalized_t", n_perms=10)
studies = awmeta.simulate({}, {}, 10)
start = time.perf_counter()
awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms={})
print(time.perf_counter() - start)
"""


def seconds_for(n_genes, n_samples, n_perms):
    studies = awmeta.simulate(n_genes, 4, n_samples)
    return best_time(
        lambda: awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=n_perms), repeats=3
    )


def time_growth(n_perms):
    base = {"n_genes": 10_000, "n_samples": 10, "n_perms": n_perms}
    seconds = seconds_for(**base)
    ratios = [f"{key} {seconds_for(**base | {key: 10 * base[key]}) / seconds:.1f}" for key in base]
    print(
        f"10,000 genes x 4 studies, {n_perms:,} permutations: {seconds:.3f} s. "
        f"Time ratio at ten times {', '.join(ratios)}"
    )


def memory(n_genes, n_studies, n_perms):
    peak, printed = peak_memory([sys.executable, "-c", ONE_RUN.format(n_genes, n_studies, n_perms)])
    print(
        f"{n_genes:,} genes x {n_studies} studies, {n_perms:,} permutations: "
        f"{float(printed):.1f} s, peak {peak:.2f} GB for the whole process, its input included"
    )


if __name__ == "__main__":
    # Memory first: on Linux a child's peak starts from its parent's size.
    for work in [(20_000, 4, 1000), (20_000, 4, 10_000), (20_000, 10, 1000), (850_000, 4, 1000)]:
        memory(*work)
    time_growth(100)
    time_growth(1000)
