import html
import re

import pytest

import awmeta
from awmeta import InputError
from tests.analysis.test_pathways import GENES, SETS, made, run

from .browser import CHROMIUM, chromium, opened


@pytest.fixture(scope="module")
def genes():
    return awmeta.aw_meta(made(), test="t")


@pytest.fixture(scope="module")
def sets():
    return run(sets=SETS | {"<b>part</b>": GENES[8:20], "small": GENES[:3]}, n_perms=1000)


def section(path, name):
    (body,) = re.findall(
        f'<section id="{name}"[^>]*>(.*?)</section>', path.read_text("utf-8"), re.S
    )
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_report_of_genes_carries_pathways_and_a_signature(genes, sets, tmp_path):
    signature, path = awmeta.signature(genes, made(), n_genes=3), tmp_path / "report.html"
    genes.report(path, pathways=sets, signature=signature)
    assert f"{len(sets.significant())} of 21 gene sets are significant" in section(path, "findings")
    with chromium() as browser, opened(browser, path) as page:
        row = page.locator("#set-table tbody tr", has_text="set0").text_content()
    assert row.startswith("set01 similar<b>part</b>UUU")
    assert sets.table.loc["set0", "leading_genes"].replace(";", ", ") in row
    assert f"3 up: {' , '.join(signature.up)}" in section(path, "signature")
    assert f"a {signature.validation.loc['a', 'auc']:.2f} (" in section(path, "signature")
    assert all(name in section(path, "methods") for name in ("Efron", "Newcombe"))


def test_what_belongs_to_another_result_is_refused(genes, sets, tmp_path):
    other, path = made(seed=1), tmp_path / "report.html"
    signature = awmeta.signature(awmeta.aw_meta(other, test="t"), other, n_genes=3)
    for arguments, message in [
        ({"pathways": run(other, n_perms=1000)}, "other studies"),
        ({"pathways": genes}, "rows are gene sets"),
        ({"signature": signature}, "another result"),
        ({"signature": ["g1"]}, "not a list"),
    ]:
        with pytest.raises(InputError, match=message):
            genes.report(path, **arguments)
    assert not path.exists()


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_report_of_sets_speaks_of_sets(sets, tmp_path):
    sets.report(path := tmp_path / "report.html", made())
    for name in ("findings", "categories", "genes"):
        assert re.findall(r"(?i).{0,30}\bgenes?\b(?! set)", section(path, name)) == []
    assert "1 gene set was too small, too large or" in section(path, "genes")
    assert "pooled over gene sets" in section(path, "methods")
    with chromium() as browser, opened(browser, path) as page:
        assert page.inner_text("#status") == "Gene sets 1\N{EN DASH}15 of 22"
        assert "Leading genes: g" in page.inner_text("#forest")
