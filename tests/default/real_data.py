"""The public studies as they are, and with shuffled labels, for judging the default analysis."""

from functools import cache

import numpy as np
import pandas as pd
from anndata import AnnData

import awmeta

_prostate, _lung = cache(awmeta.datasets.prostate), cache(awmeta.datasets.lung)


def public_analyses(folder):
    """Return each public data set's studies, and the arguments that name its comparison."""
    return {
        "prostate": (_prostate(), {"groupby": "condition"}),
        "glioma": (
            awmeta.read_studies(folder / "glioma" / "brain.rda"),
            {"groupby": "label", "reference": "1"},
        ),
        "mouse": (awmeta.datasets.mouse_metabolism(), {"groupby": "genotype"}),
        "colorectal": (awmeta.datasets.colorectal(), {"groupby": "condition"}),
        "three classes": (
            awmeta.read_studies(folder / "prostate" / "three_classes.rda"),
            {"groupby": "label", "reference": "Normal", "group": "Primary"},
        ),
        "lung": (_lung(), {"groupby": "time", "event": "event"}),
    }


def recall(result, studies, arguments):
    """Count the genes that replicate under the plain moderated t, and the share that are found."""
    plain = awmeta.aw_meta(studies, **arguments, test="moderated_t", checks=False)
    replicating = awmeta.replicability(plain).query("qvalue <= 0.05").index
    return len(replicating), replicating.isin(result.significant().index).mean()


def _with_columns(study, **columns):
    return AnnData(study.X, pd.DataFrame(columns, index=study.obs_names), study.var)


def shuffled_lung(design, seed):
    """Return the lung studies with shuffled survival or a lognormal trait, and the arguments."""
    rng, studies = np.random.default_rng(seed), {}
    for name, study in _lung().items():
        time, event = study.obs[["time", "event"]].to_numpy()[rng.permutation(study.n_obs)].T
        trait = rng.lognormal(0, 1, study.n_obs)
        studies[name] = _with_columns(study, time=time, event=event, trait=trait)
    survival = {"groupby": "time", "event": "event"}
    return studies, survival if design == "survival" else {"groupby": "trait"}


def shuffled_groups(data_set, seed):
    """Return the prostate or lung studies, each split at random into cases and controls."""
    rng = np.random.default_rng(seed)
    return {
        name: _with_columns(
            study, condition=np.where(rng.permutation(study.n_obs) % 2, "case", "control")
        )
        for name, study in {"prostate": _prostate, "lung": _lung}[data_set]().items()
    }


def rejections_by_spread(result, studies):
    """Return the shares of p <= 0.05 and 0.01, in the quietest and the noisiest tenth of genes."""
    shares = []
    for name, study in studies.items():
        spread = study.to_df().std().groupby(level=0).first()
        pvalues = result.study_pvalues[name].dropna()
        rank = spread.reindex(pvalues.index).rank(pct=True)
        tenths = (pvalues[rank <= 0.1], pvalues[rank > 0.9])
        shares.append([[(tenth <= level).mean() for level in (0.05, 0.01)] for tenth in tenths])
    return np.mean(shares, axis=0)
