"""Building the tables of sample and gene metadata (AnnData's `obs` and `var`) from text.

This includes restoring the gene symbols that a spreadsheet has turned into dates, such as SEPT2
into 2-Sep (Ziemann et al. 2016, Genome Biol 17:177).
"""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._wording import listing
from .files import ReaderNotes, Unreadable
from .headings import SYMBOL, names_genes, plain
from .table import NO_LABEL, detect_style, is_missing, looks_numeric

#: How spreadsheets in various languages abbreviate the months that resemble gene symbols.
_MONTHS = {
    3: ("mar", "march", "mrz", "mär", "mars", "mrt"),
    4: ("apr", "april", "abr", "avr"),
    9: ("sep", "sept", "september", "set"),
    10: ("oct", "october", "okt", "ott", "out"),
    11: ("nov", "november"),
    12: ("dec", "december", "dez", "dic", "déc"),
}
_MONTH_OF = {word: month for month, words in _MONTHS.items() for word in words}
#: For each (month, day), the gene symbols that a spreadsheet turns into that date.
_GENES = {
    **{(9, n): (f"SEPT{n}",) for n in range(1, 15)},
    **{(3, n): (f"MARCH{n}",) for n in range(3, 12)},
    **{(3, n): (f"MARC{n}", f"MARCH{n}") for n in (1, 2)},
    **{(10, n): (f"OCT{n}",) for n in (1, 2, 3, 4, 6, 7, 9, 11)},
    (9, 15): ("SEP15",),
    (12, 1): ("DEC1",),
    (12, 2): ("DEC2",),
}
_DAY_FIRST = re.compile(r"(\d\d?)(?:[-/ ]|\. ?)([^\W\d]{3,9})\.?(?:[-/ ]\d{2,4})?")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,9})\.?[-/ ](\d\d)")
_ISO = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[ T]00:00(?::00)?)?")
_NUMERIC_DATE = re.compile(r"(\d\d?)[./](\d\d?)[./](?:\d\d|\d{4})(?: 0?0:00(?::00)?)?")
#: A date from 1998 to 2036 as Excel's serial number of days, such as 44076 for 2 September 2020.
_SERIAL = re.compile(r"(3[6-9]|4\d)\d{3}")
#: A RIKEN clone id such as 2310009E13, after a spreadsheet has rounded it to 2.31E+19.
_ROUNDED_CLONE = re.compile(r"\d\.\d+[Ee]\+\d\d")
_DAY_ZERO = datetime.date(1899, 12, 30)
#: A quick first test for names that may have been turned into dates or numbers.
_MAY_BE_MANGLED = re.compile(r"\d|[^\W\d]{3,9}\.?[-/ ]\d\d$")


def restore_dates(names: list[str], notes: ReaderNotes) -> list[str]:
    """Turn dates back into gene symbols where only one gene fits, and warn where several do."""
    suspects = [i for i, name in enumerate(names) if _MAY_BE_MANGLED.match(name)]
    if not suspects:
        return names
    # A number such as 44076 is taken for a date only if few names are numbers. Otherwise the names
    # are probably Entrez ids.
    numbers_are_dates = 10 * sum(names[i].isdigit() for i in suspects) < len(names)
    sample = [name for name in names[:2000] if len(name) > 1 and name[:2].isalpha()]
    mouse_case = 2 * sum(name[:2].istitle() for name in sample) > len(sample)
    names, restored, unclear = list(names), [], []
    for i in suspects:
        dates = [date for date in _possible_dates(names[i], numbers_are_dates) if date in _GENES]
        genes = [gene for date in dict.fromkeys(dates) for gene in _GENES[date]]
        if len(genes) == 1:
            gene = genes[0].capitalize() if mouse_case else genes[0]
            restored.append(f"{names[i]} as {gene}")
            names[i] = gene
        elif genes:
            if set(dates) in ({(3, 1)}, {(3, 2)}):
                names[i] = f"{dates[0][1]}-Mar"
            unclear.append(f"{names[i]} ({' or '.join(genes)})")
        elif _ROUNDED_CLONE.fullmatch(names[i]):
            unclear.append(names[i])
    if restored:
        notes.add("genes", f"dates were restored to gene symbols: {listing(restored, 30)}")
    if unclear:
        notes.warn("genes", "genes_turned_into_dates", genes=unclear)
    return names


