"""The result of a meta-analysis: building, showing and storing it."""

from .meta_result import MetaResult, read_result

__all__ = ["MetaResult", "read_result"]
