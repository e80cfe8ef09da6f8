"""The model fits that the checks work on, and how well the fits of different studies agree.

To be fast, the checks use a sample of the genes and an ordinary linear model, whichever test the
analysis itself uses.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._threads import cached_property
from .._types import BoolArray, FloatArray, IntArray
from ..genes.matching import name_checksums
from ..numerics.components import principal_components
from ..numerics.model_matrix import minus_fitted
from ..numerics.ranks import order_by
from ..studies.source import Labels, read_labels
from ..studies.study import Sheet, Study

#: With fewer genes than this, the checks cannot distinguish a fault from chance.
FEWEST_GENES = 50
#: A study has a clear signal if this share of its p-values is 0.05 or less.
CLEAR_SIGNAL = 0.15
#: This fraction of the median variance is added to each gene's variance, so that nearly constant
#: genes do not dominate after scaling.
_VARIANCE_OFFSET = 0.2
#: Real genes are correlated, so that any number of them behave like a few hundred independent ones.
_EFFECTIVE_GENES = 300
#: Before studies are compared, their statistics are clipped at this quantile of the absolute
#: values, so that no single gene, such as XIST, decides the correlation.
_CLIPPING_QUANTILE = 0.99


class QCFit:
    """One study's test statistics for the genes that the checks use: all a result table offers."""

    def __init__(
        self, name: str, positions: IntArray, z: FloatArray, signed: bool, share_small_p: float
    ) -> None:
        self.name = name
        #: The position of each of the study's genes among the genes sampled for all studies.
        self.positions = positions
        #: Each gene's statistic, and whether its sign gives the direction of the change.
        self.z, self.signed = z, signed
        #: The fraction of the genes with a p-value of 0.05 or less.
        self.share_small_p = share_small_p

    def correlation_error(self, weights: FloatArray) -> float:
        """Return the standard error of the correlation of `z` with a weight for each gene."""
        # A result table has no samples to show how correlated its genes are, so cap their number.
        return 1 / np.sqrt(np.clip(np.count_nonzero(weights), 1, _EFFECTIVE_GENES))

    def correlation_pvalue(self, weights: FloatArray) -> float:
        """Return the one-sided p-value for a positive correlation of `z` with the weights."""
        used = weights != 0
        if used.sum() < FEWEST_GENES:
            return 0.5
        r = correlation(self.z[used], weights[used])
        return float(special.ndtr(-r / QCFit.correlation_error(self, weights)))

    def pvalues(self) -> FloatArray:
        return 2 * special.ndtr(-np.abs(self.z))


