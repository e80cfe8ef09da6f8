"""AW on independent p-values: the subset with the smallest Fisher p, and its exact null."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._jit import kernel
from .._threads import map_threads, thread_count
from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..null.exact import aw_null_logcdf
from ..null.gamma import log_gamma_tail
from ..studies.pvalues import checked_logs


class AWFisherResult(NamedTuple):
    pvalue: FloatArray
    log_pvalue: FloatArray
    weights: FloatArray


def aw_fisher(p: ArrayLike, *, log_p: bool = False) -> AWFisherResult:
    """Combine each row of p-values with the adaptively weighted statistic and its exact null."""
    logs = checked_logs(np.asarray(p, dtype=float), log_p, lambda *i: f"{i}").T
    log_pvalue = aw_null_logcdf(smallest_tail(logs), (~np.isnan(logs)).sum(axis=0))
    weights = np.where(np.isnan(logs), np.nan, best_subset(logs)).T
    return AWFisherResult(np.exp(log_pvalue), log_pvalue, weights)


def smallest_tail(log_p: FloatArray) -> FloatArray:
    """ln V: the smallest Fisher ln p over all subsets of the studies, which are the first axis."""
    return _search(log_p, mark=False)[0]


def best_subset(log_p: FloatArray) -> BoolArray:
    """The studies that attain `smallest_tail`. Of equal p-values the earlier study goes first."""
    return _search(log_p, mark=True)[1].reshape(log_p.shape)


def _search(log_p: FloatArray, mark: bool) -> tuple[FloatArray, BoolArray]:
    log_v = np.empty(log_p.shape[1:])
    columns = np.require(log_p, np.float64, ["C", "W"]).reshape(len(log_p), log_v.size)
    selected = np.zeros(columns.shape if mark else (0, 0), dtype=np.bool_)
    _search_columns(columns, log_v.reshape(-1), selected)
    return log_v, selected


@kernel
def _search_columns(log_p: FloatArray, log_v: FloatArray, selected: BoolArray) -> None:
    n_studies = len(log_p)
    order = np.empty(n_studies, dtype=np.int64)
    for gene in range(len(log_v)):
        n = 0
        for study in range(n_studies):
            value = log_p[study, gene]
            if not math.isnan(value):
                place = n
                while place > 0 and log_p[order[place - 1], gene] > value:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = study
                n += 1
        best, size, total = math.nan, 0, 0.0
        for j in range(n):
            score = -log_p[order[j], gene]
            if j > 0 and score <= 1:
                break
            total += score
            tail = log_gamma_tail(j + 1.0, total)
            if not tail >= best:
                best, size = tail, j + 1
        log_v[gene] = best
        if len(selected):
            for j in range(size):
                selected[order[j], gene] = True
