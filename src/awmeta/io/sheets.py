"""Sample sheets: matching their rows to a matrix's samples, and adding their columns to `obs`.

Samples are always matched by name, never by position. The sheet and the matrix may spell a name
differently, as when R has changed it or one of them uses file names.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile
from typing import Any

import pandas as pd

from .._wording import listing
from ..messages import Message
from .files import ReaderNotes, Unreadable, shared_name
from .formats import single_cell
from .formats.matrix import Matrix, is_row_numbers
from .frames import frame_of, infer
from .headings import SAMPLE_ID, STUDY, UNNAMED, Headings
from .table import FrameTable, Table, as_text

#: What aligners and counting programs append to a sample's name to make a file name.
_FILE_ENDINGS = re.compile(
    r"(?i)([._-]?(aligned|sortedbycoord|readspergene)|[._-](htseq|featurecounts?|counts?|sorted"
    r"|genes|results|quant|abundance|out)|\.(gz|bz2|xz|txt|tsv|csv|tab|sf|[bs]am|cram|cel|fastq|fq"
    r"|raw|mzml|rcc|zst))$"
)
_ACCESSION = re.compile(r"(?i)(?<![a-z0-9])(GSM|[SED]R[RX])\d+")


def file_stem(name: str) -> str:
    """Return the sample name in a file name: ``WT1`` for ``bams/WT1.sorted.bam``."""
    *folders, stem = re.split(r"[/\\]", name[-500:])
    while (shorter := _FILE_ENDINGS.sub("", stem)) != stem:
        stem = shorter
    # Programs such as Salmon give every sample's file the same name (WT1/quant.sf), so the folder's
    # name identifies the sample.
    if folders and stem.lower() in ("", "quant", "abundance", "counts", "accepted_hits"):
        return folders[-1]
    return stem or name


@lru_cache(maxsize=2**17)
def _normalized(name: str) -> str:
    """Reduce a name so that case and R's `make.names` do not matter: ``1-A`` equals ``X1.A``."""
    name = re.sub(r"[\W_]", ".", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"^x(?=[\d.])", "", name)


def _as_file(name: str) -> str:
    return _normalized(file_stem(name)) if _FILE_ENDINGS.search(name[-50:]) else _normalized(name)


def _as_number(name: str) -> str:
    """Drop the leading zeros of a numeric name, since a spreadsheet turns 007 into 7."""
    name = _normalized(name)
    return name.lstrip("0") or "0" if name.isdigit() else name


def _accession(name: str) -> str:
    found = _ACCESSION.search(name)
    return found[0].upper() if found else name


#: Functions that normalize a sample name before matching, from the strictest to the loosest.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _normalized, _as_file, _as_number, _accession)


def match_names(samples: Sequence[str], entries: Sequence[str]) -> dict[int, int]:
    """Map each sample's position to the position of its name in `entries`, a sample sheet column.

    Exact names are matched first, then looser spellings. Ambiguous names stay unmatched.
    """
    pairs: dict[int, int] = {}
    for spell in _SPELLINGS:
        used = set(pairs.values())
        left = _unique_keys({i: spell(s) for i, s in enumerate(samples) if s and i not in pairs})
        right = _unique_keys({j: spell(e) for j, e in enumerate(entries) if e and j not in used})
        pairs |= {i: right[key] for key, i in left.items() if key in right}
        if len(pairs) == min(len(samples), len(entries)):
            break
    return pairs or _match_without_affix(samples, entries)


def _unique_keys(keys: dict[int, str]) -> dict[str, int]:
    uses = Counter(keys.values())
    return {key: position for position, key in keys.items() if uses[key] == 1}


