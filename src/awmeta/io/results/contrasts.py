"""Result tables that hold several contrasts, and how one of them is chosen.

Contrasts lie side by side, each with columns of its own, or are stacked, with a column that names
each row's contrast. The special layouts of Perseus and MAST are handled here too.
"""

import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

import pandas as pd

from ..files import Unreadable
from ..headings import STUDY, Headings, plain
from ..table import FrameTable, Table, mostly_numeric
from .columns import (
    ERROR,
    FOLD_CHANGE,
    LOG_EFFECT,
    SIGNED_STATISTIC,
    PHeading,
    has_digits,
    is_adjusted,
    only_column,
    pvalue_headings,
)

_EFFECTS = [*LOG_EFFECT, *FOLD_CHANGE, Headings("b|(.*ttest)?difference")]
_NUMBERS = [*_EFFECTS, *ERROR, *SIGNED_STATISTIC]
#: The headings that name each row's cluster or contrast in a table of marker genes.
MARKER_KEYS = Headings("cluster|group|contrast|comparison|celltype|coef|term")
_OTHER_KEYS = Headings(
    "sample[12]|clusterid|(model)?component|label|(contrast|comparison)(name|id)"
)
#: A model's intercept is listed with its contrasts, but compares nothing.
_INTERCEPT = Headings("x?intercept.*")
#: Labels such as "up", "down" or "ns". A column of these does not name contrasts.
_SIGNIFICANCE_LABEL = re.compile(
    r"(?i)\W*(up|down|ns|no|non|not|yes|true|false|sig|stable|unchanged)(?![a-z])"
)
#: A column is taken to name each row's contrast if at least this share of rows have a gene that
#: recurs under another of the column's values: 10% if its heading is a word such as "cluster", and
#: otherwise 90%, since genes with several probes recur even within one contrast.
_RECURRING_IF_NAMED, _RECURRING_OTHERWISE = 0.1, 0.9
#: A column also names the contrasts if it tells all the rows of each gene apart. That is no
#: accident if at least this many rows repeat a gene, and the column's values average this many rows
#: each.
_FEWEST_REPEATS = 10


@dataclass
class Contrast:
    """One contrast's columns, as headings by column number.

    The contrast's name is removed from the headings, so "KO.log2FC" becomes "log2FC".
    """

    name: str = ""
    pvalue: int | None = None
    #: The columns that belong to this contrast alone.
    specific: dict[int, str] = field(default_factory=dict)
    #: The columns that belong to no contrast in particular.
    shared: dict[int, str] = field(default_factory=dict)

    def columns(self, family: Headings) -> list[int]:
        return [c for c, heading in (self.specific | self.shared).items() if heading in family]

    def heading(self, column: int, table: Table) -> str:
        return self.specific.get(column, table.header[column])

    def find(self, table: Table, families: list[Headings], argument: str = "") -> int | None:
        """Return the numeric column whose heading matches the earliest pattern in `families`.

        If several columns match, raise an error that tells the user to choose one with the option
        `argument`, such as "effect". If `argument` is empty, return None instead.
        """
        for headings in (self.specific, self.shared):
            for family in families:
                if columns := [
                    column
                    for column, heading in headings.items()
                    if heading in family
                    and not is_adjusted(heading)
                    and has_digits(table.preview[column])
                ]:
                    is_clear = argument or len(columns) == 1
                    return only_column(table, columns, argument) if is_clear else None
        return None


