"""Run one request from R, and report its value, its warnings and how it ended."""

import importlib
import traceback
import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import awmeta

from ..errors import DataWarning, InputError
from .decode import decode
from .encode import encode
from .figures import render
from .wire import Node, Record, pack, unpack

Callback = Callable[[Node], Node]


def answer(request: Node, callback: Callback) -> Node:
    """Call the function that the request names. No exception escapes: R raises its own.

    `callback` runs the R function that the user gave as ``test=``.
    """
    reply: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            reply = {"status": "ok", "value": _run(request, callback)}
        except KeyboardInterrupt:
            reply = {"status": "interrupt"}
        except InputError as error:
            reply = {"status": "input_error", "message": str(error)}
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            reply = {"status": "python_error", "message": message, "trace": traceback.format_exc()}
    reply["warnings"] = [
        {"message": str(item.message), "about_data": issubclass(item.category, DataWarning)}
        for item in caught
    ]
    return pack(encode(reply))


def _run(request: Node, callback: Callback) -> Any:
    call = decode(unpack(request))
    options = call["options"]
    if call["r_test"]:
        options["test"] = partial(_call_r, callback)
    function = reduce(getattr, call["name"].split("."), awmeta)
    if call["name"].startswith("pl."):
        return render(function, *call["arguments"], **options)
    return function(*call["arguments"], **options)


def _call_r(callback: Callback, *arguments: Any) -> Any:
    reply = decode(unpack(callback(pack([encode(argument) for argument in arguments]))))
    if "error" in reply:
        raise InputError(f"The function given as test= failed: {reply['error']}")
    return reply["value"]
