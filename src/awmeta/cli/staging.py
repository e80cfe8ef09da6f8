"""Writing a command's files all together, or not at all."""

import os
import re
import shutil
import signal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


@contextmanager
def staged(out: Path, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move into `out` if the block succeeds.

    It is made at once, so that a folder that cannot be written shows before any long work.
    """
    new_folders = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)]
    stage = None
    try:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, not a folder. Name another in out=.")
        out.mkdir(parents=True, exist_ok=True)
        stage = out / Path(tempfile.mkdtemp(prefix=".awmeta-", dir=out)).name
        yield stage
        _move(stage, out, {Path(path).resolve() for path in inputs})
    except InputError as error:  # A message should name the file that the user asked for.
        raise InputError(re.sub(r"\.awmeta-\w+[/\\]", "", str(error))) from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write to {out}: {reason}. Earlier results are untouched. Check the rights "
            "and the free space there, or name another place in out=."
        ) from None
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        for folder in new_folders:
            with suppress(OSError):  # It stays unless it is empty.
                folder.rmdir()


@contextmanager
def staged_file(path: str | Path, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """As `staged`, for one file."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    with staged(target.parent, inputs) as stage:
        yield stage / target.name


def _move(stage: Path, out: Path, inputs: set[Path]) -> None:
    moves = {file: out / file.relative_to(stage) for file in stage.rglob("*") if file.is_file()}
    for file, target in moves.items():
        if target.resolve() in inputs:
            raise InputError(f"{target} is an input and would be replaced. Name another out=.")
        if target.is_dir():
            raise InputError(f"{target} is a folder. Move it, or name another out=.")
        with file.open("rb+") as written:  # A full disk may show only now.
            os.fsync(written.fileno())
    for target in moves.values():
        target.parent.mkdir(parents=True, exist_ok=True)
    with _uninterrupted():
        for file, target in moves.items():
            file.replace(target)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that it takes to finish, so that old and new never mix."""
    handlers = {}
    with suppress(ValueError):  # Only the main thread has signals.
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
