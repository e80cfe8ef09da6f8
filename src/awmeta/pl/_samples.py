"""The colours of samples, which mean the same in every study of a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, to_rgba_array

from .._types import FloatArray
from ..studies.study import Study
from ._colours import LITTLE_TO_MUCH, group_colours


def group_names(studies: Sequence[Study]) -> dict[str, Any]:
    """Each group's name and colour; nothing for a trait or survival."""
    kind = studies[0].design.kind
    if kind == "two_groups":
        sides = zip(*(study.design.levels for study in studies), strict=True)
        names = [
            levels[0] if len({level.casefold() for level in levels}) == 1 else role
            for levels, role in zip(sides, ("reference", "compared group"), strict=True)
        ]
    else:
        spellings: dict[str, str] = {}
        for study in studies:
            for level in study.design.levels:
                spellings.setdefault(level.casefold(), level)
        names = list(spellings.values()) if kind == "classes" else []
    return dict(zip(names, group_colours(len(names)), strict=True))


def sample_colours(studies: Sequence[Study]) -> list[FloatArray]:
    """For each study, samples x RGBA."""
    groups = {name.casefold(): colour for name, colour in group_names(studies).items()}
    colours = []
    for study in studies:
        design = study.design
        if not groups:
            colours.append(LITTLE_TO_MUCH(Normalize()(design.response)))
            continue
        by_level = list(groups.values())
        if design.kind == "classes":
            by_level = [groups[level.casefold()] for level in design.levels]
        colours.append(to_rgba_array(by_level)[design.response.astype(np.intp)])
    return colours
