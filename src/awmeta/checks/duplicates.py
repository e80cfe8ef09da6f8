"""The check for samples that occur twice, in one study or in two."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import combinations, product

import numpy as np
import pandas as pd

from .._threads import map_threads, side_by_side
from .._types import FloatArray, IntArray
from ..messages import Message
from ..null.correlated import CENTRAL_Z, FEW_STUDIES, FEWEST_SHARED_GENES, central_correlations
from ..studies import mends
from ..studies.measuring import accessions_of
from .base import Check, Finding, Mend, excluding, median, require
from .neighbours import Neighbours, nearest, nearest_both_ways, unit_rows
from .qc_fit import (
    MatrixQCFit,
    QCFit,
    correlation,
    regularized_sd,
    row_means,
)
from .replicates import merging

#: Duplicate samples can be recognized from this few genes. Most other checks need more.
_FEWEST_GENES = 20
#: Two samples from different studies are duplicates if their correlation exceeds every other
#: correlation of either sample by this much, on Fisher's z scale.
_MIN_LEAD = 0.45
#: Correlations are clipped at this value, so that Fisher's z stays finite.
_MAX_CORRELATION = 0.999999
#: Two samples of one study are duplicates if their squared distance is below this fraction of two
#: others: from either sample to its second nearest, and the study's median to a nearest neighbour.
_CLOSE = 0.25
#: Two samples are also duplicates if their squared distance is below this fraction of that from
#: either to its second nearest sample. This catches studies in which every sample has a copy.
_VERY_CLOSE = 0.05
#: A squared distance below this is 0 apart from rounding errors.
_EXACT = 1e-8
#: Two result tables come from the same data if their z-scores correlate this well over genes with
#: |z| < 2. Shared controls give about 0.4, and two analyses of one data set give over 0.8.
_SAME_DATA = 0.6
#: Two result tables are compared on at least this many genes with small z-scores in both.
_FEWEST_CENTRAL = 100
#: A sample's copies are looked for among this many of its nearest neighbours: in its own study, and
#: in all the others together if they are many.
_COPIES_PER_SAMPLE, _STUDIES_PER_SAMPLE = 4, 6
#: Samples of two studies that correlate this well on Fisher's z scale always get a closer look.
_SURELY_ALIKE = 2.6
#: A message names at most this many pairs of samples.
_MOST_PAIRS = 3

#: The column numbers of the genes that two studies share, in each study's matrix.
SharedColumns = tuple[IntArray, IntArray]
#: The correlation of each matching pair of samples, by their rows in the two studies.
Matches = dict[tuple[int, int], float]


class Duplicate(Check):
    """Find samples that occur twice in one study or in two, and two tables of one data set."""

    kind = "duplicate"
    title = "The same samples occur twice"

    def run(self) -> Iterator[Finding]:
        fits = self.qc.fits
        matrices = [fit for fit in fits if isinstance(fit, MatrixQCFit)]
        yield from super().run()
        if self.qc.independent and len(matrices) < len(fits):
            for first, second in _pairs_with_like_statistics(fits):
                has_values = isinstance(first, MatrixQCFit) and isinstance(second, MatrixQCFit)
                if not has_values and (finding := self._of_tables(first, second)):
                    yield finding
        residuals = map_threads(_individual_residuals, matrices, self.qc.n_threads)
        self._residuals = dict(zip(matrices, residuals, strict=True))
        units = map_threads(lambda fit: unit_rows(fit.values), matrices, self.qc.n_threads)
        self._values = dict(zip(matrices, units, strict=True))
        self._accessions = {fit: _rows_by_accession(fit) for fit in matrices}
        yield from filter(None, (self._across(*pair) for pair in self._suspected_pairs(matrices)))

    def _suspected_pairs(self, fits: list[MatrixQCFit]) -> list[tuple[MatrixQCFit, MatrixQCFit]]:
        """Return the pairs of studies that may share samples. With few studies, these are all."""
        if len(fits) <= FEW_STUDIES:
            return list(combinations(fits, 2))
        studies = np.repeat(np.arange(len(fits)), [len(fit.values) for fit in fits])
        pairs: set[tuple[int, int]] = set()
        for rows in ([self._residuals[fit] for fit in fits], [self._values[fit] for fit in fits]):
            near = nearest(_stacked(fits, rows), _STUDIES_PER_SAMPLE, sets=studies)
            z = _fisher_z(near.correlations)
            stands_out = (z - z[:, -1:] > _MIN_LEAD / 2) | (z > _SURELY_ALIKE)
            pairs |= set(zip(*np.sort(studies[near.pairs(stands_out)], axis=0), strict=True))
        holders = defaultdict(list)
        for k, fit in enumerate(fits):
            for accession in self._accessions[fit]:
                holders[accession].append(k)
        pairs.update(pair for sharing in holders.values() for pair in combinations(sharing, 2))
        return [(fits[k], fits[m]) for k, m in sorted(pairs)]

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        n_samples, n_genes = fit.values.shape
        require(n_genes >= _FEWEST_GENES, f"it needs {_FEWEST_GENES} genes")
        require(n_samples >= 4, "it needs 4 samples")
        if self.qc.has(fit.name, "replicates", "pairs"):
            return None
        near = nearest(_profiles(fit), _COPIES_PER_SAMPLE)
        distances = near.distances / n_genes
        next_distance = np.minimum(distances[:, 1:2], distances[near.rows, 1])
        # With few genes, distances vary more by chance, so a match has to be closer.
        strictness = np.exp(-8 / np.sqrt(n_genes))
        limit = np.maximum(
            _CLOSE * np.minimum(next_distance, median(distances[:, 0])), _VERY_CLOSE * next_distance
        )
        close = distances < strictness * limit
        if (pairs := fit.design.pairs) is not None:
            close &= pairs[:, None] != pairs[near.rows]
        rows, copy_rows = near.pairs(close | (distances < _EXACT))
        if not len(rows):
            return None
        names, outcomes = fit.samples, fit.outcomes
        # Merge the copies that have the same label first. Any others are reported afterwards.
        if (same_label := outcomes[rows] == outcomes[copy_rows]).any():
            rows, copy_rows = rows[same_label], copy_rows[same_label]
        message = Message(
            "duplicate.within_study" if same_label.any() else "duplicate.across_groups",
            study=fit.name,
            pairs=_sample_pairs(names[rows], names[copy_rows]),
            remedy=Message(
                "duplicate.merge", exclusion=excluding(fit.name, names[np.unique(copy_rows)])
            ),
        )
        alike = np.array([rows, copy_rows])
        samples = names[np.unique(alike)]
        mend = merging(fit, alike, Message("mended.copies", pairs=message.fields["pairs"]))
        return self.found(message, samples, mend if same_label.any() else None)

    def _across(self, first: MatrixQCFit, second: MatrixQCFit) -> Finding | None:
        """Find the samples that two studies share, by their values or their GEO accessions."""
        by_values, accessions = self._matches(first, second), self._accessions[second]
        in_geo = {
            pair
            for accession, rows in self._accessions[first].items()
            for pair in product(rows, accessions.get(accession, ()))
        }
        matched = sorted(in_geo | by_values.keys())
        subjects, other_subjects = first.design.subjects, second.design.subjects
        if subjects is not None and other_subjects is not None:
            matched = [
                (i, j) for i, j in matched if subjects[i] != other_subjects[j] or not subjects[i]
            ]
        if not matched or not self.qc.independent:
            return None
        first_rows, second_rows = np.transpose(matched)
        copies = second.samples[np.unique(second_rows)]
        fields = {
            "study": second.name,
            "other_study": first.name,
            "samples": list(copies),
            "n_samples": len(copies),
            "remedy": Message(
                "duplicate.or_method",
                remedy=_remedy_for_overlap(first, first_rows, second, second_rows),
            ),
        }
        sheet_rows = (first.sheet.rows[first_rows], second.sheet.rows[second_rows])
        matches = list(zip(*sheet_rows, strict=True))
        mend = Mend(
            Message("mended.shared_samples", other_study=first.name, n_samples=len(copies)),
            partial(
                mends.with_shared_samples,
                study=first.name,
                other_study=second.name,
                matches=matches,
            ),
            "dependence",
        )
        if in_geo.issuperset(matched):
            return self.found(Message("duplicate.same_accessions", **fields), copies, mend, True)
        pairs = _sample_pairs(first.samples[first_rows], second.samples[second_rows])
        r = median(np.array([by_values[pair] for pair in matched if pair in by_values]))
        message = Message("duplicate.same_values", pairs=pairs, correlation=r, **fields)
        return self.found(message, copies, mend, stops=True)

    def _matches(self, first: MatrixQCFit, second: MatrixQCFit) -> Matches:
        """Find the pairs of samples whose values match."""
        columns = _shared_columns(first, second)
        if (n_genes := len(columns[0])) < _FEWEST_GENES:
            # With so few genes, single samples can be equal by chance, but a whole study cannot.
            same = (first.values[:, None, columns[0]] == second.values[:, columns[1]]).all(axis=2)
            is_whole_study = n_genes > 0 and (same.any(axis=0).all() or same.any(axis=1).all())
            return dict.fromkeys(zip(*np.nonzero(same & is_whole_study), strict=True), 1.0)
        # Correlate both the residuals and the expression values. A shared sample's residuals match
        # even if the studies were normalized differently. But residuals depend on a study's other
        # samples, so if the two cohorts differ much, only the expression values match.
        of_residuals, of_values = side_by_side(
            lambda: _both_ways(self._residuals[first], self._residuals[second], columns),
            lambda: _both_ways(self._values[first], self._values[second], columns),
            n_threads=self.qc.n_threads,
        )
        if self.qc.thorough:
            similarity = self.qc.similarity
            similarity[first.name][second.name], similarity[second.name][first.name] = of_residuals
        matches = _clear_matches(of_residuals, n_genes)
        for pair, r in (_clear_matches(of_values, n_genes) | _exact_matches(*of_values)).items():
            matches[pair] = max(r, matches.get(pair, r))
        return matches

    def _of_tables(self, first: QCFit, second: QCFit) -> Finding | None:
        """Find out from their statistics alone whether two studies have the same samples.

        Independent studies may agree in their changed genes. They do not agree in their unchanged
        genes, whose statistics are only noise.
        """
        first_columns, second_columns = _shared_columns(first, second)
        x, y = first.z[first_columns], second.z[second_columns]
        fields: dict[str, object] = {"study": second.name, "other_study": first.name}
        fields["remedy"] = Message("duplicate.leave_out_table")
        mend = None
        if len(x) >= FEWEST_SHARED_GENES:
            mend = Mend(Message("mended.correlation", other_study=first.name), None, "dependence")
        if np.array_equal(np.abs(x), np.abs(y)) and len(np.unique(x)) > _FEWEST_GENES:
            return self.found(Message("duplicate.same_pvalues", **fields), (), mend, stops=True)
        if not (first.signed and second.signed):
            x, y = np.abs(x), np.abs(y)
        central = (np.abs(x) < CENTRAL_Z) & (np.abs(y) < CENTRAL_Z)
        if central.sum() < _FEWEST_CENTRAL:
            return None
        if (r := abs(correlation(x[central], y[central]))) < _SAME_DATA:
            return None
        return self.found(Message("duplicate.same_noise", correlation=r, **fields), (), mend, True)


def _remedy_for_overlap(
    first: MatrixQCFit, first_rows: IntArray, second: MatrixQCFit, second_rows: IntArray
) -> Message:
    """Suggest a fix for shared samples, based on the group sizes left after removing them."""
    remaining = {
        fit.name: np.bincount(np.delete(fit.groups, rows), minlength=fit.groups.max() + 1)
        for fit, rows in ((second, second_rows), (first, first_rows))
    }
    for name, group_sizes in remaining.items():
        if not group_sizes.any():
            return Message("duplicate.leave_out_study", study=name)
    if any(group_sizes.min() < 2 for group_sizes in remaining.values()):
        return Message("duplicate.join_studies")
    copies = second.samples[np.unique(second_rows)]
    return Message("duplicate.exclude_copies", exclusion=excluding(second.name, copies))


def _profiles(fit: MatrixQCFit) -> FloatArray:
    """Return the values centred by sample and by gene, with each gene scaled to equal variance."""
    profiles = fit.centred()
    profiles -= row_means(profiles.T)
    profiles *= 1 / regularized_sd(np.einsum("ig,ig->g", profiles, profiles) / len(profiles))
    return profiles


def _individual_residuals(fit: MatrixQCFit) -> np.ndarray:
    """Return the residuals as unit rows, with their strong principal components scaled down.

    Unrelated samples can share a strong component, such as a subtype, so it is no sign of a copy.
    """
    strengths, vectors = fit.components
    usual = fit.residual_variance / max(min(fit.df, len(fit.positions)), 1)
    strong = strengths > usual
    excess = vectors[:, strong] * (1 - np.sqrt(usual / strengths[strong]))
    damped = fit.residuals.astype(np.float32)
    damped -= np.dot(excess.astype(np.float32), vectors.T[strong].astype(np.float32) @ damped)
    return unit_rows(damped)


def _rows_by_accession(fit: MatrixQCFit) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, accession in enumerate(accessions_of(fit.samples.tolist())):
        if accession:
            rows[accession].append(row)
    return rows


def _stacked(fits: Sequence[QCFit], rows: Sequence[np.ndarray]) -> np.ndarray:
    """Put all studies' rows into one matrix of all the sampled genes, with 0 for absent ones."""
    width = 1 + max(fit.positions.max(initial=0) for fit in fits)
    ends = np.cumsum([len(part) for part in rows])
    stacked = np.zeros((ends[-1], width), dtype=np.float32)
    for fit, part, end in zip(fits, rows, ends, strict=True):
        stacked[end - len(part) : end, fit.positions] = part
    return stacked


