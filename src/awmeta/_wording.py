"""Format labels, numbers and lists for messages, figures and reports."""

import math
import re
from collections.abc import Iterable

_WHOLE = re.compile(r"(-?\d+)\.0+")

#: The unit of nearly all effects.
LOG2_FOLD_CHANGE = "log2 fold change"


def level_name(label: object) -> str:
    """Return a label as text, so that 1, 1.0 and "1 " all become "1"."""
    text = str(label).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def level_key(label: object) -> str:
    """Normalize a label for comparison, so that "Tumour " equals "tumour", and 1.0 equals "1"."""
    return level_name(label).casefold()


def format_pvalue(log10_pvalue: float) -> str:
    """Format a p-value to two digits from its log10, even if it is too small for a float."""
    if math.isnan(log10_pvalue):
        return ""
    if log10_pvalue > -300:
        return f"{10**log10_pvalue:.2g}"
    exponent = math.floor(log10_pvalue)
    digits, carry = f"{10 ** (log10_pvalue - exponent):.1e}".split("e")
    return f"{digits}e{exponent + int(carry)}"


def probability(value: float, log10: float = math.nan) -> str:
    """Format a p- or q-value to two digits, from its `log10` if it is too small for a float."""
    if value >= 0.001:
        return f"{value:#.2g}"
    if value > 1e-300:
        return f"{value:.1e}".replace("e-0", "e-")
    return format_pvalue(log10) if math.isfinite(log10) else "< 1e-300"


def stated(name: str, value: float, log10: float = math.nan) -> str:
    """Format a p- or q-value with its name, as in "p = 0.012" or "q < 1e-300"."""
    text = probability(value, log10)
    return f"{name} {text}" if text.startswith("<") else f"{name} = {text}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """Return a number with its noun, as in "1 gene" or "2,000 genes"."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def none_significant(fdr: float, kind: str = "gene") -> str:
    return f"No {kind} is significant at {percent(fdr)} FDR"


def joined(items: Iterable[object], word: str = "and") -> str:
    """Join the items as in "a, b and c"."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"
