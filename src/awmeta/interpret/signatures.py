"""Gene signatures of cases or of poor survival, validated on held-out studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._options import as_list
from .._types import BoolArray, FloatArray
from .._wording import counted, level_key
from ..analysis.calling import dependent_pairs
from ..analysis.rerun import analysed_studies, leave_each_out, stored_results, studies_of_levels
from ..errors import InputError, check_count, recorded_warnings, warn
from ..genes.matching import find_genes
from ..messages import Argument, Message, entry_point
from ..numerics.ranks import auc_with_interval
from ..numerics.time_to_event import concordance_with_interval
from ..result import MetaResult, MetaResults
from ..result.record import Level, Record
from ..studies.containers import load_study
from ..studies.options import StudyOptions
from ..studies.prepare import measure_alone
from ..studies.pseudobulk import pseudobulk
from ..studies.study import Study
from ..studies.subjects import subjects_of

#: A signature takes the best genes even if they are not significant. The user is warned if any has
#: a q-value above this.
_FDR = 0.05
_SHOWN_GENES = 10
#: A sample's score is the mean of the up genes minus that of the down genes. If the shorter list
#: has fewer genes than this, its mean is weighted down, so its noise does not swamp the other mean.
FULL_SIDE = 5


@dataclass(frozen=True, repr=False, eq=False)
class Signature:
    """What `signature` returns.

    Attributes
    ----------
    up, down
        The genes that rise and that fall in the cases, best first, chosen from all studies.
    validation
        A row per held-out study, scored with the genes that the other studies chose: ``auc``, its
        95% interval from ``auc_low`` to ``auc_high``, how many of the chosen genes the study
        measured (``n_genes``) and lacks (``n_missing``), ``n_cases`` and ``n_controls``. For
        survival, Harrell's ``concordance`` takes the place of ``auc``, with ``n_samples`` and
        ``n_events``; the genes that are `up` then go with a higher risk.
    held_out
        Each held-out sample's score: ``study``, ``sample``, ``group``, ``is_case`` and ``score``.
        For survival it has ``time`` and ``event`` in place of the group.
    params
        The ``n_genes`` asked for, the analysis's options for reading genes, checksums of its
        studies (``digest``), and any warnings.
    """

    up: list[str]
    down: list[str]
    validation: pd.DataFrame
    held_out: pd.DataFrame
    params: dict[str, Any]

    @property
    def is_prognostic(self) -> bool:
        """Whether the signature predicts survival, and not a group."""
        return "concordance" in self.validation

    def score(
        self,
        study: Any,
        *,
        layer: str | None = None,
        scale: str = "auto",
        gene_key: str | None = None,
        replicate_key: str | None = None,
    ) -> pd.Series:
        """Score each sample of a study, which needs no labels. Cases should score higher.

        The score is the mean of the up genes minus that of the down genes, each standardized over
        the study's samples. So it ranks the samples of one study, and a cutoff does not transfer to
        another. If the shorter gene list has under five genes, its mean is weighted down.

        Parameters
        ----------
        study
            As in `aw_meta`, or a genes x samples DataFrame. For a signature of one cell type,
            single cells with the analysis's columns are summed by sample, as they were there.
        layer, scale, gene_key, replicate_key
            As in `aw_meta`.

        Returns
        -------
        The scores by sample, in the study's order. ``attrs["missing"]`` lists the genes that the
        study lacks, or in which it does not vary.
        """
        if isinstance(study := load_study(study), AnnData):
            sums = _summed_like(study, self.params.get("cells", {}), layer)
            study, layer = (study, layer) if sums is None else (sums, None)
        options = StudyOptions.checked(self.params | locals())
        measured, samples = measure_alone(study, options)
        genes = measured.genes[measured.columns]
        scores, missing = _scores(measured.values, genes, self.up, self.down)
        n_genes = len(self.up) + len(self.down)
        if 2 * len(missing) > n_genes:
            fields = {
                "n_missing": len(missing),
                "n_genes": n_genes,
                "missing": missing,
                "genes": genes,
            }
            if len(missing) == n_genes:
                raise InputError("no_signature_gene", **fields)
            warn("missing_signature_genes.in_new_study", **fields)
        in_order = np.full(len(samples), np.nan)
        in_order[measured.samples] = scores
        scored = pd.Series(in_order, samples, name="score")
        scored.attrs["missing"] = missing
        return scored

    def __repr__(self) -> str:
        lines = [f"Signature of {counted(len(self.up) + len(self.down), 'gene')}"]
        for side, genes in (("up", self.up), ("down", self.down)):
            shown = ", ".join(genes[:_SHOWN_GENES]) or "none"
            more = ", ..." if len(genes) > _SHOWN_GENES else ""
            lines.append(f"{len(genes):,} {side}: {shown}{more}")
        lines.append("Each study, scored with the genes that the others chose:")
        lines.append(self.validation.to_string(index_names=False, float_format="{:.2f}".format))
        if n_warnings := len(self.params["warnings"]):
            lines.append(f"Warnings: {n_warnings} (see params['warnings'])")
        return "\n".join(lines)


@entry_point
def signature(
    result: MetaResult | MetaResults,
    studies: Any,
    *,
    n_genes: int = 50,
    test: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Any:
    """Choose genes that tell cases from controls, or predict survival, and try them on new studies.

    The signature is the top-ranked genes whose selected studies agree in direction. To validate it,
    the analysis and the choice of genes are repeated without each study, and that study is scored.
    With only two studies, each alone chooses the genes for the other. A sample whose subject is in
    another study is not new, and is not scored.

    Parameters
    ----------
    result
        A meta-analysis of two groups or of survival times, from `aw_meta`. Or what `aw_meta_by`
        returns, or one of its levels.
    studies
        The studies that it analysed, which may be single cells.
    n_genes
        How many genes, up and down together. Trying several and keeping the best inflates the AUC.
    test, n_jobs, client, progress
        As for `leave_one_out`.

    Returns
    -------
    A `Signature`, or for several levels a dict of them.

    References
    ----------
    The score is that of Haynes et al. (2017), Pacific Symposium on Biocomputing 22:144.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=500, n_studies=3, n_samples=8, changed={"all": 50})
    >>> result = awmeta.aw_meta(studies, "condition", test="t")
    >>> awmeta.signature(result, studies, n_genes=20).validation["auc"].tolist()
    [1.0, 1.0, 1.0]
    """
    n_genes = check_count("n_genes", n_genes)
    if isinstance(result, MetaResults):
        running = {"test": test, "n_jobs": n_jobs, "client": client, "progress": progress}
        return {
            level: signature(result[level], usable, n_genes=n_genes, **running)
            for level, usable in studies_of_levels(result, studies)
        }
    prepared = analysed_studies(result, studies)
    record = Record.of(result.params)
    if record.options.interaction is not None:
        raise InputError("no_signature_of_interaction")
    if record.design_kind not in ("two_groups", "survival"):
        raise InputError("signature_needs_two_groups", test=record.test_of(result.studies.index[0]))
    if not prepared.studies:
        raise InputError("needs_samples", studies=prepared.given_order)
    reruns = leave_each_out(result, prepared, test, n_jobs=n_jobs, client=client, progress=progress)
    by_name = {study.name: study for study in prepared.studies}
    with recorded_warnings() as messages:
        up, down = choose_genes(result, n_genes)
        _warn_of_weakness(result, up + down, n_genes)
        rows, scores = {}, []
        for name, rerun in reruns:
            if name not in by_name:  # A result table has no samples to score.
                continue
            chosen = choose_genes(rerun, n_genes, left_out=name)
            is_new = _has_new_subject(by_name[name], prepared.studies)
            rows[name], held_out = _validate(by_name[name], is_new, prepared.genes, *chosen)
            scores.append(held_out)
    validation = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="study"))
    params = {
        "n_genes": n_genes,
        **_shared_options(record),
        **({} if record.level is None else {"cells": _how_summed(record.level)}),
        "digest": record.digest,
        "warnings": list(map(str, messages)),
    }
    return Signature(up, down, validation, pd.concat(scores, ignore_index=True), params)


def _how_summed(level: Level) -> dict[str, Any]:
    return {name: getattr(level, name) for name in ("level", "by", "sample_key", "min_cells")}


def _summed_like(cells: AnnData, how: Mapping[str, Any], layer: str | None) -> AnnData | None:
    """Sum the cells of a signature's own type by sample, or return None if they are no cells."""
    if not how or "pseudobulk" in cells.uns:
        return None

    def in_cells(option: Any) -> Any:
        given = option.values() if isinstance(option, Mapping) else [option]
        return next((key for key in given if key and set(as_list(key)) <= set(cells.obs)), None)

    by, sample_key = in_cells(how["by"]), in_cells(how["sample_key"])
    if by is None or sample_key is None:
        return None
    sums = pseudobulk(cells, sample_key, by=by, layer=layer, min_cells=int(how["min_cells"]))
    is_of_level = sums.obs[by].map(level_key) == level_key(how["level"])
    if not is_of_level.any():
        raise InputError("study_lacks_level", study="new", level=how["level"])
    return sums[is_of_level.to_numpy(bool)].copy()


