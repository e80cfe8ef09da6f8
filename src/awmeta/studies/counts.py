"""Filter and normalize read counts, and convert them to log2 counts per million.

Matrices are samples x genes, and NaN is a missing count.
"""

import math

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray

#: The thresholds of the expression filter of Chen, Lun & Smyth (2016). They are the documented
#: defaults of edgeR's filterByExpr.
_MIN_COUNT = 10
_MIN_TOTAL = 15
_LARGE_GROUP = 10
_SHARE_OF_LARGE_GROUP = 0.7
#: The fractions of genes that TMM trims from each end, by log ratio (M) and by abundance (A), as in
#: Robinson & Oshlack (2010).
_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05


def library_totals(counts: FloatArray) -> FloatArray:
    """Return each sample's total count, summed without rounding error.

    An ordinary sum's rounding depends on the order of the genes. TMM trims genes by rank, so even
    that tiny difference could break a tie and change the normalization.
    """
    return np.array(
        [np.nansum(row) if is_whole(row) else math.fsum(row[row > 0].tolist()) for row in counts]
    )


def is_whole(values: FloatArray) -> bool:
    return not (values > np.floor(values)).any()


def expressed_genes(counts: FloatArray, smallest_group: float) -> BoolArray:
    """Mark genes with about ten reads in at least as many samples as the smallest group has.

    Samples count whatever their group, so the same genes pass when the labels are permuted.
    """
    totals = library_totals(counts)
    cutoff = _MIN_COUNT / np.median(totals) * 1e6
    n_samples, n_reads = np.zeros((2, counts.shape[1]))
    for row, total in zip(counts, totals, strict=True):
        n_samples += row / total * 1e6 >= cutoff
        n_reads += np.fmax(row, 0)
    needed = min(
        smallest_group, _LARGE_GROUP + (smallest_group - _LARGE_GROUP) * _SHARE_OF_LARGE_GROUP
    )
    return (n_samples >= needed - 1e-9) & (n_reads >= _MIN_TOTAL)


def tmm_factors(counts: FloatArray) -> FloatArray:
    """Return TMM normalization factors (Robinson & Oshlack 2010), with a geometric mean of 1."""
    totals = library_totals(counts)
    reference = _reference_sample(counts, totals)
    log_factors = np.array(
        [
            _trimmed_mean(row, total, counts[reference], totals[reference])
            for row, total in zip(counts, totals, strict=True)
        ]
    )
    return np.exp2(log_factors - log_factors.mean())


def take_log_cpm(counts: FloatArray, library_sizes: FloatArray) -> None:
    """Replace counts by log2 CPM, adding 0.5 to counts and 1 to library sizes (Law et al. 2014)."""
    counts += 0.5
    counts *= (1e6 / (library_sizes + 1))[:, None]
    np.log2(counts, out=counts)


def depth_bias(log_cpm: FloatArray, library_sizes: FloatArray) -> FloatArray:
    """Return how much too high each log-CPM is expected to be, for an unchanged gene.

    The half read that is added before the logarithm inflates a count whose expected value is under
    about 3. So a rare gene seems to rise in whichever group was sequenced less deeply. This returns
    that bias for Poisson counts at the gene's overall rate, centred to leave the gene's mean as is.
    """
    depths = (library_sizes[:, None] + 1) / 1e6
    reads = np.exp2(log_cpm) * depths - 0.5
    rates = np.nansum(reads, axis=0) / (depths * ~np.isnan(reads)).sum(axis=0)
    means, outcomes = np.geomspace(1e-3, 20, 100), np.arange(80)[:, None]
    chances = np.exp(outcomes * np.log(means) - means - special.gammaln(outcomes + 1))
    biases = (chances * np.log2(outcomes + 0.5)).sum(axis=0) - np.log2(means)
    bias = np.interp(rates * depths, means, biases)
    return bias - bias.mean(axis=0)


def _reference_sample(counts: FloatArray, totals: FloatArray) -> int:
    """Choose TMM's reference sample: the one whose upper quartile of CPM is nearest the average."""
    seen = np.fmax.reduce(counts, axis=0) > 0
    quartiles = np.array([np.nanquantile(row[seen], 0.75) for row in counts]) / totals
    if np.median(quartiles) == 0:
        return int(np.argmax([np.nansum(np.sqrt(row)) for row in counts]))
    return int(np.argmin(np.abs(quartiles - quartiles.mean())))


def _trimmed_mean(
    sample: FloatArray, total: float, reference: FloatArray, reference_total: float
) -> float:
    """Return the trimmed, precision-weighted mean of a sample's log2 ratios to the reference."""
    both = (sample > 0) & (reference > 0)
    sample, reference = sample[both], reference[both]
    share, reference_share = sample / total, reference / reference_total
    ratio = np.log2(share / reference_share)
    if not both.any() or np.abs(ratio).max() < 1e-6:
        return 0.0
    abundance = np.log2(share) + np.log2(reference_share)
    kept = _middle(ratio, _RATIO_TRIM) & _middle(abundance, _ABUNDANCE_TRIM)
    variance = (1 - share) / sample + (1 - reference_share) / reference
    return float(np.average(ratio[kept], weights=1 / variance[kept])) if kept.any() else 0.0


def _middle(values: FloatArray, trim: float) -> BoolArray:
    """Mark the values left after trimming the fraction `trim` from each end, by mid-ranks."""
    n_cut = int(len(values) * trim)
    ordered = np.sort(values)
    edges = ordered[[n_cut, -1 - n_cut]]
    low_rank, high_rank = (
        ordered.searchsorted(edges) + 1 + ordered.searchsorted(edges, "right")
    ) / 2
    above = values >= edges[0] if low_rank >= n_cut + 1 else values > edges[0]
    below = values <= edges[1] if high_rank <= len(values) - n_cut else values < edges[1]
    return above & below
