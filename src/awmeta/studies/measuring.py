"""From one study as given to the log2 values of its measured genes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._options import as_list
from .._types import BoolArray, FloatArray, IntArray
from .._wording import counted, listing
from ..errors import recorded_warnings, warn
from ..genes.matching import set_dates_apart
from ..genes.probes import Probes, merge_probes, name_probes
from ..messages import Message
from . import counts
from .contrast import UnusableStudyError
from .counts import is_whole, library_totals
from .design import Design, DesignKind
from .detect_scale import choose_scale, convert
from .options import SCALES, StudyOptions
from .sample_table import FEWEST_FOR_TRAIT, PreparationLog, group_sizes, read_design
from .source import Source, find_column, keep_columns
from .two_colour import orient_ratios

# Signs of dependent samples that show before any test. `checks` finds those in the values.

_BARCODE = re.compile(r"[ACGT]{12}")
_GEO_SAMPLE = re.compile(r"GSM[0-9]+")
_FEWEST_CELLS = 100
_FEWEST_CELLS_WITHOUT_BARCODES = 500
CELLS_WARNING = (
    "seems to hold single cells. Cells of one donor are not independent, so the p-values will be "
    "far too small. Sum them per sample with pseudobulk first, or pass sample_key= to aw_meta_by."
)


def looks_like_cells(source: Source) -> bool:
    """Many samples that have barcodes for names, or are mostly zeros, or have few reads."""
    n_samples = len(source.obs)
    if n_samples < _FEWEST_CELLS or "pseudobulk" in source.uns or source.var.shape[0] == 0:
        return False
    some = np.linspace(0, n_samples - 1, 50).astype(int)
    if all(_BARCODE.search(str(name)) for name in source.obs.index[some]):
        return True
    if n_samples < _FEWEST_CELLS_WITHOUT_BARCODES:
        return False
    values = source.read(some)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    values = values[:, low < high]
    if not values.size:
        return False
    undetected = (values == low[low < high]).mean()  # Scaled data have their zeros elsewhere.
    shallow = is_whole(values) and is_shallow(values)
    return bool(undetected > 0.6 or (shallow and (values == 0).mean() > 0.1))


def is_shallow(counts: FloatArray) -> bool:
    """Whether samples have as few reads as a droplet's cell."""
    return bool(np.median(library_totals(counts)) < 1e5)


def check_sums(notes: PreparationLog, samples: IntArray, groupby: Any) -> None:
    """Warn when one donor's sums for several cell types pass for separate samples."""
    source = notes.source
    for key in as_list(source.uns.get("pseudobulk", {}).get("by")):
        if key != groupby and key in source.obs and source.obs[key].iloc[samples].nunique() > 1:
            notes.warn(
                f"holds sums for several levels of {key!r}, so each sample counts several times. "
                f"Pick one level, or call aw_meta_by with by={key!r}."
            )


def accessions_of(samples: Iterable[object]) -> list[str]:
    """Each sample's accession in GEO, or ""."""
    return [match[0] if (match := _GEO_SAMPLE.match(str(name))) else "" for name in samples]


def warn_of_shared_accessions(samples: Mapping[str, Iterable[object]]) -> None:
    """A SuperSeries holds its parts, and series reuse controls."""
    accessions = {study: set(accessions_of(names)) - {""} for study, names in samples.items()}
    for first, second in combinations([study for study in accessions if accessions[study]], 2):
        if shared := sorted(accessions[first] & accessions[second]):
            warn(
                f"Studies {first!r} and {second!r} share {counted(len(shared), 'sample')} of GEO: "
                f"{listing(shared, 4)}. The studies are not independent, which makes the combined "
                "p-values too small. Leave one study out, or these samples from one, in exclude=."
            )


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
    notes: PreparationLog
    #: The place of each row of the source in `genes`, as in `Probes`.
    gene_of: IntArray | None


@dataclass
class _Raw:
    samples: IntArray
    design: Design
    values: FloatArray
    scale: str
    #: The extremes of each column, NaN where it has gaps. One pass serves all checks.
    low: FloatArray
    high: FloatArray


def measure(
    source: Source, options: StudyOptions, kind: DesignKind | None, notes: PreparationLog
) -> Measured:
    """Choose the samples, bring their values to log2, merge probes and drop untestable genes."""
    cells = looks_like_cells(source)
    if cells:
        notes.warn(CELLS_WARNING)
    probes = _read_probes(source, options)
    _note_probes(probes, notes)
    raw = _read_usable(source, options, kind, notes)
    if kind is not None:
        check_sums(notes, raw.samples, options.groupby)
    is_counts = SCALES[raw.scale].is_counts
    notes.metadata["scale"] = raw.scale
    turned = (
        kind is not None
        and not is_counts
        and orient_ratios(raw.values, raw.samples, raw.design, options.groupby, notes)
    )
    raw.values = merge_probes(raw.values, probes, "sum" if is_counts else options.collapse)

    columns, library_sizes = np.arange(len(probes.genes)), None
    if is_counts:
        expressed = _expressed(source, raw.values, raw.design, cells)
        raw.values, columns = keep_columns(raw.values, expressed), columns[expressed]
    notes.metadata["n_filtered"] = len(probes.genes) - len(columns)
    if turned or raw.scale != "log" or probes.gene_of is not None:
        raw.low, raw.high = raw.values.min(axis=0), raw.values.max(axis=0)
    testable = _testable(raw, notes)
    if is_counts:
        library_sizes = _library_sizes(source, raw.samples, raw.values)
        counts.take_log_cpm(raw.values, library_sizes)
    values, columns = keep_columns(raw.values, testable), columns[testable]
    return Measured(
        values, raw.design, raw.samples, probes.genes, columns, library_sizes, notes, probes.gene_of
    )


