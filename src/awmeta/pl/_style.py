"""The colours, captions and number formats that the figures and the report share.

The hues are from Okabe and Ito's and Paul Tol's palettes for colour-blind readers. The report
imports this module, so matplotlib is imported here only inside the function that needs it.
"""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._options import Function
from .._types import BoolArray, IntArray
from ..methods import METHODS
from ..result import MetaResult
from ..result.data import full_table
from ..result.display import letter_words
from ..result.record import Record
from ..studies.design import Design
from ..studies.study import Study

UP = "#d55e00"
DOWN = "#0072b2"
MIXED = "#882255"
#: The colour of text. Significant genes and selected studies also get this colour when the test
#: has no direction, as with an F test.
INK = "#222222"
#: The colour of what is not significant, or not selected.
MUTED = "#999999"
UNMEASURED = "#d9d9d9"
#: The pale grey of striped rows and of empty cells.
BACKGROUND = "#f3f3f3"

DIRECTIONS = {"up": UP, "down": DOWN, "mixed": MIXED}

#: A gene's pattern, such as "UU.D", has one character for each study. These are the colour and the
#: marker of each character.
SYMBOLS = {"U": (UP, "^"), "D": (DOWN, "v"), "X": (INK, "o"), ".": (MUTED, "."), "?": (MUTED, "x")}

#: The evenly spaced colours of a diverging colour scale, and those of a sequential one.
LOW_TO_HIGH_STOPS = ("#003f66", DOWN, "#8fc1e0", "#ffffff", "#f2b483", UP, "#7f3300")
LITTLE_TO_MUCH_STOPS = ("#dcebe0", "#117733")

_GROUPS = ("#ddcc77", "#117733", "#332288", "#aa4499", "#88ccee", "#999933", "#44aa99", "#cc6677")

#: The colour and marker of each of the five methods that Li & Tseng (2011) compare. Fixed styles
#: make a method look the same in every figure.
_METHOD_STYLES = {
    "aw": (INK, "o"),
    "fisher": ("#44aa99", "s"),
    "minp": ("#aa4499", "<"),
    "maxp": ("#999933", ">"),
    "pearson": ("#332288", "d"),
}
_OTHER_MARKERS = "x+1*2"


def blend(stops: Sequence[str], fractions: ArrayLike) -> list[str]:
    """Return the colour at each fraction (0 to 1) of a gradient through the colours `stops`."""
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    places = np.linspace(0, 1, len(stops))
    mixed = np.rint([np.interp(np.asarray(fractions), places, channel) for channel in channels]).T
    return [f"#{colour.tobytes().hex()}" for colour in mixed.astype(np.uint8)]


def group_colours(n_groups: int) -> list[str]:
    """Return a colour for each group of samples. The first is for the reference group."""
    if n_groups <= len(_GROUPS):
        return list(_GROUPS[:n_groups])
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colour) for colour in colormaps["viridis_r"](np.linspace(0, 1, n_groups))]


def method_style(name: str, position: int) -> dict[str, Any]:
    """Return the style of a method's curve.

    A method without a fixed style is dashed, and gets its colour and marker from its position among
    the methods that are drawn.
    """
    if name in _METHOD_STYLES:
        colour, marker = _METHOD_STYLES[name]
        return {"color": colour, "marker": marker, "zorder": 3 if colour == INK else 2}
    return {
        "color": _GROUPS[position % len(_GROUPS)],
        "marker": _OTHER_MARKERS[position % len(_OTHER_MARKERS)],
        "linestyle": "--",
    }


def pattern_colour(pattern: str) -> str:
    if "U" in pattern:
        return MIXED if "D" in pattern else UP
    return DOWN if "D" in pattern else INK


# The colours of samples. A colour stands for the same group in every study of a figure.


def _group_colours(studies: Sequence[Study]) -> dict[str, str]:
    """Return the colour of each group by its name. A trait or survival design has no groups."""
    names = list(dict.fromkeys(level for study in studies for level in study.design.levels))
    if studies[0].design.kind == "two_groups":
        references, groups = zip(*(study.design.levels for study in studies), strict=True)
        names = [
            references[0] if len(set(references)) == 1 else "reference",
            groups[0] if len(set(groups)) == 1 else "compared group",
        ]
    return dict(zip(names, group_colours(len(names)), strict=True))


