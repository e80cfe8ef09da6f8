"""The options that say how to test and combine the studies.

The options that choose each study's values and samples are in `studies.options`.
"""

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
    as_list,
    option,
)
from .errors import InputError, check_choice, check_count
from .messages import codes_in
from .methods import METHODS, make_method
from .scoring import DEFAULT_TEST, PAPERS_TEST, TEST_NAMES, scorer_class
from .studies.options import mapping_option

if TYPE_CHECKING:
    from ._types import Alternative
    from .studies.design import DesignKind
    from .studies.prepare import DesignKinds


def check_test(test: Any) -> Any:
    if not callable(test):
        check_choice("test", test, TEST_NAMES)
    return test


def _one_method(method: Any) -> str:
    if isinstance(method, list | tuple | set):
        raise InputError("several_methods")
    check_choice("method", method, METHODS)
    return method


def _accepted_codes(accept: Any) -> list[str]:
    for code in as_list(accept):
        if code not in codes_in("warnings", "doubts"):
            check_choice("accept", code, codes_in("findings"))
    return as_list(accept)


def _without_frames(rows: Any) -> Any:
    """Turn a data frame of permutations into an array, which a result can store as rows."""
    return rows.to_numpy() if hasattr(rows, "to_numpy") else rows


def _auto_or_matrix(correlation: Any) -> Any:
    """Refuse any single value but "auto". A matrix is checked later, once the studies are known."""
    if isinstance(correlation, str | int | float) and correlation != "auto":
        raise InputError("bad_correlation.not_auto", value=correlation)
    return correlation


def as_seed(rng: Any) -> int:
    """Return an integer seed that reproduces the run: `rng` itself, or a number drawn from it."""
    from numpy import random

    # Drawn seeds stay below R's largest integer, so that R users can pass them back in.
    most = 2**31 - 1
    if isinstance(rng, random.Generator | random.BitGenerator | random.SeedSequence | None):
        return int(random.default_rng(rng).integers(most))
    if isinstance(rng, random.RandomState):
        return int(rng.randint(most))
    return check_count("rng", rng, least=0)


@dataclass(frozen=True)
class Combining(Options):
    """The options that `aw_meta` and `combine` share."""

    method: str = option(
        "aw", NAMES, "The method that combines the studies.",
        choices=METHODS, check=_one_method, flags=("--method", "--methods"),
    )  # fmt: skip
    method_options: Mapping[str, Any] | None = option(
        None, TABLE, "Options of the chosen method, such as r, estimator or weights.",
        flags=("--method-option", "--method-options"),
    )  # fmt: skip
    alternative: "Alternative" = option(
        "two-sided", NAME, "The direction of change to test for.",
        '"greater" looks for genes that are higher in the group than in the reference. '
        '"concordant" tests both directions and keeps the stronger, so that a study that changes '
        "the opposite way adds no evidence.",
        choices=("two-sided", "greater", "less", "concordant"),
    )  # fmt: skip
    min_studies: int = option(2, WHOLE, "Test only genes measured in at least this many studies.")
    correlation: Any = option(
        None, PATH_OR_AUTO, "For dependent studies: the correlation of unchanged genes' z-scores.",
        'Give a studies x studies matrix, with names or in the order of the studies. "auto" '
        "estimates it from the genes with small z-scores, less what shared biology can explain.",
        check=_auto_or_matrix,
    )  # fmt: skip
    fdr_by: Literal["n_studies"] | None = option(
        None, NAME, "Estimate q-values separately for each value of this result column.",
        "Genes measured in few studies then do not weaken the q-values of the others.",
        choices=("n_studies",),
    )  # fmt: skip
    flip: Any = option(
        (), NAMES, "Result tables whose contrast is reversed. Their effects are negated.",
        "The result and its methods paragraph record which were flipped.",
    )  # fmt: skip
    checks: bool = option(
        True, SWITCH, "Check the studies for common faults: mend them, or stop if that fails.",
        "`MetaResult.findings` says what was found, and what was done about it.",
    )  # fmt: skip
    accept: Any = option(
        (), NAMES, "The codes of findings or warnings that you have looked at, such as reversed.",
        "These neither stop the run nor are mended, and give no warning.",
        check=_accepted_codes,
    )  # fmt: skip
    n_jobs: int | None = option(
        None, WHOLE, "The number of threads. By default, all available cores are used.",
        check=lambda n: None if n in (None, -1) else check_count("n_jobs", n), recorded=False,
    )  # fmt: skip

    def test_of(self, study: str) -> Any:
        """Return a study's test, or the default test if ``test={study: ...}`` omits the study."""
        test = getattr(self, "test", None)
        if not isinstance(test, Mapping):
            return test
        return {str(name): chosen for name, chosen in test.items()}.get(study, Settings.test)


