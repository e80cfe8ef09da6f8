import pandas as pd

FRAMES = ("table", "weights", "study_pvalues", "study_statistics", "study_effects", "study_errors")


def assert_same_result(found, expected):
    for name in (*FRAMES, "studies"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True, obj=name
        )
    assert found.params == expected.params
