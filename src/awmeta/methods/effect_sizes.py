"""Methods that average the studies' effects or statistics: fixed and random effects, weighted t."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._threads import map_threads, slices
from .._types import Alternative, BoolArray, FloatArray, IntArray
from ..errors import InputError, warn
from ..messages import Message
from ..null.permutation import Block
from ..studies.study import Study
from .base import CombinedResult, Method, StudyResults, check_choice_option, check_flag_option
from .estimates import Estimates
from .heterogeneity import SharedHeterogeneity
from .on_matrices import (
    MatrixMethod,
    class_moments,
    require_matrices,
    toward,
    usable_entries,
)
from .pooling import Pooling
from .standard_errors import StudyEffects, hedges_correction

#: Effects are pooled for this many genes at a time, so that the data stay in the CPU cache.
_CHUNK = 8192
#: With fewer samples than this, a study's standard errors are too uncertain to treat as known.
_SMALL_STUDY = 20


def hedges_g(
    study: Study, labelings: IntArray, exact: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Return Hedges' g and its variance (Hedges & Olkin 1985), as permutations x genes."""
    moments = class_moments(study.values, study.design.response[labelings])
    total = moments.counts.sum(axis=0)
    df = total - 2
    correction = hedges_correction(df, exact)
    squares = moments.squares.sum(axis=0)
    squares[squares == 0] = np.nan
    g = (moments.means[1] - moments.means[0]) * (correction * np.sqrt(df)) / np.sqrt(squares)
    return g, (1 / moments.counts).sum(axis=0) + g**2 / (2 * total)


class _Effects(NamedTuple):
    """What a method pools. The arrays are studies x genes."""

    effects: FloatArray
    variances: FloatArray
    used: BoolArray
    standardized: bool
    #: For each gene, the degrees of freedom of its pooled effect, if the variances are estimates.
    df: FloatArray | None = None


