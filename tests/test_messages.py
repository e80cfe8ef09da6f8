"""The catalogue of messages fits the code, and each interface can word all of it."""

import ast
import inspect
import pickle
import re
import string
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

import awmeta
from awmeta._r_bridge.calls import RFormatter
from awmeta.cli.app import app, formatter_for
from awmeta.cli.messages import flag_of
from awmeta.messages import Argument, Message, MessageFormatter, catalogue, find_template
from tests.surface import listing

SOURCE = Path(awmeta.__file__).parent
TEMPLATES = {key: text for section in catalogue().values() for key, text in section.items()}
MODULES = {
    path.relative_to(SOURCE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(SOURCE.rglob("*.py"))
}
#: The calls that take a key and fields. As methods, they add the study or the file themselves.
MAKERS = {"InputError", "Unreadable", "UnusableStudyError", "Message", "warn", "error"}
ADDED_BY_METHODS = {"study", "file"}
PROGRAM = typer.main.get_command(app)
FLAGS = {
    flag for command in PROGRAM.commands.values() for one in command.params for flag in one.opts
}


def placeholders(template):
    return [name for _, name, _, _ in string.Formatter().parse(template) if name]


def wordings(key):
    return {find_template(key, interface) for interface in ("python", "r", "shell")} - {None}


def fields_of(key):
    """The fields that any interface's wording of this key needs."""
    fields = set()
    for name in (name for template in wordings(key) for name in placeholders(template)):
        value = name.partition("=")[2]
        if name.startswith("@"):
            fields |= fields_of(name[1:])
        elif value.isidentifier() and value not in ("True", "False", "None"):
            fields.add(value)
        elif name.isidentifier():
            fields.add(name)
    return fields


def named_in(interface, pattern):
    """What the templates name, as one interface sees them."""
    keys = {re.sub(r"\.(python|r|shell)$", "", key) for key in TEMPLATES}
    if interface != "shell":
        shell = tomllib.loads((SOURCE / "messages" / "shell.toml").read_text(encoding="utf-8"))
        keys = {
            key for key in keys if not any(key.split(".")[0] in part for part in shell.values())
        }
    names = (name for key in keys for name in placeholders(find_template(key, interface) or ""))
    return {found[1] for name in names if (found := re.match(pattern, name))}


def message_calls(module):
    for call in ast.walk(module):
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] in MAKERS:
            yield call


def texts_in(node):
    constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


@pytest.mark.parametrize("module", [name for name in MODULES if any(message_calls(MODULES[name]))])
def test_a_module_gives_its_messages_as_keys_with_the_right_fields(module):
    problems = []
    for call in message_calls(MODULES[module]):
        texts = [text for argument in call.args for text in texts_in(argument)]
        keys = [text for text in texts if wordings(text)]
        is_method = isinstance(call.func, ast.Attribute)
        if texts and not keys:
            problems.append(f"line {call.lineno}: no key in the catalogue")
        given = {keyword.arg for keyword in call.keywords}
        for key in keys if None not in given else ():
            missing = fields_of(key) - given - (ADDED_BY_METHODS if is_method else set())
            if missing:
                problems.append(f"line {call.lineno}: {key} lacks {missing}")
    assert problems == []


def test_every_entry_is_used_and_stands_once():
    used = {text for module in MODULES.values() for text in texts_in(module)}
    used |= {name[1:] for text in TEMPLATES.values() for name in placeholders(text)}
    assert [
        key
        for key in TEMPLATES
        if re.sub(r"(\.advice)?(\.python|\.r|\.shell)?$", "", key) not in used
    ] == []
    codes = [
        code
        for file in (SOURCE / "messages").glob("*.toml")
        for section in tomllib.loads(file.read_text(encoding="utf-8")).values()
        for code in section
    ]
    assert sorted({code for code in codes if codes.count(code) > 1}) == []


def test_every_included_entry_exists():
    assert [key for key in named_in("shell", r"@(.+)") if not wordings(key)] == []


def test_arguments_are_named_as_placeholders():
    literal = {
        key: " ".join(text for text, *_ in string.Formatter().parse(template))
        for key, template in TEMPLATES.items()
        if not key.endswith((".r", ".python", ".shell"))
    }
    assert [key for key, text in literal.items() if re.search(r"\b[a-z]+_[a-z_]+=", text)] == []


def test_python_has_the_arguments_and_functions_that_are_named():
    owners = [(awmeta, name) for name in awmeta.__all__]
    owners += [(awmeta.pl, name) for name in awmeta.pl.__all__]
    parameters = {"dpi", "width", "height"}  # R's aw_plot() has these, and Python checks them.
    for owner, name in owners:
        public = getattr(owner, name)
        members = inspect.getmembers(public) if inspect.isclass(public) else [("", public)]
        for function in filter(inspect.isfunction, dict(members).values()):
            parameters |= set(inspect.signature(function).parameters)
    assert len(named_in("python", r"(\w+)=")) > 30
    assert named_in("python", r"(\w+)=") - parameters == set()
    assert named_in("python", r"(\w+)\(\)") - set(awmeta.__all__) == set()


