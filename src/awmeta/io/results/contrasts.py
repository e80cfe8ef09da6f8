"""Tables with several contrasts, side by side or stacked, and the choice of one."""

import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

import pandas as pd

from ..._wording import listing
from ..files import Unreadable
from ..headings import Headings, plain
from ..table import FrameTable, Table, mostly_numeric
from .columns import (
    ERROR,
    FOLD_CHANGE,
    LOG_EFFECT,
    SIGNED_STATISTIC,
    PHeading,
    has_digits,
    is_adjusted,
    only,
    pvalue_headings,
)

_EFFECTS = [*LOG_EFFECT, *FOLD_CHANGE, Headings("b|(.*ttest)?difference")]
_NUMBERS = [*_EFFECTS, *ERROR, *SIGNED_STATISTIC]
#: Tables of markers have these, and list each level against the rest.
MARKER_KEYS = Headings("cluster|group|contrast|comparison|celltype|coef|term")
_OTHER_KEYS = Headings("sample[12]|clusterid|component|label|(contrast|comparison)(name|id)")
_VERDICT = re.compile(
    r"(?i)\W*(up|down|ns|no|non|not|yes|true|false|sig|stable|unchanged)(?![a-z])"
)
#: The share of rows whose gene recurs under another level, from which a column stacks contrasts.
#: Probes of one gene differ in other columns by chance; a heading that says so needs less proof.
_RECURRING_IF_NAMED, _RECURRING_OTHERWISE = 0.1, 0.9


@dataclass
class Contrast:
    """One contrast's columns, under their headings without its name."""

    name: str = ""
    pvalue: int | None = None
    own: dict[int, str] = field(default_factory=dict)
    #: The columns that belong to no contrast in particular.
    shared: dict[int, str] = field(default_factory=dict)

    def columns(self, family: Headings) -> list[int]:
        return [c for c, heading in (self.own | self.shared).items() if heading in family]

    def heading(self, column: int, table: Table) -> str:
        return self.own.get(column, table.header[column])

    def find(self, table: Table, families: list[Headings], argument: str = "") -> int | None:
        """Return the column of the first family that has any. Two of one family need a choice."""
        for headings in (self.own, self.shared):
            for family in families:
                if columns := [
                    column
                    for column, heading in headings.items()
                    if heading in family
                    and not is_adjusted(heading)
                    and has_digits(table.preview[column])
                ]:
                    is_clear = argument or len(columns) == 1
                    return only(table, columns, argument) if is_clear else None
        return None


def side_by_side(header: list[str]) -> list[Contrast]:
    """A contrast for each column of p-values, with the columns that carry the same words."""
    # Perseus puts a column's type before its heading, and CLC writes a subscript for the base.
    header = [re.sub("^[CMNT]: ", "", one).replace("\u2082", "2") for one in _numbered(header)]
    found = pvalue_headings(header)
    own = {column: _carrying(words, header) for column, words in found.items()}
    is_whole = {
        column: any(_is_any(heading, _EFFECTS) for heading in own[column].values())
        for column in found
    }
    found = {c: words for c, words in found.items() if words.is_sure or is_whole[c]}
    # Plain p-values go before their logs, and before other tests that have no effects of their own.
    if plain_ones := [_name(words) for words in found.values() if not words.is_log]:
        found = {
            c: words
            for c, words in found.items()
            if not words.is_log or (is_whole[c] and _name(words) not in plain_ones)
        }
    if not all(map(_name, found.values())):
        found = {c: words for c, words in found.items() if is_whole[c] or not _name(words)}

    contrasts = {c: Contrast(_name(words) or header[c], c) for c, words in found.items()}
    bare = [c for c in found if not _name(found[c])]
    placed = _by_place(header, list(found))
    for column, heading in enumerate(header):
        # Of "T" and "T vs C", the longer name has the claim.
        claims = [c for c in found if column in own[c]] or placed.get(column, [])
        if owners := [column] if column in found else claims:
            owner = max(owners, key=lambda c: len(_name(found[c])))
            contrasts[owner].own[column] = own[owner].get(column, heading)
        else:
            for contrast in [contrasts[c] for c in bare] or contrasts.values():
                (contrast.own if bare else contrast.shared)[column] = heading
    return list(contrasts.values())


def _by_place(header: list[str], pvalues: list[int]) -> dict[int, list[int]]:
    """The p-values beside each effect, error and t, where effects and p-values take turns.

    The tables of two programs share no headings, so joining them adds no words to tell them by.
    """
    if len(pvalues) < 2:
        return {}
    numbers = [c for c, h in enumerate(header) if c not in pvalues and _is_any(h, _NUMBERS)]
    # limma's B follows its p-values, and is no effect.
    effects = [c for c in numbers if header[c] != "B" and _is_any(header[c], _EFFECTS)]
    # Either may come first in a table, and a ratio may stand beside its log.
    turns = sorted(effects + pvalues)
    if len(effects) > len(pvalues):
        turns = [next(run) for _, run in groupby(turns, key=pvalues.__contains__)]
    starts = turns[::2]
    if len(turns) != 2 * len(pvalues) or any(
        p not in turns[2 * k : 2 * k + 2] for k, p in enumerate(pvalues)
    ):
        return {}
    return {c: [pvalues[max(bisect_right(starts, c) - 1, 0)]] for c in numbers}


def _is_any(heading: str, families: list[Headings]) -> bool:
    return any(heading in family for family in families)


def _numbered(header: list[str]) -> list[str]:
    """Tables that were pasted side by side repeat their headings. Number those as R would."""
    header = [re.sub(r"(?<=.)\.\.\.\d+$", "", one) for one in header]  # readr's column numbers.
    pvalues = [header[column] for column in pvalue_headings(header)]
    if len(set(pvalues)) == len(pvalues):
        return header
    seen: Counter[str] = Counter()
    numbered = []
    for heading in header:
        numbered.append(f"{heading}.{seen[heading]}" if seen[heading] else heading)
        seen[heading] += 1
    return numbered


