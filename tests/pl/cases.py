"""Results for testing figures and reports: an ordinary one, and others that are hard to draw.

Each case returns a result and its studies, or None in their place if it was combined from p-values.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import awmeta

ODD_GENES = ["<b>x</b>", "=1+1", "</script><!--", "$\\frac$", 'a "b", c', "_x", "007", "NA"]
ODD_GENES += ["SEPT2"]
ODD_STUDIES = ["<i>one</i>", "$5 or $\\6", "combined"]


def _analysed(studies, groupby="condition", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", awmeta.DataWarning)
        return awmeta.aw_meta(studies, groupby, **{"test": "t"} | options), studies


def _simulated(n_studies=3, **options):
    changed = {"all": 30, "some": 20, "one": 20, "opposite": 10}
    defaults = {"n_genes": 400, "n_samples": 6, "changed": changed, "effect": 3.0}
    studies = awmeta.simulate(n_studies=n_studies, **defaults | options)
    for study in studies.values():
        study.X[:, ::3] *= -1  # Negate every third gene, so that some changes go down.
    return studies


@cache
def plain():
    """Return an ordinary case, whose studies and samples are deliberately not in sorted order."""
    shuffle = np.random.default_rng(0).permutation(12)
    studies = [study[shuffle].copy() for study in _simulated().values()]
    return _analysed(dict(zip(["liver", "brown", "heart"], studies, strict=True)))


@cache
def missing_genes():
    return _analysed(_simulated(4, missing=0.3))


@cache
def nothing_significant():
    return _analysed(_simulated(changed={}))


@cache
def thirty_studies():
    return _analysed(_simulated(30))


@cache
def long_names():
    words = "Primary tumours against adjacent normal tissue, cohort {} of the national biobank"
    studies = {words.format(i): study for i, study in enumerate(_simulated(4).values())}
    for study in studies.values():
        study.var_names = "long intergenic non-protein coding RNA, " + study.var_names
        study.obs["condition"] = study.obs["condition"].astype(str) + " after six weeks of diet"
    return _analysed(studies, reference="control after six weeks of diet")


@cache
def odd_names():
    studies = dict(zip(ODD_STUDIES, _simulated().values(), strict=True))
    best = _analysed(studies)[0].significant(concordant=True).index[: len(ODD_GENES)]
    for study in studies.values():
        study.var = study.var.rename(index=dict(zip(best, ODD_GENES, strict=True)))
    return _analysed(studies)


def _with_designs():
    studies, rng = _simulated(n_samples=12), np.random.default_rng(1)
    for study in studies.values():
        case = (study.obs["condition"] == "case").to_numpy()
        study.obs["stage"] = np.where(case, rng.permutation(["early", "late"] * 12), "normal")
        study.obs["dose"] = case + rng.uniform(size=24)
        study.obs["months"] = np.where(case, 1, 40) * rng.uniform(1, 3, 24)
        study.obs["died"] = rng.uniform(size=24) < 0.8
    return studies


@cache
def three_classes():
    return _analysed(_with_designs(), "stage", test="f")


@cache
def trait():
    return _analysed(_with_designs(), "dose", test="pearson_r")


@cache
def survival():
    return _analysed(_with_designs(), "months", test="logrank", event="died", n_perms=50)


@cache
def without_pvalues():
    """Return the result of a Bayesian method, which has q-values but no p-values."""
    return _analysed(_simulated(), method="bayes_pi", test="penalized_t")


@cache
def without_effects():
    return awmeta.combine(plain()[0].study_pvalues), None


@cache
def underflow():
    """Return a result whose first gene has a combined p-value of 3e-400, too small for a float.

    That is what the minimum p method gives for three studies whose smallest p-value is 1e-400.
    """
    result = plain()[0]
    log_p = np.log(result.study_pvalues)
    log_p.iloc[0] = [-400 * np.log(10), -1.0, -1.0]
    effects, errors = result.study_effects, result.study_errors
    return awmeta.combine(log_p, effects, errors=errors, log_p=True, method="minp"), None


@cache
def pooled():
    result = plain()[0]
    effects, errors = result.study_effects, result.study_errors
    return awmeta.combine(
        result.study_pvalues, effects, errors=errors, method="random_effects"
    ), None


def enrichment_table(n_categories=3, n_sets=6):
    rows = [
        (f"category {c}", f"set {s}", 40 - 3 * s - c, 10.0 ** (s + c - 9 - 3 * (s % 3 == c)))
        for c in range(n_categories)
        for s in range(n_sets)
    ]
    table = pd.DataFrame(rows, columns=["category", "gene_set", "n_overlap", "pvalue"])
    return table.assign(padj=np.minimum(1, 50 * table["pvalue"]))
