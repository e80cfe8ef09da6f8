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

#: A study with fewer distinct label permutations than this, such as 4 + 4 samples (70), counts as
#: very small. Its permutations often repeat the true groups, or just swap the two, which puts real
#: signal into its null.
FEW_LABELINGS = 250
#: Random permutations are drawn in batches of this size, each from its own seed, so that they do
#: not depend on how the work is divided among threads.
_DRAWN_TOGETHER = 64
#: If permutations x samples is at most this, a study's label permutations are drawn once and
#: stored. Otherwise they are drawn again from their seeds whenever they are needed.
_DRAWN_AHEAD = 2**18


class Labelings(ABC):
    """A study's label permutations, one per row. Sample i gets the label of sample row[i]."""

    #: The number of rows. If there are more permutations than rows, rows are used repeatedly.
    n_rows: int
    #: True if the study is so small that the rows list every possible permutation. The rows are
    #: then reused in shuffled order.
    recur: bool = False

    def numbers(self, start: int, stop: int) -> IntArray:
        """Return the numbers of the rows that permutations `start` to `stop` use."""
        return np.arange(start, stop)

    @abstractmethod
    def rows(self, numbers: IntArray) -> IntArray: ...


class RandomLabelings(Labelings):
    """Random permutations that are drawn on demand, so that none has to be stored."""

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
    """Label permutations stored as the rows of an array. `order` lists the rows to use, in turn."""

    def __init__(self, rows: IntArray, order: IntArray | None = None) -> None:
        self.n_rows, self.recur = len(rows), order is not None
        self._rows = rows
        self._order = np.arange(len(rows)) if order is None else order

    def numbers(self, start: int, stop: int) -> IntArray:
        return self._order[start:stop]

    def rows(self, numbers: IntArray) -> IntArray:
        return self._rows[numbers]


def count_labelings(design: Design) -> int:
    """Count the distinct ways to assign the labels, such as 20 for 3 cases and 3 controls."""
    count, free = 1, np.bincount(_strata(design)).tolist()
    for stratum, members in _alike_samples(design):
        count *= comb(free[stratum], len(members))
        free[stratum] -= len(members)
    return count


def draw_labelings(design: Design, n_perms: int, stream: tuple[int, ...]) -> Labelings:
    """Draw `n_perms` random permutations of the labels, with `stream` as the seed.

    If the study has at most `n_perms` distinct permutations, all of them are used equally often.
    """
    if count_labelings(design) > n_perms:
        random = RandomLabelings(design, n_perms, stream)
        few = n_perms * len(design.response) <= _DRAWN_AHEAD
        return ListedLabelings(random.rows(np.arange(n_perms))) if few else random
    rows = _all_labelings(design)
    rng = np.random.default_rng((0, *stream))
    return ListedLabelings(rows, rng.permutation(np.resize(rng.permutation(len(rows)), n_perms)))


def given_labelings(study: Study, permutations: Any) -> Labelings:
    """Check the user's permutations, and renumber their samples to match `study.samples`."""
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
    """Number the sets within which samples are permuted. Those without a partner form one set."""
    if design.pairs is None:
        return np.zeros(len(design.response), dtype=np.intp)
    return (
        np.where(design.has_partner, design.pairs + 1, 0)
        if design.is_partly_paired
        else design.pairs
    )


def _alike_samples(design: Design) -> list[tuple[int, list[int]]]:
    """Group the samples that have the same pair, label and covariates.

    Each group is returned as (pair number, samples), with pair 0 in an unpaired study. Groups are
    in order of first appearance, not sorted by label, so that exchanging the names "case" and
    "control" gives the same permutations.
    """
    strata = _strata(design)
    parts = [strata, design.response, design.event, design.covariates, design.modifier]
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


# When studies share subjects, a joint permutation moves a subject in the same way in every study.
# So a subject can swap labels only with subjects that are in exactly the same studies.

#: Joint permutations swap only subjects that are in the same studies, so they keep the variance of
#: the labels between such sets of subjects. They are not used if its share in a study exceeds this.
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
    """Return whether the studies share subjects and can be permuted jointly.

    There must be enough such permutations, and they must mix cases with controls. That fails if
    only controls are shared, because a shared control can then swap only with other controls.
    """
    if not share_subjects(studies) or any(
        study.design.pairs is not None or study.design.modifier is not None for study in studies
    ):
        return False
    numbers, sets = _number_subjects(studies)
    return all(
        _mixes(study.design, sets[subjects])
        for study, subjects in zip(studies, numbers, strict=True)
    )


def joint_labelings(studies: Sequence[Study], n_perms: int, seed: int) -> list[Labelings]:
    """Permute all studies together, swapping only subjects that appear in the same studies."""
    numbers, sets = _number_subjects(studies)
    everyone = RandomLabelings(Design("trait", np.zeros(len(sets)), pairs=sets), n_perms, (seed,))
    return [JointLabelings(everyone, subjects) for subjects in numbers]


def _number_subjects(studies: Sequence[Study]) -> tuple[list[IntArray], IntArray]:
    """Number the subjects across all studies, and return each study's subject numbers.

    Also return a set number for each subject, shared by those who are in exactly the same studies.
    """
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
    """Return whether permuting within subject `sets` mixes the labels, in enough distinct ways."""
    sets = np.unique(sets, return_inverse=True)[1]
    if count_labelings(replace(design, pairs=sets, covariates=None)) < FEW_LABELINGS:
        return False
    response = design.response
    terms = [response == level for level in np.unique(response)] if design.levels else [response]
    means = [(np.bincount(sets, term) / np.bincount(sets))[sets] for term in terms]
    return bool((np.var(means, axis=1) <= _MOST_FIXED * np.var(terms, axis=1)).all())
