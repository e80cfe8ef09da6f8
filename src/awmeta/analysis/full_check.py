"""The function `check`, which runs all checks and returns the measurements behind them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._options import refuse_others
from ..checks.base import QCResults
from ..checks.qc_fit import MatrixQCFit, QCFit
from ..errors import InputError
from ..io.foreign import as_native
from ..messages import Argument, entry_point
from ..numerics.components import principal_components
from ..result.record import Record
from ..result.study_check import StudyCheck, findings_frame
from ..settings import Settings
from ..studies.containers import OneStudy, name_studies
from ..studies.frames import is_frame_with_samples
from ..studies.options import LevelOptions, StudyOptions
from .adjusting import Adjuster
from .by_level import each_level
from .preparing import check_and_mend

#: The number of bins in each study's histogram of p-values.
_BINS = 20


@entry_point
def check(
    studies: Any,
    groupby: Any = None,
    *,
    test: str | Callable[..., Any] | Mapping[str, Any] = "auto",
    method: str = "aw",
    correlation: Any = None,
    accept: str | Sequence[str] = (),
    by: str | Mapping[str, str] | None = None,
    sample_key: str | Mapping[str, str | None] | None = None,
    min_cells: int = 10,
    **arguments: Any,
) -> Any:
    """Look for the mistakes that ruin a meta-analysis, such as swapped labels or shared samples.

    Every analysis runs these checks, and finds the same. This function also keeps what they
    measured. It returns the findings, with what an analysis would do about each, and never stops
    for one.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`, except that one study is enough.
    test, method, correlation, accept
        As you plan to give them to `aw_meta`. `test` decides whether `groupby` holds groups, a
        trait or survival times. A problem that these arguments allow for is not reported, such as
        shared samples when `correlation` is given.
    by, sample_key, min_cells
        As in `aw_meta_by`, to check each cell type.
    **arguments
        Any argument of `aw_meta` that prepares studies, such as `reference`, `covariates` or
        `exclude`.

    Returns
    -------
    A `StudyCheck`, with tables of findings, samples, studies and pairs, and a report. With `by`,
    a dict with one for each level that has a study to check.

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
    splitting, studies = LevelOptions.checked(locals()), _one_or_more(studies, record.options)
    if by is None:
        if sample_key is not None:
            raise InputError("sample_key_needs_by")
        return _check(studies, record)
    levels = each_level(studies, record, splitting)
    return {level: _check(OneStudy(usable), own) for level, usable, _, own in levels if usable}


def _check(studies: Any, record: Record) -> StudyCheck:
    prepared, mender = check_and_mend(studies, record, stops=False, thorough=True)
    # The tables show the samples as they were given, with the findings of every round of mending.
    qc = replace(mender.rounds[0], findings=mender.mended + mender.remaining)
    if not qc.initial_fits:
        raise InputError("cannot_check", reason=qc.not_run[0][2])
    if not prepared.studies:
        raise InputError("needs_samples", studies=prepared.given_order)
    record = mender.recorded(Adjuster(prepared, mender.record).adjusted(), warns=False)
    by_name = {fit.name: fit for fit in qc.initial_fits}
    fits = [by_name[name] for name in prepared.given_order]
    matrices = [fit for fit in fits if isinstance(fit, MatrixQCFit)]
    with np.errstate(all="ignore"):
        samples, shares = zip(*(_samples(fit, qc) for fit in matrices), strict=True)
        counts = {fit.name: np.histogram(fit.pvalues(), _BINS, (0, 1))[0] for fit in fits}
        return StudyCheck(
            findings=findings_frame(record.findings or ()),
            samples=pd.concat(samples, ignore_index=True),
            studies=_studies(fits, qc, dict(zip(matrices, shares, strict=True))),
            pairs=_pairs(prepared.given_order, qc),
            pvalues=pd.DataFrame(counts),
            not_run=pd.DataFrame(
                record.checks_not_run, columns=["kind", "study", "reason"], dtype=str
            ),
        )


def _one_or_more(studies: Any, options: StudyOptions) -> Any:
    """Return the studies by name. Unlike an analysis, the checks can do with a single one."""
    if options.study_key is not None:
        return studies
    studies = as_native(studies)
    if isinstance(studies, AnnData) or (
        isinstance(studies, tuple) and is_frame_with_samples(studies)
    ):
        return OneStudy(study=studies)
    named = name_studies(studies)
    return OneStudy(named) if len(named) == 1 else named


def _samples(fit: MatrixQCFit, qc: QCResults) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a study's rows of the table of samples, in the order that the user gave them.

    Also return the fractions of the variance that the first two principal components explain.
    """
    design = fit.design
    findings = [finding for finding in qc.findings if finding.study == fit.name]
    strengths, vectors = principal_components(fit.values - fit.values.mean(axis=0))
    if len(strengths) < 2:
        raise InputError("cannot_check", reason=f"study {fit.name!r} has only one gene to test")
    coordinates = vectors[:, :2] * np.sqrt(strengths[:2])
    coordinates *= np.where(fit.direction @ coordinates < 0, -1, 1)
    columns = {
        "study": fit.name,
        "sample": fit.samples,
        "group": np.take(design.levels, fit.groups) if design.levels else design.response,
        "findings": [
            ", ".join(
                dict.fromkeys(finding.kind for finding in findings if name in finding.samples)
            )
            for name in fit.samples
        ],
        **dict(zip(("pc1", "pc2"), coordinates.T, strict=False)),
        **_best_matches(fit, qc),
        **{name: scores for name, scores in qc.scores[fit.name].items() if np.ndim(scores)},
    }
    frame = pd.DataFrame(columns).iloc[np.argsort(fit.study.sample_positions)]
    return frame, strengths[:2] / (len(fit.values) * fit.values.var(axis=0).mean())


def _best_matches(fit: MatrixQCFit, qc: QCResults) -> dict[str, Any]:
    """For each sample, return the most correlated sample in any other study, as table columns."""
    best = np.full(len(fit.values), -np.inf)
    study, sample = np.full((2, len(best)), "", dtype=object)
    fits = {other.name: other for other in qc.initial_fits if isinstance(other, MatrixQCFit)}
    for name, neighbours in qc.similarity[fit.name].items():
        better = neighbours.correlations[:, 0] > best
        best[better], study[better] = neighbours.correlations[better, 0], name
        sample[better] = fits[name].samples[neighbours.rows[better, 0]]
    similarity = np.where(np.isfinite(best), best, np.nan)
    return {"match_study": study, "match_sample": sample, "match_correlation": similarity}


def _studies(
    fits: list[QCFit], qc: QCResults, shares: Mapping[MatrixQCFit, np.ndarray]
) -> pd.DataFrame:
    names = [fit.name for fit in qc.fits]
    agreement = dict(zip(names, qc.agreement.mean_correlations(), strict=True))
    rows: dict[str, dict[str, Any]] = {}
    for fit in fits:
        row = rows[fit.name] = {"contrast": "", "n_samples": np.nan, "n_genes": np.nan}
        if isinstance(fit, MatrixQCFit):
            row |= {name: fit.study.metadata.get(name) for name in row}
        row |= {"share_small_p": fit.share_small_p, "agreement": agreement[fit.name]}
        if isinstance(fit, MatrixQCFit):
            row |= dict(zip(("share_pc1", "share_pc2"), shares[fit], strict=False))
        row |= {name: score for name, score in qc.scores[fit.name].items() if not np.ndim(score)}
        kinds = (
            finding.kind
            for finding in qc.findings
            if fit.name in (finding.study, finding.other_study)
        )
        row["findings"] = ", ".join(dict.fromkeys(kinds))
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("study")
    return frame[[*frame.columns.drop("findings"), "findings"]]


def _pairs(names: tuple[str, ...], qc: QCResults) -> pd.DataFrame:
    agreement, row_of = qc.agreement, {fit.name: k for k, fit in enumerate(qc.fits)}.__getitem__
    shared = {
        frozenset((finding.study, finding.other_study)): len(finding.samples)
        for finding in qc.findings
        if finding.kind == "duplicate"
    }
    rows = [
        {
            "study": first,
            "other_study": second,
            "n_genes": int(agreement.n_shared[row_of(first), row_of(second)]),
            "correlation": agreement.r[row_of(first), row_of(second)],
            "n_duplicates": shared.get(frozenset((first, second)), 0),
        }
        for first, second in combinations(names, 2)
    ]
    return pd.DataFrame(
        rows, columns=["study", "other_study", "n_genes", "correlation", "n_duplicates"]
    )
