"""The pipeline from prepared studies to a result, in steps I to IV of Li & Tseng (2011).

Every analysis goes through `analyse`, whether its studies are matrices, result tables or both, and
whether its rows are genes or gene sets.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._memory import reuse_freed_memory
from .._threads import map_threads, thread_count, threads_for_studies
from .._types import FloatArray, Side
from ..errors import InputError, ignored_warnings, warn
from ..genes.sets import GeneSets
from ..io.results.variants import PER_ALLELE
from ..methods import Requests, make_method
from ..methods.base import CombinedResult, StudyResults
from ..null.permutation import PermutationNull, permutation_null
from ..result import MetaResult
from ..result.record import Record
from ..scoring import DEFAULT_TEST, DEFAULT_TESTS, make_scorer
from ..scoring.base import Scorer
from ..scoring.noise_profiles import MANY_STUDIES, noise_elsewhere
from ..settings import Settings, TableSettings
from ..studies.options import SCALES
from ..studies.study import Study, StudyResult, StudySet
from ..studies.subjects import count_subjects, share_subjects
from .assemble import assemble, count_hits
from .dependence import as_recorded, estimated_correlation, known_correlation
from .gene_sets import describe_sets, test_gene_sets
from .plan import Plan, make_plan
from .preparing import Prepared
from .small_tables import with_small_tables_corrected


def analyse(
    prepared: Prepared, methods: Requests, gene_sets: GeneSets | None = None
) -> dict[str, MetaResult]:
    """Test the prepared studies, and combine them by each of the methods."""
    reuse_freed_memory()
    studies, record, without_factors = prepared
    n_hits = {}
    if without_factors is not None and gene_sets is None:
        n_hits = _count_hits(without_factors, record, methods)
    with record.recording():
        # Step I: test every gene in every study. A result table has been tested already.
        results = test_studies(studies, record.settings)
    combinations = combine_studies(results, record, methods, gene_sets)
    # This frees the expression values before the result's tables are built.
    del prepared, studies, without_factors, results
    return {name: part.result(n_hits.get(name)) for name, part in combinations.items()}


def _count_hits(studies: StudySet, record: Record, methods: Requests) -> dict[str, int]:
    """Return each method's number of significant genes, without a warning or a progress bar."""
    settings = record.settings
    assert isinstance(settings, Settings)
    record = replace(record, settings=replace(settings, progress=False), warnings=[])
    with ignored_warnings():
        combinations = combine_studies(test_studies(studies, settings), record, methods)
        return {
            name: count_hits(part.results, part.combined, part.record)
            for name, part in combinations.items()
        }


class Combination(NamedTuple):
    """One method's outcome, with all else that its `MetaResult` is built from."""

    results: StudyResults
    combined: CombinedResult
    record: Record
    #: If the rows are gene sets: those sets, and the studies' tests of single genes.
    sets_and_genes: tuple[GeneSets, StudyResults] | None

    def result(self, hits_without_factors: int | None = None) -> MetaResult:
        """Finish step III with the q-values, and do step IV, each gene's direction."""
        record = replace(self.record, hits_without_factors=hits_without_factors)
        result = assemble(self.results, self.combined, record)
        if self.sets_and_genes is not None:
            describe_sets(result, *self.sets_and_genes)
        return result


def combine_studies(
    results: StudyResults, record: Record, methods: Requests, gene_sets: GeneSets | None = None
) -> dict[str, Combination]:
    """Combine tested studies by each of the methods, on one set of permutations."""
    sets_and_genes = None
    record = _with_tests_and_subjects(record, results)
    with record.recording():
        results = _with_settings(results, record)
        if _may_correct_tables(results, record.settings):
            results = with_small_tables_corrected(results)
        if gene_sets is not None:
            genes = _with_gene_correlation(results, record)
            results, sets_and_genes = test_gene_sets(genes, gene_sets, record), (gene_sets, genes)
        plan = make_plan(results, record, methods)
    combined, records = {}, plan.records(record, methods)
    with _permuted(results, plan) as results:
        for name, options in methods.items():
            # Steps II and III: compute the combined statistic, and its p-value under the null.
            record = replace(records[name], null_correlation=as_recorded(results))
            try:
                combined[name] = _combine(results, record)
            except InputError as error:
                if error.code != "not_converged":
                    raise
                # A Bayesian method gets one more try, with the longer chains that it asks for.
                longer = {**(options or {}), **error.fields["longer"]}
                record = replace(record, settings=replace(record.settings, method_options=longer))
                combined[name] = _combine(results, record)
            records[name] = record
    shown = results.without_matrices()
    return {
        name: Combination(shown, combined[name], records[name], sets_and_genes) for name in methods
    }


