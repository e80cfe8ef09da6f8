"""Tests of what the report adds to a result: agreement, replication, references and the call."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import awmeta
from awmeta.methods import METHODS
from awmeta.report import findings, support
from awmeta.report.methods_text import references
from awmeta.report.repeating import python_call
from awmeta.report.support import SupportingAnalyses
from awmeta.result.record import Record
from awmeta.scoring import TESTS

from ..pl import cases
from .test_writing import text_of


def test_agreement_is_the_correlation_of_z_scores_over_shared_genes():
    result = cases.missing_genes()[0]
    z = np.sign(result.study_effects) * norm.isf(result.study_pvalues / 2)
    # The z-scores are clipped, so that no single gene dominates the correlation.
    limits = z.abs().quantile(0.99, interpolation="lower")
    expected = z.clip(-limits, limits, axis=1).corr().mask(np.eye(4, dtype=bool))
    np.testing.assert_allclose(SupportingAnalyses.of(result, 0.05).agreement, expected, atol=1e-9)


def test_the_answer_gives_the_size_of_the_effect():
    result = cases.plain()[0]
    hits, text = (
        result.significant(),
        " ".join(findings.findings(result, 0.05, SupportingAnalyses(0.05))),
    )
    assert f"significant gene is {hits['pooled_effect'].abs().median():.2f}" in text
    assert f"For {(hits['pooled_low'] * hits['pooled_high'] > 0).sum()} of {len(hits)}" in text


def test_dependent_studies_get_the_test_that_holds_for_them(tmp_path):
    plain = cases.plain()[0]
    result = awmeta.combine(
        plain.study_pvalues, plain.study_effects, correlation=0.3 + 0.7 * np.eye(3)
    )
    expected = awmeta.replicability(result)
    pd.testing.assert_frame_equal(SupportingAnalyses.of(result, 0.05).replication, expected)
    np.testing.assert_allclose(result.table["replication_qvalue"], expected["qvalue"])
    unknown = awmeta.combine(plain.study_pvalues, plain.study_effects, method="cauchy")
    assert "AdaFilter" not in text_of(unknown, tmp_path)


def test_an_extra_that_fails_is_named_and_the_report_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "study_calls", lambda *_, **__: 1 / 0)
    text = text_of(cases.plain()[0], tmp_path)
    assert "leaves out calls. It failed: ZeroDivisionError" in text
    assert "Replication q" in text and "Called up" not in text


@pytest.mark.parametrize("pvalues", [[[1e-9, 0.2]], [[1.0, 1.0]] * 3, [[0.0, 0.5], [0.1, np.nan]]])
@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_a_few_genes_have_no_calls(pvalues, tmp_path):
    assert "leaves out calls. They are learned" in text_of(awmeta.combine(pvalues), tmp_path)


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_a_note_on_a_missing_part_has_the_code_of_its_cause():
    notes = SupportingAnalyses.of(awmeta.combine([[1e-9, 0.2]]), 0.05).notes
    codes = {note.code for note in notes}
    assert {"too_few_genes_for_agreement", "too_few_genes_for_report_calls"} <= codes


@pytest.mark.parametrize("case", [cases.three_classes, cases.trait, cases.survival])
def test_every_design_has_every_part(case, tmp_path):
    text = text_of(case()[0], tmp_path, case()[1])
    assert "leaves out" not in text and "Agreement" in text and "z-score −2" in text  # noqa: RUF001


def test_every_work_that_a_method_or_test_cites_is_listed():
    entries = [("method", name, method) for name, method in METHODS.items()]
    entries += [("test", name, test) for name, test in TESTS.items()]
    for option, name, entry in entries:
        listed = " ".join(references(entry.citation, Record.of({"test": "t", option: name})))
        assert all(year in listed for year in re.findall(r"\(\d{4}\)", entry.citation)), entry
    cited = references("after Wang, Zhao, Hastie & Owen 2017, for study 2012")
    assert [work[:12] for work in cited] == ["Li & Tseng (", "Wang, Zhao, "]


def analyses():
    studies = {name: study.copy() for name, study in cases.plain()[1].items()}
    for study in studies.values():
        study.obs["tissue"] = 'a "b"'
    genes, tables = studies["liver"].var_names, cases.plain()[0].study_pvalues
    gene_sets = {f"set{i}": genes[i::20] for i in range(20)}
    options = {"reference": "case", "exclude": [f"liver:{studies['liver'].obs_names[0]}"], "rng": 3}
    results = [
        awmeta.aw_meta(studies, "condition", n_perms=20, alternative="less", **options),
        awmeta.compare(studies, "condition", methods=["aw", "minp"], n_perms=20)["minp"],
        *awmeta.aw_meta_by(studies, "condition", by="tissue", test="t").values(),
        awmeta.pathways(studies, "condition", gene_sets, n_perms=20),
        awmeta.combine(tables, method="rop", method_options={"r": 2}),
    ]
    return results, {"awmeta": awmeta, "studies": studies, "tables": tables, "gene_sets": gene_sets}


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_the_printed_call_repeats_the_analysis():
    results, names = analyses()
    for result in results:
        pd.testing.assert_frame_equal(eval(python_call(result), names).table, result.table)
