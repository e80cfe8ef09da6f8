"""Choose which level of the `groupby` column is the baseline, and which is compared with it."""

import re
from collections.abc import Collection
from typing import Any

from .._wording import level_key
from ..errors import InputError
from ..io.headings import CONTROL_WORDS
from ..messages import Argument
from .options import StudyOptions
from .source import Labels, Source
from .two_colour import channel_columns


class UnusableStudyError(InputError):
    """The study's samples cannot be tested, although the arguments are valid.

    `aw_meta_by` catches this error, skips the study for that cell type or other level, and goes on.
    """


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
    if isinstance(level, Collection) and not isinstance(level, str):
        raise InputError("several_levels_given", argument=Argument(argument), levels=level)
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
    """Return which of two levels is the obvious baseline, or None if neither is."""
    for key in ("false", "0"):
        if key in labels.keys:
            return labels.keys.index(key)
    return 0 if labels.ordered else _control(labels, [0, 1])


def _control(labels: Labels, among: list[int]) -> int | None:
    """Return the one level of `among` that is named like a control, such as "wt", or else None."""
    controls = [code for code in among if re.sub(r"[ _-]", "", labels.keys[code]) in CONTROL_WORDS]
    return controls[0] if len(controls) == 1 else None
