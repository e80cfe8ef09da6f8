"""Printing messages on the command line, with arguments spelled as flags."""

import io
import json
import logging
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..errors import DataWarning
from ..messages import MessageFormatter, formatted_by

_LOG = logging.getLogger("awmeta")
#: The flags whose name differs from that of the Python argument or config key.
_FLAGS = {
    "rng": "seed",
    "methods": "method",
    "method_options": "method_option",
    **{f"{name}_column": name for name in ("gene", "pvalue", "effect", "error")},
}
#: The shell command to name in messages in place of each Python function, where the names differ.
_COMMANDS = {
    **dict.fromkeys(("aw_meta", "aw_meta_by", "compare"), "run"),
    **dict.fromkeys(("read_study", "read_studies", "read_result"), "inspect"),
    "read_de_table": "combine",
    "weight_variability": "variability",
    "integrative_correlation": "correlation",
}


@dataclass(frozen=True)
class ShellFormatter(MessageFormatter):
    """Spells ``n_perms=0`` as ``--n-perms 0``. `available` holds the running command's flags."""

    interface = "shell"
    #: Each command's flags, so that a message can name the command that has a suggested flag.
    commands: Mapping[str, Collection[str]] = field(default_factory=dict)

    def owners_of(self, arguments: Collection[str], mentioned: Collection[str]) -> dict[str, str]:
        return {}

    def counterpart(self, name: str) -> str:
        flags = self.available or ()
        is_for_tables = "--gene" in flags and "--gene-key" not in flags
        return "gene" if name == "gene_key" and is_for_tables else name

    def function(self, name: str) -> str:
        return f"awmeta {_COMMANDS.get(name, name).replace('_', '-')}"

    def argument(self, name: str, value: Any = ...) -> str:
        if name == "studies":
            return "the studies"
        if name.isupper():  # A positional argument, such as KIND in `awmeta plot KIND`.
            return name if value is ... else f"{name} {self.value(value)}"
        flag = flag_of(name)
        if value is ... or value is True:
            typed = flag
        elif value is False:
            typed = f"--no-{flag[2:]}"
        elif isinstance(value, Mapping) and name != "method_options":
            # No flag takes values by the studies' names.
            pairs = (f"{json.dumps(str(key))} = {json.dumps(item)}" for key, item in value.items())
            return f"{name} = {{{', '.join(pairs)}}} in the file of --config"
        elif isinstance(value, Mapping):
            typed = " ".join(f"{flag} {key}={self.value(item)}" for key, item in value.items())
        else:
            typed = f"{flag} {self.value(value)}"
        owners = [command for command, flags in self.commands.items() if flag in flags]
        if flag in (self.available or ()) or not owners:
            return typed
        return f"`awmeta {owners[0]} {typed}`"

    def value(self, value: Any) -> str:
        items = value if isinstance(value, list | tuple) else [value]
        return shlex.quote(",".join(map(str, items)))


def flag_of(argument: str) -> str:
    return "--" + _FLAGS.get(argument, argument).replace("_", "-")


def be_quiet(quiet: bool) -> bool:
    if quiet:
        _LOG.setLevel(logging.ERROR)
    return quiet


def is_quiet() -> bool:
    return _LOG.level >= logging.ERROR


def say(*lines: object) -> None:
    if not is_quiet():
        print(*lines, sep="\n", flush=True)


@contextmanager
def plain_messages(formatter: ShellFormatter) -> Iterator[None]:
    """Print each warning once, as a plain line without a file name and line number."""
    seen: set[str] = set()

    def show(message: Any, *place: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Escape what the terminal cannot encode, such as an accent in a name, instead of failing.
        sys.stdout.reconfigure(errors="backslashreplace")
    level = _LOG.level
    try:
        with formatted_by(formatter), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show
            yield
    finally:
        _LOG.setLevel(level)
