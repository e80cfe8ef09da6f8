"""The questions that a reader asks next, each tried in a real browser."""

import io
import re
import warnings
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import awmeta

from ..pl import cases
from ..variants import studies_of_variants
from .browser import FIREFOX, chosen, exported, firefox, listed, saved, sort_by

FIGURES = ["agreement", "p-values", "forest", "volcano", "patterns", "heatmap"]


@cache
def gene_sets():
    """Return 40 sets that do not overlap. The first 20 each hold eight genes that rise."""
    genes = awmeta.simulate(2000).popitem()[1].var_names
    rising, others = genes[:160], genes[160:]
    sets = {f"up {k}": [*rising[k::20], *others[4 * k : 4 * k + 4]] for k in range(20)}
    return sets | {f"quiet {k}": list(others[500 + k : 740 : 20]) for k in range(20)}


@cache
def whole():
    """Return a default analysis with a mended study, pathways and a signature."""
    studies = awmeta.simulate(2000, 4, 8, changed={})
    for study in studies.values():
        study.X[8:, :160] += 2
        study.X[8:, 1900:] -= 2
    studies["study2"].X[8:] += 1.5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", awmeta.DataWarning)
        result = awmeta.aw_meta(studies, "condition")
        pathways = awmeta.pathways(studies, "condition", gene_sets(), n_perms=200)
        signature = awmeta.signature(result, studies, n_genes=10)
    return result, studies, {"pathways": pathways, "signature": signature}


def test_which_genes_are_up_in_three_or_more_studies(report):
    table = cases.plain()[0].table.sort_values("rank", kind="stable")
    with report(cases.plain) as page:
        page.fill("#up", "3")
        expected = table.index[table["pattern"].str.count("U") >= 3]
        assert list(exported(page).index) == list(expected) != []
        assert saved(page, page.locator("#export"))[0] == "genes_up-in-3-or-more-studies.csv"
        page.fill("#up", "1")
        page.fill("#down", "1")
        assert list(exported(page).index) == list(table.index[table["direction"] == "mixed"]) != []


@pytest.mark.parametrize("width", [1280, 360])
def test_which_gene_is_that_dot(report, width):
    table = cases.missing_genes()[0].table.dropna(subset="pvalue")
    with report(cases.missing_genes, width=width) as page:
        plot = page.locator("#volcano svg:visible")
        plot.scroll_into_view_if_needed()
        assert plot.locator(".dashed").count() == 0
        # The drawn dots give the place, so this also shows that the axis is the table's column.
        drawn = "".join(path.get_attribute("d") for path in plot.locator(".dots").all())
        leftmost = min(np.array(re.findall(r"M([\d.]+) ([\d.]+)", drawn), float).tolist())
        x, y = plot.evaluate(
            "(svg, [x, y]) => { const at = new DOMPoint(x, y).matrixTransform(svg.getScreenCTM());"
            " return [at.x, at.y]; }",
            leftmost,
        )
        page.mouse.move(x, y)
        assert plot.locator(".pointed").text_content() == table["pooled_effect"].idxmin()
        page.mouse.click(x, y)
        assert chosen(page) == table["pooled_effect"].idxmin()


def by_entrez_ids(**options):
    pvalues = np.linspace(0.001, 1, 4)
    ids = pd.DataFrame({"pvalue": pvalues}, ["4609", "10801", "7157", "672"])
    old = pd.DataFrame({"pvalue": pvalues}, ["MYC", "SEPT9", "TP53", "BRCA1"])
    return awmeta.combine({"a": ids, "b": old if options else ids}, checks=False, **options), None


@pytest.mark.usefixtures("gene_tables")
def test_every_name_that_a_gene_had_finds_it(report):
    with report(lambda: by_entrez_ids(map_genes=True)) as page:
        for name in ("SEPT9", "10801", "SEPTIN9"):
            page.fill("#search", name)
            assert listed(page) == ["SEPTIN9"]


def test_with_bare_ids_the_run_and_the_page_say_how_to_get_symbols(report):
    advice = "named by Entrez ids. For their symbols, run again with map_genes=True"
    assert advice in str(by_entrez_ids()[0])
    with report(by_entrez_ids) as page:
        page.fill("#search", "MYC")
        assert advice in page.inner_text("#unknown-genes")


