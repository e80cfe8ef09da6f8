"""The options that say how to test and combine the studies. `studies.options` has the others."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from ._options import (
    NAME,
    NAMES,
    NUMBER,
    NUMBERS,
    PATH,
    PATH_OR_AUTO,
    SWITCH,
    TABLE,
    WHOLE,
    Options,
    ValueType,
    option,
)
from .errors import InputError, check_choice, check_count
from .methods import METHODS, make_method
from .scoring import TESTS, scorer_class
from .studies.options import mapping_option

if TYPE_CHECKING:
    from ._types import Alternative
    from .studies.prepare import DesignKinds


def check_test(test: Any) -> Any:
    if not callable(test):
        check_choice("test", test, TESTS)
    return test


def _one_method(method: Any) -> str:
    if isinstance(method, list | tuple | set):
        raise InputError("several_methods")
    check_choice("method", method, METHODS)
    return method


def _without_frames(rows: Any) -> Any:
    """A frame would be recorded column by column."""
    return rows.to_numpy() if hasattr(rows, "to_numpy") else rows


def _auto_or_matrix(correlation: Any) -> Any:
    """The matrix itself is checked against the studies."""
    if isinstance(correlation, str | int | float) and correlation != "auto":
        raise InputError("bad_correlation.not_auto", value=correlation)
    return correlation


def seed_of(rng: Any) -> int:
    """A whole number that repeats the run, drawn from `rng` unless it is one."""
    from numpy import random

    most = 2**31 - 1  # R's largest integer, so that the seed repeats the run there too.
    if isinstance(rng, random.Generator | random.BitGenerator | random.SeedSequence | None):
        return int(random.default_rng(rng).integers(most))
    if isinstance(rng, random.RandomState):
        return int(rng.randint(most))
    return check_count("rng", rng, least=0)


@dataclass(frozen=True)
class Combining(Options):
    """What `aw_meta` and `combine` share."""

    method: str = option(
        "aw", NAMES, "How studies are combined.",
        choices=METHODS, check=_one_method, flags=("--method", "--methods"),
    )  # fmt: skip
    method_options: Mapping[str, Any] | None = option(
        None, TABLE, "The method's own options, such as r, estimator or weights.",
        flags=("--method-option", "--method-options"),
    )  # fmt: skip
    alternative: "Alternative" = option(
        "two-sided", NAME, "Which changes count.",
        '"greater" looks for genes that rise in the group. "concordant" takes the better of the '
        "two directions, so that a study that opposes the others adds nothing.",
        choices=("two-sided", "greater", "less", "concordant"),
    )  # fmt: skip
    min_studies: int = option(2, WHOLE, "A gene measured in fewer studies stays untested.")
    correlation: Any = option(
        None, PATH_OR_AUTO, "For dependent studies: the correlation of their null z-scores.",
        'A studies x studies matrix, by name or in their order. "auto" estimates it from the genes '
        "with small z-scores.",
        check=_auto_or_matrix,
    )  # fmt: skip
    fdr_by: Literal["n_studies"] | None = option(
        None, NAME, "Estimate q-values apart for each value of this column.",
        "Genes that few studies measured then do not dilute the others.", choices=("n_studies",),
    )  # fmt: skip
    flip: Any = option(
        (), NAMES, "Result tables whose contrast runs the other way: their effects change sign.",
        "The result and its methods paragraph record them.",
    )  # fmt: skip
    checks: bool = option(
        True, SWITCH, "Check the studies for common mistakes, and warn of what is found.",
        "`MetaResult.findings` keeps it.",
    )  # fmt: skip
    n_jobs: int | None = option(
        None, WHOLE, "Threads; by default, all the cores that the process may use.",
        check=lambda n: None if n in (None, -1) else check_count("n_jobs", n), recorded=False,
    )  # fmt: skip

    def test_of(self, study: str) -> Any:
        """The test for a study of expression values. A mapping need not name every study."""
        test = getattr(self, "test", None)
        if not isinstance(test, Mapping):
            return test
        return {str(name): one for name, one in test.items()}.get(study, Settings.test)


@dataclass(frozen=True)
class TableSettings(Combining):
    """For `combine`."""

    # The tables' authors have done the testing, and there are no samples to permute.
    test: ClassVar[None] = None
    null: ClassVar[str] = "analytic"
    n_perms: ClassVar[int] = 0
    permutations: ClassVar[None] = None
    search: ClassVar[str] = "sorted"
    rng: ClassVar[int] = 0
    client: ClassVar[None] = None
    progress: ClassVar[None] = None

    log_p: bool = option(False, SWITCH, "Whether the p-values are natural logarithms.")
    sizes: Any = option(
        None, NUMBERS, "The number of samples behind each table.",
        "They weight the ``effect`` column, which is otherwise the plain mean.", per_study=True,
    )  # fmt: skip
    map_genes: bool = mapping_option()


@dataclass(frozen=True)
class Settings(Combining):
    """For `aw_meta`."""

    test: Any = option(
        "penalized_t", NAME, "The test within each study.",
        "Or a function ``test(group, reference)`` of two samples x genes arrays that returns a "
        "statistic per gene.",
        choices=TESTS, check=check_test, per_study=True,
    )  # fmt: skip
    null: str = option(
        "auto", NAME, "Where p-values come from.",
        '"auto" is "analytic" where test and method both have a closed form.',
        choices=("auto", "permutation", "analytic"),
    )  # fmt: skip
    n_perms: int = option(
        1000, WHOLE, "How often each study is relabeled.",
        "The null pools all genes, so the smallest p-value is about 1 / (`n_perms` x genes).",
    )  # fmt: skip
    permutations: Any = option(
        None, PATH, "Your own: a row of sample positions, from 0, for each permutation.",
        "A row relabels its study by ``labels[row]``.", per_study=True, check=_without_frames,
    )  # fmt: skip
    search: str = option(
        "auto", NAME, "How AW finds the best subset under permutation.",
        '"exhaustive", the default up to 10 studies, is the paper\'s. "sorted" tries only each '
        "gene's smallest p-values.",
        choices=("auto", "exhaustive", "sorted"),
    )  # fmt: skip
    rng: int = option(
        0, WHOLE, "The seed of the random numbers.", "Or a generator.", check=seed_of, key="seed"
    )
    client: Any = option(
        None, ValueType("ADDRESS"), "A Dask scheduler to run the permutations on.",
        "Give its address or a client. The result is the same.",
        recorded=False, flags=("--client", "--scheduler"),
    )  # fmt: skip
    progress: bool | None = option(
        None, SWITCH, "Show a progress bar. By default, long runs in a terminal or notebook do.",
        recorded=False,
    )  # fmt: skip

    def __post_init__(self) -> None:
        if self.null == "analytic" and self.permutations is not None:
            raise InputError("permutations_unused")

    @property
    def design_kinds(self) -> "DesignKinds":
        """What the tests take the labels to be: groups, classes, a trait or survival times."""
        if not isinstance(self.test, Mapping):
            return scorer_class(self.test).kind
        return {str(name): scorer_class(test).kind for name, test in self.test.items()}

    def for_method(self, name: str, options: Mapping[str, Any] | None) -> Self:
        """Check a method's options before any file is read. Its own test replaces the usual one."""
        own = make_method(name, options).default_test
        test = own if own and self.test == Settings.test else self.test
        return replace(self, method=name, method_options=options, test=test)


def _path_or_none(gene_sets: Any) -> str | None:
    """The result's table lists the sets, so only a file's name is recorded."""
    return os.fspath(gene_sets) if isinstance(gene_sets, str | os.PathLike) else None


def _gene_correlation(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError("bad_gene_correlation", value=value)
    return float(value)


@dataclass(frozen=True)
class SetOptions(Options):
    """For `pathways`."""

    gene_sets: str | None = option(
        None, PATH, "The gene sets, as a GMT file.",
        "Or ``{name: genes}``, or a table with a row for each set and gene.", check=_path_or_none,
    )  # fmt: skip
    min_size: int = option(10, WHOLE, "A study tests a set if it measures so many of its genes.")
    max_size: int | None = option(
        500, WHOLE, "A set with more genes in some study stays untested.",
        check=lambda size: None if size is None else check_count("max_size", size),
    )  # fmt: skip
    gene_correlation: float = option(
        0.05, NUMBER, "What to assume of a set's genes where a study cannot be relabeled.",
        'That is for result tables, for tiny studies, and under ``null="analytic"``.',
        check=_gene_correlation,
    )  # fmt: skip
