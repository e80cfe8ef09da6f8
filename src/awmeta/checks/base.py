"""What a check is given, and what it returns."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..studies.samples import qualified
from .qc_fit import FEWEST_GENES, Agreement, MatrixQCFit, QCFit

#: The chance that a sound study may have of each finding. Forty such tests stay under 5%.
LEVEL = 0.001
#: A message spells out this many samples.
_MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    kind: str
    study: str
    other_study: str
    samples: list[str]
    message: Any

    def as_recorded(self) -> dict[str, Any]:
        """As plain data, with the message as text."""
        return vars(self) | {"message": str(self.message)}


class CannotApplyError(Exception):
    """Its text says why a check was not run."""


@dataclass
class QCResults:
    """The studies under check, and what has been learnt of them so far."""

    #: Sorted by name.
    sketches: list[QCFit]
    #: False where the analysis allows for studies that depend on each other.
    independent: bool = True
    #: The studies whose test gives each group a variance of its own.
    unequal_variances_allowed: Collection[str] = ()
    #: Whether to fill `scores` and `similarity`, which only the full check shows.
    thorough: bool = False
    #: The sketches before any sample was set aside.
    whole: list[QCFit] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: The kind, the study and the reason.
    not_run: list[tuple[str, str, str]] = field(default_factory=list)
    #: What was measured, by the name of a study and of a column: a number, or one for each sample.
    scores: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    #: For two studies: how alike each pair of their samples is.
    similarity: dict[tuple[str, str], FloatArray] = field(default_factory=dict)
    _agreement: Agreement | None = None

    @property
    def agreement(self) -> Agreement:
        if self._agreement is None or self._agreement.sketches != self.sketches:
            self._agreement = Agreement(list(self.sketches))
        return self._agreement

    def has(self, study: str, *kinds: str) -> bool:
        return any(
            one.kind in kinds and study in (one.study, one.other_study) for one in self.findings
        )

    def score_samples(self, sketch: MatrixQCFit, **columns: FloatArray) -> None:
        """For the full check's table. Samples that were set aside get NaN."""
        for name, values in columns.items() if self.thorough else ():
            self.scores[sketch.name][name] = placed = np.full(len(sketch.study.samples), np.nan)
            placed[sketch.rows] = values


class Check:
    """A check of each study in turn. One that compares studies overrides `run`."""

    #: Its name in the table, which is its findings' kind.
    kind: ClassVar[str]
    #: For people: what a finding means.
    title: ClassVar[str]
    needs_matrices: ClassVar[bool] = True
    #: Whether the later checks go on without the samples that it names. The analysis keeps them.
    sets_aside: ClassVar[bool] = False
    #: Findings in the same study that would explain this one.
    explained_by: ClassVar[tuple[str, ...]] = ()

    def __init__(self, qc: QCResults) -> None:
        self.qc = qc

    def run(self) -> Iterator[Finding]:
        for sketch in self.qc.sketches:
            try:
                has_values = isinstance(sketch, MatrixQCFit)
                require(has_values or not self.needs_matrices, "it needs the samples' values")
                if self.qc.has(sketch.name, *self.explained_by):
                    raise CannotApplyError("another finding in this study would distort it")
                if finding := self.of_study(sketch):
                    yield finding
            except CannotApplyError as reason:
                self.qc.not_run.append((self.kind, sketch.name, str(reason)))

    def of_study(self, sketch: Any) -> Finding | None:
        raise NotImplementedError

    def found(
        self, study: str, message: str, samples: Iterable[object] = (), other: str = ""
    ) -> Finding:
        return Finding(self.kind, study, other, [str(name) for name in samples], message)


def require(condition: object, reason: str) -> None:
    if not condition:
        raise CannotApplyError(reason)


def require_genes(sketch: QCFit) -> None:
    require(len(sketch.places) >= FEWEST_GENES, f"it needs {FEWEST_GENES} genes")


def excluding(study: str, samples: Sequence[object]) -> str:
    """The argument that leaves these samples out, as it can be pasted into a call."""
    if len(samples) > _MOST_NAMED:
        return "exclude= and the samples in the table of findings"
    names = [qualified(study, str(sample)) for sample in samples]
    return f"exclude={json.dumps(names if len(names) > 1 else names[0], ensure_ascii=False)}"


def median(values: FloatArray) -> float:
    """Several times quicker than NumPy's on a short row."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def robust_spread(deviations: FloatArray) -> float:
    """The standard deviation of a normal law, from the median absolute deviation."""
    return 1.4826 * median(np.abs(deviations))


def members(groups: IntArray) -> list[BoolArray]:
    return [groups == group for group in np.flatnonzero(np.bincount(groups))]
