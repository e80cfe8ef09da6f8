"""Checks for samples of one study that belong together: repeats of a subject, and pairs.

A sample column is recognized by how alike the samples are that share a value in it. Its name, such
as "patient", only lowers the evidence that is needed.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from .._types import BoolArray, IntArray
from ..messages import Message
from ..studies import mends
from ..studies.source import Labels
from .base import Check, Finding, Mend, group_masks, require, require_genes
from .qc_fit import FEWEST_GENES, MatrixQCFit, squared_distances

#: Matches the names of sample columns that say whom a sample came from.
DONOR_COLUMN = re.compile(
    r"(bio.?sample|donor|patient|subject|individual|participant|animal|mouse)(.?(id|name))?", re.I
)
#: Technical replicates are identified from genes with at least this mean count. At lower counts,
#: Poisson noise hides the biological variation.
_LEAST_COUNT = 30
#: Limits for the variance between two samples, as multiples of the Poisson variance. Lanes of one
#: library have about 1, below `_TECHNICAL`. Biological replicates exceed `_BIOLOGICAL`.
_TECHNICAL, _BIOLOGICAL = 1.3, 2.0
#: A correlation of two real samples' residuals varies by about this much from pair to pair, even
#: where a small study's own estimate of that is lower, or a batch makes it higher.
_LEAST_SPREAD, _MOST_SPREAD = 0.2, 0.3


class _Needed(NamedTuple):
    """What a column must show, to be taken for the subject."""

    #: The intraclass correlation. Repeats of a subject reach 0.28, and clinical columns 0.1.
    correlation: float
    #: That correlation's distance from 0, in standard errors.
    errors: float
    #: The fewest subjects in a group.
    n_subjects: int
    #: The most samples of the average subject. A column with larger sets is a batch or a subtype.
    size: float


_ANY_COLUMN, _NAMED_COLUMN = _Needed(0.2, 3.1, 3, 6), _Needed(0.1, 1.0, 2, np.inf)


class Replicates(Check):
    """Find several samples of one subject within a group, such as biopsies or a library's lanes."""

    kind = "replicates"
    title = "Repeats of one subject pass for samples"
    compares_samples = True

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        same_group = fit.outcomes[:, None] == fit.outcomes
        if fit.study.library_sizes is not None and (alike := _poisson_alike(fit, same_group)).any():
            return self._finding("replicates.by_counts", fit, alike, Message("mended.lanes"))
        require(len(fit.columns) > 1, "the sample table has no further column")
        found = [
            (_repeat_correlation(fit, labels.codes, needed), key, labels)
            for key, labels, needed in _candidate_columns(fit)
        ]
        r, key, labels = max(found, key=lambda entry: entry[0], default=(0.0, None, None))
        if not r or labels is None:
            return None
        alike, action = _sharing(labels.codes) & same_group, Message("mended.repeats", column=key)
        names = np.array([*labels.names, ""], dtype=object)[labels.codes]
        return self._finding(
            "replicates.by_column", fit, alike, action, names, column=str(key), correlation=r
        )

    def _finding(
        self,
        key: str,
        fit: MatrixQCFit,
        alike: BoolArray,
        action: Message,
        names: np.ndarray | None = None,
        **fields: object,
    ) -> Finding:
        sample, other_sample = fit.samples[np.argwhere(alike)[0]]
        samples = fit.samples[alike.any(axis=1)]
        fields |= {"n_samples": len(samples), "sample": sample, "other_sample": other_sample}
        message = Message(key, study=fit.name, **fields)
        return self.found(message, samples, merging(fit, alike, action, names))


def merging(
    fit: MatrixQCFit, alike: BoolArray, action: Message, names: np.ndarray | None = None
) -> Mend:
    """Return the mend that merges each set of samples which `alike` links, directly or not.

    A merged sample takes the name of its first sample, or that sample's entry in `names`.
    """
    sets = csgraph.connected_components(alike, directed=False)[1]
    first, is_merged = np.unique(sets, return_index=True)[1], alike.any(axis=1)
    set_names = pd.Index(fit.samples if names is None else names)[first]
    # A subject with samples in both groups gives two merged samples, which need a name each.
    shared = set_names.duplicated(keep=False)
    set_names = set_names.where(~shared, set_names + [f" ({row + 1})" for row in first])
    units = set_names.to_numpy(object)[sets]
    units[~is_merged] = None
    units = fit.by_sheet_row(units, None)
    return Mend(action, partial(mends.merged, study=fit.name, units=units), "merging")


