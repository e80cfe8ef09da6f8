"""A study's design: what is known about each sample, and the model matrix that follows.

The tests, the checks and the hidden factors all take their model matrix from `Design.basis`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from .._jit import kernel
from .._types import BoolArray, FloatArray, IntArray
from ..messages import Argument

DesignKind = Literal["two_groups", "classes", "trait", "survival"]

#: The number of genes that a kernel handles at once, so that its sums stay in the fastest cache.
TILE = 256
#: The number of values that NumPy centres at once, for the same reason.
_ENTRIES = 2**16
#: A projection under this share of a gene's norm is the rounding error of a zero.
_ROUNDING = 1e-14
#: A column is explained by the others if less than this share of its length is left.
_ALIASED = 1e-8


@dataclass(frozen=True)
class Design:
    """What is known about each sample. A labeling ``row`` gives sample i the entries ``row[i]``."""

    kind: DesignKind
    #: 0 for the reference and 1 for the group; a class's place in `levels`; a trait; or a time.
    response: FloatArray
    levels: tuple[str, ...] = ()
    event: BoolArray | None = None
    #: Each sample's pair or donor, numbered from 0. Labels are permuted only within a pair.
    pairs: IntArray | None = None
    #: Samples x columns, with categories as indicators, and without the intercept or the pairs.
    covariates: FloatArray | None = None
    #: How many of the last `covariates` are hidden factors, estimated from the values.
    n_factors: int = 0
    #: Each sample's subject, by a name that holds across studies, or "" where it has none.
    subjects: np.ndarray | None = None

    @property
    def given_covariates(self) -> FloatArray | None:
        """The covariates that the user named, without the hidden factors."""
        if self.covariates is None or not self.n_factors:
            return self.covariates
        return self.covariates[:, : -self.n_factors]

    @property
    def adjusted_by(self) -> Argument:
        """The argument that `covariates` come from, for messages."""
        return Argument("n_factors" if self.n_factors else "covariates")

    @property
    def tested_columns(self) -> FloatArray:
        """Samples x columns of the term that is tested."""
        if self.kind == "classes":
            return indicators(self.response)
        tested = self.response[:, np.newaxis]
        if self.event is None:
            return tested
        # The log-rank score is expression times this: the events less the cumulative hazard.
        at_risk = tested >= self.response
        return (self.event - at_risk @ (self.event / at_risk.sum(axis=0)))[:, np.newaxis]

    @cached_property
    def blocks(self) -> "Blocks":
        pairs = np.zeros(len(self.response), int) if self.pairs is None else self.pairs
        sizes = np.unique(pairs, return_counts=True)[1]
        return Blocks(np.argsort(pairs, kind="stable"), np.concatenate([[0], np.cumsum(sizes)]))

    @cached_property
    def basis(self) -> "Basis":
        columns, length = np.empty((len(self.response), 0)), 0.0
        for covariate in () if self.covariates is None else self.covariates.T:
            columns, _ = extend_basis(columns, covariate, self.blocks)
        n_covariates = columns.shape[1]
        for column in self.tested_columns.T:
            columns, length = extend_basis(columns, column, self.blocks)
        n_tested = columns.shape[1] - n_covariates
        unit = 1 / length if n_tested == 1 and length else 1.0
        return Basis(self.blocks, columns, n_tested, unit)

    def subset(self, samples: IntArray) -> Self:
        """The design of these samples, which may repeat."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        taken: dict[str, Any] = {name: value[samples] for name, value in arrays.items()}
        return replace(self, **taken)


