"""Fit a simple model to each study, and run every check on the fits."""

from collections.abc import Collection

import numpy as np
from scipy import special

from .._threads import map_threads, single_threaded_blas, threads_for_studies
from .._types import FloatArray, IntArray
from ..studies.options import StudyOptions
from ..studies.prepare import LoadedStudies
from ..studies.study import StudyResult, StudySet
from . import CHECKS
from .base import CannotApplyError, Check, Finding, QCResults, SourceCheck
from .qc_fit import MatrixQCFit, QCFit, choose_genes, filled

#: The number of genes that the checks sample. A correlation over that many has a standard error of
#: 0.02. More genes would cost memory, because each study's fit holds six samples x genes arrays.
N_GENES = 2000


def check_sources(loaded: LoadedStudies) -> list[Finding]:
    """Run the checks that look at the studies as they were given."""
    checks = (check(QCResults([])) for check in CHECKS.values())
    findings = (
        check.of_source(source, loaded.options.for_study(name))
        for check in checks
        if isinstance(check, SourceCheck)
        for name, source in loaded.sources.items()
    )
    return [finding for finding in findings if finding]


def run_checks(
    study_set: StudySet,
    options: StudyOptions | None = None,
    independent: bool = True,
    unequal_variances_allowed: Collection[str] = (),
    thorough: bool = False,
    n_threads: int = 1,
) -> QCResults:
    """Run every check of prepared studies, and return the findings with what was measured.

    A check that crashes does not stop the analysis. It is recorded in ``skipped``.
    """
    qc = QCResults([], options or StudyOptions(), independent, unequal_variances_allowed, thorough)
    sizes = (study.values[:, :N_GENES].size for study in study_set.studies)
    qc.n_threads = threads_for_studies(sizes, n_threads)
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            qc.fits = _fit_studies(study_set, qc.n_threads)
            qc.initial_fits = list(qc.fits) if thorough else []
        except Exception as error:
            for kind in CHECKS:
                qc.skip(kind, "", f"it failed: {error!r}")
            return qc
        for kind, check in CHECKS.items():
            try:
                _run_check(check(qc), qc)
            except CannotApplyError as reason:
                qc.not_run.append((kind, "", str(reason)))
            except Exception as error:
                qc.skip(kind, "", f"it failed: {error!r}")
    return qc


def _run_check(check: Check, qc: QCResults) -> None:
    """Record the check's findings. If `check.sets_aside`, refit without the flagged samples."""
    findings = list(check.run())
    qc.findings += findings
    bad_samples = {finding.study: finding.samples for finding in findings if check.sets_aside}

    def refit(fit: QCFit) -> QCFit:
        if isinstance(fit, MatrixQCFit) and fit.name in bad_samples:
            return fit.without(bad_samples[fit.name])
        return fit

    if bad_samples:
        qc.fits = map_threads(refit, qc.fits, qc.n_threads)


def _fit_studies(study_set: StudySet, n_threads: int) -> list[QCFit]:
    """Fit each study on one shared sample of genes. Return the fits, sorted by study name."""
    studies, genes = study_set.studies, study_set.genes
    measured = np.zeros((len(study_set.given_order), len(genes)), dtype=bool)
    log_p = np.full((len(study_set.tables), len(genes)), np.nan)
    # `key` is a rough expression level for each gene, summed over the studies. Genes are picked at
    # even steps in its order, so that low and high expression are both covered.
    key = np.zeros(len(genes))
    for row, study in zip(measured, studies, strict=False):
        row[study.gene_positions] = True
        levels = np.fmax(study.values[0], study.values[-1])
        key += np.bincount(study.gene_positions, np.fmin(np.fmax(levels, -99), 99), len(genes))
    for row, table in zip(log_p, study_set.tables, strict=True):
        row[table.gene_positions] = table.log_pvalues("two-sided", genes)
    measured[len(studies) :] = ~np.isnan(log_p)
    chosen = choose_genes(measured, key + np.nansum(log_p, axis=0), genes, N_GENES)

    fits = [
        _fit_table(table, row, chosen) for table, row in zip(study_set.tables, log_p, strict=True)
    ]
    classes = {study.design.levels for study in studies if study.design.kind == "classes"}

    def fit_matrix(k: int) -> MatrixQCFit:
        study, columns = studies[k], np.empty(len(genes), dtype=np.intp)
        positions = np.flatnonzero(measured[k, chosen])
        columns[study.gene_positions] = np.arange(len(study.gene_positions))
        values = filled(study.values.take(columns[chosen[positions]], axis=1), seed=k)
        sheet = study_set.sheets[study.name]
        return MatrixQCFit(study, positions, values, sheet, genes, len(classes) < 2)

    fits += map_threads(fit_matrix, range(len(studies)), n_threads)
    return sorted(fits, key=lambda fit: fit.name)


def _fit_table(table: StudyResult, all_log_p: FloatArray, chosen: IntArray) -> QCFit:
    """Turn a result table's p-values for the chosen genes into z-scores, signed if possible."""
    all_effects = np.full(len(all_log_p), np.nan)
    if table.effect is not None:
        all_effects[table.gene_positions] = table.effect
    log_p, effects = all_log_p[chosen], all_effects[chosen]
    signed = bool(2 * np.isfinite(effects).sum() > np.isfinite(log_p).sum())
    z = -special.ndtri_exp(log_p - np.log(2)) * (np.sign(effects) if signed else 1)
    positions = np.flatnonzero(np.isfinite(z))
    share_small_p = np.count_nonzero(log_p[positions] <= np.log(0.05)) / max(len(positions), 1)
    return QCFit(table.name, positions, z[positions], signed, share_small_p)