def _poisson_alike(fit: MatrixQCFit, same_group: BoolArray) -> BoolArray:
    """Mark the pairs of samples in one group whose counts differ by Poisson noise alone."""
    sizes = np.asarray(fit.study.library_sizes)[fit.rows]
    shares = np.exp2(fit.values) / 1e6
    deep = shares.mean(axis=0) * np.median(sizes) >= _LEAST_COUNT
    if deep.sum() < FEWEST_GENES:
        return np.zeros_like(same_group)
    # The square root of a Poisson count has a variance of 1/4, whatever its mean.
    roots = np.sqrt(shares[:, deep])
    roots /= roots.sum(axis=1, keepdims=True) / roots.sum(axis=1).mean()
    variances = 4 * squared_distances(roots) / np.add.outer(1 / sizes, 1 / sizes)
    is_other = same_group if fit.design.levels else np.ones_like(same_group)
    if not (variances[is_other] > _BIOLOGICAL).any():
        return np.zeros_like(same_group)
    # Exact copies have far less than Poisson noise. The check for duplicates reports those.
    return same_group & (variances > 0.5) & (variances < _TECHNICAL + 4 / np.sqrt(deep.sum()))


def _candidate_columns(fit: MatrixQCFit) -> Iterator[tuple[Any, Labels, _Needed]]:
    """Yield the sample columns that have several values, of which some recur."""
    for key in fit.columns:
        labels = fit.labels(key)
        if 1 < len(labels.keys) < np.count_nonzero(labels.codes >= 0):
            yield key, labels, _NAMED_COLUMN if DONOR_COLUMN.fullmatch(str(key)) else _ANY_COLUMN


def _sharing(codes: IntArray) -> BoolArray:
    """Mark the pairs of different samples that have the same value."""
    return (codes[:, None] == codes) & (codes >= 0) & ~np.eye(len(codes), dtype=bool)


def _repeat_correlation(fit: MatrixQCFit, codes: IntArray, needed: _Needed) -> float:
    """Return the correlation of a subject's samples within a group, or 0 if it is no subject."""
    same_outcome = fit.outcomes[:, None] == fit.outcomes
    sharing, labelled = _sharing(codes), codes >= 0
    n_units = len(set(zip(codes[labelled], fit.outcomes[labelled], strict=True)))
    n_repeats = labelled.sum() - n_units
    n_subjects = min(len(set(codes[labelled & group])) for group in group_masks(fit.groups))
    if not n_repeats or n_subjects < needed.n_subjects or labelled.sum() > needed.size * n_units:
        return 0.0
    unrelated = (fit.groups[:, None] == fit.groups) & (codes[:, None] != codes)
    r = _intraclass(fit, sharing & same_outcome, unrelated, n_repeats, needed)
    # A batch that holds both groups makes its samples alike within a group and across the groups.
    # That needs blocking, not merging, unless they are clearly more alike within a group.
    if r and needed is _ANY_COLUMN and (across := sharing & ~same_outcome).any():
        return r if _intraclass(fit, sharing & same_outcome, across, n_repeats, needed) else 0.0
    return r


def _intraclass(
    fit: MatrixQCFit, related: BoolArray, unrelated: BoolArray, n_links: int, needed: _Needed
) -> float:
    """Return how much more alike the `related` pairs of samples are, or 0 if that is too little.

    `n_links` is the number of independent pairs among the related ones.
    """
    if not related.any() or not unrelated.any():
        return 0.0
    r, others = fit.residual_correlations[related].mean(), fit.residual_correlations[unrelated]
    intraclass = (r - others.mean()) / (1 - others.mean())
    error = np.clip(others.std(), _LEAST_SPREAD, _MOST_SPREAD) / np.sqrt(n_links)
    return (
        float(intraclass) if intraclass >= max(needed.correlation, needed.errors * error) else 0.0
    )


class Pairs(Check):
    """Find a sample column that pairs the samples across the groups, as a patient would."""

    kind = "pairs"
    title = "The samples come in pairs"
    compares_samples = True

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        design = fit.design
        require(
            design.pairs is None and design.event is None, "it needs unpaired groups or a trait"
        )
        require(len(fit.columns) > 1, "the sample table has no further column")
        differ = design.response[:, None] != design.response
        found = []
        for key, labels, needed in _candidate_columns(fit):
            codes = labels.codes
            linked = _sharing(codes) & differ
            is_linked = linked.any(axis=1)
            n_pairs = len(set(codes[is_linked]))
            if n_pairs >= needed.n_subjects and is_linked.sum() <= needed.size * n_pairs:
                unrelated = (codes[:, None] != codes) & differ
                found.append((_intraclass(fit, linked, unrelated, n_pairs, needed), key, is_linked))
        r, key, is_linked = max(found, key=lambda entry: entry[0], default=(0.0, None, None))
        if not r or is_linked is None:
            return None
        fields = {"study": fit.name, "column": str(key), "correlation": r}
        pair = partial(mends.paired, study=fit.name, key=key)
        action = Message("mended.pairs", column=key)
        mend = Mend(action, pair, "pairs" if is_linked.all() else "partial pairs")
        return self.found(Message("pairs", **fields), mend=mend)
