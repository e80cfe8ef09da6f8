"""Sketching the studies, and running every check on them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from .._threads import single_threaded_blas
from ..studies.result_tables import PValueTables
from ..studies.study import StudySet
from . import CHECKS
from .base import CannotApplyError, Check, QCResults, require
from .qc_fit import MatrixQCFit, QCFit, choose_genes, filled

#: These fix a correlation to 0.03 and 0.014. A sketch holds six arrays of samples x genes.
QUICK_GENES, THOROUGH_GENES = 1000, 5000
#: Beyond this they are single cells, and a samples x samples matrix takes over 100 MB.
_MOST_SAMPLES = 4000
_NO_SHEET = pd.DataFrame()


def check_matrices(
    study_set: StudySet, thorough: bool, independent: bool = True, pools_variances: bool = True
) -> QCResults:
    qc = QCResults([], independent, pools_variances, thorough)
    return _run(lambda: _of_matrices(study_set, THOROUGH_GENES if thorough else QUICK_GENES), qc)


def check_tables(tables: PValueTables, independent: bool = True) -> QCResults:
    return _run(lambda: _of_tables(tables), QCResults([], independent))


def _run(sketch: Callable[[], list[QCFit]], qc: QCResults) -> QCResults:
    """No error leaves this: an analysis must not stop for the sake of a check."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        try:
            qc.whole = sketch()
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
    has_values = isinstance(qc.sketches[0], MatrixQCFit)
    require(has_values or not check.needs_matrices, "it needs the samples' values")
    findings = list(check.run())
    qc.findings += findings
    aside = {one.study: one.samples for one in findings if check.sets_aside}
    for k, sketch in enumerate(qc.sketches):
        if isinstance(sketch, MatrixQCFit) and sketch.name in aside:
            qc.sketches[k] = sketch.without(aside[sketch.name])


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, CannotApplyError) else f"it failed: {error!r}"


def _of_matrices(study_set: StudySet, n_genes: int) -> list[QCFit]:
    studies = study_set.studies
    largest = max(len(study.samples) for study in studies)
    require(largest <= _MOST_SAMPLES, f"a study has over {_MOST_SAMPLES:,} samples")
    n_all = len(study_set.genes)
    measured, key = np.zeros((len(studies), n_all), dtype=bool), np.zeros(n_all)
    for own, study in zip(measured, studies, strict=True):
        positions = study.gene_positions
        own[positions] = True
        levels = np.fmax(study.values[0], study.values[-1])
        key += np.bincount(positions, np.fmin(np.fmax(levels, -99), 99), n_all)
    chosen = choose_genes(measured, key, study_set.genes, n_genes)
    columns = np.empty(n_all, dtype=np.intp)
    sketches: list[QCFit] = []
    classes = {study.design.levels for study in studies if study.design.kind == "classes"}
    for k, study in enumerate(studies):
        places = np.flatnonzero(measured[k, chosen])
        columns[study.gene_positions] = np.arange(len(study.gene_positions))
        values = filled(study.values.take(columns[chosen[places]], axis=1), seed=k)
        sheet = study_set.sheets.get(study.name, _NO_SHEET)
        sketches.append(
            MatrixQCFit(study, places, values, sheet, study_set.genes, len(classes) < 2)
        )
    return sketches


def _of_tables(tables: PValueTables) -> list[QCFit]:
    key = np.nansum(tables.log_p, axis=0)
    chosen = choose_genes(~np.isnan(tables.log_p), key, tables.genes, QUICK_GENES)
    sketches = []
    for k, name in enumerate(tables.names):
        log_p = tables.log_p[k, chosen]
        effects = (
            np.full(len(chosen), np.nan) if tables.effects is None else tables.effects[k, chosen]
        )
        signed = bool(2 * np.isfinite(effects).sum() > np.isfinite(log_p).sum())
        z = -special.ndtri_exp(log_p - np.log(2)) * (np.sign(effects) if signed else 1)
        places = np.flatnonzero(np.isfinite(z))
        small = np.count_nonzero(log_p[places] <= np.log(0.05)) / max(len(places), 1)
        sketches.append(QCFit(name, places, z[places], signed, small))
    return sketches
