"""Checks for samples that occur twice: technical replicates and duplicates."""

import math
import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from .._wording import counted, listing
from ..studies.measuring import accessions_of
from ..studies.source import read_labels
from .base import Check, Finding, excluding, median, require
from .qc_fit import (
    FEWEST_GENES,
    MatrixQCFit,
    QCFit,
    correlation,
    regularized_sd,
    row_means,
    squared_distances,
)

# Several columns for one sample, such as the lanes of a library.

_SOURCE = re.compile(r"(bio.?sample|donor|patient|subject|individual)(.?(id|name))?", re.I)
#: Below this mean count, biology adds too little to Poisson's noise to be seen.
_LEAST_COUNT = 30
#: Variances in units of Poisson's: lanes have 1, and separate samples of one group have more.
_TECHNICAL, _BIOLOGICAL = 1.3, 2.0


class Replicates(Check):
    kind = "replicates"
    title = "Technical replicates pass for samples"

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        same_group = sketch.design.response[:, None] == sketch.design.response
        named = [key for key in sketch.sheet.columns if _SOURCE.fullmatch(str(key))]
        is_counts = sketch.study.library_sizes is not None
        require(is_counts or named, "it needs counts, or a sample column that names the donor")
        if is_counts and (alike := _poisson_alike(sketch, same_group)).any():
            keys = [key for key in sketch.sheet.columns if _fits(_sharing(sketch, key), alike)]
            remedy = "Name the column that tells which belong together in replicate_key="
            if keys:
                remedy = f'Sum them with replicate_key="{keys[0]}"'
            seen = "differ from another only by the noise of counting, as lanes of one library do"
            return self._finding(sketch, alike, seen, remedy)
        for key in named:
            sharing = _sharing(sketch, key)
            # One value for a whole group describes the group, and not a donor.
            if (alike := sharing & same_group).any() and (same_group & ~sharing).sum() > len(alike):
                remedy = f'Merge them with replicate_key="{key}"'
                if (sharing & ~same_group).any():
                    remedy = "Merge them with replicate_key= and a column for donor and group"
                return self._finding(sketch, alike, f"share their {key!r} with another", remedy)
        return None

    def _finding(self, sketch: MatrixQCFit, alike: BoolArray, seen: str, remedy: str) -> Finding:
        one, other = sketch.samples[np.argwhere(alike)[0]]
        samples = sketch.samples[alike.any(axis=1)]
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {len(samples)} samples, such as {one!r} and {other!r}, "
            f"{seen}. They are not independent, which makes p-values far too small. {remedy}.",
            samples,
        )


def _poisson_alike(sketch: MatrixQCFit, same_group: BoolArray) -> BoolArray:
    sizes = np.asarray(sketch.study.library_sizes)[sketch.rows]
    shares = np.exp2(sketch.values) / 1e6
    deep = shares.mean(axis=0) * np.median(sizes) >= _LEAST_COUNT
    if deep.sum() < FEWEST_GENES:
        return same_group & False
    # The root of a Poisson count has a variance of a quarter.
    roots = np.sqrt(shares[:, deep])
    roots /= roots.sum(axis=1, keepdims=True) / roots.sum(axis=1).mean()
    variances = 4 * squared_distances(roots) / np.add.outer(1 / sizes, 1 / sizes)
    is_other = same_group if sketch.design.levels else np.ones_like(same_group)
    if not (variances[is_other] > _BIOLOGICAL).any():
        return same_group & False
    # A copy has no noise at all, and is a duplicate.
    return same_group & (variances > 0.5) & (variances < _TECHNICAL + 4 / np.sqrt(deep.sum()))


def _sharing(sketch: MatrixQCFit, key: object) -> BoolArray:
    """Which pairs of different samples have one value in this column."""
    codes = _codes(sketch.sheet[[key]].iloc[sketch.rows, 0])
    return (codes[:, None] == codes) & (codes >= 0) & ~np.eye(len(codes), dtype=bool)


def _codes(column: pd.Series) -> IntArray:
    return read_labels(column).codes


def _fits(sharing: BoolArray, alike: BoolArray) -> bool:
    return bool((sharing & alike).sum() >= 0.8 * (sharing | alike).sum())


# The same sample twice, in one study or in two, or two result tables of one data set.

#: Exact copies show in fewer genes than any other fault.
_FEWEST_GENES = 20
#: On Fisher's z scale: how far a match leads every other that either sample has.
_LEAD = 0.45
#: Keeps z finite.
_HIGHEST = 0.999999
#: Within a study: a match's squared distance, as a share of the next and of the usual nearest.
_CLOSE = 0.25
#: The same, where every sample may have a copy.
_VERY_CLOSE = 0.05
#: A squared distance that only rounding keeps from 0.
_EXACT = 1e-8
#: Of z-scores near 0 in two tables. Shared controls give 0.4, and one data set over 0.8.
_SAME_DATA = 0.6

