"""Which files a command may replace, and which a new result makes outdated.

There is one rule. A command replaces a file only if the user named it, or if awmeta wrote it for
the same purpose. Even a named file is safe if it is an input, or one of a run's own files.
"""

import filecmp
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, ignored_warnings

#: The config file that each run saves, from which the run can be repeated.
RERUN_CONFIG = "rerun.toml"
#: The subfolder for files that a new result has made obsolete.
OUTDATED = "outdated"
_RESULT = "result.h5ad"
#: The subfolder of a run in which `awmeta pathways` saves its result.
PATHWAYS = "pathways"

#: The files that a run itself writes. No other command may replace them.
_RUN_FILES = (
    *(RERUN_CONFIG, _RESULT, "genes.csv", "gene_sets.csv", "qvalues.csv", "report.html"),
    *("levels.csv", "levels.h5ad"),
)
_TABLES = (
    *("variability", "modules", "leave_one_out", "correlation", "enrichment"),
    *("top", "study_calls", "replicability", "meta_regression", "sharing"),
    *("signature", "signature_validation", "signature_scores"),
)
_FIGURES = (
    *("heatmap", "categories", "volcano", "pvalues", "forest", "gene", "compare"),
    *("pathways", "signature", "funnel", "survival", "levels", "manhattan"),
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

#: The attribute with which `write_studies` marks its .h5ad files. Saving one anew drops it.
STUDY_MARK = "written-by-awmeta"
#: Text that is in every file of ours with this ending, also in those of earlier releases.
_MARKS = {
    ".html": (b"default-src 'none'; img-src data:", b"awmeta"),
    ".json": (b'{"format_version"', b'"held_out"'),
    ".pdf": (b"Matplotlib",),
}
#: Two tables serve the same purpose if they share more than this part of all their headings.
_SHARED_HEADINGS = 0.7

Paths = Sequence[str | Path | None]


def results_in(folder: Path) -> list[str]:
    """Return the names of the subfolders that hold a result, as after a run of several methods."""
    return sorted(file.parent.name for file in folder.glob(f"[!.]*/{_RESULT}"))


def check_replaceable(target: Path, inputs: Paths, owner: Path | None = None) -> None:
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


def check_own(target: Path, new: Path) -> None:
    """Refuse to replace a file that the user did not name, unless it is an earlier `new` one."""
    if target.is_file() and not _is_earlier_version(target, new):
        raise InputError("output_is_not_ours", file=str(target))


def _is_earlier_version(old: Path, new: Path) -> bool:
    is_result = (old.parent / _RESULT).is_file() or results_in(old.parent)
    if (is_result and _is_run_file(old)) or filecmp.cmp(old, new, shallow=False):
        return True
    ending = old.suffix.lower()
    if ending in _MARKS:
        content = old.read_bytes()
        return all(mark in content for mark in _MARKS[ending])
    if ending == ".h5ad":
        import h5py

        try:
            with h5py.File(old) as file:
                is_saved = old.name in (_RESULT, "abundance.h5ad") and "uns/awmeta" in file
                return STUDY_MARK in file.attrs or is_saved
        except OSError:
            return False
    if old.name == RERUN_CONFIG:
        return old.read_bytes().startswith(b"# Saved by awmeta")
    before, now = _headings(old), _headings(new)
    n_shared, n_all = len({*before} & {*now}), len({*before, *now})
    return before[:1] == now[:1] and n_shared > _SHARED_HEADINGS * n_all


def _headings(file: Path) -> list[str]:
    from ..io.files import Unreadable
    from ..io.formats.contents import read_contents

    try:
        with ignored_warnings():
            return getattr(next(iter(read_contents(file).parts.values())), "header", [])
    except Unreadable:
        return []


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


def outdated_files(out: Path, stage: Path, inputs: Paths) -> tuple[list[Path], list[Path]]:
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
        # Pathways have a config of their own, but belong to the result beside them.
        if (out / name / _RESULT).is_file() and (out / name / PATHWAYS / _RESULT).is_file():
            files = sorted((out / name / PATHWAYS).iterdir())
            certain += [f for f in files if f.name in _USUAL_OUTPUTS and not _is_input(f, inputs)]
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


def new_outdated_folder(out: Path) -> Path:
    folders = (out / OUTDATED / str(number) for number in itertools.count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))
