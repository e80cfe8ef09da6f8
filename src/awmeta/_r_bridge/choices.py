"""Where one R function stands for a whole Python module, and chooses from it by name."""

import io
from typing import Any

import awmeta

from ..errors import InputError, check_choice
from .signatures import checked_call


def dataset(name: str) -> Any:
    check_choice("name", name, awmeta.datasets.__all__)
    return getattr(awmeta.datasets, name)()


def render(
    kind: str,
    *arguments: Any,
    image_format: str,
    dpi: float,
    width: float | None,
    height: float | None,
    **options: Any,
) -> bytes:
    """Draw a figure of `awmeta.pl` as an image file. A size left out fits the content."""
    from ..pl._canvas import offscreen

    check_choice("type", kind, awmeta.pl.__all__)
    for name, size in {"dpi": dpi, "width": width, "height": height}.items():
        if size is not None and not (isinstance(size, int | float) and size > 0):
            raise InputError(f"{name}={size!r} must be a positive number.")
    with offscreen():
        figure = checked_call(getattr(awmeta.pl, kind), arguments, options).figure
    figure.set_size_inches(width or figure.get_figwidth(), height or figure.get_figheight())
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=dpi)
    return image.getvalue()
