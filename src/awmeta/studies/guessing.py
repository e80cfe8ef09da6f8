"""Which column probably holds the groups. A guess is shown to the user, and never acted on."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .._wording import level_key
from .contrast import CONTROL_WORDS
from .source import read_labels

#: More levels than this name donors or samples, and not groups.
_MOST_LEVELS = 12
_ABOUT_GROUPS = re.compile(
    r"\b(disease|diagnosis|condition|group|class|label|phenotype|genotype|treatment|agent|"
    r"infection|status|state|histology|tissue|sample type)"
)
_NUISANCE = re.compile(
    r"\b(sex|gender|age|batch|race|ethnicity|date|lane|run|rep|replicate|site|cent(er|re)|"
    r"smok\w*|instrument|platform|organism|taxid|protocol|processing|library|molecule|relation)\b"
)
_SUBJECT = re.compile(r"\b(patient|donor|subject|individual|participant|pair|cell line)")
#: GEO's own fields that vary with the date of submission or the dye.
_NEVER = re.compile(r"(submission|last_update)_date|status(\.1)?|label_ch\d|geo_accession")
_ALSO_CONTROLS = frozenset({"adjacent", "benign", "none", "nondiseased", "noncancerous", "pbs"})


@dataclass(frozen=True)
class Grouping:
    column: str
    #: The number of samples of each level, largest first.
    sizes: dict[str, int]
    #: None where no one level sounds like a baseline.
    reference: str | None
    group: str | None

    def levels(self) -> str:
        return ", ".join(f"{level} ({size:,})" for level, size in self.sizes.items())


def likely_groupings(obs: pd.DataFrame, elsewhere: Collection[str] = ()) -> list[Grouping]:
    """The columns that could be the groups, best first. `elsewhere` has other studies' levels."""
    known = {level_key(level) for level in elsewhere}
    found = [_grouping(str(name), column, known) for name, column in obs.items()]
    return sorted(filter(None, found), key=lambda grouping: -_plausibility(grouping, known))


def likely_pairs(obs: pd.DataFrame, grouping: Grouping) -> str | None:
    """A column of subjects, most of whom have a sample in both groups."""
    labels = read_labels(obs[grouping.column])
    if grouping.reference is None or grouping.group is None:
        return None
    sides = [
        labels.codes == labels.names.index(one) for one in (grouping.reference, grouping.group)
    ]
    for name, column in obs.items():
        if _SUBJECT.search(_words(str(name))):
            first, second = (set(column[side].dropna()) for side in sides)
            if len(first & second) > max(1, min(side.sum() for side in sides) / 2):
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
    """2 for "control", 1 for "lung of a healthy donor", 0 for "tumour"."""
    words = _words(level).split()
    controls = CONTROL_WORDS | _ALSO_CONTROLS
    if "".join(words) in controls | {"0", "false"}:
        return 2
    pairs = [first + second for first, second in pairwise(words)]
    return int(not controls.isdisjoint([*words, *pairs]))


def _plausibility(grouping: Grouping, known: set[str]) -> float:
    name = _words(grouping.column)
    # Nearly any column can hold "no" or 0.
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
