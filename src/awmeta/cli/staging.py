"""Writing a command's output safely: all of its files or none, and never over an input.

A command first writes to a "stage", a hidden temporary folder inside the output folder. Only when
it has succeeded are the files moved to their final names. A run also locks its output folder, and
moves files that were derived from an earlier result into the subfolder ``outdated``. The module
`replacing` decides which files those are, and which may be replaced.
"""

import os
import re
import shutil
import signal
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..messages import Message
from .replacing import Paths, check_own, check_replaceable, new_outdated_folder, outdated_files

_LOCK_FILE = ".awmeta.lock"
#: How long to wait for the output folder's lock, in case another run is just releasing it.
_LOCK_WAIT_SECONDS = 0.1

#: The outputs that are being staged. Each has its staged file, if the user did not name it.
_staged: dict[Path, Path | None] = {}


@contextmanager
def staged_file(
    path: str | Path, inputs: Paths = (), report_of: Path | None = None, *, named: bool = True
) -> Iterator[Path]:
    """Yield a temporary path, whose file is moved to `path` if the block succeeds.

    Files from `awmeta run`, such as genes.csv, are protected, except report.html in `report_of`.
    `named` says whether the user typed this path. If not, only a file of ours is replaced.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError("output_is_folder.named", folder=str(path))
    owner = report_of if target.suffix.lower() == ".html" else None
    with _stage(target.parent, lock=False) as stage, _claimed(target, None if named else stage):
        check_replaceable(target, inputs, owner)  # Fail early, before the work is done.
        yield stage / target.name
        check_replaceable(target, inputs, owner)
        # All the command's outputs are checked before the first is moved into place.
        for place, file in _staged.items():
            if file is not None and file.exists():
                check_own(place, file)
        _commit({stage / target.name: target}, stage)


@contextmanager
def _claimed(target: Path, stage: Path | None) -> Iterator[None]:
    if target.resolve() in (other.resolve() for other in _staged):
        raise InputError("output_named_twice", file=str(target))
    _staged[target] = stage and stage / target.name
    try:
        yield
    finally:
        del _staged[target]


@contextmanager
def staged_folder(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `out` if the block succeeds."""
    with _stage(out, lock=True) as stage:
        yield stage
        moves = _moves(stage, out)
        for file, target in moves.items():
            check_replaceable(target, ())
            check_own(target, file)
        _commit(moves, stage)


@contextmanager
def staged_run(out: Path, inputs: Paths = ()) -> Iterator[Path]:
    """Yield an empty folder for a run's files, which move into `out` if the block succeeds.

    The new files replace those of an earlier run. Tables and figures made from the earlier result,
    such as modules.csv, move to the subfolder ``outdated``.
    """
    with _stage(out, lock=True) as stage:
        yield stage
        moves = _moves(stage, out)
        for file, target in moves.items():
            check_replaceable(target, inputs, owner=target.parent)
            check_own(target, file)
        outdated, possibly_outdated = outdated_files(out, stage, inputs)
        archive = new_outdated_folder(out)
        _commit({file: archive / file.relative_to(out) for file in outdated} | moves, stage)
    _remove_if_empty(sorted({file.parent for file in outdated}, reverse=True))
    if outdated:
        names = [file.relative_to(out).as_posix() for file in outdated]
        warn("outdated_files_moved", files=names, folder=str(archive))
    if possibly_outdated:
        names = [file.relative_to(out).as_posix() for file in possibly_outdated]
        warn("outdated_files_remain.text", files=names, folder=str(out))


@contextmanager
def _stage(out: Path, *, lock: bool) -> Iterator[Path]:
    """Yield a temporary folder inside `out`, and remove it afterwards.

    The folder is created before the analysis starts, so an unwritable `out` is reported at once.
    """
    new_folders = _missing_folders(out)
    try:
        if out.exists() and not out.is_dir():
            raise InputError("output_needs_folder.is_file", file=str(out))
        out.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if lock:
                stack.enter_context(_locked(out))
            stage = out / Path(tempfile.mkdtemp(prefix=".awmeta-", dir=out)).name
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            yield stage
    except InputError as error:
        raise InputError(_with_final_paths(error.message)) from None
    except OSError as error:
        raise InputError("output_not_writable", folder=str(out), reason=_reason(error)) from None
    finally:
        _remove_if_empty(new_folders)


