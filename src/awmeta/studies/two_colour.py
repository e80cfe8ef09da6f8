"""Orient the log ratios of two-colour arrays, so that effects are group minus reference.

Each value of such an array compares the samples in its two channels. GEO describes the channels in
columns that end in "ch1" and "ch2", and sometimes says in free text which one is the numerator.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from .._wording import level_key
from ..io.formats.geo import descriptions
from ..io.table import as_text
from .design import Design
from .source import PreparationLog

#: Two-colour log ratios are centred near 0. A study whose median is further from 0 than this holds
#: single-channel log intensities instead.
_LARGEST_MEDIAN = 2
#: Splits a column name such as "tissue:ch2" into its stem, separator and channel.
_CHANNEL = re.compile(r"(.*?)(?:([_:.])ch([12]))?", re.S)
_SIDE = r"(ch(?:annel)? ?[12]|cy-?[35]|red|green)"
#: Finds a ratio such as "Cy5/Cy3" or "ch1 signal/ch2" in free text.
_RATIO = re.compile(rf"(?<![a-z]){_SIDE}[a-z_ ]{{0,12}}/ ?(?:processed )?{_SIDE}")
#: Cy5 is the red dye, and Cy3 the green one.
_DYES = {"red": "5", "green": "3"}


def channel_columns(obs: pd.DataFrame, key: Any) -> tuple[int, str | None]:
    """Return the channel that column `key` describes, and the other channel's matching column.

    Our GEO reader gives the characteristics of channel 1 no suffix. GEOquery adds ``:ch1``.
    """
    found = _CHANNEL.fullmatch(str(key))
    assert found
    stem, separator, channel = found[1], found[2] or "_", int(found[3] or 1)
    if stem == "label":  # These columns name the dyes, and say nothing about the samples.
        return channel, None
    candidates = [f"{stem}{separator}ch{3 - channel}"]
    if channel == 2:
        candidates.append(stem)
    return channel, next((name for name in candidates if name in obs.columns), None)


def orient_ratios(
    values: FloatArray, samples: IntArray, design: Design, groupby: Any, log: PreparationLog
) -> bool:
    """Adjust two-colour log ratios in place, so that effects are group minus reference.

    Ratios of common reference over sample are negated, and those of a dye-swap design are halved.
    Return whether the values changed.
    """
    source = log.source
    if abs(np.nanmedian(values)) > _LARGEST_MEDIAN:
        return False
    obs, key = source.obs.iloc[samples], source.column("groupby", groupby).name
    channel, other_column = channel_columns(obs, key)
    if other_column is not None and obs[other_column].nunique() > 1:
        labels, other_labels = (
            obs[column].map(level_key).to_numpy(dtype=str) for column in (key, other_column)
        )
        if (
            design.kind == "two_groups"
            and set(labels) == set(other_labels)
            and (labels != other_labels).all()
        ):
            return _halve_dye_swaps(values, obs, channel, log)
        if (labels != other_labels).any():
            log.warn("no_common_reference", column=key, other_column=other_column)
            return False
    elif other_column is not None or str(key).endswith(("ch1", "ch2")):
        return _orient_to_reference(values, obs, channel, log)
    # The `groupby` column does not say which of the array's two channels it describes. If only one
    # channel's source varies between arrays, that channel holds the samples and the other holds the
    # common reference.
    varying = [n for n in (1, 2) if obs.get(f"source_name_ch{n}", pd.Series()).nunique() > 1]
    return len(varying) == 1 and _orient_to_reference(values, obs, varying[0], log)


def _numerator_signs(obs: pd.DataFrame, channel: int) -> FloatArray:
    """Return per array 1 if `channel` is the ratio's numerator, -1 if denominator, 0 if unknown."""
    dyes = obs["label_ch1"] if "label_ch1" in obs else [""] * len(obs)
    signs = np.array(list(map(_stated_sign, descriptions(obs), map(as_text, dyes))), dtype=float)
    return signs if channel == 1 else -signs


def _stated_sign(description: str, first_dye: str) -> int:
    """Return 1 if the text says that the ratio is ch1/ch2, -1 for ch2/ch1, and 0 if unclear."""
    dye = re.search(r"[35]", first_dye) if "cy" in first_dye.lower() else None
    signs = set()
    for sides in _RATIO.findall(description.lower()):
        numerator, denominator = (_DYES.get(side, side[-1]) for side in sides)
        if {numerator, denominator} == {"1", "2"}:
            signs.add(1 if numerator == "1" else -1)
        elif {numerator, denominator} == {"3", "5"} and dye:
            signs.add(1 if numerator == dye[0] else -1)
    return signs.pop() if len(signs) == 1 else 0


def _halve_dye_swaps(
    values: FloatArray, obs: pd.DataFrame, channel: int, log: PreparationLog
) -> bool:
    """Halve the log ratios of a study in which every array compares the two groups directly.

    If the groups differ by d, arrays of A/B measure +d and dye-swapped arrays of B/A measure -d.
    Comparing the two kinds of array cancels the dye bias, but gives 2d.
    """
    signs = _numerator_signs(obs, channel)
    if not signs.all():
        signs[:] = 1
        log.warn("ratio_direction_assumed", numerator=channel, denominator=3 - channel)
    values *= signs[:, None] / 2
    log.metadata["two_colour"] = "each array held both groups, so the log ratios were halved"
    return True


def _orient_to_reference(
    values: FloatArray, obs: pd.DataFrame, channel: int, log: PreparationLog
) -> bool:
    """Negate the log ratios if every array is described as log(common reference / sample)."""
    signs = _numerator_signs(obs, channel)
    if (signs < 0).all():
        values *= -1
        log.metadata["two_colour"] = "the ratios were inverted to sample over common reference"
        log.warn("ratios_inverted")
    elif (signs < 0).any():
        log.warn("some_dyes_swapped", n_arrays=int((signs < 0).sum()))
    return bool((signs < 0).all())
