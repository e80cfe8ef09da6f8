"""One meta-analysis for each level of a column, such as each cell type."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._options import documents, refuse_others
from ..errors import InputError, warn
from ..messages import Message, entry_point
from ..result import MetaResult
from ..result.record import ACCEPTED, Level, Record
from ..settings import Settings
from ..studies.containers import collect_sources
from ..studies.levels import options_for, split_by_level
from ..studies.options import LevelOptions, StudyOptions
from .dependence import named_correlation
from .pipeline import analyse
from .preparing import prepare
from .rerun import options_without, without_studies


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
) -> dict[str, MetaResult]:
    """Run `aw_meta` once for each level of a column, such as each cell type.

    A study that lacks a level, or has too few samples of it, is left out of that level, and
    ``params["skipped"]`` says why. A level left with fewer than two studies, or one that cannot be
    analysed while others can, gets a warning and no result. The false discovery rate is controlled
    within each level.

    Parameters
    ----------
    studies, groupby
        As in `aw_meta`.
    {options}
    **arguments
        Any other argument of `aw_meta`, except `permutations`.

    Returns
    -------
    A `MetaResult` for each level, by name.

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
    if settings.permutations is not None:
        raise InputError("permutations_by_level")
    messages: list[Message] = []
    with Record("aw_meta_by", settings, options, warnings=messages).recording():
        sources = collect_sources(studies, options)
        levels = list(split_by_level(sources, options, splitting, settings.design_kinds))
    settings = replace(settings, correlation=named_correlation(settings.correlation, list(sources)))

    results, left_out, failed = {}, {}, {}
    needed = max(2, settings.min_studies)
    for level, usable, skipped in levels:
        if len(usable) < needed:
            left_out[level] = list(skipped.values())
            continue
        part = Level(
            **vars(splitting),
            level=level,
            whole_study_key=options.study_key,
            skipped={name: str(why) for name, why in skipped.items()},
        )
        notes = [
            *messages,
            *(Message("left_out_of_level", level=level, why=why) for why in skipped.values()),
        ]
        level_settings = replace(
            settings, test=without_studies(settings.test, list(sources), skipped)
        )
        record = Record(
            "aw_meta_by", level_settings, options_for(options, usable), part, warnings=notes
        )
        request = {
            settings.method: options_without(settings.method_options, list(sources), skipped)
        }
        try:
            results[level] = analyse(prepare(usable, record, request), request)[settings.method]
        except InputError as error:
            # Go on with the other levels. In a rare cell type, say, the studies may share no gene.
            failed[level] = error.message
    _report_problems(results, left_out, failed, needed)
    return results


def _report_problems(
    results: Mapping[str, MetaResult],
    left_out: Mapping[str, list[Message]],
    failed: Mapping[str, Message],
    needed: int,
) -> None:
    """Warn of cell types (levels) that got no result, lack a study or failed a quality check."""
    for level, why in failed.items():
        if not results:
            raise InputError("in_level", level=level, cause=why)
        warn("level_without_result.failed", level=level, why=why)
    reasons = [Message("level_reason", level=level, why=why) for level, why in left_out.items()]
    if not results:
        example = Message("no_level_tested.example", reason=reasons[0]) if reasons else ""
        raise InputError("no_level_tested.all", needed=needed, example=example)
    if left_out:
        warn("level_without_result.few_studies", needed=needed, reasons=reasons)
    kinds = {
        level: result.findings.loc[result.findings["action"] != ACCEPTED, "kind"].unique()
        for level, result in results.items()
    }
    if found := [f"{', '.join(kinds[level])} in {level!r}" for level in kinds if len(kinds[level])]:
        warn("findings_in_levels", found="; ".join(found))
    if partial := [level for level, result in results.items() if result.params["skipped"]]:
        warn("studies_left_out_of_levels", levels=partial)
