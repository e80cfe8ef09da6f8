"""The public analyses of genes: `aw_meta`, `compare`, `combine` and `de_table`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._options import documents, refuse_others
from .._threads import single_threaded_blas, thread_count
from .._types import Alternative, FloatArray, Side
from ..checks.running import check_matrices
from ..errors import InputError, listing, recorded_warnings, warn
from ..genes.mapping import MAPPING_KEY
from ..io.headings import are_row_numbers
from ..io.r.session import without_r
from ..methods import make_method, method_requests
from ..methods.base import Evidence, line_up_studies
from ..numerics.pvalues import step_up
from ..result import MetaResult
from ..result.record import Record
from ..scoring import make_scorer, scorer_class
from ..settings import Settings, TableSettings, check_test
from ..studies.containers import OneStudy
from ..studies.digest import digest_tables
from ..studies.options import ACROSS_STUDIES, StudyOptions
from ..studies.prepare import prepare_studies
from ..studies.result_tables import PValueTables, flipped, read_pvalues, warn_of_opposed
from ..studies.study import StudySet
from .assemble import assemble
from .pipeline import analyse, check_min_studies, combine_studies, with_findings
from .plan import check_methods, given_correlation, with_correlation
from .rerun import without_known_warnings

# Meta-analysis of expression matrices.


@documents(StudyOptions, Settings)
def aw_meta(
    studies: Any,
    groupby: Any = None,
    *,
    reference: Any = None,
    group: Any = None,
    study_key: str | None = None,
    layer: str | Mapping[str, str | None] | None = None,
    scale: Literal["auto", "log", "linear", "counts", "log10", "ln", "intensity", "log_counts"]
    | Mapping[str, str] = "auto",
    replicate_key: str | Mapping[str, str | None] | None = None,
    gene_key: str | Mapping[str, str | None] | None = None,
    collapse: Literal["mean", "iqr", "error"] = "mean",
    map_genes: bool = False,
    min_studies: int = 2,
    test: str | Callable[..., Any] = "penalized_t",
    pair_by: str | Mapping[str, str | None] | None = None,
    covariates: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    event: str | Mapping[str, str] | None = None,
    n_factors: int | str | Mapping[str, int | str] = 0,
    subject_key: str | Mapping[str, str | None] | None = None,
    correlation: Any = None,
    exclude: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    method: str = "aw",
    method_options: Mapping[str, Any] | None = None,
    alternative: Alternative = "two-sided",
    fdr_by: Literal["n_studies"] | None = None,
    null: Literal["auto", "permutation", "analytic"] = "auto",
    n_perms: int = 1000,
    permutations: Mapping[str, Any] | None = None,
    search: Literal["auto", "exhaustive", "sorted"] = "auto",
    rng: int | np.random.Generator | None = 0,
    checks: bool = True,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> MetaResult:
    """Find the genes that change in at least one study, and say in which.

    The studies are never changed.

    Parameters
    ----------
    studies
        A mapping from name to study, a list of studies, or one AnnData with `study_key`. A study
        is an AnnData, a pair of a genes x samples DataFrame and its sample table or labels, a
        path, or an rpy2 ExpressionSet or SummarizedExperiment.
    {options}

    Returns
    -------
    A `MetaResult`: a row per gene with its p-value, q-value and pattern, and each study's part.

    Raises
    ------
    InputError
        If the input cannot be analysed. The message names the study, the cause and the way out.

    References
    ----------
    Li & Tseng (2011), Annals of Applied Statistics 5:994. doi:10.1214/10-AOAS393

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8, changed={"one": 50}, effect=4)
    >>> result = awmeta.aw_meta(studies, "condition", n_perms=100)
    >>> result.categories().index[0]
    '...U'
    """
    options, settings = StudyOptions.checked(locals()), Settings.checked(locals())
    record = Record("aw_meta", settings.for_method(method, method_options), options)
    return analyse(prepare(studies, record), record, {method: method_options})[method]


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

    Returns
    -------
    A `MetaResult` for each method, by name.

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
    refuse_others("compare", arguments, StudyOptions, Settings)
    options, shared = (
        StudyOptions.checked(arguments | {"groupby": groupby}),
        Settings.checked(arguments),
    )
    if shared.null == "auto":
        shared = replace(shared, null="permutation")
    requests = method_requests(methods, method_options)
    tests = {name: shared.for_method(name, own).test for name, own in requests.items()}
    results: dict[str, MetaResult] = {}
    for test in dict.fromkeys(tests.values()):  # A method may need another kind of design.
        record = Record("compare", replace(shared, test=test), options)
        sharing = {name: own for name, own in requests.items() if tests[name] == test}
        with without_known_warnings(*results.values()):
            results |= analyse(prepare(studies, record), record, sharing)
    return {name: results[name] for name in requests}


def prepare(studies: Any, record: Record) -> StudySet:
    n_threads = thread_count(record.settings.n_jobs)
    with recorded_warnings(record.warnings):
        return prepare_studies(
            studies,
            record.options,
            record.scorer.kind,
            n_threads,
            need_overlap=not record.sets,
        )


# Meta-analysis of p-values and result tables.


@documents(TableSettings)
def combine(
    pvalues: Any,
    effects: Any = None,
    *,
    errors: Any = None,
    method: str = "aw",
    method_options: Mapping[str, Any] | None = None,
    log_p: bool = False,
    alternative: Alternative = "two-sided",
    min_studies: int = 2,
    fdr_by: Literal["n_studies"] | None = None,
    sizes: Any = None,
    correlation: Any = None,
    flip: str | Sequence[str] = (),
    map_genes: bool = False,
    checks: bool = True,
    n_jobs: int | None = None,
) -> MetaResult:
    """Combine the results of studies that have been analysed already.

    The p-values must be raw, with all genes listed, not only hits. Studies that share samples
    need `correlation`.

    Parameters
    ----------
    pvalues
        Two-sided p-values as a genes x studies frame or array, NaN where unmeasured; or
        ``{study: result table or path}``, read by `read_de_table` and matched by gene name.
    effects, errors
        Effects and their standard errors, laid out like `pvalues`. Tables bring their own.
        Effects give the directions; errors give the pooled effect.
    {options}

    Returns
    -------
    A `MetaResult`, under the closed-form null. One-sided and concordant analyses need effects.

    Examples
    --------
    >>> import awmeta
    >>> result = awmeta.combine([[0.001, 0.6, 0.002]], [[1.5, -0.1, 0.9]])
    >>> result.table["pattern"].tolist()
    ['U.U']
    """
    settings = TableSettings.checked(locals())
    evidence, record = table_evidence(pvalues, effects, errors, Record("combine", settings))
    return assemble(combine_studies(evidence, record))


def table_evidence(
    pvalues: Any, effects: Any, errors: Any, record: Record
) -> tuple[Evidence, Record]:
    """Step I, which the tables' authors have done."""
    settings = record.settings
    assert isinstance(settings, TableSettings)
    # A slip should show before any file is read.
    method = make_method(settings.method, settings.method_options)
    if settings.correlation is not None:
        check_methods([method], settings)
    with recorded_warnings(record.warnings):
        pvalues, effects, errors = map(_without_r_tables, (pvalues, effects, errors))
        tables = read_pvalues(
            pvalues, effects, errors, settings.log_p, not record.sets, settings.map_genes
        )
        tables = flipped(tables, settings.flip)
        warn_of_opposed(tables)
    check_min_studies(settings.min_studies, len(tables.names))
    evidence = Evidence(
        genes=tables.genes,
        names=tables.names,
        given_order=tables.given_order,
        alternative=settings.alternative,
        log_p=cache(lambda side: _log_p_of_side(tables, side)),
        measured=~np.isnan(tables.log_p),
        min_studies=settings.min_studies,
        signs=None if tables.effects is None else np.sign(tables.effects),
        effects=tables.effects,
        errors=tables.errors,
        sizes=None if settings.sizes is None else _sizes(settings.sizes, tables),
        n_threads=thread_count(settings.n_jobs),
        metadata=tables.metadata,
        labels=tables.labels,
    )
    known = given_correlation(settings.correlation, tables.names, tables.given_order)
    evidence = with_correlation(evidence, known, settings)
    return evidence, with_findings(tables, replace(record, digest=digest_tables(tables)))


