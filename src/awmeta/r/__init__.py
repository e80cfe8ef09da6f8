"""R objects in Python, and awmeta in the R that rpy2 embeds. Needs R and the extra ``r``."""

from ._convert import expose, from_r, to_r

__all__ = ["expose", "from_r", "to_r"]
