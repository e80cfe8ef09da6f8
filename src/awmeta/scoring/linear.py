"""The linear model behind the t, F and correlation tests, refitted for each labeling.

With covariates this is the scheme of Freedman and Lane (1983). They permute what the covariates
leave of a gene; here those residuals stay in place and the design's rows move, which is the same.
"""

import numpy as np

from .._jit import kernel
from .._types import FloatArray, IntArray
from ..errors import warn
from ..studies.study import Design, Study
from .base import Scorer
from .basis import Basis
from .fit import RESIDUAL_FLOOR, Fit, unless_flat
from .groups import GroupSizeRule, TwoGroups
from .weighted import WeightedGenes

_SMALL_PRODUCT = 900_000  # Multiplications.


class CompleteGenes:
    """Genes without missing values: one matrix product for each column of the design."""

    def __init__(
        self, basis: Basis, values: FloatArray, total: FloatArray, resolution: FloatArray
    ) -> None:
        self.basis = basis
        self.resolution = resolution
        # The columns sum to zero within blocks under any labeling, so values need no centring.
        self.values = values
        if basis.covariates.size:
            self.values = basis.residuals(values, basis.covariates)
            total = np.einsum("ig,ig->g", self.values, self.values)
        self.total = unless_flat(total, resolution)

    def project(self, labelings: IntArray) -> tuple[FloatArray, FloatArray]:
        """The effects, and the sums of squares that the covariates leave (one row if none)."""
        tested = self.basis.columns[:, -self.basis.n_tested :]
        if self.basis.n_tested == 1:
            effect = _multiply(self.basis.unit * tested[labelings, 0], self.values)
        else:
            effect = np.sqrt(self._explained(tested, labelings))
        if not self.basis.covariates.size:
            return effect, self.total[np.newaxis]
        explained = self._explained(self.basis.covariates, labelings)
        return effect, np.subtract(self.total, explained, out=explained)

    def _explained(self, columns: FloatArray, labelings: IntArray) -> FloatArray:
        explained = columns[labelings, 0] @ self.values
        explained *= explained
        projection = np.empty_like(explained)
        for column in columns.T[1:]:
            np.matmul(column[labelings], self.values, out=projection)
            explained += np.square(projection, out=projection)
        return explained

    @property
    def constants(self) -> tuple[FloatArray, FloatArray, float, int]:
        """The last arguments of `fill_variance`."""
        return self.total, self.resolution, self.basis.unit, self.basis.df

    def fit(self, labelings: IntArray) -> Fit:
        effect, left = self.project(labelings)
        variance = np.empty_like(effect)
        _fill_variances(effect, left, variance, *self.constants)
        return Fit(
            effect, variance, np.full(1, self.basis.unit**2), np.full(1, float(self.basis.df))
        )


def _multiply(contrasts: FloatArray, values: FloatArray) -> FloatArray:
    """``contrasts @ values``, in slices so small that OpenBLAS does not first copy `values`."""
    width = _SMALL_PRODUCT // max(contrasts.size, 1) // 8 * 8
    if width < 512:
        return contrasts @ values
    product = np.empty((len(contrasts), values.shape[1]))
    for start in range(0, values.shape[1], width):
        part = slice(start, start + width)
        np.matmul(contrasts, values[:, part], out=product[:, part])
    return product


@kernel
def fill_variance(
    effect: FloatArray,
    left: FloatArray,
    variance: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
    unit: float,
    df: int,
) -> None:
    """One labeling's squared standard errors. Effects within rounding of zero become zero."""
    information, scale = 1 / unit**2, unit**2 / df
    for g in range(len(effect)):
        effect[g] = 0.0 if abs(effect[g]) <= unit * resolution[g] else effect[g]
        within = left[g] - effect[g] * effect[g] * information
        floor = RESIDUAL_FLOOR * total[g]
        variance[g] = (within if within > floor else floor) * scale


@kernel
def _fill_variances(
    effects: FloatArray,
    left: FloatArray,
    variances: FloatArray,
    total: FloatArray,
    resolution: FloatArray,
    unit: float,
    df: int,
) -> None:
    for b in range(len(effects)):
        fill_variance(effects[b], left[b % len(left)], variances[b], total, resolution, unit, df)


class GenesWithGaps:
    """Genes with missing values, under any design."""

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


class LinearModel:
    """Sends each gene of a study down the quickest path that can fit it."""

    def __init__(self, study: Study) -> None:
        values, design = study.values, study.design
        self.basis = basis = Basis.of(study)
        total, resolution = basis.blocks.spread(values)
        self.gaps = np.flatnonzero(np.isnan(total))
        self.complete: CompleteGenes | None = None
        self.incomplete: TwoGroups | GenesWithGaps | None = None
        plain = design.kind == "two_groups" and len(basis.blocks) == basis.columns.shape[1] == 1
        # Past this share, merging two fits costs more than the slower path does for all genes.
        if len(self.gaps) <= (0.2 if plain else 0.5) * len(total):
            self.complete = CompleteGenes(basis, values, total, resolution)
            values, resolution = values.take(self.gaps, axis=1), resolution[self.gaps]
        if len(self.gaps) and plain:
            self.incomplete = TwoGroups(values, design, resolution)
        elif len(self.gaps):
            self.incomplete = GenesWithGaps(basis, values, design, resolution)

    def fit(self, labelings: IntArray) -> Fit:
        fits = [part.fit(labelings) for part in (self.complete, self.incomplete) if part]
        if len(fits) == 1:
            return fits[0]
        shape = fits[0].effect.shape
        return Fit(*(self._merge(*parts, shape) for parts in zip(*fits, strict=True)))

    def _merge(self, whole: FloatArray, gaps: FloatArray, shape: tuple[int, ...]) -> FloatArray:
        if whole.ndim == 1:
            whole = np.full(shape[-gaps.ndim :], whole[0])
        whole[..., self.gaps] = gaps
        return whole


class LinearScorer(Scorer):
    """A test on the linear model, which takes any design."""

    takes_pairs = True
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = LinearModel(study)


def warn_of_perfect_fits(study: Study, squared_t: FloatArray, df: FloatArray) -> None:
    """Speak up where a statistic is set by the floor of the residuals and not by the data."""
    count = np.count_nonzero(squared_t * RESIDUAL_FLOOR > df / 2)
    if count:
        warn(
            f"Study {study.name!r}: the design fits {count:,} of its genes without any residual, "
            "as when values are constant within groups. Their analytic p-values are far too "
            'small. Filter such genes out, or use null="permutation" or test="moderated_t".'
        )
