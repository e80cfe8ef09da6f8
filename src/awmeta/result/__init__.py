"""The result of a meta-analysis: what it holds, and how it is shown and stored."""

from .meta_result import MetaResult
from .meta_results import MetaResults, read_result

__all__ = ["MetaResult", "MetaResults", "read_result"]
