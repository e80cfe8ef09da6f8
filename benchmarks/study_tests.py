"""What each per-study test costs on the permutation path, and how often it rejects a true null.

Run from the repository's root: python benchmarks/study_tests.py [speed | levels]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from _timing import best_time

from awmeta._threads import single_threaded_blas
from awmeta.scoring import TESTS, make_scorer

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.scoring.calibration import null_pvalues
from tests.scoring.examples import draw_labelings, null_counts, null_study, with_values

N_GENES = 10_000
BLOCK = 16
SHAPES = {
    "20 samples": {"n_samples": 20},
    "100 samples": {"n_samples": 100},
    "20, 5% missing": {"n_samples": 20, "missing": 0.05},
    "100, 5% missing": {"n_samples": 100, "missing": 0.05},
}
DESIGNS = {
    "pairs": {"block": 2},
    "2 covariates": {"covariates": True},
    "pairs, 5% missing": {"block": 2, "missing": 0.05},
    "2 covariates, 5% missing": {"covariates": True, "missing": 0.05},
}
LEVELS = (0.05, 0.001)


def nanoseconds(test, study):
    """Per labeling and gene, on one core."""
    score = partial(make_scorer(test, study).score, draw_labelings(study, BLOCK))
    return best_time(score, repeats=15) / (BLOCK * study.values.shape[1]) * 1e9


def speed():
    print(f"Scoring {BLOCK} labelings x {N_GENES:,} genes, as a multiple of the penalized t")
    print(" " * 14 + "".join(f"{shape:>17}" for shape in SHAPES))
    costs = {
        test: np.array(
            [
                nanoseconds(test, null_study(test, n_genes=N_GENES, **shape))
                for shape in SHAPES.values()
            ]
        )
        for test in TESTS
    }
    base = costs["penalized_t"]
    for test, cost in costs.items():
        print(f"{test:14}" + "".join(f"{ratio:17.1f}" for ratio in cost / base))
    print(f"{'1.0 is, in ns':14}" + "".join(f"{cost:17.1f}" for cost in base))

    print("\nOther designs of 20 samples, as a multiple of the plain penalized t")
    for name, layout in DESIGNS.items():
        cost = nanoseconds("penalized_t", null_study("penalized_t", 20, N_GENES, **layout))
        print(f"{'penalized_t, ' + name:40}{cost / base[0]:8.1f}")
    cost = nanoseconds("moderated_t", null_counts(20, N_GENES)[1])
    print(f"{'moderated_t on counts (voom)':40}{cost / base[0]:8.1f}")


def redrawn(test, n_samples, draw, n_genes, seed):
    """A null study whose values come from ``draw(rng, shape, design)``."""
    study = null_study(test, n_samples, n_genes, seed=seed)
    return with_values(
        study, draw(np.random.default_rng([seed, 1]), study.values.shape, study.design)
    )


def skewed(rng, shape, design):
    return rng.exponential(size=shape)


def noisier_small_group(rng, shape, design):
    return rng.normal(size=shape) * np.where(design.response == 0, 3, 1)[:, None]


def counts(n_samples, n_genes, seed):
    return null_counts(n_samples, n_genes, seed=seed)[1]


def settings():
    """Each row's test, description, and maker of a study from a number of genes and a seed."""
    for test in TESTS:
        for n_samples in (10, 60):
            yield test, f"{n_samples} samples", partial(null_study, test, n_samples)
    for test in ("penalized_t", "t", "moderated_t"):
        for name, layout in DESIGNS.items():
            yield test, f"12 samples, {name}", partial(null_study, test, 12, **layout)
    for test in ("penalized_t", "t", "welch", "moderated_t", "wilcoxon"):
        for n_samples in (10, 60):
            yield test, f"{n_samples} samples, counts", partial(counts, n_samples)
        yield test, "8 + 12, SD 3 and 1", partial(redrawn, test, 20, noisier_small_group)
    for test in ("pearson_r", "logrank"):
        yield test, "60 samples, skewed", partial(redrawn, test, 60, skewed)


def levels():
    print(
        f"Share of null genes with p <= {LEVELS[0]} and {LEVELS[1]}, in 20 studies of 5,000 genes"
    )
    print(f"{'':52}{'analytic':>18}{'permutation':>18}")
    for test, name, make in settings():
        runs = [null_pvalues(test, make(n_genes=5000, seed=seed), 12) for seed in range(20)]
        cells = ""
        for null in ("analytic", "permutation"):
            if null not in runs[0]:
                cells += " " * 18
                continue
            pvalues = np.concatenate([run[null] for run in runs])
            cells += "".join(f"{np.mean(pvalues <= level):9.4f}" for level in LEVELS)
        print(f"{test:13}{name:39}{cells}")


if __name__ == "__main__":
    with single_threaded_blas():
        for part in sys.argv[1:] or ["speed", "levels"]:
            {"speed": speed, "levels": levels}[part]()
            print()
