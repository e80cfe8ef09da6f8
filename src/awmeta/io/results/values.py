"""Reading one contrast's p-values, effects and standard errors, with effects in log2 units."""

import math
import re
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._types import FloatArray
from ..._wording import LOG2_FOLD_CHANGE, counted
from ...messages import Message
from ..files import Unreadable
from ..headings import Headings, plain
from ..table import FrameTable, Table, looks_numeric, mostly_numeric, shows_decimal_mark
from . import columns, validation
from .contrasts import Contrast

#: Effects at least this large count as infinite, as Cuffdiff writes infinity as 1.79769e+308.
INFINITE = 1e308
#: The start of a p-value that is given as an upper bound, such as "<0.001".
_BOUND = re.compile(r"(?i)^p?\s*(<=?|\u2264)\s*")
_Z_95 = NormalDist().inv_cdf(0.975)
#: The choices of the argument `unit`, each with its log base. None means a plain ratio.
UNITS = {"log2": 2, "ln": math.e, "log10": 10, "ratio": None}
_BASES = {"log2": 2, "log10": 10, "ln": math.e, "avglog": math.e}
_CONVERSIONS = {2: "", 10: " / log10 2", math.e: " / ln 2"}
_STATED_BASE = re.compile(r"log2|log10|(ln|avglog)(?=fc|fold|ratio)|ln$")
#: A heading such as "logFC" states no base, but the field means log2 by it.
_LOGGED = re.compile(r"log|l2?fc")
_UP = re.compile(r"(?i)(sig\w*\W*)?(up|increas|induc|higher|over)|\+1?$|1$|\u2191")
_DOWN = re.compile(r"(?i)(sig\w*\W*)?(down|decreas|repress|lower|under)|-1?$|\u2193")
#: Short words for up- and downregulation. They are ambiguous, so they count only in a column with a
#: heading such as "Regulation" or "Direction".
_SHORT_SIGNS = {"u": 1, "pos": 1, "positive": 1, "d": -1, "dn": -1, "neg": -1, "negative": -1}
_DIRECTION = Headings(".*(regulat|direction|updown).*|trend|change|sign")


class Values(NamedTuple):
    numbers: FloatArray
    #: The column or formula that the numbers came from, such as "logFC / t".
    origin: str


