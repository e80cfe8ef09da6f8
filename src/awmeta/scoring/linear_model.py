"""The linear model behind the t, F and correlation tests, and voom's weights for counts.

The model is refitted for each "labeling", which is one permutation of the sample labels. With
covariates, only the part of the tested term that they do not explain is permuted, and the
covariates stay with their samples (Smith's scheme in Winkler et al. 2014). For normal errors, every
permuted t then has exactly the null distribution of the observed one. That is not so under Freedman
and Lane's scheme, and because all genes share the design, pooling the permuted statistics over
genes would not average the error out.
"""

import numpy as np

from .._jit import kernel, kernel_part
from .._types import FloatArray, IntArray
from ..errors import InputError, warn
from ..numerics.lowess import Lowess
from ..studies.design import Basis, Design, resolution_of
from ..studies.study import Study
from .base import Scorer
from .least_squares import RESIDUAL_FLOOR, Fit, GroupSizeRule, TwoGroups, WeightedGenes, unless_flat

#: OpenBLAS skips copying its inputs if a matrix product needs at most about this many
#: multiplications.
_SMALL_PRODUCT = 900_000
#: Splitting a matrix product into slices of fewer genes than this costs more time than it saves.
_NARROWEST_SLICE = 512
#: Genes with missing values need a slower algorithm. If their share exceeds this, it is used for
#: all genes, which is faster than merging two sets of results. The second limit is for two groups
#: without pairs or covariates, where that algorithm is cheap.
_MOST_INCOMPLETE, _MOST_INCOMPLETE_TWO_GROUPS = 0.5, 0.2


class CompleteGenes:
    """Fits genes without missing values, by one matrix product for each tested column."""

    def __init__(
        self, basis: Basis, values: FloatArray, total: FloatArray, resolution: FloatArray
    ) -> None:
        self.basis = basis
        # The expression values need no centring: the model matrix's columns are orthogonal to the
        # intercept (or to each pair's intercept) under every permutation.
        self.values = values
        if basis.covariates.size:
            self.values = basis.residuals(values, basis.covariates)
            total = np.einsum("ig,ig->g", self.values, self.values)
        #: The arguments that `fill_variance` takes after `effect` and `variance`.
        self.constants = (unless_flat(total, resolution), resolution, basis.unit, basis.df)

    def effects(self, labelings: IntArray) -> FloatArray:
        first, *others = self.basis.tested(labelings)
        effects = _multiply(self.basis.unit * first, self.values)
        if others:
            effects *= effects
            for columns in others:
                projections = _multiply(columns, self.values)
                effects += np.square(projections, out=projections)
            np.sqrt(effects, out=effects)
        return effects

    def fit(self, labelings: IntArray) -> Fit:
        effects = self.effects(labelings)
        variances = np.empty_like(effects)
        _fill_variances(effects, variances, *self.constants)
        unscaled, df = np.full(1, self.basis.unit**2), np.full(1, float(self.basis.df))
        return Fit(effects, variances, unscaled, df)


def _multiply(contrasts: FloatArray, values: FloatArray) -> FloatArray:
    """Return ``contrasts @ values``, computed in slices that OpenBLAS need not copy first."""
    width = _SMALL_PRODUCT // max(contrasts.size, 1) // 8 * 8
    if width < _NARROWEST_SLICE:
        return contrasts @ values
    product = np.empty((len(contrasts), values.shape[1]))
    for start in range(0, values.shape[1], width):
        part = slice(start, start + width)
        np.matmul(contrasts, values[:, part], out=product[:, part])
    return product


@kernel_part
def fill_variance(
    effect: FloatArray,
    variance: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
    unit: float,
    df: int,
) -> None:
    """Fill `variance` with squared standard errors, and set effects within rounding error to 0."""
    information, scale = 1 / (unit * unit), unit * unit / df
    for g in range(len(effect)):
        effect[g] = 0.0 if abs(effect[g]) <= unit * resolution[g] else effect[g]
        within = total[g] - effect[g] * effect[g] * information
        floor = RESIDUAL_FLOOR * total[g]
        variance[g] = (floor if within < floor else within) * scale


@kernel
def _fill_variances(
    effects: FloatArray,
    variances: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
    unit: float,
    df: int,
) -> None:
    for b in range(len(effects)):
        fill_variance(effects[b], variances[b], total, resolution, unit, df)


class GenesWithGaps:
    """Fits genes that have missing values, under any design."""

    def __init__(
        self, basis: Basis, values: FloatArray, design: Design, resolution: FloatArray
    ) -> None:
        self.rule = GroupSizeRule(design, values)
        present = np.isfinite(values).astype(float, order="C")
        residuals = basis.residuals(values, basis.covariates, present)
        self.genes = WeightedGenes(basis, residuals, present, resolution)

    def fit(self, labelings: IntArray) -> Fit:
        fit = self.genes.fit(labelings)
        self.rule.apply(labelings, fit.variance)
        return fit


def _check_design(study: Study) -> None:
    basis, n_samples = study.design.basis, len(study.values)
    if basis.n_tested < study.design.tested_columns.shape[1]:
        raise InputError("confounded_design", study=study.name)
    if basis.df < 1:
        raise InputError(
            "no_residual_df", study=study.name, n_samples=n_samples, n_terms=n_samples - basis.df
        )