def _without_r_tables(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: without_r(one) for name, one in given.items()}
    return list(map(without_r, given)) if isinstance(given, list | tuple) else without_r(given)


def _sizes(sizes: Any, tables: PValueTables) -> FloatArray:
    lined_up = line_up_studies(sizes, tables.names, tables.given_order, "sizes=")
    if not (np.isfinite(lined_up) & (lined_up > 0)).all():
        raise InputError(f"sizes={sizes!r} must be positive numbers of samples.")
    return lined_up


def _log_p_of_side(tables: PValueTables, side: Side) -> FloatArray:
    """Half the two-sided p where the effect points to this side, and the rest where not."""
    if side == "two-sided":
        return tables.log_p
    need = 'A one-sided or concordant analysis, and method="pearson", need the sign of each effect'
    if tables.effects is None:
        raise InputError(
            f'{need}. Pass effects=. P-values that are one-sided already go with alternative="two-'
            'sided", which combines them as they are.'
        )
    unsigned = np.isnan(tables.effects) & ~np.isnan(tables.log_p)
    if unsigned.any():
        study = int(unsigned.any(axis=1).argmax())
        raise InputError(
            f"{need}, but study {tables.names[study]!r} has a p-value and no effect for "
            f"{listing(tables.genes[unsigned[study]], 3)}. Fill in the effects, or set those "
            "p-values to NaN."
        )
    half = tables.log_p - np.log(2)
    agrees = tables.effects > 0 if side == "greater" else tables.effects < 0
    return np.where(agrees, half, np.log1p(-np.exp(half)))