class FixedEffects(MatrixMethod):
    """Inverse-variance pooling, assuming one true effect that all studies share.

    Parameters
    ----------
    measure
        "standardized" pools Hedges' g, and "raw" the studies' own effects and errors. The default
        is "standardized" for expression values and "raw" for result tables.
    exact_correction
        Correct the small-sample bias of Hedges' g with the gamma function, as metafor does, instead
        of the approximation 1 - 3 / (4 df - 1).
    quality
        Weights from 0 to 1, as proposed by Hu: a genes x studies table, or a number for each study.
    """

    title = "Fixed effects"
    assumes = "one true effect in all of them, which is zero under its null hypothesis"
    citation = "Choi, Yu, Kim & Yoo (2003), Bioinformatics 19:i84"
    takes_correlation = True
    pools_effects = True

    def __init__(
        self, measure: str | None = None, exact_correction: bool = False, quality: Any = None
    ) -> None:
        if measure is not None:
            check_choice_option("measure", measure, ("standardized", "raw"))
        self.exact_correction = check_flag_option("exact_correction", exact_correction)
        self.measure, self.quality = measure, quality
        self.pooling = Pooling("fixed")
        if measure == "raw":  # The effects come from the studies' tests, with all they adjust for.
            self.takes_covariates, self.default_test = True, None

    def combine(self, results: StudyResults) -> CombinedResult:
        if results.correlation is not None:
            self._check_dependent(results.correlation)
        self.pooling = replace(self.pooling, correlation=results.correlation)
        effects, variances, used, standardized, df = self._effects(results)
        quality = None if self.quality is None else _quality(self.quality, results, used)
        if quality is not None:
            used &= quality > 0
            used &= results.are_enough(used)
        tested = used.sum(axis=0) > 0
        if self.pooling.estimator == "shared" and tested.any():
            estimates = Estimates.of(effects, variances, used, results.correlation)
            shared = SharedHeterogeneity.fit(estimates.of_genes(np.flatnonzero(tested)))
            self.pooling = replace(self.pooling, shared=shared)
        columns = self._describe(results, effects, variances, used, quality, df)
        statistic, log_p = columns.pop("statistic"), np.where(tested, columns.pop("log_p"), np.nan)
        details = {
            "estimator": self.pooling.estimator,
            "units": "standard deviations" if standardized else "as the studies' effects",
        }
        combined = CombinedResult(statistic, log_p, used, log_p, columns=columns, details=details)
        if results.null is None:
            return combined
        strength = _Strength(
            self.pooling, self.exact_correction, results.alternative, used, quality
        )
        observed = strength.of(effects[:, None], variances[:, None])[0]
        return combined.permuted(results.null.pooled_log_p(strength, observed, tested), log_p)

    def _check_dependent(self, correlation: FloatArray) -> None:
        """Refuse the options and correlation matrices that generalized least squares cannot use."""
        if self.pooling.estimator not in ("fixed", "shared", "dl") or self.quality is not None:
            raise InputError("option_needs_independence")
        if np.linalg.eigvalsh(correlation)[0] < 1e-6:
            raise InputError("redundant_study", method=self.name)

    def _effects(self, results: StudyResults) -> _Effects:
        standardized = self.measure == "standardized" or (
            self.measure is None and bool(results.studies)
        )
        if standardized:
            return self._hedges_g(results)
        self._check_errors(results)
        if self.pooling.estimator == "fixed":
            given = StudyEffects.moderated(results)
            used = self._usable(results, given)
            return _Effects(given.effects, given.variances, used, False, given.pooled_df(used))
        # The named estimators take the errors as given, as their sources do.
        self._warn_of_small_studies(results)
        given = StudyEffects.as_given(results)
        return _Effects(given.effects, given.errors**2, self._usable(results, given), False)

    def _hedges_g(self, results: StudyResults) -> _Effects:
        use_raw = Message("design_not_for_method.use_raw", example={"measure": "raw"})
        self.check_designs(results, use_raw)
        truth = [study.true_labeling for study in results.studies]
        sizes = _effect_sizes(results.studies, truth, len(results.genes), self.exact_correction)
        effects, variances = sizes[:, :, 0]
        reason = Message("genes_unusable_by_method.no_variance")
        used = usable_entries(self.name, results, ~np.isnan(effects), reason)
        return _Effects(effects, variances, used, True)

    def _check_errors(self, results: StudyResults) -> None:
        effects, errors = results.effects, results.errors
        if effects is None or errors is None or not np.isfinite(effects + errors).any():
            key = "no_standard_errors.of_test" if results.studies else "no_standard_errors.of_table"
            raise InputError(key, method=self.name)
        if len(results.units) > 1:
            raise InputError("cannot_pool_units", method=self.name, units=results.units)
        if results.null is not None:
            raise InputError("raw_effects_not_permutable", method=self.name)

    def _usable(self, results: StudyResults, given: StudyEffects) -> BoolArray:
        reason = Message("genes_unusable_by_method.no_error")
        return usable_entries(self.name, results, given.usable, reason)

    def _warn_of_small_studies(self, results: StudyResults) -> None:
        matrices = results.matrices.values()
        small = [study.name for study in matrices if len(study.values) < _SMALL_STUDY]
        if small and not self.pooling.hartung_knapp:
            warn("uncertain_standard_errors", studies=small, least=_SMALL_STUDY)

    def _describe(
        self,
        results: StudyResults,
        effects: FloatArray,
        variances: FloatArray,
        used: BoolArray,
        quality: FloatArray | None,
        df: FloatArray | None,
    ) -> dict[str, FloatArray]:
        def describe(part: slice) -> dict[str, FloatArray]:
            weights = None if quality is None else quality[:, part]
            inputs = effects[:, part], variances[:, part], used[:, part], weights
            return self.pooling.describe(
                *inputs, results.alternative, None if df is None else df[part]
            )

        parts = map_threads(describe, slices(len(results.genes), _CHUNK), results.n_threads)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class RandomEffects(FixedEffects):
    """Inverse-variance pooling, assuming true effects that vary between studies by tau2.

    Parameters
    ----------
    estimator
        How to estimate tau2: "shared" learns its distribution from all genes. The others see one
        gene at a time: "dl" (DerSimonian-Laird), "reml", or "bayes" to integrate over it. The
        default is "shared", but "dl" with `hartung_knapp`, with `quality` or under permutation.
    hartung_knapp
        Estimate the pooled standard error from the scatter of the studies' effects, and use a t
        distribution. With "conservative", that error is never smaller than the ordinary one.
    tau_scale
        For "bayes", the scale of the half-normal prior on tau, in the units of the effects.
    measure, exact_correction, quality
        As for fixed effects.
    """

    title = "Random effects"
    assumes = "normally scattered true effects, whose mean is zero under its null hypothesis"

    def __init__(
        self,
        estimator: str | None = None,
        hartung_knapp: bool | str = False,
        tau_scale: float | None = None,
        measure: str | None = None,
        exact_correction: bool = False,
        quality: Any = None,
    ) -> None:
        super().__init__(measure, exact_correction, quality)
        if estimator is not None:
            check_choice_option("estimator", estimator, ("shared", "dl", "reml", "bayes"))
        if hartung_knapp not in (False, True, "conservative"):
            raise InputError("bad_method_option.hartung_knapp")
        if (estimator in ("bayes", "shared")) + bool(hartung_knapp) + (quality is not None) > 1:
            raise InputError("conflicting_method_options.pooled_error")
        if tau_scale is not None and estimator != "bayes":
            raise InputError("conflicting_method_options.tau_scale")
        scale = 0.5 if tau_scale is None else tau_scale
        if not (isinstance(scale, Real) and 0 < scale < np.inf):
            raise InputError("bad_method_option.tau_scale", value=scale)
        # Permuting the labels tests for no effect in any study, and not for a mean of zero. So the
        # estimator "shared" has a closed form only.
        self.permutes_labels = estimator != "shared"
        estimator = estimator or ("dl" if hartung_knapp or quality is not None else "shared")
        self.pooling = Pooling(estimator, hartung_knapp, float(scale))
        if estimator == "shared":
            self.takes_covariates, self.default_test = True, None

    def combine(self, results: StudyResults) -> CombinedResult:
        if self.pooling.estimator == "shared" and results.null is not None:
            self.pooling = replace(self.pooling, estimator="dl")
        return super().combine(results)

    def _effects(self, results: StudyResults) -> _Effects:
        if self.pooling.estimator != "shared":
            return super()._effects(results)
        self._check_errors(results)
        given = StudyEffects.moderated(results)
        standardized = self.measure == "standardized"
        if standardized and given.unscaled is None:
            return self._hedges_g(results)  # It refuses all that is not two groups of samples.
        if self.measure is None and given.unscaled is not None:
            standardized = bool(results.studies) or given.on_unlike_scales()
        if standardized:
            given = given.standardized(self.exact_correction)
        return _Effects(given.effects, given.variances, self._usable(results, given), standardized)


