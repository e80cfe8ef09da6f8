"""Figures of a meta-analysis and of the functions that interpret it, drawn with matplotlib.

Every function draws on ``ax=``, or on a new figure sized to its content, and returns the Axes. A
figure of several panels divides the area of ``ax`` and returns a dict of Axes. That dict has a
``.figure``, as an Axes does, so ``.figure.savefig("plot.pdf")`` works on any function's result.
"""

import lazy_loader

# The plotting functions are imported on first use. Otherwise the HTML report, which needs only
# `_data` and `_style` from this package, would always wait for matplotlib to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
