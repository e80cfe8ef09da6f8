"""Thread pools that live for one call, and the progress bar of long runs."""

import ctypes
import itertools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ._memory import cpu_limits
from .errors import check_count, recorded_warnings, warn
from .messages import Message

# Thread pools that live for one call, so that a forked child never inherits one.

Item = TypeVar("Item")
Output = TypeVar("Output")

_VALUES_WORTH_THREADS = 4_000_000


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 mean the cores allowed to this process."""
    if n_jobs is not None and n_jobs != -1:
        return check_count("n_jobs", n_jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *map(math.ceil, cpu_limits())]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return min(limit for limit in limits if limit > 0)


def threads_for_values(n_values: int, n_threads: int) -> int:
    """The threads to use for a pass over so many values. Few values do not repay starting any."""
    return n_threads if n_values >= _VALUES_WORTH_THREADS else 1


def thread_pool(n_threads: int) -> ThreadPoolExecutor:
    """A pool whose threads start on the cores after the caller's, and are then free to move.

    Linux can leave a new thread on its parent's core for longer than a short job lasts.
    """
    if not hasattr(os, "sched_setaffinity"):
        return ThreadPoolExecutor(n_threads)
    cores, own = sorted(os.sched_getaffinity(0)), _current_core()()
    following = itertools.cycle(sorted(cores, key=lambda core: core <= own))

    def start_apart() -> None:
        with suppress(OSError):
            os.sched_setaffinity(0, [next(following)])
            os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(n_threads, initializer=start_apart)


@cache
def _current_core() -> Callable[[], int]:
    return getattr(ctypes.CDLL(None), "sched_getcpu", lambda: 0)


def map_threads(
    function: Callable[[Item], Output], items: Iterable[Item], n_threads: int
) -> list[Output]:
    """Apply `function` to each item. Keep items short: Ctrl-C waits for those that have begun.

    Warnings are given afterwards, in the order of the items, so they do not depend on the threads.
    """
    items = list(items)
    with single_threaded_blas():
        if n_threads == 1 or len(items) <= 1:
            return [function(item) for item in items]
        held: list[list[Message]] = [[] for _ in items]

        def apply(item: Item, warnings: list[Message]) -> Output:
            with recorded_warnings(warnings, show=False):
                return function(item)

        pool = thread_pool(min(n_threads, len(items)))
        try:
            tasks = [
                pool.submit(copy_context().run, apply, item, warnings)
                for item, warnings in zip(items, held, strict=True)
            ]
            return [task.result() for task in tasks]
        finally:
            pool.shutdown(cancel_futures=True)
            for message in itertools.chain(*held):  # A warning often explains an error after it.
                warn(message)


class _BlasLimit:
    """The limit is global to the process, so the last of several callers lifts it."""

    def __init__(self) -> None:
        self.limiter: Any = None
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.users = 0


_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.reset)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    with _blas.lock:
        if _blas.users == 0:
            _blas.limiter = _controller().limit(limits=1, user_api="blas")
        _blas.users += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.users -= 1
            if _blas.users == 0:
                _blas.limiter.restore_original_limits()


# The progress bar.


@contextmanager
def progress_bar(
    progress: bool | None, title: str, total: int, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. Unasked, it shows only once the work proves long."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        """Without tqdm's own thread and process lock, which a forked child would inherit."""

        monitor_interval = 0
        _lock = threading.RLock()

    delay = 1.0 if progress is None else 0.0
    with Bar(desc=title, total=total, unit=f" {unit}", delay=delay, leave=False) as bar:
        yield bar.update
