"""The tables that a result holds, and what is derived from them.

That covers the significant genes, their display names, the representatives of gene sets, and
effects that are averaged or pooled over studies. `MetaResult` adds printing and saving.
"""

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

#: Separates the names of a set's genes within one cell of the table.
SEPARATOR = ";"
#: The values of the column ``set_test`` in a result's `studies`. A study's gene sets are tested
#: either by permuting its labels, or by assuming a correlation between the genes.
RELABELED, ASSUMED_CORRELATION = "relabeled", "stated correlation"
#: The 97.5% quantile of the standard normal distribution, for 95% confidence intervals.
_NORMAL_95 = 1.959963984540054
#: Effects are pooled for this many genes at a time, so that the arrays fit the processor's cache.
_CHUNK = 4096
#: The confidence limits and I^2 of the pooled effect: each column's name in every result, mapped to
#: its name in the output of a method that pools effects itself, such as random effects.
_METHOD_COLUMNS = {"pooled_low": "ci_low", "pooled_high": "ci_high", "i2": "I2"}


def check_fdr(fdr: Any) -> None:
    if not _is_within(fdr, 0, 1):
        raise InputError("bad_fdr", value=fdr)


def _is_within(value: Any, lowest: float, highest: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and lowest <= float(value) <= highest


@dataclass(repr=False, eq=False)
class ResultData:
    """The data fields of a result. They are documented in the subclass `MetaResult`."""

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
        """Return the rows of `table` with ``qvalue <= fdr``, best first.

        With ``concordant=True``, only genes whose selected studies agree in direction; with
        False, only those whose studies disagree. With `min_effect`, only those whose ``effect``,
        the mean over all studies, is at least that far from 0 (1 is twofold in log2 units). This
        only filters the list: the q-values still test for any change, not for one of that size.
        """
        check_fdr(fdr)
        if not _is_within(min_effect, 0, float("inf")):
            raise InputError("bad_min_effect", value=min_effect)
        rows = self.table[self.table["qvalue"] <= fdr]
        if min_effect:
            if self.table["effect"].isna().all():
                raise InputError("result_without_effects")
            rows = rows[rows["effect"].abs() >= min_effect]
        if concordant is not None:
            if concordant not in (True, False):
                raise InputError("bad_concordant", value=concordant)
            if len(rows) and self.table["concordant"].isna().all():
                raise InputError("result_without_directions.to_filter")
            rows = rows[rows["concordant"].eq(concordant).fillna(False)]
        return rows.sort_values("rank")

    def categories(self, fdr: float = 0.05) -> pd.Series:
        """Count the significant genes with each pattern, most frequent first."""
        counts = self.significant(fdr)["pattern"].value_counts().rename("n_genes")
        return counts.sort_index().sort_values(ascending=False, kind="stable")


def shown_names(result: ResultData) -> pd.Series:
    """Return the name to display for each gene: its symbol, if the studies gave one.

    Genes that share a symbol get their identifier after it, in brackets.
    """
    names = result.table.index.to_series()
    if "symbol" not in result.table:
        return names
    symbols = result.table["symbol"].fillna("")
    shown = symbols.where(symbols != "", names)
    return shown.mask(shown.duplicated(keep=False) & (shown != names), shown + " (" + names + ")")


def size_column(study: str) -> str:
    """Return the name of the column that counts each set's genes in this study.

    A slash is escaped, because an .h5ad file allows none in the name of a column.
    """
    return f"n_genes_{study.replace('/', '%2F')}"


def representatives(result: ResultData, fdr: float) -> pd.DataFrame:
    """Return the best significant set of each group of overlapping gene sets.

    The added column ``similar`` lists the group's other significant sets.
    """
    hits = result.significant(fdr)
    # A gene set is listed under the best set that it overlaps, its "representative". If the user
    # has dropped the representative's row from the table, the set is listed on its own.
    follows = hits["representative"].isin(hits.index) & (hits["representative"] != hits.index)
    others = hits[follows].groupby("representative").groups
    leaders = hits[~follows]
    return leaders.assign(similar=[list(others.get(name, ())) for name in leaders.index])


def mean_effects(
    effects: FloatArray | None, used: BoolArray, sizes: FloatArray | None
) -> FloatArray:
    """Return each gene's mean effect over the `used` studies, weighted by their sample `sizes`."""
    if effects is None:
        return np.full(used.shape[1], np.nan)
    known = used & ~np.isnan(effects)
    weights = np.ones((len(known), 1)) if sizes is None else sizes[:, None]
    with np.errstate(invalid="ignore"):
        return (np.where(known, effects, 0.0) * weights).sum(axis=0) / (known * weights).sum(axis=0)


def pooled_columns(
    method_columns: Mapping[str, Any],
    effects: FloatArray | None,
    errors: FloatArray | None,
    measured: BoolArray,
    correlation: FloatArray | None = None,
) -> dict[str, Any]:
    """Return the columns of the pooled effect, by DerSimonian and Laird's random effects.

    If the method has pooled the effects itself, its columns are used instead. A gene is pooled only
    if it has an effect and a standard error from every study that measured it.
    """
    if "pooled_effect" in method_columns:
        return {name: method_columns[source] for name, source in _METHOD_COLUMNS.items()}
    if effects is None or errors is None:
        return {}
    if correlation is not None and np.linalg.eigvalsh(correlation)[0] < 1e-6:
        # Generalized least squares needs to invert the studies' correlation matrix, here singular.
        return {}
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
    """Return `result.table`, adding the columns that a result of an earlier release lacks."""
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
