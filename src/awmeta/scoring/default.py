"""The tests among which ``test="auto"`` chooses, according to each study's design.

The tests of two groups give less weight to noisy samples (`Design.noise`) and to low counts. The
tests of a trait or of survival work on normal scores, so that extreme values cannot mislead them.
All have closed-form p-values. A "labeling" is one permutation of the study's sample labels.
"""

from dataclasses import replace

import numpy as np
import scipy

from .._threads import cached_property
from .._types import FloatArray, IntArray
from ..numerics.ranks import normal_scores, row_medians
from ..numerics.tails import all_sides, log_t_tail
from ..studies.counts import depth_bias
from ..studies.design import Design, resolution_of
from ..studies.study import Study, StudyResult
from .base import Scorer
from .detection import with_detection
from .group_variances import GroupFit, fit_groups
from .least_squares import WeightedGenes
from .linear_model import LinearModel, Voom, precision_weights
from .linear_tests import PearsonR
from .moderated import ModeratedT, fit_prior
from .partly_paired import PartlyPaired
from .survival import LogRank
from .welch import log_variance_offsets

#: The prior of the variances counts in full while the smaller group has at most this many degrees
#: of freedom, and fades beyond. Larger groups gain little power from it, whereas it makes the
#: p-values of the quietest genes too large, and those of the noisiest too small.
_SMALL_DF = 6
#: Rare cell types vary far more than common ones, and are too few to show it. So the prior of their
#: variances has at most this many degrees of freedom.
_PRIOR_DF_OF_CELL_TYPES = 2.0
#: With more samples than this, covariates hardly change the distribution of a group's variance.
_MANY_SAMPLES = 60


def _without_depth_bias(study: Study) -> FloatArray:
    if study.library_sizes is None:
        return study.values
    return study.values - depth_bias(study.values, study.library_sizes)


def _precision_weighted(study: Study) -> tuple[FloatArray, FloatArray]:
    """Return the values to test, and their weights: one column for all genes, if that suffices."""
    values, weights = _without_depth_bias(study), precision_weights(study)
    if study.n_cells is not None and study.library_sizes is not None:
        weights = _allowing_for_cells(study.design, values, weights, study.n_cells)
    noise = study.design.noise
    return values, weights if noise is None else noise[:, None] ** -2.0 * weights


def _allowing_for_cells(
    design: Design, values: FloatArray, weights: FloatArray, n_cells: FloatArray
) -> FloatArray:
    """Lower the weights of sums of few cells, beyond what their depth explains.

    Cells of one type differ, so their sum has a variance of b / n_cells however deeply they were
    read. The squared residuals of all genes are regressed on that and on the variance so far.
    """
    basis, present = design.basis, weights > 0
    squares = basis.residuals(values, basis.columns, present.astype(float)) ** 2
    hat = basis.nuisance @ basis.nuisance.T + basis.contrasts @ basis.contrasts.T
    parts = [
        np.divide(1, weights, out=np.zeros(weights.shape), where=present),
        present / n_cells[:, None],
    ]
    # Each residual mixes the errors of all samples, so its expected square mixes their variances.
    expected = [(np.eye(len(hat)) - hat) ** 2 @ part for part in parts]
    scale = present / np.maximum(expected[0], 1e-12)
    (of_depth, of_cells), _ = scipy.optimize.nnls(
        np.column_stack([(part * scale).ravel() for part in expected]), (squares * scale).ravel()
    )
    if not of_depth > 0:
        return weights
    return present / np.where(present, of_depth * parts[0] + of_cells * parts[1], 1.0)


class WeightedWelchT(Scorer):
    """Welch's t with weights, and with each group's variances shrunk towards a prior.

    Both groups share one prior's worth of degrees of freedom, in proportion to their parts of the
    standard error. For groups of equal size and spread, this is Smyth's moderated t.
    """

    title = "weighted moderated Welch t"
    citation = "adapted from Welch (1947) and Smyth (2004); for counts, Law et al. (2014)"
    assumes = "normal errors, whose variance may differ between the groups"
    pools_variances = False
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.values, self.weights = _precision_weighted(study)

    def score(self, labelings: IntArray) -> FloatArray:
        effect, parts, _ = self._moderate(self._fit(labelings), labelings)
        return effect / np.sqrt(parts.sum(axis=1))

    def variances(self) -> FloatArray:
        return self._true_fit.variance[0]

    def observe(self) -> StudyResult:
        (effect,), (parts,), (dfs,) = self._moderate(self._true_fit, self.study.true_labeling)
        error = np.sqrt(parts.sum(axis=0))
        t, shares = effect / error, parts / error**2
        # If the noisier group's variance is underestimated by chance, both t and Satterthwaite's df
        # rise. So the df are capped at those for the groups' shares in the median gene.
        typical = _typical_shares(parts)[:, None]
        df = 1 / np.maximum((shares**2 / dfs).sum(axis=0), (typical**2 / dfs).sum(axis=0))
        result = self.result(t, t * error, error, all_sides(t, log_t_tail(t, df)), df)
        return with_detection(result, self.study)

    @cached_property
    def _true_fit(self) -> GroupFit:
        return self._fit(self.study.true_labeling)

    def _fit(self, labelings: IntArray) -> GroupFit:
        return fit_groups(self.study.design, self.values, self.weights, labelings)

    def _moderate(self, fit: GroupFit, labelings: IntArray) -> tuple[FloatArray, ...]:
        """Return the effects, each group's part of their variance, and the df of each part."""
        parts, dfs = np.full(fit.variance.shape, np.nan), np.full(fit.df.shape, np.nan)
        for b, labeling in enumerate(labelings):
            _, variance, df, unscaled = GroupFit(*(array[b] for array in fit))
            if not (n_tested := np.count_nonzero(np.isfinite(variance[0]))):
                continue
            offsets = self._offsets(labeling)
            prior_df, prior = fit_prior(variance, np.round(df), offsets, self.noise_elsewhere)
            usual_df = row_medians(df)
            # As in limma, the prior df cannot exceed the total residual df of all genes.
            prior_df = np.minimum(prior_df, usual_df.sum() * n_tested)
            if self.study.metadata.get("scale") == "composition":
                prior_df = np.minimum(prior_df, _PRIOR_DF_OF_CELL_TYPES)
            fading = min(_SMALL_DF / usual_df.min(), 1.0) ** 2
            prior_df *= fading * _typical_shares(prior * unscaled)[:, None]
            dfs[b] = df + prior_df
            parts[b] = (df * variance + prior_df * prior) * (unscaled / dfs[b])
        return fit.effect, parts, dfs

    def _offsets(self, labeling: IntArray) -> FloatArray | None:
        """Return `fit_prior`'s corrections for variances that covariates make not chi-squared."""
        design = self.study.design
        if not design.is_adjusted or design.is_partly_paired or len(labeling) > _MANY_SAMPLES:
            return None
        (columns,), is_case = design.basis.relabeled(labeling[None]), design.response[labeling] == 1
        offsets = [log_variance_offsets(columns[rows], len(rows)) for rows in (is_case, ~is_case)]
        return np.transpose(offsets)[:, :, None]


