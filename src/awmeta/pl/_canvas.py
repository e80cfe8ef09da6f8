"""Where figures are drawn. Styles are set on each Axes, never in matplotlib's global settings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from os.path import commonprefix
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.gridspec import GridSpecBase
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Annotation, Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator
from matplotlib.transforms import Bbox, ScaledTranslation, Transform
from numpy.typing import ArrayLike

from ..errors import InputError
from ._style import INK, LITTLE_TO_MUCH_STOPS, LOW_TO_HIGH_STOPS, MUTED, UNMEASURED

#: In points. Figures are sized for it.
FONT_SIZE = 9

LOW_TO_HIGH = LinearSegmentedColormap.from_list("low_to_high", LOW_TO_HIGH_STOPS).with_extremes(
    bad=UNMEASURED
)
LITTLE_TO_MUCH = LinearSegmentedColormap.from_list("little_to_much", LITTLE_TO_MUCH_STOPS)

_offscreen = ContextVar("offscreen", default=False)


class JournalFigure(Figure):
    """Saves as journals ask: with TrueType fonts, not Type 3, and images of 300 dots an inch."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", max(self.dpi, 300))
        # PdfPages embeds the fonts only when it is closed, under the settings of that moment.
        embeds = not hasattr(fname, "get_pagecount") and _fonts_are_truetype()
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42} if embeds else {}):
            super().savefig(fname, **options)


def _fonts_are_truetype() -> bool:
    """Other outlines, as in most .otf files, would be embedded as if they were TrueType."""
    files = (findfont(FontProperties(family=[name])) for name in rcParams["font.family"])
    return all(file.lower().endswith(".ttf") for file in files)


class Panels(dict[str, Axes]):
    """The Axes of a figure with several panels, by name."""

    @property
    def figure(self) -> Any:
        return next(iter(self.values())).figure


@contextmanager
def offscreen() -> Iterator[None]:
    """Make this thread's new figures without pyplot, so that they need no backend or closing."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def canvas(ax: Axes | None, width: float, height: float) -> Axes:
    """The caller's Axes, or that of a new figure of this size in inches."""
    if ax is None:
        ax = _new_figure(width, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax= must be one matplotlib Axes, not a {type(ax).__name__}.")
    return _styled(ax)


def _new_figure(width: float, height: float) -> Figure:
    if _offscreen.get():
        return JournalFigure(figsize=(width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=JournalFigure)


def _styled(ax: Axes) -> Axes:
    ax.grid(False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT_SIZE)
    ax.xaxis.label.set_fontsize(FONT_SIZE)
    ax.yaxis.label.set_fontsize(FONT_SIZE)
    return ax


def divide(ax: Axes, names: Sequence[str], n_columns: int, **spacing: Any) -> Panels:
    """Fill the place of `ax` with panels, row by row. `ax` itself becomes the first."""
    n_rows = math.ceil(len(names) / n_columns)
    engine = ax.figure.figure.get_layout_engine()
    if engine is None or engine.adjust_compatible:
        spacing = {"wspace": 0.4, "hspace": 0.8} | spacing  # No layout will make room for labels.
    grid: GridSpecBase
    if (place := ax.get_subplotspec()) is not None:
        grid = place.subgridspec(n_rows, n_columns, **spacing)
    else:
        edges = zip(("left", "bottom", "right", "top"), ax.get_position().extents, strict=True)
        grid = ax.figure.add_gridspec(n_rows, n_columns, **dict(edges), **spacing)
    ax.set_subplotspec(grid[0])
    others = [_styled(ax.figure.add_subplot(grid[i])) for i in range(1, len(names))]
    return Panels(zip(names, [ax, *others], strict=True))


def tiles(
    ax: Axes | None, names: Sequence[str], width: float, height: float, most_columns: int = 4
) -> Panels:
    """Equal panels of about this size in inches, in rows that are as full as they can be."""
    n_rows = math.ceil(len(names) / most_columns)
    n_columns = math.ceil(len(names) / n_rows)
    ax = canvas(ax, 0.4 + width * n_columns, 0.3 + height * n_rows)
    return divide(ax, names, n_columns)


def right_labels(ax: Axes, indent: float = 0) -> Axis:
    """A further y axis, for a column of text that starts `indent` inches from the Axes."""
    right = ax.secondary_yaxis("right")
    right.spines["right"].set_visible(False)
    right.tick_params(length=0, labelsize=FONT_SIZE, pad=3.5 + 72 * indent)
    return right.yaxis


def remove_frame(ax: Axes) -> None:
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def say_empty(ax: Axes, message: str) -> Axes:
    """Put the reason in place of a figure that has nothing to show."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", size=FONT_SIZE)
    return ax


def inches_from(ax: Axes, x: float, y: float) -> Transform:
    """Coordinates in inches from a point of the Axes, for keys that must not scale with it."""
    return ax.figure.dpi_scale_trans + ScaledTranslation(x, y, ax.transAxes)  # type: ignore[arg-type]


def colour_key(
    ax: Axes, image: ScalarMappable, label: str, ticks: Sequence[float], *, beside: bool = False
) -> None:
    """A small colour bar under the Axes' left end, or beside its top."""
    if beside:
        place = ax.inset_axes((0.15, -1.35, 0.1, 1.3), transform=inches_from(ax, 1, 1))
    else:
        place = ax.inset_axes((0.08, -0.22, 1.4, 0.1), transform=inches_from(ax, 0, 0))
    place.grid(False)
    orientation = "vertical" if beside else "horizontal"
    bar = ax.figure.colorbar(image, cax=place, orientation=orientation, ticks=ticks)
    bar.set_label(label, size=FONT_SIZE - 1, labelpad=2)
    place.tick_params(labelsize=FONT_SIZE - 1, length=2, pad=2)


def legend(ax: Axes, entries: Sequence[tuple[str, Artist]], **placement: Any) -> None:
    sizes = {"fontsize": FONT_SIZE - 1, "title_fontsize": FONT_SIZE - 1}
    style: dict[str, Any] = {"frameon": False, "handlelength": 1.2, "columnspacing": 1.2, **sizes}
    drawn = ax.legend([handle for _, handle in entries], [" "] * len(entries), **style | placement)
    # Set afterwards, because matplotlib may leave out a label that starts with an underscore.
    for text, (label, _) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(label)


def marker_key(colour: str, marker: str = "o", **style: Any) -> Line2D:
    style.setdefault("markersize", 5)
    return Line2D([], [], color=colour, marker=marker, linestyle="none", **style)


def title(ax: Axes, text: str, colour: str = INK) -> None:
    ax.set_title(text, size=FONT_SIZE, color=colour)


#: For an image of a matrix.
CELLS: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
#: For a legend.
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
#: For a line that marks zero, a threshold or what chance would give.
GUIDE: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "linestyle": (0, (4, 3))}


# Labels that show users' text as typed and never overlap.
#
# What fits depends on the final size of the Axes, so it is decided each time they are drawn.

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
    """As `literal`, but names that differ stay different."""
    whole = [str(name) for name in names]
    short = [literal(name, most) for name in whole]
    for label in [label for label, uses in Counter(short).items() if uses > 1]:
        alike = [i for i, own in enumerate(short) if own == label]
        shared = commonprefix([whole[i] for i in alike])  # noqa: RUF071 (not paths)
        start = max(0, len(shared) - most // 3)
        for i in alike:
            short[i] = literal("…" * (start > 0) + whole[i][start:], most)
    uses = Counter(short)
    return [name if uses[name] == 1 else f"{name} ({i})" for i, name in enumerate(short, 1)]


def inches(labels: Iterable[str], family: str | None = None) -> float:
    """The width of the widest label."""
    font = FontProperties(family=family and [family], size=FONT_SIZE)
    measure = text_to_path.get_text_width_height_descent
    lines = (line for label in labels for line in label.splitlines())
    return max((measure(line, font, False)[0] for line in lines), default=0.0) / 72


class _SpacedTicks(Locator):
    """As many of the positions as there is room to label, the earlier ones first.

    Level labels along x need `room` points each. Once they lack it, they are turned upright.
    """

    def __init__(self, positions: np.ndarray, room: float) -> None:
        self.positions, self.room = positions, room

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        pixels = axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
        points = self.positions / (high - low) * pixels * 72 / axis.figure.dpi
        if self.room > _LINE and (np.diff(np.sort(points)) < self.room).any():
            self.room = _LINE
            axis.set_tick_params(labelrotation=90)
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
    """Label the x axis: level if all fit so, and upright otherwise."""
    name_ticks(ax.xaxis, positions, labels, max(_LINE, 72 * inches(labels) + 4))


def name_points(ax: Axes, points: np.ndarray, labels: Sequence[str], others: np.ndarray) -> None:
    """Label points, given as rows of x and y, if possible without covering the `others`."""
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
            arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.4, "shrinkA": 0, "shrinkB": 2},
            bbox={"boxstyle": "square,pad=0.05", "color": "white", "alpha": 0.7, "lw": 0},
        )
        for label, point in zip(labels, points.tolist(), strict=True)
    ]
    ax.add_artist(_Arranger(notes, others))


