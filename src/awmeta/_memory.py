"""How much memory this process may still take, and how it gets it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .errors import InputError
from .messages import Message

# The limits that Linux's control groups set for a container or a batch job.

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def memory_limits() -> list[int]:
    """In bytes."""
    return [limit for (limit,) in _read("memory", ["memory.limit_in_bytes"], ["memory.max"])]


def cpu_limits() -> list[float]:
    """In cores: the time allowed in each period, over the period."""
    found = _read("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return [quota / period for quota, period in found if quota > 0]


def _read(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for this process's group and each one above it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, names = _MOUNT, version_2
        elif controller in controllers.split(","):
            mount, names = _MOUNT / controller, version_1  # A link, if it is mounted with others.
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # No such file, or "max".
                text = " ".join((mount / folder / name).read_text() for name in names)
                yield [int(word) for word in text.split()]


#: A job this small is never worth the asking.
_SMALL = 2**27


def check_memory(needed: float, way_out: Message) -> None:
    """Refuse a job at its start, rather than have the system kill it later."""
    if needed > _SMALL and needed > (free := available_bytes()):
        raise InputError(
            "not_enough_memory.needed", needed_gb=needed / 1e9, free_gb=free / 1e9, way_out=way_out
        )


def reuse_freed_memory() -> None:
    """Spare a short job the page faults of fetching each block's arrays from the system anew.

    glibc hands freed memory back unless it has seen a larger block freed, of up to 32 MB
    (mallopt(3)). This one is never touched, so it costs nothing there or elsewhere.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def available_bytes() -> float:
    """The least that the machine, a container or batch system, and `ulimit -v` leave."""
    used = psutil.Process().memory_info()
    room = [float(psutil.virtual_memory().available)]
    room += [limit - used.rss for limit in memory_limits()]
    if os.name == "posix":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0.0)
