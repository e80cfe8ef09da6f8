"""Properties that every figure must have, such as readable labels and respect for `ax`."""

import re
import subprocess
import sys

import matplotlib
import pytest
from matplotlib.figure import Figure

from awmeta import InputError, pl

from . import cases
from .drawn import faults, words


def best(result):
    return result.table["rank"].idxmin()


FIGURES = {
    "heatmap": lambda result, studies, **ax: pl.heatmap(result, studies, n_genes=70, **ax),
    "gene": lambda result, studies, **ax: pl.gene(result, studies, best(result), **ax),
    "categories": lambda result, _, **ax: pl.categories(result, **ax),
    "forest": lambda result, _, **ax: pl.forest(result, best(result), **ax),
    "volcano": lambda result, _, **ax: pl.volcano(result, **ax),
    "pvalues": lambda result, _, **ax: pl.pvalues(result, **ax),
}
HARD = {
    cases.missing_genes: ["heatmap", "categories"],
    cases.nothing_significant: ["volcano"],
    cases.thirty_studies: ["heatmap", "categories", "forest"],
    cases.long_names: list(FIGURES),
    cases.odd_names: list(FIGURES),
    cases.three_classes: ["heatmap", "gene", "volcano"],
    cases.trait: ["heatmap"],
    cases.survival: ["gene"],
    cases.without_pvalues: ["forest", "volcano"],
    cases.without_effects: ["categories", "forest"],
    cases.underflow: ["forest", "volcano"],
}


@pytest.mark.parametrize(("case", "figure"), [(c, f) for c, names in HARD.items() for f in names])
def test_no_label_overlaps_another_or_is_cut_off(case, figure):
    assert faults(FIGURES[figure](*case())) == []


@pytest.mark.parametrize("figure", FIGURES)
def test_stays_in_the_place_of_the_given_axes_and_changes_no_setting(figure):
    settings = dict(matplotlib.rcParams.copy())
    page = Figure()
    other, ax = page.subplots(1, 2)
    place = ax.get_position().padded(1e-9)
    drawn = FIGURES[figure](*cases.plain(), ax=ax)
    panels = list(drawn.values()) if isinstance(drawn, dict) else [drawn]
    assert panels[0] is ax and drawn.figure is page and not other.has_data()
    for panel in panels:
        assert panel.has_data()
        assert place.contains(*panel.get_position().min)
        assert place.contains(*panel.get_position().max)
    assert dict(matplotlib.rcParams.copy()) == settings


def test_divides_an_axes_that_is_on_no_grid():
    ax = Figure().add_axes((0.5, 0.2, 0.4, 0.3))
    panels = pl.categories(cases.plain()[0], ax=ax)
    assert panels["patterns"].get_position().x0 == pytest.approx(0.5)
    assert panels["counts"].get_position().x1 == pytest.approx(0.9)


@pytest.mark.parametrize("figure", ["heatmap", "categories"])
def test_says_when_no_gene_is_significant(figure):
    (message,) = words(FIGURES[figure](*cases.nothing_significant()))
    assert message.endswith("gene is significant at 5% FDR")


@pytest.mark.parametrize("figure", FIGURES)
def test_refuses_several_results(figure):
    function = getattr(pl, figure)
    extra = {"heatmap": [{}], "gene": [{}, "g"], "forest": ["g"]}.get(figure, [])
    with pytest.raises(InputError, match="pick one"):
        function({"aw": cases.plain()[0]}, *extra)


def test_a_pdf_has_real_fonts_and_sharp_images(tmp_path):
    settings = dict(matplotlib.rcParams.copy())
    pl.volcano(cases.odd_names()[0]).figure.savefig(tmp_path / "a.pdf")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    # The points are embedded as an image about 4 inches wide, which should have 300 dots per inch.
    assert max(map(int, re.findall(rb"/Width (\d+)", pdf))) > 900
    assert dict(matplotlib.rcParams.copy()) == settings


def test_refuses_an_array_of_axes():
    with pytest.raises(InputError, match="ax= must be one"):
        pl.volcano(cases.plain()[0], ax=Figure().subplots(2))


def test_figures_use_pyplot_but_the_report_does_not_import_matplotlib(tmp_path):
    cases.plain()[0].write(tmp_path / "result.h5ad")
    script = """
import sys, awmeta
result = awmeta.read_result("result.h5ad")
result.report("report.html")
print("matplotlib" in sys.modules or "scipy.stats" in sys.modules)
from matplotlib import pyplot
pyplot.switch_backend("agg")
print(awmeta.pl.volcano(result) is pyplot.gca())
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.stdout.split() == [b"False", b"True"], run.stderr
