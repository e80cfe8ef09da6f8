"""The data sets, each read from its published files and given tidy labels."""

from pathlib import Path

import pandas as pd
from anndata import AnnData

from ..io import read_studies, read_study
from .download import FILES, REACTOME, fetch

#: Each lung study's own columns for months of follow-up and for death.
_SURVIVAL_COLUMNS = {
    "harvard": ("surv.time", "dead"),
    "michigan": ("TIME..months.", "death"),
    "stanford": ("surv.time", "dead"),
}


def _file(path: str) -> Path:
    return fetch(FILES[path])


def mouse_metabolism() -> dict[str, AnnData]:
    """Return the mouse energy metabolism studies of Li & Tseng (2011), at gene level.

    Returns
    -------
    dict of str to AnnData
        ``brown`` (fat), ``liver`` and ``heart``: log2 values of 6,883 genes in 8, 8 and 7 mice.
        ``obs["genotype"]`` is ``wt`` or ``LCAD``.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.datasets.mouse_metabolism()  # doctest: +SKIP
    >>> result = awmeta.aw_meta(studies, "genotype", reference="wt")  # doctest: +SKIP
    """
    studies = read_studies(_file("mouse/data_mouseMetabolism.rda"))
    for study in studies.values():
        genotypes = [sample.split(".")[1] for sample in study.obs_names]
        study.obs["genotype"] = pd.Categorical(genotypes, ["wt", "LCAD"])
    return {tissue: studies[tissue] for tissue in ("brown", "liver", "heart")}


def prostate() -> dict[str, AnnData]:
    """Return four microarray studies of prostate cancer, whose genes overlap in part.

    Returns
    -------
    dict of str to AnnData
        ``study1``, ``study4``, ``study7`` and ``study8``: log values of 34, 13, 30 and 57 samples.
        ``obs["condition"]`` is ``normal`` or ``tumour``. The source gives only 0 and 1, kept in
        ``obs["label"]``; 1 is taken for tumour because AMACR rises with it in all four.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.aw_meta(awmeta.datasets.prostate(), "condition")  # doctest: +SKIP
    """
    studies = {}
    for name in ("study1", "study4", "study7", "study8"):
        matrix, sheet = _file(f"prostate/{name}.csv"), _file(f"prostate/{name}.label.csv")
        study = studies[name] = read_study(matrix, samples=sheet)
        _keep_published_names(study, matrix)
        study.obs["condition"] = pd.Categorical.from_codes(study.obs["label"], ["normal", "tumour"])
    return studies


def _keep_published_names(study: AnnData, path: Path) -> None:
    """Undo the reader's repair of four dates in study8, so that counts match the literature."""
    study.var_names = pd.read_csv(path, usecols=[0], dtype=str, na_filter=False).iloc[:, 0].tolist()
    study.uns["awmeta_source"].pop("genes", None)


def colorectal() -> dict[str, AnnData]:
    """Return two RNA-seq studies of colorectal cancer, as raw counts by Entrez gene id.

    Returns
    -------
    dict of str to AnnData
        ``GSE136630`` (12 samples) and ``GSE89393`` (10). ``obs["condition"]`` is ``Normal`` or
        ``Cancer``.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.datasets.colorectal()  # doctest: +SKIP
    >>> result = awmeta.aw_meta(studies, "condition", test="moderated_t")  # doctest: +SKIP
    """
    return {
        name: read_study(
            _file(f"colorectal/{name}_raw_counts.tsv"),
            samples=_file(f"colorectal/{name}_metadata.csv"),
        )
        for name in ("GSE136630", "GSE89393")
    }


def lung() -> dict[str, AnnData]:
    """Return the three lung cancer studies of Li & Tseng (2011), with stage and survival.

    Returns
    -------
    dict of str to AnnData
        ``harvard``, ``michigan`` and ``stanford``: log values of 3,171 UniGene clusters in 139, 86
        and 68 samples. Beside its own columns, each ``obs`` has ``time`` (months), ``event`` (1 for
        death, 0 for censored) and ``stage`` (1 to 4), all NaN where unknown. The source's stage
        column is kept as ``stage_original``.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.datasets.lung()  # doctest: +SKIP
    >>> result = awmeta.aw_meta(studies, "time", event="event", test="logrank")  # doctest: +SKIP
    """
    studies = {}
    for name, (time, event) in _SURVIVAL_COLUMNS.items():
        study = studies[name] = read_study(_file(f"lung/{name}.rda"))
        obs = study.obs
        obs["stage_original"] = obs["stage"]
        for tidy, original in (("time", time), ("event", event), ("stage", "stage")):
            obs[tidy] = pd.to_numeric(obs[original].astype(object), errors="coerce").astype(float)
    return studies


def reactome() -> Path:
    """Return a GMT file of Reactome's human pathways, to try `pathways` and `enrich` with.

    It is a fixed copy from 2021. For a paper, take the current release from Reactome.

    Returns
    -------
    Path
        The file, with 2,504 sets of gene symbols.

    Examples
    --------
    >>> import awmeta
    >>> gene_sets = awmeta.read_gmt(awmeta.datasets.reactome())  # doctest: +SKIP
    """
    return fetch(REACTOME)
