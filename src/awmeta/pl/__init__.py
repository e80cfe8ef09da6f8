"""Figures of a meta-analysis and of the functions that interpret it, drawn with matplotlib.

Every function draws on ``ax=``, or on a new figure sized to its content, and returns the Axes. A
figure of several panels divides the place of ``ax`` and returns a dict of Axes. Both have
``.figure``, so ``awmeta.pl.volcano(result).figure.savefig("volcano.pdf")`` always works.
"""

import lazy_loader

# The figures are imported on first use. The report imports `_data` and `_style` from this package,
# and would otherwise always pay for importing matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
