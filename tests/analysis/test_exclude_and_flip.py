import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta import InputError
from awmeta.report.methods_text import methods_paragraph

OUT = ["study2_sample1", "study2_sample9"]


@pytest.fixture
def studies():
    return awmeta.simulate(200, 3, 8)


def run(studies, **options):
    return awmeta.aw_meta(studies, "condition", test="t", **options)


def without(studies):
    return studies | {"study2": studies["study2"][~studies["study2"].obs_names.isin(OUT)].copy()}


@pytest.mark.parametrize("exclude", [OUT, {"study2": OUT}, [f"study2:{name}" for name in OUT]])
def test_excluding_equals_removing_and_is_recorded(studies, exclude, tmp_path):
    run(studies, exclude=exclude).write(tmp_path / "result.h5ad")
    result, expected = awmeta.read_result(tmp_path / "result.h5ad"), run(without(studies))
    pd.testing.assert_frame_equal(result.table, expected.table, check_index_type=False)
    assert result.params["exclude"] == exclude
    assert "study2_sample1, study2_sample9 from study2." in methods_paragraph(result, 0.05)
    assert "exclude" not in methods_paragraph(expected, 0.05)
    pd.testing.assert_frame_equal(
        awmeta.leave_one_out(result, studies),
        awmeta.leave_one_out(expected, without(studies)),
        check_index_type=False,
    )


def test_each_level_excludes_its_own_samples(studies):
    for study in studies.values():
        study.obs["tissue"] = ["blood", "skin"] * 8
    found = awmeta.aw_meta_by(studies, "condition", by="tissue", test="t", exclude=OUT)
    assert found["blood"].studies["n_samples"].tolist() == [8, 6, 8]
    assert found["skin"].studies["n_samples"].tolist() == [8, 8, 8]
    assert len(awmeta.leave_one_out(found["blood"], studies)) == 200
    with pytest.raises(InputError, match="no sample of any study"):
        awmeta.aw_meta_by(studies, "condition", by="tissue", exclude="slip")


def test_a_name_must_mean_one_sample(studies):
    with pytest.raises(InputError, match="'study2_sample1', which is no sample of study 'study1'"):
        run(studies, exclude={"study1": OUT})
    studies["study1"].obs_names = studies["study2"].obs_names
    with pytest.raises(InputError, match='as in exclude="study1:study2_sample1"'):
        run(studies, exclude=OUT)
    studies["study1"].obs.index = ["twin"] * 2 + list(studies["study1"].obs_names[2:])
    with pytest.raises(InputError, match="2 samples of study 'study1' have that name"):
        run(studies, exclude="twin")


def test_flipping_equals_negating_and_is_recorded(studies):
    first = run(studies)
    pvalues, effects = first.study_pvalues, first.study_effects
    turned = effects * np.array([1, -1, 1])
    result = awmeta.combine(pvalues, turned, flip="study2", alternative="greater")
    expected = awmeta.combine(pvalues, effects, alternative="greater")
    pd.testing.assert_frame_equal(result.table, expected.table)
    pd.testing.assert_frame_equal(awmeta.leave_one_out(result), awmeta.leave_one_out(expected))
    assert "reversed the signs of the effects of study2." in methods_paragraph(result, 0.05)
    with pytest.raises(InputError, match="flip= names 'other'"):
        awmeta.combine(pvalues, effects, flip=["other"])
    with pytest.raises(InputError, match="Give it effects"):
        awmeta.combine(pvalues, flip="study2")
