"""Sketching the studies, and running every check on them."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from .._threads import single_threaded_blas
from .._types import FloatArray, IntArray
from ..studies.study import StudyResult, StudySet
from . import CHECKS
from .base import CannotApplyError, Check, QCResults, require
from .qc_fit import MatrixQCFit, QCFit, choose_genes, filled

#: These fix a correlation to 0.03 and 0.014. A sketch holds six arrays of samples x genes.
QUICK_GENES, THOROUGH_GENES = 1000, 5000
#: Beyond this they are single cells, and a samples x samples matrix takes over 100 MB.
_MOST_SAMPLES = 4000
_NO_SHEET = pd.DataFrame()


def run_checks(
    study_set: StudySet,
    thorough: bool = False,
    independent: bool = True,
    unequal_variances_allowed: Collection[str] = (),
) -> QCResults:
    """Run every check. No error leaves this: an analysis must not stop for the sake of a check."""
    qc = QCResults([], independent, unequal_variances_allowed, thorough)
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            qc.whole = _fit_studies(study_set, THOROUGH_GENES if thorough else QUICK_GENES)
            qc.sketches = list(qc.whole)
        except Exception as error:
            qc.not_run += [(kind, "", _reason(error)) for kind in CHECKS]
            return qc
        for kind, check in CHECKS.items():
            try:
                _run_one(check(qc), qc)
            except Exception as error:
                qc.not_run.append((kind, "", _reason(error)))
    return qc


def _run_one(check: Check, qc: QCResults) -> None:
    findings = list(check.run())
    qc.findings += findings
    aside = {one.study: one.samples for one in findings if check.sets_aside}
    for k, sketch in enumerate(qc.sketches):
        if isinstance(sketch, MatrixQCFit) and sketch.name in aside:
            qc.sketches[k] = sketch.without(aside[sketch.name])


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, CannotApplyError) else f"it failed: {error!r}"


def _fit_studies(study_set: StudySet, n_genes: int) -> list[QCFit]:
    """A fit of each study to the same sample of genes, sorted by the studies' names."""
    studies, genes = study_set.studies, study_set.genes
    largest = max((len(study.samples) for study in studies), default=0)
    require(largest <= _MOST_SAMPLES, f"a study has over {_MOST_SAMPLES:,} samples")
    measured = np.zeros((len(study_set.given_order), len(genes)), dtype=bool)
    log_p = np.full((len(study_set.tables), len(genes)), np.nan)
    key = np.zeros(len(genes))
    for row, study in zip(measured, studies, strict=False):
        row[study.gene_positions] = True
        levels = np.fmax(study.values[0], study.values[-1])
        key += np.bincount(study.gene_positions, np.fmin(np.fmax(levels, -99), 99), len(genes))
    for row, table in zip(log_p, study_set.tables, strict=True):
        row[table.gene_positions] = table.log_pvalues("two-sided", genes)
    measured[len(studies) :] = ~np.isnan(log_p)
    chosen = choose_genes(measured, key + np.nansum(log_p, axis=0), genes, n_genes)

    fits = [
        _fit_table(table, row, chosen) for table, row in zip(study_set.tables, log_p, strict=True)
    ]
    classes = {study.design.levels for study in studies if study.design.kind == "classes"}
    columns = np.empty(len(genes), dtype=np.intp)
    for k, study in enumerate(studies):
        places = np.flatnonzero(measured[k, chosen])
        columns[study.gene_positions] = np.arange(len(study.gene_positions))
        values = filled(study.values.take(columns[chosen[places]], axis=1), seed=k)
        sheet = study_set.sheets.get(study.name, _NO_SHEET)
        fits.append(MatrixQCFit(study, places, values, sheet, genes, len(classes) < 2))
    return sorted(fits, key=lambda fit: fit.name)


def _fit_table(table: StudyResult, all_log_p: FloatArray, chosen: IntArray) -> QCFit:
    all_effects = np.full(len(all_log_p), np.nan)
    if table.effect is not None:
        all_effects[table.gene_positions] = table.effect
    log_p, effects = all_log_p[chosen], all_effects[chosen]
    signed = bool(2 * np.isfinite(effects).sum() > np.isfinite(log_p).sum())
    z = -special.ndtri_exp(log_p - np.log(2)) * (np.sign(effects) if signed else 1)
    places = np.flatnonzero(np.isfinite(z))
    small = np.count_nonzero(log_p[places] <= np.log(0.05)) / max(len(places), 1)
    return QCFit(table.name, places, z[places], signed, small)
