"""One study as it was given, whatever its container: reading its matrix and its sample table."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from .._wording import level_key, level_name, listing
from ..errors import InputError
from .study import StudyMetadata

# One study as it was given, whatever its container, and the reading of its matrix.

#: Values converted at a time. A block this size stays in the processor's cache.
_BLOCK = 1 << 16
#: A matrix with more values than this is first checked against the free memory.
_LARGE = 1 << 27
#: Kernels are compiled once more for a read-only matrix, which a small one does not repay.
_WORTH_BORROWING = 1 << 23


@dataclass(frozen=True)
class Source:
    """Holds references to the caller's objects, and never writes to them."""

    name: str
    #: Samples x genes: dense, sparse or on disk. It may hold other studies' rows too.
    matrix: Any
    #: The row of `matrix` for each row of `obs`.
    rows: IntArray
    obs: pd.DataFrame
    var: pd.DataFrame
    uns: dict[str, Any] = field(default_factory=dict)
    #: Set once `matrix` has been brought from this scale to counts or log2, with what that found.
    scale: str | None = None
    metadata: StudyMetadata = field(default_factory=StudyMetadata)

    def subset(self, samples: IntArray) -> Self:
        return replace(self, rows=self.rows[samples], obs=self.obs.iloc[samples])

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"Study {self.name!r} {problem}")

    def column(self, argument: str, key: Any) -> pd.Series:
        """The column of the sample table that `argument` names."""
        summed_over = as_list(self.uns.get("pseudobulk", {}).get("columns_dropped"))
        if isinstance(key, str) and key not in self.obs.columns and key in summed_over:
            raise self.error(
                f"lost its column {key!r} in pseudobulk, because it varies within a sample. "
                "Add it to sample_key= or by= there."
            )
        return find_column(self.obs, argument, key, f"The sample table of study {self.name!r}")

    def borrow(self, samples: IntArray) -> FloatArray:
        """`read`, but a read-only view of the caller's matrix where that is the same thing."""
        matrix, rows = self.matrix, self.rows[samples]
        plain = type(matrix) is np.ndarray and matrix.dtype == float and matrix.flags.c_contiguous
        if not (
            plain and matrix.size > _WORTH_BORROWING and len(rows) and (np.diff(rows) == 1).all()
        ):
            return self.read(samples)
        view = matrix[rows[0] : rows[-1] + 1]
        view.flags.writeable = False
        return view

    def read(self, samples: IntArray) -> FloatArray:
        """A fresh C-ordered float64 copy of these samples, made without a second copy."""
        rows = self.rows[samples]
        if not len(rows):
            raise self.error("has no samples. Leave it out.")
        self._check_room(len(rows))
        block = self.matrix
        if not isinstance(block, np.ndarray):
            block, rows = take_rows(block, rows), np.arange(len(rows))
        if block.dtype.kind not in "biufOUS":
            raise self.error(f"holds values of type {block.dtype}. Pass real numbers.")
        if sparse.issparse(block):
            return block.astype(float).toarray(order="C")
        if block.dtype.kind in "OUS":
            return self._parse(block[rows], samples)
        return _gather(block, rows)

    def _check_room(self, n_samples: int) -> None:
        n_values = n_samples * len(self.var)
        if n_values > _LARGE:
            import psutil

            if 8 * n_values > psutil.virtual_memory().available:
                raise self.error(
                    f"needs {8e-9 * n_values:,.1f} GB for {n_samples:,} samples, more than is "
                    "free. If these are single cells, sum them per sample with pseudobulk first."
                )

    def _parse(self, cells: np.ndarray, samples: IntArray) -> FloatArray:
        flat = pd.Series(cells.ravel(), dtype=object)
        numbers = pd.to_numeric(flat, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
        unread = flat[np.isnan(numbers)].dropna()
        text = unread[~unread.astype(str).str.strip().str.lower().isin(["", "na", "nan"])]
        if len(text):
            sample, gene = np.unravel_index(text.index[0], cells.shape)
            raise self.error(
                f"has text in its matrix: {text.iloc[0]!r} for gene {str(self.var.index[gene])!r} "
                f"in sample {str(self.obs.index[samples[sample]])!r} ({len(text):,} in all). "
                "Replace it by a number or NaN, and keep gene names in the index."
            )
        return numbers.reshape(cells.shape)


def find_column(table: pd.DataFrame, argument: str, key: Any, owner: str) -> pd.Series:
    if not isinstance(key, Hashable) or isinstance(key, tuple):
        raise InputError(f"{argument}= takes the name of one column, not a {type(key).__name__}.")
    if key not in table.columns:
        key = _respelled(key, table.columns)
    if key not in table.columns:
        asked = f"has no column {key!r}" if key is not None else "needs a column to be named"
        raise InputError(
            f"{owner} {asked}. Its columns: {listing(table.columns, 20)}. Name one in {argument}=."
        )
    column = table[key]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"{owner} has several columns named {key!r}. Rename all but one.")
    return column


def _respelled(key: Any, columns: pd.Index) -> Any:
    """The one column that differs from `key` only in case, spaces and dots or underscores."""

    def blurred(name: Any) -> str:
        return re.sub(r"[\s._]+", " ", str(name).casefold()).strip()

    fitting = [name for name in columns if key is not None and blurred(name) == blurred(key)]
    return fitting[0] if len(fitting) == 1 else key


