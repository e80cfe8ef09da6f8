"""Correct counts by what their container says about them: gene lengths, offsets or read lengths."""

from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._types import FloatArray
from ..errors import warn
from ..io.formats.matrix import GENE_LENGTHS
from .options import StudyOptions
from .source import Source

#: The column of the sample table that holds the samples' depths, where offsets state them.
RELATIVE_DEPTH = "depth, from the offsets"
#: For recount2 and recount3: the sample columns with the number of bases, and of reads, that
#: mapped.
_BASES_AND_READS = (
    ("auc", "mapped_read_count"),
    ("recount_qc.bc_auc.all_reads_all_bases", "recount_qc.star.all_mapped_reads"),
)
#: Counts are of bases if they add up to more than this share of the bases that mapped. Counts of
#: reads add up to a hundredth or so.
_SHARE_OF_BASES = 0.1
#: Values that stay below this are logarithms, whatever else the container holds.
_LARGEST_LOG = 50


def with_corrected_counts(source: Source, adata: AnnData, options: StudyOptions) -> Source:
    """Return the study with counts that compare between samples. Most need no change."""
    layers = {str(name) for name in adata.layers}
    has_factors = layers & {"normalizationFactors", "offset", GENE_LENGTHS, "length"}
    totals = next((keys for keys in _BASES_AND_READS if set(keys) <= set(source.obs)), None)
    if "weights" in layers and "design" in source.uns.get("awmeta_source", ()):
        warn("unused_deseq2_offsets", study=source.name, offsets=["weights"])
    are_counts = options.layer in (None, "counts", "raw_counts") and options.scale in (
        "auto",
        "counts",
    )
    if not are_counts or not (has_factors or totals):
        return source
    counts = source.read(np.arange(len(source.obs)))
    if np.nanmin(counts) < 0 or np.nanmax(counts) <= _LARGEST_LOG:
        return source
    if totals:
        return _bases_as_reads(source, counts, *totals)

    def log_of(layer: str) -> FloatArray:
        values = replace(source, matrix=adata.layers[layer]).read(np.arange(len(counts)))
        return values if layer == "offset" else _logs(values)

    for layer in layers & {"normalizationFactors", "offset"}:
        offsets = log_of(layer)
        depths = np.exp(np.nanmean(offsets - np.nanmean(offsets), axis=1))
        source = replace(source, obs=source.obs.assign(**{RELATIVE_DEPTH: depths}))
        return _divided(source, counts, np.exp(_centred(offsets)), "corrected by their offsets")
    if GENE_LENGTHS in layers:
        lengths = _centred(log_of(GENE_LENGTHS))
    elif "abundance" in layers:
        # tximport's counts may have been freed of the lengths already (``countsFromAbundance``).
        # They then follow the abundances alone.
        lengths, excess = _centred(log_of("length")), _centred(_logs(counts) - log_of("abundance"))
        if np.square(excess - lengths).sum() >= np.square(excess).sum():
            return source
    else:
        return source
    how = "corrected for each sample's mean transcript lengths (Soneson, Love & Robinson 2015)"
    return _divided(source, counts, np.exp(lengths), how)


def _logs(values: FloatArray) -> FloatArray:
    return np.log(np.where(values > 0, values, np.nan))


def _centred(logs: FloatArray) -> FloatArray:
    """Take out each gene's and each sample's mean, and set what is missing to 0."""
    known = np.isfinite(logs)
    logs = np.where(known, logs, 0)
    for axis in (0, 1):
        n_known = np.maximum(known.sum(axis, keepdims=True), 1)
        logs -= known * logs.sum(axis, keepdims=True) / n_known
    return logs


def _bases_as_reads(source: Source, counts: FloatArray, bases_key: str, reads_key: str) -> Source:
    """Turn recount's sums of covered bases into reads, counting the two mates of a pair once."""
    bases, reads = (source.obs[key].to_numpy(dtype=float) for key in (bases_key, reads_key))
    if not np.nanmedian(np.nansum(counts, axis=1) / bases) > _SHARE_OF_BASES:
        return source
    lengths = bases / reads
    if "paired_end" in source.obs:
        lengths *= 1 + (source.obs["paired_end"].astype(str).str.lower() == "true").to_numpy()
    lengths[~np.isfinite(lengths)] = np.nanmedian(lengths)
    return _divided(source, counts, lengths[:, None], "turned from bases into reads")


def _divided(source: Source, counts: FloatArray, factors: FloatArray, how: str) -> Source:
    notes: dict[str, Any] = dict(source.uns.get("awmeta_source", {}))
    notes |= {"stated_scale": "counts", "count_correction": how}
    uns, rows = source.uns | {"awmeta_source": notes}, np.arange(len(counts))
    return replace(source, matrix=counts / factors, rows=rows, uns=uns, whole=None)
