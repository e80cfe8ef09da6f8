"""Five studies of a million variants, from their files to a written result, beside PLINK and METAL.

Each peer runs if it is on the PATH, as ``plink1.9`` or ``plink``, and as ``metal``.
"""

import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import peak_memory

import awmeta
from awmeta.io.writing import write_table

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.variants import studies_of_variants

FILES = [f"study{k}.tsv" for k in range(1, 6)]
OURS = "import awmeta; awmeta.combine({files}, method={method!r}).write({out!r})"
METAL = "\n".join(
    ["SCHEME STDERR", "MARKER SNP", "ALLELE A1 A2", "EFFECT BETA", "STDERR SE"]
    + [f"PROCESS {file}" for file in FILES]
    + ["ANALYZE", ""]
)


def write_files(n_variants):
    for file, study in zip(FILES, studies_of_variants(n_variants, 5)[0].values(), strict=True):
        write_table(study.set_index("SNP"), file)
    Path("metal.txt").write_text(METAL)


def commands():
    files = {file.removesuffix(".tsv"): file for file in FILES}
    for method, out in (("aw", "aw.h5ad"), ("fixed_effects", "fixed.h5ad"), ("aw", "aw.tsv")):
        code = OURS.format(files=files, method=method, out=out)
        yield f"awmeta, {method}, to {out}", [sys.executable, "-c", code]
    yield (
        "The shell, to both and a report",
        [sys.executable, "-m", "awmeta", "combine", *FILES, "--out", "out"],
    )
    if plink := shutil.which("plink1.9") or shutil.which("plink"):
        yield "PLINK", [plink, "--meta-analysis", *FILES, "+", "qt"]
    if shutil.which("metal"):
        yield "METAL", ["metal", "metal.txt"]


def compare_with_metal():
    theirs = pd.read_csv("METAANALYSIS1.TBL", sep="\t", index_col=0)
    ours = awmeta.read_result("fixed.h5ad").table.dropna(subset="pooled_effect")
    theirs = theirs.loc[ours.index]
    signs = np.where(theirs["Allele1"].str.upper() == ours["effect_allele"], 1, -1)
    effect = np.abs(theirs["Effect"] * signs - ours["pooled_effect"]).max()
    error = np.abs(theirs["StdErr"] - ours["pooled_error"]).max()
    print(f"METAL's effects differ by at most {effect:.1e}, and its errors by {error:.1e}")
    if max(effect, error) > 1e-4:  # METAL writes four decimals.
        sys.exit("The answers do not agree.")


def main(n_variants=1_000_000):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        # A child inherits its parent's peak memory, so another process writes the files.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_files, int(n_variants)).result()
        for name, command in commands():
            start = time.perf_counter()
            gigabytes, _ = peak_memory(command)
            print(f"{name}: {time.perf_counter() - start:.1f} s, {gigabytes:.2f} GB", flush=True)
        if shutil.which("metal"):
            compare_with_metal()


if __name__ == "__main__":
    main(*sys.argv[1:])
