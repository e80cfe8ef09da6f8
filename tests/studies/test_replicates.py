import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta import InputError
from awmeta.analysis.rerun import analysed_studies
from awmeta.cli import main
from awmeta.interpret import Signature
from awmeta.report.methods_text import methods_paragraph

from .making import LABELS, make, make_counts, prepare_one


def in_lanes(seed, n_lanes=4):
    """Return counts of eight libraries with no true change: as totals, and split into lanes."""
    counts = make_counts(n_genes=300, seed=seed).astype(int)
    lanes = np.random.default_rng(seed).multinomial(counts, [1 / n_lanes] * n_lanes)
    lanes = np.moveaxis(lanes, 2, 0).reshape(-1, 300).astype(float)
    whole = make(values=counts.astype(float))
    names, lane = [*whole.obs_names] * n_lanes, np.repeat(range(n_lanes), 8)
    return whole, make(LABELS * n_lanes, lanes, BioSample=names, lane=lane)


def test_lanes_are_summed_and_the_result_records_it():
    whole, lanes = (
        dict(zip("ab", s, strict=True)) for s in zip(*map(in_lanes, (0, 1)), strict=True)
    )
    arguments = {"groupby": "condition", "test": "moderated_t", "scale": "counts"}
    result = awmeta.aw_meta(lanes, replicate_key="BioSample", **arguments)
    pd.testing.assert_frame_equal(result.table, awmeta.aw_meta(whole, **arguments).table)
    assert result.significant().empty
    counts = result.studies.loc["a", ["n_samples", "n_samples_dropped", "n_replicates_merged"]]
    assert counts.tolist() == [8, 0, 24]
    assert "replicates, identified by BioSample, were merged" in methods_paragraph(result, 0.05)
    again = analysed_studies(result, lanes)
    assert again.studies[0].samples.equals(whole["a"].obs_names)
    lanes["a"].obs.iloc[[0, 1], 1] = ["s0001", "s0000"]
    with pytest.raises(InputError, match="other values"):
        analysed_studies(result, lanes)


@pytest.mark.parametrize(
    ("scale", "undo"),
    [("log", lambda x: x), ("linear", lambda x: 2**x - 1), ("intensity", lambda x: 2**x)],
)
def test_logarithms_are_averaged_over_the_replicates_that_have_one(scale, undo):
    logs = make(LABELS * 2).X
    logs[0, 0] = np.nan
    study = make(LABELS * 2, undo(logs), array=[*"abcdefgh"] * 2)
    merged = prepare_one(study, scale=scale, replicate_key="array")
    assert_allclose(merged.values, np.nanmean([logs[:8], logs[8:]], axis=0))
    assert merged.metadata["scale"] == scale


def test_a_sample_without_a_key_stays_on_its_own():
    study = make(twin=["x", "x", *[None] * 6])
    assert list(prepare_one(study, replicate_key="twin").samples) == [*study.obs_names[2:], "x"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replicate_key": "lane"}, r"of '0' that differ in 'condition' \(groupby=\)"),
        ({"replicate_key": "BioSample", "covariates": "lane"}, r"differ in 'lane' \(covariates=\)"),
        ({"replicate_key": "library"}, "no column 'library'.*replicate_key="),
    ],
)
def test_replicates_must_agree_on_the_design(arguments, message):
    with pytest.raises(InputError, match=message):
        prepare_one(in_lanes(0)[1], **arguments)


def test_from_the_shell(tmp_path):
    paths = [str(tmp_path / f"{seed}.h5ad") for seed in (0, 1)]
    for seed, path in enumerate(paths):
        in_lanes(seed)[1].write_h5ad(path)
    flags = "--groupby condition --replicate-key BioSample --test moderated_t --no-report"
    with pytest.raises(SystemExit, match="0"):
        main(["run", *paths, *flags.split(), "--out", str(tmp_path / "out")])
    result = awmeta.read_result(tmp_path / "out" / "result.h5ad")
    assert result.studies["n_samples"].tolist() == [8, 8]


def test_a_lane_can_be_excluded_even_if_its_label_is_wrong():
    lanes = in_lanes(0)[1]
    lanes.obs_names = [f"run{n:02}" for n in range(32)]
    expected = prepare_one(lanes[1:].copy(), replicate_key="BioSample", exclude="s0007")
    lanes.obs.loc["run00", "condition"] = "case"
    study = prepare_one(lanes, replicate_key="BioSample", exclude=["run00", "s0007"])
    assert_allclose(study.values, expected.values)
    assert (study.metadata["excluded"], study.metadata["n_samples"]) == ("s0007, run00", 7)


def test_a_signature_scores_the_merged_samples():
    whole, lanes = in_lanes(0)
    chosen = Signature(["g1", "g2", "g3"], ["g4", "g5"], pd.DataFrame(), pd.DataFrame(), {})
    scores = chosen.score(lanes, replicate_key="BioSample")
    pd.testing.assert_series_equal(scores, chosen.score(whole))


def test_one_studys_table_sums_its_lanes():
    whole, lanes = in_lanes(0)
    with pytest.warns(awmeta.DataWarning, match="awmeta summed"):
        table = awmeta.de_table(lanes, "condition")
    pd.testing.assert_frame_equal(table, awmeta.de_table(whole, "condition"))
    assert table.attrs["provenance"]["adjustments"].startswith("summed the samples")
