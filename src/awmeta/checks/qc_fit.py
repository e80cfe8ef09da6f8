"""What the checks see of a study: a bounded number of genes, under one plain linear model."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..genes.matching import name_checksums
from ..studies.study import Study

#: With fewer genes, the checks cannot tell a fault from chance.
FEWEST_GENES = 50
#: A study has a clear signal if this share of its p-values is 0.05 or less.
CLEAR_SIGNAL = 0.15
#: A gene's variance gains this share of the typical one, so that no flat gene dominates.
_STEADYING = 0.2


class QCFit:
    """A study's statistics for some genes, which is all that a result table gives."""

    def __init__(
        self, name: str, places: IntArray, z: FloatArray, signed: bool, share_small: float
    ) -> None:
        self.name = name
        #: The place of each of its genes among those chosen for all studies.
        self.places = places
        self.z, self.signed = z, signed
        #: The share of p-values up to 0.05.
        self.share_small = share_small

    def correlation_error(self, weights: FloatArray) -> float:
        """The standard error of the statistics' correlation with a weight for each gene."""
        # A table cannot be relabeled. Real genes behave like a few hundred independent ones.
        return 1 / np.sqrt(np.clip(np.count_nonzero(weights), 1, 300))

    def correlation_pvalue(self, weights: FloatArray) -> float:
        """The one-sided p-value of that correlation."""
        used = weights != 0
        if used.sum() < FEWEST_GENES:
            return 0.5
        r = correlation(self.z[used], weights[used])
        return float(special.ndtr(-r / QCFit.correlation_error(self, weights)))

    def pvalues(self) -> FloatArray:
        return 2 * special.ndtr(-np.abs(self.z))


class MatrixQCFit(QCFit):
    """Arrays are samples x genes."""

    def __init__(
        self,
        study: Study,
        places: IntArray,
        values: FloatArray,
        sheet: pd.DataFrame,
        genes: pd.Index,
        signed: bool,
        rows: IntArray | None = None,
    ) -> None:
        self.study, self.values = study, values
        #: The sample table in the order of `study.samples`, and the genes of all studies.
        self.sheet, self.genes = sheet, genes
        #: The study's samples that have not been set aside.
        self.rows = np.arange(len(values)) if rows is None else rows
        self.design = study.design if rows is None else study.design.subset(rows)
        basis, tested = self.design.basis, self.design.tested_columns
        #: Orthonormal columns: the intercept or pairs with the covariates, and the tested term.
        self.nuisance, self.tested, self.df = basis.nuisance, basis.contrasts, basis.df
        #: Turns `contrasts` into the effects of the tested columns.
        self.to_effects = _inverse(self.tested.T @ tested)
        #: The unit contrast that gives the sign. Of several classes, the last against the first.
        self.direction = self.tested @ self.to_effects[-1]
        self.direction /= np.sqrt(self.direction @ self.direction)

        self.adjusted = _less(values, self.nuisance, self.nuisance.T @ values)
        self.contrasts = self.tested.T @ self.adjusted
        self.explained = (self.contrasts**2).sum(axis=0)
        self.total = np.einsum("ig,ig->g", self.adjusted, self.adjusted)
        self.variances = np.maximum(self.total - self.explained, 0) / max(self.df, 1)
        self.spread = regularized_sd(self.variances)
        z = (self.direction @ self.adjusted if signed else np.sqrt(self.explained)) / self.spread
        n_tested = self.tested.shape[1]
        edge = n_tested * special.fdtri(n_tested, self.df, 0.95)
        small = np.count_nonzero(self.explained > edge * self.variances) / max(len(z), 1)
        super().__init__(study.name, places, z, signed, small)

    def without(self, samples: list[str]) -> Self:
        """The same genes in the other samples, if those still make a study."""
        kept = ~self.samples.isin(samples)
        if (pairs := self.design.pairs) is not None:
            kept &= np.bincount(pairs, kept)[pairs] > 1
        too_few = (
            self.design.levels
            and np.bincount(self.groups[kept], minlength=len(self.design.levels)).min() < 2
        )
        if too_few or self.df - (~kept).sum() < 2:
            return self
        parts = (self.study, self.places, self.values[kept], self.sheet, self.genes, self.signed)
        return type(self)(*parts, self.rows[kept])

    @cached_property
    def samples(self) -> pd.Index:
        return self.study.samples[self.rows].astype(str)

    @cached_property
    def groups(self) -> IntArray:
        """All samples are one group under a trait or a survival time."""
        return (self.design.response * bool(self.design.levels)).astype(np.intp)

    @cached_property
    def residuals(self) -> FloatArray:
        """In units of each gene's residual spread."""
        residuals = _less(self.adjusted, self.tested, self.contrasts)
        residuals *= 1 / self.spread
        return residuals

    @cached_property
    def standard(self) -> FloatArray:
        """`adjusted` in units of each gene's whole spread, which no label enters."""
        df = len(self.values) - self.nuisance.shape[1]
        return self.adjusted * (1 / regularized_sd(self.total / df))

    @cached_property
    def components(self) -> tuple[FloatArray, FloatArray]:
        """The residuals' principal components, strongest first: mean squares, and unit columns."""
        return principal_components(self.residuals)

    @cached_property
    def levels(self) -> FloatArray:
        """Each sample's mean."""
        return row_means(self.values)

    @cached_property
    def centred(self) -> FloatArray:
        """The values without each sample's own level."""
        return self.values - self.levels[:, None]

    @cached_property
    def lengths(self) -> FloatArray:
        """Of the rows of `centred`."""
        return np.sqrt(np.vecdot(self.centred, self.centred))

    def chance(self, scores: FloatArray) -> float:
        """The p-value of a score of the samples against the tested term."""
        scores = scores - self.nuisance @ (self.nuisance.T @ scores)
        explained = ((self.tested.T @ scores) ** 2).sum()
        left = max(scores @ scores - explained, 0) / (scores @ scores or 1.0)
        return float(special.betainc(self.df / 2, self.tested.shape[1] / 2, left))

    def correlation_error(self, weights: FloatArray) -> float:
        lengths = np.linalg.norm(weights) * np.linalg.norm(self.z)
        return float(np.linalg.norm(self.residuals @ weights) / np.sqrt(self.df) / lengths)

    def correlation_pvalue(self, weights: FloatArray) -> float:
        """Samples are scored and their scores tested, which allows for correlated genes."""
        if not self.signed:
            return super().correlation_pvalue(weights)
        scores = self.standard @ weights
        if not scores.any():
            return 0.5
        left = scores @ scores - ((self.tested.T @ scores) ** 2).sum()
        return float(special.stdtr(self.df, -self.direction @ scores / np.sqrt(left / self.df)))

    def pvalues(self) -> FloatArray:
        n_tested = self.tested.shape[1]
        return special.fdtrc(n_tested, self.df, self.explained / n_tested / self.variances)


