"""Check p-values, take their logs, and estimate false discovery rates from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ..errors import InputError, warn
from ..messages import Argument, Message

#: The natural log of the smallest positive float, 5e-324.
LOG_TINIEST = float(np.log(np.nextafter(0, 1)))
#: The fewest genes in a group that gets its own false discovery rate. With fewer, the estimated
#: share of unchanged genes (pi0) has a standard error above 0.07.
_SMALLEST_STRATUM = 200


def as_numbers(values: Any, what: Argument | Message) -> FloatArray:
    """Convert an array or frame to floats, with NaN for None, pandas' NA and masked entries.

    `what` names the input in the error message.
    """
    try:
        if np.ma.isMaskedArray(values):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            # pandas is slow to import, and only arrays of objects need it.
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "fiuOU":
            raise TypeError(f"its values are of type {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError("not_a_numeric_array", what=what, detail=str(error)) from None


def checked_logs(values: FloatArray, log_p: bool, place: Callable[..., Message]) -> FloatArray:
    """Check p-values, or their logs if `log_p`, and return a new array of finite ln p or NaN.

    `place` turns an index into `values` into the names of its gene and study, for messages.
    """
    wrong = values > 0 if log_p else (values < 0) | (values > 1)
    if wrong.any():
        first, n_others = tuple(np.argwhere(wrong)[0]), int(wrong.sum()) - 1
        if log_p:
            key = "pvalue_out_of_range.logs" if n_others else "pvalue_out_of_range.log"
        else:
            key = "pvalue_out_of_range.values" if n_others else "pvalue_out_of_range.value"
        raise InputError(key, value=float(values[first]), place=place(*first), n_others=n_others)
    with np.errstate(divide="ignore"):
        logs = values.copy() if log_p else np.log(values)
    if (zero := logs == -np.inf).any():
        # A p-value of zero becomes the smallest positive float. If an input ln p is lower still,
        # such as -1000, zeros get that value, so that they remain the most significant.
        floor = logs.min(where=np.isfinite(logs), initial=LOG_TINIEST)
        logs[zero] = floor
        warn(
            "zero_pvalues.as_tiniest" if floor == LOG_TINIEST else "zero_pvalues.as_smallest_given",
            floor=float(floor),
            n_zeros=int(zero.sum()),
            place=place(*np.argwhere(zero)[0]),
        )
    return logs


def null_share(pvalues: FloatArray) -> float:
    """Estimate pi0, the share of unchanged genes, from the p-values of 0.5 and more.

    This follows Li & Tseng (2011). One is added to the count, so that pi0 and the q-values are
    never zero.
    """
    if len(pvalues) == 0:
        return 1.0
    return min(1.0, (1 + int((pvalues >= 0.5 - 1e-12).sum())) / (0.5 * len(pvalues)))


def step_up(ascending: FloatArray) -> FloatArray:
    """Adjust sorted p-values by the method of Benjamini and Hochberg (1995)."""
    scaled = ascending * len(ascending) / np.arange(1, len(ascending) + 1)
    return np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)


def expected_fdr(errors: FloatArray) -> FloatArray:
    """Turn posterior error probabilities into q-values.

    A gene's q-value is the mean error probability of all genes whose own is no larger than its.
    """
    ordered = np.sort(errors)
    running_mean = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    qvalues = running_mean[np.searchsorted(ordered, errors, side="right") - 1]
    return np.maximum(qvalues, np.finfo(float).tiny)


def strata(values: IntArray) -> IntArray:
    """Group genes with equal `values` for separate FDR estimates, and return the group numbers.

    A group of fewer than `_SMALLEST_STRATUM` genes is merged with that of the next larger value, or
    with the previous group if there is no larger value.
    """
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    numbers, stratum, size, left = [], 0, 0, len(values)
    for count in counts:
        if min(size, left) >= _SMALLEST_STRATUM:
            stratum, size = stratum + 1, 0
        numbers.append(stratum)
        size, left = size + count, left - count
    return np.array(numbers, dtype=np.int64)[places]


def qvalues(pvalues: FloatArray) -> FloatArray:
    """Return Storey's q-values, for p-values in any order. NaN stays NaN."""
    ranked = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    found = np.full(len(pvalues), np.nan)
    if len(ranked):
        found[ranked] = null_share(pvalues[ranked]) * step_up(pvalues[ranked])
    return found
