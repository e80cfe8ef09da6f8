"""The per-study tests, and the one table that names them."""

from ..errors import check_choice
from ..studies.study import Study
from .anova import FTest
from .base import Scorer
from .custom import TestFunction, UserTest
from .logrank import LogRank
from .moderated import ModeratedT
from .pearson import PearsonR
from .penalized import PenalizedT
from .spearman import SpearmanR
from .student import StudentT
from .welch import WelchT
from .wilcoxon import Wilcoxon

TESTS: dict[str, type[Scorer]] = {
    "penalized_t": PenalizedT,
    "t": StudentT,
    "welch": WelchT,
    "moderated_t": ModeratedT,
    "wilcoxon": Wilcoxon,
    "f": FTest,
    "pearson_r": PearsonR,
    "spearman_r": SpearmanR,
    "logrank": LogRank,
}


def scorer_class(test: str | TestFunction) -> type[Scorer]:
    """The class behind a test's name, or behind the user's own function."""
    if callable(test):
        return UserTest
    check_choice("test", test, TESTS)
    return TESTS[test]


def make_scorer(test: str | TestFunction, study: Study) -> Scorer:
    """Bind a test to a study. Refuses a design that the test cannot take."""
    return UserTest(study, test) if callable(test) else scorer_class(test)(study)