def choose_genes(measured: BoolArray, key: FloatArray, genes: pd.Index, most: int) -> IntArray:
    """About `most` genes that many studies share, and more for a study that has few of those.

    They are spread evenly over `key`, with ties ordered by the genes' names. The choice therefore
    depends neither on the caller's order of genes, nor on how the processor sorts or rounds.
    """
    key = key.round(9)
    order = np.argsort(key)
    if not np.diff(key[order]).all():
        order = np.lexsort((name_checksums(genes), key))
    if measured.all():
        return _evenly(order, most)
    coverage = measured.sum(axis=0)

    def widely_measured(candidates: BoolArray, count: int) -> IntArray:
        at_least = np.cumsum(np.bincount(coverage[candidates], minlength=2)[::-1])[::-1]
        tier = max(np.count_nonzero(at_least >= count) - 1, 0)
        return _evenly(order[(candidates & (coverage >= tier))[order]], count)

    chosen = np.zeros(len(key), dtype=bool)
    chosen[widely_measured(coverage > 0, most)] = True
    for own in measured:
        if (lacking := most // 2 - int(np.count_nonzero(own & chosen))) > 0:
            chosen[widely_measured(own & ~chosen, lacking)] = True
    return order[chosen[order]]


def _evenly(pool: IntArray, count: int) -> IntArray:
    return pool[np.linspace(0, len(pool) - 1, min(count, len(pool))).round().astype(np.intp)]


def filled(values: FloatArray, seed: int) -> FloatArray:
    """Gaps become noise of their gene's size. Its mean would make samples with gaps look alike."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    spread = np.nanstd(values, axis=0, ddof=1)
    return np.where(gaps, np.nanmean(values, axis=0) + noise * spread, values)


def span(columns: FloatArray) -> FloatArray:
    """An orthonormal basis."""
    lengths = np.sqrt(np.vecdot(columns.T, columns.T))
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if columns.shape[1] < 2:
        return columns
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > 1e-8]


def principal_components(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    n_samples, n_genes = values.shape
    if n_samples > n_genes:
        vectors, strengths, _ = np.linalg.svd(values, full_matrices=False)
        return strengths**2 / n_genes, vectors
    strengths, vectors = np.linalg.eigh(values @ values.T / n_genes)
    return np.maximum(strengths[::-1], 0), vectors[:, ::-1]


def squared_distances(values: FloatArray) -> FloatArray:
    """Between rows, as the mean over columns."""
    products = values @ values.T / values.shape[1]
    own = products.diagonal()
    return np.maximum(own[:, None] + own - 2 * products, 0)


def correlation(x: FloatArray, y: FloatArray) -> float:
    x, y = x - x.sum() / len(x), y - y.sum() / len(y)
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) or 1.0))


def row_means(values: FloatArray) -> FloatArray:
    """Several times quicker than NumPy's."""
    return values @ np.full(values.shape[1], 1 / values.shape[1], dtype=values.dtype)


def _less(values: FloatArray, basis: FloatArray, coefficients: FloatArray) -> FloatArray:
    fitted = np.dot(basis, coefficients)  # For one column, @ takes a slow path.
    return np.subtract(values, fitted, out=fitted)


def _inverse(matrix: FloatArray) -> FloatArray:
    return np.asarray(1 / matrix if matrix.shape == (1, 1) else np.linalg.pinv(matrix))


def regularized_sd(variances: FloatArray) -> FloatArray:
    middle = np.partition(variances, len(variances) // 2)[len(variances) // 2]
    return np.sqrt(variances + _STEADYING * middle + 1e-300)


# How well the studies' statistics agree, gene by gene.

#: Larger statistics are clipped, so that no single gene, such as XIST, decides.
_UNCLIPPED = 0.99


class Agreement:
    """Arrays have a row for each of the `sketches`."""

    def __init__(self, sketches: list[QCFit]) -> None:
        self.sketches = sketches
        self.signed = all(sketch.signed for sketch in sketches)
        width = 1 + max(sketch.places.max(initial=0) for sketch in sketches)
        #: Standardized statistics, and 0 where a study lacks the gene.
        self.z, present = np.zeros((2, len(sketches), width))
        for k, sketch in enumerate(sketches):
            z = sketch.z if self.signed else np.abs(sketch.z)
            if len(z):
                limit = np.sort(np.abs(z))[int(_UNCLIPPED * (len(z) - 1))]
                z = np.minimum(np.maximum(z, -limit), limit)
                z -= z.sum() / len(z)
                self.z[k, sketch.places] = z / (np.sqrt(z @ z / len(z)) or 1.0)
            present[k, sketch.places] = 1
        self.n_shared = present @ present.T
        sums = self.z @ present.T
        squares = self.z**2 @ present.T - sums**2 / self.n_shared
        r = (self.z @ self.z.T - sums * sums.T / self.n_shared) / np.sqrt(squares * squares.T)
        #: The correlation over each pair's shared genes. NaN on the diagonal, or if those are few.
        self.r = np.where(self.n_shared >= FEWEST_GENES, r, np.nan)
        np.fill_diagonal(self.r, np.nan)

    def place(self, sketch: QCFit) -> int:
        return self.sketches.index(sketch)

    def consensus(self, sketch: QCFit, signs: FloatArray | None = None) -> FloatArray:
        """What the other studies say of this one's genes, each taken with its sign."""
        k = self.place(sketch)
        weights = ~np.isnan(self.r[k]) * (1.0 if signs is None else signs)
        return (weights @ self.z)[sketch.places]

    def leaning(self, sketch: QCFit) -> FloatArray:
        """Signs that turn the other studies this one's way, in case some are reversed."""
        r = self.r[self.place(sketch)]
        return (r > 0) - 1.0 * (r < 0)

    def with_others(self, signs: FloatArray | None = None) -> FloatArray:
        """Each study's mean correlation with the others."""
        r = self.r if signs is None else self.r * np.outer(signs, signs)
        return np.nansum(r, axis=1) / (~np.isnan(r)).sum(axis=1)
