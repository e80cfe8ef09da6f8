"""What a combining method is given and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._types import Alternative, BoolArray, FloatArray, Side
from ..errors import InputError, listing
from ..null.permutation import Counted, PermutationNull, extend_past_floor
from ..studies.study import Study


@dataclass(frozen=True)
class Evidence:
    """What the studies say. Arrays are studies x genes, studies sorted by name, NaN unmeasured."""

    genes: pd.Index
    names: tuple[str, ...]
    given_order: tuple[str, ...]
    alternative: Alternative
    #: Each study's ln p for one side. Raises InputError for one side when there are no signs.
    log_p: Callable[[Side], FloatArray]
    measured: BoolArray
    min_studies: int
    #: +1, -1 or 0, where the studies give a direction.
    signs: FloatArray | None = None
    statistics: FloatArray | None = None
    effects: FloatArray | None = None
    errors: FloatArray | None = None
    #: Samples per study, where known.
    sizes: FloatArray | None = None
    #: The matrices; empty when only p-values or result tables were given.
    studies: tuple[Study, ...] = ()
    #: None under the closed-form null.
    null: PermutationNull | None = None
    search: str = "auto"
    seed: int = 0
    n_threads: int = 1
    #: For a method that runs passes of its own.
    client: Any = None
    progress: bool | None = None
    #: Each study's row of `MetaResult.studies`.
    metadata: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: The genes' symbols and descriptions, where the studies have any.
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Studies x studies, of the null z-scores; None for independent studies. If there is a `null`
    #: beside it, its labelings move shared subjects together and so honour it already.
    correlation: FloatArray | None = None

    @classmethod
    def made_up(
        cls, z: FloatArray, log_p: Callable[[Side], FloatArray], alternative: Alternative, n: float
    ) -> "Evidence":
        """Of nameless studies with `n` samples each, whose statistics `z` have no gaps."""
        names = tuple(f"study{k + 1}" for k in range(len(z)))
        genes, measured, sizes = pd.RangeIndex(z.shape[1]), ~np.isnan(z), np.full(len(z), n)
        return cls(genes, names, names, alternative, log_p, measured, 1, np.sign(z), z, sizes=sizes)

    @cached_property
    def tested(self) -> BoolArray:
        """The genes that enough studies measured. What a method says of the others is ignored."""
        return self.measured.sum(axis=0) >= self.min_studies

    @property
    def shown_side(self) -> Side:
        """The side of the study p-values that a result shows."""
        return "two-sided" if self.alternative == "concordant" else self.alternative

    def without_matrices(self) -> "Evidence":
        shown = {self.shown_side: self.log_p(self.shown_side)}
        return replace(self, studies=(), null=None, log_p=shown.__getitem__)

    def per_study(self, option: str, values: Any) -> FloatArray:
        """Line up an option given as ``{study: number}``, or as a list in the caller's order."""
        what = f"The option {option!r} in method_options="
        return line_up_studies(values, self.names, self.given_order, what)


def line_up_studies(
    values: Any, names: tuple[str, ...], given_order: tuple[str, ...], what: str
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
        raise InputError(
            f"{what} needs one number for each of the studies {listing(given_order)}, "
            "in that order or by name."
        )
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
    #: Whether its closed form honours `Evidence.correlation`. If not, it refuses one.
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
    def combine(self, evidence: Evidence) -> CombinedResult:
        """Judge every gene, or raise InputError naming what this method cannot use."""
