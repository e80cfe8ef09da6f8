"""How much memory this process may still take."""

import os
from pathlib import Path

import psutil

from .errors import InputError

#: A job this small is never worth the asking.
_SMALL = 2**27


def check_memory(needed: float, way_out: str) -> None:
    """Refuse a job at its start, rather than have the system kill it later."""
    if needed > _SMALL and needed > (free := available_bytes()):
        raise InputError(
            f"This analysis needs about {needed / 1e9:.1f} GB more memory, and "
            f"{free / 1e9:.1f} GB is free. {way_out}"
        )


def available_bytes() -> float:
    """The least that the machine, a container or batch system, and `ulimit -v` leave."""
    used = psutil.Process().memory_info()
    room = [float(psutil.virtual_memory().available)]
    room += [limit - used.rss for limit in _control_group_limits()]
    if os.name == "posix":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0.0)


def _control_group_limits() -> list[int]:
    """Linux's limits on this process's group and those above it, in either version's layout."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            try:
                limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()))
            except (OSError, ValueError):  # No such file, or "max".
                continue
    return limits
