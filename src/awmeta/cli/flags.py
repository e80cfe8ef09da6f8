"""The options and flags that several commands share, and the parsing of their values.

A command that takes a config, such as `awmeta run`, gets one flag for each option of the Python
function behind it. Its further options, for the input files and the output, are declared here.
"""

import inspect
import re
import tomllib
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .._options import (
    COLUMNS,
    CONDITIONS,
    NAME,
    NAMES,
    NUMBER,
    NUMBERS,
    PATH,
    SWITCH,
    TABLE,
    WHOLE,
    Option,
    Options,
    declared_in,
    is_formula,
    option,
)
from .._wording import level_key
from ..errors import InputError
from ..messages import Argument
from ..settings import SetOptions, Settings, TableSettings
from ..studies.options import ACROSS_STUDIES, LevelOptions, StudyOptions
from .messages import be_quiet


@dataclass(frozen=True)
class StudyFiles(Options):
    """A study's sample sheet and gene annotation. A config's top-level values apply to all."""

    samples: str | None = option(None, PATH, "The sample sheet, matched by name.", per_study=True)
    annotation: str | None = option(None, PATH, "A table about the genes.", per_study=True)


def _column(name: str, help: str) -> str | None:
    return option(None, NAME, help, per_study=True, flags=(f"--{name}",))


@dataclass(frozen=True)
class TableFiles(Options):
    """Which columns and which contrast to read from a result table."""

    gene_column: str | None = _column("gene", "The heading of the gene names.")
    pvalue_column: str | None = _column("pvalue", "The heading of the raw p-values.")
    effect_column: str | None = _column("effect", "The heading of the log fold changes.")
    error_column: str | None = _column("error", "The heading of the effects' standard errors.")
    contrast: str | None = _column("contrast", "Which contrast to read, if a table has several.")
    unit: str | None = _column("unit", "What the effects are: log2, ln, log10 or ratio.")


@dataclass(frozen=True)
class MatrixFiles(Options):
    """The input of `awmeta combine` as genes x studies matrices, instead of a table per study."""

    pvalues: str | None = option(None, PATH, "In place of tables: genes x studies of p-values.")
    effects: str | None = option(None, PATH, "With --pvalues: the effects.")
    errors: str | None = option(None, PATH, "With --effects: their standard errors.")


@dataclass(frozen=True)
class OneLevel(Options):
    """The level of a run with ``--by`` that `awmeta pathways` was given."""

    level: str | None = option(None, NAME, "With by: analyse only this level.")


@dataclass(frozen=True)
class Output(Options):
    """Where the results go, and what is reported."""

    out: str | None = option(None, PATH, "The folder to write to.", flags=("--out", "-o"))
    fdr: float = option(0.05, NUMBER, "Genes with a q-value up to this are findings.")
    report: bool = option(True, SWITCH, "Write report.html.")


#: The options that list samples or studies. They are split only once those have been read.
NAMES_OF_DATA = ("exclude", "flip")
#: The groups of options that each command takes.
GROUPS: dict[str, tuple[type[Options], ...]] = {
    "run": (
        *(Output, StudyFiles, TableFiles, StudyOptions, Settings),
        *(LevelOptions, OneLevel, SetOptions),
    ),
    "combine": (Output, TableFiles, MatrixFiles, TableSettings, SetOptions),
}
#: `awmeta pathways` has the options of both `awmeta run` and `awmeta combine`, as it takes the
#: input of either.
_OF_BOTH: tuple[type[Options], ...] = (SetOptions, *GROUPS["run"], *GROUPS["combine"])
GROUPS["pathways"] = tuple(group for group in _OF_BOTH if group is not OneLevel)


def keys_of(command: str) -> dict[str, Option]:
    """Return a command's options, by their key in a config."""
    if command == "de-table":  # It tests one study, so options about several studies do not apply.
        checking = (Settings.declared()[name] for name in ("checks", "accept"))
        options = (*declared_in(StudyFiles, StudyOptions).values(), *checking)
        return {option.key: option for option in options if option.name not in ACROSS_STUDIES}
    return {option.key: option for option in declared_in(*GROUPS[command]).values()}


