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

from .._types import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..methods.pooling import Pooling
from .record import Record

#: Separates the names of a set's genes within one cell of the table.
SEPARATOR = ";"
#: The values of the column ``set_test`` in a result's `studies`. A study's gene sets are tested
#: either by permuting its labels, or by assuming a correlation between the genes.
RELABELED, ASSUMED_CORRELATION = "relabeled", "stated correlation"
#: The columns of the pooled effect and of the ends of its 95% interval.
POOLED = ["pooled_effect", "pooled_low", "pooled_high"]
#: The columns of the 95% prediction interval, for the true effect in a new study.
PREDICTION = ["prediction_low", "prediction_high"]
#: The names of those columns and of I squared in every result, mapped to their names in the output
#: of a method that pools effects itself, such as random effects.
_METHOD_COLUMNS = dict(
    zip(
        [*POOLED, "i2", *PREDICTION],
        ["pooled_effect", "ci_low", "ci_high", "I2", *PREDICTION],
        strict=True,
    )
)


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

        With ``concordant=True``, only genes whose letters agree in direction; with False, only
        those whose letters disagree. With `min_effect`, only those whose ``effect``,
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


def pooled_by_method(method_columns: Mapping[str, Any]) -> dict[str, Any]:
    """If the method has pooled the effects itself, return its columns under the usual names."""
    if "pooled_effect" not in method_columns:
        return {}
    return {
        name: method_columns[source]
        for name, source in _METHOD_COLUMNS.items()
        if source in method_columns
    }


def too_low_to_test(result: ResultData) -> pd.DataFrame:
    """Return genes x studies: where a gene was measured, but expressed too weakly for a test."""
    return result.weights.notna() & result.study_pvalues.isna() & result.study_statistics.isna()


def best_first(rank: pd.Series) -> IntArray:
    """Return the rows of a result in the order of their `rank`, and then the untested ones."""
    return np.argsort(rank.to_numpy(float, na_value=np.inf), kind="stable")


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
    pooled = dict(table.items())
    complete = tested & ((errors > 0) & ~np.isnan(effects) | ~tested).all(axis=0)
    if "pooled_effect" not in table and complete.any():
        pooled = Pooling("dl").describe(effects, errors**2, complete, None, "two-sided")
    return table.assign(
        selected_effect=mean_effects(effects, weights == 1, sizes),
        at_floor=False,
        log10_pvalue_tail=table["log10_pvalue"],
        **pooled_by_method(pooled),
    )
