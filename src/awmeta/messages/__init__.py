"""Errors, warnings and findings as data: each has a code and fields.

The TOML files in this folder hold the text of each code, as a template for `str.format`. Besides
the message's fields, a template can name:

==========================  ==========================================================
``{n_perms=}``              an argument; the shell writes ``--n-perms``
``{test="t"}``              an argument with a Python literal as its value
``{test=chosen}``           an argument with the field ``chosen`` as its value
``{de_table()}``            a public function; R writes ``aw_de_table``
``{@layer}``                the template ``layer``, filled with the same fields
``{genes:list}``            the first eight items in quotes; ``{genes:list 3}`` three
``{studies:and}``           all items as "a, b and c"; also ``{studies:or}``
``{folder:quoted}``         a path as it would be typed in the shell
``{n:count sample}``        "1 sample" or "2,000 samples"; also ``count study studies``
==========================  ==========================================================

A field can hold another `Message`, an `Argument`, or a list of messages. Fields are never read as
templates, so users' text stays as it is. A key with a dot, such as ``layer_not_found.named``, is
one wording of the code before the dot, or a part of its text. A key that ends in ``.python``,
``.r`` or ``.shell`` is chosen according to where the user runs awmeta.

A message belongs under ``[warnings]`` only if the numbers that follow it are right. If they may be
wrong, it belongs under ``[doubts]``, and then stops an analysis unless the user has accepted it.
"""

import ast
import functools
import importlib
import inspect
import json
import shlex
import string
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from importlib import resources
from typing import Any, ClassVar, TypeVar, cast

from .._wording import counted, joined, listing

Function = TypeVar("Function", bound=Callable[..., Any])

#: A message may suggest an argument, such as `layer`, that the function the user called lacks. It
#: then points to the first of these functions that has it. Readers come first: they import fastest.
_OWNERS = (
    *("read_de_table", "read_study", "aw_meta", "combine", "compare"),
    *("pseudobulk", "aw_meta_by", "pathways", "map_genes"),
)


@functools.cache
def catalogue() -> dict[str, dict[str, str]]:
    """Load the message templates by section, such as "errors", "warnings" or "phrases"."""
    sections: dict[str, dict[str, str]] = {}
    for file in resources.files(__name__).iterdir():
        if file.name.endswith(".toml"):
            for section, entries in tomllib.loads(file.read_text(encoding="utf-8")).items():
                sections.setdefault(section, {}).update(_flattened(entries))
    return sections


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, entry in entries.items():
        if isinstance(entry, str):
            yield prefix + key, " ".join(line.strip() for line in entry.splitlines())
        else:
            yield from _flattened(entry, f"{prefix}{key}.")


def codes_in(*sections: str) -> list[str]:
    """Return the message codes of these sections of the catalogue, such as "findings"."""
    keys = (key for section in sections for key in catalogue()[section])
    return list(dict.fromkeys(key.partition(".")[0] for key in keys))


def find_template(key: str, interface: str = "python") -> str | None:
    for variant in (f"{key}.{interface}", f"{key}.python", key):
        for entries in catalogue().values():
            if variant in entries:
                return entries[variant]
    return None


class Message:
    """Something to tell the user. ``str(message)`` words it for Python, R or the shell."""

    def __init__(self, key: str, /, **fields: Any) -> None:
        self.key, self.fields = key, fields

    @property
    def code(self) -> str:
        """The kind of problem. A message that wraps another (``cause``) takes the inner code."""
        cause = self.fields.get("cause")
        if isinstance(cause, Message):
            return cause.code
        return self.fields.get("doubt") or self.key.partition(".")[0]

    @property
    def all_fields(self) -> dict[str, Any]:
        """This message's fields, plus those of any message that it wraps (its ``cause``)."""
        own = dict(self.fields)
        if isinstance(own.get("cause"), Message):
            return own.pop("cause").all_fields | own
        return own

    def __str__(self) -> str:
        return _formatter.get().text(self)

    def __repr__(self) -> str:
        return f"Message({self.key!r}, **{self.fields!r})"


@dataclass(frozen=True)
class Argument:
    """An argument that a message mentions, such as ``n_perms=100``. The value is optional."""

    name: str
    value: Any = ...