class MatrixQCFit(QCFit):
    """A linear model of the sampled genes, for a study that has expression values.

    Two-dimensional arrays are samples x genes, unless stated otherwise.
    """

    def __init__(
        self,
        study: Study,
        positions: IntArray,
        values: FloatArray,
        sheet: Sheet,
        genes: pd.Index,
        signed: bool,
        rows: IntArray | None = None,
    ) -> None:
        self.study, self.values = study, values
        self._labels: dict[Any, Labels] = {}
        #: The sample annotations, and the genes of all studies.
        self.sheet, self.genes = sheet, genes
        #: The positions in `study.samples` of the samples that this fit uses.
        self.rows = np.arange(len(values)) if rows is None else rows
        self.design = study.design if rows is None else study.design.subset(rows)
        if self.design.modifier is not None:
            # Faults show in the difference between the groups, whatever modifies it.
            self.design = replace(self.design, modifier=None)
        basis, tested = self.design.basis, self.design.tested_columns
        #: Orthonormal bases of the model matrix: `nuisance` spans the intercept (or the pairs) and
        #: the covariates, `tested` the groups or trait. `df` is the residual degrees of freedom.
        self.nuisance, self.tested, self.df = basis.nuisance, basis.contrasts, basis.df
        #: This matrix turns coefficients on the basis `tested` into effects (log fold changes).
        self.to_effects = _inverse(self.tested.T @ tested)
        #: A unit vector of sample weights, whose product with a gene's values is positive if the
        #: gene goes up. With several classes, it compares the last class with the first.
        self.direction = self.tested @ self.to_effects[-1]
        self.direction /= np.sqrt(self.direction @ self.direction)

        #: The expression values with the intercept (or the pairs) and the covariates regressed out.
        self.adjusted = basis.residuals(values, basis.covariates)
        #: Each gene's regression coefficients on the columns of `tested`, as columns x genes.
        self.contrasts = self.tested.T @ self.adjusted
        self.explained = (self.contrasts**2).sum(axis=0)
        self.total = np.einsum("ig,ig->g", self.adjusted, self.adjusted)
        self.variances = np.maximum(self.total - self.explained, 0) / max(self.df, 1)
        self.residual_sd = regularized_sd(self.variances)
        z = (
            self.direction @ self.adjusted if signed else np.sqrt(self.explained)
        ) / self.residual_sd
        n_tested = self.tested.shape[1]
        critical_value = n_tested * special.fdtri(n_tested, self.df, 0.95)
        share_small_p = np.count_nonzero(self.explained > critical_value * self.variances) / max(
            len(z), 1
        )
        super().__init__(study.name, positions, z, signed, share_small_p)

    def without(self, samples: list[str]) -> Self:
        """Return a fit without these samples, or this fit if too few samples would remain."""
        kept = ~self.samples.isin(samples)
        if (pairs := self.design.pairs) is not None and not self.design.is_partly_paired:
            kept &= np.bincount(pairs, kept)[pairs] > 1
        too_few = (
            self.design.levels
            and np.bincount(self.groups[kept], minlength=len(self.design.levels)).min() < 2
        )
        if too_few or self.df - (~kept).sum() < 2:
            return self
        parts = (
            self.study,
            self.positions,
            self.values[kept],
            self.sheet,
            self.genes,
            self.signed,
        )
        return type(self)(*parts, self.rows[kept])

    @cached_property
    def samples(self) -> pd.Index:
        return self.study.samples[self.rows].astype(str)

    @cached_property
    def outcomes(self) -> IntArray:
        """A number for each sample, shared by those with one group, trait, or time and event."""
        design = self.design
        parts = [design.response] if design.event is None else [design.response, design.event]
        return np.unique(np.column_stack(parts), axis=0, return_inverse=True)[1].ravel()

    @property
    def columns(self) -> pd.Index:
        """The names of the sample table's columns."""
        return self.sheet.table.columns.unique()

    def labels(self, key: Any) -> Labels:
        """Read a column of the sample table as categories, for the samples of this fit."""
        if key not in self._labels:
            column = self.sheet.table[key]
            column = column if column.ndim == 1 else column.iloc[:, 0]
            self._labels[key] = read_labels(column.iloc[self.sheet.rows[self.rows]])
        return self._labels[key]

    def columns_named(self, names: Collection[str]) -> list[int]:
        """Return the columns of `study.values` of these genes, also as mouse genes spell them."""
        genes = self.genes
        if re.match(r"ENS\w+\.", str(genes[0])):
            genes = genes.str.replace(r"\.\d+$", "", regex=True)
        found = genes.get_indexer_for([*names, *map(str.capitalize, names), *map(str.lower, names)])
        is_named = np.bincount(found[found >= 0], minlength=len(genes)) > 0
        return np.flatnonzero(is_named[self.study.gene_positions]).tolist()

    def by_sheet_row(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Spread a value for each sample over the sample table's rows. Other rows get `fill`."""
        spread = np.full(len(self.sheet.table), fill, dtype=values.dtype)
        spread[self.sheet.rows[self.rows]] = values
        return spread

    @cached_property
    def groups(self) -> IntArray:
        """Each sample's group number. With a trait or a survival time, all are in group 0."""
        if not self.design.levels:
            return np.zeros(len(self.design.response), dtype=np.intp)
        return self.design.response.astype(np.intp)

    @cached_property
    def residuals(self) -> FloatArray:
        """The residuals, divided by each gene's residual standard deviation."""
        residuals = minus_fitted(self.adjusted, self.tested, self.contrasts)
        residuals *= 1 / self.residual_sd
        return residuals

    @cached_property
    def residual_variance(self) -> float:
        """The total variance of the residuals' principal components."""
        return float(np.vecdot(self.residuals, self.residuals).sum() / self.residuals.shape[1])

    @cached_property
    def standard(self) -> FloatArray:
        """The covariate-adjusted values, scaled by each gene's total standard deviation."""
        df = len(self.values) - self.nuisance.shape[1]
        return self.adjusted * (1 / regularized_sd(self.total / df))

    @cached_property
    def components(self) -> tuple[FloatArray, FloatArray]:
        """The variances and the vectors of the residuals' principal components, strongest first."""
        return principal_components(self.residuals)

    @cached_property
    def sample_means(self) -> FloatArray:
        return row_means(self.values)

    def centred(self) -> FloatArray:
        """Return the expression values minus each sample's mean over the genes."""
        return self.values - self.sample_means[:, None]

    def association_pvalue(self, scores: FloatArray) -> float:
        """Return the F-test p-value for regressing per-sample `scores` on the groups or trait."""
        scores = scores - self.nuisance @ (self.nuisance.T @ scores)
        explained = ((self.tested.T @ scores) ** 2).sum()
        unexplained = max(scores @ scores - explained, 0) / (scores @ scores or 1.0)
        return float(special.betainc(self.df / 2, self.tested.shape[1] / 2, unexplained))

    def correlation_error(self, weights: FloatArray) -> float:
        lengths = np.linalg.norm(weights) * np.linalg.norm(self.z)
        return float(np.linalg.norm(self.residuals @ weights) / np.sqrt(self.df) / lengths)

    def correlation_pvalue(self, weights: FloatArray) -> float:
        """Return the one-sided p-value for a positive correlation of `z` with the weights.

        Each sample gets a weighted sum of its genes, and those sums are tested with a t test. That
        stays valid when the genes are correlated.
        """
        if not self.signed:
            return super().correlation_pvalue(weights)
        scores = self.standard @ weights
        if not scores.any():
            return 0.5
        residual_ss = scores @ scores - ((self.tested.T @ scores) ** 2).sum()
        return float(
            special.stdtr(self.df, -self.direction @ scores / np.sqrt(residual_ss / self.df))
        )

    def pvalues(self) -> FloatArray:
        n_tested = self.tested.shape[1]
        return special.fdtrc(n_tested, self.df, self.explained / n_tested / self.variances)


def choose_genes(measured: BoolArray, key: FloatArray, genes: pd.Index, most: int) -> IntArray:
    """Return the positions of about `most` genes for the checks to use.

    Genes that many studies measured are preferred, and a study that has few of those gets more
    genes of its own. `measured` is studies x genes. Genes are sorted by `key`, such as their
    expression level, and picked at even steps. `key` is rounded and ties are settled by gene name,
    so that the choice is the same on every processor and for every order of the input.
    """
    order = order_by(key.round(9), lambda tied: name_checksums(genes[tied]))
    if measured.all():
        return _evenly_spaced(order, most)
    coverage = measured.sum(axis=0)

    def widely_measured(candidates: BoolArray, count: int) -> IntArray:
        at_least = np.cumsum(np.bincount(coverage[candidates], minlength=2)[::-1])[::-1]
        min_coverage = max(np.count_nonzero(at_least >= count) - 1, 0)
        return _evenly_spaced(order[(candidates & (coverage >= min_coverage))[order]], count)

    chosen = np.zeros(len(key), dtype=bool)
    chosen[widely_measured(coverage > 0, most)] = True
    for in_study in measured:
        if (lacking := most // 2 - int(np.count_nonzero(in_study & chosen))) > 0:
            chosen[widely_measured(in_study & ~chosen, lacking)] = True
    return order[chosen[order]]


def _evenly_spaced(pool: IntArray, count: int) -> IntArray:
    return pool[np.linspace(0, len(pool) - 1, min(count, len(pool))).round().astype(np.intp)]


def filled(values: FloatArray, seed: int) -> FloatArray:
    """Replace missing values by random draws with the gene's mean and standard deviation.

    Filling in the mean alone would make samples with many missing values look alike.
    """
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    spread = np.nanstd(values, axis=0, ddof=1)
    return np.where(gaps, np.nanmean(values, axis=0) + noise * spread, values)


def span(columns: FloatArray) -> FloatArray:
    """Return an orthonormal basis of the space that the columns span."""
    lengths = np.sqrt(np.vecdot(columns.T, columns.T))
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if columns.shape[1] < 2:
        return columns
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > 1e-8]


def correlation(x: FloatArray, y: FloatArray) -> float:
    """Return Pearson's correlation, or 0 if either array is constant."""
    x, y = x - x.sum() / len(x), y - y.sum() / len(y)
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) or 1.0))


