"""Run one request from R, and report its value, its warnings and how it ended."""

import inspect
import io
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stderr
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import awmeta

from ..errors import DataWarning, InputError, check_choice
from ..io.r.wire import Node, pack, unpack
from ..messages import MessageFormatter, formatted_by
from .convert import decode, encode

Callback = Callable[[Node], Node]
_R_ARGUMENTS = {"rng": "seed", "layer": "assay"}
_R_FUNCTIONS = {"read_result": "aw_read"}
#: An older reticulate's signal handler calls R, and raises this if R acts on the Ctrl-C there.
_INTERRUPTED_IN_R = "RuntimeError: (Unknown exception occurred)"
_VARIABLES = {"data_folder": "AWMETA_DATA", "geo_mirror": "AWMETA_GEO_MIRROR"}


@dataclass(frozen=True)
class RFormatter(MessageFormatter):
    """Words messages for R."""

    interface = "r"

    def name(self, argument: str) -> str:
        return _R_ARGUMENTS.get(argument, argument)

    def function(self, name: str) -> str:
        return _R_FUNCTIONS.get(name, f"aw_{name.removeprefix('aw_')}")

    def value(self, value: Any) -> str:
        if value is None or isinstance(value, bool):
            return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
        if isinstance(value, Mapping):
            items = (
                f"{key if str(key).isidentifier() else self.value(key)} = {self.value(item)}"
                for key, item in value.items()
            )
            return f"list({', '.join(items)})"
        if isinstance(value, list | tuple):
            return f"c({', '.join(map(self.value, value))})"
        return super().value(value)


def answer(request: Node, callback: Callback) -> Node:
    """Call the function that the request names. No exception escapes: R raises its own.

    `callback` runs the R function that the user gave as ``test=``.
    """
    reply: dict[str, Any]
    with (
        formatted_by(RFormatter()),
        warnings.catch_warnings(record=True) as caught,
        thread_safe_stderr(),
    ):
        warnings.simplefilter("always", DataWarning)
        try:
            reply = {"status": "ok", "value": _run(request, callback)}
        except KeyboardInterrupt:
            reply = {"status": "interrupt"}
        except InputError as error:
            reply = {"status": "input_error", "message": str(error), "code": error.code}
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            reply = {"status": "python_error", "message": message, "trace": traceback.format_exc()}
            if message == _INTERRUPTED_IN_R:
                reply = {"status": "interrupt"}
    reply["warnings"] = [
        {
            "message": str(item.message),
            "about_data": isinstance(item.message, DataWarning),
            "code": item.message.code if isinstance(item.message, DataWarning) else None,
        }
        for item in caught
    ]
    return pack(encode(reply))


def _run(request: Node, callback: Callback) -> Any:
    call = decode(unpack(request))
    for key, variable in _VARIABLES.items():
        if call.get(key):
            os.environ[variable] = call[key]
        elif key in call:  # An earlier R package sends only the first.
            os.environ.pop(variable, None)
    options = call["options"]
    if call["r_test"]:
        options["test"] = _r_test(callback)
    function = attrgetter(call["name"])(awmeta)
    return _checked_call(function, call["arguments"], options)


def _r_test(callback: Callback) -> Callable[..., Any]:
    def r_function(*groups: Any) -> Any:
        reply = decode(unpack(callback(pack(encode(groups)))))
        if "interrupt" in reply:
            raise KeyboardInterrupt
        if "error" in reply:
            raise InputError(reply["error"])
        parts = reply["parts"]
        return parts[0] if len(parts) == 1 else tuple(parts)

    return r_function


def dataset(name: str) -> Any:
    """One R function stands for the whole module, as with `render`."""
    check_choice("name", name, awmeta.datasets.__all__)
    found = getattr(awmeta.datasets, name)()
    return str(found) if isinstance(found, Path) else found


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
    from matplotlib import rc_context

    from ..pl._canvas import offscreen

    check_choice("type", kind, awmeta.pl.__all__)
    for name, size in {"dpi": dpi, "width": width, "height": height}.items():
        if size is not None and not (isinstance(size, int | float) and size > 0):
            raise InputError(f"{name}={size!r} must be a positive number.")
    with offscreen():
        figure = _checked_call(getattr(awmeta.pl, kind), arguments, options).figure
    figure.set_size_inches(width or figure.get_figwidth(), height or figure.get_figheight())
    image = io.BytesIO()
    # Journals ask for LZW compression, and for fonts that they can edit.
    packing = {"pil_kwargs": {"compression": "tiff_lzw"}} if "tif" in image_format else {}
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(image, format=image_format, dpi=dpi, **packing)
    return image.getvalue()


def figure_table(kind: str, result: Any, **options: Any) -> Any:
    """What R needs to draw a figure itself."""
    from . import figure_data

    if kind in awmeta.pl.__all__ and kind not in figure_data.__all__:
        raise InputError(f"There is no ggplot of type={kind!r}. aw_plot() draws and saves it.")
    check_choice("type", kind, figure_data.__all__)
    return _checked_call(getattr(figure_data, kind), [result], options)


def _checked_call(
    function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    """R's ``...`` passes any name on, so a wrong one is bad input and not a fault."""
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The arguments do not fit {function.__name__!r}: {error}.") from None
    return function(*arguments, **options)


# In RStudio, reticulate makes ``sys.stderr`` call into R, which only R's own thread may do.


class _StreamByThread:
    """R's console for the thread that made this, and the process's own stream for the others."""

    def __init__(self, console: Any) -> None:
        self._console = console
        self._thread = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        on_r_thread = threading.get_ident() == self._thread
        return getattr(self._console if on_r_thread else sys.__stderr__, name)


def thread_safe_stderr() -> AbstractContextManager[Any]:
    if not type(sys.stderr).__module__.startswith("rpytools"):
        return nullcontext()
    stream: Any = _StreamByThread(sys.stderr)
    return redirect_stderr(stream)
