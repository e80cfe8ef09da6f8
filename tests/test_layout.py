"""The direction of imports between folders."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"

# Each imports only from itself and those before it. A module belongs to the longest name that fits.
LAYERS = (
    *("_version", "_types", "_wording", "messages", "errors", "_options", "_memory"),
    *("_threads", "_jit", "numerics", "io", "datasets", "genes", "studies", "scoring", "null"),
    *("methods", "settings", "checks", "result", "analysis", "interpret", "simulation"),
    *("planning", "pl", "report", "__init__", "cli", "_r_bridge", "r", "__main__"),
)
ALLOWED = {
    ("awmeta.result.meta_result", "awmeta.report"),  # MetaResult.report, and its workbook
    ("awmeta.result.meta_results", "awmeta.report.levels"),  # MetaResults.report, and its workbook
    ("awmeta.result.meta_results", "awmeta.interpret.calls"),  # MetaResults.sharing
    ("awmeta.result.study_check", "awmeta.report"),  # StudyCheck.report
    ("awmeta", "awmeta.r"),  # The stub names it, and it loads only when a user asks for it.
}


def module_name(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")


FILES = sorted(path for path in SOURCE.rglob("*") if path.suffix in (".py", ".pyi"))
MODULES = {module_name(path) for path in FILES}


def imported_by(path):
    """What a file imports anywhere, also in a function or for type checkers alone."""
    package = ".".join(path.relative_to(SOURCE).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (
                f"{base}.{alias.name}" if f"{base}.{alias.name}" in MODULES else base
                for alias in node.names
            )


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


@pytest.fixture(scope="module")
def imports():
    pairs = {
        (module_name(path), target)
        for path in FILES
        for target in imported_by(path)
        if target in MODULES
    }
    return sorted(pairs - ALLOWED)


def height(module):
    if module == "awmeta":
        return LAYERS.index("__init__")
    layers = [layer for layer in LAYERS if within(module, f"awmeta.{layer}")]
    assert layers, f"give {module} its place in LAYERS"
    return LAYERS.index(max(layers, key=len))


def test_no_folder_imports_from_a_later_one(imports):
    assert [
        f"{module} imports {target}"
        for module, target in imports
        if height(target) > height(module)
    ] == []


def test_no_modules_form_a_circle(imports):
    order = graphlib.TopologicalSorter()
    for module, target in imports:
        order.add(module, target)
    order.prepare()  # its CycleError names the circle
