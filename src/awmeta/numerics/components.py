"""Find hidden factors, such as batches, as principal components of a study's residuals.

Samples are weighted by their noise, so that a sample that is merely noisier than the others is not
mistaken for a factor.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse, special

from .._threads import cached_property, slices
from .._types import BoolArray, FloatArray, IntArray
from .model_matrix import ModelMatrix

#: With fewer genes than this, a principal component cannot be distinguished from noise.
FEWEST_GENES = 50
#: Genes with missing values are dropped if at least this many complete genes remain.
_ENOUGH_COMPLETE = 1000
#: The 99th percentile of the Tracy-Widom distribution, which the largest eigenvalue of pure noise
#: follows.
_NOISE_QUANTILE = 2.02
#: A sample's estimated noise variance is kept within this factor of the median sample's.
_MOST_UNEQUAL = 25.0
#: The number of iterations when estimating the samples' noise, and in the robust regression.
_ROUNDS = 20
#: The samples' noise is final once no variance changes by this share.
_SETTLED = 1e-5
#: The tuning constant of Tukey's bisquare weights that gives 95% efficiency for normal errors.
_BISQUARE = 4.685
#: Turns a median absolute deviation into the standard deviation of normal errors.
MAD_TO_SD = 1.4826
#: Regression slopes on noisy gene loadings are attenuated, so they are divided by the loadings'
#: reliability (signal / total variance). This minimum reliability caps the correction at fourfold.
_LEAST_RELIABLE = 0.25
#: `Residuals.count` finds at most this many factors.
_MOST_FACTORS = 20
#: With more samples than this, only the leading components are computed, from at most
#: `_GENES_OF_LARGE_STUDY` genes. No sample then has much leverage, so the estimates of the samples'
#: noise settle within `_ROUNDS_OF_LARGE_STUDY` iterations.
_LARGE_STUDY, _GENES_OF_LARGE_STUDY, _ROUNDS_OF_LARGE_STUDY = 300, 4000, 3
#: The number of power iterations that find the leading components of a large study.
_POWER_ITERATIONS = 6
#: A split of the samples into two clusters is refined this many times.
_CLUSTER_ROUNDS = 4
#: The chance, at most, that `two_clusters` finds clusters in normal noise.
_CLUSTER_ALPHA = 0.001 / 3


@dataclass(frozen=True)
class Residuals:
    """A study's residuals after fitting a design, with each gene scaled to unit residual SD."""

    #: Samples x genes: the scaled expression values, from which the design has not been removed.
    values: FloatArray
    design: ModelMatrix
    n_tested: int
    #: The positions of these genes among the columns of the values that were given.
    genes: IntArray
    #: Each gene's residual SD, by which its values were divided.
    spread: FloatArray

    @classmethod
    def of(
        cls,
        values: FloatArray,
        nuisance: FloatArray,
        tested: FloatArray,
        pairs: sparse.csr_array | None = None,
        noise: FloatArray | None = None,
    ) -> Self:
        """Fit `pairs`, `nuisance` and `tested` to samples x genes `values`, all divided by `noise`.

        The first two must span the intercept. Genes that the design fits exactly are left out.
        """
        values, genes = _without_gaps(values)
        noise = np.ones((len(values), 1)) if noise is None else noise[:, None]
        if (noise != 1).any():
            values /= noise
        design = ModelMatrix.of(np.column_stack([nuisance, tested]), pairs, noise)
        total = np.einsum("ig,ig->g", values, values)
        squares = total - design.explained(values)
        if not (varies := squares > 1e-10 * total).all():
            values, squares, genes = values.compress(varies, 1), squares[varies], genes[varies]
        spread = np.sqrt(squares / max(design.df, 1))
        values *= 1 / spread
        return cls(values, design, tested.shape[1], genes, spread)

    @cached_property
    def root(self) -> FloatArray:
        """A matrix with a row per sample, and few columns.

        The product of two rows equals that of the two samples' residuals, averaged over the genes.
        """
        return _root(self.values, self.design, self.spread)

    @property
    def df(self) -> int:
        return self.design.df

    @property
    def n_genes(self) -> int:
        return self.values.shape[1]

    @property
    def tested(self) -> FloatArray:
        """The tested columns, made orthonormal to the rest of the design."""
        return self.design.columns[:, -self.n_tested :]

    def count(self) -> int:
        """Count the components that stand above noise, up to half the degrees of freedom.

        This is Horn's parallel analysis, which keeps the eigenvalues above the largest one of
        shuffled data. Here the Tracy-Widom distribution gives that cut-off, so nothing is shuffled.
        """
        if self.n_genes < FEWEST_GENES or self.df < 3:
            return 0
        root = self._weighted_root(self.design.weighted(self.noise), self.noise)
        strengths, _ = _leading_components(root, min(self.df // 2, _MOST_FACTORS))
        n_genes = root.shape[1] if len(root) > _LARGE_STUDY else self.n_genes
        roots = np.sqrt([n_genes, self.df])
        edge = roots.sum() * (roots.sum() + _NOISE_QUANTILE * np.cbrt((1 / roots).sum()))
        return int((strengths * self.df / np.vecdot(root, root).sum() > edge / n_genes).sum())

    def factors(self, count: int) -> FloatArray:
        """Estimate `count` hidden factors, and return them as samples x factors.

        The residuals lack the part of a factor, such as a batch, that is confounded with the tested
        groups. Most genes do not truly change, so their apparent group effects are proportional to
        their loadings on the factor. Regressing the effects on the loadings thus recovers the
        confounded part (Wang, Zhao, Hastie & Owen 2017).
        """
        noise = self.sample_noise(count)
        design = self.design.weighted(noise)
        components = _leading_components(self._weighted_root(design, noise), count)[1]
        tested, df = design.columns[:, -self.n_tested :], self.df - count
        parts = (np.hstack([tested, components]) / noise).T @ self.values
        effects, loadings = parts[:-count], parts[-count:]
        total = np.einsum("ig,ig,i->g", self.values, self.values, noise[:, 0] ** -2)
        explained = design.explained(self.values, noise) + (loadings**2).sum(axis=0)
        variances = np.maximum(total - explained, 0) / df
        slopes = np.array([_slopes(row, loadings, variances, df) for row in effects])
        return noise * (components + tested @ slopes)

    @cached_property
    def noise(self) -> FloatArray:
        """Each sample's noise SD after removing the design alone."""
        return self.sample_noise(0)

    def sample_noise(self, count: int) -> FloatArray:
        """Estimate each sample's noise SD, after removing the design and `count` components.

        The result is a column, in which the median sample has 1.
        """
        variances = np.ones(len(self.root))
        for _ in range(_ROUNDS if len(variances) <= _LARGE_STUDY else _ROUNDS_OF_LARGE_STUDY):
            noise = np.sqrt(variances)[:, None]
            design = self.design.weighted(noise)
            if count:
                components = _leading_components(self._weighted_root(design, noise), count)[1]
                design = replace(design, columns=np.hstack([design.columns, components]))
            squares = _row_squares(self.root, noise, design)
            observed = squares / max(squares.sum() / (self.df - count), 1e-12)
            expected = np.maximum(1 - design.leverages, 0)
            # A sample with zero residuals would get a variance update of 0 / 0. `slack` makes it 1.
            slack = 1e-3
            before, variances = variances, variances * (observed + slack) / (expected + slack)
            variances = np.clip(variances / np.median(variances), 1 / _MOST_UNEQUAL, _MOST_UNEQUAL)
            if np.abs(variances / before - 1).max() < _SETTLED:
                break
        return np.sqrt(variances)[:, None]

    def _weighted_root(self, design: ModelMatrix, noise: FloatArray) -> FloatArray:
        return design.residuals(self.root / noise.astype(self.root.dtype))


def _row_squares(root: FloatArray, noise: FloatArray, design: ModelMatrix) -> FloatArray:
    """Return each row's sum of squares in the residuals of `root / noise`, without forming them."""
    if design.pairs is not None:
        root, noise = design.within_pairs(root / noise.astype(root.dtype)), np.ones(noise.shape)
    columns = design.columns
    slopes = (columns / noise).T.astype(root.dtype) @ root
    twice_fitted = 2 * (root @ slopes.T) / noise - columns @ (slopes @ slopes.T)
    return np.maximum(
        np.vecdot(root, root) / noise[:, 0] ** 2 - np.vecdot(columns, twice_fitted), 0
    )


def _without_gaps(values: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return centred values without NaN, and the positions of their genes.

    Genes with missing values are dropped. If that would leave too few, their missing values are
    replaced by the gene's mean instead.
    """
    means = values.mean(axis=0)
    complete = np.flatnonzero(~np.isnan(means))
    if len(complete) == len(means):
        return values - means, complete
    if len(complete) >= min(_ENOUGH_COMPLETE, len(means) / 2):
        return values[:, complete] - means[complete], complete
    return np.nan_to_num(values - np.nanmean(values, axis=0), copy=False), np.arange(len(means))


def _root(values: FloatArray, design: ModelMatrix, spread: FloatArray) -> FloatArray:
    n_samples, n_genes = values.shape
    if n_samples <= _LARGE_STUDY:
        residuals = design.residuals(values)
        strengths, vectors = np.linalg.eigh(residuals @ residuals.T / max(n_genes, 1))
        return vectors * np.sqrt(np.maximum(strengths, 0))
    # Choosing the genes by their spread makes the choice the same for every order of the input.
    genes = np.argsort(spread, kind="stable")[:: 1 + n_genes // _GENES_OF_LARGE_STUDY]
    root = np.empty((n_samples, len(genes)), dtype=np.float32)
    for rows in slices(n_samples, 64):
        root[rows] = values[rows].take(genes, axis=1)
    root *= max(len(genes), 1) ** -0.5
    return design.residuals(root)


def principal_components(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the components' variances and their unit vectors as columns, strongest first.

    For a large study, these are only the leading ones.
    """
    count = min(values.shape) if len(values) <= _LARGE_STUDY else min(_MOST_FACTORS, *values.shape)
    strengths, vectors = _leading_components(values, count)
    return np.maximum(strengths, 0) / values.shape[1], vectors


def _leading_components(root: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Return the `count` largest eigenvalues of ``root @ root.T``, and their eigenvectors."""
    if not count:
        return np.empty(0), np.empty((len(root), 0))
    if len(root) <= _LARGE_STUDY:
        strengths, vectors = np.linalg.eigh(root @ root.T)
    else:
        # This is the randomized range finder of Halko, Martinsson & Tropp (2011).
        start = np.random.default_rng(0).standard_normal((root.shape[1], 2 * count + 10))
        span = (rough := root.astype(np.float32, copy=False)) @ start.astype(np.float32)
        for _ in range(_POWER_ITERATIONS):
            span = np.linalg.qr(rough @ (span.T @ rough).T)[0]
        span = np.linalg.qr(span.astype(float))[0]
        reduced = (span.T.astype(root.dtype) @ root).astype(float)
        strengths, vectors = np.linalg.eigh(reduced @ reduced.T)
        vectors = span @ vectors
    return strengths[::-1][:count], vectors[:, ::-1][:, :count]


def two_clusters(
    design: FloatArray,
    components: FloatArray,
    starts: FloatArray,
    least_variation: float,
    most_unexplained: float = 1.0,
) -> BoolArray | None:
    """Look for a split of the samples in two that the leading principal components fit well.

    `design` and `components` are orthonormal columns. The signs of each column of `starts` give a
    first split, which is refined by regressing it on those columns and rounding to 0 or 1. Return a
    mask of one side of the best split, or None if none fits better than chance would allow.

    A split must keep a sum of squares of `least_variation` after regression on the design, so it
    cannot be the tested groups themselves. Each sample that departs from the groups adds about 0.9.
    The components must leave at most the share `most_unexplained` of that sum.
    """
    n_samples, best, best_log_p = len(design), None, np.log(_CLUSTER_ALPHA)
    df = n_samples - design.shape[1]
    for count in range(1, components.shape[1] + 1):
        basis, splits = np.hstack([design, components[:, :count]]), starts > 0
        for _ in range(_CLUSTER_ROUNDS):
            splits = basis @ (basis.T @ splits) > 0.5
        sizes, squares = splits.sum(axis=0), (basis.T @ splits) ** 2
        within = sizes - squares[:-count].sum(axis=0)
        unexplained = (1 - squares[-count:].sum(axis=0) / np.fmax(within, 1e-12)).clip(1e-12, 1)
        # The p-value of a split, with a Bonferroni correction for the number of possible splits.
        log_p = np.log(special.betainc((df - count) / 2, count / 2, unexplained) + 1e-300)
        log_p += min((n_samples - 1) * np.log(2), 600)
        log_p[(within < least_variation) | (unexplained > most_unexplained)] = 0
        log_p[(sizes < 2) | (sizes > n_samples - 2)] = 0
        if log_p.min() < best_log_p:
            best, best_log_p = splits[:, log_p.argmin()], log_p.min()
    return best


def _slopes(
    effects: FloatArray, loadings: FloatArray, variances: FloatArray, df: int
) -> FloatArray:
    """Regress the genes' effects on their loadings robustly, and return the slopes.

    Noise in the loadings biases the slopes towards zero, and the last step corrects for that.
    """
    scales = np.sqrt(variances + 4 * np.median(variances) / df + 1e-12)
    effects, loadings = effects / scales, loadings / scales
    weights = np.ones(len(effects))
    for _ in range(_ROUNDS):
        weighted = loadings * weights
        slopes = np.linalg.lstsq(weighted @ loadings.T, weighted @ effects, rcond=None)[0]
        misfit = np.abs(effects - slopes @ loadings)
        reach = _BISQUARE * MAD_TO_SD * np.median(misfit) + 1e-12
        weights = np.maximum(1 - (misfit / reach) ** 2, 0) ** 2
    # The scaled loadings have an error variance of (the gene's true variance / its scale^2).
    # `noise` estimates its mean over the genes, by Stein's identity for chi-squared variables.
    shares = variances / scales**2
    noise = np.mean(shares + 2 * shares**2 / df)
    strengths, axes = np.linalg.eigh(loadings @ loadings.T / len(effects))
    reliable = np.maximum(1 - noise / np.maximum(strengths, 1e-12), _LEAST_RELIABLE)
    return axes @ (axes.T @ slopes / reliable)
