"""Adaptively weighted meta-analysis of gene expression studies (Li & Tseng 2011).

The public interface is what ``__init__.pyi`` lists. Every other module is private.
"""

import lazy_loader

# Names load on first use, so that `awmeta --help` does not wait for anndata and numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# `awmeta.r` needs R, so `from awmeta import *` must not load it.
__all__ = [name for name in __all__ if name != "r"]
