"""Results that version 0.1.0 stored can still be opened and used. Never regenerate the files.

`released.pickle` holds the results as that version pickled them, except that their frames are
stored as calls of pandas' public constructors, because pandas cannot always read the pickles of its
other versions. `released.h5ad` is the first of those results, as that version wrote it.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import awmeta
from tests.helpers import assert_same_result

HERE = Path(__file__).parent
MADE_BY = ["aw_meta", "compare", "aw_meta_by", "combine"]


@pytest.fixture
def stored():
    stored = pickle.loads((HERE / "released.pickle").read_bytes())
    stored["results"]["h5ad"] = awmeta.read_result(HERE / "released.h5ad")
    return stored


def test_the_h5ad_file_and_the_pickle_hold_the_same(stored):
    from_h5ad, pickled = stored["results"]["h5ad"], stored["results"]["aw_meta"]
    assert type(pickled) is awmeta.MetaResult
    assert_same_result(from_h5ad, pickled)


@pytest.mark.parametrize("name", MADE_BY)
def test_they_can_be_saved_again(stored, name, tmp_path):
    result = stored["results"][name]
    result.write(tmp_path / "again.h5ad")
    again = awmeta.read_result(tmp_path / "again.h5ad")
    assert_same_result(again, result)
    result.write(tmp_path / "genes.csv")
    assert len(pd.read_csv(tmp_path / "genes.csv")) == len(result.table)


@pytest.mark.parametrize("name", MADE_BY)
def test_they_print_and_plot(stored, name):
    result = stored["results"][name]
    best = result.significant().index[0]
    assert best in repr(result)
    assert best in result._repr_html_()
    assert awmeta.pl.volcano(result, ax=Figure().subplots()).has_data()
    assert awmeta.pl.forest(result, best, ax=Figure().subplots()).figure.axes


@pytest.mark.parametrize("name", ["h5ad", "aw_meta_by", "combine"])
def test_they_report(stored, name, tmp_path):
    result = stored["results"][name]
    result.report(tmp_path / "report.html", None if name == "combine" else stored["studies"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(study in page for study in result.studies.index)


@pytest.mark.parametrize(
    ("name", "again"),
    [
        (
            "h5ad",
            lambda studies: awmeta.aw_meta(
                studies, "condition", test="penalized_t", n_perms=50, rng=3
            ),
        ),
        ("aw_meta_by", lambda s: awmeta.aw_meta_by(s, "condition", by="tissue", test="t")["skin"]),
    ],
)
def test_leave_one_out_treats_them_as_it_treats_new_ones(stored, name, again):
    studies = stored["studies"]
    old, new = stored["results"][name], again(studies)
    np.testing.assert_allclose(old.study_statistics, new.study_statistics)
    found, expected = (awmeta.leave_one_out(result, studies) for result in (old, new))
    pd.testing.assert_frame_equal(found, expected.loc[:, :"rests_on"])
