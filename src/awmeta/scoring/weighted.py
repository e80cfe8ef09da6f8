"""Least squares where each value has its own weight: 0 if it is missing, or voom's.

Every labeling and gene then has its own normal equations. They are built and solved for a tile of
genes at a time, with the genes in the innermost loops so that those are vectorized.
"""

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from .basis import Basis
from .blocks import TILE
from .fit import RESIDUAL_FLOOR, Fit, unless_flat

_LEAST_PIVOT = 1e-10  # As a share of the mean weight. Below it, a column is aliased for the gene.


class WeightedGenes:
    """Genes with weights, given as their residuals after the covariates."""

    def __init__(
        self, basis: Basis, residuals: FloatArray, weights: FloatArray, resolution: FloatArray
    ) -> None:
        self.basis = basis
        self.weights = weights
        centred = basis.blocks.centre(residuals, weights)
        self.products = weights * centred
        self.mean_weight = weights.mean(axis=0)
        self.resolution = resolution * np.sqrt(self.mean_weight)
        self.total = unless_flat((self.products * centred).sum(axis=0), self.resolution)
        masses = np.array([weights[block].sum(axis=0) for block in basis.blocks.split()])
        self.inverse_masses = 1 / np.where(masses > 0, masses, np.inf)
        self.free = ((weights > 0).sum(axis=0) - (masses > 0).sum(axis=0)).astype(float)

    def fit(self, labelings: IntArray) -> Fit:
        basis = self.basis
        designs = basis.columns[labelings[:, basis.blocks.members]]
        tested, explained, pivot, rank = sums = np.zeros((4, len(labelings), len(self.total)))
        _solve(
            np.ascontiguousarray(designs),
            basis.n_tested,
            basis.blocks.members,
            basis.blocks.bounds,
            self.weights,
            self.products,
            self.inverse_masses,
            _LEAST_PIVOT * self.mean_weight,
            sums,
        )
        df = np.where(self.free > rank, self.free - rank, np.nan)
        variance = np.maximum(self.total - explained, RESIDUAL_FLOOR * self.total) / df
        tested[np.abs(tested) <= self.resolution] = 0.0
        if basis.n_tested > 1:
            return Fit(tested, np.where(np.isnan(pivot), np.nan, variance), np.ones(1), df)
        unscaled = basis.unit**2 / pivot
        return Fit(tested * np.sqrt(unscaled), variance * unscaled, unscaled, df)


@kernel
def _solve(
    designs: FloatArray,
    n_tested: int,
    members: IntArray,
    bounds: IntArray,
    weights: FloatArray,
    products: FloatArray,
    inverse_masses: FloatArray,
    least_pivot: FloatArray,
    sums: FloatArray,
) -> None:
    """Fill `sums` as `_eliminate` does. The samples of `designs` are in the order of `members`."""
    size = designs.shape[2]
    equations = np.empty((size + 1, size, TILE))  # A lower triangle, then the right-hand side.
    block_sums = np.empty((size, TILE))
    for start in range(0, weights.shape[1], TILE):
        tile = slice(start, start + TILE)
        for b in range(len(designs)):
            equations[:] = 0.0
            for block in range(len(bounds) - 1):
                block_sums[:] = 0.0
                for place in range(bounds[block], bounds[block + 1]):
                    weight, product = weights[members[place]][tile], products[members[place]][tile]
                    _add_sample(equations, block_sums, designs[b, place], weight, product)
                _remove_mean(equations, block_sums, inverse_masses[block][tile])
            _eliminate(equations, n_tested, least_pivot[tile], sums, b, start)


@kernel
def _add_sample(
    equations: FloatArray,
    block_sums: FloatArray,
    row: FloatArray,
    weight: FloatArray,
    product: FloatArray,
) -> None:
    for j in range(len(row)):
        entry, side, total, diagonal = row[j], equations[-1, j], block_sums[j], equations[j, j]
        for g in range(len(weight)):
            side[g] += entry * product[g]
            total[g] += entry * weight[g]
            diagonal[g] += entry * entry * weight[g]
        for k in range(j):
            cell, factor = equations[j, k], entry * row[k]
            for g in range(len(weight)):
                cell[g] += factor * weight[g]


@kernel
def _remove_mean(equations: FloatArray, block_sums: FloatArray, inverse_mass: FloatArray) -> None:
    for j in range(len(block_sums)):
        for k in range(j + 1):
            _subtract_product(equations[j, k], block_sums[j], block_sums[k], inverse_mass)


@kernel
def _subtract_product(cell: FloatArray, a: FloatArray, b: FloatArray, factor: FloatArray) -> None:
    for g in range(len(factor)):
        cell[g] -= a[g] * b[g] * factor[g]


@kernel
def _eliminate(
    equations: FloatArray,
    n_tested: int,
    least_pivot: FloatArray,
    sums: FloatArray,
    b: int,
    start: int,
) -> None:
    """Gaussian elimination that skips aliased columns.

    `sums` gets the root of the term's sum of squares, with the sign of its last column; the sum of
    squares of all columns; the last pivot, NaN if the term is aliased; and the rank.
    """
    size = equations.shape[1]
    tested, explained = sums[0, b][start:], sums[1, b][start:]
    last_pivot, rank = sums[2, b][start:], sums[3, b][start:]
    inverse = np.empty(len(least_pivot))
    for j in range(size):
        pivot, side = equations[j, j], equations[size, j]
        for g in range(len(inverse)):
            inverse[g] = 1 / pivot[g] if pivot[g] > least_pivot[g] else 0.0
        for g in range(len(inverse)):
            explained[g] += side[g] * side[g] * inverse[g]
            rank[g] += inverse[g] > 0
        if j >= size - n_tested:
            for g in range(len(inverse)):
                tested[g] += side[g] * side[g] * inverse[g] if inverse[g] > 0 else np.nan
        for i in range(j + 1, size + 1):
            for k in range(j + 1, min(i + 1, size)):
                _subtract_product(equations[i, k], equations[i, j], equations[k, j], inverse)
    for g in range(len(inverse)):
        last_pivot[g] = pivot[g] if tested[g] >= 0 else np.nan
    for g in range(len(inverse)):
        tested[g] = np.copysign(np.sqrt(tested[g]), side[g])
