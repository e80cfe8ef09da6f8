import numpy as np
import pytest
from numpy.testing import assert_allclose

import awmeta
from awmeta import InputError, pl
from tests.analysis.test_pathways import GENES, SETS, made, run

from . import cases
from .drawn import faults, ticks, words

LONG = "Nonsense-mediated decay independent of the exon junction complex, in $5 of the cytosol"


def test_sets_by_studies_show_each_studys_direction_and_evidence():
    result = run(sets=SETS | {LONG: GENES[8:20]}, n_perms=1000)
    ax = pl.pathways(result, fdr=0.02)
    assert list(ticks(ax.yaxis).values()) == ["set0", "set1"]
    assert list(ticks(ax.xaxis).values()) == ["c", "a", "b"]
    cells = ax.images[0].get_array()
    assert_allclose(cells[0], -np.log10(result.study_pvalues.loc["set0"]))
    assert_allclose(cells[1, 1], np.log10(result.study_pvalues.loc["set1", "a"]))
    (down,) = [points for points in ax.collections if points.get_label() == "down"]
    assert [1, 1] in down.get_offsets().tolist()
    assert any(text.endswith("20 genes, +1 similar") for text in words(ax))

    every = pl.pathways(result, fdr=0.02, grouped=False)
    assert len(ticks(every.yaxis)) == 3 and faults(every) == [] == faults(ax)
    assert "Gene sets at 5% FDR" in words(pl.categories(result))


def test_sets_without_a_direction_or_a_finding():
    assert "changed" in words(pl.pathways(run(test="f", n_perms=400)))
    assert words(pl.pathways(run(made(shift=0)), fdr=0)) == ["No gene set is significant at 0% FDR"]


@pytest.mark.filterwarnings("ignore:.* may add only noise")
def test_the_area_under_each_curve_is_its_auc():
    studies = awmeta.simulate(200, 3, 15, changed={"all": 20}, effect=0.7)
    signature = awmeta.signature(awmeta.aw_meta(studies, "condition", test="t"), studies, n_genes=5)
    panels = pl.signature(signature)
    curves = {line.get_label(): line.get_data() for line in panels["roc"].lines}
    for place, (name, row) in enumerate(signature.validation.iterrows()):
        x, y = curves[name]
        assert_allclose(np.diff(x) @ (y[1:] + y[:-1]) / 2, row["auc"])
        (interval,) = panels["auc"].collections[place].get_segments()
        assert_allclose(interval, [[row["auc_low"], place], [row["auc_high"], place]])
    assert faults(panels) == []


def test_a_perfect_auc_has_an_interval_unless_the_first_release_stored_none():
    signature = awmeta.signature(*cases.long_names(), n_genes=20)
    assert any(text.startswith("1.00 (0.") for text in words(pl.signature(signature)))
    signature.validation["auc_low"] = 1.0
    drawn = pl.signature(signature)
    assert "1.00 (no interval)" in words(drawn) and faults(drawn) == []


@pytest.mark.parametrize("figure", [pl.pathways, pl.signature])
def test_a_result_of_genes_is_refused(figure):
    with pytest.raises(InputError, match="This figure needs"):
        figure(cases.plain()[0])
