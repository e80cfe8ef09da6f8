"""The analyses that users call."""

from .abundance import abundance
from .by_level import aw_meta_by
from .full_check import check
from .functions import aw_meta, combine, compare, de_table
from .set_analysis import pathways

__all__ = [
    "abundance",
    "aw_meta",
    "aw_meta_by",
    "check",
    "combine",
    "compare",
    "de_table",
    "pathways",
]
