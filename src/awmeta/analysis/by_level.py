"""One meta-analysis for each level of a column, such as each cell type."""

from typing import Any

from ..errors import InputError, warn
from ..result import MetaResult
from ..scoring import scorer_class
from ..studies.options import StudyOptions
from .from_matrices import effective_test, run, with_defaults
from .settings import seed_of


def aw_meta_by(studies: Any, groupby: Any, *, by: Any, **arguments: Any) -> dict[str, MetaResult]:
    raise NotImplementedError
