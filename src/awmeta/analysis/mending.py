"""Act on what the checks find: mend the fault, stop the run, or note it.

A mend can reveal another fault, or remove one, so the checks run again until nothing is left to
mend.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from .._threads import thread_count
from ..checks.base import Finding, QCResults
from ..checks.running import check_sources, run_checks
from ..errors import InputError, ignored_warnings, warn
from ..messages import Message
from ..methods.base import Method
from ..result.record import ACCEPTED, NOTED, STOPS, Record
from ..scoring import DEFAULT_TEST, choose_test, scorer_class
from ..studies.prepare import LoadedStudies
from ..studies.study import Study, StudySet

#: The checks run at most this many times. Each round mends one fault of every study.
_MOST_ROUNDS = 8


class Mender:
    """Runs the checks for one analysis, mends what it can, and keeps the findings."""

    def __init__(self, record: Record, methods: Sequence[Method], thorough: bool = False) -> None:
        #: The analysis's record. A mend may change its settings.
        self.record, self.methods, self.thorough = record, methods, thorough
        self.mended: list[Finding] = []
        self.remaining: list[Finding] = []
        #: The outcome of each round of the checks. The first saw the samples as they were given.
        self.rounds: list[QCResults] = []

    def mend_sources(self, loaded: LoadedStudies) -> LoadedStudies:
        """Mend the faults that show before the values are read."""
        while self.record.settings.checks:
            self.remaining = check_sources(loaded)
            if not (findings := self._to_mend(self.remaining, loaded)):
                break
            loaded = self._apply(findings, loaded)
        return loaded

    def mend_studies(
        self,
        studies: StudySet,
        loaded: LoadedStudies,
        prepare: Callable[[LoadedStudies], StudySet] | None = None,
    ) -> StudySet:
        """Return the mended studies. `prepare` makes them anew; result tables need none."""
        if not self.record.settings.checks:
            return studies
        for number in range(1, _MOST_ROUNDS + 1):
            self._check(studies, loaded)
            findings = self._to_mend(self.rounds[-1].findings, loaded)
            if not findings or number == _MOST_ROUNDS:
                break
            loaded = self._apply(findings, loaded)
            if prepare is not None:
                with ignored_warnings({message.code for message in self.record.warnings}):
                    studies = _prepared_again(prepare, loaded, findings)
        self.remaining += self.rounds[-1].findings
        return studies

    def _check(self, studies: StudySet, loaded: LoadedStudies) -> None:
        record, options = self.record, loaded.options
        if record.level:
            options = replace(options, study_key=record.level.whole_study_key)
        uses_pvalues = any(method.uses_study_pvalues for method in self.methods)
        allowing = {
            study.name
            for study in studies.studies
            if not uses_pvalues or not scorer_class(self._test_of(study)).pools_variances
        }
        independent = record.settings.correlation is None and any(
            method.needs_independence for method in self.methods
        )
        thorough = self.thorough and not self.rounds
        n_threads = thread_count(record.settings.n_jobs)
        qc = run_checks(studies, options, independent, allowing, thorough, n_threads)
        # The fits take much memory, and only `awmeta.check` shows any: those of the first round.
        self.rounds.append(qc if thorough else qc.without_fits())

    def _test_of(self, study: Study) -> Any:
        return choose_test(self.record.settings.test_of(study.name), study.design)

    def _to_mend(self, findings: Sequence[Finding], loaded: LoadedStudies) -> list[Finding]:
        """Choose the findings to mend next: each study's first, and shared samples last of all."""
        possible = [finding for finding in findings if self._can_mend(finding, loaded)]
        first = {
            finding.study: finding for finding in reversed(possible) if not finding.other_study
        }
        if first:
            return [finding for finding in possible if first.get(finding.study) is finding]
        # A correlation that is estimated for result tables covers the other studies too.
        return [f for f in possible if f.mend and f.mend.apply is None] or possible

    def _can_mend(self, finding: Finding, loaded: LoadedStudies) -> bool:
        """Return whether the analysis can take the mend, and no argument overrides it."""
        mend, settings = finding.mend, self.record.settings
        if mend is None or finding.kind in settings.accept or self._was_tried(finding):
            return False
        if mend.needs == "dependence":
            is_open = mend.apply is not None or loaded.options.subject_key is None
            return is_open and all(method.takes_correlation for method in self.methods)
        # The user's own permutations fit the samples as they were given.
        if (
            mend.needs in ("merging", "pairs", "partial pairs")
            and settings.permutations is not None
        ):
            return False
        if mend.needs == "merging":
            return loaded.options.for_study(finding.study).replicate_key is None
        if not mend.needs:
            return True
        if not all(method.takes_covariates for method in self.methods):
            return False
        if mend.needs == "partial pairs":
            is_of_groups = loaded.kinds[finding.study] == "two_groups"
            return is_of_groups and finding.study in loaded.keep_unpaired
        if (test := settings.test_of(finding.study)) == DEFAULT_TEST:
            return True
        scorer = scorer_class(test)
        return scorer.takes_pairs if mend.needs == "pairs" else scorer.takes_covariates

    def _was_tried(self, finding: Finding) -> bool:
        tried = (earlier.mend for earlier in self.mended if earlier.study == finding.study)
        return str(finding.mend and finding.mend.action) in (str(m and m.action) for m in tried)

    def _apply(self, findings: Sequence[Finding], loaded: LoadedStudies) -> LoadedStudies:
        for finding in findings:
            assert finding.mend is not None
            if finding.mend.apply is not None:
                loaded = finding.mend.apply(loaded)
            else:
                settings = replace(self.record.settings, correlation="auto")
                self.record = replace(self.record, settings=settings)
        self.mended += findings
        return loaded

    def _is_fatal(self, finding: Finding) -> bool:
        return finding.stops and finding.kind not in self.record.settings.accept

    def stop_if_needed(self) -> None:
        """Raise one error for all the faults that make the result wrong and were not mended."""
        if fatal := list(filter(self._is_fatal, self.remaining)):
            first, *others = (finding.message for finding in fatal)
            kinds = list(dict.fromkeys(finding.kind for finding in fatal))
            raise InputError(
                "stopped.several" if others else "stopped.one",
                cause=first,
                others=others,
                kinds=kinds if len(kinds) > 1 else kinds[0],
            )

    def recorded(self, adjusted: StudySet, warns: bool = True) -> Record:
        """Return the record with the findings and what was done about each, and warn of them."""
        if not self.record.settings.checks:
            return self.record
        findings = []
        for finding, action in self._actions(adjusted):
            message = finding.message
            if isinstance(action, Message):
                message = Message(message.key, **(message.fields | {"remedy": ""}))
                if warns:
                    warn("with_action", cause=message, action=action, kind=finding.kind)
            elif warns and action != ACCEPTED:
                warn(message)
            named = {
                key: getattr(finding, key) for key in ("kind", "study", "other_study", "samples")
            }
            findings.append(named | {"message": str(message), "action": str(action)})
        qc = self.rounds[-1]
        with self.record.recording():
            _warn_of_skipped(qc.skipped)
        not_run = [dict(zip(("kind", "study", "reason"), row, strict=True)) for row in qc.not_run]
        return replace(self.record, findings=findings, checks_not_run=not_run)

    def _actions(self, adjusted: StudySet) -> Iterator[tuple[Finding, Message | str]]:
        for finding in self.mended:
            assert finding.mend is not None
            yield finding, finding.mend.action
        by_name = {study.name: study for study in adjusted.studies}
        for finding in self.remaining:
            if finding.kind in self.record.settings.accept:
                yield finding, ACCEPTED
            elif self._is_fatal(finding):
                yield finding, STOPS
            else:
                yield finding, _adjustment(finding, by_name.get(finding.study)) or NOTED


