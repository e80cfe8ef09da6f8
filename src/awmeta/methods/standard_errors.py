"""Make the studies' effects and standard errors fit for pooling.

Pooling weighs each study by its standard error, as if that were known. In a small study it is a
rough estimate, so it is first moderated, and keeps its degrees of freedom. Effects on unlike scales
are standardized.
"""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._types import BoolArray, FloatArray, IntArray
from ..numerics.ranks import order_by, row_medians
from ..numerics.tails import log_t_tail
from ..scoring.moderated import fit_prior
from ..scoring.noise_profiles import noise_elsewhere, recentred
from ..studies.study import StudyResult
from .base import StudyResults
from .estimates import Estimates

#: Standard errors with more degrees of freedom than this are taken as known.
_LARGE_DF = 50
#: A table's degrees of freedom are inferred from up to `_GENES_FOR_DF` genes, if at least
#: `_FEWEST_GENES` have a t statistic above `_TELLING_T`. Nearer to 0, all t distributions agree.
_GENES_FOR_DF, _FEWEST_GENES, _TELLING_T = 100, 10, 1.5
_DF_GRID = np.geomspace(1, 8 * _LARGE_DF, 40)
#: Variances are moderated if there are this many of them.
_FEWEST_VARIANCES = 30
#: Raw variances have a long lower tail, which moderation removes. They count as raw if their 2%
#: quantile is at most this multiple of what sampling alone would give.
_RAW_TAIL = 1.3
#: The studies' scales may differ if one study's genes spread this many times as widely as
#: another's. Natural logarithms beside log2 give 1.44.
_UNLIKE_SPREAD = 1.35
#: Without genes that change in all studies to compare, it takes this ratio. log10 gives 3.3.
_VERY_UNLIKE_SPREAD = 3.0
#: A gene changes in all studies if their signs agree, and Stouffer's z is above this.
_SHARED_Z = 4.0
#: Scales are unlike if dividing by the spreads leaves at most this share of those genes' Cochran's
#: Q.
_MOST_Q_LEFT = 0.75


@dataclass(frozen=True)
class StudyEffects:
    """Effects, their standard errors and the errors' degrees of freedom, as studies x genes."""

    effects: FloatArray
    errors: FloatArray
    df: FloatArray
    #: For each study of two groups, 1 / n1 + 1 / n2; or None unless that is known for all studies.
    unscaled: FloatArray | None
    #: The degrees of freedom before the studies borrowed from one another.
    own_df: FloatArray

    @classmethod
    def as_given(cls, results: StudyResults) -> Self:
        """Take the errors as the studies' tests gave them."""
        assert results.effects is not None and results.errors is not None
        usable = np.isfinite(results.effects) & (results.errors > 1e-75) & (results.errors < 1e75)
        effects, errors = results.effects, results.errors
        if not (usable | (np.isnan(effects) & np.isnan(errors))).all():
            effects, errors = (np.where(usable, a, np.nan) for a in (effects, errors))
        by_study: list[FloatArray | float] = []
        for k, result in enumerate(results.by_study):
            inferred = np.inf
            # Inferring the df for a matrix too makes it count exactly as its result table would.
            if result.log_p is not None and not result.metadata.get("residual_df"):
                log_p = np.full(len(results.genes), np.nan)
                log_p[result.gene_positions] = result.log_pvalues("two-sided", results.genes)
                inferred = infer_df(effects[k] / errors[k], log_p)
            by_study.append(result.df if result.df is not None and np.isinf(inferred) else inferred)
        df = np.broadcast_to(np.inf, effects.shape)
        if any(np.isfinite(known).any() for known in by_study):
            df = df.copy()
            for row, known, result in zip(df, by_study, results.by_study, strict=True):
                row[result.gene_positions if np.ndim(known) else slice(None)] = known
        unscaled = np.array([[_unscaled_variance(result)] for result in results.by_study])
        return cls(effects, errors, df, None if np.isnan(unscaled).any() else unscaled, df)

    @classmethod
    def moderated(cls, results: StudyResults) -> Self:
        """Shrink the errors of each small study towards its typical error, unless its test has."""
        given = cls.as_given(results)
        if not given.has_small_studies:
            return given
        given = replace(given, errors=given.errors.copy(), df=given.df.copy())
        known, variances = np.isfinite(given.errors + given.df), given.errors**2
        small = np.flatnonzero(row_medians(np.where(known, given.df, np.nan)) <= _LARGE_DF)
        raw = [k for k in small if _are_raw(variances[k, known[k]], given.df[k, known[k]])]
        # The variances of dependent studies are partly each study's own, and so tell nothing new.
        are_independent = results.correlation is None
        if are_independent and len(others := np.setdiff1d(small, raw).astype(int)):
            given.errors[others] = np.sqrt(recentred(variances)[others])
        elsewhere = noise_elsewhere(list(variances[:, np.newaxis])) if raw else []
        for k in raw:
            genes = known[k]
            noise = elsewhere[k][:, genes] if are_independent else None
            moderated = _moderate(variances[k, genes], given.df[k, genes], noise)
            given.errors[k, genes], given.df[k, genes] = moderated
        return given

    @property
    def has_small_studies(self) -> bool:
        return bool((self.df <= _LARGE_DF).any())

    @property
    def usable(self) -> BoolArray:
        return ~np.isnan(self.errors)

    @property
    def variances(self) -> FloatArray:
        """The variances of the effects' errors, which follow t distributions."""
        if not self.has_small_studies:
            return self.errors**2
        df = np.maximum(self.df, 3)
        return self.errors**2 / np.where(df > _LARGE_DF, 1.0, 1 - 2 / df)

    def pooled_df(self, used: BoolArray) -> FloatArray:
        """Return the df of the t that has the same kurtosis as each gene's fixed-effects mean."""
        if not self.has_small_studies:
            return np.full(used.shape[1], np.inf)
        weights = np.where(used, 1 / self.variances, 0.0)
        kurtosis = np.where(used & (self.df <= _LARGE_DF), 6 / np.maximum(self.df - 4, 0.5), 0.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            df = 4 + 6 * weights.sum(axis=0) ** 2 / (weights**2 * kurtosis).sum(axis=0)
        # The studies' errors rest in part on the same variances, which count only once.
        most = 4 + self.own_df.sum(axis=0, where=used)
        return np.where(np.isfinite(df), np.minimum(df, most), np.inf)

    def standardized(self, exact: bool = False, as_published: bool = False) -> Self:
        """Return Hedges' g, in the standard deviations that the errors imply.

        Its variance depends on g. Taking each study's own g for that, `as_published`, gives less
        weight to the larger estimates and so biases their mean. The default takes the gene's mean.
        """
        assert self.unscaled is not None
        df = np.minimum(self.df, 1e6)
        g = self.effects / self.errors * np.sqrt(self.unscaled) * hedges_correction(df, exact)
        mean = np.nansum(g, axis=0) / np.maximum(self.usable.sum(axis=0), 1)
        of_size = g**2 / (2 * (df + 2)) if as_published else mean**2 / (2 * df)
        errors = np.where(self.usable, np.sqrt(self.unscaled + of_size), np.nan)
        return replace(self, effects=g, errors=errors, df=np.full(g.shape, np.inf))

    def on_unlike_scales(self) -> bool:
        """Return whether some studies' values are compressed or stretched, as by another logarithm.

        Unequal spreads alone may mean that a study is noisier. They mean unlike scales if the
        effects of the changed genes are unequal in the same way.
        """
        if self.unscaled is None or (shared := self.usable.all(axis=0)).sum() < _FEWEST_VARIANCES:
            return False
        effects, errors = self.effects[:, shared], self.errors[:, shared]
        spreads = row_medians(errors)[:, None] / np.sqrt(self.unscaled)
        if (ratio := spreads.max() / spreads.min()) < _UNLIKE_SPREAD:
            return False
        z = effects / errors
        agree = np.abs(np.sign(z).sum(axis=0)) == len(z)
        changed = agree & (np.abs(z.sum(axis=0)) > _SHARED_Z * np.sqrt(len(z)))
        if changed.sum() < _FEWEST_GENES:
            return bool(ratio > _VERY_UNLIKE_SPREAD)
        as_given, scaled = (
            Estimates(effects[:, changed] / unit, (errors[:, changed] / unit) ** 2).fit(0.0)[2]
            for unit in (1.0, spreads)
        )
        return bool(scaled.sum() < _MOST_Q_LEFT * as_given.sum())


def hedges_correction(df: FloatArray, exact: bool) -> FloatArray:
    """Return the factor that frees a standardized difference of its small-sample bias."""
    return special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2) if exact else 1 - 3 / (4 * df - 1)