def _read_usable(
    source: Source, options: StudyOptions, kind: DesignKind | None, notes: PreparationLog
) -> _Raw:
    """An empty sample shows only in the values. The design is then read again without it."""
    usable = np.ones(len(source.obs), dtype=bool)
    if options.exclude:
        usable = ~source.obs.index.astype(str).isin(options.exclude)
        notes.metadata["excluded"] = ", ".join(map(str, source.obs.index[~usable]))
    while True:
        warnings: list[Message] = []
        try:
            with recorded_warnings(warnings, show=False):
                samples, design = read_design(source, options, kind, notes, usable)
                raw = _read(source, options, samples, design, notes)
            empty = samples[_empty_samples(raw)]
            if not len(empty):
                return raw
            if len(empty) == len(samples):
                raise source.error(
                    "has only zeros or missing values. Check layer=.", UnusableStudyError
                )
            warnings.clear()  # The next reading gives those that still hold.
        finally:
            for message in warnings:
                warn(message)
        del raw
        names = listing(source.obs.index[empty], 5)
        notes.warn(f"has samples without any value or count, which are left out: {names}.")
        usable[empty] = False


def _read(
    source: Source, options: StudyOptions, samples: IntArray, design: Design, notes: PreparationLog
) -> _Raw:
    values = source.borrow(samples)
    low, high = values.min(axis=0), values.max(axis=0)
    extremes = low.min(), high.max()
    notes.metadata["n_infinite"] = 0
    if not np.isfinite(extremes).all():
        if np.isinf([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]).any():
            values = np.require(values, requirements="W")
            notes.metadata["n_infinite"] = _blank_infinite(values, notes)
        low, high = values.min(axis=0), values.max(axis=0)
        extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    scale = choose_scale(options.scale, values, *extremes, notes)
    if scale != "log":  # Converted in place.
        values = np.require(values, requirements="W")
    notes.metadata |= source.metadata if source.scale else {"n_negative": convert(values, scale)}
    if scale == "intensity":  # Its zeros have become gaps.
        low, high = values.min(axis=0), values.max(axis=0)
    return _Raw(samples, design, values, scale, low, high)


def _blank_infinite(values: FloatArray, notes: PreparationLog) -> int:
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


def _empty_samples(raw: _Raw) -> BoolArray:
    if SCALES[raw.scale].is_counts:
        return ~(np.fmax.reduce(raw.values, axis=1) > 0)
    if np.isnan(raw.low).all():
        return np.isnan(np.fmax.reduce(raw.values, axis=1))
    return np.zeros(len(raw.values), dtype=bool)


def _expressed(source: Source, values: FloatArray, design: Design, cells: bool) -> BoolArray:
    if cells and is_shallow(values):
        expressed = (values > 0).sum(axis=0) >= _FEWEST_DETECTIONS
    else:
        smallest = group_sizes(design).min() if design.levels else len(values) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            expressed = counts.expressed_genes(values, smallest)
    if not expressed.any():
        raise source.error(
            "was read as counts, but no gene has enough of them to be tested. If the values are "
            'not counts, pass scale="log", scale="linear" or scale="intensity".',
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


def _testable(raw: _Raw, notes: PreparationLog) -> BoolArray:
    """Genes that vary and have enough values."""
    values, design, low, high = raw.values, raw.design, raw.low, raw.high
    enough = np.ones(len(low), dtype=bool)
    if np.isnan(low).any():
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        groups = design.response.astype(int) if design.levels else np.zeros(len(values), int)
        n_present = np.zeros((groups.max() + 1, len(low)), dtype=np.int32)
        for row, group in zip(values, groups, strict=True):
            n_present[group] += ~np.isnan(row)
        enough = n_present.min(axis=0) >= (2 if design.levels else FEWEST_FOR_TRAIT)
    testable = enough & (low < high)
    notes.metadata["n_constant"] = int(enough.sum() - testable.sum())
    notes.metadata["n_too_few_values"] = int((~enough).sum())
    if not testable.any():
        raise notes.source.error(
            "has no gene that varies and has enough values to be tested. Check its matrix and "
            "layer=, or leave the study out.",
            UnusableStudyError,
        )
    return testable


def gene_names(source: Source, gene_key: Any) -> pd.Index:
    var = source.var
    if gene_key is None:
        return var.index
    if var.index.name is not None and var.index.name not in var.columns:
        var = var.reset_index()
    owner = f"The gene table of study {source.name!r}"
    return pd.Index(find_column(var, "gene_key", gene_key, owner).array)


def _read_probes(source: Source, options: StudyOptions) -> Probes:
    names = set_dates_apart(gene_names(source, options.gene_key).to_flat_index(), source.name)
    probes = name_probes(names, is_annotation=options.gene_key is not None)
    if probes.genes.empty:
        raise source.error("has no rows that name one gene. Check its gene names and gene_key=.")
    if probes.n_merged and options.collapse == "error":
        raise source.error(
            f"repeats the genes {listing(probes.repeated(), 5)}. Merge them with "
            'collapse="mean" or collapse="iqr".'
        )
    return probes


def _note_probes(probes: Probes, notes: PreparationLog) -> None:
    n_lost, n_rows = probes.n_without_gene + probes.n_several_genes, len(notes.source.var)
    notes.metadata |= {
        "n_rows": n_rows,
        "n_without_gene": probes.n_without_gene,
        "n_several_genes": probes.n_several_genes,
        "n_merged": probes.n_merged,
    }
    if n_lost > n_rows / 2:
        notes.warn(
            f"has {n_lost:,} of {n_rows:,} rows with no gene or several genes, which are left "
            "out. Check gene_key=."
        )
