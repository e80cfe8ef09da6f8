"""What a combining method is given and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from .._types import Alternative, BoolArray, FloatArray, Side
from ..errors import InputError
from ..messages import Argument, Message
from ..null.permutation import Counted, PermutationNull, extend_past_floor
from ..studies.study import Study, StudyResult


@dataclass(frozen=True)
class StudyResults:
    """Every study's `StudyResult`, lined up by gene: all that a combining method is given.

    Arrays are studies x genes, in the order of `by_study`, with NaN where a gene is unmeasured.
    """

    by_study: tuple[StudyResult, ...]
    genes: pd.Index
    #: The studies' names in the caller's order, which results show.
    given_order: tuple[str, ...]
    measured: BoolArray
    #: Each study's ln p for one side. It raises InputError for a side that a study cannot give.
    log_p: Callable[[Side], FloatArray]
    #: Each of these is None if no study has it.
    signs: FloatArray | None
    statistics: FloatArray | None
    effects: FloatArray | None
    errors: FloatArray | None
    #: The genes' symbols and descriptions, where the studies have any.
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Studies x studies, of the null z-scores, or None for independent studies. If there is a
    #: `null` beside it, its labelings move shared subjects together and so allow for it already.
    correlation: FloatArray | None = None
    #: The permutations that judge the combined statistic, or None for its closed-form null.
    null: PermutationNull | None = None
    # The settings of the analysis that methods need.
    alternative: Alternative = "two-sided"
    min_studies: int = 1
    search: str = "auto"
    seed: int = 0
    n_threads: int = 1
    client: Any = None
    progress: bool | None = None

    @classmethod
    def of(
        cls,
        by_study: Iterable[StudyResult],
        genes: pd.Index,
        given_order: Iterable[str] | None = None,
        **others: Any,
    ) -> Self:
        """`others` are the fields that have defaults."""
        results = tuple(by_study)
        measured = np.zeros((len(results), len(genes)), dtype=bool)
        for row, result in zip(measured, results, strict=True):
            row[result.gene_positions] = result.measured

        def lined_up(rows: Sequence[FloatArray | None], dtype: type = float) -> FloatArray:
            matrix: FloatArray = np.full(measured.shape, np.nan, dtype=dtype)
            for placed, result, row in zip(matrix, results, rows, strict=True):
                if row is not None:
                    placed[result.gene_positions] = row
            matrix[~measured] = np.nan
            return matrix

        def if_any(name: str, dtype: type = float) -> FloatArray | None:
            rows = [getattr(result, name) for result in results]
            return None if all(row is None for row in rows) else lined_up(rows, dtype)

        @cache
        def log_p(side: Side) -> FloatArray:
            return lined_up([result.log_pvalues(side, genes) for result in results])

        order = tuple(given_order or (result.name for result in results))
        arrays = if_any("signs", np.float32), if_any("statistic"), if_any("effect"), if_any("error")
        return cls(results, genes, order, measured, log_p, *arrays, **others)

    @classmethod
    def simulated(
        cls, z: FloatArray, log_p: Mapping[Side, FloatArray], alternative: Alternative, n: float
    ) -> Self:
        """Nameless studies of `n` samples each, from studies x genes statistics and ln p."""
        genes = pd.RangeIndex(z.shape[1])
        results = (
            StudyResult(
                f"study{k + 1}",
                genes.to_numpy(),
                z[k],
                log_p={side: rows[k] for side, rows in log_p.items()},
                n_samples=n,
            )
            for k in range(len(z))
        )
        return cls.of(results, genes, alternative=alternative)

    def with_rows(self, by_study: Iterable[StudyResult], names: pd.Index) -> Self:
        """The same analysis of other rows, such as gene sets."""
        settings = (
            "correlation",
            "alternative",
            "min_studies",
            "seed",
            "n_threads",
            "client",
            "progress",
        )
        kept = {name: getattr(self, name) for name in settings}
        return self.of(by_study, names, self.given_order, **kept)

    def without(self, name: str) -> Self:
        """The other studies, sorted by name as an analysis of them alone would have them."""
        others = sorted((r for r in self.by_study if r.name != name), key=lambda r: r.name)
        order = [other for other in self.given_order if other != name]
        return self.of(others, self.genes, order, labels=self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(result.name for result in self.by_study)

    @property
    def studies(self) -> tuple[Study, ...]:
        """The expression values of all studies, or none if any study is a result table."""
        studies = tuple(result.scorer.study for result in self.by_study if result.scorer)
        return studies if len(studies) == len(self.by_study) else ()

    @property
    def sizes(self) -> FloatArray | None:
        """The number of samples in each study, if it is known for all."""
        sizes = [result.n_samples for result in self.by_study]
        return None if None in sizes else np.array(sizes, dtype=float)

    @property
    def units(self) -> list[str]:
        """The known units of the effects. Effects in different units cannot be averaged."""
        return sorted({result.unit for result in self.by_study} - {""})

    @cached_property
    def tested(self) -> BoolArray:
        """The genes that enough studies measured. What a method says of the others is ignored."""
        return self.measured.sum(axis=0) >= self.min_studies

    @property
    def shown_side(self) -> Side:
        """The side of the studies' p-values that a result shows."""
        return "two-sided" if self.alternative == "concordant" else self.alternative

    @property
    def wanted_sign(self) -> int | None:
        """The one direction that counts under a one-sided alternative."""
        return {"greater": 1, "less": -1}.get(self.alternative)

    def z_scores(self) -> FloatArray:
        """Normal quantiles of the p-values: positive for a rise, and throughout without signs."""
        log_p = self.log_p(self.shown_side)
        if not self.wanted_sign:
            return -special.ndtri_exp(log_p - np.log(2)) * (1 if self.signs is None else self.signs)
        # A p-value of 1 would give an infinite score. It counts as much as the study's smallest.
        smallest = np.fmin.reduce(log_p, axis=1, keepdims=True, initial=np.log(0.5))
        return -self.wanted_sign * np.minimum(
            special.ndtri_exp(log_p), -special.ndtri_exp(smallest)
        )

    def per_study(self, option: str, values: Any) -> FloatArray:
        """Line up an option given as ``{study: number}``, or as a list in the caller's order."""
        what = Message("method_option", option=option)
        return line_up_studies(values, self.names, self.given_order, what)


