"""Repeat the simulation behind Tables 3 to 5 of Li & Tseng (2011), and print both side by side."""

import argparse
import warnings

import numpy as np
from scipy import stats

import awmeta

METHODS = ("aw", "fisher", "minp", "maxp", "pearson")
#: Twice the one-sided Fisher p-value: Pearson's method if only upward changes count.
UPWARD = "pearson, upward only"

# (genes changed in all studies, in one, shift): mean calls among those two and the null genes.
_ROWS = {
    (0, 400, 2.0): "0/32.1/1.9 0/7.6/0.4 0/41.6/2.4 0/0.2/0.1 0/3.2/0.1",
    (0, 400, 2.5): "0/137.1/7.5 0/43.1/2.0 0/163.0/8.7 0/0.2/0.1 0/15.2/0.4",
    (200, 200, 1.5): "169.1/24.3/10.1 188.4/16.9/8.5 25.4/6.9/1.9 168.3/3.7/8.4 178.7/9.4/3.8",
    (200, 200, 2.0): "198.7/59.4/13.4 199.8/35.4/9.5 144.0/54.7/10.3 195.7/4.4/9.8 199.3/21.3/4.3",
    (400, 0, 1.5): "359.3/0/18.6 386.8/0/15.9 121.3/0/6.3 357.5/0/19.0 373.9/0/7.5",
    (400, 0, 2.0): "398.5/0/20.4 399.8/0/16.1 329.5/0/16.8 394.9/0/21.3 399.4/0/7.8",
}
PAPER = {
    setting: {
        method: np.array(cell.split("/"), dtype=float)
        for method, cell in zip((*METHODS, UPWARD), (*row.split(), row.split()[-1]), strict=True)
    }
    for setting, row in _ROWS.items()
}


def simulate_row(n_all, n_one, shift, n_runs, n_perms):
    """By method, runs x (all, one, null) genes called at a false discovery rate of 5%."""
    calls = {}
    for run in range(n_runs):
        studies = awmeta.simulate(changed={"all": n_all, "one": n_one}, effect=shift, rng=run)
        category = studies["study1"].var["category"].to_numpy()
        results = awmeta.compare(
            studies, "condition", test="t", alternative="greater", n_perms=n_perms, rng=run
        )
        rates = {
            method: result.table["padj" if method in ("fisher", "pearson") else "qvalue"]
            for method, result in results.items()
        }
        rates[UPWARD] = 2 * rates["fisher"]
        for method, rate in rates.items():
            called = category[rate <= 0.05]
            counts = [(called == name).sum() for name in ("all", "one", "null")]
            calls.setdefault(method, []).append(counts)
    return {method: np.array(counts) for method, counts in calls.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--n-perms", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", awmeta.DataWarning)

    def cell(values):
        return " / ".join(f"{value:.1f}" for value in values)

    print("| All, one | Shift | Method | Paper | awmeta | Standard error |")
    print("|---|---|---|---|---|---|")
    for (n_all, n_one, shift), paper in PAPER.items():
        row = simulate_row(n_all, n_one, shift, arguments.runs, arguments.n_perms)
        for method, calls in row.items():
            cells = [cell(paper[method]), cell(calls.mean(axis=0)), cell(stats.sem(calls))]
            print(f"| {n_all}, {n_one} | {shift} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