def _name(words: PHeading) -> str:
    sides = (side.strip(" ._:|-()") for side in (words.before, words.after))
    return " ".join(filter(None, sides))


def _carrying(words: PHeading, header: list[str]) -> dict[int, str]:
    """The headings with these words at their ends, and what is left of each."""
    before, after = (r"[\W_]*".join(map(re.escape, plain(side))) for side in words[:2])
    carrying: dict[int, str] = {}
    for first, last in [(before, after), (after, before)] if before or after else ():
        pattern = re.compile(rf"(?i)[\W_]*{first}(.+?){last}[\W_]*")
        for column, heading in enumerate(header):
            if found := pattern.fullmatch(heading):
                rest = found[1]
                cuts_word = (first and rest[0].isalnum()) or (last and rest[-1].isalnum())
                if not cuts_word or any(rest in family for family in _NUMBERS):
                    carrying.setdefault(column, rest.strip(" ._:|("))
    return carrying


def named_contrast(wanted: str, names: list[str]) -> int | None:
    """The place of the name that the caller means, spelled exactly or nearly."""
    for spelled in (str, plain):
        places = [k for k, name in enumerate(names) if spelled(name) == spelled(wanted)]
        if len(places) == 1:
            return places[0]
    return None


def no_such_contrast(wanted: str, names: list[str]) -> Unreadable:
    way_out = f"Choose from {listing(names, 30)}" if names else "It holds only one: leave that out"
    return Unreadable(f"contrast={wanted!r} is not in the table. {way_out}.")


@dataclass(frozen=True)
class Stack:
    """The columns that say to which comparison a row belongs, and each row's name for it."""

    headings: list[str]
    rows: list[str]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.rows))


def stacked(table: Table, genes: list[str], is_asked: bool) -> Stack | None:
    """Find comparisons that lie under one another. Unless one `is_asked` for, genes must recur."""
    header, n_genes = table.header, len(set(genes))
    if n_genes == len(genes) and not is_asked:
        return None
    named = sorted(MARKER_KEYS.among(header) + _OTHER_KEYS.among(header))
    keys = {c: cells for c in named if _are_levels(cells := table.text(c))}
    if keys:
        stack = _stack(table, keys)
        if is_asked or _recurring(genes, stack.rows) >= _RECURRING_IF_NAMED:
            return stack
    # Two stacked lists have each gene twice, give or take those that only one tested.
    for column, some in enumerate(table.preview if 1.8 * n_genes <= len(genes) else ()):
        if len(set(some)) > 1 and not mostly_numeric(some) and _are_levels(list(some)):
            rows = table.text(column)
            is_key = len(set(zip(genes, rows, strict=True))) >= _RECURRING_OTHERWISE * len(rows)
            if is_key and _recurring(genes, rows) >= _RECURRING_OTHERWISE:
                return Stack([header[column]], rows)
    return None


def _are_levels(cells: list[str]) -> bool:
    levels = set(cells)
    is_few = len(levels) < len(cells) / 2 + 1
    is_measure = any(re.fullmatch(r"-?\d*[.,]\d{3,}", level) for level in levels)
    return is_few and not is_measure and not all(_VERDICT.match(one or "no") for one in levels)


def _stack(table: Table, keys: dict[int, list[str]]) -> Stack:
    by_heading = {plain(table.header[column]): cells for column, cells in keys.items()}
    if {"sample1", "sample2"} <= by_heading.keys():  # Cuffdiff divides the second by the first.
        pairs = zip(by_heading["sample2"], by_heading["sample1"], strict=True)
        return Stack(["sample_1", "sample_2"], [f"{group} vs {base}" for group, base in pairs])
    keys = {column: cells for column, cells in keys.items() if len(set(cells)) > 1} or keys
    rows = [", ".join(cells) for cells in zip(*keys.values(), strict=True)]
    return Stack([table.header[column] for column in keys], rows)


def _recurring(genes: list[str], rows: list[str]) -> float:
    n_levels = Counter(gene for gene, _ in set(zip(genes, rows, strict=True)))
    return sum(n_levels[gene] > 1 for gene in genes if gene.strip("-.")) / len(genes)


# Tables that do not have one row for each gene and contrast, as their programs write them.

#: Perseus keeps the columns' types and groups in a few rows under the header.
_PERSEUS_MARK, _MOST_MARKED = "#!{", 50


def without_perseus_rows(table: Table) -> Table:
    n_marked = 0
    while n_marked < min(len(table), _MOST_MARKED):
        if not table.row(n_marked)[0].startswith(_PERSEUS_MARK):
            break
        n_marked += 1
    return table.take(range(n_marked, len(table))) if n_marked else table


def with_mast_components_joined(table: Table, p_column: int) -> Table:
    """MAST's summary has the p-value in the hurdle's row, H, and the effect in the row logFC."""
    if not {"primerid", "component", "contrast"} <= set(table.header):
        return table
    cells = pd.DataFrame({column: table.text(column) for column in range(len(table.header))})
    gene, component, contrast = map(table.header.index, ("primerid", "component", "contrast"))
    hurdles, effects = (cells[cells[component] == name] for name in ("H", "logFC"))
    if hurdles.empty or effects.empty:
        return table
    joined = hurdles[[gene, contrast, p_column]].merge(
        effects.drop(columns=[p_column]), "left", [gene, contrast]
    )
    table.notes.add("layout", "each gene's rows H and logFC were joined")
    return FrameTable(joined[cells.columns].set_axis(table.header, axis=1), table.notes)
