"""Turn one study's matrix into the log2 values of the genes that can be tested.

This also warns of samples that are evidently not independent, such as single cells. The package
`checks` mends that, and finds the dependence that shows only in the expression values.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from ..errors import recorded_warnings, warn
from ..genes.matching import rename_ambiguous_dates
from ..genes.probes import Probes, merge_probes, name_probes
from ..messages import Message
from . import counts
from .composition import CHANGED_TYPES, log_ratios
from .contrast import UnusableStudyError
from .counts import is_whole, library_totals
from .design import Design, DesignKind
from .detect_scale import choose_scale, convert
from .normalizing import normalize_samples
from .offsets import RELATIVE_DEPTH
from .options import SCALES, StudyOptions
from .partial_pairs import consensus_correlation
from .sample_table import FEWEST_FOR_TRAIT, group_sizes, read_design
from .source import PreparationLog, Source, find_column, keep_columns
from .study import StudyMetadata
from .two_colour import orient_ratios
from .undetected import at_the_floor, in_one_group

#: The cell barcode of a droplet protocol, as it appears in the names of single cells.
_BARCODE = re.compile(r"[ACGT]{12}")
_GEO_SAMPLE = re.compile(r"GSM[0-9]+")
#: A study with fewer samples than this is never taken to be single cells.
_FEWEST_CELLS = 100
#: Samples that are not named by cell barcodes are taken to be cells only if there are this many.
_FEWEST_CELLS_WITHOUT_BARCODES = 500
#: The number of samples that are inspected for signs of single cells.
_SAMPLES_INSPECTED = 50
#: A cell from a droplet protocol has fewer reads than this, and a bulk library has more.
_MOST_READS_OF_A_CELL = 1e5
#: Single cells have too few reads for the usual expression filter. A gene is kept instead if it
#: is detected in this many cells.
_FEWEST_DETECTIONS = 10


@dataclass(frozen=True)
class Measured:
    """One study's log2 values, before its genes are matched with those of the other studies."""

    values: FloatArray
    design: Design
    #: The row of the sample table for each row of `values`.
    samples: IntArray
    genes: pd.Index
    #: For each column of `values`, the position of its gene in `genes`.
    columns: IntArray
    library_sizes: FloatArray | None
    log: PreparationLog
    #: For each input row, such as a probe, the position of its gene in `genes` (`Probes.gene_of`).
    gene_of: IntArray | None
    #: The positions in `genes` of those that are expressed too weakly to be tested.
    too_low: IntArray | None = None


@dataclass
class _Values:
    """The chosen samples' values, converted to counts or log2 but not yet filtered."""

    samples: IntArray
    design: Design
    values: FloatArray
    scale: str
    #: Each gene's minimum and maximum, or NaN if it has missing values. They are stored to save
    #: computing them again when looking for empty samples and constant genes.
    low: FloatArray
    high: FloatArray


