"""The pipeline from prepared studies to a result, in steps I to IV of Li & Tseng (2011).

Every analysis goes through `analyse`, whether its studies are matrices, result tables or both, and
whether its rows are genes or gene sets.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .._threads import map_threads, single_threaded_blas, thread_count, threads_for_values
from .._types import FloatArray, Side
from ..checks.base import QCResults
from ..checks.running import run_checks
from ..errors import InputError, recorded_warnings, warn
from ..genes.sets import GeneSets
from ..methods import Requests, make_method
from ..methods.base import CombinedResult, StudyResults
from ..null.permutation import PermutationNull, permutation_null
from ..result import MetaResult
from ..result.record import Record
from ..scoring import make_scorer, scorer_class
from ..settings import Settings, TableSettings
from ..studies.digest import digest_studies
from ..studies.prepare import prepare_studies
from ..studies.study import Study, StudyResult, StudySet
from .assemble import assemble
from .dependence import as_recorded, estimated_correlation, known_correlation
from .gene_sets import describe_sets, test_gene_sets
from .plan import Plan, make_plan


def analyse(
    studies: StudySet, record: Record, methods: Requests, gene_sets: GeneSets | None = None
) -> dict[str, MetaResult]:
    """Check the studies, test them, and combine them by each of the methods."""
    record = _with_checks(studies, _with_tests(studies, record))
    with recorded_warnings(record.warnings):
        # Step I: test every gene in every study. A result table has been tested already.
        results = test_studies(studies, record.settings)
    combinations = combine_studies(results, record, methods, gene_sets)
    del studies, results  # This frees the expression values before the result's tables are built.
    return {name: combination.result() for name, combination in combinations.items()}


class Combination(NamedTuple):
    """One method's outcome, with all else that its `MetaResult` is built from."""

    results: StudyResults
    combined: CombinedResult
    record: Record
    #: If the rows are gene sets: those sets, and the studies' tests of single genes.
    sets_and_genes: tuple[GeneSets, StudyResults] | None

    def result(self) -> MetaResult:
        """Finish step III with the q-values, and do step IV, each gene's direction."""
        result = assemble(self.results, self.combined, self.record)
        if self.sets_and_genes is not None:
            describe_sets(result, *self.sets_and_genes)
        return result


def combine_studies(
    results: StudyResults, record: Record, methods: Requests, gene_sets: GeneSets | None = None
) -> dict[str, Combination]:
    """Combine tested studies by each of the methods, on one set of permutations."""
    sets_and_genes = None
    with recorded_warnings(record.warnings):
        results = _with_settings(results, record)
        if gene_sets is not None:
            genes = _with_gene_correlation(results, record)
            results, sets_and_genes = test_gene_sets(genes, gene_sets, record), (gene_sets, genes)
        plan = make_plan(results, record, methods)
    combined, records = {}, plan.records(record, methods)
    with _permuted(results, plan) as results:
        for name, options in methods.items():
            # Steps II and III: compute the combined statistic, and its p-value under the null.
            method = make_method(name, options)
            records[name] = replace(records[name], null_correlation=as_recorded(results))
            permutes = method.permutes_labels and not records[name].corrects_for_correlation
            with recorded_warnings(records[name].warnings):
                combined[name] = method.combine(
                    results if permutes else replace(results, null=None)
                )
    shown = results.without_matrices()
    return {
        name: Combination(shown, combined[name], records[name], sets_and_genes) for name in methods
    }


def prepare(studies: Any, record: Record) -> StudySet:
    """Read and prepare the studies that the user gave to `aw_meta`, with the record's options."""
    settings = record.settings
    assert isinstance(settings, Settings)
    with recorded_warnings(record.warnings):
        return prepare_studies(
            studies,
            record.options,
            settings.design_kinds,
            thread_count(settings.n_jobs),
            need_overlap=not record.sets,
            flip=settings.flip,
        )


def _with_tests(studies: StudySet, record: Record) -> Record:
    """Record which studies are result tables, and settle which test each of the others gets."""
    settings = record.settings
    if not isinstance(settings, Settings):
        return record
    if isinstance(settings.test, dict):
        tests = {study.name: settings.test_of(study.name) for study in studies.studies}
        settings = replace(settings, test=tests)
    elif studies.tables and settings.test == Settings.test:
        # The penalized t's p-values are uniform over all genes, but not for each gene. Only
        # permuting every study allows for that, and a result table cannot be permuted.
        settings = replace(settings, test="moderated_t")
    return replace(record, settings=settings, tables=[table.name for table in studies.tables])