def flags_of(command: str) -> list[Option]:
    """Return a command's options that have a flag. Only `awmeta pathways` has gene-set flags."""
    config_only = () if command == "pathways" else declared_in(SetOptions, OneLevel)
    return [option for option in keys_of(command).values() if option.name not in config_only]


def is_about_a_file(option: Option) -> bool:
    """Return whether an option says how to read a file, as ``samples`` and ``contrast`` do."""
    return option.name in TableFiles.declared() or (option.per_study and option.kind is PATH)


def flag(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def declared(option: Option) -> Any:
    """Build the Typer flag for an option, with the option's default shown in its help text."""
    name = option.key.replace("_", "-")
    names = option.flags or [f"--{name}/--no-{name}" if option.kind is SWITCH else f"--{name}"]
    each = (
        "* "
        if option.per_study and not (option.kind.takes_list or option.kind is CONDITIONS)
        else ""
    )
    shown = (
        {True: "yes", False: "no"}[option.default]
        if type(option.default) is bool
        else option.default
    )
    default = "" if option.default in (None, ()) else f" [default: {shown}]"
    return flag(option.kind.metavar or None, each + option.described() + default, *names)


def with_flags(
    command: str, only: Container[str] | None = None
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator that adds a flag for each option of `command` to a function.

    The function receives the flags' values in ``**options``. A flag that the user omits is None
    there, rather than its default, so that it does not override the config file.
    """

    def parameter(option: Option) -> inspect.Parameter:
        kind: Any = {WHOLE: int, NUMBER: float, SWITCH: bool}.get(option.kind, str)
        if option.per_study or option.kind.takes_list or option.kind is TABLE:
            kind = list[str]
        annotation = Annotated[kind | None, declared(option)]
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(option.key, keyword, default=None, annotation=annotation)

    def add(function: Any) -> Callable[..., None]:
        *explicit, _ = inspect.signature(function).parameters.values()
        options = [option for option in flags_of(command) if only is None or option.name in only]
        function.__signature__ = inspect.Signature([*explicit, *map(parameter, options)])
        return function

    return add


def parsed(command: str, texts: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that were given, with lists and KEY=VALUE pairs parsed."""
    values = given(**texts)
    for key, text in values.items():
        kind = keys_of(command)[key].kind
        if kind is TABLE:
            values[key] = keywords(key, text)
        elif kind is CONDITIONS:
            values[key] = conditions(key, text)
        elif kind in (NAMES, NUMBERS) and key not in NAMES_OF_DATA:
            values[key] = items(text) if kind is NAMES else numbers(text)
    return given(**values)


def split_names(texts: dict[str, Any], command: str, studies: Mapping[str, Any]) -> dict[str, Any]:
    """Split the flags that list columns, samples or studies, such as ``--covariates age,sex``.

    Such a name may itself contain a comma, so splitting needs the names in the loaded studies.
    """
    declared = keys_of(command)
    keys = [k for k in texts if texts[k] and (k in NAMES_OF_DATA or declared[k].kind is COLUMNS)]
    known = set(studies)
    for study in studies.values() if keys else ():
        if (obs := getattr(study, "obs", None)) is not None:
            known |= set(obs.columns)
            if "exclude" in keys:
                # Merged replicates, and the studies of one file, are named by a column's values.
                known |= {*obs.index, *(str(cell) for key in obs for cell in obs[key].unique())}
    return {key: items(texts[key], _Qualified(known)) for key in keys}


def split_levels(text: Any, studies: Mapping[str, Any]) -> Any:
    """Split ``--group RA,OA`` into the levels to pool, but keep a level that has a comma whole."""
    if "," not in str(text):
        return text
    tables = [study.obs for study in studies.values() if hasattr(study, "obs")]
    cells = {level_key(cell) for obs in tables for key in obs for cell in obs[key].unique()}
    levels = items([text], _Levels(cells))
    return levels if len(levels) > 1 else text


class _Levels(set[str]):
    def __contains__(self, level: object) -> bool:
        return super().__contains__(level_key(level))


class _Qualified:
    """Holds some names, and also each of them after a study's name, as in "liver:rep 1"."""

    def __init__(self, names: set[str]) -> None:
        self.names = names

    def __contains__(self, name: object) -> bool:
        parts = str(name).split(":")
        ways = ((":".join(parts[:k]), ":".join(parts[k:])) for k in range(len(parts)))
        return any(
            rest in self.names and ("," not in study or study in self.names) for study, rest in ways
        )


_RUN = keys_of("run")
Texts = list[str] | None

Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", callback=be_quiet, help="Print only warnings and errors.")
]
Studies = Annotated[
    Texts, _argument("STUDY...", "Files, folders or accessions, as PATH or NAME=PATH.")
]
Tables = Annotated[Texts, _argument("TABLE...", "Result tables, each as PATH or NAME=PATH.")]
File = Annotated[str, _argument("FILE", "A file, a folder, or an accession of GEO.")]
Result = Annotated[str, _argument("RESULT", "A folder that a run wrote, or its result.h5ad.")]

OutFile = Annotated[
    str | None, flag("FILE", "The file to write. [default: beside the result]", "--out", "-o")
]
Figure = Annotated[str | None, flag("FILE", "Also draw it, as .pdf, .svg or .png.")]
ConfigFile = Annotated[str | None, flag("FILE", "A TOML file of settings. Flags override it.")]
RunConfig = Annotated[
    str | None,
    flag("FILE", "The settings that name the studies. [default: rerun.toml beside the result]"),
]

MethodOptions = Annotated[Texts, declared(_RUN["method_options"])]
Alternative = Annotated[str | None, declared(_RUN["alternative"])]
Fdr = Annotated[float | None, declared(_RUN["fdr"])]
Seed = Annotated[int | None, declared(_RUN["seed"])]
Jobs = Annotated[int | None, declared(_RUN["n_jobs"])]
Client = Annotated[str | None, declared(_RUN["client"])]
Bootstraps = Annotated[int | None, flag("N", "Bootstrap samples. [default: 200]")]
BootstrapTest = Annotated[
    str | None, flag("NAME", "The test. [default: the result's, or else moderated_t]")
]


def given(**options: Any) -> dict[str, Any]:
    """Drop the flags that were not given, so that the Python function's defaults apply."""
    return {name: value for name, value in options.items() if value is not None and value != []}


def items(values: Iterable[str] | None, known: Container[str] = ()) -> list[str]:
    """Split a repeatable flag's values at commas: ["a,b", "c"] becomes ["a", "b", "c"].

    A name in `known` is kept whole, even if it contains a comma.
    """
    found = []
    for value in values or ():
        pieces = [value] if is_formula(value) else value.split(",")
        while pieces:
            ends = range(len(pieces), 1, -1) if known else ()
            end = next((end for end in ends if ",".join(pieces[:end]).strip() in known), 1)
            found.append(",".join(pieces[:end]).strip())
            del pieces[:end]
    return [item for item in found if item]


def numbers(values: Iterable[str] | None) -> list[Any]:
    return [_value(item) for item in items(values)]


def conditions(name: str, texts: Iterable[str]) -> dict[str, list[str]]:
    """Parse ``column=value`` flags. A column may be named again, with a further value."""
    found: dict[str, list[str]] = {}
    for text in texts:
        column, _, value = map(str.strip, text.partition("="))
        if not (column and value):
            raise InputError("flag_needs_key_value", flag=Argument(name), text=text)
        found.setdefault(column, []).append(value)
    return found


def keywords(name: str, pairs: Iterable[str] | None) -> dict[str, Any] | None:
    """Parse ``key=value`` pairs. A dot nests them: ``rop.r=3`` gives {"rop": {"r": 3}}."""
    found: dict[str, Any] = {}
    for pair in pairs or ():
        match = re.fullmatch(r"\s*(?:(\w+)\.)?([\w-]+)\s*=(.+)", pair)
        if match is None or not isinstance(found.get(match[1], {}), dict):
            raise InputError("flag_needs_key_value", flag=Argument(name), text=pair)
        owner = found if match[1] is None else found.setdefault(match[1], {})
        owner[match[2].replace("-", "_")] = _value(match[3].strip())
    return found or None


def _value(text: str) -> Any:
    """Parse text as a number, true or false, a list or a TOML table. Other text is kept as is."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return numbers([text]) if "," in text and not text.startswith("@") else text
