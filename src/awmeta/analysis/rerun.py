"""Going back from a result to its studies, to repeat the analysis or a part of it.

`analysed_studies` prepares the user's studies again and checks that they are unchanged.
`stored_results` needs no studies: it reads their p-values and effects back from the result.
`leave_each_out` starts from either, and combines the studies again with one left out.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import FloatArray
from ..errors import InputError, ignored_warnings, warn
from ..genes.sets import GeneSets, read_sets
from ..messages import Argument, Message
from ..methods.base import StudyResults, line_up_studies
from ..methods.standard_errors import StudyEffects
from ..result import MetaResult, MetaResults
from ..result.data import SEPARATOR, too_low_to_test
from ..result.record import Level, Record
from ..scoring import TEST_NAMES
from ..settings import Settings, TableSettings
from ..studies.containers import name_listed
from ..studies.digest import first_change
from ..studies.gene_mapping import changed_gene_tables
from ..studies.levels import Levels, collect_cells, count_cells, split_by_level, with_changed_types
from ..studies.study import StudyResult, StudySet
from .adjusting import Adjuster
from .pipeline import combine_studies, shares_noise, test_studies
from .preparing import check_and_mend

#: The columns of a result's `studies` that calls and pooled effects depend on.
_STORED_METADATA = ["n_group", "n_reference", "interaction_sizes", "scale", "residual_df"]


class LevelStudies(dict[str, Any]):
    """Studies already cut down to the samples of one cell type, or other level of `aw_meta_by`."""


def check_result(result: object) -> None:
    if not isinstance(result, MetaResult):
        raise InputError("not_a_result", given=type(result).__name__)


def check_of_genes(result: MetaResult) -> None:
    if Record.of(result.params).sets:
        raise InputError("needs_result_of_genes")


def check_of_sets(result: Any, what: Any) -> None:
    if not isinstance(result, MetaResult) or not Record.of(result.params).sets:
        raise InputError("needs_result_of_sets", what=what)


def without_known_warnings(*results: MetaResult) -> AbstractContextManager[None]:
    """Return a context that suppresses the kinds of warning that these analyses gave already."""
    records = [Record.of(result.params) for result in results]
    if any(record.warnings and not record.warning_codes for record in records):
        return ignored_warnings()  # A result of the first release has only the warnings' texts.
    codes = {code for record in records for code in record.warning_codes}
    return ignored_warnings(
        codes | {finding["kind"] for record in records for finding in record.findings or ()}
    )


def analysed_studies(result: MetaResult, studies: Any, takes_sets: bool = False) -> StudySet:
    """Read and mend the studies as the result's analysis did, and refuse them if they have changed.

    They lack their sample weights and hidden factors, which `adjusted_studies` adds.
    """
    check_result(result)
    if not takes_sets:
        check_of_genes(result)
    record = replace(Record.of(result.params), warnings=[])
    if not record.from_matrices:
        raise InputError("result_without_samples")
    if studies is None:
        raise InputError("needs_studies")
    if "subset" not in result.params:  # The first release left out samples without a partner.
        record = replace(record, settings=replace(record.settings, accept=["unpaired_samples"]))
    if not record.mends:  # The checks need to run again only to repeat their mends.
        record = replace(record, settings=replace(record.settings, checks=False))
    # The original analysis has given the warnings about preparing these studies already.
    with ignored_warnings():
        if record.level and not isinstance(studies, LevelStudies):
            studies = _studies_of_level(result, record.level, studies)
        if record.counting:
            options = replace(record.options, study_key=record.counting.whole_study_key)
            counts = count_cells(studies, options, record.counting)
            studies = with_changed_types(counts, as_list(record.changed_types))
        prepared, _ = check_and_mend(studies, record, stops=False)
    _check_same_studies(result, prepared)
    return prepared


def adjusted_studies(result: MetaResult, prepared: StudySet, settings: Settings) -> StudySet:
    """Give the studies the weights and factors that they get under `settings`."""
    with ignored_warnings():
        return _adjuster(result, prepared, settings).adjusted()


def _adjuster(result: MetaResult, prepared: StudySet, settings: Settings) -> Adjuster:
    return Adjuster(prepared, replace(Record.of(result.params), settings=settings, warnings=[]))


def settings_of(result: MetaResult, test: Any = None, **running: Any) -> Settings:
    """Return the settings that the result was made with.

    A result stores only the name of a user's test function, so that must be given again as `test`.
    """
    record = Record.of(result.params)
    if test is None and (functions := [name for name in record.tests if name not in TEST_NAMES]):
        raise InputError("needs_own_test", function=functions[0])
    return Settings.checked(result.params | running | ({} if test is None else {"test": test}))


def stored_results(result: MetaResult) -> StudyResults:
    """Read each study's test results back from the result, in the result's order of studies."""
    record, genes = Record.of(result.params), result.table.index
    alternative = record.settings.alternative
    side = "two-sided" if alternative == "concordant" else alternative
    sizes = getattr(record.settings, "sizes", result.studies.get("n_samples"))
    names = tuple(result.studies.index)
    if sizes is not None:
        sizes = line_up_studies(sizes, names, names, Argument("sizes"))

    too_low = too_low_to_test(result)

    def column(frame: pd.DataFrame, name: str) -> FloatArray | None:
        values = frame[name].to_numpy(dtype=float)
        return None if np.isnan(values).all() else values

    def stored(k: int, name: str) -> StudyResult:
        pvalues = np.maximum(result.study_pvalues[name].to_numpy(dtype=float), np.finfo(float).tiny)
        statistic, effect = (
            column(result.study_statistics, name),
            column(result.study_effects, name),
        )
        metadata = result.studies.loc[name].filter(_STORED_METADATA).dropna().to_dict()
        df = metadata.get("residual_df", 0)
        return StudyResult(
            name,
            np.arange(len(genes)),
            None if name in record.tables and not record.sets else statistic,
            effect,
            column(result.study_errors, name),
            {side: np.log(pvalues)},
            np.full(len(genes), df) if df else None,
            directional=effect is not None,  # Every test that has a direction gives effects.
            unit=result.studies.get("unit", {}).get(name, ""),
            n_samples=None if sizes is None or np.isnan(sizes[k]) else sizes[k],
            metadata=metadata,
            too_low=np.flatnonzero(too_low[name]),
        )

    by_study = (stored(k, name) for k, name in enumerate(names))
    return StudyResults.of(
        by_study,
        genes,
        alternative=alternative,
        correlation=record.correlation_of(names),
        min_studies=record.settings.min_studies,
    )


def stored_effects(result: MetaResult, for_shared: bool) -> StudyEffects:
    """Return the studies' effects: as given, or as shared heterogeneity pools them."""
    results = stored_results(result)
    if results.effects is None or results.errors is None:
        raise InputError("result_without_errors.none")
    if len(results.units) > 1:
        raise InputError("result_without_errors.units", units=results.units)
    if not for_shared:
        return StudyEffects.as_given(results)
    given = StudyEffects.moderated(results)
    return given.standardized() if Record.of(result.params).pools_standardized else given


