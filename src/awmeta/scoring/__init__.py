"""The per-study tests, and the one table that names them."""

from typing import Any

from ..errors import check_choice
from ..studies.study import Study
from .base import Scorer
from .student import PenalizedT, StudentT

TESTS: dict[str, type[Scorer]] = {"penalized_t": PenalizedT, "t": StudentT}


def scorer_class(test: Any) -> type[Scorer]:
    check_choice("test", test, TESTS)
    return TESTS[test]


def make_scorer(test: Any, study: Study) -> Scorer:
    return scorer_class(test)(study)
