"""Prepare the caller's studies and result tables for testing, and match their genes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._options import as_list
from .._threads import map_threads, threads_for_studies
from .._types import IntArray
from .._wording import level_key
from ..errors import InputError
from ..genes.mapping import original_names
from ..genes.matching import match_genes
from ..genes.probes import RowLabels, gather_labels, labels_in
from ..io.files import shared_name
from .containers import collect_inputs, one_source
from .contrast import UnusableStudyError, modifier_key
from .design import DesignKind
from .gene_mapping import map_sources
from .measuring import Measured, cells_per_sample, measure
from .options import StudyOptions, check_study_names
from .result_tables import ResultTable, flipped, read_result_tables, warn_of_opposed
from .sample_table import describe_design, infer_design_kind
from .samples import find_excluded, merge_replicates, names_to_exclude_by
from .selecting import OUTSIDE_SUBSET, check_covariates, check_pooled_levels, take_subsets
from .source import PreparationLog, Source
from .study import Sheet, Study, StudyMetadata, StudyResult, StudySet
from .subjects import note_shared_subjects, with_subjects

#: The kind of design (two groups, classes, a trait or survival), or "auto" to tell it from the
#: sample table. It is one for all studies, or ``{study: kind}``, where omitted studies have "auto".
DesignKinds = DesignKind | Literal["auto"] | Mapping[str, DesignKind | Literal["auto"]]


def design_kinds(
    kinds: DesignKinds, sources: Mapping[str, Source], options: StudyOptions
) -> dict[str, DesignKind]:
    if isinstance(kinds, Mapping):
        check_study_names("test", kinds, sources)
    found: dict[str, DesignKind] = {}
    for name, source in sources.items():
        kind = kinds.get(name, "auto") if isinstance(kinds, Mapping) else kinds
        found[name] = infer_design_kind(source, options.for_study(name)) if kind == "auto" else kind
    return found


@dataclass(frozen=True)
class LoadedStudies:
    """The caller's studies, with files read, replicates merged and gene names mapped."""

    sources: Mapping[str, Source]
    tables: Mapping[str, ResultTable]
    given_order: tuple[str, ...]
    options: StudyOptions
    #: Each expression study's kind of design. It is empty if the sample labels are to be ignored.
    kinds: Mapping[str, DesignKind]
    #: The studies that will get the default test, which can use genes that go undetected.
    default_tested: Collection[str] = ()
    #: The studies whose test can use samples without a partner beside pairs.
    keep_unpaired: Collection[str] = ()
    #: The number of samples that each study had before any were merged or left out.
    n_given: Mapping[str, int] = field(default_factory=dict)


def prepare_studies(studies: Any, options: StudyOptions, kinds: DesignKinds | None) -> StudySet:
    """Load and prepare the studies, without any checks."""
    return prepare_loaded(load_studies(studies, options, kinds))


def load_studies(
    studies: Any, options: StudyOptions, kinds: DesignKinds | None, flip: Any = ()
) -> LoadedStudies:
    """Read the studies and the result tables.

    `kinds` gives the type of design, such as two groups or survival. If it is None, sample labels
    are ignored and all samples are used.
    """
    sources, given_tables, given_order = collect_inputs(studies, options)
    tables: dict[str, ResultTable] = {}
    if given_tables:
        tables = read_result_tables(
            given_tables, map_genes=options.map_genes, other_studies=sources
        )
    if as_list(flip):
        tables = flipped(tables, flip)
    n_given = {name: len(source.obs) for name, source in sources.items()}
    if kinds is not None:
        check_covariates(sources, options)
        check_pooled_levels(sources, options)
    sources, options = _merged_and_mapped(sources, options)
    kind_of = {} if kinds is None else design_kinds(kinds, sources, options)
    return LoadedStudies(sources, tables, given_order, options, kind_of, n_given=n_given)


