"""The default number of threads, and the free memory, under the limits of a cluster job."""

import joblib
import pytest

from awmeta import _memory
from awmeta._memory import available_bytes
from awmeta._threads import thread_count


def test_the_default_is_the_number_of_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert thread_count(None) == thread_count(-1) == 1
    assert thread_count(7) == 7


@pytest.mark.parametrize(
    ("value", "expected"), [("6", 6), ("128", 64), ("", 64), ("0", 64), ("4(x2)", 64)]
)
def test_slurm_bounds_the_default(monkeypatch, value, expected):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
    assert thread_count(None) == expected


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/a/b", "a/memory.max"), ("5:memory:/a", "memory/a/memory.limit_in_bytes")],
)
def test_a_memory_limit_bounds_what_is_free(tmp_path, monkeypatch, membership, file):
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_MOUNT", tmp_path)
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("max\n")
    assert available_bytes() > 0
    (tmp_path / file).write_text("1000\n")
    assert available_bytes() == 0
