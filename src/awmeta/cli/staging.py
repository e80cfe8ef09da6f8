"""The one way that commands write: all files together or none, and never over an input."""

import errno
import filecmp
import itertools
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._wording import listing
from ..errors import InputError, warn

# What the files in a run's folder are: its own, made from it, or left from an earlier run.

SAVED_NAME = "rerun.toml"
#: The subfolder for what a new result has made obsolete.
OUTDATED = "outdated"
_RESULT = "result.h5ad"
_OWN = (SAVED_NAME, _RESULT, "genes.csv", "gene_sets.csv", "qvalues.csv", "report.html")
_TABLES = (
    *("variability", "modules", "leave_one_out", "correlation", "enrichment"),
    *("top", "study_calls", "replicability"),
)
_FIGURES = ("heatmap", "categories", "volcano", "pvalues", "forest", "gene", "compare")
_SIGNATURE = (".csv", ".json", ".pdf", "_validation.csv", "_scores.csv")
_OF_SETS = ("pathways.pdf", *(f"signature{ending}" for ending in _SIGNATURE))
#: The names that commands and their help give to outputs.
_USUAL = (
    *_OWN,
    *_OF_SETS,
    "genes.xlsx",
    *(f"{n}.csv" for n in _TABLES),
    *(f"{n}.pdf" for n in _FIGURES),
)
_NEVER_READ = (".pdf", ".svg", ".png", ".html", ".htm")
_WRITTEN = (*_NEVER_READ, ".csv", ".tsv", ".gz", ".xlsx", ".h5ad")

Paths = Sequence[str | Path | None]


def results_in(folder: Path) -> list[str]:
    return sorted(file.parent.name for file in folder.glob(f"[!.]*/{_RESULT}"))


def check_replaceable(target: Path, inputs: Paths, owner: Path | None = None) -> None:
    """Refuse to replace an input, or a result's own file unless its folder is `owner`."""
    if target.is_dir():
        raise InputError(f"{target} is a folder. Move it, or name another out=.")
    if not target.exists():
        return
    if _is_input(target, inputs):
        raise InputError(f"{target} is an input and would be replaced. Name another out=.")
    is_own = _is_own_file(target) or _is_own_file(target.resolve())
    if is_own and not (owner and _same(target.parent, owner)):
        raise InputError(f"{target} is a result's own file. Name another out=.")


def left_over(out: Path, stage: Path, inputs: Paths) -> tuple[list[Path], list[Path]]:
    """What the run in `stage` makes obsolete in `out`: for certain, and by the look of it."""
    inner = [name for name in results_in(out) if not (out / name / SAVED_NAME).exists()]
    if not ((out / SAVED_NAME).is_file() or (out / _RESULT).is_file()):
        return [], []
    places = ["", *(name for name in inner if (out / SAVED_NAME).is_file())]
    changed = [name for name in places if not _same_result(out / name, stage / name)]
    if changed == [""] and not any((one / _RESULT).exists() for one in (out, stage)):
        changed = [] if inner == results_in(stage) else changed
    certain, likely = [], []
    for name in changed:
        for file in sorted((out / name).iterdir()):
            replaced = (stage / name / file.name).exists()
            if replaced or not file.is_file() or _is_input(file, inputs):
                continue
            if file.name in _USUAL:
                certain.append(file)
            elif file.suffix in _WRITTEN:
                likely.append(file)
    return certain, likely


