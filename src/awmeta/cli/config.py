"""The settings of one analysis, and the TOML file that stores them.

A saved file must open for ever: add keys, but never change what one means within a version.
"""

import difflib
import os
import re
import reprlib
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from .._options import NAME, PATH, PATH_OR_AUTO, SWITCH, WHOLE, ValueType
from .._version import __version__
from .._wording import listing
from ..datasets.accessions import as_accession
from ..errors import InputError
from ..io.files import ReaderNotes, Unreadable, blaming, locate, open_file, read_lines, unpack
from .flags import GROUPS, is_about_a_file, keys_of
from .staging import SAVED_NAME

FORMAT_VERSION = 1
#: False in a draft, until the user has checked its guesses.
CONFIRMED = "confirmed"
_ACCESSION_KEYS = ("path", "samples", "annotation")
_MOST_BYTES = 2**22
_BACKSLASHES = "Write a path with / or in 'single quotes': in double quotes a backslash is special."

_OTHER_SPELLINGS = {"rng": "seed", "methods": "method", "scheduler": "client", "study": "studies"}
_PATH_KEYS = {"path"} | {
    key for command in GROUPS for key, option in keys_of(command).items() if option.kind is PATH
}
_PATH_OR_AUTO_KEYS = {key for key, option in keys_of("run").items() if option.kind is PATH_OR_AUTO}


def is_path(key: str, value: Any) -> bool:
    return key in _PATH_KEYS or (key in _PATH_OR_AUTO_KEYS and value not in ("auto", None))


