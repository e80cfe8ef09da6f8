"""Making the log ratios of two-colour arrays give effects of group minus reference."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from .._wording import level_key
from .contrast import channel_columns, stated_signs
from .design import Design
from .sample_table import PreparationLog

#: Log ratios gather around 0. Some two-colour series hold one channel's intensities instead.
_LARGEST_MEDIAN = 2
_SWAP = "swap reference= and group= for this study"


def orient_ratios(
    values: FloatArray, samples: IntArray, design: Design, groupby: Any, notes: PreparationLog
) -> bool:
    """Turn and scale log ratios in place, as their design needs. Say whether they changed."""
    source = notes.source
    if not any(str(key).endswith("ch2") for key in source.obs.columns):
        return False
    if abs(np.nanmedian(values)) > _LARGEST_MEDIAN:
        return False
    obs, key = source.obs.iloc[samples], source.column("groupby", groupby).name
    channel, twin = channel_columns(obs, key)
    if twin is not None and obs[twin].nunique() > 1:
        own, other = (obs[column].map(level_key).to_numpy(dtype=str) for column in (key, twin))
        if design.kind == "two_groups" and set(own) == set(other) and (own != other).all():
            return _halve_swaps(values, obs, channel, notes)
        if (own != other).any():
            notes.warn(
                f"is of two-colour arrays, and {twin!r} varies in the other channel, so its ratios "
                f"share no reference and do not measure {key!r} alone. Keep the arrays with one "
                f"reference, adjust for it with covariates={twin!r}, or fit the design with limma "
                "and combine the tables."
            )
            return False
    elif twin is not None or str(key).endswith(("ch1", "ch2")):
        return _turn_to_reference(values, obs, channel, notes)
    varying = [n for n in (1, 2) if obs.get(f"source_name_ch{n}", pd.Series()).nunique() > 1]
    return len(varying) == 1 and _turn_to_reference(values, obs, varying[0], notes)


def _own_signs(obs: pd.DataFrame, channel: int) -> FloatArray:
    """1 where the ratio has this channel above the line, -1 where below, 0 where unsaid."""
    return stated_signs(obs) * (1 if channel == 1 else -1)


def _halve_swaps(
    values: FloatArray, obs: pd.DataFrame, channel: int, notes: PreparationLog
) -> bool:
    """Arrays of A/B and of B/A lie twice the effect apart, and the dyes' bias cancels."""
    signs = _own_signs(obs, channel)
    if not signs.all():
        signs[:] = 1
        notes.warn(
            "is a dye swap of two-colour arrays that does not say which way its ratios run. They "
            f"were taken as ch{channel}/ch{3 - channel}. Check a known gene; if its sign is wrong, "
            f"{_SWAP}."
        )
    values *= signs[:, None] / 2
    notes.metadata["two_colour"] = "each array held both groups, so the log ratios were halved"
    return True


def _turn_to_reference(
    values: FloatArray, obs: pd.DataFrame, channel: int, notes: PreparationLog
) -> bool:
    signs = _own_signs(obs, channel)
    if (signs < 0).all():
        values *= -1
        notes.metadata["two_colour"] = "the ratios were inverted to sample over common reference"
        notes.warn(
            "says that its two-colour ratios have the common reference above the line, so they "
            f"were inverted. Check a known gene; if its sign is wrong, {_SWAP}."
        )
    elif (signs < 0).any():
        notes.warn(
            f"is of two-colour arrays, {(signs < 0).sum()} of them with the dyes swapped. Their "
            "ratios were taken to be sample over reference already. If they are not, negate them, "
            "since they would cancel the others."
        )
    return bool((signs < 0).all())
