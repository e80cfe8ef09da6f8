"""Helpers that render a figure and read back its texts and tick labels."""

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
    """Return the texts that leave the figure, and the pairs of texts that overlap."""
    seen, page = texts(drawing), drawing.figure.bbox.padded(1)
    cut = [text for text, box in seen if not (page.contains(*box.min) and page.contains(*box.max))]
    boxes = [(text, box.padded(-1)) for text, box in seen]
    pairs = combinations(boxes, 2)
    return cut + [(a, b) for (a, box_a), (b, box_b) in pairs if box_a.overlaps(box_b)]


def ticks(axis):
    """Return the tick labels by their position."""
    return {tick.get_loc(): tick.label1.get_text() for tick in _updated(axis)}


def _updated(axis):
    axis.get_majorticklabels()  # This makes matplotlib compute the ticks' positions and labels.
    return axis.get_major_ticks()
