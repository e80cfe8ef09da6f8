import anndata
import pytest
from numpy.testing import assert_array_equal

from awmeta import DataWarning, InputError, aw_meta_by, pseudobulk
from awmeta.studies.containers import collect_sources
from awmeta.studies.levels import options_for, split_by_level
from awmeta.studies.options import LevelOptions, StudyOptions
from awmeta.studies.prepare import prepare_studies

from .making import make
from .test_pseudobulk import make_cells, plain_sums

OPTIONS = StudyOptions("condition")


def split(studies, options=OPTIONS, **more):
    parts = split_by_level(
        collect_sources(studies, options), options, LevelOptions("kind", **more), "two_groups"
    )
    return {level: (usable, skipped) for level, usable, skipped in parts}


def with_b_cells(n_per_group, seed, spelling="B"):
    kinds = ["T"] * 6 + [spelling] * (2 * n_per_group)
    return make(["control", "case"] * (3 + n_per_group), kind=kinds, seed=seed)


def test_studies_with_too_few_samples_of_a_level_are_skipped_with_a_reason():
    studies = {
        "five": with_b_cells(5, 0),
        "one": with_b_cells(1, 1, "b "),
        "none": with_b_cells(0, 2),
    }
    levels = split(studies)
    assert list(levels["T"][0]) == ["five", "one", "none"]
    usable, skipped = levels["B"]
    assert list(usable) == ["five"]
    assert_array_equal(usable["five"].X, studies["five"].X[6:])
    assert "only one usable sample" in str(skipped["one"])
    assert "has no 'B'" in str(skipped["none"])


@pytest.mark.parametrize("wrong", [{"reference": "ctrl"}, {"covariates": "sex"}, {"layer": "x"}])
def test_a_wrong_argument_is_an_error_and_no_reason_to_skip(wrong):
    with pytest.raises(InputError):
        split([with_b_cells(3, 0), with_b_cells(3, 1)], StudyOptions("condition", **wrong))


def test_all_levels_compare_the_same_groups():
    other = make(["control", "case"] * 2 + ["other", "case"] * 2, kind=["T"] * 4 + ["B"] * 4)
    levels = split([other, with_b_cells(3, 1)], StudyOptions("condition", group="case"))
    assert "no level 'control'" in str(levels["B"][1]["study1"])


def test_cells_are_summed_per_study_from_their_layer():
    atlases = {"x": make_cells(), "y": make_cells(seed=1), "z": make_cells(seed=2)}
    atlases["z"] = atlases["z"][atlases["z"].obs["kind"] == "T"]
    whole = anndata.concat(atlases, label="atlas", index_unique="-")
    whole.layers["counts"], whole.X = whole.X, whole.X * 0
    options = StudyOptions(
        "condition", study_key="atlas", layer="counts", reference={"z": "control"}
    )
    usable, skipped = split(whole, options, sample_key="donor")["B"]
    expected = pseudobulk(atlases["y"], "donor", by="kind")
    assert_array_equal(usable["y"].X, expected[expected.obs["kind"] == "B"].X)
    assert list(skipped) == ["z"]
    prepared = prepare_studies(usable, options_for(options, usable), "two_groups")
    assert [study.metadata["n_samples"] for study in prepared.studies] == [6, 6]


def test_a_donor_seen_in_both_conditions_gives_two_samples():
    atlases = [make_cells(600, seed) for seed in range(2)]
    for cells in atlases:
        cells.obs["condition"] = ["control", "case"] * 300
    sums = split(atlases, sample_key="donor")["T"][0]["study1"]
    cells = atlases[0][atlases[0].obs["kind"] == "T"]
    assert_array_equal(sums.X, plain_sums(cells, ["donor", "condition"]))


def test_atlases_from_cells_to_genes_per_cell_type():
    atlases = {name: make_cells(900, seed) for seed, name in enumerate("xyz")}
    for cells in atlases.values():
        cells.X[(cells.obs["kind"] == "B") & (cells.obs["condition"] == "case"), :2] *= 3
    atlases["z"] = atlases["z"][atlases["z"].obs["kind"] == "T"]
    with pytest.warns(DataWarning, match="left out of 'B'"):
        results = aw_meta_by(atlases, "condition", by="kind", sample_key="donor", test="t")
    assert set(results["B"].significant(0.001).index) == {"g0", "g1"}
    assert results["T"].significant(0.001).empty
    assert results["B"].studies.index.tolist() == ["x", "y"]
    assert list(results["B"].params["skipped"]) == ["z"]
