import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from awmeta import DataWarning, InputError

from .making import make, make_counts, prepare, prepare_one

LOGS = make(genes=[f"g{gene}" for gene in range(400)], seed=5).X


def test_each_study_gets_its_own_scale():
    counts = make_counts(seed=1)
    matrices = {
        "counts": make_counts(),
        "linear": 2**LOGS,
        "log": LOGS[:, ::-1] - 8,
        "salmon": counts * 70.3,
        "tpm": (tpm := make_counts(seed=2)) / tpm.sum(axis=1, keepdims=True) * 1e6,
    }
    studies = prepare({name: make(values=values) for name, values in matrices.items()}).studies
    scales = [study.metadata["scale"] for study in studies]
    assert scales == ["counts", "linear", "log", "counts", "linear"]
    assert_allclose(studies[1].values, np.log2(2**LOGS + 1))
    assert [study.library_sizes is not None for study in studies] == [s == "counts" for s in scales]


def test_fractional_counts_are_not_rounded():
    counts = make_counts() * 70.3
    study = prepare_one(make(values=counts))
    restored = 2**study.values * (study.library_sizes[:, None] + 1) / 1e6 - 0.5
    assert_allclose(restored, counts[:, study.gene_positions], atol=1e-6)


def test_negative_intensities_are_raised_to_zero_and_counted():
    values = np.round(2**LOGS)
    values[0, :3] = -20
    study = prepare_one(make(values=values))
    assert (study.metadata["scale"], study.metadata["n_negative"]) == ("linear", 3)
    assert study.values[0, :3].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (2**LOGS * np.arange(1, 9)[:, None], "twofold"),
        (np.where(LOGS.max() == LOGS, 999, LOGS), "some reach 999"),
    ],
)
def test_an_uncertain_scale_draws_a_warning_unless_scale_is_given(values, reason):
    with pytest.warns(DataWarning, match=f"'a'.*{reason}.*scale="):
        prepare_one(make(values=values))
    assert_array_equal(prepare_one(make(values=values), scale="log").values, values)


def test_natural_logarithms_from_scanpy_are_converted():
    adata = make()
    adata.uns["log1p"] = {"base": None}
    with pytest.warns(DataWarning, match="converted to log2"):
        assert_allclose(prepare_one(adata).values, adata.X / np.log(2))


def test_infinite_values_are_missing():
    adata = make()
    adata.X[0, :2] = -np.inf, np.inf
    with pytest.warns(DataWarning, match=r"'a' has infinite values \(2\)"):
        study = prepare_one(adata)
    assert np.isnan(study.values).sum() == study.metadata["n_infinite"] == 2
    assert study.metadata["scale"] == "log"


@pytest.mark.parametrize(
    ("values", "scale", "message"),
    [
        (LOGS - 8, "counts", "negative values"),
        (np.eye(8), "auto", "no gene has enough"),
        (np.full((8, 3), 0.5), "auto", "no gene that varies"),
        (np.full((8, 3), np.nan), "auto", "only zeros or missing"),
        (np.full((8, 3), np.nan), "log", "only zeros or missing"),
    ],
)
def test_values_that_cannot_be_used(values, scale, message):
    with pytest.raises(InputError, match=f"'a'.*{message}"):
        prepare_one(make(values=values), scale=scale)


def effects(study):
    return np.nanmean(study.values[4:], axis=0) - np.nanmean(study.values[:4], axis=0)


@pytest.mark.parametrize(
    ("scale", "transform"), [("log10", np.log10), ("ln", np.log), ("intensity", lambda x: x)]
)
def test_every_scale_ends_in_log2(scale, transform):
    assert_allclose(prepare_one(make(values=transform(2**LOGS)), scale=scale).values, LOGS)


@pytest.mark.parametrize("rounded", [True, False])
@pytest.mark.parametrize("unseen", [0, np.nan])
def test_protein_intensities_are_no_counts_and_their_zeros_are_missing(rounded, unseen):
    values = 2 ** (LOGS + 16)
    values[:, 0] = 2e7, 2e7, 2e7, 2e7, 1e7, 1e7, 1e7, 1e7
    values[0, ::5] = unseen
    study = prepare_one(make(values=values.round() if rounded else values))
    assert study.metadata["scale"] == "intensity"
    assert effects(study)[0] == pytest.approx(-1)
    assert np.isnan(study.values).sum() == 80


