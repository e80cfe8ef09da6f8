"""Choose which level of the `groupby` column is the baseline, and which is compared with it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import BoolArray, FloatArray
from .._wording import level_key
from ..errors import InputError
from ..io.headings import CONTROL_WORDS, SEXES
from ..messages import Argument
from .options import StudyOptions
from .source import Labels, Source, read_labels
from .two_colour import channel_columns


class UnusableStudyError(InputError):
    """The study's samples cannot be tested, although the arguments are valid.

    `aw_meta_by` catches this error, skips the study for that cell type or other level, and goes on.
    """


def read_groups(source: Source, options: StudyOptions) -> tuple[Labels, StudyOptions]:
    """Read the `groupby` column. Levels that are pooled become one, which the options then name."""
    labels = read_labels(source.column("groupby", options.groupby))
    asked = {name: as_list(getattr(options, name)) for name in ("reference", "group")}
    if max(map(len, asked.values())) < 2:
        return labels, options
    if shared := set(map(level_key, asked["reference"])) & set(map(level_key, asked["group"])):
        raise source.error("group_equals_reference", level=min(shared))
    names = np.array([*labels.names, ""], dtype=object)
    for argument, levels in asked.items():
        if len(levels) > 1:
            members = np.isin([*labels.keys, ""], [level_key(level) for level in levels])
            pooled = " + ".join(names[members] if members.any() else map(str, levels))
            names[members] = pooled
            named: dict[str, Any] = {argument: pooled}
            options = replace(options, **named)
    return read_labels(pd.Series(names[labels.codes])), options


def read_modifier(source: Source, key: Any, used: BoolArray) -> tuple[FloatArray, list[str]]:
    """Return each sample's level of the column `interaction` as 0, 1 or NaN, and the two names."""
    labels = read_labels(source.column("interaction", key).where(used))
    if len(labels.keys) != 2:
        raise UnusableStudyError(
            "interaction_needs_two_levels", study=source.name, column=key, levels=labels.names
        )
    first = first_level(labels)
    codes = np.where(labels.codes < 0, np.nan, labels.codes != first)
    return codes, [labels.names[first], labels.names[1 - first]]


def first_level(labels: Labels) -> int:
    """Return the obvious baseline among a column's levels, or else the first in the alphabet."""
    baseline = _baseline(labels)
    keys = [modifier_key(level) for level in labels.keys]
    return keys.index(min(keys)) if baseline is None else baseline


def modifier_key(level: str) -> str:
    """Return a level as it is compared between studies, which spell the sexes in many ways."""
    return SEXES.get(level_key(level), level_key(level))


def choose_contrast(source: Source, labels: Labels, options: StudyOptions) -> tuple[int, int]:
    """Return the positions of the reference level and the group level in `labels.keys`."""
    check_levels(source, labels, options)
    reference = find_level(source, labels, options, "reference")
    group = find_level(source, labels, options, "group")
    if reference is not None and reference == group:
        raise source.error("group_equals_reference", level=labels.names[reference])
    others = [code for code in range(len(labels.keys)) if code not in (reference, group)]
    if (group is None or reference is None) and len(labels.keys) > 2:
        if group is not None:
            reference = _control(labels, others)
        if group is None or reference is None:
            raise source.error(
                "more_than_two_groups",
                n_levels=len(labels.keys),
                column=options.groupby,
                levels=labels.names,
            )
    if reference is None:
        reference = others[0] if group is not None else _baseline(labels)
    if reference is None:
        raise source.error("unclear_baseline", levels=labels.names, column=options.groupby)
    return reference, 1 - reference if group is None else group


def check_levels(source: Source, labels: Labels, options: StudyOptions) -> None:
    """Raise an error unless the `groupby` column has two or more levels."""
    if len(labels.keys) > 1:
        return
    study, column = source.name, options.groupby
    if not labels.keys:
        raise UnusableStudyError("no_labelled_samples", study=study, column=column)
    level = labels.names[0]
    other_column = channel_columns(source.obs, column)[1]
    if other_column is not None:
        raise UnusableStudyError(
            "only_one_group.two_colour",
            study=study,
            level=level,
            column=column,
            other_column=other_column,
        )
    asked = [name for name in (options.reference, options.group) if name is not None]
    absent = [name for name in asked if level_key(name) not in labels.keys]
    raise UnusableStudyError(
        "only_one_group.lacking" if absent else "only_one_group.text",
        study=study,
        level=level,
        column=column,
        absent=absent,
    )


def find_level(source: Source, labels: Labels, options: StudyOptions, argument: str) -> int | None:
    """Return the index in `labels.keys` of the user's `reference` or `group`, or None if unset."""
    level: Any = getattr(options, argument)
    if level is None:
        return None
    if level_key(level) not in labels.keys:
        raise UnusableStudyError(
            "level_not_found",
            study=source.name,
            level=str(level),
            column=options.groupby,
            levels=labels.names,
            argument=Argument(argument),
        )
    return labels.keys.index(level_key(level))


def _baseline(labels: Labels) -> int | None:
    """Return which level is the obvious baseline, or None if none is."""
    for key in ("false", "0"):
        if key in labels.keys:
            return labels.keys.index(key)
    return 0 if labels.ordered else _control(labels, list(range(len(labels.keys))))


def _control(labels: Labels, among: list[int]) -> int | None:
    """Return the one level of `among` that is named like a control, such as "wt", or else None."""
    controls = [code for code in among if re.sub(r"[ _-]", "", labels.keys[code]) in CONTROL_WORDS]
    return controls[0] if len(controls) == 1 else None
