"""Sample sheets: matching their names with a matrix's samples, and joining them to `obs`."""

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
from .files import ReaderNotes, Unreadable
from .formats import single_cell
from .formats.matrix import Matrix, is_row_numbers
from .frames import frame_of, infer
from .headings import SAMPLE_ID, UNNAMED, Headings
from .table import FrameTable, Table, as_text

# Matching the sample names of a matrix with those of a sheet. Position plays no part.

_FILE_ENDINGS = re.compile(
    r"(?i)([._-]?(aligned|sortedbycoord|readspergene)|[._-](htseq|featurecounts?|counts?|sorted"
    r"|genes|results|quant|abundance|out)|\.(gz|bz2|xz|txt|tsv|csv|tab|sf|[bs]am|cram|cel|fastq|fq"
    r"|raw|mzml))$"
)
_ACCESSION = re.compile(r"(?i)(?<![a-z0-9])(GSM|[SED]R[RX])\d+")


def file_stem(name: str) -> str:
    """Return the sample in a file's name: ``WT1`` in ``bams/WT1.sorted.bam``."""
    *folders, stem = re.split(r"[/\\]", name[-500:])
    while (shorter := _FILE_ENDINGS.sub("", stem)) != stem:
        stem = shorter
    # Programs that make a folder per sample give every file the same name.
    if folders and stem.lower() in ("", "quant", "abundance", "counts", "accepted_hits"):
        return folders[-1]
    return stem or name


@lru_cache(maxsize=2**17)
def _as_r_would(name: str) -> str:
    """Blur what R's make.names changes, and case: ``1-A`` and ``X1.A`` become the same."""
    name = re.sub(r"[\W_]", ".", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"^x(?=[\d.])", "", name)


def _as_file(name: str) -> str:
    return _as_r_would(file_stem(name)) if _FILE_ENDINGS.search(name[-50:]) else _as_r_would(name)


def _as_number(name: str) -> str:
    """A spreadsheet turns 007 into 7."""
    name = _as_r_would(name)
    return name.lstrip("0") or "0" if name.isdigit() else name


def _accession(name: str) -> str:
    found = _ACCESSION.search(name)
    return found[0].upper() if found else name


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _as_r_would, _as_file, _as_number, _accession)


def match_names(samples: Sequence[str], entries: Sequence[str]) -> dict[int, int]:
    """Pair samples with entries by position in each, exact names first. No pair is in doubt."""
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
    """Match where one side adds the same prefix or suffix to every name, as in treated1fb."""
    left, right = ([_as_r_would(name) for name in names] for names in (samples, entries))
    attempts = [(cut, right) for cut in _shortened(left)] + [(left, c) for c in _shortened(right)]
    best: dict[int, int] = {}
    for ours, theirs in attempts:
        keys = _unique_keys(dict(enumerate(theirs)))
        # Bare numbers may be row numbers, and matching those would be matching by position.
        pairs = {
            i: keys[key]
            for key, i in _unique_keys(dict(enumerate(ours))).items()
            if key in keys and re.search(r"[^\d.]|\d{3}", key)
        }
        if len(pairs) > max(1, len(best), min(len(left), len(right)) / 2):
            best = pairs
    return best


def _shortened(names: list[str]) -> list[list[str]]:
    """Return the names with each length of their common prefix, or suffix, cut off."""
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


# Sample sheets: finding the column that names the samples, and joining the rest to `obs`.

_MOST_COLUMNS = 2000
_STUDY = Headings("(study|dataset|series|gse)(id|name)?")


@dataclass
class Sheet:
    """A sheet's columns as text, for matching, and with their types where the source had any."""

    name: str
    header: list[str]
    columns: list[list[str]]
    typed: pd.DataFrame | None = None

    @classmethod
    def of(cls, table: Table, name: str = "") -> "Sheet":
        table.check_last_row()
        columns = [table.text(column) for column in range(len(table.header[:_MOST_COLUMNS]))]
        typed = table.frame if isinstance(table, FrameTable) else None
        return cls(name or table.notes["file"], table.header[:_MOST_COLUMNS], columns, typed)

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
        """In a sheet for several studies, keep the rows of the one that has this name."""
        for column in _STUDY.among(self.header):
            cells = self.columns[column]
            named = {cell for cell in set(cells) if has_words(study, cell)}
            if len(named) == 1:
                return self.rows([row for row, cell in enumerate(cells) if cell in named])
        return self

    def has_study(self, study: str) -> bool:
        return self.of_study(study) is not self

    def layouts(self) -> Iterator["Sheet"]:
        """Yield the sheet as read, as if it had no header, and turned on its side."""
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
    """Which row of the sheet belongs to which sample."""

    sheet: Sheet
    column: int
    rows: dict[int, int]