@dataclass(frozen=True)
class TableSettings(Combining):
    """The options of `combine`, which works on result tables and p-values."""

    # Users of `combine` cannot set the options of testing and permuting below: the genes have been
    # tested already, and there are no samples to permute.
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
        "The sizes weight the mean in the ``effect`` column, which is otherwise unweighted.",
        per_study=True,
    )  # fmt: skip
    map_genes: bool = mapping_option()


@dataclass(frozen=True)
class Settings(Combining):
    """The options of `aw_meta`, which works on expression values."""

    test: Any = option(
        DEFAULT_TEST, NAME, "The test to run on each gene within each study.",
        '"auto" chooses one that suits the design, weighs noisy samples down and adjusts for '
        'hidden factors. "penalized_t" is the permutation algorithm of Li & Tseng (2011). '
        "It can also be a function ``test(group, reference)`` that takes two samples x genes "
        "arrays and returns a statistic per gene.",
        choices=TEST_NAMES, check=check_test, per_study=True,
    )  # fmt: skip
    null: str = option(
        "auto", NAME, "The null distribution that p-values are computed from.",
        '"auto" means "analytic" if both the test and the method have a formula for their '
        'p-values that holds in the far tail, and "permutation" otherwise. With "permutation", the '
        "default test of two groups is the penalized t.",
        choices=("auto", "permutation", "analytic"),
    )  # fmt: skip
    n_perms: int = option(
        1000, WHOLE, "The number of permutations of each study's sample labels.",
        "The permuted statistics of all genes form one null distribution, so the smallest "
        "p-value is about 1 / (`n_perms` x genes).",
    )  # fmt: skip
    permutations: Any = option(
        None, PATH, "Your own permutations, each as a row of sample positions counted from 0.",
        "Under a row, the study's labels become ``labels[row]``.",
        per_study=True, check=_without_frames,
    )  # fmt: skip
    search: str = option(
        "auto", NAME, "How AW searches for each gene's best subset of studies, under permutation.",
        '"exhaustive" tries every subset, as in the original paper, and is the default for up to '
        '10 studies. "sorted" tries only the subsets made of a gene\'s smallest p-values.',
        choices=("auto", "exhaustive", "sorted"),
    )  # fmt: skip
    rng: int = option(
        0, WHOLE, "The seed of the random numbers.", "It can also be a NumPy generator.",
        check=as_seed, key="seed",
    )  # fmt: skip
    client: Any = option(
        None, ValueType("ADDRESS"), "A Dask scheduler to run the permutations on.",
        "Give its address or a Dask client. The result is the same as without one.",
        recorded=False, flags=("--client", "--scheduler"),
    )  # fmt: skip
    progress: bool | None = option(
        None, SWITCH,
        "Show a progress bar. By default, long runs show one in a terminal or notebook.",
        recorded=False,
    )  # fmt: skip

    def __post_init__(self) -> None:
        if self.null == "analytic" and self.permutations is not None:
            raise InputError("permutations_unused")

    @property
    def design_kinds(self) -> "DesignKinds":
        """Return the kind of design that the tests need: groups, classes, a trait or survival."""

        def kind(test: Any) -> "DesignKind | Literal['auto']":
            return "auto" if test == DEFAULT_TEST else scorer_class(test).kind

        if not isinstance(self.test, Mapping):
            return kind(self.test)
        return {str(name): kind(test) for name, test in self.test.items()}

    def for_method(self, name: str, options: Mapping[str, Any] | None) -> Self:
        """Return the settings for one method, checking its options before any file is read.

        If the method has a default test, that replaces the default tests of two groups.
        """
        preferred = make_method(name, options).default_test
        test = preferred if preferred and self.test in (DEFAULT_TEST, PAPERS_TEST) else self.test
        return replace(self, method=name, method_options=options, test=test)


def _path_or_none(gene_sets: Any) -> str | None:
    """Return the gene sets' file path, to record in the result, or None if they are not a file."""
    from .io.files import shared_name

    return shared_name(os.fspath(gene_sets)) if isinstance(gene_sets, str | os.PathLike) else None


def _gene_correlation(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError("bad_gene_correlation", value=value)
    return float(value)


@dataclass(frozen=True)
class SetOptions(Options):
    """The options of `pathways`, which tests gene sets."""

    gene_sets: str | None = option(
        None, PATH, "The gene sets, as a GMT file.",
        "They can also be ``{name: genes}``, or a table with a row for each set and gene.",
        check=_path_or_none,
    )  # fmt: skip
    min_size: int = option(
        10, WHOLE, "Test a set in a study only if at least this many of its genes are measured."
    )
    max_size: int | None = option(
        500, WHOLE, "Leave out a set if any study measures more than this many of its genes.",
        check=lambda size: None if size is None else check_count("max_size", size),
    )  # fmt: skip
    gene_correlation: float = option(
        0.05, NUMBER, "The correlation assumed between a set's genes when labels are not permuted.",
        'This applies to result tables, to very small studies, and with ``null="analytic"``.',
        check=_gene_correlation,
    )  # fmt: skip
