"""Cutting studies into one set per level of a column, such as the cell type."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._options import as_list
from ..errors import ignored_warnings, warn
from ..messages import Message
from .containers import assemble
from .contrast import UnusableStudyError, choose_contrast
from .design import DesignKind
from .measuring import measure
from .options import LevelOptions, StudyOptions, check_study_names
from .prepare import DesignKinds, design_kinds
from .pseudobulk import sum_cells
from .sample_table import PreparationLog
from .samples import excluded_among, find_excluded, merge_replicates, names_to_exclude_by
from .source import Labels, Source, read_labels, take_rows


def split_by_level(
    studies: Mapping[str, Source],
    options: StudyOptions,
    splitting: LevelOptions,
    kinds: DesignKinds,
) -> Iterator[tuple[str, dict[str, AnnData], dict[str, Message]]]:
    """Yield each level, the studies that can be tested there, and why the others cannot.

    A study with a `sample_key` holds single cells, which are summed per sample and level.
    Analyse each set with `options_for`.
    """
    sources = dict(studies)
    by_of = _per_study("by", splitting.by, sources)
    sample_key_of = _per_study("sample_key", splitting.sample_key, sources)
    kind_of, min_cells = design_kinds(kinds, sources), splitting.min_cells
    names: dict[str, str] = {}
    labels, pinned = {}, {}
    for name, source in sources.items():
        own, cells = options.for_study(name), read_labels(source.column("by", by_of[name]))
        if n_missing := int((cells.codes < 0).sum()):
            warn(f"Study {name!r} has {n_missing:,} rows with no {by_of[name]!r}, left out.")
        names = dict(zip(cells.keys, cells.names, strict=True)) | names
        pinned[name] = _pin_contrast(source, own, kind_of[name])
        if sample_key_of[name] is not None:
            keys = _sum_keys(own, kind_of[name], by_of[name], sample_key_of[name])
            sources[name] = _summed(source, keys, min_cells)
        labels[name] = cells, read_labels(sources[name].column("by", by_of[name]))
    samples = {name: names_to_exclude_by(one, pinned[name]) for name, one in sources.items()}
    excluded = find_excluded(options.exclude, samples)
    pinned = {name: replace(own, exclude=excluded.get(name, ())) for name, own in pinned.items()}

    for key in sorted(names):
        usable, skipped = {}, {}
        for name, source in sources.items():
            try:
                part = _part(source, *labels[name], key, names[key], min_cells)
                with ignored_warnings():  # This is a trial. The analysis itself gives them.
                    merged = merge_replicates(part, pinned[name])
                    measure(merged, pinned[name], kind_of[name], PreparationLog(merged))
            except UnusableStudyError as error:
                skipped[name] = error.message
            else:
                usable[name] = _as_anndata(part, pinned[name].layer)
        yield names[key], usable, skipped


def options_for(options: StudyOptions, studies: Mapping[str, AnnData]) -> StudyOptions:
    """The options for a mapping of just these studies, which needs no `study_key`."""
    cut: dict[str, Any] = {
        option: {study: value for study, value in values.items() if study in studies}
        for option, values in options.per_study().items()
    }
    samples = {
        name: names_to_exclude_by(
            Source(name, None, np.arange(0), one.obs, one.var), options.for_study(name)
        )
        for name, one in studies.items()
    }
    cut["exclude"] = excluded_among(options.exclude, samples) or ()
    return replace(options, study_key=None, **cut)


def _per_study(argument: str, value: Any, names: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    check_study_names(argument, value, names)
    return dict.fromkeys(names) | {str(study): one for study, one in value.items()}


def _pin_contrast(source: Source, options: StudyOptions, kind: DesignKind) -> StudyOptions:
    """Settle the two groups on the whole study, so that all levels compare the same ones."""
    if kind != "two_groups":
        return options
    labels = read_labels(source.column("groupby", options.groupby))
    if len(labels.keys) < 2:
        return options
    reference, group = choose_contrast(source, labels, options)
    return replace(options, reference=labels.names[reference], group=labels.names[group])


def _sum_keys(options: StudyOptions, kind: DesignKind, by: Any, sample_key: Any) -> dict[str, str]:
    """A donor seen in two conditions gives two samples, even if `sample_key` names the donor."""
    keys = dict.fromkeys(as_list(sample_key), "sample_key") | {by: "by"}
    if kind in ("two_groups", "classes"):
        keys.setdefault(options.groupby, "groupby")
    return keys


def _summed(source: Source, keys: dict[str, str], min_cells: int) -> Source:
    owner = f"Study {source.name!r}"
    sums = sum_cells(
        source.matrix, source.rows, source.obs, source.var, source.uns, keys, min_cells, owner
    )
    return Source(source.name, sums.X, np.arange(sums.n_obs), sums.obs, sums.var, dict(sums.uns))


def _part(
    source: Source, given: Labels, left: Labels, key: str, level: str, min_cells: int
) -> Source:
    if key not in given.keys:
        raise source.error(f"has no {level!r}.", UnusableStudyError)
    if key not in left.keys:
        raise source.error(
            f"has no sample with {min_cells} cells of {level!r}. Lower min_cells= to include it.",
            UnusableStudyError,
        )
    return source.subset(np.flatnonzero(left.codes == left.keys.index(key)))


def _as_anndata(part: Source, layer: str | None) -> AnnData:
    matrix = take_rows(part.matrix, part.rows)
    if matrix.dtype.kind not in "biuf":
        matrix = part.read(np.arange(len(part.rows)))
    uns = {
        key: part.uns[key]
        for key in ("awmeta_source", "gene_mapping", "pseudobulk", "log1p")
        if key in part.uns
    }
    return assemble(matrix, part.obs, part.var, uns | ({"X_name": layer} if layer else {}))
