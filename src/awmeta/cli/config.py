"""The settings of one analysis, and the TOML file that stores them.

Every saved config must stay readable by later releases. Keys may be added, but within one
``format_version`` the meaning of a key must never change.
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

from .._options import CONDITIONS, NAME, PATH, PATH_OR_AUTO, SWITCH, WHOLE, ValueType, as_list
from .._version import __version__
from ..datasets.accessions import as_accession
from ..errors import InputError
from ..io.files import ReaderNotes, Unreadable, blaming, locate, open_file, read_lines, unpack
from ..messages import Argument, Message, codes_in
from .flags import GROUPS, is_about_a_file, keys_of
from .replacing import RERUN_CONFIG

FORMAT_VERSION = 2
#: The key that `awmeta init` sets to false, so that a draft cannot run until the user checks it.
CONFIRMED = "confirmed"
#: The config keys whose value may be a GEO accession instead of a path.
_ACCESSION_KEYS = ("path", "samples", "annotation")
#: A config file above this size (4 MB) is refused, as probably a data file given by mistake.
_MAX_CONFIG_BYTES = 2**22
#: Alternative names for config keys. For example, Python's ``rng`` is accepted for ``seed``.
_KEY_ALIASES = {"rng": "seed", "methods": "method", "scheduler": "client", "study": "studies"}
_PATH_KEYS = {"path"} | {
    key for command in GROUPS for key, option in keys_of(command).items() if option.kind is PATH
}
_PATH_OR_AUTO_KEYS = {key for key, option in keys_of("run").items() if option.kind is PATH_OR_AUTO}


def is_path(key: str, value: Any) -> bool:
    return key in _PATH_KEYS or (key in _PATH_OR_AUTO_KEYS and value not in ("auto", None))


@dataclass
class Config:
    """The input files and the settings of one analysis."""

    #: The command that runs the analysis: "run" or "combine".
    command: str
    #: For each input file, its ``path``, an optional ``name``, and that file's own settings.
    files: list[dict[str, Any]] = field(default_factory=list)
    #: The settings that apply to all files.
    options: dict[str, Any] = field(default_factory=dict)

    def override(self, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
        """Replace the files and settings by those given on the command line.

        A per-study flag can be given once for all files, or once for each file.
        """
        if paths:
            self.files = [_named_path(path) for path in paths]
        for key, value in flags.items():
            for file in self.files:
                file.pop(key, None)
            option = keys_of(self.command)[key]
            if not option.per_study or option.kind.takes_list or option.kind is CONDITIONS:
                self.options[key] = value
            elif len(value) == 1:
                self.options[key] = value[0]
            elif len(value) == len(self.files):
                self.options.pop(key, None)
                for file, file_value in zip(self.files, value, strict=True):
                    if file_value != "":
                        file[key] = file_value
            else:
                raise InputError(
                    "flag_count_mismatch.files",
                    flag=Argument(key),
                    n_given=len(value),
                    n_files=len(self.files),
                )

    def change_paths(self, change: Callable[[str], str], folder: Path = Path()) -> "Config":
        """Return a copy in which `change` has been applied to every path.

        A GEO accession is not treated as a path, unless `folder` has a file of that name.
        """

        def new(key: str, value: Any) -> Any:
            if key in _ACCESSION_KEYS and (accession := as_accession(value, folder)):
                return accession
            return change(value) if is_path(key, value) else value

        def changed(table: Mapping[str, Any]) -> dict[str, Any]:
            return {key: new(key, value) for key, value in table.items()}

        options = changed(self.options)
        if "method_options" in options:
            options["method_options"] = replace_files(
                options["method_options"], lambda path: f"@{change(path)}"
            )
        return Config(self.command, [changed(file) for file in self.files], options)

    def paths(self) -> list[str]:
        """Return the files and folders that the analysis reads."""
        paths: list[str] = []

        def note(path: str) -> str:
            paths.append(path)
            return path

        options = {key: value for key, value in self.options.items() if key != "out"}
        Config(self.command, self.files, options).change_paths(note)
        return paths

    def as_toml(self, folder: Path, remarks: Sequence[str] = ()) -> bytes:
        """Return the text of a config that repeats this analysis.

        The config will be in `folder`, where its results go too. `remarks` become comments.
        """
        saved = self.change_paths(lambda path: _seen_from(folder, path))
        known = keys_of(self.command)
        options = {key: value for key, value in saved.options.items() if known[key].recorded}
        head = (
            f"# Saved by awmeta {__version__}. To repeat the analysis:\n"
            f"#   awmeta {self.command} --config {RERUN_CONFIG}\n"
        )
        head += "".join(f"# {remark}\n" for remark in remarks if remark.isprintable())
        version = {"format_version": FORMAT_VERSION, "command": self.command}
        tables = [f"[[studies]]\n{tomli_w.dumps(file)}" for file in saved.files]
        text = "\n".join([head + tomli_w.dumps(version | options | {"out": "."}), *tables])
        try:
            return text.encode()
        except UnicodeError:
            raise InputError("file_name_not_utf8") from None


def _seen_from(folder: Path, path: str) -> str:
    """Return a path as a config in `folder` should have it, so that it shows no home folder.

    Within one project it is relative, so that the project's folder can be moved as a whole.
    """
    given = _expand_home(path).absolute()
    file, folder, home = (
        given.parent.resolve() / given.name,
        folder.resolve(),
        Path.home().resolve(),
    )
    project = next(
        (parent for parent in (folder, *folder.parents) if file.is_relative_to(parent)), None
    )
    if project is not None and not home.is_relative_to(project):
        relative = Path(os.path.relpath(file, folder)).as_posix()
        return relative if relative.startswith("../") else f"./{relative}"
    return f"~/{file.relative_to(home).as_posix()}" if file.is_relative_to(home) else str(file)


def replace_files(options: Any, change: Callable[[str], Any], depth: int = 2) -> Any:
    """Replace each method option of the form ``@path`` by ``change(path)``.

    `depth` is how many levels of dicts are searched. The default, 2, covers {method: {option: x}}.
    """
    if isinstance(options, dict) and depth:
        return {key: replace_files(value, change, depth - 1) for key, value in options.items()}
    is_file = isinstance(options, str) and options.startswith("@") and options.isprintable()
    return change(options[1:]) if is_file else options


def _named_path(argument: str) -> dict[str, Any]:
    """Split ``NAME=PATH``, unless the whole argument is the name of an existing file."""
    match = re.fullmatch(r"([^/\\]*?[^/\\\s])=(.+)", argument)
    if match is None or os.path.lexists(argument.partition("::")[0]):
        return {"path": argument}
    return {"name": match[1], "path": match[2]}


def read_config(path: str, command: str | None) -> Config:
    """Read and validate a config. Its relative paths start from the folder that holds it.

    With `command` None, the config may be for either "run" or "combine".
    """
    with blaming(path):
        file, _ = locate(path)
        source = unpack(open_file(file))
        if source.size > _MAX_CONFIG_BYTES:
            raise Unreadable("config_too_large")
        config = _parse("\n".join(read_lines(source, ReaderNotes(file=path))), command)
    folder = file.parent if file.is_file() else Path()
    return config.change_paths(lambda named: str(folder / _expand_home(named)), folder)


def _expand_home(path: str) -> Path:
    # Path.expanduser raises for "~unknown_user". os.path keeps it, so it fails as a missing file.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _parse(text: str, command: str | None) -> Config:
    try:
        options = _standard_keys(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        hint = _syntax_hint(text, error)
        raise Unreadable("config_not_toml", detail=str(error), hint=hint) from None
    version = options.pop("format_version", FORMAT_VERSION)
    _check_setting("format_version", version, {"format_version": WHOLE})
    if not 1 <= version <= FORMAT_VERSION:
        raise Unreadable("config_version_unknown", version=version, latest=FORMAT_VERSION)
    command = command or ("combine" if options.get("command") == "combine" else "run")
    if (saved_command := options.pop("command", command)) != command:
        raise Unreadable("config_for_other_command", saved_command=saved_command, command=command)

    confirmed = options.pop(CONFIRMED, True)
    _check_setting(CONFIRMED, confirmed, {CONFIRMED: SWITCH})
    if not confirmed:
        raise InputError("config_not_confirmed")

    files = _files(options.pop("studies", []))
    known = keys_of(command)
    kinds = {key: option.kind for key, option in known.items()}
    per_study = {key: option.kind for key, option in known.items() if option.per_study}
    for key, value in options.items():
        by_study = (
            key in known and known[key].is_by_study(value) and not is_about_a_file(known[key])
        )
        values = value.values() if by_study else [value]
        for item in values:
            _check_setting(key, item, kinds)
    for number, file in enumerate(files, 1):
        try:
            _check_file(file, kinds, per_study)
        except Unreadable as problem:
            study = file.get("name", number)
            raise Unreadable("in_config_study", study=study, cause=problem.message) from None
    config = Config(command, files, options)
    return _from_version_1(config) if version == 1 else config


def _from_version_1(config: Config) -> Config:
    """Add the settings under which a config of format version 1 repeats its p-values.

    In that version, the checks only warned, and ``null = "auto"`` took the formula of every test.
    Repeated genes were averaged, samples without a partner were left out, and random effects were
    DerSimonian and Laird's.
    """
    options = {
        "accept": [*codes_in("findings"), "small_tables_corrected", "unpaired_samples"]
    } | config.options
    if config.command == "run":
        options.setdefault("collapse", "mean")
    test, methods = options.get("test"), as_list(options.get("method", "aw"))
    was_permuted = len(methods) > 1 or any(
        key in settings
        for key in ("gene_sets", "permutations", "subject_key")
        for settings in (options, *config.files)
    )
    if test in ("logrank", "pearson_r") and options.get("null") == "auto" and not was_permuted:
        options["null"] = "analytic"
    if "random_effects" in methods:
        given = config.options.get("method_options", {})
        options["method_options"] = _with_old_estimator(given, methods)
    return Config(config.command, config.files, options)


def _with_old_estimator(options: dict[str, Any], methods: list[str]) -> dict[str, Any]:
    if len(methods) == 1 or "estimator" in options:
        return {"estimator": "dl"} | options
    return options | {"random_effects": {"estimator": "dl"} | options.get("random_effects", {})}


def _standard_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Standardize the spelling of config keys: n-perms becomes n_perms, and rng becomes seed."""
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        name = _KEY_ALIASES.get(key.lower(), key.lower().replace("-", "_"))
        if name in renamed:
            raise Unreadable("config_setting_repeated", setting=name, spelling=key)
        renamed[name] = value
    return renamed