def infer_df(t: FloatArray, log_p: FloatArray) -> float:
    """Return the degrees of freedom under which these t statistics have these two-sided p-values.

    Return infinity if they are those of a normal distribution, or fit no t distribution.
    """
    telling = np.flatnonzero((np.abs(t) > _TELLING_T) & (log_p > -600))
    if len(telling) < _FEWEST_GENES:
        return np.inf
    genes = telling[order_by(-np.abs(t[telling]), lambda tied: tied)[:_GENES_FOR_DF]]

    def excess(places: IntArray) -> FloatArray:
        return np.log(2) + log_t_tail(t[genes], _DF_GRID[places]) - log_p[genes]

    # Find each gene's two neighbours on the grid by bisection, and interpolate between them.
    below, above = np.zeros(len(genes), dtype=int), np.full(len(genes), len(_DF_GRID) - 1)
    while (above - below).max() > 1:
        is_higher = excess(between := (below + above) // 2) > 0
        below, above = np.where(is_higher, between, below), np.where(is_higher, above, between)
    above = below + 1
    share = np.clip((at_below := excess(below)) / (at_below - excess(above)), 0, 1)
    log_df = np.log(_DF_GRID[below]) + share * np.log(_DF_GRID[1] / _DF_GRID[0])
    low, middle, high = np.exp(np.quantile(log_df, [0.25, 0.5, 0.75]))
    return float(middle) if 1.5 < middle < _DF_GRID[-2] and high < 2 * low else np.inf


def _unscaled_variance(result: StudyResult) -> float:
    metadata = result.metadata
    if sizes := metadata.get("interaction_sizes"):
        return sum(1 / int(size) for size in re.findall(r"\d+", sizes))
    if metadata.get("n_group"):
        return 1 / metadata["n_group"] + 1 / metadata["n_reference"]
    # A table has at best a total size, so its groups are taken to be equal.
    return 4 / result.n_samples if result.n_samples and not result.test else np.nan


def _are_raw(variances: FloatArray, df: FloatArray) -> bool:
    """Return whether these are a small study's own variances, with no moderation yet."""
    if len(variances) < _FEWEST_VARIANCES:
        return False
    low, middle = np.quantile(variances, [0.02, 0.5])
    return bool(low / middle <= _RAW_TAIL * np.divide(*special.chdtri(np.median(df), [0.98, 0.5])))


def _moderate(
    variances: FloatArray, df: FloatArray, noise: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return Smyth's (2004) moderated standard errors, and their degrees of freedom."""
    (prior_df,), (prior,) = fit_prior(variances[np.newaxis], np.round(df), noise_elsewhere=noise)
    moderated = prior + (variances - prior) * df / (df + prior_df)
    return np.sqrt(moderated), np.minimum(df + prior_df, df.sum())
