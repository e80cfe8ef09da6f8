"""Meta-analysis of expression matrices."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._threads import thread_count
from .._types import Alternative
from ..errors import InputError, listing, recorded_warnings
from ..methods import METHODS, make_method, method_class
from ..result import MetaResult
from ..scoring import scorer_class
from ..studies.options import StudyOptions, as_list
from ..studies.prepare import prepare_studies
from .settings import DEFAULT_TEST, Settings
from .steps import Requests, Verdict, analyse


def aw_meta(
    studies: Any,
    groupby: Any = None,
    *,
    reference: Any = None,
    group: Any = None,
    study_key: str | None = None,
    layer: str | Mapping[str, str | None] | None = None,
    scale: Literal["auto", "log", "linear", "counts"] | Mapping[str, str] = "auto",
    gene_key: str | Mapping[str, str | None] | None = None,
    collapse: Literal["mean", "iqr", "error"] = "mean",
    min_studies: int = 2,
    test: str | Callable[..., Any] = DEFAULT_TEST,
    pair_by: str | Mapping[str, str | None] | None = None,
    covariates: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    event: str | Mapping[str, str] | None = None,
    method: str = "aw",
    method_options: Mapping[str, Any] | None = None,
    alternative: Alternative = "two-sided",
    null: Literal["auto", "permutation", "analytic"] = "auto",
    n_perms: int = 1000,
    permutations: Mapping[str, Any] | None = None,
    search: Literal["auto", "exhaustive", "sorted"] = "auto",
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> MetaResult:
    """Find the genes that change in at least one study, and say in which.

    `groupby`, `reference`, `group`, `layer`, `scale`, `gene_key`, `pair_by`, `covariates` and
    `event` also take ``{study: value}``. The studies are never changed.

    Parameters
    ----------
    studies
        A mapping from name to study, a list of studies, or one AnnData with `study_key`. A study
        is an AnnData, a pair of a genes x samples DataFrame and its sample table or labels, a
        path, or an rpy2 ExpressionSet or SummarizedExperiment.
    groupby
        The sample column with the groups, the trait or the survival time. It can be left out
        when every study comes with its labels.
    reference, group
        The baseline level, and the level compared with it; other samples are left out. Effects
        are group minus reference. An obvious baseline, such as "control", need not be named.
    study_key
        The sample column that names the study, when `studies` is one AnnData.
    layer
        The layer to use in place of ``X``.
    scale
        What the values are. Linear values are logged; counts are filtered and TMM-normalized.
        `MetaResult.studies` shows what "auto" chose.
    gene_key, collapse
        The gene column to match on, in place of the names, and how repeats merge.
    min_studies
        A gene measured in fewer studies stays in the result, untested.
    test
        The test within each study: "penalized_t", "t", "welch", "moderated_t", "wilcoxon", "f",
        "pearson_r", "spearman_r", "logrank", or a function ``test(group, reference)`` of two
        samples x genes arrays that returns a statistic per gene.
    pair_by, covariates, event
        Sample columns: the pair or donor, what to adjust for, and the survival event.
    method, method_options
        How studies are combined, and that method's own options, such as ``{"r": 2}``.
    alternative
        "greater" looks for genes that rise in `group`. "concordant" takes the better of the two
        directions, so that a study that opposes the others adds nothing.
    null
        "auto" is "analytic" where test and method both have a closed form, else "permutation".
    n_perms
        How often each study is relabeled. The null pools all genes, so the smallest p-value is
        about 1 / (`n_perms` x genes).
    permutations
        Your own, as ``{study: permutations x samples array}``; a row relabels by ``labels[row]``.
    search
        How AW finds the best subset under permutation. "exhaustive", the default up to 10
        studies, is the paper's. "sorted" tries only each gene's smallest p-values.
    rng
        A seed or a generator. The result depends on it, and on none of the arguments below.
    n_jobs
        Threads; by default, all the cores that the process may use.
    client
        A Dask client, or a scheduler's address, to run the permutations on.
    progress
        Show a progress bar. By default, long runs in a terminal or notebook do.

    Raises
    ------
    InputError
        If the input cannot be analysed. The message names the study, the cause and the way out.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8, changed={"one": 50}, effect=4)
    >>> result = awmeta.aw_meta(studies, "condition", n_perms=100)
    >>> result.categories().index[0]
    '...U'
    """
    if isinstance(method, list | tuple | set):
        raise InputError(
            "method= takes one name. To run several, pass them to compare as methods=."
        )
    return run(dict(locals()), {method: method_options}, {"function": "aw_meta"})[method]


def compare(
    studies: Any,
    groupby: Any = None,
    *,
    methods: Sequence[str] = ("aw", "fisher", "minp", "maxp", "pearson"),
    method_options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> dict[str, MetaResult]:
    """Run several methods on one set of permutations.

    Each result is the one that `aw_meta` gives for that method and null.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`.
    methods
        Names that `aw_meta` takes as `method`.
    method_options
        ``{method: options}``, or plain options, which go to every method that has them.
    **arguments
        Any other argument of `aw_meta`. Here ``null="auto"`` always permutes.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=6, changed={"one": 100}, effect=3)
    >>> results = awmeta.compare(studies, "condition", methods=["aw", "maxp"], n_perms=100)
    >>> len(results["aw"].significant()) > 10 * len(results["maxp"].significant())
    True
    """
    if "method" in arguments:
        raise InputError('compare takes methods=, such as ["aw", "fisher"], not method=.')
    arguments = with_defaults("compare", studies=studies, groupby=groupby, **arguments)
    if arguments["null"] == "auto":
        arguments["null"] = "permutation"
    return run(arguments, method_requests(methods, method_options), {"function": "compare"})


def with_defaults(function: str, /, **arguments: Any) -> dict[str, Any]:
    """All of `aw_meta`'s arguments, for a function that passes them on."""
    try:
        bound = inspect.signature(aw_meta).bind(**arguments)
    except TypeError as error:
        raise TypeError(f"{function}() {error}") from None
    bound.apply_defaults()
    return dict(bound.arguments)


def effective_test(method: str, test: Any) -> Any:
    """The test that a method runs with: its own default replaces the usual one."""
    return (method_class(method).default_test or test) if test == DEFAULT_TEST else test


def run(
    arguments: Mapping[str, Any], requests: Requests, recorded: Mapping[str, Any]
) -> dict[str, MetaResult]:
    """Prepare the studies once for each test that the methods need, and analyse them."""
    options, settings = StudyOptions.from_params(arguments), Settings.from_params(arguments)
    for name, method_options in requests.items():
        make_method(name, method_options)  # A slip should show before any file is read.
    tests = {name: effective_test(name, settings.test) for name in requests}
    verdicts: dict[str, Verdict] = {}
    for test in dict.fromkeys(tests.values()):
        with recorded_warnings() as messages:
            study_set = prepare_studies(
                arguments["studies"],
                options,
                scorer_class(test).kind,
                thread_count(settings.n_jobs),
            )
        sharing = {name: requests[name] for name in requests if tests[name] == test}
        params = {**recorded, **vars(options), "warnings": recorded.get("warnings", []) + messages}
        verdicts |= analyse(study_set, replace(settings, test=test), sharing, params)
        del study_set
    return {name: verdicts[name].result() for name in requests}


def method_requests(methods: Sequence[str], options: Mapping[str, Any] | None) -> Requests:
    names = [str(name) for name in as_list(methods)]
    if not names:
        raise InputError(f"methods= is empty. Name some of {listing(METHODS, len(METHODS))}.")
    if not isinstance(options, Mapping | None):
        raise InputError('method_options= must be a mapping, such as {"rop": {"r": 2}}.')
    known = {name: inspect.signature(method_class(name)).parameters for name in names}
    requests: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in (options or {}).items():
        if key in requests and isinstance(value, Mapping | None):
            requests[key] |= value or {}
        elif takers := [name for name in names if key in known[name]]:
            for name in takers:
                requests[name].setdefault(key, value)
        else:
            raise InputError(
                f"method_options= has {key!r}, which is neither one of the methods "
                f"{listing(names)} with its options, nor an option of any of them."
            )
    return {name: request or None for name, request in requests.items()}
