"""Guess which column of a sample table holds the groups to compare.

The guess is only shown to the user as a suggestion. No analysis relies on it.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .._wording import level_key
from ..io.headings import CONTROL_WORDS
from .source import read_labels

#: A column with more levels than this probably names donors or samples rather than groups.
_MOST_LEVELS = 12
#: Words in a column's name that suggest it holds the groups of interest.
_ABOUT_GROUPS = re.compile(
    r"\b(disease|diagnosis|condition|group|class|label|phenotype|genotype|treatment|agent|"
    r"infection|status|state|histology|tissue|sample type)"
)
#: Words in a column's name that suggest a covariate or a technical detail.
_NUISANCE = re.compile(
    r"\b(sex|gender|age|batch|race|ethnicity|date|lane|run|rep|replicate|site|cent(er|re)|"
    r"smok\w*|instrument|platform|organism|taxid|protocol|processing|library|molecule|relation)\b"
)
_SUBJECT = re.compile(r"\b(patient|donor|subject|individual|participant|pair|cell line)")
#: GEO's administrative fields, which vary with the submission date or the dye but are never groups.
_NEVER = re.compile(r"(submission|last_update)_date|status(\.1)?|label_ch\d|geo_accession")
#: Words that often, but not always, mean a control group. They are used only in suggestions to the
#: user, never to choose an analysis's baseline.
_ALSO_CONTROLS = frozenset({"adjacent", "benign", "none", "nondiseased", "noncancerous", "pbs"})


@dataclass(frozen=True)
class Grouping:
    """A column that could hold the groups, with the two levels that would be compared."""

    column: str
    #: The number of samples of each level, largest first.
    sizes: dict[str, int]
    #: The likely baseline, or None unless exactly one level is named like a control.
    reference: str | None
    group: str | None

    def levels(self) -> str:
        return ", ".join(f"{level} ({size:,})" for level, size in self.sizes.items())


def likely_groupings(obs: pd.DataFrame, elsewhere: Collection[str] = ()) -> list[Grouping]:
    """Return the columns that could hold the groups, most likely first.

    `elsewhere` lists the levels found in other studies. Columns that share them rank higher.
    """
    known = {level_key(level) for level in elsewhere}
    found = [_grouping(str(name), column, known) for name, column in obs.items()]
    return sorted(filter(None, found), key=lambda grouping: -_plausibility(grouping, known))


def likely_pairs(obs: pd.DataFrame, grouping: Grouping) -> str | None:
    """Return the column of patients or donors, if most of them have a sample in both groups."""
    labels = read_labels(obs[grouping.column])
    if grouping.reference is None or grouping.group is None:
        return None
    groups = [
        labels.codes == labels.names.index(level) for level in (grouping.reference, grouping.group)
    ]
    for name, column in obs.items():
        if _SUBJECT.search(_words(str(name))):
            first, second = (set(column[in_group].dropna()) for in_group in groups)
            if len(first & second) > max(1, min(in_group.sum() for in_group in groups) / 2):
                return str(name)
    return None


def _grouping(name: str, column: pd.Series, known: set[str]) -> Grouping | None:
    labels = read_labels(column)
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.names))
    sizes = {labels.names[code]: int(counts[code]) for code in np.argsort(-counts, kind="stable")}
    usable = [level for level, size in sizes.items() if size > 1]
    if len(usable) < 2 or len(sizes) > _MOST_LEVELS:
        return None
    if _NEVER.fullmatch(name) and (name != "status" or usable[0].startswith("Public on")):
        return None
    reference = _likely_control(usable)
    others = sorted(usable, key=lambda level: (_control_rank(level), level_key(level) not in known))
    return Grouping(name, sizes, reference, None if reference is None else others[0])


def _likely_control(levels: list[str]) -> str | None:
    ranks = [_control_rank(level) for level in levels]
    best = max(ranks)
    return levels[ranks.index(best)] if best and ranks.count(best) == 1 else None


def _control_rank(level: str) -> int:
    """Rate how much a level's name suggests a control.

    For example, "control" gets 2, "lung of a healthy donor" gets 1, and "tumour" gets 0.
    """
    words = _words(level).split()
    controls = CONTROL_WORDS | _ALSO_CONTROLS
    if "".join(words) in controls | {"0", "false"}:
        return 2
    pairs = [first + second for first, second in pairwise(words)]
    return int(not controls.isdisjoint([*words, *pairs]))


def _plausibility(grouping: Grouping, known: set[str]) -> float:
    """Score how likely a column is to hold the groups, from its name and its levels."""
    name = _words(grouping.column)
    # A level called "no" or 0 is weak evidence of a control group, since any yes/no column has one.
    has_control = level_key(grouping.reference or "no") not in ("no", "0", "false")
    return (
        4 * has_control
        + (grouping.reference is not None)
        + 2 * bool(_ABOUT_GROUPS.search(name))
        - 8 * bool(_NUISANCE.search(name) or (_SUBJECT.search(name) and not has_control))
        + any(level_key(level) in known for level in grouping.sizes)
        - len(grouping.sizes) / _MOST_LEVELS
    )


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text.casefold())
