"""The p-values, effects and errors of one contrast, read by what their columns mean."""

import math
import re
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._types import FloatArray
from ..._wording import counted
from ..files import Unreadable
from ..headings import Headings, plain
from ..table import FrameTable, Table, looks_numeric, mostly_numeric, shows_decimal_mark
from . import columns, validation
from .contrasts import Contrast

#: Cuffdiff writes the largest float, to six digits, for infinity.
INFINITE = 1e308
_BOUND = re.compile(r"(?i)^p?\s*(<=?|\u2264)\s*")
_Z_95 = NormalDist().inv_cdf(0.975)
_BASES = {"log2": 2, "log10": 10, "ln": math.e, "avglog": math.e}
_CONVERSIONS = {2: "", 10: " / log10 2", math.e: " / ln 2"}
_STATED_BASE = re.compile(r"log2|log10|(ln|avglog)(?=fc|fold|ratio)|ln$")
_UP = re.compile(r"(?i)(sig\w*\W*)?(up|increas|induc|higher|over)|\+1?$|1$|\u2191")
_DOWN = re.compile(r"(?i)(sig\w*\W*)?(down|decreas|repress|lower|under)|-1?$|\u2193")
#: These words are directions only under a heading that says so.
_SHORT_SIGNS = {"u": 1, "pos": 1, "positive": 1, "d": -1, "dn": -1, "neg": -1, "negative": -1}
_DIRECTION = Headings(".*(regulat|direction|updown).*|trend|change|sign")


class Values(NamedTuple):
    numbers: FloatArray
    #: The columns that they came from, in words.
    origin: str


