"""Least-squares fits for genes that have missing values or per-value weights.

Each fit is made under many labelings at once. A "labeling" is one permutation of the study's sample
labels.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray
from ..studies.design import TILE, Basis, Design

#: A floor for the residual sum of squares, as a share of the total sum of squares. Anything smaller
#: is rounding error from subtracting the explained sum. With the floor, a perfectly fitted gene
#: gets a finite statistic that does not depend on rounding.
RESIDUAL_FLOOR = 1e-10
#: A gene is tested only if it has at least this many values in every group.
LEAST_GROUP = 2


class Fit(NamedTuple):
    """The fit of the tested term, such as case vs control. Each array is labelings x genes.

    An array that is the same for all labelings or all genes may be smaller, and broadcasts.
    """

    #: The tested coefficient or, for three or more classes, sqrt(between-class sum of squares).
    effect: FloatArray
    #: The squared standard error of the effect, NaN where undefined.
    variance: FloatArray
    #: What `variance` would be if the residual variance were 1.
    unscaled: FloatArray
    df: FloatArray

    def t(self) -> FloatArray:
        error = np.sqrt(self.variance)
        return np.divide(self.effect, error, out=error)

    def first(self) -> "Fit":
        """Return the fit under the first labeling. An undefined gene has NaN in every field."""
        undefined = np.isnan(self.variance[0])
        shape = self.effect.shape
        return Fit(*(np.where(undefined, np.nan, np.broadcast_to(x, shape)[0]) for x in self))


def unless_flat(squares: FloatArray, resolution: FloatArray) -> FloatArray:
    """Return the sums of squares, with NaN for genes that vary only by rounding error."""
    return np.where(squares > (100 * resolution) ** 2, squares, np.nan)


class GroupSizeRule:
    """Sets a gene's result to NaN when a permutation leaves a group too few non-missing values."""

    def __init__(self, design: Design, values: FloatArray) -> None:
        self.response = design.response
        self.levels, sizes = np.unique(design.response, return_counts=True)
        missing = np.isnan(values)
        at_risk = missing.sum(axis=0) > sizes.min() - LEAST_GROUP
        self.genes = np.flatnonzero(at_risk & (design.kind != "trait"))
        self.present = (~missing[:, self.genes]).astype(float)

    def apply(self, labelings: IntArray, results: FloatArray) -> None:
        """Set a result to NaN if its labeling leaves a group with too few values of the gene.

        `results` has one row per labeling and one column per gene.
        """
        if len(self.genes) == 0:
            return
        for level in self.levels:
            counts = (self.response[labelings] == level).astype(float) @ self.present
            rows, columns = np.nonzero(counts < LEAST_GROUP)
            results[rows, self.genes[columns]] = np.nan


class TwoGroups:
    """Compares two independent groups, for genes that may have missing values.

    Matrix products give the cases' sums and counts under each labeling. Those of the controls
    follow by subtraction from the totals.
    """

    def __init__(self, values: FloatArray, design: Design, resolution: FloatArray) -> None:
        self.in_group = design.response
        self.present = np.isfinite(values).astype(float, order="C")
        self.size = self.present.sum(axis=0)
        self.complete = bool(self.present.all())
        self.centred = design.blocks.centre(values, self.present)
        self.total = unless_flat(np.einsum("ig,ig->g", self.centred, self.centred), resolution)
        self.resolution = resolution

    def sum_in_group(self, labelings: IntArray, values: FloatArray) -> FloatArray:
        return self.in_group[labelings] @ values

    def group_sizes(self, labelings: IntArray) -> FloatArray:
        """Count non-missing cases, as permutations x genes. Without NaNs, one row is returned."""
        return self.sum_in_group(labelings[:1] if self.complete else labelings, self.present)

    def fit(self, labelings: IntArray) -> Fit:
        effect = self.sum_in_group(labelings, self.centred)
        unscaled = self.sum_in_group(labelings, self.present)
        variance = np.empty_like(effect)
        _compare(effect, unscaled, variance, self.size, self.total, self.resolution)
        return Fit(effect, variance, unscaled, self.size - 2)


@kernel
def _compare(
    sums: FloatArray,
    counts: FloatArray,
    variances: FloatArray,
    size: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
) -> None:
    """Fill `variances`; overwrite `sums` with effects and `counts` with unscaled variances."""
    inverse_df = 1 / (size - 2)
    for b in range(len(sums)):
        effect, count, variance = sums[b], counts[b], variances[b]
        for g in range(len(size)):
            others = size[g] - count[g]
            count[g] = (
                size[g] / (count[g] * others) if min(count[g], others) >= LEAST_GROUP else np.nan
            )
        for g in range(len(size)):
            group_sum = 0.0 if abs(effect[g]) <= resolution[g] else effect[g]
            effect[g] = group_sum * count[g]
            within, floor = total[g] - group_sum * effect[g], RESIDUAL_FLOOR * total[g]
            variance[g] = (floor if within < floor else within) * count[g] * inverse_df[g]


# Weighted least squares, where a value's weight is 0 if it is missing, or comes from voom.
#
# Each gene then has its own normal equations under each permutation. They are built and solved for
# a batch of `TILE` genes at a time, with the genes in the innermost loops so that the compiler
# vectorizes them.

#: A column of the model matrix counts as collinear with the earlier ones, for one gene, if its
#: pivot in Gaussian elimination is less than this share of the gene's mean weight.
_LEAST_PIVOT = 1e-10