def _pairs_with_like_statistics(fits: list[QCFit]) -> list[tuple[QCFit, QCFit]]:
    """Return the pairs of studies that may be of the same data. With few studies, these are all."""
    if len(fits) <= FEW_STUDIES:
        return list(combinations(fits, 2))
    z = _stacked(fits, [fit.z[None] for fit in fits])
    z[z == 0] = np.nan
    likeness = np.fmax(*(np.abs(central_correlations(part)[0]) for part in (z, np.abs(z))))
    return [(fits[k], fits[m]) for k, m in np.argwhere(np.triu(likeness > _SAME_DATA - 0.05, 1))]


def _shared_columns(first: QCFit, second: QCFit) -> SharedColumns:
    if np.array_equal(first.positions, second.positions):
        return (np.arange(len(first.positions)),) * 2
    return np.intersect1d(first.positions, second.positions, True, return_indices=True)[1:]


def _both_ways(
    first: np.ndarray, second: np.ndarray, columns: SharedColumns
) -> tuple[Neighbours, Neighbours]:
    """Find each sample's two nearest in the other study, from unit rows of their shared genes."""
    x, y = (
        rows if len(shared) == rows.shape[1] else unit_rows(rows.take(shared, axis=1))
        for rows, shared in zip((first, second), columns, strict=True)
    )
    return nearest_both_ways(x, y, 2)


