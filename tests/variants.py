"""Simulated summary statistics of variants, whose alleles each study swaps at random."""

import numpy as np
import pandas as pd
from scipy import special


def studies_of_variants(n_variants=3000, n_studies=3, seed=0):
    """Return tables in PLINK's layout, and the truth: each variant's effect for its `A1`."""
    rng = np.random.default_rng(seed)
    first = rng.integers(4, size=n_variants)
    alleles = np.array(list("ACGT"), dtype=object)[
        [first, (first + rng.integers(1, 4, n_variants)) % 4]
    ]
    truth = pd.DataFrame(
        {
            "CHR": 1 + np.arange(n_variants) * 22 // n_variants,
            "SNP": [f"rs{number}" for number in rng.permutation(10 * n_variants)[:n_variants]],
            "BP": 1000
            + 30_000
            * (np.arange(n_variants) % (n_variants // 22 + 1))
            // (1 + n_variants // 100_000),
            "A1": alleles[0],
            "A2": alleles[1],
            "FREQ1": rng.uniform(0.05, 0.95, n_variants).round(3),
            "BETA": np.where(
                np.arange(n_variants) % 100 == 0, rng.choice([-0.2, 0.2], n_variants), 0
            ),
        }
    )
    studies = {}
    for k in range(1, n_studies + 1):
        errors = (0.02 / np.sqrt(2 * truth["FREQ1"] * (1 - truth["FREQ1"]))).round(5)
        effects = (truth["BETA"] + errors * rng.normal(size=n_variants)).round(5)
        is_swapped = rng.random(n_variants) < 0.5
        study = truth.assign(
            A1=np.where(is_swapped, *alleles[::-1]),
            A2=np.where(is_swapped, *alleles),
            FREQ1=np.where(is_swapped, 1 - truth["FREQ1"], truth["FREQ1"]).round(3),
            BETA=np.where(is_swapped, -effects, effects),
            SE=errors,
            P=np.char.mod("%.4g", 2 * special.ndtr(-np.abs(effects / errors))).astype(float),
        )
        studies[f"study{k}"] = study[rng.random(n_variants) < 0.97].reset_index(drop=True)
    return studies, truth.set_index("SNP")