def test_each_figure_is_saved_as_svg_and_png(report):
    with report(whole) as page:
        figures = page.locator("[data-figure]").all()
        names = [figure.get_attribute("data-figure") for figure in figures]
        assert [name.split()[0] for name in names[:6]] == FIGURES and len(names) == 8
        for figure, name in zip(figures, names, strict=True):
            page.wait_for_timeout(300)  # Chromium drops downloads beyond ten a second.
            as_svg, as_png = figure.locator("xpath=following-sibling::p[1]/button").all()
            (svg_name, svg), (png_name, png) = saved(page, as_svg), saved(page, as_png)
            stem = name.replace(" ", "-")
            assert (svg_name, png_name) == (f"{stem}.svg", f"{stem}.png")
            written = "".join("".join(ElementTree.parse(svg).getroot().itertext()).split())
            assert all(word in written for word in figure.inner_text().split())
            picture = Image.open(io.BytesIO(png.read_bytes())).convert("L")
            assert picture.width > 500 and np.std(picture) > 10


def test_a_search_tells_hidden_genes_from_unknown_ones(report):
    table = cases.plain()[0].table
    down = list(table.index[table["direction"] == "down"][:4])
    unknown = [f"absent{number}" for number in range(30)]
    with report(cases.plain) as page:
        page.select_option("#direction", "up")
        page.fill("#search", ", ".join(f'"{name}"' for name in [*down, *unknown]))
        assert page.inner_text("#hidden-count") == "4 hidden by the filters."
        assert page.inner_text("#unknown-names") == f"Not found: {', '.join(unknown)}."
        page.click("#show-hidden")
        assert set(listed(page)) == set(down)


def test_the_first_screen_says_what_was_found_and_done(report):
    with report(whole, width=1280, height=620) as page:
        action = page.locator("#actions li").first
        assert "in study2. We normalized the samples by their median ratio" in action.inner_text()
        box = action.bounding_box()
        assert box["y"] + box["height"] < 620


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
def test_the_methods_are_whole_and_their_calls_repeat_every_part(report, tmp_path, monkeypatch):
    result, studies, parts = whole()
    with report(whole) as page:
        methods, script = page.inner_text("#methods"), page.inner_text("#call")
    assert "The comparison was case vs control, in study1 (8 vs 8 samples)" in methods
    assert "In study2, we normalized the samples" in methods
    monkeypatch.chdir(tmp_path)
    names = {"awmeta": awmeta, "studies": studies, "gene_sets": gene_sets()}
    exec(script, names)
    pd.testing.assert_frame_equal(names["result"].table, result.table)
    pd.testing.assert_frame_equal(names["pathways"].table, parts["pathways"].table)
    assert names["signature"].up == parts["signature"].up
    assert (tmp_path / "report.html").exists()


def test_the_methods_name_the_file_of_gene_sets(report, tmp_path):
    result, studies = cases.plain()
    path = tmp_path / "hallmarks.gmt"
    genes = result.table.index
    path.write_text("".join("\t".join([f"s{k}", "", *genes[k::20]]) + "\n" for k in range(20)))
    pathways = awmeta.pathways(studies, "condition", path, test="t", n_perms=1000)
    with report(lambda: (result, studies, {"pathways": pathways})) as page:
        assert "hallmarks.gmt" in page.locator("#methods p").nth(2).inner_text()


def test_a_pathway_leads_to_its_genes_and_every_set_is_found(report):
    sets = whole()[2]["pathways"].table
    with report(whole) as page:
        assert page.inner_text("#set-status").endswith("1\N{EN DASH}15 of 20")
        page.fill("#set-search", "QUIET 17")
        assert sets.loc["quiet 17", "qvalue"] > 0.05
        assert page.locator("#set-table tbody th").all_text_contents() == ["quiet 17"]
        page.fill("#set-search", "up 19")
        page.locator("#set-table a").first.click()
        assert chosen(page) == sets.loc["up 19", "leading_genes"].split(";")[0]
        page.go_back()
        page.locator("#set-table a").last.click()
        assert set(listed(page)) == set(gene_sets()["up 19"])


