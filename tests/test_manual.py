"""The Python examples of the README and the manual run, and the manual's lists are complete."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import awmeta
from awmeta.messages import catalogue

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def script_of(page):
    """The page's Python blocks, each on its own lines, so that a traceback points into the page."""
    text = page.read_text(encoding="utf-8")
    script = ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if script_of(page)]


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    script = script_of(page)
    if page.name == "README.md":  # A newcomer's first call must not warn.
        warnings.simplefilter("error", awmeta.DataWarning)
    if "datasets" in script:
        monkeypatch.setenv("AWMETA_DATA", str(request.getfixturevalue("public_data").resolve()))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    exec(compile(script, page, "exec"), {"__name__": "__main__"})


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\.\. auto\w+:: awmeta\.(\w+)$", reference, re.MULTILINE))
    assert documented == {name for name in dir(awmeta) if not name.startswith("_")}


def test_the_page_of_messages_lists_every_warning_and_only_real_codes():
    page = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| (`.+?) \|", page, re.MULTILINE)
    listed = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
    codes = {name: {key.split(".")[0] for key in keys} for name, keys in catalogue().items()}
    warnings = codes["warnings"] | codes["doubts"]
    assert warnings - listed == set(), "Add these to docs/messages.md."
    assert listed - warnings - codes["errors"] == set()
