"""The check for samples that occur twice, in one study or in two."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import combinations

import numpy as np
import pandas as pd

from .._types import BoolArray, FloatArray, IntArray
from ..messages import Message
from ..null.correlated import FEWEST_SHARED_GENES
from ..studies import mends
from ..studies.measuring import accessions_of
from .base import Check, Finding, Mend, excluding, is_too_large, median, require
from .qc_fit import (
    MatrixQCFit,
    QCFit,
    correlation,
    regularized_sd,
    row_means,
    squared_distances,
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
#: Two result tables are compared on the genes with |z| < `_CENTRAL_Z` in both, which are mostly
#: unchanged. At least `_FEWEST_CENTRAL` such genes are needed.
_CENTRAL_Z, _FEWEST_CENTRAL = 2, 100
#: A message names at most this many pairs of samples.
_MOST_PAIRS = 3

#: The column numbers of the genes that two studies share, in each study's matrix.
SharedColumns = tuple[IntArray, IntArray]
#: A matrix whose rows have mean 0, and the Euclidean length of each row.
CentredRows = tuple[np.ndarray, np.ndarray]


class Duplicate(Check):
    """Find samples that occur twice in one study or in two, and two tables of one data set."""

    kind = "duplicate"
    title = "The same samples occur twice"
    compares_samples = True

    def run(self) -> Iterator[Finding]:
        fits = self.qc.fits
        matrices = [fit for fit in fits if isinstance(fit, MatrixQCFit) and not is_too_large(fit)]
        yield from super().run()
        if self.qc.independent:
            for first, second in combinations(fits, 2):
                has_table = not isinstance(first, MatrixQCFit) or not isinstance(
                    second, MatrixQCFit
                )
                if has_table and (finding := self._of_tables(first, second)):
                    yield finding
        self._residuals = {fit: _individual_residuals(fit) for fit in matrices}
        self._accessions = {fit: accessions_of(fit.study.samples.tolist()) for fit in matrices}
        yield from filter(None, (self._across(*pair) for pair in combinations(matrices, 2)))

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        n_samples, n_genes = fit.values.shape
        require(n_genes >= _FEWEST_GENES, f"it needs {_FEWEST_GENES} genes")
        require(n_samples >= 4, "it needs 4 samples")
        if self.qc.has(fit.name, "replicates", "pairs"):
            return None
        distances = squared_distances(_profiles(fit))
        np.fill_diagonal(distances, np.inf)
        nearest, runner_up = np.sort(distances)[:, :2].T
        if nearest.min() > _CLOSE * runner_up.max() + _EXACT:
            return None
        next_distance = np.minimum.outer(runner_up, runner_up)
        # With few genes, distances vary more by chance, so a match has to be closer.
        strictness = np.exp(-8 / np.sqrt(n_genes))
        limit = np.maximum(
            _CLOSE * np.minimum(next_distance, median(nearest)), _VERY_CLOSE * next_distance
        )
        close = distances < strictness * limit
        if (pairs := fit.design.pairs) is not None:
            close &= pairs[:, None] != pairs
        rows, copy_rows = np.nonzero(np.triu(close | (distances < _EXACT), 1))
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
        alike = np.zeros(close.shape, dtype=bool)
        alike[rows, copy_rows] = alike[copy_rows, rows] = True
        samples = names[alike.any(axis=1)]
        mend = merging(fit, alike, Message("mended.copies", pairs=message.fields["pairs"]))
        return self.found(message, samples, mend if same_label.any() else None)

    def _across(self, first: MatrixQCFit, second: MatrixQCFit) -> Finding | None:
        """Find the samples that two studies share, by their values or their GEO accessions."""
        matched, r = self._matches(first, second)
        in_geo = np.zeros(matched.shape, dtype=bool)
        if any(self._accessions[first]):
            in_geo = _equal_names(*(np.array(self._accessions[fit]) for fit in (first, second)))
        matched |= in_geo
        if first.design.subjects is not None and second.design.subjects is not None:
            matched &= ~_equal_names(first.design.subjects, second.design.subjects)
        if not matched.any() or not self.qc.independent:
            return None
        first_rows, second_rows = np.nonzero(matched)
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
        if not (matched & ~in_geo).any():
            return self.found(Message("duplicate.same_accessions", **fields), copies, mend, True)
        pairs = _sample_pairs(first.samples[first_rows], second.samples[second_rows])
        message = Message(
            "duplicate.same_values", pairs=pairs, correlation=median(r[matched]), **fields
        )
        return self.found(message, copies, mend, stops=True)

    def _matches(self, first: MatrixQCFit, second: MatrixQCFit) -> tuple[BoolArray, FloatArray]:
        """Mark the pairs of samples whose values match, and return all pairs' correlations too."""
        columns = _shared_columns(first, second)
        if (n_genes := len(columns[0])) < _FEWEST_GENES:
            # With so few genes, single samples can be equal by chance, but a whole study cannot.
            same = (first.values[:, None, columns[0]] == second.values[:, columns[1]]).all(axis=2)
            is_whole_study = n_genes > 0 and (same.any(axis=0).all() or same.any(axis=1).all())
            return same & is_whole_study, same.astype(float)
        # Correlate both the residuals and the expression values. A shared sample's residuals match
        # even if the studies were normalized differently. But residuals depend on a study's other
        # samples, so if the two cohorts differ much, only the expression values match.
        of_residuals = _correlations(self._residuals[first], self._residuals[second], columns)
        of_values = _correlations(
            (first.centred, first.centred_norms), (second.centred, second.centred_norms), columns
        )
        if self.qc.thorough:
            self.qc.similarity[first.name, second.name] = of_residuals.astype(float)
        matched = (
            _clear_matches(of_residuals, n_genes)
            | _clear_matches(of_values, n_genes)
            | (of_values > 1 - 1e-10)
        )
        return matched, np.maximum(of_residuals, of_values)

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
        central = (np.abs(x) < _CENTRAL_Z) & (np.abs(y) < _CENTRAL_Z)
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
    profiles = fit.centred - row_means(fit.centred.T)
    profiles *= 1 / regularized_sd(np.einsum("ig,ig->g", profiles, profiles) / len(profiles))
    return profiles


