"""Simulated single-cell atlases with known truth, laid out as CELLxGENE ships them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import awmeta

COLUMNS = {"study_key": "dataset_id", "by": "cell_type", "sample_key": "donor_id"}


@dataclass(frozen=True)
class Setting:
    #: Each pair is for the cases and then the controls of a data set.
    n_donors: tuple[int, int] = (8, 8)
    #: The typical number of cells of one type in a donor.
    n_cells: tuple[int, int] = (60, 60)
    #: The standard deviation of the ln of that number.
    spread_of_cells: float = 0.5
    n_datasets: int = 3
    n_types: int = 4
    n_genes: int = 1200


def draw(setting, seed):
    """Return an atlas with logged X and counts in .raw, and the genes x types true ln changes.

    Of the genes, 4% change in all types and 4% in each type alone, but none in the last type.
    Donors differ in ways that all their cell types share, by an amount that differs from gene to
    gene.
    """
    rng, n_genes, n_types = np.random.default_rng(seed), setting.n_genes, setting.n_types
    types, genes = [f"type {t}" for t in range(n_types)], [f"ENSG{g:011}" for g in range(n_genes)]
    profiles = rng.lognormal(-1.2, 1.2, n_genes) * rng.lognormal(0, 0.5, (n_types, n_genes))
    kinds = rng.integers(25, size=n_genes)
    is_changed = (kinds == n_types) | (kinds == np.arange(n_types)[:, None])
    is_changed[-1] = False
    changes = is_changed * rng.choice([-1, 1], n_genes) * rng.uniform(0.3, 0.8, n_genes)
    spreads, shared = rng.lognormal(-1.5, 0.4, n_genes), rng.uniform(0.1, 0.9, n_genes)
    shapes = rng.lognormal(0, 0.7, n_genes)

    blocks, rows = [], []
    for dataset in range(setting.n_datasets):
        platform = rng.lognormal(0, 0.3, n_genes)
        for donor, is_control in enumerate(np.repeat([0, 1], setting.n_donors)):
            own = np.sqrt(shared) * rng.normal(size=n_genes)
            own = own + np.sqrt(1 - shared) * rng.normal(size=profiles.shape)
            means = profiles * platform * np.exp(spreads * own + changes * (1 - is_control))
            means *= rng.lognormal(0, 0.25)
            sizes = setting.n_cells[is_control] * rng.lognormal(0, setting.spread_of_cells, n_types)
            of_type = np.repeat(np.arange(n_types), sizes.round().astype(int))
            rates = means[of_type] / shapes * rng.standard_gamma(shapes, (len(of_type), n_genes))
            blocks.append(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
            rows.append(
                _cells(dataset, donor, is_control, np.take(types, of_type), rng.integers(30, 80))
            )
    counts, obs = sparse.vstack(blocks, format="csr"), _obs(rows)
    var = pd.DataFrame({"feature_name": [f"GENE{g}" for g in range(n_genes)]}, genes)
    logged = sparse.csr_matrix(counts.multiply(1e4 / counts.sum(axis=1))).log1p()
    atlas = AnnData(logged, obs, var, raw=AnnData(counts, var=var))
    return atlas, pd.DataFrame(changes.T, genes, types)


def _cells(dataset, donor, is_control, types, age):
    return pd.DataFrame({"cell_type": types}).assign(
        dataset_id=f"set{dataset}",
        donor_id=f"D{dataset}_{donor:02}",
        disease="normal" if is_control else "lupus",
        development_stage=f"{age}-year-old stage",
    )


def _obs(rows):
    return pd.concat(rows, ignore_index=True).astype("category").rename(index="cell{}".format)


def rates(found, is_true):
    """Return the false discovery proportion and the power."""
    found, is_true = np.asarray(found, bool), np.asarray(is_true, bool)
    return (found & ~is_true).sum() / max(found.sum(), 1), found[is_true].mean()


def scores(results, truth):
    """Return each type's false discovery proportion, and then "FDP, power" of three lists.

    Those are the hits within the types, the hits over all types, and the calls of `sharing`.
    """
    table = results.table
    within, overall = (
        table.pivot(index="gene", columns="level", values=column).reindex_like(truth) <= 0.05
        for column in ("qvalue", "qvalue_overall")
    )
    is_true, calls = truth != 0, results.sharing().calls.reindex_like(truth).fillna(0)
    by_type = ((within & ~is_true).sum() / within.sum().clip(lower=1)).tolist()
    is_right = (calls == np.sign(truth)) & is_true
    n_calls = (calls != 0).sum().sum()
    sharing = 1 - is_right.sum().sum() / n_calls, is_right.sum().sum() / is_true.sum().sum()
    return [*by_type, *rates(within, is_true), *rates(overall, is_true), *sharing]


def composition(n_donors, n_cells, shares, seed, n_datasets=3, spread=0.35):
    """Return cells without genes, in which the first type doubles in the cases."""
    rng, rows = np.random.default_rng(seed), []
    types = [f"type {t}" for t in range(len(shares))]
    spreads = spread * rng.lognormal(0, 0.3, len(shares))
    for dataset in range(n_datasets):
        usual = np.array(shares) * rng.lognormal(0, 0.3, len(shares))
        for donor, is_control in enumerate(np.repeat([0, 1], n_donors)):
            amounts = usual * rng.lognormal(0, spreads)
            amounts[0] *= 2 - is_control
            size = round(n_cells[is_control] * rng.lognormal(0, 0.4))
            cell_types = np.repeat(types, rng.multinomial(size, amounts / amounts.sum()))
            rows.append(_cells(dataset, donor, is_control, cell_types, 50))
    return AnnData(obs=_obs(rows))


def abundance(n_donors, n_cells, shares, seed):
    """Return the false discovery proportion, and whether the doubled type is found."""
    result = awmeta.abundance(composition(n_donors, n_cells, shares, seed), "disease", **COLUMNS)
    return rates(result.table["qvalue"] <= 0.05, result.table.index == "type 0")
