"""Words and numbers that the figures and the report share."""

import math
from collections.abc import Iterable
from typing import Literal

from ..result import MetaResult
from ..result.display import format_pvalue

_METHODS = {"aw": "AW", "fisher": "Fisher", "minp": "min p", "maxp": "max p", "pearson": "Pearson"}


def method_name(name: str) -> str:
    """The paper's five methods as it writes them, and any other name as it is."""
    return _METHODS.get(name, name)


def pooled_units(result: MetaResult) -> Literal["same", "standardized"] | None:
    """How the result's pooled effect, if it has one, relates to the studies' effects."""
    if "pooled_effect" not in result.table:
        return None
    return "standardized" if result.params["details"]["units"] == "standard deviations" else "same"


def effect_name(result: MetaResult) -> str:
    """What the studies' effects measure."""
    from ..scoring import TESTS

    test = result.params.get("test")
    return TESTS[test].effect_title if test in TESTS else "effect"


def probability(value: float, log10: float = math.nan) -> str:
    """A p- or q-value to two digits. Its logarithm stands in where it underflowed."""
    if value >= 0.001:
        return f"{value:#.2g}"
    if value > 1e-300:
        return f"{value:.1e}".replace("e-0", "e-")
    return format_pvalue(log10) if math.isfinite(log10) else "< 1e-300"


def stated(name: str, value: float, log10: float = math.nan) -> str:
    """Such as "p = 0.012" or "q < 1e-300"."""
    text = probability(value, log10)
    return f"{name} {text}" if text.startswith("<") else f"{name} = {text}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def none_significant(fdr: float, kind: str = "gene") -> str:
    return f"No {kind} is significant at {percent(fdr)} FDR"


def joined(items: Iterable[object]) -> str:
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last
