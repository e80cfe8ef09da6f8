"""The R session that rpy2 embeds, with the R package's code loaded in it.

Only rpy2's low-level interface is used. So any rpy2 converters that the user has activated do not
affect awmeta, and awmeta activates none that would affect the user.
"""

from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..._version import __version__
from ...errors import InputError, warn
from .wire import Node, decode, unpack

_HERE = Path(__file__).parent


def load_rpy2() -> ModuleType:
    try:
        import rpy2.robjects
    except Exception as error:  # Without a usable R, rpy2 fails in many ways.
        raise ImportError(
            f"awmeta.r needs R and rpy2, but rpy2 did not load ({error}). Install R with the "
            "Bioconductor packages SummarizedExperiment and Biobase, then run `pip install rpy2`. "
            "With R 4.2, run `pip install rpy2==3.5.17`."
        ) from error
    return rpy2


def call_r(name: str, *arguments: Any) -> Any:
    """Call a function of ``embedded.R``, and raise its errors and warnings as Python's."""
    value, warnings, error = _functions()["guarded"](name, *arguments)
    for message in warnings:
        warn("r_conversion_warning", text=message)
    if len(error):
        raise InputError("r_conversion_failed", text=error[0])
    return value


def node_to_r(node: Node | bytearray) -> Any:
    rinterface = load_rpy2().rinterface
    if isinstance(node, list):
        return rinterface.ListSexpVector([node_to_r(part) for part in node])
    return rinterface.ByteSexpVector.from_memoryview(memoryview(node))


def node_from_r(node: Any) -> Any:
    if isinstance(node, load_rpy2().rinterface.ListSexpVector):
        return [node_from_r(part) for part in node]
    return bytearray(np.asarray(node).data) if len(node) else bytearray()


def from_rpy2(given: Any) -> Any:
    return decode(unpack(node_from_r(call_r("to_node", given))))


@cache
def _functions() -> Any:
    base = load_rpy2().rinterface.baseenv
    functions = base["new.env"](parent=base)
    base["sys.source"](str(_HERE / "embedded.R"), functions)
    if missing := list(functions["missing_packages"]()):
        raise ImportError(
            f"awmeta.r needs the R packages {', '.join(missing)}. Install them in R with "
            "BiocManager::install()."
        )
    functions["configure"](str(_package_sources()), __version__)
    return functions


def _package_sources() -> Path:
    """Return the folder of awmeta's R code: the installed copy, or else the repository's."""
    copy = _HERE / "sources"
    return copy if copy.is_dir() else _HERE.parents[3] / "r_wrapper" / "R"
