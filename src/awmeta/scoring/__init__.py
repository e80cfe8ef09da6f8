"""The tests that are applied to each study, and the table that lists them by name.

A "scorer" is a test bound to one study. A "labeling" is one permutation of that study's sample
labels, and a scorer gives every gene's statistic under any number of labelings.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._options import LazyTable

if TYPE_CHECKING:
    from ..studies.design import Design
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


#: The name of the default test, which stands for one of `DEFAULT_TESTS` in each study.
DEFAULT_TEST = "auto"
#: The test of Li & Tseng (2011), which permutes the labels.
PAPERS_TEST = "penalized_t"
DEFAULT_TESTS: LazyTable["type[Scorer]"] = LazyTable(
    __name__,
    weighted_moderated_welch="default.WeightedWelchT",
    weighted_moderated_t="default.WeightedModeratedT",
    partly_paired_t="default.PartlyPairedT",
    normal_scores_r="default.NormalScoresR",
    normal_scores_logrank="default.NormalScoresLogRank",
)
#: The names that the option `test` takes.
TEST_NAMES = [DEFAULT_TEST, *TESTS]
#: A group gets a variance of its own if it has this many samples and residual degrees of freedom.
_FEWEST_SAMPLES, _FEWEST_DF = 3, 1.0


def choose_test(test: Any, design: "Design") -> Any:
    """Return `test`, but for "auto" the name of the default test that suits this design."""
    if test != DEFAULT_TEST:
        return test
    if design.kind != "two_groups":
        return "normal_scores_logrank" if design.kind == "survival" else "normal_scores_r"
    if design.is_partly_paired:
        return "partly_paired_t" if _has_two_strata(design) else "weighted_moderated_t"
    free = 1 - 1 / len(design.response) - (design.basis.columns**2).sum(axis=1)
    groups = [free[design.response == level] for level in (0, 1)]
    has_own_variance = all(len(g) >= _FEWEST_SAMPLES and g.sum() >= _FEWEST_DF for g in groups)
    if has_own_variance and design.pairs is None:
        return "weighted_moderated_welch"
    return "weighted_moderated_t"


def _has_two_strata(design: "Design") -> bool:
    """Return whether variances can be estimated both within and between the subjects."""
    assert design.pairs is not None
    n_subjects, n_terms = len(set(design.pairs)), design.basis.columns.shape[1]
    return min(len(design.pairs) - n_subjects, n_subjects - 1) - n_terms >= _FEWEST_DF


def takes_partial_pairs(test: Any) -> bool:
    return test == DEFAULT_TEST or scorer_class(test).takes_partial_pairs


def scorer_class(test: str | Callable[..., Any]) -> "type[Scorer]":
    """Return the class of a built-in test, or `UserTest` for a user's function or its name."""
    for table in (TESTS, DEFAULT_TESTS):
        if isinstance(test, str) and test in table:
            return table[test]
    from .custom import UserTest

    return UserTest


def make_scorer(test: str | Callable[..., Any], study: "Study") -> "Scorer":
    """Bind a test to a study. Raises InputError if the test cannot handle the study's design."""
    test = choose_test(test, study.design)
    if isinstance(test, str):
        scorer = scorer_class(test)(study)
    else:
        from .custom import UserTest

        scorer = UserTest(study, test)
    scorer.name = name_of_test(test)
    return scorer


def name_of_test(test: str | Callable[..., Any]) -> str:
    return test if isinstance(test, str) else getattr(test, "__name__", type(test).__name__)
