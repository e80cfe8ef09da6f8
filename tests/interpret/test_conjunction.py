import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from awmeta import DataWarning, InputError, combine, replicability

from . import scenarios
from .scenarios import analysed, draw_studies

rng = np.random.default_rng(0)
Z = rng.normal(size=(200, 4)) + 3.5 * rng.choice([-1, 0, 0, 1], (200, 4))
Z[rng.random(Z.shape) < 0.15] = np.nan
P = 2 * special.ndtr(-np.abs(Z))
COMBINERS = {
    "fisher": lambda p: stats.combine_pvalues(p).pvalue,
    "simes": lambda p: stats.false_discovery_control(p).min(),
    "bonferroni": lambda p: len(p) * p.min(),
}


def conjunction(p, r, method):
    rest = np.sort(p[~np.isnan(p)])[r - 1 :]
    return COMBINERS[method](rest) if len(rest) else np.nan


@pytest.mark.parametrize(("method", "r"), [("fisher", 2), ("simes", 3), ("bonferroni", 4)])
def test_partial_conjunction_equals_its_definition(method, r):
    sides = np.array(
        [[conjunction(p, r, method) for p in special.ndtr(-sign * Z)] for sign in (1, -1)]
    )
    expected = np.minimum(2 * sides.min(axis=0), 1)
    table, tested = replicability(combine(P, Z), r, method=method), ~np.isnan(expected)
    assert_allclose(table["pvalue"], expected, rtol=1e-9)
    assert_allclose(table["qvalue"][tested], stats.false_discovery_control(expected[tested]))
    assert table[~tested].isna().all(axis=None)
    directions = np.where(sides[0] < sides[1], "up", "down")
    assert (table["direction"] == directions)[expected < 1].all()


@pytest.mark.parametrize("r", [2, 3])
def test_adafilter_equals_its_definition(r):
    n = (~np.isnan(P)).sum(axis=1) - r + 1
    filters, selection = (n * np.sort(P)[:, r - 2 : r].T)[:, n > 0]
    raw = np.array([s * (filters <= s).sum() / (selection <= s).sum() for s in selection])
    expected = [min(raw[selection >= s].min(), 1) for s in selection]
    table = replicability(combine(P, Z), r, concordant=False).dropna()
    assert_allclose(table["qvalue"], expected, rtol=1e-12)


def test_adafilter_in_one_direction_counts_each_side_as_a_hypothesis():
    n = (~np.isnan(P)).sum(axis=1) - 1
    sides = np.array([n * np.sort(special.ndtr(-sign * Z))[:, :2].T for sign in (1, -1)])
    filters, selection = sides[:, 0, n > 0], sides[:, 1, n > 0].min(axis=0)
    raw = np.array([s * max((filters <= s).sum() / (selection <= s).sum(), 2) for s in selection])
    expected = [min(raw[selection >= s].min(), 1) for s in selection]
    assert_allclose(replicability(combine(P, Z))["qvalue"].dropna(), expected, rtol=1e-9)


def test_the_lower_limit_stops_at_the_first_test_that_fails():
    result = combine([[0.02, 0.021, 0.022, 0.023], [0.001, 0.02, 0.021, 0.022]])
    assert replicability(result, concordant=False)["n_at_least"].tolist() == [0, 1]


def test_directions_and_the_lower_limit():
    z = np.array([[6, 6, 6, 0.1], [-6, -6, 6, 0.1], [9, -9, 0.1, 0.1], [0.1, 0.2, 0.3, 0.4]])
    p = 2 * special.ndtr(-np.abs(z))
    same, either = (replicability(combine(p, z), concordant=flag) for flag in (True, False))
    assert same["n_at_least"].tolist() == [3, 2, 1, 0]
    assert either["n_at_least"].tolist() == [3, 3, 2, 0]
    assert same["qvalue"].le(0.05).tolist() == [True, True, False, False]
    assert same["direction"].tolist()[:2] == ["up", "down"]
    assert either["direction"].iloc[2] == "mixed"
    less = replicability(combine(p, z, alternative="less"))
    assert less["n_at_least"].tolist() == [0, 2, 1, 0]
    with pytest.warns(DataWarning, match="no directions"):
        assert_allclose(replicability(combine(p))["qvalue"], either["qvalue"])


def test_one_study_cannot_make_a_finding():
    results = [analysed(draw_studies("one", 4, seed, n_genes=1000)[0]) for seed in range(20)]
    assert all(len(result.significant()) > 10 for result in results)
    assert sum(replicability(result)["qvalue"].min() <= 0.05 for result in results) <= 2


def test_adafilter_keeps_the_fdr_and_finds_more():
    studies, truth = draw_studies("chance", 4, 0, n_genes=20_000)
    result, real = analysed(studies), truth.abs().sum(axis=1) >= 2
    found, plain = (
        replicability(result, method=method)["qvalue"] <= 0.05 for method in ("adafilter", "fisher")
    )
    assert (~real[found]).mean() <= 0.05
    assert real[found].sum() > 1.3 * real[plain].sum()


@pytest.mark.parametrize("method", ["adafilter", "fisher", "simes", "bonferroni"])
def test_shared_controls_make_no_gene_replicate(method):
    studies, _ = draw_studies("none", 3, 0, scenarios.shared_controls, n_genes=500)
    result = analysed(studies, correlation=0.5 + 0.5 * np.eye(3))
    assert replicability(result, method=method)["qvalue"].min() > 0.05


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"r": 5}, "from 1 to 4"), ({"r": 0}, "r"), ({"method": "aw"}, "adafilter")],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        replicability(combine(P, Z), **arguments)
