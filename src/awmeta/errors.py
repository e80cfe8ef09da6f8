"""`InputError`, `DataWarning` and ways to raise them. Their texts are in `messages`."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path
from typing import Any

from .messages import Argument, Message, codes_in

_PACKAGE = str(Path(__file__).parent)
#: The functions that intercept warnings, from the innermost `with` block outwards. Each returns
#: True to pass a warning on, or False to stop it.
_handlers: ContextVar[tuple[Callable[[Message], bool], ...]] = ContextVar("handlers", default=())


class CodedException(Exception):
    """An exception built from a `Message`, or from a message's code and the values in its text."""

    def __init__(self, message: str | Message = "", /, **fields: Any) -> None:
        self.message = message if isinstance(message, Message) else Message(message, **fields)
        super().__init__(str(self.message))

    @property
    def code(self) -> str:
        """A short name for the kind of problem, which stays when the wording changes."""
        return self.message.code

    @property
    def fields(self) -> dict[str, Any]:
        """The values that the message mentions, by name, such as ``{"study": "GSE1234"}``."""
        return self.message.all_fields

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message,)


class InputError(CodedException, ValueError):
    """The input cannot be analysed. The message names the cause and how to fix it.

    ``code`` names the kind of problem, and ``fields`` holds details such as the study's name.
    """


class DataWarning(CodedException, UserWarning):
    """Something in the data deserves attention, but the analysis goes on.

    ``code`` names the kind of problem, and ``fields`` holds details such as the study's name.
    """


def warn(message: str | Message, /, **fields: Any) -> None:
    """Issue a `DataWarning`, attributed to the line of the user's code that called awmeta."""
    warning = DataWarning(message, **fields)
    if not all(handle(warning.message) for handle in _handlers.get()):
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


@contextmanager
def _handled_by(handler: Callable[[Message], bool]) -> Iterator[None]:
    token = _handlers.set((handler, *_handlers.get()))
    try:
        yield
    finally:
        _handlers.reset(token)


@contextmanager
def recorded_warnings(into: list[Any] | None = None, *, show: bool = True) -> Iterator[list[Any]]:
    """Collect the `Message` of each warning. If `show` is False, also suppress the warnings."""
    messages = [] if into is None else into

    def record(message: Message) -> bool:
        messages.append(message)
        return show

    with _handled_by(record):
        yield messages


@contextmanager
def ignored_warnings(codes: Collection[str] | None = None) -> Iterator[None]:
    """Drop the warnings with these codes, or all of them."""
    with _handled_by(lambda message: codes is not None and message.code not in codes):
        yield


def is_doubt(message: Message) -> bool:
    """Return whether a warning means that the results may be wrong."""
    return message.code in codes_in("doubts")


@contextmanager
def stopping_for_doubts() -> Iterator[None]:
    """Turn each warning that is a doubt into an `InputError`."""

    def stop(message: Message) -> bool:
        if is_doubt(message):
            raise InputError("stopped.one", cause=message, kinds=message.code)
        return True

    with _handled_by(stop):
        yield


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = Message("did_you_mean", word=close[0]) if close else ""
    raise InputError(
        "unknown_choice", given=Argument(argument, value), choices=list(choices), hint=hint
    )


def check_flag(what: Argument | Message, value: object) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputError("not_true_or_false", what=what, value=value)
    return bool(value)


def check_count(argument: str, value: object, least: int = 1) -> int:
    """Return a whole-number argument as an int."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError("not_a_whole_number", given=Argument(argument, value), least=least)
    return int(value)
