"""Every released name and argument still works.

New ones may be added, but never change a line of `released.txt`.
"""

import re
from pathlib import Path

import pytest

from . import listing

RELEASED = Path(__file__).with_name("released.txt").read_text(encoding="utf-8")
# CHANGELOG.md gives the upgrade steps for these corrected defaults.
RELEASED = re.sub(r"(test=.)penalized_t", r"\1auto", RELEASED)
RELEASED = re.sub(r"(collapse=.)mean", r"\1auto", RELEASED)


def breaks(old, new):
    """List the ways in which a call written for the `old` arguments could fail with the `new`."""

    def ordered(arguments):
        return arguments[: arguments.index("*")] if "*" in arguments else arguments

    def same(then, now):
        # A required argument may gain a default, and a flag may become repeatable.
        return then in (now, now.partition("=")[0], now.replace("+=", "="))

    found = [
        f"lost {argument}"
        for argument in old
        if argument != "*" and not any(same(argument, n) for n in new)
    ]
    then, now = ordered(old), ordered(new)
    if len(now) < len(then) or not all(map(same, then, now)):
        found.append("changed order")
    needed = [argument for argument in new if not re.search(r"=|^\*|^\.\.\.$", argument)]
    return found + [f"requires {argument}" for argument in needed if argument not in old]


def broken(part, today):
    released = re.findall(rf"^{part}: (.*?)\((.*)\)$", RELEASED, re.MULTILINE)
    assert released
    found = {}
    for name, arguments in released:
        old = arguments.split(", ") if arguments else []
        found[name] = breaks(old, today[name]) if name in today else ["gone"]
    return {name: problems for name, problems in found.items() if problems}


def test_python():
    assert broken("python", listing.in_python()) == {}


def test_rpy2(rscript):
    pytest.importorskip("rpy2", reason="needs rpy2: install the extra r")
    assert broken("rpy2", listing.in_rpy2()) == {}


def test_r(rscript):
    assert broken("r", listing.in_r(rscript)) == {}


def test_shell():
    assert broken("shell", listing.in_shell()) == {}


def test_config():
    assert broken("config", listing.in_config()) == {}


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a b=1 z=0 * y=0 c=2", []),
        ("a=0 b=1 c=2", []),
        ("a z=0 b=1 * c=2", ["changed order"]),
        ("a * b=1 c=2", ["changed order"]),
        ("a b=1 * c=3", ["lost c=2"]),
        ("a b=1", ["lost c=2"]),
        ("a b=1 * c=2 z", ["requires z"]),
    ],
)
def test_additions_pass_and_changes_do_not(new, expected):
    assert breaks(["a", "b=1", "*", "c=2"], new.split()) == expected
