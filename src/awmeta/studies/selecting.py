"""The options that act on all studies together: `subset`, and the columns that a design needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._options import as_list
from .._wording import level_key
from ..errors import InputError
from ..messages import Argument
from .formulas import covariate_columns
from .options import StudyOptions
from .source import Source, read_labels

#: The key of `Source.uns` that counts the samples outside the subset. It also shows that the subset
#: has been taken, as single cells may lose its column when they are summed.
OUTSIDE_SUBSET = "awmeta_outside_subset"


def take_subsets(sources: Mapping[str, Source], options: StudyOptions) -> dict[str, Source]:
    """Keep the samples that `subset` asks for. Each of its values must occur in some study."""
    kept, seen = dict(sources), set()
    asked: dict[tuple[str, str], tuple[Any, str, tuple[str, ...]]] = {}
    for name, source in sources.items():
        subset = options.for_study(name).subset
        if not subset or OUTSIDE_SUBSET in source.uns:
            continue
        is_kept = np.ones(len(source.obs), dtype=bool)
        for column, values in subset.items():
            labels = read_labels(source.column("subset", column))
            keys = {level_key(value): value for value in as_list(values)}
            is_kept &= np.isin(
                labels.codes, [k for k, key in enumerate(labels.keys) if key in keys]
            )
            asked |= {(column, key): (value, name, labels.names) for key, value in keys.items()}
            seen |= {(column, key) for key in labels.keys}
        uns = source.uns | {OUTSIDE_SUBSET: int((~is_kept).sum())}
        kept[name] = replace(source.subset(np.flatnonzero(is_kept)), uns=uns)
    for (column, key), (value, name, levels) in asked.items():
        if (column, key) not in seen:
            raise _not_found(name, value, column, levels, "subset")
    for name, source in kept.items():
        if not len(source.obs) and len(sources[name].obs):
            raise source.error("empty_subset", subset=options.for_study(name).subset)
    return kept


def check_pooled_levels(sources: Mapping[str, Source], options: StudyOptions) -> None:
    """Refuse a pooled level that no study has. One that only some studies have is in order."""
    for argument in ("reference", "group"):
        pooling = {}
        for name, source in sources.items():
            chosen = options.for_study(name)
            if len(levels := as_list(getattr(chosen, argument))) > 1:
                labels = read_labels(source.column("groupby", chosen.groupby))
                pooling[name] = levels, chosen.groupby, labels
        seen = {key for _, _, labels in pooling.values() for key in labels.keys}
        for name, (levels, column, labels) in pooling.items():
            if absent := [level for level in levels if level_key(level) not in seen]:
                raise _not_found(name, absent[0], column, labels.names, argument)


def _not_found(study: str, level: Any, column: Any, levels: Any, argument: str) -> InputError:
    fields = {"level": str(level), "column": column, "levels": levels}
    return InputError("level_not_found", study=study, argument=Argument(argument), **fields)


def check_covariates(sources: Mapping[str, Source], options: StudyOptions) -> None:
    """Refuse a covariate that is absent or empty in some studies, but known in others."""
    if isinstance(options.covariates, Mapping):
        return
    for key in covariate_columns(options.covariates):
        having = [name for name, source in sources.items() if _has_values(source, key)]
        if having and len(having) < len(sources):
            lacking = [name for name in sources if name not in having]
            raise InputError(
                "covariate_lacking",
                study=lacking[0],
                studies=lacking,
                column=key,
                example=Argument("covariates", {having[0]: options.covariates}),
            )


def _has_values(source: Source, key: Any) -> bool:
    try:
        return bool(read_labels(source.column("covariates", key)).keys)
    except InputError as error:
        # Any other fault of the column is reported when the design is read.
        return error.message.key != "column_not_found.named"
