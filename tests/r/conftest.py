import os
import subprocess
import sys
from pathlib import Path

import pytest

R_WRAPPER = Path(__file__).parents[2] / "r_wrapper"


@pytest.fixture(scope="session")
def r(rscript):
    """Return a function that evaluates code in the embedded R."""
    pytest.importorskip("rpy2", reason="needs rpy2: install the extra r")
    from rpy2 import robjects

    robjects.r("suppressPackageStartupMessages(library(SummarizedExperiment))")
    return robjects.r


@pytest.fixture(scope="session")
def with_package(rscript, tmp_path_factory):
    """Install the R package, and return environment variables that select it and this Python."""
    library = tmp_path_factory.mktemp("library")
    quick = ["--no-docs", "--no-byte-compile", "--no-test-load"]
    command = [Path(rscript).with_name("R"), "CMD", "INSTALL", *quick, "-l", library, R_WRAPPER]
    subprocess.run(command, check=True, capture_output=True)
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    return os.environ | {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}


@pytest.fixture(scope="session")
def with_reticulate(rscript, with_package):
    """Return `with_package`, but skip the test if reticulate cannot start this Python.

    The version of reticulate in Debian supports no Python after 3.11.
    """
    code = "quit(status = !awmeta:::suits_reticulate(Sys.getenv('RETICULATE_PYTHON')))"
    if subprocess.run([rscript, "-e", code], env=with_package).returncode:
        pytest.skip("needs a reticulate that is new enough for this Python")
    return with_package
