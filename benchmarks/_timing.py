"""What the benchmarks share."""

import os
import shutil
import subprocess
import sys
import time


def best_time(function, repeats=5):
    """Seconds of the fastest of several warm calls."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def r_finds(package):
    """Whether R is installed and has this package, here or on R_LIBS."""
    if shutil.which("Rscript") is None:
        return False
    code = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", code], capture_output=True).returncode == 0


def peak_memory(command):
    """Run a command, and return its peak resident memory in GB and what it printed."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024), printed