def prepare_loaded(
    loaded: LoadedStudies, n_threads: int = 1, need_overlap: bool = True
) -> StudySet:
    """Bring each study to log2 values and a design, and match the genes of all studies."""
    sources, tables, given_order = loaded.sources, loaded.tables, loaded.given_order
    options, kind_of = loaded.options, loaded.kinds
    measured = _measure_all(loaded, n_threads)
    _check_directions(measured, options)
    _check_interactions(measured)
    inputs: dict[str, Measured | ResultTable] = {**measured, **tables}
    genes, positions = match_genes({name: inputs[name].genes for name in given_order}, need_overlap)

    # Group labels that differ only in case ("WT", "wt") all get the first study's spelling.
    spelling: dict[str, str] = {}
    prepared = []
    for name in sorted(measured):
        design, study_options = measured[name].design, options.for_study(name)
        levels = tuple(spelling.setdefault(level_key(level), level) for level in design.levels)
        respelled = replace(measured[name], design=replace(design, levels=levels))
        study = _study(respelled, positions[name], study_options, loaded.n_given[name])
        if kind_of and study_options.subject_key is not None:
            study = with_subjects(
                study, sources[name], study_options.subject_key, respelled.samples
            )
        prepared.append(study)
    if any(study.design.subjects is not None for study in prepared):
        note_shared_subjects(prepared)
    if tables:
        described = {study.name: study.metadata for study in prepared}
        described |= {name: table.metadata for name, table in tables.items()}
        warn_of_opposed({name: described[name] for name in given_order})
    labels = (_labels(inputs[name], positions[name]) for name in sorted(inputs))
    return StudySet(
        genes,
        tuple(prepared),
        given_order,
        gather_labels(genes, labels) | ({} if sources else _of_variants(tables)),
        sheets={name: Sheet(sources[name].obs, study.samples) for name, study in measured.items()},
        tables=tuple(
            _with_size(tables[name].as_result(name, positions[name])) for name in sorted(tables)
        ),
    )


def prepare_tables(tables: Mapping[str, ResultTable], flip: Any, need_overlap: bool) -> StudySet:
    """Match the genes of result tables, for an analysis that has no expression studies."""
    first = next(iter(tables.values()))
    if first.variants is None:
        genes, positions = match_genes({name: t.genes for name, t in tables.items()}, need_overlap)
    else:  # Variants were matched when their alleles were aligned.
        genes, positions = first.genes, dict.fromkeys(tables, np.arange(len(first.genes)))
    tables = flipped(tables, flip)
    warn_of_opposed({name: table.metadata for name, table in tables.items()})
    labels = (_labels(tables[name], positions[name]) for name in sorted(tables))
    results = tuple(tables[name].as_result(name, positions[name]) for name in sorted(tables))
    described = _of_variants(tables) or gather_labels(genes, labels)
    return StudySet(genes, (), tuple(tables), described, tables=results)


def _of_variants(tables: Mapping[str, ResultTable]) -> dict[str, np.ndarray]:
    """Return the positions and alleles of the variants, which all their tables have in common."""
    variants = next(iter(tables.values())).variants
    return {} if variants is None else {name: variants[name].values for name in variants}


def measure_alone(study: Any, options: StudyOptions) -> tuple[Measured, pd.Index]:
    """Prepare one study without using its labels. Also return the names of all its samples."""
    source = one_source(study, options)
    sources, options = _merged_and_mapped({source.name: source}, options)
    loaded = LoadedStudies(sources, {}, (source.name,), options, {})
    return _measure_all(loaded, 1)[source.name], sources[source.name].obs.index


def _merged_and_mapped(
    sources: Mapping[str, Source], options: StudyOptions
) -> tuple[dict[str, Source], StudyOptions]:
    if not sources:
        return {}, options
    if isinstance(options.exclude, Mapping) or as_list(options.exclude):
        samples = {
            name: names_to_exclude_by(source, options.for_study(name))
            for name, source in sources.items()
        }
        options = replace(options, exclude=find_excluded(options.exclude, samples))
    merged = {
        name: merge_replicates(source, options.for_study(name))
        for name, source in take_subsets(sources, options).items()
    }
    return map_sources(merged, options) if options.map_genes else (merged, options)


def _measure_all(loaded: LoadedStudies, n_threads: int) -> dict[str, Measured]:
    sources = loaded.sources

    def measure_study(name: str) -> Measured:
        source = sources[name]
        return measure(
            *(source, loaded.options.for_study(name), loaded.kinds.get(name)),
            PreparationLog(source),
            keeps_undetected=name in loaded.default_tested,
            keeps_unpaired=name in loaded.keep_unpaired,
        )

    sizes = (len(source.obs) * len(source.var) for source in sources.values())
    try:
        measured = map_threads(measure_study, sources, threads_for_studies(sizes, n_threads))
    except UnusableStudyError as error:
        # UnusableStudyError is internal: it lets `aw_meta_by` skip a study. Users see InputError.
        raise InputError(error.message) from None
    return dict(zip(sources, measured, strict=True))


