"""Run the speed and memory benchmarks, or those named, each in a process of its own.

MetaDE and AWFisher are compared if R finds them; put their library on R_LIBS.
"""

import compileall
import importlib.util
import os
import platform
import subprocess
import sys
from pathlib import Path

MAIN = [
    "default_speed",
    "permutation_speed",
    "aw_fisher",
    "scaling",
    "variants",
    "start_up",
    "cluster",
]


def main(names):
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    # pip does this when it installs a package. Without it, each process would parse our source.
    compileall.compile_dir(Path(__file__).parents[1] / "src", quiet=1)
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if name == "cluster" and importlib.util.find_spec("distributed") is None:
            print("Dask is not installed, so this is left out.")
        elif subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:] or MAIN)
