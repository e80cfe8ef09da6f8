"""The Python code that repeats an analysis, and the other parts of its report."""

import json
import textwrap
from typing import Any

from .._options import Options
from ..result import MetaResult
from ..result.record import USUAL_FDR, Record
from ..scoring import DEFAULT_TEST, TEST_NAMES
from ..studies.options import OF_GENES

#: The report prints a Python call that repeats the analysis. It includes these arguments even at
#: their defaults, because a later release might change a default, and with it the results.
_ALWAYS = ("method", "test")
_WHEN_PERMUTED = ("n_perms", "rng")
#: The most characters of an argument's value in the printed call. A longer value, such as a matrix,
#: is written as `result.params["name"]`.
_LONGEST = 300


def python_script(
    result: MetaResult,
    fdr: float,
    has_heatmap: bool,
    pathways: MetaResult | None,
    n_signature_genes: int | None,
) -> str:
    """Return the calls that make the result, any pathways and signature, and the report."""
    lines, arguments = [f"result = {python_call(result)}"], ['"report.html"']
    arguments += ["studies"] * has_heatmap + [f"fdr={fdr:g}"] * (fdr != USUAL_FDR)
    if pathways is not None:
        lines.append(f"pathways = {python_call(pathways)}")
        arguments.append("pathways=pathways")
    if n_signature_genes is not None:
        lines.append(f"signature = awmeta.signature(result, studies, n_genes={n_signature_genes})")
        arguments.append("signature=signature")
    return "\n".join([*lines, f"result.report({', '.join(arguments)})"])


def python_call(result: MetaResult) -> str:
    """Return the Python code that repeats the analysis."""
    record = Record.of(result.params)
    was_permuted = record.n_perms or record.permuted_alone
    always = _ALWAYS + _WHEN_PERMUTED if was_permuted else _ALWAYS
    groups: list[Options | None] = [record.sets, record.level or record.counting, record.settings]
    groups.insert(0, record.options if record.from_matrices else None)
    arguments = {
        name: _spelled(name, getattr(group, name))
        for group in filter(None, groups)
        for name, option in group.declared().items()
        if option.recorded and (name in always or _differs(getattr(group, name), option.default))
    }
    if any(test not in TEST_NAMES for test in record.tests):
        arguments["test"] = "your_test"
    if DEFAULT_TEST in record.tests and record.n_perms:
        # The default test permutes for gene sets and shared subjects, but asking for that would
        # change the test.
        del arguments["null"]
    if record.permuted_alone and record.method.uses_study_pvalues:
        # With `null` at its default, only the studies whose test needs permutation were permuted,
        # yet `params` records null="analytic". Passing that value explicitly would raise an error
        # for those tests or change their p-values, so the printed call omits `null`.
        arguments.pop("null", None)
    function, chosen = "aw_meta" if record.from_matrices else "combine", ""
    if record.sets:
        function = "pathways"
        arguments.setdefault("gene_sets", "gene_sets")
    if record.counting:
        function = "abundance"
        arguments = {name: value for name, value in arguments.items() if name not in OF_GENES}
    if (level := record.level or record.counting) and level.whole_study_key:
        arguments["study_key"] = _spelled("study_key", level.whole_study_key)
    if record.level:
        function = "pathways" if record.sets else "aw_meta_by"
        chosen = f"[{_spelled('level', record.level.level)}]"
    given = ["studies" if record.from_matrices else "tables"]
    given += [f"{name}={value}" for name, value in arguments.items()]
    lines = textwrap.indent(",\n".join(given), "    ")
    return f"awmeta.{function}(\n{lines},\n){chosen}"


def _differs(value: Any, default: Any) -> bool:
    return value not in (None, default, [])


def _spelled(name: str, value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    return text if len(text) <= _LONGEST else f'result.params["{name}"]'