def take_rows(matrix: Any, rows: IntArray) -> Any:
    """Bring rows of any matrix into memory, sparse if it is sparse."""
    if sparse.issparse(matrix):
        return (matrix if matrix.format in ("csr", "csc") else matrix.tocsr())[rows]
    if isinstance(matrix, np.ndarray):
        return matrix[rows]
    rising, back = np.unique(rows, return_inverse=True)  # HDF5 reads only rising indices.
    return in_memory(matrix[rising])[back]


def in_memory(block: Any) -> Any:
    return block.compute() if hasattr(block, "compute") else block


def keep_columns(values: FloatArray, keep: BoolArray) -> FloatArray:
    """Drop columns, in place when the array is our own and most of it stays."""
    if keep.all():
        return values
    columns = np.flatnonzero(keep)
    if 2 * len(columns) < len(keep) or not values.flags.writeable:
        return values.take(columns, axis=1)
    kept = values.reshape(-1)[: len(values) * len(columns)].reshape(len(values), len(columns))
    for old, new in zip(values, kept, strict=True):
        new[:] = old[columns]
    return kept


def _gather(matrix: np.ndarray, rows: IntArray) -> FloatArray:
    if isinstance(matrix, np.ma.MaskedArray):
        return np.ascontiguousarray(np.ma.filled(matrix[rows].astype(float), np.nan))
    matrix = np.asarray(matrix)
    if matrix.dtype == float and matrix.flags.c_contiguous:
        return matrix.take(rows, axis=0)
    values = np.empty((len(rows), matrix.shape[1]))
    step = max(_BLOCK // len(rows), 64)
    for start in range(0, matrix.shape[1], step):
        values[:, start : start + step] = matrix[rows, start : start + step]
    return values


# Columns of the sample table, read as levels, numbers or events.

_MISSING = frozenset({"", "na", "n/a", "nan", "<na>", "#n/a", "na_character_"})
_EVENT_WORDS = {
    **dict.fromkeys(("1", "true", "yes", "event", "dead", "death", "died", "deceased"), 1.0),
    **dict.fromkeys(("0", "false", "no", "censored", "alive", "living"), 0.0),
    "1:deceased": 1.0,
    "0:living": 0.0,
}


@dataclass(frozen=True)
class Labels:
    """The levels in use, sorted by key unless the column is an ordered categorical."""

    #: Each sample's place in `keys`, or -1 where it has no label.
    codes: IntArray
    keys: tuple[str, ...]
    names: tuple[str, ...]
    ordered: bool


def read_labels(column: pd.Series) -> Labels:
    ordered = False
    if isinstance(column.array, pd.Categorical):
        codes, values, ordered = column.array.codes, column.array.categories, column.array.ordered
    else:
        codes, values = pd.factorize(column)
    used = np.bincount(codes.astype(np.intp) + 1, minlength=len(values) + 1)[1:] > 0
    names = {int(code): level_name(values[code]) for code in np.flatnonzero(used)}
    spelling: dict[str, str] = {}
    for name in names.values():
        if (key := name.casefold()) not in _MISSING:
            spelling[key] = max(name, spelling.get(key, name))
    keys = tuple(spelling if ordered else sorted(spelling))
    place = {key: code for code, key in enumerate(keys)}
    recode = np.full(len(values) + 1, -1)
    for code, name in names.items():
        recode[code] = place.get(name.casefold(), -1)
    return Labels(recode[codes], keys, tuple(spelling[key] for key in keys), bool(ordered))


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def parse_numbers(labels: Labels) -> FloatArray:
    """The number that each level spells, or NaN."""
    keys = [{"false": "0", "true": "1"}.get(key, key) for key in labels.keys]
    return pd.to_numeric(pd.Series(keys, dtype=object), errors="coerce").to_numpy(dtype=float)


def name_cells(source: Source, labels: Labels, levels: BoolArray) -> str:
    """Quote the chosen levels for a message, with the first sample that has one."""
    first = np.flatnonzero(np.append(levels, False)[labels.codes])[0]
    sample, names = str(source.obs.index[first]), np.array(labels.names)[levels]
    which = "" if len(names) == 1 else f"{labels.names[labels.codes[first]]!r} is "
    return f"{listing(names)} ({which}in sample {sample!r})"


def read_numbers(source: Source, argument: str, key: Any, ranks: bool = False) -> FloatArray:
    """A column as numbers, NaN where missing. With `ranks`, ordered levels count 0, 1, 2..."""
    column = source.column(argument, key)
    if is_numeric(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        labels = read_labels(column)
        per_level = parse_numbers(labels)
        if np.isnan(per_level).any() and ranks and labels.ordered:
            steps = [level_key(level) for level in column.cat.categories]
            per_level = np.array([steps.index(level) for level in labels.keys], dtype=float)
        if (text := np.isnan(per_level)).any():
            otherwise = ", or make the column an ordered categorical" if ranks else ""
            raise source.error(
                f"needs numbers in {key!r} ({argument}=) for this test, but has "
                f"{name_cells(source, labels, text)}. Recode as numbers or NaN{otherwise}."
            )
        numbers = np.append(per_level, np.nan)[labels.codes]
    if np.isinf(numbers).any():
        raise source.error(f"has infinite values in {key!r}. Replace them by numbers or NaN.")
    return numbers


def read_events(source: Source, key: Any) -> FloatArray:
    """1 for an event, 0 for a censored time, NaN where unknown."""
    labels = read_labels(source.column("event", key))
    if not _EVENT_WORDS.keys() >= set(labels.keys):
        raise source.error(
            f"has {listing(labels.names)} in {key!r} (event=). Recode it as 1 or True for an "
            "event and 0 or False for a censored time."
        )
    return np.array([*(_EVENT_WORDS[level] for level in labels.keys), np.nan])[labels.codes]
