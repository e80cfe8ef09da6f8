"""Sum the counts of single cells into one pseudobulk profile per sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._jit import kernel
from .._options import as_list
from .._types import FloatArray, IntArray
from ..errors import InputError, check_count
from ..messages import entry_point
from .containers import assemble, choose_matrix, describe_owner
from .source import find_column, in_memory, read_labels, take_rows, type_of

#: A matrix that is dense or on disk is read in blocks of about this many stored values.
_BLOCK = 1 << 20
#: This many cells are read to see whether a matrix holds counts.
_CELLS_INSPECTED = 50


@entry_point
def pseudobulk(
    adata: AnnData,
    sample_key: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    layer: str | None = None,
    min_cells: int = 10,
) -> AnnData:
    """Sum the counts of each sample's cells, so that samples and not cells are compared.

    Parameters
    ----------
    adata
        Cells x genes raw counts: dense, sparse or backed. It is read in blocks, and is neither
        made dense nor changed.
    sample_key
        The `obs` column that names the sample, or several that do so together, such as
        ``["donor", "condition"]``.
    by
        Further `obs` columns, usually the cell type. Each of their levels is summed separately.
    layer
        The layer with the counts, or "raw". By default they are looked for in `X`, the layers and
        ``.raw``.
    min_cells
        A pseudobulk sample is left out if it has fewer cells than this.

    Returns
    -------
    AnnData
        A row of dense sums for each sample and level of `by`. `obs` has ``n_cells`` and every
        column on which each row's cells agree. ``uns["pseudobulk"]`` has ``by`` and what was left
        out: ``too_few_cells``, ``n_unlabelled_cells`` and ``columns_dropped``.

    Examples
    --------
    >>> import anndata, awmeta, numpy as np
    >>> cells = anndata.AnnData(np.array([[1, 0], [2, 1], [0, 5], [3, 3]]))
    >>> cells.obs["donor"] = ["a", "a", "b", "b"]
    >>> awmeta.pseudobulk(cells, "donor", min_cells=2).to_df()
         0    1
    a  3.0  1.0
    b  3.0  8.0
    """
    if not isinstance(adata, AnnData):
        raise InputError("pseudobulk_needs_cells", given=type_of(adata))
    if not as_list(sample_key):
        raise InputError("pseudobulk_needs_sample_key")
    keys = dict.fromkeys(as_list(sample_key), "sample_key") | dict.fromkeys(as_list(by), "by")
    matrix, var = find_counts(adata) if layer is None else choose_matrix(adata, layer)
    grouping = Grouping.of(adata.obs, keys, min_cells)
    (sums,) = sum_cells(matrix, [(np.arange(adata.n_obs), grouping)], [None])
    return assemble(sums, grouping.table, var, grouping.notes(adata.uns))


def find_counts(adata: AnnData) -> tuple[Any, pd.DataFrame]:
    """Return the cells' counts and their genes: from X, the one layer that has any, or ``.raw``.

    If there are none, X is returned, and summing it is refused.
    """
    if adata.X is not None and holds_counts(adata.X):
        return adata.X, adata.var
    layers = [name for name in adata.layers if name and holds_counts(adata.layers[name])]
    if "counts" in layers or len(layers) == 1:
        return adata.layers["counts" if "counts" in layers else layers[0]], adata.var
    if adata.raw is not None and holds_counts(adata.raw.X):
        return adata.raw.X, adata.raw.var
    return choose_matrix(adata, None)


def holds_counts(matrix: Any, rows: IntArray | None = None) -> bool:
    """Return whether some cells among `rows` have counts. Even estimated ones are mostly whole."""
    rows = np.arange(matrix.shape[0]) if rows is None else rows
    if not len(rows):
        return False
    if getattr(matrix, "format", "") == "csc" and not sparse.issparse(matrix):
        # On the disk, a few cells of such a matrix take as long to read as all of them.
        some = matrix[:, : _CELLS_INSPECTED * 10][rows]
    else:
        some = take_rows(
            matrix, np.unique(rows[np.linspace(0, len(rows) - 1, _CELLS_INSPECTED, dtype=int)])
        )
    values = np.asarray(some.data if sparse.issparse(some) else some, dtype=float)
    values = values[np.isfinite(values) & (values != 0)]
    return bool((values > 0).all() and 2 * np.count_nonzero(values % 1) <= len(values))


@dataclass(frozen=True)
class Grouping:
    """Which pseudobulk sample each cell is added to, and what is known about those samples."""

    #: Each cell's sample, or -1 if the cell is left out.
    sum_of: IntArray
    table: pd.DataFrame
    #: What becomes ``uns["pseudobulk"]``.
    record: dict[str, Any]

    @classmethod
    def of(
        cls, obs: pd.DataFrame, keys: dict[str, str], min_cells: int, study: str | None = None
    ) -> Self:
        """Group the cells that share their values in the `keys` columns, such as the donor.

        `keys` maps each column to the argument that named it, as in ``{"donor": "sample_key"}``.
        """
        min_cells = check_count("min_cells", min_cells, least=0)
        group_of, names = _groups(obs, keys, study)
        n_cells = np.bincount(group_of[group_of >= 0], minlength=len(names))
        kept = n_cells >= min_cells
        if not kept.any():
            raise InputError(
                "too_few_cells.in_any_sample",
                owner=describe_owner(study),
                study=study,
                least=min_cells,
                most=n_cells.max(initial=0),
            )
        sum_of = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[group_of]
        table = constant_columns(obs, sum_of).set_axis(names[kept]).assign(n_cells=n_cells[kept])
        record = {
            "by": [str(key) for key, argument in keys.items() if argument == "by"],
            "too_few_cells": names[~kept].tolist(),
            "n_unlabelled_cells": int((group_of < 0).sum()),
            "columns_dropped": [str(key) for key in obs.columns if key not in table.columns],
        }
        return cls(sum_of, table, record)

    def notes(self, uns: Mapping[str, Any]) -> dict[str, Any]:
        """Return the ``uns`` of the sums, given that of the cells."""
        about_genes = {key: dict(uns[key]) for key in ("gene_mapping",) if key in uns}
        return {"pseudobulk": self.record, **about_genes}


def sum_cells(
    matrix: Any, parts: Sequence[tuple[IntArray, Grouping]], studies: Sequence[str | None]
) -> list[FloatArray]:
    """Sum the cells of several studies in one pass over their matrix.

    Each part has a study's rows of `matrix`, and their grouping. Messages name the `studies`.
    """
    study = studies[0]
    if not holds_counts(matrix):  # This spares reading a large matrix in vain.
        raise InputError("summed_values_not_counts", owner=describe_owner(study), study=study)
    ends, targets = (
        np.cumsum([len(grouping.table) for _, grouping in parts]),
        np.full(matrix.shape[0], -1),
    )
    for (rows, grouping), start in zip(parts, [0, *ends[:-1]], strict=True):
        targets[rows] = np.where(grouping.sum_of < 0, -1, start + grouping.sum_of)
    sums, all_counts = _sum_rows(matrix, targets, ends[-1])
    by_part = np.split(sums, ends[:-1])
    for study, (rows, _), own in zip(studies, parts, by_part, strict=True):
        # An atlas may join data sets of counts with others that have only normalized values.
        if not all_counts and ((own < 0).any() or not holds_counts(matrix, rows)):
            raise InputError("summed_values_not_counts", owner=describe_owner(study), study=study)
    return by_part


def _groups(
    obs: pd.DataFrame, keys: dict[str, str], study: str | None
) -> tuple[IntArray, pd.Index]:
    """Group the cells by their values in the `keys` columns, such as donor and cell type.

    Return each cell's group number, or -1 if it lacks one of the values, and the groups' names.
    """
    owner = describe_owner(study)
    labels = [
        read_labels(find_column(obs, argument, key, owner, study)) for key, argument in keys.items()
    ]
    cells = np.flatnonzero(np.all([column.codes >= 0 for column in labels], axis=0))
    codes = first = np.zeros(len(cells), dtype=int)
    for column in labels:
        combined = codes * len(column.keys) + column.codes[cells]
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    group_of = np.full(len(obs), -1)
    group_of[cells] = codes
    names = [
        "_".join(column.names[column.codes[cell]] for column in labels) for cell in cells[first]
    ]
    if len(set(names)) < len(names):
        names = [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return group_of, pd.Index(names, dtype=str)


def constant_columns(obs: pd.DataFrame, sum_of: IntArray) -> pd.DataFrame:
    """Collapse `obs` to a row per summed sample, dropping columns that vary within any sample.

    `sum_of` gives the sample that each row of `obs` (a cell or replicate) is added to, or -1.
    """
    cells = np.flatnonzero(sum_of >= 0)
    first = cells[np.unique(sum_of[cells], return_index=True)[1]]
    first_of_same_sum = first[sum_of[cells]]

    def is_constant(column: pd.Series) -> bool:
        codes, values = pd.factorize(column)
        # `read_labels` ignores case and outer spaces, so that "Ctrl" and "ctrl " are equal.
        if column.dtype.kind == "O" and len(values) <= 2 * len(first):
            codes = read_labels(column).codes
        return bool((codes[cells] == codes[first_of_same_sum]).all())

    return obs.iloc[first, [is_constant(column) for _, column in obs.items()]].copy()


def _sum_rows(matrix: Any, targets: IntArray, n_sums: int) -> tuple[FloatArray, bool]:
    """Add row i of `matrix` (a cell) to pseudobulk sample ``targets[i]``, unless that is -1.

    Return the sums, and whether all added values were non-negative whole numbers.
    """
    sums = np.zeros((n_sums, matrix.shape[1]))
    all_counts = True
    for block, part in _blocks(matrix):
        arrays = block.data, block.indices, block.indptr
        if block.format == "csc":
            all_counts &= _add_genes(*arrays, targets, sums[:, part])
        else:
            block_targets = targets[part]
            # Sort the cells by pseudobulk sample, so the row being added to stays in the CPU cache.
            cells = np.argsort(block_targets, kind="stable")[(block_targets < 0).sum() :]
            all_counts &= _add_cells(*arrays, cells, block_targets, sums)
    return sums, all_counts


def _blocks(matrix: Any) -> Iterator[tuple[Any, slice]]:
    """Yield compressed sparse blocks, each with its range of cells (CSR) or genes (CSC)."""
    if sparse.issparse(matrix):
        yield matrix if matrix.format in ("csr", "csc") else matrix.tocsr(), slice(None)
        return
    n_cells, n_genes = matrix.shape
    layout = getattr(matrix, "format", "dense")
    n_stored = n_cells * n_genes if layout == "dense" else matrix.group["data"].shape[0]
    length = n_genes if layout == "csc" else n_cells
    step = max(length * _BLOCK // max(n_stored, 1), 1)
    # Follow Dask's chunks, since it computes a whole chunk to return any part of it.
    if hasattr(matrix, "chunksize"):
        step = matrix.chunksize[0]
    for start in range(0, length, step):
        part = slice(start, min(start + step, length))
        if layout == "csc":
            yield matrix[:, part], part
        else:
            block = in_memory(matrix[part])
            yield sparse.csr_array(block if sparse.issparse(block) else block.astype(float)), part


@kernel
def _add_cells(
    data: np.ndarray,
    genes: IntArray,
    starts: IntArray,
    cells: IntArray,
    targets: IntArray,
    sums: FloatArray,
) -> bool:
    """Add each cell of a CSR matrix to its pseudobulk sample. Return whether all were counts."""
    has_non_counts = False
    for cell in cells:
        row = sums[targets[cell]]
        for entry in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
            value = np.float64(data[entry])
            row[np.uint64(genes[entry])] += value
            has_non_counts |= (value < 0) | (value > np.floor(value))
    return not has_non_counts


@kernel
def _add_genes(
    data: np.ndarray, cells: IntArray, starts: IntArray, targets: IntArray, sums: FloatArray
) -> bool:
    """Add a CSC matrix to the pseudobulk sums. Return whether all its values were counts."""
    has_non_counts = False
    for gene in range(len(starts) - 1):
        for entry in range(starts[gene], starts[gene + 1]):
            target = targets[cells[entry]]
            if target >= 0:
                value = np.float64(data[entry])
                sums[target, gene] += value
                has_non_counts |= (value < 0) | (value > np.floor(value))
    return not has_non_counts