def test_a_pattern_has_one_count(report):
    with report(cases.missing_genes) as page:
        in_list = {
            button.get_attribute("data-pattern"): button.locator(".count").inner_text()
            for button in page.locator("[data-pattern]").all()
        }
        bands = page.locator(".heatmap .bands > span").all_text_contents()
    in_heatmap = dict(band.rsplit(" ", 1) for band in bands)
    shared = in_list.keys() & in_heatmap.keys()
    assert len(shared) >= 5 and any("?" in pattern for pattern in shared)
    assert {name: in_list[name] for name in shared} == {name: in_heatmap[name] for name in shared}


def test_the_address_holds_the_view_and_paper_states_it(report):
    with report(cases.plain) as page:
        unfiltered = listed(page)
        page.fill("#down", "2")
        page.check("#significant")
        sort_by(page, "Gene")
        page.locator("#gene-table tbody tr").nth(3).click()
        view = listed(page), chosen(page)
        page.click("nav >> text=Methods")
        page.reload()
        page.wait_for_selector("#browser")
        assert (listed(page), chosen(page)) == view
        page.emulate_media(media="print")
        stated = "Filters: down in 2 or more studies; q at most 0.05. Sorted by Gene."
        assert page.is_visible("#view") and page.inner_text("#view") == stated
        for _ in range(4):
            page.go_back()
        assert listed(page) == unfiltered != view[0]


def test_the_studies_intervals_are_given_as_numbers(report):
    result = cases.plain()[0]
    with report(cases.plain) as page:
        gene, text = chosen(page), page.inner_text("#forest").replace("\N{MINUS SIGN}", "-")
    for effect, error in zip(
        result.study_effects.loc[gene], result.study_errors.loc[gene], strict=True
    ):
        assert f"{effect - 1.96 * error:.2f} to {effect + 1.96 * error:.2f}" in text


def test_figures_and_their_labels_are_whole_on_a_phone(report):
    with report(whole, width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        parts = page.locator("#volcano svg:visible text, .heatmap span, #forest td, figure > img")
        edges = parts.evaluate_all(
            "all => all.map(part => part.getBoundingClientRect()).flatMap(b => [b.left, b.right])"
        )
    assert len(edges) > 100 and min(edges) >= 0 and max(edges) <= 360


def variants():
    return awmeta.combine(studies_of_variants()[0], method="fixed_effects"), None


def test_a_long_result_lists_its_best_rows_and_says_so(report, monkeypatch):
    monkeypatch.setattr("awmeta.report.page_data._MOST_ROWS", 100)
    with report(variants) as page:
        assert page.inner_text("#status") == "Variants 1\N{EN DASH}15 of 100"
        assert listed(page) == list(variants()[0].significant().index[:15])
        assert "the best 100 of 3,000 variants" in page.inner_text("#genes")
        assert page.locator("#manhattan svg:visible .dashed").count() == 1


@pytest.mark.skipif(FIREFOX is None, reason="needs Firefox")
def test_firefox_pastes_a_column_and_saves_files(tmp_path):
    from marionette_driver import Wait
    from marionette_driver.keys import Keys

    result, studies = cases.plain()
    genes = list(result.significant().index[[2, 7]])
    result.report(tmp_path / "report.html", studies)
    (tmp_path / "column.html").write_text(f"<textarea>{genes[0]}\n{genes[1]}\nabsent</textarea>")
    with firefox(tmp_path) as browser:
        browser.navigate((tmp_path / "column.html").as_uri())
        for key in "ac":
            browser.find_element("tag name", "textarea").send_keys(Keys.CONTROL + key)
        browser.navigate((tmp_path / "report.html").as_uri())
        Wait(browser, 60).until(lambda _: browser.find_element("id", "browser").is_displayed())
        browser.find_element("id", "search").send_keys(Keys.CONTROL + "v")
        assert browser.find_element("id", "unknown-names").text == "Not found: absent."
        for button in browser.find_elements("css selector", "#export, #volcano .save button"):
            button.click()
        table = f"genes_matching-{genes[0]}-{genes[1]}-absent.csv"
        files = [tmp_path / name for name in (table, "volcano.svg", "volcano.png")]
        Wait(browser, 60).until(lambda _: all(f.exists() and f.stat().st_size for f in files))
    assert list(pd.read_csv(files[0])["gene"]) == genes
    assert genes[0] in "".join(ElementTree.parse(files[1]).getroot().itertext())
    assert np.std(Image.open(files[2]).convert("L")) > 10
