"""A local Dask cluster beside threads, and the bytes that a cluster has to move."""

import os
import pickle

import distributed
from _timing import best_time

import awmeta
from awmeta.null import cluster, passes


def traffic(studies, n_perms):
    """Print the size of what each pass sends to a worker, and of the tally that comes back."""
    run = passes.ThreadRunner.run

    def measured(runner, counter, advance):
        sent = len(pickle.dumps(counter))
        tally = run(runner, counter, advance)
        print(f"  a pass sends {sent / 1e6:.1f} MB; a tally is {tally.counts.nbytes / 1e6:.1f} MB")
        return tally

    passes.ThreadRunner.run = measured
    try:
        awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=n_perms)
    finally:
        passes.ThreadRunner.run = run


def main(n_genes=20_000, n_studies=10, n_perms=500):
    studies, n_workers = awmeta.simulate(n_genes, n_studies, 10), os.cpu_count()
    local = distributed.LocalCluster(
        n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )

    def analyse(n_perms=n_perms, **where):
        return awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=n_perms, **where)

    with local, distributed.Client(local) as client:
        on_threads = best_time(analyse, repeats=1)
        on_cluster = best_time(lambda: analyse(client=client), repeats=1)
        fixed = best_time(lambda: analyse(n_perms=12, client=client), repeats=1)
        identical = analyse(client=client).table.equals(analyse().table)
    print(
        f"{n_genes:,} genes x {n_studies} studies, {n_perms} permutations: {on_threads:.1f} s on "
        f"threads, {on_cluster / on_threads:.2f} times that on {n_workers} workers "
        f"({fixed:.1f} s with 12 permutations); identical results: {identical}"
    )
    data = sum(study.X.nbytes for study in studies.values())
    print(
        f"  the data are {data / 1e6:.0f} MB; {cluster._TASKS_PER_THREAD} tasks a thread and pass"
    )
    traffic(studies, n_perms)


if __name__ == "__main__":
    main()
