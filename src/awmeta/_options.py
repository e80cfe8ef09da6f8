"""Options are declared once, as fields. Checks, help, flags and config keys derive from that.

The command line loads the declarations for its help, so they import nothing slow.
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
    """Read an option that takes no name, one or several."""
    if columns is None:
        return []
    if isinstance(columns, str) or not isinstance(columns, Collection):
        return [columns]
    return sorted(columns) if isinstance(columns, set | frozenset) else list(columns)


@dataclass(frozen=True, eq=False)
class ValueType:
    """How a value is written in a flag and in a config file."""

    metavar: str
    words: str = "text in quotes"
    types: tuple[type, ...] = (str,)
    takes_list: bool = False


NAME, COLUMN = ValueType("NAME"), ValueType("COLUMN")
NAMES = ValueType("NAMES", 'a name or a list of names, such as ["a", "b"]', takes_list=True)
COLUMNS = replace(NAMES, metavar="COLUMNS")
PATH = ValueType("PATH", "a path in quotes")
LEVEL = ValueType("LEVEL", "a level in quotes", (str, int, float, bool))
WHOLE = ValueType("N", "a whole number without quotes", (int,))
WHOLE_OR_AUTO = ValueType("N|auto", 'a whole number, or "auto"', (int, str))
PATH_OR_AUTO = ValueType("FILE|auto", 'a path in quotes, or "auto"')
NUMBER = ValueType("NUMBER", "a number without quotes", (int, float))
NUMBERS = ValueType("N,N,...", "a number, or a list of them", (int, float), takes_list=True)
SWITCH = ValueType("", "true or false", (bool,))
TABLE = ValueType("KEY=VALUE", "a table, such as { r = 2 }", (dict,))


@dataclass(frozen=True)
class Option:
    default: Any
    kind: ValueType
    #: One sentence that holds in every language. `details` goes on, for Python.
    help: str
    details: str = ""
    choices: Collection[str] = ()
    #: Whether it also takes ``{study: value}``.
    per_study: bool = False
    #: Returns the value to use, or raises InputError. It replaces the checks of choices and kind.
    check: Callable[[Any], Any] | None = None
    #: False for what changes how the work is done, and never its result.
    recorded: bool = True
    #: Its config key and flag, where those differ from its name, and any further flags.
    key: str = ""
    flags: tuple[str, ...] = ()
    name: str = ""

    def checked(self, value: Any) -> Any:
        if self.per_study and isinstance(value, Mapping):
            return {study: self._checked(one) for study, one in value.items()}
        return self._checked(value)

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
            return as_list(value)  # A plain list means the same when read back from `params`.
        return value

    def described(self, quote: str = "") -> str:
        choices = joined((f"{quote}{choice}{quote}" for choice in self.choices), "or")
        return f"{self.help.removesuffix('.')}: {choices}." if choices else self.help


def option(default: Any, kind: ValueType, help: str, details: str = "", **more: Any) -> Any:
    """Declare a field of `Options`."""
    return field(default=default, metadata={Option: Option(default, kind, help, details, **more)})


@dataclass(frozen=True)
class Options:
    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        own = {f.name: f.metadata[Option] for f in fields(cls) if Option in f.metadata}
        return {name: replace(one, name=name, key=one.key or name) for name, one in own.items()}

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Pick these options out of values that need no check, as a result's `params`."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick these options out of a call's arguments, or raise InputError."""
        given = {name: one for name, one in cls.declared().items() if name in arguments}
        return cls(**{name: one.checked(arguments[name]) for name, one in given.items()})

    def recorded(self) -> dict[str, Any]:
        passing = [name for name, one in self.declared().items() if not one.recorded]
        return {name: value for name, value in vars(self).items() if name not in passing}


def declared_in(*groups: type[Options]) -> dict[str, Option]:
    return {name: one for group in groups for name, one in group.declared().items()}


def refuse_others(function: str, arguments: Collection[str], *groups: type[Options]) -> None:
    """For ``**arguments``: one that nothing consumes is an error."""
    for name in arguments:
        if name not in declared_in(*groups):
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def documents(*groups: type[Options]) -> Callable[[Function], Function]:
    """Put the help of the options that a function takes in place of ``{options}``."""

    def fill(function: Function) -> Function:
        declared, entries = declared_in(*groups), []
        for one in (declared[n] for n in inspect.signature(function).parameters if n in declared):
            each = "It also takes ``{study: value}``." if one.per_study else ""
            text = " ".join(filter(None, [one.described('"'), one.details, each]))
            entries.append(f"{one.name}\n{textwrap.indent(textwrap.fill(text, 92), '    ')}")
        function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", "\n".join(entries))
        return function

    return fill


# A table of classes by name, each imported on first use.

Entry = TypeVar("Entry")


class LazyTable(Mapping[str, Entry]):
    """So the command line lists the names at once, and a run loads only what it uses."""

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
