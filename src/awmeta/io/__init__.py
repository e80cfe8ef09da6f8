"""Reading and writing files. The readers load on first use, so that writing stays light."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
