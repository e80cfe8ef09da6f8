"""Compile numerical loops ("kernels") with numba, and cache them on disk where that is possible."""

import functools
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event  # numba's manual describes this module as its "Event API".
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

#: What numba raises when a cache file cannot be written, cannot be read, or is damaged.
_CACHE_ERRORS = (OSError, EOFError, UnpicklingError)


def kernel(function: Function) -> Function:
    """Compile a loop that is called from Python, runs on one thread and releases the GIL.

    Such loops (kernels) never use numba's parallel `prange`: once a process has run one, GNU OpenMP
    kills any forked child that does the same. Kernels that run by default take scratch arrays as
    arguments, because each NumPy call in a kernel, such as `np.empty`, lengthens compilation.
    """
    return cast(Function, _Kernel(function))


def kernel_part(function: Function) -> Function:
    """Mark a helper that numba compiles and caches as a part of each `kernel` that calls it."""
    part: Function = register_jitable(error_model="numpy")(function)
    return part


def _compile(function: Callable[..., Any], *, cache: bool) -> Any:
    # Under NumPy's error model, division by zero gives infinity instead of an exception.
    return numba.njit(function, nogil=True, error_model="numpy", cache=cache)


class _Kernel:
    """A compiled function that still runs if its cache is read-only, full or damaged."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        try:
            self._compiled = _compile(function, cache=True)
        except RuntimeError:  # No folder is writable, which is common in cluster containers.
            self._compiled = _compile(function, cache=False)

    @property
    def stats(self) -> Any:
        """Return numba's cache statistics, in which ``cache_path`` is None if caching is off."""
        return self._compiled.stats

    def __call__(self, *arguments: Any) -> Any:
        # After a cache error, a second attempt usually succeeds. If saving failed, numba still has
        # the compiled code in memory. If a file was damaged, deleting the cache's index makes numba
        # write that file anew.
        for _ in range(2):
            try:
                return self._compiled(*arguments)
            except _CACHE_ERRORS:
                self._remove_cache_index()
        self._compiled = _compile(self.py_func, cache=False)
        return self._compiled(*arguments)

    def _remove_cache_index(self) -> None:
        """Delete the file that lists this kernel's cached code.

        numba writes the index before the code. After a failed write, the index could therefore
        point to the code of an older version of the kernel.
        """
        if folder := self.stats.cache_path:
            with suppress(OSError):
                for index in Path(folder).glob(f"*.{self.py_func.__name__}-*.nbi"):
                    index.unlink()


class _CompilationNotice(event.Listener):
    """Tells the user once why the first run is slow."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("awmeta.") and not self.announced:
            self.announced = True
            logging.getLogger("awmeta").warning(
                "awmeta is compiling its kernels, which takes some seconds on first use."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
