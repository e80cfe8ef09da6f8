"""A fast function for the AW statistic and its exact p-value, on a plain array of p-values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._jit import kernel
from ..._threads import map_threads, thread_count
from ..._types import FloatArray, IntArray
from ...errors import InputError
from ...messages import Argument, Message
from ...null.aw_exact import replace_by_log_cdf
from ...null.aw_statistic import TILE, UNMEASURED, blocks, search
from ...numerics.pvalues import as_numbers, checked_logs


class AWFisherResult(NamedTuple):
    """What `aw_fisher` returns."""

    pvalue: FloatArray
    log_pvalue: FloatArray
    weights: FloatArray


def aw_fisher(p: ArrayLike, *, log_p: bool = False, n_jobs: int | None = None) -> AWFisherResult:
    """Combine each row of p-values by the adaptively weighted statistic and its exact null.

    The null hypothesis is that a row's p-values are independent and uniform. For gene names,
    directions and false discovery rates use `combine`.

    Parameters
    ----------
    p
        Genes x studies, or a vector for one gene. NaN marks a study that did not measure the
        gene, and each row uses the studies that it has, up to 100. A zero is read as the smallest
        positive number, with a warning.
    log_p
        Whether `p` holds natural logs, which allows p-values too small for a float.
    n_jobs
        Threads. By default, the cores allowed to the process.

    Returns
    -------
    AWFisherResult
        A named tuple of arrays. `pvalue` has a value per gene, NaN for a row without p-values.
        `log_pvalue` is its natural log, finite where `pvalue` underflows. `weights` is genes x
        studies: 1 for the studies that give the statistic, 0 for the others, NaN for the
        unmeasured. If one of several equal p-values is the best subset, the first gets the 1.

    References
    ----------
    Li & Tseng (2011), Annals of Applied Statistics 5:994. doi:10.1214/10-AOAS393

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.aw_fisher([[0.001, 0.02, 0.7], [0.01, float("nan"), 0.5]])
    >>> result.pvalue.round(5)
    array([0.00103, 0.02206])
    >>> result.weights
    array([[ 1.,  1.,  0.],
           [ 1., nan,  0.]])
    """
    values = as_numbers(p, Argument("p"))
    if values.ndim not in (1, 2) or values.shape[-1] == 0:
        raise InputError("bad_pvalue_array_shape", argument=Argument("p"), shape=values.shape)
    values = np.atleast_2d(values)
    n_threads = thread_count(n_jobs)
    result = AWFisherResult(np.empty(len(values)), np.empty(len(values)), np.empty(values.shape))

    def fill(rows: slice) -> bool:
        block = np.ascontiguousarray(values[rows])
        return _combine_block(block, bool(log_p), *(output[rows] for output in result))

    if all(map_threads(fill, blocks(*values.shape), n_threads)):
        return result

    # Some value is zero or out of range. `checked_logs` replaces the zeros or raises an error.
    def place(gene: int, study: int) -> Message:
        frame: Any = p
        if hasattr(frame, "columns") and hasattr(frame, "index"):
            gene_name, study_name = str(frame.index[gene]), str(frame.columns[study])
            return Message("pvalue_position.by_name", gene=gene_name, study=study_name)
        return Message("pvalue_position.by_number", row=gene + 1, column=study + 1)

    return aw_fisher(checked_logs(values, log_p, place), log_p=True, n_jobs=n_jobs)


def _combine_block(
    p: FloatArray, in_logs: bool, pvalue: FloatArray, log_pvalue: FloatArray, weights: FloatArray
) -> bool:
    """Fill the outputs for one block of genes. Return False if a p-value is 0 or out of range."""
    ordered, n_measured = np.empty(p.shape[::-1]), np.zeros(len(p), dtype=np.int64)
    if _transpose(p, *((-np.inf, 0.0) if in_logs else (0.0, 1.0)), ordered, n_measured):
        return False
    sizes = search(ordered, in_logs, log_pvalue)
    _fill_weights(p, ordered, sizes, weights)
    replace_by_log_cdf(log_pvalue, n_measured)
    np.exp(log_pvalue, out=pvalue)
    return True


@kernel
def _transpose(
    p: FloatArray, lowest: float, highest: float, columns: FloatArray, n_measured: IntArray
) -> int:
    """Transpose `p` into `columns`, count each gene's studies, and count the invalid values.

    A valid value is above `lowest` and at most `highest`.
    """
    n_invalid = 0
    for start in range(0, len(p), TILE):
        tile = slice(start, start + TILE)
        genes, counts = p[tile], n_measured[tile]
        for study in range(len(columns)):
            row = columns[study][tile]
            for i in range(len(row)):
                row[i] = genes[i, study]
            for i in range(len(row)):
                value = row[i]
                n_invalid += (value <= lowest) | (value > highest)
                counts[i] += value == value
                row[i] = value if value == value else UNMEASURED
    return n_invalid


@kernel
def _fill_weights(p: FloatArray, ordered: FloatArray, sizes: IntArray, weights: FloatArray) -> None:
    """Give weight 1 to the `sizes[i]` smallest p-values of gene i, and 0 to its others."""
    for i in range(len(p)):
        cutoff = ordered[sizes[i] - np.uint64(1), i]
        for study in range(len(ordered)):
            value = p[i, study]
            # `value - value` is NaN for a missing p-value and otherwise 0. It avoids a slow `if`.
            weights[i, study] = (value <= cutoff) + (value - value)
        # If the best subset is a single study and others have the same p-value, only the first of
        # them gets weight 1.
        if len(ordered) > 1 and (ordered[1, i] == cutoff) & (sizes[i] == 1):
            taken = False
            for study in range(len(ordered)):
                if p[i, study] == cutoff:
                    weights[i, study], taken = not taken, True
