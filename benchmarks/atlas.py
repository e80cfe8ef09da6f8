"""Error rates, power, time and memory on single-cell atlases: docs/validation.md, performance.md.

Run as ``python benchmarks/atlas.py [RUNS [PART...]]``. The parts are the functions in `PARTS`.
"genes" needs R with edgeR. "million" writes a file of 3 GB into a temporary folder, and also times
decoupler and PyDESeq2 if they are installed.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from _timing import peak_memory
from default import over_seeds, quietly
from study_calls import in_r

import awmeta
from tests.atlas import scenarios
from tests.atlas.scenarios import COLUMNS, Setting

EDGER = """
suppressMessages(library(edgeR))
counts <- t(as.matrix(read.table("counts"))); samples <- read.table("samples")
found <- sapply(sort(unique(samples$V1)), function(part) {
    y <- DGEList(counts[, samples$V1 == part], group = samples$V2[samples$V1 == part])
    design <- model.matrix(~ y$samples$group)
    kept <- filterByExpr(y)
    y <- estimateDisp(calcNormFactors(y[kept, , keep.lib.sizes = FALSE]), design)
    table <- glmQLFTest(glmQLFit(y, design))$table
    result <- matrix(NA, nrow(counts), 2)
    result[kept, ] <- cbind(table$PValue, table$logFC)
    result
})
write(found, "found")
"""
SETTINGS = {
    "8 + 8 donors of 60 cells": Setting(),
    "6 + 14 donors of 30 and 300 cells": Setting((6, 14), (30, 300)),
    "8 + 8 donors of 10 to 500 cells": Setting(n_cells=(70, 70), spread_of_cells=1.2),
    "4 + 4 donors of 100 cells": Setting((4, 4), (100, 100)),
}


def by_edger(atlas, truth):
    """Return the FDP and the power of edgeR's quasi-likelihood test, followed by `combine`."""
    sums = awmeta.pseudobulk(atlas, "donor_id", by="cell_type")
    parts = sums.obs.groupby(["cell_type", "dataset_id"], observed=True).ngroup()
    inputs = {"counts": sums.X, "samples": np.column_stack([parts, sums.obs["disease"] == "lupus"])}
    (found,) = in_r(EDGER, inputs, ["found"])
    hits = []
    for of_type in found.reshape(truth.shape[1], -1, 2, len(truth)):
        pvalues, effects = (pd.DataFrame(part.T, truth.index) for part in of_type.swapaxes(0, 1))
        hits.append(awmeta.combine(pvalues, effects, checks=False).table["qvalue"] <= 0.05)
    return scenarios.rates(
        pd.concat(hits, axis=1).reindex(truth.index, fill_value=False), truth != 0
    )


def one_atlas(setting, seed):
    atlas, truth = scenarios.draw(setting, seed)
    results = awmeta.aw_meta_by(atlas, "disease", **COLUMNS, n_jobs=1)
    return [*scenarios.scores(results, truth), *by_edger(atlas, truth)]


def genes(n_runs):
    print("| Atlas | FDR in each type | Within types | Overall | sharing | edgeR |")
    for name, setting in SETTINGS.items():
        means = 100 * np.mean(over_seeds(one_atlas, n_runs, setting), axis=0)
        by_type = ", ".join(f"{rate:.1f}" for rate in means[: setting.n_types])
        pairs = (
            f"{fdr:.1f} / {power:.1f}" for fdr, power in means[setting.n_types :].reshape(-1, 2)
        )
        print(f"| {name} | {by_type} | {' | '.join(pairs)} |", flush=True)


def abundance(n_runs):
    blood = [0.25, 0.2, 0.12, 0.08, 0.03, 0.015, 0.005]
    for n_donors, n_cells, shares in [
        ((8, 8), (2000, 2000), [0.3, *blood]),
        ((8, 8), (2000, 2000), [0.02, *blood]),
        ((6, 14), (300, 3000), [0.3, *blood]),
        ((4, 4), (2000, 2000), [0.3, *blood]),
        ((8, 8), (2000, 2000), [0.5, 0.3, 0.15, 0.05]),
    ]:
        runs = over_seeds(scenarios.abundance, 5 * n_runs, n_donors, n_cells, shares)
        fdr, power = 100 * np.mean(runs, axis=0)
        print(f"| {n_donors} | {n_cells} | {len(shares)}, {shares[0]} | {fdr:.1f} | {power:.0f} |")


