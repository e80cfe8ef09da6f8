"""Draw, list or check the permutations of each study's sample labels.

One such permutation is called a "labeling". Paired samples are permuted only within their pair
(their "stratum"). Studies that share subjects can be permuted jointly.
"""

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

#: A study with fewer distinct labelings than this counts as very small. The true labels and their
#: mirror image then put a noticeable amount of real signal into its permutation null.
FEW_LABELINGS = 250
#: Random labelings are drawn in batches of this size, each from its own seed, so that they do not
#: depend on how the work is divided.
_DRAWN_TOGETHER = 64
#: If permutations x samples is at most this, the labelings are drawn once and stored. Otherwise
#: each pass over the permutations draws them again.
_DRAWN_AHEAD = 2**18


class Labelings(ABC):
    """A study's labelings, as numbered rows. A row gives sample i the label of sample row[i]."""

    #: The number of rows. If there are more permutations than rows, rows are used repeatedly.
    n_rows: int
    #: Whether the rows are all labelings of a small study, which are reused in shuffled order.
    recur: bool = False

    def numbers(self, start: int, stop: int) -> IntArray:
        """Return the numbers of the rows that permutations `start` to `stop` use."""
        return np.arange(start, stop)

    @abstractmethod
    def rows(self, numbers: IntArray) -> IntArray: ...


class RandomLabelings(Labelings):
    """Random labelings that are drawn on demand, so that memory does not grow with their number."""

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
    """Labelings that are stored in an array. `order` gives the row that each permutation uses."""

    def __init__(self, rows: IntArray, order: IntArray | None = None) -> None:
        self.n_rows, self.recur = len(rows), order is not None
        self._rows = rows
        self._order = np.arange(len(rows)) if order is None else order

    def numbers(self, start: int, stop: int) -> IntArray:
        return self._order[start:stop]

    def rows(self, numbers: IntArray) -> IntArray:
        return self._rows[numbers]


def count_labelings(design: Design) -> int:
    """Count the distinct labelings. Swapping samples with identical labels gives no new one."""
    count, free = 1, np.bincount(_strata(design)).tolist()
    for stratum, members in _alike_samples(design):
        count *= comb(free[stratum], len(members))
        free[stratum] -= len(members)
    return count


def draw_labelings(design: Design, n_perms: int, stream: tuple[int, ...]) -> Labelings:
    """Draw `n_perms` random labelings, with `stream` as the seed.

    If the study has no more distinct labelings than that, all of them are used equally often.
    """
    if count_labelings(design) > n_perms:
        random = RandomLabelings(design, n_perms, stream)
        few = n_perms * len(design.response) <= _DRAWN_AHEAD
        return ListedLabelings(random.rows(np.arange(n_perms))) if few else random
    rows = _all_labelings(design)
    rng = np.random.default_rng((0, *stream))
    return ListedLabelings(rows, rng.permutation(np.resize(rng.permutation(len(rows)), n_perms)))


def given_labelings(study: Study, permutations: Any) -> Labelings:
    """Check the user's permutations, and convert them from the input's sample order to ours."""
    n_samples = len(study.samples)
    try:
        given = np.asarray(permutations, dtype=float)
    except (TypeError, ValueError):
        raise InputError("bad_permutation_rows.not_array", study=study.name) from None
    if given.ndim != 2 or given.shape[1] != n_samples or len(given) == 0:
        raise InputError(
            "bad_permutation_rows.shape", study=study.name, shape=given.shape, n_samples=n_samples
        )
    if (wrong := (np.sort(given) != np.arange(n_samples)).any(axis=1)).any():
        raise InputError(
            "bad_permutation_rows.not_permutation",
            study=study.name,
            row=int(wrong.argmax()),
            last=n_samples - 1,
        )
    place = np.argsort(study.sample_positions)
    rows = place[given.astype(np.intp)[:, study.sample_positions]]
    strata = _strata(study.design)
    if (wrong := (strata[rows] != strata).any(axis=1)).any():
        raise InputError(
            "bad_permutation_rows.across_pairs", study=study.name, row=int(wrong.argmax())
        )
    return ListedLabelings(rows)


def _strata(design: Design) -> IntArray:
    return np.zeros(len(design.response), dtype=np.intp) if design.pairs is None else design.pairs


def _alike_samples(design: Design) -> list[tuple[int, list[int]]]:
    """Group the samples that have identical labels and covariates, and give each group's stratum.

    Groups are in order of first appearance, not of their labels, so that swapping cases and
    controls mirrors the result exactly.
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


# Joint labelings permute a shared subject in the same way in every study that includes it. Subjects
# that appear in exactly the same studies form a "set", and are permuted only within it.

#: Joint labelings are used only if at most this share of the variance of a study's labels lies
#: between the sets of subjects, because permutations within sets cannot remove that part.
_MOST_FIXED = 0.1


class JointLabelings(Labelings):
    """A permutation of all studies' subjects, restricted to the samples of one study."""

    def __init__(self, everyone: Labelings, subjects: IntArray) -> None:
        self.n_rows = everyone.n_rows
        self._everyone, self._subjects = everyone, subjects
        self._sample_of = np.zeros(subjects.max() + 1, dtype=np.intp)
        self._sample_of[subjects] = np.arange(len(subjects))

    def rows(self, numbers: IntArray) -> IntArray:
        return self._sample_of[self._everyone.rows(numbers)[:, self._subjects]]


def can_relabel_jointly(studies: Sequence[Study]) -> bool:
    """Tell whether the studies have enough joint labelings, and whether those mix the groups.

    They do not mix them if only controls are shared, because no shared control can become a case.
    """
    if not share_subjects(studies) or any(study.design.pairs is not None for study in studies):
        return False
    numbers, sets = _number_subjects(studies)
    return all(
        _mixes(study.design, sets[subjects])
        for study, subjects in zip(studies, numbers, strict=True)
    )


def joint_labelings(studies: Sequence[Study], n_perms: int, seed: int) -> list[Labelings]:
    """Return joint labelings, which swap only subjects that appear in the same studies."""
    numbers, sets = _number_subjects(studies)
    everyone = RandomLabelings(Design("trait", np.zeros(len(sets)), pairs=sets), n_perms, (seed,))
    return [JointLabelings(everyone, subjects) for subjects in numbers]


def _number_subjects(studies: Sequence[Study]) -> tuple[list[IntArray], IntArray]:
    """Number all subjects. Return each study's subject numbers, and each subject's set."""
    known: dict[object, int] = {}
    numbers = []
    for k, study in enumerate(studies):
        named = (
            [""] * len(study.samples) if study.design.subjects is None else study.design.subjects
        )
        keys = [subject or (k, sample) for sample, subject in enumerate(named)]
        numbers.append(np.array([known.setdefault(key, len(known)) for key in keys]))
    is_in = np.array([np.isin(np.arange(len(known)), subjects) for subjects in numbers])
    return numbers, np.unique(is_in.T, axis=0, return_inverse=True)[1].ravel()


def _mixes(design: Design, sets: IntArray) -> bool:
    """Tell whether permuting within `sets` gives enough labelings and mixes the study's groups."""
    sets = np.unique(sets, return_inverse=True)[1]
    if count_labelings(replace(design, pairs=sets, covariates=None)) < FEW_LABELINGS:
        return False
    response = design.response
    terms = [response == level for level in np.unique(response)] if design.levels else [response]
    means = [(np.bincount(sets, term) / np.bincount(sets))[sets] for term in terms]
    return bool((np.var(means, axis=1) <= _MOST_FIXED * np.var(terms, axis=1)).all())
