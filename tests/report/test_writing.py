import html
import re
from dataclasses import replace

import matplotlib
import pandas as pd
import pytest

import awmeta
from awmeta import InputError
from awmeta.report import findings, methods_text
from awmeta.report.support import SupportingAnalyses
from awmeta.result.record import Record

from ..pl import cases


def text_of(result, folder, *arguments, **options):
    result.report(folder / "report.html", *arguments, **options)
    page = (folder / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_findings_give_the_result_s_numbers(tmp_path):
    result, studies = cases.missing_genes()
    table = result.table
    hits = table[table["qvalue"] <= 0.01]
    directions = hits["direction"].value_counts()
    n_selected = hits["pattern"].str.count("[UD]")
    text = text_of(result, tmp_path, studies, fdr=0.01)
    for phrase in [
        f"{len(hits)} of {(table['n_studies'] > 1).sum()} genes are significant at 1% FDR",
        f"{directions['up']} are up",
        f"{directions['down']} are down",
        f"{(n_selected == 4).sum()} rest on all 4 studies",
        f"and {(n_selected == 1).sum()} rest on one",
        f"{(table['n_studies'] < 2).sum()} genes were measured in too few studies",
        f"The strongest are {hits['rank'].idxmin()},",
        "Heatmap",
        f"awmeta {awmeta.__version__}",
    ]:
        assert phrase in text


def test_nothing_significant_and_a_warning(tmp_path):
    result, studies = cases.nothing_significant()
    warned = replace(result, params=result.params | {"warnings": ["Study '<a>' is odd."]})
    text = text_of(warned, tmp_path, studies)
    assert "No gene is significant at 5% FDR" in text
    assert "Study '<a>' is odd." in text
    assert "Heatmap" not in text


def test_a_pattern_in_words():
    words = findings.pattern_words("UD.?U", "abcde", Record.of(cases.plain()[0].params))
    assert words == "up in a and e; down in b; not measured in d"


def test_findings_say_what_up_means():
    assert (
        "earlier events"
        in findings.findings(cases.survival()[0], 0.05, SupportingAnalyses(0.05))[0]
    )
    assert "against dose" in findings.findings(cases.trait()[0], 0.05, SupportingAnalyses(0.05))[0]


def test_every_decision_about_a_study_is_shown():
    studies = pd.DataFrame(
        {"n_genes": 9, "n_merged": [1200, 0], "novel": ["", "x"]}, index=["a", "b"]
    )
    assert findings.decisions(studies) == {
        "a": {"Repeated rows merged": "1,200"},
        "b": {"Novel": "x"},
    }


def test_tests_units_and_result_tables_have_readable_labels():
    result = cases.plain()[0]
    details = findings.decisions(result.studies)["liver"]
    assert (details["Tested with"], details["Unit of the effects"]) == ("t", "log2 fold change")
    params = result.params | {"tables": ["liver"], "permuted_alone": ["heart"]}
    settings = methods_text.settings(replace(result, params=params))
    assert settings["Studies given as result tables"] == '["liver"]'
    assert settings["Studies permuted only for their own p-values"] == '["heart"]'


def test_a_method_that_selects_nothing_claims_no_support():
    arguments = {"test": "penalized_t", "n_perms": 10, "method": "fisher"}
    result = awmeta.aw_meta(cases.plain()[1], "condition", **arguments)
    assert "rest on" not in findings.selection(result, 0.05)


@pytest.mark.parametrize(
    ("case", "present", "absent"),
    [
        (cases.plain, ["Li & Tseng 2011", "t statistic", "analytic null"], "permutation"),
        (cases.without_effects, ["supplied its own p-values"], "tested with"),
        (cases.without_pvalues, ["Conlon", "posterior"], "p-values"),
    ],
)
def test_the_methods_paragraph_describes_this_analysis(case, present, absent):
    paragraph = methods_text.methods_paragraph(case()[0], 0.05)
    assert [phrase for phrase in present if phrase not in paragraph] == []
    assert absent not in paragraph


def test_the_methods_paragraph_counts_permutations():
    result = awmeta.aw_meta(cases.plain()[1], "condition", test="penalized_t", n_perms=20)
    paragraph = methods_text.methods_paragraph(result, 0.05)
    assert "penalized t" in paragraph and "20 permutations" in paragraph


def test_a_saved_result_gives_the_same_file_whatever_the_plot_settings(tmp_path):
    result = cases.without_effects()[0]
    result.report(tmp_path / "first.html")
    result.write(tmp_path / "result.h5ad")
    with matplotlib.rc_context({"savefig.bbox": "tight", "savefig.transparent": True}):
        awmeta.read_result(tmp_path / "result.h5ad").report(tmp_path / "second.html")
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


def test_a_failure_keeps_the_earlier_report(tmp_path):
    result, studies = cases.plain()
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(InputError):
        result.report(path, dict(zip("abc", studies.values(), strict=True)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_refuses_a_name_that_promises_another_format(tmp_path):
    with pytest.raises(InputError, match=r"end the name in \.html"):
        cases.plain()[0].report(tmp_path / "report.pdf")
