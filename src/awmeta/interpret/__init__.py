"""Tools that say how far a result can be trusted and what it means."""

from .bootstrap import weight_variability
from .calls import StudyCalls, study_calls
from .clustering import modules
from .conjunction import replicability
from .correlation import integrative_correlation
from .enrichment import enrich
from .influence import leave_one_out
from .moderators import meta_regression
from .signatures import Signature, signature

__all__ = [
    "Signature",
    "StudyCalls",
    "enrich",
    "integrative_correlation",
    "leave_one_out",
    "meta_regression",
    "modules",
    "replicability",
    "signature",
    "study_calls",
    "weight_variability",
]
