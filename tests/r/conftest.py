import os
import subprocess
import sys
from pathlib import Path

import pytest

R_WRAPPER = Path(__file__).parents[2] / "r_wrapper"


@pytest.fixture(scope="session")
def r(rscript):
    """Evaluates code in the embedded R."""
    pytest.importorskip("rpy2", reason="needs rpy2: install the extra r")
    from rpy2 import robjects

    robjects.r("suppressPackageStartupMessages(library(SummarizedExperiment))")
    return robjects.r


@pytest.fixture(scope="session")
def with_package(rscript, tmp_path_factory):
    """The environment of a process that finds the R package, and through it this Python."""
    library = tmp_path_factory.mktemp("library")
    quick = ["--no-docs", "--no-byte-compile", "--no-test-load"]
    command = [Path(rscript).with_name("R"), "CMD", "INSTALL", *quick, "-l", library, R_WRAPPER]
    subprocess.run(command, check=True, capture_output=True)
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    return os.environ | {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}


@pytest.fixture(scope="session")
def with_reticulate(rscript, with_package):
    """The same, for a test in which R starts this Python. Debian's reticulate needs Python 3.11."""
    code = "quit(status = !awmeta:::suits_reticulate(Sys.getenv('RETICULATE_PYTHON')))"
    if subprocess.run([rscript, "-e", code], env=with_package).returncode:
        pytest.skip("needs a reticulate that is new enough for this Python")
    return with_package