def _files(studies: Any) -> list[dict[str, Any]]:
    """Return the settings of each input file, from the config's ``studies`` key.

    That key holds a list, or a table by study name. Each entry is a path or a table of settings.
    """

    def settings(entry: Any) -> dict[str, Any]:
        return _standard_keys(entry) if isinstance(entry, dict) else {"path": entry}

    if isinstance(studies, dict):
        general = [key for key, option in keys_of("run").items() if not is_about_a_file(option)]
        for key in ("path", *general):
            if not isinstance(studies.get(key, {}), dict):
                raise Unreadable("config_setting_misplaced.in_studies", setting=key)
        return [{"name": name} | settings(entry) for name, entry in studies.items()]
    return [settings(entry) for entry in (studies if isinstance(studies, list) else [studies])]


def _check_file(
    file: Mapping[str, Any], kinds: Mapping[str, ValueType], per_study: Mapping[str, ValueType]
) -> None:
    for key, value in file.items():
        if key in kinds and key not in per_study:
            raise Unreadable("config_setting_misplaced.in_study", setting=key)
        _check_setting(key, value, {"name": NAME, "path": PATH, **per_study})
    if "path" not in file:
        raise Unreadable("config_study_lacks_path")


def _check_setting(key: str, value: Any, kinds: Mapping[str, ValueType]) -> None:
    """Check that a config key is known (in `kinds`), and that its value has the right type."""
    if key not in kinds:
        if close := difflib.get_close_matches(key, [*kinds, "studies"], n=1):
            raise Unreadable("config_setting_unknown.misspelled", setting=key, suggestion=close[0])
        raise Unreadable("config_setting_unknown.text", setting=key, settings=list(kinds))
    kind = kinds[key]
    values = value if kind.takes_list and isinstance(value, list) else [value]
    if not all(type(item) in kind.types for item in values):
        raise Unreadable(
            "config_value_invalid.type", setting=key, value=reprlib.repr(value), expected=kind.words
        )
    if kind in (PATH, PATH_OR_AUTO) and not (value.strip() and value.isprintable()):
        raise Unreadable("config_value_invalid.path", setting=key, value=value)


def _syntax_hint(text: str, error: Exception) -> Message:
    """Guess what is wrong with the line at which the TOML parser stopped."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if "\\" in line:
        return Message("toml_hint.backslash")
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return Message("toml_hint.curly_quotes")
    if not line.replace("\t", " ").isprintable():
        return Message("toml_hint.invisible")
    return Message("toml_hint.general")