def _match_without_affix(samples: Sequence[str], entries: Sequence[str]) -> dict[int, int]:
    """Match names after removing a prefix or suffix common to one list: WT1_rna matches WT1."""
    left, right = ([_normalized(name) for name in names] for names in (samples, entries))
    attempts = [(cut, right) for cut in _shortened(left)] + [(left, c) for c in _shortened(right)]
    best: dict[int, int] = {}
    for sample_names, entry_names in attempts:
        keys = _unique_keys(dict(enumerate(entry_names)))
        # Names cut down to one or two digits (S_1 to 1) are not matched. They could pair with the
        # sheet's row numbers, which would match samples by position instead of by name.
        pairs = {
            i: keys[key]
            for key, i in _unique_keys(dict(enumerate(sample_names))).items()
            if key in keys and re.search(r"[^\d.]|\d{3}", key)
        }
        if len(pairs) > max(1, len(best), min(len(left), len(right)) / 2):
            best = pairs
    return best


def _shortened(names: list[str]) -> list[list[str]]:
    """Return versions of the names with more and more of their common prefix or suffix removed."""
    if len(names) < 2:
        return []
    prefix = _common_start(names)
    suffix = _common_start([name[::-1] for name in names])[::-1]
    starts = [n for n in range(1, len(prefix) + 1) if prefix[n - 1] == "."]
    ends = [n for n in range(1, len(suffix) + 1) if not suffix[-n].isdigit()]
    if len(starts) * len(ends) > 100:
        starts = starts[-1:]
    return [
        [name[start : len(name) - end] for name in names]
        for start in (0, *starts)
        for end in (0, *ends)
        if start or end
    ]


def _common_start(names: list[str]) -> str:
    pairs = zip(min(names)[:200], max(names), strict=False)
    return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


# Finding the sheet's column that names the samples, and joining the other columns to `obs`.

#: Only this many columns of a sample sheet are read.
_MOST_COLUMNS = 2000
#: Columns about a sample's files and sequencing runs. A sheet with a row per file, such as
#: ArrayExpress's SDRF, differs in these between the rows of one sample.
_ABOUT_FILES = Headings(
    r".*(files?(name)?|fastq\w*|uri|url|path|md5|run(id|accession)?|lane|bytes|bases|spots)\d*",
    r"(scan|assay)name|comment.*|technicalreplicate.*|read\d?|mate|r[12]|fq[12]",
)


@dataclass
class Sheet:
    """A sample sheet. `columns` holds its cells as text, and `typed` any original DataFrame."""

    name: str
    header: list[str]
    columns: list[list[str]]
    typed: pd.DataFrame | None = None

    @classmethod
    def of(cls, table: Table, name: str = "") -> "Sheet":
        table.check_last_row()
        columns = [table.text(column) for column in range(len(table.header[:_MOST_COLUMNS]))]
        typed = table.frame if isinstance(table, FrameTable) else None
        name = name or shared_name(table.notes["file"])
        return cls(name, table.header[:_MOST_COLUMNS], columns, typed)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def values(self, column: int) -> Any:
        if self.typed is None or self.typed.dtypes.iloc[column] == "object":
            return infer(self.columns[column])
        return self.typed.iloc[:, column].array

    def rows(self, rows: list[int]) -> "Sheet":
        typed = None if self.typed is None else self.typed.iloc[rows]
        return Sheet(self.name, self.header, [[c[r] for r in rows] for c in self.columns], typed)

    def of_study(self, study: str) -> "Sheet":
        """If the sheet has a column of study names, return only this study's rows."""
        for column in STUDY.among(self.header):
            cells = self.columns[column]
            named = {cell for cell in set(cells) if has_words(study, cell)}
            if len(named) == 1:
                return self.rows([row for row, cell in enumerate(cells) if cell in named])
        return self

    def has_study(self, study: str) -> bool:
        return self.of_study(study) is not self

    def layouts(self) -> Iterator["Sheet"]:
        """Yield the sheet as it was read, then as if it had no header, then transposed."""
        yield self
        if self.typed is None and self.header and len(self) < _MOST_COLUMNS:
            full = [[name, *cells] for name, cells in zip(self.header, self.columns, strict=True)]
            names = ["sample", "label", *(f"column{n + 1}" for n in range(2, len(full)))]
            yield Sheet(self.name, names[: len(full)], full)
            if len(full) > 2:
                turned = [list(row) for row in zip(*full[1:], strict=True)]
                yield Sheet(self.name, full[0], turned)


