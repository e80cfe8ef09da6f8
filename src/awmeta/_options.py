"""Declare each option once, as a dataclass field.

The validation, the docstrings, the command line's flags and the keys of config files are all
derived from that declaration. The command line imports the declarations to show its help, so they
must not import anything slow. `LazyTable` lets them list the tests and methods without loading
them.
"""

import importlib
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, Self, TypeVar

from ._wording import joined
from .errors import check_choice, check_count, check_flag
from .messages import Argument

Function = TypeVar("Function", bound=Callable[..., Any])


def as_list(columns: Any) -> list[Any]:
    """Turn None, one name or several names into a list."""
    if columns is None:
        return []
    if isinstance(columns, str) or not isinstance(columns, Collection):
        return [columns]
    return sorted(columns) if isinstance(columns, set | frozenset) else list(columns)


def is_formula(covariate: Any) -> bool:
    return isinstance(covariate, str) and covariate.lstrip().startswith("~")


@dataclass(frozen=True, eq=False)
class ValueType:
    """The type of an option's value, as the command line and config files need to know it."""

    #: The placeholder for the value in the command line's help.
    metavar: str
    #: How an error about a config file describes the expected value.
    words: str = "text in quotes"
    #: The types that a config file may give.
    types: tuple[type, ...] = (str,)
    takes_list: bool = False


NAME, COLUMN = ValueType("NAME"), ValueType("COLUMN")
NAMES = ValueType("NAMES", 'a name or a list of names, such as ["a", "b"]', takes_list=True)
COLUMNS = replace(NAMES, metavar="COLUMNS")
PATH = ValueType("PATH", "a path in quotes")
LEVEL = ValueType("LEVEL", "a level in quotes, or a list of levels", (str, int, float, bool, list))
CONDITIONS = ValueType("COLUMN=VALUE", 'a table, such as { sex = "female" }', (dict,))
WHOLE = ValueType("N", "a whole number without quotes", (int,))
WHOLE_OR_AUTO = ValueType("N|auto", 'a whole number, or "auto"', (int, str))
PATH_OR_AUTO = ValueType("FILE|auto", 'a path in quotes, or "auto"')
NUMBER = ValueType("NUMBER", "a number without quotes", (int, float))
NUMBERS = ValueType("N,N,...", "a number, or a list of them", (int, float), takes_list=True)
SWITCH = ValueType("", "true or false", (bool,))
TABLE = ValueType("KEY=VALUE", "a table, such as { r = 2 }", (dict,))


@dataclass(frozen=True)
class Option:
    """The declaration of one option: its default, its help text, and how to validate it."""

    default: Any
    kind: ValueType
    #: A short description that must suit both Python and the command line.
    help: str
    #: Further text, which only the Python docstrings show.
    details: str = ""
    choices: Collection[str] = ()
    #: Whether the option can differ between studies, by being given as ``{study: value}``.
    per_study: bool = False
    #: A function that returns the value to use or raises InputError. If given, it replaces the
    #: standard validation by `choices` and `kind`.
    check: Callable[[Any], Any] | None = None
    #: Whether a result stores the option in its `params`. Options that cannot affect a result, such
    #: as the number of threads, are not stored.
    recorded: bool = True
    #: The option's name in config files and flags, if that differs from its name in Python.
    key: str = ""
    #: The option's command-line flags, if it has several, such as --client and --scheduler.
    flags: tuple[str, ...] = ()
    name: str = ""

    def checked(self, value: Any) -> Any:
        """Return the validated value, or raise InputError."""
        if self.is_by_study(value):
            return {study: self._checked(item) for study, item in value.items()}
        return self._checked(value)

    def is_by_study(self, value: Any) -> bool:
        """Return whether the value has the form ``{study: value}``."""
        if not self.per_study or not isinstance(value, Mapping):
            return False
        # The conditions of one study are a mapping too, but of plain values.
        items = value.values() if self.kind is CONDITIONS else ()
        return all(isinstance(item, Mapping | None) for item in items)

    def _checked(self, value: Any) -> Any:
        if self.check is not None:
            return self.check(value)
        if value is None and self.default is None:
            return None
        if self.choices:
            check_choice(self.name, value, self.choices)
        elif self.kind is WHOLE:
            return check_count(self.name, value)
        elif self.kind is SWITCH:
            return check_flag(Argument(self.name), value)
        elif self.kind in (NAMES, COLUMNS) and not isinstance(value, str | Mapping | None):
            # A saved result gives tuples and arrays back as lists, so store a list from the start.
            return as_list(value)
        return value

    def described(self, quote: str = "") -> str:
        """Return the help text, followed by the choices if there are any."""
        choices = joined((f"{quote}{choice}{quote}" for choice in self.choices), "or")
        return f"{self.help.removesuffix('.')}: {choices}." if choices else self.help


def option(default: Any, kind: ValueType, help: str, details: str = "", **more: Any) -> Any:
    """Declare a field of `Options`."""
    return field(default=default, metadata={Option: Option(default, kind, help, details, **more)})


@dataclass(frozen=True)
class Options:
    """The base class of a group of options, whose fields are declared with `option`."""

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        """Return the declaration of each option, by name."""
        found = {f.name: f.metadata[Option] for f in fields(cls) if Option in f.metadata}
        return {
            name: replace(spec, name=name, key=spec.key or name) for name, spec in found.items()
        }

    @classmethod
    def from_params(cls, values: Mapping[str, Any]) -> Self:
        """Build the options from values that are valid already, such as a result's `params`."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> Self:
        """Build the options from a call's arguments, validating each. Other keys are ignored."""
        given = {name: spec for name, spec in cls.declared().items() if name in arguments}
        return cls(**{name: spec.checked(arguments[name]) for name, spec in given.items()})

    def values(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def recorded(self) -> dict[str, Any]:
        """Return the options that a result stores in its `params`."""
        unrecorded = [name for name, spec in self.declared().items() if not spec.recorded]
        return {name: value for name, value in self.values().items() if name not in unrecorded}


def declared_in(*groups: type[Options]) -> dict[str, Option]:
    return {name: spec for group in groups for name, spec in group.declared().items()}


def refuse_others(function: str, arguments: Collection[str], *groups: type[Options]) -> None:
    """Raise TypeError, as Python would, for a keyword argument that none of the groups declares."""
    for name in arguments:
        if name not in declared_in(*groups):
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def documents(*groups: type[Options]) -> Callable[[Function], Function]:
    """Decorate a function, replacing ``{options}`` in its docstring by the help of its options."""

    def fill(function: Function) -> Function:
        declared, entries = declared_in(*groups), []
        for spec in (declared[n] for n in inspect.signature(function).parameters if n in declared):
            each = "It also takes ``{study: value}``." if spec.per_study else ""
            text = " ".join(filter(None, [spec.described('"'), spec.details, each]))
            entries.append(f"{spec.name}\n{textwrap.indent(textwrap.fill(text, 92), '    ')}")
        function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", "\n".join(entries))
        return function

    return fill


Entry = TypeVar("Entry")


class LazyTable(Mapping[str, Entry]):
    """A mapping from names to classes, in which each class is imported on first use.

    The command line can thus list the names quickly, and an analysis loads only what it uses.
    `places` gives each class as "module.Class", relative to `package`.
    """

    def __init__(self, package: str, **places: str) -> None:
        self._package, self._places = package, places

    def __getitem__(self, name: str) -> Entry:
        module, _, attribute = self._places[name].rpartition(".")
        return getattr(importlib.import_module(f"{self._package}.{module}"), attribute)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
