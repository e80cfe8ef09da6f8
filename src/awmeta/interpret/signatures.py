"""A few genes that tell cases from controls, judged on studies that did not choose them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray
from .._wording import counted, listing
from ..analysis.rerun import analysed_studies, leave_each_out
from ..errors import InputError, check_count, recorded_warnings, warn
from ..genes.matching import find_genes
from ..messages import entry_point
from ..numerics.ranks import auc_with_interval
from ..result import MetaResult
from ..result.record import Record
from ..studies.options import StudyOptions
from ..studies.prepare import measure_alone
from ..studies.study import Study

_FDR = 0.05
_SHOWN_GENES = 10
#: The mean of fewer genes is so noisy that, at full weight, it drowns that of the other side.
FULL_SIDE = 5


@dataclass(frozen=True, repr=False, eq=False)
class Signature:
    """What `signature` returns.

    Attributes
    ----------
    up, down
        The genes that rise and that fall in the cases, best first, chosen from all studies.
    validation
        A row per held-out study, scored with genes that the other studies chose: ``auc``, its 95%
        interval from ``auc_low`` to ``auc_high``, the ``n_genes`` of those that the study measured
        and the ``n_missing`` that it lacks, ``n_cases`` and ``n_controls``.
    held_out
        The scores behind it: ``study``, ``sample``, ``group``, ``is_case`` and ``score``.
    params
        The ``n_genes`` asked for, how the analysis read its genes, its studies' digest, and
        any warnings.
    """

    up: list[str]
    down: list[str]
    validation: pd.DataFrame
    held_out: pd.DataFrame
    params: dict[str, Any]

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

        The score is the mean of the up genes less that of the down genes, each standardized over
        the study's samples. So it ranks the samples of one study, and no threshold carries over.
        The smaller side, if it has under five genes, weighs less in proportion.

        Parameters
        ----------
        study
            As in `aw_meta`, or a genes x samples DataFrame.
        layer, scale, gene_key, replicate_key
            As in `aw_meta`.

        Returns
        -------
        The scores by sample, in the study's order. ``attrs["missing"]`` lists the genes that the
        study lacks, or in which it does not vary.
        """
        options = StudyOptions.checked(self.params | locals())
        one, samples = measure_alone(study, options)
        genes = one.genes[one.columns]
        scores, missing = _scores(one.values, genes, self.up, self.down)
        n_genes = len(self.up) + len(self.down)
        if 2 * len(missing) > n_genes:
            problem = (
                f"The study lacks {len(missing):,} of the signature's {n_genes:,} genes, such as "
                f"{listing(missing, 3)}; it has {listing(genes, 3)}. If it names genes otherwise, "
                "translate the names or pass gene_key=."
            )
            if len(missing) == n_genes:
                raise InputError(problem)
            warn(f"{problem} The validation does not vouch for a score from the rest.")
        in_order = np.full(len(samples), np.nan)
        in_order[one.samples] = scores
        scored = pd.Series(in_order, samples, name="score")
        scored.attrs["missing"] = missing
        return scored

    def __repr__(self) -> str:
        lines = [
            f"Signature of {counted(len(self.up) + len(self.down), 'gene')}",
            *(
                f"{len(genes):,} {side}: {', '.join(genes[:_SHOWN_GENES]) or 'none'}"
                + ", ..." * (len(genes) > _SHOWN_GENES)
                for side, genes in {"up": self.up, "down": self.down}.items()
            ),
            "Each study, scored with the genes that the others chose:",
            self.validation.to_string(index_names=False, float_format="{:.2f}".format),
        ]
        if n_warnings := len(self.params["warnings"]):
            lines.append(f"Warnings: {n_warnings} (see params['warnings'])")
        return "\n".join(lines)


