"""Reading back what a figure shows."""

from itertools import combinations
from unittest import mock

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def texts(drawing):
    """Render the figure, and return each text that appears with its box in pixels."""
    canvas, seen, draw = FigureCanvasAgg(drawing.figure), [], Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            seen.append((text.get_text(), Text.get_window_extent(text, renderer)))

    with mock.patch.object(Text, "draw", record):
        canvas.draw()
    return seen


def words(drawing):
    return [text for text, _ in texts(drawing)]


def faults(drawing):
    """Texts that overlap, or that leave the figure."""
    seen, page = texts(drawing), drawing.figure.bbox.padded(1)
    cut = [text for text, box in seen if not (page.contains(*box.min) and page.contains(*box.max))]
    boxes = [(text, box.padded(-1)) for text, box in seen]
    return cut + [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


def ticks(axis):
    """Tick labels by position."""
    return {tick.get_loc(): tick.label1.get_text() for tick in _updated(axis)}


def _updated(axis):
    axis.get_majorticklabels()
    return axis.get_major_ticks()
