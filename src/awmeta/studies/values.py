"""From one study as given to the log2 values of its measured genes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..errors import listing
from . import counts
from .contrast import UnusableStudyError
from .design import FEWEST_FOR_TRAIT, Notes, group_sizes, read_design
from .independence import CELLS_WARNING, looks_like_cells
from .options import StudyOptions
from .probes import Probes, merge_probes, read_probes
from .scale import detect_scale, take_log
from .source import Source, keep_columns
from .study import Design, DesignKind

#: Single cells never have ten reads of a gene, so there it must only be seen this often.
_FEWEST_DETECTIONS = 10


@dataclass(frozen=True)
class Measured:
    """A study on its own, before its genes are matched with those of the others."""

    values: FloatArray
    design: Design
    #: Rows of the sample table.
    samples: IntArray
    genes: pd.Index
    #: The place of each column of `values` in `genes`.
    columns: IntArray
    library_sizes: FloatArray | None
    notes: Notes


def measure(
    source: Source, options: StudyOptions, kind: DesignKind, notes: Notes | None = None
) -> Measured:
    """Choose the samples, bring their values to log2, merge probes and drop untestable genes."""
    notes = notes or Notes(source)
    cells = looks_like_cells(source)
    if cells:
        notes.warn(CELLS_WARNING)
    probes = read_probes(source, options)
    samples, design, values, scale, low, high = _read_usable(source, options, kind, notes)
    notes.facts.update(
        scale=scale,
        n_rows=len(source.var),
        n_without_gene=probes.n_without_gene,
        n_several_genes=probes.n_several_genes,
        n_merged=probes.n_merged,
        n_negative=take_log(values) if scale == "linear" else 0,
    )
    values = merge_probes(values, probes, "sum" if scale == "counts" else options.collapse)
    columns, library_sizes = np.arange(len(probes.genes)), None
    if scale == "counts":
        expressed = _expressed(source, values, design, cells)
        values, columns = keep_columns(values, expressed), columns[expressed]
    notes.facts["n_filtered"] = len(probes.genes) - len(columns)
    if scale != "log" or probes.gene_of is not None:
        low, high = values.min(axis=0), values.max(axis=0)
    testable = _testable(values, low, high, design, notes)
    if scale == "counts":
        library_sizes = _library_sizes(source, samples, values)
        counts.take_log_cpm(values, library_sizes)
    _warn_of_lost_rows(probes, notes)
    values, columns = keep_columns(values, testable), columns[testable]
    return Measured(values, design, samples, probes.genes, columns, library_sizes, notes)


def _read_usable(
    source: Source, options: StudyOptions, kind: DesignKind, notes: Notes
) -> tuple[IntArray, Design, FloatArray, str, FloatArray, FloatArray]:
    """Return samples, design, values, scale and each row's extremes (NaN if it has gaps).

    An empty sample shows only in the values. The design is then read again without it.
    """
    usable = np.ones(len(source.obs), dtype=bool)
    while True:
        n_warnings = len(notes.warnings)
        samples, design = read_design(source, options, kind, notes, usable)
        values = source.read(samples)
        low, high = values.min(axis=0), values.max(axis=0)
        complete = np.isfinite(low).all() and np.isfinite(high).all()
        notes.facts["n_infinite"] = 0 if complete else _blank_infinite(values, notes)
        if notes.facts["n_infinite"]:
            low, high = values.min(axis=0), values.max(axis=0)
        everything = (low, high) if complete else (values, values)
        extremes = np.fmin.reduce(everything[0], None), np.fmax.reduce(everything[1], None)
        scale = _choose_scale(source, options, values, extremes, notes)
        empty = _empty_samples(values, scale, complete)
        if not empty.any():
            return samples, design, values, scale, low, high
        if empty.all():
            raise source.error(
                "has only zeros or missing values. Check layer=.", UnusableStudyError
            )
        del notes.warnings[n_warnings:], values
        names = listing(source.obs.index[samples[empty]], 5)
        notes.warn(f"has samples without any value or count, which are left out: {names}.")
        usable[samples[empty]] = False


def _blank_infinite(values: FloatArray, notes: Notes) -> int:
    n_infinite = 0
    for row in values:
        infinite = np.isinf(row)
        row[infinite] = np.nan
        n_infinite += int(np.count_nonzero(infinite))
    if n_infinite:
        notes.warn(
            f"has infinite values ({n_infinite:,}), which are treated as missing. If they are "
            "logarithms of 0, pass the unlogged values instead."
        )
    return n_infinite


def _choose_scale(
    source: Source,
    options: StudyOptions,
    values: FloatArray,
    extremes: tuple[float, float],
    notes: Notes,
) -> str:
    if options.scale == "counts" and extremes[0] < 0:
        raise source.error(
            f'has negative values, down to {extremes[0]:.4g}, so they cannot be scale="counts". '
            "Name the layer with the raw counts in layer=, or leave scale= out."
        )
    if options.scale != "auto":
        return options.scale
    scale = detect_scale(values, *extremes, notes)
    logged = source.uns.get("log1p")
    if scale == "log" and isinstance(logged, dict) and logged.get("base") != 2:
        notes.warn(
            "went through scanpy's log1p, so its effects are not in log2 units. Name a layer of "
            'counts in layer=, or pass scale="log" to use the values as they are.'
        )
    return scale


def _empty_samples(values: FloatArray, scale: str, complete: bool) -> BoolArray:
    if scale == "counts":
        return ~(np.fmax.reduce(values, axis=1) > 0)
    return np.zeros(len(values), bool) if complete else np.isnan(np.fmax.reduce(values, axis=1))


def _expressed(source: Source, values: FloatArray, design: Design, cells: bool) -> BoolArray:
    if cells:
        expressed = (values > 0).sum(axis=0) >= _FEWEST_DETECTIONS
    else:
        smallest = group_sizes(design).min() if design.levels else len(values) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            expressed = counts.expressed_genes(values, smallest)
    if not expressed.any():
        raise source.error(
            "was read as counts, but no gene has enough of them to be tested. If the values are "
            'not counts, pass scale="log" or scale="linear".',
            UnusableStudyError,
        )
    return expressed


def _library_sizes(source: Source, samples: IntArray, values: FloatArray) -> FloatArray:
    totals = counts.library_totals(values)
    if not totals.all():
        raise source.error(
            "has samples without counts in any expressed gene: "
            f"{listing(source.obs.index[samples[totals == 0]], 5)}. Remove them.",
            UnusableStudyError,
        )
    return totals * counts.tmm_factors(values)


def _testable(
    values: FloatArray, low: FloatArray, high: FloatArray, design: Design, notes: Notes
) -> BoolArray:
    """Genes that vary and have enough values. `low` and `high` are NaN where some are missing."""
    enough = np.ones(len(low), dtype=bool)
    if np.isnan(low).any():
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        groups = design.response.astype(int) if design.levels else np.zeros(len(values), int)
        n_present = np.zeros((groups.max() + 1, len(low)), dtype=np.int32)
        for row, group in zip(values, groups, strict=True):
            n_present[group] += ~np.isnan(row)
        enough = n_present.min(axis=0) >= (2 if design.levels else FEWEST_FOR_TRAIT)
    testable = enough & (low < high)
    notes.facts["n_constant"] = int(enough.sum() - testable.sum())
    notes.facts["n_too_few_values"] = int((~enough).sum())
    if not testable.any():
        raise notes.source.error(
            "has no gene that varies and has enough values to be tested. Check its matrix and "
            "layer=, or leave the study out.",
            UnusableStudyError,
        )
    return testable


def _warn_of_lost_rows(probes: Probes, notes: Notes) -> None:
    n_lost, n_rows = probes.n_without_gene + probes.n_several_genes, len(notes.source.var)
    if n_lost > n_rows / 2:
        notes.warn(
            f"has {n_lost:,} of {n_rows:,} rows with no gene or several genes, which are left "
            "out. Check gene_key=."
        )
