"""Every public function has a "twin": an R function with the same arguments and results."""

import dataclasses
import inspect
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import awmeta
from awmeta._r_bridge import figure_data
from tests.surface.listing import R_WRAPPER

IN_R = {"layer": "assay", "rng": "seed", "result": "x", "adata": "x", "arguments": "..."}
#: For each method of a Python class: the R function, and its argument that stands for `self`.
METHODS = {
    "MetaResult.categories": ("aw_categories", "x"),
    "MetaResult.report": ("aw_report", "x"),
    "MetaResult.significant": ("aw_top", "x"),
    "MetaResult.write": ("aw_write", "x"),
    "MetaResults.report": ("aw_report", "x"),
    "MetaResults.sharing": ("aw_sharing", "x"),
    "MetaResults.write": ("aw_write", "x"),
    "Signature.score": ("aw_score", "signature"),
    "StudyCheck.report": ("aw_report", "x"),
}
#: These convert a result to AnnData. R needs no twin, as its result is a SummarizedExperiment.
FOR_SCANPY = {"MetaResult.annotate", "MetaResult.to_anndata", "MetaResults.annotate"}


def twins():
    """Yield each R function's name, the Python function, and R's name for `self`."""
    for name in awmeta.__all__:
        value = getattr(awmeta, name)
        if inspect.isfunction(value):
            twin = "aw_read" if name == "read_result" else "aw_" + name.removeprefix("aw_")
            yield twin, value, None
        elif inspect.isclass(value):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if not member.startswith("_") and (key := f"{name}.{member}") not in FOR_SCANPY:
                    yield METHODS[key][0], method, METHODS[key][1]


def test_every_function_has_a_twin_with_the_same_arguments_and_defaults(r):
    awmeta.r.expose()
    for twin, function, owner in twins():
        r_arguments = list(r(f"names(formals({twin}))"))
        for parameter in inspect.signature(function).parameters.values():
            name = (IN_R | {"self": owner}).get(parameter.name, parameter.name)
            # In R, `...` stands for the arguments of aw_meta.
            holder = "aw_meta" if name not in r_arguments and "..." in r_arguments else twin
            assert name in r(f"names(formals({holder}))"), f"{twin} lacks {name}"
            # Like limma's topTable, aw_top does not filter by q-value unless asked to.
            if parameter.default not in (parameter.empty, ()) and (twin, name) != ("aw_top", "fdr"):
                default = awmeta.r.from_r(r(f"eval(formals({holder})[['{name}']])"))
                default = tuple(default) if isinstance(default, list) else default
                assert default == parameter.default, f"{twin}({name}=)"


def figure_arguments(function):
    parameters = inspect.signature(function).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "ax"}


@pytest.mark.parametrize("kind", awmeta.pl.__all__)
def test_the_help_of_aw_plot_has_every_figure_with_its_arguments(kind):
    page = (R_WRAPPER / "man" / "aw_plot.Rd").read_text(encoding="utf-8")
    (row,) = re.findall(rf'\\code\{{"{kind}"\}} \\tab.*', page)
    arguments = figure_arguments(getattr(awmeta.pl, kind))
    assert [name for name in list(arguments)[1:] if f"{{{name}}}" not in row] == []
    if kind in figure_data.__all__:
        assert figure_arguments(getattr(figure_data, kind)) == arguments


# Each language makes its own inputs, under the same names.
R_INPUTS = """
    studies <- aw_simulate(300, 3, 8, missing = 0.05, seed = 3)
    for (name in names(studies)) studies[[name]]$sex <- rep(c("F", "M"), 8)
    res <- aw_meta(studies, "condition", test = "t")
    sets <- split(paste0("gene", 1:300), rep(c("a", "b", "c", "d", "e"), each = 60))
    cells <- SummarizedExperiment(
        matrix(0:119 %% 7, 3, dimnames = list(c("x", "y", "z"), paste0("c", 1:40))),
        colData = DataFrame(donor = rep(c("d1", "d2"), 20))
    )
    p <- assay(res, "pvalues")
    n <- 0:599
    typed <- SummarizedExperiment(matrix(0, 1, 600), colData = DataFrame(
        donor = n %% 12, ill = n %% 2, set = n %% 12 > 5, type = letters[n^2 %% 23 %% 3 + 1]
    ))
"""


def python_inputs():
    studies = awmeta.simulate(300, 3, 8, missing=0.05, rng=3)
    for study in studies.values():
        study.obs["sex"] = ["F", "M"] * 8
    res = awmeta.aw_meta(studies, "condition", test="t")
    sets = {name: [f"gene{60 * k + n}" for n in range(1, 61)] for k, name in enumerate("abcde")}
    donors = pd.DataFrame({"donor": ["d1", "d2"] * 20}, index=[f"c{n}" for n in range(1, 41)])
    cells = AnnData(np.arange(120.0).reshape(40, 3) % 7, donors, pd.DataFrame(index=list("xyz")))
    n = np.arange(600)
    types = np.take(list("abc"), n**2 % 23 % 3)
    obs = pd.DataFrame({"donor": n % 12, "ill": n % 2, "set": n % 12 > 5, "type": types})
    inputs = {"studies": studies, "res": res, "sets": sets, "cells": cells, "p": res.study_pvalues}
    return inputs | {"typed": AnnData(obs=obs.rename(index=str))}