class _Arranger(Artist):
    """Draws nothing: just before the notes are drawn, it moves each to the nearest free place."""

    def __init__(self, notes: list[Annotation], others: np.ndarray) -> None:
        super().__init__()
        self.notes, self.others = notes, others
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        ax: Any = self.axes
        point = ax.figure.dpi / 72
        anchors = [ax.transData.transform(note.xy) for note in self.notes]
        others = ax.transData.transform(self.others)
        taken = [Bbox([anchor, anchor]).padded(2 * point) for anchor in anchors]
        leaders: list[Path] = []

        def is_free(box: Bbox) -> bool:
            inside = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
            crossed = (leader.intersects_bbox(box, filled=False) for leader in leaders)
            return inside and not box.count_overlaps(taken) and not any(crossed)

        def is_clear(box: Bbox, anchor: np.ndarray) -> bool:
            leader = Path([anchor, box.get_points().mean(axis=0)])
            crossed = (
                leader.intersects_bbox(label, filled=False) for label in taken[len(anchors) :]
            )
            return not any(crossed) and not box.padded(point).count_contains(others)

        for note, anchor in zip(self.notes, anchors, strict=True):
            note.set_visible(True)
            half = np.array(Text.get_window_extent(note, renderer).size) / 2 + point
            free = filter(is_free, _places(anchor, half, point))
            if (nearest := next(free, None)) is None:
                note.set_visible(False)
                continue
            box = next((box for box in chain([nearest], free) if is_clear(box, anchor)), nearest)
            note.xyann = tuple((box.min + half - anchor) / point)
            taken.append(box)
            leaders.append(Path([anchor, box.min + half]))


def _places(anchor: np.ndarray, half: np.ndarray, point: float) -> Iterator[Bbox]:
    """Boxes for a label around its point, in pixels, nearest first."""
    directions = np.array([(1, 0), (-1, 0), (0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1)])
    for gap in range(6, 60, 5):
        for centre in anchor + directions * (half + gap * point):
            yield Bbox([centre - half, centre + half])