def match_sheet(
    sheet: Sheet, samples: Sequence[str], study: str = "", *, as_read: bool = False
) -> Match:
    """Return the layout and column that name the most samples."""
    best = Match(sheet, 0, {})
    for layout in [sheet] if as_read else sheet.layouts():
        layout = layout.of_study(study)
        order = sorted(range(len(layout.columns)), key=lambda c: _rank(layout.header[c]))
        for column in order:
            cells, heading = layout.columns[column], layout.header[column]
            if heading in UNNAMED and is_row_numbers(cells) and set(cells) != set(samples):
                continue
            if len(set(cells)) > len(best.rows):
                rows = match_names(samples, cells)
                if len(rows) > len(best.rows):
                    best = Match(layout, column, rows)
            if len(best.rows) == len(samples):
                return best
    return best


def _rank(heading: str) -> tuple[bool, bool]:
    """Where two columns name as many samples, the heading decides."""
    return heading not in SAMPLE_ID, not heading.lower().startswith("sample")


def has_words(text: str, part: str) -> bool:
    """Say whether `part` is in `text` as whole words: study1 is in study1.csv, not in study10."""
    text, part = ("_".join(["", *re.findall(r"[^\W_]+", t.casefold()), ""]) for t in (text, part))
    return part != "_" and part in text


def best_match(sheet: Sheet, matrix: Matrix, study: str) -> Match:
    """Match by the samples' names, or failing that by a column of theirs, such as GEO's title."""
    obs = matrix.obs
    best = match_sheet(sheet, list(obs.index), study)
    for column in obs.columns:
        if 2 * len(best.rows) <= len(obs) and obs[column].dtype.kind not in "fiub":
            names = [as_text(value) for value in obs[column]]
            if len(set(names)) == len(names):
                best = max(best, match_sheet(sheet, names, study), key=lambda m: len(m.rows))
    return best


def join_sheet(matrix: Matrix, match: Match) -> None:
    """Add the sheet's columns to `obs`, and put on record whatever was left over."""
    obs, sheet, notes = matrix.obs, match.sheet, matrix.notes
    samples = list(obs.index)
    _check_match(match, samples, notes)
    entries = sheet.columns[match.column]
    rows = _with_repeated_rows(match, samples)
    columns = [
        (heading, pd.Series(sheet.values(c)).reindex([rows.get(i, -1) for i in range(len(obs))]))
        for c, heading in enumerate(sheet.header)
        if heading or (c != match.column and any(sheet.columns[c]) and c > 0)
    ]
    added = frame_of([(heading, _settled(values)) for heading, values in columns], samples)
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
    """Give each cell its sample's row, if this is a sheet of samples. Say whether it is."""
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


def _settled(values: pd.Series) -> Any:
    """Undo what reindexing does to types, so that the column can be saved."""
    if values.dtype == "object":
        return infer([as_text(value) for value in values])
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().array
    return values.array if isinstance(values.dtype, pd.BooleanDtype) else values.to_numpy()


def _check_match(match: Match, samples: list[str], notes: ReaderNotes) -> None:
    sheet = match.sheet
    if "repeated_samples" in notes and len(match.rows) < len(samples):
        raise Unreadable(
            f"its samples cannot be matched with {sheet.name}, because "
            f"{notes['repeated_samples'].partition(', so they')[0]}. Give each a name of its own."
        )
    if not match.rows:
        _with_repeated_rows(match, samples)
        entries = listing(sheet.columns[0], 4) if sheet.columns else "none"
        raise Unreadable(
            f"none of its samples ({listing(samples, 4)}) is named in {sheet.name}, whose first "
            f"column holds {entries}. Samples are matched by name, never by position: give the "
            "sheet a column with these names."
        )


def _with_repeated_rows(match: Match, samples: list[str]) -> dict[int, int]:
    """Refuse a sample with two different rows in the sheet. The same row twice does no harm."""
    sheet, rows = match.sheet, dict(match.rows)
    places: dict[str, list[int]] = {}
    for row, entry in enumerate(sheet.columns[match.column] if sheet.columns else ()):
        places.setdefault(entry, []).append(row)
    repeated = [entry for entry, found in places.items() if len(found) > 1]
    unmatched = ["" if i in rows else sample for i, sample in enumerate(samples)]
    for i, j in match_names(unmatched, repeated).items():
        found = places[repeated[j]]
        if any(len({cells[row] for row in found}) > 1 for cells in sheet.columns):
            raise Unreadable(
                f"the sample {samples[i]!r} has {len(found):,} different rows in {sheet.name}. "
                "Keep one, or give each study a sheet of its own."
            )
        rows[i] = found[0]
    return rows


def _report_leftovers(
    samples: list[str], entries: list[str], rows: dict[int, int], sheet: str, notes: ReaderNotes
) -> None:
    used = {entries[row] for row in rows.values()}
    unlisted = [sample for i, sample in enumerate(samples) if i not in rows]
    unused = [entry for entry in entries if entry and entry not in used]
    leftovers = []
    if unlisted:
        leftovers.append(f"samples that are not in {sheet} have no labels: {listing(unlisted, 20)}")
    if unused:
        leftovers.append(f"rows of {sheet} match no sample: {listing(unused, 20)}")
    # Many spare rows mean a sheet that serves several studies. A few mean a mistake.
    if unlisted or 0 < len(unused) < max(4, len(rows) / 4):
        notes.warn("leftovers", "; ".join(leftovers), "Check the spelling of the names.")
    elif unused:
        notes.add("leftovers", leftovers[0])
