"""Run a request from R, and reply with its value or error and its warnings."""

import inspect
import io
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stderr
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import awmeta

from ..errors import CodedException, DataWarning, InputError, check_choice
from ..io.r.wire import Node, pack, unpack
from ..messages import Argument, MessageFormatter, formatted_by
from .convert import decode, encode

Callback = Callable[[Node], Node]
#: The arguments and functions whose name in R does not follow from their name in Python.
_R_ARGUMENTS = {"rng": "seed", "layer": "assay"}
_R_FUNCTIONS = {"read_result": "aw_read"}
#: The error that older versions of reticulate raise in place of KeyboardInterrupt, when R catches a
#: Ctrl-C during reticulate's own signal handler.
_INTERRUPTED_IN_R = "RuntimeError: (Unknown exception occurred)"
#: For each of these fields of a request from R, the environment variable that it sets.
_VARIABLES = {"data_folder": "AWMETA_DATA", "geo_mirror": "AWMETA_GEO_MIRROR"}


@dataclass(frozen=True)
class RFormatter(MessageFormatter):
    """Spells the arguments, values and functions in a message as an R user would type them."""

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
    """Call the function that the request names, and return the reply for R.

    Errors and warnings are part of the reply, and R raises them as its own conditions.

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
            reply = {"status": "input_error", "message": str(error), **_code_and_fields(error)}
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            reply = {"status": "python_error", "message": message, "trace": traceback.format_exc()}
            if message == _INTERRUPTED_IN_R:
                reply = {"status": "interrupt"}
        reply["warnings"] = [_warning_reply(item.message) for item in caught]
    return pack(encode(reply))


def _warning_reply(warning: Warning | str) -> dict[str, Any]:
    if isinstance(warning, DataWarning):
        return {"message": str(warning), "about_data": True, **_code_and_fields(warning)}
    return {"message": str(warning), "about_data": False}


def _code_and_fields(problem: CodedException) -> dict[str, Any]:
    fields = {name: _plain_field(value) for name, value in problem.fields.items()}
    return {"code": problem.code, "fields": fields}


def _plain_field(value: Any) -> Any:
    """Convert a value that a message quotes, such as a list of genes, to a plain R value."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return pd.Series(_plain_field(list(value.values())), index=[str(key) for key in value])
    if isinstance(value, str | pd.DataFrame) or not isinstance(value, Collection):
        return _plain_scalar(value)
    items = [_plain_scalar(item) for item in value]
    are_numbers = bool(items) and all(isinstance(item, int | float) for item in items)
    return np.array(items, dtype=None if are_numbers else object)


def _plain_scalar(value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Argument):
        return RFormatter().argument(value.name, value.value)
    return value if value is None or isinstance(value, int | float) else str(value)


def _run(request: Node, callback: Callback) -> Any:
    call = decode(unpack(request))
    for key, variable in _VARIABLES.items():
        if call.get(key):
            os.environ[variable] = call[key]
        elif key in call:  # Older R clients omit geo_mirror, which must leave its variable set.
            os.environ.pop(variable, None)
    options = call["options"]
    if call["r_test"]:
        options["test"] = _r_test(callback)
    function = attrgetter(call["name"])(awmeta)
    return _checked_call(function, call["arguments"], options)


def _r_test(callback: Callback) -> Callable[..., Any]:
    """Wrap the user's R function as a Python function that can be passed as ``test=``."""

    def r_function(*groups: Any) -> Any:
        reply = decode(unpack(callback(pack(encode(groups)))))
        if "interrupt" in reply:
            raise KeyboardInterrupt
        if "error" in reply:
            raise InputError("r_test_failed", detail=reply["error"])
        parts = reply["parts"]
        return parts[0] if len(parts) == 1 else tuple(parts)

    return r_function


def levels_table(results: Any) -> pd.DataFrame:
    """Return the table of all levels, for R, which can call only functions."""
    return results.table


def dataset(name: str) -> Any:
    """Load the named data set of `awmeta.datasets`, for R's ``aw_dataset()``."""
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
    """Draw a figure of `awmeta.pl`, and return the bytes of its image file.

    A width or height of None keeps the size that the figure chose for its content.
    """
    from matplotlib import rc_context

    from ..pl._canvas import TRUETYPE, offscreen

    check_choice("type", kind, awmeta.pl.__all__)
    for name, size in {"dpi": dpi, "width": width, "height": height}.items():
        if size is not None and not (isinstance(size, int | float) and size > 0):
            raise InputError("bad_image_size", given=Argument(name, size))
    with offscreen():
        figure = _checked_call(getattr(awmeta.pl, kind), arguments, options).figure
    figure.set_size_inches(width or figure.get_figwidth(), height or figure.get_figheight())
    image = io.BytesIO()
    # Journals ask for TIFF files with LZW compression, and for PDF files with editable text.
    packing = {"pil_kwargs": {"compression": "tiff_lzw"}} if "tif" in image_format else {}
    with rc_context({"pdf.fonttype": TRUETYPE}):
        figure.savefig(image, format=image_format, dpi=dpi, **packing)
    return image.getvalue()


def figure_table(kind: str, result: Any, **options: Any) -> Any:
    """Return the data, labels and colours from which R draws a figure with ggplot2."""
    from . import figure_data

    if kind in awmeta.pl.__all__ and kind not in figure_data.__all__:
        raise InputError("no_ggplot.of_type", kind=kind)
    check_choice("type", kind, figure_data.__all__)
    return _checked_call(getattr(figure_data, kind), [result], options)


def _checked_call(
    function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    """Call a function, and report unknown arguments as bad input.

    The R wrappers forward ``...`` unchecked, so a misspelled argument name is first caught here.
    """
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(
            "r_arguments_do_not_fit", function=function.__name__, detail=str(error)
        ) from None
    return function(*arguments, **options)


class _StreamByThread:
    """A stream that writes to R's console from R's thread, and to standard error from others."""

    def __init__(self, console: Any) -> None:
        self._console = console
        self._thread = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        on_r_thread = threading.get_ident() == self._thread
        return getattr(self._console if on_r_thread else sys.__stderr__, name)


def thread_safe_stderr() -> AbstractContextManager[Any]:
    """Keep worker threads from writing to R's console.

    In RStudio, reticulate makes ``sys.stderr`` call into R, which only R's own thread may do.
    """
    if not type(sys.stderr).__module__.startswith("rpytools"):
        return nullcontext()
    stream: Any = _StreamByThread(sys.stderr)
    return redirect_stderr(stream)