class Reader:
    """Reads the numbers of one contrast, and notes what it decided or doubts."""

    def __init__(self, table: Table, contrast: Contrast, tool: columns.Tool, genes: list[str]):
        self.table, self.contrast, self.tool, self.genes = table, contrast, tool, genes
        self.header, self.notes = table.header, table.notes
        self.absent = Values(np.full(len(table), np.nan), "")
        #: Turns the table's effects, and what is on their scale, into log2 units.
        self.to_log2: float | None = 1.0
        self.is_adjusted = tool.adjusted
        self._seen = slice(None, None, 1 + len(table) // validation.ROWS_COMPARED)
        self._read: dict[int, FloatArray] = {}

    def find(self, usual: str, families: list[Headings], argument: str = "") -> int | None:
        first = [Headings(usual)] if usual else []
        return self.contrast.find(self.table, [*first, *families], argument)

    def numbers(self, column: int, cells: list[str] | None = None) -> FloatArray:
        if column not in self._read:
            self._read[column] = self._parse(column, cells)
        return self._read[column]

    def _holds_numbers(self, column: int) -> bool:
        table = self.table
        return isinstance(table, FrameTable) and table.frame.dtypes.iloc[column].kind in "iuf"

    def _parse(self, column: int, cells: list[str] | None) -> FloatArray:
        table = self.table
        if self._holds_numbers(column):
            return table.numbers([column])[0]
        table.check_complete(column)
        cells = table.text(column) if cells is None else cells
        if (values := _with_decimal_points(cells)) is not None:
            return values
        evidence = cells
        if not any(map(shows_decimal_mark, filter(looks_numeric, cells))):
            evidence = cells + [
                c for other in table.preview if mostly_numeric(other) for c in other
            ]
        return np.array(table.parse(cells, column, table.style(evidence)))

    def _witness(self, column: int) -> FloatArray:
        """A column in the rows `_seen`. It only serves a check, so text is no reason to refuse."""
        few = self.table.take(range(len(self.table))[self._seen])
        try:
            return Reader(few, self.contrast, self.tool, []).numbers(column)
        except Unreadable:
            return np.full(len(few), np.nan)

    def pvalues(self, column: int) -> Values:
        heading = self.header[column]
        values = self.numbers(column, self._without_bounds(column))
        if (words := columns.p_heading(heading)) and words.is_log:
            values, heading = self._from_logs(values, heading)
        if len(wrong := np.flatnonzero((values < 0) | (values > 1))):
            row = int(wrong[0])
            raise Unreadable(
                f"{self.table.place(row)} gives {self.genes[row]!r} the p-value "
                f"{self.table.text(column)[row]}, which is not between 0 and 1. Check the column "
                f"{heading!r}, or choose another with pvalue=."
            )
        if self.tool.adjusted:
            self.notes.warn(
                "pvalues",
                f"{self.tool.name} writes adjusted p-values, also under the heading {heading!r}",
                "Combined p-values are valid only for raw ones, and will be too large. Name raw "
                "ones in pvalue=, or test the study's matrix with de_table.",
            )
        elif columns.is_adjusted(self.header[column]):
            self.is_adjusted = True
            self.notes.warn(
                "pvalues",
                f"{self.header[column]!r} looks like adjusted p-values",
                "Combined p-values are valid only for raw ones.",
            )
        return Values(self._without_untested(values), heading)

    def _without_bounds(self, column: int) -> list[str] | None:
        if self._holds_numbers(column):
            return None
        cells = self.table.text(column)
        text = "".join(cells)
        if ("<" in text or "\u2264" in text) and (bounds := list(filter(_BOUND.match, cells))):
            self.notes.warn(
                "pvalues",
                f"{len(bounds):,} p-values such as {bounds[0]!r} were read as their bound",
                "That understates their evidence: use exact p-values if you can get them.",
            )
            return [_BOUND.sub("", cell) for cell in cells]
        return cells

    def _from_logs(self, logs: FloatArray, heading: str) -> Values:
        sign = -1 if (logs > 0).any() else 1
        # By custom -log p is to base 10, but R's log.p is a natural log.
        if "log10" not in plain(heading) and (logs < 0).any():
            raise Unreadable(
                f"{heading!r} holds logarithms of p-values, to an unknown base. Turn them into "
                "p-values, or choose another column with pvalue=."
            )
        term = f"({heading})" if heading.startswith("-") else heading
        with np.errstate(over="ignore", under="ignore"):
            return Values(10.0 ** (sign * logs), f"10^({'-' * (sign < 0)}{term})")

    def _without_untested(self, pvalues: FloatArray) -> FloatArray:
        for column in self.contrast.columns(Headings("status")) if self.tool.untested else ():
            status = np.array(self.table.text(column), dtype=object)
            untested = np.logical_or.reduce([status == word for word in self.tool.untested])
            if untested.any():
                words = ", ".join(dict.fromkeys(status[untested]))
                self.notes.add(
                    "untested", f"{counted(int(untested.sum()), 'row')} with the status {words}"
                )
                pvalues = np.where(untested, np.nan, pvalues)
        return pvalues

    def effects(self, column: int | None) -> Values:
        if column is None:
            families = [*columns.LOG_EFFECT, *columns.FOLD_CHANGE]
            column = self.find(self.tool.effect, families, "effect")
        if column is None:
            self.notes.add("effects", "no column of fold changes was found; effect= names one")
            return self.absent
        values, origin = self._in_log2(column)
        if (infinite := np.isinf(values)).any():
            self.notes.add("effects", f"{infinite.sum():,} infinite, and so missing")
        return self._with_signs(Values(np.where(infinite, np.nan, values), origin))

    def _in_log2(self, column: int) -> Values:
        values, heading = self.numbers(column), self.header[column]
        values = np.where(np.abs(values) >= INFINITE, np.inf, values)
        base = self._base(self.contrast.heading(column, self.table))
        if base is None and (values < 0).any() and (np.abs(values) < 1).any():
            self.notes.add("effects", f"{heading!r} has both signs near 0, so it is a log")
            base = 2
        if base is None:  # Ratios, or signed ratios, in which -2 means a half.
            self.to_log2 = None
            with np.errstate(divide="ignore"):
                logs = np.where(values < 0, -1, 1) * np.log2(np.abs(values))
            return Values(logs, f"log2({heading})")
        self.to_log2 = math.log2(base)
        return Values(values * self.to_log2, heading + _CONVERSIONS[base])

    def _base(self, heading: str) -> float | None:
        """Of the logarithm under this heading, or None for a ratio."""
        if stated := _STATED_BASE.search(plain(heading)):
            return _BASES[stated[0]]
        if self.tool.effect and heading in Headings(self.tool.effect):
            if self.tool.assumes:
                self.notes.add(
                    "effects", f"{self.tool.name} is taken to have had {self.tool.assumes}"
                )
            return self.tool.base
        is_ratio = any(heading in family for family in [*columns.FOLD_CHANGE, columns.RATIO])
        return None if is_ratio else 2

    def _with_signs(self, effects: Values) -> Values:
        """Effects that are never negative may keep their signs in a column of words."""
        sizes = effects.numbers
        if (sizes < 0).any():
            return effects
        for column in self.contrast.own | self.contrast.shared:
            if (signs := self._signs(column)) is not None:
                signed = np.where(sizes == 0, 0, sizes * signs)
                if n_unsigned := int((np.isnan(signed) & ~np.isnan(sizes)).sum()):
                    self.notes.add("effects", f"{n_unsigned:,} neither up nor down, and so missing")
                return Values(signed, f"{effects.origin}, signed by {self.header[column]}")
        if self.tool.effect or not validation.lack_a_sign(sizes):
            return effects
        self.notes.warn(
            "effects",
            f"by {effects.origin!r}, no gene goes down",
            "It may hold ratios or sizes without a sign, or the table may list only the genes "
            "that go up. Export all genes, and name their signed log2 fold changes in effect=.",
        )
        return effects

    def _signs(self, column: int) -> FloatArray | None:
        """Words tell by themselves, but + and - only under a heading that says what they are."""
        some = set(self.table.preview[column])
        is_named = self.contrast.heading(column, self.table) in _DIRECTION
        if len(some) > 5 or not any(_sign(cell, is_named) < 0 for cell in some):
            return None
        cells = self.table.text(column)
        sign = {cell: _sign(cell, is_named) for cell in set(cells)}
        return np.array([sign[cell] for cell in cells], dtype=float)

    def errors(self, column: int | None, effects: Values, pvalues: FloatArray) -> Values:
        scale = self.to_log2
        if column is None and scale and effects.origin:
            column = self.find(self.tool.error, columns.ERROR, "error")
        if column is not None:
            heading = self.header[column]
            if not scale or scale == 1 or "log2" in plain(heading):
                errors = Values(self.numbers(column), heading)
            else:
                unit = next(text for base, text in _CONVERSIONS.items() if math.log2(base) == scale)
                errors = Values(self.numbers(column) * scale, heading + unit)
            self._doubt_errors(errors, effects, pvalues)
            return errors
        if not effects.origin:
            return self.absent
        return self._from_t(effects, pvalues) or self._from_limits() or self.absent

    def _doubt_errors(self, errors: Values, effects: Values, pvalues: FloatArray) -> None:
        if self.is_adjusted or len(pvalues) < validation.FEWEST_ROWS:
            return
        with np.errstate(all="ignore"):
            share = validation.p_at_odds(pvalues, effects.numbers / errors.numbers)
        if share <= validation.MOST_AT_ODDS:
            return
        text = (
            f"the p-values disagree with {effects.origin!r} over {errors.origin!r} in "
            f"{share:.0%} of rows"
        )
        if self.tool.name:
            self.notes.add("errors", f"{text}, as after shrinkage or a test of another kind")
        else:
            self.notes.warn(
                "errors",
                text,
                "They may be adjusted, one-sided or of another contrast, or the errors may not be "
                "standard errors. Name the right columns in pvalue=, effect= and error=.",
            )

    def _from_t(self, effects: Values, pvalues: FloatArray) -> Values | None:
        if (column := self.find("", columns.T_STATISTIC)) is None:
            return None
        t, heading = self.numbers(column), self.header[column]
        if validation.is_treat(effects.numbers, t):
            self.tool = columns.TREAT if self.tool is columns.LIMMA else self.tool
            self.notes.add("errors", f"{heading!r} is measured from a threshold, so it gives none")
            return None
        share = 0 if self.is_adjusted else validation.p_at_odds(pvalues, t)
        if share > validation.MOST_AT_ODDS and self._may_be_a_group(column):
            self.notes.add("errors", f"{heading!r} does not fit the p-values, so it is not t")
            return None
        if share > validation.MOST_AT_ODDS and len(t) >= validation.FEWEST_ROWS:
            self.notes.warn(
                "errors",
                f"the p-values disagree with {heading!r} in {share:.0%} of rows, so no standard "
                "errors were made from it",
                "They may be adjusted, one-sided or of another contrast: check pvalue=.",
            )
            return None
        with np.errstate(all="ignore"):
            errors = np.abs(effects.numbers / t)
        errors[~np.isfinite(errors) | (errors == 0)] = np.nan
        return Values(errors, f"{effects.origin} / {heading}")

    def _may_be_a_group(self, column: int) -> bool:
        """T also stands for tumour or treated, and a mean is never negative."""
        is_letter = plain(self.header[column]) == "t" and not (self.numbers(column) < 0).any()
        has_samples = bool(Headings(r"t\d+|c|n").among(self.header))
        return is_letter and (self.header[column] == "T" or has_samples)

    def _from_limits(self) -> Values | None:
        lower, upper = self.find("", columns.LOWER), self.find("", columns.UPPER)
        if not self.to_log2 or lower is None or upper is None:
            return None
        with np.errstate(all="ignore"):
            widths = self.to_log2 * np.abs(self.numbers(upper) - self.numbers(lower))
        origin = f"({self.header[upper]} - {self.header[lower]}) / {2 * _Z_95:.2f}"
        return Values(widths / (2 * _Z_95), origin)

    def doubt(self, p_column: int, pvalues: Values, effects: Values) -> None:
        """Warn of p-values and effects that do not look like what they claim to be."""
        if not self.is_adjusted and self._look_adjusted(p_column, pvalues, effects):
            self.notes.warn(
                "pvalues",
                f"{pvalues.origin!r} has the runs of ties that mark adjusted p-values",
                "Combined p-values are valid only for raw ones: name those in pvalue=, or export "
                "them. A rank test on few samples can tie its raw p-values so too.",
            )
        elif not self.is_adjusted and validation.pile_at_one(pvalues.numbers, effects.numbers):
            self.notes.warn(
                "pvalues",
                f"{pvalues.origin!r} is small or exactly 1, as Bonferroni's adjustment leaves it",
                "Combined p-values are valid only for raw ones: name those in pvalue=, or export "
                "them.",
            )
        if validation.too_large_for_logs(effects.numbers):
            self.notes.warn(
                "effects",
                f"{effects.origin!r} reaches {np.nanmax(np.abs(effects.numbers)):,.0f}, too large "
                "for a log2 fold change",
                "The test may have been run on values that were not logged. Repeat it on logs or "
                "with de_table, or name another column in effect=.",
            )
        column = self.find("", columns.SIGNED_STATISTIC) if self.tool.signs_agree else None
        seen = effects.numbers[self._seen]
        share = 0 if column is None else validation.signs_at_odds(seen, self._witness(column))
        if column is not None and share > validation.MOST_AT_ODDS:
            self.notes.warn(
                "effects",
                f"{effects.origin!r} and {self.header[column]!r} have opposite signs in "
                f"{share:.0%} of rows",
                "One may be reversed, or of another contrast. Directions follow the first: check "
                "it, or name another column in effect=.",
            )

    def _look_adjusted(self, p_column: int, pvalues: Values, effects: Values) -> bool:
        """Beside larger, adjusted ones they are raw, however much a discrete test ties them."""
        if not validation.look_adjusted(pvalues.numbers, effects.numbers):
            return False
        others = [c for c in self.contrast.own | self.contrast.shared if c != p_column]
        adjusted = [c for c in others if columns.is_adjusted(self.header[c])]
        return not any(
            (self._witness(c) > 1.001 * pvalues.numbers[self._seen]).any() for c in adjusted
        )


def _sign(cell: str, is_named: bool) -> float:
    if _DOWN.match(cell) and (is_named or cell[0] != "-"):
        return -1
    if _UP.match(cell):
        return 1
    return _SHORT_SIGNS.get(cell.lower(), np.nan) if is_named else np.nan


def _with_decimal_points(cells: list[str]) -> FloatArray | None:
    """The usual case, quickly: plain numbers, and one that no thousands mark could explain."""
    text = "\n" + "\n".join(cells)
    if "\n0." not in text or "_" in text or not text.isascii():
        return None
    try:
        return np.array([float(cell) if cell and cell != "NA" else np.nan for cell in cells])
    except ValueError:
        return None