def measure(
    source: Source,
    options: StudyOptions,
    kind: DesignKind | None,
    log: PreparationLog,
    keeps_undetected: bool = False,
    keeps_unpaired: bool = False,
) -> Measured:
    """Choose the samples, bring their values to log2, merge probes and drop untestable genes.

    `keeps_undetected` is for the default test. It keeps the genes that only one group shows, and
    notes those that are too low to be tested. `keeps_unpaired` is as for `read_design`.
    """
    cells = looks_like_cells(source)
    if cells:
        log.warn("cells_as_samples.text")
    probes = _read_probes(source, options)
    _record_probes(probes, log)
    raw = _read_usable(source, options, kind, log, keeps_unpaired)
    if kind is not None:
        _warn_of_mixed_levels(log, raw.samples, options.groupby)
    is_counts = SCALES[raw.scale].is_counts
    log.metadata["scale"] = raw.scale
    log.metadata |= _median_cells(source, raw)
    reoriented = False
    is_two_colour = any(str(key).endswith("ch2") for key in source.obs.columns)
    if is_two_colour and kind is not None and not is_counts:
        reoriented = orient_ratios(raw.values, raw.samples, raw.design, options.groupby, log)
    raw.values = merge_probes(raw.values, probes, "sum" if is_counts else options.collapse)

    columns, library_sizes = np.arange(len(probes.genes)), None
    too_low = columns[:0]
    if raw.scale == "composition":
        columns = columns[np.nansum(raw.values, axis=0) > 0]
        is_changed = probes.genes[columns].isin(source.uns.get(CHANGED_TYPES, ()))
        raw.values, is_counts = log_ratios(raw.values[:, columns], raw.design, is_changed), False
    if is_counts:
        expressed = _expressed(source, raw.values, raw.design, cells)
        too_low = columns[~expressed & ~np.isnan(raw.values).all(axis=0)]
        raw.values, columns = keep_columns(raw.values, expressed), columns[expressed]
    log.metadata["n_filtered"] = len(probes.genes) - len(columns)
    if reoriented or raw.scale != "log" or probes.gene_of is not None:
        raw.low, raw.high = raw.values.min(axis=0), raw.values.max(axis=0)
    # A missing ratio of a two-colour array is a flawed spot, not a gene that is switched off.
    testable = _testable(
        raw, log, keeps_undetected and not is_two_colour and raw.design.modifier is None
    )
    if not is_counts and raw.scale != "composition":
        too_low = columns[at_the_floor(raw.low, raw.high)]
    if is_counts:
        library_sizes = _library_sizes(source, raw.samples, raw.values)
        counts.take_log_cpm(raw.values, library_sizes)
    values, columns = keep_columns(raw.values, testable), columns[testable]
    if source.normalize or log.normalize:
        log.metadata["normalized"] = "by their median ratio"
        values = normalize_samples(values, raw.design, raw.scale)
    if raw.design.is_partly_paired:
        raw.design = replace(raw.design, pair_correlation=consensus_correlation(raw.design, values))
    measured = Measured(
        values, raw.design, raw.samples, probes.genes, columns, library_sizes, log, probes.gene_of
    )
    return replace(measured, too_low=too_low) if keeps_undetected else measured


def check_testable(source: Source, options: StudyOptions, kind: DesignKind) -> None:
    """Raise `UnusableStudyError` if the study has too few samples, or no gene, for a test."""
    log = PreparationLog(source)
    if "pseudobulk" not in source.uns:
        measure(source, options, kind, log)
        return
    # Sums of cells are counts, whose normalization is slow, and cannot fail once a gene passes.
    raw = _read_usable(source, options, kind, log, keeps_unpaired=False)
    _expressed(source, raw.values, raw.design, cells=False)


def _read_usable(
    source: Source,
    options: StudyOptions,
    kind: DesignKind | None,
    log: PreparationLog,
    keeps_unpaired: bool,
) -> _Values:
    """Read the design and the values, leaving out excluded and empty samples.

    An empty sample (all NaN, or all zero counts) shows only once the values are read. If there is
    one, the design and the values are read again without it.
    """
    usable = np.ones(len(source.obs), dtype=bool)
    if options.exclude:
        usable = ~source.obs.index.astype(str).isin(options.exclude)
        log.metadata["excluded"] = ", ".join(map(str, source.obs.index[~usable]))
        log.left_out["excluded"] = int((~usable).sum())
    while True:
        warnings: list[Message] = []
        try:
            with recorded_warnings(warnings, show=False):
                samples, design = read_design(source, options, kind, log, usable, keeps_unpaired)
                raw = _read(source, options, samples, design, log)
            empty = samples[_empty_samples(raw)]
            if not len(empty):
                return raw
            if len(empty) == len(samples):
                raise UnusableStudyError("study_without_values", study=source.name)
            # The loop reads the study again, and will repeat any warnings that still apply.
            warnings.clear()
        finally:
            for message in warnings:
                warn(message)
        del raw
        log.warn("empty_samples", samples=source.obs.index[empty])
        log.left_out["without values"] = log.left_out.get("without values", 0) + len(empty)
        usable[empty] = False


