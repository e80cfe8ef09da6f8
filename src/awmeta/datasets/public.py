"""The example data sets: where their files are published, and how each is read and labelled."""

from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd
from anndata import AnnData

from ..io import read_studies, read_study
from .download import PublicFile, fetch

#: The columns in which each lung study gives the months of follow-up and whether the patient died.
_SURVIVAL_COLUMNS = {
    "harvard": ("surv.time", "dead"),
    "michigan": ("TIME..months.", "death"),
    "stanford": ("surv.time", "dead"),
}

_COLORECTAL = "deepbioacademy/bulk-rnaseq-meta-analysis/c69477afe463e3d0ff1b60d84da343a658204fb9"
#: The folder on GitHub (owner/repository/commit/path) of the files that match each pattern.
_FOLDERS = {
    "mouse/*": "Caleb-Huo/AWFisher/95bb1cc133dba79483f447d6b0caf6462d45c81d/data",
    "prostate/*": (
        "metaOmics/metaOmics/d066250e209ac4b0f3601e0b6ded2a08754e8df6/data/example/prostate"
    ),
    "lung/*": "bioc/lungExpression/6571992d605e1c005e58eaeb42469451c033a466/data",
    "singlecell/*": "HelenaLC/muscat/017b290b414212c357e184d17edcca27f4302ace/data",
    "colorectal/*_raw_counts.tsv": f"{_COLORECTAL}/data/raw_counts",
    "colorectal/*_metadata.csv": f"{_COLORECTAL}/data/metadata",
}
#: The SHA-256 of each file, and its path in the cache or in ``AWMETA_DATA``.
_HASHES = """\
8d88713d5ed99854f8a0182f39969cf3d41c19ab78cdc68b82e53cbc2ae106d8 mouse/data_mouseMetabolism.rda
eae52f711fe4507a47fe8692a8f65c9d683e784238b9613b5bbcf1369694e16e prostate/study1.csv
4a4eebed14672c93e3b3ea633782d5be698535efcb8fdd08ddb39d0cf028a50e prostate/study1.label.csv
a8a1c102aba5e8515a073aec53750adc6acd001c5fad252ca4734d750a6a0e45 prostate/study4.csv
8fa675aed7638ca326f4018fd6cbd7699eba1c22ea9e8501f98adf3c73ffc5f5 prostate/study4.label.csv
65531fa8e584072012e70c955a8b144c48e220f96f27afce9cbac213392fa8e8 prostate/study7.csv
5cf3d236ce52c7557d8b91f31726d2e1d76273fd9bd5a95cf6173727d7b1b242 prostate/study7.label.csv
ec65ed3c792ce6ee99426fc19b838ece8b798f00791f9173165a70df9656420f prostate/study8.csv
caa8e13edc82ba2692d520ab40e8a25fab4dd48623c97f86983f330c520ab212 prostate/study8.label.csv
db65f80aa7b3814ec4c3ee5f20dd5411e922e0896812cb548a5abb11f1ff2b42 lung/harvard.rda
352ff61203c53dd6a80691d6e87a39cd6e3491323d63c0a293f39cdee539e14d lung/michigan.rda
8cf1891b398a6e6e720952a1f51f3c438d1e39cb2c153532720c69ec65d70e01 lung/stanford.rda
9285a98a4d1ab3fb93976510f3fc7dd738e5b6b55364ee26b0d5fb8dbf904ba2 colorectal/GSE136630_raw_counts.tsv
9fe1d19b79564069cbda93b3a6147a0df58044c9d6fc55b8b226c28bbed633b1 colorectal/GSE136630_metadata.csv
030144c926d1bb4dcee03b2a916d23591f89e92a70aa9fb233bd2ba5071a08ad colorectal/GSE89393_raw_counts.tsv
6f0aca3e596c042eaa908dd107b83aada09b7f3c52d342c6747f60e87f581210 colorectal/GSE89393_metadata.csv
f66811fa513a01a91dae01bad308e96ed5238277246b911d8e1cd5f4425c3ed9 singlecell/example_sce.rda
"""


def _public_file(path: str, sha256: str) -> PublicFile:
    folder = next(source for pattern, source in _FOLDERS.items() if fnmatchcase(path, pattern))
    return PublicFile(path, f"{folder}/{path.partition('/')[2]}", sha256)


FILES = {path: _public_file(path, sha256) for sha256, path in map(str.split, _HASHES.splitlines())}

REACTOME = PublicFile(
    "gene_sets/ReactomePathways.gmt",
    "markziemann/vpa-senescence/a36fe56e72ca65276969b5ac47889ccb938ddbd0/ReactomePathways.gmt",
    "dad43596299f6416b971e913ea736442e498d493e49552fbf3ffc4c407288a74",
)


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
    """Name the genes exactly as the published file does.

    A spreadsheet turned four symbols of study8 into dates, which `read_study` repairs. They are
    left as dates here, so that the number of shared genes agrees with the literature.
    """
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
        and 68 samples. Each ``obs`` has the published columns, plus ``time`` (months), ``event`` (1
        for death, 0 for censored) and ``stage`` (1 to 4), all NaN where unknown. The published
        stage column is kept as ``stage_original``.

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


def kang() -> dict[str, AnnData]:
    """Return single blood cells of two donors, with and without interferon (Kang et al. 2018).

    Returns
    -------
    dict of str to AnnData
        ``kang``: the counts of 1,267 genes in 1,556 cells, as the R package muscat excerpts them.
        ``obs`` has ``cell_type``, ``donor`` and ``condition``, which is ``ctrl`` or ``stim``.

    Examples
    --------
    >>> import awmeta
    >>> cells = awmeta.datasets.kang()["kang"]  # doctest: +SKIP
    >>> sums = awmeta.pseudobulk(cells, ["donor", "condition"], by="cell_type")  # doctest: +SKIP
    """
    cells = read_study(_file("singlecell/example_sce.rda"))
    obs = pd.DataFrame(
        {
            "cell_type": cells.obs["cluster_id"],
            # The samples are named after their condition and donor, as in "ctrl101".
            "donor": cells.obs["sample_id"].str[len("ctrl") :].astype("category"),
            "condition": cells.obs["group_id"],
        }
    )
    return {"kang": AnnData(cells.layers["counts"], obs, cells.var[[]])}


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