def line_up_studies(
    values: Any, names: tuple[str, ...], given_order: tuple[str, ...], what: Argument | Message
) -> FloatArray:
    if not isinstance(values, Mapping | pd.Series):
        values = np.atleast_1d(values)
        if len(values) == len(names):
            values = dict(zip(given_order, values, strict=True))
    try:
        by_name = {str(name): float(value) for name, value in values.items()}
    except (AttributeError, TypeError, ValueError):
        by_name = {}
    if set(by_name) != set(names):
        raise InputError("not_one_per_study", what=what, studies=given_order)
    return np.array([by_name[name] for name in names])


@dataclass(frozen=True)
class CombinedResult:
    """A method's combined, with one value per gene."""

    statistic: FloatArray
    #: None for a Bayesian method, which gives `qvalue` instead.
    log_p: FloatArray | None
    #: Studies x genes: the studies that the combined rests on.
    selected: BoolArray
    #: Orders genes with equal p (or equal `qvalue`), smallest first.
    tiebreak: FloatArray | None = None
    qvalue: FloatArray | None = None
    #: Genes whose evidence is exactly as strong up as down; their direction is "mixed".
    undecided: BoolArray | None = None
    #: Further columns of the table.
    columns: dict[str, Any] = field(default_factory=dict)
    #: What the method decided on its own, as plain data for `MetaResult.params["details"]`.
    details: dict[str, Any] = field(default_factory=dict)
    #: Under permutation: the genes beyond the null, and `log_p` carried on past them.
    at_floor: BoolArray | None = None
    log_tail: FloatArray | None = None

    def permuted(self, counted: Counted, closed_form: FloatArray) -> "CombinedResult":
        """The combined with a permutation null's p-values. `closed_form` extends their tail."""
        log_p, at_floor, log_tail = extend_past_floor(counted, closed_form)
        return replace(self, log_p=log_p, at_floor=at_floor, log_tail=log_tail)


class Method(ABC):
    """A way to combine studies. Its constructor's keywords are its `method_options`."""

    #: What `method=` calls it, for messages. `make_method` takes it from the table.
    name: str
    #: For people: "Fisher's method". A figure shows the shorter `label`, or else the name.
    title: ClassVar[str]
    label: ClassVar[str] = ""
    citation: ClassVar[str]
    #: For the methods paragraph, where `assumes` ends "It assumes independent studies, and".
    sentence: ClassVar[str] = "Method of combination: {title}{options} [{citation}]."
    assumes: ClassVar[str] = "its null hypothesis is that a gene changes in none of them"
    #: Whether it searches each gene's subsets of studies for the best.
    adaptive_weights: ClassVar[bool] = False
    #: Whether it judges a gene by its place among the others, so that one alone has no power.
    ranks_genes: ClassVar[bool] = False
    has_closed_form: ClassVar[bool] = True
    #: Whether its closed form honours `StudyResults.correlation`. If not, it refuses one.
    takes_correlation: ClassVar[bool] = False
    #: False where small p-values hold under a dependence that nobody declared.
    needs_independence: ClassVar[bool] = True
    #: False for a method that samples a posterior or brings a null of its own.
    permutes_labels: bool = True
    #: False for a method that works from the data, whatever `test` is.
    uses_study_pvalues: ClassVar[bool] = True
    #: Replaces the default test, for a method that needs another kind of design.
    default_test: ClassVar[str | None] = None

    @classmethod
    def own_null(cls, options: Mapping[str, Any]) -> str:
        """The sentence on a null that the method draws itself under these options, if it does."""
        return ""

    @abstractmethod
    def combine(self, results: StudyResults) -> CombinedResult:
        """Judge every gene, or raise InputError naming what this method cannot use."""
