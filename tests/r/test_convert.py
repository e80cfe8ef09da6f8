"""awmeta.r, in the R that rpy2 embeds."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import awmeta

CONTAINERS = ["SummarizedExperiment", "ExpressionSet"]


@pytest.fixture
def study():
    table = pd.DataFrame(
        {
            "double": [0.1 + 0.2, np.nan, -np.inf],
            "integer": pd.array([1, None, 3], dtype="Int64"),
            "logical": pd.array([True, None, False], dtype="boolean"),
            "some text": ["NA", None, "é基🧬"],
            "factor": pd.Categorical(["z", None, "a"], ["z", "unused", "a"]),
            "ordered": pd.Categorical(["lo", "hi", None], ["lo", "hi"], ordered=True),
        },
        index=["µ", "007", "NA"],
    )
    values = np.array([[1.5, np.nan, 0], [0, 0, 2], [3, 4, 5]])
    return AnnData(values, obs=table.copy(), var=table.copy(), layers={"twice": 2 * values})


def assert_same_table(actual, expected):
    """Compare values and categories, but not dtypes: nullable columns can return as plain ones."""
    pd.testing.assert_frame_equal(actual.isna(), expected.isna())
    for name, column in expected.items():
        assert actual[name].dropna().tolist() == column.dropna().tolist()
        assert actual[name].dtype.kind == column.dtype.kind
        if column.dtype == "category":
            assert actual[name].cat.categories.tolist() == column.cat.categories.tolist()
            assert actual[name].cat.ordered == column.cat.ordered


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[:1, :], np.s_[:, 2:]])
def test_a_study_survives_the_round_trip(r, study, container, part):
    study = study[part].copy()
    converted = awmeta.r.to_r(study, container)
    back = awmeta.r.from_r(converted)
    assert converted.rclass[0] == container
    np.testing.assert_array_equal(back.X, study.X)
    np.testing.assert_array_equal(back.layers["twice"], study.layers["twice"])
    assert_same_table(back.obs, study.obs)
    assert_same_table(back.var, study.var)


def test_r_sees_its_own_types(r, study):
    check = r("""function(x) c(
        identical(unname(assay(x)[, 1]), c(1.5, NA, 0)),
        identical(x$integer, c(1L, NA, 3L)),
        identical(x$logical, c(TRUE, NA, FALSE)),
        identical(x$`some text`, c("NA", NA, "\\u00e9\\u57fa\\U0001F9EC")),
        identical(x$factor, factor(c("z", NA, "a"), c("z", "unused", "a")))
    )""")
    assert list(check(awmeta.r.to_r(study))) == [True] * 5


def test_sparse_stays_sparse(r, study):
    study.X = sparse.csr_matrix(study.X)
    converted = awmeta.r.to_r(study)
    assert r("function(x) class(assay(x))")(converted)[0] == "dgCMatrix"
    back = awmeta.r.from_r(converted).X
    assert sparse.issparse(back)
    np.testing.assert_array_equal(back.toarray(), study.X.toarray())


def test_an_integer_na_stays_missing(r):
    study = awmeta.r.from_r(r("SummarizedExperiment(list(counts = matrix(c(1L, NA, 3L), 1)))"))
    np.testing.assert_array_equal(study.X, [[1], [np.nan], [3]])
    assert study.uns["X_name"] == "counts"


def test_the_users_converters_play_no_part(r, study):
    from rpy2.robjects import default_converter, numpy2ri, pandas2ri

    with (default_converter + numpy2ri.converter + pandas2ri.converter).context():
        assert_same_table(awmeta.r.from_r(awmeta.r.to_r(study)).obs, study.obs)


def test_r_objects_are_studies_and_results_go_both_ways(r):
    studies = awmeta.simulate(200, 2, 6)
    expected = awmeta.aw_meta(studies, "condition", test="t")
    in_r = {
        name: awmeta.r.to_r(studies[name], to) for name, to in zip(studies, CONTAINERS, strict=True)
    }
    for given in (in_r, awmeta.r.to_r(studies)):
        result = awmeta.aw_meta(given, "condition", test="t")
        pd.testing.assert_frame_equal(result.table, expected.table)

    converted = awmeta.r.to_r(expected)
    assert r("is")(converted, "SummarizedExperiment")[0]
    back = awmeta.r.from_r(converted)
    for name in ("table", "weights", "study_pvalues", "study_effects", "studies"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(expected, name))
    assert back.params == expected.params


def test_exposed_functions_raise_conditions_and_call_back(r):
    awmeta.r.expose()
    caught = r("tryCatch(aw_fisher(c(1.5, 0.1)), awmeta_input_error = conditionMessage)")
    assert "1.5" in caught[0]
    same = r("""local({
        studies <- aw_simulate(200, 2, 6)
        mean_difference <- function(group, reference) rowMeans(group - reference)
        result <- aw_meta(studies, "condition", test = mean_difference, n_perms = 5)
        all.equal(assay(result, "statistics"), assay(result, "effects"))
    })""")
    assert same[0] is True


def test_r_takes_a_schedulers_address(r):
    distributed = pytest.importorskip("distributed")
    awmeta.r.expose()
    analyse = r("""function(...) rowData(
        aw_meta(aw_simulate(200, 2, 6), "condition", test = "penalized_t", n_perms = 20, ...)
    )$pvalue""")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert list(analyse(client=cluster.scheduler_address)) == list(analyse())
        assert cluster.scheduler.n_tasks > 0


def test_what_cannot_be_converted_is_refused(r, study):
    with pytest.raises(awmeta.InputError, match="not a DataFrame"):
        awmeta.r.to_r(study.obs)
    with pytest.raises(awmeta.InputError, match="not a AnnData"):
        awmeta.r.from_r(study)
    with pytest.raises(awmeta.InputError, match="class 'function'"):
        awmeta.r.from_r(r("function() 1"))
    study.var.index = ["a", "a", "b"]
    with pytest.raises(awmeta.InputError, match="cannot repeat"):
        awmeta.r.to_r(study, "ExpressionSet")


def test_without_r_the_layer_says_what_to_install():
    code = """
