"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL.

    Kernels never use `prange`: GNU OpenMP kills a forked child that repeats its parent's call.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, as in cluster containers.
        return cast(Function, numba.njit(**options)(function))


class _CompilationNotice(event.Listener):
    """Says once why a first run is slow."""

    given = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("awmeta."):
            self.given = True
            logging.getLogger("awmeta").warning(
                "awmeta is compiling its kernels, which takes some seconds on first use."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