def check_signature(signature: object, what: Argument | Message | str) -> None:
    if not isinstance(signature, Signature):
        raise InputError("not_a_signature", what=what, given=type(signature).__name__)


def _shared_options(record: Record) -> dict[str, Any]:
    """Return the preprocessing options common to all studies, for reuse on a new study."""
    declared = StudyOptions.declared()
    shared = [
        name for name, option in declared.items() if not option.per_study and name != "study_key"
    ]
    return {name: getattr(record.options, name) for name in shared}


def choose_genes(
    result: MetaResult, n_genes: int, left_out: str | None = None
) -> tuple[list[str], list[str]]:
    """Return the top-ranked genes whose studies agree in direction, as lists of up and down genes.

    If `result` is a leave-one-out rerun, `left_out` names the omitted study for the error message.
    """
    table = result.table
    best = table[table["direction"].isin(["up", "down"])].sort_values("rank").head(n_genes)
    if best.empty:
        if left_out is None:
            raise InputError("no_concordant_gene.in_result")
        raise InputError("no_concordant_gene.in_rerun", study=left_out)
    rises = best["direction"] == "up"
    return best.index[rises].tolist(), best.index[~rises].tolist()


def _warn_of_weakness(result: MetaResult, genes: list[str], n_asked: int) -> None:
    is_declared = Record.of(result.params).settings.correlation is not None
    if is_declared and dependent_pairs(stored_results(result)).any():
        warn("dependent_validation.unknown")
    if len(genes) < n_asked:
        warn("few_concordant_genes", asked=n_asked, n_found=len(genes))
    if n_weak := int((result.table.loc[genes, "qvalue"] > _FDR).sum()):
        warn("weak_signature_genes", n_weak=n_weak, n_genes=len(genes), fdr=_FDR)