def _effect_sizes(
    studies: tuple[Study, ...], labelings: list[IntArray], n_genes: int, exact: bool
) -> FloatArray:
    """Return Hedges' g and its variance, each as studies x permutations x genes."""
    sizes = [
        study.on_all_genes(np.array(hedges_g(study, rows, exact)), n_genes)
        for study, rows in zip(studies, labelings, strict=True)
    ]
    return np.stack(sizes, axis=1)


def _quality(given: Any, results: StudyResults, used: BoolArray) -> FloatArray:
    """Check the option `quality`, and return it as studies x genes."""
    by_gene = isinstance(given, Mapping) and all(
        isinstance(column, Mapping | pd.Series) for column in given.values()
    )
    if by_gene or isinstance(given, pd.DataFrame):
        try:
            table = pd.DataFrame(given).rename(index=str, columns=str)
            quality = table.reindex(index=results.genes, columns=results.names).to_numpy(float).T
        except (TypeError, ValueError) as error:
            raise InputError("bad_method_option.quality_table") from error
    else:
        quality = np.broadcast_to(results.per_study("quality", given)[:, None], used.shape)
    wrong = np.argwhere(used & ~((quality >= 0) & (quality <= 1)))
    if len(wrong):
        study, gene = wrong[0]
        raise InputError(
            "bad_method_option.quality_range",
            n_wrong=len(wrong),
            gene=results.genes[gene],
            study=results.names[study],
            value=float(quality[study, gene]),
        )
    return np.where(used, quality, 0.0)


