"""The base class of the checks, the findings that they return, and the state that they share."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._threads import map_threads
from .._types import BoolArray, FloatArray, IntArray
from ..messages import Argument, Message
from ..numerics.components import MAD_TO_SD
from ..studies.options import StudyOptions
from ..studies.prepare import LoadedStudies
from ..studies.samples import qualified
from ..studies.source import Source
from .neighbours import Neighbours
from .qc_fit import FEWEST_GENES, Agreement, MatrixQCFit, QCFit

#: The significance level of most checks. Even over 40 tests of faultless studies, the chance of any
#: false alarm stays below 5%.
ALPHA = 0.001
#: A message suggests excluding samples by name only if there are at most this many.
_MOST_NAMED = 8


@dataclass(frozen=True)
class Mend:
    """How to put a fault right."""

    #: What is done, in words that complete "We ...", such as "paired the samples by 'patient'".
    action: Message
    #: Returns the mended studies. It is None if the mend is to estimate the studies' correlation.
    apply: Callable[[LoadedStudies], LoadedStudies] | None
    #: What the analysis must be able to handle, for the mend to be possible.
    needs: Literal["merging", "pairs", "partial pairs", "covariates", "dependence", ""] = ""


@dataclass(frozen=True)
class Finding:
    """A problem that a check found in one study, or in a pair of studies."""

    kind: str
    study: str
    other_study: str
    samples: list[str]
    #: The text for the user. Its message code equals `kind`. Its field ``remedy``, if it has one,
    #: is left out once the fault has been mended.
    message: Message
    mend: Mend | None = None
    #: Whether the fault makes the result wrong, so that the run stops unless it is mended.
    stops: bool = False


class CannotApplyError(Exception):
    """Raised when a check does not apply to the data. Its text gives the reason."""


@dataclass
class QCResults:
    """The studies that are being checked, and what the checks have found and measured so far."""

    #: A fit for each study, sorted by name. When a check finds bad samples, the study's fit is
    #: replaced by one without them.
    fits: list[QCFit]
    options: StudyOptions = field(default_factory=StudyOptions)
    #: Whether the analysis assumes independent studies. If not, shared samples are not reported.
    independent: bool = True
    #: The studies whose test allows each group to have a different variance.
    unequal_variances_allowed: Collection[str] = ()
    #: Whether to fill `scores` and `similarity`, which only `awmeta.check` shows.
    thorough: bool = False
    n_threads: int = 1
    #: The fits to all samples, as they were before any check removed bad ones. Only if `thorough`.
    initial_fits: list[QCFit] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: For each check that could not run: its kind, the study's name and the reason.
    not_run: list[tuple[str, str, str]] = field(default_factory=list)
    #: The entries of `not_run` that would have applied, but crashed.
    skipped: list[tuple[str, str, str]] = field(default_factory=list)
    #: The measurements for the tables of `awmeta.check`, as ``scores[study][column]``. Each is one
    #: number for the study, or an array with a number for each sample.
    scores: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    #: For a study and another one, the nearest sample in the second of each sample in the first.
    similarity: dict[str, dict[str, Neighbours]] = field(default_factory=lambda: defaultdict(dict))
    _agreement: Agreement | None = None

    @property
    def agreement(self) -> Agreement:
        if self._agreement is None or self._agreement.fits != self.fits:
            self._agreement = Agreement(list(self.fits))
        return self._agreement

    def without_fits(self) -> "QCResults":
        return replace(self, fits=[], _agreement=None)

    def skip(self, kind: str, study: str, reason: str) -> None:
        self.not_run.append((kind, study, reason))
        self.skipped.append((kind, study, reason))

    def has(self, study: str, *kinds: str) -> bool:
        """Return whether a finding of any of these kinds involves the study."""
        return any(
            finding.kind in kinds and study in (finding.study, finding.other_study)
            for finding in self.findings
        )

    def are_without(self, *kinds: str) -> BoolArray:
        """Mark the fits that no finding of these kinds involves."""
        return np.array([not self.has(fit.name, *kinds) for fit in self.fits])

    def score_samples(self, fit: MatrixQCFit, **columns: FloatArray) -> None:
        """Keep columns for the sample table of `awmeta.check`. Samples not in `fit` get NaN."""
        if not self.thorough:
            return
        for name, values in columns.items():
            scores = np.full(len(fit.study.samples), np.nan)
            scores[fit.rows] = values
            self.scores[fit.name][name] = scores


class _NotRun(NamedTuple):
    reason: str
    crashed: bool


class Check:
    """The base class of all checks.

    A check that looks at one study at a time defines `of_study`. A check that compares studies may
    override `run` instead.
    """

    #: The check's key in `CHECKS`, such as "outlier". Its findings have the same `kind`.
    kind: ClassVar[str]
    #: A short description of the problem, which reports use as a heading.
    title: ClassVar[str]
    needs_matrices: ClassVar[bool] = True
    #: Whether later checks leave out the samples that this check flags. The analysis itself still
    #: uses those samples.
    sets_aside: ClassVar[bool] = False
    #: The check skips a study that already has a finding of one of these kinds.
    explained_by: ClassVar[tuple[str, ...]] = ()

    def __init__(self, qc: QCResults) -> None:
        self.qc = qc

    def run(self) -> Iterator[Finding]:
        """Yield the findings, and record the studies that the check could not be applied to."""
        outcomes = map_threads(self._outcome, self.qc.fits, self.qc.n_threads)
        for fit, outcome in zip(self.qc.fits, outcomes, strict=True):
            if isinstance(outcome, _NotRun) and outcome.crashed:
                self.qc.skip(self.kind, fit.name, outcome.reason)
            elif isinstance(outcome, _NotRun):
                self.qc.not_run.append((self.kind, fit.name, outcome.reason))
            elif outcome:
                yield outcome

    def _outcome(self, fit: QCFit) -> Finding | _NotRun | None:
        try:
            has_values = isinstance(fit, MatrixQCFit)
            require(has_values or not self.needs_matrices, "it needs the samples' values")
            if self.qc.has(fit.name, *self.explained_by):
                raise CannotApplyError("another finding in this study would distort it")
            return self.of_study(fit)
        except CannotApplyError as reason:
            return _NotRun(str(reason), crashed=False)
        except Exception as error:  # A failing check must not keep the others from running.
            return _NotRun(f"it failed: {error!r}", crashed=True)

    def of_study(self, fit: Any) -> Finding | None:
        """Check one study. Call `require` to skip a study that the check does not apply to."""
        raise NotImplementedError

    def found(
        self,
        message: Message,
        samples: Iterable[object] = (),
        mend: Mend | None = None,
        stops: bool = False,
    ) -> Finding:
        """Make a `Finding`, taking the study names from the message's fields."""
        study, other_study = message.fields["study"], message.fields.get("other_study", "")
        names = [str(name) for name in samples]
        return Finding(self.kind, study, other_study, names, message, mend, stops)


