"""The result of a meta-analysis: what it holds, and how it is shown and stored."""

from .meta_result import MetaResult, read_result

__all__ = ["MetaResult", "read_result"]
