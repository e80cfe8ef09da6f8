"""The permutations of each study's sample labels."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from .._types import IntArray
from ..errors import InputError
from ..studies.design import Design
from ..studies.study import Study
from ..studies.subjects import share_subjects

# The B relabelings of one study's samples.

#: With fewer labelings, the true one and its mirror put a study's own signal into its null.
FEW_LABELINGS = 250
#: Random labelings are drawn this many at a time, so that none depends on the block size.
_DRAWN_TOGETHER = 64
#: Up to this many permutations x samples are drawn once, not once per pass.
_DRAWN_AHEAD = 2**18


class Labelings(ABC):
    """Numbered rows; a row gives sample i the design of sample ``row[i]``."""

    #: How many rows there are. With fewer than B, permutations use a row several times.
    n_rows: int
    #: Whether these are all of a small study's labelings, used in a shuffled order.
    recur: bool = False

    def numbers(self, start: int, stop: int) -> IntArray:
        """The rows that permutations `start` to `stop` use."""
        return np.arange(start, stop)

    @abstractmethod
    def rows(self, numbers: IntArray) -> IntArray: ...


class RandomLabelings(Labelings):
    """Drawn when asked for, so that memory does not grow with their number."""

    def __init__(self, design: Design, n_perms: int, stream: tuple[int, ...]) -> None:
        self.n_rows = n_perms
        self._strata = _strata(design)
        self._stream = stream

    def rows(self, numbers: IntArray) -> IntArray:
        first, last = int(numbers.min()) // _DRAWN_TOGETHER, int(numbers.max()) // _DRAWN_TOGETHER
        drawn = np.concatenate([self._draw(batch) for batch in range(first, last + 1)])
        return drawn[numbers - first * _DRAWN_TOGETHER]

    def _draw(self, batch: int) -> IntArray:
        rng = np.random.default_rng((batch, *self._stream))
        noise = rng.random((_DRAWN_TOGETHER, len(self._strata)))
        rows = np.empty(noise.shape, dtype=np.intp)
        rows[:, np.argsort(self._strata, kind="stable")] = np.argsort(self._strata + noise / 2)
        return rows


class ListedLabelings(Labelings):
    def __init__(self, rows: IntArray, order: IntArray | None = None) -> None:
        self.n_rows, self.recur = len(rows), order is not None
        self._rows = rows
        self._order = np.arange(len(rows)) if order is None else order

    def numbers(self, start: int, stop: int) -> IntArray:
        return self._order[start:stop]

    def rows(self, numbers: IntArray) -> IntArray:
        return self._rows[numbers]


def count_labelings(design: Design) -> int:
    """The number of labelings that differ in what some sample is given."""
    count, free = 1, np.bincount(_strata(design)).tolist()
    for stratum, members in _alike_samples(design):
        count *= comb(free[stratum], len(members))
        free[stratum] -= len(members)
    return count


def draw_labelings(design: Design, n_perms: int, stream: tuple[int, ...]) -> Labelings:
    """Random labelings, or all of them equally often where there are no more than `n_perms`."""
    if count_labelings(design) > n_perms:
        random = RandomLabelings(design, n_perms, stream)
        few = n_perms * len(design.response) <= _DRAWN_AHEAD
        return ListedLabelings(random.rows(np.arange(n_perms))) if few else random
    rows = _all_labelings(design)
    rng = np.random.default_rng((0, *stream))
    return ListedLabelings(rows, rng.permutation(np.resize(rng.permutation(len(rows)), n_perms)))


def given_labelings(study: Study, permutations: Any) -> Labelings:
    """Check the user's rows, and renumber them from the caller's sample order to the study's."""
    n_samples = len(study.samples)
    where = f"Study {study.name!r}: permutations="
    try:
        given = np.asarray(permutations, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{where} must hold a rectangular array of sample numbers.") from None
    if given.ndim != 2 or given.shape[1] != n_samples or len(given) == 0:
        raise InputError(
            f"{where} has shape {given.shape}. It needs a row for each permutation and a column "
            f"for each of the {n_samples} samples that the contrast uses."
        )
    if (wrong := (np.sort(given) != np.arange(n_samples)).any(axis=1)).any():
        raise InputError(
            f"{where} has a row ({wrong.argmax()}) that is no permutation. Each row must hold "
            f"every number from 0 to {n_samples - 1} once: sample positions, not labels."
        )
    place = np.argsort(study.sample_positions)
    rows = place[given.astype(np.intp)[:, study.sample_positions]]
    strata = _strata(study.design)
    if (wrong := (strata[rows] != strata).any(axis=1)).any():
        raise InputError(
            f"{where} has a row ({wrong.argmax()}) that moves samples between pairs. "
            "With pair_by=, permute within each pair only."
        )
    return ListedLabelings(rows)


def _strata(design: Design) -> IntArray:
    return np.zeros(len(design.response), dtype=np.intp) if design.pairs is None else design.pairs


def _alike_samples(design: Design) -> list[tuple[int, list[int]]]:
    """Each stratum's sets of samples with one design.

    They come in order of first appearance, so that swapping the groups mirrors the result exactly.
    """
    strata = _strata(design)
    parts = [strata, design.response, design.event, design.covariates]
    described = np.column_stack([part for part in parts if part is not None])
    alike: dict[tuple[float, ...], list[int]] = {}
    for sample, row in enumerate(described.tolist()):
        alike.setdefault(tuple(row), []).append(sample)
    return [(int(strata[members[0]]), members) for members in alike.values()]


def _all_labelings(design: Design) -> IntArray:
    strata = _strata(design)
    rows = np.full((1, len(strata)), -1, dtype=np.intp)
    for stratum, members in _alike_samples(design):
        free = np.nonzero((rows < 0) & (strata == stratum))[1].reshape(len(rows), -1)
        choices = np.array(list(combinations(range(free.shape[1]), len(members))))
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, free[:, choices].reshape(len(rows), -1), members, axis=1)
    return rows