def test_the_shell_has_the_flags_and_commands_that_are_named():
    # No command takes these: the shell never calls the functions whose messages name them.
    not_flags = {"studies", "ax", "key_added", "dpi", "width", "height"}
    flags = {flag_of(name) for name in named_in("shell", r"(\w+)=") - not_flags}
    assert flags - FLAGS == set()
    formatter = formatter_for(PROGRAM, [])
    commands = {formatter.function(name) for name in named_in("shell", r"(\w+)\(\)")}
    assert commands - {f"awmeta {name}" for name in PROGRAM.commands} == set()


def test_r_has_the_arguments_and_functions_that_are_named(rscript):
    functions, formatter = listing.in_r(rscript), RFormatter()
    formals = {formal.partition("=")[0] for formals in functions.values() for formal in formals}
    arguments = {formatter.name(name) for name in named_in("r", r"(\w+)=")}
    for path in (listing.R_WRAPPER / "R").glob("*.R"):
        code = re.sub(r"(?m)^\s*#.*", "", path.read_text(encoding="utf-8"))
        for text in re.findall(r'"((?:[^"\\\n]|\\.)*)"', code):
            arguments |= set(re.findall(r"(?:^| )([a-z_]+)=(?![=>])", text))
    assert arguments - formals - {"ax", "key_added", "genes"} == set()
    assert set(map(formatter.function, named_in("r", r"(\w+)\(\)"))) - set(functions) == set()


def test_no_message_reaches_r_in_pythons_words():
    functions = "|".join(name for name in awmeta.__all__ if re.fullmatch(r"(?!aw)[a-z]+_\w+", name))
    pythonic = re.compile(rf"\b(None|True|False|AnnData|DataFrame|pandas|{functions})\b")
    literal = {
        key: " ".join(text for text, *_ in string.Formatter().parse(template))
        for key, template in TEMPLATES.items()
        if template == find_template(re.sub(r"\.(python|r|shell)$", "", key), "r")
    }
    assert [key for key, text in literal.items() if pythonic.search(text)] == []


@pytest.mark.parametrize(
    ("argument", "python", "r", "shell"),
    [
        (Argument("n_perms"), "n_perms=", "n_perms=", "--n-perms"),
        (Argument("rng", None), "rng=None", "seed=NULL", "--seed None"),
        (
            Argument("layer", "raw counts"),
            'layer="raw counts"',
            'assay="raw counts"',
            "--layer 'raw counts'",
        ),
        (Argument("map_genes", True), "map_genes=True", "map_genes=TRUE", "--map-genes"),
        (Argument("checks", False), "checks=False", "checks=FALSE", "--no-checks"),
        (
            Argument("methods", ["aw", "rop"]),
            'methods=["aw", "rop"]',
            'methods=c("aw", "rop")',
            "--method aw,rop",
        ),
        (
            Argument("method_options", {"r": 2}),
            'method_options={"r": 2}',
            "method_options=list(r = 2)",
            "--method-option r=2",
        ),
    ],
)
def test_each_interface_spells_an_argument_its_own_way(argument, python, r, shell):
    formatters = MessageFormatter(), RFormatter(), formatter_for(PROGRAM, ["run"])
    message = Message("not_for_checks", argument=argument)
    spelled = [formatter.text(message).partition(" has no")[0] for formatter in formatters]
    assert spelled == [python, r, shell]


def test_a_flag_of_another_command_is_given_with_that_command():
    message = Message("not_for_checks", argument=Argument("n_perms", 5))
    assert formatter_for(PROGRAM, ["top"]).text(message).startswith("`awmeta run --n-perms 5`")


def test_users_text_is_neither_a_template_nor_respelled():
    name = "{rng=None} layer= None {0}"
    message = Message("studies_changed.level", level=name)
    for formatter in (MessageFormatter(), RFormatter(), formatter_for(PROGRAM, ["run"])):
        assert name in formatter.text(message)


def test_errors_and_warnings_have_a_code_and_fields(tmp_path):
    studies = awmeta.simulate(n_genes=60, n_samples=3)
    with pytest.warns(awmeta.DataWarning) as caught:
        result = awmeta.aw_meta(studies, "condition", test="penalized_t", n_perms=10)
    assert [item.message.code for item in caught] == result.params["warning_codes"]
    assert result.params["warning_codes"] == ["few_labelings"]

    awmeta.de_table(studies["study1"], "condition").to_csv(tmp_path / "table.csv")
    with pytest.raises(awmeta.InputError) as raised:
        awmeta.read_study(tmp_path / "table.csv")
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert (error.code, error.fields) == (
            "is_result_table",
            {"file": str(tmp_path / "table.csv")},
        )
        assert str(error).startswith("Cannot read")


def test_the_same_fault_is_worded_for_each_caller():
    table = pd.DataFrame({"gene": ["A"], "chance": [0.1]})
    with pytest.raises(awmeta.InputError, match=r"raw p-values with pvalue=\.$"):
        awmeta.read_de_table(table)
    advice = r"with `pvalue`\. `pvalue` is an argument of the function read_de_table\.$"
    with pytest.raises(awmeta.InputError, match=advice):
        awmeta.combine({"a": table, "b": table})
    with pytest.raises(awmeta.InputError, match="shares no genes") as caught:
        awmeta.combine({"a": {"A": 0.1}, "b": {"B": 0.1}})
    assert "gene_key=" not in str(caught.value)
    assert "`gene` is an argument of the function read_de_table" in str(caught.value)