def _check_directions(measured: Mapping[str, Measured], options: StudyOptions) -> None:
    """Refuse a level that is the baseline in one study but the compared group in another.

    The two studies' effects would then have opposite signs. This is allowed only if the user set
    `reference` or `group` for both studies.
    """
    levels = {
        name: study.design.levels
        for name, study in measured.items()
        if study.design.kind == "two_groups"
    }
    baseline_in = {level_key(reference): name for name, (reference, _) in levels.items()}
    for name, (_, group) in levels.items():
        other = baseline_in.get(level_key(group))
        if other is None:
            continue
        chosen = [options.for_study(study) for study in (name, other)]
        if any(choice.reference is None and choice.group is None for choice in chosen):
            raise InputError("opposite_baselines", level=group, study=name, other_study=other)


def _check_interactions(measured: Mapping[str, Measured]) -> None:
    """Refuse interactions whose sign may mean one thing in one study, and another in the next."""
    spelled = {
        name: study.log.metadata.get("interaction_levels") for name, study in measured.items()
    }
    if not any(spelled.values()):
        return
    if lacking := [name for name, levels in spelled.items() if not levels]:
        raise InputError("unlike_interactions.lacking", studies=lacking)
    keys = {
        tuple(map(modifier_key, str(text).split(" less "))): name for name, text in spelled.items()
    }
    if len(keys) > 1:
        study, other, *_ = sorted(keys.values())
        fields = {"levels": spelled[study], "other_levels": spelled[other]}
        raise InputError("unlike_interactions.levels", study=study, other_study=other, **fields)


def _flow(measured: Measured, n_given: int) -> str:
    """Account for the samples that were given, but are not among those analysed."""
    source = measured.log.source
    n_outside = source.uns.get(OUTSIDE_SUBSET, 0)
    reasons = {"outside the subset": n_outside}
    reasons["merged into others"] = source.metadata.get("n_replicates_merged", 0)
    n_unexplained = n_given - len(source.obs) - sum(reasons.values())
    reasons |= measured.log.left_out
    if "pseudobulk" in source.uns and "excluded" not in source.metadata:
        reasons["cells summed into others"] = n_unexplained
    else:
        reasons["excluded"] = reasons.get("excluded", 0) + n_unexplained
    return "; ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count)


def _study(measured: Measured, positions: IntArray, options: StudyOptions, n_given: int) -> Study:
    source, logged = measured.log.source, measured.log.metadata
    n_rows = len(source.obs) + source.uns.get(OUTSIDE_SUBSET, 0)
    summary: StudyMetadata = {
        "n_samples": len(measured.samples),
        "n_samples_given": n_given,
        "n_samples_dropped": n_rows - len(measured.samples),
        "left_out": _flow(measured, n_given),
        "scale": logged["scale"],
        "n_genes": len(measured.columns),
    }
    metadata = describe_design(measured.design, options.groupby) | summary | logged
    if "interaction" in metadata:
        metadata["contrast"] += f", {metadata['interaction_levels']}"
    metadata["notes"] = _reader_notes(source)
    return Study(
        source.name,
        measured.values,
        measured.design,
        source.obs.index[measured.samples],
        np.argsort(np.argsort(measured.samples)),
        positions[measured.columns],
        measured.library_sizes,
        metadata,
        None if measured.too_low is None else positions[measured.too_low],
        cells_per_sample(source, measured.samples),
    )


def _with_size(table: StudyResult) -> StudyResult:
    """Add a result table's number of samples, if `de_table` recorded it when making the table.

    A gene's mean effect over the studies is weighted by sample size, so the table needs its size.
    """
    size = str(table.metadata["notes"].get("source_n_samples", ""))
    if not size.isdecimal():
        return table
    return replace(table, n_samples=int(size), metadata=table.metadata | {"n_samples": int(size)})


def _labels(study: Measured | ResultTable, positions: IntArray) -> RowLabels:
    """Return the gene symbols and descriptions that a study or table has for its rows."""
    if isinstance(study, ResultTable):
        return RowLabels(
            study.labels, study.gene_of, positions, study.is_mapped, study.original_names
        )
    source = study.log.source
    is_mapped = "gene_mapping" in source.uns
    originals = original_names(source.var) if is_mapped else None
    return RowLabels(labels_in(source.var), study.gene_of, positions, is_mapped, originals)


def _reader_notes(source: Source) -> dict[str, Any]:
    """Return the notes that `read_study` and `map_genes` left, as plain strings and numbers."""
    plain = {}
    for section in ("awmeta_source", "gene_mapping"):
        notes = source.uns.get(section)
        if not isinstance(notes, Mapping):
            continue
        for key, value in notes.items():
            value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            if isinstance(value, list | tuple):
                value = "; ".join(map(str, value))
            plain[str(key)] = value if type(value) in (int, float) else str(value)
    if "file" in plain:
        plain["file"] = shared_name(str(plain["file"]))
    return plain
