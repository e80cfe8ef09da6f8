"""Compute a digest: a few numbers that show whether a study has changed since it was analysed.

An ordinary hash would change with any rounding error, such as from saving in single precision.
Instead, each sample's values are summed with pseudo-random weights that depend on the gene names.
The sum is used as an angle, which gives the sample a point on the unit circle. The digest holds the
total of these points, which reveals changed values. It also holds their total after rotating each
point by an angle that encodes the sample's labels, which reveals changed labels. Rounding barely
moves the totals, and reordering or renaming samples does not move them at all.

Saved results contain digests, so this calculation must give the same numbers in every version.
"""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._types import FloatArray
from .._wording import level_key
from ..genes.matching import name_checksums
from .design import Design
from .study import Study, StudySet

#: The rounding error that a study's checksum tolerates in each expression value, as a fraction of
#: the largest value. It is about ten times the rounding error of float32.
_ROUNDING = 5e-7
#: In the checksum, a missing value counts as this arbitrary multiple of the largest value.
_MISSING_VALUE = -1.37
#: Two odd multipliers for hashing. Each turns a gene name's checksum into 64 pseudo-random bits,
#: from which `_gene_weights` makes one weight for that gene.
_MIXERS = np.array([[0x9E3779B97F4A7C15], [0xBF58476D1CE4E5B9]], dtype=np.uint64)


def digest_studies(prepared: StudySet) -> dict[str, str]:
    """Return each study's digest: a checksum of its values and labels that tolerates rounding."""
    return {name: _as_text(unit, totals) for name, unit, totals in _all_totals(prepared, {})}


def first_change(digests: dict[str, str], prepared: StudySet) -> tuple[str, str] | None:
    """Find the first study that no longer matches its stored checksum (digest), or return None.

    Return its name and what differs: "values" or "labels".
    """
    stored = {name: np.array(text.split(), dtype=float) for name, text in digests.items()}
    n_values = {s.name: len(s.values) * (s.values.shape[1] + 1000) for s in prepared.studies}
    for name, _, totals in _all_totals(prepared, {name: stored[name][0] for name in stored}):
        distances = np.abs(totals - stored[name][1:].reshape(2, -1)).max(axis=1)
        # The rounding error of a checksum grows with the square root of the number of values in it.
        # `n_values` includes 1,000 extra per sample, to widen the tolerance: numeric labels, such
        # as survival times, have rounding errors too, which matter in a study with few genes.
        allowed = _ROUNDING * np.sqrt(n_values.get(name, 3 * (len(prepared.genes) + 1000)))
        for part, distance in zip(("values", "labels"), distances, strict=True):
            if not distance <= allowed:
                return name, part
    return None


def _all_totals(
    prepared: StudySet, units: Mapping[str, float]
) -> Iterator[tuple[str, float, FloatArray]]:
    """Yield each study's name, the scale of its values (`unit`), and its checksums (`totals`).

    Values are divided by `unit`, which is roughly the largest of them. When checking a stored
    digest, pass the stored `units`, so that both checksums are computed on the same scale.
    """
    weights = _gene_weights(prepared.genes)
    for study in prepared.studies:
        unit = units.get(study.name) or _unit(study.values[:2])
        yield study.name, unit, _study_totals(study, weights, unit)
    # A result table has no samples, so treat its p-values, effects and standard errors as if they
    # were the values of three samples.
    columns = [
        (t.log_pvalues("two-sided", prepared.genes), t.effect, t.error) for t in prepared.tables
    ]
    kinds = np.flatnonzero(
        [any(c is not None for c in kind) for kind in zip(*columns, strict=True)]
    )
    for table, table_columns in zip(prepared.tables, columns, strict=True):
        values = np.full((len(kinds), len(prepared.genes)), np.nan)
        for row, kind in zip(values, kinds, strict=True):
            if table_columns[kind] is not None:
                row[table.gene_positions] = table_columns[kind]
        unit = units.get(table.name) or _unit(values)
        yield table.name, unit, _totals(_points(values, weights, unit), kinds)