def row_means(values: FloatArray) -> FloatArray:
    """Return each row's mean. A matrix product is several times faster than `np.mean`."""
    return values @ np.full(values.shape[1], 1 / values.shape[1], dtype=values.dtype)


def _inverse(matrix: FloatArray) -> FloatArray:
    return np.asarray(1 / matrix if matrix.shape == (1, 1) else np.linalg.pinv(matrix))


def regularized_sd(variances: FloatArray) -> FloatArray:
    """Return standard deviations after adding a fraction of the median variance to each gene."""
    middle = np.partition(variances, len(variances) // 2)[len(variances) // 2]
    return np.sqrt(variances + _VARIANCE_OFFSET * middle + 1e-300)


class Agreement:
    """The correlations between the studies' gene statistics. Arrays have a row for each fit."""

    def __init__(self, fits: list[QCFit]) -> None:
        self.fits, self._rows = fits, {fit: k for k, fit in enumerate(fits)}
        self.signed = all(fit.signed for fit in fits)
        self.shares_small_p = np.array([fit.share_small_p for fit in fits])
        width = 1 + max(fit.positions.max(initial=0) for fit in fits)
        #: Studies x genes: the standardized statistics, with 0 where a study lacks the gene.
        self.z, present = np.zeros((2, len(fits), width))
        for k, fit in enumerate(fits):
            z = fit.z if self.signed else np.abs(fit.z)
            if len(z):
                limit = np.sort(np.abs(z))[int(_CLIPPING_QUANTILE * (len(z) - 1))]
                z = np.minimum(np.maximum(z, -limit), limit)
                z -= z.sum() / len(z)
                self.z[k, fit.positions] = z / (np.sqrt(z @ z / len(z)) or 1.0)
            present[k, fit.positions] = 1
        self.n_shared = present @ present.T
        sums = self.z @ present.T
        squares = self.z**2 @ present.T - sums**2 / self.n_shared
        r = (self.z @ self.z.T - sums * sums.T / self.n_shared) / np.sqrt(squares * squares.T)
        #: Studies x studies: the correlation over the genes that both measured. It is NaN on the
        #: diagonal, and for two studies that share too few genes.
        self.r = np.where(self.n_shared >= FEWEST_GENES, r, np.nan)
        np.fill_diagonal(self.r, np.nan)

    def row_of(self, fit: QCFit) -> int:
        return self._rows[fit]

    def consensus(self, fit: QCFit, signs: FloatArray | None = None) -> FloatArray:
        """For each gene of `fit`, return the sum of the other studies' standardized statistics.

        Each study's statistics are first multiplied by its entry in `signs`, if that is given.
        """
        k = self.row_of(fit)
        sums = self._sums[k] if signs is None else (~np.isnan(self.r[k]) * signs) @ self.z
        return sums[fit.positions]

    def aligned_consensus(self, fit: QCFit) -> FloatArray:
        """Return `consensus`, with the studies that oppose this one turned round.

        That keeps a study with swapped groups from cancelling the others.
        """
        return self._aligned_sums[self.row_of(fit), fit.positions]

    @cached_property
    def _sums(self) -> FloatArray:
        return ~np.isnan(self.r) * 1.0 @ self.z

    @cached_property
    def _aligned_sums(self) -> FloatArray:
        return np.sign(np.nan_to_num(self.r)) @ self.z

    def mean_correlations(self, signs: FloatArray | None = None) -> FloatArray:
        """Return each study's mean correlation with the others, flipped where `signs` is -1."""
        r = self.r if signs is None else self.r * np.outer(signs, signs)
        return np.nansum(r, axis=1) / (~np.isnan(r)).sum(axis=1)