@dataclass
class Config:
    #: "run" or "combine".
    command: str
    #: For each file its ``path``, perhaps a ``name``, and its own settings.
    files: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)

    def override(self, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
        """Apply the command line. A per-study flag comes once for all, or once for each file."""
        if paths:
            self.files = [_named_path(path) for path in paths]
        for key, value in flags.items():
            for file in self.files:
                file.pop(key, None)
            option = keys_of(self.command)[key]
            if not option.per_study or option.kind.takes_list:
                self.options[key] = value
            elif len(value) == 1:
                self.options[key] = value[0]
            elif len(value) == len(self.files):
                self.options.pop(key, None)
                for file, own in zip(self.files, value, strict=True):
                    file.update({} if own == "" else {key: own})
            else:
                raise InputError(
                    f"{key}= was given {len(value)} times for {len(self.files)} files. Give it "
                    "once for all, or once for each file in their order, with '' for none."
                )

    def change_paths(self, change: Callable[[str], str], folder: Path = Path()) -> "Config":
        """An accession is no path, unless `folder` has a file of its name."""

        def new(key: str, value: Any) -> Any:
            if key in _ACCESSION_KEYS and (accession := as_accession(value, folder)):
                return accession
            return change(value) if is_path(key, value) else value

        def changed(table: Mapping[str, Any]) -> dict[str, Any]:
            return {key: new(key, one) for key, one in table.items()}

        options = changed(self.options)
        if "method_options" in options:
            options["method_options"] = replace_files(
                options["method_options"], lambda path: f"@{change(path)}"
            )
        return Config(self.command, [changed(file) for file in self.files], options)

    def paths(self) -> list[str]:
        """The files and folders that the analysis reads."""
        paths: list[str] = []

        def note(path: str) -> str:
            paths.append(path)
            return path

        options = {key: value for key, value in self.options.items() if key != "out"}
        Config(self.command, self.files, options).change_paths(note)
        return paths

    def as_toml(self) -> bytes:
        """The file that repeats this analysis from any working folder, into its own folder."""
        absolute = self.change_paths(lambda path: str(_at_home(path).absolute()))
        known = keys_of(self.command)
        options = {key: value for key, value in absolute.options.items() if known[key].recorded}
        head = (
            f"# Saved by awmeta {__version__}. To repeat the analysis:\n"
            f"#   awmeta {self.command} --config {SAVED_NAME}\n"
        )
        version = {"format_version": FORMAT_VERSION, "command": self.command}
        tables = [f"[[studies]]\n{tomli_w.dumps(file)}" for file in absolute.files]
        text = "\n".join([head + tomli_w.dumps(version | options | {"out": "."}), *tables])
        try:
            return text.encode()
        except UnicodeError:
            raise InputError("A file's name is not valid UTF-8 text. Rename it.") from None


def replace_files(options: Any, change: Callable[[str], Any], depth: int = 2) -> Any:
    """Replace each ``@path`` among method options, which may be nested by method."""
    if isinstance(options, dict) and depth:
        return {key: replace_files(value, change, depth - 1) for key, value in options.items()}
    is_file = isinstance(options, str) and options.startswith("@") and options.isprintable()
    return change(options[1:]) if is_file else options


def _named_path(argument: str) -> dict[str, Any]:
    match = re.fullmatch(r"([^/\\]*?[^/\\\s])=(.+)", argument)
    if match is None or os.path.lexists(argument.partition("::")[0]):
        return {"path": argument}
    return {"name": match[1], "path": match[2]}


def read_config(path: str, command: str | None) -> Config:
    """Read and check a config for this command, or for either. Paths are relative to its folder."""
    with blaming(path):
        file, _ = locate(path)
        source = unpack(open_file(file))
        if source.size > _MOST_BYTES:
            raise Unreadable("it is far too large for a config. Name the TOML file of settings.")
        config = _parse("\n".join(read_lines(source, ReaderNotes(file=path))), command)
    folder = file.parent if file.is_file() else Path()
    return config.change_paths(lambda one: str(folder / _at_home(one)), folder)


def _at_home(path: str) -> Path:
    # Unlike Path.expanduser, this leaves an unknown user's folder to be reported as missing.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _parse(text: str, command: str | None) -> Config:
    try:
        options = _respelled(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"it is not valid TOML: {error}. {_syntax_hint(text, error)}") from None
    version = options.pop("format_version", FORMAT_VERSION)
    _check("format_version", version, {"format_version": WHOLE}, "")
    if not 1 <= version <= FORMAT_VERSION:
        raise Unreadable(
            f"its format_version is {version!r}, and this awmeta knows none after "
            f"{FORMAT_VERSION}. Upgrade awmeta if a newer one saved it."
        )
    command = command or ("combine" if options.get("command") == "combine" else "run")
    if (own := options.pop("command", command)) != command:
        raise Unreadable(f"it is for the command {own!r}, not for {command!r}. Run it with that.")

    confirmed = options.pop(CONFIRMED, True)
    _check(CONFIRMED, confirmed, {CONFIRMED: SWITCH}, "")
    if not confirmed:
        raise InputError(
            "This config is a draft, whose groups are guesses. Check each study's groupby, "
            f"reference and group in it, and then set {CONFIRMED} = true."
        )

    files = _files(options.pop("studies", []))
    known = keys_of(command)
    kinds = {key: option.kind for key, option in known.items()}
    per_study = {key: option.kind for key, option in known.items() if option.per_study}
    for key, value in options.items():
        by_study = key in per_study and not is_about_a_file(known[key]) and isinstance(value, dict)
        for one in value.values() if by_study else [value]:
            _check(key, one, kinds, "")
    for number, file in enumerate(files, 1):
        place = f"in study {file.get('name', number)!r}, "
        for key, value in file.items():
            if key in known and key not in per_study:
                raise Unreadable(
                    f"{place}{key} cannot differ between studies. Move it above the first [table]."
                )
            _check(key, value, {"name": NAME, "path": PATH, **per_study}, place)
        if "path" not in file:
            raise Unreadable(f'{place}the file is missing. Add path = "...".')
    return Config(command, files, options)


def _respelled(table: dict[str, Any]) -> dict[str, Any]:
    """Accept keys spelled as flags or as Python's arguments."""
    known: dict[str, Any] = {}
    for key, value in table.items():
        name = _OTHER_SPELLINGS.get(key.lower(), key.lower().replace("-", "_"))
        if name in known:
            raise Unreadable(f"it sets {name} twice, the second time as {key!r}. Remove one.")
        known[name] = value
    return known


def _files(studies: Any) -> list[dict[str, Any]]:
    """Read a list or a table by name, whose entries are paths or tables of settings."""

    def settings(entry: Any) -> dict[str, Any]:
        return _respelled(entry) if isinstance(entry, dict) else {"path": entry}

    if isinstance(studies, dict):
        general = [key for key, one in keys_of("run").items() if not is_about_a_file(one)]
        for key in ("path", *general):
            if not isinstance(studies.get(key, {}), dict):
                raise Unreadable(
                    f"[studies] has the key {key!r}. Start each study with [[studies]] "
                    "or [studies.NAME], and put general settings above the first [table]."
                )
        return [{"name": name} | settings(entry) for name, entry in studies.items()]
    return [settings(entry) for entry in (studies if isinstance(studies, list) else [studies])]


def _check(key: str, value: Any, kinds: Mapping[str, ValueType], place: str) -> None:
    if key not in kinds:
        close = difflib.get_close_matches(key, [*kinds, "studies"], n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The keys are {listing(kinds, 40)}."
        raise Unreadable(f"{place}{key!r} is not a setting. {hint}")
    values = value if kinds[key].takes_list and isinstance(value, list) else [value]
    if not all(type(one) in kinds[key].types for one in values):
        raise Unreadable(f"{place}{key} is {reprlib.repr(value)}, but needs {kinds[key].words}.")
    if kinds[key] in (PATH, PATH_OR_AUTO) and not (value.strip() and value.isprintable()):
        raise Unreadable(f"{place}{key} is {value!r}, which is no path. {_BACKSLASHES}")


def _syntax_hint(text: str, error: Exception) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if "\\" in line:
        return _BACKSLASHES
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "Replace the curly quotes with straight ones."
    if not line.replace("\t", " ").isprintable():
        return "The line holds an invisible character, such as a no-break space. Type it again."
    return 'Lines look like n_perms = 1000 or groupby = "condition", with text in quotes.'