def _individual_residuals(fit: MatrixQCFit) -> CentredRows:
    """Return the residuals with their strong principal components scaled down.

    Unrelated samples can share a strong component, such as a subtype, so it is no sign of a copy.
    """
    strengths, vectors = fit.components
    usual = strengths.sum() / max(min(fit.df, len(strengths)), 1)
    strong = strengths > usual
    excess = vectors[:, strong] * (1 - np.sqrt(usual / strengths[strong]))
    damped = fit.residuals.astype(np.float32)
    damped -= np.dot(excess.astype(np.float32), vectors.T[strong].astype(np.float32) @ damped)
    return _centred_rows(damped)


def _equal_names(first: np.ndarray, second: np.ndarray) -> BoolArray:
    return (first[:, None] == second) & (second != "")


def _shared_columns(first: QCFit, second: QCFit) -> SharedColumns:
    if np.array_equal(first.positions, second.positions):
        return (np.arange(len(first.positions)),) * 2
    return np.intersect1d(first.positions, second.positions, True, return_indices=True)[1:]


def _centred_rows(values: np.ndarray) -> CentredRows:
    """Subtract each row's mean in place, and return the rows with their Euclidean norms."""
    values -= row_means(values)[:, None]
    return values, np.sqrt(np.vecdot(values, values))


def _correlations(first: CentredRows, second: CentredRows, columns: SharedColumns) -> FloatArray:
    """Correlate every sample of one study with every sample of another, over their shared genes."""
    (x, x_lengths), (y, y_lengths) = (
        rows if len(shared) == rows[0].shape[1] else _centred_rows(rows[0].take(shared, axis=1))
        for rows, shared in zip((first, second), columns, strict=True)
    )
    r = x @ y.T / (x_lengths[:, None] * y_lengths)
    r[~np.isfinite(r)] = 0
    return r


def _clear_matches(r: FloatArray, n_genes: int) -> BoolArray:
    """Mark the pairs of samples that correlate far better with each other than with any other.

    On Fisher's z scale, the pair's correlation must exceed the next best by `_MIN_LEAD` plus four
    standard errors, each about 1 / sqrt(n_genes).
    """
    lowest, highest = (
        math.atanh(min(max(value, 0), _MAX_CORRELATION)) for value in (r.min(), r.max())
    )
    if highest - lowest < _MIN_LEAD:
        return np.zeros(r.shape, dtype=bool)
    z = np.arctanh(r.clip(-_MAX_CORRELATION, _MAX_CORRELATION))
    runner_up = np.maximum(np.sort(z, axis=1)[:, -2, None], np.sort(z, axis=0)[-2]).clip(min=0)
    lead = z - runner_up - 4 / np.sqrt(n_genes)
    # If three pairs clearly match, the studies do overlap, so further pairs need a smaller lead.
    return lead > (_MIN_LEAD / 3 if (lead > _MIN_LEAD).sum() >= 3 else _MIN_LEAD)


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
