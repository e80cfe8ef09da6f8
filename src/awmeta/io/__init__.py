"""Reading and writing files. The readers are imported on first use, to keep start-up fast."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
