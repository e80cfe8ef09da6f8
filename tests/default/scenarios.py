"""Four simulated studies with one kind of trouble each, for tests and benchmarks of the default.

Of the genes, 8% change, up or down: a third of those in all studies, a third in two, and a third in
one. A scenario's `trouble` changes the noise or the sample table of one study, in place.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from anndata import AnnData

import awmeta

N_STUDIES = 4


@dataclass
class Draft:
    """One study before its values are put together. Arrays are samples x genes, in gene SDs."""

    number: int
    is_case: np.ndarray
    noise: np.ndarray
    shifts: np.ndarray
    obs: pd.DataFrame
    rng: np.random.Generator
    #: Gives the same random numbers in every study.
    common: np.random.Generator
    #: Each sample's sequencing depth or brightness, relative to the usual one.
    depth: np.ndarray
    #: How much of each gene's change each sample has.
    dose: np.ndarray
    truly_changed: np.ndarray

    def draw(self, *shape):
        return self.rng.normal(size=(*shape, self.noise.shape[1]))

    def uneven_split(self, share=0.75):
        """Mark this share of the cases and the remaining share of the controls."""
        marked = np.zeros(len(self.is_case), dtype=bool)
        for group, part in ((self.is_case, share), (~self.is_case, 1 - share)):
            rows = self.rng.permutation(np.flatnonzero(group))
            marked[rows[: int(part * len(rows) + 0.5 * (part > 0.5))]] = True
        return marked


@dataclass(frozen=True)
class Scenario:
    n_cases: int = 10
    n_controls: int = 10
    trouble: Callable[[Draft], None] = lambda draft: None
    #: The change, in standard deviations of the gene.
    effect: float = 2.0
    real_noise: bool = False
    #: "log", "linear" or "counts".
    scale: str = "log"
    #: What the call of `aw_meta` names, besides `groupby`.
    arguments: dict = field(default_factory=dict)


def spread_cases(ratio, share_of_genes=1.0):
    def trouble(draft):
        genes = draft.common.random(draft.noise.shape[1]) < share_of_genes
        draft.noise[np.ix_(draft.is_case, genes)] *= ratio

    return trouble


def batch_in(n_studies):
    def trouble(draft):
        if draft.number < n_studies:
            draft.noise += np.outer(draft.uneven_split(), 1.5 * draft.draw())

    return trouble


def bad_case(draft):
    draft.noise[np.flatnonzero(draft.is_case)[0]] *= 4


def cell_content(draft):
    """The changed genes belong to a cell type, whose share also varies within the groups."""
    draft.dose += 0.4 * draft.rng.normal(size=len(draft.dose))
    signs = np.sign(draft.common.normal(size=len(draft.shifts)))
    draft.shifts = 3 * signs * draft.truly_changed


def cell_content_and_batch(draft):
    cell_content(draft)
    batch_in(1)(draft)


def shared_controls(correlation):
    def trouble(draft):
        own = draft.noise[~draft.is_case]
        common = draft.common.normal(size=own.shape)
        draft.noise[~draft.is_case] = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own

    return trouble


def half_shared_by_two(draft):
    if draft.number < 2:
        draft.noise[::2] = draft.common.normal(size=draft.noise[::2].shape)


def shallow_cases(draft):
    draft.depth[draft.is_case] /= 10


def _share_noise(draft, subjects, correlation):
    common = draft.draw(subjects.max() + 1)[subjects]
    draft.noise[:] = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * draft.noise
    draft.obs["mouse"] = [f"m{subject}" for subject in subjects]


def three_biopsies(draft):
    _share_noise(draft, np.arange(len(draft.is_case)) // 3, 0.6)


def pairs(draft):
    _share_noise(draft, np.arange(len(draft.is_case)) % draft.is_case.sum(), 0.85)


def single_cells(draft):
    _share_noise(draft, np.arange(len(draft.is_case)) // 30, 0.5)
    draft.depth /= 50
    draft.obs.index = ["".join(draft.rng.choice(list("ACGT"), 16)) for _ in draft.is_case]


def batch_removed_beforehand(draft):
    """Subtract a recorded batch while protecting the groups, as ComBat does."""
    batch = draft.uneven_split(0.8)
    design = np.column_stack([np.ones(len(batch)), draft.is_case, batch])
    draft.noise -= np.outer(batch, np.linalg.lstsq(design, draft.noise, rcond=None)[0][2])
    draft.obs["batch"] = np.where(batch, "B", "A")


def numbered_batches(draft):
    """Put most cases in the second of three batches, which a straight line cannot fit."""
    batch = np.where(draft.uneven_split(), 2, 1 + 2 * (np.arange(len(draft.is_case)) % 2))
    draft.noise += 1.5 * draft.draw(4)[batch]
    draft.obs["batch"] = batch


def uneven_sexes(draft):
    """Make most cases female. The last 20 genes, among them `SEX_GENES`, depend on sex."""
    is_male = ~draft.uneven_split(0.8)
    draft.noise[:, -20:] += np.outer(is_male, [-12] + [12] * 19)


def brighter_cases(draft):
    draft.depth *= np.where(draft.is_case, 1.5, 1) * draft.rng.lognormal(0, 0.1, len(draft.depth))


SEX_GENES = ["XIST", "RPS4Y1", "KDM5D", "DDX3Y"]
#: Trouble that the default test has to withstand.
NOISE = {
    "Clean, 10 + 10": Scenario(),
    "Clean, 3 + 3": Scenario(3, 3, effect=4),
    "8 cases with twice the SD of 22 controls": Scenario(8, 22, spread_cases(2), effect=3),
    "The same sizes; a quarter of the genes have 2.5 times the SD in cases": Scenario(
        8, 22, spread_cases(2.5, 0.25), effect=2.5
    ),
    "A batch with 3/4 of the cases and 1/4 of the controls, in one study": Scenario(
        12, 12, batch_in(1)
    ),
    "The same in all studies": Scenario(12, 12, batch_in(4)),
    "One of 5 cases has four times the noise; 15 controls": Scenario(5, 15, bad_case),
    "The change is cell content, which varies within the groups too": Scenario(
        trouble=cell_content
    ),
    "That, with a batch in one study": Scenario(12, 12, cell_content_and_batch),
    "Real noise, 10 + 10": Scenario(real_noise=True),
    "Real noise, 5 + 15": Scenario(5, 15, effect=2.5, real_noise=True),
    "Real noise, 6 + 14, cases 1.7 times as spread": Scenario(
        6, 14, spread_cases(1.7), effect=3.5, real_noise=True
    ),
    "Real noise, a batch in two studies": Scenario(trouble=batch_in(2), real_noise=True),
    "The same controls in all studies, copied": Scenario(trouble=shared_controls(1)),
    "The same controls, measured again (r = 0.85)": Scenario(trouble=shared_controls(0.85)),
    "Counts, 10 + 10": Scenario(scale="counts", effect=2.5),
    "Counts, 3 + 3": Scenario(3, 3, effect=5, scale="counts"),
    "Counts, 6 cases a tenth as deep as 14 controls": Scenario(
        6, 14, shallow_cases, effect=4, scale="counts"
    ),
    "Counts, 3 + 3, cases a tenth as deep": Scenario(3, 3, shallow_cases, effect=6, scale="counts"),
    "Counts, a batch in two studies": Scenario(12, 12, batch_in(2), effect=2.5, scale="counts"),
}
#: Trouble that a check has to find and mend.
MENDED = {
    "Three biopsies of each of 6 + 6 subjects": Scenario(18, 18, three_biopsies, effect=2.5),
    "Pairs that the call does not name": Scenario(trouble=pairs, effect=0.9),
    "30 cells of each of 6 + 6 donors": Scenario(180, 180, single_cells, 3, scale="counts"),
    "A recorded batch, subtracted beforehand": Scenario(
        trouble=batch_removed_beforehand, effect=2.5
    ),
    "A covariate of batches 1, 2, 3": Scenario(
        12, 12, numbered_batches, arguments={"covariates": "batch"}
    ),
    "Most cases are female": Scenario(trouble=uneven_sexes, effect=2.5),
    "Logs, with brighter cases": Scenario(trouble=brighter_cases),
    "Unlogged values of unequal depth": Scenario(trouble=brighter_cases, scale="linear"),
    "Two studies share half of their samples": Scenario(trouble=half_shared_by_two),
}


def tumour_pools():
    """Return the lung adenocarcinomas as four disjoint samples x genes arrays."""
    harvard, michigan, stanford = (study.X for study in awmeta.datasets.lung().values())
    return [harvard[::2], michigan, harvard[1::2], stanford]


def simulate(scenario, seed, n_genes=3000, pools=None):
    """Return the studies, with a "condition" of "control" or "case", and the changed genes."""
    rng = np.random.default_rng(seed)
    is_case = np.repeat([False, True], [scenario.n_controls, scenario.n_cases])
    n_samples, third = len(is_case), round(n_genes * 0.08 / 3)
    genes = [f"g{gene}" for gene in range(n_genes)]
    if scenario.trouble is uneven_sexes:
        genes[-20:-16] = SEX_GENES
    in_how_many = np.repeat([N_STUDIES, 2, 1, 0], [third, third, third, n_genes - 3 * third])
    changes = rng.random((N_STUDIES, n_genes)).argsort(axis=0) < in_how_many
    shifts = scenario.effect * changes * rng.choice([-1, 1], n_genes)
    means, spread = rng.normal(7, 2, n_genes), rng.lognormal(-1, 0.4, n_genes)
    columns = rng.permutation(pools[0].shape[1])[:n_genes] if scenario.real_noise else None

    studies = {}
    for k in range(N_STUDIES):
        noise = rng.normal(size=(n_samples, n_genes))
        if scenario.real_noise:
            pool = pools[k % len(pools)][:, columns]
            means, spread = pool.mean(axis=0), pool.std(axis=0)
            noise = (pool[rng.permutation(len(pool))[:n_samples]] - means) / spread
        obs = pd.DataFrame(
            {"condition": np.where(is_case, "case", "control")},
            index=[f"s{k}_{sample:02}" for sample in range(n_samples)],
        )
        common, depth = np.random.default_rng((seed, 1)), np.ones(n_samples)
        draft = Draft(
            k, is_case, noise, shifts[k], obs, rng, common, depth, is_case * 1.0, in_how_many > 0
        )
        scenario.trouble(draft)
        values = means + spread * (draft.noise + np.outer(draft.dose, draft.shifts))
        values += np.log2(draft.depth)[:, None]
        if scenario.scale == "counts":
            values = rng.poisson(2 ** (values - 1) * rng.uniform(0.7, 1.4, (n_samples, 1))) * 1.0
        elif scenario.scale == "linear":
            values = 2**values
        studies[f"s{k}"] = AnnData(values, draft.obs, pd.DataFrame(index=genes))
    return studies, pd.Index(genes[: 3 * third])