@entry_point
def signature(
    result: MetaResult,
    studies: Any,
    *,
    n_genes: int = 50,
    test: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Signature:
    """Choose genes that tell cases from controls, and see how well they do in a study left out.

    The signature is the best concordant genes. To validate it, the whole analysis and the choice
    are repeated without each study, and that study is scored. Of two studies, each alone chooses
    the genes for the other.

    Parameters
    ----------
    result
        A meta-analysis of two groups, from `aw_meta`.
    studies
        The studies that it analysed.
    n_genes
        How many genes, up and down together. Trying several and keeping the best flatters the AUC.
    test, n_jobs, client, progress
        As for `leave_one_out`.

    Returns
    -------
    A `Signature`.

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
    prepared = analysed_studies(result, studies)
    record = Record.of(result.params)
    if record.design_kind != "two_groups":
        raise InputError(
            f"A signature tells two groups apart, and test={record.settings.test!r} compared no "
            "two groups. Run the analysis on two groups, named in reference= and group=."
        )
    if not prepared.studies:
        raise InputError("needs_samples", studies=prepared.given_order)
    reruns = leave_each_out(result, prepared, test, n_jobs=n_jobs, client=client, progress=progress)
    by_name = {study.name: study for study in prepared.studies}
    with recorded_warnings() as messages:
        up, down = choose_genes(result, n_genes)
        _warn_of_weakness(result, up + down, n_genes)
        rows, scores = {}, []
        for name, without in reruns:
            if name not in by_name:  # A result table has no samples to score.
                continue
            chosen = choose_genes(without, n_genes, f" without study {name!r}")
            rows[name], own = _validate(by_name[name], prepared.genes, *chosen)
            scores.append(own)
    validation = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="study"))
    params = {
        "n_genes": n_genes,
        **_reading(record),
        "digest": record.digest,
        "warnings": list(map(str, messages)),
    }
    return Signature(up, down, validation, pd.concat(scores, ignore_index=True), params)


def check_signature(signature: object, what: str) -> None:
    if not isinstance(signature, Signature):
        raise InputError(f"{what} needs what signature returns, not a {type(signature).__name__}.")


def _reading(record: Record) -> dict[str, Any]:
    """The options that hold for all studies alike, and so for a new one."""
    declared = StudyOptions.declared()
    shared = [name for name, one in declared.items() if not one.per_study and name != "study_key"]
    return {name: getattr(record.options, name) for name in shared}


def choose_genes(result: MetaResult, n_genes: int, where: str = "") -> tuple[list[str], list[str]]:
    table = result.table
    best = table[table["direction"].isin(["up", "down"])].sort_values("rank").head(n_genes)
    if best.empty:
        raise InputError(
            f"No gene has one direction{where}, so there is no signature. Use a test= whose "
            "statistic has a sign."
        )
    rises = best["direction"] == "up"
    return best.index[rises].tolist(), best.index[~rises].tolist()


def _warn_of_weakness(result: MetaResult, genes: list[str], n_asked: int) -> None:
    if Record.of(result.params).null_correlation is not None:
        warn(
            "The studies depend on each other (subject_key= or correlation=), so a study that is "
            "left out is not new data, and its AUC is too high. Score an independent study."
        )
    if len(genes) < n_asked:
        warn(f"n_genes={n_asked} is more than the {len(genes):,} concordant genes. All are used.")
    if n_weak := int((result.table.loc[genes, "qvalue"] > _FDR).sum()):
        warn(
            f"{n_weak:,} of the signature's {len(genes):,} genes have q > {_FDR}, and may add only "
            "noise. The validation allows for that."
        )


def _validate(
    study: Study, genes: pd.Index, up: list[str], down: list[str]
) -> tuple[dict[str, Any], pd.DataFrame]:
    scores, missing = _scores(study.values, genes[study.gene_positions], up, down)
    n_genes = len(up) + len(down)
    if 2 * len(missing) > n_genes:
        warn(
            f"Study {study.name!r} lacks {len(missing):,} of the {n_genes:,} genes that the other "
            "studies chose, so its AUC says little about the signature."
        )
    is_case = study.design.response == 1
    cases, controls = (scores[side & ~np.isnan(scores)] for side in (is_case, ~is_case))
    row = {
        **dict(
            zip(("auc", "auc_low", "auc_high"), auc_with_interval(cases, controls), strict=True)
        ),
        "n_genes": n_genes - len(missing),
        "n_missing": len(missing),
        "n_cases": len(cases),
        "n_controls": len(controls),
    }
    columns = {
        "study": study.name,
        "sample": study.samples.astype(str),
        "group": np.take(study.design.levels, is_case.astype(int)),
        "is_case": is_case,
        "score": scores,
    }
    return row, pd.DataFrame(columns).iloc[np.argsort(study.sample_positions)]


def _scores(
    values: FloatArray, genes: pd.Index, up: list[str], down: list[str]
) -> tuple[FloatArray, list[str]]:
    """Each sample's score from the genes that it has a value for, and the genes that none has."""
    wanted = pd.Index(up + down)
    columns = find_genes(wanted, genes)
    found = columns >= 0
    own = pd.DataFrame(values[:, columns[found]])
    standardized = (own - own.mean()) / own.std()
    rises = (np.arange(len(wanted)) < len(up))[found]
    full = np.clip(max(rises.sum(), (~rises).sum()), 1, FULL_SIDE)
    high, low = (
        standardized.loc[:, side].mean(axis=1) * min(side.sum() / full, 1)
        for side in (rises, ~rises)
    )
    return high.sub(low, fill_value=0).to_numpy(dtype=float), wanted[~found].tolist()
