"""Options with an entry per study, for a run that leaves some studies out."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._wording import level_key
from ..errors import DataWarning, InputError, listing
from ..result import MetaResult
from ..result.record import Level, Record
from ..scoring import TESTS
from ..studies.containers import collect_sources, name_listed
from ..studies.digest import first_change
from ..studies.gene_mapping import other_tables
from ..studies.levels import split_by_level
from ..studies.prepare import prepare_studies
from ..studies.study import StudySet


def without_studies(value: Any, names: Sequence[str], left_out: Collection[str]) -> Any:
    """Take studies out of a value that has an entry per study. Other values stay as they are."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if is_list and len(value) == len(names):
        value = dict(zip(names, value, strict=True))
    if isinstance(value, pd.DataFrame):
        return value.loc[:, [str(name) not in left_out for name in value.columns]]
    if isinstance(value, Mapping | pd.Series):
        return {name: entry for name, entry in value.items() if str(name) not in left_out}
    return value


def options_without(
    options: Mapping[str, Any] | None, names: Sequence[str], left_out: Collection[str]
) -> Mapping[str, Any] | None:
    """`method_options` for the studies that remain."""
    if not options or not left_out:
        return options
    return {option: without_studies(value, names, left_out) for option, value in options.items()}


# Preparing the studies again as a result's analysis did, and checking that they are the same.

_WAY_OUT = "Pass studies= exactly as they were given to the analysis, or run it again."


class LevelStudies(dict[str, Any]):
    """One level's part of each study, cut out already."""


def check_result(result: object, call: str = "draw its result") -> None:
    if not isinstance(result, MetaResult):
        raise InputError(
            f"This needs the result of one meta-analysis, not a {type(result).__name__}. "
            f"Run aw_meta first, then {call}. Of a result for each method or level, pick one."
        )


def check_of_genes(result: MetaResult, function: str) -> None:
    if Record.of(result.params).sets:
        raise InputError(
            f"{function} needs a result of genes, and this one's rows are gene sets. Give it the "
            "result of aw_meta on the same studies."
        )


def check_of_sets(result: Any, what: str) -> None:
    if not isinstance(result, MetaResult) or not Record.of(result.params).sets:
        raise InputError(f"{what} needs a result whose rows are gene sets. Run pathways first.")


def analysed_studies(
    result: Any, studies: Any, function: str, takes_sets: bool = False
) -> tuple[MetaResult, StudySet]:
    """Prepare the studies as the result's analysis did. The two may come in either order."""
    if isinstance(studies, MetaResult):
        result, studies = studies, result
    check_result(result, f"{function}(result, studies)")
    if not takes_sets:
        check_of_genes(result, function)
    record = Record.of(result.params)
    if not record.from_matrices:
        raise InputError(
            f"{function} can use studies= only with a result of aw_meta. This one was combined "
            "from p-values, without expression values."
        )
    if studies is None:
        raise InputError(f"{function} needs studies=, as they were given to aw_meta.")
    with without_known_warnings(result):
        if record.level and not isinstance(studies, LevelStudies):
            studies = _own_level(result, record, record.level, studies)
        prepared = prepare_studies(
            studies,
            record.options,
            record.scorer.kind,
            need_overlap=not record.sets,
        )
    _check_same_studies(result, prepared)
    return result, prepared


def _own_level(result: MetaResult, record: Record, own: Level, studies: Any) -> Any:
    """Cut the level of a result of `aw_meta_by` out of the whole studies."""
    options = record.options

    def of_analysed(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return {name: one for name, one in values.items() if str(name) in result.studies.index}

    if isinstance(studies, list | tuple):
        studies = name_listed(studies)
    if not isinstance(studies, Mapping):
        options = replace(options, study_key=own.whole_study_key)
    sources = collect_sources(of_analysed(studies), options)
    own = replace(own, by=of_analysed(own.by), sample_key=of_analysed(own.sample_key))
    levels = split_by_level(sources, options, own, record.scorer.kind)
    for level, usable, _ in levels:
        if level_key(level) == level_key(own.level):
            return usable
    raise InputError(f"The studies have no {own.level!r}. {_WAY_OUT}")


def check_same_values(result: MetaResult, prepared: StudySet) -> None:
    """For a result saved without a digest, catch changed studies by their statistics."""
    record = Record.of(result.params)
    if record.digest or record.settings.test not in TESTS:
        return
    for study in prepared.studies:
        with without_known_warnings(result):
            now = record.scorer(study).observe().statistic
        then = result.study_statistics[study.name].loc[prepared.genes[study.gene_positions]]
        if not np.allclose(now, then, rtol=1e-3, atol=1e-3, equal_nan=True):
            raise InputError(
                f"Study {study.name!r} does not give the result's statistics, so its values or "
                f"labels differ from those analysed. {_WAY_OUT}"
            )


def own_test(result: MetaResult) -> str:
    """The result's test, unless that was the user's function, of which only the name is kept."""
    test = Record.of(result.params).settings.test
    if test not in TESTS:
        raise InputError(f"This result used your own function {test!r}. Pass it again as test=.")
    return str(test)


@contextmanager
def without_known_warnings(*results: MetaResult) -> Iterator[None]:
    """Silence the warnings that the analysis itself gave, known by their opening words."""
    # Python's filters are shared by all threads, so leave them alone where nothing is known.
    with warnings.catch_warnings() if results else nullcontext():
        for record in (Record.of(result.params) for result in results):
            for message in [*record.warnings, *(one["message"] for one in record.findings or ())]:
                warnings.filterwarnings("ignore", re.escape(message[:50]), DataWarning)
        yield


def _check_same_studies(result: MetaResult, prepared: StudySet) -> None:
    if set(prepared.given_order) != set(result.studies.index):
        raise InputError(
            f"The result is of the studies {listing(result.studies.index)}, but these are "
            f"{listing(prepared.given_order)}. {_WAY_OUT}"
        )
    for study in prepared.studies:
        n_analysed = result.studies.loc[study.name, "n_samples"]
        if len(study.samples) != n_analysed:
            raise InputError(
                f"Study {study.name!r} has {len(study.samples)} usable samples, but the result "
                f"rests on {n_analysed}. {_WAY_OUT}"
            )
    problems, digest = [], Record.of(result.params).digest
    if digest and (change := first_change(digest, prepared)):
        name, part = change
        what = "values or genes" if part == "values" else "labels, pairs or covariates"
        if part == "labels" and "n_shared_subjects" in result.studies:
            what = "labels, subjects, pairs or covariates"
        problems.append(f"Study {name!r} has other {what} than those that were analysed.")
    differing = prepared.genes.symmetric_difference(result.table.index)
    if len(differing) and not Record.of(result.params).sets:
        problems.append(
            f"The genes {listing(differing, 3)} are in only one of the result and the studies."
        )
    if problems:
        tables = other_tables(result.studies, {one.name: one.metadata for one in prepared.studies})
        raise InputError(" ".join([*problems, tables or _WAY_OUT]))
