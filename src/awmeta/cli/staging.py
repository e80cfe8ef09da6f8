"""Writing a command's output safely: all of its files or none, and never over an input.

A command first writes to a "stage", a hidden temporary folder inside the output folder. Only when
it has succeeded are the files moved to their final names. A run also locks its output folder, and
moves files that were derived from an earlier result into the subfolder ``outdated``.
"""

import filecmp
import itertools
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..messages import Message

#: The config file that each run saves, from which the run can be repeated.
RERUN_CONFIG = "rerun.toml"
#: The subfolder for files that a new result has made obsolete.
OUTDATED = "outdated"
_RESULT = "result.h5ad"
_LOCK_FILE = ".awmeta.lock"
#: How long to wait for the output folder's lock, in case another run is just releasing it.
_LOCK_WAIT_SECONDS = 0.1

#: The files that a run itself writes. No other command may replace them.
_RUN_FILES = (RERUN_CONFIG, _RESULT, "genes.csv", "gene_sets.csv", "qvalues.csv", "report.html")
_TABLES = (
    *("variability", "modules", "leave_one_out", "correlation", "enrichment"),
    *("top", "study_calls", "replicability"),
    *("signature", "signature_validation", "signature_scores"),
)
_FIGURES = (
    *("heatmap", "categories", "volcano", "pvalues", "forest", "gene", "compare"),
    *("pathways", "signature"),
)
#: The output names that the commands use by default, or that their help suggests.
_USUAL_OUTPUTS = (
    *_RUN_FILES,
    *("genes.xlsx", "signature.json"),
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.pdf" for name in _FIGURES),
)
#: The endings of figures and reports, which are never read as input.
_OUTPUT_ONLY_ENDINGS = (".pdf", ".svg", ".png", ".html", ".htm")
_OUTPUT_ENDINGS = (*_OUTPUT_ONLY_ENDINGS, ".csv", ".tsv", ".gz", ".xlsx", ".h5ad")

Paths = Sequence[str | Path | None]


@contextmanager
def staged_file(
    path: str | Path, inputs: Paths = (), report_of: Path | None = None
) -> Iterator[Path]:
    """Yield a temporary path, whose file is moved to `path` if the block succeeds.

    Files from `awmeta run`, such as genes.csv, are protected, except report.html in `report_of`.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError("output_is_folder.named", folder=str(path))
    owner = report_of if target.suffix.lower() == ".html" else None
    with _stage(target.parent, lock=False) as stage:
        _check_replaceable(target, inputs, owner)  # Fail early, before the work is done.
        yield stage / target.name
        _check_replaceable(target, inputs, owner)
        _commit({stage / target.name: target}, stage)


@contextmanager
def staged_folder(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `out` if the block succeeds."""
    with _stage(out, lock=True) as stage:
        yield stage
        moves = _moves(stage, out)
        for target in moves.values():
            _check_replaceable(target, ())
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
        for target in moves.values():
            _check_replaceable(target, inputs, owner=target.parent)
        outdated, possibly_outdated = _outdated_files(out, stage, inputs)
        archive = _new_outdated_folder(out)
        _commit({file: archive / file.relative_to(out) for file in outdated} | moves, stage)
    _remove_if_empty([file.parent for file in outdated])
    if outdated:
        names = [file.relative_to(out).as_posix() for file in outdated]
        warn("outdated_files_moved", files=names, folder=str(archive))
    if possibly_outdated:
        names = [file.relative_to(out).as_posix() for file in possibly_outdated]
        warn("outdated_files_remain.text", files=names, folder=str(out))


def results_in(folder: Path) -> list[str]:
    """Return the names of the subfolders that hold a result, as after a run of several methods."""
    return sorted(file.parent.name for file in folder.glob(f"[!.]*/{_RESULT}"))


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


# Which files may be replaced, and which are outdated.


