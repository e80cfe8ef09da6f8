"""Tests of the report in a real browser, with the clicks and keys of a reader."""

import base64
import io
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import awmeta

from ..pl import cases
from .browser import chosen, exported, listed, sort_by

POOLED = "Pooled effect (95%)"


def ranked(case):
    return case()[0].table.sort_values("rank", kind="stable")


def test_pages_and_sorting(report):
    table = ranked(cases.missing_genes)
    with report(cases.missing_genes) as page:
        assert listed(page) == list(table.index[:15])
        page.click("#next")
        assert listed(page) == list(table.index[15:30])
        page.click("#previous")
        assert page.text_content("#status") == f"Genes 1\u201315 of {len(table)}"
        sort_by(page, POOLED)
        assert listed(page) == list(table["pooled_effect"].nsmallest(15).index)
        sort_by(page, POOLED)
        assert listed(page) == list(table["pooled_effect"].nlargest(15).index)
        assert page.text_content("[aria-sort=descending]") == POOLED
        sort_by(page, "q")
        sort_by(page, "q")
        assert table["qvalue"].isna().any()
        assert table.loc[listed(page), "qvalue"].notna().all()


def test_search(report):
    genes = ranked(cases.missing_genes).index
    with report(cases.missing_genes) as page:
        page.fill("#search", "17")
        assert listed(page) == [gene for gene in genes if "17" in gene][:15]
        page.fill("#search", f"{genes[200].swapcase()}, {genes[3]}\nabsent")
        assert listed(page) == [genes[3], genes[200]]
        assert page.inner_text("#unknown-names") == "Not found: absent."
        page.fill("#search", "absent")
        assert page.text_content("#status") == "No gene matches"
        assert page.is_disabled("#export")
        page.click("#clear")
        assert listed(page) == list(genes[:15])


def test_filters_and_export(report):
    result, table = cases.missing_genes()[0], ranked(cases.missing_genes)
    with report(cases.missing_genes) as page:
        category = page.locator("[data-pattern]").first
        pattern = category.get_attribute("data-pattern")
        category.click()
        expected = table[(table["pattern"] == pattern) & (table["qvalue"] <= 0.05)]
        assert list(exported(page).index) == list(expected.index)
        assert category.locator(".count").text_content() == str(len(expected))

        page.uncheck("#significant")
        page.fill("#pattern", "*?u")
        page.select_option("#direction", "up")
        expected = table[table["pattern"].str.match(r".\?U") & (table["direction"] == "up")]
        assert listed(page) == list(expected.index[:15]) != []

        page.click("#clear")
        saved = exported(page)
    assert list(saved.index) == list(table.index)
    assert list(saved["pattern"]) == list(table["pattern"])
    numbers = table.select_dtypes("number").astype(float)
    np.testing.assert_allclose(saved[numbers.columns], numbers, rtol=1e-7)
    effects = result.study_effects.loc[table.index].add_prefix("effect_")
    np.testing.assert_allclose(saved[effects.columns], effects, rtol=5e-4)


def test_choosing_a_gene_draws_its_forest_plot(report):
    result = cases.missing_genes()[0]
    with report(cases.missing_genes) as page:
        gene = listed(page)[4]
        page.locator("#gene-table tbody tr").nth(4).click()
        assert chosen(page) == gene
        effects, errors = result.study_effects.loc[gene], result.study_errors.loc[gene]
        assert page.locator("#forest .absent").count() == effects.isna().sum()
        ticks = page.locator("#forest .axis .mark").all()
        values = [float(tick.text_content().replace("\u2212", "-")) for tick in ticks]
        centres = [box["x"] + box["width"] / 2 for box in (tick.bounding_box() for tick in ticks)]
        to_effect = np.poly1d(np.polyfit(centres, values, 1))
        boxes = [line.bounding_box() for line in page.locator("#forest .interval").all()]
    drawn = [to_effect([box["x"], box["x"] + box["width"]]) for box in boxes]
    limits = np.column_stack([effects - 1.96 * errors, effects + 1.96 * errors])
    prediction = result.table.loc[gene, ["prediction_low", "prediction_high"]].astype(float)
    np.testing.assert_allclose(drawn, [*limits[effects.notna()], prediction], atol=0.02)


