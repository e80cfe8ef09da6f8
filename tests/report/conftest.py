from functools import cache

import pytest

from .browser import CHROMIUM, chromium, opened


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Yield a function that writes the report of a case and opens it in the browser.

    A case returns a result, its studies, and perhaps further arguments for the report.
    """
    if CHROMIUM is None:
        pytest.skip("needs Chromium on the PATH")

    @cache
    def written(case):
        result, studies, *parts = case()
        path = tmp_path_factory.mktemp("report") / "report.html"
        result.report(path, studies, **dict(*parts))
        return path

    with chromium() as browser:
        yield lambda case, **options: opened(browser, written(case), **options)
