import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import awmeta

from ...studies.making import prepare_one

MAXQUANT = """\
Protein IDs|Gene names|Peptide counts (all)|Score|Intensity|Intensity b|Intensity a|\
LFQ intensity a|LFQ intensity b|Only identified by site|Reverse|Potential contaminant|id
P1|TP53|6|1.5|30|20|10|100|200||||0
P2|MYC|3|2.5|70|40|30|0|300||||1
P4;P5|A;B|2;1|3.5|110|60|50|400|0||||2
REV__P6||5|2.5|2|1|1|50|300||+||3
P7|KRT1|5|2.5|2|1|1|50|300|||+|4
CON__P8||5|2.5|2|1|1|50|300||||5
P9|X|5|2.5|2|1|1|50|300|+|||6
""".replace("|", "\t")


@pytest.mark.parametrize("space", [" ", "."], ids=["as written", "through R"])
def test_maxquant_gives_its_lfq_columns_without_decoys_and_contaminants(write, space):
    study = awmeta.read_study(write(MAXQUANT.replace(" ", space)))
    assert (list(study.obs_names), list(study.var_names)) == (["a", "b"], ["P1", "P2", "P4;P5"])
    assert_array_equal(study.X, [[100, 0, 400], [200, 300, 0]])
    assert_array_equal(study.layers["Intensity"], [[10, 30, 50], [20, 40, 60]])
    assert list(study.var["leading_protein"]) == ["P1", "P2", "P4"]
    left_out = "decoys 1, contaminants 2, only identified by site 1"
    assert left_out in study.uns["awmeta_source"]["genes"]


@pytest.mark.parametrize("prefix", ["", "LFQ intensity "])
def test_a_sheet_names_the_samples_or_their_columns(write, prefix):
    study = awmeta.read_study(write(MAXQUANT), samples={f"{prefix}b": "x", f"{prefix}a": "y"})
    assert list(study.obs["label"]) == ["y", "x"]


@pytest.mark.parametrize(
    "text",
    [
        "Protein,Protein ID,Gene,a Spectral Count,b Spectral Count,a MaxLFQ Intensity,"
        "b MaxLFQ Intensity,a MaxLFQ Unique Intensity\n"
        "sp|P1,P1,TP53,1,2,100.5,200,7\ncontam_sp|P2,P2,ALB,3,4,5,6,7\n",
        "Protein.Group,Protein.Names,Genes,First.Protein.Description,N.Sequences,a,b\n"
        "P1,P53_HUMAN,TP53,p53,4,100.5,200\nCont_P2,ALBU_BOVIN,ALB,Albumin,9,5,6\n",
    ],
    ids=["FragPipe", "DIA-NN"],
)
def test_other_programs(write, text):
    frame = awmeta.read_study(write(text)).to_df()
    assert frame.to_dict() == {"P1": {"a": 100.5, "b": 200}}


def test_reporter_ions_are_the_samples_of_a_labelled_run_and_need_normalizing(write):
    names = [f"Reporter intensity {kind}" for kind in ("1", "2", "1 x", "2 x", "count 1 x")]
    path = write(",".join(["Protein IDs", *names, "Intensity x"]) + "\nP1,1,2,30,40,5,6\n")
    study = awmeta.read_study(path)
    assert study.to_df()["P1"].to_dict() == {"1 x": 30, "2 x": 40}
    assert "an analysis normalizes it" in study.uns["awmeta_source"]["unnormalized"]


def test_small_whole_intensities_are_still_no_counts(write):
    header = ",".join(["Protein IDs", *(f"LFQ intensity {name}" for name in "abcdef")])
    path = write(f"{header}\nP1,0,200,200,100,100,100\nP2,5,6,7,8,9,10\n")
    labels = dict(zip("abcdef", ["control"] * 3 + ["case"] * 3, strict=True))
    study = awmeta.read_study(path, samples=labels)
    study.obs["condition"] = study.obs["label"]
    assert_allclose(2 ** prepare_one(study).values[:, 0], [np.nan, 200, 200, 100, 100, 100])
