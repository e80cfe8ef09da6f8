"""Find the samples that `exclude` names, and merge technical replicates into one sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import FloatArray, IntArray
from ..errors import InputError
from ..messages import Argument
from .detect_scale import choose_scale, convert
from .formulas import covariate_columns
from .options import SCALES, StudyOptions
from .pseudobulk import constant_columns
from .source import PreparationLog, Source, read_labels
from .study import StudyMetadata


def qualified(study: str, sample: str) -> str:
    """Return "study:sample", which identifies a sample among those of all studies."""
    return f"{study}:{sample}"


def find_excluded(exclude: Any, samples: Mapping[str, pd.Index]) -> dict[str, list[str]]:
    """Return the samples to leave out, by study. Each name must match exactly one sample."""
    found: dict[str, list[str]] = {}
    for name, among, places in _matches(exclude, samples):
        if not places:
            raise InputError(
                "excluded_sample_not_found.in_study"
                if len(among) == 1
                else "excluded_sample_not_found.anywhere",
                sample=name,
                study=among[0],
                samples=samples[among[0]],
            )
        study, sample = places[0]
        if len(holders := dict(places)) > 1:
            raise InputError(
                "excluded_sample_ambiguous.between_studies",
                sample=name,
                studies=list(holders),
                example=qualified(study, sample),
            )
        if len(places) > 1:
            raise InputError(
                "excluded_sample_ambiguous.within_study",
                sample=name,
                study=study,
                n_samples=len(places),
            )
        found.setdefault(study, []).append(sample)
    return found


def excluded_among(exclude: Any, samples: Mapping[str, pd.Index]) -> dict[str, list[str]]:
    """Return the samples to leave out, by study, ignoring names that match none of `samples`.

    This is for a subset of the data, such as one cell type, which need not have every sample.
    """
    found: dict[str, list[str]] = {}
    for _, _, places in _matches(exclude, samples):
        for study, sample in places:
            found.setdefault(study, []).append(sample)
    return found


def _matches(
    exclude: Any, samples: Mapping[str, pd.Index]
) -> list[tuple[str, list[str], list[tuple[str, str]]]]:
    """Return each name in `exclude`, the studies searched, and its (study, sample) matches."""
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


def merge_replicates(source: Source, options: StudyOptions) -> Source:
    """Merge the rows that share a value of `replicate_key`, such as the lanes of one library.

    Counts are summed, and log values are averaged. A row whose `replicate_key` value is missing
    stays a sample of its own.
    """
    if options.replicate_key is None:
        return source
    source, metadata = _without_excluded_replicates(source, options)
    by_name = np.argsort(source.obs.index.astype(str), kind="stable")
    sample_of, names = _merged_samples(source, options.replicate_key)
    obs = _merged_sample_table(source, options, sample_of, names)

    values, log = source.read(by_name), PreparationLog(source)
    values[np.isinf(values)] = np.nan
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    scale = source.scale or choose_scale(options.scale, values, *extremes, log)
    # A source that was merged before, by another column, has been converted already.
    metadata |= source.metadata
    if not source.scale:
        metadata["n_negative"] = convert(values, scale)
    n_merged = len(values) - len(names)
    metadata["n_replicates_merged"] = n_merged + source.metadata.get("n_replicates_merged", 0)
    merge = _sum if SCALES[scale].is_counts else _mean
    merged = np.array([merge(values[sample_of[by_name] == sample]) for sample in range(len(names))])
    rows = np.arange(len(names))
    source = replace(source, normalize=source.normalize or log.normalize, whole=None)
    return replace(source, matrix=merged, rows=rows, obs=obs, scale=scale, metadata=metadata)


def names_to_exclude_by(source: Source, options: StudyOptions) -> pd.Index:
    """Return the sample names that the option `exclude` accepts, including single replicates."""
    if options.replicate_key is None:
        return source.obs.index
    merged, replicates = (
        _merged_samples(source, options.replicate_key)[1],
        source.obs.index.astype(str),
    )
    return merged.append(replicates[~replicates.isin(merged)])


def _without_excluded_replicates(
    source: Source, options: StudyOptions
) -> tuple[Source, StudyMetadata]:
    """Drop the single replicates that `exclude` names, before the others are merged.

    If `exclude` names a merged sample, that is dropped after merging. The returned metadata lists
    both the excluded replicates and the excluded merged samples.
    """
    if not options.exclude:
        return source, {}
    merged, replicates = (
        _merged_samples(source, options.replicate_key)[1],
        source.obs.index.astype(str),
    )
    left_out = replicates.isin(options.exclude) & ~replicates.isin(merged)
    names = [*merged[merged.isin(options.exclude)], *replicates[left_out]]
    return source.subset(np.flatnonzero(~left_out)), {"excluded": ", ".join(names)}


def _merged_samples(source: Source, key: object) -> tuple[IntArray, pd.Index]:
    """Return the number of each row's merged sample, and the names of those samples.

    Samples are numbered in order of first appearance.
    """
    labels = read_labels(source.column("replicate_key", key))
    unique_codes = len(labels.keys) + np.arange(len(labels.codes))
    sample_of, codes = pd.factorize(np.where(labels.codes < 0, unique_codes, labels.codes))
    return sample_of, pd.Index([*labels.names, *map(str, source.obs.index)], dtype=str)[codes]


def _merged_sample_table(
    source: Source, options: StudyOptions, sample_of: IntArray, names: pd.Index
) -> pd.DataFrame:
    """Return the sample table after merging, with the columns on which all replicates agree.

    It is an error if replicates differ in a column that the design uses.
    """
    obs = constant_columns(source.obs, sample_of).set_axis(names)
    if "pseudobulk" in source.uns and "n_cells" in source.obs:
        obs["n_cells"] = np.bincount(sample_of, source.obs["n_cells"]).astype(int)
    first = np.unique(sample_of, return_index=True)[1]
    for argument in ("groupby", "pair_by", "covariates", "interaction", "event", "subject_key"):
        for key in covariate_columns(getattr(options, argument)):
            column = source.column(argument, key)
            codes = read_labels(column).codes
            if (differs := codes != codes[first][sample_of]).any():
                sample = sample_of[differs][0]
                raise source.error(
                    "replicates_disagree",
                    sample=names[sample],
                    column=key,
                    argument=Argument(argument),
                    values=list(column[sample_of == sample].unique()),
                )
            obs[column.name] = column.iloc[first].array
    return obs


def _sum(counts: FloatArray) -> FloatArray:
    """Sum the counts of replicates.

    A count missing from one replicate makes that gene's total missing, but a replicate without any
    counts is ignored.
    """
    has_values = ~np.isnan(counts).all(axis=1)
    return counts[has_values].sum(axis=0)


def _mean(logs: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.nansum(logs, axis=0) / (~np.isnan(logs)).sum(axis=0)
