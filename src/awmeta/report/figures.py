"""The report's figures.

The heatmap and the volcano plot are prepared here as plain data, which the templates in `page/`
draw, because matplotlib is slow to import. The figures that only some reports have are drawn by
`awmeta.pl`, and embedded as SVG images.
"""

import base64
import io
import math
import struct
import textwrap
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ..pl._data import (
    MOST_NAMED_GENES,
    Z_SCORE_LIMIT,
    Bands,
    by_pattern,
    expression,
    gene_rows,
    place_labels,
    runs,
    sample_order,
    study_widths,
    z_scores,
)
from ..pl._dots import Dots
from ..pl._style import (
    LOW_TO_HIGH_STOPS,
    UNMEASURED,
    blend,
    sample_colours,
    sample_key,
    symbol_words,
    with_letter,
)
from ..result import MetaResult
from ..result.data import shown_names

#: With more studies than this, the figures that have a part for each are left out or merged.
MOST_SHOWN_STUDIES = 40
#: An inch of a matplotlib figure takes this many CSS pixels on the page.
_SHOWN_DPI = 120
#: The resolution of the parts of a figure that are pixels, such as thousands of dots.
_IMAGE_DPI = 200

#: The heatmap image's largest height and width in pixels. A screen could not show more detail.
_MOST_LINES, _MOST_COLUMNS = 1200, 1200
#: The number of colours in the heatmap's scale. It is odd, so that zero is exactly white.
_SHADES = 33
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: The PNG header's codes for "8 bits per pixel" and "each pixel is an index into a palette".
_PNG_BIT_DEPTH, _PNG_PALETTE_TYPE = 8, 3

#: The width and height in pixels of a plot of dots, without its margins, for two kinds of screen.
_SIZES = {"wide": (600, 360), "narrow": (270, 300)}
#: The height of a gene's label and an overestimate of one character's width, in pixels. The true
#: width depends on the browser's fonts.
_LABEL_HEIGHT, _CHARACTER_WIDTH = 12, 8.5
#: The same for small letters, as in the label of an axis.
_PLAIN_CHARACTER_WIDTH = 7
#: The number of top genes that are labelled, and the most characters in a label.
_N_LABELS, _LONGEST_LABEL = 10, 20
#: An axis is divided into at most this many steps between ticks.
_MOST_TICK_STEPS = 7


@dataclass(frozen=True)
class Picture:
    """An SVG image as a data URL, with the width and height at which to show it, in CSS pixels."""

    address: str
    width: int
    height: int


def picture(draw: Callable[..., Any], *arguments: Any, **options: Any) -> Picture:
    """Call a figure function of `awmeta.pl`, and return the figure as an image for the page."""
    from matplotlib import rc_context

    from ..pl._canvas import offscreen

    with offscreen():
        figure = draw(*arguments, **options).figure
    svg = io.BytesIO()
    # These settings make the same file every time, and keep the user's own from cropping it.
    with rc_context({"svg.hashsalt": "awmeta", "savefig.bbox": None}):
        metadata = {"Creator": None, "Date": None}
        figure.savefig(svg, format="svg", dpi=_IMAGE_DPI, facecolor="white", metadata=metadata)
    width, height = (_SHOWN_DPI * figure.get_size_inches()).round().astype(int)
    return Picture(_address(svg.getvalue(), "svg+xml"), width, height)