def _prepared_again(
    prepare: Callable[[LoadedStudies], StudySet], mended: LoadedStudies, findings: Sequence[Finding]
) -> StudySet:
    """Prepare the mended studies. If a mend leaves too few samples, name it as the cause."""
    try:
        return prepare(mended)
    except InputError as error:
        found = [finding for finding in findings if finding.study == error.fields.get("study")]
        if error.code != "too_few_usable_samples" or not found:
            raise
        cause = Message("too_few_once_mended", cause=found[0].message)
        raise InputError("stopped.one", cause=cause, kinds=found[0].kind) from None


def _adjustment(finding: Finding, study: Study | None) -> Message | None:
    """Say how the study's weights or hidden factors deal with a finding, if they do."""
    if study is None:
        return None
    design = study.design
    if finding.kind == "hidden_factor" and design.n_factors:
        return Message("mended.factors", count=design.n_factors)
    if finding.kind in ("outlier", "wrong_tissue") and design.noise is not None:
        lighter = study.samples[design.noise > 1].astype(str)
        if samples := [sample for sample in finding.samples if sample in lighter]:
            return Message("mended.weights", samples=samples)
    return None


def _warn_of_skipped(skipped: Sequence[tuple[str, str, str]]) -> None:
    kinds: dict[tuple[str, str], list[str]] = {}
    for kind, study, reason in skipped:
        kinds.setdefault((study, reason), []).append(kind)
    for (study, reason), names in kinds.items():
        key = "checks_skipped.in_study" if study else "checks_skipped.everywhere"
        warn(key, study=study, reason=reason, kinds=names)
