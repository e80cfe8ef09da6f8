"""Imports, the kernel cache and Ctrl-C, each tested in a fresh Python process."""

import os
import signal
import subprocess
import sys

import pytest

KERNEL = """
from awmeta._jit import kernel, kernel_part

@kernel_part
def increment():
    return {}

@kernel
def add(x):
    return x + increment()
"""
#: Makes writing numba's small index succeed and writing the code fail, as when a disk fills up.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )


def test_an_analysis_loads_no_plotting_r_or_dask():
    code = """
import sys, awmeta
assert "numpy" not in sys.modules
import anndata
by_anndata = set(sys.modules)
awmeta.aw_meta(awmeta.simulate(100, 2, 6), "condition", n_perms=10)
print(*{name.split(".")[0] for name in set(sys.modules) - by_anndata})
"""
    loaded = set(python(code).stdout.split())
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "rpy2", "dask", "distributed", "jinja2", "pooch"}


def test_it_runs_and_says_so_where_kernels_cannot_be_cached(tmp_path):
    # Root can write to read-only folders, but nobody can make a folder inside a file.
    (tmp_path / "file").touch()
    finished = python(
        "import awmeta; print(awmeta.aw_fisher([[0.01, 0.9]]).weights.tolist())",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert finished.stdout == "[[1.0, 0.0]]\n"
    assert finished.stderr.count("compiling") == 1


def run_kernel(folder, setup=""):
    """Return add(1) from the module in `folder`, and whether its code came from the cache."""
    code = f"""
import sys
sys.dont_write_bytecode = True
sys.path.append({str(folder)!r})
{setup}
from made import add
print(add(1), len(add.stats.cache_hits))
"""
    total, cache_hits = python(code, NUMBA_CACHE_DIR=str(folder / "cache")).stdout.split()
    return int(total), cache_hits == "1"


def test_a_full_disk_costs_only_the_cache(tmp_path):
    (tmp_path / "made.py").write_text(KERNEL.format(1))
    assert run_kernel(tmp_path) == (2, False)
    assert list(tmp_path.rglob("*.nbc"))
    (tmp_path / "made.py").write_text(KERNEL.format(100))
    assert run_kernel(tmp_path, FULL_DISK) == (101, False)
    # The first version's code is still on disk, and must not be loaded.
    assert run_kernel(tmp_path) == (101, False)


def test_a_damaged_cache_is_repaired_or_ignored(tmp_path):
    (tmp_path / "made.py").write_text(KERNEL.format(1))
    assert run_kernel(tmp_path) == (2, False)
    next(tmp_path.rglob("*.nbc")).write_bytes(b"")
    assert run_kernel(tmp_path) == (2, False)
    assert run_kernel(tmp_path) == (2, True)
    # A folder in place of the index can be neither read nor deleted as a file.
    index = next(tmp_path.rglob("*.nbi"))
    index.unlink()
    index.mkdir()
    assert run_kernel(tmp_path) == (2, False)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_a_long_run(n_jobs):
    code = f"""
import signal, awmeta
# A process that is started in the background ignores Ctrl-C unless it is told otherwise.
signal.signal(signal.SIGINT, signal.default_int_handler)
studies = awmeta.simulate(2000, 4, 20)
awmeta.aw_meta(studies, "condition", null="permutation", n_perms=10**6,
               n_jobs={n_jobs}, progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            shown = b""
            while shown.count(b"Testing each study") < 3 and process.poll() is None:
                shown += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
