"""A few numbers that tell whether a study is still the one that was analysed.

A hash of the bytes would change with a last bit. Here each sample is summed over its genes, with
weights drawn from their names, and the sum is taken as an angle. The points at those angles are
added up: once as they are, and once turned by each sample's labels. Rounding barely moves the
totals, and neither order nor the samples' names move them at all. Any real change does.

Saved results hold these numbers, so the recipe must never change.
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

#: Of the largest value, for each value: some ten times the rounding of single precision.
_ROUNDING = 5e-7
#: Stands in for a missing value, in units of the largest.
_GAP = -1.37
#: Odd numbers that spread a name's checksum over 64 bits, one for each of two sums.
_MIXERS = np.array([[0x9E3779B97F4A7C15], [0xBF58476D1CE4E5B9]], dtype=np.uint64)


def digest_studies(prepared: StudySet) -> dict[str, str]:
    """The digest of each study and result table, for ``params["digest"]``."""
    return {name: _as_text(unit, totals) for name, unit, totals in _all_totals(prepared, {})}


def first_change(digests: dict[str, str], prepared: StudySet) -> tuple[str, str] | None:
    """The first study that differs from its digest, and whether in "values" or in "labels"."""
    stored = {name: np.array(text.split(), dtype=float) for name, text in digests.items()}
    n_values = {s.name: len(s.values) * (s.values.shape[1] + 1000) for s in prepared.studies}
    for name, _, totals in _all_totals(prepared, {name: stored[name][0] for name in stored}):
        moved = np.abs(totals - stored[name][1:].reshape(2, -1)).max(axis=1)
        # Errors of rounding add up as a random walk. The labels add some of their own.
        allowed = _ROUNDING * np.sqrt(n_values.get(name, 3 * (len(prepared.genes) + 1000)))
        for part, distance in zip(("values", "labels"), moved, strict=True):
            if not distance <= allowed:
                return name, part
    return None


def _all_totals(
    prepared: StudySet, units: Mapping[str, float]
) -> Iterator[tuple[str, float, FloatArray]]:
    """Each study's name, unit and totals. A unit that is not among `units` is measured."""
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
        # TMM trims by rank, so a last bit can shift a whole sample. Centred weights ignore that.
        weights -= weights.mean(axis=1, keepdims=True)
    points = _points(study.values, weights, unit)
    return _totals(points, _label_angles(study.design, points[0].real))


def _gene_weights(genes: pd.Index) -> FloatArray:
    """Two rows of weights, of size 1 to 2 and either sign."""
    bits = name_checksums(genes) * _MIXERS
    bits = (bits ^ (bits >> np.uint64(32))) * _MIXERS
    uniform = bits.view(np.int64) / 2.0**63
    return uniform + np.copysign(1, uniform)


def _unit(values: FloatArray) -> float:
    return float(f"{np.fmax.reduce(np.abs(values), axis=None, initial=0):.2g}") or 1.0


def _points(values: FloatArray, weights: FloatArray, unit: float) -> np.ndarray:
    """Each sample's place on the unit circle, for each row of weights."""
    if np.isnan(values[0]).any():  # Gaps seldom come alone, so spare the first attempt.
        sums = np.full((len(weights), len(values)), np.nan)
    else:
        sums = np.array([values @ row for row in weights])
    for sample in np.flatnonzero(np.isnan(sums[0])):
        sums[:, sample] = weights @ np.where(np.isnan(values[sample]), _GAP * unit, values[sample])
    return np.exp(1j * (sums / unit))


def _label_angles(design: Design, marks: FloatArray) -> FloatArray:
    """Pairs and covariates count by how they fit the samples' `marks`, whatever their coding."""
    if design.levels:
        codes = [zlib.crc32(ascii(level_key(level)).encode()) / 2**29 for level in design.levels]
        angles = design.response + np.take(codes, design.response.astype(int))
    else:
        largest = np.abs(design.response).max() or 1.0
        angles = 5 * design.response / largest + np.log(largest)
    if design.event is not None:
        angles += 2 * design.event
    if design.pairs is not None:
        angles += (np.bincount(design.pairs, marks) / np.bincount(design.pairs))[design.pairs]
    if design.subjects is not None:
        angles += [zlib.crc32(ascii(subject).encode()) / 2**29 for subject in design.subjects]
    # Hidden factors follow from the rest, and would magnify its rounding.
    if (covariates := design.given_covariates) is not None and covariates.size:
        centred = covariates - covariates.mean(axis=0)
        columns = centred / np.linalg.norm(centred, axis=0)
        angles += columns @ np.linalg.lstsq(columns, marks, rcond=1e-10)[0]
    return angles


def _totals(points: np.ndarray, angles: np.ndarray) -> FloatArray:
    """A row for the values alone and one with the labels, as real and imaginary parts."""
    turned = points * np.exp(1j * angles)
    return np.array([points.sum(axis=1), turned.sum(axis=1)]).view(np.float64)


def _as_text(unit: float, totals: FloatArray) -> str:
    return " ".join([f"{unit:g}", *(f"{total:.6f}" for total in totals.flat)])
