"""Estimate the power of a planned meta-analysis by simulation."""

import inspect
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from ._types import Alternative
from .errors import InputError, check_choice, check_count
from .interpret.further_study import further_study
from .messages import Argument
from .methods import make_method, method_class, method_requests
from .methods.base import StudyResults
from .result import MetaResult
from .settings import as_seed

_COLUMNS = ["n_studies", "n_samples", "effect", "n_affected", "method", "power", "error"]


def power(
    n_studies: int | Sequence[int] | MetaResult = 10,
    n_samples: int | Sequence[int] = 5,
    effect: float | Sequence[float] = 1.2,
    n_affected: int | Sequence[int] | None = None,
    *,
    methods: str | Sequence[str] = ("aw", "fisher", "minp", "maxp"),
    method_options: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    test: Literal["t", "z"] = "t",
    alternative: Alternative = "two-sided",
    n_sims: int = 20_000,
    rng: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Estimate the chance that each method finds a gene, for planned studies of two groups.

    Each of the first four arguments may be a list, and every combination is simulated. Given a
    result in place of `n_studies`, it says what one further study of `n_samples` would add.

    Parameters
    ----------
    n_studies
        The number of studies. Or a result, which then supplies the effects and the method, so that
        only `n_samples`, `alpha` and `rng` apply.
    n_samples
        Samples per group in each study.
    effect
        The difference between the groups in an affected study, in standard deviations.
    n_affected
        The number of studies in which the gene changes; by default each from 1 to `n_studies`.
    methods, method_options
        The methods that combine the studies' p-values, and their options, as in `compare`.
    alpha
        The significance level for each gene. A genome-wide screen needs far less than 0.05.
    test
        The test in each study: "t", or "z" for a known variance. Li & Tseng's Figure 4 has
        ``test="z"`` and ``alternative="greater"``.
    alternative
        As for `aw_meta`.
    n_sims, rng
        The number of simulated genes, and their seed. Every setting uses the same seed.

    Returns
    -------
    A row per setting and method: ``n_studies``, ``n_samples``, ``effect``, ``n_affected``,
    ``method``, ``power``, and ``error``, the simulation's standard error.

    For a result, a row per ``n_samples``, with the numbers of genes to expect at 5% FDR once the
    study is added: ``n_significant``, ``n_new``, ``n_lost`` and ``n_replicating``. ``power`` is the
    share of today's hits that the new study alone would confirm, at `alpha` and in their direction.

    Examples
    --------
    >>> import awmeta
    >>> table = awmeta.power(10, 5, 1.2, [1, 5], test="z", alternative="greater")
    >>> table.pivot(index="method", columns="n_affected", values="power").round(1)
    n_affected    1    5
    method...
    aw          0.3  0.9
    fisher      0.2  1.0
    maxp        0.1  0.2
    minp        0.3  0.8
    """
    check_choice("test", test, ("t", "z"))
    check_choice("alternative", alternative, get_args(Alternative))
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError("bad_significance_level", given=Argument("alpha", alpha))
    n_sims, seed = check_count("n_sims", n_sims), as_seed(rng)
    if isinstance(n_studies, MetaResult):
        _refuse_planned(effect=effect, n_affected=n_affected, methods=methods, test=test)
        _refuse_planned(method_options=method_options, alternative=alternative)
        sizes = [check_count("n_samples", n, 2) for n in np.ravel(n_samples).tolist()]
        return further_study(n_studies, sizes, alpha, seed)
    requests = method_requests(methods, method_options)
    for name in requests:
        _check_method(name)

    rows = []
    for setting in _settings(n_studies, n_samples, effect, n_affected):
        results = _simulate(*setting, test, alternative, n_sims, seed)
        for name, options in requests.items():
            log_p = make_method(name, options).combine(results).log_p
            share = float(np.mean(np.asarray(log_p) <= np.log(alpha)))
            rows.append((*setting, name, share, np.sqrt(share * (1 - share) / n_sims)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _refuse_planned(**given: Any) -> None:
    defaults = inspect.signature(power).parameters
    for name, value in given.items():
        if not np.array_equal(value, defaults[name].default):
            raise InputError("not_with_result", argument=Argument(name))


def _check_method(name: str) -> None:
    method = method_class(name)
    if method.ranks_genes or not (method.uses_study_pvalues and method.has_closed_form):
        raise InputError("no_power_for_method", method=name)


def _settings(
    n_studies: Any, n_samples: Any, effect: Any, n_affected: Any
) -> list[tuple[int, int, float, int]]:
    """Return every possible combination of the four arguments, each a number or a list."""

    def counts(argument: str, values: Any, least: int) -> list[int]:
        return [check_count(argument, value, least) for value in np.ravel(values).tolist()]

    effects = np.ravel(effect).tolist()
    if not all(isinstance(size, Real) and np.isfinite(float(size)) for size in effects):
        raise InputError("bad_planned_effect", given=Argument("effect", effect))
    planned = counts("n_studies", n_studies, 1)
    most = max(planned, default=0)
    affected = counts("n_affected", range(1, most + 1) if n_affected is None else n_affected, 0)
    if max(affected, default=0) > most:
        raise InputError(
            "too_many_affected_studies",
            affected=Argument("n_affected", n_affected),
            planned=Argument("n_studies", n_studies),
        )
    grid = product(planned, counts("n_samples", n_samples, 2), map(float, effects), affected)
    return [
        (studies, samples, size, affected_studies)
        for studies, samples, size, affected_studies in grid
        if affected_studies <= studies
    ]


def _simulate(
    n_studies: int,
    n_samples: int,
    effect: float,
    n_affected: int,
    test: str,
    alternative: Alternative,
    n_sims: int,
    seed: int,
) -> StudyResults:
    """Draw each study's test statistics from their distribution, without simulating samples."""
    generator = np.random.default_rng(seed)
    statistics = generator.standard_normal((n_studies, n_sims))
    statistics[:n_affected] += effect * np.sqrt(n_samples / 2)
    df = 2 * n_samples - 2
    if test == "t":
        statistics /= np.sqrt(generator.chisquare(df, statistics.shape) / df)

    tail = (
        special.ndtr(-np.abs(statistics)) if test == "z" else special.stdtr(df, -np.abs(statistics))
    )
    log_p = np.log(np.clip(2 * tail, np.nextafter(0, 1), 1))
    return StudyResults.simulated(statistics, {"two-sided": log_p}, alternative, 2.0 * n_samples)
