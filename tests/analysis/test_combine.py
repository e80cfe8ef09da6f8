"""What every method on p-values must do, through the public functions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import awmeta
from awmeta import DataWarning, combine
from awmeta.methods import METHODS, method_class
from awmeta.methods.pvalues.base import PValueMethod

ON_PVALUES = [name for name in METHODS if issubclass(method_class(name), PValueMethod)]
ON_RANKS = ["sum_ranks", "product_ranks"]
SIZES = {"c": 10, "a": 24, "d": 10, "b": 15}
Z = pd.DataFrame(np.random.default_rng(0).normal(0.3, 1.5, (40, 4)), columns=list(SIZES))
P = 2 * special.ndtr(-Z.abs())


def run(method, p, effects=None, **arguments):
    p = pd.DataFrame(p, columns=list(SIZES)[: np.shape(p)[1]]) if not hasattr(p, "loc") else p
    effects = np.ones(p.shape) if effects is None else effects
    return combine(p, effects, method=method, sizes=[SIZES[name] for name in p], **arguments)


def share_below(result, level):
    return (result.table["pvalue"] <= level).groupby(result.table["n_studies"]).mean()[[2, 3, 4]]


@pytest.mark.parametrize("method", ON_PVALUES)
class TestEveryMethod:
    def test_no_genes(self, method):
        assert run(method, P[:0]).weights.shape == (0, 4)

    def test_one_gene(self, method):
        gene = run(method, P[:1]).table.iloc[0]
        assert 0 < gene["pvalue"] <= 1
        if method not in ON_RANKS:
            assert gene["pvalue"] == pytest.approx(run(method, P).table["pvalue"].iloc[0])

    def test_one_study(self, method):
        p = P["a"]
        expected = {
            "vote_count": np.where(p <= 0.05, 0.05, 1),
            "sum_ranks": p.rank() / 40,
            "product_ranks": p.rank() / 41,
        }.get(method, p)
        np.testing.assert_allclose(run(method, P[["a"]], min_studies=1).table["pvalue"], expected)

    def test_a_missing_study_is_as_if_absent(self, method):
        holed, without = run(method, P.assign(a=np.nan)), run(method, P.drop(columns="a"))
        np.testing.assert_allclose(holed.table["pvalue"], without.table["pvalue"], rtol=1e-9)
        assert holed.weights["a"].isna().all()

    def test_a_gene_without_p_values_stays_out_of_the_fdr(self, method):
        table = run(method, P.reindex(range(41))).table
        assert table[["pvalue", "qvalue", "padj"]].iloc[-1].isna().all()
        np.testing.assert_allclose(table["qvalue"][:-1], run(method, P).table["qvalue"])

    def test_zeros_and_ones(self, method):
        with pytest.warns(DataWarning, match="smallest positive number") as caught:
            table = run(method, [[0, 0], [5e-324, 5e-324], [0, 1], [1e-5, 1], [1, 1]]).table
        assert len(caught) == 1
        assert np.isfinite(table[["statistic", "log10_pvalue", "qvalue"]]).all(axis=None)
        assert table["log10_pvalue"].iloc[0] == table["log10_pvalue"].iloc[1]
        assert table["log10_pvalue"].is_monotonic_increasing

    def test_logs(self, method):
        pd.testing.assert_frame_equal(
            run(method, np.log(P), Z, log_p=True).table, run(method, P, Z).table
        )

    def test_the_far_tail(self, method):
        log_p = -np.outer([1, 30, 460, 575, 2000, 1e5], [1, 1.1, 1.2])
        table = run(method, log_p, log_p=True).table
        assert np.isfinite(table["log10_pvalue"]).all()
        assert table["rank"].tolist() == [6, 5, 4, 3, 2, 1]
        if method != "vote_count":
            assert (np.diff(table["log10_pvalue"]) < 0).all()

    def test_study_and_gene_order(self, method):
        p = P.round(1).clip(0.01).mask(Z > 2.5)
        result = run(method, p, Z, alternative="concordant")
        turned = run(method, p.iloc[::-1, ::-1], Z, alternative="concordant")
        np.testing.assert_allclose(turned.table["pvalue"][::-1], result.table["pvalue"], rtol=1e-12)
        pd.testing.assert_frame_equal(turned.weights.iloc[::-1, ::-1], result.weights)

    def test_less_mirrors_greater(self, method):
        up, down = run(method, P, Z, alternative="greater"), run(method, P, -Z, alternative="less")
        np.testing.assert_allclose(up.table["pvalue"], down.table["pvalue"])

    @pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
    def test_one_side_combines_that_sides_p_values(self, method, alternative, sign):
        one_sided = stats.norm.sf(sign * Z)
        result = run(method, P, Z, alternative=alternative)
        np.testing.assert_allclose(result.study_pvalues, one_sided)
        # Pearson's method looks at both sides, whatever is asked.
        expected = run(method, P, Z) if method == "pearson" else run(method, one_sided)
        np.testing.assert_allclose(result.table["pvalue"], expected.table["pvalue"])


@pytest.fixture(scope="module")
def null_studies():
    """Four studies without any change, each of which lacks 30% of the genes."""
    return awmeta.simulate(30_000, 4, 6, changed={}, missing=0.3, rng=1)


@pytest.mark.parametrize(
    "arguments", [{"test": "t", "null": "analytic"}, {"null": "permutation", "n_perms": 10}]
)
def test_missing_genes_keep_every_method_calibrated(null_studies, arguments):
    results = awmeta.compare(null_studies, "condition", methods=ON_PVALUES, **arguments)
    shares = pd.DataFrame({name: share_below(result, 0.05) for name, result in results.items()})
    assert (shares < 0.06).all(axis=None), shares
    assert (shares.drop(columns="vote_count") > 0.04).all(axis=None), shares


@pytest.mark.parametrize("alternative", ["two-sided", "concordant"])
def test_permutation_agrees_with_the_closed_form_where_both_hold(alternative):
    studies = awmeta.simulate(500, 3, 12, changed={}, rng=2)
    shared = {"methods": ON_PVALUES, "test": "t", "alternative": alternative}
    closed = awmeta.compare(studies, "condition", null="analytic", **shared)
    permuted = awmeta.compare(studies, "condition", null="permutation", n_perms=100, **shared)
    for name in ON_PVALUES:
        expected, found = closed[name].table["pvalue"], permuted[name].table["pvalue"]
        # Compare small p-values only, because doubling a one-sided p-value overstates large ones.
        small = expected.between(0.005, 0.15)
        assert (found / expected)[small].median() == pytest.approx(1, abs=0.1), name


def test_the_papers_table_6():
    t = [
        [2.2, 1.7, -3.7],
        [3.6, 1.1, -3.2],
        [0.4, -3.3, -1.8],
        [-0.8, 2.2, 2.6],
        [-1.5, -1.6, -3.5],
    ]
    p = [
        [0.0027, 0.0027, 0.0014],
        [0.0003, 0.067, 0.002],
        [0.46, 0.0009, 0.011],
        [0.15, 0.0026, 0.0023],
        [0.018, 0.014, 0.0008],
    ]
    result = combine(p, t)
    table = result.table
    # The paper does not select the second row's study with p = 0.067. The choice is nearly a tie,
    # and the paper used a permutation null.
    assert result.weights.to_numpy().tolist() == [[1, 1, 1]] * 2 + [[0, 1, 1]] * 2 + [[1, 1, 1]]
    assert table["pattern"].tolist() == ["UUD", "UUD", ".DD", ".UU", "DDD"]
    assert table["concordant"].tolist() == [False, False, True, True, True]


@pytest.mark.parametrize(
    ("p", "weights"),
    [([1e-5, 1], [1, 0]), ([1e-200] * 3, [1, 1, 1]), ([0.01, np.nan, 0.02], [1, np.nan, 1])],
)
def test_weights_at_the_extremes(p, weights):
    result = combine([p])
    np.testing.assert_array_equal(result.weights, [weights])
    assert result.table["log10_pvalue"].item() == pytest.approx(
        awmeta.aw_fisher(p).log_pvalue[0] / np.log(10)
    )


def test_a_zero_alone_carries_its_gene():
    with pytest.warns(DataWarning, match="gene 'gene1' in study 'study1'"):
        result = combine([[0, 0.5, 0.5]])
    assert result.table["pattern"].item() == "X.."
    assert -324 < result.table["log10_pvalue"].item() < -322
    assert result.studies["n_zero_pvalues"].tolist() == [1, 0, 0]


def test_fisher_neither_underflows_nor_imputes():
    p = [[1e-200, 1e-200, np.nan], [1e-10, 1e-10, np.nan], [0.01, np.nan, 0.02]]
    table = combine(p, method="fisher").table
    assert table["log10_pvalue"].iloc[0] == pytest.approx(-397.04, abs=0.005)
    np.testing.assert_allclose(table["pvalue"][1:], [4.7e-19, 0.0019], rtol=0.005)


def test_an_opposing_study_earns_nothing_when_concordance_is_asked():
    assert combine([0.001, 0.001], [1.2, -1.2]).table["direction"].item() == "mixed"
    p, effects = [[0.001, 0.001], [0.001, 1.0]], [[1.2, -1.2], [1.2, 0.0]]
    table = combine(p, effects, alternative="concordant").table
    assert table["pvalue"].nunique() == 1
    assert table["pattern"].tolist() == ["U.", "U."]
    assert table["direction"].tolist() == ["mixed", "up"]


def test_a_few_strong_genes_get_no_zero_q():
    result = combine(np.geomspace(1e-9, 1e-3, 30).reshape(10, 3))
    assert result.params["pi0"] > 0
    assert (result.table["qvalue"] > 0).all()


def test_methods_take_more_than_100_studies():
    p = np.random.default_rng(3).random((3, 150))
    for method in ("aw", "fisher", "stouffer", "minp", "rop"):
        assert combine(p, method=method).table["pvalue"].between(0.001, 1).all()


def test_the_prostate_analysis_tests_every_gene_in_two_studies(public_data):
    studies, seen = {}, []
    for name in ("study1", "study4", "study7", "study8"):
        values = pd.read_csv(public_data / f"prostate/{name}.csv", index_col=0)
        labels = pd.read_csv(public_data / f"prostate/{name}.label.csv", index_col=0)
        studies[name] = values, labels.set_axis(["tumour"], axis=1)
        seen += list(values.index.unique())
    counts = pd.Series(seen).value_counts()
    table = awmeta.aw_meta(studies, "tumour", n_perms=10, checks=False).table
    assert set(table.index[table["pvalue"].notna()]) == set(counts.index[counts >= 2])