def _with_checks(studies: StudySet, record: Record) -> Record:
    """Run the quick checks, and add their findings and the studies' checksums to the record."""
    with single_threaded_blas():
        record = replace(record, digest=digest_studies(studies))
    if not record.settings.checks:
        return record
    findings = diagnose(studies, record).findings
    if record.level is None:  # `aw_meta_by` gives one warning for the findings of all its levels.
        for finding in findings:
            warn(finding.message)
    return replace(record, findings=[finding.as_recorded() for finding in findings])


def diagnose(studies: StudySet, record: Record, thorough: bool = False) -> QCResults:
    """Run the checks, but omit what the analysis can handle, such as unequal group variances."""
    allowed = [
        study.name
        for study in studies.studies
        if not scorer_class(record.settings.test_of(study.name)).pools_variances
        or not record.method.uses_study_pvalues
    ]
    return run_checks(studies, thorough, record.assumes_independence, allowed)


def test_studies(studies: StudySet, settings: Settings | TableSettings) -> StudyResults:
    """Test every gene in every study under the true labels, and add the result tables."""

    def test(study: Study) -> StudyResult:
        return make_scorer(settings.test_of(study.name), study).observe()

    n_values = sum(study.values.size for study in studies.studies)
    n_threads = threads_for_values(n_values, thread_count(settings.n_jobs))
    results = [*map_threads(test, studies.studies, n_threads), *studies.tables]
    results.sort(key=lambda result: result.name)
    return StudyResults.of(results, studies.genes, studies.given_order, labels=studies.labels)


def _with_settings(results: StudyResults, record: Record) -> StudyResults:
    """Copy settings such as `alternative` into `results`, and check that they suit the data."""
    settings, n_studies = record.settings, len(results.names)
    if settings.min_studies > n_studies:
        raise InputError("too_few_studies", asked=settings.min_studies, given=n_studies)
    results = replace(
        results,
        correlation=known_correlation(results, settings),
        alternative=settings.alternative,
        min_studies=settings.min_studies,
        seed=settings.rng,
        n_threads=thread_count(settings.n_jobs),
        client=settings.client,
        progress=settings.progress,
    )
    if settings.alternative != "two-sided":
        # Fail early: one-sided p-values raise an error if a study's statistics have no sign.
        results.log_p("greater")
    if record.from_matrices and not record.sets and not results.tested.any():
        counts = dict(zip(results.names, results.measured.sum(axis=1).tolist(), strict=True))
        raise InputError("no_gene_tested", least=settings.min_studies, counts=counts)
    if len(results.units) > 1:
        warn("unlike_units", units=results.units)
    return results


def _with_gene_correlation(genes: StudyResults, record: Record) -> StudyResults:
    """Estimate the between-study correlation, if "auto", from genes: gene sets overlap too much."""
    if not isinstance(record.settings.correlation, str):
        return genes
    if isinstance(record.settings, Settings) and genes.studies:
        record = replace(record, settings=replace(record.settings, null="permutation"))
    with _permuted(genes, make_plan(genes, record, {record.settings.method: None})) as permuted:
        return replace(genes, correlation=permuted.correlation)


@contextmanager
def _permuted(results: StudyResults, plan: Plan) -> Iterator[StudyResults]:
    """Permute the studies in `plan` to get per-gene p-values, which ends Li & Tseng's step I."""
    with ExitStack() as stack:
        if plan.labelings:
            rows = [results.names.index(name) for name in plan.labelings]
            assert results.statistics is not None
            null = stack.enter_context(
                permutation_null(
                    [results.by_study[row] for row in rows],
                    list(plan.labelings.values()),
                    results.statistics
                    if len(rows) == len(results.names)
                    else results.statistics[rows],
                    results.tested,
                    n_perms=plan.n_perms,
                    n_threads=results.n_threads,
                    client=results.client,
                    progress=results.progress,
                )
            )
            results = replace(
                results,
                log_p=partial(_pooled_log_p, results, null, rows),
                null=null if plan.null == "permutation" else None,
                search=plan.search,
            )
        if plan.estimates_correlation:
            results = replace(results, correlation=estimated_correlation(results))
        yield results


def _pooled_log_p(
    results: StudyResults, null: PermutationNull, rows: list[int], side: Side
) -> FloatArray:
    """Return the log p-values: by permutation for the studies in `rows`, else in closed form.

    A gene's permutation p-value compares its statistic with the permuted statistics of all genes in
    the study.
    """
    if len(rows) == len(results.names) and side == "two-sided":
        return null.study_log_p(side)
    # `results.log_p` raises an error if `side` is one-sided and a study's statistics have no sign.
    log_p = results.log_p(side).copy()
    log_p[rows] = null.study_log_p(side)
    return log_p