#: The arguments to call each function with: one text for both languages, or R's and then Python's.
CALLS = {
    "aw_abundance": ["typed, 'ill', by='type', sample_key='donor', study_key='set'"],
    "aw_categories": ["res, fdr=0.1"],
    "aw_check": ["studies, 'condition'"],
    "aw_combine": ["p, method='stouffer'"],
    "aw_compare": ["studies, 'condition', n_perms=20"],
    "aw_de_table": ["studies[[2]], 'condition'", "studies['study2'], 'condition'"],
    "aw_enrich": ["res, sets, by='all'"],
    "aw_fetch_geo": ["'GSE15001'"],
    "aw_fisher": ["p"],
    "aw_integrative_correlation": ["studies, 'condition'"],
    "aw_leave_one_out": ["res, studies"],
    "aw_map_genes": [
        "cells, table=c(x='B', y='A', z='C')",
        "cells, table={'x': 'B', 'y': 'A', 'z': 'C'}",
    ],
    "aw_meta": [
        "studies, 'condition', covariates=~sex, test='moderated_t', method='rop'",
        "studies, 'condition', covariates=['sex'], test='moderated_t', method='rop'",
    ],
    "aw_meta_by": ["studies, 'condition', by='sex', test='t'"],
    "aw_meta_regression": [
        "res, c(study1=1, study2=2, study3=4)",
        "res, {'study1': 1, 'study2': 2, 'study3': 4}",
    ],
    "aw_modules": ["res, studies, n_boot=20"],
    "aw_null_logcdf": ["c(-1, -9), 3", "[-1, -9], 3"],
    "aw_pathways": ["studies, 'condition', sets, test='t'"],
    "aw_power": ["3, n_sims=200, seed=5", "3, n_sims=200, rng=5"],
    "aw_pseudobulk": ["cells, 'donor'"],
    "aw_read": ["'res.h5ad'"],
    "aw_read_de_table": ["'table.csv'"],
    "aw_read_studies": ["'study.h5ad'"],
    "aw_read_study": ["'study.h5ad'"],
    "aw_replicability": ["res, 3"],
    "aw_score": [
        "aw_signature(res, studies), studies[[1]]",
        "awmeta.signature(res, studies), studies['study1']",
    ],
    "aw_sharing": [
        "aw_meta_by(studies, 'condition', by='sex')",
        "awmeta.aw_meta_by(studies, 'condition', by='sex')",
    ],
    "aw_signature": ["res, studies, n_genes=10"],
    "aw_simulate": ["50, 2, effect=1.5, seed=7", "50, 2, effect=1.5, rng=7"],
    "aw_study_calls": ["res"],
    "aw_top": ["res, n=Inf, fdr=0.1, min_effect=1", "res, fdr=0.1, min_effect=1"],
    "aw_weight_variability": ["res, studies, n_boot=20"],
}
WITHOUT_NUMBERS = {"aw_read_gmt", "aw_report", "aw_write"}

# The numbers are compared without awmeta's conversions, in which two errors might cancel out.
R_NUMBERS = """function(x) {
    if (is(x, "SummarizedExperiment")) {
        x <- c(as.list(assays(x)), if ("qvalue" %in% names(rowData(x))) as.list(rowData(x)))
    }
    if (is.list(x)) {
        as.double(unlist(lapply(unclass(x)[setdiff(seq_along(x), which(names(x) == "params"))],
            sys.function())))
    } else if (is.numeric(x) || is.logical(x)) as.double(x)
}"""


def numbers(value):
    if isinstance(value, awmeta.MetaResult):
        studies = (value.study_pvalues, value.study_statistics, value.study_effects)
        value = [value.weights, *studies, value.study_errors, value.table]
    elif isinstance(value, AnnData):
        value = value.X.ravel()
    elif dataclasses.is_dataclass(value):
        value = {name: part for name, part in vars(value).items() if name != "params"}
    if isinstance(value, Mapping | pd.DataFrame):
        value = [part for _, part in value.items()]
    if isinstance(value, list | tuple):
        return np.concatenate([[], *map(numbers, value)])
    column = pd.Series(np.ravel(value, order="F") if isinstance(value, np.ndarray) else value)
    is_number = pd.api.types.is_numeric_dtype(column)
    return column.to_numpy(float, na_value=np.nan) if is_number else np.empty(0)


@pytest.fixture(scope="module")
def inputs(r, tmp_path_factory):
    awmeta.r.expose()
    r(f"twins <- new.env(); evalq({{{R_INPUTS}}}, twins)")
    made, folder = python_inputs(), tmp_path_factory.mktemp("twins")
    made["res"].write(folder / "res.h5ad")
    made["studies"]["study1"].write_h5ad(folder / "study.h5ad")
    awmeta.de_table(made["studies"]["study1"], "condition").to_csv(folder / "table.csv")
    return made, folder


@pytest.mark.parametrize("twin", sorted({twin for twin, *_ in twins()} - WITHOUT_NUMBERS))
def test_a_twin_gives_identical_numbers(r, inputs, twin, monkeypatch, request):
    made, folder = inputs
    monkeypatch.chdir(folder)
    if twin == "aw_fetch_geo":
        request.getfixturevalue("geo")
    function = next(function for name, function, _ in twins() if name == twin)
    scope = made | {"awmeta": awmeta, "function": function}
    expected = numbers(eval(f"function({CALLS[twin][-1]})", scope))
    found = np.array(r(f"({R_NUMBERS})(evalq({twin}({CALLS[twin][0]}), twins))"))
    assert np.isfinite(expected).sum() > 1
    np.testing.assert_array_equal(found, expected)
