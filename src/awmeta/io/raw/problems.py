"""How readers report: errors and warnings that name the file, and notes of what was decided."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError, warn


class Unreadable(Exception):
    """The cause and the way out. `blaming` adds the file's name."""


#: A warning arrives as an exception where the caller has turned warnings into errors.
_NOT_DAMAGE = (
    *(Unreadable, InputError, Warning),
    *(MemoryError, PermissionError, KeyboardInterrupt, SystemExit),
)


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Turn what goes wrong while reading into an `InputError` that names the file."""
    try:
        yield
    except Unreadable as problem:
        raise InputError(f"Cannot read {file}: {problem}") from problem.__cause__
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot read {file}: {reason}. Check the path and its rights.") from None
    except MemoryError:
        raise InputError(
            f"Cannot read {file}: it does not fit in memory. Allow the job more, or save only "
            "the samples that you need."
        ) from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report a library's failure as damage. Libraries raise nearly anything on broken input."""
    try:
        yield
    except _NOT_DAMAGE:
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise Unreadable(
            f"the {kind} is truncated or damaged ({detail}). Download or save it again."
        ) from error


class Notes(dict[str, str]):
    """What a file was read as and what was decided on the way, as text by topic."""

    def add(self, topic: str, text: str) -> None:
        if text not in self.get(topic, ""):
            self[topic] = f"{self[topic]}; {text}" if topic in self else text

    def warn(self, topic: str, text: str, advice: str = "") -> None:
        self.add(topic, text)
        warn(f"{self['file']}: {text}. {advice}".rstrip())
