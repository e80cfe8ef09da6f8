"""The command `awmeta doctor`, which checks an installation."""

import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import typer

import awmeta


def doctor() -> None:
    """Check the installation, and say what is missing.

    The exit status is 1 if something that every analysis needs is broken.
    """
    print(f"awmeta {awmeta.__version__} in {Path(awmeta.__file__).parent}")
    print(f"Python {platform.python_version()} at {sys.executable}, on {platform.platform()}")
    checks = {
        "Libraries": _libraries,
        "Machine": _machine,
        "Analysis": _analysis,
        "Compiled kernels": _kernel_cache,
    }
    passed = [_report(title, check) for title, check in checks.items()]
    for title, check in {"Dask": _dask, "R": _r, "Public data": _public_data}.items():
        _report(f"{title} (optional)", check)
    print("All is well." if all(passed) else "Install awmeta again in a fresh environment.")
    raise typer.Exit(0 if all(passed) else 1)


def _report(title: str, check: Callable[[], str]) -> bool:
    try:
        print(f"{title}: {check()}", flush=True)
    except Exception as error:  # A broken library can raise any type of exception.
        print(f"{title}: BROKEN, {type(error).__name__}: {error}", flush=True)
        return False
    return True


def _version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _libraries() -> str:
    from importlib import metadata

    needs = [line for line in metadata.requires("awmeta") or () if "extra ==" not in line]
    versions = {name: _version(name) for name in (re.split(r"[^\w.-]", line)[0] for line in needs)}
    if missing := [name for name, version in versions.items() if version is None]:
        raise ImportError(f"run pip install {' '.join(missing)}")
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _machine() -> str:
    from .._memory import available_bytes
    from .._threads import thread_count

    return f"{thread_count(None)} cores allowed, {available_bytes() / 1e9:.1f} GB of memory free"


def _analysis() -> str:
    studies = awmeta.simulate(200, 2, 8, changed={"all": 20}, effect=5)
    result = awmeta.aw_meta(studies, "condition", n_perms=50)
    with tempfile.TemporaryDirectory() as folder:
        result.write(Path(folder, "result.h5ad"))
        result.report(Path(folder, "report.html"), studies)
        found = awmeta.read_result(folder).significant().index
    if (n_true := studies["study1"].var.loc[found, "changed"].sum()) < 20:
        raise ArithmeticError(f"a trial found only {n_true} of 20 obvious genes")
    return "a small trial ran, found its 20 planted genes, and wrote its result and report"


def _kernel_cache() -> str:
    from ..methods.pvalues import aw_fisher

    kernels = [value for value in vars(aw_fisher).values() if hasattr(value, "py_func")]
    if (folder := kernels[0].stats.cache_path) is None:
        return "not cached, so every run compiles them. Set NUMBA_CACHE_DIR to a writable folder."
    return f"cached in {folder}"


def _dask() -> str:
    version = _version("distributed")
    return f"distributed {version}" if version else "absent. For --client: pip install distributed"


def _r() -> str:
    rscript, rpy2 = shutil.which("Rscript"), _version("rpy2")
    found = [rscript or "no Rscript on the path", f"rpy2 {rpy2}" if rpy2 else "no rpy2"]
    return f"{', '.join(found)}. Only awmeta.r needs them; R files are read without."


def _public_data() -> str:
    folder = os.environ.get("AWMETA_DATA")
    if not folder:
        return "downloaded on first use"
    if Path(folder).expanduser().is_dir():
        return f"read from {folder}, which AWMETA_DATA names"
    return f"AWMETA_DATA names {folder}, which is no folder. Correct or unset it."
