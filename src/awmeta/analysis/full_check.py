"""`check`: every check in full, with the tables behind its findings."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._options import refuse_others
from ..checks.base import QCResults
from ..checks.qc_fit import MatrixQCFit, QCFit, principal_components
from ..errors import InputError
from ..messages import Argument, entry_point
from ..result.record import Record
from ..result.study_check import StudyCheck, findings_frame
from ..settings import Settings
from ..studies.options import StudyOptions
from .pipeline import diagnose, prepare

_BINS = 20


@entry_point
def check(
    studies: Any,
    groupby: Any = None,
    *,
    test: str | Callable[..., Any] | Mapping[str, Any] = "penalized_t",
    method: str = "aw",
    correlation: Any = None,
    **arguments: Any,
) -> StudyCheck:
    """Look for the mistakes that ruin a meta-analysis, such as swapped labels or shared samples.

    Every analysis runs these checks on 1,000 genes. This uses up to 5,000, names milder outliers
    too, and keeps what it measured. It warns of no finding, and drops or changes nothing.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`.
    test, method, correlation
        Those of the analysis that you plan. The test says what kind of design `groupby` is, and a
        fault that they allow for is no finding.
    **arguments
        Any argument of `aw_meta` that prepares studies, such as `reference`, `covariates` or
        `exclude`.

    Returns
    -------
    A `StudyCheck`, with tables of findings, samples, studies and pairs, and a report.

    References
    ----------
    Kang et al. (2012), MetaQC; Waldron et al. (2016), doppelgangR.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=1000, n_samples=8)
    >>> studies["study2"].X[0] += 4
    >>> awmeta.check(studies, "condition").findings.loc[0, ["kind", "samples"]].tolist()
    ['outlier', ['study2_sample1']]
    """
    flip = arguments.pop("flip", ())
    for name in arguments.keys() & Settings.declared().keys():
        raise InputError("not_for_checks", argument=Argument(name))
    refuse_others("check", arguments, StudyOptions)
    settings = Settings.checked(locals()).for_method(method, None)
    record = Record("check", settings, StudyOptions.checked(arguments | {"groupby": groupby}))
    prepared = prepare(studies, record)
    qc = diagnose(prepared, record, thorough=True)
    if not qc.whole:
        raise InputError("cannot_check", reason=qc.not_run[0][2])
    if not prepared.studies:
        raise InputError("needs_samples", studies=prepared.given_order)
    by_name = {fit.name: fit for fit in qc.whole}
    fits = [by_name[name] for name in prepared.given_order]
    matrices = [fit for fit in fits if isinstance(fit, MatrixQCFit)]
    with np.errstate(all="ignore"):
        samples, shares = zip(*(_samples(fit, qc) for fit in matrices), strict=True)
        counts = {fit.name: np.histogram(fit.pvalues(), _BINS, (0, 1))[0] for fit in fits}
        return StudyCheck(
            findings=findings_frame(finding.as_recorded() for finding in qc.findings),
            samples=pd.concat(samples, ignore_index=True),
            studies=_studies(fits, qc, dict(zip(matrices, shares, strict=True))),
            pairs=_pairs(prepared.given_order, qc),
            pvalues=pd.DataFrame(counts),
            not_run=pd.DataFrame(qc.not_run, columns=["kind", "study", "reason"], dtype=str),
        )


def _samples(sketch: MatrixQCFit, qc: QCResults) -> tuple[pd.DataFrame, np.ndarray]:
    """In the caller's order; and the share of the variance in each of the two components."""
    design, own = sketch.design, [one for one in qc.findings if one.study == sketch.name]
    strengths, vectors = principal_components(sketch.values - sketch.values.mean(axis=0))
    places = vectors[:, :2] * np.sqrt(strengths[:2])
    places *= np.where(sketch.direction @ places < 0, -1, 1)
    columns = {
        "study": sketch.name,
        "sample": sketch.samples,
        "group": np.take(design.levels, sketch.groups) if design.levels else design.response,
        "findings": [
            ", ".join(dict.fromkeys(one.kind for one in own if name in one.samples))
            for name in sketch.samples
        ],
        **dict(zip(("pc1", "pc2"), places.T, strict=False)),
        **_best_matches(sketch, qc),
        **{name: one for name, one in qc.scores[sketch.name].items() if np.ndim(one)},
    }
    frame = pd.DataFrame(columns).iloc[np.argsort(sketch.study.sample_positions)]
    return frame, strengths[:2] / strengths.sum()


def _best_matches(sketch: MatrixQCFit, qc: QCResults) -> dict[str, Any]:
    best = np.full(len(sketch.values), -np.inf)
    study, sample = np.full((2, len(best)), "", dtype=object)
    for other in qc.whole:
        alike = qc.similarity.get((sketch.name, other.name))
        if (other.name, sketch.name) in qc.similarity:
            alike = qc.similarity[other.name, sketch.name].T
        if alike is not None and isinstance(other, MatrixQCFit):
            better = alike.max(axis=1) > best
            best[better], study[better] = alike.max(axis=1)[better], other.name
            sample[better] = other.samples[alike.argmax(axis=1)[better]]
    similarity = np.where(np.isfinite(best), best, np.nan)
    return {"match_study": study, "match_sample": sample, "match_correlation": similarity}


def _studies(
    fits: list[QCFit], qc: QCResults, shares: Mapping[MatrixQCFit, np.ndarray]
) -> pd.DataFrame:
    names = [fit.name for fit in qc.sketches]
    agreement = dict(zip(names, qc.agreement.with_others(), strict=True))
    rows: dict[str, dict[str, Any]] = {}
    for fit in fits:
        row = rows[fit.name] = {"contrast": "", "n_samples": np.nan, "n_genes": np.nan}
        if isinstance(fit, MatrixQCFit):
            row |= {name: fit.study.metadata.get(name) for name in row}
        row |= {"share_small_p": fit.share_small, "agreement": agreement[fit.name]}
        if isinstance(fit, MatrixQCFit):
            row |= dict(zip(("share_pc1", "share_pc2"), shares[fit], strict=False))
        row |= {name: score for name, score in qc.scores[fit.name].items() if not np.ndim(score)}
        kinds = (f.kind for f in qc.findings if fit.name in (f.study, f.other_study))
        row["findings"] = ", ".join(dict.fromkeys(kinds))
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("study")
    return frame[[*frame.columns.drop("findings"), "findings"]]


def _pairs(names: tuple[str, ...], qc: QCResults) -> pd.DataFrame:
    agreement, place = qc.agreement, [one.name for one in qc.sketches].index
    shared = {
        frozenset((one.study, one.other_study)): len(one.samples)
        for one in qc.findings
        if one.kind == "duplicate"
    }
    return pd.DataFrame(
        {
            "study": first,
            "other_study": second,
            "n_genes": int(agreement.n_shared[place(first), place(second)]),
            "correlation": agreement.r[place(first), place(second)],
            "n_duplicates": shared.get(frozenset((first, second)), 0),
        }
        for first, second in combinations(names, 2)
    )
