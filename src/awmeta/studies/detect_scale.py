"""Detect whether a study holds counts, intensities or logarithms, and convert its values.

Counts stay counts here, and everything else becomes log2. Matrices are samples x genes.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray
from ..genes.matching import evenly_spaced
from ..io.formats.geo import descriptions, stated_bases
from .counts import is_whole
from .source import PreparationLog, Source

#: A study's scale is guessed from about this many values, so that large studies take no longer.
_ENOUGH_VALUES = 50_000
#: No log2 intensity or log count is larger than this, so larger values are unlogged.
_LARGEST_LOG = 50
#: Nearly all log2 expression values are below this, while many unlogged ones are above it.
_USUAL_LARGEST_LOG = 30
#: Non-integer values can be estimated counts, such as Salmon's, only if the median sample's total
#: is above this. That rules out TPM values, which add up to one million.
_SMALLEST_LIBRARY = 2e6
#: Non-integer values are taken as estimated counts only if at least this fraction of them is zero.
_FEWEST_ZEROS = 0.01
#: They are also estimated counts if more than this fraction of the small ones is whole. Rounding to
#: one decimal would make a tenth whole.
_MANY_WHOLE = 0.3
#: The 99th percentile of logarithms is under this many times their median. That of FPKM is far
#: above.
_LOG_SKEW = 8
#: Fractions of 0 and 1 have no finite M-value, so they are moved in by this much.
_LEAST_FRACTION = 0.001
#: The ids of Illumina's methylation probes.
_CPG = re.compile(r"cg\d{8}|ch\.\w+\.\d+[FR]")
#: The factors that convert other logarithms to log2.
_TO_LOG2 = {"log10": math.log2(10), "ln": math.log2(math.e)}

# Thresholds that distinguish protein intensities from read counts.

#: A gene with this many reads in most samples does not have zero reads in another by chance. Such
#: zeros suggest protein intensities, where 0 means "not detected".
_NO_CHANCE_ZERO = 1000
#: If the 1st percentile of the positive values is at most this, they are not protein intensities.
_FEW_READS = 5
#: In read counts, the 1st percentile of the positive values is seldom as large as this.
_MANY_READS = 100
#: If this fraction of genes is zero in some samples but not all, zeros may mean "not detected". Far
#: fewer genes are truly off in only some samples, as XIST and the Y chromosome's genes are.
_COMMON_DROP_OUT = 0.1
#: The median count of a deeply sequenced targeted panel can be as high as this.
_DEEPEST_PANEL = 2e4
#: Values with a median this high are not read counts: a sample would need some ten billion reads.
_BEYOND_COUNTS = 1e6

# Thresholds that recognize unlogged ratios, and logarithms of raw counts.

#: It takes at least this many values to recognize unlogged ratios by their distribution.
_FEWEST_FOR_RATIOS = 100
#: Counts up to this size can be recovered from a logarithm that was rounded to three decimals.
_LARGEST_RECOVERABLE_COUNT = 200
#: A back-transformed log value is taken for a read count if it is this close to an integer. A value
#: that is not a count comes so close with probability 0.2.
_NEAR_WHOLE = 0.1
#: At least this many different small counts must occur before values are taken as logged counts.
_FEWEST_DISTINCT_COUNTS = 12
#: If the largest library size is at most this many times the smallest, the samples were probably
#: normalized. Even in raw counts, such small differences in sequencing depth do little harm.
_EQUAL_TOTALS = 1.2
#: A study's values were clipped from below (floored) if their minimum occurs more than this many
#: times as often as any other value.
_FLOOR_EXCESS = 3


class Logarithm(NamedTuple):
    """The transformation log(count + offset), in some base."""

    base: float = 2
    offset: float = 1

    def __str__(self) -> str:
        return f"{'ln' if self.base == math.e else f'log{self.base}'}(count + {self.offset})"

    def undo(self, values: FloatArray) -> None:
        np.power(self.base, values, out=values)
        values -= self.offset
        np.maximum(values, 0, out=values)
        # Rounding removes floating-point error, so that integer counts and zeros are exact again.
        np.round(values, 2, out=values)


_LOGARITHMS = (Logarithm(), Logarithm(2, 0.5), Logarithm(math.e), Logarithm(10))


def looks_like_intensities(values: FloatArray) -> bool:
    """Return whether unlogged values look like protein intensities rather than read counts.

    Counts include small values such as 1, 2 and 3. Intensities jump from thousands straight to
    zero, where a protein was not detected.
    """
    values = _some_genes(values)
    seen = values > 0
    if not seen.any() or (lowest := np.quantile(values[seen], 0.01)) <= _FEW_READS:
        return False
    drop_out, typical = _drop_out(values), np.median(values[seen])
    if not drop_out.any():
        return bool(lowest >= _MANY_READS and typical >= _BEYOND_COUNTS)
    level = np.median(values[seen & drop_out])
    if drop_out.mean() >= _COMMON_DROP_OUT:
        # In read counts, and in microarrays whose negative values were set to 0, only weakly
        # expressed genes have zeros. In protein intensities, abundant proteins have zeros too.
        totals = np.nansum(values, axis=0)
        is_strong = totals > np.quantile(totals, 0.9)
        if level >= _MANY_READS and drop_out[is_strong].sum() > _COMMON_DROP_OUT * is_strong.sum():
            return True
    elif typical < _DEEPEST_PANEL and is_whole(values):
        return False
    return bool(lowest >= _MANY_READS and level >= _NO_CHANCE_ZERO)


def has_zeros_for_gaps(logs: FloatArray) -> bool:
    """Return whether 0 seems to mean "not detected" in these log values.

    That is so if many genes have zeros, while nearly all other values are far above 0.
    """
    logs = _some_genes(logs)
    if _drop_out(logs).mean() < _COMMON_DROP_OUT:
        return False
    return bool(np.quantile(logs[logs > 0], 0.01) >= math.log2(_MANY_READS))


def _drop_out(values: FloatArray) -> BoolArray:
    """Mark the genes that are 0 in some samples but not all. Ignore samples that are all zeros."""
    seen = values > 0
    return (values[seen.any(axis=1)] == 0).any(axis=0) & seen.any(axis=0)


def looks_like_ratios(values: FloatArray) -> bool:
    """Return whether the values look like unlogged ratios, most of which are near 1.

    Log values and TPM can have a median near 1 too, but many of them are then close to 0.
    """
    values = _some_genes(values)
    present = values[~np.isnan(values)]
    if len(present) < _FEWEST_FOR_RATIOS or 2 * (present > 2).sum() > len(present):
        return False
    low, median, high = np.quantile(present, [0.05, 0.5, 0.95])
    return bool(0.7 < median < 1.4 and low > 0.1 and 1 < high < 10)


def carries_depth(values: FloatArray, logarithm: Logarithm) -> bool:
    """Return whether logged whole numbers are raw counts that still differ in sequencing depth.

    Older microarrays have whole-number intensities too. Unlike counts, those have equal sample
    totals, or a floor: a minimum to which all smaller values were raised.
    """
    totals = [np.nansum(logarithm.base**row) for row in values]
    some = _some_genes(values)
    lowest, n_values = np.unique(some[~np.isnan(some)], return_counts=True)
    has_floor = lowest[0] > 0 and n_values[0] > _FLOOR_EXCESS * n_values[1:].max()
    return bool(max(totals) > _EQUAL_TOTALS * min(totals) and not has_floor)


def count_logarithm(values: FloatArray) -> Logarithm | None:
    """Return the transformation, such as log2(count + 1), that gave these values, or None."""
    values = _some_genes(values)
    for logarithm in _LOGARITHMS:
        small = values[values < math.log(_LARGEST_RECOVERABLE_COUNT, logarithm.base)]
        counts = logarithm.base**small - logarithm.offset
        counts = counts[counts > 0.5]
        nearest = np.rint(counts).astype(int)
        n_values = np.bincount(nearest)
        n_whole = np.bincount(nearest, np.abs(counts - nearest) < _NEAR_WHOLE)
        # For each count (1, 2, 3, ...), find what fraction of the values that round to it are
        # nearly integers. Averaging over counts keeps one very frequent value from dominating.
        shares = n_whole[n_values > 0] / n_values[n_values > 0]
        if (
            len(shares) >= _FEWEST_DISTINCT_COUNTS
            and shares[: 3 * _FEWEST_DISTINCT_COUNTS].mean() > 0.75
        ):
            return logarithm
    return None


def _some_genes(values: FloatArray) -> FloatArray:
    return values[:, :: 1 + values.size // _ENOUGH_VALUES]


def choose_scale(
    asked: str, values: FloatArray, low: float, high: float, log: PreparationLog
) -> str:
    """Return the scale that the user `asked` for, or detect it if that is "auto".

    `low` and `high` are the smallest and the largest value.
    """
    source = log.source
    if source.scale is not None:
        return source.scale
    if (asked == "counts" and low < 0) or (asked == "log_counts" and low < -1):
        raise source.error("values_contradict_scale.negative", low=low, scale=asked)
    if asked in ("log10", "ln", "log_counts") and high > _LARGEST_LOG:
        raise source.error("values_contradict_scale.too_large", high=high, scale=asked)
    if asked == "beta" and (low < 0 or high > 1):
        raise source.error("values_contradict_scale.no_fractions", low=low, high=high)
    if asked == "linear" and low >= 0 and looks_like_ratios(values):
        log.warn("ratios_as_linear")
    return detect_scale(values, low, high, log) if asked == "auto" else asked


def _kind_of_logarithm(values: FloatArray, low: float, high: float, log: PreparationLog) -> str:
    """Return the scale of values that are as small as logarithms."""
    source, logged = log.source, log.source.uns.get("log1p")
    if low < 0 and _are_z_scores(values, source):
        return "standardized"
    if low == 0 and has_zeros_for_gaps(values):
        log.warn("scale_guessed.zeros")
        return "log_intensity"
    if isinstance(logged, dict) and logged.get("base") != 2:
        if low >= 0 and logged.get("base") in (None, 10):
            log.warn("scale_guessed.scanpy")
            return "log10" if logged.get("base") else "ln"
        log.warn("not_log2_units.scanpy")
    elif "stated_scale" not in source.uns.get("awmeta_source", ()):
        bases = stated_bases(descriptions(source.obs), max(high, -low))
        if other := next((base for base in bases if base != "log"), None):
            log.warn("not_log2_units.geo", stated=other)
    return "log"


def _are_z_scores(values: FloatArray, source: Source) -> bool:
    """Return whether the genes were scaled to a mean of 0 and an SD of 1.

    That may hold for the samples in use (`values`), or for all of the study's.
    """

    def are_scaled(values: FloatArray) -> bool:
        values = _some_genes(values)
        # Most studies show at a glance that their genes are not centred.
        if np.mean((np.abs(values.mean(axis=0)) > 0.1) & (values[0] != values[-1])) > 0.1:
            return False
        n = np.isfinite(values).sum(axis=0)
        values, n = values[:, n > 2], n[n > 2]
        means, spreads = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        # The tolerance allows for scaling by most of the samples. Chance would keep only about half
        # of the genes within it, even if their values were standard normal.
        tolerance = np.minimum(0.1, 1 / np.sqrt(n))
        misses = np.minimum(np.abs(spreads - 1), np.abs(spreads * np.sqrt(n / (n - 1)) - 1))
        is_scaled = (np.maximum(np.abs(means), misses) < tolerance)[spreads > 0]
        return len(is_scaled) > 4 and bool(is_scaled.mean() > 0.9)

    # cBioPortal scales by the normal or diploid samples alone, and says so in the file's name.
    file = Path(str(source.uns.get("awmeta_source", {}).get("file", ""))).name
    if re.search(r"(?i)z[-_ ]?score", file) or are_scaled(values):
        return True
    n_samples = len(source.obs)
    is_part = len(values) < n_samples and abs(float(np.nanmedian(_some_genes(values)))) < 1
    return is_part and are_scaled(source.read(np.arange(n_samples)))


def _are_methylation_probes(var: pd.DataFrame) -> bool:
    names = var.get("ID_REF", var.index)
    return bool(np.mean([bool(_CPG.match(str(name))) for name in evenly_spaced(names)]) > 0.5)


def _are_estimated_counts(values: FloatArray) -> bool:
    """Return whether many values are whole, as where most genes' reads map to one place.

    Rounding to some significant digits makes only the large values whole, so the small ones count.
    """
    values = _some_genes(values)
    values = values[values > max(np.nanmin(values), 0)]  # The minimum may be a floor.
    if not len(values):
        return False
    small = values[values <= np.quantile(values, 0.25)]
    return bool((small % 1 == 0).mean() > _MANY_WHOLE)


def detect_scale(values: FloatArray, low: float, high: float, log: PreparationLog) -> str:
    """Guess the scale of the values, and warn if the guess is uncertain.

    `low` and `high` are the smallest and the largest value.
    """
    stated = _stated_scale(log.source.uns.get("awmeta_source"), low, high)
    if stated == "qPCR":
        log.warn("unclear_scale.qpcr")
    elif stated:
        log.normalize = "unnormalized" in log.source.uns["awmeta_source"]
        return stated
    if low >= 0 and high > _LARGEST_LOG and looks_like_intensities(values):
        return "intensity"
    if low >= 0 and all(is_whole(row) for row in values):
        if high <= _LARGEST_LOG or not _is_array_of_geo(log.source):
            return "counts"
        log.warn("scale_guessed.rounded_intensities")
        return "linear"
    if low >= 0 and high <= 1 and values.size >= _FEWEST_FOR_RATIOS:
        return "beta" if _are_methylation_probes(log.source.var) else "standardized"
    if low >= 0 and looks_like_ratios(values):
        log.warn("scale_guessed.ratios")
        return "intensity"
    if high > _LARGEST_LOG:
        return _counts_or_linear(values, low, high, log)
    logarithm = count_logarithm(values) if low >= -1 else None
    if logarithm and carries_depth(values, logarithm):
        log.warn("scale_guessed.log_counts", logarithm=str(logarithm))
        return "log_counts"
    return _kind_of_logarithm(values, low, high, log)


def _is_array_of_geo(source: Source) -> bool:
    """Return whether the study comes from GEO and was measured on microarrays.

    GEO gives array samples the type "RNA" and sequenced ones "SRA". Its curated data sets (GDS) are
    all arrays.
    """
    accession = str(source.uns.get("awmeta_source", {}).get("accession", ""))
    is_hybridized = bool(accession) and set(source.obs.get("type", ())) == {"RNA"}
    return is_hybridized or accession.startswith("GDS")


def _stated_scale(reader_notes: object, low: float, high: float) -> str | None:
    """Return the scale, such as "log", that the study's file stated, if the values still fit it."""
    stated = reader_notes.get("stated_scale") if isinstance(reader_notes, Mapping) else None
    if not isinstance(reader_notes, Mapping) or stated is None:
        return None
    if stated in ("intensity", "counts"):
        return stated if low >= 0 and high > _LARGEST_LOG else None
    if stated in ("ct", "qPCR"):
        return stated if high > 0 else None
    largest = float(reader_notes.get("largest_value", _LARGEST_LOG))
    return stated if max(high, -low) <= 1.01 * largest else None