def test_deep_counts_with_a_failed_sample_or_a_silent_gene_stay_counts():
    counts = np.round(2 ** (LOGS + 4))
    counts[0], counts[:, 0] = 0, 0
    with pytest.warns(DataWarning, match="without any value"):
        assert prepare_one(make(values=counts)).metadata["scale"] == "counts"


@pytest.mark.parametrize("fold", [16, 256])
def test_unlogged_ratios_are_logged(fold):
    ratios = 2 ** ((LOGS - 8) / 3)
    ratios[:, 0] = np.repeat([1, fold], 4)
    with pytest.warns(DataWarning, match='read as ratios.*scale="intensity"'):
        assert effects(prepare_one(make(values=ratios)))[0] == np.log2(fold)
    with pytest.warns(DataWarning, match='ratios around 1.*scale="intensity"'):
        prepare_one(make(values=ratios), scale="linear")


@pytest.mark.parametrize(
    "transform",
    [lambda x: np.log2(x + 1), lambda x: np.log2(x + 0.5), np.log1p, lambda x: np.log10(x + 1)],
)
def test_logged_counts_are_restored_so_that_depth_is_no_effect(transform):
    counts = make_counts() * np.repeat([1, 2], 4)[:, None]
    logged = make(values=transform(counts).round(4))
    with pytest.warns(DataWarning, match=r'\(count \+ .*scale="log_counts"'):
        study = prepare_one(logged)
    assert_allclose(study.values, prepare_one(make(values=counts)).values, atol=0.02)
    assert_array_equal(prepare_one(logged, scale="log_counts").values, study.values)


@pytest.mark.parametrize(
    "values",
    [
        np.log2(make_counts() * np.linspace(0.7, 1.4, 8)[:, None] + 1),
        np.maximum(LOGS - 4, np.log2(20)),
        (LOGS - 3).round(1),
        np.abs(LOGS - 8) * 1.5,
        np.log2(np.round(2 ** (LOGS - 3))),
        np.log2(np.maximum(make_counts(), 4)),
    ],
    ids=["normalized", "floored", "rounded", "median of 1", "scaled array", "array with floor"],
)
def test_other_logarithms_are_left_alone(values):
    assert prepare_one(make(values=values)).metadata["scale"] == "log"


def test_a_stated_scale_holds_until_the_values_are_transformed():
    study = make(values=LOGS / np.log2(10))
    study.uns["awmeta_source"] = {"stated_scale": "log10", "largest_value": f"{study.X.max():.3g}"}
    assert_allclose(prepare_one(study).values, LOGS)
    study.X = LOGS
    assert_array_equal(prepare_one(study).values, LOGS)


def proteins(level):
    rng = np.random.default_rng(0)
    seen = rng.lognormal(np.log(level), 2, 400) * rng.lognormal(0, 0.2, (8, 400))
    return np.where(rng.random(seen.shape) < 0.1, 0, seen.round())


def test_low_intensities_are_recognized_by_their_many_zeros():
    assert prepare_one(make(values=proteins(3000))).metadata["scale"] == "intensity"


def test_a_deep_panel_with_a_gene_of_one_sex_holds_counts():
    counts = np.random.default_rng(0).poisson(np.linspace(500, 9000, 200), (8, 200))
    counts[::2, 100] = 0
    assert prepare_one(make(values=counts.astype(float))).metadata["scale"] == "counts"


def test_logged_intensities_with_zero_for_undetected_draw_a_warning():
    logs = make(values=np.log2(np.maximum(proteins(1e7), 1)))
    with pytest.warns(DataWarning, match="drop to 0 from far above"):
        prepare_one(logs)
    assert_array_equal(prepare_one(logs, scale="log").values, logs.X)


def test_an_array_whose_negative_values_were_raised_to_zero_is_linear():
    rng = np.random.default_rng(0)
    values = rng.lognormal(6, 1.5, 400) + rng.normal(0, 300, (8, 400))
    assert prepare_one(make(values=np.maximum(values, 0))).metadata["scale"] == "linear"
