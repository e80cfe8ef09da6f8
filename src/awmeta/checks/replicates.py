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
from scipy import sparse
from scipy.sparse import csgraph

from .._types import BoolArray, FloatArray, IntArray
from ..messages import Message
from ..studies import mends
from ..studies.source import Labels
from .base import Check, Finding, Mend, group_masks, require, require_genes
from .neighbours import nearest, unit_rows
from .qc_fit import FEWEST_GENES, MatrixQCFit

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
#: A library's lanes are looked for among this many of each sample's nearest neighbours.
_MOST_LANES = 15
#: In a larger study, a column is judged from about this many samples.
_ENOUGH_SAMPLES = 400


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

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        if fit.study.library_sizes is not None and (alike := _poisson_alike(fit)).size:
            return self._finding("replicates.by_counts", fit, alike, Message("mended.lanes"))
        require(len(fit.columns) > 1, "the sample table has no further column")
        found = [
            (_repeat_correlation(fit, labels.codes, needed), key, labels)
            for key, labels, needed in _candidate_columns(fit)
        ]
        r, key, labels = max(found, key=lambda entry: entry[0], default=(0.0, None, None))
        if not r or labels is None:
            return None
        alike, action = _repeats(labels.codes, fit.outcomes), Message("mended.repeats", column=key)
        names = np.array([*labels.names, ""], dtype=object)[labels.codes]
        return self._finding(
            "replicates.by_column", fit, alike, action, names, column=str(key), correlation=r
        )

    def _finding(
        self,
        key: str,
        fit: MatrixQCFit,
        alike: IntArray,
        action: Message,
        names: np.ndarray | None = None,
        **fields: object,
    ) -> Finding:
        sample, other_sample = fit.samples[alike[:, 0]]
        samples = fit.samples[np.unique(alike)]
        fields |= {"n_samples": len(samples), "sample": sample, "other_sample": other_sample}
        message = Message(key, study=fit.name, **fields)
        return self.found(message, samples, merging(fit, alike, action, names))


def merging(
    fit: MatrixQCFit, alike: IntArray, action: Message, names: np.ndarray | None = None
) -> Mend:
    """Return the mend that merges the samples which the pairs `alike` link, directly or not.

    A merged sample takes the name of its first sample, or that sample's entry in `names`.
    """
    links = sparse.coo_matrix((np.ones(alike.shape[1]), tuple(alike)), (len(fit.values),) * 2)
    sets = csgraph.connected_components(links, directed=False)[1]
    first, is_merged = np.unique(sets, return_index=True)[1], np.bincount(sets)[sets] > 1
    set_names = pd.Index(fit.samples if names is None else names)[first]
    # A subject with samples in both groups gives two merged samples, which need a name each.
    shared = set_names.duplicated(keep=False)
    set_names = set_names.where(~shared, set_names + [f" ({row + 1})" for row in first])
    units = set_names.to_numpy(object)[sets]
    units[~is_merged] = None
    units = fit.by_sheet_row(units, None)
    return Mend(action, partial(mends.merged, study=fit.name, units=units), "merging")


def _poisson_alike(fit: MatrixQCFit) -> IntArray:
    """Return the pairs of samples in one group whose counts differ by Poisson noise alone."""
    sizes = np.asarray(fit.study.library_sizes)[fit.rows]
    shares = np.exp2(fit.values) / 1e6
    deep = shares.mean(axis=0) * np.median(sizes) >= _LEAST_COUNT
    if deep.sum() < FEWEST_GENES:
        return np.empty((2, 0), dtype=np.intp)
    # The square root of a Poisson count has a variance of 1/4, whatever its mean.
    roots = np.sqrt(shares.compress(deep, axis=1))
    roots /= roots.sum(axis=1, keepdims=True) / roots.sum(axis=1).mean()
    near = nearest(roots, _MOST_LANES)
    variances = 4 * near.distances / deep.sum() / (1 / sizes[:, None] + 1 / sizes[near.rows])
    same_group = fit.outcomes[:, None] == fit.outcomes[near.rows]
    has_biology = (variances[same_group | (not fit.design.levels)] > _BIOLOGICAL).any()
    # Exact copies have far less than Poisson noise. The check for duplicates reports those.
    is_technical = (variances > 0.5) & (variances < _TECHNICAL + 4 / np.sqrt(deep.sum()))
    return near.pairs(same_group & is_technical & has_biology)


def _repeats(codes: IntArray, outcomes: IntArray) -> IntArray:
    """Pair the first sample of each subject and outcome with each of its further samples."""
    _, first, units = np.unique(codes * len(codes) + outcomes, True, True)
    later = np.flatnonzero((first[units] != np.arange(len(codes))) & (codes >= 0))
    return np.unique([first[units[later]], later], axis=1)


