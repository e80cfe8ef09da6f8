"""Run work on several threads, and show a progress bar for long runs.

Every thread pool lives for one call only, so that a forked child process never inherits one.
"""

import ctypes
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import copy_context
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import check_count, recorded_warnings, warn
from .messages import Message

Item = TypeVar("Item")
Output = TypeVar("Output")

#: In a study with fewer values than this, NumPy's steps are so short that threads lose more time in
#: passing Python's lock (the GIL) to each other than they save.
_VALUES_WORTH_THREADS = 750_000


def thread_count(n_jobs: int | None) -> int:
    """Return the number of threads to use. None and -1 mean all cores that this process may use."""
    if n_jobs is not None and n_jobs != -1:
        return check_count("n_jobs", n_jobs)
    import joblib  # Imported here, so that callers who give `n_jobs` do not wait for it.

    cores: int = joblib.cpu_count()
    # joblib's count respects CPU affinity and container quotas. Slurm may allot fewer cores without
    # setting either, so read Slurm's own limit too.
    slurm_limit = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if slurm_limit.isdecimal() and int(slurm_limit) > 0:
        return min(cores, int(slurm_limit))
    return cores


def threads_for_studies(sizes: Iterable[int], n_threads: int) -> int:
    """Return `n_threads`, or 1 if no study has enough values for threads to save time."""
    return n_threads if max(sizes, default=0) >= _VALUES_WORTH_THREADS else 1


def thread_pool(n_threads: int) -> ThreadPoolExecutor:
    """Return a thread pool whose threads start on other cores than the caller's.

    Linux can leave a new thread on its parent's core until a short job is over, so nothing runs in
    parallel. Each thread therefore first moves to a core of its own, and is then free to use any.
    """
    if not hasattr(os, "sched_setaffinity"):
        return ThreadPoolExecutor(n_threads)
    cores, current = sorted(os.sched_getaffinity(0)), _current_core()()
    following = itertools.cycle(sorted(cores, key=lambda core: core <= current))

    def start_apart() -> None:
        with suppress(OSError):
            os.sched_setaffinity(0, [next(following)])
            os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(n_threads, initializer=start_apart)


@functools.cache
def _current_core() -> Callable[[], int]:
    """Return the C function that tells on which core the calling thread runs."""
    return getattr(ctypes.CDLL(None), "sched_getcpu", lambda: 0)


def map_threads(
    function: Callable[[Item], Output], items: Iterable[Item], n_threads: int
) -> list[Output]:
    """Apply `function` to each item on up to `n_threads` threads, and return the outputs in order.

    Each item should take little time, because Ctrl-C waits for the items that have begun. Warnings
    are held back and then issued in the order of the items, whichever thread finished first.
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
            # Warn after an error too, because a warning often explains the error.
            for message in itertools.chain(*held):
                warn(message)


def slices(length: int, size: int) -> list[slice]:
    """Divide a range into parts of this size, to be worked on one at a time."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def side_by_side(*tasks: Callable[[], Any], n_threads: int) -> list[Any]:
    """Run tasks that do not depend on each other, and return their outputs in order."""
    return map_threads(lambda task: task(), tasks, n_threads)


class cached_property(functools.cached_property[Output]):
    """The standard one without its lock, as from Python 3.12 on.

    In 3.11 all instances share that lock, so threads that work on different studies take turns.
    """

    def __init__(self, function: Callable[[Any], Output]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


class _BlasLimit:
    """Counts the callers that need BLAS on one thread.

    BLAS has one thread limit per process, so the first caller sets it and the last one lifts it.
    """

    def __init__(self) -> None:
        self.limiter: Any = None
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.users = 0


_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.reset)


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep NumPy's linear algebra on one thread, so that it does not compete with our threads."""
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


@contextmanager
def progress_bar(
    progress: bool | None, title: str, total: int, unit: str
) -> Iterator[Callable[[int], object]]:
    """Show a progress bar, and yield a function that advances it.

    If `progress` is None, the bar appears only in a terminal or notebook, after a second of work.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        """A bar without tqdm's monitor thread and process lock, which a fork would inherit."""

        monitor_interval = 0
        _lock = threading.RLock()

    delay = 1.0 if progress is None else 0.0
    with Bar(desc=title, total=total, unit=f" {unit}", delay=delay, leave=False) as bar:
        yield bar.update
