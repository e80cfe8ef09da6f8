"""What all tests share, the examples in docstrings included."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# The examples of the rpy2 layer need R. Its tests, in tests/r, say so when they are skipped.
if not (shutil.which("Rscript") and find_spec("rpy2")):
    collect_ignore_glob = ["src/awmeta/r/*"]

# A mirror without a record, so that no test and no child process can reach GEO.
os.environ["AWMETA_GEO_MIRROR"] = str(Path(__file__).parent / "tests")

_LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Undo rpy2's change to the library path, which can give a child Python another libpython."""
    os.environ.pop("LD_LIBRARY_PATH", None)
    if _LIBRARY_PATH is not None:
        os.environ["LD_LIBRARY_PATH"] = _LIBRARY_PATH


@pytest.fixture(autouse=True)
def close_figures():
    """Close each test's figures. Once 20 are open, matplotlib's warning fails some later test."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets."""
    folder = os.environ.get("AWMETA_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set AWMETA_DATA to the folder that docs/data.md lists")
    return Path(folder)


@pytest.fixture
def gene_tables(public_data, tmp_path_factory, monkeypatch):
    """The folder of the public gene tables, whose compact form stays out of the user's cache."""
    cache = tmp_path_factory.getbasetemp() / "gene-cache"
    monkeypatch.setattr("awmeta.datasets.download.cache_folder", lambda: cache)
    return public_data / "genes"


@pytest.fixture(scope="session")
def rscript():
    """The path of Rscript."""
    path = shutil.which("Rscript")
    if path is None:
        pytest.skip("needs R and the packages that .ci/debian-packages lists")
    return path


@pytest.fixture
def geo(monkeypatch, tmp_path):
    """Made-up records on a server of the test's own, with an empty cache and no pauses."""
    from tests.datasets.geo_mirror import serving

    with serving(monkeypatch, tmp_path) as server:
        yield server


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"public_data", "rscript"} & set(getattr(item, "fixturenames", ())):
            item.add_marker("slow")


def _fail_skip_under_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Under CI nothing may be skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_under_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_under_ci((yield))


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of packing, and parallel workers must agree on test names."""
    return argname if isinstance(val, bytes) else None
