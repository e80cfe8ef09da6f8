import numpy as np
import pytest

import awmeta


def test_the_data_follow_the_recorded_truth():
    changed = {"all": 10, "some": 10, "one": 10, "opposite": 10}
    studies = awmeta.simulate(60, 4, 2000, changed=changed, effect=1.5)
    effects = np.array([study.var["effect"] for study in studies.values()])
    truth = studies["study1"].var
    for study, effect in zip(studies.values(), effects, strict=True):
        case = (study.obs["condition"] == "case").to_numpy()
        difference = study.X[case].mean(axis=0) - study.X[~case].mean(axis=0)
        np.testing.assert_allclose(difference, effect, atol=0.15)
    expected = {"all": [1, 1, 1, 1], "one": [0, 0, 0, 1], "opposite": [1, 1, -1, -1]}
    for category, signs in expected.items():
        assert (1.5 * np.array(signs) == effects[:, truth["category"] == category].T).all()
    assert ((effects[:, truth["category"] == "some"] != 0).sum(axis=0) == 2).all()
    assert truth["changed"].equals(truth["category"] != "null")


def test_missing_genes_and_uneven_sizes():
    first, second = awmeta.simulate(100, 2, [3, 4], missing=0.3).values()
    assert (first.shape, second.shape) == ((6, 70), (8, 70))
    assert not first.var_names.equals(second.var_names)


@pytest.mark.parametrize(
    "arguments",
    [{"changed": {"all": 3000}}, {"changed": {"few": 1}}, {"missing": 1}, {"n_samples": [3, 4]}],
)
def test_bad_arguments(arguments):
    with pytest.raises(awmeta.InputError, match=f"{next(iter(arguments))}="):
        awmeta.simulate(**arguments)