class WeightedGenes:
    """Fits genes by weighted least squares, from values with the covariates regressed out."""

    def __init__(
        self, basis: Basis, residuals: FloatArray, weights: FloatArray, resolution: FloatArray
    ) -> None:
        self.basis = basis
        self.weights = weights
        centred = basis.blocks.centre(residuals, weights)
        self.products = weights * centred
        mean_weight = weights.mean(axis=0)
        resolution = resolution * np.sqrt(mean_weight)
        total = unless_flat(np.einsum("ig,ig->g", self.products, centred), resolution)
        masses = np.array([weights[block].sum(axis=0) for block in basis.blocks.split()])
        self.inverse_masses = 1 / np.where(masses > 0, masses, np.inf)
        free = np.count_nonzero(weights, axis=0) - np.count_nonzero(masses, axis=0)
        self.constants = np.array([total, free, resolution, _LEAST_PIVOT * mean_weight])

    def fit(self, labelings: IntArray) -> Fit:
        basis, blocks = self.basis, self.basis.blocks
        designs = basis.relabeled(labelings).take(blocks.members, axis=1)
        fit = np.empty((4, len(labelings), self.weights.shape[1]))
        _solve(
            designs,
            basis.n_tested,
            basis.unit,
            blocks.members,
            blocks.bounds,
            self.weights,
            self.products,
            self.inverse_masses,
            self.constants,
            fit,
        )
        return Fit(*fit)


@kernel
def _solve(
    designs: FloatArray,
    n_tested: int,
    unit: float,
    members: IntArray,
    bounds: IntArray,
    weights: FloatArray,
    products: FloatArray,
    inverse_masses: FloatArray,
    constants: FloatArray,
    fit: FloatArray,
) -> None:
    """Fill `fit` with the effects, variances, unscaled variances and df, as in `Fit`.

    `designs` holds each labeling's model matrix, whose row i belongs to sample ``members[i]``.
    """
    size = designs.shape[2]
    # For each gene: the lower triangle of the normal equations, then their right-hand side.
    equations = np.empty((size + 1, size, TILE))
    block_sums, solution = np.empty((size, TILE)), np.empty((3, TILE))
    for start in range(0, weights.shape[1], TILE):
        tile = slice(start, start + TILE)
        for b in range(len(designs)):
            equations.fill(0.0)
            for block in range(len(bounds) - 1):
                block_sums.fill(0.0)
                for place in range(bounds[block], bounds[block + 1]):
                    weight, product = weights[members[place]][tile], products[members[place]][tile]
                    _add_sample(equations, block_sums, designs[b, place], weight, product)
                _remove_mean(equations, block_sums, inverse_masses[block][tile])
            _eliminate(equations, n_tested, constants[3][tile], solution)
            _report(equations, solution, n_tested, unit, constants, fit, b, tile)


@kernel_part
def _report(
    equations: FloatArray,
    solution: FloatArray,
    n_tested: int,
    unit: float,
    constants: FloatArray,
    fit: FloatArray,
    b: int,
    tile: slice,
) -> None:
    """Write the effects, variances and df of permutation `b` into `fit`, for genes in `tile`."""
    tested, explained, rank = solution[0], solution[1], solution[2]
    pivot, side = equations[-2, -1], equations[-1, -1]
    total, free, resolution = constants[0][tile], constants[1][tile], constants[2][tile]
    effect, variance = fit[0, b][tile], fit[1, b][tile]
    unscaled, df = fit[2, b][tile], fit[3, b][tile]
    for g in range(len(total)):
        df[g] = free[g] - rank[g] if (free[g] > rank[g]) & (tested[g] >= 0) else np.nan
        unscaled[g] = unit * unit / pivot[g] if (n_tested == 1) & (tested[g] >= 0) else 1.0
    for g in range(len(total)):
        size = np.copysign(np.sqrt(tested[g] * unscaled[g]), side[g])
        effect[g] = size if tested[g] > resolution[g] ** 2 else 0.0
    for g in range(len(total)):
        within, floor = total[g] - explained[g], RESIDUAL_FLOOR * total[g]
        variance[g] = (within if within > floor else floor) * unscaled[g] / df[g]


@kernel_part
def _add_sample(
    equations: FloatArray,
    block_sums: FloatArray,
    row: FloatArray,
    weight: FloatArray,
    product: FloatArray,
) -> None:
    """Add one sample, whose row of the model matrix is `row`, to the normal equations."""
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


@kernel_part
def _remove_mean(equations: FloatArray, block_sums: FloatArray, inverse_mass: FloatArray) -> None:
    """Adjust the normal equations for the mean of one block of samples, such as a pair."""
    for j in range(len(block_sums)):
        for k in range(j + 1):
            _subtract_product(equations[j, k], block_sums[j], block_sums[k], inverse_mass)


@kernel_part
def _subtract_product(cell: FloatArray, a: FloatArray, b: FloatArray, factor: FloatArray) -> None:
    for g in range(len(factor)):
        cell[g] -= a[g] * b[g] * factor[g]


@kernel_part
def _eliminate(
    equations: FloatArray, n_tested: int, least_pivot: FloatArray, solution: FloatArray
) -> None:
    """Solve the normal equations by Gaussian elimination, skipping collinear columns.

    The three rows of `solution` receive the tested term's sum of squares (NaN if the term is
    collinear with the others), the sum of squares of all columns, and the model's rank.
    """
    size = equations.shape[1]
    solution.fill(0.0)
    tested, explained, rank = solution[0], solution[1], solution[2]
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
