"""Build small studies for tests, and prepare them as an analysis would."""

import numpy as np
import pandas as pd
from anndata import AnnData

from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies

LABELS = ["control"] * 4 + ["case"] * 4


def make(labels=LABELS, values=None, *, genes=None, seed=0, **columns):
    """Return an AnnData with these labels in the column "condition", and random log values.

    The samples' names are in sorted order, so preparing the study does not reorder its rows.
    """
    if values is None:
        n_genes = 30 if genes is None else len(genes)
        values = np.random.default_rng(seed).normal(8, 1, (len(labels), n_genes))
    names = [f"s{number:04}" for number in range(len(labels))]
    adata = AnnData(values, obs=pd.DataFrame({"condition": labels, **columns}, index=names))
    adata.var.index = [f"g{gene}" for gene in range(adata.n_vars)] if genes is None else genes
    return adata


def make_counts(n_samples=8, n_genes=400, seed=0):
    rng = np.random.default_rng(seed)
    means = np.outer(rng.uniform(0.5, 3, n_samples), np.exp(rng.normal(3, 2.2, n_genes)))
    return rng.negative_binomial(5, 5 / (5 + means)).astype(float)


def prepare(studies, kind="two_groups", **options):
    return prepare_studies(studies, StudyOptions.checked({"groupby": "condition", **options}), kind)


def prepare_one(study, kind="two_groups", *, partner_genes=None, **options):
    """Prepare `study` under the name "a", together with an ordinary second study, and return it."""
    genes = study.var_names.unique() if partner_genes is None else partner_genes
    partner = make(genes=genes, seed=99)
    if kind in ("trait", "survival"):
        partner.obs = partner.obs.assign(condition=np.arange(8.0), dead=1)
    shared = {key: options.pop(key) for key in ("collapse",) if key in options}
    per_study = {key: {"a": value} for key, value in options.items()}
    if kind == "survival" and "event" in per_study:
        per_study["event"]["b"] = "dead"
    return prepare({"a": study, "b": partner}, kind, **per_study, **shared).studies[0]