def _combine(results: StudyResults, record: Record) -> CombinedResult:
    method = make_method(record.settings.method, record.settings.method_options)
    permutes = method.permutes_labels and not record.corrects_for_correlation
    with record.recording():
        return method.combine(results if permutes else replace(results, null=None))


def test_studies(studies: StudySet, settings: Settings | TableSettings) -> StudyResults:
    """Test every gene in every study under the true labels, and add the result tables."""

    def bind(study: Study) -> Scorer:
        return make_scorer(settings.test_of(study.name), study)

    def test(scorer: Scorer) -> StudyResult:
        scorer.n_threads = max(thread_count(settings.n_jobs) // len(studies.studies), 1)
        result = scorer.observe()
        if result.log_p is None and result.df is not None:
            result = replace(result, metadata=result.metadata | {"residual_df": int(result.df[0])})
        return result

    sizes = (study.values.size for study in studies.studies)
    n_threads = threads_for_studies(sizes, thread_count(settings.n_jobs))
    scorers = map_threads(bind, studies.studies, n_threads)
    if shares_noise(studies, settings):
        _share_noise(scorers, studies, n_threads)
    results = [*map_threads(test, scorers, n_threads), *studies.tables]
    results.sort(key=lambda result: result.name)
    return StudyResults.of(results, studies.genes, studies.given_order, labels=studies.labels)


def shares_noise(studies: StudySet, settings: Settings | TableSettings) -> bool:
    """Return whether the default tests learn from the other studies how noisy each gene is."""
    return (
        len(studies.given_order) >= MANY_STUDIES
        and any(settings.test_of(study.name) == DEFAULT_TEST for study in studies.studies)
        and settings.correlation is None
        and not share_subjects(studies.studies)
    )


def _share_noise(scorers: Sequence[Scorer], studies: StudySet, n_threads: int) -> None:
    n_genes = len(studies.genes)
    found = map_threads(lambda scorer: scorer.variances(), scorers, n_threads)
    taking_part = [(s, own) for s, own in zip(scorers, found, strict=True) if own is not None]
    if not taking_part:
        return
    variances = [scorer.study.on_all_genes(own, n_genes) for scorer, own in taking_part]
    for table in studies.tables:
        if table.error is not None:
            variances.append(np.full((1, n_genes), np.nan))
            variances[-1][0, table.gene_positions] = table.error**2
    for (scorer, _), noise in zip(taking_part, noise_elsewhere(variances), strict=False):
        scorer.noise_elsewhere = noise[:, scorer.study.gene_positions]


def _with_tests_and_subjects(record: Record, results: StudyResults) -> Record:
    chosen = {study.name: study.test for study in results.by_study if study.test in DEFAULT_TESTS}
    n_subjects = count_subjects(results.studies) if share_subjects(results.studies) else None
    unit = None
    if len(results.units) > 1 or {scale.unit for scale in SCALES.values()} & set(results.units):
        unit = results.units[0] if len(results.units) == 1 else "effect"
    if results.by_study[0].metadata.get("notes", {}).get("source_rows") == "variants":
        record, unit = replace(record, of_variants=True), PER_ALLELE
    return replace(record, chosen_tests=chosen, n_subjects=n_subjects, effect_unit=unit)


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


def _may_correct_tables(results: StudyResults, settings: Settings | TableSettings) -> bool:
    is_wanted = settings.checks and "small_tables_corrected" not in settings.accept
    return is_wanted and settings.correlation is None and results.correlation is None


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