def leave_each_out(
    result: MetaResult, prepared: StudySet | None, test: Any = None, **running: Any
) -> Iterator[tuple[str, MetaResult]]:
    """Yield each study's name, and the result of the meta-analysis without that study.

    If `prepared` is None, the p-values stored in `result` are combined again in closed form.
    `running` holds `n_jobs`, `client` and `progress`.
    """
    record, names = Record.of(result.params), list(result.studies.index)
    if len(names) < 2:
        raise InputError("nothing_to_leave_out")
    settings: Settings | TableSettings
    gene_sets = adjuster = None
    if prepared is None:
        _check_closed_form(record)
        results = stored_results(result)
        settings = TableSettings.checked(result.params | {"n_jobs": running.get("n_jobs")})
    else:
        settings = settings_of(result, test, **running)
        results = retested(result, prepared, settings)
        adjuster = _adjuster(result, prepared, settings)
        gene_sets = _gene_sets_of(result, prepared.genes) if record.sets else None
        # One study that cannot be permuted, such as a result table, may have forced the closed-form
        # null on the whole analysis. Choose the null afresh, as that study may be the one left out.
        has_mixed_set_tests = len(set(result.studies.get("set_test", ()))) > 1
        if has_mixed_set_tests or (record.permuted_alone and record.method.uses_study_pvalues):
            settings = replace(settings, null="auto")
    # The stored between-study correlation matrix is labelled by name, so a study can be dropped.
    if prepared is None or settings.correlation is not None:
        settings = replace(settings, correlation=record.null_correlation)
    settings = replace(settings, min_studies=min(settings.min_studies, len(names) - 1))

    for name in names:
        rerun_settings = settings
        if isinstance(rerun_settings, Settings):
            rerun_settings = replace(
                rerun_settings,
                permutations=without_studies(rerun_settings.permutations, names, [name]),
            )
        rerun_record = Record(
            "leave_one_out",
            rerun_settings,
            counting=record.counting,
            sets=record.sets if gene_sets else None,
            pooling=record.pooling,
        )
        request = {
            rerun_settings.method: options_without(rerun_settings.method_options, names, [name])
        }
        try:
            with without_known_warnings(result):
                others = results.without(name)
                # The study that is left out must have no say in the others' factors or priors.
                if adjuster is not None and (
                    adjuster.compares_studies or shares_noise(adjuster.studies, settings)
                ):
                    with ignored_warnings():
                        others = test_studies(adjuster.adjusted(without=[name]), settings)
                combined = combine_studies(others, rerun_record, request, gene_sets)
                rerun = combined[rerun_settings.method].result()
        except InputError as error:
            raise InputError("without_study", left_out=name, cause=error.message) from None
        yield name, rerun