Matches = tuple[IntArray, IntArray]
#: Centred rows, and their lengths.
Rows = tuple[np.ndarray, np.ndarray]


class Duplicate(Check):
    kind = "duplicate"
    title = "The same samples occur twice"

    def run(self) -> Iterator[Finding]:
        sketches = self.qc.sketches
        matrices = [sketch for sketch in sketches if isinstance(sketch, MatrixQCFit)]
        yield from super().run()
        for first, second in combinations(sketches, 2) if self.qc.independent else ():
            has_table = first not in matrices or second not in matrices
            if has_table and (finding := self._of_tables(first, second)):
                yield finding
        self._own = {sketch: _own_part(sketch) for sketch in matrices}
        self._accessions = {
            sketch: accessions_of(sketch.study.samples.tolist()) for sketch in matrices
        }
        yield from filter(None, (self._across(*pair) for pair in combinations(matrices, 2)))

    def of_study(self, sketch: MatrixQCFit) -> Finding | None:
        n_samples, n_genes = sketch.values.shape
        require(n_genes >= _FEWEST_GENES, f"it needs {_FEWEST_GENES} genes")
        require(n_samples >= 4, "it needs 4 samples")
        if self.qc.has(sketch.name, "replicates"):
            return None
        distances = squared_distances(_profiles(sketch))
        np.fill_diagonal(distances, np.inf)
        nearest, runner_up = np.sort(distances)[:, :2].T
        if nearest.min() > _CLOSE * runner_up.max() + _EXACT:
            return None
        following = np.minimum.outer(runner_up, runner_up)
        luck = np.exp(-8 / np.sqrt(n_genes))
        limit = np.maximum(_CLOSE * np.minimum(following, median(nearest)), _VERY_CLOSE * following)
        close = distances < luck * limit
        if (pairs := sketch.design.pairs) is not None:
            close &= pairs[:, None] != pairs
        one, other = np.nonzero(np.triu(close | (distances < _EXACT), 1))
        if not len(one):
            return None
        names = sketch.samples
        labels = ""
        if sketch.design.levels and (sketch.groups[one] != sketch.groups[other]).any():
            labels = " Their labels differ, so one may be wrong; a patient's two need pair_by=."
        return self.found(
            sketch.name,
            f"In study {sketch.name!r}, {_as_pairs(names[one], names[other])} are far more alike "
            "than any others, as one sample measured twice would be. Counted twice, they make "
            f"p-values too small.{labels} Merge them with replicate_key=, or use "
            f"{excluding(sketch.name, names[np.unique(other)])}.",
            names[np.union1d(one, other)],
        )

    def _across(self, first: MatrixQCFit, second: MatrixQCFit) -> Finding | None:
        matched, r = self._matches(first, second)
        in_geo = np.zeros(matched.shape, dtype=bool)
        if any(self._accessions[first]):
            in_geo = _equal_names(*(np.array(self._accessions[one]) for one in (first, second)))
        matched |= in_geo
        if first.design.subjects is not None and second.design.subjects is not None:
            matched &= ~_equal_names(first.design.subjects, second.design.subjects)
        if not matched.any() or not self.qc.independent:
            return None
        one, other = np.nonzero(matched)
        copies = second.samples[np.unique(other)]
        seen = f" of GEO: {listing(copies, 4)}"
        if (matched & ~in_geo).any():
            pairs = _as_pairs(first.samples[one], second.samples[other])
            typical = median(r[matched])
            seen = f", which match far beyond all others (correlation {typical:.2f}): {pairs}"
        remedy = f"Give each only once, with {excluding(second.name, copies)}"
        for sketch, rows in ((first, one), (second, other)):
            left = np.bincount(np.delete(sketch.groups, rows), minlength=sketch.groups.max() + 1)
            if not left.any():
                remedy = f"Leave out study {sketch.name!r}"
            elif left.min() < 2 and remedy.startswith("Give"):
                remedy = "Join the two studies, giving each sample only once"
        return self.found(
            second.name,
            f"Studies {first.name!r} and {second.name!r} share {counted(len(copies), 'sample')}"
            f"{seen}. The studies are not independent, which makes the combined p-values too "
            f"small. {remedy}, or name the shared subjects in subject_key=.",
            copies,
            other=first.name,
        )

    def _matches(self, first: MatrixQCFit, second: MatrixQCFit) -> tuple[BoolArray, FloatArray]:
        """Which samples of the two are one by their values, and each pair's correlation."""
        columns = _shared(first, second)
        if (n_genes := len(columns[0])) < _FEWEST_GENES:
            # A few genes can agree by chance in a sample, but not in a whole study.
            same = (first.values[:, None, columns[0]] == second.values[:, columns[1]]).all(axis=2)
            whole = n_genes > 0 and (same.any(axis=0).all() or same.any(axis=1).all())
            return same & whole, same.astype(float)
        # Residuals survive any normalization; the values themselves, a change of company.
        alike = _correlations(self._own[first], self._own[second], columns)
        plain = _correlations(
            (first.centred, first.lengths), (second.centred, second.lengths), columns
        )
        if self.qc.thorough:
            self.qc.similarity[first.name, second.name] = alike.astype(float)
        matched = _stand_out(alike, n_genes) | _stand_out(plain, n_genes) | (plain > 1 - 1e-10)
        return matched, np.maximum(alike, plain)

    def _of_tables(self, first: QCFit, second: QCFit) -> Finding | None:
        """Studies may agree in their changed genes, but only one data set has the same noise."""
        x, y = (
            one.z[own] for one, own in zip((first, second), _shared(first, second), strict=True)
        )
        if np.array_equal(np.abs(x), np.abs(y)) and len(np.unique(x)) > _FEWEST_GENES:
            seen = "have the same p-values"
        else:
            if not (first.signed and second.signed):
                x, y = np.abs(x), np.abs(y)
            central = (np.abs(x) < 2) & (np.abs(y) < 2)
            if central.sum() < 100 or (r := abs(correlation(x[central], y[central]))) < _SAME_DATA:
                return None
            seen = (
                f"agree even in their unchanged genes (correlation {r:.2f}), as on the same samples"
            )
        return self.found(
            second.name,
            f"Studies {first.name!r} and {second.name!r} {seen}. They are not independent, which "
            'makes the combined p-values too small. Leave one out, or pass correlation="auto".',
            other=first.name,
        )


