"""Figures for R, which receives the bytes of an image file."""

import io
from collections.abc import Callable
from typing import Any


def render(
    draw: Callable[..., Any],
    *arguments: Any,
    image_format: str,
    dpi: float,
    width: float | None = None,
    height: float | None = None,
    **options: Any,
) -> bytes:
    """Draw with a function of `awmeta.pl`. A size left out is the one that fits the content."""
    from ..pl._canvas import offscreen

    with offscreen():
        figure = draw(*arguments, **options).figure
    figure.set_size_inches(width or figure.get_figwidth(), height or figure.get_figheight())
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=dpi)
    return image.getvalue()
