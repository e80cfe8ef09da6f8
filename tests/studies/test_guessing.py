import pandas as pd
import pytest

from awmeta.studies.guessing import likely_groupings

NUISANCE = {
    "sex": list("fm") * 4,
    "smoker": ["no", "yes"] * 4,
    "submission_date": ["May 1", "May 2"] * 4,
    "title": list("abcdefgh"),
}


@pytest.mark.parametrize(
    ("levels", "reference"),
    [
        (["non-tumor liver", "tumor"], "non-tumor liver"),
        (["synovium from healthy joint", "synovium from RA joint"], "synovium from healthy joint"),
        (["Wild type", "knockout"], "Wild type"),
        (["tumour of normal size", "Normal"], "Normal"),
        (["abnormal", "uncontrolled"], None),
        (["normal liver", "normal lung"], None),
    ],
)
def test_the_baseline_is_guessed_from_whole_words_or_not_at_all(levels, reference):
    best, *others = likely_groupings(pd.DataFrame(NUISANCE | {"source": sorted(levels * 4)}))
    assert (best.column, best.reference) == ("source", reference)
    assert {other.column for other in others} == {"sex", "smoker"}


def test_among_several_groups_the_one_that_other_studies_have_is_guessed():
    obs = pd.DataFrame({"disease": ["control"] * 2 + ["OA"] * 4 + ["RA"] * 3})
    assert likely_groupings(obs)[0].group == "OA"
    assert likely_groupings(obs, elsewhere=["ra", "healthy"])[0].group == "RA"