def test_keyboard_alone(report):
    table = ranked(cases.missing_genes)
    with report(cases.missing_genes) as page:
        page.focus("#export")
        for _ in range(9):  # Tab through the eight column headings to the first gene.
            page.keyboard.press("Tab")
        for key, place in [("ArrowDown", 1), ("PageDown", 16), ("End", -1), ("Home", 0)]:
            page.keyboard.press(key)
            assert chosen(page) == page.text_content(":focus") == table.index[place]
        for key in ["Shift+Tab"] * 5 + ["Enter"]:
            page.keyboard.press(key)
        assert chosen(page) == table["pooled_effect"].idxmin()


def test_thirty_studies_leave_room_for_every_column(report):
    with report(cases.thirty_studies) as page:
        table = page.locator("#gene-table")
        assert table.evaluate("table => table.offsetWidth <= table.parentNode.clientWidth")
        assert page.locator("#forest tbody :is(.mark, .diamond)").count() == 31


def test_names_stay_text(report):
    with report(cases.odd_names) as page:
        assert set(cases.ODD_GENES) <= set(listed(page))
        assert page.locator(".facts tbody th").all_text_contents() == cases.ODD_STUDIES
        assert {"'=1+1", 'a "b", c', "007", "NA"} <= set(exported(page).index)
        page.fill("#search", "<b>x</b>")
        assert listed(page) == ["<b>x</b>"] == [chosen(page)]
        assert page.locator("#forest tbody th > span").all_text_contents() == [
            *cases.ODD_STUDIES,
            "Pooled (95%)",
            "New study (95%)",
        ]
        assert page.locator(".heatmap .name").all_text_contents() == cases.ODD_STUDIES
        assert page.locator(".pairs tbody th").all_text_contents() == cases.ODD_STUDIES[1:]
        assert "<b>x</b>" in page.locator(".volcano .label").all_text_contents()
        assert page.locator("b, i").count() == 0


def test_the_forest_plot_has_the_pooled_effect(report):
    with report(cases.pooled) as page:
        name, _, value, *_ = page.locator(
            "#forest tbody tr:nth-last-child(2) > *"
        ).all_text_contents()
    assert name == "Pooled (95%)"
    expected = "{pooled_effect:.2f} {pooled_low:.2f} to {pooled_high:.2f}"
    assert value.replace("\u2212", "-") == expected.format(**ranked(cases.pooled).iloc[0])


def test_a_pvalue_that_underflows_is_written_out(report):
    with report(cases.underflow) as page:
        assert "3.0e-400" in page.locator("#gene-table tbody tr").first.text_content()


@pytest.mark.parametrize(
    ("case", "absent"), [(cases.without_pvalues, "p"), (cases.without_effects, POOLED)]
)
def test_columns_that_a_result_lacks_are_left_out(report, case, absent):
    with report(case) as page:
        titles = page.locator("#gene-table th").all_text_contents()
        assert {"Rank", "Gene", "Pattern", POOLED, "p", "q"} - set(titles) == {absent}
        assert page.locator("#forest tbody .mark").count() >= 3
        assert not any(word in page.inner_text("body").split() for word in ("NaN", "nan", "null,"))


