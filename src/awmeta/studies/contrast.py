"""Which level is the baseline, and which is compared with it."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray
from .._wording import level_key, listing
from ..errors import InputError
from ..io.formats.geo import descriptions
from ..io.table import as_text
from .options import StudyOptions
from .source import Labels, Source

# Two-colour arrays, whose every value compares the samples in two channels.

_CHANNEL = re.compile(r"(.*?)(?:([_:.])ch([12]))?", re.S)
_SIDE = r"(ch(?:annel)? ?[12]|cy-?[35]|red|green)"
_RATIO = re.compile(rf"(?<![a-z]){_SIDE}[a-z_ ]{{0,12}}/ ?(?:processed )?{_SIDE}")
_DYES = {"red": "5", "green": "3"}


def channel_columns(obs: pd.DataFrame, key: Any) -> tuple[int, str | None]:
    """The channel that a column describes, and the column that says the same of the other.

    Channel 1's characteristics have no suffix here, and ``:ch1`` in GEOquery.
    """
    found = _CHANNEL.fullmatch(str(key))
    assert found
    stem, mark, channel = found[1], found[2] or "_", int(found[3] or 1)
    twins = [f"{stem}{mark}ch{3 - channel}", *([stem] if channel == 2 else [])]
    return channel, next((twin for twin in twins if twin in obs.columns and stem != "label"), None)


def stated_signs(obs: pd.DataFrame) -> FloatArray:
    """For each array 1 if its ratio is said to be ch1/ch2, -1 if ch2/ch1, and 0 if unsaid."""
    dyes = obs["label_ch1"] if "label_ch1" in obs else [""] * len(obs)
    return np.array(list(map(_sign, descriptions(obs), map(as_text, dyes))), dtype=float)


def _sign(description: str, first_dye: str) -> int:
    dye = re.search(r"[35]", first_dye) if "cy" in first_dye.lower() else None
    signs = set()
    for sides in _RATIO.findall(description.lower()):
        above, below = (_DYES.get(side, side[-1]) for side in sides)
        if {above, below} == {"1", "2"}:
            signs.add(1 if above == "1" else -1)
        elif {above, below} == {"3", "5"} and dye:
            signs.add(1 if above == dye[0] else -1)
    return signs.pop() if len(signs) == 1 else 0


#: Spelled without spaces, hyphens and underscores.
CONTROL_WORDS = frozenset(
    {
        *("control", "controls", "ctrl", "ctl", "normal", "healthy", "baseline", "reference"),
        *("healthycontrol", "normalcontrol", "adjacentnormal", "nontumor", "nontumour"),
        *("wt", "wildtype", "untreated", "unstimulated", "uninfected", "unaffected"),
        *("vehicle", "dmso", "mock", "placebo", "sham", "no"),
    }
)


class UnusableStudyError(InputError):
    """These samples cannot be tested, although the arguments make sense."""


def choose_contrast(source: Source, labels: Labels, options: StudyOptions) -> tuple[int, int]:
    """Return the places of the reference and the group among the levels."""
    check_levels(source, labels, options)
    reference = find_level(source, labels, options, "reference")
    group = find_level(source, labels, options, "group")
    if reference is not None and reference == group:
        raise source.error(
            f"has {labels.names[reference]!r} as both reference= and group=. Name two levels."
        )
    others = [code for code in range(len(labels.keys)) if code not in (reference, group)]
    if (group is None or reference is None) and len(labels.keys) > 2:
        if group is not None:
            reference = _control(labels, others)
        if group is None or reference is None:
            raise source.error(
                f"has {len(labels.keys):,} levels in {options.groupby!r}: {listing(labels.names)}. "
                'Name two in reference= and group=, or choose test="f" for several classes or '
                'test="pearson_r" for a numeric trait.'
            )
    if reference is None:
        reference = others[0] if group is not None else _baseline(labels)
    if reference is None:
        raise source.error(
            f"has the levels {listing(labels.names)} in {options.groupby!r}, and it is not clear "
            "which is the baseline. Name it in reference=."
        )
    return reference, 1 - reference if group is None else group


def check_levels(source: Source, labels: Labels, options: StudyOptions) -> None:
    if not labels.keys:
        raise source.error(
            f"has no labelled samples in {options.groupby!r}. Fill it in or leave the study out.",
            UnusableStudyError,
        )
    twin = channel_columns(source.obs, options.groupby)[1] if len(labels.keys) == 1 else None
    if twin is not None:
        raise source.error(
            f"is of two-colour arrays with only {labels.names[0]!r} in {options.groupby!r}. If the "
            f"groups are in the other channel, pass groupby={twin!r}. If every array compares the "
            "two groups, there are no labels to permute: fit it with limma and combine the tables.",
            UnusableStudyError,
        )
    if len(labels.keys) == 1:
        asked = [level for level in (options.reference, options.group) if level is not None]
        absent = [level for level in asked if level_key(level) not in labels.keys]
        lacks = f" and no {listing(absent)}" if absent else ""
        raise source.error(
            f"has only {labels.names[0]!r} samples{lacks} in {options.groupby!r}, so study and "
            "group are confounded. Groups are compared within each study, and every study needs "
            "its own cases and controls: leave this one out.",
            UnusableStudyError,
        )


def find_level(source: Source, labels: Labels, options: StudyOptions, argument: str) -> int | None:
    level: Any = getattr(options, argument)
    if level is None:
        return None
    if isinstance(level, Collection) and not isinstance(level, str):
        raise InputError(
            f"{argument}= takes one level, or a mapping from study to level, not {level!r}. "
            "To pool several levels, give them one label."
        )
    if level_key(level) not in labels.keys:
        raise source.error(
            f"has no level {str(level)!r} in {options.groupby!r}, only {listing(labels.names)}. "
            f"Name one of these in {argument}=, which may differ from study to study.",
            UnusableStudyError,
        )
    return labels.keys.index(level_key(level))


def _baseline(labels: Labels) -> int | None:
    for key in ("false", "0"):
        if key in labels.keys:
            return labels.keys.index(key)
    return 0 if labels.ordered else _control(labels, [0, 1])


def _control(labels: Labels, among: list[int]) -> int | None:
    controls = [code for code in among if re.sub(r"[ _-]", "", labels.keys[code]) in CONTROL_WORDS]
    return controls[0] if len(controls) == 1 else None