def sample_key(studies: Sequence[Study]) -> dict[str, str]:
    """Return a legend's colours by label: one for each group, or a trait's two extremes."""
    if groups := _group_colours(studies):
        return groups
    traits = {study.metadata["contrast"] for study in studies}
    unnamed = "time" if studies[0].design.kind == "survival" else "value"
    trait = traits.pop() if len(traits) == 1 else unnamed
    return dict(zip([f"lowest {trait}", f"highest {trait}"], LITTLE_TO_MUCH_STOPS, strict=True))


def sample_colours(studies: Sequence[Study]) -> list[list[str]]:
    """Return the colour of each sample, as one list for each study."""
    groups = _group_colours(studies)

    def colours(design: Design) -> list[str]:
        if not groups:
            above = design.response - design.response.min()
            return blend(LITTLE_TO_MUCH_STOPS, above / (above.max() or 1))
        names = design.levels if design.kind == "classes" else groups
        palette = [groups[name] for name in names]
        return [palette[group] for group in design.response.astype(int)]

    return [colours(study.design) for study in studies]


# Text that the figures, their docstrings and the report share.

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


def with_shared_docs(figure: Function) -> Function:
    """Replace placeholders such as ``{result}`` in a figure's docstring with the shared text."""
    figure.__doc__ = inspect.getdoc(figure) or ""
    for name, passage in _SHARED.items():
        figure.__doc__ = figure.__doc__.replace(f"{{{name}}}", passage)
    return figure


def method_name(name: str) -> str:
    """Return a method's label for display, or the name itself if there is no such label."""
    return (name in METHODS and METHODS[name].label) or name


def has_pooled(result: MetaResult) -> bool:
    return "pooled_effect" in full_table(result)


def symbol_words(result: MetaResult) -> dict[str, str]:
    return letter_words(Record.of(result.params))


def with_letter(result: MetaResult, rows: IntArray, studies: Sequence[str]) -> BoolArray:
    """Return genes x studies: where the patterns of these rows of the table have a letter."""
    grid = np.array([list(pattern) for pattern in result.table["pattern"].iloc[rows]])
    return np.isin(grid[:, result.studies.index.get_indexer(pd.Index(studies))], list("UDX"))


def decimal(value: float) -> str:
    """Write a number with two decimals and a typographic minus sign."""
    return f"{value:z.2f}".replace("-", "\N{MINUS SIGN}")


def group_sizes(studies: pd.DataFrame) -> list[str]:
    """Return each study's group sizes as text, such as "25 vs 9", or "" where they are unknown.

    The groups are in the order of the comparison, so the reference group comes last.
    """

    def of_study(metadata: pd.Series) -> str:
        if isinstance(cells := metadata.get("interaction_sizes"), str) and cells:
            return cells
        if pd.notna(metadata.get("n_group")):
            return f"{metadata['n_group']:,.0f} vs {metadata['n_reference']:,.0f}"
        if metadata.get("class_sizes"):
            return str(metadata["class_sizes"]).replace(", ", " vs ")
        return f"{metadata['n_samples']:,.0f}" if pd.notna(metadata.get("n_samples")) else ""

    return [of_study(metadata) for _, metadata in studies.iterrows()]


def effect_name(result: MetaResult) -> str:
    return Record.of(result.params).effect_title


def row_name(result: MetaResult) -> str:
    return Record.of(result.params).row


def accuracy(row: pd.Series) -> tuple[float, float, float]:
    """Return the AUC or concordance in a row of `Signature.validation`, and its interval's ends."""
    measure = "auc" if "auc" in row else "concordance"
    return row[measure], row[f"{measure}_low"], row[f"{measure}_high"]


def accuracy_in_words(row: pd.Series) -> str:
    """Write an accuracy with its 95% interval, unless that has no width, as if certain."""
    value, low, high = accuracy(row)
    if pd.isna(value):
        return "not scored"
    return f"{value:.2f} (no interval)" if low == high else f"{value:.2f} ({low:.2f} to {high:.2f})"
