"""The base class of the combining methods, with its input, its output and its option checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from .._types import Alternative, BoolArray, FloatArray, Side
from ..errors import InputError, check_choice, check_count, check_flag
from ..messages import Argument, Message
from ..null.permutation import Counted, PermutationNull, extend_past_floor
from ..studies.study import Study, StudyResult


@dataclass(frozen=True)
class StudyResults:
    """The `StudyResult` of every study, aligned by gene. This is a combining method's input.

    Arrays are studies x genes, in the order of `by_study`, with NaN where a gene is unmeasured.
    """

    by_study: tuple[StudyResult, ...]
    genes: pd.Index
    #: The studies' names in the order that the user gave, which is the order of the output.
    given_order: tuple[str, ...]
    measured: BoolArray
    #: A function from "two-sided", "greater" or "less" to the studies' ln p. It raises InputError
    #: if a study has no such p-values: an F test has no one-sided ones.
    log_p: Callable[[Side], FloatArray]
    #: Each of the next four arrays is None if no study provides it.
    signs: FloatArray | None
    statistics: FloatArray | None
    effects: FloatArray | None
    errors: FloatArray | None
    #: The genes' symbols and descriptions, where the studies have any.
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The studies x studies correlation of unchanged genes' z-scores, or None for independent
    #: studies. Permutations do not need it, because they relabel shared subjects jointly.
    correlation: FloatArray | None = None
    #: The permutation null for the combined statistic, or None to use its closed-form null.
    null: PermutationNull | None = None
    # The remaining fields are copies of the analysis's options.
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
        """Align the studies' results on `genes`. `others` sets the fields that have defaults."""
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
        signs = if_any("signs", np.float32)
        arrays: dict[str, Any] = {name: if_any(name) for name in ("statistic", "effect", "error")}

        def sharing_rows(k: int, result: StudyResult) -> StudyResult:
            """Save memory: a study that has every gene, in order, can use its lined-up rows."""
            if not np.array_equal(result.gene_positions, np.arange(len(genes))):
                return result
            rows = {name: arrays[name][k] for name in arrays if getattr(result, name) is not None}
            return replace(result, **rows)

        results = tuple(sharing_rows(k, result) for k, result in enumerate(results))
        statistics, effects, errors = arrays.values()
        return cls(
            results, genes, order, measured, log_p, signs, statistics, effects, errors, **others
        )

    @classmethod
    def simulated(
        cls, z: FloatArray, log_p: Mapping[Side, FloatArray], alternative: Alternative, n: float
    ) -> Self:
        """Build simulated studies of `n` samples each from studies x genes statistics and ln p."""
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
        """Return a copy with the same settings, for results on other features (gene sets, say)."""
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
        """Leave one study out. The others are sorted by name, as in a new analysis of them."""
        others = sorted((r for r in self.by_study if r.name != name), key=lambda r: r.name)
        order = [other for other in self.given_order if other != name]
        return self.of(others, self.genes, order, labels=self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(result.name for result in self.by_study)

    @property
    def matrices(self) -> dict[str, Study]:
        """The studies that were given as expression values, by name."""
        return {result.name: result.scorer.study for result in self.by_study if result.scorer}

    @property
    def studies(self) -> tuple[Study, ...]:
        """The expression values of all studies, or none if any study is a result table."""
        studies = tuple(self.matrices.values())
        return studies if len(studies) == len(self.by_study) else ()

    @property
    def sizes(self) -> FloatArray | None:
        """The number of samples in each study, if it is known for all."""
        sizes = [result.n_samples for result in self.by_study]
        return None if None in sizes else np.array(sizes, dtype=float)

    @property
    def units(self) -> list[str]:
        """The distinct units that the studies state for their effects. Pooling needs just one."""
        return sorted({result.unit for result in self.by_study} - {""})

    @cached_property
    def tested(self) -> BoolArray:
        """A mask of the genes that enough studies measured. Results for the others are ignored."""
        return self.are_enough(self.measured)

    def are_enough(self, usable: BoolArray) -> BoolArray:
        """Mark the genes whose `usable` studies, with those `too_low`, reach `min_studies`."""
        return usable.any(axis=0) & ((usable | self.too_low).sum(axis=0) >= self.min_studies)

    @cached_property
    def too_low(self) -> BoolArray:
        """Studies x genes: where a gene was measured, but is expressed too weakly to be tested."""
        mask = np.zeros_like(self.measured)
        for row, result in zip(mask, self.by_study, strict=True):
            if result.too_low is not None:
                row[result.too_low] = True
        return mask

    @property
    def shown_side(self) -> Side:
        """Whether the result lists "two-sided", "greater" or "less" p-values for each study."""
        return "two-sided" if self.alternative == "concordant" else self.alternative

    @property
    def wanted_sign(self) -> int | None:
        """The sign of the effects that a one-sided alternative looks for, or else None."""
        return {"greater": 1, "less": -1}.get(self.alternative)

    def z_scores(self) -> FloatArray:
        """Convert the p-values to z-scores, which are negative for down-regulated genes.

        Two-sided p-values without known signs give positive scores.
        """
        log_p = self.log_p(self.shown_side)
        if not self.wanted_sign:
            return -special.ndtri_exp(log_p - np.log(2)) * (1 if self.signs is None else self.signs)
        # A one-sided p-value of 1 would give an infinite z. So a z against the tested direction is
        # capped at the |z| of the study's most significant gene.
        smallest = np.fmin.reduce(log_p, axis=1, keepdims=True, initial=np.log(0.5))
        return -self.wanted_sign * np.minimum(
            special.ndtri_exp(log_p), -special.ndtri_exp(smallest)
        )

    def without_matrices(self) -> Self:
        """Return a copy that keeps what a result shows, and no reference to expression values."""
        shown = {self.shown_side: self.log_p(self.shown_side)}
        by_study = tuple(replace(result, scorer=None) for result in self.by_study)
        return replace(self, by_study=by_study, null=None, log_p=shown.__getitem__)

    def per_study(self, option: str, values: Any) -> FloatArray:
        """Return an option's value for each study, from a mapping or a list in the user's order."""
        what = Message("method_option", option=option)
        return line_up_studies(values, self.names, self.given_order, what)


def line_up_studies(
    values: Any, names: tuple[str, ...], given_order: tuple[str, ...], what: Argument | Message
) -> FloatArray:
    """Return one number per study in the order of `names`, from a mapping or from a sequence."""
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
    """What a combining method returns. Unless stated, each array has one value per gene."""

    statistic: FloatArray
    #: None for a Bayesian method, which gives `qvalue` instead.
    log_p: FloatArray | None
    #: Studies x genes: which studies contribute to each gene's combined statistic.
    selected: BoolArray
    #: Orders genes with equal p (or equal `qvalue`), smallest first.
    tiebreak: FloatArray | None = None
    qvalue: FloatArray | None = None
    #: Genes whose evidence is exactly as strong up as down; their direction is "mixed".
    undecided: BoolArray | None = None
    #: The method's own columns for the result table, such as "tau2".
    columns: dict[str, Any] = field(default_factory=dict)
    #: Values that the method chose or estimated, as plain data for `MetaResult.params["details"]`.
    details: dict[str, Any] = field(default_factory=dict)
    #: `at_floor` marks the genes with the smallest p-value that the permutations can give.
    #: `log_tail` is `log_p` extrapolated below that limit. Both are None without permutations.
    at_floor: BoolArray | None = None
    log_tail: FloatArray | None = None

    @property
    def log_p_or_q(self) -> FloatArray:
        values = self.qvalue if self.log_p is None else self.log_p
        assert values is not None
        return values

    def permuted(self, counted: Counted, closed_form: FloatArray) -> "CombinedResult":
        """Return a copy with the permutation p-values in `counted`.

        For genes that beat every permutation, the analytic ln p `closed_form` extrapolates further.
        """
        log_p, at_floor, log_tail = extend_past_floor(counted, closed_form)
        return replace(self, log_p=log_p, at_floor=at_floor, log_tail=log_tail)


class Method(ABC):
    """A way to combine studies. The keywords of its constructor are its `method_options`."""

    #: The name by which `method=` selects it. `make_method` fills it in.
    name: str
    #: The full name, such as "Fisher's method". Figures show the shorter `label`, or else `name`.
    title: ClassVar[str]
    label: ClassVar[str] = ""
    citation: ClassVar[str]
    #: How the report's methods paragraph describes the method.
    sentence: ClassVar[str] = "Method of combination: {title}{options} [{citation}]."
    #: Completes the sentence "It assumes independent studies, and ..." in the methods paragraph.
    assumes: ClassVar[str] = "its null hypothesis is that a gene changes in none of them"
    #: Whether the method searches for each gene's best subset of studies, as AW does.
    adaptive_weights: ClassVar[bool] = False
    #: Whether the method uses a gene's rank among all genes, and so cannot assess a gene alone.
    ranks_genes: ClassVar[bool] = False
    #: Whether the method tests the mean effect, rather than for a change in any study.
    pools_effects: ClassVar[bool] = False
    has_closed_form: ClassVar[bool] = True
    #: Whether the method's closed-form p-values can allow for correlated studies. If not, giving a
    #: correlation between the studies is an error.
    takes_correlation: ClassVar[bool] = False
    #: False if the method's small p-values stay valid under unknown dependence between studies.
    needs_independence: ClassVar[bool] = True
    #: False for a method that samples a posterior, or generates its null in another way.
    permutes_labels: bool = True
    #: False for a method that works from the expression values, and ignores `test`.
    uses_study_pvalues: ClassVar[bool] = True
    #: False for a method that cannot allow for covariates, hidden factors or pairs.
    takes_covariates: bool = True
    #: The per-study test to use if the user names none, such as "f" for a multi-class method.
    default_test: str | None = None

    @classmethod
    def null_sentence(cls, options: Mapping[str, Any]) -> str:
        """Describe the null distribution for the report, or return "" if labels are permuted."""
        return ""

    @classmethod
    def seems_to_need(cls, n_studies: int, options: Mapping[str, Any]) -> int | None:
        """Return the number of studies in which readers would wrongly take its hits to change."""
        return None

    @abstractmethod
    def combine(self, results: StudyResults) -> CombinedResult:
        """Combine the studies for every gene. Raises InputError for input that it cannot use."""


def check_flag_option(option: str, value: object) -> bool:
    return check_flag(Message("method_option", option=option), value)


def check_count_option(option: str, value: object, least: int = 1) -> int:
    """Check an entry of `method_options` that must be a whole number."""
    try:
        return check_count(option, value, least)
    except InputError as error:
        raise _about_option(error, option, value) from None


def check_choice_option(option: str, value: object, choices: Collection[str]) -> None:
    try:
        check_choice(option, value, choices)
    except InputError as error:
        raise _about_option(error, option, value) from None


def _about_option(error: InputError, option: str, value: object) -> InputError:
    """Reword an error about an argument, so that it shows the value inside `method_options`."""
    given = Argument("method_options", {option: value})
    return InputError(error.message.key, **(error.fields | {"given": given}))
