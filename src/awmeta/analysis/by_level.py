"""One meta-analysis for each level of a column, such as each cell type."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._options import documents, refuse_others
from ..errors import InputError, listing, recorded_warnings, warn
from ..result import MetaResult
from ..result.record import Level, Record
from ..scoring import scorer_class
from ..settings import Settings
from ..studies.containers import collect_sources
from ..studies.levels import options_for, split_by_level
from ..studies.options import LevelOptions, StudyOptions
from .functions import prepare
from .pipeline import analyse
from .plan import named_correlation
from .rerun import options_without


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
    >>> list(awmeta.aw_meta_by(studies, "condition", by="tissue", test="t"))
    ['blood', 'skin']
    """
    refuse_others("aw_meta_by", arguments, StudyOptions, Settings)
    splitting = LevelOptions.checked(locals())
    options = StudyOptions.checked(arguments | {"groupby": groupby})
    settings = Settings.checked(arguments)
    settings = settings.for_method(settings.method, settings.method_options)
    if settings.permutations is not None:
        raise InputError("permutations= cannot fit every level's samples. Use n_perms= and rng=.")
    kind = scorer_class(settings.test).kind
    with recorded_warnings() as messages:
        sources = collect_sources(studies, options)
        levels = list(split_by_level(sources, options, splitting, kind))
    settings = replace(settings, correlation=named_correlation(settings.correlation, list(sources)))

    results, left_out, failed = {}, {}, {}
    needed = max(2, settings.min_studies)
    for level, usable, skipped in levels:
        if len(usable) < needed:
            left_out[level] = " ".join(skipped.values())
            continue
        part = Level(
            **vars(splitting), level=level, whole_study_key=options.study_key, skipped=skipped
        )
        notes = [*messages, *(f"Left out of {level!r}: {why}" for why in skipped.values())]
        record = Record("aw_meta_by", settings, options_for(options, usable), part, warnings=notes)
        request = {
            settings.method: options_without(settings.method_options, list(sources), skipped)
        }
        try:
            results[level] = analyse(prepare(usable, record), record, request)[settings.method]
        except InputError as error:  # In a rare cell type, the studies may share no gene.
            failed[level] = str(error)
    _report(results, left_out, failed, needed)
    return results


def _report(
    results: Mapping[str, MetaResult],
    left_out: Mapping[str, str],
    failed: Mapping[str, str],
    needed: int,
) -> None:
    for level, why in failed.items():
        if not results:
            raise InputError(f"In {level!r}: {why}")
        warn(f"No result for {level!r}. {why}")
    reasons = [f"{level!r}: {why}" for level, why in left_out.items()]
    if not results:
        example = f" For example {reasons[0]}" if reasons else ""
        raise InputError(f"No level of by= can be tested in {needed} or more studies.{example}")
    if left_out:
        warn(f"No result for levels with fewer than {needed} usable studies. {' '.join(reasons)}")
    found = {
        level: ", ".join(result.findings["kind"].unique()) for level, result in results.items()
    }
    if said := "; ".join(f"{kinds} in {level!r}" for level, kinds in found.items() if kinds):
        warn(f"The checks found: {said}. Each level's findings and report say what to do.")
    if partial := [level for level, result in results.items() if result.params["skipped"]]:
        warn(f"Some studies were left out of {listing(partial)}; params['skipped'] says why.")