class ContrastReader:
    """Reads one contrast's p-values, effects and standard errors from a result table.

    It records its decisions in the table's notes.
    """

    def __init__(
        self,
        table: Table,
        contrast: Contrast,
        tool: columns.Tool,
        genes: Sequence[str] | np.ndarray,
    ):
        self.table, self.contrast, self.tool, self.genes = table, contrast, tool, genes
        self.header, self.notes = table.header, table.notes
        self.absent = Values(np.full(len(table), np.nan), "")
        #: The factor that converts effects and standard errors to log2 units. It is None if the
        #: effects are fold changes that are not on a log scale.
        self.to_log2: float | None = 1.0
        #: The column of t statistics, if the standard errors were derived from it.
        self.t_column: int | None = None
        self.sampled_rows = slice(None, None, 1 + len(table) // validation.ROWS_COMPARED)
        self._parsed: dict[int, FloatArray] = {}

    def find(self, usual: str, families: list[Headings], argument: str = "") -> int | None:
        first = [Headings(usual)] if usual else []
        return self.contrast.find(self.table, [*first, *families], argument)

    def numbers(self, column: int, cells: list[str] | None = None) -> FloatArray:
        if column not in self._parsed:
            self._parsed[column] = self._parse(column, cells)
        return self._parsed[column]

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
        examples = cells
        if not any(map(shows_decimal_mark, filter(looks_numeric, cells))):
            examples = cells + [
                c for other in table.preview if mostly_numeric(other) for c in other
            ]
        return np.array(table.parse(cells, column, table.style(examples)))

    def sampled_numbers(self, column: int) -> FloatArray:
        """Return a column's numbers in an evenly spaced subset of rows, or all NaN if unreadable.

        The column is only used to check other columns, so text in it is not an error.
        """
        few = self.table.take(range(len(self.table))[self.sampled_rows])
        try:
            return ContrastReader(few, self.contrast, self.tool, []).numbers(column)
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
                "pvalue_cell_out_of_range",
                place=self.table.place(row),
                gene=self.genes[row],
                cell=self.table.text(column)[row],
                column=heading,
            )
        return Values(self._without_untested(values), heading)

    def _without_bounds(self, column: int) -> list[str] | None:
        if self._holds_numbers(column):
            return None
        cells = self.table.text(column)
        text = "".join(cells)
        if ("<" in text or "\u2264" in text) and (bounds := list(filter(_BOUND.match, cells))):
            self.notes.warn(
                "pvalues", "pvalues_are_bounds", n_bounds=len(bounds), example=bounds[0]
            )
            return [_BOUND.sub("", cell) for cell in cells]
        return cells

    def _from_logs(self, logs: FloatArray, heading: str) -> Values:
        sign = -1 if (logs > 0).any() else 1
        # Positive values are -log p, which by convention is to base 10. Negative values could be
        # log10 p or ln p (R's ``log.p = TRUE``), so they are refused unless the heading says log10.
        if "log10" not in plain(heading) and (logs < 0).any():
            raise Unreadable("unknown_pvalue_log_base", column=heading)
        term = f"({heading})" if heading.startswith("-") else heading
        origin = f"10^(-{term})" if sign < 0 else f"10^({term})"
        with np.errstate(over="ignore", under="ignore"):
            return Values(10.0 ** (sign * logs), origin)

    def _without_untested(self, pvalues: FloatArray) -> FloatArray:
        if not self.tool.untested:
            return pvalues
        for column in self.contrast.columns(Headings("status")):
            status = np.array(self.table.text(column), dtype=object)
            untested = np.logical_or.reduce([status == word for word in self.tool.untested])
            if untested.any():
                words = ", ".join(dict.fromkeys(status[untested]))
                self.notes.add(
                    "untested", f"{counted(int(untested.sum()), 'row')} with the status {words}"
                )
                pvalues = np.where(untested, np.nan, pvalues)
        return pvalues

    def effects(self, column: int | None, unit: str | None) -> Values:
        if column is None:
            families = [*columns.LOG_EFFECT, *columns.FOLD_CHANGE]
            column = self.find(self.tool.effect, families, "effect")
        if column is None:
            self.notes.add("effects", Message("no_fold_change_column"))
            return self.absent
        values, origin = self._in_log2(column, unit)
        if (infinite := np.isinf(values)).any():
            self.notes.add("effects", f"{infinite.sum():,} infinite, and so missing")
        return self._with_signs(Values(np.where(infinite, np.nan, values), origin))

    def _in_log2(self, column: int, unit: str | None) -> Values:
        values, heading = self.numbers(column), self.header[column]
        values = np.where(np.abs(values) >= INFINITE, np.inf, values)
        base = UNITS[unit] if unit else self._base(self.contrast.heading(column, self.table))
        self.notes.setdefault("unit", self._stated_unit() or LOG2_FOLD_CHANGE)
        if base is None and (values < 0).any() and (np.abs(values) < 1).any():
            self.notes.add("effects", f"{heading!r} has both signs near 0, so it is a log")
            base = 2
        if base is None:  # These are ratios, or signed ratios in which -2 means one half.
            self.to_log2 = None
            with np.errstate(divide="ignore"):
                logs = np.where(values < 0, -1, 1) * np.log2(np.abs(values))
            return Values(logs, f"log2({heading})")
        self.to_log2 = math.log2(base)
        return Values(values * self.to_log2, heading + _CONVERSIONS[base])

    def _base(self, heading: str) -> float | None:
        """Return the log base of the effects under this heading, or None if they are ratios."""
        if stated := _STATED_BASE.search(plain(heading)):
            return _BASES[stated[0]]
        if self.tool.effect and heading in Headings(self.tool.effect):
            if self.tool.assumes:
                self.notes.add(
                    "effects", f"{self.tool.name} is taken to have had {self.tool.assumes}"
                )
            return self.tool.base
        if any(heading in family for family in [*columns.FOLD_CHANGE, columns.RATIO]):
            return None
        if heading == "effect" and isinstance(self.table, FrameTable):
            # This is awmeta's own heading, so the caller vouches for it as for ``effects=``.
            self.notes["unit"] = self._stated_unit()
        elif not _LOGGED.search(plain(heading)):
            # Tables that use the same heading get the same unit, and so can be pooled.
            self.notes["unit"] = self._stated_unit() or f"{plain(heading)}, in an unknown unit"
        return 2

    def _stated_unit(self) -> str:
        """Return what a column headed "unit" says in every row, as in `de_table`'s tables."""
        for column in self.contrast.columns(Headings("unit")):
            if len(cells := set(self.table.preview[column])) == 1:
                return cells.pop()
        return ""

    def _with_signs(self, effects: Values) -> Values:
        """If no effect is negative, take the signs from a column of words such as up and down."""
        sizes = effects.numbers
        if (sizes < 0).any():
            return effects
        for column in self.contrast.specific | self.contrast.shared:
            if (signs := self._signs(column)) is not None:
                signed = np.where(sizes == 0, 0, sizes * signs)
                if n_unsigned := int((np.isnan(signed) & ~np.isnan(sizes)).sum()):
                    self.notes.add("effects", f"{n_unsigned:,} neither up nor down, and so missing")
                return Values(signed, f"{effects.origin}, signed by {self.header[column]}")
        if self.tool.effect or not validation.lack_a_sign(sizes):
            return effects
        self.notes.warn("effects", "effects_lack_sign", column=effects.origin)
        return effects

    def _signs(self, column: int) -> FloatArray | None:
        """Return 1, -1 or NaN for each row if this column gives directions, and otherwise None.

        Words such as "down" count under any heading, but "-" only under one such as "Direction".
        """
        words = set(self.table.preview[column])
        is_named = self.contrast.heading(column, self.table) in _DIRECTION
        if len(words) > 5 or not any(_sign(cell, is_named) < 0 for cell in words):
            return None
        cells = self.table.text(column)
        sign = {cell: _sign(cell, is_named) for cell in set(cells)}
        return np.array([sign[cell] for cell in cells], dtype=float)

    def errors(self, column: int | None, effects: Values) -> Values:
        """Read the standard errors, or else derive them from t statistics or confidence limits."""
        scale = self.to_log2
        if column is None and scale and effects.origin:
            column = self.find(self.tool.error, columns.ERROR, "error")
        if column is None:
            if not effects.origin:
                return self.absent
            return self._from_t(effects) or self._from_limits() or self.absent
        heading = self.header[column]
        if not scale or scale == 1 or "log2" in plain(heading):
            return Values(self.numbers(column), heading)
        unit = next(text for base, text in _CONVERSIONS.items() if math.log2(base) == scale)
        return Values(self.numbers(column) * scale, heading + unit)

    def _from_t(self, effects: Values) -> Values | None:
        if (column := self.find(self.tool.t, columns.T_STATISTIC)) is None:
            return None
        t, heading = self.numbers(column), self.header[column]
        if validation.is_treat(effects.numbers, t):
            self.tool = columns.TREAT if self.tool is columns.LIMMA else self.tool
            self.notes.add("errors", f"{heading!r} is measured from a threshold, so it gives none")
            return None
        self.t_column = column
        with np.errstate(all="ignore"):
            errors = np.abs(effects.numbers / t)
        errors[~np.isfinite(errors) | (errors == 0)] = np.nan
        return Values(errors, f"{effects.origin} / {heading}")

    def _from_limits(self) -> Values | None:
        lower, upper = self.find("", columns.LOWER), self.find("", columns.UPPER)
        if not self.to_log2 or lower is None or upper is None:
            return None
        with np.errstate(all="ignore"):
            widths = self.to_log2 * np.abs(self.numbers(upper) - self.numbers(lower))
        origin = f"({self.header[upper]} - {self.header[lower]}) / {2 * _Z_95:.2f}"
        return Values(widths / (2 * _Z_95), origin)


def _sign(cell: str, is_named: bool) -> float:
    if _DOWN.match(cell) and (is_named or cell[0] != "-"):
        return -1
    if _UP.match(cell):
        return 1
    return _SHORT_SIGNS.get(cell.lower(), np.nan) if is_named else np.nan


def _with_decimal_points(cells: list[str]) -> FloatArray | None:
    """Parse plain numbers quickly, or return None if the cells need the slower `Table.parse`.

    "1.234" means 1234 in some countries. So some cell must start with "0.", which proves that the
    point marks decimals.
    """
    text = "\n" + "\n".join(cells)
    if "\n0." not in text or "_" in text or not text.isascii():
        return None
    try:
        return np.array([float(cell) if cell and cell != "NA" else np.nan for cell in cells])
    except ValueError:
        return None
