"""Run the walk-through's code as it is written, in each language, and compare the answers.

The manual's build runs R and the shell this way; the page is a notebook that runs its own Python.
To try an installation, run all three with its Python:

    python vignettes/run_walk_through.py FOLDER [python] [r] [shell]
"""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).with_name("walk-through.md")

#: What opens a block of each language, the script's name, and the command that runs it.
LANGUAGES = {
    "python": ("{code-cell} ipython3", "steps.py", [sys.executable]),
    "r": ("r", "steps.R", ["Rscript"]),
    "shell": ("sh", "steps.sh", ["bash", "-e"]),
}
#: Every language ends with these files.
GENES, REPORT = "results/genes.csv", "results/report.html"


def script(language):
    opening = re.escape(LANGUAGES[language][0])
    block = re.compile(rf"^```{opening}\n(?::tags:.*?\n)?(.*?)^```", re.DOTALL | re.MULTILINE)
    return "\n".join(block.findall(PAGE.read_text(encoding="utf-8")))


def run(language, folder):
    """Return the gene table that the language's steps leave in the folder."""
    _, name, command = LANGUAGES[language]
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / name).write_text(script(language), encoding="utf-8")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RETICULATE_PYTHON": sys.executable,
        "MPLBACKEND": "Agg",
    }
    log = folder / "output.txt"
    with log.open("w") as file:
        ran = subprocess.run(
            [*command, name], cwd=folder, env=environment, stdout=file, stderr=file, check=False
        )
    if ran.returncode:
        raise RuntimeError(f"The walk-through failed in {language}:\n{log.read_text()}")
    report = (folder / REPORT).read_text(encoding="utf-8")
    if not all(f'id="{section}"' in report for section in ("pathways", "signature")):
        raise RuntimeError(f"The report from {language} lacks its pathways or its signature.")
    return pd.read_csv(folder / GENES, index_col=0, low_memory=False)[
        ["qvalue", "pattern", "pooled_effect"]
    ]


def run_and_compare(languages, folder):
    with ThreadPoolExecutor() as threads:
        first, *others = threads.map(lambda name: run(name, folder / f"in-{name}"), languages)
    for other in others:
        pd.testing.assert_frame_equal(first, other)


if __name__ == "__main__":
    run_and_compare(sys.argv[2:] or list(LANGUAGES), Path(sys.argv[1]))
    print("The walk-through ran, with the same genes in each language.")