def side_by_side(header: list[str]) -> list[Contrast]:
    """Return a contrast for each column of p-values, with the other columns that belong to it.

    Columns belong together if their headings share a prefix or suffix: KO.pvalue and KO.log2FC.
    """
    # Remove the prefixes such as "N: " with which Perseus marks a column's type, and replace the
    # subscript 2 that CLC Genomics Workbench writes in "log2".
    header = [
        re.sub("^[CMNT]: ", "", heading).replace("\u2082", "2") for heading in _numbered(header)
    ]
    found = pvalue_headings(header)
    related = {column: _columns_with_words(words, header) for column, words in found.items()}
    has_effect = {
        column: any(_is_any(heading, _EFFECTS) for heading in related[column].values())
        for column in found
    }
    found = {c: words for c, words in found.items() if words.is_sure or has_effect[c]}
    # If the table has columns of plain p-values, ignore the columns of log p, except where a
    # contrast has an effect column and log p is its only p-value.
    if unlogged := [_contrast_name(words) for words in found.values() if not words.is_log]:
        found = {
            c: words
            for c, words in found.items()
            if not words.is_log or (has_effect[c] and _contrast_name(words) not in unlogged)
        }
    if not all(map(_contrast_name, found.values())):
        found = {
            c: words for c, words in found.items() if has_effect[c] or not _contrast_name(words)
        }

    contrasts = {c: Contrast(_contrast_name(words) or header[c], c) for c, words in found.items()}
    bare = [c for c in found if not _contrast_name(found[c])]
    placed = _pair_by_position(header, list(found))
    for column, heading in enumerate(header):
        # A heading such as "T vs C logFC" fits both a contrast "T" and a contrast "T vs C". It is
        # given to the contrast with the longer name.
        claims = [c for c in found if column in related[c]] or placed.get(column, [])
        if owners := [column] if column in found else claims:
            owner = max(owners, key=lambda c: len(_contrast_name(found[c])))
            contrasts[owner].specific[column] = related[owner].get(column, heading)
        else:
            for contrast in [contrasts[c] for c in bare] or contrasts.values():
                columns = contrast.specific if bare else contrast.shared
                columns[column] = heading
    every = list(contrasts.values())
    return [contrast for contrast in every if contrast.name not in _INTERCEPT] or every


def _pair_by_position(header: list[str], pvalues: list[int]) -> dict[int, list[int]]:
    """Assign each effect, error and t column to a p-value column by their order in the table.

    This is for tables joined from two programs, such as "logFC, P.Value, log2FoldChange, pvalue",
    whose headings name no contrast. It applies only if effect and p-value columns alternate.
    """
    if len(pvalues) < 2:
        return {}
    numbers = [c for c, h in enumerate(header) if c not in pvalues and _is_any(h, _NUMBERS)]
    # limma's column B holds log-odds, whereas sleuth's column b is an effect.
    effects = [c for c in numbers if header[c] != "B" and _is_any(header[c], _EFFECTS)]
    # Check that the columns form pairs of an effect and a p-value, in either order. Adjacent effect
    # columns, such as a fold change and its log, count as one.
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
    """If a p-value heading repeats, number all repeated headings as R does: logFC, logFC.1."""
    # The R package readr appends column numbers to repeated headings, as in "logFC...2".
    header = [re.sub(r"(?<=.)\.\.\.\d+$", "", heading) for heading in header]
    pvalues = [header[column] for column in pvalue_headings(header)]
    if len(set(pvalues)) == len(pvalues):
        return header
    seen: Counter[str] = Counter()
    numbered = []
    for heading in header:
        numbered.append(f"{heading}.{seen[heading]}" if seen[heading] else heading)
        seen[heading] += 1
    return numbered


def _contrast_name(words: PHeading) -> str:
    sides = (side.strip(" ._:|-()") for side in (words.before, words.after))
    return " ".join(filter(None, sides))


def _columns_with_words(words: PHeading, header: list[str]) -> dict[int, str]:
    """Return the columns that share a p-value heading's prefix or suffix, with that removed.

    For "KO.pvalue", the column "KO.log2FC" is returned with the heading "log2FC".
    """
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
    """Return the index of the contrast `wanted`, ignoring case and punctuation if necessary."""
    for spelled in (str, plain):
        places = [k for k, name in enumerate(names) if spelled(name) == spelled(wanted)]
        if len(places) == 1:
            return places[0]
    return None


def no_such_contrast(wanted: str, names: list[str]) -> Unreadable:
    if names:
        return Unreadable("unknown_contrast.among_several", wanted=wanted, contrasts=names)
    return Unreadable("unknown_contrast.only_one", wanted=wanted)


@dataclass(frozen=True)
class Stack:
    """Contrasts that are stacked in one long table, each in its own rows.

    `headings` are those of the columns that name the contrasts, and `rows` has each row's contrast.
    """

    headings: list[str]
    rows: list[str]

    @property
    def names(self) -> list[str]:
        every = list(dict.fromkeys(self.rows))
        return [name for name in every if name not in _INTERCEPT] or every


