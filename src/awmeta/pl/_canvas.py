"""The matplotlib code that all figures share: Axes, panels, legends and labels.

Styles are set on each Axes, never in matplotlib's global settings. Labels show users' text as
typed, and never overlap. Which labels fit depends on the final size of the Axes, so that is decided
each time the figure is drawn.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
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
from matplotlib.text import Annotation, Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator
from matplotlib.transforms import ScaledTranslation, Transform
from numpy.typing import ArrayLike

from ..errors import InputError
from ._data import place_labels
from ._style import INK, LITTLE_TO_MUCH_STOPS, LOW_TO_HIGH_STOPS, MUTED, UNMEASURED

#: The size of text, in points. The figures' widths and heights assume this size.
FONT_SIZE = 9
#: The height that a line of text needs, in points.
_LINE_HEIGHT = 1.15 * FONT_SIZE
_POINTS_PER_INCH = 72
#: The resolution that journals ask of images, in dots per inch.
_JOURNAL_DPI = 300
#: matplotlib's number for embedding fonts as TrueType.
TRUETYPE = 42
#: The width and height, in inches, of a figure that only says why it has nothing to show.
_EMPTY_SIZE = (5, 1.5)

#: Options of `imshow` that draw a matrix as sharp cells, with its first row at the top.
CELLS: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
#: Options of `legend` that put it above the Axes.
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
#: The style of a line that marks zero, a threshold or what chance would give.
GUIDE: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "linestyle": (0, (4, 3))}

LOW_TO_HIGH = LinearSegmentedColormap.from_list("low_to_high", LOW_TO_HIGH_STOPS).with_extremes(
    bad=UNMEASURED
)
LITTLE_TO_MUCH = LinearSegmentedColormap.from_list("little_to_much", LITTLE_TO_MUCH_STOPS)

_offscreen = ContextVar("offscreen", default=False)


class JournalFigure(Figure):
    """A figure that saves as journals ask: with TrueType fonts, not Type 3, and at 300 dpi."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", max(self.dpi, _JOURNAL_DPI))
        # matplotlib's multi-page writer, `PdfPages`, embeds fonts only when it is closed. By then
        # the `rc_context` below has ended, so the font type cannot be changed for that writer.
        is_pdf_pages = hasattr(fname, "get_pagecount")
        settings: dict[Any, Any] = {}
        if not is_pdf_pages and _fonts_are_truetype():
            settings = {"pdf.fonttype": TRUETYPE, "ps.fonttype": TRUETYPE}
        with rc_context(settings):
            super().savefig(fname, **options)


def _fonts_are_truetype() -> bool:
    """Return whether all the fonts in use are TrueType files.

    matplotlib would wrongly embed other fonts, such as most .otf files, as if they were TrueType.
    """
    files = (findfont(FontProperties(family=[name])) for name in rcParams["font.family"])
    return all(file.lower().endswith(".ttf") for file in files)


class Panels(dict[str, Axes]):
    """The Axes of a figure with several panels, by name."""

    @property
    def figure(self) -> Any:
        return next(iter(self.values())).figure


