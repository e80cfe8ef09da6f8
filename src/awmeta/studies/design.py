"""A study's design: what is known about each sample, and the model matrix built from that.

The tests, the quality checks and the hidden factors all take their model matrix from
`Design.basis`. A "labeling" is one permutation of a study's sample labels, stored as a row of
sample positions: under the labeling ``row``, sample i gets the label of sample ``row[i]``.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse

from .._jit import kernel
from .._threads import cached_property, slices
from .._types import BoolArray, FloatArray, IntArray
from ..messages import Argument

DesignKind = Literal["two_groups", "classes", "trait", "survival"]

#: The number of genes that a compiled loop handles at once, so that its running sums stay in the
#: processor's fastest cache.
TILE = 256
#: `Blocks.sums_of_squares` centres this many values at once, so that they stay in the CPU cache.
_ENTRIES = 2**16
#: A contrast of a gene's values, such as a difference of group means, is mere rounding error and
#: counts as zero if it is below this fraction of the Euclidean norm of those values.
_ROUNDING = 1e-14
#: A column of the model matrix is redundant (aliased) if its residual, after regression on the
#: other columns, has less than this fraction of the column's norm.
_ALIASED = 1e-8
#: Genes with missing values are fitted in batches whose arrays hold about this many values.
_VALUES_PER_BATCH = 2**20


@dataclass(frozen=True)
class Design:
    """The variable to test and the variables to adjust for, with an entry for each sample."""

    kind: DesignKind
    #: Each sample's value of the tested variable: 0 (reference) or 1 (group) for two groups, the
    #: index into `levels` for several classes, or else the numeric trait or the survival time.
    response: FloatArray
    levels: tuple[str, ...] = ()
    event: BoolArray | None = None
    #: Each sample's pair or donor, numbered from 0. Labels are permuted only within a pair.
    pairs: IntArray | None = None
    #: The covariates' columns of the model matrix (samples x columns), with categories dummy-coded.
    covariates: FloatArray | None = None
    #: The number of hidden factors, such as unrecorded batches, estimated from the expression
    #: values. They are the last columns of `covariates`.
    n_factors: int = 0
    #: Each sample's noise SD relative to the typical one of its group: 1, or more for a sample that
    #: the default test weighs down. It is None if no sample is weighed down.
    noise: FloatArray | None = None
    #: Each sample's subject, under a name that is the same in all studies, or "" if it has none.
    subjects: np.ndarray | None = None
    #: For an interaction: 0 or 1, the level of the variable that may modify the groups' difference.
    #: That variable is among the covariates too.
    modifier: FloatArray | None = None
    #: If only some samples have a partner: the correlation of a subject's samples. A sample alone
    #: is then a "pair" of its own, and the model matrix has no term for the pairs.
    pair_correlation: float | None = None

    @property
    def is_partly_paired(self) -> bool:
        return self.pair_correlation is not None

    @property
    def has_partner(self) -> BoolArray:
        if self.pairs is None:
            return np.zeros(len(self.response), dtype=bool)
        return np.bincount(self.pairs)[self.pairs] > 1

    @property
    def is_adjusted(self) -> bool:
        """Whether the model has terms besides the tested one, the intercept and the pairs."""
        return self.modifier is not None or (
            self.covariates is not None and self.covariates.size > 0
        )

    @property
    def given_covariates(self) -> FloatArray | None:
        """Return the covariates that the user named, without the hidden factors."""
        if self.covariates is None or not self.n_factors:
            return self.covariates
        given = self.covariates[:, : -self.n_factors]
        return given if given.size else None

    @property
    def adjusted_by(self) -> Argument:
        """Return the option that messages about adjusting name, such as `covariates`."""
        if self.modifier is not None:
            return Argument("interaction")
        return Argument("n_factors" if self.n_factors else "covariates")

    @property
    def tested_columns(self) -> FloatArray:
        """Return the model matrix's columns for the tested variable, as samples x columns."""
        if self.kind == "classes":
            return indicators(self.response)
        tested = self.response[:, np.newaxis]
        if self.modifier is not None:
            return tested * self.modifier[:, np.newaxis]
        if self.event is None:
            return tested
        # For survival, the column holds the martingale residuals: event (0 or 1) minus cumulative
        # hazard. A gene's log-rank score is the dot product of its values with this column.
        at_risk = tested >= self.response
        return (self.event - at_risk @ (self.event / at_risk.sum(axis=0)))[:, np.newaxis]

    @cached_property
    def blocks(self) -> "Blocks":
        pairs = np.zeros(len(self.response), int)
        if self.pairs is not None and not self.is_partly_paired:
            pairs = self.pairs
        sizes = np.unique(pairs, return_counts=True)[1]
        return Blocks(np.argsort(pairs, kind="stable"), np.concatenate([[0], np.cumsum(sizes)]))

    @cached_property
    def basis(self) -> "Basis":
        """Build the orthonormal model matrix: first the covariates, then the tested variable."""
        columns, length = np.empty((len(self.response), 0)), 0.0
        if self.covariates is not None:
            for covariate in self.covariates.T:
                columns, _ = extend_basis(columns, covariate, self.blocks)
        if self.modifier is not None:
            columns, _ = extend_basis(columns, self.response, self.blocks)
        n_covariates = columns.shape[1]
        for column in self.tested_columns.T:
            columns, length = extend_basis(columns, column, self.blocks)
        n_tested = columns.shape[1] - n_covariates
        unit = 1 / length if n_tested == 1 and length else 1.0
        return Basis(self.blocks, columns, n_tested, unit)

    def subset(self, samples: IntArray) -> Self:
        """Return the design of these samples. A sample may be listed more than once."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        taken: dict[str, Any] = {name: value[samples] for name, value in arrays.items()}
        return replace(self, **taken)


@dataclass(frozen=True)
class Blocks:
    """The sets of samples within which labels are permuted: the pairs, or else the whole study."""

    #: The positions of the samples, listed block by block (in a paired design, pair by pair).
    members: IntArray
    #: The samples of block b are ``members[bounds[b] : bounds[b + 1]]``.
    bounds: IntArray

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def split(self) -> list[IntArray]:
        return np.split(self.members, self.bounds[1:-1])

    def indicators(self) -> sparse.csr_array:
        """Return samples x blocks, with 1 where a sample is in a block."""
        return sparse.csc_array((np.ones(len(self.members)), self.members, self.bounds)).tocsr()

    def centre(self, values: FloatArray, weights: np.ndarray | None = None) -> FloatArray:
        """Subtract each gene's mean per pair (or overall). Values with `weights` of 0 become 0."""
        if len(self) == 1 and (weights is None or (weights == 1).all()):
            return np.subtract(values, values.mean(axis=0), order="C")
        weights = np.ones(values.shape) if weights is None else np.ascontiguousarray(weights, float)
        centred = np.array(values, dtype=float, order="C")
        _subtract_means(centred, weights, self.members, self.bounds)
        return centred

    def sums_of_squares(self, values: FloatArray) -> FloatArray:
        """Return each gene's sum of squares about its mean (per pair, if any), or NaN for gaps."""
        squares = np.empty(values.shape[1])
        sizes = np.diff(self.bounds)
        for genes in slices(values.shape[1], max(_ENTRIES // len(values), 256)):
            x = values[:, genes]
            if len(self) == 1:
                centred = x - x.sum(axis=0) / len(x)
            else:
                centred = x[self.members]
                means = np.add.reduceat(centred, self.bounds[:-1]) / sizes[:, None]
                centred -= np.repeat(means, sizes, axis=0)
            squares[genes] = np.einsum("ig,ig->g", centred, centred)
        return squares


def resolution_of(values: FloatArray) -> FloatArray:
    """Return the size below which a contrast of each gene's values is only rounding error."""
    squares = np.einsum("ig,ig->g", values, values)
    if len(gaps := np.flatnonzero(np.isnan(squares))):
        squares[gaps] = np.nansum(values[:, gaps] ** 2, axis=0)
    return _ROUNDING * np.sqrt(squares)


@dataclass(frozen=True)
class Basis:
    """The model matrix, with orthonormal columns.

    It has no columns for the intercept or the pairs. Those are fitted by subtracting the mean of
    each block of samples. A block is a pair or, without pairs, the whole study.
    """

    blocks: Blocks
    #: Samples x columns: the covariates, then the tested variable. Each column sums to 0 within
    #: every pair or, without pairs, over the study.
    columns: FloatArray
    #: How many of `columns` code the tested variable: 1 for two groups, up to k - 1 for k classes.
    n_tested: int
    #: The tested variable's column was scaled to norm 1. Its regression coefficient times this
    #: factor is the effect in the original units, such as a log2 fold change.
    unit: float

    @property
    def df(self) -> int:
        """Return the residual degrees of freedom of a gene without missing values."""
        return len(self.columns) - len(self.blocks) - self.columns.shape[1]

    @property
    def covariates(self) -> FloatArray:
        return self.columns[:, : self.columns.shape[1] - self.n_tested]

    @property
    def contrasts(self) -> FloatArray:
        """Return the tested variable's unpermuted columns, orthogonal to covariates and pairs."""
        return self.columns[:, self.columns.shape[1] - self.n_tested :]

    @cached_property
    def nuisance(self) -> FloatArray:
        """Return the columns adjusted for: the intercept (one per pair, if any) and covariates."""
        means = np.zeros((len(self.columns), len(self.blocks)))
        for column, samples in zip(means.T, self.blocks.split(), strict=True):
            column[samples] = len(samples) ** -0.5
        return np.hstack([means, self.covariates])

    def tested(self, labelings: IntArray) -> FloatArray:
        """Return the tested variable's columns, permuted, as columns x permutations x samples.

        After permuting, the columns are made orthonormal to the covariates again. A column is NaN
        if its permutation happens to be completely confounded with the covariates.
        """
        tested = np.take(self.contrasts.T, labelings, axis=1)
        if not self.covariates.size:
            return tested
        for k, rows in enumerate(tested):
            rows -= rows @ self.covariates @ self.covariates.T
            for earlier in tested[:k]:
                rows -= earlier * (earlier * rows).sum(axis=1, keepdims=True)
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            rows /= np.where(lengths > _ALIASED, lengths, np.nan)
        return tested

    def relabeled(self, labelings: IntArray) -> FloatArray:
        """Return the model matrix for each label permutation: permutations x samples x columns."""
        designs = np.tile(self.columns, (len(labelings), 1, 1))
        designs[:, :, -self.n_tested :] = self.tested(labelings).transpose(1, 2, 0)
        return designs

    def residuals(
        self, values: FloatArray, columns: FloatArray, present: FloatArray | None = None
    ) -> FloatArray:
        """Return each gene's residuals after fitting its mean (per pair, if any) and `columns`.

        `present` marks the values that are not missing. The residual of a missing value is 0.
        """
        residuals = self.blocks.centre(values, present)
        if columns.size:
            gaps = np.zeros(values.shape[1], bool) if present is None else ~present.all(axis=0)
            residuals -= columns @ np.where(gaps, 0.0, columns.T @ residuals)
            if present is not None:
                genes = np.flatnonzero(gaps)
                for part in np.array_split(
                    genes, 1 + len(genes) * columns.size // _VALUES_PER_BATCH
                ):
                    self._project_out(residuals, columns, present, part)
        return residuals

    def _project_out(
        self, residuals: FloatArray, columns: FloatArray, present: FloatArray, genes: IntArray
    ) -> None:
        """Regress the model matrix's `columns` out of the `genes` with missing values, in place.

        Each gene has a different set of samples, so the columns are orthonormalized again for each
        gene by the Gram-Schmidt process.
        """
        mask = present[:, genes]
        done: list[FloatArray] = []
        for column in columns.T:
            direction = self.blocks.centre(column[:, np.newaxis] * mask, mask)
            for earlier in done:
                direction -= earlier * (earlier * direction).sum(axis=0)
            length = np.linalg.norm(direction, axis=0)
            direction /= np.where(length > _ALIASED, length, np.inf)
            residuals[:, genes] -= direction * (direction * residuals[:, genes]).sum(axis=0)
            done.append(direction)


def indicators(codes: FloatArray) -> FloatArray:
    """Dummy-code the categories: a column of 0 and 1 for each category except the first."""
    return (codes[:, np.newaxis] == np.unique(codes)[1:]).astype(float)


def extend_basis(
    columns: FloatArray, column: FloatArray, blocks: Blocks
) -> tuple[FloatArray, float]:
    """Extend the orthonormal basis `columns` by the residual of `column` (a Gram-Schmidt step).

    Return the new basis and the residual's norm. If `column` is linearly dependent on the basis,
    the basis is unchanged and the norm is 0.
    """
    part = column - column[0]  # This makes a constant column exactly 0.
    part -= part.mean()
    full_length = np.linalg.norm(part)
    for _ in range(2):  # The second round removes the rounding error of the first.
        for block in blocks.split():
            part[block] -= part[block].mean()
        part -= columns @ (columns.T @ part)
    length = float(np.linalg.norm(part))
    if length <= _ALIASED * full_length:
        return columns, 0.0
    return np.column_stack([columns, part / length]), length


def matched_samples(design: Design) -> tuple[IntArray, IntArray] | None:
    """Return the first and the second sample of every pair that has one sample of each group.

    Return None if any pair has two samples of the same group.
    """
    blocks = design.blocks.split()
    if any(len(set(design.response[block])) < len(block) for block in blocks):
        return None
    whole = np.array([block for block in blocks if len(block) == 2], dtype=int).reshape(-1, 2)
    return whole[:, 0], whole[:, 1]


@kernel
def _subtract_means(
    values: FloatArray, weights: FloatArray, members: IntArray, bounds: IntArray
) -> None:
    """Subtract each gene's weighted mean within each block of samples, such as a pair, in place."""
    sums, total_weights = np.empty(values.shape[1]), np.empty(values.shape[1])
    for block in range(len(bounds) - 1):
        samples = members[bounds[block] : bounds[block + 1]]
        sums.fill(0.0)
        total_weights.fill(0.0)
        for i in samples:
            x, weight = values[i], weights[i]
            for g in range(len(x)):
                sums[g] += weight[g] * x[g] if weight[g] > 0 else 0.0
                total_weights[g] += weight[g]
        for i in samples:
            x, weight = values[i], weights[i]
            for g in range(len(x)):
                x[g] = x[g] - sums[g] / total_weights[g] if weight[g] > 0 else 0.0