@dataclass
class Match:
    """How samples match a sheet: `column` has their names, and `rows` maps sample index to row."""

    sheet: Sheet
    column: int
    rows: dict[int, int]


def match_sheet(
    sheet: Sheet, samples: Sequence[str], study: str = "", *, as_read: bool = False
) -> Match:
    """Find the column of the sample sheet that contains the most of these sample names.

    Unless `as_read` is set, the sheet is also tried as having no header, and transposed.
    """
    best = Match(sheet, 0, {})
    for layout in [sheet] if as_read else sheet.layouts():
        layout = layout.of_study(study)
        ranks = list(map(_rank, layout.header, layout.columns))
        for column in sorted(range(len(ranks)), key=ranks.__getitem__):
            cells, heading = layout.columns[column], layout.header[column]
            if heading in UNNAMED and is_row_numbers(cells) and set(cells) != set(samples):
                continue
            if len(set(cells)) > len(best.rows):
                rows = match_names(samples, _first_mentions(cells))
                if len(rows) > len(best.rows):
                    best = Match(layout, column, rows)
            if len(best.rows) == len(samples):
                return best
    return best


def _rank(heading: str, cells: list[str]) -> tuple[bool, bool, bool]:
    """Return a sort key that prefers a column of distinct names, and then one headed "sample"."""
    has_repeats = len(set(cells)) < len(cells)
    return has_repeats, heading not in SAMPLE_ID, not heading.lower().startswith("sample")


def _first_mentions(cells: list[str]) -> list[str]:
    """Blank each repeat of a name, so that a sample with several rows matches the first of them."""
    first = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    return [cell if first[cell] == row else "" for row, cell in enumerate(cells)]


def has_words(text: str, part: str) -> bool:
    """Return whether `part` is in `text` as whole words: study1 is in study1.csv, not study10."""
    text, part = ("_".join(["", *re.findall(r"[^\W_]+", t.casefold()), ""]) for t in (text, part))
    return part != "_" and part in text


def best_match(sheet: Sheet, matrix: Matrix, study: str) -> Match:
    """Match the sample sheet by sample name or, if most fail, by metadata such as GEO's titles."""
    obs = matrix.obs
    best = match_sheet(sheet, list(obs.index), study)
    for column in obs.columns:
        if 2 * len(best.rows) <= len(obs) and obs[column].dtype.kind not in "fiub":
            names = [as_text(value) for value in obs[column]]
            if len(set(names)) == len(names):
                best = max(best, match_sheet(sheet, names, study), key=lambda m: len(m.rows))
    return best


def join_sheet(matrix: Matrix, match: Match) -> None:
    """Add the sheet's columns to `obs`, and report the samples and rows that found no match."""
    obs, sheet, notes = matrix.obs, match.sheet, matrix.notes
    samples = list(obs.index)
    _check_match(match, samples, notes)
    entries = sheet.columns[match.column]
    rows, of_files = match.rows, _columns_that_vary(match, samples)
    if of_files:
        left_out = listing(sheet.header[column] for column in of_files)
        notes.add("samples", f"these columns differ between a sample's files: {left_out}")
    columns = [
        (heading, pd.Series(sheet.values(c)).reindex([rows.get(i, -1) for i in range(len(obs))]))
        for c, heading in enumerate(sheet.header)
        if (heading or (c != match.column and any(sheet.columns[c]) and c > 0))
        and c not in of_files
    ]
    added = frame_of(
        [(heading, _with_saveable_type(values)) for heading, values in columns], samples
    )
    if replaced := [column for column in obs.columns if column in added.columns]:
        notes.add("samples", f"the sheet replaced the file's own {listing(replaced)}")
    matrix.obs = pd.concat([obs.drop(columns=replaced), added.set_axis(obs.index)], axis=1)

    by = repr(sheet.header[match.column]) if sheet.header[match.column] else "row names"
    notes.add("samples", f"{len(rows):,} of {len(samples):,} matched in {sheet.name} by {by}")
    if loose := [
        f"{samples[i]} = {entries[j]}" for i, j in rows.items() if samples[i] != entries[j]
    ]:
        notes.add("samples", f"{len(loose):,} are spelled otherwise there, as {listing(loose, 3)}")
    _report_leftovers(samples, entries, rows, sheet.name, notes)


