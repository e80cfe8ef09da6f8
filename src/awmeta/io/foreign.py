"""Convert the objects of R, polars and Arrow to those of pandas and anndata."""

from typing import Any

from ..errors import InputError
from .r.session import from_rpy2


def as_native(given: Any) -> Any:
    """Convert a foreign object, alone or in a (values, samples) pair. Others pass unchanged."""
    if library := _foreign_library(given):
        return from_rpy2(given) if library == "rpy2" else _from_arrow(given)
    if isinstance(given, tuple | list) and len(given) == 2 and any(map(_foreign_library, given)):
        return [as_native(part) for part in given]
    return given


def _foreign_library(given: Any) -> str:
    libraries = (kind.__module__.partition(".")[0] for kind in type(given).__mro__)
    return next((name for name in libraries if name in ("rpy2", "polars", "pyarrow")), "")


def _from_arrow(table: Any) -> Any:
    try:
        return (table.collect() if hasattr(table, "collect") else table).to_pandas()
    except ImportError:
        raise InputError("needs_pyarrow.frame") from None
