"""The Python examples of the README and the manual run, and the manual's lists are complete."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import awmeta
from awmeta.messages import catalogue

ROOT = Path(__file__).parents[1]
#: A block of Python, and the output that the page may show right after it.
BLOCK = re.compile(r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.filterwarnings("ignore::awmeta.DataWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, request, tmp_path, monkeypatch, capsys):
    text = page.read_text(encoding="utf-8")
    if page.name == "README.md":  # A newcomer's first call must not warn.
        warnings.simplefilter("error", awmeta.DataWarning)
    if "awmeta.datasets." in text:
        monkeypatch.setenv("AWMETA_DATA", str(request.getfixturevalue("public_data").resolve()))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # The empty lines make a traceback point to the right line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        if block[2] is not None:
            assert printed.split() == block[2].split()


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
