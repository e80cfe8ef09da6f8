"""Split studies by the levels of a sample column, such as the cell type, to analyse each level."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._options import as_list
from .._wording import level_key
from ..errors import InputError, ignored_warnings, warn
from ..io.formats.on_disk import open_cells
from ..messages import Message
from .composition import CHANGED_TYPES
from .containers import OneStudy, assemble, collect_sources, load_study
from .contrast import UnusableStudyError, choose_contrast, read_groups
from .design import DesignKind
from .measuring import check_testable
from .options import LevelOptions, StudyOptions, check_study_names
from .prepare import DesignKinds, design_kinds
from .pseudobulk import Grouping, find_counts, sum_cells
from .samples import excluded_among, find_excluded, merge_replicates, names_to_exclude_by
from .selecting import OUTSIDE_SUBSET, take_subsets
from .source import Labels, Source, read_labels, take_rows

#: With fewer cell types, there is no majority that could be taken as unchanged.
_FEWEST_TYPES = 3

Levels = Iterator[tuple[str, dict[str, AnnData], dict[str, Message]]]


def collect_cells(
    studies: Any, options: StudyOptions, splitting: LevelOptions
) -> dict[str, Source]:
    """Load the studies, but leave the counts of single cells in their files."""
    return collect_sources(studies if splitting.sample_key is None else _opened(studies), options)


def _opened(studies: Any) -> Any:
    if isinstance(studies, Mapping):
        opened = {name: _opened(study) for name, study in studies.items()}
        return OneStudy(opened) if isinstance(studies, OneStudy) else opened
    if isinstance(studies, list):
        return list(map(_opened, studies))
    return cells if (cells := open_cells(studies)) is not None else studies


def split_by_level(
    studies: Mapping[str, Source],
    options: StudyOptions,
    splitting: LevelOptions,
    kinds: DesignKinds,
    only: str | None = None,
) -> Levels:
    """Iterate over the levels (such as cell types), their testable studies, and why others are not.

    A study with a `sample_key` holds single cells, which are summed per sample and level. Use
    `options_for` to get the options for analysing each level's studies. `only` selects one level.
    """
    sources = take_subsets(studies, options)
    by_of = _per_study("by", splitting.by, sources)
    sample_key_of = _per_study("sample_key", splitting.sample_key, sources)
    kind_of, min_cells = design_kinds(kinds, sources, options), splitting.min_cells
    names: dict[str, str] = {}
    given_levels, options_of, keys = {}, {}, {}
    for name, source in sources.items():
        study_options = options.for_study(name)
        row_levels = given_levels[name] = read_labels(source.column("by", by_of[name]))
        if n_missing := int((row_levels.codes < 0).sum()):
            warn("samples_without_level", study=name, n_rows=n_missing, column=by_of[name])
        names = dict(zip(row_levels.keys, row_levels.names, strict=True)) | names
        options_of[name] = _with_fixed_contrast(source, study_options, kind_of[name])
        if sample_key_of[name] is not None:
            keys[name] = _sum_keys(study_options, kind_of[name], sample_key_of[name], by_of[name])
    sources |= summed_cells({name: sources[name] for name in keys}, keys, min_cells)
    samples = {name: names_to_exclude_by(sources[name], options_of[name]) for name in sources}
    excluded = find_excluded(options.exclude, samples)

    def of_level(key: str) -> tuple[str, dict[str, AnnData], dict[str, Message]]:
        usable, skipped = {}, {}
        for name, source in sources.items():
            own = replace(options_of[name], exclude=excluded.get(name, ()))
            labels = given_levels[name], read_labels(source.column("by", by_of[name]))
            try:
                part = _samples_of_level(source, *labels, key, names[key], min_cells)
                # This trial run only checks that the study can be tested for this cell type
                # (level). Warnings are muted, because the analysis itself calls `measure` again.
                with ignored_warnings():
                    check_testable(merge_replicates(part, own), own, kind_of[name])
            except UnusableStudyError as error:
                skipped[name] = error.message
            else:
                usable[name] = _as_anndata(part, own.layer)
        return names[key], usable, skipped

    return (of_level(key) for key in sorted(names) if only is None or key == level_key(only))


def count_cells(cells: Any, options: StudyOptions, counting: LevelOptions) -> dict[str, AnnData]:
    """Return, for each study, its samples x cell types numbers of cells."""
    reading = replace(options, layer=None, gene_key=None, scale="auto")
    sources = take_subsets(collect_sources(_annotations(_opened(cells)), reading), options)
    by_of = _per_study("by", counting.by, sources)
    sample_key_of = _per_study("sample_key", counting.sample_key, sources)
    kind_of, studies = design_kinds("auto", sources, options), {}
    spelling: dict[str, str] = {}
    for name, source in sources.items():
        types = read_labels(source.column("by", by_of[name]))
        if len(types.keys) < _FEWEST_TYPES:
            raise source.error("too_few_cell_types", types=types.names, least=_FEWEST_TYPES)
        if sample_key_of[name] is None:
            raise InputError("pseudobulk_needs_sample_key")
        keys = _sum_keys(options.for_study(name), kind_of[name], sample_key_of[name])
        grouping = Grouping.of(source.obs[types.codes >= 0], keys, counting.min_cells, name)
        counts = np.zeros((len(grouping.table) + 1, len(types.keys)))
        np.add.at(counts, (grouping.sum_of, types.codes[types.codes >= 0]), 1)
        n_samples, n_distinct = len(grouping.table), len(np.unique(counts[:-1], axis=0))
        # Two sets of numbers, one for each group, leave no variation to judge a change by.
        if n_distinct <= 2 < n_samples / 2:
            raise source.error("fixed_cell_numbers", n_samples=n_samples)
        var = pd.DataFrame(index=list(map(spelling.setdefault, types.keys, types.names)))
        uns = {"pseudobulk": grouping.record, OUTSIDE_SUBSET: 0}
        studies[name] = assemble(counts[:-1], grouping.table, var, uns)
    return studies


def with_changed_types(studies: dict[str, AnnData], types: Collection[str]) -> dict[str, AnnData]:
    """Note, in what `count_cells` has made, the types that must not serve as a reference."""
    for study in studies.values():
        study.uns[CHANGED_TYPES] = list(types)
    return studies


def _annotations(cells: Any) -> Any:
    """Replace the cells' values by one gene without reads, since the cells may have no values."""
    if isinstance(cells, Mapping):
        return {name: _annotations(study) for name, study in cells.items()}
    if isinstance(cells, list | tuple):
        return list(map(_annotations, cells))
    if not isinstance(cells := load_study(cells), AnnData):
        return cells
    return assemble(
        np.zeros((cells.n_obs, 1), np.int8), cells.obs, pd.DataFrame(index=["none"]), {}
    )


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


