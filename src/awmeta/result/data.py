"""What a result holds, and what is read from it. `MetaResult` adds ways to show and store it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray
from ..errors import InputError
from ..methods.pooling import CorrelatedEstimates, Estimates, dersimonian_laird
from .record import Record

# What a result holds. `MetaResult` adds the ways to show and store it.


def check_fdr(fdr: Any) -> None:
    if not _is_within(fdr, 0, 1):
        raise InputError(f"fdr={fdr!r} must be a share between 0 and 1, such as 0.05.")


def _is_within(value: Any, lowest: float, highest: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and lowest <= float(value) <= highest


@dataclass(repr=False, eq=False)
class ResultData:
    table: pd.DataFrame
    weights: pd.DataFrame
    study_pvalues: pd.DataFrame
    study_statistics: pd.DataFrame
    study_effects: pd.DataFrame
    study_errors: pd.DataFrame
    studies: pd.DataFrame
    params: dict[str, Any]

    def significant(
        self, fdr: float = 0.05, concordant: bool | None = None, min_effect: float = 0
    ) -> pd.DataFrame:
        """The rows of `table` with ``qvalue <= fdr``, best first.

        With ``concordant=True``, only genes whose selected studies agree in direction; with
        False, only those whose studies disagree. With `min_effect`, only those whose ``effect``,
        the mean over all studies, is at least so far from 0; 1 is twofold in log2 units. That
        filters the list, and does not test the size.
        """
        check_fdr(fdr)
        if not _is_within(min_effect, 0, float("inf")):
            raise InputError(f"min_effect={min_effect!r} must be a number, 0 or more.")
        rows = self.table[self.table["qvalue"] <= fdr]
        if min_effect:
            if self.table["effect"].isna().all():
                raise InputError(
                    "min_effect= needs effects, and this result has none: it was made from "
                    "p-values alone, or with a test that estimates none."
                )
            rows = rows[rows["effect"].abs() >= min_effect]
        if concordant is not None:
            if concordant not in (True, False):
                raise InputError(f"concordant={concordant!r} must be True, False or None.")
            if len(rows) and self.table["concordant"].isna().all():
                raise InputError(
                    "concordant= needs directions, and this result has none: it was made from "
                    "p-values without effects, or with a test that has no direction."
                )
            rows = rows[rows["concordant"].eq(concordant).fillna(False)]
        return rows.sort_values("rank")

    def categories(self, fdr: float = 0.05) -> pd.Series:
        """The number of significant genes with each pattern, most frequent first."""
        counts = self.significant(fdr)["pattern"].value_counts().rename("n_genes")
        return counts.sort_index().sort_values(ascending=False, kind="stable")


# What to call a result's genes where people read them.


def shown_names(result: ResultData) -> pd.Series:
    """By gene: its symbol if the studies gave one, with its name too where two share a symbol."""
    names = result.table.index.to_series()
    if "symbol" not in result.table:
        return names
    symbols = result.table["symbol"].fillna("")
    shown = symbols.where(symbols != "", names)
    return shown.mask(shown.duplicated(keep=False) & (shown != names), shown + " (" + names + ")")


# Reading a result whose rows are gene sets.

#: Between the genes in a cell of the table.
SEPARATOR = ";"
#: The studies' ``set_test``.
RELABELED, STATED = "relabeled", "stated correlation"


def size_column(study: str) -> str:
    """An .h5ad file takes no slash in the name of a column."""
    return f"n_genes_{study.replace('/', '%2F')}"


def representatives(result: ResultData, fdr: float) -> pd.DataFrame:
    """The significant sets that stand for their groups, with the others' names in ``similar``."""
    hits = result.significant(fdr)
    # In a result cut down to some rows, a set whose representative is gone stands for itself.
    follows = hits["representative"].isin(hits.index) & (hits["representative"] != hits.index)
    others = hits[follows].groupby("representative").groups
    leaders = hits[~follows]
    return leaders.assign(similar=[list(others.get(name, ())) for name in leaders.index])


# A gene's effect over several studies.

_NORMAL_95 = 1.959963984540054
#: Genes pooled at a time, which keeps the work in the processor's cache.
_CHUNK = 4096
#: The columns of a method that pools effects itself, by the names that every result has for them.
_OWN_NAMES = {"pooled_low": "ci_low", "pooled_high": "ci_high", "i2": "I2"}


def mean_effects(
    effects: FloatArray | None, used: BoolArray, sizes: FloatArray | None
) -> FloatArray:
    """The mean over the used studies, which are the first axis, weighted by their sizes."""
    if effects is None:
        return np.full(used.shape[1], np.nan)
    known = used & ~np.isnan(effects)
    weights = np.ones((len(known), 1)) if sizes is None else sizes[:, None]
    with np.errstate(invalid="ignore"):
        return (np.where(known, effects, 0.0) * weights).sum(axis=0) / (known * weights).sum(axis=0)


def pooled_columns(
    own: Mapping[str, Any],
    effects: FloatArray | None,
    errors: FloatArray | None,
    measured: BoolArray,
    correlation: FloatArray | None = None,
) -> dict[str, Any]:
    """DerSimonian and Laird's random effects, unless the method's `own` columns have pooled.

    A gene needs an effect and an error from every study that measured it.
    """
    if "pooled_effect" in own:
        return {name: own[source] for name, source in _OWN_NAMES.items()}
    if effects is None or errors is None:
        return {}
    if correlation is not None and np.linalg.eigvalsh(correlation)[0] < 1e-6:
        return {}  # One study follows from the others, so they cannot be weighed.
    usable = np.isfinite(effects) & (errors > 1e-75) & (errors < 1e75)
    complete = np.flatnonzero((usable | ~measured).all(axis=0) & measured.any(axis=0))
    if not len(complete):
        return {}
    mean, margin, i2 = np.full((3, measured.shape[1]), np.nan)
    step = _CHUNK if correlation is None else max(_CHUNK // len(correlation), 1)
    for genes in np.split(complete, range(step, len(complete), step)):
        effect, error = effects.take(genes, axis=1), errors.take(genes, axis=1)
        estimates = Estimates.of(effect, error**2, measured.take(genes, axis=1))
        if correlation is not None:
            estimates = CorrelatedEstimates(estimates.effects, estimates.variances, correlation)
        tau2 = dersimonian_laird(estimates)
        mean[genes], precision, _ = estimates.fit(tau2)
        margin[genes] = _NORMAL_95 / np.sqrt(precision)
        i2[genes] = 100 * tau2 / (tau2 + estimates.typical_variance())
    return {
        "pooled_effect": mean,
        "pooled_low": mean - margin,
        "pooled_high": mean + margin,
        "i2": i2,
    }


def full_table(result: ResultData) -> pd.DataFrame:
    """`result.table`, with the columns that one saved by an earlier release lacks."""
    table = result.table
    if "selected_effect" in table:
        return table
    from_matrices = Record.of(result.params).from_matrices
    sizes = result.studies["n_samples"].to_numpy(float) if from_matrices else None
    effects, errors, weights = (
        frame.to_numpy(dtype=float).T
        for frame in (result.study_effects, result.study_errors, result.weights)
    )
    tested = ~np.isnan(weights) & table["qvalue"].notna().to_numpy()
    return table.assign(
        selected_effect=mean_effects(effects, weights == 1, sizes),
        at_floor=False,
        log10_pvalue_tail=table["log10_pvalue"],
        **pooled_columns(dict(table.items()), effects, errors, tested),
    )