def join_sheet_to_cells(cells: Matrix, sheet: Sheet, study: str) -> bool:
    """For single-cell data, copy each sample's row of the sample sheet to all that sample's cells.

    Return False, and change nothing, unless the data are single cells and the sheet lists samples.
    """
    if cells.notes["format"] != single_cell.FORMAT or 2 * len(sheet) > len(cells.obs):
        return False
    of_cell = cells.obs["sample"].array
    samples = replace(cells, obs=pd.DataFrame(index=of_cell.categories))
    match = best_match(sheet, samples, study)
    if match.rows:
        join_sheet(samples, match)
        rows = samples.obs.drop(columns="sample", errors="ignore").iloc[of_cell.codes]
        cells.obs = pd.concat([cells.obs, rows.set_axis(cells.obs.index)], axis=1)
    return bool(match.rows)


def _with_saveable_type(values: pd.Series) -> Any:
    if values.dtype == "object":
        return infer([as_text(value) for value in values])
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().array
    return values.array if isinstance(values.dtype, pd.BooleanDtype) else values.to_numpy()


def _check_match(match: Match, samples: list[str], notes: ReaderNotes) -> None:
    sheet = match.sheet
    if "repeated_samples" in notes and len(match.rows) < len(samples):
        raise Unreadable("sample_names_repeat", sheet=sheet.name, note=notes["repeated_samples"])
    if not match.rows:
        entries = sheet.columns[0] if sheet.columns else []
        raise Unreadable("no_sample_in_sheet", samples=samples, sheet=sheet.name, entries=entries)


def _columns_that_vary(match: Match, samples: list[str]) -> list[int]:
    """Return the columns that differ between the rows of a sample that is listed several times.

    It is an error if any of them describes the sample itself, and not just its files.
    """
    sheet, varying = match.sheet, set()
    entries = sheet.columns[match.column]
    rows_of: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        rows_of.setdefault(entry, []).append(row)
    for sample, first in match.rows.items():
        rows = rows_of[entries[first]]
        for column, cells in enumerate(sheet.columns if len(rows) > 1 else ()):
            if len({cells[row] for row in rows}) == 1:
                continue
            heading = sheet.header[column]
            is_row_number = heading in UNNAMED and is_row_numbers(cells)
            if not (heading in _ABOUT_FILES or is_row_number or _FILE_ENDINGS.search(cells[first])):
                raise Unreadable(
                    "sample_listed_twice",
                    sample=samples[sample],
                    n_rows=len(rows),
                    sheet=sheet.name,
                    column=heading,
                )
            varying.add(column)
    return sorted(varying)


def _report_leftovers(
    samples: list[str], entries: list[str], rows: dict[int, int], sheet: str, notes: ReaderNotes
) -> None:
    used = {entries[row] for row in rows.values()}
    unlisted = [sample for i, sample in enumerate(samples) if i not in rows]
    unused = [entry for entry in entries if entry and entry not in used]
    if unlisted and unused:
        notes.warn(
            "leftovers", "unmatched_samples.both", sheet=sheet, samples=unlisted, rows=unused
        )
    elif unlisted:
        notes.warn("leftovers", "unmatched_samples.in_matrix", sheet=sheet, samples=unlisted)
    elif len(unused) >= max(4, len(rows) / 4):
        # So many unused rows suggest a sheet that serves several studies, rather than a mistake.
        notes.add("leftovers", Message("unmatched_samples.in_sheet", sheet=sheet, rows=unused))
    elif unused:
        notes.warn("leftovers", "unmatched_samples.in_sheet", sheet=sheet, rows=unused)