def _address(image: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def heatmap(result: MetaResult, studies: Any, fdr: float) -> dict[str, Any] | None:
    """Return the data for the report's heatmap, or None without samples or significant genes.

    Each study's block of the heatmap is one PNG image. The HTML template arranges and labels them.
    """
    hits = result.significant(fdr)
    if studies is None or hits.empty or len(result.studies) > MOST_SHOWN_STUDIES:
        return None
    # Li & Tseng (2011) draw only concordant genes, whose letters agree in direction. If no
    # significant gene is concordant, all significant genes are drawn.
    if concordant := bool(hits["concordant"].any()):
        hits = result.significant(fdr, concordant=True)
    rows, groups = by_pattern(result, gene_rows(result, hits.index))
    bands = Bands.of(groups)
    shown = rows[_thinned(bands.lines, _MOST_LINES)]
    blocks = expression(result, studies, shown)
    selected = with_letter(result, shown, [study.name for study, _ in blocks])
    widths = study_widths(blocks)
    shares, colours = widths / widths.sum(), sample_colours([study for study, _ in blocks])
    panels = []
    for k, (study, values) in enumerate(blocks):
        samples = _thinned(np.arange(len(values)), int(np.ceil(shares[k] * _MOST_COLUMNS)))
        marks = (colours[k][sample] for sample in sample_order(study))
        panels.append(
            {
                "name": study.name,
                "width": round(100 * shares[k], 1),
                "samples": [(colour, len(list(run))) for colour, run in groupby(marks)],
                "selected": runs(selected[:, k]).tolist(),
                "cells": _image(z_scores(study, values)[:, samples]),
            }
        )
    return {
        "concordant": concordant,
        "marked": symbol_words(result)["X"],
        "n_genes": len(rows),
        "n_lines": len(shown),
        "bands": list(zip(bands.names, bands.sizes.tolist(), bands.heights.tolist(), strict=True)),
        "names": list(shown_names(result).iloc[rows]) if len(rows) <= MOST_NAMED_GENES else [],
        "studies": panels,
        "key": sample_key([study for study, _ in blocks]),
        "has_gaps": any(np.isnan(values).any() for _, values in blocks),
        "limit": Z_SCORE_LIMIT,
        "scale": _image(np.linspace(-Z_SCORE_LIMIT, Z_SCORE_LIMIT, _SHADES)[None]),
    }


def _thinned(items: IntArray, most: int) -> IntArray:
    """Return at most `most` of the items, evenly spaced."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def _image(scores: FloatArray) -> str:
    """Encode z-scores as the data URL of a PNG image, with one pixel for each.

    The image uses indexed colour, which needs one byte per pixel where RGB needs three.
    """
    shades = np.rint(
        (np.clip(scores, -Z_SCORE_LIMIT, Z_SCORE_LIMIT) + Z_SCORE_LIMIT)
        / (2 * Z_SCORE_LIMIT)
        * (_SHADES - 1)
    )
    palette = [*blend(LOW_TO_HIGH_STOPS, np.linspace(0, 1, _SHADES)), UNMEASURED]
    # In a PNG, each line of pixels starts with a byte that names its filter. 0 means no filter.
    lines = np.pad(np.nan_to_num(shades, nan=_SHADES).astype(np.uint8), ((0, 0), (1, 0)))
    chunks = (
        b"IHDR"
        + struct.pack(">IIBBBBB", *scores.shape[::-1], _PNG_BIT_DEPTH, _PNG_PALETTE_TYPE, 0, 0, 0),
        b"PLTE" + bytes.fromhex("".join(palette).replace("#", "")),
        b"IDAT" + zlib.compress(lines.tobytes(), level=1),
        b"IEND",
    )
    # A chunk is stored as the length of its data, its four-letter type, the data and a checksum.
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
    return _address(_PNG_SIGNATURE + b"".join(framed), "png")


def dot_plots(result: MetaResult, fdr: float) -> dict[str, Dots]:
    """Return the plots with a dot for each gene, by name, as far as the result has any to draw."""
    plots = {"manhattan": Dots.manhattan(result)} if Dots.have_places(result) else {}
    plots["volcano"] = Dots.volcano(result, fdr)
    return {name: points for name, points in plots.items() if points.drawn.any()}


def in_pixels(points: Dots, result: MetaResult) -> dict[str, dict[str, Any]]:
    """Return a plot's SVG coordinates, for each kind of screen."""
    best = points.best[:_N_LABELS]
    best = best[points.drawn[best]]
    names = list(shown_names(result).iloc[best])
    return {screen: _laid_out(points, best, names, *size) for screen, size in _SIZES.items()}


def _laid_out(
    points: Dots, best: IntArray, names: list[str], width: int, height: int
) -> dict[str, Any]:
    low, high = min(points.x[points.drawn].min(), 0), max(points.x[points.drawn].max(), 0)
    margin = (0.01 if points.chromosomes else 0.08) * (high - low) or 1.0
    top = 1.1 * max(points.y[points.drawn].max(), points.threshold or 0) or 1.0
    low, high = low - margin, high + margin

    def x_pixel(x: Any) -> Any:
        return np.rint(width * (x - low) / (high - low))

    def y_pixel(y: Any) -> Any:
        return np.rint(height * (1 - y / top))

    pixels = np.column_stack([x_pixel(points.x), y_pixel(points.y)])
    significant = np.unique(pixels[points.drawn & (points.kinds != "not significant")], axis=0)
    x_ticks = [
        (x_pixel(t), _number(t)) for t in _ticks(low, high) if points.has_effects or t.is_integer()
    ]
    if points.chromosomes:
        x_ticks = _spaced([(x_pixel(middle), name) for name, middle in points.chromosomes.items()])
    return {
        "width": width,
        "height": height,
        "limits": [float(low), float(high), float(top)],
        "paths": [_dots(pixels[layer.genes], height) for layer in points.layers],
        "x_ticks": x_ticks,
        "x_label": textwrap.wrap(points.x_label, int((width + 50) / _PLAIN_CHARACTER_WIDTH)),
        "y_ticks": [(y_pixel(tick), _number(tick)) for tick in _ticks(0, top)],
        "zero": x_pixel(0.0),
        "floor": None if points.floor is None else y_pixel(points.floor),
        "threshold": None if points.threshold is None else y_pixel(points.threshold),
        "labels": _labels(names, pixels[best], significant, width, height),
    }


def _spaced(ticks: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """Leave out the ticks whose labels would touch the one before."""
    kept = ticks[:1]
    for place, text in ticks[1:]:
        if place - kept[-1][0] > _CHARACTER_WIDTH * (len(text) + len(kept[-1][1])) / 2:
            kept.append((place, text))
    return kept


def _dots(pixels: FloatArray, height: int) -> str:
    """Return an SVG path with a dot for each pixel that holds a gene.

    A dot is a line of length zero with round ends, which is much shorter to write than a circle.
    """
    numbers = np.unique((pixels[:, 0] * (height + 1) + pixels[:, 1]).astype(np.int64))
    return "".join("M{} {}h0".format(*divmod(number, height + 1)) for number in numbers.tolist())


def _ticks(low: float, high: float) -> list[float]:
    """Return tick positions in steps of 1, 2 or 5 times a power of ten."""
    span = high - low
    unit = 10.0 ** math.floor(math.log10(span / _MOST_TICK_STEPS))
    step = unit * next((n for n in (1, 2, 5) if _MOST_TICK_STEPS * unit * n >= span), 10)
    return [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _number(value: float) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _labels(
    names: list[str], points: FloatArray, others: FloatArray, width: int, height: int
) -> list[dict[str, Any]]:
    """Return the text, position and leader line of each label for which there is room."""
    texts = [name if len(name) <= _LONGEST_LABEL else f"{name[:12]}…{name[-7:]}" for name in names]
    sizes = np.array([(_CHARACTER_WIDTH * len(text), _LABEL_HEIGHT) for text in texts])
    flip_y = np.array([1, -1])  # In an SVG, y increases downwards.
    bounds = np.array([(0, height), (width, 0)]) * flip_y
    offsets = place_labels(points * flip_y, sizes, bounds, others * flip_y) * flip_y
    labels = []
    for text, point, size, offset in zip(texts, points, sizes, offsets, strict=True):
        if np.isnan(offset).any():
            continue
        # The label's box (`size`) is wider than its text. Centred text could end up far from the
        # gene's dot, so the text is aligned to the side of the box that faces the dot.
        side = int(np.sign(offset[0]))
        x, y = point + offset - (side * size[0] / 2, 0)
        # The line from the dot to its label aims at the label's centre, and stops at its edge.
        share_inside = 1 / np.max(np.abs(offset) / np.maximum(size / 2, 1))
        leader_end = point + offset * (1 - share_inside)
        labels.append(
            {
                "text": text,
                "x": round(x, 1),
                "y": round(y, 1),
                "anchor": {1: "start", 0: "middle", -1: "end"}[side],
                "point": point.tolist(),
                "leader_end": leader_end.round(1).tolist(),
            }
        )
    return labels
