"""The report's sentences and counts, on results small enough to count by eye."""

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.report import findings
from awmeta.report.methods_text import methods_paragraph
from awmeta.report.support import SupportingAnalyses

#: The number of genes with each pattern. They are chosen so that the counts in the report differ
#: from each other, and a mix-up of two counts fails a test.
PATTERNS = {"UUU": 5, "DD.": 4, "U.D": 2, ".U.": 6, "..D": 1, "...": 17, "U??": 3}


def counted_result(**options):
    letters = np.array([list(pattern) for pattern, n in PATTERNS.items() for _ in range(n)])
    p = np.select([letters == "?", letters == "."], [np.nan, 0.9], 1e-4)
    effects = np.select([letters == "?", letters == "D"], [np.nan, -1.0], 1.0)
    genes = [f"g{g}" for g in range(len(p))]
    frames = [pd.DataFrame(values, genes, ["c", "a", "b"]) for values in (p, effects)]
    return awmeta.combine(*frames, **options)


def assert_says(text, *phrases):
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_the_findings_count_the_genes_by_support_and_direction():
    result = counted_result()
    headline = "18 of 35 genes are significant at 5% FDR, and 9 replicate"
    assert findings.headline(result, 0.05) == headline
    assert_says(
        " ".join(
            [
                *findings.findings(result, 0.05, SupportingAnalyses.of(result, 0.05)),
                findings.selection(result, 0.05),
                findings.small_print(result, 0.05),
            ]
        ),
        "5 rest on all 3 studies",
        "6 rest on several",
        "7 rest on one alone (6 of them on a)",
        "11 are up",
        "5 are down",
        "2 are up in some studies and down in others",
        "9 genes replicate: they change in the same direction",
        "3 genes were measured in too few studies",
    )


@pytest.mark.parametrize(("fdr", "n_hits"), [(0.05, 18), (1e-05, 11)])
def test_the_methods_paragraph_counts_what_was_tested_and_called(fdr, n_hits):
    assert_says(
        methods_paragraph(counted_result(), fdr),
        "3 studies (c, a, b)",
        "at least 2 studies were tested (35 of 38)",
        f"q ≤ {fdr} were called significant ({n_hits})",
    )


def test_the_methods_paragraph_gives_the_share_of_unchanged_genes():
    paragraph = methods_paragraph(counted_result(min_studies=1), 0.05)
    assert_says(paragraph, "at least 1 study were tested (38 of 38)", f"({(17 + 1) / 19:.2f})")


SIDES = {
    "two-sided": "either direction",
    "greater": "Only increases",
    "less": "Only decreases",
    "concordant": "one direction per gene",
}


@pytest.mark.parametrize("alternative", SIDES)
def test_the_methods_paragraph_names_the_side_that_was_tested(alternative):
    paragraph = methods_paragraph(counted_result(alternative=alternative), 0.05)
    assert [side for side, words in SIDES.items() if words in paragraph] == [alternative]


@pytest.mark.parametrize(("collapse", "rule"), [("mean", "averaged"), ("iqr", "reduced to")])
def test_the_methods_paragraph_says_how_each_study_was_prepared(collapse, rule):
    studies = awmeta.simulate(40, 2, [4, 6])
    studies["study2"].X = np.exp2(8 + studies["study2"].X / 4)
    for study in studies.values():
        study.var["symbol"] = np.repeat(study.var_names[:20], 2)
        study.obs["donor"] = np.tile(np.arange(study.n_obs // 2), 2).astype(str)
        study.obs["age"] = np.random.default_rng(0).uniform(20, 80, study.n_obs)
    design = {"pair_by": "donor", "covariates": ["age"]}
    result = awmeta.aw_meta(
        studies, "condition", test="t", gene_key="symbol", collapse=collapse, **design
    )
    assert_says(
        methods_paragraph(result, 0.05),
        "20 samples in all",
        "of study1 were used as given",
        "of study2 were log2-transformed",
        f"Rows of the same gene were {rule}",
        "paired by donor, adjusted for age",
    )


def test_a_studys_sample_counts_follow_the_order_of_its_comparison():
    studies = {name: study[2:] for name, study in awmeta.simulate(30, 2, [5, 7]).items()}
    table = findings.overview(awmeta.aw_meta(studies, "condition", test="t").studies)
    assert table["Comparison"].tolist() == ["case vs control"] * 2
    assert table["Samples"].tolist() == ["5 vs 3", "7 vs 5"]
