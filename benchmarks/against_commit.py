"""A default analysis here and at an earlier commit: ``against_commit.py [COMMIT]``."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "8410c77"

TIMED = """
import awmeta
from _timing import best_time
studies = awmeta.simulate(20_000, 4, 10)
print(best_time(lambda: awmeta.aw_meta(studies, "condition", test="penalized_t"), repeats=3))
"""


def seconds(tree):
    path = os.pathsep.join([str(Path(tree, "src")), str(ROOT / "benchmarks")])
    command = [sys.executable, "-c", TIMED]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def main(commit=FIRST_RELEASE):
    archive = subprocess.run(["git", "archive", commit, "src"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"This copy of the project has no commit {commit}, so this is left out.")
        return
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        rounds = [(seconds(earlier), seconds(ROOT)) for _ in range(2)]
    before, now = map(min, zip(*rounds, strict=True))
    print(
        f"20,000 genes x 4 studies, 1,000 permutations: {now:.2f} s, "
        f"{before / now:.2f} times the speed of {commit} ({before:.2f} s)"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