def _profiles(sketch: MatrixQCFit) -> FloatArray:
    """Each sample's departure from the mean one, its own level aside, in the genes' spreads."""
    profiles = sketch.centred - row_means(sketch.centred.T)
    profiles *= 1 / regularized_sd(np.einsum("ig,ig->g", profiles, profiles) / len(profiles))
    return profiles


def _own_part(sketch: MatrixQCFit) -> Rows:
    """The residuals with their strong components damped, since strangers share those too."""
    strengths, vectors = sketch.components
    usual = strengths.sum() / max(min(sketch.df, len(strengths)), 1)
    strong = strengths > usual
    excess = vectors[:, strong] * (1 - np.sqrt(usual / strengths[strong]))
    damped = sketch.residuals.astype(np.float32)
    damped -= np.dot(excess.astype(np.float32), vectors.T[strong].astype(np.float32) @ damped)
    return _as_rows(damped)


def _equal_names(first: np.ndarray, second: np.ndarray) -> BoolArray:
    return (first[:, None] == second) & (second != "")


def _shared(first: QCFit, second: QCFit) -> Matches:
    """The columns of each that hold the genes of both."""
    if np.array_equal(first.places, second.places):
        return (np.arange(len(first.places)),) * 2
    return np.intersect1d(first.places, second.places, True, return_indices=True)[1:]


def _as_rows(values: np.ndarray) -> Rows:
    """Centres in place."""
    values -= row_means(values)[:, None]
    return values, np.sqrt(np.vecdot(values, values))


def _correlations(first: Rows, second: Rows, columns: Matches) -> FloatArray:
    (x, x_lengths), (y, y_lengths) = (
        rows if len(own) == rows[0].shape[1] else _as_rows(rows[0].take(own, axis=1))
        for rows, own in zip((first, second), columns, strict=True)
    )
    r = x @ y.T / (x_lengths[:, None] * y_lengths)
    r[~np.isfinite(r)] = 0
    return r


def _stand_out(r: FloatArray, n_genes: int) -> BoolArray:
    """Mutual best matches with a clear lead. Chance moves z by 1 / sqrt(genes)."""
    lowest, highest = (math.atanh(min(max(one, 0), _HIGHEST)) for one in (r.min(), r.max()))
    if highest - lowest < _LEAD:
        return np.zeros(r.shape, dtype=bool)
    z = np.arctanh(r.clip(-_HIGHEST, _HIGHEST))
    runner_up = np.maximum(np.sort(z, axis=1)[:, -2, None], np.sort(z, axis=0)[-2]).clip(min=0)
    lead = z - runner_up - 4 / np.sqrt(n_genes)
    # Where several samples are copies, the next needs less proof.
    return lead > (_LEAD / 3 if (lead > _LEAD).sum() >= 3 else _LEAD)


def _as_pairs(first: pd.Index, second: pd.Index, most: int = 3) -> str:
    pairs = [f"{one!r} and {other!r}" for one, other in zip(first, second, strict=True)]
    rest = f"; and {counted(len(pairs) - most, 'more pair')}" if len(pairs) > most else ""
    return "; ".join(pairs[:most]) + rest