class LinearModel:
    """Fits all genes of a study, each by the fastest method that its missing values allow."""

    def __init__(self, study: Study) -> None:
        values, design = study.values, study.design
        self.basis = basis = design.basis
        _check_design(study)
        total, resolution = basis.blocks.sums_of_squares(values), resolution_of(values)
        self.gaps = np.flatnonzero(np.isnan(total))
        self.complete: CompleteGenes | None = None
        self.incomplete: TwoGroups | GenesWithGaps | None = None
        plain = design.kind == "two_groups" and len(basis.blocks) == basis.columns.shape[1] == 1
        most_incomplete = _MOST_INCOMPLETE_TWO_GROUPS if plain else _MOST_INCOMPLETE
        if len(self.gaps) <= most_incomplete * len(total):
            self.complete = CompleteGenes(basis, values, total, resolution)
            values, resolution = values.take(self.gaps, axis=1), resolution[self.gaps]
        if len(self.gaps) and plain:
            self.incomplete = TwoGroups(values, design, resolution)
        elif len(self.gaps):
            self.incomplete = GenesWithGaps(basis, values, design, resolution)

    def fit(self, labelings: IntArray) -> Fit:
        fit, *others = (part.fit(labelings) for part in (self.complete, self.incomplete) if part)
        if not others:
            return fit
        pairs = zip(fit, others[0], strict=True)
        return Fit(*(self._merge(whole, gaps, fit.effect.shape) for whole, gaps in pairs))

    def _merge(self, whole: FloatArray, gaps: FloatArray, shape: tuple[int, ...]) -> FloatArray:
        if whole.ndim == 1:
            whole = np.full(shape[-gaps.ndim :], whole[0])
        whole[..., self.gaps] = gaps
        return whole


class LinearScorer(Scorer):
    """A test that is based on the linear model, and so can handle pairs and covariates."""

    takes_pairs = True
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = LinearModel(study)


def warn_of_perfect_fits(study: Study, squared_t: FloatArray, df: FloatArray) -> None:
    """Warn of genes that the model fits perfectly, whose huge statistic is arbitrary."""
    if n_genes := np.count_nonzero(squared_t * RESIDUAL_FLOOR > df / 2):
        warn("perfect_fits", study=study.name, n_genes=int(n_genes))


#: The share of the genes in each local fit of the mean-variance trend, as in limma's voom.
_SPAN = 0.5
#: A lower limit for voom's fitted sqrt(SD). With very few genes it could reach zero, which would
#: give an infinite weight.
_LEAST_TREND = 1e-3


class Voom:
    """Fits log-CPM with precision weights from the mean-variance trend (Law et al. 2014).

    The weights depend on the sample labels, so the trend is refitted for each permutation.
    """

    def __init__(self, study: Study, library_sizes: FloatArray, unweighted: LinearModel) -> None:
        self.unweighted = unweighted
        self.basis = basis = unweighted.basis
        self.present = np.isfinite(study.values).astype(float)
        log_depths = np.log2((library_sizes + 1) / 1e6)
        self.residuals = basis.residuals(study.values, basis.covariates, self.present)
        #: The log counts that the pairs and the covariates alone predict.
        self.baseline = study.values - self.residuals + log_depths[:, np.newaxis]
        self.resolution = resolution_of(study.values)
        means = np.nansum(study.values, axis=0) / np.maximum(self.present.sum(axis=0), 1)
        self.trend = Lowess(means + log_depths.mean(), _SPAN)

    def fit(self, labelings: IntArray) -> Fit:
        first = self.unweighted.fit(labelings)
        curves = self._curves(first)
        fits = [self._refit(*pair) for pair in zip(labelings, curves, strict=True)]
        fit = Fit(*(np.concatenate(parts) for parts in zip(*fits, strict=True)))
        fit.variance[np.isnan(first.variance)] = np.nan
        return fit

    def true_weights(self) -> FloatArray:
        """Return the samples x genes weights under the true labels, with 0 for a missing count."""
        labeling = np.arange(len(self.present))
        (curve,) = self._curves(self.unweighted.fit(labeling[np.newaxis]))
        return self._weights(labeling, curve)

    def _curves(self, unweighted: Fit) -> FloatArray:
        return self.trend.fit(np.sqrt(np.sqrt(unweighted.variance / unweighted.unscaled)))

    def _refit(self, labeling: IntArray, curve: FloatArray) -> Fit:
        weights = self._weights(labeling, curve)
        genes = WeightedGenes(self.basis, self.residuals, weights, self.resolution)
        return genes.fit(labeling[np.newaxis])

    def _weights(self, labeling: IntArray, curve: FloatArray) -> FloatArray:
        """Return 1 / the variance that `curve` predicts for each value, under one permutation."""
        columns = self.basis.relabeled(labeling[np.newaxis])[0]
        if len(self.unweighted.gaps):
            explained = self.residuals - self.basis.residuals(self.residuals, columns, self.present)
        else:
            explained = columns @ (columns.T @ self.residuals)
        weights = self.trend.at(np.add(explained, self.baseline, out=explained), curve)
        np.fmax(weights, _LEAST_TREND, out=weights)
        # voom's trend predicts sqrt(SD), so squaring twice gives the variance.
        weights *= weights
        weights *= weights
        return np.divide(self.present, weights, out=weights)


def precision_weights(study: Study) -> FloatArray:
    """Return the values' weights, 0 if missing: one column for all genes, if that suffices."""
    if study.library_sizes is not None:
        return Voom(study, study.library_sizes, LinearModel(study)).true_weights()
    _check_design(study)
    present = np.isfinite(study.values)
    return np.ones((len(present), 1)) if present.all() else present * 1.0
