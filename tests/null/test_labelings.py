from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from awmeta.null.labelings import count_labelings, draw_labelings
from awmeta.studies.design import Design


def design(response, **parts):
    arrays = {name: np.array(part) for name, part in parts.items()}
    return Design("two_groups", np.array(response, dtype=float), **arrays)


def given_by(design, row):
    parts = [design.response, design.event, design.covariates]
    return tuple(np.column_stack([part for part in parts if part is not None])[list(row)].flat)


def used(design, n_perms):
    labelings = draw_labelings(design, n_perms, (0, 0))
    return labelings.rows(labelings.numbers(0, n_perms))


DESIGNS = [
    design([0, 1, 0, 1, 1, 0]),
    design([0, 1, 2, 2, 1, 2]),
    design([0, 1, 1, 0, 0, 1], pairs=[0, 0, 1, 1, 2, 2]),
    design([0, 1, 1, 0, 0, 1], pairs=[1, 0, 1, 0, 1, 0]),
    design([0, 0, 0, 1, 1, 1], covariates=[[0.0], [-0.0], [1], [0], [1], [1]]),
    design([3, 3, 3, 5, 7], event=[True, False, True, True, False]),
]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_small_study_uses_every_labeling_equally(design):
    n = len(design.response)
    pairs = np.zeros(n) if design.pairs is None else design.pairs
    allowed = [row for row in permutations(range(n)) if (pairs[list(row)] == pairs).all()]
    expected = {given_by(design, row) for row in allowed}
    assert count_labelings(design) == len(expected)

    rows = used(design, 3 * len(expected) + 2)
    uses = Counter(given_by(design, row) for row in rows)
    assert set(map(tuple, rows)) <= set(allowed)
    assert set(uses) == expected
    assert sorted(uses.values()) == [3] * (len(expected) - 2) + [4, 4]


def test_random_labelings_are_uniform_within_pairs():
    pairs = np.tile(np.arange(15), 2)
    rows = used(design(np.repeat([0, 1], 15), pairs=pairs), 2000)
    assert (np.sort(rows) == np.arange(30)).all()
    assert (pairs[rows] == pairs).all()
    swaps = (rows[:, :15] >= 15).sum(axis=0)
    assert stats.chi2.sf((((swaps - 1000) ** 2) / 500).sum(), 15) > 0.01


def test_each_study_shuffles_its_labelings_separately():
    first, second = (draw_labelings(DESIGNS[0], 200, (k, 0)).numbers(0, 200) for k in (0, 1))
    assert (first == second).mean() < 0.15


@pytest.mark.parametrize("n_perms", [500, 10_000])
def test_random_labelings_do_not_repeat(n_perms):
    rows = used(design(np.repeat([0, 1], 20)), n_perms)
    assert len(np.unique(rows, axis=0)) == n_perms