class PartlyPairedT(WeightedWelchT):
    """The same test for a partly paired study, whose two variances are within and between subjects.

    With one variance, as in limma, the p-values would be too small in every gene whose samples
    correlate less than the consensus says.
    """

    title = "partly paired moderated t"
    citation = "adapted from Smyth, Michaud & Scott (2005) and Welch (1947)"
    assumes = "normal errors, with one variance within subjects and another between them"
    takes_pairs = True
    takes_partial_pairs = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.model = PartlyPaired(study.design, self.values, self.weights)
        self.pair_correlation = self.model.correlation

    def _fit(self, labelings: IntArray) -> GroupFit:
        return self.model.fit_strata(labelings)


def _typical_shares(parts: FloatArray) -> FloatArray:
    """Return the two groups' shares of the squared standard error, in the median gene."""
    (share,) = row_medians(parts[:1] / parts.sum(axis=0))
    return np.array([share, 1 - share])


class WeightedModeratedT(ModeratedT):
    """The moderated t with weights, for pairs and for groups too small for a variance each."""

    title = "weighted moderated t"

    def _model(self) -> LinearModel | Voom | WeightedGenes | PartlyPaired:
        study = self.study
        if study.design.is_partly_paired:
            return PartlyPaired(study.design, *_precision_weighted(study))
        if study.design.noise is None and study.library_sizes is None:
            return LinearModel(study)
        values, weights = _precision_weighted(study)
        basis, present = study.design.basis, np.isfinite(values).astype(float)
        residuals = basis.residuals(values, basis.covariates, present)
        resolution = resolution_of(values)
        return WeightedGenes(basis, residuals, weights * present, resolution)

    def variances(self) -> FloatArray:
        fit = self.model.fit(self.study.true_labeling)
        return fit.variance / fit.unscaled

    def observe(self) -> StudyResult:
        return with_detection(super().observe(), self.study)


def _on_normal_scores(study: Study, response: FloatArray) -> PearsonR:
    """Return the correlation test of the genes' normal scores against `response`."""
    design = study.design
    trait = Design("trait", response, pairs=design.pairs, covariates=design.covariates)
    scores = np.ascontiguousarray(normal_scores(_without_depth_bias(study)))
    return PearsonR(replace(study, values=scores, design=trait))


class NormalScoresR(Scorer):
    """The correlation of the normal scores of a gene and of a trait."""

    title = "normal-scores correlation"
    citation = "van der Waerden (1952), Indagationes Mathematicae 14:453"
    assumes = "that expression rises or falls steadily with the trait"
    effect_title = "correlation"
    kind = "trait"
    takes_pairs = True
    takes_covariates = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.correlation = _on_normal_scores(study, normal_scores(study.design.response))

    def score(self, labelings: IntArray) -> FloatArray:
        return self.correlation.score(labelings)

    def observe(self) -> StudyResult:
        found = self.correlation.observe()
        return replace(found, test=self.name, scorer=self)


class NormalScoresLogRank(LogRank):
    """A log-rank test of a gene's normal scores. The effect is the hazard ratio of its values."""

    title = "normal-scores log-rank"
    phrase = "a t test of their normal scores against the log-rank scores [{citation}]"
    citation = "Peto & Peto (1972), J R Stat Soc A 135:185; for the effects, Cox (1972)"
    prefers_permutation = False

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.correlation = _on_normal_scores(study, self.cox.martingale_residuals())

    def score(self, labelings: IntArray) -> FloatArray:
        return self.correlation.score(labelings)

    def observe(self) -> StudyResult:
        found = self.correlation.observe()
        assert found.statistic is not None and found.log_p is not None
        effects = self.cox.hazard_ratios(self.study.values, self.n_threads)
        return self.result(found.statistic, *effects, dict(found.log_p))
