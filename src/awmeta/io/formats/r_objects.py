"""Parsing R's saved objects with the package rdata, without R. No code in a file is ever run.

rdata's conversion to Python objects is not used. It loses the contents of unhashed environments,
where older ExpressionSets keep their values, and it converts every object, needed or not.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import RObject, RObjectInfo, RObjectType
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

from .. import files
from ..files import InputFile, Unreadable, check_size
from ..table import as_text

#: R's type codes for the kinds of object that the Python package rdata 1.1 cannot parse.
_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9
#: R saves an S4 slot that holds NULL as this symbol.
_NULL_SLOT = "\x01NULL\x01"
_NA_INTEGER = -(2**31)


class ForgivingParser(ParserXDR):
    """A parser that skips the few kinds of R object on which rdata 1.1 fails.

    These objects, such as weak references, hold no expression data. They occur in workspaces, and
    in the functions stored with a fitted model. This class relies on rdata's private API, so it is
    used only if rdata's public parser fails.
    """

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        if info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET:
            start, flags = self.file.tell(), self.parse_int()
            if flags & 0xFF in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                return self._skip(flags, [] if reference_list is None else reference_list)
            self.file.seek(start)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def _skip(self, flags: int, references: list[RObject]) -> RObject:
        nothing = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
        kind = flags & 0xFF
        if kind == _RAW:
            self.parse_string(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_WEAK_REFERENCE, _PACKAGE):
            references.append(nothing)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return nothing


class RValue:
    """One parsed R object. A missing element or attribute is `NULL`, so lookups can be chained."""

    def __init__(self, node: RObject | None) -> None:
        while node is not None and node.info.type == RObjectType.REF:
            node = node.referenced_object
        self._node = node
        self.type = "NILVALUE" if node is None else node.info.type.name
        self._value: Any = None if node is None else node.value
        if self.type == "SYM" and self._symbol() == _NULL_SLOT:
            self.type = "NILVALUE"

    def __bool__(self) -> bool:
        return self.type not in ("NILVALUE", "NIL")

    def __len__(self) -> int:
        return len(self._value) if self.is_atomic or self.type == "VEC" else 0

    @property
    def is_atomic(self) -> bool:
        return self.type in ("REAL", "INT", "LGL", "STR")

    @cached_property
    def _attributes(self) -> dict[str, "RValue"]:
        return dict(RValue(self._node.attributes)._pairs()) if self._node else {}

    def attribute(self, name: str) -> "RValue":
        """Return an attribute. The slots of S4 objects are stored as attributes too."""
        return self._attributes.get(name, NULL)

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").strings()

    def _symbol(self) -> str:
        return _decode(self._value) if self.type == "SYM" else ""

    def _pairs(self) -> Iterator[tuple[str, "RValue"]]:
        link = self
        while link.type == "LIST" and link._node is not None:
            yield RValue(link._node.tag)._symbol(), RValue(link._value[0])
            link = RValue(link._value[1])

    def items(self) -> list[tuple[str, "RValue"]]:
        """Return the named contents of a list, an environment or a saved workspace."""
        if self.type == "VEC":
            names = self.attribute("names").strings() or [""] * len(self)
            return list(zip(names, map(RValue, self._value), strict=True))
        if self.type == "ENV":
            buckets = [bucket for _, bucket in RValue(self._value.hash_table).items()]
            return [
                pair for chain in (RValue(self._value.frame), *buckets) for pair in chain._pairs()
            ]
        if self.type == "S4":
            return (self.attribute("listData") or self.attribute(".xData")).items()
        return list(self._pairs())

    def symbols(self) -> list[str]:
        """Return the names in a formula or other call, including those of its functions."""
        if self.type in ("LANG", "LIST"):
            return [name for part in self._value for name in RValue(part).symbols()]
        return [self._symbol()] if self.type == "SYM" else []

    def get(self, name: str) -> "RValue":
        return next((value for key, value in self.items() if key == name), NULL)

    def strings(self) -> list[str]:
        """Return a vector as strings, with "" for NA."""
        if self.type == "STR":
            return [_decode(item) for item in self._value]
        return [as_text(value) for value in self.column().tolist()] if self.is_atomic else []

    def numbers(self) -> np.ndarray:
        if self.type == "REAL":
            # R stores NA as a special ("signalling") NaN that makes NumPy warn, so use a plain NaN.
            return np.where(np.isnan(self._value), np.nan, self._value)
        return np.ma.filled(self._value.astype(float), np.nan)

    def integers(self) -> np.ndarray:
        return np.ma.filled(self._value, _NA_INTEGER).astype(np.int64)

    def column(self) -> Any:
        """Return an atomic vector as a column of a data frame."""
        if self.type == "STR":
            return pd.Categorical([None if s.value is None else _decode(s) for s in self._value])
        if levels := self.attribute("levels"):
            return self._factor(levels.strings())
        if self.type == "REAL":
            return self.numbers()
        if not np.ma.is_masked(self._value):
            return np.asarray(self._value)
        return self.numbers() if self.type == "INT" else pd.array(self.numbers(), dtype="boolean")

    def _factor(self, levels: list[str]) -> pd.Categorical:
        values = [levels[code - 1] if code > 0 else None for code in self.integers().tolist()]
        categories = [level for level in dict.fromkeys(levels) if level]
        values = [value or None for value in values]
        return pd.Categorical(values, categories, ordered="ordered" in self.classes)


NULL = RValue(None)


def _decode(char: RObject) -> str:
    raw = char.value or b""
    try:
        return raw.decode("cp1252" if char.info.gp & parser.CharFlags.LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def parse(source: InputFile) -> RValue:
    """Return the object of an .rds file, or the workspace of an .rda file."""
    remaining = min(files.UNPACKED_BYTES, files.unpacked_allowance(source.size))
    allowance = remaining

    def sequence(state: RObject, kind: RObjectType) -> tuple[Any, Any]:
        """Expand a sequence such as 1:n, which R saves as just its length, start and step.

        A tiny file could thus ask for any amount of memory, so the total size of the file's
        sequences is checked before each one is expanded.
        """
        nonlocal remaining
        length, start, step = state.value
        remaining -= 8 * abs(int(length))
        check_size(allowance - remaining, allowance)
        values = start + step * np.arange(int(length))
        return replace(state.info, type=kind), values.astype(int if kind.name == "INT" else float)

    constructors = {
        **parser.DEFAULT_ALTREP_MAP,
        b"compact_intseq": lambda state: sequence(state, RObjectType.INT),
        b"compact_realseq": lambda state: sequence(state, RObjectType.REAL),
        b"deferred_string": _deferred_strings,
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown file type|Tag not implemented")
            return RValue(_unserialize(source.read(), constructors))
    except RecursionError:
        raise Unreadable("file_exceeds_limit.r_objects") from None
    except NotImplementedError as error:
        raise Unreadable("unsupported_r_object.type", detail=str(error)) from None


def _unserialize(data: bytes, constructors: Any) -> RObject:
    try:
        return parser.parse_data(data, altrep_constructor_dict=constructors).object
    except (NotImplementedError, ValueError):
        if not (start := re.match(rb"(RDX[23]\n)?X\n", data)):
            raise

    body = memoryview(data)[start.end() :]
    forgiving = ForgivingParser(body, expand_altrep=True, altrep_constructor_dict=constructors)
    root = forgiving.parse_all().object
    forgiving.check_complete()
    return root


def _deferred_strings(state: RObject) -> tuple[Any, Any]:
    """Expand the result of as.character(numbers), which R saves as the numbers themselves.

    The package rdata would expand the Entrez id 100000 to "1e+05", so this replaces its function.
    """
    numbers = RValue(state.value[0])
    if len(numbers) > files.LINES:
        raise Unreadable("file_exceeds_limit.r_names", limit=files.LINES)
    info = replace(state.info, type=RObjectType.CHAR, attributes=False, tag=False, gp=0)
    texts = [as_text(value) for value in numbers.numbers().tolist()]
    chars = [RObject(info, text.encode() if text else None, None) for text in texts]
    return replace(info, type=RObjectType.STR), chars
