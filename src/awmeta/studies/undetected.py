"""Genes that were measured, although a study or one of its groups shows no value to test."""

import numpy as np

from .._types import BoolArray, FloatArray, IntArray

#: A group shows a gene if it has values in at least this many samples, and in half of them.
_FEWEST_VALUES = 3


def in_one_group(counts: IntArray, sizes: IntArray) -> IntArray:
    """Return 1 for the genes that only the cases show, -1 for the controls, and otherwise 0.

    `counts` has each gene's number of values in the controls and in the cases, as two rows.
    """
    alone = (counts >= np.maximum(_FEWEST_VALUES, sizes[:, None] / 2)) & (counts[::-1] < 2)
    return alone[1].astype(np.int64) - alone[0]


def at_the_floor(low: FloatArray, high: FloatArray) -> BoolArray:
    """Mark the genes whose values are all the study's way of writing "not expressed", such as 0.

    `low` and `high` are each gene's extremes. Some genes that vary must reach that value too.
    """
    at_floor = low == np.fmin.reduce(low)
    return at_floor & (low == high) & (at_floor & (low < high)).any()