def _study_totals(study: Study, weights: FloatArray, unit: float) -> FloatArray:
    weights = weights.take(study.gene_positions, axis=1)
    if study.library_sizes is not None:
        # TMM trims genes by rank, so a rounding error can change a sample's normalization factor
        # and shift all its log values. Centring the gene weights makes the checksum ignore that.
        weights -= weights.mean(axis=1, keepdims=True)
    points = _points(study.values, weights, unit)
    return _totals(points, _label_angles(study.design, points[0].real))


def _gene_weights(genes: pd.Index) -> FloatArray:
    """Hash each gene name to two weights for the checksum, each uniform on -2 to -1 and 1 to 2."""
    bits = name_checksums(genes) * _MIXERS
    bits = (bits ^ (bits >> np.uint64(32))) * _MIXERS
    uniform = bits.view(np.int64) / 2.0**63
    return uniform + np.copysign(1, uniform)


def _unit(values: FloatArray) -> float:
    return float(f"{np.fmax.reduce(np.abs(values), axis=None, initial=0):.2g}") or 1.0


def _points(values: FloatArray, weights: FloatArray, unit: float) -> np.ndarray:
    """Map each sample to the unit circle, with its weighted sum over the genes as the angle."""
    # A sample with missing values gets a NaN sum, which the loop below recomputes. If the first
    # sample has missing values, most others will too, so skip the matrix product.
    if np.isnan(values[0]).any():
        sums = np.full((len(weights), len(values)), np.nan)
    else:
        sums = np.array([values @ row for row in weights])
    for sample in np.flatnonzero(np.isnan(sums[0])):
        sums[:, sample] = weights @ np.where(
            np.isnan(values[sample]), _MISSING_VALUE * unit, values[sample]
        )
    return np.exp(1j * (sums / unit))


def _label_angles(design: Design, projections: FloatArray) -> FloatArray:
    """Hash each sample's label, pair, subject and covariates into one angle, for the checksum.

    `projections` summarizes each sample's expression in one number. Pairs and covariates are
    represented by their fitted values in a regression of `projections` on them, because fitted
    values stay the same when pairs are renamed or covariates recoded.
    """
    if design.levels:
        codes = [zlib.crc32(ascii(level_key(level)).encode()) / 2**29 for level in design.levels]
        angles = design.response + np.take(codes, design.response.astype(int))
    else:
        largest = np.abs(design.response).max() or 1.0
        angles = 5 * design.response / largest + np.log(largest)
    if design.modifier is not None:
        angles += 3 * design.modifier
    if design.event is not None:
        angles += 2 * design.event
    if design.pairs is not None:
        angles += (np.bincount(design.pairs, projections) / np.bincount(design.pairs))[design.pairs]
    if design.subjects is not None:
        angles += [zlib.crc32(ascii(subject).encode()) / 2**29 for subject in design.subjects]
    # Estimated hidden factors (surrogate variables) stay out of the checksum, because they would
    # magnify the rounding errors of the expression values that they come from.
    if (covariates := design.given_covariates) is not None and covariates.size:
        centred = covariates - covariates.mean(axis=0)
        columns = centred / np.linalg.norm(centred, axis=0)
        angles += columns @ np.linalg.lstsq(columns, projections, rcond=1e-10)[0]
    return angles


def _totals(points: np.ndarray, angles: np.ndarray) -> FloatArray:
    """Return two rows of checksums: the first for the values, and the second for the labels too.

    `points` codes each sample's values as a complex number, and `angles` codes its labels. The rows
    are the sums of `points` and of ``points * exp(i * angles)``, as real and imaginary parts.
    """
    rotated = points * np.exp(1j * angles)
    return np.array([points.sum(axis=1), rotated.sum(axis=1)]).view(np.float64)


def _as_text(unit: float, totals: FloatArray) -> str:
    return " ".join([f"{unit:g}", *(f"{total:.6f}" for total in totals.flat)])
