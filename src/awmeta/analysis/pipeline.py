"""Checking the studies: quickly before each analysis, and in full on request."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache

import numpy as np

from .._threads import single_threaded_blas, thread_count
from .._types import FloatArray, Side
from ..checks.base import QCResults
from ..checks.running import check_matrices, check_tables
from ..errors import InputError, recorded_warnings, warn
from ..methods import Requests, make_method
from ..methods.base import Evidence
from ..null.permutation import PermutationNull, permutation_null
from ..result import MetaResult
from ..result.record import Record
from ..settings import Settings
from ..studies.result_tables import PValueTables
from ..studies.study import StudySet
from .assemble import Verdict, assemble
from .plan import Plan, as_recorded, make_plan, with_correlation


def survey_of(
    studies: StudySet | PValueTables, record: Record, thorough: bool = False
) -> QCResults:
    if isinstance(studies, PValueTables):
        return check_tables(studies, record.assumes_independence)
    pools = record.scorer.pools_variances and record.method.uses_study_pvalues
    return check_matrices(studies, thorough, record.assumes_independence, pools)


def with_findings(studies: StudySet | PValueTables, record: Record) -> Record:
    """Run the quick checks, if they are on. `aw_meta_by` warns once for all its levels."""
    if not record.settings.checks:
        return record
    findings = survey_of(studies, record).findings
    for finding in findings if record.level is None else ():
        warn(finding.message)
    return replace(record, findings=[asdict(finding) for finding in findings])


# Step I's outcome for the true labels: what each study says of each gene.


def check_min_studies(min_studies: int, n_studies: int) -> None:
    if min_studies > n_studies:
        raise InputError(
            f"min_studies={min_studies} asks for more studies than the {n_studies} given, so no "
            f"gene could be tested. Add studies, or use min_studies={n_studies}."
        )


def observe(plan: Plan) -> Evidence:
    """With closed-form p-values where the test has them."""
    study_set, scorers, settings = plan.studies, plan.scorers, plan.settings
    with single_threaded_blas():
        observed = [scorer.observe() for scorer in scorers]
    undefined = [np.isnan(study.statistic) for study in observed]
    closed_forms = [study.log_p for study in observed]
    directional = all(scorer.directional for scorer in scorers)

    def lined_up(rows: Sequence[FloatArray | None]) -> FloatArray:
        matrix = np.full((len(rows), len(study_set.genes)), np.nan)
        for k, (study, row) in enumerate(zip(study_set.studies, rows, strict=True)):
            if row is not None:
                matrix[k] = study.on_all_genes(np.where(undefined[k], np.nan, row), matrix.shape[1])
        return matrix

    def check_side(side: str) -> None:
        if side != "two-sided" and not directional:
            raise InputError(
                f"test={settings.test!r} has no direction, so it cannot serve a one-sided or "
                'concordant analysis, nor method="pearson". Use alternative="two-sided" with '
                "another method, or compare two groups."
            )

    @cache
    def log_p(side: Side) -> FloatArray:
        check_side(side)
        return lined_up([None if sides is None else sides[side] for sides in closed_forms])

    check_side(settings.alternative)
    check_min_studies(settings.min_studies, len(scorers))
    statistics = lined_up([study.statistic for study in observed])
    effects, errors = [study.effect for study in observed], [study.error for study in observed]
    evidence = Evidence(
        genes=study_set.genes,
        names=tuple(study.name for study in study_set.studies),
        given_order=study_set.given_order,
        alternative=settings.alternative,
        log_p=log_p,
        measured=~np.isnan(statistics),
        min_studies=settings.min_studies,
        signs=np.sign(statistics).astype(np.float32) if directional else None,
        statistics=statistics,
        effects=None if effects[0] is None else lined_up(effects),
        errors=None if errors[0] is None else lined_up(errors),
        sizes=np.array([len(study.samples) for study in study_set.studies], dtype=float),
        studies=study_set.studies,
        seed=settings.rng,
        n_threads=thread_count(settings.n_jobs),
        client=settings.client,
        progress=settings.progress,
        metadata={
            study.name: study.metadata
            | ({"residual_df": own.residual_df} if own.residual_df else {})
            for study, own in zip(study_set.studies, observed, strict=True)
        },
        labels=study_set.labels,
    )
    if not evidence.tested.any():
        counts = dict(zip(evidence.names, evidence.measured.sum(axis=1).tolist(), strict=True))
        raise InputError(
            f"No gene is measured in {settings.min_studies} or more studies (genes per study: "
            f"{counts}). Check that the studies name their genes alike, or lower min_studies=."
        )
    return evidence


def with_pools(evidence: Evidence, null: PermutationNull, settings: Settings) -> Evidence:
    """Read the studies' p-values from their pools."""

    def log_p(side: Side) -> FloatArray:
        refused = evidence.signs is None and side != "two-sided"
        return evidence.log_p(side) if refused else null.study_log_p(side)

    permuted = null if settings.null == "permutation" else None
    return replace(evidence, log_p=log_p, null=permuted, search=settings.search)


# The paper's steps I to IV.


def analyse(studies: StudySet, record: Record, methods: Requests) -> dict[str, MetaResult]:
    """Run each of the methods on one set of permutations."""
    plan = make_plan(studies, with_findings(studies, record), methods)
    # I. Test every gene in every study, under the true labels and the permuted ones.
    with test_studies(plan) as evidence:
        # II and III. Combine the studies, and judge the statistic against its null.
        verdicts = {name: combine_studies(evidence, own) for name, own in plan.records().items()}
    del studies, plan, evidence  # The results can use the matrices' memory.
    # The q-values of III, and IV: each gene's direction.
    return {name: assemble(verdict) for name, verdict in verdicts.items()}


@contextmanager
def test_studies(plan: Plan) -> Iterator[Evidence]:
    with recorded_warnings(plan.record.warnings):
        evidence = observe(plan)
    if not plan.labelings:
        yield with_correlation(evidence, plan.correlation, plan.settings)
        return
    assert evidence.statistics is not None
    with permutation_null(
        plan.scorers,
        plan.labelings,
        evidence.statistics,
        evidence.tested,
        n_perms=plan.settings.n_perms,
        n_threads=evidence.n_threads,
        client=plan.settings.client,
        progress=plan.settings.progress,
    ) as null:
        evidence = with_pools(evidence, null, plan.settings)
        yield with_correlation(evidence, plan.correlation, plan.settings)


def combine_studies(evidence: Evidence, record: Record) -> Verdict:
    method = make_method(record.settings.method, record.settings.method_options)
    record = replace(record, null_correlation=as_recorded(evidence))
    if not method.permutes_labels or record.corrects_for_correlation:
        evidence = replace(evidence, null=None)
    with recorded_warnings(record.warnings):
        combined = method.combine(evidence)
    return Verdict(evidence.without_matrices(), combined, record)
