"""Scale detection and whole analyses on published studies."""

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.errors import recorded_warnings
from awmeta.studies.measuring import measure
from awmeta.studies.options import StudyOptions
from awmeta.studies.source import PreparationLog, Source

SCALES = {
    "mouse/data_mouseMetabolism.rda": "log",
    "prostate/three_classes.rda": "log",
    **{f"prostate/study{number}.csv": "log" for number in (1, 4, 7, 8)},
    **{f"lung/{name}.rda": "log" for name in ("harvard", "michigan", "stanford")},
    "formats/metade_Varambally.txt": "log",
    "formats/GDS507.soft.gz": "linear",
    "formats/Leukemia_hgu95av2.gct": "linear",
    "colorectal/GSE136630_raw_counts.tsv": "counts",
    "colorectal/GSE89393_raw_counts.tsv": "counts",
    "formats/pasilla_gene_counts.tsv": "counts",
    "formats/breast_tcga_mini_SE.rda": "counts",
    "singlecell/example_sce.rda": "counts",
    "singlecell/kang_2donors.h5ad": "counts",
}


def preparation_log(adata):
    source = Source("study", adata.X, np.arange(adata.n_obs), adata.obs, adata.var)
    return measure(source, StudyOptions(), None, PreparationLog(source)).log


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize(("file", "scale"), SCALES.items())
def test_scale(public_data, file, scale):
    for adata in awmeta.read_studies(public_data / file).values():
        with recorded_warnings() as warnings:
            assert preparation_log(adata).metadata["scale"] == scale
        assert ("single cells" in "".join(map(str, warnings))) == file.startswith("singlecell")


def test_scale_of_one_file_per_sample(public_data):
    folder = public_data / "formats" / "htseq"
    adata = awmeta.read_study(folder, samples=folder / "target.txt")
    assert preparation_log(adata).metadata["scale"] == "counts"


def test_lung_studies_run_on_survival(public_data):
    result = awmeta.aw_meta(awmeta.datasets.lung(), "time", event="event", test="logrank")
    assert result.studies["n_samples"].tolist() == [125, 86, 22]
    assert result.studies["n_events"].tolist() == [72, 24, 14]
    assert result.table["pvalue"].between(0, 1).all()


def test_colorectal_signs_agree_with_deseq2(public_data):
    studies = awmeta.datasets.colorectal()
    result = awmeta.aw_meta(studies, "condition", test="moderated_t", accept="wrong_tissue")
    assert (result.studies["scale"] == "counts").all()
    for name, effects in result.study_effects.items():
        path = public_data / "colorectal" / f"{name}_DESeq2.csv"
        theirs = pd.read_csv(path, dtype={"Gene_ID": str}, index_col=0)["log2FoldChange"]
        agreement = (effects[result.study_pvalues[name] < 0.05] * theirs).dropna() > 0
        assert len(agreement) > 1000
        assert agreement.mean() >= 0.95
