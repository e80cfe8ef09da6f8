"""Split studies by the levels of a sample column, such as the cell type, to analyse each level."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._options import as_list
from ..errors import ignored_warnings, warn
from ..messages import Message
from .containers import assemble
from .contrast import UnusableStudyError, choose_contrast, read_groups
from .design import DesignKind
from .measuring import measure
from .options import LevelOptions, StudyOptions, check_study_names
from .prepare import DesignKinds, design_kinds
from .pseudobulk import find_counts, sum_cells
from .samples import excluded_among, find_excluded, merge_replicates, names_to_exclude_by
from .selecting import OUTSIDE_SUBSET, take_subsets
from .source import Labels, PreparationLog, Source, read_labels, take_rows


def split_by_level(
    studies: Mapping[str, Source],
    options: StudyOptions,
    splitting: LevelOptions,
    kinds: DesignKinds,
) -> Iterator[tuple[str, dict[str, AnnData], dict[str, Message]]]:
    """Yield each level (such as a cell type), its testable studies, and why others were skipped.

    A study with a `sample_key` holds single cells, which are summed per sample and level. Use
    `options_for` to get the options for analysing each level's studies.
    """
    sources = take_subsets(studies, options)
    by_of = _per_study("by", splitting.by, sources)
    sample_key_of = _per_study("sample_key", splitting.sample_key, sources)
    kind_of, min_cells = design_kinds(kinds, sources, options), splitting.min_cells
    names: dict[str, str] = {}
    labels, options_of = {}, {}
    for name, source in sources.items():
        study_options = options.for_study(name)
        row_levels = read_labels(source.column("by", by_of[name]))
        if n_missing := int((row_levels.codes < 0).sum()):
            warn("samples_without_level", study=name, n_rows=n_missing, column=by_of[name])
        names = dict(zip(row_levels.keys, row_levels.names, strict=True)) | names
        options_of[name] = _with_fixed_contrast(source, study_options, kind_of[name])
        if sample_key_of[name] is not None:
            keys = _sum_keys(study_options, kind_of[name], by_of[name], sample_key_of[name])
            sources[name] = summed_cells(source, keys, min_cells)
        labels[name] = row_levels, read_labels(sources[name].column("by", by_of[name]))
    samples = {name: names_to_exclude_by(sources[name], options_of[name]) for name in sources}
    excluded = find_excluded(options.exclude, samples)
    options_of = {
        name: replace(options_of[name], exclude=excluded.get(name, ())) for name in sources
    }

    for key in sorted(names):
        usable, skipped = {}, {}
        for name, source in sources.items():
            try:
                part = _samples_of_level(source, *labels[name], key, names[key], min_cells)
                # This trial run only checks that the study can be tested for this cell type
                # (level). Warnings are muted, because the analysis itself calls `measure` again.
                with ignored_warnings():
                    merged = merge_replicates(part, options_of[name])
                    measure(merged, options_of[name], kind_of[name], PreparationLog(merged))
            except UnusableStudyError as error:
                skipped[name] = error.message
            else:
                usable[name] = _as_anndata(part, options_of[name].layer)
        yield names[key], usable, skipped


def options_for(options: StudyOptions, studies: Mapping[str, AnnData]) -> StudyOptions:
    """Keep only the per-study options that concern `studies`, and clear `study_key`."""
    restricted: dict[str, Any] = {
        option: {study: value for study, value in values.items() if study in studies}
        for option, values in options.per_study().items()
    }
    samples = {
        name: names_to_exclude_by(
            Source(name, None, np.arange(0), adata.obs, adata.var), options.for_study(name)
        )
        for name, adata in studies.items()
    }
    restricted["exclude"] = excluded_among(options.exclude, samples) or ()
    return replace(options, study_key=None, **restricted)


def _per_study(argument: str, value: Any, names: Collection[str]) -> dict[str, Any]:
    """Return an option's value for each study, or None for a study that its dictionary omits."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    check_study_names(argument, value, names)
    return dict.fromkeys(names) | {str(study): item for study, item in value.items()}


def _with_fixed_contrast(source: Source, options: StudyOptions, kind: DesignKind) -> StudyOptions:
    """Choose the two groups before splitting the study, so all cell types compare the same two."""
    if kind != "two_groups":
        return options
    labels, pooled = read_groups(source, options)
    if len(labels.keys) < 2:
        return options
    reference, group = (labels.names[code] for code in choose_contrast(source, labels, pooled))
    return replace(
        options,
        reference=reference if options.reference is None else options.reference,
        group=group if options.group is None else options.group,
    )


def _sum_keys(options: StudyOptions, kind: DesignKind, by: Any, sample_key: Any) -> dict[str, str]:
    """Return the columns by which cells are summed, each with the argument that named it.

    The `groupby` column is included, so that a donor measured in two conditions gives two samples
    even if `sample_key` names only the donor.
    """
    keys = dict.fromkeys(as_list(sample_key), "sample_key") | {by: "by"}
    if kind in ("two_groups", "classes"):
        keys.setdefault(options.groupby, "groupby")
    if options.interaction is not None:
        keys.setdefault(options.interaction, "interaction")
    return keys


def summed_cells(source: Source, keys: dict[str, str], min_cells: int) -> Source:
    if source.whole is not None:
        matrix, var = find_counts(source.whole)
        source = replace(source, matrix=matrix, var=source.var if var is source.whole.var else var)
    sums = sum_cells(
        source.matrix, source.rows, source.obs, source.var, source.uns, keys, min_cells, source.name
    )
    uns = dict(sums.uns) | {OUTSIDE_SUBSET: source.uns.get(OUTSIDE_SUBSET, 0)}
    return Source(source.name, sums.X, np.arange(sums.n_obs), sums.obs, sums.var, uns)


def _samples_of_level(
    source: Source,
    before_summing: Labels,
    after_summing: Labels,
    key: str,
    level: str,
    min_cells: int,
) -> Source:
    """Return the samples of one level, such as a cell type, or raise an error if there are none."""
    if key not in before_summing.keys:
        raise UnusableStudyError("study_lacks_level", study=source.name, level=level)
    if key not in after_summing.keys:
        raise UnusableStudyError(
            "too_few_cells.of_level", study=source.name, least=min_cells, level=level
        )
    return source.subset(np.flatnonzero(after_summing.codes == after_summing.keys.index(key)))


def _as_anndata(part: Source, layer: str | None) -> AnnData:
    matrix = take_rows(part.matrix, part.rows)
    if matrix.dtype.kind not in "biuf":
        matrix = part.read(np.arange(len(part.rows)))
    uns: dict[str, Any] = {
        key: part.uns[key]
        for key in ("awmeta_source", "gene_mapping", "pseudobulk", "log1p")
        if key in part.uns
    }
    uns[OUTSIDE_SUBSET] = 0  # The subset was taken before the study was split.
    return assemble(matrix, part.obs, part.var, uns | ({"X_name": layer} if layer else {}))
