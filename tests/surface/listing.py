"""List the public names of the Python package, R package, command line and config files.

Each name comes with its arguments. Those before a ``*`` are positional, so their order matters. An
``=`` marks an optional argument, and is followed by its default if it has one.

``python tests/surface/listing.py r_wrapper`` prints the list in the format of `released.txt`.
"""

import dataclasses
import inspect
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import get_args

import typer

import awmeta
from awmeta.cli.app import app
from awmeta.cli.config import read_config

R_WRAPPER = Path(__file__).parents[2] / "r_wrapper"
CONFIG_VALUES = {
    "text": '"a"',
    "whole": "1",
    "number": "0.5",
    "switch": "true",
    "texts": '["a"]',
    "numbers": "[1]",
    "text-table": '{ a = "a" }',
    "number-table": "{ a = 1 }",
}


def without_spaces(text):
    return text.replace(", ", ",")


def python_arguments(function):
    ordered, named = [], []
    for parameter in inspect.signature(function).parameters.values():
        default = (
            ""
            if parameter.default is parameter.empty
            else f"={without_spaces(repr(parameter.default))}"
        )
        prefix = {
            parameter.VAR_POSITIONAL: "*",
            parameter.VAR_KEYWORD: "**",
            parameter.POSITIONAL_ONLY: "/",
        }
        by_name = parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        (named if by_name else ordered).append(
            prefix.get(parameter.kind, "") + parameter.name + default
        )
    return [*ordered, "*", *named] if named else ordered


def in_python(module="awmeta"):
    found = {}
    for name in import_module(module).__all__:
        value, path = getattr(import_module(module), name), f"{module}.{name}"
        if inspect.ismodule(value):
            found |= in_python(path)
        elif inspect.isclass(value) and issubclass(value, Exception):
            found[path] = ["*", *(f"base={base.__name__}" for base in value.__mro__[1:-3])]
        else:
            found[path] = python_arguments(value) if callable(value) else []
        if dataclasses.is_dataclass(value):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if not member.startswith("_") or member == "_repr_html_":
                    found[f"{path}.{member}"] = python_arguments(method)
    return found


def in_rpy2():
    return in_python("awmeta.r")


def in_r(rscript="Rscript", package=R_WRAPPER):
    command = [rscript, Path(__file__).with_name("formals.R"), package]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = (
        without_spaces(line).replace("\t...", "\t...\t*").split("\t")
        for line in printed.splitlines()
    )
    return {name: formals for name, *formals in rows}


def commands():
    program = typer.main.get_command(app)
    return {"": program, **program.commands}


def value_type(annotation):
    """Return the name of the innermost type: "int" for ``Annotated[list[int] | None, ...]``."""
    parts = get_args(annotation)
    return value_type(parts[0]) if parts else annotation.__name__


def in_shell():
    """List each command's arguments and every spelling of its flags, with their types.

    A ``+`` after the type, as in ``:str+``, means that the flag can be repeated.
    """
    found = {}
    for name, command in commands().items():
        arguments, flags = [], []
        written = inspect.signature(command.callback).parameters
        for parameter in command.params:
            kind = value_type(written[parameter.name].annotation)
            kind += "+" if parameter.multiple or parameter.nargs == -1 else ""
            kind += (
                ""
                if parameter.required
                else f"={'' if parameter.default is None else parameter.default}"
            )
            if parameter.param_type_name == "argument":
                arguments.append(f"argument:{kind}")
            else:
                flags += [f"{flag}:{kind}" for flag in (*parameter.opts, *parameter.secondary_opts)]
        found[f"awmeta {name}".strip()] = [*arguments, "*", *flags]
    return found


def config_values(command, key, folder):
    """Return the kinds of value that a config file accepts for a key, globally and per study."""
    file, taken = Path(folder) / "probe.toml", []
    for place, head in {"": "", "study:": '[[studies]]\npath = "a"\n'}.items():
        for kind, value in CONFIG_VALUES.items():
            file.write_text(f"{head}{key} = {value}\n")
            with suppress(awmeta.InputError):
                read_config(str(file), command)
                taken.append(f"{place}{kind}")
    return taken


def in_config():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for command in ("run", "combine"):
            keys = [parameter.name for parameter in commands()[command].params]
            for key in (*keys, "rng", "methods", "scheduler", "study", "name", "format_version"):
                if taken := config_values(command, key, folder):
                    found[f"{command} {key}"] = ["*", *(f"{kind}=" for kind in taken)]
    return found


if __name__ == "__main__":
    parts = {"python": in_python(), "rpy2": in_rpy2(), "r": in_r(package=sys.argv[1])}
    for part, names in (parts | {"shell": in_shell(), "config": in_config()}).items():
        for name, arguments in names.items():
            print(f"{part}: {name}({', '.join(arguments)})")