def stacked(table: Table, genes: list[str], is_asked: bool) -> Stack | None:
    """Find contrasts that are stacked in the table, each in its own rows, or return None.

    A column such as "cluster" is taken to name contrasts only if genes recur under several of its
    values. That is not required if the caller asked for a contrast by name (`is_asked`).
    """
    header, n_genes = table.header, len(set(genes))
    if n_genes == len(genes) and not is_asked:
        return None
    named = sorted(MARKER_KEYS.among(header) + _OTHER_KEYS.among(header) + STUDY.among(header))
    keys = {c: cells for c in named if _could_name_contrasts(cells := table.text(c))}
    if keys:
        stack = _stack(table, keys)
        if is_asked or _share_recurring(genes, stack.rows) >= _RECURRING_IF_NAMED:
            return stack
    # No heading such as "cluster" identified the contrasts, so try every text column.
    if len(genes) - n_genes < min(_FEWEST_REPEATS, 0.8 * n_genes):
        return None
    for column, preview in enumerate(table.preview):
        if (
            len(set(preview)) > 1
            and not mostly_numeric(preview)
            and _could_name_contrasts(list(preview))
        ):
            rows = table.text(column)
            if _tells_contrasts_apart(genes, rows):
                return Stack([header[column]], rows)
    return None


def _tells_contrasts_apart(genes: list[str], rows: list[str]) -> bool:
    """Return whether a column with these `rows` explains why the genes repeat."""
    n_pairs = len(set(zip(genes, rows, strict=True)))
    if n_pairs == len(rows) and len(rows) >= _FEWEST_REPEATS * len(set(rows)):
        return True
    is_key = n_pairs >= _RECURRING_OTHERWISE * len(rows)
    return is_key and _share_recurring(genes, rows) >= _RECURRING_OTHERWISE


def _could_name_contrasts(cells: list[str]) -> bool:
    levels = set(cells)
    is_few = len(levels) < len(cells) / 2 + 1
    is_measure = any(re.fullmatch(r"-?\d*[.,]\d{3,}", level) for level in levels)
    is_significance = all(_SIGNIFICANCE_LABEL.match(level or "no") for level in levels)
    return is_few and not is_measure and not is_significance


def _stack(table: Table, keys: dict[int, list[str]]) -> Stack:
    by_heading = {plain(table.header[column]): cells for column, cells in keys.items()}
    # Cuffdiff's fold change is sample 2 over sample 1.
    if {"sample1", "sample2"} <= by_heading.keys():
        pairs = zip(by_heading["sample2"], by_heading["sample1"], strict=True)
        return Stack(["sample_1", "sample_2"], [f"{group} vs {base}" for group, base in pairs])
    keys = {column: cells for column, cells in keys.items() if len(set(cells)) > 1} or keys
    rows = [", ".join(cells) for cells in zip(*keys.values(), strict=True)]
    return Stack([table.header[column] for column in keys], rows)


def _share_recurring(genes: list[str], rows: list[str]) -> float:
    """Return the share of rows whose gene occurs in more than one contrast."""
    n_levels = Counter(gene for gene, _ in set(zip(genes, rows, strict=True)))
    return sum(n_levels[gene] > 1 for gene in genes if gene.strip("-.")) / len(genes)


# The programs Perseus and MAST write extra rows, beyond one per gene and contrast.

#: Under the header, the program Perseus adds rows of column types and groups that start with "#!{".
_PERSEUS_MARK, _MOST_MARKED = "#!{", 50


def without_perseus_rows(table: Table) -> Table:
    n_marked = 0
    while n_marked < min(len(table), _MOST_MARKED):
        if not table.row(n_marked)[0].startswith(_PERSEUS_MARK):
            break
        n_marked += 1
    return table.take(range(n_marked, len(table))) if n_marked else table


def with_mast_components_joined(table: Table, p_column: int) -> Table:
    """Merge the rows that MAST's summary has for each gene into one.

    The p-value is in the row of the hurdle model, "H", and the effect is in the row "logFC".
    """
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