def detected(rng, levels, n_detected):
    """Draw the genes that one cell shows, the more often the higher their levels."""
    waiting_times = rng.standard_exponential(len(levels)) / levels
    return np.sort(waiting_times.argpartition(n_detected)[:n_detected]).astype(np.int32)


def write_million(path, n_cells=1_000_000, n_genes=20_000, n_detected=1000, n_distinct=40_000):
    """Write an atlas of gzipped counts. The first `n_distinct` cells recur, under new labels."""
    rng = np.random.default_rng(0)
    donors = np.sort(rng.integers(160, size=n_cells))
    columns = {
        "donor_id": pd.Categorical.from_codes(donors, [f"D{d}" for d in range(160)]),
        "dataset_id": pd.Categorical.from_codes(donors // 16, [f"set{s}" for s in range(10)]),
        "disease": pd.Categorical.from_codes(donors % 2, ["normal", "lupus"]),
        "cell_type": pd.Categorical.from_codes(
            rng.integers(20, size=n_cells), [*"ABCDEFGHIJKLMNOPQRST"]
        ),
    }
    obs = pd.DataFrame(columns, pd.RangeIndex(n_cells).astype(str).astype(object))
    var = pd.DataFrame(index=pd.Index([f"ENSG{g:011}" for g in range(n_genes)], dtype=object))
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    levels, per_chunk = rng.lognormal(0, 1.5, n_genes), 100_000
    with h5py.File(path, "a") as file:
        matrix = file.create_group("X")
        matrix.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
        matrix.attrs["shape"] = n_cells, n_genes
        matrix["indptr"] = np.arange(n_cells + 1) * n_detected
        indices = np.concatenate([detected(rng, levels, n_detected) for _ in range(n_distinct)])
        data = (1 + rng.poisson(0.1 * levels[indices])).astype(np.float32)
        for name, values in (("indices", indices), ("data", data)):
            shape = (n_cells * n_detected,)
            stored = matrix.create_dataset(
                name, shape, values.dtype, chunks=per_chunk, compression="gzip"
            )
            stored[: len(values)] = values
            for start in range(len(values), shape[0], per_chunk):
                stored.id.write_direct_chunk(
                    (start,), stored.id.read_direct_chunk((start % len(values),))[1]
                )


TIMED = (
    "import sys, time, warnings; warnings.simplefilter('ignore'); {}\nprint(time.time() - start)"
)
JOBS = {
    "One reading of the counts": """import anndata; start = time.time()
x = anndata.read_h5ad(sys.argv[1], backed="r").X
for row in range(0, x.shape[0], 10_000): x[row : row + 10_000]""",
    "aw_meta_by": f"""import anndata, awmeta; awmeta.aw_meta_by; start = time.time()
results = awmeta.aw_meta_by(anndata.read_h5ad(sys.argv[1], backed="r"), "disease", **{COLUMNS})
assert len(results) == 20""",
}
PEERS = """import anndata, decoupler
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats
start = time.time()
# decoupler takes cells in memory, so it is given one data set at a time.
atlas = anndata.read_h5ad(sys.argv[1], backed="r")
sums = anndata.concat(
    decoupler.pp.pseudobulk(atlas[rows[0] : rows[-1] + 1].to_memory(), "donor_id", "cell_type")
    for rows in atlas.obs.groupby("dataset_id").indices.values()
)
summed = time.time()
one = sums[(sums.obs["cell_type"] == "A") & (sums.obs["dataset_id"] == "set0")].copy()
decoupler.pp.filter_by_expr(one, group="disease")
counts = one.to_df().astype(int)
model = DeseqDataSet(counts=counts, metadata=one.obs, design="~disease", quiet=True, n_cpus=2)
model.deseq2()
DeseqStats(model, ["disease", "lupus", "normal"], quiet=True, n_cpus=2).summary()
# One of the 200 fits is timed, and stands for all.
print(summed - start); start -= 199 * (time.time() - summed)"""


def million(_):
    jobs = JOBS | ({"decoupler and PyDESeq2": PEERS} if find_spec("pydeseq2") else {})
    with tempfile.TemporaryDirectory() as folder:
        # A child inherits its parent's peak memory, so another process writes the file.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_million, path := Path(folder, "atlas.h5ad")).result()
        for name, code in jobs.items():
            gigabytes, printed = peak_memory([sys.executable, "-c", TIMED.format(code), str(path)])
            seconds = ", ".join(f"{float(line):.0f}" for line in printed.split())
            print(f"{name}: {seconds} s, {gigabytes:.2f} GB", flush=True)


PARTS = [genes, abundance, million]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            quietly()
            print(f"\n{part.__name__}", flush=True)
            part(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
