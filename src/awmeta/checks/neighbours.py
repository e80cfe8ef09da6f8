"""Find each sample's nearest neighbours, without comparing all pairs of thousands in full."""

from typing import NamedTuple

import numpy as np

from .._threads import slices
from .._types import FloatArray, IntArray

#: Up to this many pairs of samples are all compared over all genes.
_FEW_PAIRS = 600**2
#: With more, they are first compared along this many random directions, which gives each squared
#: distance to within about 10% (Johnson & Lindenstrauss 1984). Only the `_CANDIDATES` nearest are
#: then compared over all genes.
_DIRECTIONS, _CANDIDATES = 192, 6
_SAMPLES_AT_ONCE = 256


class Neighbours(NamedTuple):
    """Both arrays are samples x neighbours, nearest first."""

    rows: IntArray
    #: The sums of squared differences over the genes.
    distances: FloatArray

    @property
    def correlations(self) -> FloatArray:
        """What the distances mean if the samples were `unit_rows`."""
        return 1 - self.distances / 2

    def pairs(self, are_close: np.ndarray) -> IntArray:
        """Return the marked pairs of one study's samples as two rows, sorted and each pair once."""
        ends = np.array([np.nonzero(are_close)[0], self.rows[are_close]])
        return np.unique(np.sort(ends, axis=0), axis=1)


def nearest(values: np.ndarray, count: int, sets: IntArray | None = None) -> Neighbours:
    """Find each row's `count` nearest among the other rows.

    Rows with the same number in `sets` are not each other's neighbours.
    """
    sets = np.arange(len(values)) if sets is None else sets
    most = len(values) - np.bincount(sets).max()
    count = min(count, most)
    if len(values) ** 2 <= _FEW_PAIRS:
        return _smallest(_distances(values, sets), count)
    sketch = _sketched(values)
    candidates = _candidates(sketch, sketch, sets, min(max(count, _CANDIDATES), most))
    return _nearest_candidates(values, values, candidates, count)


def _nearest_candidates(
    values: np.ndarray, among: np.ndarray, candidates: IntArray, count: int
) -> Neighbours:
    distances = np.empty(candidates.shape)
    for part in slices(len(values), 16):
        differences = among[candidates[part]] - values[part, None]
        distances[part] = np.vecdot(differences, differences)
    best = _smallest(distances, count)
    return best._replace(rows=np.take_along_axis(candidates, best.rows, axis=1))


def nearest_both_ways(
    first: np.ndarray, second: np.ndarray, count: int
) -> tuple[Neighbours, Neighbours]:
    """Find the neighbours of each of two sets of `unit_rows` in the other."""
    if len(first) * len(second) <= _FEW_PAIRS:
        distances = 2 - 2 * (first @ second.T)
        return _smallest(distances, count), _smallest(distances.T, count)
    x, y = _sketched(first), _sketched(second)
    forward = _candidates(x, y, None, min(_CANDIDATES, len(y)))
    backward = _candidates(y, x, None, min(_CANDIDATES, len(x)))
    return (
        _nearest_candidates(first, second, forward, count),
        _nearest_candidates(second, first, backward, count),
    )


def _smallest(distances: np.ndarray, count: int) -> Neighbours:
    columns = distances.argsort(axis=1, kind="stable")[:, :count]
    return Neighbours(columns, np.maximum(distances[np.arange(len(columns))[:, None], columns], 0))


def _sketched(values: np.ndarray) -> np.ndarray:
    """Return the rows' places along random directions, which are the same in every call."""
    directions = np.random.default_rng(0).standard_normal((values.shape[1], _DIRECTIONS))
    return values @ directions.astype(values.dtype)


def _candidates(own: np.ndarray, others: np.ndarray, sets: IntArray | None, count: int) -> IntArray:
    """Return the rows of `others` that are nearest to each of `own`. Both are `_sketched`."""
    own, others = ((part - others.mean(axis=0)).astype(np.float32) for part in (own, others))
    # With these further columns, one product gives the squared distances, less a row's own length.
    own = np.column_stack([-2 * own, np.ones_like(own[:, 0])])
    others = np.column_stack([others, np.vecdot(others, others)])
    rows = np.empty((len(own), count), dtype=np.intp)
    for part in slices(len(own), _SAMPLES_AT_ONCE):
        distances = own[part] @ others.T
        if sets is not None:
            distances[sets[part, None] == sets] = np.inf
        for column in rows[part].T:
            column[:] = distances.argmin(axis=1)
            distances[np.arange(len(column)), column] = np.inf
    return rows


def _distances(values: np.ndarray, sets: IntArray) -> np.ndarray:
    squares, distances = np.vecdot(values, values), values @ values.T
    distances *= -2
    distances += squares
    distances += squares[:, None]
    distances[sets[:, None] == sets] = np.inf
    return distances


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Centre each row and scale it to length 1, so that distances stand for correlations."""
    centred = values - values.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.vecdot(centred, centred))
    if (is_flat := ~(lengths > 0)).any():
        # A constant sample must correlate with no other, which noise does not either.
        noise = np.random.default_rng(len(values)).standard_normal(centred[is_flat].shape)
        centred[is_flat], lengths[is_flat] = noise, np.linalg.norm(noise, axis=1)
    centred *= 1 / lengths[:, None]
    return centred
