"""One meta-analysis for each level of a column, such as each cell type."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, check_count, listing, recorded_warnings, warn
from ..methods import make_method
from ..result import MetaResult
from ..scoring import scorer_class
from ..studies.containers import collect_sources
from ..studies.levels import options_for, split_by_level
from ..studies.options import StudyOptions
from .from_matrices import effective_test, run, with_defaults
from .settings import Settings, options_without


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
    by
        The sample column whose levels are analysed apart.
    sample_key
        For studies of single cells, the column that names each cell's sample or donor. Cells are
        then summed per sample and level, as `pseudobulk` does.
    min_cells
        With `sample_key`, sums of fewer cells are left out.
    **arguments
        Any other argument of `aw_meta`, except `permutations`.

    Examples
    --------
    >>> import awmeta
    >>> studies = awmeta.simulate(n_genes=200, n_samples=8)
    >>> for study in studies.values():
    ...     study.obs["tissue"] = ["blood", "skin"] * 8
    >>> list(awmeta.aw_meta_by(studies, "condition", by="tissue", test="t"))
    ['blood', 'skin']
    """
    arguments = with_defaults("aw_meta_by", studies=studies, groupby=groupby, **arguments)
    options, settings = StudyOptions.from_params(arguments), Settings.from_params(arguments)
    method, min_cells = arguments["method"], check_count("min_cells", min_cells)
    make_method(method, arguments["method_options"])
    if settings.permutations is not None:
        raise InputError("permutations= cannot fit every level's samples. Use n_perms= and rng=.")
    kind = scorer_class(effective_test(method, settings.test)).kind
    with recorded_warnings() as messages:
        sources = collect_sources(studies, options)
        levels = list(
            split_by_level(sources, options, by, kind, sample_key=sample_key, min_cells=min_cells)
        )

    results, left_out, failed = {}, {}, {}
    needed = max(2, settings.min_studies)
    for level, usable, skipped in levels:
        if len(usable) < needed:
            left_out[level] = " ".join(skipped.values())
            continue
        own = {**vars(options_for(options, usable)), "studies": usable, "rng": settings.rng}
        recorded = {
            "function": "aw_meta_by",
            "by": by,
            "level": level,
            "sample_key": sample_key,
            "min_cells": min_cells,
            "whole_study_key": options.study_key,
            "skipped": skipped,
            "warnings": [*messages, *(f"Left out of {level!r}: {why}" for why in skipped.values())],
        }
        requests = {method: options_without(arguments["method_options"], list(sources), skipped)}
        try:
            results[level] = run({**arguments, **own}, requests, recorded)[method]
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
    if partial := [level for level, result in results.items() if result.params["skipped"]]:
        warn(f"Some studies were left out of {listing(partial)}; params['skipped'] says why.")
