"""Mend the studies as the checks ask: each function returns the changed studies.

A mend adds a column to a study's sample table where it needs one, and then sets the option that the
user could have set. Arrays of labels have an entry for each row of the sample table, and None for a
sample that the mend does not concern.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from ..errors import InputError
from .levels import summed_cells
from .prepare import LoadedStudies
from .samples import merge_replicates, qualified
from .source import Source, read_labels

#: The column of the sample tables that holds the subjects which the checks found in two studies.
_SHARED_SUBJECT = "subject, as matched by awmeta"


def merged(loaded: LoadedStudies, study: str, units: np.ndarray) -> LoadedStudies:
    """Merge the samples that have the same label in `units`."""
    key = "merged by awmeta"
    options = replace(loaded.options.for_study(study), replicate_key=key)
    try:
        source = merge_replicates(_with_column(loaded.sources[study], key, units), options)
    except InputError as error:
        if error.code != "replicates_disagree":
            raise
        raise InputError("repeats_disagree", **error.fields) from None
    return _with_source(loaded, replace(source, obs=source.obs.drop(columns=key, errors="ignore")))


def summed(loaded: LoadedStudies, study: str, keys: Iterable[Any], least: int) -> LoadedStudies:
    """Sum the cells that agree in the columns `keys`, if there are at `least` so many."""
    source, excluded = loaded.sources[study], loaded.options.for_study(study).exclude
    source = source.subset(np.flatnonzero(~source.obs.index.isin(as_list(excluded))))
    by_donor = {study: dict.fromkeys(keys, "sample_key")}
    return _with_source(loaded, summed_cells({study: source}, by_donor, least)[study])


def paired(loaded: LoadedStudies, study: str, key: Any) -> LoadedStudies:
    return _with_option(loaded, study, "pair_by", key)


def adjusted_for(loaded: LoadedStudies, study: str, key: Any, levels: np.ndarray) -> LoadedStudies:
    """Add a categorical covariate. It replaces any column of that name."""
    names = np.array([f"level {chr(ord('A') + level % 26)}{level // 26}" for level in levels])
    loaded = _with_source(loaded, _with_column(loaded.sources[study], key, names))
    return with_covariates(loaded, study, [key])


def with_covariates(loaded: LoadedStudies, study: str, keys: Iterable[Any]) -> LoadedStudies:
    given = as_list(loaded.options.for_study(study).covariates)
    return _with_option(loaded, study, "covariates", list(dict.fromkeys([*given, *keys])))


def as_categories(loaded: LoadedStudies, study: str, key: Any) -> LoadedStudies:
    source = loaded.sources[study]
    column = source.column("covariates", key)
    return _with_source(loaded, _with_column(source, column.name, column.astype("category").array))


def normalized(loaded: LoadedStudies, study: str) -> LoadedStudies:
    return _with_source(loaded, replace(loaded.sources[study], normalize=True))


def with_shared_samples(
    loaded: LoadedStudies, study: str, other_study: str, matches: Iterable[tuple[int, int]]
) -> LoadedStudies:
    """Give one subject to each pair of rows in `matches`, one row of each study's sample table."""
    before = {name: _subjects(loaded, name) for name in loaded.sources}
    studies = np.repeat(np.arange(len(before)), [len(named) for named in before.values()])
    starts = dict(zip(before, np.searchsorted(studies, range(len(before))), strict=True))
    codes, names = pd.factorize(np.concatenate(list(before.values())))
    for row, other_row in matches:
        kept, dropped = codes[starts[study] + row], codes[starts[other_study] + other_row]
        # Skip a match that would make two samples of one study the same subject.
        if not set(studies[codes == kept]) & set(studies[codes == dropped]):
            codes[codes == dropped] = kept
    sources, is_first = dict(loaded.sources), loaded.options.subject_key != _SHARED_SUBJECT
    for name, old in before.items():
        named = names[codes[starts[name] : starts[name] + len(old)]]
        if is_first or (named != old).any():
            sources[name] = _with_column(sources[name], _SHARED_SUBJECT, named)
    options = replace(loaded.options, subject_key=_SHARED_SUBJECT)
    return replace(loaded, sources=sources, options=options)


def _subjects(loaded: LoadedStudies, study: str) -> np.ndarray:
    """Return each sample's subject. A sample without one is a subject of its own."""
    source = loaded.sources[study]
    if loaded.options.subject_key == _SHARED_SUBJECT and not source.obs[_SHARED_SUBJECT].hasnans:
        return source.obs[_SHARED_SUBJECT].to_numpy(object)
    options = loaded.options.for_study(study)
    subjects = np.array([qualified(study, f"{row}") for row in range(len(source.obs))], object)
    if options.subject_key is not None:
        labels = read_labels(source.column("subject_key", options.subject_key))
        named = labels.codes >= 0
        subjects[named] = np.array(labels.keys, dtype=object)[labels.codes[named]]
    return subjects


def _with_column(source: Source, key: Any, values: Any) -> Source:
    obs = source.obs.drop(columns=key, errors="ignore")
    obs[key] = values
    return replace(source, obs=obs)


def _with_source(loaded: LoadedStudies, source: Source) -> LoadedStudies:
    return replace(loaded, sources={**loaded.sources, source.name: source})


def _with_option(loaded: LoadedStudies, study: str, option: str, value: Any) -> LoadedStudies:
    return replace(loaded, options=loaded.options.with_value(option, study, value, loaded.sources))
