"""The arguments that say which values and samples of each study to use."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class StudyOptions:
    """As `aw_meta` takes them. All but `study_key` and `collapse` may be ``{study: value}``."""

    groupby: Any = None
    reference: Any = None
    group: Any = None
    study_key: str | None = None
    layer: Any = None
    scale: Any = "auto"
    gene_key: Any = None
    collapse: str = "mean"
    pair_by: Any = None
    covariates: Any = ()
    event: Any = None

    @classmethod
    def from_params(cls, params: Mapping[str, Any]) -> Self:
        """Pick these options out of `aw_meta`'s arguments, or out of `MetaResult.params`."""
        return cls(**{f.name: params[f.name] for f in fields(cls) if f.name in params})
