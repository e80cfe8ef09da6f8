"""Generalized least squares for a study in which only some samples have a partner.

The samples of a subject have one correlation, which is the same for all genes (Smyth, Michaud &
Scott 2005). The data then fall into independent strata: the differences within subjects, and the
means of the subjects with 1, 2, ... samples. Each stratum has its own variance, so a fit at any
correlation needs only each stratum's sums of squares and products.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._types import FloatArray, IntArray
from .design import Design

#: The correlation is estimated from at most this many genes.
_MOST_GENES = 3000
#: Each gene's likelihood is evaluated at this many correlations, evenly spaced in Fisher's z.
_GRID_POINTS = 30
#: As in limma, the consensus is the mean of the genes' Fisher's z, without this share at each end,
#: and a correlation stays this far from its limits.
_TRIMMED, _MARGIN = 0.15, 0.01
#: Genes are summed in batches whose arrays hold about this many values.
_VALUES_PER_BATCH = 2**20
#: This share of the mean weight is added to the diagonal of the normal equations, so that they can
#: be solved even if missing values leave a column without information.
_RIDGE = 1e-11


class StratumFit(NamedTuple):
    """`effect` has a value for each gene. The others are strata x genes, within subjects first."""

    effect: FloatArray
    #: The residual sum of squares, and its degrees of freedom.
    squares: FloatArray
    df: FloatArray
    #: The residual variance times this is the stratum's part of the effect's squared error.
    unscaled: FloatArray


@dataclass(frozen=True)
class Strata:
    """Sums of squares and products of the model matrix x and the values y, as strata x genes x ...

    Stratum 0 is within subjects, and stratum m is between the subjects that have m values. If all
    genes have the same weights, `xx` and `counts` have one entry for all of them.
    """

    xx: FloatArray
    xy: FloatArray
    yy: FloatArray
    #: The number of independent values in the stratum.
    counts: FloatArray

    @classmethod
    def of(cls, pairs: IntArray, x: FloatArray, y: FloatArray, weights: FloatArray) -> Self:
        """`y` is 0 where a value is missing, as is its weight. The effect is x's last column."""
        members = (np.unique(pairs)[:, None] == pairs).astype(float)
        roots = np.sqrt(weights)
        y, x = y * roots, roots.T[:, :, None] * x
        sizes, x_sums, y_sums = (members @ (roots > 0)).T, members @ x, (members @ y).T

        def products(x: FloatArray, y: FloatArray, share: FloatArray) -> list[FloatArray]:
            shared = (x * share[:, :, None]).mT
            return [shared @ x, (shared @ y[:, :, None])[:, :, 0], (share * y * y).sum(axis=1)]

        between = [
            [*products(x_sums, y_sums, (sizes == size) / size), (sizes == size).sum(axis=1)]
            for size in range(1, int(members.sum(axis=1).max()) + 1)
        ]
        totals = [*products(x, y.T, np.ones((1, len(pairs)))), sizes.sum(axis=1)]
        by_part = zip(totals, zip(*between, strict=True), strict=True)
        return cls(*(np.array([total - sum(parts), *parts]) for total, parts in by_part))

    def variances(self, correlation: float) -> FloatArray:
        """Return each stratum's variance, relative to that of one sample, as a column."""
        return 1 + correlation * (np.arange(len(self.yy))[:, None] - 1)

    def fit(self, correlation: float) -> StratumFit:
        equations, precisions = self._equations(correlation), 1 / self.variances(correlation)
        inverse = np.linalg.inv(equations)
        beta = (inverse @ np.tensordot(precisions[:, 0], self.xy, 1)[:, :, None])[:, :, 0]
        explained = ((2 * self.xy - (self.xx @ beta[:, :, None])[..., 0]) * beta).sum(axis=2)
        leverage = (self.xx * inverse).sum(axis=(2, 3))
        last = inverse[:, -1:]
        return StratumFit(
            beta[:, -1],
            precisions * (self.yy - explained),
            self.counts - precisions * leverage,
            precisions * (last @ self.xx @ last.mT)[..., 0, 0],
        )

    def deviance(self, correlation: float) -> FloatArray:
        """Return -2 ln of each gene's restricted likelihood, at its best residual variance."""
        equations, variances = self._equations(correlation), self.variances(correlation)
        side = np.tensordot(1 / variances[:, 0], self.xy, 1)[:, :, None]
        explained = (side * (np.linalg.inv(equations) @ side)).sum(axis=(1, 2))
        squares = np.maximum((self.yy / variances).sum(axis=0) - explained, 1e-300)
        df = self.counts.sum(axis=0) - equations.shape[1]
        determinants = (self.counts * np.log(variances)).sum(axis=0)
        return df * np.log(squares) + determinants + np.linalg.slogdet(equations)[1]

    def _equations(self, correlation: float) -> FloatArray:
        equations = np.tensordot(1 / self.variances(correlation)[:, 0], self.xx, 1)
        return equations + _RIDGE * (equations[:, :1, :1] + 1e-100) * np.eye(equations.shape[1])


