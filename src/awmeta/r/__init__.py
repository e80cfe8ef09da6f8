"""R objects in Python, and awmeta in the R that rpy2 embeds.

Install R first, and then the optional dependencies ``awmeta[r]``, which need R to build.
"""

import atexit
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal

from anndata import AnnData

import awmeta

from .._r_bridge import answer
from .._r_bridge.convert import decode, encode
from ..errors import InputError, check_choice
from ..io.r.session import call_r, load_rpy2, node_from_r, node_to_r
from ..io.r.wire import Node, pack, unpack

__all__ = ["expose", "from_r", "to_r"]

Container = Literal["SummarizedExperiment", "ExpressionSet"]


def from_r(obj: Any) -> Any:
    """Copy a study or a result out of R.

    The first assay, or ``exprs``, becomes ``X``, and its name is kept in ``uns["X_name"]``. The
    other assays become layers. Missing values, factors and sparse matrices are kept. Ranges,
    reduced dimensions and metadata are not copied.

    Parameters
    ----------
    obj
        An rpy2 ExpressionSet, SummarizedExperiment (single-cell ones too), DGEList, EList or
        AWResult, or an R list of them.

    Returns
    -------
    An AnnData of samples x genes, a `MetaResult`, or a dict of them.

    Examples
    --------
    >>> import awmeta
    >>> study = awmeta.simulate(n_genes=500)["study1"]
    >>> awmeta.r.from_r(awmeta.r.to_r(study, "ExpressionSet")).shape
    (10, 500)
    """
    if not isinstance(obj, load_rpy2().rinterface.Sexp):
        raise InputError("cannot_copy_from_r", type_name=type(obj).__name__)
    return decode(unpack(node_from_r(call_r("to_node", obj))))


def to_r(obj: Any, container: Container = "SummarizedExperiment") -> Any:
    """Copy a study or a result into R.

    Parameters
    ----------
    obj
        An AnnData, a `MetaResult`, or a mapping or list of them. Of an AnnData, ``X``, the layers,
        ``obs`` and ``var`` are copied.
    container
        What a study becomes. An ExpressionSet is dense, and needs unique names.

    Returns
    -------
    An rpy2 object. A result becomes an ``AWResult``, or a plain SummarizedExperiment with the same
    content if the R package awmeta of this version is not installed.

    Examples
    --------
    >>> import awmeta
    >>> study = awmeta.simulate(n_genes=500)["study1"]
    >>> awmeta.r.to_r(study).rclass[0]
    'SummarizedExperiment'
    """
    rpy2 = load_rpy2()
    check_choice("container", container, ("SummarizedExperiment", "ExpressionSet"))
    _check_convertible(obj, container)
    converted = call_r("from_node", node_to_r(pack(encode(obj))), container)
    with rpy2.robjects.default_converter.context() as converter:
        return converter.rpy2py(converted)


def expose() -> None:
    """Make ``aw_meta()`` and the other ``aw_`` functions callable in the embedded R.

    These R functions call the current Python process, so they need neither reticulate nor
    ``aw_setup()``. The R package awmeta is attached if it is installed. If it is not, the functions
    still work, and return results as plain SummarizedExperiments.

    Examples
    --------
    >>> import awmeta
    >>> awmeta.r.expose()
    >>> from rpy2 import robjects
    >>> list(robjects.r("aw_fisher(c(0.001, 0.9))$weights"))
    [1.0, 0.0]
    """
    call_r("expose", _transport())


def _check_convertible(obj: Any, container: Container) -> None:
    if isinstance(obj, Mapping | list | tuple):
        items = obj.values() if isinstance(obj, Mapping) else obj
        for item in items:
            _check_convertible(item, container)
    elif isinstance(obj, awmeta.MetaResult):
        if container == "ExpressionSet":
            raise InputError("cannot_copy_to_r.result")
    elif not isinstance(obj, AnnData):
        raise InputError("cannot_copy_to_r.type", type_name=type(obj).__name__)


@cache  # R holds only a pointer to the returned function. The cache keeps that function alive.
def _transport() -> Any:
    """Return an R function that sends the R package's requests to this Python process."""

    def in_process(request: Any, callback: Any) -> Any:
        def call_back(node: Node) -> Node:
            return node_from_r(callback(node_to_r(node)))

        return node_to_r(answer(node_from_r(request), call_back))

    function = load_rpy2().rinterface.rternalize(in_process)
    # At exit, free the cached R function before rpy2 shuts R down.
    atexit.register(_transport.cache_clear)
    return function
