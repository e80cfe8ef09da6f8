"""Run one request from R, and report its value, its warnings and how it ended."""

import os
import traceback
import warnings
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import awmeta

from ..errors import DataWarning, InputError
from .console import thread_safe_stderr
from .decode import decode
from .encode import encode
from .signatures import checked_call
from .wire import Node, pack, unpack

Callback = Callable[[Node], Node]


def answer(request: Node, callback: Callback) -> Node:
    """Call the function that the request names. No exception escapes: R raises its own.

    `callback` runs the R function that the user gave as ``test=``.
    """
    reply: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught, thread_safe_stderr():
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
    if call["data_folder"]:
        os.environ["AWMETA_DATA"] = call["data_folder"]
    else:
        os.environ.pop("AWMETA_DATA", None)
    options = call["options"]
    if call["r_test"]:
        options["test"] = _r_test(callback)
    function = attrgetter(call["name"])(awmeta)
    return checked_call(function, call["arguments"], options)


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
