"""A study as the user gave it (`Source`), and functions to read its matrix and its sample table."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from .._wording import level_key, level_name
from ..errors import InputError, warn
from ..messages import Argument, Message
from .study import StudyMetadata

#: Matrices are converted to float64 in blocks of this many values, which fit in the CPU cache.
_BLOCK = 1 << 16
#: Before copying a matrix with more values than this, check that there is enough free memory.
_LARGE = 1 << 27
#: A matrix with more values than this is used in place, as a read-only view. A smaller one is
#: copied, because numba has to compile its kernels a second time for read-only arrays.
_WORTH_BORROWING = 1 << 23
#: The message code that names each Python type in errors. In R, a dict is called "a list".
_TYPE_PHRASES = {
    "dict": "type_given.list",
    "tuple": "type_given.list",
    "str": "type_given.text",
    "int": "type_given.number",
    "float": "type_given.number",
    "NoneType": "type_given.none",
    "DataFrame": "type_given.frame",
    "Series": "type_given.series",
    "AnnData": "type_given.anndata",
    "MetaResult": "type_given.result",
}


@dataclass(frozen=True)
class Source:
    """One study's matrix and annotations, laid out as in AnnData whatever the input was.

    `obs` is the sample table, `var` is the gene table, and `uns` holds other annotations. They
    refer to the caller's objects, so nothing may write to them.
    """

    name: str
    #: Samples x genes: dense, sparse or on disk. It may hold the rows of other studies too.
    matrix: Any
    #: The row of `matrix` for each row of `obs`.
    rows: IntArray
    obs: pd.DataFrame
    var: pd.DataFrame
    uns: dict[str, Any] = field(default_factory=dict)
    #: The input's original scale, such as "linear", if merging technical replicates has already
    #: converted `matrix` to counts or log2. Otherwise None.
    scale: str | None = None
    metadata: StudyMetadata = field(default_factory=StudyMetadata)
    #: Whether to bring the samples to one overall level, because the checks found that they differ.
    normalize: bool = False
    #: The AnnData, unless the user named a layer of it. Single cells may have their counts
    #: elsewhere.
    whole: Any = None

    def subset(self, samples: IntArray) -> Self:
        return replace(self, rows=self.rows[samples], obs=self.obs.iloc[samples])

    def error(self, key: str, /, **fields: Any) -> InputError:
        """Return an error whose field ``study`` is this study's name."""
        return InputError(key, study=self.name, **fields)

    def column(self, argument: str, key: Any) -> pd.Series:
        """Return the column `key` of the sample table. Errors name the `argument` that gave it."""
        dropped = as_list(self.uns.get("pseudobulk", {}).get("columns_dropped"))
        if isinstance(key, str) and key not in self.obs.columns and key in dropped:
            raise self.error("column_not_found.after_pseudobulk", column=key)
        owner = Message("owner_is.sample_table", study=self.name)
        return find_column(self.obs, argument, key, owner, self.name)

    def borrow(self, samples: IntArray) -> FloatArray:
        """Return these samples' values as float64: a read-only view if that saves a large copy."""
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
        """Return the values of these samples as a new C-ordered float64 array."""
        rows = self.rows[samples]
        if not len(rows):
            raise self.error("study_without_samples")
        self._check_memory(len(rows))
        block = self.matrix
        if not isinstance(block, np.ndarray):
            block, rows = take_rows(block, rows), np.arange(len(rows))
        if block.dtype.kind not in "biufOUS":
            raise self.error("values_not_real", dtype=str(block.dtype))
        if sparse.issparse(block):
            return block.astype(float).toarray(order="C")
        if block.dtype.kind in "OUS":
            return self._parse(block[rows], samples)
        return _gather(block, rows)

    def _check_memory(self, n_samples: int) -> None:
        n_values = n_samples * len(self.var)
        if n_values > _LARGE:
            import psutil

            n_bytes = n_values * np.dtype(float).itemsize
            if n_bytes > psutil.virtual_memory().available:
                raise self.error("study_too_large", gigabytes=n_bytes / 1e9, n_samples=n_samples)

    def _parse(self, cells: np.ndarray, samples: IntArray) -> FloatArray:
        flat = pd.Series(cells.ravel(), dtype=object)
        numbers = pd.to_numeric(flat, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
        unread = flat[np.isnan(numbers)].dropna()
        text = unread[~unread.astype(str).str.strip().str.lower().isin(["", "na", "nan"])]
        if len(text):
            sample, gene = np.unravel_index(text.index[0], cells.shape)
            raise self.error(
                "text_in_study_matrix",
                text=text.iloc[0],
                gene=str(self.var.index[gene]),
                sample=str(self.obs.index[samples[sample]]),
                n_values=len(text),
            )
        return numbers.reshape(cells.shape)


def type_of(value: Any) -> Message:
    """Name a value's type for an error message, in Python's or R's terms to suit the user."""
    name = type(value).__name__
    return Message(_TYPE_PHRASES.get(name, "type_given.other"), name=name)


@dataclass
class PreparationLog:
    """Collects a study's metadata while it is prepared, and issues warnings in its name."""

    source: Source
    metadata: StudyMetadata = field(default_factory=StudyMetadata)
    #: Whether the values' scale has shown that the samples must be brought to one overall level.
    normalize: bool = False
    #: The number of samples that were left out, for each reason.
    left_out: dict[str, int] = field(default_factory=dict)

    def leave_out(self, used: BoolArray, lacking: BoolArray, reason: str) -> BoolArray:
        """Remove the `lacking` samples from those `used`, and count them under this reason."""
        self.left_out[reason] = int((used & lacking).sum())
        return used & ~lacking

    def warn(self, key: str, /, **fields: Any) -> None:
        """Issue a warning whose field ``study`` is this study's name."""
        warn(key, study=self.source.name, **fields)


def find_column(
    table: pd.DataFrame, argument: str, key: Any, owner: Message, study: str | None = None
) -> pd.Series:
    """Return the column `key` of a table, allowing for small differences in its spelling.

    The other parameters are for errors: the `argument` that named the column, the table's
    description at the start of a sentence (`owner`), and the `study` that it belongs to.
    """
    if not isinstance(key, Hashable) or isinstance(key, tuple):
        raise InputError("not_one_column", argument=Argument(argument), given=type_of(key))
    if key not in table.columns:
        key = _respelled(key, table.columns)
    if key not in table.columns:
        raise InputError(
            "column_not_found.unnamed" if key is None else "column_not_found.named",
            owner=owner,
            study=study,
            column=key,
            columns=list(table.columns),
            argument=Argument(argument),
        )
    column = table[key]
    if isinstance(column, pd.DataFrame):
        raise InputError("column_name_not_unique", owner=owner, study=study, column=key)
    return column


def _respelled(key: Any, columns: pd.Index) -> Any:
    """Return the column name that differs from `key` only in case, spaces, dots or underscores.

    If there is no such column, or more than one, return `key` unchanged.
    """

    def normalized(name: Any) -> str:
        return re.sub(r"[\s._]+", " ", str(name).casefold()).strip()

    matches = [name for name in columns if key is not None and normalized(name) == normalized(key)]
    return matches[0] if len(matches) == 1 else key


def take_rows(matrix: Any, rows: IntArray) -> Any:
    """Load these rows of a dense, sparse, on-disk or Dask matrix. Sparse input stays sparse."""
    if sparse.issparse(matrix):
        return (matrix if matrix.format in ("csr", "csc") else matrix.tocsr())[rows]
    if isinstance(matrix, np.ndarray):
        return matrix[rows]
    # HDF5 can read rows only in increasing order.
    sorted_rows, original_order = np.unique(rows, return_inverse=True)
    return in_memory(matrix[sorted_rows])[original_order]


def in_memory(block: Any) -> Any:
    return block.compute() if hasattr(block, "compute") else block


def keep_columns(values: FloatArray, keep: BoolArray) -> FloatArray:
    """Return the columns marked in `keep`. This may overwrite `values`.

    If `values` is writeable and at least half its columns are kept, the result reuses its memory.
    """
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
    """Copy these rows into a C-ordered float64 array, converting other types block by block."""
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


# Reading a column of the sample table as categories, numbers or survival events.

#: The texts, in lower case, that stand for a missing label.
_MISSING = frozenset({"", "na", "n/a", "nan", "<na>", "#n/a", "na_character_"})
#: The accepted ways to write an event (1) or a censored time (0), in lower case.
_EVENT_WORDS = {
    **dict.fromkeys(("1", "true", "yes", "event", "dead", "death", "died", "deceased"), 1.0),
    **dict.fromkeys(("0", "false", "no", "censored", "alive", "living"), 0.0),
    "1:deceased": 1.0,
    "0:living": 0.0,
}


@dataclass(frozen=True)
class Labels:
    """A column of the sample table, read as categories.

    Only levels that occur are kept. They are sorted alphabetically, ignoring case, unless the
    column is an ordered categorical.
    """

    #: Each sample's place in `keys`, or -1 where it has no label.
    codes: IntArray
    #: The levels in lower case, for comparing them.
    keys: tuple[str, ...]
    #: The levels as the user spelled them, for showing them.
    names: tuple[str, ...]
    ordered: bool


def read_labels(column: pd.Series) -> Labels:
    """Read a column as categories. Case and outer spaces are ignored: "KO " equals "ko"."""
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
    """Return each level as a number, or NaN if it is not one. False and true are 0 and 1."""
    keys = [{"false": "0", "true": "1"}.get(key, key) for key in labels.keys]
    return pd.to_numeric(pd.Series(keys, dtype=object), errors="coerce").to_numpy(dtype=float)


def quote_levels(source: Source, labels: Labels, levels: BoolArray) -> Message:
    """Quote the labels that the mask `levels` selects, and the first sample with one of them."""
    first = np.flatnonzero(np.append(levels, False)[labels.codes])[0]
    names = np.array(labels.names)[levels].tolist()
    return Message(
        "levels_in_sample.one" if len(names) == 1 else "levels_in_sample.several",
        levels=names,
        level=labels.names[labels.codes[first]],
        sample=str(source.obs.index[first]),
    )


def read_numbers(source: Source, argument: str, key: Any, ranks: bool = False) -> FloatArray:
    """Return a column of the sample table as numbers, with NaN where it has none.

    With `ranks`, the levels of an ordered categorical are read as 0, 1, 2 and so on.
    """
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
            raise source.error(
                "column_not_numeric.or_ordered" if ranks else "column_not_numeric.text",
                column=key,
                argument=Argument(argument),
                examples=quote_levels(source, labels, text),
            )
        numbers = np.append(per_level, np.nan)[labels.codes]
    if np.isinf(numbers).any():
        raise source.error("infinite_in_sample_table", column=key)
    return numbers


def read_events(source: Source, key: Any) -> FloatArray:
    """Return 1 for each sample with an event, 0 for a censored one, and NaN where unknown."""
    labels = read_labels(source.column("event", key))
    if not _EVENT_WORDS.keys() >= set(labels.keys):
        raise source.error("unknown_event_coding", levels=labels.names, column=key)
    return np.array([*(_EVENT_WORDS[level] for level in labels.keys), np.nan])[labels.codes]