import sys, awmeta, awmeta.r
assert "rpy2" not in sys.modules
awmeta.r.expose()
"""
    no_r = {key: value for key, value in os.environ.items() if key != "R_HOME"} | {"PATH": ""}
    ended = subprocess.run([sys.executable, "-c", code], env=no_r, capture_output=True, text=True)
    assert "ImportError: awmeta.r needs R and rpy2" in ended.stderr


@pytest.mark.filterwarnings("ignore:Small studies")
def test_unnamed_rows_go_by_their_id_column(r):
    studies = r("""lapply(list(a = 1:4, b = c(4, 2, 1)), function(rows) SummarizedExperiment(
        list(x = outer(rows, c(0, 0, 1, 1)) + rep(c(0.1, 0.2), each = length(rows))),
        rowData = data.frame(GeneID = c(7157, 672, 1956, 1e5)[rows]),
        colData = data.frame(condition = rep(c("control", "case"), each = 2))
    ))""")
    effects = awmeta.aw_meta(studies, "condition", test="t", n_perms=10, checks=False).study_effects
    assert effects["b"].dropna().round(9).to_dict() == {"7157": 1, "672": 2, "100000": 4}


def test_the_digest_and_marked_tables_survive_the_trip_through_r(r, tmp_path):
    studies = awmeta.simulate(200, 2, 6)
    for study in studies.values():
        study.var_names = ["Müller", *study.var_names[1:]]
    result = awmeta.r.from_r(awmeta.r.to_r(awmeta.aw_meta(studies, "condition", test="t")))
    awmeta.integrative_correlation(result, awmeta.r.to_r(studies))
    studies["study2"].X[0, 0] += 0.01
    with pytest.raises(awmeta.InputError, match="'study2' has other values"):
        awmeta.integrative_correlation(result, awmeta.r.to_r(studies))

    result.write(tmp_path / "genes.csv")
    table = r("read.csv")(str(tmp_path / "genes.csv"))
    assert table.names[0] == "gene" and "Müller" in list(table[0])


R_TABLE = "data.frame(logFC = c(2, -1), P.Value = c({}, 0.5), row.names = c('A', 'B'))"


def test_result_tables_come_as_r_data_frames(r):
    a, b = R_TABLE.format(0.01), R_TABLE.format(0.02)
    assert awmeta.read_de_table(r(a))["pvalue"].to_dict() == {"A": 0.01, "B": 0.5}
    wide = "data.frame(a = c(0.01, 0.5), b = c(0.02, 0.5), row.names = c('A', 'B'))"
    for given in ({"a": r(a), "b": r(b)}, [r(a), r(b)], r(f"list({a}, {b})"), r(wide)):
        assert awmeta.combine(given).study_pvalues.loc["A"].tolist() == pytest.approx([0.01, 0.02])


def test_a_pair_may_hold_r_data_frames(r):
    studies = awmeta.simulate(n_genes=100, n_studies=2)
    values = r("function(x) as.data.frame(assay(x))")
    sheet = r("function(x) as.data.frame(colData(x))")
    first, second = awmeta.r.to_r(list(studies.values()))
    labels = list(studies["study2"].obs["condition"])
    pairs = [(values(first), sheet(first)), (values(second), labels)]
    pd.testing.assert_frame_equal(
        awmeta.aw_meta(pairs, "condition", test="t").table,
        awmeta.aw_meta(studies, "condition", test="t").table,
    )


def test_conditions_carry_their_code_and_fields(r):
    awmeta.r.expose()
    error = r("""tryCatch(aw_dataset("mouse"), error = identity)""")
    check = r("""function(error) c(
        identical(error$code, "unknown_choice"),
        identical(error$fields$given, 'name="mouse"'),
        is.character(error$fields$choices) && "lung" %in% error$fields$choices
    )""")
    assert list(check(error)) == [True] * 3
    warning = r("""tryCatch(
        aw_meta(aw_simulate(60, n_samples = 3), "condition", test = "penalized_t", n_perms = 10),
        warning = identity
    )""")
    assert list(warning.rx2("code")) == ["few_labelings"]
    assert r("function(w) length(w$fields) && all(sapply(w$fields, is.atomic))")(warning)[0]