def _check_replaceable(target: Path, inputs: Paths, owner: Path | None = None) -> None:
    """Raise an error if `target` is an input, or a file that a run wrote, such as result.h5ad.

    The one exception is a run's file in the folder `owner`, which may be replaced.
    """
    if target.is_dir():
        raise InputError("output_is_folder.in_the_way", folder=str(target))
    if not target.exists():
        return
    if _is_input(target, inputs):
        raise InputError("output_is_input", file=str(target))
    is_run_file = _is_run_file(target) or _is_run_file(target.resolve())
    if is_run_file and not (owner and _same_file(target.parent, owner)):
        raise InputError("output_belongs_to_result", file=str(target))


def _is_run_file(file: Path) -> bool:
    folder = file.parent
    is_subfolder_of_run = (folder / _RESULT).is_file() and (folder / ".." / RERUN_CONFIG).is_file()
    is_run = is_subfolder_of_run or (folder / RERUN_CONFIG).is_file()
    return is_run and any(_same_file(file, folder / name) for name in _RUN_FILES)


def _is_input(file: Path, inputs: Paths) -> bool:
    for given in filter(None, inputs):
        # An input may name a part of a file, as in "book.xlsx::sheet".
        for text in {str(given), str(given).partition("::")[0]}:
            path = Path(os.path.expanduser(text))  # noqa: PTH111
            if _same_file(file, path) or (path.is_dir() and _is_in_input_folder(file, path)):
                return True
    return False


def _is_in_input_folder(file: Path, folder: Path) -> bool:
    """Return whether `file` is input data in `folder`, and not awmeta output saved there."""
    if file.suffix.lower() in _OUTPUT_ONLY_ENDINGS:
        return False
    is_in_run = any((file.parent / up / RERUN_CONFIG).is_file() for up in (".", ".."))
    if is_in_run and file.name in _USUAL_OUTPUTS:
        return False
    for parent in file.resolve().parents:
        if _same_file(parent, folder):
            return True
        if (parent / RERUN_CONFIG).is_file():
            break
    return any(entry.is_symlink() and _same_file(entry, file) for entry in folder.iterdir())


def _same_file(first: Path, second: Path) -> bool:
    """Return whether two paths lead to one file, through links or by differing only in case."""
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _outdated_files(out: Path, stage: Path, inputs: Paths) -> tuple[list[Path], list[Path]]:
    """Find the files in `out` derived from an old result that the new one in `stage` replaces.

    Return two lists. The first has files with one of awmeta's output names, such as modules.csv.
    The second has other tables and figures (.csv, .pdf and so on), which may be the user's own.
    """
    has_config = (out / RERUN_CONFIG).is_file()
    if not (has_config or (out / _RESULT).is_file()):
        return [], []
    # A subfolder with its own rerun.toml is a separate run. In `places`, "" is `out` itself.
    subfolders = [name for name in results_in(out) if not (out / name / RERUN_CONFIG).exists()]
    places = ["", *subfolders] if has_config else [""]
    changed = [name for name in places if not _same_result(out / name, stage / name)]
    only_in_subfolders = not (out / _RESULT).exists() and not (stage / _RESULT).exists()
    if changed == [""] and only_in_subfolders and subfolders == results_in(stage):
        return [], []
    certain, possible = [], []
    for name in changed:
        for file in sorted((out / name).iterdir()):
            replaced = (stage / name / file.name).exists()
            if replaced or not file.is_file() or _is_input(file, inputs):
                continue
            if file.name in _USUAL_OUTPUTS:
                certain.append(file)
            elif file.suffix in _OUTPUT_ENDINGS:
                possible.append(file)
    return certain, possible


def _same_result(old: Path, new: Path) -> bool:
    files = old / _RESULT, new / _RESULT
    return all(file.is_file() for file in files) and filecmp.cmp(*files, shallow=False)


def _new_outdated_folder(out: Path) -> Path:
    folders = (out / OUTDATED / str(number) for number in itertools.count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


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