# Labelings that move a subject the same way in every study that has it.

#: The share of a study's contrast that may lie between the sets, where no labeling moves it.
_MOST_FIXED = 0.1


class JointLabelings(Labelings):
    """One study's view of the labelings of all subjects."""

    def __init__(self, everyone: Labelings, subjects: IntArray) -> None:
        self.n_rows = everyone.n_rows
        self._everyone, self._subjects = everyone, subjects
        self._sample_of = np.zeros(subjects.max() + 1, dtype=np.intp)
        self._sample_of[subjects] = np.arange(len(subjects))

    def rows(self, numbers: IntArray) -> IntArray:
        return self._sample_of[self._everyone.rows(numbers)[:, self._subjects]]


def can_relabel_jointly(studies: Sequence[Study]) -> bool:
    """Whether such labelings are many, and free to mix the groups.

    They are not if only controls are shared: no labeling then makes a control a case.
    """
    if not share_subjects(studies) or any(study.design.pairs is not None for study in studies):
        return False
    numbers, sets = _number_subjects(studies)
    return all(_mixes(study.design, sets[own]) for study, own in zip(studies, numbers, strict=True))


def joint_labelings(studies: Sequence[Study], n_perms: int, seed: int) -> list[Labelings]:
    """Subjects trade places only with those that are in the same studies."""
    numbers, sets = _number_subjects(studies)
    everyone = RandomLabelings(Design("trait", np.zeros(len(sets)), pairs=sets), n_perms, (seed,))
    return [JointLabelings(everyone, own) for own in numbers]


def _number_subjects(studies: Sequence[Study]) -> tuple[list[IntArray], IntArray]:
    """Each study's subjects by number, and for each subject the number of its set of studies."""
    known: dict[object, int] = {}
    numbers = []
    for k, study in enumerate(studies):
        named = (
            [""] * len(study.samples) if study.design.subjects is None else study.design.subjects
        )
        keys = [subject or (k, sample) for sample, subject in enumerate(named)]
        numbers.append(np.array([known.setdefault(key, len(known)) for key in keys]))
    is_in = np.array([np.isin(np.arange(len(known)), own) for own in numbers])
    return numbers, np.unique(is_in.T, axis=0, return_inverse=True)[1].ravel()


def _mixes(design: Design, sets: IntArray) -> bool:
    sets = np.unique(sets, return_inverse=True)[1]
    if count_labelings(replace(design, pairs=sets, covariates=None)) < FEW_LABELINGS:
        return False
    response = design.response
    terms = [response == level for level in np.unique(response)] if design.levels else [response]
    means = [(np.bincount(sets, term) / np.bincount(sets))[sets] for term in terms]
    return bool((np.var(means, axis=1) <= _MOST_FIXED * np.var(terms, axis=1)).all())
