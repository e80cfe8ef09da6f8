"""The colours of samples, which mean the same in every study of a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, to_rgba_array

from .._types import FloatArray
from ..studies.study import Design, Study
from ._colours import LITTLE_TO_MUCH, group_colours


def group_names(studies: Sequence[Study]) -> dict[str, Any]:
    """Each group's name and colour; nothing for a trait or survival."""
    names = list(dict.fromkeys(level for study in studies for level in study.design.levels))
    if studies[0].design.kind == "two_groups":
        references, groups = zip(*(study.design.levels for study in studies), strict=True)
        names = [
            references[0] if len(set(references)) == 1 else "reference",
            groups[0] if len(set(groups)) == 1 else "compared group",
        ]
    return dict(zip(names, group_colours(len(names)), strict=True))


def sample_colours(studies: Sequence[Study]) -> list[FloatArray]:
    """For each study, samples x RGBA."""
    groups = group_names(studies)

    def colours(design: Design) -> FloatArray:
        if not groups:
            return LITTLE_TO_MUCH(Normalize()(design.response))
        levels = design.levels if design.kind == "classes" else groups
        return to_rgba_array([groups[level] for level in levels])[design.response.astype(np.intp)]

    return [colours(study.design) for study in studies]
