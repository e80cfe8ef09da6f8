"""Compute a digest: a few numbers that show whether a study has changed since it was analysed.

An ordinary hash would change with any rounding error, such as from saving in single precision.
Instead, each sample's values are summed with pseudo-random weights that depend on the gene names.
The sum is used as an angle, which gives the sample a point on the unit circle. The digest is the
total of these points, once as they are and once rotated by an angle that encodes each sample's
labels. Rounding barely moves the totals, and reordering or renaming samples does not move them at
all, but a real change of values or labels does.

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

#: The rounding error allowed in each value, as a fraction of the largest value. It is about ten
#: times that of single precision.
_ROUNDING = 5e-7
#: The arbitrary number that replaces a missing value, as a multiple of the largest value.
_MISSING_VALUE = -1.37
#: Two odd multipliers that mix the checksum of a gene's name into 64 pseudo-random bits. Each gives
#: one set of gene weights.
_MIXERS = np.array([[0x9E3779B97F4A7C15], [0xBF58476D1CE4E5B9]], dtype=np.uint64)


def digest_studies(prepared: StudySet) -> dict[str, str]:
    """Return the digest of each study and result table, as stored in ``params["digest"]``."""
    return {name: _as_text(unit, totals) for name, unit, totals in _all_totals(prepared, {})}


def first_change(digests: dict[str, str], prepared: StudySet) -> tuple[str, str] | None:
    """Find the first study that no longer matches its digest, or return None.

    Return its name and what differs: "values" or "labels".
    """
    stored = {name: np.array(text.split(), dtype=float) for name, text in digests.items()}
    n_values = {s.name: len(s.values) * (s.values.shape[1] + 1000) for s in prepared.studies}
    for name, _, totals in _all_totals(prepared, {name: stored[name][0] for name in stored}):
        distances = np.abs(totals - stored[name][1:].reshape(2, -1)).max(axis=1)
        # Independent rounding errors grow with the square root of the number of values. The 1,000
        # extra values per sample allow for rounding in the labels.
        allowed = _ROUNDING * np.sqrt(n_values.get(name, 3 * (len(prepared.genes) + 1000)))
        for part, distance in zip(("values", "labels"), distances, strict=True):
            if not distance <= allowed:
                return name, part
    return None


def _all_totals(
    prepared: StudySet, units: Mapping[str, float]
) -> Iterator[tuple[str, float, FloatArray]]:
    """Yield each study's name, unit and totals.

    The unit is the size of a large value, by which the sums are divided. It is taken from `units`
    if the study is listed there, and otherwise from the data.
    """
    weights = _gene_weights(prepared.genes)
    for study in prepared.studies:
        unit = units.get(study.name) or _unit(study.values[:2])
        yield study.name, unit, _study_totals(study, weights, unit)
    # In a result table, the p-values, effects and errors take the place of three samples.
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
        # TMM trims genes by rank, so a rounding error can shift all log values of a sample by a
        # constant. Weights that sum to zero are not affected by such a shift.
        weights -= weights.mean(axis=1, keepdims=True)
    points = _points(study.values, weights, unit)
    return _totals(points, _label_angles(study.design, points[0].real))


def _gene_weights(genes: pd.Index) -> FloatArray:
    """Return two pseudo-random weights per gene name, from 1 to 2 in size and of either sign."""
    bits = name_checksums(genes) * _MIXERS
    bits = (bits ^ (bits >> np.uint64(32))) * _MIXERS
    uniform = bits.view(np.int64) / 2.0**63
    return uniform + np.copysign(1, uniform)


def _unit(values: FloatArray) -> float:
    """Return the largest absolute value, rounded to two digits, or 1 if all are zero."""
    return float(f"{np.fmax.reduce(np.abs(values), axis=None, initial=0):.2g}") or 1.0


def _points(values: FloatArray, weights: FloatArray, unit: float) -> np.ndarray:
    """Return each sample's point on the complex unit circle, for each row of weights."""
    # If the first sample has missing values, most others will too. The matrix product would then
    # give only NaN, so go straight to the loop below.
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
    """Return an angle for each sample that encodes its label, pair, subject and covariates.

    `projections` has one number per sample, computed from its values. Pairs and covariates enter
    through their least-squares fit to those numbers, so renaming or recoding them changes nothing.
    """
    if design.levels:
        codes = [zlib.crc32(ascii(level_key(level)).encode()) / 2**29 for level in design.levels]
        angles = design.response + np.take(codes, design.response.astype(int))
    else:
        largest = np.abs(design.response).max() or 1.0
        angles = 5 * design.response / largest + np.log(largest)
    if design.event is not None:
        angles += 2 * design.event
    if design.pairs is not None:
        angles += (np.bincount(design.pairs, projections) / np.bincount(design.pairs))[design.pairs]
    if design.subjects is not None:
        angles += [zlib.crc32(ascii(subject).encode()) / 2**29 for subject in design.subjects]
    # Hidden factors are left out. They are computed from the values, and would magnify rounding
    # errors.
    if (covariates := design.given_covariates) is not None and covariates.size:
        centred = covariates - covariates.mean(axis=0)
        columns = centred / np.linalg.norm(centred, axis=0)
        angles += columns @ np.linalg.lstsq(columns, projections, rcond=1e-10)[0]
    return angles


def _totals(points: np.ndarray, angles: np.ndarray) -> FloatArray:
    """Sum the points: one row as they are, and one after rotating them by the label angles.

    Each complex total is returned as its real and imaginary parts.
    """
    rotated = points * np.exp(1j * angles)
    return np.array([points.sum(axis=1), rotated.sum(axis=1)]).view(np.float64)


def _as_text(unit: float, totals: FloatArray) -> str:
    return " ".join([f"{unit:g}", *(f"{total:.6f}" for total in totals.flat)])