def _read(
    source: Source, options: StudyOptions, samples: IntArray, design: Design, log: PreparationLog
) -> _Values:
    """Read the samples' values, make infinite ones NaN, and convert them to counts or log2."""
    values = source.borrow(samples)
    low, high = values.min(axis=0), values.max(axis=0)
    extremes = low.min(), high.max()
    log.metadata["n_infinite"] = 0
    if not np.isfinite(extremes).all():
        if np.isinf([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]).any():
            values = np.require(values, requirements="W")
            log.metadata["n_infinite"] = _blank_infinite(values, log)
        low, high = values.min(axis=0), values.max(axis=0)
        extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    scale = choose_scale(options.scale, values, *extremes, log)
    # `convert` works in place, so it needs a copy if `values` is a read-only view.
    if scale != "log":
        values = np.require(values, requirements="W")
    if source.scale:  # The values were converted when replicates were merged.
        log.metadata |= source.metadata
    else:
        log.metadata["n_negative"] = convert(values, scale)
    # `convert` has turned zero intensities into NaN, so `low` and `high` are out of date.
    if scale in ("intensity", "log_intensity"):
        low, high = values.min(axis=0), values.max(axis=0)
    return _Values(samples, design, values, scale, low, high)


def _blank_infinite(values: FloatArray, log: PreparationLog) -> int:
    """Replace infinite values by NaN, in place, and return how many there were."""
    n_infinite = 0
    for row in values:
        infinite = np.isinf(row)
        row[infinite] = np.nan
        n_infinite += int(np.count_nonzero(infinite))
    if n_infinite:
        log.warn("infinite_values", n_values=n_infinite)
    return n_infinite


def cells_per_sample(source: Source, samples: IntArray) -> FloatArray | None:
    """Return the number of cells behind each of these samples, if they are sums of cells."""
    if "pseudobulk" not in source.uns or "n_cells" not in source.obs:
        return None
    return source.obs["n_cells"].to_numpy(float)[samples]


def _median_cells(source: Source, raw: _Values) -> StudyMetadata:
    n_cells, response = cells_per_sample(source, raw.samples), raw.design.response
    if n_cells is None:
        return {}
    if raw.design.kind != "two_groups":
        return {"median_cells": float(np.median(n_cells))}
    return {
        "median_cells_reference": float(np.median(n_cells[response == 0])),
        "median_cells_group": float(np.median(n_cells[response == 1])),
    }


def _empty_samples(raw: _Values) -> BoolArray:
    """Mark the samples whose values are all missing or, for counts, all zero."""
    if SCALES[raw.scale].is_counts:
        return ~(np.fmax.reduce(raw.values, axis=1) > 0)
    if np.isnan(raw.low).all():
        return np.isnan(np.fmax.reduce(raw.values, axis=1))
    return np.zeros(len(raw.values), dtype=bool)


def _expressed(source: Source, values: FloatArray, design: Design, cells: bool) -> BoolArray:
    """Mark the genes that have enough reads to be tested."""
    if cells and is_shallow(values):
        expressed = (values > 0).sum(axis=0) >= _FEWEST_DETECTIONS
    else:
        smallest = group_sizes(design).min() if design.levels else len(values) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            expressed = counts.expressed_genes(values, smallest)
    if not expressed.any():
        raise UnusableStudyError("no_expressed_gene", study=source.name)
    return expressed


def _library_sizes(source: Source, samples: IntArray, values: FloatArray) -> FloatArray:
    """Return each sample's effective library size: as given, or else by TMM."""
    totals = counts.library_totals(values)
    if not totals.all():
        empty = source.obs.index[samples[totals == 0]]
        raise UnusableStudyError("samples_without_counts", study=source.name, samples=empty)
    if (given := source.obs.get(RELATIVE_DEPTH)) is not None and given.notna().all():
        depths = given.to_numpy(float)[samples]
        return depths * np.exp(np.log(totals / depths).mean())
    return totals * counts.tmm_factors(values)


def _testable(raw: _Values, log: PreparationLog, tests_detection: bool) -> BoolArray:
    """Mark the genes that vary between samples and have enough values in every group."""
    values, design, low, high = raw.values, raw.design, raw.low, raw.high
    enough = np.ones(len(low), dtype=bool)
    if np.isnan(low).any():
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        groups = design.response.astype(int) if design.levels else np.zeros(len(values), int)
        n_present = np.zeros((groups.max() + 1, len(low)), dtype=np.int32)
        for row, group in zip(values, groups, strict=True):
            n_present[group] += ~np.isnan(row)
        enough = n_present.min(axis=0) >= (2 if design.levels else FEWEST_FOR_TRAIT)
        if tests_detection and design.kind == "two_groups" and (enough & (low < high)).any():
            enough |= in_one_group(n_present.astype(np.int64), np.bincount(groups)) != 0
    testable = enough & (low < high)
    log.metadata["n_constant"] = int(enough.sum() - testable.sum())
    log.metadata["n_too_few_values"] = int((~enough).sum())
    if not testable.any():
        raise UnusableStudyError("no_testable_gene", study=log.source.name)
    return testable


