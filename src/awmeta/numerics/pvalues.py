"""Checking p-values, and estimating false discovery rates from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ..errors import InputError, warn

# Checking p-values and taking their logs.

#: ln of the smallest positive float, 5e-324.
LOG_TINIEST = float(np.log(np.nextafter(0, 1)))


def as_numbers(values: Any, what: str) -> FloatArray:
    """An array or frame as floats, with NaN for None, pandas' NA and masked entries."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            import pandas as pd  # Slow to load, and plain arrays do without it.

            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "fiuOU":
            raise TypeError(f"its values are of type {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must hold only numbers, with NaN for a missing one ({error}). "
            "Gene names belong in the row names."
        ) from None


def checked_logs(values: FloatArray, log_p: bool, place: Callable[..., str]) -> FloatArray:
    """Return finite ln p, or NaN, in a new array. `place` words an index for a message."""
    wrong = values > 0 if log_p else (values < 0) | (values > 1)
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        others = f" (as are {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        if log_p:
            problem = f"is above 0{others}. With log_p=True the values must be natural logs of p."
        else:
            problem = (
                f"is outside 0 to 1{others}. Give raw p-values, or their natural logs with "
                "log_p=True, and NaN where a study did not measure a gene."
            )
        raise InputError(f"The p-value {float(values[first])} of {place(*first)} {problem}")
    with np.errstate(divide="ignore"):
        logs = values.copy() if log_p else np.log(values)
    if (zero := logs == -np.inf).any():
        # Logs can go below any float, and a zero must not rank behind them.
        floor = logs.min(where=np.isfinite(logs), initial=LOG_TINIEST)
        logs[zero] = floor
        reading = (
            "the smallest positive number, 5e-324"
            if floor == LOG_TINIEST
            else f"the smallest p-value given, ln p = {floor:g}"
        )
        warn(
            f"P-values of zero were read as {reading}: {zero.sum():,} in all, first that of "
            f"{place(*np.argwhere(zero)[0])}. To rank such genes exactly, give natural logs "
            "with log_p=True."
        )
    return logs


# False discovery rates.

#: With fewer genes, pi0 has a standard error above 0.07.
_SMALLEST_STRATUM = 200


def null_share(pvalues: FloatArray) -> float:
    """The paper's pi0. Counting one more keeps it, and so every q, above zero."""
    if len(pvalues) == 0:
        return 1.0
    return min(1.0, (1 + int((pvalues >= 0.5 - 1e-12).sum())) / (0.5 * len(pvalues)))


def step_up(ascending: FloatArray) -> FloatArray:
    """Benjamini and Hochberg's (1995) adjustment of sorted p-values."""
    scaled = ascending * len(ascending) / np.arange(1, len(ascending) + 1)
    return np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)


def expected_fdr(errors: FloatArray) -> FloatArray:
    """For each call, the mean chance of an error among the calls that are at least as sure."""
    ordered = np.sort(errors)
    running_mean = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    qvalues = running_mean[np.searchsorted(ordered, errors, side="right") - 1]
    return np.maximum(qvalues, np.finfo(float).tiny)


def strata(values: IntArray) -> IntArray:
    """Number the genes by their value. One that few genes have joins the next, or the last."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    numbers, stratum, size, left = [], 0, 0, len(values)
    for count in counts:
        if min(size, left) >= _SMALLEST_STRATUM:
            stratum, size = stratum + 1, 0
        numbers.append(stratum)
        size, left = size + count, left - count
    return np.array(numbers, dtype=np.int64)[places]