@dataclass(frozen=True)
class MessageFormatter:
    """Words messages for Python. R and the command line each have a subclass."""

    interface: ClassVar[str] = "python"
    #: The arguments of the public function that the user called, if that is known.
    available: Collection[str] | None = None

    def text(self, message: Message) -> str:
        """Word the message. If it suggests another function's argument, name that function."""
        template = _Template(self)
        text = template.fill(message.key, message.fields)
        if not (owners := self.owners_of(template.arguments, template.functions)):
            return text
        sentences = [_Template(self, elsewhere=owners).fill(message.key, message.fields)]
        for owner in dict.fromkeys(owners.values()):
            names = [f"`{self.name(name)}`" for name in owners if owners[name] == owner]
            are = "is an argument" if len(names) == 1 else "are arguments"
            sentences.append(f"{joined(names)} {are} of the function {self.function(owner)}.")
        return " ".join(sentences)

    def owners_of(self, arguments: Collection[str], mentioned: Collection[str]) -> dict[str, str]:
        """Map each argument that the user's called function lacks to a function that takes it.

        An argument is skipped if one of the functions that the message names (`mentioned`) takes
        it.
        """
        owners = {}
        for name in arguments:
            if self.available is not None and name not in self.available:
                owner = next((f for f in (*mentioned, *_OWNERS) if name in _parameters(f)), None)
                if owner and owner not in mentioned:
                    owners[name] = owner
        return owners

    def counterpart(self, name: str) -> str:
        """Turn `gene_key` into `gene`, its name for result tables, if the user called `combine`."""
        available = self.available or ()
        if name == "gene_key" and name not in available and "pvalues" in available:
            return "gene"
        return name

    def argument(self, name: str, value: Any = ...) -> str:
        return f"{self.name(name)}={'' if value is ... else self.value(value)}"

    def name(self, argument: str) -> str:
        return argument

    def function(self, name: str) -> str:
        return name

    def value(self, value: Any) -> str:
        """Format an argument's value as the user would type it."""
        if isinstance(value, str):
            return json.dumps(value, ensure_ascii=False)
        if isinstance(value, Mapping):
            items = (f"{self.value(key)}: {self.value(item)}" for key, item in value.items())
            return f"{{{', '.join(items)}}}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self.value, value))}]"
        return str(value)


@dataclass
class _Template(string.Formatter):
    """Fills in one message, and notes the arguments and functions that it names."""

    formatter: MessageFormatter
    #: Arguments that the called function lacks. They are written without "=", so that the user does
    #: not try to pass them.
    elsewhere: Collection[str] = ()
    arguments: list[str] = field(default_factory=list)
    functions: list[str] = field(default_factory=list)

    def fill(self, key: str, fields: Mapping[str, Any]) -> str:
        template = find_template(key, self.formatter.interface)
        # A key without a template is plain text, as in a user's own InputError("some text").
        return key if template is None else self.vformat(template, (), fields).strip()

    def get_field(self, field_name: str, args: Any, kwargs: Mapping[str, Any]) -> tuple[Any, str]:
        if field_name.startswith("@"):
            return Message(field_name[1:], **kwargs), field_name
        if field_name.endswith("()"):
            self.functions.append(field_name[:-2])
            return self.formatter.function(field_name[:-2]), field_name
        name, is_argument, value = field_name.partition("=")
        if is_argument and value:
            given = kwargs[value] if value in kwargs else ast.literal_eval(value)
            return Argument(name, given), field_name
        return Argument(name) if is_argument else kwargs[field_name], field_name

    def format_field(self, value: Any, format_spec: str) -> str:
        style, *details = format_spec.split() or [""]
        if isinstance(value, Message):
            return self.fill(value.key, value.fields)
        if isinstance(value, Argument):
            return self._argument(value)
        if style == "list":
            return listing(value, *map(int, details))
        if style == "quoted":
            return shlex.quote(str(value))
        if style == "count":
            return counted(value, *details)
        if style in ("and", "or"):
            return joined((self.format_field(item, "") for item in value), style)
        if isinstance(value, list) and not format_spec:
            return " ".join(self.format_field(item, "") for item in value)
        return format(value, format_spec)

    def _argument(self, argument: Argument) -> str:
        formatter, name = self.formatter, self.formatter.counterpart(argument.name)
        self.arguments.append(name)
        # An argument that the called function lacks is written without "=". But if that function
        # takes a `result`, the user can pass the argument when making the result, so keep the "=".
        if name not in self.elsewhere or "result" in (formatter.available or ()):
            return formatter.argument(name, argument.value)
        value = "" if argument.value is ... else f" set to {formatter.value(argument.value)}"
        return f"`{formatter.name(name)}`{value}"


_PYTHON = MessageFormatter()
_formatter: ContextVar[MessageFormatter] = ContextVar("formatter", default=_PYTHON)


@contextmanager
def formatted_by(formatter: MessageFormatter) -> Iterator[None]:
    token = _formatter.set(formatter)
    try:
        yield
    finally:
        _formatter.reset(token)


def entry_point(function: Function) -> Function:
    """Decorate a public function, so that its messages know which arguments the user can pass."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        formatter = _formatter.get()
        if (
            formatter.available is None
        ):  # In nested calls, keep the arguments of the function that the user called.
            formatter = replace(formatter, available=_parameters(function))
        with formatted_by(formatter):
            return function(*arguments, **keywords)

    return cast(Function, call)


@functools.cache
def _parameters(function: str | Callable[..., Any]) -> frozenset[str]:
    """Return the names of a function's parameters.

    A function with ``**arguments`` also accepts all parameters of `aw_meta`. A function with
    `methods` counts as having `method`.
    """
    if isinstance(function, str):
        return _parameters(getattr(importlib.import_module("awmeta"), function))
    names = frozenset(inspect.signature(function).parameters)
    names |= {"method"} if "methods" in names else set()
    return names | _parameters("aw_meta") if "arguments" in names else names