@contextmanager
def offscreen() -> Iterator[None]:
    """Create this thread's figures without pyplot, so they need no GUI backend or `plt.close`."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def canvas(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the caller's Axes, or that of a new figure of this size in inches."""
    if ax is None:
        ax = _new_figure(width, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError("not_one_axes", given=type(ax).__name__)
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
    """Split the area of `ax` into a grid of named panels. `ax` shrinks to become the first."""
    n_rows = math.ceil(len(names) / n_columns)
    engine = ax.figure.figure.get_layout_engine()
    if engine is None or engine.adjust_compatible:
        # Without constrained layout, nothing makes room for the labels between the panels.
        spacing = {"wspace": 0.4, "hspace": 0.8} | spacing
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
    """Return a grid of equal panels, each of about this width and height in inches."""
    n_rows = math.ceil(len(names) / most_columns)
    n_columns = math.ceil(len(names) / n_rows)
    ax = canvas(ax, 0.4 + width * n_columns, 0.3 + height * n_rows)
    return divide(ax, names, n_columns)


def right_labels(ax: Axes, indent: float = 0) -> Axis:
    """Add a y axis for a column of text that starts `indent` inches to the right of the Axes."""
    right = ax.secondary_yaxis("right")
    right.spines["right"].set_visible(False)
    right.tick_params(length=0, labelsize=FONT_SIZE, pad=3.5 + _POINTS_PER_INCH * indent)
    return right.yaxis


def remove_frame(ax: Axes) -> None:
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def draw_empty(ax: Axes | None, reason: str) -> Axes:
    """Show only a message, such as "No gene belongs to a module", in place of a figure."""
    ax = canvas(ax, *_EMPTY_SIZE)
    ax.set_axis_off()
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", size=FONT_SIZE)
    return ax


def inches_from(ax: Axes, x: float, y: float) -> Transform:
    """Return a transform that measures in inches from (x, y), given as fractions of the Axes.

    Legends and colour bars use it, so that they keep their size when the Axes grows.
    """
    return ax.figure.dpi_scale_trans + ScaledTranslation(x, y, ax.transAxes)  # type: ignore[arg-type]


def colour_key(
    ax: Axes, image: ScalarMappable, label: str, ticks: Sequence[float], *, beside: bool = False
) -> None:
    """Draw a small colour bar below the Axes on the left, or `beside` it at the top right."""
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
    # The labels are set afterwards, because matplotlib may drop any that starts with an underscore.
    for text, (label, _) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(label)


def marker_key(colour: str, marker: str = "o", **style: Any) -> Line2D:
    style.setdefault("markersize", 5)
    return Line2D([], [], color=colour, marker=marker, linestyle="none", **style)


def title(ax: Axes, text: str, colour: str = INK) -> None:
    ax.set_title(text, size=FONT_SIZE, color=colour)


# Labels.


def short_label(text: object, most: int = 28) -> str:
    """Return the text as one line of at most `most` characters, with dollar signs escaped.

    matplotlib would read the text between two dollar signs as mathematics.
    """
    line = " ".join(str(text).split())
    if len(line) > most:
        # Related names tend to differ at their ends, so the middle is cut out.
        tail = (most - 1) // 3
        line = f"{line[: most - 1 - tail]}…{line[-tail:]}"
    return line.replace("$", r"\$")


def short_labels(names: Iterable[object], most: int = 28) -> list[str]:
    """Shorten each name with `short_label`, but keep different names distinguishable."""
    full_names = [str(name) for name in names]
    labels = [short_label(name, most) for name in full_names]
    for repeated in [label for label, uses in Counter(labels).items() if uses > 1]:
        # Several names were shortened to the same label. Shorten them again, this time starting
        # just before the first character in which they differ.
        alike = [i for i, label in enumerate(labels) if label == repeated]
        shared = commonprefix([full_names[i] for i in alike])  # noqa: RUF071 (not paths)
        start = max(0, len(shared) - most // 3)
        ellipsis = "…" if start > 0 else ""
        for i in alike:
            labels[i] = short_label(ellipsis + full_names[i][start:], most)
    uses = Counter(labels)
    return [label if uses[label] == 1 else f"{label} ({i})" for i, label in enumerate(labels, 1)]


def width_in_inches(labels: Iterable[str], family: str | None = None) -> float:
    """Return the width of the widest label, in inches."""
    font = FontProperties(family=family and [family], size=FONT_SIZE)
    measure = text_to_path.get_text_width_height_descent
    lines = (line for label in labels for line in label.splitlines())
    return max((measure(line, font, False)[0] for line in lines), default=0.0) / _POINTS_PER_INCH


class _SpacedTicks(Locator):
    """A tick locator that skips a position if its label would overlap an earlier position's.

    `room` is the length of axis that one label needs, in typographic points. If horizontal x-axis
    labels do not all fit, they are rotated by 90 degrees, so each needs only the text's height.
    """

    def __init__(self, positions: np.ndarray, room: float) -> None:
        self.positions, self.room = positions, room

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        pixels = axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
        points = self.positions / (high - low) * pixels * _POINTS_PER_INCH / axis.figure.dpi
        if self.room > _LINE_HEIGHT and (np.diff(np.sort(points)) < self.room).any():
            self.room = _LINE_HEIGHT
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


def label_ticks(
    axis: Axis, positions: ArrayLike, labels: Sequence[str], room: float = _LINE_HEIGHT
) -> None:
    """Label the positions, skipping any within `room` typographic points of an earlier label."""
    places = np.asarray(positions, dtype=float)
    axis.set_major_locator(_SpacedTicks(places, room))
    axis.set_major_formatter(_Names(dict(zip(places, labels, strict=True))))


def label_columns(ax: Axes, positions: ArrayLike, labels: Sequence[str]) -> None:
    """Label the x axis horizontally if all labels fit that way, and vertically otherwise."""
    label_ticks(
        ax.xaxis,
        positions,
        labels,
        max(_LINE_HEIGHT, _POINTS_PER_INCH * width_in_inches(labels) + 4),
    )


def label_points(ax: Axes, points: np.ndarray, labels: Sequence[str], others: np.ndarray) -> None:
    """Label `points` (rows of x and y), if possible without covering the points in `others`."""
    annotations = [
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
    ax.add_artist(_LabelPlacer(annotations, others))


class _LabelPlacer(Artist):
    """An invisible artist that moves the annotations apart just before they are drawn."""

    def __init__(self, annotations: list[Annotation], others: np.ndarray) -> None:
        super().__init__()
        self.annotations, self.others = annotations, others
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        if not self.annotations:
            return
        ax: Any = self.axes
        pixels_per_point = ax.figure.dpi / _POINTS_PER_INCH
        for annotation in self.annotations:
            annotation.set_visible(True)  # Hidden text cannot be measured.
        # `Text` measures the label alone, whereas `Annotation` would include its leader line.
        sizes = [Text.get_window_extent(text, renderer).size for text in self.annotations]
        points = [annotation.xy for annotation in self.annotations]
        offsets = place_labels(
            points=ax.transData.transform(points) / pixels_per_point,
            sizes=np.array(sizes) / pixels_per_point,
            bounds=ax.bbox.get_points() / pixels_per_point,
            others=ax.transData.transform(self.others) / pixels_per_point,
        )
        for annotation, offset in zip(self.annotations, offsets, strict=True):
            if np.isnan(offset).any():
                annotation.set_visible(False)
            else:
                annotation.xyann = tuple(offset)
