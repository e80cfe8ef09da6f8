"""The wire format between R and Python: nested lists whose only leaves are bytes.

reticulate's own conversions differ between its versions, and can silently lose NA or whole tables.
So reticulate and rpy2 are given only lists and bytes. ``r_wrapper/R/wire.R`` is the R side.

A node is ``[kind, *parts]``:

========================  ===========================================================
``null``                  nothing
``raw``                   the bytes
``double`` ``integer``    the vector as R holds it in memory, in one or more chunks
``logical``               as ``integer``
``character``             UTF-8 strings that end in NUL, and a byte each that marks NA
``list``                  a node for each item
any other kind            a record: the names of its fields, and a node for each
========================  ===========================================================
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

Node = list[Any]

#: Long vectors are sent in chunks of this size, since reticulate, through which R calls Python,
#: cannot pass 2 GB of bytes at once.
CHUNK_BYTES = 2**30
#: A double holds every whole number up to this one exactly.
MAX_EXACT_INTEGER = 2**53
#: How R stores NA in an integer or logical vector, and in a double vector.
_NA_INTEGER = np.iinfo(np.int32).min
_NA_REAL_BITS = 0x7FF00000000007A2


@dataclass(frozen=True)
class WireRecord:
    """An object sent between R and Python as named fields, such as a factor's codes and levels."""

    kind: str
    fields: dict[str, Any]


def pack(value: Any) -> Node:
    """Turn a value into the nested lists of bytes (a "node") that are sent to R.

    The value may be None, bytes, a one-dimensional array, or a list or `WireRecord` of those.
    """
    if value is None:
        return _node("null")
    if isinstance(value, bytes):
        return _node("raw", bytearray(value))
    if isinstance(value, list):
        return _node("list", *map(pack, value))
    if isinstance(value, WireRecord):
        names = pack(np.array(list(value.fields), dtype=object))
        return _node(value.kind, names, *map(pack, value.fields.values()))
    if value.dtype.kind == "f":
        return _pack_doubles(value)
    if value.dtype.kind in "biu":
        return _pack_integers(value)
    return _pack_strings(value)


def unpack(node: Node) -> Any:
    """Undo `pack`. Integers and logicals that hold NA become pandas' nullable arrays."""
    kind, parts = bytes(node[0]).decode(), node[1:]
    match kind:
        case "null":
            return None
        case "raw":
            return bytes(parts[0])
        case "list":
            return [unpack(part) for part in parts]
        case "double":
            values = _join(parts, np.float64)
            # R stores NA as a special ("signalling") NaN that makes NumPy warn, so use a plain NaN.
            values[np.isnan(values)] = np.nan
            return values
        case "integer":
            values = _join(parts, np.int32)
            missing = values == _NA_INTEGER
            return pd.arrays.IntegerArray(values, missing) if missing.any() else values
        case "logical":
            values = _join(parts, np.int32)
            missing = values == _NA_INTEGER
            return pd.arrays.BooleanArray(values != 0, missing) if missing.any() else values != 0
        case "character":
            strings = np.array(bytes(parts[0]).decode().split("\0")[:-1], dtype=object)
            strings[np.frombuffer(parts[1], dtype=bool)] = None
            return strings
    return WireRecord(kind, dict(zip(unpack(parts[0]), map(unpack, parts[1:]), strict=True)))


def _node(kind: str, *parts: Any) -> Node:
    return [bytearray(kind.encode()), *parts]


def _pack_doubles(values: Any) -> Node:
    doubles = _filled(values, np.float64, np.nan)
    doubles.view(np.uint64)[np.isnan(doubles)] = _NA_REAL_BITS
    return _node("double", *_split(doubles))


def _pack_integers(values: Any) -> Node:
    present = values[~pd.isna(values)]
    if len(present) and not _NA_INTEGER < int(present.min()) <= int(present.max()) < -_NA_INTEGER:
        return _pack_doubles(values)
    kind = "logical" if values.dtype.kind == "b" else "integer"
    return _node(kind, *_split(_filled(values, np.int32, _NA_INTEGER)))


