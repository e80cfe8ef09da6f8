"""The report of 60,000 genes in 10 studies: its size, and how quickly it answers in Chromium."""

import sys
import tempfile
import time
from pathlib import Path

import awmeta

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.report.browser import CHROMIUM, chromium, opened

#: Milliseconds from an action to the end of the next frame.
_TIME_ACTION = """async ([selector, text]) => {
    const start = performance.now(), target = document.querySelector(selector);
    if (text === null) target.click();
    else {
        target.value = text;
        target.dispatchEvent(new Event("input", {bubbles: true}));
    }
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""
_ACTIONS = {
    "sort by name": ("#gene-table th:nth-child(2) button", None),
    "sort by effect": ("#gene-table th:nth-child(4) button", None),
    "search": ("#search", "gene12"),
    "clear": ("#clear", None),
    "filter by pattern": ("#pattern", "U*U"),
    "turn the page": ("#next", None),
    "choose a gene": ("#gene-table tbody tr:nth-child(5) button", None),
}


def main():
    changed = {"all": 2000, "some": 2000, "one": 2000}
    studies = awmeta.simulate(n_genes=60_000, n_studies=10, changed=changed)
    result = awmeta.aw_meta(studies, "condition", test="t")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        start = time.perf_counter()
        result.report(path, studies)
        print(f"Written in {time.perf_counter() - start:.1f} s: {path.stat().st_size / 1e6:.1f} MB")
        if CHROMIUM is None:
            print("Chromium is not on the PATH, so the page was not opened.")
            return
        with chromium() as browser, opened(browser, path) as page:
            print(f"{'open':<18}{page.evaluate('performance.now()'):6.0f} ms")
            for name, action in _ACTIONS.items():
                print(f"{name:<18}{page.evaluate(_TIME_ACTION, list(action)):6.0f} ms")


if __name__ == "__main__":
    main()
