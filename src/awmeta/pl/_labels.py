"""Labels that show users' text as typed and never overlap.

What fits depends on the final size of the Axes, so it is decided each time they are drawn.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation, Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from ._canvas import FONT_SIZE
from ._colours import INK, MUTED

#: The room that a line of text needs, in points.
_LINE = 1.15 * FONT_SIZE


def literal(text: object, most: int = 28) -> str:
    """One short line that matplotlib will not read as mathematics."""
    line = " ".join(str(text).split())
    if len(line) > most:
        # Related names tend to differ at their ends, so the middle goes.
        tail = (most - 1) // 3
        line = f"{line[: most - 1 - tail]}…{line[-tail:]}"
    return line.replace("$", r"\$")


def literals(names: Iterable[object], most: int = 28) -> list[str]:
    """As `literal`, with a number on names that shortening made equal."""
    short = [literal(name, most) for name in names]
    uses = Counter(short)
    return [name if uses[name] == 1 else f"{name} ({i})" for i, name in enumerate(short, 1)]


def inches(labels: Iterable[str], family: str | None = None) -> float:
    """The width of the widest label."""
    font = FontProperties(family=family and [family], size=FONT_SIZE)
    measure = text_to_path.get_text_width_height_descent
    return max((measure(label, font, False)[0] for label in labels), default=0.0) / 72


def _points_along(axis: Any, positions: np.ndarray) -> np.ndarray:
    low, high = axis.get_view_interval()
    pixels = axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
    return (positions - low) / (high - low) * pixels * 72 / axis.figure.dpi


class _SpacedTicks(Locator):
    """As many of the positions as there is room to label, the earlier ones first."""

    def __init__(self, positions: np.ndarray, room: float) -> None:
        self.positions, self.room = positions, room

    def __call__(self) -> Sequence[float]:
        points = _points_along(self.axis, self.positions)
        free, kept = np.ones(len(points), dtype=bool), []
        while free.any():
            first = free.argmax()
            kept.append(self.positions[first])
            free &= np.abs(points - points[first]) >= self.room
        return sorted(kept)


class _Names(Formatter):
    def __init__(self, names: dict[float, str]) -> None:
        self.names = names

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.names.get(x, "")


def name_ticks(
    axis: Axis, positions: ArrayLike, labels: Sequence[str], room: float = _LINE
) -> None:
    """Label the positions. Where they are under `room` points apart, earlier labels win."""
    places = np.asarray(positions, dtype=float)
    axis.set_major_locator(_SpacedTicks(places, room))
    axis.set_major_formatter(_Names(dict(zip(places, labels, strict=True))))


def name_columns(ax: Axes, positions: ArrayLike, labels: Sequence[str]) -> None:
    """Label the x axis, whose limits must be set: level if all fit so, and upright otherwise."""
    gaps = np.diff(np.sort(_points_along(ax.xaxis, np.asarray(positions, dtype=float))))
    width = 72 * inches(labels) + 4
    # The layout may still take some of the width.
    level = bool(np.all(0.8 * gaps >= width))
    name_ticks(ax.xaxis, positions, labels, width if level else _LINE)
    ax.tick_params(axis="x", labelrotation=0 if level else 90)


def name_points(ax: Axes, x: ArrayLike, y: ArrayLike, labels: Sequence[str]) -> None:
    """Label points of a scatter plot. Earlier ones get the nearer places."""
    notes = [
        ax.annotate(
            label,
            point,
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            size=FONT_SIZE - 1,
            color=INK,
            in_layout=False,
            arrowprops={"arrowstyle": "-", "color": MUTED, "lw": 0.5, "shrinkA": 0, "shrinkB": 2},
            bbox={"boxstyle": "square,pad=0.05", "color": "white", "alpha": 0.7, "lw": 0},
        )
        for label, point in zip(labels, np.column_stack([x, y]).tolist(), strict=True)
    ]
    ax.add_artist(_Arranger(notes))


class _Arranger(Artist):
    """Draws nothing: just before the notes are drawn, it moves each to the nearest free place."""

    def __init__(self, notes: list[Annotation]) -> None:
        super().__init__()
        self.notes = notes
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        ax: Any = self.axes
        point = ax.figure.dpi / 72
        anchors = [ax.transData.transform(note.xy) for note in self.notes]
        taken = [Bbox([anchor, anchor]).padded(2 * point) for anchor in anchors]
        for note, anchor in zip(self.notes, anchors, strict=True):
            note.set_visible(True)
            half = Text.get_window_extent(note, renderer).size / 2 + point
            for offset in _offsets(half, point):
                box = Bbox([anchor + offset - half, anchor + offset + half])
                inside = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
                if inside and not box.count_overlaps(taken):
                    note.xyann = tuple(offset / point)
                    taken.append(box)
                    break
            else:
                note.set_visible(False)


def _offsets(half: np.ndarray, point: float) -> Iterable[np.ndarray]:
    """Places for a label's centre around its point, in pixels, nearest first."""
    directions = [(1, 0), (-1, 0), (0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1)]
    for gap in range(3, 80, 6):
        yield from np.array(directions) * (half + gap * point)