def _fisher_z(r: FloatArray) -> FloatArray:
    return np.arctanh(r.astype(float).clip(0, _MAX_CORRELATION))


def _clear_matches(both_ways: tuple[Neighbours, Neighbours], n_genes: int) -> Matches:
    """Find the pairs of samples that correlate far better with each other than with any other.

    On Fisher's z scale, the pair's correlation must exceed the next best by `_MIN_LEAD` plus four
    standard errors, each about 1 / sqrt(n_genes).
    """
    forward, backward = both_ways
    partners, r = forward.rows[:, 0], forward.correlations
    if r.max() < np.tanh(_MIN_LEAD):
        return {}
    runner_up = np.maximum(r[:, -1], backward.correlations[partners, -1])
    lead = _fisher_z(r[:, 0]) - _fisher_z(runner_up) - 4 / np.sqrt(n_genes)
    # If three pairs clearly match, the studies do overlap, so further pairs need a smaller lead.
    rows = np.flatnonzero(lead > (_MIN_LEAD / 3 if (lead > _MIN_LEAD).sum() >= 3 else _MIN_LEAD))
    return {(int(row), int(partners[row])): float(r[row, 0]) for row in rows}


def _exact_matches(forward: Neighbours, backward: Neighbours) -> Matches:
    own, others = (
        [(int(row), int(near.rows[row, k])) for row, k in np.argwhere(near.distances < 2e-10)]
        for near in (forward, backward)
    )
    return dict.fromkeys([*own, *((row, other) for other, row in others)], 1.0)


def _sample_pairs(first: pd.Index, second: pd.Index) -> Message:
    parts = [
        Message("duplicate.pair", sample=sample, other_sample=other_sample)
        for sample, other_sample in zip(first[:_MOST_PAIRS], second[:_MOST_PAIRS], strict=True)
    ]
    if (n_more := len(first) - _MOST_PAIRS) > 0:
        key = "duplicate.one_more_pair" if n_more == 1 else "duplicate.more_pairs"
        parts.append(Message(key, n_pairs=n_more))
    return reduce(
        lambda earlier, last: Message("duplicate.list_of_pairs", earlier=earlier, last=last), parts
    )