def _with_final_paths(value: Any) -> Any:
    """Remove the temporary folder from paths in a message, so it names the user's own path."""
    if isinstance(value, Message):
        fields = {name: _with_final_paths(field) for name, field in value.fields.items()}
        return Message(value.key, **fields)
    if isinstance(value, str | Path):
        return re.sub(r"\.awmeta-\w+[/\\]", "", str(value))
    return value


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system releases the lock if this process is killed."""
    from filelock import FileLock, Timeout  # Imported here to keep `awmeta --help` quick.

    file = folder / _LOCK_FILE
    # The lock file gets the folder's permissions, so that a colleague's run can use it too.
    # Do not fall back to a "soft" lock: that is a marker file, which a killed run leaves behind.
    lock = FileLock(file, mode=folder.stat().st_mode & 0o666, fallback_to_soft=False)
    try:
        lock.acquire(timeout=_LOCK_WAIT_SECONDS)
    except Timeout:
        raise InputError("output_folder_locked", folder=str(folder)) from None
    except OSError:
        pass  # Some clusters' file systems have no locks. The run then goes on without one.
    try:
        yield
    finally:
        # On Unix, filelock leaves the lock file behind. Delete it before releasing the lock, when
        # no other run can hold it. On Windows this unlink fails, but filelock removes the file.
        with suppress(OSError):
            file.unlink()
        lock.release()


# Moving the finished files into place.


def _moves(stage: Path, out: Path) -> dict[Path, Path]:
    files = sorted(file for file in stage.rglob("*") if file.is_file())
    return {file: out / file.relative_to(stage) for file in files}


def _commit(moves: Mapping[Path, Path], stage: Path) -> None:
    """Move each file to its target. If any move fails, undo those that were made."""
    for file in moves:
        if file.is_relative_to(stage):
            # Flush now, because some file systems report a full disk only at fsync.
            with file.open("rb+") as written:
                os.fsync(written.fileno())
    new_folders = {
        folder for target in moves.values() for folder in _missing_folders(target.parent)
    }
    # `stage` is always deleted, so the backups of replaced files go beside it. They then survive
    # even if a failed move cannot be rolled back.
    backups = stage.with_name(f"{stage.name}.earlier")
    undo: dict[Path, Path] = {}
    with _uninterrupted():
        try:
            for number, (file, target) in enumerate(moves.items()):
                target.parent.mkdir(parents=True, exist_ok=True)
                reverse_move = {target: file}
                if len(moves) > 1 and os.path.lexists(target):
                    reverse_move = {_back_up(target, backups / f"{number}-{target.name}"): target}
                file.replace(target)
                undo |= reverse_move
        except OSError as error:
            blocked = str(target if file.is_relative_to(stage) else file)
            if not_restored := _undo(undo):
                raise InputError(
                    "output_mixes_two_runs",
                    file=blocked,
                    reason=_reason(error),
                    not_restored=not_restored,
                    backups=str(backups),
                ) from None
            shutil.rmtree(backups, ignore_errors=True)
            _remove_if_empty(sorted(new_folders, reverse=True))
            raise InputError(
                "output_not_replaceable", file=blocked, reason=_reason(error)
            ) from None
        shutil.rmtree(backups, ignore_errors=True)


def _back_up(file: Path, backup: Path) -> Path:
    """Hard-link or copy `file` to `backup`, so that `file` itself never goes missing."""
    backup.parent.mkdir(exist_ok=True)
    try:
        os.link(file, backup, follow_symlinks=False)
    except (OSError, NotImplementedError):  # Not every file system has hard links.
        shutil.copy2(file, backup, follow_symlinks=False)
    return backup


def _undo(moves: Mapping[Path, Path]) -> list[str]:
    """Move files back to their earlier places, and return the names of those that failed."""
    failed = []
    for file, place in moves.items():
        try:
            file.replace(place)
        except OSError:
            failed.append(place.name)
    return failed


def _missing_folders(folder: Path) -> list[Path]:
    return [path for path in (folder, *folder.parents) if not os.path.lexists(path)]


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and SIGTERM while files are moved, so that two runs' files never mix."""
    handlers = {}
    with suppress(ValueError):  # Only the main thread can set signal handlers.
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