class SourceCheck(Check):
    """A check of a study as it was given, which runs before the study's values are prepared."""

    def run(self) -> Iterator[Finding]:
        return iter(())

    def of_source(self, source: Source, options: StudyOptions) -> Finding | None:
        raise NotImplementedError


def require(condition: object, reason: str | Message) -> None:
    """Skip the running check, and record the reason, unless the condition holds."""
    if not condition:
        raise CannotApplyError(reason)


def require_genes(fit: QCFit) -> None:
    require(len(fit.positions) >= FEWEST_GENES, f"it needs {FEWEST_GENES} genes")


def excluding(study: str, samples: Sequence[object]) -> Argument | Message:
    """Return the `exclude` argument that drops these samples, for the user to paste into a call."""
    if len(samples) > _MOST_NAMED:
        return Message("exclude_listed_samples")
    names = [qualified(study, str(sample)) for sample in samples]
    return Argument("exclude", names if len(names) > 1 else names[0])


def median(values: FloatArray) -> float:
    """Return the median. On short arrays this is several times faster than `np.median`."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def robust_spread(deviations: FloatArray) -> float:
    """Estimate a standard deviation from the median of the absolute deviations."""
    return MAD_TO_SD * median(np.abs(deviations))


def group_masks(groups: IntArray) -> list[BoolArray]:
    """Return a Boolean mask of the samples for each group that has any."""
    return [groups == group for group in np.flatnonzero(np.bincount(groups))]
