"""From the caller's studies to a `StudySet`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._threads import map_threads
from .._types import IntArray
from .._wording import level_key
from ..errors import InputError, warn
from ..genes.matching import match_genes
from ..genes.probes import RowLabels, gather_labels, labels_in
from .containers import collect_sources, one_source
from .contrast import UnusableStudyError
from .factors import with_factors
from .gene_mapping import map_sources
from .measuring import Measured, measure
from .options import StudyOptions
from .sample_table import Notes, describe_design
from .samples import find_excluded, merge_replicates, names_to_exclude_by
from .source import Source
from .study import DesignKind, Study, StudySet
from .subjects import note_shared_subjects, with_subjects

#: With fewer values than this in all, threads cost more than they save.
_WORTH_THREADS = 4_000_000


def prepare_studies(
    studies: Any,
    options: StudyOptions,
    kind: DesignKind | None,
    n_threads: int = 1,
    need_overlap: bool = True,
) -> StudySet:
    """Check the studies, match their genes, and bring each to log2 values and a design.

    With no `kind`, labels are ignored and all samples are used.
    """
    sources = collect_sources(studies, options)
    sources, options = _merged_and_mapped(sources, options)
    measured = _measure_all(sources, options, kind, n_threads)
    if kind == "two_groups":
        _check_directions(measured, options)
    genes, positions = match_genes(
        {name: one.genes for name, one in measured.items()}, need_overlap
    )

    spelling: dict[str, str] = {}
    prepared = []
    for name in sorted(measured):
        one = measured[name]
        levels = tuple(spelling.setdefault(level_key(level), level) for level in one.design.levels)
        one = replace(one, design=replace(one.design, levels=levels))
        own = options.for_study(name)
        study = _study(one, positions[name], own)
        if kind is not None:
            study = with_subjects(study, sources[name], own.subject_key, one.samples)
            study = with_factors(study, own.n_factors)
        prepared.append(study)
    note_shared_subjects(prepared)
    _complete_facts(prepared)
    labels = (_labels(measured[name], positions[name]) for name in sorted(measured))
    sheets = {name: sources[name].obs.iloc[one.samples] for name, one in measured.items()}
    return StudySet(genes, tuple(prepared), tuple(sources), gather_labels(genes, labels), sheets)


def measure_alone(study: Any, options: StudyOptions) -> tuple[Measured, pd.Index]:
    """One study without labels, and the names of all its samples."""
    source = one_source(study, options)
    sources, options = _merged_and_mapped({source.name: source}, options)
    return _measure_all(sources, options, None, 1)[source.name], sources[source.name].obs.index


def _merged_and_mapped(
    sources: Mapping[str, Source], options: StudyOptions
) -> tuple[dict[str, Source], StudyOptions]:
    samples = {
        name: names_to_exclude_by(one, options.for_study(name)) for name, one in sources.items()
    }
    options = replace(options, exclude=find_excluded(options.exclude, samples))
    merged = {name: merge_replicates(one, options.for_study(name)) for name, one in sources.items()}
    return map_sources(merged, options) if options.map_genes else (merged, options)


def _measure_all(
    sources: Mapping[str, Source], options: StudyOptions, kind: DesignKind | None, n_threads: int
) -> dict[str, Measured]:
    notes = {name: Notes(source) for name, source in sources.items()}

    def measure_one(name: str) -> Measured:
        return measure(sources[name], options.for_study(name), kind, notes[name])

    n_values = sum(len(source.obs) * len(source.var) for source in sources.values())
    try:
        if n_values < _WORTH_THREADS:
            return {name: measure_one(name) for name in sources}
        return dict(zip(sources, map_threads(measure_one, sources, n_threads), strict=True))
    except UnusableStudyError as error:
        raise InputError(str(error)) from None  # Only `split_by_level` needs the distinction.
    finally:  # A warning often explains the error that follows it.
        for note in notes.values():
            for message in note.warnings:
                warn(message)


def _check_directions(measured: Mapping[str, Measured], options: StudyOptions) -> None:
    """Refuse a level that is the baseline here and the group there, unless it was asked for."""
    baseline_in = {level_key(one.design.levels[0]): name for name, one in measured.items()}
    for name, one in measured.items():
        other = baseline_in.get(level_key(one.design.levels[1]))
        if other is None:
            continue
        chosen = [options.for_study(study) for study in (name, other)]
        if any(own.reference is None and own.group is None for own in chosen):
            raise InputError(
                f"{one.design.levels[1]!r} would be the baseline in study {other!r} but the group "
                f"in study {name!r}, which flips the signs. Name each baseline in reference=."
            )


def _study(one: Measured, positions: IntArray, options: StudyOptions) -> Study:
    source, own = one.notes.source, one.notes.metadata
    metadata = {
        **describe_design(one.design, options.groupby),
        "n_samples": len(one.samples),
        "n_samples_dropped": len(source.obs) - len(one.samples),
        "scale": own["scale"],
        "n_genes": len(one.columns),
        **own,
    }
    for key, value in _reader_notes(source).items():
        metadata.setdefault(key, value)
    return Study(
        source.name,
        one.values,
        one.design,
        source.obs.index[one.samples],
        np.argsort(np.argsort(one.samples)),
        positions[one.columns],
        one.library_sizes,
        metadata,
    )


def _labels(one: Measured, positions: IntArray) -> RowLabels:
    source = one.notes.source
    return RowLabels(labels_in(source.var), one.gene_of, positions, "gene_mapping" in source.uns)


def _reader_notes(source: Source) -> dict[str, Any]:
    """What `read_study` and `map_genes` decided, as plain strings and numbers."""
    notes = [source.uns.get(key) for key in ("awmeta_source", "gene_mapping")]
    plain = {}
    for key, value in (item for one in notes if isinstance(one, Mapping) for item in one.items()):
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, list | tuple):
            value = "; ".join(map(str, value))
        plain[str(key)] = value if type(value) in (int, float) else str(value)
    return plain


def _complete_facts(studies: list[Study]) -> None:
    """Give all studies the same metadata in the same order, so that they make a full table."""
    blanks = {key: type(value)() for study in studies for key, value in study.metadata.items()}
    for study in studies:
        metadata = blanks | study.metadata
        study.metadata.clear()
        study.metadata.update(metadata)
