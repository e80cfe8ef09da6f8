"""What each colour means, in every figure and in the report.

The hues are from Okabe and Ito's and Paul Tol's palettes for colour-blind readers.
"""

import inspect
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._options import Function
from ..methods import METHODS
from ..result import MetaResult
from ..result.data import full_table
from ..result.record import Record
from ..studies.design import Design
from ..studies.study import Study

UP = "#d55e00"
DOWN = "#0072b2"
MIXED = "#882255"
#: Significant or selected, without a direction.
INK = "#222222"
#: Not significant, or not selected.
MUTED = "#999999"
UNMEASURED = "#d9d9d9"

DIRECTIONS = {"up": UP, "down": DOWN, "mixed": MIXED}

#: The colour, marker and meaning of each character of a pattern.
SYMBOLS = {
    "U": (UP, "^", "up"),
    "D": (DOWN, "v", "down"),
    "X": (INK, "o", "selected"),
    ".": (MUTED, ".", "not selected"),
    "?": (MUTED, "x", "not measured"),
}

#: Scales, by their evenly spaced colours.
LOW_TO_HIGH_STOPS = ("#003f66", DOWN, "#8fc1e0", "#ffffff", "#f2b483", UP, "#7f3300")
LITTLE_TO_MUCH_STOPS = ("#dcebe0", "#117733")

_GROUPS = ("#ddcc77", "#117733", "#332288", "#aa4499", "#88ccee", "#999933", "#44aa99", "#cc6677")

#: The paper's five methods keep their colours, whichever others are drawn with them.
_METHODS = {
    "aw": (INK, "o"),
    "fisher": ("#44aa99", "s"),
    "minp": ("#aa4499", "<"),
    "maxp": ("#999933", ">"),
    "pearson": ("#332288", "d"),
}


def blend(stops: Sequence[str], shares: ArrayLike) -> list[str]:
    """The colours that lie so far along a scale, from 0 to 1."""
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    places = np.linspace(0, 1, len(stops))
    mixed = np.rint([np.interp(np.asarray(shares), places, one) for one in channels]).T
    return [f"#{colour.tobytes().hex()}" for colour in mixed.astype(np.uint8)]


def group_colours(n_groups: int) -> list[str]:
    """Colours for groups of samples, the reference first."""
    if n_groups <= len(_GROUPS):
        return list(_GROUPS[:n_groups])
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colour) for colour in colormaps["viridis_r"](np.linspace(0, 1, n_groups))]


def method_look(name: str, place: int) -> dict[str, Any]:
    """The style of a method's curve. Other methods than the paper's are dashed, by their place."""
    if name in _METHODS:
        colour, marker = _METHODS[name]
        return {"color": colour, "marker": marker, "zorder": 3 if colour == INK else 2}
    return {"color": _GROUPS[place % len(_GROUPS)], "marker": "x+1*2"[place % 5], "linestyle": "--"}


def pattern_colour(pattern: str) -> str:
    if "U" in pattern:
        return MIXED if "D" in pattern else UP
    return DOWN if "D" in pattern else INK


# The colours of samples, which mean the same in every study of a figure.


def _group_colours(studies: Sequence[Study]) -> dict[str, str]:
    """Each group's name and colour; nothing for a trait or survival."""
    names = list(dict.fromkeys(level for study in studies for level in study.design.levels))
    if studies[0].design.kind == "two_groups":
        references, groups = zip(*(study.design.levels for study in studies), strict=True)
        names = [
            references[0] if len(set(references)) == 1 else "reference",
            groups[0] if len(set(groups)) == 1 else "compared group",
        ]
    return dict(zip(names, group_colours(len(names)), strict=True))


def sample_key(studies: Sequence[Study]) -> dict[str, str]:
    """The groups' colours, or those of a trait's two ends."""
    if groups := _group_colours(studies):
        return groups
    traits = {study.metadata["contrast"] for study in studies}
    unnamed = "time" if studies[0].design.kind == "survival" else "value"
    trait = traits.pop() if len(traits) == 1 else unnamed
    return dict(zip([f"lowest {trait}", f"highest {trait}"], LITTLE_TO_MUCH_STOPS, strict=True))


def sample_colours(studies: Sequence[Study]) -> list[list[str]]:
    """For each study, by sample."""
    groups = _group_colours(studies)

    def colours(design: Design) -> list[str]:
        if not groups:
            above = design.response - design.response.min()
            return blend(LITTLE_TO_MUCH_STOPS, above / (above.max() or 1))
        own = [groups[level] for level in (design.levels if design.kind == "classes" else groups)]
        return [own[group] for group in design.response.astype(int)]

    return [colours(study.design) for study in studies]


# Words and numbers that the figures, their docstrings and the report share.

_EXAMPLES = "Examples\n--------\n>>> import awmeta"
_SHARED = {
    "result": "result\n    A meta-analysis.",
    "studies": "studies\n    The studies that were analysed.",
    "ax_returns": "ax\n    Where to draw. By default, a new figure.\n\nReturns\n-------",
    "examples": _EXAMPLES,
    "examples_with_result": f"""{_EXAMPLES}
>>> studies = awmeta.simulate(n_genes=1000)
>>> result = awmeta.aw_meta(studies, "condition", test="t")""",
}


def documented(figure: Function) -> Function:
    """Put the shared passages in place of ``{result}`` and the like."""
    figure.__doc__ = inspect.getdoc(figure) or ""
    for name, passage in _SHARED.items():
        figure.__doc__ = figure.__doc__.replace(f"{{{name}}}", passage)
    return figure


def method_name(name: str) -> str:
    """A method's label, if it has one, and any other name as it is."""
    return (name in METHODS and METHODS[name].label) or name


def pooled_units(result: MetaResult) -> Literal["same", "standardized"] | None:
    """How the result's pooled effect, if it has one, relates to the studies' effects."""
    if "pooled_effect" not in full_table(result):
        return None
    return "standardized" if Record.of(result.params).pools_standardized else "same"


def decimal(value: float) -> str:
    return f"{value:z.2f}".replace("-", "\N{MINUS SIGN}")


def group_sizes(studies: pd.DataFrame) -> list[str]:
    """Each study's samples in the order of its comparison, such as "25 vs 9"; "" if unknown."""

    def of_study(facts: pd.Series) -> str:
        if pd.notna(facts.get("n_group")):
            return f"{facts['n_group']:,.0f} vs {facts['n_reference']:,.0f}"
        if facts.get("class_sizes"):
            return str(facts["class_sizes"]).replace(", ", " vs ")
        return f"{facts['n_samples']:,.0f}" if pd.notna(facts.get("n_samples")) else ""

    return [of_study(facts) for _, facts in studies.iterrows()]


def effect_name(result: MetaResult) -> str:
    return Record.of(result.params).effect_title


def row_name(result: MetaResult) -> str:
    return Record.of(result.params).row


def auc_in_words(row: pd.Series) -> str:
    """DeLong's interval shrinks to a point where the groups do not overlap, which is no promise."""
    if pd.isna(row["auc"]):
        return "not scored"
    if row["auc_low"] == row["auc_high"]:
        return f"{row['auc']:.2f} (no interval)"
    return "{auc:.2f} ({auc_low:.2f} to {auc_high:.2f})".format(**row)
