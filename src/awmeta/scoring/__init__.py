"""The tests that are applied to each study, and the table that lists them by name.

A "scorer" is a test bound to one study. A "labeling" is one permutation of that study's sample
labels, and a scorer gives every gene's statistic under any number of labelings.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._options import LazyTable

if TYPE_CHECKING:
    from ..studies.study import Study
    from .base import Scorer

TESTS: LazyTable["type[Scorer]"] = LazyTable(
    __name__,
    penalized_t="linear_tests.PenalizedT",
    t="linear_tests.StudentT",
    welch="welch.WelchT",
    moderated_t="moderated.ModeratedT",
    moderated_welch="welch.ModeratedWelchT",
    wilcoxon="rank_tests.Wilcoxon",
    f="linear_tests.FTest",
    pearson_r="linear_tests.PearsonR",
    spearman_r="rank_tests.SpearmanR",
    logrank="survival.LogRank",
)


def scorer_class(test: str | Callable[..., Any]) -> "type[Scorer]":
    """Return the class of a built-in test, or `UserTest` for a user's function or its name."""
    if isinstance(test, str) and test in TESTS:
        return TESTS[test]
    from .custom import UserTest

    return UserTest


def make_scorer(test: str | Callable[..., Any], study: "Study") -> "Scorer":
    """Bind a test to a study. Raises InputError if the test cannot handle the study's design."""
    if isinstance(test, str):
        scorer = TESTS[test](study)
    else:
        from .custom import UserTest

        scorer = UserTest(study, test)
    scorer.name = name_of_test(test)
    return scorer


def name_of_test(test: str | Callable[..., Any]) -> str:
    return test if isinstance(test, str) else getattr(test, "__name__", type(test).__name__)
