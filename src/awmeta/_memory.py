"""Find out how much memory this process may still use, and refuse jobs that need more."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .errors import InputError
from .messages import Message

#: Where Linux lists the control groups of this process, and where it shows their limits. Containers
#: and batch systems limit memory through control groups.
_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
#: A job that needs no more than this many bytes runs without a check of the free memory.
_UNCHECKED_BYTES = 2**27
#: A job with fewer values than this leaves too little freed memory behind to matter.
_MANY_VALUES = 2_000_000


def check_memory(needed: float, way_out: Message) -> None:
    """Refuse a job at its start, rather than have the system kill it later."""
    if needed > _UNCHECKED_BYTES and needed > (free := available_bytes()):
        raise InputError(
            "not_enough_memory.needed", needed_gb=needed / 1e9, free_gb=free / 1e9, way_out=way_out
        )


def reuse_freed_memory() -> None:
    """Make the C library keep freed memory for reuse, which spares short jobs many page faults.

    glibc hands large freed blocks back to the system, but raises its threshold for "large" to the
    biggest block freed so far, up to 32 MB (see mallopt(3)). Allocating and freeing 31 MB raises
    that threshold. The block is never written to, so it takes no physical memory.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def release_freed_memory(n_values: int) -> None:
    """In a large job, hand freed memory back to the system, which glibc does only if asked."""
    if n_values < _MANY_VALUES or os.name != "posix":
        return
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def available_bytes() -> float:
    """Return the free memory, within the limits of any container, batch job or `ulimit -v`."""
    used = psutil.Process().memory_info()
    room = [float(psutil.virtual_memory().available)]
    room += [limit - used.rss for limit in _control_group_limits()]
    if os.name == "posix":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0.0)


def _control_group_limits() -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's control group and of its parents."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:  # Version 2 of control groups has one hierarchy for all controllers.
            mount, file_name = _MOUNT, "memory.max"
        elif "memory" in controllers.split(","):
            mount, file_name = _MOUNT / "memory", "memory.limit_in_bytes"
        else:
            continue
        group_folder = Path(group.lstrip("/"))
        for folder in (group_folder, *group_folder.parents):
            with suppress(OSError, ValueError):  # Without a limit the file is absent or says "max".
                yield int((mount / folder / file_name).read_text())