def gene_names(source: Source, gene_key: Any) -> pd.Index:
    """Return the gene name of each row: the column `gene_key`, or else the row names."""
    var = source.var
    if gene_key is None:
        return var.index
    if var.index.name is not None and var.index.name not in var.columns:
        var = var.reset_index()
    owner = Message("owner_is.gene_table", study=source.name)
    return pd.Index(find_column(var, "gene_key", gene_key, owner, source.name).array)


def _read_probes(source: Source, options: StudyOptions) -> Probes:
    names = rename_ambiguous_dates(
        gene_names(source, options.gene_key).to_flat_index(), source.name
    )
    probes = name_probes(names, is_annotation=options.gene_key is not None)
    if probes.genes.empty:
        raise source.error("no_row_names_a_gene")
    if probes.n_merged and options.collapse == "error":
        raise source.error("repeated_genes_refused", genes=probes.repeated())
    return probes


def _record_probes(probes: Probes, log: PreparationLog) -> None:
    n_lost, n_rows = probes.n_without_gene + probes.n_several_genes, len(log.source.var)
    log.metadata |= {
        "n_rows": n_rows,
        "n_without_gene": probes.n_without_gene,
        "n_several_genes": probes.n_several_genes,
        "n_merged": probes.n_merged,
    }
    if n_lost > n_rows / 2:
        log.warn("rows_without_one_gene.in_matrix", n_lost=n_lost, n_rows=n_rows)


def looks_like_cells(source: Source) -> bool:
    """Return whether the samples seem to be single cells.

    That is so if there are many, and they are named by barcodes, are mostly zeros, or have few
    reads.
    """
    n_samples = len(source.obs)
    if n_samples < _FEWEST_CELLS or "pseudobulk" in source.uns or source.var.shape[0] == 0:
        return False
    some = np.linspace(0, n_samples - 1, _SAMPLES_INSPECTED).astype(int)
    if all(_BARCODE.search(str(name)) for name in source.obs.index[some]):
        return True
    if n_samples < _FEWEST_CELLS_WITHOUT_BARCODES:
        return False
    values = source.read(some)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    values = values[:, low < high]
    if not values.size:
        return False
    # In z-scored data, a gene's zero counts have become its minimum, so count that as undetected.
    undetected = (values == low[low < high]).mean()
    shallow = is_whole(values) and is_shallow(values)
    return bool(undetected > 0.6 or (shallow and (values == 0).mean() > 0.1))


def is_shallow(counts: FloatArray) -> bool:
    """Return whether the median sample has as few reads as a single cell."""
    return bool(np.median(library_totals(counts)) < _MOST_READS_OF_A_CELL)


def _warn_of_mixed_levels(log: PreparationLog, samples: IntArray, groupby: Any) -> None:
    """Warn if a donor's pseudobulk sums for several cell types would count as separate samples."""
    source = log.source
    for key in as_list(source.uns.get("pseudobulk", {}).get("by")):
        if key != groupby and key in source.obs and source.obs[key].iloc[samples].nunique() > 1:
            log.warn("sums_of_several_levels", column=key)


def accessions_of(samples: Iterable[object]) -> list[str]:
    """Return the GEO accession (GSM...) that each sample's name starts with, or "" if none."""
    return [match[0] if (match := _GEO_SAMPLE.match(str(name))) else "" for name in samples]


def warn_of_shared_accessions(samples: Mapping[str, Iterable[object]]) -> None:
    """Warn if two studies contain the same GEO samples.

    That happens because a SuperSeries includes its SubSeries, and because series reuse controls.
    """
    accessions = {study: set(accessions_of(names)) - {""} for study, names in samples.items()}
    for first, second in combinations([study for study in accessions if accessions[study]], 2):
        if shared := sorted(accessions[first] & accessions[second]):
            warn(
                "shared_geo_samples",
                study=first,
                other_study=second,
                n_samples=len(shared),
                samples=shared,
            )
