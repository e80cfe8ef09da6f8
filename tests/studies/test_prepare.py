import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from awmeta import DataWarning, InputError
from awmeta.studies import prepare as preparing
from awmeta.studies.options import StudyOptions
from awmeta.studies.study import metadata_row

from .making import LABELS, make, make_counts, prepare, prepare_one


def frames(prepared):
    return {
        study.name: pd.DataFrame(study.values, study.samples, prepared.genes[study.gene_positions])
        for study in prepared.studies
    }


def mixed_studies():
    return {
        "counts": make(values=make_counts()),
        "linear": make(values=2 ** make(seed=2).X),
        "log": make(seed=1),
    }


def test_order_plays_no_part():
    rng = np.random.default_rng(0)
    studies = mixed_studies()
    shuffled = {
        name: adata[rng.permutation(adata.n_obs), rng.permutation(adata.n_vars)]
        for name, adata in reversed(studies.items())
    }
    expected, prepared = frames(prepare(studies)), prepare(shuffled)
    assert prepared.given_order == ("log", "linear", "counts")
    for study, (name, frame) in zip(prepared.studies, expected.items(), strict=True):
        assert study.name == name
        pd.testing.assert_frame_equal(frames(prepared)[name][frame.columns], frame, rtol=1e-13)
        assert shuffled[name].obs_names[study.sample_positions].equals(study.samples)


def test_threads_change_nothing(monkeypatch):
    expected = frames(prepare(mixed_studies()))
    monkeypatch.setattr("awmeta._threads._VALUES_WORTH_THREADS", 0)
    loaded = preparing.load_studies(mixed_studies(), StudyOptions("condition"), "two_groups")
    threaded = preparing.prepare_loaded(loaded, n_threads=2)
    for name, frame in frames(threaded).items():
        pd.testing.assert_frame_equal(frame, expected[name], check_exact=True)


def test_the_callers_objects_are_not_changed():
    studies = mixed_studies()
    for adata in studies.values():
        adata.X[:, 0] = 4
    before = {name: adata.copy() for name, adata in studies.items()}
    prepare(studies)
    for name, adata in studies.items():
        assert_array_equal(adata.X, before[name].X)
        pd.testing.assert_frame_equal(adata.obs, before[name].obs)


def test_untestable_genes_are_left_out_and_counted():
    adata = make()
    adata.X[:, 0] = 3.3
    adata.X[:3, 1] = adata.X[:2, 2] = adata.X[:, 3] = np.nan
    study = prepare_one(adata)
    assert study.gene_positions.tolist() == [2, *range(4, 30)]
    assert_array_equal(study.values, adata.X[:, study.gene_positions])
    assert (study.metadata["n_constant"], study.metadata["n_too_few_values"]) == (1, 2)


@pytest.mark.parametrize(("values", "empty_value"), [(make().X, np.nan), (make_counts(), 0)])
def test_an_empty_sample_is_left_out(values, empty_value):
    expected = prepare_one(make(LABELS[1:], values[1:]))
    values[0] = empty_value
    with pytest.warns(DataWarning, match="without any value.*'s0000'"):
        study = prepare_one(make(values=values))
    assert_array_equal(study.values, expected.values)


def test_metadata_is_plain_text_and_numbers():
    studies = mixed_studies()
    studies["log"].uns["awmeta_source"] = {"file": "log.csv", "left": np.array(["x", "y"])}
    rows = [metadata_row(study.metadata) for study in prepare(studies).studies]
    assert {type(value) for row in rows for value in row.values()} == {int, str}
    assert [row.get("left") for row in rows] == [None, None, "x; y"]


@pytest.mark.parametrize("transform", [np.asarray, np.log1p, lambda x: x - x.mean(axis=0)])
def test_single_cells_draw_a_warning(transform):
    cells = np.random.default_rng(0).poisson(0.3, (600, 60))
    with pytest.warns(DataWarning, match="'a' seems to hold single cells.*pseudobulk"):
        study = prepare_one(make(LABELS * 75, transform(cells)))
    assert study.values.shape == (600, 60)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"groupby": "state"}, "column_not_found"),
        ({"layer": "counts"}, "layer_not_found"),
        ({"reference": "wt"}, "level_not_found"),
        ({"reference": "case", "group": "case"}, "group_equals_reference"),
    ],
)
def test_errors_have_a_code_and_name_their_study(options, code):
    with pytest.raises(InputError) as raised:
        prepare_one(make(), **options)
    assert (raised.value.code, raised.value.fields["study"]) == (code, "a")


def test_warnings_have_a_code_and_name_their_study():
    with pytest.warns(DataWarning) as caught:
        prepare_one(make(donor=list("xbcddcby")), pair_by="donor")
    (warning,) = (item.message for item in caught)
    assert (warning.code, warning.fields["study"]) == ("unpaired_samples", "a")


def test_a_large_bulk_study_is_not_taken_for_single_cells():
    assert len(prepare_one(make(LABELS * 75, make_counts(600) * 20)).values) == 600