def _possible_dates(name: str, numbers_are_dates: bool) -> list[tuple[int, int]]:
    """Return each (month, day) that the text can stand for."""
    if found := _DAY_FIRST.fullmatch(name):
        return [(_MONTH_OF.get(found[2].lower(), 0), int(found[1]))]
    if found := _MONTH_FIRST.fullmatch(name):
        return [(_MONTH_OF.get(found[1].lower(), 0), int(found[2]))]
    if found := _NUMERIC_DATE.fullmatch(name):
        return [(int(found[1]), int(found[2])), (int(found[2]), int(found[1]))]
    if found := _ISO.fullmatch(name):
        year, month, day = map(int, found.groups())
    elif numbers_are_dates and _SERIAL.fullmatch(name):
        year, month, day = (_DAY_ZERO + datetime.timedelta(int(name))).timetuple()[:3]
    else:
        return []
    # Some spreadsheets read SEPT2 as 1 September 2002, so the 2 may be in the year, not the day.
    return [(month, day), (month, year - 2000)] if day == 1 else [(month, day)]


_TRUTH_VALUES = ({"true"}, {"false"}, {"true", "false"})
#: Identifiers that must stay text although they look like numbers: 007, a long barcode, or the
#: plate well 1E5.
_CODE = re.compile(r"0\d|\d{16}|\d+[Ee]\d+$")
#: pandas writes Entrez ids as 7157.0 if any id in the column is missing.
_FLOAT_ID = re.compile(r"\d+\.0")


def gene_table(
    genes: list[str], columns: Iterable[tuple[str, list[str]]], notes: ReaderNotes
) -> pd.DataFrame:
    """Build AnnData's `var`. Gene ids stay text, and repeated genes are not merged yet."""
    if all(map(_FLOAT_ID.fullmatch, genes)):
        genes = [gene.removesuffix(".0") for gene in genes]
    typed = []
    for heading, cells in columns:
        if heading in SYMBOL or plain(heading) in ("gene", "identifier"):
            cells = restore_dates(cells, notes)
        typed.append((heading, labels(cells) if names_genes(heading) else infer(cells)))
    return frame_of(typed, restore_dates(genes, notes))


def sample_table(
    samples: list[str], columns: Iterable[tuple[str, list[str]]], notes: ReaderNotes
) -> pd.DataFrame:
    """Build the sample metadata (AnnData's `obs`). Each of `columns` is a (heading, cells) pair."""
    obs = frame_of([(heading, infer(cells)) for heading, cells in columns], samples)
    return with_unique_samples(obs, notes)


def with_unique_samples(obs: pd.DataFrame, notes: ReaderNotes) -> pd.DataFrame:
    """Make repeated sample names unique by numbering them.

    Repeated names are usually group labels (ctrl, ctrl), so the originals are kept as a column.
    """
    if obs.index.is_unique:
        return obs
    column = unique([*obs.columns, "label"])[-1]
    repeated = listing(obs.index[obs.index.duplicated()].unique())
    notes.add(
        "repeated_samples",
        f"the names {repeated} repeat, so they were numbered and kept in the column {column!r}",
    )
    names = list(obs.index)
    return obs.assign(**{column: labels(names)}).set_axis(pd.Index(unique(names)))


def frame_of(columns: Sequence[tuple[str, Any]], index: Sequence[str]) -> pd.DataFrame:
    # An .h5ad file cannot hold a column with a slash in its name, nor one without a name.
    headings = unique([heading.replace("/", "_") or "unnamed" for heading, _ in columns])
    data = {heading: values for heading, (_, values) in zip(headings, columns, strict=True)}
    return pd.DataFrame(data, index=pd.Index(list(index), dtype=str))


def unique(names: list[str]) -> list[str]:
    """Number repeated names as R's make.unique does: a, a.1, a.2."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        new = name
        while seen[name] and new in taken:
            new = f"{name}.{seen[name]}"
            if new in taken:
                seen[name] += 1
        seen[name] += 1
        taken.add(new)
        result.append(new)
    return result


def labels(cells: Sequence[str]) -> pd.Categorical:
    return pd.Categorical([None if cell.lower() in NO_LABEL else cell for cell in cells])


def infer(cells: list[str]) -> Any:
    """Convert a text column to booleans or numbers if every cell allows, or else to categories."""
    distinct = set(cells)
    if distinct and {cell.lower() for cell in distinct} - NO_LABEL in _TRUTH_VALUES:
        truths = [{"true": True, "false": False}.get(cell.lower()) for cell in cells]
        return pd.array(truths, dtype="boolean") if None in truths else np.array(truths)
    given = [cell for cell in distinct if not is_missing(cell)]
    if not given or not all(map(looks_numeric, given)) or any(map(_CODE.match, given)):
        return labels(cells)
    try:
        style = detect_style(given, "")
        values = np.array([style.parse(cell) for cell in cells])
    except (Unreadable, ValueError):
        return labels(cells)
    is_whole = all(cell.lstrip("-").isdigit() for cell in distinct)
    return values.astype(np.int64) if is_whole else values
