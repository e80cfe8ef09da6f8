"""The arguments that the interpretation tools share."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import DataWarning, InputError, listing
from ..result import MetaResult
from ..scoring import TESTS, scorer_class
from ..studies.options import StudyOptions
from ..studies.prepare import prepare_studies
from ..studies.study import StudySet


def check_result(result: object, call: str) -> None:
    if not isinstance(result, MetaResult):
        raise InputError(
            f"The first argument is a {type(result).__name__}, not the result of a meta-analysis. "
            f"Run aw_meta first, then {call}."
        )


def analysed_studies(result: Any, studies: Any, function: str) -> tuple[MetaResult, StudySet]:
    """Prepare the studies as the result's analysis did. The two may come in either order."""
    if isinstance(studies, MetaResult):
        result, studies = studies, result
    check_result(result, f"{function}(result, studies)")
    if "test" not in result.params:
        raise InputError(
            f"{function} can use studies= only with a result of aw_meta. This one was combined "
            "from p-values, without expression values."
        )
    if studies is None:
        raise InputError(f"{function} needs studies=, as they were given to aw_meta.")
    test = result.params["test"]
    kind = scorer_class(test).kind if test in TESTS else "two_groups"
    with without_known_warnings(result):
        prepared = prepare_studies(studies, StudyOptions.from_params(result.params), kind)
    _check_same_studies(result, prepared)
    return result, prepared


def own_test(result: MetaResult) -> str:
    """The result's test, unless that was the user's function, of which only the name is kept."""
    test = result.params["test"]
    if test not in TESTS:
        raise InputError(f"This result used your own function {test!r}. Pass it again as test=.")
    return str(test)


@contextmanager
def without_known_warnings(result: MetaResult) -> Iterator[None]:
    """Silence the warnings that the analysis itself gave, known by their opening words."""
    with warnings.catch_warnings():
        for message in result.params.get("warnings", ()):
            warnings.filterwarnings("ignore", re.escape(message[:50]), DataWarning)
        yield


def _check_same_studies(result: MetaResult, prepared: StudySet) -> None:
    way_out = "Pass studies= exactly as they were given to aw_meta."
    if set(prepared.given_order) != set(result.studies.index):
        raise InputError(
            f"The result is of the studies {listing(result.studies.index)}, but these are "
            f"{listing(prepared.given_order)}. {way_out}"
        )
    for study in prepared.studies:
        n_analysed = result.studies.loc[study.name, "n_samples"]
        if len(study.samples) != n_analysed:
            raise InputError(
                f"Study {study.name!r} has {len(study.samples)} usable samples, but the result "
                f"rests on {n_analysed}. {way_out}"
            )
    if len(differing := prepared.genes.symmetric_difference(result.table.index)):
        raise InputError(
            f"The genes {listing(differing, 3)} are in only one of the result and the studies. "
            f"{way_out}"
        )