def _pack_strings(values: Any) -> Node:
    values = np.asarray(values, dtype=object)
    missing = pd.isna(values)
    # An R string cannot hold the NUL character, so it becomes the replacement character.
    text = "".join(str(value).replace("\0", "\ufffd") + "\0" for value in values)
    return _node("character", bytearray(text.encode(errors="replace")), bytearray(missing.data))


def _filled(values: Any, dtype: type, missing: float) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return values.astype(dtype, order="C")
    return values.to_numpy(dtype, na_value=missing, copy=True)


def _split(values: np.ndarray) -> list[bytearray]:
    data = values.view(np.uint8).data
    return [bytearray(data[i : i + CHUNK_BYTES]) for i in range(0, len(data) or 1, CHUNK_BYTES)]


def _join(chunks: list[bytearray], dtype: type) -> np.ndarray:
    return np.frombuffer(chunks[0] if len(chunks) == 1 else bytearray().join(chunks), dtype=dtype)


def decode(value: Any, **builders: Callable[..., Any]) -> Any:
    """Turn the `WireRecord` objects sent by ``r_wrapper/R/encode.R`` into DataFrames and so on.

    Each keyword in `builders` is a `WireRecord.kind`, and its value a function that builds that
    object. Callers add these for classes that `awmeta.io` may not import, such as `MetaResult`.
    """
    if isinstance(value, list):
        return [decode(item, **builders) for item in value]
    if not isinstance(value, WireRecord):
        return value
    fields = {name: decode(field, **builders) for name, field in value.fields.items()}
    return fields if value.kind == "mapping" else (_BUILDERS | builders)[value.kind](**fields)


def _items(values: Any) -> list[Any]:
    """Return a vector as a list. Whole numbers become ints, since R stores even 5 as a double."""
    items: list[Any] = [None if pd.isna(item) else item for item in values.tolist()]
    return [int(item) if _is_whole(item) else item for item in items]


def _is_whole(item: Any) -> bool:
    return isinstance(item, float) and item.is_integer() and abs(item) <= MAX_EXACT_INTEGER


def _factor(codes: Any, levels: np.ndarray, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, levels, ordered=ordered)


def _array(values: Any, shape: np.ndarray) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        values = values.to_numpy(np.float64, na_value=np.nan)
    return values.reshape(shape, order="F")


def _sparse(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: np.ndarray) -> Any:
    return sparse.csc_matrix((data, indices, indptr), shape=tuple(shape))


def _frame(
    columns: list[Any], names: np.ndarray, rows: Any, n_rows: int, attrs: Any = None
) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(n_rows))
    wider = {"int32": "int64", "Int32": "Int64"}
    frame = frame.astype({i: wider.get(str(dtype), dtype) for i, dtype in frame.dtypes.items()})
    frame.columns = pd.Index(names)
    if rows is not None:
        frame.index = pd.Index(rows)
    frame.attrs = dict(attrs or {})
    return frame


def _study(
    values: Any,
    name: str | None,
    layers: dict[str, Any],
    obs: pd.DataFrame,
    var: pd.DataFrame,
    notes: Any,
) -> anndata.AnnData:
    with warnings.catch_warnings():
        # R allows repeated gene and sample names, and awmeta reports those later, in its own words.
        warnings.filterwarnings("ignore", ".* names are not unique")
        return anndata.AnnData(
            values.T,
            obs=obs,
            var=var,
            layers={key: layer.T for key, layer in layers.items()},
            uns=dict(notes or {}) | ({"X_name": name} if name else {}),
        )


class MetaResult:
    """An empty stand-in for the real `MetaResult`, which the `io` package may not import.

    If an R user passes a result in place of a study, the error message can then name its type.
    """


_BUILDERS: dict[str, Callable[..., Any]] = {
    "scalar": lambda values: _items(values)[0],
    "vector": _items,
    "big_integer": lambda digits: int(digits[0]),
    "pair": lambda values, samples: (values, samples),
    "series": lambda values, names: pd.Series(values, index=names),
    "factor": _factor,
    "array": _array,
    "matrix": lambda values, rows, columns: pd.DataFrame(values, index=rows, columns=columns),
    "sparse": _sparse,
    "frame": _frame,
    "study": _study,
    "result": lambda **fields: MetaResult(),
}
