"""The time of ``awmeta --help`` against that of importing anndata. The aim is under a quarter."""

import subprocess
import sys

from _timing import best_time


def seconds(*arguments):
    command = [sys.executable, *arguments]
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True))


def main():
    anndata = seconds("-c", "import anndata")
    print(f"{'import anndata':20}{anndata:6.2f} s")
    for arguments in (["--help"], ["run", "--help"], ["--version"]):
        taken = seconds("-m", "awmeta", *arguments)
        print(f"{' '.join(['awmeta', *arguments]):20}{taken:6.2f} s, {taken / anndata:.2f} of that")


if __name__ == "__main__":
    main()
