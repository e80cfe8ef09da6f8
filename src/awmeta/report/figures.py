"""The figures of the page."""

import base64
import io
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ..pl._data import (
    LIMIT,
    MOST_NAMED_GENES,
    Bands,
    Volcano,
    by_pattern,
    expression,
    gene_rows,
    runs,
    sample_order,
    study_widths,
    z_scores,
)
from ..pl._style import LOW_TO_HIGH_STOPS, UNMEASURED, blend, sample_colours, sample_key
from ..result import MetaResult
from ..result.data import shown_names

# Figures of `pl` as images in a page. Only they need matplotlib, which is slow to import.

#: An inch of a figure, in CSS pixels and in the picture's own, which keep it sharp when zoomed.
_SHOWN_DPI, _DPI = 120, 200


@dataclass(frozen=True)
class Picture:
    address: str
    #: In CSS pixels.
    width: int
    height: int


def picture(draw: Callable[..., Any], *arguments: Any, **options: Any) -> Picture:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from ..pl._canvas import offscreen

    with offscreen():
        figure = draw(*arguments, **options).figure
    figure.set(dpi=_DPI, facecolor="white")
    png = io.BytesIO()
    # Unlike savefig, this draws once, and heeds no setting that would crop the figure.
    FigureCanvasAgg(figure).print_png(
        png, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    width, height = (_SHOWN_DPI * figure.get_size_inches()).round().astype(int)
    return Picture(png_address(png.getvalue()), width, height)


def png_address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


# `pl.heatmap` for the page: an image of each study's cells, which the page lays out and labels.

#: Pixels of the cells, down and across: more than a screen shows. They bound the file's size.
_MOST_LINES, _MOST_COLUMNS = 1200, 1200
#: Shades of the scale. An odd number has white in the middle.
_SHADES = 33


def heatmap(result: MetaResult, studies: Any, fdr: float) -> dict[str, Any] | None:
    hits = result.significant(fdr)
    if studies is None or hits.empty:
        return None
    # The paper draws the concordant genes. Without any, the others are better than nothing.
    if concordant := bool(hits["concordant"].any()):
        hits = result.significant(fdr, concordant=True)
    rows, groups = by_pattern(result, gene_rows(result, hits.index))
    bands = Bands.of(groups)
    shown = rows[_thinned(bands.lines, _MOST_LINES)]
    blocks = expression(result, studies, shown)
    selected = result.weights[[study.name for study, _ in blocks]].to_numpy()[shown] == 1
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
        "n_genes": len(rows),
        "n_lines": len(shown),
        "bands": list(zip(bands.names, bands.sizes.tolist(), bands.heights.tolist(), strict=True)),
        "names": list(shown_names(result).iloc[rows]) if len(rows) <= MOST_NAMED_GENES else [],
        "studies": panels,
        "key": sample_key([study for study, _ in blocks]),
        "has_gaps": any(np.isnan(values).any() for _, values in blocks),
        "limit": LIMIT,
    }


def _thinned(items: IntArray, most: int) -> IntArray:
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def _image(scores: FloatArray) -> str:
    """A PNG with a palette, which is a third the size of one without."""
    shades = np.rint((np.clip(scores, -LIMIT, LIMIT) + LIMIT) / (2 * LIMIT) * (_SHADES - 1))
    palette = [*blend(LOW_TO_HIGH_STOPS, np.linspace(0, 1, _SHADES)), UNMEASURED]
    # Each line starts with its filter, and 0 is none.
    lines = np.pad(np.nan_to_num(shades, nan=_SHADES).astype(np.uint8), ((0, 0), (1, 0)))
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *scores.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE" + bytes.fromhex("".join(palette).replace("#", "")),
        b"IDAT" + zlib.compress(lines.tobytes(), level=1),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
    return png_address(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


# `pl.volcano` for the page, in the coordinates of an SVG.

#: In pixels, without the margins that the page adds.
_WIDTH, _HEIGHT = 560, 380
#: A label's line, and a generous width for one of its characters.
_LINE, _CHARACTER = 14, 8.5
_N_LABELS, _LONGEST_LABEL = 10, 20


def volcano(result: MetaResult, fdr: float) -> dict[str, Any] | None:
    points = Volcano.of(result, fdr)
    if not points.layers:
        return None
    low, high = min(points.x[points.drawn].min(), 0), max(points.x[points.drawn].max(), 0)
    margin = 0.08 * (high - low) or 1.0
    low, high, top = low - margin, high + margin, 1.1 * points.y[points.drawn].max() or 1.0

    def across(x: Any) -> Any:
        return np.rint(_WIDTH * (x - low) / (high - low))

    def down(y: Any) -> Any:
        return np.rint(_HEIGHT * (1 - y / top))

    x, y = across(points.x), down(points.y)
    best = result.table.index.get_indexer(result.significant(fdr).index[:_N_LABELS])
    best = best[points.drawn[best]]
    x_ticks = [t for t in _ticks(low, high) if points.has_effects or t.is_integer()]
    return {
        "points": points,
        "width": _WIDTH,
        "height": _HEIGHT,
        "paths": [_dots(x[layer.genes], y[layer.genes]) for layer in points.layers],
        "x_ticks": [(across(tick), _number(tick)) for tick in x_ticks],
        "y_ticks": [(down(tick), _number(tick)) for tick in _ticks(0, top)],
        "zero": across(0.0),
        "floor": None if points.floor is None else down(points.floor),
        "labels": _labels(list(shown_names(result).iloc[best]), x[best], y[best]),
    }


def _dots(x: FloatArray, y: FloatArray) -> str:
    """Lines of no length, which round ends turn into dots. Genes on one pixel share a dot."""
    pixels = np.unique((x * (_HEIGHT + 1) + y).astype(np.int64))
    return "".join("M{} {}h0".format(*divmod(pixel, _HEIGHT + 1)) for pixel in pixels.tolist())


def _ticks(low: float, high: float) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 7))
    step = next(unit * n for n in (1, 2, 5, 10) if 7 * unit * n >= high - low or n == 10)
    return [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _number(value: float) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _labels(names: list[str], x: FloatArray, y: FloatArray) -> list[dict[str, Any]]:
    """Each name in the nearest free place beside its point; without one, it is left out."""
    taken = [(left - 2, left + 2, middle, 8.0) for left, middle in zip(x, y, strict=True)]
    labels = []
    for name, at_x, at_y in zip(names, x, y, strict=True):
        text = name if len(name) <= _LONGEST_LABEL else f"{name[:12]}…{name[-7:]}"
        outwards = 1 if at_x > _WIDTH / 2 else -1
        for lift, gap, side in product((0, 1, -1, 2, -2, 3, -3), (8, 30), (outwards, -outwards)):
            near, middle = at_x + side * gap, at_y - lift * _LINE
            left, right = sorted((near, near + side * _CHARACTER * len(text)))
            is_inside = left > 0 and right < _WIDTH and _LINE / 2 < middle < _HEIGHT - _LINE / 2
            if is_inside and not any(
                left < end and start < right and abs(middle - level) < reach
                for start, end, level, reach in taken
            ):
                taken.append((left, right, middle, _LINE))
                place = {"x": near, "y": middle, "anchor": "start" if side > 0 else "end"}
                labels.append({"text": text, "point": (at_x, at_y), **place})
                break
    return labels
