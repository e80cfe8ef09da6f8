"""Time and extra memory of `pseudobulk` on 500,000 sparse cells, in memory and on disk."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from _timing import best_time
from scipy import sparse

import awmeta

N_CELLS, N_GENES, GENES_PER_CELL = 500_000, 10_000, 100
N_DONORS, N_CELL_TYPES = 40, 10


def make_cells():
    rng = np.random.default_rng(0)
    stride = N_GENES // GENES_PER_CELL
    genes = rng.integers(stride, size=(N_CELLS, GENES_PER_CELL), dtype=np.int32)
    genes += np.arange(0, N_GENES, stride, dtype=np.int32)
    counts = rng.integers(1, 6, size=genes.size, dtype=np.int8).astype(np.float32)
    starts = np.arange(0, genes.size + 1, GENES_PER_CELL, dtype=np.int32)
    matrix = sparse.csr_matrix((counts, genes.ravel(), starts), shape=(N_CELLS, N_GENES))
    obs = pd.DataFrame(
        {
            "donor": pd.Categorical(rng.integers(N_DONORS, size=N_CELLS)),
            "cell_type": pd.Categorical(rng.integers(N_CELL_TYPES, size=N_CELLS)),
        },
        index=np.arange(N_CELLS).astype(str),
    )
    return anndata.AnnData(matrix, obs=obs)


def sparse_product(cells):
    """The usual way: an indicator matrix times the counts."""
    groups = cells.obs.groupby(["donor", "cell_type"], observed=True).ngroup().to_numpy()
    indicator = sparse.csr_matrix((np.ones(N_CELLS, np.float32), (groups, np.arange(N_CELLS))))
    return (indicator @ cells.X).toarray()


def extra_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    cells = make_cells()
    size = cells.X.data.nbytes + cells.X.indices.nbytes + cells.X.indptr.nbytes
    baseline = best_time(partial(sparse_product, cells), repeats=2)
    print(f"{N_CELLS:,} cells x {N_GENES:,} genes, {size / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        cells.write_h5ad(Path(folder) / "cells.h5ad")
        backed = anndata.read_h5ad(Path(folder) / "cells.h5ad", backed="r")
        for name, adata in {"in memory": cells, "backed": backed}.items():
            run = partial(awmeta.pseudobulk, adata, "donor", by="cell_type")
            seconds = best_time(run, repeats=2)
            print(
                f"{name}: {seconds:.2f} s ({seconds / baseline:.2f} of a sparse product's time), "
                f"extra memory {extra_bytes(run) / size:.0%} of the matrix"
            )
        backed.file.close()


if __name__ == "__main__":
    main()
