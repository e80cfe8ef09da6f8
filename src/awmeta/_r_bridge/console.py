"""In RStudio, reticulate makes ``sys.stderr`` call into R, which only R's own thread may do."""

import sys
import threading
from contextlib import AbstractContextManager, nullcontext, redirect_stderr
from typing import Any


class _StreamByThread:
    """R's console for the thread that made this, and the process's own stream for the others."""

    def __init__(self, console: Any) -> None:
        self._console = console
        self._thread = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        on_r_thread = threading.get_ident() == self._thread
        return getattr(self._console if on_r_thread else sys.__stderr__, name)


def thread_safe_stderr() -> AbstractContextManager[Any]:
    if not type(sys.stderr).__module__.startswith("rpytools"):
        return nullcontext()
    stream: Any = _StreamByThread(sys.stderr)
    return redirect_stderr(stream)