def _some_subjects(fit: MatrixQCFit, codes: IntArray) -> tuple[IntArray, FloatArray]:
    """Choose enough samples to judge a column by, and return their residuals' correlations too.

    They are all those of the first subjects that recur, and then others.
    """
    recurs = (np.bincount(codes + 1)[codes + 1] > 1) & (codes >= 0)
    rows = np.lexsort((codes, ~recurs))[:_ENOUGH_SAMPLES]
    if len(set(codes[rows])) < _ANY_COLUMN.n_subjects:
        rows = np.arange(len(codes))[:: 1 + len(codes) // _ENOUGH_SAMPLES]
    units = unit_rows(fit.residuals[rows])
    return rows, units @ units.T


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
    labelled = codes >= 0
    n_units = len(set(zip(codes[labelled], fit.outcomes[labelled], strict=True)))
    n_repeats = labelled.sum() - n_units
    n_subjects = min(len(set(codes[labelled & group])) for group in group_masks(fit.groups))
    if not n_repeats or n_subjects < needed.n_subjects or labelled.sum() > needed.size * n_units:
        return 0.0
    rows, correlations = _some_subjects(fit, codes)
    codes, groups, outcomes = codes[rows], fit.groups[rows], fit.outcomes[rows]
    sharing, same_outcome = _sharing(codes), outcomes[:, None] == outcomes
    unrelated = (groups[:, None] == groups) & (codes[:, None] != codes)
    related, n_links = sharing & same_outcome, _repeats(codes, outcomes).shape[1]
    r = _intraclass(correlations, related, unrelated, n_links, needed)
    # A batch that holds both groups makes its samples alike within a group and across the groups.
    # That needs blocking, not merging, unless they are clearly more alike within a group.
    if r and needed is _ANY_COLUMN and (across := sharing & ~same_outcome).any():
        return r if _intraclass(correlations, related, across, n_links, needed) else 0.0
    return r


def _intraclass(
    correlations: FloatArray,
    related: BoolArray,
    unrelated: BoolArray,
    n_links: int,
    needed: _Needed,
) -> float:
    """Return how much more alike the `related` pairs of samples are, or 0 if that is too little.

    `n_links` is the number of independent pairs among the related ones.
    """
    if not related.any() or not unrelated.any():
        return 0.0
    r, others = correlations[related].mean(), correlations[unrelated]
    intraclass = (r - others.mean()) / (1 - others.mean())
    error = np.clip(others.std(), _LEAST_SPREAD, _MOST_SPREAD) / np.sqrt(n_links)
    return (
        float(intraclass) if intraclass >= max(needed.correlation, needed.errors * error) else 0.0
    )


class Pairs(Check):
    """Find a sample column that pairs the samples across the groups, as a patient would."""

    kind = "pairs"
    title = "The samples come in pairs"

    def of_study(self, fit: MatrixQCFit) -> Finding | None:
        require_genes(fit)
        design = fit.design
        require(
            design.pairs is None and design.event is None, "it needs unpaired groups or a trait"
        )
        require(len(fit.columns) > 1, "the sample table has no further column")
        found = []
        for key, labels, needed in _candidate_columns(fit):
            codes = labels.codes
            _, first, subjects = np.unique(codes, return_index=True, return_inverse=True)
            departs = design.response != design.response[first[subjects]]
            is_linked = np.isin(codes, codes[departs]) & (codes >= 0)
            n_pairs = len(set(codes[is_linked]))
            if n_pairs >= needed.n_subjects and is_linked.sum() <= needed.size * n_pairs:
                rows, correlations = _some_subjects(fit, np.where(is_linked, codes, -1))
                codes, differ = codes[rows], design.response[rows, None] != design.response[rows]
                linked, unrelated = _sharing(codes) & differ, (codes[:, None] != codes) & differ
                n_links = len(set(codes[linked.any(axis=1)]))
                r = _intraclass(correlations, linked, unrelated, n_links, needed)
                found.append((r, key, bool(is_linked.all())))
        r, key, is_whole = max(found, key=lambda entry: entry[0], default=(0.0, None, False))
        if not r:
            return None
        fields = {"study": fit.name, "column": str(key), "correlation": r}
        pair = partial(mends.paired, study=fit.name, key=key)
        action = Message("mended.pairs", column=key)
        mend = Mend(action, pair, "pairs" if is_whole else "partial pairs")
        return self.found(Message("pairs", **fields), mend=mend)