# One study's own result table.

#: What a reader of the combined result should know of this study.
_FACTS = ("contrast", "n_samples", "scale")
#: What its methods paragraph states, under the names that `aw_meta` gives them.
_PROVENANCE = ("accession", "platform", "updated", "counts", "gene_source", "excluded")
_MAPPING = ("species", "identifiers", "gene_tables", "n_names_changed")
#: These findings void every p-value, and no longer show in the table.
_FATAL = ("replicates", "shift")


@documents(StudyOptions, Settings)
def de_table(
    study: Any,
    groupby: Any = None,
    *,
    reference: Any = None,
    group: Any = None,
    test: str | Callable[..., Any] = "moderated_t",
    **arguments: Any,
) -> pd.DataFrame:
    """Test one study's genes, so that `combine` can take it beside tables from elsewhere.

    The study is prepared and tested as `aw_meta` does it. The test must have closed-form p-values.

    Parameters
    ----------
    study
        An AnnData, a path, or a pair of a genes x samples DataFrame and its samples or labels.
    {options}
    **arguments
        The other arguments by which `aw_meta` prepares a study, such as `scale`, `gene_key`,
        `covariates` and `pair_by`.

    Returns
    -------
    DataFrame
        A row for each gene that could be tested, in the study's order: the two-sided ``pvalue``,
        ``effect``, its standard ``error``, ``statistic``, and ``padj`` by Benjamini and Hochberg.
        ``symbol`` and ``description`` follow where the study has them.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=500, n_studies=2)
    >>> tables = {name: awmeta.de_table(study, "condition") for name, study in studies.items()}
    >>> list(tables["study1"].columns)
    ['pvalue', 'effect', 'error', 'statistic', 'padj']
    >>> awmeta.combine(tables).table.shape[0]
    500
    """
    refuse_others("de_table", arguments, StudyOptions)
    given = arguments | {"groupby": groupby, "reference": reference, "group": group}
    options, kind = StudyOptions.checked(given), scorer_class(check_test(test))
    for argument in ACROSS_STUDIES:
        if getattr(options, argument) is not None:
            raise InputError(f"de_table tests one study, so {argument}= does not apply.")
    name = Path(study).name if isinstance(study, str | os.PathLike) else "study"
    prepared = prepare_studies(OneStudy({name: study}), options, kind.kind)
    (one,) = prepared.studies
    for finding in check_matrices(prepared, thorough=False).findings:
        if finding.kind in _FATAL:
            warn(finding.message)
    with single_threaded_blas():
        scorer = make_scorer(test, one)
        observed = scorer.observe()
    if observed.log_p is None or not scorer.has_closed_form:
        raise InputError(
            f"test={getattr(test, '__name__', test)!r} gives no closed-form p-values, which a "
            'result table needs. Use a test that has them, such as test="moderated_t".'
        )

    genes, absent = prepared.genes[one.gene_positions], np.full(len(observed.statistic), np.nan)
    table = pd.DataFrame(
        {
            "pvalue": np.exp(observed.log_p["two-sided"]),
            "effect": absent if observed.effect is None else observed.effect,
            "error": absent if observed.error is None else observed.error,
            "statistic": observed.statistic,
            "padj": absent,
            **{label: texts[one.gene_positions] for label, texts in prepared.labels.items()},
        },
        # Under the name "gene", row numbers would pass for Entrez ids.
        index=genes.rename(None if are_row_numbers(prepared.genes) else "gene"),
    ).dropna(subset=["pvalue", "statistic"])
    pvalues = table["pvalue"].to_numpy()
    order = np.argsort(pvalues)
    table["padj"] = step_up(pvalues[order])[np.argsort(order)]
    metadata = {key: str(one.metadata[key]) for key in _FACTS}
    table.attrs = {
        "columns": {key: key for key in ("gene", "pvalue", "effect", "error")},
        "source": {"tool": "awmeta", "test": scorer.title, **metadata},
        "provenance": {key: one.metadata[key] for key in _PROVENANCE if key in one.metadata},
    }
    if "gene_tables" in one.metadata:
        table.attrs[MAPPING_KEY] = {
            key: one.metadata[key] for key in _MAPPING if key in one.metadata
        }
    return table