def strata_in_batches(
    design: Design, tested: FloatArray, values: FloatArray, weights: FloatArray
) -> Iterator[Strata]:
    """Yield the sums of one batch of genes after another, with `tested` as the effect's column."""
    assert design.pairs is not None
    x = np.column_stack([design.basis.nuisance, tested])
    size = max(_VALUES_PER_BATCH // x.size, 64)
    for start in range(0, values.shape[1], size):
        part = values[:, start : start + size]
        centred = design.blocks.centre(part, np.isfinite(part) * 1.0)
        own = weights if weights.shape[1] == 1 else weights[:, start : start + size]
        yield Strata.of(design.pairs, x, centred, own)


def consensus_correlation(
    design: Design, values: FloatArray, weights: FloatArray | None = None
) -> float:
    """Estimate the correlation of a subject's samples: by REML in each gene, and then averaged."""
    assert design.pairs is not None
    genes = np.arange(values.shape[1])
    if len(genes) > _MOST_GENES:
        # Taking the genes in order of their mean makes the choice independent of their given order.
        by_mean = np.argsort(np.nanmean(values, axis=0), kind="stable")
        genes = by_mean[np.linspace(0, len(genes) - 1, _MOST_GENES).astype(int)]
    values = values[:, genes]
    if weights is None:
        weights = np.isfinite(values) * 1.0 if np.isnan(values).any() else np.ones((len(values), 1))
    elif weights.shape[1] > 1:
        weights = weights[:, genes]

    lowest = _MARGIN - 1 / max(np.bincount(design.pairs).max() - 1, 1)
    grid = np.linspace(np.arctanh(lowest), np.arctanh(1 - _MARGIN), _GRID_POINTS)
    found = []
    for strata in strata_in_batches(design, design.basis.contrasts, values, weights):
        deviances = np.array([strata.deviance(correlation) for correlation in np.tanh(grid)])
        # The likelihood is flat for a gene that has no complete pair left.
        found.append(_minima(grid, deviances[:, np.ptp(deviances, axis=0) > 1e-6]))
    z = np.sort(np.concatenate(found))
    cut = int(_TRIMMED * len(z))
    return float(np.tanh(z[cut : len(z) - cut].mean())) if len(z) else 0.0


def _minima(grid: FloatArray, values: FloatArray) -> FloatArray:
    """Locate each column's minimum, by a parabola through the lowest point and its neighbours."""
    lowest = values.argmin(axis=0)
    middle = lowest.clip(1, len(grid) - 2)
    left, centre, right = np.take_along_axis(values, middle + np.array([[-1], [0], [1]]), axis=0)
    shift = (left - right) / np.maximum(2 * (left - 2 * centre + right), 1e-300)
    return grid[lowest] + np.where(lowest == middle, shift, 0.0) * (grid[1] - grid[0])


def decorrelated(design: Design, values: FloatArray, undo: bool = False) -> FloatArray:
    """Transform samples x columns `values` so that the samples of a subject become independent."""
    if (correlation := design.pair_correlation) is None:
        return values
    assert design.pairs is not None
    power, values = 0.5 if undo else -0.5, values.copy()
    for subject in np.flatnonzero(np.bincount(design.pairs) > 1):
        rows = values[design.pairs == subject]
        mean, between = rows.mean(axis=0), 1 + (len(rows) - 1) * correlation
        values[design.pairs == subject] = (
            mean * between**power + (rows - mean) * (1 - correlation) ** power
        )
    return values