def place_for_outdated(out: Path) -> Path:
    folders = (out / OUTDATED / str(number) for number in itertools.count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


def _same_result(old: Path, new: Path) -> bool:
    files = old / _RESULT, new / _RESULT
    return all(file.is_file() for file in files) and filecmp.cmp(*files, shallow=False)


def _same(one: Path, other: Path) -> bool:
    """Whatever the links, and the case where the file system ignores it."""
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _is_own_file(file: Path) -> bool:
    folder = file.parent
    of_several = (folder / _RESULT).is_file() and (folder / ".." / SAVED_NAME).is_file()
    is_run = of_several or (folder / SAVED_NAME).is_file()
    return is_run and any(_same(file, folder / name) for name in _OWN)


def _is_input(file: Path, inputs: Paths) -> bool:
    for given in filter(None, inputs):
        for text in {str(given), str(given).partition("::")[0]}:
            path = Path(os.path.expanduser(text))  # noqa: PTH111
            if _same(file, path) or (path.is_dir() and _is_read_with(file, path)):
                return True
    return False


def _is_read_with(file: Path, folder: Path) -> bool:
    """Whether a folder of studies holds the file, other than as an output of a run in there."""
    if file.suffix.lower() in _NEVER_READ:
        return False
    if file.name in _USUAL and any((file.parent / up / SAVED_NAME).is_file() for up in (".", "..")):
        return False
    for parent in file.resolve().parents:
        if _same(parent, folder):
            return True
        if (parent / SAVED_NAME).is_file():
            break
    return any(entry.is_symlink() and _same(entry, file) for entry in folder.iterdir())


# One run at a time in a folder. The system holds the lock, so it ends with a killed process.

_HELD = (errno.EACCES, errno.EAGAIN)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    file = folder / ".awmeta.lock"
    descriptor = _acquire(file)
    try:
        yield
    finally:
        # Elsewhere the file must go while it is locked; Windows deletes none that is open.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            file.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(file: Path) -> int:
    while True:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        with suppress(OSError, AttributeError):  # A colleague's run must be able to take it over.
            os.fchmod(descriptor, file.parent.stat().st_mode & 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in _HELD:
                return descriptor  # Some clusters' file systems have no locks.
            os.close(descriptor)
            raise InputError(
                f"Another awmeta is writing to {file.parent}. Wait for it to end, or name another "
                "folder in out=."
            ) from None
        with suppress(FileNotFoundError):  # The run before may have deleted it just now.
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def staged_file(
    path: str | Path, inputs: Paths = (), report_of: Path | None = None
) -> Iterator[Path]:
    """Yield a path whose file takes the place of `path` if the block succeeds.

    Of a result's own files, only the report in the folder `report_of` may be replaced.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    owner = report_of if target.suffix.lower() == ".html" else None
    with _stage(target.parent, alone=False) as stage:
        check_replaceable(target, inputs, owner)  # Before any long work.
        yield stage / target.name
        check_replaceable(target, inputs, owner)
        _commit({stage / target.name: target}, stage)


@contextmanager
def staged_folder(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `out` if the block succeeds."""
    with _stage(out, alone=True) as stage:
        yield stage
        moves = _moves(stage, out)
        for target in moves.values():
            check_replaceable(target, ())
        _commit(moves, stage)


@contextmanager
def staged_run(out: Path, inputs: Paths = ()) -> Iterator[Path]:
    """As `staged_folder`, for a run. It replaces an earlier one, whose other files move aside."""
    with _stage(out, alone=True) as stage:
        yield stage
        moves = _moves(stage, out)
        for target in moves.values():
            check_replaceable(target, inputs, owner=target.parent)
        outdated, doubtful = left_over(out, stage, inputs)
        aside = place_for_outdated(out)
        _commit({file: aside / file.relative_to(out) for file in outdated} | moves, stage)
    _remove_if_empty([file.parent for file in outdated])
    if outdated:
        names = listing(file.relative_to(out).as_posix() for file in outdated)
        warn(f"Moved {names}, from an earlier analysis, to {aside}.")
    if doubtful:
        names = listing(file.relative_to(out).as_posix() for file in doubtful)
        warn(f"{out} still has {names}, perhaps from an earlier analysis.")


@contextmanager
def _stage(out: Path, *, alone: bool) -> Iterator[Path]:
    """It is made at once, so that a folder that cannot be written shows before any long work."""
    new_folders = _missing_folders(out)
    try:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, not a folder. Name another in out=.")
        out.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if alone:
                stack.enter_context(locked(out))
            stage = out / Path(tempfile.mkdtemp(prefix=".awmeta-", dir=out)).name
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            yield stage
    except InputError as error:  # A message should name the file that the user asked for.
        raise InputError(re.sub(r"\.awmeta-\w+[/\\]", "", str(error))) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {_reason(error)}. Earlier results are untouched. Check the "
            "rights and the free space there, or name another place in out=."
        ) from None
    finally:
        _remove_if_empty(new_folders)


def _moves(stage: Path, out: Path) -> dict[Path, Path]:
    files = sorted(file for file in stage.rglob("*") if file.is_file())
    return {file: out / file.relative_to(stage) for file in files}


def _commit(moves: Mapping[Path, Path], stage: Path) -> None:
    """Make all the moves, or undo those that were made."""
    for file in moves:
        if file.is_relative_to(stage):
            with file.open("rb+") as written:  # A full disk may show only now.
                os.fsync(written.fileno())
    new_folders = {
        folder for target in moves.values() for folder in _missing_folders(target.parent)
    }
    # Beside the stage, so that it can outlast it.
    spares = stage.with_name(f"{stage.name}.earlier")
    undo: dict[Path, Path] = {}
    with _uninterrupted():
        try:
            for number, (file, target) in enumerate(moves.items()):
                target.parent.mkdir(parents=True, exist_ok=True)
                step = {target: file}
                if len(moves) > 1 and os.path.lexists(target):
                    step = {_keep(target, spares / f"{number}-{target.name}"): target}
                file.replace(target)
                undo |= step
        except OSError as error:
            blocked = target if file.is_relative_to(stage) else file
            problem = f"Cannot replace {blocked}: {_reason(error)}."
            if stuck := _undo(undo):
                raise InputError(
                    f"{problem} Nor could {listing(stuck)} be put back, so the folder mixes two "
                    f"runs. The earlier files are in {spares}."
                ) from None
            shutil.rmtree(spares, ignore_errors=True)
            _remove_if_empty(sorted(new_folders, reverse=True))
            raise InputError(
                f"{problem} Earlier results are untouched. If another program has the file open, "
                "close it; or name another place in out=."
            ) from None
        shutil.rmtree(spares, ignore_errors=True)


def _keep(file: Path, spare: Path) -> Path:
    """The file itself stays, so that its name is never missing."""
    spare.parent.mkdir(exist_ok=True)
    try:
        os.link(file, spare, follow_symlinks=False)
    except (OSError, NotImplementedError):  # Not every file system has links.
        shutil.copy2(file, spare, follow_symlinks=False)
    return spare


def _undo(moves: Mapping[Path, Path]) -> list[str]:
    """Returns the names that could not be moved back."""
    stuck = []
    for file, place in moves.items():
        try:
            file.replace(place)
        except OSError:
            stuck.append(place.name)
    return stuck


def _missing_folders(folder: Path) -> list[Path]:
    return [one for one in (folder, *folder.parents) if not os.path.lexists(one)]


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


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