def _sum_keys(
    options: StudyOptions, kind: DesignKind, sample_key: Any, by: Any = None
) -> dict[str, str]:
    """Return the columns by which cells are summed, each with the argument that named it.

    The `groupby` column is included, so that a donor measured in two conditions gives two samples
    even if `sample_key` names only the donor.
    """
    keys = dict.fromkeys(as_list(sample_key), "sample_key") | dict.fromkeys(as_list(by), "by")
    if kind in ("two_groups", "classes"):
        keys.setdefault(options.groupby, "groupby")
    if options.interaction is not None:
        keys.setdefault(options.interaction, "interaction")
    return keys


def with_counts(sources: Mapping[str, Source]) -> dict[str, Source]:
    """Point each study of cells at its counts, which may lie in a layer or in ``.raw``."""
    found: dict[int, tuple[Any, pd.DataFrame]] = {}
    counted = dict(sources)
    for name, source in sources.items():
        if (whole := source.whole) is not None:
            if id(whole) not in found:
                found[id(whole)] = find_counts(whole)
            matrix, var = found[id(whole)]
            counted[name] = replace(
                source, matrix=matrix, var=source.var if var is whole.var else var
            )
    return counted


def summed_cells(
    sources: Mapping[str, Source], keys: Mapping[str, dict[str, str]], min_cells: int
) -> dict[str, Source]:
    """Sum each study's cells by its `keys`. The studies of one atlas are read in a single pass."""
    by_matrix: dict[int, list[Source]] = {}
    for source in with_counts(sources).values():
        by_matrix.setdefault(id(source.matrix), []).append(source)
    summed = {}
    for sharing in by_matrix.values():
        parts = [(s.rows, Grouping.of(s.obs, keys[s.name], min_cells, s.name)) for s in sharing]
        sums = sum_cells(sharing[0].matrix, parts, [source.name for source in sharing])
        for source, (_, grouping), values in zip(sharing, parts, sums, strict=True):
            uns = grouping.notes(source.uns) | {OUTSIDE_SUBSET: source.uns.get(OUTSIDE_SUBSET, 0)}
            rows = np.arange(len(values))
            summed[source.name] = Source(source.name, values, rows, grouping.table, source.var, uns)
    return summed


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
