"""Power and false discovery rate of every method: the table in docs/which-method.md.

Run as ``python benchmarks/which_method.py [RUNS]``. Runs are seeded, so the table repeats.
"""

import sys
import warnings

import numpy as np

import awmeta
from awmeta.methods import METHODS

N_GENES, N_CHANGED, N_STUDIES, N_SAMPLES = 1500, 200, 4, 6
#: The shift in standard deviations: larger where fewer studies have it, so that methods differ.
EFFECTS = {"all": 1.25, "some": 2.0, "one": 3.0, "opposite": 1.5}
CHAINS = {"n_chains": 2, "burn_in": 100, "n_sweeps": 200}


def power_and_fdr(result, changed):
    called = changed[result.significant(fdr=0.05).index]
    return called.sum() / N_CHANGED, (~called).sum() / max(len(called), 1)


def one_run(category, seed):
    studies = awmeta.simulate(
        N_GENES,
        N_STUDIES,
        N_SAMPLES,
        changed={category: N_CHANGED},
        effect=EFFECTS[category],
        rng=seed,
    )
    shared = {"test": "penalized_t", "n_perms": 100, "rng": seed}
    results = awmeta.compare(
        studies, "condition", methods=list(METHODS), method_options=CHAINS, **shared
    )
    results["aw, concordant"] = awmeta.aw_meta(
        studies, "condition", alternative="concordant", **shared
    )
    changed = studies["study1"].var["changed"]
    return {name: power_and_fdr(result, changed) for name, result in results.items()}


def main(n_runs):
    runs = {category: [one_run(category, seed) for seed in range(n_runs)] for category in EFFECTS}
    print(f"Mean power % (false discovery rate %) over {n_runs} runs\n")
    print("| Method | " + " | ".join(f"{name}, {size} SD" for name, size in EFFECTS.items()) + " |")
    print("|---" + "|--:" * len(EFFECTS) + "|")
    for method in dict.fromkeys(["aw", "aw, concordant", *METHODS]):
        means = [100 * np.mean([run[method] for run in runs[name]], axis=0) for name in EFFECTS]
        cells = " | ".join(f"{power:.0f} ({fdr:.0f})" for power, fdr in means)
        print(f"| `{method}` | {cells} |")


if __name__ == "__main__":
    # The chains are kept short, and their error is small beside that between runs.
    warnings.filterwarnings("ignore", ".*has not converged", awmeta.DataWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
