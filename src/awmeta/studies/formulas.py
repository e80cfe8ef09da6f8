"""Covariates written as a formula, such as ``~ poly(age, 2) + C(batch)``.

formulaic builds the columns. It evaluates a formula as Python, and formulas also arrive in configs
and saved results. So it sees only our own names for the columns, and the functions listed here.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._options import as_list, is_formula
from .._types import FloatArray
from ..errors import InputError

#: The functions that a formula may call, in Python's or R's spelling, with formulaic's own names.
_FUNCTIONS = {
    **{name: name for name in ("C", "I", "log", "log2", "log10", "exp", "poly", "bs", "scale")},
    **{f"np.{name}": name for name in ("log", "log2", "log10", "exp")},
    **{"sqrt": "np.sqrt", "np.sqrt": "np.sqrt", "factor": "C", "as.factor": "C"},
}
_TOKEN = re.compile(
    r"""\s*(?:
    `(?P<quoted>[^`]+)`
    | (?P<number>\d{1,6}(?:\.\d+)?)(?![\w.])
    | (?P<keyword>(?:df|degree)\s*=)
    | (?P<function>[\w.]+)\s*\(
    | (?P<name>[\w.]+)
    | (?P<operator>\*\*|[-+*/:^(),])
    )""",
    re.VERBOSE,
)
#: A longer formula, or a higher power or degree, is refused before it can take up all memory.
_LONGEST, _HIGHEST_POWER = 1000, 9
_POWER = re.compile(r"(?:\*\*|,(?: \w+ ?=)?) (\S+)( \*\*)?")


@dataclass(frozen=True)
class Formula:
    text: str
    #: The sample columns that it names. Column i is called ``x{i}`` in `code`.
    columns: tuple[str, ...]
    #: Those of the columns that it asks to be read as categories.
    categorical: frozenset[str]
    code: str

    @classmethod
    def parse(cls, text: str) -> Self:
        rest, parts = text.strip().removeprefix("~").rstrip(), []
        if len(rest) > _LONGEST:
            raise InputError("bad_formula.too_long", most=_LONGEST)
        columns: dict[str, str] = {}
        categorical = set()
        while rest:
            if (token := _TOKEN.match(rest)) is None:
                raise InputError("bad_formula.unreadable", formula=text, rest=rest.strip())
            rest, word = rest[token.end() :], token[token.lastgroup or 0]
            if token["function"]:
                if word not in _FUNCTIONS:
                    known = [name for name in _FUNCTIONS if "." not in name]
                    raise InputError("bad_formula.function", formula=text, name=word, known=known)
                parts.append(f"{_FUNCTIONS[word]}(")
            elif token["quoted"] or token["name"]:
                if parts[-1:] == ["C("]:
                    categorical.add(word)
                parts.append(columns.setdefault(word, f"x{len(columns)}"))
            else:
                parts.append("**" if word == "^" else word.replace(" ", ""))
        code = " ".join(parts)
        for power, is_raised_again in _POWER.findall(code):
            if is_raised_again or not power[0].isdecimal() or float(power) > _HIGHEST_POWER:
                raise InputError("bad_formula.power", formula=text, most=_HIGHEST_POWER)
        return cls(text, tuple(columns), frozenset(categorical), code)

    def terms(self, values: Mapping[str, Any], study: str) -> dict[str, FloatArray]:
        """Return each term's samples x columns, given each sample column's `values`."""
        from formulaic import model_matrix

        data = pd.DataFrame({f"x{i}": values[name] for i, name in enumerate(self.columns)})
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                matrix = model_matrix(f"{self.code} + 1", data, context={}, na_action="ignore")
        except Exception as problem:  # formulaic passes on whatever evaluating a term raises.
            detail = self._respelled(str(problem).partition("\n")[0])
            raise InputError(
                "bad_formula.failed", study=study, formula=self.text, detail=detail
            ) from None
        terms = {}
        for term, places in matrix.model_spec.term_indices.items():
            name, columns = self._respelled(str(term)), matrix.to_numpy(float)[:, places]
            if not np.isfinite(columns).all():
                raise InputError(
                    "bad_formula.not_finite", study=study, formula=self.text, term=name
                )
            if name != "1":
                terms[name] = columns
        return terms

    def _respelled(self, code: str) -> str:
        return re.sub(r"\bx(\d+)\b", lambda name: self.columns[int(name[1])], code)


def covariate_columns(covariates: Any, without_categorical: bool = False) -> list[Any]:
    """Return the sample columns that the option `covariates` names, alone or in a formula."""
    columns: list[Any] = []
    for entry in as_list(covariates):
        if not is_formula(entry):
            columns.append(entry)
            continue
        formula = Formula.parse(entry)
        skipped = formula.categorical if without_categorical else ()
        columns += [name for name in formula.columns if name not in skipped]
    return columns