@dataclass(frozen=True)
class Blocks:
    """The sets of samples within which labels are permuted: the pairs, or else the whole study."""

    #: The samples, block after block.
    members: IntArray
    #: Where each block starts in `members`, and where the last one ends.
    bounds: IntArray

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def split(self) -> list[IntArray]:
        return np.split(self.members, self.bounds[1:-1])

    def centre(self, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """Subtract each block's mean from samples x genes. Values of weight 0 become 0."""
        weights = np.ones(values.shape) if weights is None else np.ascontiguousarray(weights)
        centred = np.array(values, dtype=float, order="C")
        _subtract_means(centred, weights, self.members, self.bounds)
        return centred

    def spread(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each gene's sum of squares within blocks, NaN if it has gaps, and its resolution."""
        squares, raw_squares = np.empty((2, values.shape[1]))
        sizes, width = np.diff(self.bounds), max(_ENTRIES // len(values), 8)
        for start in range(0, values.shape[1], width):
            genes = slice(start, start + width)
            x = values[:, genes]
            if len(self) == 1:
                centred = x - x.sum(axis=0) / len(x)
            else:
                centred = x[self.members]
                means = np.add.reduceat(centred, self.bounds[:-1]) / sizes[:, None]
                centred -= np.repeat(means, sizes, axis=0)
            squares[genes] = np.einsum("ig,ig->g", centred, centred)
            if np.isnan(squares[genes]).any():
                x = np.where(np.isnan(x), 0.0, x)
            raw_squares[genes] = np.einsum("ig,ig->g", x, x)
        return squares, _ROUNDING * np.sqrt(raw_squares)


@dataclass(frozen=True)
class Basis:
    """The model matrix in orthonormal form. The intercept or pairs are the means of `blocks`."""

    blocks: Blocks
    #: Samples x columns: the covariates, then the tested term. Each sums to 0 in every block.
    columns: FloatArray
    #: The tested term's number of columns, without any that the rest of the design explains.
    n_tested: int
    #: The effect per unit of the last column's coefficient.
    unit: float

    @property
    def df(self) -> int:
        """The residual degrees of freedom of a gene without missing values."""
        return len(self.columns) - len(self.blocks) - self.columns.shape[1]

    @property
    def covariates(self) -> FloatArray:
        return self.columns[:, : self.columns.shape[1] - self.n_tested]

    @property
    def contrasts(self) -> FloatArray:
        """The tested term under the true labels, less what the rest of the design explains."""
        return self.columns[:, self.columns.shape[1] - self.n_tested :]

    @cached_property
    def nuisance(self) -> FloatArray:
        """All that is adjusted for: a column for each block, and then the covariates."""
        means = np.zeros((len(self.columns), len(self.blocks)))
        for column, samples in zip(means.T, self.blocks.split(), strict=True):
            column[samples] = len(samples) ** -0.5
        return np.hstack([means, self.covariates])

    def tested(self, labelings: IntArray) -> FloatArray:
        """The term's columns x labelings x samples: moved, then made orthonormal again.

        A labeling that makes the term a copy of the covariates gets NaN.
        """
        tested = np.take(self.contrasts.T, labelings, axis=1)
        for k, rows in enumerate(tested if self.covariates.size else ()):
            rows -= rows @ self.covariates @ self.covariates.T
            for earlier in tested[:k]:
                rows -= earlier * (earlier * rows).sum(axis=1, keepdims=True)
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            rows /= np.where(lengths > _ALIASED, lengths, np.nan)
        return tested

    def relabeled(self, labelings: IntArray) -> FloatArray:
        """Labelings x samples x columns."""
        designs = np.tile(self.columns, (len(labelings), 1, 1))
        designs[:, :, -self.n_tested :] = self.tested(labelings).transpose(1, 2, 0)
        return designs

    def residuals(
        self, values: FloatArray, columns: FloatArray, present: FloatArray | None = None
    ) -> FloatArray:
        """What the blocks and some of the columns leave of each gene; 0 where not `present`."""
        residuals = self.blocks.centre(values, present)
        if columns.size:
            gaps = np.zeros(values.shape[1], bool) if present is None else ~present.all(axis=0)
            residuals -= columns @ np.where(gaps, 0.0, columns.T @ residuals)
            if present is not None:
                genes = np.flatnonzero(gaps)
                for part in np.array_split(genes, 1 + len(genes) * columns.size // 2**20):
                    self._project_out(residuals, columns, present, part)
        return residuals

    def _project_out(
        self, residuals: FloatArray, columns: FloatArray, present: FloatArray, genes: IntArray
    ) -> None:
        """Gram-Schmidt for each of these genes, over the samples that it has."""
        mask = present[:, genes]
        done: list[FloatArray] = []
        for column in columns.T:
            own = self.blocks.centre(column[:, np.newaxis] * mask, mask)
            for earlier in done:
                own -= earlier * (earlier * own).sum(axis=0)
            length = np.linalg.norm(own, axis=0)
            own /= np.where(length > _ALIASED, length, np.inf)
            residuals[:, genes] -= own * (own * residuals[:, genes]).sum(axis=0)
            done.append(own)


def indicators(codes: FloatArray) -> FloatArray:
    """A column of 0 and 1 for each category but the first."""
    return (codes[:, np.newaxis] == np.unique(codes)[1:]).astype(float)


def extend_basis(
    columns: FloatArray, column: FloatArray, blocks: Blocks
) -> tuple[FloatArray, float]:
    """Append what is new in `column`, and return the length of that part."""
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
    """The two samples of every pair that holds both groups; None if a pair holds a group twice."""
    blocks = design.blocks.split()
    if any(len(set(design.response[block])) < len(block) for block in blocks):
        return None
    whole = np.array([block for block in blocks if len(block) == 2], dtype=int).reshape(-1, 2)
    return whole[:, 0], whole[:, 1]


@kernel
def _subtract_means(
    values: FloatArray, weights: FloatArray, members: IntArray, bounds: IntArray
) -> None:
    sums, masses = np.empty(values.shape[1]), np.empty(values.shape[1])
    for block in range(len(bounds) - 1):
        samples = members[bounds[block] : bounds[block + 1]]
        sums.fill(0.0)
        masses.fill(0.0)
        for i in samples:
            x, weight = values[i], weights[i]
            for g in range(len(x)):
                sums[g] += weight[g] * x[g] if weight[g] > 0 else 0.0
                masses[g] += weight[g]
        for i in samples:
            x, weight = values[i], weights[i]
            for g in range(len(x)):
                x[g] = x[g] - sums[g] / masses[g] if weight[g] > 0 else 0.0
