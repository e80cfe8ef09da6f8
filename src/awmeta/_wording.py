"""Words and numbers as messages, figures and reports write them."""

import math
import re
from collections.abc import Iterable

_WHOLE = re.compile(r"(-?\d+)\.0+")


def level_name(label: object) -> str:
    """Spell 1, 1.0 and "1 " alike."""
    text = str(label).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def level_key(label: object) -> str:
    return level_name(label).casefold()


def format_pvalue(log10_pvalue: float) -> str:
    """Two digits, also where the p-value itself is too small for a float."""
    if math.isnan(log10_pvalue):
        return ""
    if log10_pvalue > -300:
        return f"{10**log10_pvalue:.2g}"
    exponent = math.floor(log10_pvalue)
    digits, carry = f"{10 ** (log10_pvalue - exponent):.1e}".split("e")
    return f"{digits}e{exponent + int(carry)}"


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


def joined(items: Iterable[object], word: str = "and") -> str:
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"
