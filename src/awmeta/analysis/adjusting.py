"""Give each study its sample weights and hidden factors, before its genes are tested."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._threads import map_threads, thread_count, threads_for_studies
from .._types import FloatArray
from ..errors import InputError
from ..result.record import Record
from ..scoring import DEFAULT_TEST
from ..studies.factors import (
    Evidence,
    check_enough_genes,
    factors_to_remove,
    leading_factors,
    warn_if_they_explain_the_contrast,
    with_factors,
)
from ..studies.study import Study, StudySet
from ..studies.subjects import subjects_of
from ..studies.weights import excess_noise, noisy_together, weighted_residuals, with_noise


class Adjuster:
    """Adjusts a set of studies, or a part of the set.

    Which factors a study loses depends on the other studies. What does not is computed only once.
    """

    def __init__(self, studies: StudySet, record: Record) -> None:
        self.studies, self.record = studies, record
        sizes = (study.values.size for study in studies.studies)
        self._n_threads = threads_for_studies(sizes, thread_count(record.settings.n_jobs))
        #: For each study: its samples' excess noise without factors, and its candidate factors.
        self._surveys: dict[str, tuple[FloatArray, Evidence]] = {}
        self._tables: dict[str, Evidence] = {}
        if any(self._n_factors(study) == "auto" for study in studies.studies):
            surveys = map_threads(_survey, studies.studies, self._n_threads)
            self._surveys = {
                s.name: found for s, found in zip(studies.studies, surveys, strict=True)
            }
            self._tables = {t.name: Evidence.of_table(t, studies.genes) for t in studies.tables}

    @property
    def compares_studies(self) -> bool:
        """Whether any study's factors depend on which other studies there are."""
        return any(evidence.scores.size for _, evidence in self._surveys.values())

    def adjusted(self, without: Collection[str] = ()) -> StudySet:
        """Return the studies with weights and factors, as if those `without` did not exist."""
        kept = self.studies.without(without)
        studies = map_threads(
            lambda study: self._adjust(study, without), kept.studies, self._n_threads
        )
        return replace(kept, studies=tuple(studies))

    def without_factors(self) -> StudySet:
        """Return the studies with their weights alone."""
        return replace(self.studies, studies=tuple(map(self._weighed, self.studies.studies)))

    def _adjust(self, study: Study, without: Collection[str]) -> Study:
        wanted = self._n_factors(study)
        is_asked = bool(self.record.options.for_study(study.name).n_factors)
        if not wanted and not self._has_default_test(study):
            return study
        if wanted and study.design.kind == "survival":
            raise InputError("no_factors_for_survival")
        factors = np.empty((len(study.samples), 0))
        if wanted == "auto":
            own = self._surveys[study.name][1]
            if is_asked:
                check_enough_genes(study.name, len(own.gene_positions))
            factors = factors_to_remove(study, own, self._independent_of(study, without))
        elif wanted:
            factors = leading_factors(study, int(wanted))
        if is_asked:
            warn_if_they_explain_the_contrast(study, factors)
        return self._weighed(with_factors(study, factors))

    def _weighed(self, study: Study) -> Study:
        if not self._has_default_test(study) or study.design.kind != "two_groups":
            return study
        if "outlier" in self.record.settings.accept:
            return with_noise(study, np.ones(len(study.samples)))
        if self._n_factors(study) == "auto" and not study.design.n_factors:
            return with_noise(study, self._surveys[study.name][0])
        return with_noise(study, excess_noise(study)[0])

    def _has_default_test(self, study: Study) -> bool:
        return self.record.settings.test_of(study.name) == DEFAULT_TEST

    def _n_factors(self, study: Study) -> int | str:
        if (given := self.record.options.for_study(study.name).n_factors) is not None:
            return given
        by_default = self._has_default_test(study) and study.design.kind != "survival"
        return "auto" if by_default and "hidden_factor" not in self.record.settings.accept else 0

    @cached_property
    def _strongest_first(self) -> list[tuple[str, set[str], Evidence]]:
        """Return each study's name, subjects and evidence, in order of its hits."""
        found = [(s.name, subjects_of(s), self._surveys[s.name][1]) for s in self.studies.studies]
        found += [(name, set(), evidence) for name, evidence in self._tables.items()]
        return sorted(found, key=lambda entry: -entry[2].n_hits)

    def _independent_of(self, study: Study, without: Collection[str]) -> Iterator[Evidence]:
        """Yield the evidence of the other studies, except any that share the study's subjects."""
        own = subjects_of(study)
        for name, subjects, evidence in self._strongest_first:
            if name != study.name and name not in without and not own & subjects:
                yield evidence


def _survey(study: Study) -> tuple[FloatArray, Evidence]:
    noise, residuals = excess_noise(study)
    # A sample that is noisy on its own is weighed down first, so that it is not taken for a factor.
    # Samples that are noisy together keep their weight, as they may be what reveals a batch.
    alone = np.where(noisy_together(study.design, noise, residuals), 1.0, noise)
    if not np.array_equal(alone, noise):
        del residuals  # They are as large as the study.
        residuals = weighted_residuals(study, alone)
    return noise, Evidence.of_study(study, residuals, alone)