def retested(result: MetaResult, prepared: StudySet, settings: Settings) -> StudyResults:
    """Test the studies again.

    Results saved by the first release have no checksums of their studies (`Record.digest`). For
    those, detect changed studies by comparing the new statistics with the stored ones.
    """
    record = Record.of(result.params)
    # The original analysis has given the warnings about testing these studies already.
    with ignored_warnings():
        results = test_studies(adjusted_studies(result, prepared, settings), settings)
    if record.digest or settings.test != record.settings.test:
        return results
    for study in results.by_study:
        stored = result.study_statistics[study.name].loc[prepared.genes[study.gene_positions]]
        assert study.statistic is not None
        if not np.allclose(study.statistic, stored, rtol=1e-3, atol=1e-3, equal_nan=True):
            raise InputError("studies_changed.statistics", study=study.name)
    return results


def without_studies(value: Any, names: Sequence[str], left_out: Collection[str]) -> Any:
    """Drop the `left_out` studies from a per-study list, mapping or frame. Else return `value`."""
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
    """Return `method_options` with the left-out studies removed from any per-study values."""
    if not options or not left_out:
        return options
    return {option: without_studies(value, names, left_out) for option, value in options.items()}


def _check_closed_form(record: Record) -> None:
    method = record.method
    if record.from_matrices and not (method.uses_study_pvalues and method.has_closed_form):
        raise InputError("rerun_needs_studies", method=record.settings.method)
    if record.n_perms and not record.corrects_for_correlation:
        warn("approximate_rerun")


def _gene_sets_of(result: MetaResult, genes: pd.Index) -> GeneSets:
    sets = read_sets(result.table["genes"].str.split(SEPARATOR).to_dict()).among(genes)
    if (np.diff(sets.members.indptr) != result.table["n_genes"]).any():
        raise InputError("gene_sets_changed", separator=SEPARATOR)
    return sets


def studies_of_levels(results: MetaResults, studies: Any) -> Iterator[tuple[str, LevelStudies]]:
    """Yield each level's samples, summing the cells only once where the options allow it."""
    fullest = max(results.values(), key=lambda result: len(result.studies))
    record, found = Record.of(fullest.params), {}
    if record.level is None:
        raise InputError("not_a_result", given=type(results).__name__)
    if len(fullest.studies) == len(results.studies) and not record.options.exclude:
        with ignored_warnings():
            found = {name: usable for name, usable, _ in _levels(fullest, record.level, studies)}
    for level, result in results.items():
        if level not in found:
            record = Record.of(result.params)
            assert record.level is not None
            with ignored_warnings():
                found[level] = _studies_of_level(result, record.level, studies)
        yield level, LevelStudies({name: found[level][name] for name in result.studies.index})


def _studies_of_level(result: MetaResult, level: Level, studies: Any) -> Any:
    """Select the samples of the one level, such as a cell type, that this result analysed."""
    for _, usable, _ in _levels(result, level, studies, level.level):
        return usable
    raise InputError("studies_changed.level", level=level.level)


def _levels(result: MetaResult, level: Level, studies: Any, only: str | None = None) -> Levels:
    record = Record.of(result.params)
    options, settings = record.options, record.settings
    assert isinstance(settings, Settings)

    def of_analysed(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return {name: value for name, value in values.items() if str(name) in result.studies.index}

    if isinstance(studies, list | tuple):
        studies = name_listed(studies)
    if not isinstance(studies, Mapping):
        options = replace(options, study_key=level.whole_study_key)
    sources = collect_cells(of_analysed(studies), options, level)
    level = replace(level, by=of_analysed(level.by), sample_key=of_analysed(level.sample_key))
    return split_by_level(sources, options, level, settings.design_kinds, only)


def _check_same_studies(result: MetaResult, prepared: StudySet) -> None:
    record = Record.of(result.params)
    if set(prepared.given_order) != set(result.studies.index):
        raise InputError(
            "studies_changed.names", then=result.studies.index, now=prepared.given_order
        )
    if changed_kind := {table.name for table in prepared.tables} ^ set(record.tables):
        raise InputError("studies_changed.kind", study=min(changed_kind))
    for study in prepared.studies:
        then, now = int(result.studies.loc[study.name, "n_samples"]), len(study.samples)
        if now != then:
            raise InputError("studies_changed.samples", study=study.name, then=then, now=now)
    problems = []
    if record.digest and (change := first_change(record.digest, prepared)):
        name, part = change
        what = "values or genes" if part == "values" else "labels, pairs or covariates"
        if part == "labels" and "n_shared_subjects" in result.studies:
            what = "labels, subjects, pairs or covariates"
        problems.append(Message("studies_changed.digest", study=name, what=what))
    differing = prepared.genes.symmetric_difference(result.table.index)
    if len(differing) and not record.sets:
        problems.append(Message("studies_changed.genes", genes=differing))
    if problems:
        metadata = {study.name: study.metadata for study in prepared.studies}
        metadata |= {table.name: table.metadata for table in prepared.tables}
        way_out = changed_gene_tables(result.studies, metadata) or Message(
            "studies_changed.way_out"
        )
        raise InputError("studies_changed.contents", problems=problems, way_out=way_out)
