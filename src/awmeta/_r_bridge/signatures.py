"""R's ``...`` passes any name on, so a wrong one is bad input and not a fault."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError


def checked_call(
    function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The arguments do not fit {function.__name__!r}: {error}.") from None
    return function(*arguments, **options)