@dataclass(frozen=True)
class _Strength:
    """Computes the pooled statistic under permutations, oriented so that larger is stronger."""

    pooling: Pooling
    exact_correction: bool
    alternative: Alternative
    used: BoolArray
    quality: FloatArray | None

    def of(self, effects: FloatArray, variances: FloatArray) -> FloatArray:
        """Return the pooled statistic as permutations x genes, NaN if a needed effect is NaN."""
        _, n_labelings, n_genes = effects.shape
        strengths = np.empty((n_labelings, n_genes))
        mixed_counts = len(np.unique(self.used.sum(axis=0)[self.used.any(axis=0)])) > 1
        for row in range(n_labelings):
            for part in slices(n_genes, _CHUNK):
                quality = None if self.quality is None else self.quality[:, part]
                inputs = effects[:, row, part], variances[:, row, part], self.used[:, part], quality
                strengths[row, part] = self.pooling.score(*inputs, mixed_counts)
        return toward(self.alternative, strengths)

    def __call__(self, block: Block) -> FloatArray:
        labelings = [block.labelings(study) for study in range(len(block.studies))]
        n_genes = self.used.shape[1]
        return self.of(*_effect_sizes(block.studies, labelings, n_genes, self.exact_correction))


class WeightedT(Method):
    """The mean of the studies' test statistics, weighted by sample size.

    The statistics are those of the chosen `test`, so any design that the test handles is allowed.
    """

    title = "Weighted t"
    citation = "Ghosh, Barette, Rhodes & Chinnaiyan (2003), Funct Integr Genomics 3:180"
    has_closed_form = False

    def combine(self, results: StudyResults) -> CombinedResult:
        require_matrices(self.name, results)
        if not all(result.directional for result in results.by_study) or results.statistics is None:
            raise InputError("weighted_t_needs_direction")
        assert results.null is not None
        sizes = np.array([len(study.values) for study in results.studies], dtype=float)
        used = results.measured
        weights = np.where(used, sizes[:, None], 0.0)
        weights[:, ~used.any(axis=0)] = np.nan
        statistic = _weighted_sum(results.statistics, weights / weights.sum(axis=0), used)
        # Scaling each gene's weights to unit length gives all genes the same null variance,
        # whichever studies measured them.
        strength = _WeightedStrength(
            weights / np.linalg.norm(weights, axis=0), used, results.alternative
        )
        observed = strength.of(results.statistics[:, None])[0]
        counted = results.null.pooled_log_p(strength, observed, results.tested)
        typical_size = np.mean([study.scorer.typical_size for study in results.null.relabeled])
        combined = CombinedResult(statistic, None, used, tiebreak=-observed)
        return combined.permuted(counted, special.log_ndtr(-observed / typical_size))


def _weighted_sum(statistics: FloatArray, weights: FloatArray, used: BoolArray) -> FloatArray:
    return (np.where(used, statistics, 0.0) * weights).sum(axis=0)


@dataclass(frozen=True)
class _WeightedStrength:
    """Computes the weighted sum under permutations, oriented so that larger is stronger."""

    weights: FloatArray
    used: BoolArray
    alternative: Alternative

    def of(self, statistics: FloatArray) -> FloatArray:
        total = _weighted_sum(statistics, self.weights[:, None], self.used[:, None])
        return toward(self.alternative, total)

    def __call__(self, block: Block) -> FloatArray:
        return self.of(block.statistics())