def _has_new_subject(study: Study, studies: Sequence[Study]) -> BoolArray:
    """Mark the samples whose subject is in no other study, and so helped to choose no gene."""
    if study.design.subjects is None:
        return np.ones(len(study.samples), dtype=bool)
    seen = set().union(*(subjects_of(other) for other in studies if other is not study))
    is_new = np.array([subject not in seen for subject in study.design.subjects])
    if not is_new.all():
        warn("dependent_validation.shared", study=study.name, n_samples=int((~is_new).sum()))
    return is_new


def _validate(
    study: Study, is_new: BoolArray, genes: pd.Index, up: list[str], down: list[str]
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Score a held-out study. Return its row of the validation table, and its samples' scores."""
    scores, missing = _scores(study.values, genes[study.gene_positions], up, down)
    n_genes = len(up) + len(down)
    if 2 * len(missing) > n_genes:
        warn(
            "missing_signature_genes.in_held_out_study",
            study=study.name,
            n_missing=len(missing),
            n_genes=n_genes,
        )
    design, is_scored = study.design, is_new & ~np.isnan(scores)
    outcome: dict[str, np.ndarray]
    if design.event is None:
        is_case = design.response == 1
        cases, controls = scores[is_scored & is_case], scores[is_scored & ~is_case]
        measure, accuracy = "auc", auc_with_interval(cases, controls)
        sizes = {"n_cases": len(cases), "n_controls": len(controls)}
        outcome = {"group": np.take(design.levels, is_case.astype(int)), "is_case": is_case}
    else:
        time, event = design.response[is_scored], design.event[is_scored]
        measure, accuracy = "concordance", concordance_with_interval(scores[is_scored], time, event)
        sizes = {"n_samples": len(time), "n_events": int(event.sum())}
        outcome = {"time": design.response, "event": design.event}
    row: dict[str, Any] = dict(
        zip([measure, f"{measure}_low", f"{measure}_high"], accuracy, strict=True)
    )
    row |= {"n_genes": n_genes - len(missing), "n_missing": len(missing), **sizes}
    columns = {"study": study.name, "sample": study.samples.astype(str), **outcome, "score": scores}
    order = np.argsort(study.sample_positions)
    return row, pd.DataFrame(columns).iloc[order[is_new[order]]]


def _scores(
    values: FloatArray, genes: pd.Index, up: list[str], down: list[str]
) -> tuple[FloatArray, list[str]]:
    """Return each sample's score, and the signature's genes that the study lacks.

    A sample with missing values is scored from the genes that it has values for.
    """
    wanted = pd.Index(up + down)
    columns = find_genes(wanted, genes)
    found = columns >= 0
    expression = pd.DataFrame(values[:, columns[found]])
    standardized = (expression - expression.mean()) / expression.std()
    rises = (np.arange(len(wanted)) < len(up))[found]
    full_size = np.clip(max(rises.sum(), (~rises).sum()), 1, FULL_SIDE)
    high, low = (
        standardized.loc[:, side].mean(axis=1) * min(side.sum() / full_size, 1)
        for side in (rises, ~rises)
    )
    return high.sub(low, fill_value=0).to_numpy(dtype=float), wanted[~found].tolist()
