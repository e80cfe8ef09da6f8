"""Leaving out the samples that `exclude` names, and merging technical replicates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import FloatArray, IntArray
from .._wording import listing
from ..errors import InputError
from .detect_scale import choose_scale, convert
from .options import SCALES, StudyOptions
from .pseudobulk import constant_columns
from .sample_table import PreparationLog
from .source import Source, read_labels
from .study import StudyMetadata

# Which samples `exclude` means.


def qualified(study: str, sample: str) -> str:
    """A sample's name as it stands in one list for all studies."""
    return f"{study}:{sample}"


def find_excluded(exclude: Any, samples: Mapping[str, pd.Index]) -> dict[str, list[str]]:
    """Each study's samples to leave out. A name must mean exactly one sample."""
    found: dict[str, list[str]] = {}
    for name, among, places in _matches(exclude, samples):
        if not places:
            study = among[0]
            where = f"study {study!r}" if len(among) == 1 else "any study"
            raise InputError(
                f"exclude= names {name!r}, which is no sample of {where}. Those of {study!r} are "
                f"{listing(samples[study], 3)}."
            )
        study, sample = places[0]
        if len(holders := dict(places)) > 1:
            raise InputError(
                f"exclude= names {name!r}, which is a sample of each of {listing(holders)}. Say "
                f'which to leave out, as in exclude="{qualified(study, sample)}".'
            )
        if len(places) > 1:
            raise InputError(
                f"exclude= names {name!r}, but {len(places)} samples of study {study!r} have that "
                "name. Give each sample a name of its own."
            )
        found.setdefault(study, []).append(sample)
    return found


def excluded_among(exclude: Any, samples: Mapping[str, pd.Index]) -> dict[str, list[str]]:
    """The same for a part of the studies, which need not have them all."""
    found: dict[str, list[str]] = {}
    for _, _, places in _matches(exclude, samples):
        for study, sample in places:
            found.setdefault(study, []).append(sample)
    return found


def _matches(
    exclude: Any, samples: Mapping[str, pd.Index]
) -> list[tuple[str, list[str], list[tuple[str, str]]]]:
    """Each name, the studies that it may belong to, and the samples that answer to it."""
    if isinstance(exclude, Mapping):
        asked = [
            (str(name), [str(study)])
            for study, names in exclude.items()
            if str(study) in samples
            for name in as_list(names)
        ]
    else:
        asked = [(str(name), list(samples)) for name in as_list(exclude)]
    known = {study: list(map(str, names)) for study, names in samples.items()} if asked else {}

    def places(name: str, among: list[str]) -> list[tuple[str, str]]:
        return [
            (study, sample)
            for study in among
            for sample in known[study]
            if name in (sample, qualified(study, sample))
        ]

    return [(name, among, places(name, among)) for name, among in asked]


# Merging technical replicates, such as the lanes of one library, into one sample.


def merge_replicates(source: Source, options: StudyOptions) -> Source:
    """A sample for each value of `replicate_key`. One that has no value there stays as it is."""
    if options.replicate_key is None:
        return source
    source, metadata = _without_excluded_replicates(source, options)
    by_name = np.argsort(source.obs.index.astype(str), kind="stable")
    sample_of, names = _samples(source, options.replicate_key)
    obs = _describe(source, options, sample_of, names)

    values, notes = source.read(by_name), PreparationLog(source)
    values[np.isinf(values)] = np.nan
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    scale = choose_scale(options.scale, values, *extremes, notes)
    metadata |= {
        "n_replicates_merged": len(values) - len(names),
        "n_negative": convert(values, scale),
    }
    merge = _sum if SCALES[scale].is_counts else _mean
    merged = np.array([merge(values[sample_of[by_name] == one]) for one in range(len(names))])
    rows = np.arange(len(names))
    return replace(source, matrix=merged, rows=rows, obs=obs, scale=scale, metadata=metadata)


def names_to_exclude_by(source: Source, options: StudyOptions) -> pd.Index:
    """The samples once replicates are merged, and then the replicates that have other names."""
    if options.replicate_key is None:
        return source.obs.index
    merged, own = _samples(source, options.replicate_key)[1], source.obs.index.astype(str)
    return merged.append(own[~own.isin(merged)])


def _without_excluded_replicates(
    source: Source, options: StudyOptions
) -> tuple[Source, StudyMetadata]:
    """Whole samples are left out later, as in any study. Also returns the metadata of both."""
    if not options.exclude:
        return source, {}
    merged, own = _samples(source, options.replicate_key)[1], source.obs.index.astype(str)
    left_out = own.isin(options.exclude) & ~own.isin(merged)
    names = [*merged[merged.isin(options.exclude)], *own[left_out]]
    return source.subset(np.flatnonzero(~left_out)), {"excluded": ", ".join(names)}


def _samples(source: Source, key: object) -> tuple[IntArray, pd.Index]:
    """Each row's sample, numbered in order of first appearance, and the samples' names."""
    labels = read_labels(source.column("replicate_key", key))
    own = len(labels.keys) + np.arange(len(labels.codes))
    sample_of, codes = pd.factorize(np.where(labels.codes < 0, own, labels.codes))
    return sample_of, pd.Index([*labels.names, *map(str, source.obs.index)], dtype=str)[codes]


def _describe(
    source: Source, options: StudyOptions, sample_of: IntArray, names: pd.Index
) -> pd.DataFrame:
    """Keep the columns on which replicates agree. Those of the design must be among them."""
    obs = constant_columns(source.obs, sample_of).set_axis(names)
    first = np.unique(sample_of, return_index=True)[1]
    for argument in ("groupby", "pair_by", "covariates", "event", "subject_key"):
        for key in as_list(getattr(options, argument)):
            column = source.column(argument, key)
            codes = read_labels(column).codes
            if (differs := codes != codes[first][sample_of]).any():
                sample = sample_of[differs][0]
                raise source.error(
                    f"has replicates of {names[sample]!r} that differ in {key!r} ({argument}=): "
                    f"{listing(column[sample_of == sample].unique())}. replicate_key= must name "
                    "the column whose equal values are one sample, measured several times."
                )
            obs[column.name] = column.iloc[first].array
    return obs


def _sum(counts: FloatArray) -> FloatArray:
    """A gap in one lane leaves the total unknown, but a lane without any value adds nothing."""
    has_values = ~np.isnan(counts).all(axis=1)
    return counts[has_values].sum(axis=0)


def _mean(logs: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.nansum(logs, axis=0) / (~np.isnan(logs)).sum(axis=0)
