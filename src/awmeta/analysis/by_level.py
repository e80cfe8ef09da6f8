"""One analysis for each level of a column, such as each cell type."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._options import documents, refuse_others
from ..errors import InputError, recorded_warnings, warn
from ..messages import Message, entry_point
from ..result import MetaResult, MetaResults
from ..result.record import ACCEPTED, Level, Record
from ..settings import Settings
from ..studies.levels import collect_cells, options_for, split_by_level
from ..studies.options import LevelOptions, StudyOptions
from .dependence import named_correlation
from .pipeline import analyse
from .preparing import prepare
from .rerun import LevelStudies, options_without, without_studies


@entry_point
@documents(LevelOptions)
def aw_meta_by(
    studies: Any,
    groupby: Any,
    *,
    by: str | Mapping[str, str],
    sample_key: str | Mapping[str, str | None] | None = None,
    min_cells: int = 10,
    **arguments: Any,
) -> MetaResults:
    """Run `aw_meta` once for each level of a column, such as each cell type.

    A study that lacks a level, or has too few samples of it, is left out of that level. A level
    left with fewer than two studies, or one that cannot be analysed while others can, gets no
    result. ``skipped`` says why.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`. Single cells may be backed, or the path of an .h5ad file or a Zarr store.
        Their counts are then read once, and never held in memory.
    {options}
    **arguments
        Any other argument of `aw_meta`, except `permutations`. For an atlas, `study_key` names the
        column of its data sets.

    Returns
    -------
    `MetaResults`, a dict with a `MetaResult` for each level, and a table of all of them.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=200, n_samples=8)
    >>> for study in studies.values():
    ...     study.obs["tissue"] = ["blood", "skin"] * 8
    >>> list(awmeta.aw_meta_by(studies, "condition", by="tissue"))
    ['blood', 'skin']
    """
    refuse_others("aw_meta_by", arguments, StudyOptions, Settings)
    splitting = LevelOptions.checked(locals())
    options = StudyOptions.checked(arguments | {"groupby": groupby})
    settings = Settings.checked(arguments)
    settings = settings.for_method(settings.method, settings.method_options)

    def of_level(usable: LevelStudies, record: Record) -> MetaResult:
        request = {settings.method: record.settings.method_options}
        return analyse(prepare(usable, record, request), request)[settings.method]

    return analyse_levels(studies, Record("aw_meta_by", settings, options), splitting, of_level)


def analyse_levels(
    studies: Any,
    record: Record,
    splitting: LevelOptions,
    of_level: Callable[[LevelStudies, Record], MetaResult],
) -> MetaResults:
    """Call `of_level` with the studies and the record of each level that has enough studies."""
    if record.settings.permutations is not None:
        raise InputError("permutations_by_level")
    results, rows, problems = {}, [], []
    needed = max(2, record.settings.min_studies)
    with _each_kind_of_warning_once():
        for level, usable, skipped, level_record in each_level(studies, record, splitting):
            rows += [(level, name, str(why)) for name, why in skipped.items()]
            try:
                if len(usable) < needed:
                    raise InputError(
                        "level_has_few_studies", needed=needed, why=[*skipped.values()]
                    )
                results[level] = of_level(usable, level_record)
            except InputError as error:
                # Go on with the other levels. In a rare cell type, say, the studies share no gene.
                rows.append((level, "", str(error)))
                problems.append((level, error))
    _report_problems(results, problems)
    return MetaResults(results, rows)


def each_level(
    studies: Any, record: Record, splitting: LevelOptions
) -> Iterator[tuple[str, LevelStudies, dict[str, Message], Record]]:
    """Yield each level, its usable studies, why the others were skipped, and its own record."""
    settings, options = record.settings, record.options
    assert isinstance(settings, Settings)
    with record.recording():
        sources = collect_cells(studies, options, splitting)
        levels = split_by_level(sources, options, splitting, settings.design_kinds)
    names = list(sources)
    settings = replace(settings, correlation=named_correlation(settings.correlation, names))
    for level, usable, skipped in levels:
        part = Level(
            **vars(splitting),
            level=level,
            whole_study_key=options.study_key,
            skipped={name: str(why) for name, why in skipped.items()},
        )
        notes = [Message("left_out_of_level", level=level, why=why) for why in skipped.values()]
        level_settings = replace(
            settings,
            test=without_studies(settings.test, names, skipped),
            method_options=options_without(settings.method_options, names, skipped),
        )
        level_record = replace(
            record,
            settings=level_settings,
            options=options_for(options, usable),
            level=part,
            warnings=[*record.warnings, *notes],
        )
        yield level, LevelStudies(usable), skipped, level_record


@contextmanager
def _each_kind_of_warning_once() -> Iterator[None]:
    """Hold the warnings back, as most recur in every level, and give the first of each kind."""
    messages: list[Message] = []
    try:
        with recorded_warnings(messages, show=False):
            yield
    finally:
        by_code: dict[str, list[Message]] = {}
        for message in {str(message): message for message in messages}.values():
            by_code.setdefault(message.code, []).append(message)
        for first, *_ in by_code.values():
            warn(first)
    if n_more := sum(len(alike) - 1 for alike in by_code.values()):
        warn("more_warnings_in_levels", n_warnings=n_more)


def _report_problems(
    results: Mapping[str, MetaResult], problems: list[tuple[str, InputError]]
) -> None:
    """Warn of cell types (levels) that got no result, lack a study or failed a quality check."""
    failed = [(level, error) for level, error in problems if error.code != "level_has_few_studies"]
    if not results and (failed or problems):
        level, error = (failed or problems)[0]
        raise InputError(
            "in_level" if failed else "no_level_tested.text", level=level, cause=error.message
        )
    if not results:
        raise InputError("no_level_tested.no_levels")
    for level, error in failed:
        warn("level_without_result.failed", level=level, why=error.message)
    if few := [level for level, error in problems if error.code == "level_has_few_studies"]:
        warn("level_without_result.few_studies", levels=few)
    kinds = {
        level: result.findings.loc[result.findings["action"] != ACCEPTED, "kind"].unique()
        for level, result in results.items()
    }
    if found := [f"{', '.join(kinds[level])} in {level!r}" for level in kinds if len(kinds[level])]:
        warn("findings_in_levels", found="; ".join(found))
    if partial := [level for level, result in results.items() if result.params["skipped"]]:
        warn("studies_left_out_of_levels", levels=partial)
