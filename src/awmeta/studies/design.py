"""A study's design: what is known about each sample, and the model matrix that follows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..errors import InputError
from .study import Design, Study

# The sets of samples within which labelings move: the pairs or donors, or else the whole study.

#: A projection under this share of a gene's norm is the rounding error of a zero.
_ROUNDING = 1e-14
TILE = 256  # Genes that a kernel handles at once, so that its sums stay in the fastest cache.
_ENTRIES = 2**16  # Values that NumPy centres at once, for the same reason.


@dataclass(frozen=True)
class Blocks:
    #: The samples, block after block.
    members: IntArray
    #: Where each block starts in `members`, and where the last one ends.
    bounds: IntArray

    @classmethod
    def of(cls, design: Design) -> Self:
        pairs = np.zeros(len(design.response), int) if design.pairs is None else design.pairs
        sizes = np.unique(pairs, return_counts=True)[1]
        return cls(np.argsort(pairs, kind="stable"), np.concatenate([[0], np.cumsum(sizes)]))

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


def matched_samples(design: Design) -> tuple[IntArray, IntArray] | None:
    """The two samples of every pair that holds both groups; None if a pair holds a group twice."""
    blocks = Blocks.of(design).split()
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


# A study's design as orthonormal columns, with the pairs' means taken out.

_ALIASED = 1e-8  # A column that shrinks to this share of its length adds nothing new.


@dataclass(frozen=True)
class Basis:
    blocks: Blocks
    #: Samples x columns: the covariates, then the tested term.
    columns: FloatArray
    n_tested: int
    #: The effect per unit of the last column's coefficient.
    unit: float

    @classmethod
    def of(cls, study: Study) -> Self:
        """Refuses a design in which the term cannot be tested."""
        design = study.design
        blocks = Blocks.of(design)
        columns = np.empty((len(design.response), 0))
        if design.covariates is not None:
            for covariate in design.covariates.T:
                columns, _ = _extend(columns, covariate, blocks)
        term = _tested_columns(design)
        for column in term:
            columns, length = _extend(columns, column, blocks)
            if length == 0:
                raise InputError(
                    f"Study {study.name!r}: groupby= does not vary once pair_by= and covariates= "
                    "are accounted for. Leave out the column that is confounded with it."
                )
        basis = cls(blocks, columns, len(term), 1 / length if len(term) == 1 else 1.0)
        if basis.df < 1:
            raise InputError(
                f"Study {study.name!r}: its {len(columns)} samples are too few for a model with "
                f"{len(columns) - basis.df} coefficients, as none is left to estimate the "
                "variance. Add samples, or leave out covariates= or pair_by=."
            )
        return basis

    @property
    def df(self) -> int:
        """The residual degrees of freedom of a gene without missing values."""
        return len(self.columns) - len(self.blocks) - self.columns.shape[1]

    @property
    def covariates(self) -> FloatArray:
        return self.columns[:, : -self.n_tested]

    def tested(self, labelings: IntArray) -> FloatArray:
        """The term's columns x labelings x samples: moved, then made orthonormal again.

        A labeling that makes the term a copy of the covariates gets NaN.
        """
        tested = np.take(self.columns[:, -self.n_tested :].T, labelings, axis=1)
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


def _tested_columns(design: Design) -> list[FloatArray]:
    if design.kind != "classes":
        return [design.response]
    return [(design.response == level).astype(float) for level in np.unique(design.response)[1:]]


def _extend(columns: FloatArray, column: FloatArray, blocks: Blocks) -> tuple[FloatArray, float]:
    """Append what is new in `column`, and return the length of that part."""
    part = column - column.mean()
    full_length = np.linalg.norm(part)
    for _ in range(2):  # The second round removes the rounding error of the first.
        for block in blocks.split():
            part[block] -= part[block].mean()
        part -= columns @ (columns.T @ part)
    length = float(np.linalg.norm(part))
    if length <= _ALIASED * full_length:
        return columns, 0.0
    return np.column_stack([columns, part / length]), length