@pytest.mark.parametrize("case", [cases.long_names, cases.thirty_studies])
def test_fits_a_phone(report, case):
    with report(case, width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        table = page.locator("#gene-table")
        if case is cases.long_names:
            assert table.evaluate("table => table.offsetWidth <= table.parentNode.clientWidth")


def labelled_genes():
    about = {"symbol": ["TP53", "", "MYC"], "description": ["tumor protein", "", "<b>oncogene"]}
    table = pd.DataFrame({"gene_id": ["E1", "E2", "E3"], "pvalue": [1e-4, 1e-3, 0.5], **about})
    return awmeta.combine({"a": table, "b": table[["gene_id", "pvalue"]]}), None


def test_genes_are_shown_and_found_by_their_labels(report):
    with report(labelled_genes) as page:
        assert listed(page) == ["TP53", "E2", "MYC"]
        for query in ("myc", "e3", "oncog", "MYC absent"):
            page.fill("#search", query)
            assert listed(page) == ["MYC"]
        assert (chosen(page), page.text_content("#forest .about")) == ("MYC", "E3: <b>oncogene")


def test_calls_and_replication_are_those_of_the_functions(report):
    result = cases.missing_genes()[0]
    found, tested = awmeta.study_calls(result), awmeta.replicability(result)
    letters = found.calls.map({1: "U", -1: "D", 0: "."}.get).fillna("?").sum(axis=1)
    with report(cases.missing_genes) as page:
        gene, cells = listed(page)[0], page.locator("#gene-table tbody tr").first.locator("td")
        row = result.table.loc[gene]
        effect = "{pooled_effect:.2f} ({pooled_low:.2f} to {pooled_high:.2f})".format(**row)
        shown = [text.replace("\u2212", "-") for text in cells.all_text_contents()[2:5]]
        assert shown == [row["pattern"], effect, f"{row['i2']:.0f}%"]
        page.check("#replicated")
        saved = exported(page)
    assert set(saved.index) == set(tested.index[tested["qvalue"] <= 0.05]) != set()
    assert list(saved["calls"]) == list(letters[saved.index])
    np.testing.assert_allclose(saved["replication_qvalue"], tested["qvalue"][saved.index], 1e-7)
    chances = found.probability.loc[saved.index].add_prefix("probability_")
    np.testing.assert_allclose(saved[chances.columns], chances, atol=0.0051)


def test_the_heatmap_has_the_cells_of_the_figure(report):
    figure = awmeta.pl.heatmap(*cases.missing_genes(), ax=Figure().subplots())
    with report(cases.missing_genes) as page:
        cells = page.locator(".heatmap img").evaluate_all("all => all.map(image => image.src)")
    for address, image in zip(cells, figure.images, strict=True):
        png = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")
        expected = image.to_rgba(image.get_array(), bytes=True)[..., :3]
        # The report rounds colours to 33 shades, which moves a channel by up to 16.
        np.testing.assert_allclose(np.array(png, float), expected, atol=16)


def test_the_volcano_s_labels_point_at_their_genes_and_do_not_collide(report):
    table = ranked(cases.missing_genes)
    with report(cases.missing_genes) as page:
        names = page.locator(".volcano.wide .label:not(.pointed)").all_text_contents()
        boxes = [
            label.bounding_box()
            for label in page.locator(".volcano.wide .label:not(.pointed)").all()
        ]
        leaders = page.get_attribute(".volcano.wide .leaders", "d")
        dots = "".join(
            path.get_attribute("d") for path in page.locator(".volcano.wide .dots").all()
        )
    points = np.array(re.findall(r"M([\d.]+) ([\d.]+)", leaders), float)
    assert len(names) >= 8 and all(f"M{x:.0f} {y:.0f}h0" in dots for x, y in points)
    for place, column in zip(points.T, ["pooled_effect", "log10_pvalue"], strict=True):
        assert np.corrcoef(place, table.loc[names, column])[0, 1] > 0.999
    for a, b in combinations(boxes, 2):
        apart = a["x"] > b["x"] + b["width"] or b["x"] > a["x"] + a["width"]
        assert apart or abs(a["y"] - b["y"]) > 0.8 * a["height"]


def test_prints_within_the_page_with_nothing_folded_away(report):
    with report(cases.missing_genes, width=680) as page:  # The printable width of A4 paper.
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 680
        assert page.is_hidden("#filters")
        assert page.evaluate("document.querySelector('.settings').checkVisibility()")
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8
