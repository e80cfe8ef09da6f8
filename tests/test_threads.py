"""The default number of threads, under made-up control groups."""

import os

import pytest

from awmeta import _memory
from awmeta._memory import available_bytes
from awmeta._threads import thread_count


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores, and a function that puts the process into control groups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_MOUNT", tmp_path)

    def join(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return join


def version_1(folder, quota):
    return {f"cpu/{folder}cpu.cfs_quota_us": quota, f"cpu/{folder}cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "400000 100000"}, 4),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "125000 50000", "a/b/cpu.max": "800000 100000"}, 3),
        ("3:cpu,cpuacct:/job", version_1("job/", 200000), 2),
        ("3:cpu,cpuacct:/docker/unseen", version_1("", 200000), 2),
        ("3:cpu:/job", version_1("job/", -1), 64),
        ("3:cpuset:/job", version_1("job/", 200000), 64),
    ],
)
def test_a_cpu_quota_bounds_the_default(machine, membership, files, expected):
    machine(membership, files)
    assert thread_count(None) == thread_count(-1) == expected
    assert thread_count(7) == 7


@pytest.mark.parametrize(("value", "expected"), [("6", 6), ("128", 64), ("", 64), ("0", 64)])
def test_slurm_bounds_the_default(machine, monkeypatch, value, expected):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
    assert thread_count(None) == expected


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/a/b", "a/memory.max"), ("5:memory:/a", "memory/a/memory.limit_in_bytes")],
)
def test_a_memory_limit_bounds_what_is_free(machine, membership, file):
    assert available_bytes() > 0
    machine(membership, {file: 1000})
    assert available_bytes() == 0