def _counts_or_linear(values: FloatArray, low: float, high: float, log: PreparationLog) -> str:
    """Distinguish estimated counts, such as Salmon's, from normalized values, such as TPM."""
    totals = np.array([np.nansum(row) for row in values])
    if low >= 0 and np.median(totals) > _SMALLEST_LIBRARY:
        n_zeros = sum(np.count_nonzero(row == 0) for row in values)
        if n_zeros >= _FEWEST_ZEROS * _n_present(values):
            return "counts"
    if low >= 0 and _are_estimated_counts(values) and not _is_array_of_geo(log.source):
        return "counts"

    some = _some_genes(values)
    median, top = np.quantile(np.append(some[some > 0], high), [0.5, 0.99])
    if top < _USUAL_LARGEST_LOG and top < _LOG_SKEW * median:
        log.warn("unclear_scale.linear_or_log", high=high)
    elif totals.max() > 2 * totals.min():
        log.warn("scale_guessed.linear_or_counts")
        log.normalize = True
    return "linear"


def convert(values: FloatArray, scale: str) -> int:
    """Convert the values to counts or log2, in place.

    Return the number of negative values that had to be set to zero or to missing.
    """
    n_negative = 0
    if scale in _TO_LOG2:
        values *= _TO_LOG2[scale]
    elif scale == "log_counts":
        (count_logarithm(values) or Logarithm()).undo(values)
    elif scale == "log_intensity":
        values[values == 0] = np.nan
    elif scale == "ct":
        values *= -1
    elif scale == "beta":
        # These are the M-values of Du et al. (2010), BMC Bioinformatics 11:587.
        np.clip(values, _LEAST_FRACTION, 1 - _LEAST_FRACTION, out=values)
        np.log2(values / (1 - values), out=values)
    elif scale in ("linear", "intensity"):
        for row in values:
            n_negative += int(np.count_nonzero(row < 0))
            positive = (
                np.maximum(row, 0) + 1 if scale == "linear" else np.where(row > 0, row, np.nan)
            )
            np.log2(positive, out=row)
    return n_negative


def _n_present(values: FloatArray) -> int:
    return values.size - sum(int(np.count_nonzero(np.isnan(row))) for row in values)
