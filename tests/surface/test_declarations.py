"""The written signatures, R's help and the shell's help agree with the declared options."""

import inspect
import re
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import awmeta
from awmeta._options import declared_in
from awmeta.cli.flags import Output
from awmeta.settings import Settings, TableSettings
from awmeta.studies.options import LevelOptions, StudyOptions

from . import listing

MATRICES, TABLES = declared_in(StudyOptions, Settings), declared_in(TableSettings)
LEVELS = declared_in(LevelOptions)
DATA = {"studies", "pvalues", "effects", "errors"}
IN_R = {"layer": "assay", "rng": "seed"}
PYTHON = {"aw_meta": MATRICES, "combine": TABLES, "aw_meta_by": LEVELS}
R = {"aw_meta": MATRICES, "aw_combine": TABLES}


def defaults(function):
    return {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
    }


@pytest.mark.parametrize("name", PYTHON)
def test_python_has_the_declared_options_and_defaults(name):
    written = {
        key: value for key, value in defaults(getattr(awmeta, name)).items() if key not in DATA
    }
    expected = {key: value.default for key, value in PYTHON[name].items()}
    if name == "aw_meta_by":
        expected |= dict.fromkeys(["groupby", "by", "arguments"], inspect.Parameter.empty)
    assert written == expected


def literals(annotation):
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return {value for part in get_args(annotation) for value in literals(part)}


@pytest.mark.parametrize("name", PYTHON)
def test_annotations_list_the_declared_choices(name):
    hints = get_type_hints(getattr(awmeta, name))
    for key, option in PYTHON[name].items():
        # The names of methods and tests are not repeated in the type annotations.
        expected = option.choices if isinstance(option.choices, tuple) else ()
        assert literals(hints[key]) == set(expected), key


def as_r(value):
    if value is None or value == ():
        return "NULL"
    if isinstance(value, str):
        return f'"{value}"'
    return str(value).upper()


@pytest.mark.parametrize("name", R)
def test_r_has_the_declared_options_and_defaults(name, rscript):
    written = {
        entry for entry in listing.in_r(rscript)[name] if entry.partition("=")[0] not in DATA
    }
    assert written == {
        f"{IN_R.get(key, key)}={as_r(entry.default)}" for key, entry in R[name].items()
    }


@pytest.mark.parametrize("name", R)
def test_the_help_of_r_names_every_choice(name):
    page = (listing.R_WRAPPER / "man" / f"{name}.Rd").read_text(encoding="utf-8")
    items = re.findall(
        r"^\\item\{(.*?)\}\{(.*?)\}\n(?=\n\\item|\})", page, re.MULTILINE | re.DOTALL
    )
    texts = {key: text for keys, text in items for key in keys.split(", ")}
    for key, option in R[name].items():
        text = texts[IN_R.get(key, key)]
        assert [choice for choice in option.choices if f'"{choice}"' not in text] == [], key


@pytest.mark.parametrize(("command", "options"), [("run", MATRICES | LEVELS), ("combine", TABLES)])
def test_every_option_has_its_flag_and_config_key(command, options, tmp_path):
    flags = {flag for parameter in listing.commands()[command].params for flag in parameter.opts}
    for option in options.values():
        assert f"--{option.key.replace('_', '-')}" in flags
        taken = listing.config_values(command, option.key, tmp_path)
        assert taken, option.key
        assert any(kind.startswith("study:") for kind in taken) == option.per_study, option.key


#: The Python functions to which each command passes its flags. A flag's default is that of the
#: first function that has the argument.
FUNCTIONS_OF_COMMAND = {
    "check": [awmeta.check, awmeta.aw_meta],
    "de-table": [awmeta.de_table, awmeta.aw_meta],
    "report": [awmeta.MetaResult.report],
    "plot": [awmeta.pl.volcano],
    "top": [awmeta.MetaResult.significant],
    "variability": [awmeta.weight_variability],
    "modules": [awmeta.modules, awmeta.weight_variability],
    "abundance": [awmeta.abundance, awmeta.aw_meta],
    "sharing": [awmeta.MetaResults.sharing],
    "correlation": [awmeta.integrative_correlation],
}


def stated_defaults():
    """Yield (command, flag, default) for each literal default that a command's help states.

    The commands run, combine and pathways are skipped: their help is built from the declarations.
    """
    for name, command in listing.commands().items():
        for parameter in command.params if name not in ("run", "combine", "pathways") else ():
            if stated := re.search(
                r"\[default: ([\w.,-]+)\]", getattr(parameter, "help", None) or ""
            ):
                yield name, parameter.name, {"no": "False", "yes": "True"}.get(stated[1], stated[1])


@pytest.mark.parametrize(("command", "flag", "stated"), list(stated_defaults()))
def test_the_help_states_pythons_default(command, flag, stated):
    functions = FUNCTIONS_OF_COMMAND.get(command) or [getattr(awmeta, command.replace("-", "_"))]
    known = {
        key: value for function in functions[::-1] for key, value in defaults(function).items()
    }
    default = known[flag if flag in known else {"seed": "rng", "method": "methods"}[flag]]
    values = default if isinstance(default, tuple) else [default]
    assert stated == ",".join(
        f"{value:g}" if type(value) is float else str(value) for value in values
    )


def test_the_shell_and_python_share_the_default_fdr():
    assert Output.fdr == defaults(awmeta.MetaResult.significant)["fdr"]
